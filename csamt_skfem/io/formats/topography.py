"""The ground along a line, from a table or a station file."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.pegs import surveyed
from ...data.stated import doubt, has, refuse
from ...errors import InputError
from ...files import PathLike
from ...model.earth import MAX_VERTICES
from .station_file import parse_stations

_UNHEADED = {2: ("y", "elevation"), 3: ("easting", "northing", "elevation")}
# Coordinates above this, in m, belong to a national grid and not to a section.
_ON_A_MAP = 1e5


def read_topography(path: PathLike, *, encoding: str | None = None) -> list[tuple[float, float]]:
    """(y, z) points in m, z down, from a .stn file or a table.

    The table has `z` (down) or `elevation`, and either `y`, `easting` and `northing`, or `latitude`
    and `longitude`. Points on a map get their distance along the best straight line.
    """
    stated, place = parse_stations(path, encoding, unheaded=dict(_UNHEADED)), str(path)
    rows = stated.rows
    if "elevation" in rows and "z" in rows:
        raise InputError(place, "has both z (down) and elevation (up); keep one")
    if not (has(rows, "elevation") or has(rows, "z")):
        raise InputError(place, "has no column for z or elevation; rename its headers")
    if "line" in rows and rows.line.nunique() > 1:
        raise InputError(place, f"holds {rows.line.nunique()} lines; keep one to a file")
    if "y" in rows:
        rows = rows.drop(columns="station", errors="ignore")
    elif "x" in rows and not (has(rows, "easting") or has(rows, "latitude")):
        doubt(place, "has x and no y, so x is taken as the distance along the line")
        rows = rows.rename(columns={"x": "y", "x_unit": "y_unit"})
    points = surveyed(replace(stated, rows=_with_map_named(rows, place)), None)
    points = points.drop_duplicates(["y", "z"]).sort_values("y")
    refuse(points, points.y.duplicated(), place, "gives a second height for the same y")
    if len(points) > MAX_VERTICES:
        raise InputError(place, f"has {len(points):,} points; the limit is {MAX_VERTICES:,}")
    return [(float(y), float(z)) for y, z in zip(points.y, points.z + 0.0, strict=True)]


def _with_map_named(rows: pd.DataFrame, place: str) -> pd.DataFrame:
    """In a section x is constant, so x, y, z that all vary are a surveyor's and not ours."""
    if not has(rows, "x", "y") or has(rows, "easting"):
        return rows
    if np.ptp(rows.x.dropna()) == 0 and rows[["x", "y"]].abs().min().min() < _ON_A_MAP:
        return rows
    names = {"x": "easting", "y": "northing", "z": "elevation"}
    doubt(
        place,
        "x and y look like map coordinates, so y is taken as the distance along the line"
        + " and z as a height" * ("z" in rows)
        + "; name the columns easting, northing and elevation, or leave out x if y and z are the "
        "section's",
    )
    return rows.rename(columns=names | {f"{a}_unit": f"{b}_unit" for a, b in names.items()})
