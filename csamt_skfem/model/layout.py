"""Sources and stations as paths in space. A z of NaN means on the ground, and following it."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import shapely

from ..constants import Array
from .base import unit_vector
from .earth import Body
from .sources import Line, Loop, PlaneWave, Source
from .survey import Stations

# A point within this, in m, of the ground lies on it.
ON_GROUND = 2e-3


def ground_z(ground: Array, y: Any) -> Array:
    """z at each y of the ground through the points `ground` (n, 2)."""
    return np.asarray(np.interp(y, ground[:, 0], ground[:, 1]))


def resolved(points: Array, ground: Array) -> Array:
    """Points (..., 3) with the ground's z in place of NaN."""
    z = np.where(np.isnan(points[..., 2]), ground_z(ground, points[..., 1]), points[..., 2])
    return np.concatenate([points[..., :2], z[..., None]], axis=-1)


def snapped(points: Array, ground: Array) -> Array:
    """The reverse of `resolved`."""
    touching = np.abs(points[..., 2] - ground_z(ground, points[..., 1])) < ON_GROUND
    return np.concatenate(
        [points[..., :2], np.where(touching, np.nan, points[..., 2])[..., None]], axis=-1
    )


def source_points(source: Source, ground: Array) -> Array:
    """The corners of a source, shape (n, 3); none for a plane wave, and x = 0 for a line."""
    if isinstance(source, PlaneWave):
        return np.zeros((0, 3))
    if isinstance(source, Line):
        return np.array([[0.0, source.y, np.nan]])
    return snapped(np.column_stack([source.path, source.levels]), ground)


def on_ground(source: Source, ground: Array) -> bool:
    """Whether all of a source lies on the ground."""
    return bool(np.isnan(source_points(source, ground)[:, 2]).all())


def draped(points: Array, ground: Array) -> Array:
    """A path (n, 3) with true z, and a point at each kink of the ground that it follows."""
    pieces = [points[:1]]
    for start, end in itertools.pairwise(points):
        if np.isnan([start[2], end[2]]).all() and start[1] != end[1]:
            along = np.sort((ground[:, 0] - start[1]) / (end[1] - start[1]))
            pieces.append(start + np.outer(along[(along > 0) & (along < 1)], end - start))
        pieces.append(end[None])
    return resolved(np.concatenate(pieces), ground)


def distance_to_path(path: Array, points: Array) -> Array:
    """The distance in m from each of `points` (n, 3) to the straight pieces of `path` (m, 3)."""
    least = np.linalg.norm(points - path[0], axis=1)
    for start, end in itertools.pairwise(path):
        step = end - start
        along = np.clip((points - start) @ step / (step @ step or 1), 0, 1)
        least = np.minimum(least, np.linalg.norm(points - start - np.outer(along, step), axis=1))
    return np.asarray(least)


def distance(source: Source, points: Array, ground: Array) -> Array:
    """From a source to each of `points` (n, 3), in m; on the map if all lie on the ground."""
    x, y, z = points.T
    if isinstance(source, PlaneWave) or (np.isnan(z).all() and on_ground(source, ground)):
        return source.distance(x, y)
    path, points = draped(source_points(source, ground), ground), resolved(points, ground)
    least = distance_to_path(path, points * [not isinstance(source, Line), 1, 1])
    if isinstance(source, Loop) and not on_ground(source, ground):
        # Off the ground a loop is solved as the sheet of magnetic dipoles that it encloses.
        inside = shapely.contains_xy(shapely.Polygon(source.path), x, y)
        least = np.where(inside, np.abs(points[:, 2] - path[0, 2]), least)
    return least


def nearest_to_body(source: Source, body: Body, ground: Array) -> tuple[float, float]:
    """The x at which a body comes nearest to a source, and their distance there in m."""
    path, (low, high) = draped(source_points(source, ground), ground), body.strike
    if isinstance(source, Line):
        path[:, 0] = np.clip(0, low, high)

    def gaps(points: Array) -> Array:
        across = shapely.distance(body.shape, shapely.points(points[:, 1:]))
        return np.asarray(np.hypot(across, points[:, 0] - np.clip(points[:, 0], low, high)))

    pieces = itertools.pairwise(np.vstack([path[:1], path]))
    gap, point = min((least_along(*piece, gaps) for piece in pieces), key=lambda found: found[0])
    return float(np.clip(point[0], low, high)), gap


