"""What every kind of borehole file has in common: a log's intervals, its units and its path."""

from typing import Any

import numpy as np
import pandas as pd

from ...constants import Array
from ...data.maps import DEGREES
from ...data.stated import doubt, given, has
from ...data.units import RESISTIVITY
from ...errors import InputError

# To ohm·m, and to S/m.
RESISTIVITIES = RESISTIVITY | {"ohm/m": 1.0, "ohms": 1.0, "ohmm2/m": 1.0, "kohmm": 1e3}
RESISTIVITIES |= {"ohmcm": 0.01, "ohmft": 0.3048, "омм": 1.0, "ом": 1.0}
CONDUCTIVITIES = {"s/m": 1.0, "mho/m": 1.0, "us/cm": 1e-4, "umho/cm": 1e-4, "ms/cm": 0.1}
CONDUCTIVITIES |= dict.fromkeys(("ms/m", "mmho/m", "mmhos/m", "mmho", "mmhos", "mh/m"), 1e-3)
CONDUCTIVITIES |= {"см/м": 1.0, "мсм/м": 1e-3, "мсим/м": 1e-3}
# No rock reads outside this, in ohm·m.
_POSSIBLE = (1e-4, 1e9)
# A reading stands for at most this many of the usual steps to either side; the rest is a gap.
_STEPS = 1.5
# An upright hole may read this many degrees to either side of the vertical.
_WANDER = 10.0


def intervals_round(depth: Array) -> tuple[Array, Array]:
    """The tops and the bases of the intervals that readings at some depths stand for."""
    distinct, index = np.unique(depth, return_inverse=True)
    steps = np.diff(distinct)
    usual = np.nanmedian(steps) if np.isfinite(steps).any() else 1.0
    half = np.fmin(np.concatenate([[usual], steps, [usual]]) / 2, _STEPS * usual)
    return (distinct - half[:-1])[index], (distinct + half[1:])[index]


def hole_keys(rows: pd.DataFrame, name: str, place: str) -> dict[str, Any]:
    """The keys of a `Borehole`, from rows with `depth_from`, `depth_to` and `resistivity` in SI.

    They may have its place, an `elevation`, and an `inclination` or a `dip` with a `bearing`.
    These hold at any `depth`, and else in the middle of the interval.
    """
    survey = _survey(rows, name, place)
    rows = rows[rows.depth_to > 0].sort_values("depth_from")
    rows = rows.assign(depth_from=rows.depth_from.clip(lower=0))
    usable = rows.resistivity.between(*_POSSIBLE)
    if not usable.any():
        raise InputError(place, f"hole '{name}' has no usable resistivity")
    if count := int((~usable & rows.resistivity.notna()).sum()):
        doubt(place, f"hole '{name}' has {count} reading(s) that no rock gives; they are gaps")
    log = rows.loc[usable, ["depth_from", "depth_to", "resistivity"]].to_numpy()
    keys = {"name": name, "log": log, **_collar_and_path(rows, survey, name, place)}
    if has(rows, "elevation"):
        keys["elevation"] = rows.elevation.dropna().iloc[0]
    return keys


def _middles(rows: pd.DataFrame) -> pd.Series:
    return given(rows, "depth", (rows.depth_from.clip(lower=0) + rows.depth_to) / 2)


def _survey(rows: pd.DataFrame, name: str, place: str) -> dict[str, Any]:
    """The key `survey`, if the rows give a hole any angle."""
    rows = rows.assign(depth=_middles(rows)).query("depth >= 0").sort_values("depth", kind="stable")
    angle = given(rows, "inclination" if has(rows, "inclination") else "dip").dropna()
    first = next(iter(angle[angle != 0]), -1.0)
    if has(rows, "inclination") and angle.min() < -_WANDER and first < 0:
        doubt(place, f"hole '{name}' has negative inclinations, taken as dips from the horizontal")
        angle = 90 + angle
    elif not has(rows, "inclination"):
        # Miners count a dip from the horizontal. A hole starts downwards, whichever sign that has.
        angle = 90 - np.sign(first) * angle
    if not angle.any():
        return {}
    if not has(rows, "bearing"):
        raise InputError(place, f"hole '{name}' is inclined, and has no azimuth")
    turns = pd.concat([rows.depth, angle, rows.bearing.ffill().bfill()], axis=1).dropna()
    return {"survey": turns.to_numpy()}


def _collar_and_path(
    rows: pd.DataFrame, keys: dict[str, Any], name: str, place: str
) -> dict[str, Any]:
    middle = _middles(rows)
    if has(rows, "longitude", "latitude") and not has(rows, "easting", "northing"):
        east, north = (rows[axis].dropna().iloc[0] for axis in ("longitude", "latitude"))
        return keys | {"easting": east, "northing": north, "crs": DEGREES}
    # Bearings count from the first of these towards the second.
    axes = ["northing", "easting"] if has(rows, "easting", "northing") else ["x", "y"]
    if not has(rows, axes[1]):
        return keys
    known = rows[axes[1]].notna() & ~middle.duplicated()
    points, at = rows.reindex(columns=axes)[known].fillna(0).to_numpy(), middle[known].to_numpy()
    collar = points[0]
    if "survey" not in keys and np.ptp(points, axis=0).any():
        # A place that changes from row to row is that of each interval's middle.
        slopes = np.diff(points, axis=0) / np.diff(at)[:, None]
        if (sines := np.hypot(*slopes.T)).max() > 1:
            raise InputError(place, f"hole '{name}' moves further sideways than its depths allow")
        angles = np.degrees([np.arcsin(sines), np.arctan2(slopes[:, 1], slopes[:, 0])])
        keys["survey"] = np.column_stack([(at[1:] + at[:-1]) / 2, *angles])
        collar = collar - slopes[0] * at[0]
    return keys | {axis: v for axis, v in zip(axes, collar, strict=True) if has(rows, axis)}
