"""The ground, from a table, a station file or a terrain model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.job import place_job
from ...data.maps import line_direction, projected
from ...data.pegs import surveyed
from ...data.stated import Stated, doubt, given, has, refuse
from ...data.surveyors import with_map_named, without_lone_zeros
from ...data.terrain import Cloud, Profile, Terrain
from ...data.units import converted
from ...errors import InputError
from ...files import PathLike
from ...model.earth import MAX_VERTICES
from .geotiff import is_raster, read_raster
from .station_file import parse_stations, with_z

_UNHEADED = {2: ("y", "elevation"), 3: ("easting", "northing", "elevation")}
# Points that stray from a line by over this share of its length cover an area, if there are enough.
_WIDE, _FEWEST_OF_AN_AREA = 0.15, 4


def read_topography(
    path: PathLike, *, encoding: str | None = None, along: pd.DataFrame | None = None
) -> list[tuple[float, float]]:
    """(y, z) points in m, z down, from a .stn file, a table or a GeoTIFF terrain model.

    The table has `z` (down) or `elevation`, and either `y`, `easting` and `northing`, or `latitude`
    and `longitude`. Points on a map are put in the frame of the data `along` whose stations the
    ground is wanted. Without these they get their distance along their own best straight line.

    Returns:
        The points, for `Earth.topography`.
    """
    terrain = read_terrain(path, encoding)
    if along is not None:
        points = place_job({"earth": {"topography": terrain}}, along).keys["earth"]["topography"]
    elif isinstance(terrain, Profile):
        points = terrain.own
    else:
        raise InputError(str(path), "covers an area; give the data along which to cut it")
    return [(float(y), float(z)) for y, z in points]


def read_terrain(path: PathLike, encoding: str | None = None) -> Terrain:
    """A file's heights, where it puts them."""
    if is_raster(path):
        return read_raster(path)
    stated, place = (
        parse_stations(path, encoding, unheaded=dict(_UNHEADED), as_written=True),
        str(path),
    )
    rows = stated.rows
    if "elevation" in rows and {"z", "depth"} & set(rows):
        raise InputError(place, "has both z (down) and elevation (up); keep one")
    rows = with_z(with_map_named(rows, place, any_size=True), place)
    if not (has(rows, "elevation") or has(rows, "z")):
        raise InputError(place, "has no column for z or elevation; rename its headers")
    if "y" in rows:
        rows = rows.drop(columns="station", errors="ignore")
    elif "x" in rows and not (has(rows, "easting") or has(rows, "latitude")):
        doubt(place, "has x and no y, so x is taken as the distance along the line")
        rows = rows.rename(columns={"x": "y", "x_unit": "y_unit"})
    stated = replace(stated, rows=rows)
    return _cloud(stated) or _profile(stated)


def _cloud(stated: Stated) -> Cloud | None:
    """The points, if they cover an area of a map."""
    rows = projected(converted(stated.rows), None, stated.place)
    several = given(rows, "line", "").nunique() > 1
    if not has(rows, "easting", "northing") or (has(rows, "y") and not several):
        return None
    places = rows[["easting", "northing"]].dropna().to_numpy()
    along, centred = line_direction(places), places - places.mean(axis=0)
    steps = np.diff(centred @ along)
    wide = np.abs(centred @ [along[1], -along[0]]).max() > _WIDE * np.ptp(centred @ along)
    # However a line winds, its points go one way.
    one_way = np.abs(steps).sum() <= (1 + _WIDE) * np.ptp(centred @ along)
    if not several and (one_way or not wide or len(places) < _FEWEST_OF_AN_AREA):
        return None
    rows = without_lone_zeros(rows, stated.place)
    rows["elevation"] = given(rows, "elevation", 0.0 - given(rows, "z"))
    points = rows[["easting", "northing", "elevation"]].dropna().to_numpy()
    if len(points) < _FEWEST_OF_AN_AREA:
        raise InputError(stated.place, "has too few heights to cover an area")
    return Cloud(stated.place, given(rows, "crs", "").iloc[0], points)


def _profile(stated: Stated) -> Profile:
    place = stated.place
    if (lines := given(stated.rows, "line", "").nunique()) > 1:
        raise InputError(place, f"holds {lines} lines; keep one to a file, or put them on a map")
    points = surveyed(stated, None).drop_duplicates(["y", "z"]).sort_values("y")
    refuse(points, points.y.duplicated(), place, "gives a second height for the same y")
    if len(points) > MAX_VERTICES:
        raise InputError(place, f"has {len(points):,} points; the limit is {MAX_VERTICES:,}")
    # A y that the file states is already that of the section.
    mapped = has(points, "easting", "northing") and not has(stated.rows, "y")
    on_map = points[["easting", "northing"]].to_numpy() if mapped else None
    return Profile(
        place, given(points, "crs", "").iloc[0], points[["y", "z"]].to_numpy() + 0.0, on_map
    )
