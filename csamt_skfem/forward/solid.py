"""Terrain, and finite bodies of any rock: lay them on a mesh, and add their field to the 2D
one's."""

import functools
from typing import Any, NamedTuple

import numpy as np
import shapely

from ..constants import Array
from ..fem.any_earth import AnyEarth
from ..fem.medium import AtPoints, Medium
from ..fem.modes import StrikeModes
from ..fem.problem import Problem
from ..mesh.along_strike import StrikeMesh
from ..mesh.design import MeshDesign
from ..mesh.geometry import gradation
from ..mesh.section import AIR
from ..model import layout
from ..model.model import Model
from ..model.sources import FiniteSource
from .accuracy import relative_error
from .discretise import Discretisation
from .finite import (
    KEPT_AT_FIRST,
    KEPT_WHEN_REFINING,
    PER_REFINEMENT,
    RESIDUAL_SHARE,
    Scattered,
    strike_mesh,
)

# An element along strike is this share of a source's distance from the stations, and grows by the
# second times the distance from it.
_AT_SOURCE, _GROWTH = 0.25, 0.5
# The earth is looked up for so many points of the section at once.
_AT_ONCE = 3000


class Solid(NamedTuple):
    """What differs from the 2D earth of a `model`, in some `cells` and `elements` of its `mesh`.

    `rock` (cells of the section, elements) holds rows of `table`, which are (σxx, σyy, σzz, σyz,
    1/μ); the first are the model's regions. `host` is the region of each cell in the 2D earth.
    If the rock is `looked_up`, each point takes that of its true place under a terrain.
    """

    model: Model
    mesh: StrikeMesh
    cells: Array
    elements: Array
    rock: Array
    table: Array
    host: Array
    looked_up: bool

    @classmethod
    def of(cls, design: MeshDesign, frequency: float) -> "Solid":
        """That of a design, on its mesh for one frequency."""
        model, kinds, section = design.model, design.kinds, design.graded(frequency).section
        scale = model.solver.strike_scale * PER_REFINEMENT**design.tightening
        nodes = nodes_along_strike(model, design.sources, scale)
        mesh = StrikeMesh(nodes, np.zeros(len(nodes) - 1, int))
        if kinds.finite[section.tags].any():
            mesh = strike_mesh(design, frequency, mesh.middles, 1.5 * np.diff(nodes))
        slab = np.searchsorted(kinds.ends, mesh.middles)
        relief = getattr(model, "relief", None)
        differs = kinds.differs(frequency)[section.tags][:, slab] | bool(relief)
        cells, elements = (np.flatnonzero(differs.any(axis=n)) for n in (1, 0))
        regions = kinds.table[section.tags]
        return cls(
            model,
            mesh,
            cells,
            elements,
            regions[:, 1 + slab],
            rocks_of(model, frequency),
            regions[:, 0],
            bool(relief and not relief.fitted),
        )

    def at(self, order: int, cell: Array, y: Array, z: Array, element: Array, x: Array) -> AtPoints:
        """The earth at points of the section and along strike, as elements of an `order` see it."""
        model, relief = self.model, getattr(self.model, "relief", None)
        slopes, factor = (
            np.zeros((3, len(y), len(x)), np.float32),
            np.ones((len(y), len(x)), np.float32),
        )
        rock = self.rock[cell[:, None], element].astype(np.int32)
        for own in (slice(n, n + _AT_ONCE) for n in range(0, len(y), _AT_ONCE)):
            true_z = z[own, None] + 0 * x
            if relief:
                lift, *slopes[:, own] = relief.slopes(x, y[own], z[own], order)
                true_z += lift
                if self.looked_up:
                    rock[own] = _looked_up(relief, x, y[own], z[own], true_z, rock[own])
            if not model.is_plain:
                factor[own] = gradation(model, rock[own], y[own, None], true_z)
        host = self.table[self.host[cell]]
        host[:, :4] *= gradation(model, self.host[cell], y, z)[:, None]
        return AtPoints(slopes, rock, factor, self.table, host)


def rocks_of(model: Model, frequency: float) -> Array:
    """The `table` of a `Solid`."""
    return np.column_stack(
        [model.conductivities(frequency), model.crossed(frequency), 1 / model.permeabilities]
    )