def least_along(
    start: Array, end: Array, function: Callable[[Array], Array]
) -> tuple[float, Array]:
    """The least value of a distance along a straight path, and the point where it is found."""
    # Each pass looks closer round the nearest point of the last.
    for _ in range(4):
        values = function(points := np.linspace(start, end, 65))
        n = int(np.argmin(values))
        start, end = points[max(n - 1, 0)], points[min(n + 1, 64)]
    return float(values[n]), points[n]


def leaves_the_earth(points: Array, ground: Array) -> bool:
    """Whether any part of a path (n, 3) lies in the air."""
    path = draped(points, ground)
    for start, end in itertools.pairwise(np.vstack([path[:1], path])):
        along = np.clip((ground[:, 0] - start[1]) / (end[1] - start[1] or np.inf), 0, 1)
        _, y, z = (start + np.outer([*along, 1], end - start)).T
        if np.any(z < ground_z(ground, y) - ON_GROUND):
            return True
    return False


class Arms(NamedTuple):
    """Straight paths from `start` to `end` (n, 3), over which the six components are averaged.

    A point is a path of no length. `mixing` (n, 6, 6) weighs each arm's averages into the six
    outputs of its `station`. In an arm of `voltage`, Ey is taken along the ground, per metre of y.
    The first arms are the stations' centres, in order.
    """

    start: Array
    end: Array
    station: Array
    voltage: Array
    mixing: Array

    @classmethod
    def of(cls, stations: Stations, ground: Array) -> "Arms":
        """The centres, which give H, and the MN dipoles of some stations."""
        centres, frames = station_points(stations, ground), stations.frames
        length = np.broadcast_to(stations.length, len(centres))
        depth = np.nan_to_num(centres[:, 2] - ground_z(ground, centres[:, 1]))
        grounded, electric = np.isnan(centres[:, 2]), depth >= 0
        mixing = np.zeros((len(centres), 6, 6))
        mixing[:, 3:, 3:] = frames
        mixing[:, :3, :3] = frames * (electric & (length == 0))[:, None, None]
        parts = [(centres, centres, np.arange(len(centres)), 0 * grounded, mixing)]
        heading = np.broadcast_to(
            stations.rotation if stations.turned else stations.azimuth, len(centres)
        )
        level = np.pad(unit_vector(heading[:, None] + [0, 90]), ((0, 0), (0, 1), (0, 1)))
        level[:, 2, 2] = 1
        directions = np.where((grounded | (not stations.turned))[:, None, None], level, frames)
        voltage = grounded & stations.voltage
        if stations.turned:
            # Electrodes follow the ground, however the coils are tilted.
            frames = np.where(voltage[:, None, None], level, frames)
        for axis in range(3):
            own = np.flatnonzero(electric & (length > 0) & ~(grounded & (axis == 2)))
            direction = directions[own, axis]
            start, end = (centres[own] + s * direction * length[own, None] / 2 for s in (-1, 1))
            # Each arm measures E along itself; together they give the vector.
            vector = direction[:, :, None] * direction[:, None]
            chord = np.linalg.norm(resolved(end, ground) - resolved(start, ground), axis=1)
            vector *= np.where(voltage[own], length[own] / chord, 1)[:, None, None]
            vector[grounded[own], 2, 2] = 0.5
            mixing = np.zeros((len(own), 6, 6))
            mixing[:, :3, :3] = frames[own] @ vector
            parts.append((start, end, own, voltage[own], mixing))
        start, end, station, voltage, mixing = map(np.concatenate, zip(*parts, strict=True))
        return cls(start, end, station, voltage.astype(bool), mixing)


def station_points(stations: Stations, ground: Array) -> Array:
    """The centre of every station; shape (stations, 3)."""
    x, y = stations.positions
    z = (
        np.array(stations.z)
        if stations.z is not None
        else ground_z(ground, y) + (stations.depth or 0)
    )
    return snapped(np.column_stack(np.broadcast_arrays(x, y, z)), ground)


def station_centres(stations: Stations, ground: Array) -> Array:
    """`station_points` with the true z of those on the ground."""
    return resolved(station_points(stations, ground), ground)
