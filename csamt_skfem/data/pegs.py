"""Surveyed pegs: their distances along the line, and the stations on or between them."""

import numpy as np
import pandas as pd

from ..errors import InputError
from .maps import line_direction, projected
from .stated import Stated, given, has, refuse
from .surveyors import without_lone_zeros
from .units import LENGTH, converted

_COORDINATES = ("easting", "northing", "x", "y", "z")
# Station numbers count as distances if the line is as long as they say, within this factor.
_LIKE_DISTANCES = 1.5


def surveyed(stated: Stated, crs: str | None, numbered: bool = False) -> pd.DataFrame:
    """A station file in metres and in order along the line, with `y`, `z` and `number`.

    y starts at the first peg's number in a .stn file, if `numbered`, or if the numbers are
    distances; else at 0.
    """
    place = stated.place
    numbered = numbered or place.lower().endswith(".stn")
    pegs = projected(converted(stated.rows), crs, place)
    pegs["z"] = given(pegs, "z", 0.0 - given(pegs, "elevation"))
    unmeasured = given(without_lone_zeros(pegs, place), "elevation").isna() & (pegs.z == 0)
    pegs["unmeasured"] = unmeasured & given(pegs, "elevation").notna()
    pegs["line"] = given(pegs, "line", "")
    pegs["number"] = pd.to_numeric(given(pegs, "station"), errors="coerce")
    known = [name for name in _COORDINATES if has(pegs, name)]
    if "y" not in known and not {"easting", "northing"} <= set(known):
        raise InputError(place, "needs easting and northing, latitude and longitude, or y")
    for name in known:
        refuse(pegs, pegs[name].isna(), place, f"{'elevation' if name == 'z' else name} is missing")
    if numeric := bool(pegs.number.notna().all()):
        pegs = pegs.sort_values("number", kind="stable")
    if "station" in pegs:
        keys = ["line", "number" if numeric else "station"]
        pegs = pegs.drop_duplicates([*keys, *known])
        refuse(pegs, pegs.duplicated(keys), place, "gives a second position for the same station")
    if "y" not in known and pegs.line.nunique() == 1:
        points = pegs[["easting", "northing"]].to_numpy()
        along = (points - points[0]) @ line_direction(points)
        numbers = pegs.number.to_numpy() * LENGTH.get(given(pegs, "easting_unit", "").iloc[0], 1.0)
        lengths = sorted([np.ptp(numbers), np.ptp(along)])
        counts = numeric and (numbered or lengths[1] <= _LIKE_DISTANCES * lengths[0])
        pegs["y"] = np.round(along + (numbers[0] if counts else 0), 3) + 0.0
    if pegs.unmeasured.any():
        heights = pegs.z.mask(pegs.unmeasured).groupby(pegs.line.to_numpy())
        pegs["z"] = heights.transform(lambda z: z.interpolate(limit_direction="both")).to_numpy()
    return pegs


def at_pegs(rows: pd.DataFrame, pegs: pd.DataFrame, place: str) -> pd.DataFrame:
    """The rows with the pegs' coordinates in place of their own. `place` is the pegs' file."""
    names = [name for name in _COORDINATES if has(pegs, name)]
    placed = np.zeros((len(rows), len(names)))
    for line, own in rows.groupby("line").indices.items():
        on_line = pegs if pegs.line.nunique() == 1 else pegs[pegs.line == line]
        if on_line.empty:
            lines = ", ".join(pegs.line.unique())
            raise InputError(place, f"has the lines {lines}, but not the data's line '{line}'")
        stations, index = np.unique(rows.station.to_numpy(str)[own], return_inverse=True)
        placed[own] = np.array([_position(str(s), on_line, names, place) for s in stations])[index]
    replaced = ["x", "y", "map_x", "map_y", "easting", "northing", "latitude", "longitude"]
    rows = rows.drop(columns=[*replaced, "x_azimuth", "y_azimuth", "crs"], errors="ignore")
    systems = {
        "crs": given(pegs, "crs", "").iloc[0],
        "stated_crs": given(pegs, "stated_crs").iloc[0],
    }
    return rows.assign(**dict(zip(names, placed.T, strict=True)), **systems)


def _position(station: str, pegs: pd.DataFrame, names: list[str], place: str) -> np.ndarray:
    """A station is a peg, or by its number lies between two, or at most one step past the last."""
    values = pegs[names].to_numpy(float)
    same = pegs.station.str.casefold().to_numpy() == station.casefold()
    wanted, known = pd.to_numeric(station, errors="coerce"), pegs.number.to_numpy(float)
    if (same := same | (known == wanted)).any():
        return values[np.argmax(same)]
    if np.isnan(wanted) or np.isnan(known).any() or len(known) < 2:
        raise InputError(place, f"has no station '{station}'")
    left = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
    fraction = (wanted - known[left]) / (known[left + 1] - known[left])
    if not -1 <= fraction <= 2:
        raise InputError(place, f"covers stations {known[0]:g} to {known[-1]:g}, but not {station}")
    return values[left] + fraction * (values[left + 1] - values[left])
