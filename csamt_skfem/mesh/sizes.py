"""How large an element may be, from the survey and the corners of the geology."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ..constants import Array
from ..model import layout
from ..model.model import Model
from ..model.sources import GroundedSource, Line, Source
from .corners import Corners

# Element size as a fraction of the distance to whatever makes the field vary.
_FROM_SOURCE = 0.22
_FROM_CORNER = 0.42
# Above a body that ends, the whole field may be a small remainder of two large ones.
_FROM_CORNER_IN_3D = 0.27
_GROWTH = 0.8
# An MN dipole integrates E. A corner sees it as this many of its lengths farther off, and it sees
# the corner as this many farther off.
_DIPOLE_GAP, _DIPOLE_RELIEF = 0.5, 2.0
# A corner weaker than this counts as farther away, by this power of the ratio.
_FULL_STRENGTH, _WEAKNESS_POWER = 0.25, 0.4


def nearest(
    points: Array, others: Array, scale: Array | float = 1, offset: Array | float = 0
) -> Array:
    """The least of offset + scale·distance over `others`, for each of `points`."""
    least = np.full(len(points), np.inf)
    if len(others):
        step = max(1, 1_000_000 // len(others))
        for start in range(0, len(points), step):
            distance = np.sqrt(
                sum(
                    (a[:, None] - b) ** 2
                    for a, b in zip(points[start : start + step].T, others.T, strict=True)
                )
            )
            least[start : start + step] = (offset + scale * distance).min(axis=1)
    return least


@dataclass(frozen=True)
class SizeField:
    """The least of `sizes` + `growth` × distance from `points` (n, 2), in m."""

    points: Array
    sizes: Array
    growth: float

    def __call__(self, points: Array) -> Array:
        return nearest(points, self.points, self.growth, self.sizes)

    def within(self, points: Array, sizes: Array) -> "SizeField":
        """No larger than some `sizes` at more `points`."""
        return SizeField(
            np.vstack([self.points, points]), np.append(self.sizes, sizes), self.growth
        )

    def triangles(self, low: Array, high: Array) -> float:
        """About how many triangles fill the box between two corners (y, z), without making them."""
        centres, sides, count = ((low + high) / 2)[None], high - low, 0.0
        quarters = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4
        while len(centres):
            sizes = self(centres)
            # A box is summed once the size varies little across it.
            even = self.growth * sides.max() < 0.7 * sizes
            count += float(np.sum(sides.prod() / (np.sqrt(3) / 4 * sizes[even] ** 2)))
            centres, sides = (centres[~even, None] + quarters * sides).reshape(-1, 2), sides / 2
        return count


@dataclass(frozen=True)
class Footprint:
    """Where the survey touches the section: (y, z) points and their distances in m, in 3D.

    `reach` is each point's distance to the other party: source to station, or station to source.
    `pointwise` marks those where E is sampled or injected. Elsewhere it is integrated, over about
    `spread` m, and only H is sampled, which corners hardly disturb. Some are `buried` in the earth.
    """

    points: Array
    reach: Array
    pointwise: Array
    spread: Array
    buried: Array

    @classmethod
    def of(cls, model: Model, sources: Sequence[Source]) -> "Footprint":
        """The stations and `sources` of a model."""
        ground, arms = model.ground, model.arms
        length = np.linalg.norm(np.nan_to_num(arms.end - arms.start), axis=1)
        spread = np.zeros(arms.station.max() + 1)
        np.maximum.at(spread, arms.station, length)
        places = np.concatenate([arms.start, arms.end[length > 0]])
        station = np.append(arms.station, arms.station[length > 0])
        served = [model.served(source)[station] for source in sources]
        distances = [layout.distance(source, places, ground) for source in sources]
        reach = np.where(served, distances, np.inf).min(axis=0)
        used, spread = np.any(served, axis=0), spread[station]
        electric = arms.mixing[station, :3].any(axis=(1, 2))
        parts = [
            (
                places[used],
                np.maximum(reach, spread / 4)[used],
                (electric & (spread == 0))[used],
                spread[used],
            )
        ]
        for source, own, distance in zip(sources, served, distances, strict=True):
            corners = layout.source_points(source, ground)
            if len(corners) > 1:
                trace = _trace(corners, layout.resolved(places[own], ground), ground)
                to_stations = nearest(
                    layout.resolved(trace, ground), layout.resolved(places[own], ground)
                )
            else:
                trace, to_stations = corners, np.full(len(corners), distance[own].min())
            ends = np.isin(trace[:, 1], corners[:, 1]) & isinstance(source, GroundedSource | Line)
            parts.append(
                (trace, np.maximum(to_stations, spread[own].min() / 4), ends, 0 * to_stations)
            )
        places, reach, pointwise, spread = map(np.concatenate, zip(*parts, strict=True))
        buried = places[:, 2] > layout.ground_z(ground, places[:, 1])
        return cls(layout.resolved(places, ground)[:, 1:], reach, pointwise, spread, buried)


def _trace(corners: Array, receivers: Array, ground: Array) -> Array:
    """Points (n, 3) along a wire, closer together where it passes near a station."""
    points = [corners[-1]]
    for pair in map(np.array, itertools.pairwise(corners)):
        start, end = pair if np.isnan(pair[:, 2]).all() else layout.resolved(pair, ground)
        length, walked = np.linalg.norm(np.nan_to_num(end - start)), 0.0
        while walked < length:
            points.append(start + (end - start) * walked / length)
            gap = nearest(layout.resolved(points[-1], ground)[None], receivers)[0]
            walked += max(0.2 * gap, 1e-4 * length)
    return np.array(points)


def corner_scales(corners: Corners, footprint: Footprint) -> Array:
    """The length in m over which each corner's own field dominates."""
    felt = footprint.pointwise | (footprint.spread > 0)
    to_survey = nearest(
        corners.points, footprint.points[felt], 1, _DIPOLE_GAP * footprint.spread[felt]
    )
    return np.asarray(
        np.minimum(corners.room, np.maximum(to_survey, _crowding_floor(corners, footprint)))
    )


