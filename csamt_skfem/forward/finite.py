"""Bodies of finite strike: lay them on a mesh, and add their field to the background's."""

from typing import NamedTuple

import numpy as np
import shapely

from ..constants import HX, Array
from ..fem.incident import incident_fields
from ..fem.krylov import Iterates
from ..fem.modes import StrikeModes
from ..fem.problem import Problem
from ..fem.scattering import Scattering
from ..fem.volume import Block, Volume
from ..mesh.along_strike import StrikeMesh
from ..mesh.design import MeshDesign
from ..mesh.grading import attenuation
from ..model import layout
from ..model.sources import FiniteSource
from .accuracy import relative_error
from .discretise import Discretisation

# The iteration's residual and the incident field's transform get these shares of the tolerance.
RESIDUAL_SHARE, _INCIDENT_SHARE = 0.1, 0.3
# The iteration may leave this share of the tolerance at the stations, and goes on to a residual of
# no less than this share of the usual one.
_ITERATION_SHARE, _LEAST_RESIDUAL = 0.3, 3e-3
# Factors on the residual that would just do: for going on, and for the next order. That starts
# near its answer, and its residual is rough, which the stations hardly feel.
_MARGINS = (0.6, 1.5)
# Factors in single precision leave about this share of the field in the bodies at any station.
_ROUNDING = 1e-6
# An element along strike is this share of a station's distance from the nearest end of a body,
# and of a source's from a body.
_AT_STATION, _AT_SOURCE = 1.2, 0.7
# The edges of an end face are singular. The element there is this share of a length between the
# body's size and its distance from the stations, up to the usual tolerance.
_END_SHARE, _USUAL_TOLERANCE = 0.04, 0.005
# An end face gets an element of this many skin depths, if its cover is thinner than this many.
_END_IN_SKIN_DEPTHS, _OPAQUE = 2.0, 4.0
# The bodies' field falls as the cube of distance, and reaches this many times their own extent.
REACH = 12.0
# Each refinement of the section also shrinks the elements along strike by this factor.
PER_REFINEMENT = 0.7
# With smaller shares of the factors kept, the work would take many times as long.
KEPT_AT_FIRST, KEPT_WHEN_REFINING = 0.2, 0.5


class Bodies(NamedTuple):
    """The prisms whose conductivity differs from the background's, with that `sigma` in S/m."""

    mesh: StrikeMesh
    blocks: list[Block]
    sigma: list[Array]

    @classmethod
    def of(cls, design: MeshDesign, frequency: float) -> "Bodies":
        """Those of a design, on its mesh for one frequency."""
        tags, kinds = design.graded(frequency).section.tags, design.kinds
        if not kinds.finite[tags].any():
            return cls(StrikeMesh(np.zeros(0), np.zeros(0)), [], [])
        mesh = strike_mesh(design, frequency)
        sigma = kinds.by_slab(frequency)[:, np.searchsorted(kinds.ends, mesh.middles)]
        differs = (sigma != kinds.background(frequency)[:, None]).any(axis=2)
        blocks, values = [], []
        for pattern in np.unique(differs[np.unique(tags[kinds.finite[tags]])], axis=0):
            cells = np.flatnonzero((differs == pattern).all(axis=1)[tags])
            blocks.append(Block(cells, np.flatnonzero(pattern)))
            values.append(sigma[:, pattern][tags[cells]])
        return cls(mesh, blocks, values)


def strike_mesh(design: MeshDesign, frequency: float, *more: Array) -> StrikeMesh:
    """That of the finite bodies; `more` are some x, and the size in m that is wanted at each."""
    model, kinds, base = design.model, design.kinds, design.base
    scale = model.solver.strike_scale * PER_REFINEMENT**design.tightening
    changes = kinds.changes(frequency)[base.tags]
    ends, changes = kinds.ends[changes.any(axis=0)], changes[:, changes.any(axis=0)]
    skins = design.skin_depths(frequency)
    lit = attenuation(base, skins, design.footprint.points)[base.cells].min(axis=1) < _OPAQUE
    stations = layout.resolved(np.concatenate(model.arms[:2]), model.ground)
    triangles, to_ends, first = shapely.polygons(base.points[base.cells]), [], []
    # The energy lost at an edge goes as its element's size to the power 4/3.
    end_share = _END_SHARE * max(1, min(model.solver.tolerance / _USUAL_TOLERANCE, 4)) ** 0.75
    for x, cells in zip(ends, changes.T, strict=True):
        face = shapely.union_all(triangles[cells])
        gap = np.hypot(shapely.distance(face, shapely.points(stations[:, 1:])), stations[:, 0] - x)
        lengths = [b.strike[1] - b.strike[0] for b in model.finite_bodies if x in b.strike]
        # A face has the width of its parts, whatever their number; a large one is seen from near.
        width = min(4 * face.area / face.length, design.span)
        size = end_share * np.sqrt(min(width, *lengths) * np.clip(gap.min(), width / 20, 3 * width))
        first.append(
            min(size, _END_IN_SKIN_DEPTHS * skins[base.tags[cells & lit]].min(initial=np.inf))
        )
        # Far from a small face its field is weak, and needs less care.
        to_ends.append(np.maximum(gap, size) * (1 + gap / width) ** 0.25)
    places, sizes = [stations[:, 0]], [_AT_STATION * np.min(to_ends, axis=0)]
    for source in (s for s in design.sources if isinstance(s, FiniteSource)):
        distance = layout.distance(source, stations, model.ground)
        for body in model.finite_bodies:
            x, gap = layout.nearest_to_body(source, body, model.ground)
            # Over a long body, a station's field varies as the source's does.
            over = (body.strike[0] < stations[:, 0]) & (stations[:, 0] < body.strike[1])
            sizes[0][over] = np.minimum(sizes[0], _AT_SOURCE * np.maximum(distance, gap))[over]
            # The source's field varies along the body too, ever more slowly.
            steps = gap * np.outer([-1, 1], [0, 1, 3, 9]).ravel()
            steps = steps[(x + steps >= body.strike[0]) & (x + steps <= body.strike[1])]
            places.append(x + steps)
            sizes.append(_AT_SOURCE * gap + 1.5 * np.abs(steps))
    reach = REACH * max(np.ptp([*np.concatenate(places), *ends]), design.span) * design.widening
    sizes = [np.minimum(scale * own, reach / REACH) for own in sizes]
    return StrikeMesh.graded(
        ends,
        scale * np.array(first),
        np.concatenate([*places, *more[:1]]),
        np.concatenate([*sizes, *more[1:]]),
        reach,
    )


