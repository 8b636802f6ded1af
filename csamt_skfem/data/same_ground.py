"""Whether two sets of data are of one piece of ground."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..constants import Array
from ..errors import InputError
from .frame import Frame
from .job import frame_of
from .maps import between_maps

# A station is on the other survey within this share of the larger one's size. Of the smaller
# survey, at least the second share must be.
_BESIDE, _OVERLAP = 0.1, 0.5
# In m: heights of one place that differ by more than this, and than its distance, are not of it.
_HEIGHTS = 30.0


def into_frame(points: Array, own: Frame, other: Frame) -> Array:
    """(x, y) of some points (n, 2) in an `other` frame; as they are, if either is on no map."""
    if not (own.mapped and other.mapped):
        return points
    on_map = between_maps(own.eastwards().to_map(points), own.crs, other.crs)
    return other.eastwards().from_map(on_map)


def require_one_ground(first: pd.DataFrame, second: pd.DataFrame, what: str) -> None:
    """Refuse two tables of soundings or observations whose stations lie apart."""
    if not isinstance(second, pd.DataFrame) or second.empty:
        raise InputError("data", "must be a table from read_soundings or read_observations")
    a, b = (
        one.reindex(columns=["x", "y", "z"])
        .drop_duplicates()
        .fillna({"x": 0.0})
        .dropna(subset="y")
        .to_numpy(float, copy=True)
        for one in (first, second)
    )
    if not (len(a) and len(b)):
        return
    b[:, :2] = np.nan_to_num(into_frame(b[:, :2], frame_of(second), frame_of(first)), nan=1e9)
    small, large = sorted((a, b), key=lambda points: np.ptp(points[:, :2], axis=0).max())
    gap, nearest = KDTree(large[:, :2]).query(small[:, :2])
    near = gap <= 1 + _BESIDE * np.ptp(large[:, :2], axis=0).max()
    if near.mean() < _OVERLAP:
        cause = f"are of different ground: their stations lie {np.median(gap):,.0f} m apart"
        raise InputError(what, cause)
    rise = np.nan_to_num(np.abs(small[:, 2] - large[nearest, 2]))[near]
    if a[:, 2].any() and b[:, 2].any() and np.median(rise - gap[near]) > _HEIGHTS:
        cause = f"are of different ground: their heights differ by {np.median(rise):,.0f} m"
        raise InputError(what, cause)
