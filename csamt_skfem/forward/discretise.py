"""Put one frequency of a model on a mesh, and take its spectra back to the stations."""

from collections.abc import Callable, Sequence

import numpy as np

from ..constants import PARITY, Array, impedivity
from ..fem.currents import Pattern, patterns
from ..fem.problem import Problem, Setting, TotalField, Unloaded
from ..fem.receivers import Receivers
from ..fem.rocks import Rocks
from ..fem.secondary import SecondaryField
from ..fem.strands import Quadrature, Strand
from ..fem.unknowns import BOTH_MODES, Modes, rim_parts
from ..fem.wavenumbers import AlongStrike, Geometry, Transform, shared_transform
from ..mesh.refine import extrude
from ..mesh.section import Section
from ..model.model import Model
from ..model.sources import FiniteSource, PlaneWave, Source
from .accuracy import Measure
from .distances import to_sources, to_stations
from .layers import background_layers, layered_fields
from .planning import clearance

# Wires and MN dipoles are integrated to this share of the tolerance.
_QUADRATURE_SHARE = 4e-3
# Over the pieces of wire that `_wire_breaks` gives, a polynomial of this degree fits the field.
_SMOOTH_DEGREE = 9


class Discretisation:
    """Sources and stations laid on one mesh, for element orders up to `degree`.

    `sigma` (materials, 3) replaces the regions' conductivities, in S/m, and `materials` the tags as
    each cell's row in it. `outputs` (stations, 6) marks the components that are needed; the others
    come out as 0. `accuracy` is that of integrals along wires. `wanted` (sources, stations) marks
    the stations that each source serves. A plane wave whose polarisations are kept apart counts as
    two sources, one along x and then one along y; they are in a `solid` earth. `regions` are
    the model's tags of the cells, if the mesh has others; a `sigma` that holds their gradation
    already is `averaged`.
    """

    def __init__(
        self,
        model: Model,
        sources: Sequence[Source],
        frequency: float,
        formulation: str,
        section: Section,
        degree: int,
        *,
        sigma: Array | None = None,
        materials: Array | None = None,
        outputs: Array | None = None,
        accuracy: float | None = None,
        solid: bool = False,
        regions: Array | None = None,
        averaged: bool = False,
    ) -> None:
        self.model, self.frequency, self.formulation = model, frequency, formulation
        self.measure = Measure.of(model, sources[0], solid)
        rows = self.measure.rows
        sources = [source for source in sources for _ in range(rows)]
        self.wanted = np.array([model.served(source) for source in sources])
        needed = np.outer(self.wanted.any(axis=0), np.ones(6, bool))
        accuracy = accuracy or _QUADRATURE_SHARE * model.solver.tolerance
        rule = Quadrature(
            model.ground, to_sources(model, sources), accuracy, section.crossings, degree
        )
        self.receivers = Receivers.of(
            model.arms, rule, needed if outputs is None else needed & outputs
        )
        static = formulation == "decoupled" or not isinstance(sources[0], FiniteSource)
        if formulation == "decoupled":
            nowhere = Strand.at(np.zeros(3), model.ground)
            found = [Pattern(n, np.eye(6)[0], nowhere) for n in range(len(sources))]
        else:
            if formulation == "ex-hx" and not static:
                rule = rule._replace(breaks=_wire_breaks(model, sources), degree=_SMOOTH_DEGREE)
            found = patterns(
                sources, [rule._replace(distance=to_stations(model, w)) for w in self.wanted]
            )
        if rows == 2:
            found = [p._replace(moment=p.moment * (p.source % 2 == PARITY)) for p in found]
        sigma = model.conductivities(frequency) if sigma is None else sigma
        materials = section.tags if materials is None else materials
        self.setting = Setting(
            section=section,
            sigma=sigma,
            materials=materials,
            zeta=impedivity(frequency),
            sources=sources,
            patterns=found,
            receivers=self.receivers,
            static=static,
            modes=self._modes_read(),
            rocks=None
            if model.is_plain
            else Rocks(
                model, frequency, section.tags if regions is None else regions, not averaged
            ),
        )
        earth = np.abs(sigma[sigma[:, 0] != 0])
        self.stretch = round(max(1.0, float((earth[:, 1] / earth[:, 0]).max()) ** 0.5), 9)
        owners = [pattern.source for pattern in found]
        pairs = self.wanted[owners][:, self.receivers.station].T
        self.geometry = (
            None
            if static
            else Geometry(AlongStrike.of(self.receivers.strands), found, self.stretch, pairs)
        )
        self.membership = np.eye(len(sources))[owners]
        self.primary: Array | float = 0.0
        if formulation != "edge":
            self.primary = layered_fields(model, sources, frequency)

    def _modes_read(self) -> Modes:
        if self.measure is not Measure.MODES or self.model.forms:
            return BOTH_MODES
        parities = PARITY[self.receivers.mixing.indices % 6]
        return Modes(te=0 in parities, tm=1 in parities)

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

    def without_plane_wave(self, problem: Problem) -> Problem:
        """The same system with the walls for a bounded current."""
        if not isinstance(self.setting.sources[0], PlaneWave):
            return problem
        return Unloaded(self.setting, problem.order, problem.electric_walls)

    def transform(self, k: Array) -> Transform:
        """The way back to the receivers from these wavenumbers."""
        return shared_transform(tuple(k), self.geometry)

    def first_transform(self) -> Transform:
        """The wavenumbers to start from, with their weights."""
        solver = self.model.solver
        if self.geometry is None:
            return self.transform(np.zeros(1))
        return self.transform(self.geometry.first_wavenumbers(solver.tolerance, solver.wavenumbers))

    def at_stations(self, values: Array) -> Array:
        """(..., sources, stations, 6) from values of shape (..., strands, 6, patterns)."""
        summed = values.reshape(-1, len(self.membership)) @ self.membership
        by_source = np.moveaxis(summed.reshape(*values.shape[:-1], -1), (-3, -2), (0, 1))
        return np.moveaxis(self.receivers.measure(by_source), (0, 1), (-2, -1))

    def at_strands(self, weights: Array) -> Array:
        """The transpose of `at_stations`: (strands, 6, patterns) from (sources, stations, 6)."""
        spread = self.receivers.mixing.T @ weights.reshape(len(weights), -1).T
        return np.asarray(spread @ self.membership.T).reshape(-1, 6, len(self.membership))

    def fields(self, transform: Transform, spectra: Array) -> Array:
        """The total field (sources, stations, 6) from spectra at the transform's wavenumbers."""
        return self.primary + self.at_stations(transform.apply(spectra))


def _widened(setting: Setting) -> Setting:
    """A plane wave leaves no choice of wall at the sides and the top, so these move instead."""
    section, parents = setting.section, np.arange(len(setting.materials))
    for axis, part in ((0, 1), (1, 0)):
        edges = np.flatnonzero(rim_parts(section)[part])
        parents = np.concatenate([parents, np.tile(parents[section.edge_cells[edges, 0]], 2)])
        section = extrude(section, edges, axis)
    rocks = setting.rocks and setting.rocks._replace(regions=setting.rocks.regions[parents])
    return setting._replace(section=section, materials=setting.materials[parents], rocks=rocks)


def _wire_breaks(model: Model, sources: Sequence[Source]) -> Callable[[Array, Array], Array]:
    """Pieces of wire short enough that their field is smooth where the bodies are."""
    gap = min(clearance(model, source) for source in sources)
    return lambda start, end: np.linspace(0, 1, int(np.ceil(abs(end[1] - start[1]) / gap)) + 1)
