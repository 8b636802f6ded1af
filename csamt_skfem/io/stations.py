"""Station files, and the coordinate along a survey line."""

import numpy as np
import pandas as pd

from ..constants import Array
from ..errors import InputError
from ..files import PathLike
from .table import METRES, Column, read_table, require_values

_COLUMNS = {
    "station": Column(("dot", "stn", "site", "点号", "测点")),
    "easting": Column(("e", "east", "gride"), METRES),
    "northing": Column(("n", "north", "gridn"), METRES),
    "elevation": Column(("h", "elev", "height", "高程"), METRES, measured=True),
}


def line_direction(points: Array) -> Array:
    """The unit vector of the straight line through map points (n, 2), from first to last."""
    if not np.ptp(points, axis=0).any():
        return np.array([0.0, 1.0])
    direction = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][0]
    return np.asarray(direction if direction @ (points[-1] - points[0]) >= 0 else -direction)


def read_stations(path: PathLike, encoding: str | None = None, metres: float = 1.0) -> pd.DataFrame:
    """A .stn table in order of station, with `y`: the first station's number plus the distance.

    `metres` is the file's unit of length.
    """
    table = read_table(path, _COLUMNS, encoding=encoding)
    require_values(table, list(_COLUMNS), path)
    table = table.drop_duplicates().sort_values("station")
    for line in table.index[table.station.duplicated()]:
        raise InputError(f"{path}, line {line}", "gives a second position for the same station")
    table[["easting", "northing", "elevation"]] *= metres
    points = table[["easting", "northing"]].to_numpy()
    along = (points - points[0]) @ line_direction(points)
    return table.assign(y=np.round(table.station.iloc[0] * metres + along, 3))
