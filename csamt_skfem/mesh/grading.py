"""Adapt a mesh to one frequency: rings round singular corners, strips in the skin layers.

With high-order elements a few such thin cells do the work of thousands of regular ones.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..constants import Array
from ..model.layout import ON_GROUND
from .corners import Corners
from .refine import bisect, cut_edges, halve_edges
from .section import Section
from .sizes import Footprint, nearest

_RING_RATIO = 0.25
# Depths of the strips, in skin depths.
_STRIPS = (1.7, 5.5)
# A buried station's cell spans at most this many skin depths, and one over a conductor this share
# of its distance from a corner; if so many halvings get there.
_AT_BURIED, _OVER_CONDUCTOR, _MOST_HALVINGS = 2.0, 0.35, 2


def attenuation(section: Section, skin_depths: Array, survey: Array) -> Array:
    """Skin depths to each vertex from the ground or `survey` points; `skin_depths` is by tag."""
    weights = section.edge_lengths / skin_depths[section.tags[section.edge_cells]].max(axis=1)
    # Before SciPy 1.15, graph routines take only 32-bit indices.
    ends = section.edges.T.astype(np.int32)
    graph = sparse.coo_array((weights + 1e-300, ends), shape=(len(section.points),) * 2)
    ground = section.ground
    buried = survey[survey[:, 1] > np.interp(survey[:, 0], ground.y, ground.z) + ON_GROUND]
    starts = np.union1d(ground.vertices, section.cells[section.locate(*buried.T).cells])
    return np.asarray(dijkstra(graph, directed=False, indices=starts, min_only=True))


def resolve_stations(
    section: Section, footprint: Footprint, to_corners: Array, skin_depths: Array, scale: float
) -> tuple[Section, Array]:
    """Halve the cells in which a station's weak field would be lost in the error of a strong one.

    In the earth H is the curl of E in the station's own cell, and Hz may be a small part of it.
    Over a conductor, where `to_corners` in m is finite, E is a small remainder of two large fields.
    """
    parents, chosen = np.arange(len(section.cells)), footprint.buried | np.isfinite(to_corners)
    (y, z), buried = footprint.points[chosen].T, footprint.buried[chosen]
    for _ in range(_MOST_HALVINGS * chosen.any()):
        # A station on a boundary may be read on either side.
        steps = ON_GROUND * np.array([(-1, 1), (1, 1), (0, -1)])
        cells = np.array(
            [section.locate(y + a, z + np.where(buried, b, abs(b))).cells for a, b in steps]
        )
        by_skin = np.where(buried, _AT_BURIED * skin_depths[section.tags[cells]], np.inf)
        allowed = scale * np.minimum(by_skin, _OVER_CONDUCTOR * to_corners[chosen])
        large = cells[section.edge_lengths[section.cell_edges[cells]].max(axis=2) > allowed]
        if not len(large):
            break
        section, more = bisect(section, np.unique(large))
        parents = parents[more]
    return section, parents


def corner_vertices(section: Section, corners: Corners) -> Array:
    """The vertex of `section` at each corner."""
    candidates = np.unique(section.edges[section.interfaces])
    located = section.points[candidates] @ np.array([1, 1j])
    wanted = corners.points @ np.array([1, 1j])
    return np.array([candidates[np.argmin(np.abs(located - point))] for point in wanted], int)


def ring_corners(
    section: Section, vertices: Array, radii: Array, dense: Array
) -> tuple[Section, Array]:
    """Cut rings round each of `vertices` until the innermost is within its radius, in m. Those
    that are `dense` get twice as many."""
    target = np.full(len(section.points), np.inf)
    target[vertices] = radii
    # A cell must serve one corner only.
    crowded = np.all(target[section.edges] < section.edge_lengths[:, None], axis=1)
    section, parents = halve_edges(section, np.flatnonzero(crowded))
    target = np.concatenate([target, np.full(len(section.points) - len(target), np.inf)])
    ratio = target[section.edges] / section.edge_lengths[:, None]
    shrink = np.where(np.isin(section.edges, vertices[dense]), _RING_RATIO**0.5, _RING_RATIO)
    rings = np.ceil(np.log(np.minimum(ratio * 1.5, 1)) / np.log(shrink)).astype(int)
    edge, end, ring = np.nonzero(rings[:, :, None] > np.arange(rings.max(initial=0)))
    fraction = shrink[edge, end] ** (ring + 1.0)
    section, more = cut_edges(section, edge, np.where(end == 0, fraction, 1 - fraction))
    return section, parents[more]


def cut_skin_strips(
    section: Section, skin_depths: Array, survey: Array, opacity: float, reach: float, scale: float
) -> tuple[Section, Array]:
    """Cut strips along the interfaces wherever cells are several skin depths thick.

    Interfaces under more than `opacity` skin depths of cover are left alone, as are those more
    than `reach` skin depths from all `survey` points. `scale` multiplies the strips' depths.
    """
    interfaces = section.edges[section.interfaces]
    lit = np.zeros(len(section.points), bool)
    lit[interfaces] = True
    lit &= attenuation(section, skin_depths, survey) < opacity
    edge, end = np.nonzero(lit[section.edges] & ~section.interfaces[:, None])
    root, tip = section.edges[edge, end], section.edges[edge, 1 - end]
    skin = skin_depths[section.tags[section.edge_cells[edge, 0]]]

    # How far each edge rises from the interfaces that meet at its root.
    tangents = np.diff(section.points[interfaces], axis=1)[:, 0]
    tangents /= np.hypot(*tangents.T)[:, None]
    rays, height = section.points[tip] - section.points[root], np.zeros(len(edge))
    for order in (slice(None), slice(None, None, -1)):
        tangent = np.zeros_like(section.points)
        tangent[interfaces.ravel()[order]] = np.repeat(tangents, 2, axis=0)[order]
        across = rays[:, 0] * tangent[root, 1] - rays[:, 1] * tangent[root, 0]
        height = np.maximum(height, np.abs(across))

    near = nearest(section.points[root], survey) < reach * skin + section.edge_lengths[edge]
    limit = np.where(lit[tip], 0.4, 0.62)
    edges, fractions = [], []
    depths = [_STRIPS[0] * scale]
    while depths[-1] < 0.8 * _STRIPS[1]:
        depths.append(depths[-1] * (_STRIPS[1] / _STRIPS[0]) ** min(1, max(scale, 0.5)))
    for depth in depths:
        chosen = near & (depth * skin < limit * height)
        fraction = depth * skin[chosen] / height[chosen]
        edges.append(edge[chosen])
        fractions.append(np.where(end[chosen] == 0, fraction, 1 - fraction))
    return cut_edges(section, np.concatenate(edges), np.concatenate(fractions))
