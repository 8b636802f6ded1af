"""A tagged triangle mesh of the section, and its ground line."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely

from ..constants import Array
from ..notebook import Shown

if TYPE_CHECKING:
    from skfem import MeshTri

AIR = 0
# scikit-fem's order of a triangle's edges.
CELL_EDGES = np.array([[0, 1], [1, 2], [0, 2]])
# In m: far less than any cell, and more than rounding.
_NUDGE = 1e-6
_REFERENCE = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])


class Site(NamedTuple):
    """Points inside a mesh: each one's cell (n,) and coordinates on the unit triangle (n, 2)."""

    cells: Array
    local: Array


@dataclass(frozen=True, eq=False)
class Section(Shown):
    """`points` (n, 2) as (y, z) in m, `cells` (m, 3) and `tags` (m,), where tag 0 is the air.

    Each cell lists its vertices in rising order, so that neighbours agree on an edge's direction.
    """

    points: Array
    cells: Array
    tags: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "cells", np.sort(self.cells, axis=1).astype(np.int64))

    @cached_property
    def _edge_table(self) -> tuple[Array, Array]:
        keys = self.cells[:, CELL_EDGES] @ np.array([len(self.points), 1])
        unique, inverse = np.unique(keys, return_inverse=True)
        return np.column_stack(np.divmod(unique, len(self.points))), inverse.reshape(-1, 3)

    @property
    def edges(self) -> Array:
        """The two vertices of every edge, shape (edges, 2)."""
        return self._edge_table[0]

    @property
    def cell_edges(self) -> Array:
        """The three edges of every cell, shape (cells, 3)."""
        return self._edge_table[1]

    @cached_property
    def edge_cells(self) -> Array:
        """The cells on both sides of every edge, shape (edges, 2); the same twice on the rim."""
        sides = np.empty((len(self.edges), 2), int)
        edges, owner = self.cell_edges.ravel(), np.repeat(np.arange(len(self.cells)), 3)
        sides[edges, 0], sides[edges[::-1], 1] = owner, owner[::-1]
        return sides

    @cached_property
    def edge_lengths(self) -> Array:
        """Length of every edge in m."""
        return np.hypot(*(self.points[self.edges[:, 1]] - self.points[self.edges[:, 0]]).T)

    @property
    def rim(self) -> Array:
        """Mask of the edges on the outer boundary."""
        return np.asarray(self.edge_cells[:, 0] == self.edge_cells[:, 1])

    @property
    def interfaces(self) -> Array:
        """Mask of the edges between two regions."""
        return np.asarray(np.diff(self.tags[self.edge_cells], axis=1)[:, 0] != 0)

    @cached_property
    def jacobians(self) -> Array:
        """d(y, z)/d(local) of every cell, shape (cells, 2, 2)."""
        corners = self.points[self.cells]
        return np.asarray((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))

    @cached_property
    def determinants(self) -> Array:
        """Twice the signed area of every cell, in m²."""
        j = self.jacobians
        return np.asarray(j[:, 0, 0] * j[:, 1, 1] - j[:, 0, 1] * j[:, 1, 0])

    @property
    def centres(self) -> Array:
        """Centroid of every cell, shape (cells, 2)."""
        return np.asarray(self.points[self.cells].mean(axis=1))

    def positions(self, cells: Array, local: Array) -> Array:
        """(y, z) of the same `local` points (q, 2) in each of `cells`; shape (cells, q, 2)."""
        offsets = np.einsum("cij,qj->cqi", self.jacobians[cells], local)
        return np.asarray(self.points[self.cells[cells, 0], None] + offsets)

    @cached_property
    def _finder(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.polygons(self.points[self.cells]))

    def locate(self, y: Array, z: Array) -> Site:
        """Where some points lie. One on an interface belongs to the cell below it."""
        if not len(y):
            return Site(np.zeros(0, int), np.zeros((0, 2)))
        points = shapely.points(y + _NUDGE / 3, z + _NUDGE)
        cells = np.full(len(y), -1)
        point, cell = self._finder.query(points, "intersects")
        cells[point] = cell
        cells[cells < 0] = self._finder.nearest(points[cells < 0])
        offsets = np.column_stack([y, z]) - self.points[self.cells[cells, 0]]
        return Site(cells, np.linalg.solve(self.jacobians[cells], offsets[..., None])[..., 0])

    def crossings(self, start: Array, end: Array) -> Array:
        """The fractions of a path at which it enters another cell; its ends are (x, y, z)."""
        step = (end - start)[1:]
        if np.isnan(step[1]):
            return np.asarray((self.ground.y - start[1]) / step[0])
        a, b = (self.points[self.edges.T] - start[1:]) @ np.array([1, 1j]) / complex(*step)
        # Seen from the path, it is the real axis from 0 to 1.
        crosses = (a.imag > 0) != (b.imag > 0)
        a, b = a[crosses], b[crosses]
        return np.asarray(a.real + (b - a).real * a.imag / (a - b).imag)

    def on_edges(self, edges: Array, fractions: Array, cells: Array | None = None) -> Site:
        """The points at each of `fractions` along each of `edges`, as seen from their `cells`."""
        cells = self.edge_cells[edges, 0] if cells is None else cells
        side = np.argmax(self.cell_edges[cells] == edges[:, None], axis=1)
        start, end = _REFERENCE[CELL_EDGES[side].T][:, :, None]
        local = start + fractions[:, None] * (end - start)
        return Site(np.repeat(cells, len(fractions)), local.reshape(-1, 2))

    @cached_property
    def ground(self) -> "Ground":
        """The boundary between earth and air."""
        return Ground(self)

    def to_skfem(self) -> "MeshTri":
        """The same triangles, in the same order, as a scikit-fem mesh."""
        from skfem import MeshTri

        return MeshTri(np.ascontiguousarray(self.points.T), np.ascontiguousarray(self.cells.T))


class Ground:
    """The ground's edges from left to right: vertices, their `y` and `z`, and cells either side."""

    def __init__(self, section: Section) -> None:
        self._section = section
        air = section.tags[section.edge_cells] == AIR
        edges = np.flatnonzero(air[:, 0] != air[:, 1])
        edges = edges[np.argsort(section.points[section.edges[edges], 0].sum(axis=1))]
        vertices = np.unique(section.edges[edges])
        self.vertices = vertices[np.argsort(section.points[vertices, 0])]
        self.y, self.z = section.points[self.vertices].T
        self.slopes = np.diff(self.z) / np.diff(self.y)
        sides = section.edge_cells[edges]
        self.air_cells, self.earth_cells = sides[air[edges]], sides[~air[edges]]

    def edge_at(self, y: Array, side: str = "right") -> Array:
        """The edge under each y. On a vertex, `side` picks between its two edges."""
        found = np.searchsorted(self.y, y, side="left" if side == "left" else "right")
        return np.asarray(np.clip(found - 1, 0, len(self.y) - 2))

    def site(self, y: Array, edge: Array, in_air: bool = False) -> Site:
        """The points at `y` on `edge`, as seen from the earth's or the air's cell."""
        cells = (self.air_cells if in_air else self.earth_cells)[edge]
        corners = self._section.cells[cells]
        left, right = (
            _REFERENCE[np.argmax(corners == self.vertices[edge + end, None], axis=1)]
            for end in (0, 1)
        )
        fraction = (y - self.y[edge]) / (self.y[edge + 1] - self.y[edge])
        return Site(cells, left + fraction[:, None] * (right - left))
