"""Heights from a file of their own, and the ground that they give along a line."""

import abc
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy.interpolate import LinearNDInterpolator
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree, QhullError

from ..constants import Array
from ..errors import InputError
from ..model import grids
from ..model.earth import MAX_VERTICES, Earth
from .frame import Frame
from .ground import ground_line
from .maps import between_maps, line_direction
from .stated import doubt

# A surface is sampled at most so often between two stations, and so often along a line.
_PER_GAP, _PER_LINE = 4, 400
# Beyond the line's ends each step is this much longer than the last.
_GROWTH = 1.5
# A kink is dropped if that moves the ground by less than this share of a step.
_WEAK_KINK = 0.01
# A profile belongs to a line if it passes within this share of the line's length.
_BESIDE = 0.25
# A height that the profile changes by more than the first in m, and than the second times its
# distance from the profile, is named.
_MOVED, _TILT = 5.0, 0.01
# So many points round each sample are triangulated.
_NEIGHBOURS = 16
# A terrain has so many nodes each way, and reaches this share of the job's size beyond it.
_NODES, _AROUND = 401, 0.75
# Ground beside a profile matters if it slopes across by this, near the stations.
_ASIDE = 0.05


@dataclass(frozen=True)
class Terrain(abc.ABC):
    """The heights of the file `place`, on the map `crs`; one with no name is that of the data."""

    place: str
    crs: str

    @abc.abstractmethod
    def along(self, frame: Frame, stations: Array) -> Array:
        """(y, z) points in m of the ground under some stations (n, 2) of a frame."""


@dataclass(frozen=True)
class Profile(Terrain):
    """Points along one line: their `own` (y, z), and their eastings and northings if known."""

    own: Array
    on_map: Array | None = None

    @property
    def frame(self) -> Frame | None:
        """That in which its own y counts."""
        if self.on_map is None:
            return None
        direction = line_direction(self.on_map)
        east, north = self.on_map.mean(axis=0) - direction * self.own[:, 0].mean()
        return Frame.geographic(self.crs, east, north, np.degrees(np.arctan2(*direction)) - 90)

    def placed(self, frame: Frame, stations: Array) -> Array:
        """Its points as (y, z) in a frame; as they are, if either is on no map."""
        if self.on_map is None:
            return self.own
        x, y = frame.eastwards().from_map(between_maps(self.on_map, self.crs, frame.crs)).T
        line = shapely.LineString(np.tile(np.column_stack([x, y]), (1 + (len(y) == 1), 1)))
        gap = shapely.distance(line, shapely.points(stations)).min()
        size = max(np.ptp(stations, axis=0).max(), np.ptp(self.own[:, 0]))
        if not gap <= _BESIDE * size or np.ptp(x) > np.ptp(y):
            where = (
                "does not run along the stations" if frame.mapped else "is on a map, unlike them"
            )
            doubt(self.place, f"{where}, so y counts from its own first point; see [frame]")
            return self.own
        y, first = np.unique(y.round(3), return_index=True)
        return np.column_stack([y, self.own[first, 1]])

    def along(self, frame: Frame, stations: Array) -> Array:
        y, z = self.placed(frame, stations).T
        ground = ground_line(y, z, stations[:, 1])
        return ground if len(ground) <= MAX_VERTICES else np.column_stack([y, z])


