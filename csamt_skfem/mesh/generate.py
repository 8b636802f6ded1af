"""Mesh the faces with Gmsh."""

import itertools
import math
from typing import Any

import numpy as np
import shapely

from ..constants import Array
from ..errors import CsamtError
from .geometry import Face
from .gmsh_session import gmsh_model
from .section import Section
from .sizes import SizeField

_OPTIONS = {
    "General.NumThreads": 1,
    "General.AbortOnError": 2,
    "Geometry.AutoCoherence": 0,
    "Geometry.Tolerance": 1e-15,
    "Mesh.ElementOrder": 1,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeFromCurvature": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeMax": 1e22,
    "Mesh.MeshSizeMin": 0,
    "Mesh.RandomSeed": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Smoothing": 1,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.ToleranceEdgeLength": 0,
}
# An algorithm now and then gives up over rough ground, and leaves triangles far too large. Halving
# those makes slivers, on which the error is misjudged. A good mesh has none over 4 times too large.
_DOUBTFUL, _OVERSIZED = 10.0, 30.0
# (algorithm, jitter as a fraction of a face's extent, the oversize from which the next is tried).
# Gmsh's default jitter exceeds the smallest features of a domain thousands of kilometres wide. The
# last algorithm is slow.
_ATTEMPTS = ((6, 1e-12, _DOUBTFUL), (5, 1e-14, _OVERSIZED), (1, 1e-10, _OVERSIZED))
_MOST_PIECES = 60_000
# Gmsh's algorithm that only joins a face's own nodes, and the most nodes that it is used for.
_OUTLINE_ONLY, _FEW_NODES = 3, 9

Vertex = tuple[float, float]


def generate(tiles: list[Face], sizes: SizeField, sparing: bool = False) -> Section:
    """Triangles that follow the faces and the size field.

    `sparing` puts no node inside a face that has few on its outline, such as a parameter cell.
    """
    rings = [
        [
            [(y, z) for y, z in ring.coords]
            for ring in (face.polygon.exterior, *face.polygon.interiors)
        ]
        for face in tiles
    ]
    pairs = (pair for face in rings for ring in face for pair in itertools.pairwise(ring))
    sides = sorted({(min(pair), max(pair)) for pair in pairs})
    origin = np.round(sizes.points[np.argmin(sizes.sizes)])
    pieces, owner = _align(*_divide(np.array(sides), sizes, origin))
    chains: dict[tuple[Vertex, Vertex], list[Vertex]] = {side: [] for side in sides}
    for n in np.argsort(np.hypot(*(pieces[:, 0] - np.array(sides)[owner, 0]).T)):
        chains[sides[owner[n]]].append((pieces[n, 0, 0], pieces[n, 0, 1]))

    def divided(ring: list[Vertex]) -> list[Vertex]:
        runs = (
            chains[a, b] if a < b else [a, *chains[b, a][:0:-1]]
            for a, b in itertools.pairwise(ring)
        )
        return [*itertools.chain.from_iterable(runs), ring[0]]

    loops = [[divided(ring) for ring in face] for face in rings]
    failure, valid = "its triangles do not tile the section", []
    for algorithm, jitter, limit in _ATTEMPTS:
        options = {**_OPTIONS, "Mesh.Algorithm": algorithm, "Mesh.RandomFactor": jitter}
        with gmsh_model(options) as gmsh:
            try:
                tags = [face.tag for face in tiles]
                section, face_of = _run_gmsh(gmsh, loops, tags, sizes, origin, sparing)
            except Exception as error:  # Gmsh raises nothing more specific.
                failure = str(error)
                continue
        areas = np.bincount(face_of, np.abs(section.determinants) / 2, len(tiles))
        expected = [face.polygon.area for face in tiles]
        if np.allclose(areas, expected, rtol=1e-5) and np.all(section.determinants != 0):
            longest = section.edge_lengths[section.cell_edges].max(axis=1)
            oversize = np.max(longest / sizes(section.points)[section.cells].min(axis=1))
            valid.append((float(oversize), algorithm, section))
            # Parameter cells are left large on purpose.
            if min(valid)[0] < (_OVERSIZED if sparing else limit):
                break
    if valid:
        return min(valid)[2]
    raise CsamtError(f"Gmsh could not mesh this geometry: {failure}")


def _split(pieces: Array, owner: Array, chosen: Array, fraction: Array) -> tuple[Array, Array]:
    start, end = pieces[chosen, 0], pieces[chosen, 1]
    cut = start + fraction[:, None] * (end - start)
    pieces = np.concatenate([pieces, np.stack([cut, end], axis=1)])
    pieces[chosen, 1] = cut
    return pieces, np.concatenate([owner, owner[chosen]])


