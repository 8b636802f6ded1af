"""Soundings from CSV or Excel: wide-field voltages, complex fields, or resistivity and phase."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..constants import TRANSMITTER
from ..errors import InputError
from ..files import PathLike
from .soundings import impedance_size, polarised_rows, soundings_table, station_names
from .stations import line_direction
from .table import METRES, Column, read_table, require_values

_ELECTRODES = ["mx", "my", "nx", "ny"]
_COMPLEX = ("ex", "ey", "hx", "hy", "hz", "zxy", "zyx", "impedance")
_OHM_METRES = dict.fromkeys(("ohmm", "ohm"), 1.0)
_COLUMNS = {
    "station": Column(("stn", "site", "point", "测点", "点号", "测点号", "测点编号"), text=True),
    "frequency": Column(("freq", "f", "频率", "频点"), {"hz": 1.0, "khz": 1e3}),
    "current": Column(
        ("amps", "电流", "供电电流", "发射电流"), {"a": 1.0, "ma": 1e-3}, measured=True
    ),
    "voltage_mv": Column(
        ("voltage", "电压", "电位差", "接收电压"), {"mv": 1.0, "uv": 1e-3, "v": 1e3}, measured=True
    ),
    **{
        name: Column(
            (name[::-1], f"{name[0]}点{name[1]}", f"{name}坐标", f"{name[0]}点{name[1]}坐标"),
            METRES,
        )
        for name in (*TRANSMITTER, *_ELECTRODES)
    },
    **{name: Column(units=METRES) for name in ("x", "y", "z", "length", "map_x", "map_y")},
    "elevation": Column(("elev", "高程"), METRES, measured=True),
    "rho": Column(
        ("rho_a", "resistivity", "apparent_resistivity", "视电阻率"), _OHM_METRES, measured=True
    ),
    "phase": Column(
        ("相位",),
        {
            "deg": 1.0,
            "degrees": 1.0,
            "°": 1.0,
            "度": 1.0,
            "mrad": 0.18 / math.pi,
            "rad": 180 / math.pi,
        },
        measured=True,
    ),
    **{f"{name}_{part}": Column(measured=True) for name in _COMPLEX for part in ("re", "im")},
    **{name: Column(measured=True) for name in ("e", "hz", "error", "rho_file")},
    "azimuth": Column(),
    **{name: Column(text=True) for name in ("source", "mode", "good", "has_phase", "flagged")},
}


def read_sounding_table(
    path: PathLike, mapping: Mapping[str, str] | None, encoding: str | None
) -> pd.DataFrame:
    """The soundings in a table; its columns say which kind it is."""
    rows = read_table(path, _COLUMNS, mapping, encoding)
    require_values(rows, ["frequency"], path)
    lines, rows = rows.index, rows.copy()
    if "station" not in rows and "y" in rows:
        require_values(rows, [name for name in "xy" if name in rows], path)
        rows["station"] = station_names(rows.get("x", 0 * rows.y), rows.y)
    require_values(rows, ["station"], path)
    if "y" not in rows:
        rows["y"] = pd.to_numeric(rows.station, errors="coerce")
    if "elevation" in rows:
        rows["z"] = -rows.elevation
    for name in ("good", "has_phase", "flagged"):
        if name in rows:
            rows[name] = _truth(rows[name], path)
    for name in _COMPLEX:
        if f"{name}_re" in rows or f"{name}_im" in rows:
            require_values(rows.fillna(0), [f"{name}_re", f"{name}_im"], path)
            rows[name] = rows[f"{name}_re"].to_numpy() + 1j * rows[f"{name}_im"].to_numpy()
    if "mode" in rows:
        rows["mode"] = rows["mode"].str.lower().replace({"te": "xy", "tm": "yx"})
        for line in lines[~rows["mode"].isin(["xy", "yx"])]:
            raise InputError(f"{path}, line {line}", "mode must be xy (TE) or yx (TM)")
    if "voltage_mv" in rows or "current" in rows:
        rows = rows.assign(**_wide_field(rows, path))
    elif {"ex", "ey", "zxy", "zyx"} & set(rows):
        rows = _from_fields(rows)
    elif "rho" in rows and "impedance" not in rows:
        for line in lines[rows.rho < 0]:
            raise InputError(f"{path}, line {line}", "the resistivity is negative")
        phase = np.radians(rows.get("phase", np.nan * rows.rho))
        size = impedance_size(rows.rho, rows.frequency)
        rows = rows.assign(impedance=size * np.exp(1j * phase.fillna(0)), has_phase=phase.notna())
    elif "impedance" not in rows:
        raise InputError(
            str(path),
            "has no measurements: expected voltage_mv and current, rho and phase, or ex_re, ex_im "
            "and so on; rename or map its headers",
        )
    return soundings_table(dict(rows), str(path))


def _truth(cells: pd.Series, path: PathLike) -> pd.Series:
    truth = cells.str.lower().map({"true": 1, "1": 1, "yes": 1, "false": 0, "0": 0, "no": 0})
    for line in cells.index[truth.isna()]:
        raise InputError(f"{path}, line {line}", f"{cells.name} must be true or false")
    return truth.astype(bool)


def _wide_field(rows: pd.DataFrame, path: PathLike) -> dict[str, Any]:
    require_values(rows.fillna(0), ["current", "voltage_mv"], path)
    require_values(rows, _ELECTRODES + (TRANSMITTER if set(TRANSMITTER) & set(rows) else []), path)
    m, n = rows[["mx", "my"]].to_numpy(), rows[["nx", "ny"]].to_numpy()
    length, centre = np.hypot(*(n - m).T), (m + n) / 2
    for line in rows.index[length == 0]:
        raise InputError(f"{path}, line {line}", "M and N are the same point")
    for line in rows.index[rows.current < 0]:
        raise InputError(f"{path}, line {line}", "the current is negative")
    direction = line_direction(centre) if np.ptp(centre, axis=0).any() else (n - m)[0] / length[0]
    # A line that already runs along the map's y keeps its coordinates.
    aligned = abs(direction[0]) < 0.02
    return {
        "e": 1e-3 * rows.voltage_mv.abs() / length / rows.current.where(rows.current > 0),
        "map_x": centre[:, 0],
        "map_y": centre[:, 1],
        "azimuth": np.degrees(np.arctan2(*(n - m).T[::-1])),
        "length": length,
        "x": centre[:, 0] if aligned else 0.0,
        "y": centre[:, 1] if aligned else np.round((centre - centre[0]) @ direction, 3),
        "mode": np.where(np.abs((n - m) @ direction) > 0.7 * length, "yx", "xy"),
    }


def _from_fields(rows: pd.DataFrame) -> pd.DataFrame:
    # In a modelled table, `error` is the solver's and not the error of a measurement.
    rows = rows.drop(columns=["error", "mode"], errors="ignore").assign(
        source=rows.get("source", "")
    )
    for name, (e, h) in {"zxy": ("ex", "hy"), "zyx": ("ey", "hx")}.items():
        if e in rows and h in rows:
            rows[name] = rows[e] / rows[h].where(rows[h] != 0)
    if "hz" in rows:
        rows["hz"] = rows.hz.abs()
    if "flagged" in rows:
        rows["good"] = ~rows.flagged
    # Line numbers repeat across the sheets of a workbook.
    return polarised_rows(
        rows if rows.index.is_unique else rows.reset_index(drop=True), stronger_only=True
    )
