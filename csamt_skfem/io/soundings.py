"""The one table in which all measured data are held, whatever file they came from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..constants import TRANSMITTER, impedivity
from ..errors import InputError
from ..forward.responses import model_of
from ..model.sources import Wire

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
}


def soundings_table(columns: Mapping[str, Any], place: str = "data") -> pd.DataFrame:
    """A full table from some of its columns. Without map positions, the map is the line's frame."""
    table = pd.DataFrame(dict(columns))
    table = table.assign(**{n: value for n, value in DEFAULTS.items() if n not in table})
    if table.empty:
        raise InputError(place, "holds no data")
    for line in table.index[~table.frequency.between(1e-6, 1e7)]:
        raise InputError(f"{place}, line {line}", "the frequency must be from 1e-6 to 1e7 Hz")
    if "map_x" not in columns:
        table["map_x"], table["map_y"] = table.x, table.y
    if "azimuth" not in columns:
        table["azimuth"] = np.where(table["mode"] == "yx", 90.0, 0.0)
    table["impedance"] = table.impedance.astype(complex).where(table.impedance != 0, NOTHING)
    return table[list(DEFAULTS)].reset_index(drop=True)


def impedance_size(rho: Any, frequency: Any) -> Any:
    """|Z| in ohm for a Cagniard resistivity in ohm·m at a frequency in Hz."""
    return np.sqrt(np.abs(rho * impedivity(frequency)))


def station_names(x: Any, y: Any) -> list[str]:
    """Names for stations that have only a position."""
    if np.ptp(x) == 0:
        return [f"{b:.12g}" for b in y]
    return [f"{a:.12g}/{b:.12g}" for a, b in zip(x, y, strict=True)]


def polarised_rows(rows: pd.DataFrame, stronger_only: bool) -> pd.DataFrame:
    """Each row of complex ex, ey, zxy, zyx once per mode, with Z signed to have a +45° phase."""
    modes = []
    for mode, sign, field, other in (("xy", 1, "ex", "ey"), ("yx", -1, "ey", "ex")):
        part = rows.assign(mode=mode, impedance=sign * rows.get(f"z{mode}", NOTHING))
        keep = part.impedance.notna()
        if field in rows:
            part["e"] = rows[field].abs()
            if stronger_only and other in rows:
                share = part.e / np.hypot(part.e, rows[other].abs())
                share = (share**2).groupby([rows.source, rows.station]).transform("mean")
                keep = (share > 0.5 + 1e-9) if mode == "xy" else (share >= 0.5 - 1e-9)
        modes.append(part[keep])
    return pd.concat(modes).sort_index(kind="stable")


def soundings_of(result: xr.Dataset, *, stronger_only: bool = False) -> pd.DataFrame:
    """A modelled result as soundings, with both modes or only each station's stronger."""
    model = model_of(result)
    names = ["ex", "ey", "hz", "zxy", "zyx", "flagged"]
    rows = result[names].to_dataframe().reset_index()
    rows["station"] = station_names(rows.x, rows.y)
    rows = polarised_rows(rows, stronger_only).reset_index(drop=True)
    amperes = np.full(len(rows), np.nan)
    ends = np.full((len(rows), 4), np.nan)
    for source in model.sources:
        if isinstance(source, Wire) and len(source.points) == 2:
            own = (rows.source == source.name).to_numpy()
            amperes[own], ends[own] = abs(source.current), source.path.ravel()
    return soundings_table(
        {
            **{
                n: rows[n]
                for n in ("source", "station", "frequency", "mode", "x", "y", "z", "impedance")
            },
            **dict(zip(TRANSMITTER, ends.T, strict=True)),
            "e": rows.e / amperes,
            "hz": rows.hz.abs() / amperes,
            "good": ~rows.flagged,
            "length": model.survey.stations.length,
        }
    )