def _crowding_floor(corners: Corners, footprint: Footprint) -> Array:
    """Stands in for the distance of a station that sits right on a corner."""
    return np.asarray(0.05 * np.minimum(corners.room, min(footprint.reach.min(), 1e3)))


def size_field(
    footprint: Footprint,
    corners: Corners,
    span: float,
    scale: float,
    cuts: Sequence[shapely.Polygon],
    in_3d: bool = False,
) -> SizeField:
    """Sizes that resolve the geometry; `span` in m caps them at the survey.

    Skin layers and the singular tips of corners are left to the grading that follows.
    """
    # A weak corner disturbs the field little, so it counts as if it were farther away.
    weakness = (
        np.clip(_FULL_STRENGTH / np.maximum(corners.strength, 1e-9), 1, 1e3) ** _WEAKNESS_POWER
    )
    floor = _crowding_floor(corners, footprint)
    crowding = nearest(footprint.points, corners.points, weakness, floor * weakness)
    at_survey = np.minimum(_FROM_SOURCE * footprint.reach, span / 3)
    by_corners = (_FROM_CORNER_IN_3D if in_3d else _FROM_CORNER) * (
        crowding + _DIPOLE_RELIEF * footprint.spread
    )
    felt = footprint.pointwise | (footprint.spread > 0)
    at_survey = np.minimum(at_survey, np.where(felt, by_corners, np.inf))
    # A thin tip far from the survey is not worth a nest of small elements.
    remote = 0.08 * nearest(corners.points, footprint.points)
    at_corners = np.maximum(0.7 * weakness * corner_scales(corners, footprint), remote)
    # Elements grow gradually away from parameter cells, without dividing them.
    boxes = np.reshape([cut.bounds for cut in cuts], (-1, 2, 2))
    points = np.concatenate([footprint.points, corners.points, boxes.mean(axis=1)])
    sizes = np.concatenate([at_survey, at_corners, 1.2 * np.ptp(boxes, axis=1).max(axis=1)])
    return _pruned(points, scale * sizes, min(scale, 1.2) * _GROWTH)


def _pruned(points: Array, sizes: Array, growth: float) -> SizeField:
    """Drop the points that others nearly cover, so that dense stations cost nothing."""
    kept, covered = [], np.full(len(sizes), np.inf)
    for n in np.argsort(sizes, kind="stable"):
        if covered[n] > 1.15 * sizes[n]:
            kept.append(n)
            covered = np.minimum(covered, sizes[n] + growth * np.hypot(*(points - points[n]).T))
    return SizeField(points[kept], sizes[kept], growth)
