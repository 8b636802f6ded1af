"""Soundings in CSV or Excel: wide-field voltages, complex fields, or resistivity and phase."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...constants import TRANSMITTER, WAVES
from ...data.columns import DEFAULTS, station_names
from ...data.stated import Stated, doubt, given, refuse
from ...data.surveyors import with_map_named
from ...data.units import ANGLE, IMPEDANCE, KINDS, LENGTH
from ...errors import InputError
from ...files import PathLike
from ..edits import EDIT_COLUMNS, with_marks_applied
from ..headers import Column
from ..table import lines_in, read_table, require_values
from .components import by_mode
from .station_file import NAMES, ON_MAP

_ELECTRODES = ["mx", "my", "nx", "ny"]
_ELEMENTS = ("zxx", "zxy", "zyx", "zyy")
# The complex columns, and the units of each.
_COMPLEX = {
    **dict.fromkeys(("ex", "ey"), KINDS["e"]),
    **dict.fromkeys(("hx", "hy", "hz"), KINDS["h"]),
    **dict.fromkeys((*_ELEMENTS, "impedance", "diagonal"), IMPEDANCE),
    **{name: {} for name in ("tzx", "tzy", "tipper")},
}
_FLAGS = ("good", "has_phase", "flagged", "level", "per_ampere", WAVES)
_ERROR = ("error", "err", "sd", "std")


def _measured(kind: str, *aliases: str) -> Column:
    return Column(aliases, KINDS[kind], measured=True)


_COLUMNS = {
    "station": NAMES["station"]._replace(
        aliases=tuple(name for name in NAMES["station"].aliases if name != "name")
    ),
    "frequency": Column(("freq", "f", "频率", "频点"), KINDS["frequency"]),
    "period": Column(("per", "周期"), KINDS["period"]),
    "rho": _measured(
        *("rho", "rho_a", "resistivity", "apparent_resistivity", "app_res", "cagniard_resistivity"),
        *("视电阻率", "卡尼亚电阻率", "卡尼亚视电阻率"),
    ),
    "phase": _measured("phase", "phs", "相位", "阻抗相位"),
    "current": _measured("current", "amps", "电流", "供电电流", "发射电流"),
    "voltage": _measured("voltage", "电压", "电位差", "接收电压", "场值"),
    "error": _measured("error", "err", "rel_error", "误差", "相对误差", "相对均方误差", "均方误差"),
    "line": NAMES["line"],
    **{
        name: Column(
            (name[::-1], f"{name[0]}点{name[1]}", f"{name}坐标", f"{name[0]}点{name[1]}坐标"),
            LENGTH,
        )
        for name in (*TRANSMITTER, *_ELECTRODES)
    },
    **{
        f"{n}_height": _measured("elevation", f"{n}h", f"{n}_elevation", f"{n}点高程", f"{n}高程")
        for n in "abmn"
    },
    **ON_MAP,
    **{name: Column(units=LENGTH) for name in ("x", "y", "z", "length", "map_x", "map_y")},
    **{
        f"{name}_{part}": Column(
            (f"tensor_{name}_{part}", *(f"{name}_{other}" for other in others)),
            units,
            measured=True,
        )
        for name, units in _COMPLEX.items()
        for part, others in (("re", ("real", "r")), ("im", ("imag", "i")))
    },
    **{
        f"{name}{mode}{error and '_error'}": _measured(
            f"{kind}{error and '_error'}", *(f"{s}{mode}{e}" for s in stems for e in error or [""])
        )
        for name, kind, stems in (
            ("rho", "rho", ("rho", "res", "rhoa")),
            ("phase", "phase", ("phase", "phs", "phi")),
        )
        for mode in ("_xy", "_yx")
        for error in ("", _ERROR)
    },
    **{
        f"{name}_error": _measured(f"{kind}_error", *(name + word for word in _ERROR))
        for name, kind in (("rho", "rho"), ("phase", "phase"), *((z, "element") for z in _ELEMENTS))
    },
    "azimuth": Column(units=ANGLE),
    **{name: Column(text=True) for name in ("source", "mode", "crs", *_FLAGS)},
    **EDIT_COLUMNS,
}
# The rest of what apparent.csv holds.
_COLUMNS |= {
    name: Column((), KINDS.get(name, {}), measured=True)
    for name, value in DEFAULTS.items()
    if isinstance(value, float) and name not in _COLUMNS
}
# What our own tables hold beside their measurements.
_DERIVED = {
    *(
        f"rho_{name}{end}"
        for name in ("e", "hz", "ephi", "impedance")
        for end in ("", "_status", "_sensitivity")
    ),
    *(f"{name}_error" for name in _COMPLEX),
    *("zone", "formulation", "rho_cagniard", "rho_plane_wave", "phase_plane_wave", "fit_rms"),
    *("predicted_re", "predicted_im", "rho_predicted", "phase_predicted", "static_shift"),
}


def parse_spreadsheet(
    path: PathLike,
    mapping: Mapping[str, str] | None,
    encoding: str | None,
    both_modes: bool,
    line: str | None = None,
) -> Stated:
    """The soundings in a table; its columns say which kind it is."""
    mapping = dict(mapping or {})
    millivolts = "voltage_mv" in mapping
    if millivolts:
        mapping["voltage"] = mapping.pop("voltage_mv")
    rows = read_table(path, _COLUMNS, mapping, encoding, line=line, derived=_DERIVED).copy()
    if millivolts:
        rows["voltage_unit"] = rows.voltage_unit.where(rows.voltage_unit != "", "mv")
    require_values(
        rows, ["period" if "period" in rows and "frequency" not in rows else "frequency"], path
    )
    _name_stations(rows, path)
    if not {"has_phase", "flagged", "map_x", "mx"} & set(rows):
        rows = with_map_named(rows, str(path), z_is_down="z" in mapping)
    if "has_phase" not in rows:
        # Alone, H is a height or something else that is not ours to read.
        rows = _without(rows, ["h", "turn", "rotation", "level"], path)
    _read_words(rows, path)
    rows = with_marks_applied(rows, path)
    _join_complex(rows, path)
    if "has_phase" in rows:
        return Stated(str(path), _in_si(rows))
    if "voltage" in rows or ("current" in rows and "mx" in rows):
        require_values(rows.fillna(0), ["current", "voltage"], path)
        require_values(rows, _ELECTRODES + TRANSMITTER * bool(set(TRANSMITTER) & set(rows)), path)
        return Stated(str(path), _without(rows, ["mode"], path))
    if {"ex", "ey", "hx", "hy", "zxy", "zyx", "rho_xy", "rho_yx"} & set(rows):
        if "flagged" in rows:
            # In a modelled table the errors are the solver's, and not those of a measurement.
            rows = _in_si(rows.drop(columns=[name for name in rows if name.endswith("error")]))
            rows = rows.assign(good=rows.good & ~rows.flagged, per_ampere=False)
        return Stated(str(path), by_mode(rows, stronger_only=not both_modes))
    if not {"rho", "impedance"} & set(rows):
        raise InputError(
            str(path),
            "has no measurements: expected voltage_mv and current, rho and phase, or ex_re, ex_im "
            "and so on; rename or map its headers",
        )
    if "mode" in rows or "azimuth" in rows:
        return Stated(str(path), rows.assign(mode=given(rows, "mode", "yx")))
    return Stated(str(path), rows.assign(mode="xy"), "line")


def _without(rows: pd.DataFrame, names: Sequence[str], path: PathLike) -> pd.DataFrame:
    if unread := [name for name in names if name in rows]:
        doubt(path, f"these columns mean nothing in this kind of table: {', '.join(unread)}")
    return rows.drop(columns=unread)


def lines_of_spreadsheet(
    path: PathLike, mapping: Mapping[str, str], encoding: str | None
) -> list[str]:
    """The names in its column `line`, whatever is wrong elsewhere in it."""
    return lines_in(path, _COLUMNS, {n: h for n, h in mapping.items() if n in _COLUMNS}, encoding)


def _in_si(rows: pd.DataFrame) -> pd.DataFrame:
    """Our own tables state no units, since all are SI and degrees."""
    units = {"e": "v/am", "h": "a/m/a", "error": "1", "phase": "deg", "impedance": "ohm"}
    for name in rows.columns[rows.columns.str.endswith("_unit")]:
        column = name.removesuffix("_unit")
        kind = _COMPLEX[column] if column in _COMPLEX else _COLUMNS[column].units
        unit = next((unit for key, unit in units.items() if KINDS[key] is kind), "")
        rows[name] = rows[name].where(rows[name] != "", unit)
    return rows


def _name_stations(rows: pd.DataFrame, path: PathLike) -> None:
    for across, along in (("x", "y"), ("easting", "northing"), ("latitude", "longitude")):
        if "station" not in rows and along in rows:
            require_values(rows, [name for name in (across, along) if name in rows], path)
            rows["station"] = station_names(given(rows, across, 0.0), rows[along])
    require_values(rows, ["station"], path)
    rows["chainage"] = pd.to_numeric(rows.station.str.normalize("NFKC"), errors="coerce")


def read_flags(rows: pd.DataFrame, names: Sequence[str], path: PathLike) -> None:
    """Turn those of the named columns that a table has from words into truth values."""
    truths = {"true": 1, "1": 1, "yes": 1, "false": 0, "0": 0, "no": 0}
    for name in (name for name in names if name in rows):
        truth = rows[name].str.lower().map(truths)
        refuse(rows, truth.isna(), path, f"{name} must be true or false")
        rows[name] = truth.astype(bool)


def _read_words(rows: pd.DataFrame, path: PathLike) -> None:
    read_flags(rows, _FLAGS, path)
    if "mode" in rows:
        rows["mode"] = rows["mode"].str.lower().replace({"te": "xy", "tm": "yx"})
        refuse(rows, ~rows["mode"].isin(["xy", "yx"]), path, "mode must be xy (TE) or yx (TM)")


def _join_complex(rows: pd.DataFrame, path: PathLike) -> None:
    for name, units in _COMPLEX.items():
        parts = [f"{name}_re", f"{name}_im"]
        if not set(parts) & set(rows):
            continue
        require_values(rows.fillna(0), parts, path)
        rows[name] = rows.pop(parts[0]).to_numpy() + 1j * rows.pop(parts[1]).to_numpy()
        if units:
            real, imaginary = (rows.pop(f"{part}_unit").to_numpy() for part in parts)
            if np.any((real != imaginary) & (real != "") & (imaginary != "")):
                raise InputError(str(path), f"gives the two parts of {name} different units")
            rows[f"{name}_unit"] = np.where(real == "", imaginary, real)
