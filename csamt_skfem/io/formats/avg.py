"""Zonge AVG files: the legacy columns, and the later $Key=value blocks with commas."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...constants import TRANSMITTER
from ...data.columns import SITE
from ...data.stated import Stated, doubt
from ...data.units import ANGLE, ELECTRIC, LENGTH, MAGNETIC, checked
from ...errors import InputError
from ..numbers import Notation, is_number, parse_degrees

# Each stated column, and its headers in lower case without dots.
_HEADERS = {
    "chainage": "station stn",
    "frequency": "freq frequency",
    "component": "comp cmp",
    "skip": "skp",
    "size_weight": "zmwgt",
    "phase_weight": "zpwgt",
    "current": "amps txamp",
    "e": "emag",
    "e_phase": "ephz",
    "e_error": "%emag e%err",
    "e_phase_error": "sephz eperr",
    "h": "hmag bmag",
    "h_phase": "hphz bphz",
    "h_error": "%hmag b%err h%err",
    "h_phase_error": "shphz bperr hperr",
    "size": "zmag",
    "size_error": "z%err",
    "phase": "phase zphz",
    "phase_error": "sphz zperr",
    "rho": "resistivity aresmag",
    "rho_error": "%rho ares%err",
    "corrected": "sres",
}
_NAMES = {header: name for name, headers in _HEADERS.items() for header in headers.split()}
_PHASES = [name for name in _HEADERS if "phase" in name and name != "phase_weight"]
# Each $Unit keyword: the units allowed, the usual one, and the columns that it governs.
_UNITS = {
    "unit.e": (ELECTRIC, "nV/Am", ["e"]),
    "unit.b": (MAGNETIC, "pT/A", ["h"]),
    "unit.phase": (ANGLE, "mrad", _PHASES),
    "unit.length": (LENGTH, "m", ["chainage", "easting", "northing", "elevation"]),
}
# What each component fills, and in the row of which mode; Hz serves both.
_COMPONENTS = {
    **dict.fromkeys(("exhy", "zxy"), ("impedance", "xy")),
    **dict.fromkeys(("eyhx", "zyx"), ("impedance", "yx")),
    **dict.fromkeys(("exhx", "zxx"), ("diagonal", "xy")),
    **dict.fromkeys(("eyhy", "zyy"), ("diagonal", "yx")),
    **dict.fromkeys(("hzhy", "tzy"), ("tipper", "xy")),
    **dict.fromkeys(("hzhx", "tzx"), ("tipper", "yx")),
    **dict.fromkeys(("exhz", "eyhz", "hz"), ("hz", "")),
}
# Two amplitudes within this share are one, rounded twice.
_SAME_VALUE = 1e-3
_KEYWORD = re.compile(r"\\?\s*\$\s*(?:\w+:)?([\w.]+)\s*[=:](.*)")


def looks_like_avg(text: str) -> bool:
    """Whether some text has the keywords or the headers of an AVG file."""
    return bool(
        re.search(r"(?im)^\s*(\\\s*amtavg|\\?\s*\$\s*(rx\.|aspace)|skp\s*station)", text[:20000])
    )


def parse_avg(text: str, place: str, rho: str = "") -> Stated:
    """The soundings in an AVG file, with its other components beside their impedances.

    `rho` may be the header of the static-corrected resistivity, to take that.
    """
    rows = _records(text, place)
    # A trailing r marks a remote reference.
    component = rows.component.str.lower().str.removesuffix("r")
    if unused := sorted(set(component) - set(_COMPONENTS)):
        doubt(place, f"skipped the components {', '.join(unused)}")
    rows[["fills", "mode"]] = [_COMPONENTS.get(name, ("", "")) for name in component]
    # An amplitude cannot be negative, so such a number is a mark like -9999.
    amplitudes = rows[["e", "h", "size", "rho", "current"]]
    rows[amplitudes.columns] = amplitudes.where(amplitudes > 0)
    rows = _with_statics(rows, _NAMES.get(rho.lower().replace(".", "")) == "corrected", place)
    rows = rows.assign(
        station=[f"{number:.12g}" for number in rows.chainage],
        good=(rows.skip.fillna(2) >= 2) & (rows.size_weight != 0),
        has_phase=rows.phase_weight != 0,
        error=(rows.rho_error / 2).fillna(rows.size_error),
        **dict.fromkeys(("size_unit", "diagonal_unit", "diagonal_error_unit"), "km/s"),
        **dict.fromkeys(("error_unit", "e_error_unit", "h_error_unit", "hz_error_unit"), "%"),
    ).drop(columns=["rho_error", "size_error"])
    impedances = rows[rows.fills == "impedance"]
    if impedances.empty:
        raise InputError(place, "holds no ExHy, EyHx, Zxy or Zyx data")
    return Stated(place, _with_other_components(impedances, rows[rows.good]), "line")


def _with_statics(rows: pd.DataFrame, chosen: bool, place: str) -> pd.DataFrame:
    """With SRes in place of the measured resistivity if it is `chosen`; E takes the correction."""
    corrected = rows.pop("corrected")
    factor = np.sqrt((corrected.where(corrected > 0) / rows.rho).where(rows.fills == "impedance"))
    if not chosen:
        if (np.abs(factor - 1) > _SAME_VALUE).any():
            doubt(place, "has static-corrected values, which are not used; see --column rho=SRes")
        return rows
    if factor.isna().all():
        raise InputError(place, "has no column 'SRes' beside its resistivity")
    if count := (factor.isna() & rows.rho.notna() & (rows.fills == "impedance")).sum():
        doubt(place, f"{count} rows have no SRes, and keep their measured resistivity")
    factor = factor.fillna(1.0)
    return rows.assign(rho=rows.rho * factor**2, size=rows["size"] * factor, e=rows.e * factor)


def _with_other_components(impedances: pd.DataFrame, good: pd.DataFrame) -> pd.DataFrame:
    """Each impedance with the Hz, diagonal and tipper of the same transmitter and frequency."""
    keys = [*SITE, "frequency"]
    vertical = good[good.fills == "hz"].groupby(keys)
    shared = ("h_unit", "h_phase", "h_phase_unit", "h_error", "h_phase_error", "h_phase_error_unit")
    hz = vertical.agg(hz=("h", "mean"), **{f"hz{name[1:]}": (name, "first") for name in shared})
    impedances = impedances.join(hz, on=keys) if len(hz) else impedances
    for name in ("diagonal", "tipper"):
        if len(own := good[good.fills == name].groupby([*keys, "mode"]).first()):
            value = own["size"] * np.exp(1j * np.radians(own.phase * own.phase_unit.map(ANGLE)))
            pair = pd.DataFrame({name: value, f"{name}_error": own["size"] * own.error / 100})
            impedances = impedances.join(pair, on=[*keys, "mode"])
    return impedances


def _cells(line: str) -> list[str]:
    if ";" in line:
        return [cell.strip(' \t"') for cell in line.rstrip("; ").split(";")]
    return [cell.strip('"') for cell in re.split(r"\s*,\s*|\s+", line.rstrip(", "))]


def _records(text: str, place: str) -> pd.DataFrame:
    """Every data line as written, with what the keywords above it say."""
    keywords: dict[str, str] = {}
    header: list[str] = []
    context: dict[str, Any] | None = None
    commas, lines = False, []
    for number, line in enumerate((line.strip() for line in text.split("\n")), start=1):
        if keyword := _KEYWORD.match(line):
            keywords[keyword[1].lower()], context = keyword[2].strip(' \t",;'), None
            continue
        line = line.split("\\")[0].strip()
        if not line.strip(",; \t-+=") or line[0] in "!/#":
            continue
        # Columns of fixed width run together where a header or a negative number fills one.
        line = re.sub(r"(?i)^skp(?=[a-z])", "skp ", re.sub(r"(?<=\d)(?=-[\d.])", " ", line))
        cells = _cells(line) if commas or ";" in line else line.split()
        keys = [cell.lower().replace(".", "") for cell in _cells(line)]
        if "freq" in keys or "frequency" in keys:
            header, commas = [_NAMES.get(key, "") for key in keys], "," in line
        elif header:
            if not len(header) <= len(cells) <= len(header) + 1:
                raise InputError(
                    f"{place}, line {number}",
                    f"has {len(cells)} values where the header has {len(header)}",
                )
            context = context or _Keywords(keywords, f"{place}, above line {number}").context()
            lines.append(
                (number, context, {n: c for n, c in zip(header, cells, strict=False) if n})
            )
    if not lines:
        raise InputError(place, "has no header with Freq followed by data")
    notation = Notation(cell for _, _, cells in lines for cell in cells.values())
    records = {}
    for number, given, texts in lines:
        try:
            values = {n: c if n == "component" else notation.parse(c) for n, c in texts.items()}
        except ValueError as error:
            raise InputError(f"{place}, line {number}", str(error)) from None
        records[number] = dict.fromkeys(_HEADERS, np.nan) | given | values
        if np.isnan(records[number]["chainage"]):
            raise InputError(f"{place}, line {number}", "belongs to no station")
    return pd.DataFrame.from_dict(records, orient="index")


class _Keywords:
    """The $Key=value lines that are in force at one place in the file."""

    def __init__(self, values: dict[str, str], place: str) -> None:
        self._values, self._place = values, place

    def _text(self, *keys: str) -> tuple[str, str]:
        return next(((k, self._values[k]) for k in keys if self._values.get(k)), ("", ""))

    def _numbers(self, count: int, *keys: str, unit: str = "") -> tuple[list[float], str]:
        """Up to `count` numbers of the first of `keys`, NaN for the rest, and their unit."""
        key, text = self._text(*keys)
        value = text.lower()
        if suffix := re.search(r"(?<=[\d.\s])(km|m|ft)$", value):
            value, unit = value[: suffix.start()], suffix[1]
        parts = [value.replace(",", ".")] if count == 1 else re.split(r"[\s,:;]+", value.strip())
        parts = [part.strip() or "*" for part in parts[:count]]
        if not all(part == "*" or is_number(part) for part in parts):
            raise InputError(self._place, f"${key} is '{text}', which is not {count} number(s)")
        return [Notation([]).parse(part) for part in parts + ["*"] * (count - len(parts))], unit

    def _degrees(self, key: str) -> float:
        try:
            return parse_degrees(self._values.get(key, "")) or np.nan
        except ValueError as error:
            raise InputError(self._place, f"${key}: {error}") from None

    def context(self) -> dict[str, Any]:
        """The stated columns that the keywords give to the rows below them."""
        stated: dict[str, Any] = {}
        for key, (units, usual, columns) in _UNITS.items():
            unit = checked(self._values.get(key) or usual, units, f"{self._place}, ${key}")
            stated |= {f"{name}_unit": unit for name in columns}
        usual = stated["chainage_unit"]
        (length,), length_unit = self._numbers(1, "rx.length", "aspace", unit=usual)
        centre, centre_unit = self._numbers(3, "rx.center", unit=usual)
        for name, value in zip(("easting", "northing", "elevation"), centre, strict=True):
            # Zonge's programs write zeros where no position was surveyed.
            stated |= {name: value if np.nansum(np.abs(centre)) else np.nan}
            stated |= {f"{name}_unit": centre_unit}
        return stated | {
            **self._transmitter(usual),
            "chainage": self._numbers(1, "rx.stn", "rx.gdpstn")[0][0],
            "length": length,
            "length_unit": length_unit,
            "latitude": self._degrees("gps.lat"),
            "longitude": self._degrees("gps.lon"),
            "rotation": self._numbers(3, "rx.hpr")[0][0],
            "component": self._text("rx.cmp")[1] or "ExHy",
            "source": self._text("tx.stn", "xmtr", "tx.gdpstn")[1].rstrip("."),
            "line": self._text("line.name", "line.number")[1],
        }

    def _transmitter(self, usual: str) -> dict[str, float]:
        """The wire's ends in m, from its centre, length and heading."""
        (length,), length_unit = self._numbers(1, "tx.length", unit=usual)
        centre, centre_unit = self._numbers(3, "tx.center", unit=usual)
        heading = np.radians(self._numbers(3, "tx.hpr")[0][0])
        half = np.array([np.sin(heading), np.cos(heading)]) * length * LENGTH[length_unit] / 2
        *middle, height = np.array(centre) * LENGTH[centre_unit]
        ends = dict(zip(TRANSMITTER, [*(middle - half), *(middle + half)], strict=True))
        return ends | {"a_height": height, "b_height": height}
