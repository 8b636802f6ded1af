"""Find the corners of the geology, and how singular the electric field is at each."""

from typing import NamedTuple

import numpy as np
import shapely

from ..constants import Array
from ..model.model import Model
from .section import Section

_STRAIGHT = 1e-4
# Where conductivities differ by less than this share, a junction matters in proportion.
_FULL_CONTRAST = 0.6


class Corners(NamedTuple):
    """Vertices where an interface bends or branches. Near one, E ∝ r^(exponent − 1).

    `strength` runs from 0 (no effect) to 1, and `room` is the distance in m to other structure.
    """

    points: Array
    exponent: Array
    strength: Array
    room: Array


def find_corners(section: Section, sigma: Array) -> Corners:
    """The corners of a mesh whose regions have conductivity `sigma` (tags, 3)."""
    contrasts = np.any(np.diff(sigma[section.tags[section.edge_cells]], axis=1) != 0, axis=(1, 2))
    edges = section.edges[contrasts]
    ends = np.concatenate([edges, edges[:, ::-1]])
    spokes = section.points[ends[:, 1]] - section.points[ends[:, 0]]
    bend = np.zeros_like(section.points)
    np.add.at(bend, ends[:, 0], spokes / np.hypot(*spokes.T)[:, None])
    branches = np.bincount(ends[:, 0], minlength=len(bend)) > 2
    is_corner = branches | (np.hypot(*bend.T) > _STRAIGHT)
    is_corner[section.edges[section.rim]] = False
    vertices = np.flatnonzero(is_corner)

    in_plane = np.abs(sigma[:, 1] * sigma[:, 2]) ** 0.5
    by_vertex = np.argsort(section.cells, axis=None, kind="stable")
    starts = np.searchsorted(section.cells.ravel()[by_vertex], [vertices, vertices + 1])
    exponent, strength = np.ones((2, len(vertices)))
    for n, vertex in enumerate(vertices.tolist()):
        fan = by_vertex[starts[0, n] : starts[1, n]] // 3
        exponent[n] = _exponent(*_sectors(section, vertex, fan, in_plane))
        # A right-angled junction is not singular, yet the skin effect still turns a corner there.
        least = 0.15 if branches[vertex] else 0.05 * np.hypot(*bend[vertex])
        around = np.abs(sigma[section.tags[fan]])
        least *= min(1, (1 - around.min(axis=0) / around.max(axis=0)).max() / _FULL_CONTRAST)
        strength[n] = max(abs(1 - min(exponent[n], 1 / exponent[n])), least)
    points = section.points[vertices]
    return Corners(points, exponent, strength, _room(section, vertices, edges, is_corner))


def with_tips(corners: Corners, model: Model) -> Corners:
    """With the ends of the curves that carry a form, which are as sharp as the edge of a sheet."""
    for curve in (one for one in model.curves if one.name in {form.on for form in model.forms}):
        for tip in (np.array(curve.points[n]) for n in (0, -1)):
            if np.isfinite(tip).all() and tip[1] >= model.ground_z(tip[0]):
                more = [tip], [0.5], [0.5], [min(curve.shape.length / 3, 1e4)]
                kept = np.hypot(*(corners.points - tip).T) > 1e-2
                corners = Corners(
                    *(np.concatenate([a[kept], b]) for a, b in zip(corners, more, strict=True))
                )
    return corners


def _sectors(section: Section, vertex: int, fan: Array, sigma: Array) -> tuple[Array, Array]:
    """Opening angle and conductivity of the cells around a vertex, in order."""
    others = section.cells[fan][section.cells[fan] != vertex].reshape(-1, 2)
    rays = (section.points[others] - section.points[vertex]) @ np.array([1, 1j])
    turn = np.angle(rays[:, 1] / rays[:, 0])
    order = np.argsort(np.angle(rays[:, 0] * np.exp(0.5j * turn)))
    return np.maximum(np.abs(turn[order]), 1e-6), sigma[section.tags[fan[order]]]


def _exponent(angles: Array, sigma: Array) -> float:
    """The smallest α > 0 for which r^α f(θ) solves ∇·σ∇V = 0, by linear elements in θ."""
    pieces = np.ceil(angles / 0.25).astype(int)
    width, weight = np.repeat(angles / pieces, pieces), np.repeat(sigma / sigma.max(), pieces)
    node = np.arange(len(width))
    difference = np.eye(len(node))[np.roll(node, -1)] - np.eye(len(node))
    stiffness = difference.T @ (difference * (weight / width)[:, None])
    mass = (weight * width + np.roll(weight * width, 1)) / 2
    earth = mass > 0
    scaled = stiffness[np.ix_(earth, earth)] / np.sqrt(np.outer(mass[earth], mass[earth]))
    return float(np.sqrt(max(np.linalg.eigvalsh(scaled)[1], 1e-8)))


def _room(section: Section, vertices: Array, edges: Array, is_corner: Array) -> Array:
    """Distance from each corner to the nearest other corner, or interface that does not meet it."""
    if not len(vertices):
        return np.zeros(0)
    # Straight runs merge, so that a finely meshed interface does not crowd its own corners.
    merged = shapely.line_merge(shapely.multilinestrings(section.points[edges]))
    runs = shapely.simplify(shapely.get_parts(merged), 1e-6)
    chains = [shapely.get_coordinates(run) for run in runs]
    segments = np.concatenate([np.stack([c[:-1], c[1:]], axis=1) for c in chains])
    corners = shapely.points(section.points[vertices])
    others = np.concatenate(
        [shapely.linestrings(segments), shapely.points(section.points[is_corner])]
    )
    room = np.full(len(vertices), np.inf)
    tree, reach, span = shapely.STRtree(others), 1.0, np.ptp(section.points)
    while np.isinf(room).any() and reach < 4 * span:
        open_ = np.flatnonzero(np.isinf(room))
        corner, other = tree.query(corners[open_], "dwithin", reach)
        distance = shapely.distance(corners[open_[corner]], others[other])
        np.minimum.at(room, open_[corner], np.where(distance > 1e-5, distance, np.inf))
        reach *= 4
    return np.minimum(room, span)
