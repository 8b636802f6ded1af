"""Latitude and longitude to map coordinates and back, and the straight line through stations."""

from typing import Any

import numpy as np
import pandas as pd

from ..constants import Array
from ..errors import InputError
from .stated import given, has, refuse

_DEGREES = "EPSG:4326"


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


def _transformer(crs: str) -> Any:
    import pyproj

    return pyproj.Transformer.from_crs(_DEGREES, map_system(crs), always_xy=True)


def to_degrees(crs: str, easting: Any, northing: Any) -> tuple[Array, Array]:
    """Longitude and latitude on WGS 84 of map coordinates in m."""
    return _transformer(crs).transform(easting, northing, direction="INVERSE")


def true_north(crs: str, easting: Array, northing: Array) -> Array:
    """The bearing of true north on the map at each point, in degrees; 0 on an unnamed map."""
    if not crs:
        return np.zeros(len(easting))
    longitude, latitude = to_degrees(crs, easting, northing)
    east, north = _transformer(crs).transform(longitude, np.minimum(latitude + 1e-4, 90))
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.degrees(np.arctan2(east - easting, north - northing)))


def projected(rows: pd.DataFrame, crs: str | None, place: str) -> pd.DataFrame:
    """The rows with `easting`, `northing` and `crs`, from their degrees if they have no others.

    Without `crs`, the map is the UTM zone of the first station.
    """
    if has(rows, "easting", "northing") or not has(rows, "latitude", "longitude"):
        return rows.assign(crs=crs) if crs else rows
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
    if not crs:
        first = np.argmax(np.isfinite(longitude + latitude))
        zone = int((np.nan_to_num(longitude[first]) + 180) // 6) % 60 + 1
        crs = f"EPSG:{(32600 if latitude[first] >= 0 else 32700) + zone}"
    points = np.array(_transformer(crs).transform(longitude, latitude))
    easting, northing = np.where(np.isfinite(points), points, np.nan)
    return rows.assign(easting=easting, northing=northing, crs=crs)
