"""Put one frequency of a model on a mesh, and take its spectra back to the stations."""

from collections.abc import Sequence

import numpy as np

from ..constants import Array, impedivity
from ..fem.currents import Pattern, patterns
from ..fem.problem import Problem, SecondaryField, Setting, TotalField
from ..fem.receivers import Receivers
from ..fem.unknowns import rim_parts
from ..fem.wavenumbers import Geometry, Transform
from ..layered.kernel import Layers
from ..layered.space import source_fields
from ..mesh.refine import extrude
from ..mesh.section import Section
from ..model.model import Model
from ..model.sources import FiniteSource, PlaneWave, Source
from .planning import clearance


def background_layers(model: Model, frequency: float) -> Layers:
    """The analytic layers of a model with flat ground."""
    assert model.earth is not None
    return Layers.of(model.earth, frequency, model.ground[0, 1])


def layered_fields(model: Model, sources: Sequence[Source], frequency: float) -> Array:
    """The layers' own field at the stations; shape (sources, stations, 6)."""
    layers = background_layers(model, frequency)
    receivers = Receivers.of(model.survey.stations, sources, np.zeros(0), 0)
    x, y = receivers.points.T
    return np.array([receivers.measure(source_fields(layers, s, x, y, 0 * x)) for s in sources])


class Discretisation:
    """Sources and stations laid on one mesh, for element orders up to `degree`.

    `cell_sigma` (cells, 3) replaces the regions' conductivities, in S/m.
    """

    def __init__(
        self,
        model: Model,
        sources: Sequence[Source],
        frequency: float,
        formulation: str,
        section: Section,
        degree: int,
        cell_sigma: Array | None = None,
    ) -> None:
        self.model, self.frequency, self.formulation = model, frequency, formulation
        ground, breaks = section.ground, section.ground.y
        self.receivers = Receivers.of(model.survey.stations, sources, breaks, degree)
        points = self.receivers.points
        static = formulation == "decoupled" or not isinstance(sources[0], FiniteSource)
        if formulation == "decoupled":
            one = np.ones(1)
            found = [Pattern(n, True, one, one, one, one) for n in range(len(sources))]
        else:
            if formulation == "ex-hx" and not static:
                breaks, degree = _wire_breaks(model, sources), 9
            found = patterns(sources, points, ground, breaks, degree)
        sigma, materials = model.conductivities(frequency), section.tags
        if cell_sigma is not None:
            sigma, materials = cell_sigma, np.arange(len(cell_sigma))
        self.setting = Setting(
            section, sigma, materials, impedivity(frequency), sources, found, points, static
        )
        earth = np.abs(sigma[sigma[:, 0] != 0])
        stretch = max(1.0, float((earth[:, 1] / earth[:, 0]).max()) ** 0.5)
        self.geometry = None if static else Geometry(points, found, stretch)
        self.membership = np.eye(len(sources))[[pattern.source for pattern in found]]
        self.primary: Array | float = 0.0
        if formulation != "edge":
            self.primary = layered_fields(model, sources, frequency)

    def problem(self, order: int) -> Problem:
        """The discrete problem at one element order.

        Odd and even orders close the domain differently, so that their difference shows the
        error of the domain's size as well as that of the mesh.
        """
        setting, even = self.setting, order % 2 == 0
        if not even and isinstance(setting.sources[0], PlaneWave):
            setting = _widened(setting)
        if self.formulation == "edge":
            return TotalField(setting, order, even)
        return SecondaryField(setting, order, even, background_layers(self.model, self.frequency))

    def first_transform(self) -> Transform:
        """The wavenumbers to start from, with their weights."""
        solver = self.model.solver
        if self.geometry is None:
            return Transform(np.zeros(1), None)
        return Transform(
            self.geometry.first_wavenumbers(solver.tolerance, solver.wavenumbers), self.geometry
        )

    def at_stations(self, values: Array) -> Array:
        """(..., sources, stations, 6) from values of shape (..., points, 6, patterns)."""
        by_source = np.moveaxis(values @ self.membership, (-3, -2), (0, 1))
        return np.moveaxis(self.receivers.measure(by_source), (0, 1), (-2, -1))

    def at_points(self, weights: Array) -> Array:
        """The transpose of `at_stations`: (points, 6, patterns) from (sources, stations, 6)."""
        spread = self.receivers.mixing.T @ weights.reshape(len(weights), -1).T
        return np.asarray(spread.reshape(-1, 6, len(weights)) @ self.membership.T)

    def fields(self, transform: Transform, spectra: Array) -> Array:
        """The total field (sources, stations, 6) from spectra at the transform's wavenumbers."""
        return self.primary + self.at_stations(transform.apply(spectra))


def _widened(setting: Setting) -> Setting:
    """A plane wave leaves no choice of wall at the sides and the top, so these move instead."""
    section, materials = setting.section, setting.materials
    for axis, part in ((0, 1), (1, 0)):
        edges = np.flatnonzero(rim_parts(section)[part])
        materials = np.concatenate([materials, np.tile(materials[section.edge_cells[edges, 0]], 2)])
        section = extrude(section, edges, axis)
    return setting._replace(section=section, materials=materials)


def _wire_breaks(model: Model, sources: Sequence[Source]) -> Array:
    """Pieces of wire short enough that their field is smooth where the bodies are."""
    y = np.concatenate([s.path[:, 1] for s in sources if isinstance(s, FiniteSource)])
    gap = min(clearance(model, source) for source in sources)
    return np.linspace(y.min(), y.max(), int(np.ceil(np.ptp(y) / gap)) + 1)
