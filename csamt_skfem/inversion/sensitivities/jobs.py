"""The unit of an inversion's work: one group of sources at one frequency, on a fixed mesh."""

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...constants import Array
from ...fem.problem import Problem
from ...fem.wavenumbers import Transform
from ...forward.discretise import Discretisation
from ...mesh.section import Section
from ...model.layout import on_ground
from ...model.model import Model
from ...model.sources import SHORTEST_SEGMENT, Source, Wire


class Level(NamedTuple):
    """How well to solve: the element `order`, and the `tolerance` that sets the wavenumbers,
    unless their number is given as `wavenumbers`.

    `quadrature` is the accuracy along wires, if not the tolerance's own. Only frequencies about
    the factor `spacing` apart are solved, and the others interpolated; likewise Hx, between
    stations `coils` times the source's distance apart. A slanting wire becomes steps of at most
    `stairs` times its distance. In 3D the iteration stops at a relative `residual`. A level that
    is `reused` stays prepared. Only one that is `bent` has the terrain of a flattened model.
    """

    order: int
    tolerance: float
    quadrature: float | None = None
    spacing: float = 1.0
    coils: float = 0.0
    stairs: float = 0.0
    residual: float = 1e-9
    reused: bool = True
    wavenumbers: int | None = None
    bent: bool = False


# An inversion's everyday forward model, good to about 1 %; and a rough one, good to several.
CHEAP = Level(order=2, tolerance=0.05, spacing=2.3, stairs=0.08)
ROUGH = Level(order=1, tolerance=0.05, quadrature=0.05, spacing=2.3, stairs=0.4)


class Wanted(NamedTuple):
    """Values of a job's fields; a `row` is a source, or a polarisation of a plane wave."""

    row: Array
    station: Array
    component: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """`sigma` is (cells, 3) in S/m, and `owner` each cell's parameter, or `parameters` for none.
    No parameter scales the part of it that is `displacement` (cells, 1).

    `outputs` (stations, 6) marks the components in use. In 3D, the parameters are repeated for
    each slab between `edges`. `memory` keeps what calls in one process can share.
    """

    model: Model
    sources: tuple[Source, ...]
    frequency: float
    section: Section
    sigma: Array
    displacement: Array
    owner: Array
    parameters: int
    outputs: Array
    edges: tuple[float, ...] = ()
    memory: dict[Any, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "memory": {}}

    def prepared(self, level: Level) -> tuple[Discretisation, Problem, Transform]:
        """All that does not depend on the parameters."""
        level = level._replace(spacing=1.0, coils=0.0, bent=False)
        if level in self.memory:
            return self.memory[level]  # type: ignore[no-any-return]
        count = self.model.solver.wavenumbers or level.wavenumbers
        solver = self.model.solver.replace(tolerance=level.tolerance, wavenumbers=count)
        layout = Discretisation(
            self.model.model_copy(update={"solver": solver}),
            [_staircase(self.model, source, level.stairs) for source in self.sources],
            self.frequency,
            "edge",
            self.section,
            level.order,
            sigma=self.sigma,
            materials=np.arange(len(self.sigma)),
            outputs=self.outputs,
            accuracy=level.quadrature,
            solid=bool(self.edges),
            averaged=True,
        )
        found = layout, layout.problem(level.order), layout.first_transform()
        if level.reused:
            self.memory[level] = found
        return found


# More steps than this would cost as much as the slanting wire.
_MOST_STEPS = 8


def _staircase(model: Model, source: Source, share: float) -> Source:
    """A wire whose legs nearly along strike run exactly along and across it, which is cheaper."""
    if not (share and isinstance(source, Wire) and on_ground(source, model.ground)):
        return source
    nearest = source.distance(*model.survey.stations.positions)[model.served(source)].min()
    points = [source.path[0]]
    for start, end in itertools.pairwise(source.path):
        along, across = np.abs(end - start)
        steps = int(np.ceil(across / (share * nearest)))
        if SHORTEST_SEGMENT < across < along and nearest < along and steps <= _MOST_STEPS:
            x = np.linspace(start[0], end[0], 2 * steps + 1)[1::2]
            y = np.linspace(start[1], end[1], steps + 1)
            points += list(np.column_stack([np.repeat(x, 2), np.repeat(y, 2)[1:-1]]))
        points.append(end)
    return source.model_copy(update={"points": tuple(map(tuple, np.array(points).tolist()))})
