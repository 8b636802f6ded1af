"""Find the sharp angles between the outlines of some faces, and cut their tips off."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely

from ..constants import Array

# A tip is cut off within this share of its shorter side, and at most where it is so many m wide.
_OF_A_SIDE, _WIDEST = 0.45, 2.0
# Far from the survey it may be as wide as this share of its distance.
_OF_THE_DISTANCE = 0.02
_MOST_ROUNDS = 30


class Outlines(NamedTuple):
    """`segments` (n, 2) between `points` (m, 2)."""

    points: Array
    segments: Array

    @classmethod
    def of(cls, polygons: Array) -> "Outlines":
        """Those of polygons that share all the vertices between them."""
        corners, ring = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
        points, index = np.unique(corners, axis=0, return_inverse=True)
        pairs = np.column_stack([index.ravel()[:-1], index.ravel()[1:]])[ring[:-1] == ring[1:]]
        return cls(points, np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0))

    def wedges(self, least: float) -> tuple[Array, Array]:
        """The tip and the two ends (n, 3) of each angle under `least` degrees, and that angle."""
        rays = np.vstack([self.segments, self.segments[:, ::-1]])
        heading = np.angle(np.diff(self.points[rays], axis=1)[:, 0] @ [1, 1j], deg=True)
        order = np.lexsort([heading, rays[:, 0]])
        rays, heading = rays[order], heading[order]
        following = np.arange(len(rays)) + 1
        last = np.append(np.diff(rays[:, 0]) != 0, True)
        following[last] = np.searchsorted(rays[:, 0], rays[last, 0])
        angle = (heading[following] - heading) % 360
        sharp = (angle < least) & (following != np.arange(len(rays)))
        return np.column_stack([rays, rays[following, 1]])[sharp], angle[sharp]


def blunted(
    polygons: Array, least: float, rank: Array, kept: Array, survey: Array
) -> tuple[Array, Array]:
    """Faces with no angle under `least` degrees, and which of the `polygons` of a box each is.

    A tip goes to the neighbour of lower `rank`. Those of the faces `kept` stay, and so do those
    that have only faces of infinite rank beside them. `survey` holds (y, z) points in m.
    """
    outlines, tree = Outlines.of(polygons), shapely.STRtree(polygons)
    box = shapely.STRtree(shapely.points(survey))

    rim = shapely.box(*shapely.total_bounds(polygons))
    # The outside is one more face, which gains and loses nothing.
    rank, kept = np.append(rank, np.inf), np.append(kept, True)

    def face_at(point: Array) -> int:
        return int(tree.nearest(shapely.Point(point))) if shapely.contains_xy(rim, *point) else -1

    def width_at(point: Array) -> float:
        gap = box.query_nearest(shapely.Point(point), return_distance=True)[1][0]
        return float(max(_WIDEST, _OF_THE_DISTANCE * gap))

    first = outlines
    for _ in range(_MOST_ROUNDS):
        before, outlines = outlines, _cut(outlines, least, face_at, width_at, rank, kept)
        if len(outlines.points) == len(before.points):
            break
    if len(outlines.points) == len(first.points):
        return polygons, np.arange(len(polygons))
    faces = shapely.get_parts(
        shapely.polygonize(shapely.linestrings(outlines.points[outlines.segments]))
    )
    face, old = tree.query(faces, "intersects")
    shared = shapely.area(shapely.intersection(faces[face], polygons[old]))
    order = np.lexsort([-shared, face])
    return faces, old[order][np.unique(face[order], return_index=True)[1]]


def _cut(
    outlines: Outlines,
    least: float,
    face_at: Callable[[Array], int],
    width_at: Callable[[Array], float],
    rank: Array,
    kept: Array,
) -> Outlines:
    """One side of each wedge turns to meet the other squarely. No segment is cut twice."""
    points, segments = (
        list(outlines.points),
        {frozenset(pair) for pair in outlines.segments.tolist()},
    )
    tree = shapely.STRtree(shapely.points(outlines.points))
    for (tip, *ends), angle in zip(*(one.tolist() for one in outlines.wedges(least)), strict=True):
        if not all(frozenset((tip, end)) in segments for end in ends):
            continue
        apex, rays = points[tip], outlines.points[ends] - points[tip]
        lengths, slope = np.linalg.norm(rays, axis=1), np.tan(np.radians(angle)) + 1e-12
        along = min(_OF_A_SIDE * lengths.min(), width_at(apex) / slope)
        while True:
            feet = apex + along * rays / lengths[:, None]
            inside = tree.query(shapely.Polygon([apex, *feet]), "contains")
            if not set(inside) - {tip}:
                break
            along /= 2
        middle, across = feet.mean(axis=0), (feet[1] - feet[0]) / 10
        beside = rank[[face_at(feet[0] - across), face_at(feet[1] + across)]]
        if kept[face_at(middle)] or np.isinf(beside).all():
            continue
        staying, (a, b) = int(beside[1] > beside[0]), (len(points), len(points) + 1)
        points += [feet[staying], feet[1 - staying]]
        segments -= {frozenset((tip, end)) for end in ends}
        segments |= set(
            map(frozenset, [(tip, a), (a, ends[staying]), (a, b), (b, ends[1 - staying])])
        )
    return Outlines(np.array(points), np.array(sorted(map(sorted, segments))))