class Surface(Terrain):
    """Heights over an area."""

    @abc.abstractmethod
    def _elevations(self, points: Array) -> Array:
        """In m, at points (n, 2) of its own map; NaN where it has none."""

    def elevations(self, points: Array, crs: str) -> Array:
        """In m, at eastings and northings (n, 2) on the map `crs`; NaN where it has none."""
        return self._elevations(np.nan_to_num(between_maps(points, crs, self.crs), nan=1e12))

    def _at(self, frame: Frame, points: Array) -> Array:
        return self.elevations(frame.eastwards().to_map(points), frame.crs)

    def name_what_is_moved(self, frame: Frame, stations: Array, points: Array, what: str) -> None:
        """Warn if the profile under some `stations` is not the ground at some `points` (n, 2)."""
        on_it = _track(stations, points[:, 1])
        change = np.nan_to_num(np.abs(self._at(frame, points) - self._at(frame, on_it)))
        if (change > np.maximum(_MOVED, _TILT * np.abs(points - on_it)[:, 0])).any():
            doubt(
                self.place,
                f"is cut to one profile, and the ground beside it is taken to be the same, which "
                f"changes the height of {what} by up to {change.max():.0f} m; give it as terrain",
            )

    def _name_what_is_beside(self, frame: Frame, stations: Array) -> None:
        reach = max(np.ptp(stations[:, 1]) / 8, 100.0)
        track = _track(stations, np.linspace(stations[:, 1].min(), stations[:, 1].max(), 40))
        beside = [
            self._at(frame, track + np.array([side, 0])) - self._at(frame, track)
            for side in (-reach, reach)
        ]
        if (rise := np.nan_to_num(np.abs(beside)).max()) > _ASIDE * reach:
            doubt(
                self.place,
                f"is cut to one profile, but {reach:.0f} m beside it the ground is up to "
                f"{rise:.0f} m "
                "higher or lower, which changes E; give it as terrain, in place of topography",
            )

    def along(self, frame: Frame, stations: Array) -> Array:
        places = np.unique(stations[:, 1])

        def heights(y: Array) -> Array:
            return self._at(frame, _track(stations, y))

        if count := np.isnan(heights(places)).sum():
            cause = f"has no height under {count} of the {len(places)} stations"
            if count > len(places) / 2:
                raise InputError(self.place, f"{cause}; are both on the same map? See --crs")
            doubt(self.place, f"{cause}, so the ground there comes from its neighbours")
        self.name_what_is_moved(frame, stations, stations, "stations")
        self._name_what_is_beside(frame, stations)
        y, step = _samples(places)
        points = np.column_stack([y, 0.0 - heights(y)])
        points = points[np.isfinite(points[:, 1])]
        if len(points) < 2:
            return np.array([[places[0], 0.0 - np.nanmean(heights(places))]])
        return np.asarray(
            shapely.get_coordinates(shapely.LineString(points).simplify(_WEAK_KINK * step))
        )


def _track(stations: Array, y: Array) -> Array:
    """The points (n, 2) at some y of the profile, which runs through the middle of the stations."""
    places, index = np.unique(stations[:, 1], return_inverse=True)
    across = np.bincount(index, stations[:, 0]) / np.bincount(index)
    return np.column_stack([np.interp(y, places, across), y])


