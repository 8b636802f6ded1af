"""Latitude and longitude, map projections and their scale, and the line through stations."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from ..constants import Array
from ..errors import InputError
from .stated import doubt, given, has, refuse

DEGREES = "EPSG:4326"
# Coordinates above this, in m, belong to a national grid and not to a section.
MAP_SIZED = 1e5
# No transmitter or terrain of a survey is this far, in m, from its stations.
OUT_OF_REACH = 2e5
# A map whose metres are wrong by more than this share changes a wire's field by over 1.5 %.
_SCALE_ERROR = 0.005
# One whose metres are wrong by more than this factor is not the map of these coordinates.
_ABSURD_SCALE = 6.0
# People use a map this many degrees beyond the area that it is meant for.
_BEYOND = 3.0


def line_direction(points: Array) -> Array:
    """The unit vector of the straight line through map points (n, 2), from first to last."""
    if not np.ptp(points, axis=0).any():
        return np.array([0.0, 1.0])
    direction = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][0]
    return np.asarray(direction if direction @ (points[-1] - points[0]) >= 0 else -direction)


def map_system(name: str) -> Any:
    """The pyproj system of a name such as EPSG:32633. It must be a map in metres."""
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise InputError("crs", f"'{name[:60]}' is not known; give one like EPSG:32633") from None
    if not system.is_projected or system.axis_info[0].unit_conversion_factor != 1:
        raise InputError("crs", f"'{name[:60]}' is not a projection in metres")
    return system


@functools.lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError("crs", f"cannot go from '{source[:60]}' to '{target[:60]}'") from None


def between_maps(points: Array, source: str, target: str) -> Array:
    """Points (n, 2) of one system in another, east first. An unnamed map is the same as any."""
    if not source or not target or source == target:
        return points
    moved = np.stack(_transformer(source, target).transform(*np.transpose(points)), axis=-1)
    return np.where(np.isfinite(moved), moved, np.nan)


def to_degrees(crs: str, easting: Any, northing: Any) -> tuple[Array, Array]:
    """Longitude and latitude on WGS 84 of map coordinates in m."""
    map_system(crs)
    return _transformer(crs, DEGREES).transform(easting, northing)


def _utm_zone(longitude: float, latitude: float) -> str:
    zone = int((np.nan_to_num(longitude) + 180) // 6) % 60 + 1
    return f"EPSG:{(32600 if latitude >= 0 else 32700) + zone}"


def _wrong_scale(crs: str, point: Array) -> float | None:
    """Metres of the map for one on the ground at a point, if that is too far from 1."""
    import pyproj

    step = 100.0
    longitude, latitude = to_degrees(crs, *(point + step * np.array([[0, 0], [1, 0], [0, 1]])).T)
    first = [0, 0]
    true = pyproj.Geod(ellps="WGS84").inv(
        longitude[first], latitude[first], longitude[1:], latitude[1:]
    )[2]
    if not np.all((true > step / _ABSURD_SCALE) & (true < step * _ABSURD_SCALE)):
        return None
    worst = float(step / true[np.argmax(np.abs(true - step))])
    return worst if abs(worst - 1) > _SCALE_ERROR else None


def fits_only_swapped(crs: str | None, easting: Any, northing: Any) -> bool:
    """Whether some places lie in the area that a map serves only with their axes exchanged."""
    if not crs or (area := map_system(crs).area_of_use) is None:
        return False
    middle = np.nanmedian([easting, northing], axis=1)
    longitude, latitude = to_degrees(crs, middle, middle[::-1])
    width = (area.east - area.west) % 360 or 360
    with np.errstate(invalid="ignore"):
        inside = (longitude - area.west + _BEYOND) % 360 <= width + 2 * _BEYOND
    inside &= (area.south - _BEYOND <= latitude) & (latitude <= area.north + _BEYOND)
    return bool(inside[1] and not inside[0])


def _with_axes_checked(rows: pd.DataFrame, crs: str, place: str) -> pd.DataFrame:
    """A guess at which of X and Y is the easting gives way to the map."""
    if not fits_only_swapped(crs, rows.easting, rows.northing):
        return rows
    if has(rows, "axes_guessed"):
        doubt(place, f"X and Y lie on {crs[:40]} only the other way round, and are taken so")
        return rows.assign(easting=rows.northing, northing=rows.easting)
    doubt(place, f"its eastings and northings lie on {crs[:40]} only if swapped; are they?")
    return rows


def name_a_scale_error(crs: str, point: Array, place: str) -> None:
    """Warn of a map whose scale is wrong at a point, where that cannot be corrected."""
    try:
        scale = _wrong_scale(crs, point) if crs else None
    except InputError:
        return
    if scale:
        doubt(place, f"the scale of {crs[:40]} is {scale:.3f} here, and is not corrected; use UTM")


def true_north(crs: str, easting: Array, northing: Array) -> Array:
    """The bearing of true north on the map at each point, in degrees; 0 on an unnamed map."""
    if not crs:
        return np.zeros(len(easting))
    longitude, latitude = to_degrees(crs, easting, northing)
    east, north = _transformer(DEGREES, crs).transform(longitude, np.minimum(latitude + 1e-4, 90))
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.degrees(np.arctan2(east - easting, north - northing)))


def projected(rows: pd.DataFrame, crs: str | None, place: str) -> pd.DataFrame:
    """The rows with `easting`, `northing` and `crs`, from their degrees if they have no others.

    Without `crs`, the map is the UTM zone of the first station. So it is where the scale of `crs`
    is wrong, and that is then kept as `stated_crs`.
    """
    if has(rows, "stated_crs"):
        return rows
    if has(rows, "latitude", "longitude") and not has(rows, "easting", "northing"):
        rows = _from_degrees(rows, crs, place)
    elif crs:
        rows = rows.assign(crs=crs)
    if not crs or not has(rows, "easting", "northing"):
        return rows
    rows = _with_axes_checked(rows, crs, place)
    points = rows[["easting", "northing"]].to_numpy(float)
    first = points[np.argmax(np.isfinite(points.sum(axis=1)))]
    if (scale := _wrong_scale(crs, first)) is None:
        return rows
    zone = _utm_zone(*map(float, to_degrees(crs, *first)))
    doubt(place, f"the scale of {crs[:40]} is {scale:.3f} here, so the map is changed to {zone}")
    easting, northing = between_maps(points, crs, zone).T
    return rows.assign(easting=easting, northing=northing, crs=zone, stated_crs=crs)


def _from_degrees(rows: pd.DataFrame, crs: str | None, place: str) -> pd.DataFrame:
    import pyproj

    wrong = (rows.latitude.abs() > 90) | (rows.longitude.abs() > 360)
    refuse(rows, wrong, place, "the latitude or longitude is out of range")
    north, east = (given(rows, f"{name}_offset", 0.0).to_numpy() for name in ("north", "east"))
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(
        rows.longitude.to_numpy(),
        rows.latitude.to_numpy(),
        np.degrees(np.arctan2(east, north)),
        np.hypot(north, east),
    )
    first = np.argmax(np.isfinite(longitude + latitude))
    map_system(crs := crs or _utm_zone(longitude[first], latitude[first]))
    easting, northing = between_maps(np.column_stack([longitude, latitude]), DEGREES, crs).T
    return rows.assign(easting=easting, northing=northing, crs=crs)
