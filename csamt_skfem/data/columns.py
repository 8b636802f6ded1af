"""The one table in which all measured data are held, whatever file they came from."""

import contextlib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..constants import TRANSMITTER, WAVES, has_waves, impedivity

NOTHING = complex(np.nan, np.nan)
# Column: value where the file gives none. docs/field-data.md describes each.
DEFAULTS: dict[str, Any] = {
    "source": "",
    "station": "",
    "frequency": np.nan,
    "mode": "yx",
    "x": 0.0,
    "y": np.nan,
    "z": np.nan,
    "impedance": NOTHING,
    "has_phase": True,
    "error": np.nan,
    "e": np.nan,
    "hz": np.nan,
    "good": True,
    "map_x": np.nan,
    "map_y": np.nan,
    "azimuth": np.nan,
    "length": 0.0,
    **dict.fromkeys(TRANSMITTER, np.nan),
    "rho_file": np.nan,
    "line": "",
    "phase_error": np.nan,
    "diagonal": NOTHING,
    "diagonal_error": np.nan,
    "tipper": NOTHING,
    "tipper_error": np.nan,
    "h": np.nan,
    **{
        f"{field}_{part}": np.nan
        for field in ("e", "h", "hz")
        for part in ("phase", "error", "phase_error")
    },
    "dip": np.nan,
    "az": np.nan,
    "bz": np.nan,
    "crs": "",
    "x_azimuth": 0.0,
    "y_azimuth": 90.0,
    "rotation": np.nan,
    "turn": 0.0,
    "level": False,
    "per_ampere": True,
    "weight": 1.0,
}
# What names one station's record of one transmitter.
SITE = ["line", "source", "station"]
# A station on several lines has their names joined by this.
LINE_JOINT = "|"


def natural(name: str) -> list[Any]:
    """A key that sorts L2 before L10, and −50 before −25."""
    with contextlib.suppress(ValueError):
        return ["", float(name), ""]
    return [float(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", name))]


def lines_called(wanted: str, cells: Iterable[str]) -> set[str]:
    """Those of some cells of `line` that name one. Letter case counts only to tell two apart."""
    parts = {cell: {cell, *cell.split(LINE_JOINT)} for cell in set(cells)}
    wanted = str(wanted).strip()
    return {cell for cell, names in parts.items() if wanted in names} or {
        cell for cell, names in parts.items() if wanted.casefold() in map(str.casefold, names)
    }


def completed(rows: pd.DataFrame) -> pd.DataFrame:
    """A copy with every column, also of a table that a user built or an older release wrote."""
    return with_defaults(rows, DEFAULTS)


def with_defaults(rows: pd.DataFrame, defaults: dict[str, Any]) -> pd.DataFrame:
    """A copy that has each of the columns `defaults`."""
    absent = {name: value for name, value in defaults.items() if name not in rows}
    table = pd.concat([rows, pd.DataFrame(absent, index=rows.index)], axis=1)
    table.attrs = rows.attrs
    return table


def marked_like(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """A table with that mark, if the `rows` that it came from have it."""
    return table.assign(**{WAVES: True}) if has_waves(rows) else table


def impedance_size(rho: Any, frequency: Any) -> Any:
    """|Z| in ohm for a Cagniard resistivity in ohm·m at a frequency in Hz."""
    return np.sqrt(np.abs(rho * impedivity(frequency)))


def station_names(x: Any, y: Any, z: Any = None) -> list[str]:
    """Names for stations that have only a position."""
    if z is not None and len(set(zip(x, y, z, strict=True))) > len(set(zip(x, y, strict=True))):
        return [f"{name}/{c:.12g}" for name, c in zip(station_names(x, y), z, strict=True)]
    if np.ptp(x) == 0:
        return [f"{b:.12g}" for b in y]
    return [f"{a:.12g}/{b:.12g}" for a, b in zip(x, y, strict=True)]