def _samples(places: Array) -> tuple[Array, float]:
    """Values of y between the stations and beyond them, and their usual step in m.

    Heights under the stations themselves would put a kink under each.
    """
    places = places[:: 1 + len(places) // _PER_LINE]
    gaps = np.diff(places) if len(places) > 1 else np.array([100.0])
    # Ground that is finer than this in m costs elements, and no survey's heights bear it out.
    finest = max(50.0, np.ptp(places) / _PER_LINE)
    counts = np.clip(gaps // finest, 1, _PER_GAP).astype(int)
    inner = [
        a + gap * (np.arange(n) + 0.5) / n
        for a, gap, n in zip(places[:-1], gaps, counts, strict=False)
    ]
    step = float(np.median(gaps / counts))
    beyond = np.cumsum(step * _GROWTH ** np.arange(30)) - step / 2
    beyond = beyond[beyond <= max(np.ptp(places), 10 * step)]
    return np.concatenate([places[0] - beyond[::-1], *inner, places[-1] + beyond]), step


@dataclass(frozen=True)
class Cloud(Surface):
    """Scattered `points` (n, 3): easting, northing and elevation in m.

    A `whole` one is triangulated whole, and any other only round the places that are asked for.
    """

    points: Array
    whole: bool = False

    def _elevations(self, points: Array) -> Array:
        known, heights = self.points[:, :2], self.points[:, 2]
        gaps, near = KDTree(known).query(points, range(1, min(_NEIGHBOURS, len(known)) + 1))
        used, centre = np.arange(len(known)) if self.whole else np.unique(near), known.mean(axis=0)
        try:
            found = LinearNDInterpolator(known[used] - centre, heights[used])(points - centre)
        except QhullError:
            found = np.full(len(points), np.nan)
        # A line that runs along the cloud's edge is in and out of it by rounding.
        reach = np.hypot(*(known[near[:, 0]] - known[near[:, 1]]).T)
        weights = 1 / (gaps[:, :2] + 1e-9)
        beside = (weights * heights[near[:, :2]]).sum(axis=1) / weights.sum(axis=1)
        return np.where(np.isnan(found) & (gaps[:, 0] <= reach), beside, found)


@dataclass(frozen=True)
class Raster(Surface):
    """Elevations in m as (rows, columns), NaN where there is none.

    `to_pixels` (2, 3) takes (east, north, 1) to the row and the column, whole at their centres.
    """

    heights: Array
    to_pixels: Array

    def points(self, most: int) -> Array:
        """(east, north, elevation) of at most so many pixels a side; shape (rows, columns, 3)."""
        step = -(-max(self.heights.shape) // most)
        pixels = np.moveaxis(np.indices(self.heights.shape)[:, ::step, ::step], 0, -1)
        places = (pixels - self.to_pixels[:, 2]) @ np.linalg.inv(self.to_pixels[:, :2]).T
        return np.dstack([places, self.heights[::step, ::step]])

    def _elevations(self, points: Array) -> Array:
        pixels = self.to_pixels @ np.vstack([points.T, np.ones(len(points))])
        middle = (np.array(self.heights.shape)[:, None] - 1) / 2
        inside = np.all(np.abs(pixels - middle) <= middle + 0.5, axis=0)
        found = map_coordinates(self.heights, pixels * inside, order=1, mode="nearest")
        return np.where(inside, found, np.nan)


def on_a_grid(surface: Surface, frame: Frame, box: Array) -> grids.Terrain:
    """A surface in a frame, over a `box` (2, 2) of x and y, less any margin that it does not
    cover."""
    x, y = (np.linspace(low, high, _NODES) for low, high in box)

    def heights(x: Array, y: Array) -> Array:
        points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
        return surface._at(frame, points.reshape(-1, 2)).reshape(len(x), len(y))

    if not (known := np.isfinite(heights(x[::8], y[::8]))).any():
        raise InputError(
            surface.place, "has no height near the job; are both on the same map? See --crs"
        )
    ends = (
        np.clip(8 * np.flatnonzero(known.any(axis=n))[[0, -1]] + [-7, 7], 0, _NODES - 1)
        for n in (1, 0)
    )
    x, y = (
        np.linspace(axis[a], axis[b], _NODES) for axis, (a, b) in zip((x, y), ends, strict=True)
    )
    found = heights(x, y)
    rows, columns = (np.isfinite(found).any(axis=n) for n in (1, 0))
    return grids.Terrain(x=x[rows], y=y[columns], elevation=found[rows][:, columns])


def with_terrain_placed(
    keys: Mapping[str, Any], frame: Frame, job: Array, crs: str = ""
) -> Mapping[str, Any]:
    """A model's keys with a terrain that is on the map put on a grid round the `job`'s points."""
    earth = keys.get("earth")
    if not (isinstance(earth, Mapping) and isinstance(surface := earth.get("terrain"), Surface)):
        return keys
    margin = _AROUND * np.ptp(job, axis=0).max() + 500
    box = np.column_stack([job.min(axis=0) - margin, job.max(axis=0) + margin])
    terrain = on_a_grid(dataclasses.replace(surface, crs=surface.crs or crs), frame, box)
    return {**keys, "earth": {**earth, "terrain": terrain}}


def area_in(keys: Mapping[str, Any]) -> Any:
    """The `terrain` among a model's keys, in whatever form; or None."""
    earth = keys.get("earth")
    return earth.get("terrain") if isinstance(earth, Mapping) else getattr(earth, "terrain", None)


def without_area(keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """A model's keys, with no `terrain`."""
    return (
        keys
        if area_in(keys) is None
        else {**keys, "earth": {**dict(keys["earth"]), "terrain": None}}
    )


def terrain_in(keys: Mapping[str, Any]) -> Terrain | None:
    """The topography among a model's keys, if that is still a file's heights."""
    earth = keys.get("earth")
    found = earth.get("topography") if isinstance(earth, Mapping) else None
    return found if isinstance(found, Terrain) else None


def with_topography(keys: Mapping[str, Any], topography: Any) -> dict[str, Any]:
    """A copy of a model's keys, with other topography."""
    if isinstance(earth := keys["earth"], Earth):
        return {**keys, "earth": earth.replace(topography=topography)}
    return {**keys, "earth": {**earth, "topography": topography}}