def _looked_up(relief: Any, x: Array, y: Array, z: Array, true_z: Array, flat: Array) -> Array:
    """The true region at each point that the `flat` earth does not have in the air."""
    earth, y = relief.model.earth, y[:, None] + 0 * x
    depth = (z - relief.level)[:, None] + 0 * x if earth.follow_ground else true_z
    tags = 1 + np.searchsorted(np.cumsum(earth.thickness), depth, side="right")
    for tag, body in enumerate(relief.model.bodies, start=1 + len(earth.resistivity)):
        left, top, right, base = body.shape.bounds
        near = (
            (x >= body.strike[0])
            & (x <= body.strike[1])
            & (y >= left)
            & (y <= right)
            & (true_z >= top)
            & (true_z <= base)
        )
        tags[near] = np.where(
            shapely.intersects_xy(body.shape, y[near], true_z[near]), tag, tags[near]
        )
    return np.where(flat == AIR, AIR, tags)


def nodes_along_strike(model: Model, sources: Any, scale: float) -> Array:
    """Those that a terrain asks for, or else those that the sources and the stations do."""
    if relief := getattr(model, "relief", None):
        nodes = relief.nodes(0)
    else:
        stations = model.station_centres
        finite = [one for one in sources if isinstance(one, FiniteSource)]
        places = np.concatenate(
            [
                stations[:, 0],
                *(np.linspace(one.path[0, 0], one.path[-1, 0], 8) for one in finite),
                *(one.path[:, 0] for one in finite),
            ]
        )
        gaps = [layout.distance(one, stations, model.ground).min() for one in finite]
        gaps += [
            layout.nearest_to_body(one, body, model.ground)[1]
            for one in finite
            for body in model.finite_bodies
        ]
        size = _AT_SOURCE * min(gaps, default=4 * np.ptp(stations[:, :2]) + 4e3)
        found = [places.min() - size / 2]
        while found[-1] < places.max() + size / 4:
            found.append(found[-1] + size + _GROWTH * np.abs(places - found[-1] - size / 2).min())
        nodes = np.array(found)
    count = int(np.ceil((len(nodes) - 1) / scale - 1e-9))
    return np.asarray(
        np.interp(np.linspace(0, len(nodes) - 1, count + 1), np.arange(len(nodes)), nodes)
    )


def earth_of(
    layout: Discretisation, lit: Problem, solid: Solid, refining: bool = False
) -> AnyEarth:
    """The solid at the order of a problem. This checks the memory, and does no work yet."""
    modes, solver = (
        StrikeModes(solid.mesh.nodes, solid.mesh.degrees(lit.order)),
        layout.model.solver,
    )
    problem = layout.without_plane_wave(lit)
    medium = Medium(
        problem, modes, solid.cells, solid.elements, functools.partial(solid.at, lit.order)
    )
    kept = KEPT_WHEN_REFINING if refining else KEPT_AT_FIRST
    return AnyEarth(
        problem,
        lit,
        modes,
        medium,
        1e9 * solver.max_memory,
        kept,
        RESIDUAL_SHARE * solver.tolerance,
    )


def added_by(
    layout: Discretisation, problem: Problem, solid: Solid, background: Array
) -> Scattered:
    """What a solid adds to the `background` (rows, stations, 6) of the 2D earth."""
    earth, measured, found = earth_of(layout, problem, solid), layout.receivers.measure, []
    spread = abs(layout.receivers.mixing)
    for row, own in enumerate(background):

        def size_of(
            change: Array, fields: Array, own: Array = own, wanted: Array = layout.wanted[row]
        ) -> float:
            errors = (spread @ change.ravel()).reshape(-1, 6)
            return float(
                relative_error(own + measured(fields), errors, layout.measure)[wanted].max(
                    initial=0
                )
            )

        found.append(earth.solve(earth.first_load(row), size_of)._replace(load=np.zeros(0)))
    fields = np.array([measured(one.fields) for one in found])
    errors = np.array([(spread @ one.change.ravel()).reshape(-1, 6) for one in found])
    steps, converged = max(one.steps for one in found), all(one.converged for one in found)
    return Scattered(fields, errors, None, [], steps, converged, len(earth.modes.k))