def _divide(pieces: Array, sizes: SizeField, origin: Array) -> tuple[Array, Array]:
    """Halve segments (n, 2, 2) at round coordinates, so that parallel ones get matching nodes."""
    owner = np.arange(len(pieces))
    open_ = owner.copy()
    while len(open_):
        step = pieces[open_, 1] - pieces[open_, 0]
        too_long = np.hypot(*step.T) > 1.2 * sizes(pieces[open_].mean(axis=1))
        open_, step = open_[too_long], step[too_long]
        axis = np.argmax(np.abs(step), axis=1)
        start, extent = pieces[open_, 0, axis] - origin[axis], step[np.arange(len(step)), axis]
        fraction, spacing = np.zeros(len(open_)), 2.0 ** np.floor(np.log2(np.abs(extent) / 3))
        for _ in range(8):
            candidate = (np.round((start + extent / 2) / spacing) * spacing - start) / extent
            fraction = np.where(np.abs(candidate - 0.5) < 0.18, candidate, fraction)
            spacing *= 2
        count = len(pieces)
        pieces, owner = _split(pieces, owner, open_, fraction)
        open_ = np.concatenate([open_, np.arange(count, len(pieces))])
    return pieces, owner


def _align(pieces: Array, owner: Array) -> tuple[Array, Array]:
    """Give each node a partner across any thin gap, so that no triangle there is nearly flat."""
    while len(pieces) < _MOST_PIECES:
        nodes = np.unique(pieces.reshape(-1, 2), axis=0)
        step = pieces[:, 1] - pieces[:, 0]
        length = np.hypot(*step.T)
        tree = shapely.STRtree(shapely.points(nodes))
        piece, node = tree.query(shapely.linestrings(pieces), "dwithin", 0.12 * length)
        offset = nodes[node] - pieces[piece, 0]
        fraction = np.einsum("ij,ij->i", offset, step[piece]) / length[piece] ** 2
        gap = np.hypot(*(offset - fraction[:, None] * step[piece]).T)
        margin = np.minimum(fraction, 1 - fraction) * length[piece]
        wanted = np.flatnonzero(margin > np.maximum(2.5 * gap, 0.01))
        if not len(wanted):
            break
        wanted = wanted[np.argsort(np.abs(fraction[wanted] - 0.5), kind="stable")]
        chosen, first = np.unique(piece[wanted], return_index=True)
        pieces, owner = _split(pieces, owner, chosen, fraction[wanted[first]])
    return pieces, owner


def _run_gmsh(
    gmsh: Any,
    loops: list[list[list[Vertex]]],
    tags: list[int],
    sizes: SizeField,
    origin: Array,
    sparing: bool,
) -> tuple[Section, Array]:
    geo = gmsh.model.geo
    points: dict[Vertex, int] = {}
    lines: dict[tuple[int, int], int] = {}

    def point(vertex: Vertex) -> int:
        if vertex not in points:
            points[vertex] = geo.addPoint(vertex[0] - origin[0], vertex[1] - origin[1], 0)
        return points[vertex]

    def line(a: int, b: int) -> int:
        if a > b:
            return -line(b, a)
        if (a, b) not in lines:
            lines[a, b] = geo.addLine(a, b)
            geo.mesh.setTransfiniteCurve(lines[a, b], 2)
        return lines[a, b]

    def loop(ring: list[Vertex]) -> int:
        return int(geo.addCurveLoop([line(*pair) for pair in itertools.pairwise(map(point, ring))]))

    # Each region has its own surface: Gmsh leaves regions empty when interfaces are only embedded.
    surfaces = [geo.addPlaneSurface([loop(ring) for ring in face]) for face in loops]
    for surface, face in zip(surfaces, loops, strict=True):
        if sparing and len(face) == 1 and len(face[0]) <= _FEW_NODES + 1:
            geo.mesh.setAlgorithm(2, surface, _OUTLINE_ONLY)
    anchors, floors, growth = (sizes.points - origin) @ np.array([1, 1j]), sizes.sizes, sizes.growth

    def size(_dim: int, _tag: int, y: float, z: float, _x: float, _size: float) -> float:
        return float((floors + growth * np.abs(anchors - complex(y, z))).min())

    geo.synchronize()
    gmsh.model.mesh.setSizeCallback(size)
    gmsh.model.mesh.generate(2)
    node_tags, coordinates, _ = gmsh.model.mesh.getNodes()
    located = np.full((int(node_tags.max()) + 1, 2), math.nan)
    located[node_tags] = coordinates.reshape(-1, 3)[:, :2] + origin
    cells = [
        gmsh.model.mesh.getElementsByType(2, surface)[1].reshape(-1, 3) for surface in surfaces
    ]
    face_of = np.repeat(np.arange(len(cells)), [len(block) for block in cells])
    used, renumbered = np.unique(np.concatenate(cells), return_inverse=True)
    return Section(located[used], renumbered.reshape(-1, 3), np.array(tags)[face_of]), face_of
