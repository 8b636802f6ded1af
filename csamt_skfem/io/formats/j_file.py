"""Jones's J-files, as BIRRP and others write them: one station, with a block for each element."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...data.stated import doubt
from ...errors import InputError
from .transfer_functions import Value, frequency_of, number

_BLOCK = re.compile(r"(?i)([RSZQC](?:XX|XY|YX|YY|TE|TM|AV|DE)|TZ[XY])\b(.*)")
_KEYWORD = re.compile(r">\s*(\w+)\s*[=:]?\s*(.*)")
_SITE = {"AZIMUTH": "rotation", **{k.upper(): k for k in ("latitude", "longitude", "elevation")}}
_MODES = {"te": "xy", "tm": "yx"}
_MISSING = -999.0


def looks_like_j_file(text: str) -> bool:
    """Whether some text has the heading of a block, and then its count."""
    heading = r"(?im)^\s*[RZ](XX|XY|YX|YY|TE|TM)\b[^\n,;]*\n\s*\d+\s*$"
    return bool(re.search(heading, text[:50000]))


def j_values(text: str, path: str) -> list[Value]:
    """All that a file holds. Values that it rejects are missing."""
    site: dict[str, Any] = {"station": ""}
    numbered = [(f"{path}, line {n}", line.strip()) for n, line in enumerate(text.split("\n"), 1)]
    lines = iter([(place, line) for place, line in numbered if line and line[0] != "#"])
    values: list[Value] = []
    for place, line in lines:
        if keyword := _KEYWORD.fullmatch(line):
            if (key := keyword[1].upper()) in _SITE:
                site[_SITE[key]] = _known(number(keyword[2].partition(" ")[0], place))
            elif key == "STATION":
                site["station"] = keyword[2]
        elif block := _BLOCK.fullmatch(line):
            values += _block(block[1].lower(), block[2].lower(), lines, site, place)
        elif values or (site["station"] and line.split()[0] != site["station"]):
            raise InputError(place, "belongs to no block; is the count above it right?")
        else:
            site["station"] = line.split()[0]
    if not (site.get("latitude") or site.get("longitude")):
        site |= {"latitude": np.nan, "longitude": np.nan}
    if any(one.column.startswith("rho") for one in values):
        # BIRRP says S.I. whatever the unit, so the resistivity has the last word.
        values = [one._replace(unit="") if one.column[0] == "z" else one for one in values]
    rejected = {_reading(one) for one in values if one.column[0] == "r" and one.value.real < 0}
    return [one for one in values if _reading(one) not in rejected]


def _reading(value: Value) -> tuple[str, str]:
    """What a resistivity, its phase and its impedance have in common."""
    return value.column[-2:], f"{value.frequency:.3e}"


def _known(value: float) -> float:
    return np.nan if value == _MISSING else value


def _block(
    name: str, units: str, lines: Iterator[tuple[str, str]], site: dict[str, Any], place: str
) -> Iterator[Value]:
    if not re.fullmatch(r"\d{1,9}", count := next(lines, ("", ""))[1]):
        raise InputError(place, "is not followed by the number of periods")
    element = _MODES.get(name[1:], name[1:])
    unit = "mv/km/nt" if "field" in units else "ohm" if re.search(r"s\.?i|ohm", units) else ""
    wanted = name[0] == "t" or element in {"z": ("xx", "xy", "yx", "yy"), "r": ("xy", "yx")}.get(
        name[0], ()
    )
    if not wanted and name[0] != "r":
        doubt(place, f"skipped the block {name.upper()}")
    for _ in range(int(count)):
        where, line = next(lines, (place, ""))
        if not line or _BLOCK.fullmatch(line):
            raise InputError(place, f"has fewer rows than the {count} that it promises")
        cells = [_known(number(cell, where)) for cell in re.sub(r"(?<=\d)(?=-)", " ", line).split()]
        if len(cells) < 3:
            raise InputError(where, "needs a period and at least two values")
        period, first, second, *rest = [*cells, *[np.nan] * 9]
        if not wanted or np.isnan(period) or period == 0:
            continue
        # A negative period is a frequency.
        at = where, site, frequency_of(period if period > 0 else -1 / period, where)
        if name[0] != "r":
            if not rest[1] < 0:
                yield Value(*at, name[0] + element, complex(first, second), rest[0], unit)
        elif first < 0 or rest[4] < 0:
            yield Value(*at, f"rho_{element}", -1, np.nan)
        elif first > 0:
            yield Value(*at, f"rho_{element}", first, abs(rest[0] - rest[1]) / 2, "ohmm")
            if not rest[5] < 0:
                yield Value(*at, f"phase_{element}", second, abs(rest[2] - rest[3]) / 2, "deg")
