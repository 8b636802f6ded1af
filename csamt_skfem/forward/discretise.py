"""Put one frequency of a model on a mesh, and take its spectra back to the stations."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely

from ..constants import Array, impedivity
from ..fem.currents import Pattern, patterns
from ..fem.problem import Problem, Setting, TotalField, Unloaded
from ..fem.receivers import Receivers
from ..fem.secondary import SecondaryField
from ..fem.strands import Quadrature, Strand
from ..fem.unknowns import rim_parts
from ..fem.wavenumbers import AlongStrike, Geometry, Transform, shared_transform
from ..layered.kernel import Layers
from ..layered.space import source_fields
from ..mesh.refine import extrude
from ..mesh.section import Section
from ..model import layout
from ..model.model import Model
from ..model.sources import FiniteSource, PlaneWave, Source
from .planning import clearance

# Wires and MN dipoles are integrated to this share of the tolerance; analytic fields to this error.
_QUADRATURE_SHARE, _ANALYTIC_ACCURACY = 4e-3, 1e-7
# Over the pieces of wire that `_wire_breaks` gives, a polynomial of this degree fits the field.
_SMOOTH_DEGREE = 9


def background_layers(model: Model, frequency: float) -> Layers:
    """The analytic layers of a model with flat ground."""
    assert model.earth is not None
    return Layers.of(model.earth, frequency, model.ground[0, 1])


def _to_sources(model: Model, sources: Sequence[Source]) -> Callable[[Array, Array], float]:
    """The least distance from any source to a piece of an MN dipole."""
    ground, arms = model.ground, model.arms
    centres = arms.start[: arms.station.max() + 1]
    reach = np.min([layout.distance(source, centres, ground) for source in sources], axis=0)
    centres, everywhere = np.nan_to_num(centres), layout.resolved(centres, ground)
    # The ends of bodies make the field vary along strike, as sources do.
    ends = np.full(len(centres), np.inf)
    for body in model.finite_bodies:
        along = np.abs(everywhere[:, :1] - body.strike).min(axis=1)
        across = shapely.distance(body.shape, shapely.points(everywhere[:, 1:]))
        ends = np.minimum(ends, np.hypot(along, across))
    longest = np.max(model.survey.stations.length)

    def distance(start: Array, end: Array) -> float:
        middle, half = (start + end) / 2, float(np.linalg.norm(np.nan_to_num(end - start))) / 2
        # The known distance of a station nearby usually settles it.
        apart = np.linalg.norm(centres - np.nan_to_num(middle), axis=1) + half
        if (bound := (reach - apart).max()) < 8 * half:
            bound = min(layout.distance(s, middle[None], ground)[0] for s in sources) - half
        return float(min(bound, max((ends - apart).max(), longest / 4), 1e9))

    return distance


def _to_stations(model: Model, wanted: Array) -> Callable[[Array, Array], float]:
    """The least distance from a piece of wire to the `wanted` stations and their dipoles."""
    ground, arms = model.ground, model.arms
    own = wanted[arms.station]
    points = np.concatenate(
        [(1 - t) * arms.start[own] + t * arms.end[own] for t in (0, 0.25, 0.5, 0.75, 1)]
    )
    points = layout.resolved(points, ground)

    def distance(start: Array, end: Array) -> float:
        path = layout.draped(np.array([start, end]), ground)
        return max(float(layout.distance_to_path(path, points).min()), 0.05)

    return distance


def layered_fields(model: Model, sources: Sequence[Source], frequency: float) -> Array:
    """The layers' own field at the stations; shape (sources, stations, 6)."""
    layers, fields = background_layers(model, frequency), []
    for source in sources:
        wanted = np.repeat(model.served(source)[:, None], 6, axis=1)
        rule = Quadrature(model.ground, _to_sources(model, [source]), _ANALYTIC_ACCURACY)
        receivers = Receivers.of(model.arms, rule, wanted)
        points, gather = receivers.in_space()
        depth = np.nan_to_num(points[:, 2] - model.ground[0, 1])
        fields.append(
            receivers.measure(gather @ source_fields(layers, source, *points.T[:2], depth))
        )
    return np.array(fields)


class Discretisation:
    """Sources and stations laid on one mesh, for element orders up to `degree`.

    `sigma` (materials, 3) replaces the regions' conductivities, in S/m, and `materials` the tags as
    each cell's row in it. `outputs` (stations, 6)
    marks the components that are needed; the others come out as 0. `wanted` (sources, stations)
    marks the stations that each source serves.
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
    ) -> None:
        self.model, self.frequency, self.formulation = model, frequency, formulation
        self.wanted = np.array([model.served(source) for source in sources])
        needed = np.repeat(self.wanted.any(axis=0)[:, None], 6, axis=1)
        accuracy = _QUADRATURE_SHARE * model.solver.tolerance
        rule = Quadrature(
            model.ground, _to_sources(model, sources), accuracy, section.crossings, degree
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
                sources, [rule._replace(distance=_to_stations(model, w)) for w in self.wanted]
            )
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
    section, materials = setting.section, setting.materials
    for axis, part in ((0, 1), (1, 0)):
        edges = np.flatnonzero(rim_parts(section)[part])
        materials = np.concatenate([materials, np.tile(materials[section.edge_cells[edges, 0]], 2)])
        section = extrude(section, edges, axis)
    return setting._replace(section=section, materials=materials)


def _wire_breaks(model: Model, sources: Sequence[Source]) -> Callable[[Array, Array], Array]:
    """Pieces of wire short enough that their field is smooth where the bodies are."""
    gap = min(clearance(model, source) for source in sources)
    return lambda start, end: np.linspace(0, 1, int(np.ceil(abs(end[1] - start[1]) / gap)) + 1)
