"""The wires that are worth trying round a line, within a crew's limits."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from ..constants import Array
from ..data.frame import Frame
from ..errors import InputError
from ..model.base import unit_vector
from ..model.model import Model
from ..model.sources import Source, Wire
from .limits import CrewLimits

# A wire's direction in degrees from x, its name, and the components that it drives.
_DIRECTIONS = ((90, "along", ("zyx",)), (0, "across", ("zxy",)), (45, "oblique", ("zyx", "zxy")))
_SIDES = (
    "left",
    "ahead left",
    "ahead",
    "ahead right",
    "right",
    "behind right",
    "behind",
    "behind left",
)
# Where a wire may not lie, it moves to the nearest of so many places round the line, or in an area.
_BEARINGS, _IN_AN_AREA = 48, 9
# No wire comes nearer to a station than this share of its length.
_NEAREST = 0.1


class Candidate(NamedTuple):
    """A `source`, its `direction` against the line in a word, and the `components` to measure."""

    source: Source
    direction: str
    components: tuple[str, ...]


def areas_of(model: Model, limits: CrewLimits) -> tuple[Any, Any]:
    """Where a wire is allowed and where it is forbidden, over the model's (x, y)."""
    if limits.on_map and model.frame is None:
        raise InputError("design.on_map", "needs a [frame] that puts the model on the map")
    placed = Frame.stated(model.frame).from_map if limits.on_map and model.frame else np.array
    allowed, forbidden = (
        shapely.union_all([shapely.Polygon(placed(ring)) for ring in rings])
        for rings in (limits.allowed, limits.forbidden)
    )
    return allowed, forbidden


def side_of(model: Model, place: Array) -> str:
    """That of the line on which a place (x, y) lies, as one looks along y."""
    ray = place - np.mean(model.survey.stations.positions, axis=1)
    return _SIDES[round(np.arctan2(ray[1], ray[0]) / (np.pi / 4)) % 8]


def candidates(model: Model, own: tuple[Source, ...], limits: CrewLimits) -> list[Candidate]:
    """The model's `own` sources, and then one for each direction, side and offset."""
    stations = np.transpose(model.survey.stations.positions)
    middle, line = stations.mean(axis=0), shapely.MultiPoint(stations)
    allowed, forbidden = areas_of(model, limits)

    def round_the_line(bearings: int, first: float = 0.0) -> Array:
        rays = unit_vector(first + np.arange(bearings) * 360 / bearings)
        reach = ((stations - middle) @ rays.T).max(axis=0)
        return np.vstack([middle + rays * (reach + offset)[:, None] for offset in limits.offsets])

    spare = [round_the_line(_BEARINGS)]
    for area in shapely.get_parts(allowed):
        x, y = np.linspace(area.bounds[:2], area.bounds[2:], _IN_AN_AREA + 2)[1:-1].T
        spare += [np.dstack(np.meshgrid(x, y)).reshape(-1, 2), area.point_on_surface().coords]
    places, found = np.vstack(spare), []
    for azimuth, direction, driven in _DIRECTIONS:
        if not set(driven) <= set(limits.components):
            continue
        ends = (
            places[:, None] + np.outer([-0.5, 0.5], limits.wire_length * unit_vector(azimuth))
        ).round(1)
        wires = shapely.linestrings(ends)
        free = ~shapely.intersects(forbidden, wires) & (
            shapely.distance(line, wires) > _NEAREST * limits.wire_length
        )
        free &= shapely.covers(allowed, wires) | allowed.is_empty
        if free.any():
            # The line lies broadside to the wire or on its axis, where the field is strong.
            wanted = round_the_line(4, azimuth)
            gaps = np.where(free, np.linalg.norm(wanted[:, None] - places, axis=2), np.inf)
            found += [(ends[n], direction, driven) for n in dict.fromkeys(gaps.argmin(axis=1))]
    if not found and not own:
        cause = f"leaves no place for a wire of {limits.wire_length:g} m"
        raise InputError("design", cause + "; see allowed, forbidden, offsets and wire_length")
    names = (name for n in range(1, 1000) if (name := f"wire {n}") not in {s.name for s in own})
    ours = [Candidate(Wire(name=next(names), points=ends), a, b) for ends, a, b in found]
    return [Candidate(source, "the model's", limits.components) for source in own] + ours
