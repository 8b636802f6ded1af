"""Move a mesh with its geology, so that fields change smoothly with a body's shape or a depth.

A new mesh has errors of its own, which would swamp the difference that a small change makes.
"""

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.linalg import splu

from ..constants import Array
from ..model.earth import WORLD_EDGE
from ..model.model import Model
from .geometry import SNAP
from .section import Section

# Interfaces pull their vertices this many times as hard as the triangles do.
_FIRM = 1e7
# A moved triangle keeps its area within this factor, or else the mesh is made afresh.
_DISTORTION = 1.8


def outlines_of(model: Model) -> Array:
    """The ends (segments, 2, 2) of the straight pieces of the ground, the layers and the bodies."""
    assert model.earth is not None
    ground = model.ground
    lines = [np.vstack([[-WORLD_EDGE, ground[0, 1]], ground, [WORLD_EDGE, ground[-1, 1]]])]
    lines += model.earth.horizons
    rings = (ring for body in model.bodies for ring in (body.polygon, *body.holes))
    lines += [np.clip([*ring, ring[0]], -WORLD_EDGE, WORLD_EDGE) for ring in rings]
    return np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])


class Morph:
    """A `section` whose interfaces lie on some `outlines`."""

    def __init__(self, section: Section, outlines: Array) -> None:
        self._section, self._outlines = section, outlines
        edges = section.edges[section.interfaces]
        low, high = section.points.min(axis=0), section.points.max(axis=0)
        lines = shapely.clip_by_rect(
            shapely.linestrings(outlines), *(2 * low - high), *(2 * high - low)
        )
        middles = shapely.points(section.points[edges].mean(axis=1))
        edge, segment = shapely.STRtree(lines).query(middles, "dwithin", 5 * SNAP)
        # Small edges round a corner are near its other sides too.
        along = (
            np.diff(section.points[edges[edge]], axis=1)[:, 0]
            / section.edge_lengths[section.interfaces][edge, None]
        )
        parallel = np.abs((along * _normals(outlines[segment])).sum(axis=1)) < 0.02
        pairs = np.column_stack([edges[edge[parallel]].ravel(), segment[parallel].repeat(2)])
        self._vertex, self._segment = np.unique(pairs, axis=0).T
        count, normals = len(section.points), _normals(outlines[self._segment])
        columns = 2 * self._vertex[:, None] + np.arange(2)
        rows = np.arange(len(normals)).repeat(2)
        self._across = sparse.csr_array(
            (normals.ravel(), (rows, columns.ravel())), (len(normals), 2 * count)
        )
        # Springs are the stiffer, the shorter their edge, so that small triangles move as one.
        ends = np.arange(len(section.edges)).repeat(2), section.edges.ravel()
        root = np.outer(np.sqrt(np.median(section.edge_lengths) / section.edge_lengths), [1, -1])
        springs = sparse.csr_array((root.ravel(), ends))
        stiffness = sparse.kron(springs.T @ springs, sparse.eye_array(2))
        self._firm = _FIRM * stiffness.diagonal()[2 * self._vertex]
        walls = np.isclose(section.points, low) | np.isclose(section.points, high)
        held = sparse.diags_array(_FIRM * stiffness.diagonal() * walls.ravel())
        firm = self._across.T @ sparse.diags_array(self._firm) @ self._across
        self._solve = splu(sparse.csc_array(stiffness + held + firm)).solve

    def moved(self, outlines: Array) -> Section | None:
        """On other outlines of the same pieces; None if that would distort it."""
        section = self._section
        if outlines.shape != self._outlines.shape:
            return None
        if np.array_equal(outlines, self._outlines):
            return section
        points, change = section.points[self._vertex], np.zeros_like(section.points)
        before = _offsets(points, self._outlines[self._segment])
        # A line that turns takes a few rounds.
        for _ in range(3):
            miss = before - _offsets(points + change[self._vertex], outlines[self._segment])
            change += self._solve(self._across.T @ (self._firm * miss)).reshape(-1, 2)
        other = Section(section.points + change, section.cells, section.tags)
        ratio = other.determinants / section.determinants
        return other if ratio.min() > 1 / _DISTORTION and ratio.max() < _DISTORTION else None


def _normals(segments: Array) -> Array:
    step = segments[:, 1] - segments[:, 0]
    return np.asarray(step[:, ::-1] * [-1, 1] / (np.hypot(*step.T)[:, None] + 1e-300))


def _offsets(points: Array, segments: Array) -> Array:
    """How far each point is across its segment, reckoned from the nearer end."""
    rays = points[:, None] - segments
    nearer = rays[np.arange(len(rays)), np.abs(rays).sum(axis=2).argmin(axis=1)]
    return np.asarray((nearer * _normals(segments)).sum(axis=1))
