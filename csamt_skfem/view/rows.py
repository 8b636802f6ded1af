"""Results and measured tables in one long form, with the labels and scales of their quantities."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..constants import Array
from ..data.columns import station_names
from ..errors import InputError
from ..forward.responses import cagniard
from ..io.results import responses_table
from ..model.base import suggestion

RESISTIVITY_COLOURS = "viridis"
Data: TypeAlias = xr.Dataset | pd.DataFrame
_NAMES = {
    "rho_cagniard": "Cagniard",
    "rho_xy": "Cagniard xy",
    "rho_yx": "Cagniard yx",
    "rho_e": "E",
    "rho_hz": "Hz",
    "rho_ephi": "Wide-field Eφ",
    "rho_impedance": "Impedance",
    "rho_plane_wave": "Plane-wave equivalent",
    "rho_predicted": "Predicted",
}


class Style(NamedTuple):
    """A quantity's short `name`, its axis `label` with units, and how to scale and colour it."""

    name: str
    label: str
    log: bool
    colours: Any


def style_of(quantity: str) -> Style:
    """How to show a column of a result or a table."""
    if quantity.startswith("rho") and not quantity.endswith("sensitivity"):
        name = _NAMES.get(quantity, quantity)
        return Style(name, f"ρa, {name} (ohm·m)", True, RESISTIVITY_COLOURS)
    if quantity.startswith("phase"):
        name = quantity.replace("_", " ").capitalize()
        return Style(name, f"{name} (degrees)", False, "cividis")
    stem, name = quantity.removesuffix("_error"), quantity.capitalize().replace("_", " ")
    units = dict.fromkeys(("e", "e_predicted", "ex", "ey"), "V/m") | dict.fromkeys(
        ("hx", "hy", "hz"), "A/m"
    )
    units |= dict.fromkeys(("zxy", "zyx", "impedance"), "ohm")
    label = f"|{name}| ({units[stem]})" if stem in units else name
    return Style(name, label, stem in units or quantity == "error", "magma")


def rows_of(data: Data, source: str | None = None, mode: str | None = None) -> pd.DataFrame:
    """One source's rows, with `station`, `flagged`, and one mode's `rho_cagniard` and `phase`.

    The defaults are the first source, and the mode with the stronger field or the most data.
    """
    if mode not in (None, "xy", "yx"):
        raise InputError("mode", "must be 'xy' or 'yx'")
    rows = responses_table(data) if isinstance(data, xr.Dataset) else data
    sources = list(rows.source.unique())
    if source is not None and source not in sources:
        raise InputError("source", f"must be one of {', '.join(sources)}")
    rows = rows[rows.source == (sources[0] if source is None else source)]
    if isinstance(data, xr.Dataset):
        mode = mode or ("yx" if (rows.ey.abs() > 1.001 * rows.ex.abs()).mean() > 0.5 else "xy")
        return rows.assign(
            station=station_names(rows.x, rows.y, rows.z),
            mode=mode,
            rho_cagniard=rows[f"rho_{mode}"],
            phase=np.angle(rows[f"z{mode}"] * (1 if mode == "xy" else -1), deg=True),
        )
    rows = rows[rows["mode"] == (mode or rows["mode"].mode()[0])]
    if rows.empty:
        raise InputError("mode", f"the data have no {mode} rows")
    rows = rows.assign(flagged=~rows.good if "good" in rows else False)
    if "impedance" in rows and "phase" not in rows:
        rows = rows.assign(phase=np.angle(rows.impedance, deg=True))
    return rows.assign(rho_cagniard=cagniard(rows.get("impedance", np.nan), rows.frequency))


def values_of(rows: pd.DataFrame, quantity: str, mask_flagged: bool = True) -> pd.Series:
    """A column as real numbers, NaN where flagged or where a resistivity is not unique."""
    known = [str(name) for name, column in rows.items() if column.dtype.kind in "fc"]
    if quantity not in known:
        raise InputError("quantity", f"'{quantity}' is unknown; {suggestion(quantity, known)}")
    values = rows[quantity].abs() if rows[quantity].dtype.kind == "c" else rows[quantity]
    if mask_flagged:
        values = values.where(
            ~rows.flagged & (rows.get(f"{quantity}_status", "unique") == "unique")
        )
    return values.where(values > 0) if style_of(quantity).log else values


def survey_lines(rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The rows of each line, after the coordinate that varies along it."""
    if "line" in rows and rows.line.nunique() > 1:
        named = [line for _, line in rows.groupby("line", sort=False)]
        return [("x" if np.ptp(line.x) > np.ptp(line.y) else "y", line) for line in named]
    if "z" in rows and rows.z.nunique() > 1 and not (np.ptp(rows.x) or np.ptp(rows.y)):
        return [("z", rows)]
    stations = rows[["x", "y"]].drop_duplicates()
    along, across = ("y", "x") if stations.y.nunique() >= stations.x.nunique() else ("x", "y")
    if stations[across].nunique() == len(stations) or stations[across].isna().all():
        return [(along, rows)]
    return [(along, line) for _, line in rows.groupby(across)]


def limits(values: Array, log: bool) -> tuple[float, float]:
    """The range of the finite values, widened if it is too narrow for a colour bar."""
    finite = np.asarray(values)[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (1.0, 1.0)
    if log:
        slack = max(1.0, np.sqrt(1.2 * low / high))
        return float(low / slack), float(high * slack)
    slack = 0.5 * (high - low < 1e-6 * max(abs(high), 1))
    return float(low - slack), float(high + slack)
