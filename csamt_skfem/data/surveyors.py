"""What a surveyor means by X, Y and Z, and by an elevation of 0."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .maps import MAP_SIZED, fits_only_swapped
from .stated import doubt, given, has

# A zero is missing if its neighbours are this many m from it, and so many of the usual steps.
_CLIFF, _STEPS = 30.0, 3.0
# No northing is above the second, and no easting above the first unless it starts with its zone.
_EASTINGS, _NORTHINGS = 1e6, 1e7
# Each column of heights, and those that may say where it was taken.
_PLACES = {
    "elevation": (["easting", "northing"], ["latitude", "longitude"], ["y"], ["chainage"]),
    "m_height": (["mx", "my"],),
    "n_height": (["nx", "ny"],),
}


def with_map_named(
    rows: pd.DataFrame, place: str, z_is_down: bool = False, any_size: bool = False
) -> pd.DataFrame:
    """X and Y at map sizes as `easting` and `northing`, and Z beside a map as `elevation`.

    With `any_size`, it is enough that x varies, which it does not in a section.
    """
    guesses, mapped = [], has(rows, "easting", "northing") or has(rows, "latitude", "longitude")
    if not mapped and has(rows, "x", "y"):
        x, y = rows.x.abs().median(), rows.y.abs().median()
        varies = bool(np.ptp(rows.x.dropna()))
        if mapped := bool(
            min(x, y) > MAP_SIZED or (varies and (any_size or max(x, y) > _EASTINGS))
        ):
            # Gauss-Krüger grids call the northing X.
            swapped = _EASTINGS < x < _NORTHINGS and not _EASTINGS < y < _NORTHINGS
            names = dict(zip("yx" if swapped else "xy", ("easting", "northing"), strict=True))
            guesses += [f"{letter.upper()} as the {name}" for letter, name in names.items()]
            # Models for a line along Y have that as their y.
            rows = _renamed(rows, names, keep=not (varies or any_size))
            rows["axes_guessed"] = True
    if mapped and has(rows, "z") and not (has(rows, "elevation") or z_is_down):
        if (rows.z.dropna() <= 0).all() and not guesses:
            guesses += ["Z as pointing down, since none is positive"] * bool(rows.z.any())
        else:
            guesses.append("Z as a height")
            rows = _renamed(rows, {"z": "elevation"})
    if guesses:
        doubt(
            place,
            f"its positions look like map coordinates, with {', '.join(guesses)}; name the "
            "columns easting, northing and elevation, or give --column z=Z if it points down",
        )
    return rows


def with_east_first(rows: pd.DataFrame, crs: str | None, place: str) -> pd.DataFrame:
    """Electrodes' X is a northing, as on surveyors' grids, unless the map shows that it is not."""
    if not has(rows, "mx", "my") or has(rows, "easting", "northing"):
        return rows
    if fits_only_swapped(crs, rows.map_y, rows.map_x):
        doubt(place, f"the electrodes lie on {crs} only with X as the easting, and are taken so")
        return rows.rename(columns={"map_x": "easting", "map_y": "northing"})
    if not crs and MAP_SIZED < rows.map_x.median() < _EASTINGS < rows.map_y.median() < _NORTHINGS:
        doubt(
            place, "the electrodes' X is taken as the northing; --crs checks that against the map"
        )
    return rows


def _renamed(rows: pd.DataFrame, names: dict[str, str], keep: bool = False) -> pd.DataFrame:
    names = names | {f"{a}_unit": f"{b}_unit" for a, b in names.items() if f"{a}_unit" in rows}
    rows = rows.assign(**{new: rows[old] for old, new in names.items()})
    return rows if keep else rows.drop(columns=list(names))


def without_lone_zeros(rows: pd.DataFrame, place: str) -> pd.DataFrame:
    """Programs write 0 for a height that nobody measured. Among real ones it becomes NaN."""
    for name, choices in _PLACES.items():
        if not has(rows, name) or not 0 < (rows[name] == 0).sum() < len(rows):
            continue
        where = next((names for names in choices if has(rows, *names)), None)
        places = rows[where] if where else pd.factorize(given(rows, "station", ""))[0][:, None]
        points = np.column_stack([places, rows[name]]).astype(float)
        distinct = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
        real = distinct[distinct[:, -1] != 0]
        if len(real) <= len(distinct) / 2:
            continue
        tree = KDTree(real[:, :-1])
        steps = real[:, -1] - real[tree.query(real[:, :-1], [2])[1][:, 0] % len(real), -1]
        zero = (points[:, -1] == 0) & np.isfinite(points).all(axis=1)
        beside = real[tree.query(points[zero, :-1], [1, 2])[1] % len(real), -1]
        lone = np.zeros(len(rows), bool)
        lone[zero] = np.abs(beside).min(axis=1) > max(_CLIFF, _STEPS * np.median(np.abs(steps)))
        if lone.any():
            names = (rows.station if "station" in rows else rows.index.to_series())[lone].unique()
            doubt(
                place,
                f"the elevation 0 of {'station' if 'station' in rows else 'line'} "
                f"{', '.join(map(str, names[:8]))} is taken as missing, among others near "
                f"{np.median(real[:, -1]):.0f} m",
            )
            rows = rows.assign(**{name: rows[name].mask(lone)})
    return rows