class Scattered(NamedTuple):
    """What the bodies add at the stations, and the `error` that the iteration leaves in it.

    Both are (rows, stations, 6), with a row for each source or each polarisation. `inside` holds
    each row's whole E as a vector of `volume`, and `enough` is the residual for another order.
    """

    fields: Array
    error: Array
    volume: Volume | None
    inside: list[Array]
    steps: int
    converged: bool
    modes: int
    enough: float = 0.0


def scattering_of(
    discretisation: Discretisation, problem: Problem, bodies: Bodies, refining: bool = False
) -> Scattering:
    """The bodies at the order of a problem. This checks the memory, and does no work yet.

    `refining` is not worth the time that it would take with only some of the factors kept.
    """
    modes = StrikeModes(bodies.mesh.nodes, bodies.mesh.degrees(problem.order))
    memory = 1e9 * discretisation.model.solver.max_memory
    return Scattering(
        discretisation.without_plane_wave(problem),
        modes,
        bodies.blocks,
        bodies.sigma,
        memory,
        least_kept=KEPT_WHEN_REFINING if refining else KEPT_AT_FIRST,
        accuracy=RESIDUAL_SHARE * discretisation.model.solver.tolerance,
    )


def incident_on(discretisation: Discretisation, problem: Problem, volume: Volume) -> Array:
    """The background's E in the bodies; shape (rows, the volume's size)."""
    tolerance = _INCIDENT_SHARE * discretisation.model.solver.tolerance
    return incident_fields(problem, volume, tolerance, discretisation.stretch)


def scattered(
    discretisation: Discretisation,
    problem: Problem,
    bodies: Bodies,
    background: Array,
    guess: Scattered | None = None,
) -> Scattered:
    """Solve for the bodies' field, starting from the answer of another order if there is one.

    The iteration goes on until it leaves little error in the whole field at the stations, of which
    `background` is the rest. Where that is weak, as far out at sea, the residual must be far less.
    """
    scattering = scattering_of(discretisation, problem, bodies)
    volume, accuracy = scattering.volume, guess.enough if guess else scattering.accuracy
    incident = incident_on(discretisation, problem, volume)
    inside: list[Array | None] = [None] * len(incident)
    if guess and guess.volume:
        inside = [volume.embed(one, guess.volume) for one in guess.inside]
    allowed, steps = _ITERATION_SHARE * discretisation.model.solver.tolerance, 0
    while True:
        found = [scattering.solve(*pair, accuracy) for pair in zip(incident, inside, strict=True)]
        inside, steps = [one.solution for one in found], steps + max(one.steps for one in found)
        fields, error = _at_stations(discretisation, scattering, found, accuracy, background)
        left = relative_error(background + fields, error, discretisation.measure)
        left, residual = left[discretisation.wanted].max(), max(one.residual for one in found)
        enough = residual * allowed / left if left > 0 else scattering.accuracy
        again, enough = np.clip(
            enough * np.array(_MARGINS), _LEAST_RESIDUAL * scattering.accuracy, scattering.accuracy
        ).tolist()
        # The first order is only a check, and learns what residual is enough for the answer.
        if not guess or left <= allowed or residual > accuracy or again >= accuracy:
            solutions, converged = [one.solution for one in found], residual <= accuracy
            return Scattered(
                fields, error, volume, solutions, steps, converged, len(volume.modes.k), enough
            )
        accuracy = again


def _at_stations(
    discretisation: Discretisation,
    scattering: Scattering,
    found: list[Iterates],
    accuracy: float,
    background: Array,
) -> tuple[Array, Array]:
    """The bodies' field, and the error that the iteration leaves in it."""
    currents = [
        scattering.current(e) for one in found for e in (one.solution, one.solution - one.earlier)
    ]
    # The potentials reach much farther than E does, and their rounding with them.
    rounding = _ROUNDING * np.array([[scattering.volume.rms(one.solution)] for one in found])
    allowed = scattering.accuracy * np.linalg.norm(background[..., :HX], axis=-1)
    weak = (rounding > allowed) & (allowed > 0) & discretisation.wanted
    fields = scattering.at_receivers(currents, double=bool(weak.any()))
    fields = np.moveaxis(discretisation.receivers.measure(fields), 2, 0)
    # An iteration that stopped short may have stalled, and then its last change says too little.
    shortfall = np.array(
        [one.residual * (one.residual > accuracy) / RESIDUAL_SHARE for one in found]
    )
    return fields[::2], np.abs(fields[1::2]) / 2 + shortfall[:, None, None] * np.abs(fields[::2])
