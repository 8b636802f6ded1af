"""Refine a mesh by cutting its edges. Most functions also return every new cell's parent."""

import itertools
import math

import numpy as np

from ..constants import Array
from .section import CELL_EDGES, Section
from .sizes import SizeField

Triangle = tuple[int, int, int]
# A cut on an edge: its fraction of the way along, and its vertex.
_Stop = tuple[float, int]


def cut_edges(section: Section, edges: Array, fractions: Array) -> tuple[Section, Array]:
    """Put a vertex at each fraction along each edge (an edge may repeat) and retriangulate.

    Cuts on two sides of a triangle are joined into strips. Strips along an interface or rings
    round a vertex may be very thin, but have no angle much larger than their parent's.
    """
    order = np.lexsort([fractions, edges])
    edges, fractions = edges[order], fractions[order]
    start, end = section.points[section.edges[edges].T]
    points = np.concatenate([section.points, start + fractions[:, None] * (end - start)])
    stops: dict[int, list[_Stop]] = {}
    for n, (edge, fraction) in enumerate(zip(edges.tolist(), fractions.tolist(), strict=True)):
        stops.setdefault(edge, []).append((fraction, len(section.points) + n))

    touched = np.isin(section.cell_edges, edges).any(axis=1)
    triangles: list[Triangle] = []
    parents = np.flatnonzero(~touched).tolist()
    located = points.tolist()
    for cell in np.flatnonzero(touched).tolist():
        corners = section.cells[cell].tolist()
        along: dict[tuple[int, int], list[_Stop]] = {}
        for (i, j), edge in zip(
            CELL_EDGES.tolist(), section.cell_edges[cell].tolist(), strict=True
        ):
            along[corners[i], corners[j]] = cuts = stops.get(edge, [])
            along[corners[j], corners[i]] = [(1 - t, vertex) for t, vertex in reversed(cuts)]
        children = _retriangulate(corners, along, located)
        triangles += children
        parents += [cell] * len(children)
    cells = np.concatenate([section.cells[~touched], np.array(triangles, int).reshape(-1, 3)])
    return Section(points, cells, section.tags[parents]), np.array(parents)


def _retriangulate(
    corners: list[int], along: dict[tuple[int, int], list[_Stop]], points: list[list[float]]
) -> list[Triangle]:
    def plainness(turn: tuple[int, ...]) -> tuple[int, float]:
        return len(along[turn[1], turn[2]]), math.dist(points[turn[1]], points[turn[2]])

    a, b, c = corners
    apex, b, c = min([(a, b, c), (b, c, a), (c, a, b)], key=plainness)
    left, right, base = along[apex, b], along[apex, c], along[b, c]
    if len(left) == len(right) == len(base) == 1:
        p, q, r = left[0][1], right[0][1], base[0][1]
        return [(apex, p, q), (b, p, r), (c, q, r), (p, q, r)]
    left, right = [*left, (1.0, b)], [*right, (1.0, c)]
    triangles = [(apex, left[0][1], right[0][1])]
    while len(left) > 1 or len(right) > 1:
        if len(left) > 1 and len(right) > 1:
            go_left = math.dist(points[left[1][1]], points[right[0][1]]) < math.dist(
                points[right[1][1]], points[left[0][1]]
            )
            # Never let one side run a whole strip ahead, or the strips would become a fan.
            if left[0][0] >= right[1][0] or right[0][0] >= left[1][0]:
                go_left = left[0][0] < right[0][0]
        else:
            go_left = len(left) > 1
        moving, waiting = (left, right) if go_left else (right, left)
        triangles.append((moving.pop(0)[1], moving[0][1], waiting[0][1]))
    if base:
        (tip,) = set(triangles.pop()) - {b, c}
        chain = [b, *(vertex for _, vertex in base), c]
        triangles += [(tip, p, q) for p, q in itertools.pairwise(chain)]
    return triangles


def halve_edges(section: Section, edges: Array) -> tuple[Section, Array]:
    """Cut the given edges in the middle."""
    return cut_edges(section, edges, np.full(len(edges), 0.5))


def subdivide(section: Section) -> tuple[Section, Array]:
    """Split every triangle into four similar ones."""
    return halve_edges(section, np.arange(len(section.edges)))


def bisect(section: Section, cells: Array) -> tuple[Section, Array]:
    """Halve the marked cells, and enough neighbours to keep the angles. Thin cells stay thin."""
    lengths = section.edge_lengths[section.cell_edges]
    relative = lengths / lengths.max(axis=1, keepdims=True)
    marked = np.zeros(len(section.edges), bool)
    marked[section.cell_edges[cells][relative[cells] > 0.4]] = True
    # Both long sides of a needle must be cut together; elsewhere the longest side is enough.
    needle = relative.min(axis=1, keepdims=True) < 0.3
    leading = relative >= np.where(needle, 0.7, 1.0)
    while True:
        needed = section.cell_edges[leading & marked[section.cell_edges].any(axis=1, keepdims=True)]
        if marked[needed].all():
            return halve_edges(section, np.flatnonzero(marked))
        marked[needed] = True


def extrude(section: Section, edges: Array, axis: int) -> Section:
    """Add a row of cells outside the given rim edges, which doubles the domain along `axis`."""
    vertices, ends = np.unique(section.edges[edges], return_inverse=True)
    outer, extent = section.points[vertices], section.points[:, axis]
    outer[:, axis] += (
        np.sign(outer[:, axis] - (extent.min() + extent.max()) / 2) * np.ptp(extent) / 2
    )
    (a, b), (c, d) = section.edges[edges].T, ends.reshape(-1, 2).T + len(section.points)
    cells = [section.cells, np.column_stack([a, b, c]), np.column_stack([b, c, d])]
    tags = section.tags[section.edge_cells[edges, 0]]
    return Section(
        np.vstack([section.points, outer]), np.vstack(cells), np.hstack([section.tags, tags, tags])
    )


def refine_to(section: Section, sizes: SizeField, at_centre: float, at_vertex: float) -> Section:
    """Bisect until no cell exceeds these multiples of the size at its centre and its vertices."""
    while True:
        longest = section.edge_lengths[section.cell_edges].max(axis=1)
        allowed = at_vertex * sizes(section.points)[section.cells].min(axis=1)
        coarse = np.flatnonzero(longest > np.minimum(allowed, at_centre * sizes(section.centres)))
        if not len(coarse):
            return section
        section, _ = bisect(section, coarse)
