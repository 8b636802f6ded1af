"""The units that files use, and their conversion to SI, with angles in degrees."""

import math
import re
import unicodedata
from collections.abc import Mapping

import pandas as pd

from ..constants import MU0, TRANSMITTER
from ..errors import InputError
from ..model.base import suggestion
from .stated import given

Units = Mapping[str, float]


def plain(text: str) -> str:
    """A header or a unit without the spellings that cannot change its meaning."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").replace("ω", "ohm")
    return re.sub(r"[\s_.\-·⋅*\"'#]+", "", text)


def unit_key(text: str) -> str:
    """A unit as the tables below spell it."""
    return re.sub(r"[()\[\]]", "", plain(text))


def _spelled(factors: Mapping[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in factors.items() for name in names.split()}


# An impedance of 1 mV/km/nT, the "field unit", in ohm.
FIELD_UNIT = 1e3 * MU0
LENGTH = _spelled({"m metres meters metre meter 米 м": 1.0, "km": 1e3, "ft feet foot": 0.3048})
ANGLE = _spelled({"deg degree degrees ° 度": 1.0, "mrad": 0.18 / math.pi, "rad": 180 / math.pi})
FRACTION = {"1": 1.0, "fraction": 1.0, "%": 0.01, "percent": 0.01}
RESISTIVITY = _spelled({"ohmm ohm ohmmeter ohmmetre 欧姆米": 1.0})
IMPEDANCE = _spelled(
    {
        "ohm ohms v/a v/m/a/m": 1.0,
        "mv/km/nt mv/kmnt uv/m/nt uv/mnt km/s km/sec": FIELD_UNIT,
        "v/m/t m/s": MU0,
    }
)
_ELECTRIC = {"v/m": 1.0, "mv/m": 1e-3, "uv/m": 1e-6, "nv/m": 1e-9, "mv/km": 1e-6, "uv/km": 1e-9}
_FLUX = {"t": 1.0, "nt": 1e-9, "pt": 1e-12, "ft": 1e-15}
_MAGNETIC = {"a/m": 1.0, "ma/m": 1e-3, **{name: f / MU0 for name, f in _FLUX.items()}}
# Fields in these units are not yet divided by the current.
NOT_PER_AMPERE = frozenset([*_ELECTRIC, *_MAGNETIC])
ELECTRIC = _ELECTRIC | {
    spelling: factor
    for name, factor in _ELECTRIC.items()
    for spelling in (name.replace("/", "/a"), f"{name}a", f"{name}/a")
}
MAGNETIC = _MAGNETIC | {f"{name}/a": factor for name, factor in _MAGNETIC.items()}

_LENGTHS = "x y z length map_x map_y easting northing elevation chainage az bz mx my nx ny"
KINDS: dict[str, Units] = {
    "frequency": {"hz": 1.0, "khz": 1e3},
    "period": _spelled({"s sec seconds 秒": 1.0, "ms": 1e-3}),
    "current": {"a": 1.0, "ma": 1e-3},
    "voltage": {"mv": 1e-3, "uv": 1e-6, "v": 1.0},
    **dict.fromkeys(("impedance", "element", "size", "diagonal"), IMPEDANCE),
    **dict.fromkeys(("element_error", "diagonal_error"), IMPEDANCE),
    **dict.fromkeys(("rho", "rho_file"), RESISTIVITY),
    "rho_error": RESISTIVITY | {"%": 0.01, "percent": 0.01},
    "e": ELECTRIC,
    **dict.fromkeys(("h", "hz"), MAGNETIC),
    **dict.fromkeys(("error", "e_error", "h_error", "hz_error"), FRACTION),
    **dict.fromkeys(("azimuth", "phase", "phase_error"), ANGLE),
    **{f"{f}_{part}": ANGLE for f in ("e", "h", "hz") for part in ("phase", "phase_error")},
    **dict.fromkeys([*_LENGTHS.split(), *TRANSMITTER, "north_offset", "east_offset"], LENGTH),
    **{f"{electrode}_height": LENGTH for electrode in "abmn"},
}
# Columns that share a unit with another, which the user names for them all.
_FAMILIES = {
    "impedance": ("impedance", "element", "size", "diagonal", "element_error", "diagonal_error"),
    "phase": ("phase", "phase_error"),
    "h": ("h", "hz"),
}


def checked(unit: str, units: Units, place: str) -> str:
    """A stated unit as a key of `units`."""
    if (key := unit_key(unit)) not in units:
        known = ", ".join(name for name in units if name.isascii())
        raise InputError(place, f"unknown unit '{unit}'; expected {known}")
    return key


def unstated(rows: pd.DataFrame, name: str) -> pd.Series:
    """Mask of the rows that have a value in this column, but no unit."""
    return given(rows, name).notna() & (given(rows, f"{name}_unit", "") == "")


def converted(rows: pd.DataFrame, overrides: Mapping[str, str] | None = None) -> pd.DataFrame:
    """The rows with every stated unit applied. The `_unit` columns stay, to show which were."""
    rows = rows.copy()
    for name, unit in (overrides or {}).items():
        if name not in KINDS:
            raise InputError("units", f"unknown quantity '{name}'; {suggestion(name, KINDS)}")
        for member in _FAMILIES.get(name, (name,)):
            rows[f"{member}_unit"] = checked(unit, KINDS[name], f"units, {name}")
    for name, units in KINDS.items():
        if name in rows and f"{name}_unit" in rows:
            rows[name] = rows[name] * rows[f"{name}_unit"].map(dict(units)).astype(float).fillna(1)
    return rows
