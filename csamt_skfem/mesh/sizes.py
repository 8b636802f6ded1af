"""How large an element may be, from the survey and the corners of the geology."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ..constants import Array
from ..model.model import Model
from ..model.sources import Line, PlaneWave, Source, Wire
from .corners import Corners

# Element size as a fraction of the distance to whatever makes the field vary.
_FROM_SOURCE = 0.22
_FROM_CORNER = 0.42
_GROWTH = 0.8


def nearest(
    points: Array, others: Array, scale: Array | float = 1, offset: Array | float = 0
) -> Array:
    """The least of offset + scale·distance over `others`, for each of `points`."""
    least = np.full(len(points), np.inf)
    if len(others):
        step = max(1, 1_000_000 // len(others))
        for start in range(0, len(points), step):
            distance = np.linalg.norm(points[start : start + step, None] - others, axis=2)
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
    `pointwise` marks those where a field is sampled, not integrated along the ground.
    """

    points: Array
    reach: Array
    pointwise: Array

    @classmethod
    def of(cls, model: Model, sources: Sequence[Source]) -> "Footprint":
        """The stations and `sources` of a model."""
        stations = model.survey.stations
        x, y = stations.positions
        arms = np.unique([-0.5, 0, 0.5]) * stations.length if stations.length else np.zeros(1)
        x, y = np.tile(x, len(arms)), (y + arms[:, None]).ravel()
        reach = np.min([source.distance(x, y) for source in sources], axis=0)
        ys, reaches, pointwise = (
            [y],
            [np.maximum(reach, stations.length / 4)],
            [np.ones(len(y), bool)],
        )
        receivers = np.column_stack([x, y])
        for source in sources:
            if isinstance(source, PlaneWave):
                continue
            if isinstance(source, Line):
                along, distance = np.array([source.y]), np.abs(y - source.y).min(keepdims=True)
            else:
                trace = _trace(source, receivers) if isinstance(source, Wire) else source.path
                along, distance = trace[:, 1], nearest(trace, receivers)
            ys.append(along)
            reaches.append(np.maximum(distance, stations.length / 4))
            pointwise.append(
                np.isin(along, along if isinstance(source, Line) else source.path[:, 1])
            )
        all_y = np.concatenate(ys)
        points = np.column_stack([all_y, model.ground_z(all_y)])
        return cls(points, np.concatenate(reaches), np.concatenate(pointwise))


def _trace(wire: Wire, receivers: Array) -> Array:
    """Points along a wire, closer together where it passes near a station."""
    points = [wire.path[-1]]
    for start, end in itertools.pairwise(wire.path):
        length, walked = np.hypot(*(end - start)), 0.0
        while walked < length:
            points.append(start + (end - start) * walked / length)
            walked += max(0.2 * nearest(points[-1][None], receivers)[0], 1e-4 * length)
    return np.array(points)


def corner_scales(corners: Corners, footprint: Footprint) -> Array:
    """The length in m over which each corner's own field dominates."""
    to_survey = nearest(corners.points, footprint.points[footprint.pointwise])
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
) -> SizeField:
    """Sizes that resolve the geometry; `span` in m caps them at the survey.

    Skin layers and the singular tips of corners are left to the grading that follows.
    """
    # A weak corner disturbs the field little, so it counts as if it were farther away.
    weakness = np.clip(0.25 / np.maximum(corners.strength, 1e-9), 1, 1e3) ** 0.4
    floor = _crowding_floor(corners, footprint)
    crowding = nearest(footprint.points, corners.points, weakness, floor * weakness)
    at_survey = np.minimum(_FROM_SOURCE * footprint.reach, span / 3)
    at_survey = np.minimum(
        at_survey, np.where(footprint.pointwise, _FROM_CORNER * crowding, np.inf)
    )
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
