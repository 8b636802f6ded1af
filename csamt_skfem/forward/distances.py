"""How far a piece of a sensor or a wire is from whatever makes the field vary along it."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely

from ..constants import Array
from ..model import layout
from ..model.model import Model
from ..model.sources import Source


def to_sources(model: Model, sources: Sequence[Source]) -> Callable[[Array, Array], float]:
    """The least distance from any source to a piece of an MN dipole."""
    ground, arms = model.ground, model.arms
    centres = arms.start[: arms.station.max() + 1]
    reach = np.min([layout.distance(source, centres, ground) for source in sources], axis=0)
    centres, everywhere = np.nan_to_num(centres), layout.resolved(centres, ground)
    # The ends of bodies make the field vary along strike, as sources do.
    ends = np.full(len(centres), np.inf)
    for body in model.finite_bodies:
        along = np.abs(everywhere[:, :1] - body.strike).min(axis=1)
        across = shapely.distance(body.shape, shapely.points(everywhere[:, 1:]))
        ends = np.minimum(ends, np.hypot(along, across))
    longest = np.max(model.survey.stations.length)

    def distance(start: Array, end: Array) -> float:
        middle, half = (start + end) / 2, float(np.linalg.norm(np.nan_to_num(end - start))) / 2
        # The known distance of a station nearby usually settles it.
        apart = np.linalg.norm(centres - np.nan_to_num(middle), axis=1) + half
        if (bound := (reach - apart).max()) < 8 * half:
            bound = min(layout.distance(s, middle[None], ground)[0] for s in sources) - half
        return float(min(bound, max((ends - apart).max(), longest / 4), 1e9))

    return distance


def to_stations(model: Model, wanted: Array) -> Callable[[Array, Array], float]:
    """The least distance from a piece of wire to the `wanted` stations and their dipoles."""
    ground, arms = model.ground, model.arms
    own = wanted[arms.station]
    points = np.concatenate(
        [(1 - t) * arms.start[own] + t * arms.end[own] for t in (0, 0.25, 0.5, 0.75, 1)]
    )
    points = layout.resolved(points, ground)

    def distance(start: Array, end: Array) -> float:
        path = layout.draped(np.array([start, end]), ground)
        return max(float(layout.distance_to_path(path, points).min()), 0.05)

    return distance
