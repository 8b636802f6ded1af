"""ModEM's list of data: blocks with six lines of header, and then a row for each value."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...data.stated import Stated, doubt
from ...data.units import IMPEDANCE, checked
from ...errors import InputError
from ..numbers import is_number
from .transfer_functions import Value, frequency_of, number, stated_values

_COMPONENTS = {
    **{name.upper(): name for name in ("zxx", "zxy", "zyx", "zyy")},
    **{"TX": "tzx", "TY": "tzy", "TE": "zxy", "TM": "zyx"},
    **{
        f"{a}{mode.upper()}": f"{b}_{mode}"
        for a, b in (("RHO", "rho"), ("PHS", "phase"))
        for mode in ("xy", "yx")
    },
}
_UNITS = {"rho": "ohmm", "pha": "deg"}
_HEADER_LINES = 6
# Programs mask a value by an error above this, and ModEM writes such errors in its responses.
_MASKED = 1e10
# Sensors are taken as square to each other within this many degrees.
_SQUARE = 5.0
# No resistivity has a larger natural logarithm.
_LARGEST_LOG = 16.0
Row = tuple[str, list[str]]
# By the station's name, and the azimuth of its sensors.
Sites = dict[tuple[str, float], dict[str, Any]]


def looks_like_modem(text: str) -> bool:
    """Whether some text has a block's name, and then its sign convention."""
    return bool(re.search(r"(?im)^\s*>\s*\w+\s*\n\s*>\s*exp\s*\(", text[:20000]))


def parse_modem(text: str, path: str) -> Stated:
    """Impedances, tippers, or resistivities and phases, of a 2D or a 3D survey."""
    sites: Sites = {}
    values: list[Value] = []
    flat = False
    for header, rows in _blocks(text, path):
        values += _values(header, rows, sites)
        flat |= header[0][1][0].upper().startswith(("TE_", "TM_"))
    masked = [one.error >= _MASKED for one in values]
    values = _with_plain_resistivities(values, path)
    if all(masked):
        values = [one._replace(error=np.nan) for one in values]
    elif any(masked):
        doubt(path, f"{sum(masked)} values are masked by huge errors, and are left out")
        values = [one for one, gone in zip(values, masked, strict=True) if not gone]
    _place(list(sites.values()), flat)
    return stated_values(values, path, "section" if flat else "strike")


def _blocks(text: str, path: str) -> list[tuple[list[Row], list[Row]]]:
    blocks: list[tuple[list[Row], list[Row]]] = []
    for n, line in enumerate(map(str.strip, text.split("\n")), start=1):
        place = f"{path}, line {n}"
        if line.startswith(">"):
            if not blocks or len(blocks[-1][0]) == _HEADER_LINES:
                blocks.append(([], []))
            blocks[-1][0].append((place, line[1:].split() or [""]))
        elif line and not re.match(r"#|\+\s*[^\W\d]", line):
            if not blocks or len(blocks[-1][0]) < _HEADER_LINES:
                raise InputError(place, f"needs {_HEADER_LINES} lines that start with > above it")
            blocks[-1][1].append((place, line.split()))
    if len(blocks[-1][0]) < _HEADER_LINES:
        raise InputError(path, "ends within a header")
    return blocks


def _with_plain_resistivities(values: list[Value], path: str) -> list[Value]:
    """Some versions write ln ρ, and do not say so. A curve's slope must suit its phase."""
    rho = np.array([one.value.real for one in values if one.column[0] == "r"])
    if not len(rho) or np.nanmax(rho) > _LARGEST_LOG:
        return values
    misses = np.zeros(2)
    table = pd.DataFrame(
        [
            (v.site["station"], v.column[-2:], np.log(v.frequency), v.column[0], v.value.real)
            for v in values
        ],
        columns=["station", "mode", "log_f", "part", "value"],
    ).pivot_table("value", ["station", "mode", "log_f"], "part")
    for _, curve in table.reindex(columns=["r", "p"]).dropna().groupby(level=[0, 1]):
        phase, steps = curve.p.to_numpy() % 180, np.diff(curve.index.get_level_values(2))
        expected = ((phase[1:] + phase[:-1]) / 90 - 1) * steps
        misses += np.abs(np.diff([curve.r, np.log(curve.r.abs() + 1e-30)]) - expected).sum(axis=1)
    if (rho > 0).all() and not misses[0] < misses[1] / 2:
        doubt(path, "its resistivities are taken in ohm·m, though they could be logarithms")
        return values
    doubt(path, "its resistivities are taken as natural logarithms, as some versions write them")
    return [
        one._replace(value=(size := np.exp(one.value)), error=one.error * size)
        if one.column[0] == "r"
        else one
        for one in values
    ]


def _azimuth(cells: list[str], place: str) -> float:
    """That of Hx, from the azimuths of the sensors that may end a row."""
    first, *others = (number(cell, place) for cell in cells)
    if any(abs((other - first + 45) % 90 - 45) > _SQUARE for other in others):
        doubt(
            place.rpartition(", line")[0], "sensors that are not square are taken as if they were"
        )
    return first


def _values(header: list[Row], rows: list[Row], sites: Sites) -> Iterator[Value]:
    (start, (kind, *_)), (_, sign), (at_unit, unit), (at_angle, angle) = header[:4]
    if skipped := {
        cells[7] for _, cells in rows if cells[7:] and cells[7].upper() not in _COMPONENTS
    }:
        doubt(start, f"skipped {', '.join(sorted(skipped)[:6])} of the block {kind[:40]}")
    lag, rotation = "-" in "".join(sign), number(angle[0], at_angle)
    for place, cells in rows:
        if cells[7:] and cells[7] in skipped:
            continue
        column = _COMPONENTS.get("".join(cells[7:8]).upper(), "")
        if len(cells) < (count := 10 if column[:3] in _UNITS else 11):
            raise InputError(place, f"has {len(cells)} values, not {count}")
        period, *position = (number(cell, place) for cell in (cells[0], *cells[2:7]))
        *parts, error = (number(cell, place) for cell in cells[8:count])
        stated = dict(zip(("latitude", "longitude", "x", "y", "z"), position, strict=True))
        azimuths = list(itertools.takewhile(is_number, cells[count : count + 4]))
        azimuth = _azimuth(azimuths, place) if azimuths else rotation
        own_keys = {"station": cells[1], "lag": lag, "grid": rotation, "rotation": azimuth}
        site = sites.setdefault((cells[1], azimuth - rotation), own_keys | stated)
        if (site["lag"], site["grid"]) != (lag, rotation):
            raise InputError(start, "has another sign convention or angle than the block above it")
        if not np.allclose([site["x"], site["y"]], position[2:4], atol=1, rtol=0):
            raise InputError(place, f"gives station '{cells[1][:40]}' a second position, or none")
        own = (
            checked("".join(unit), IMPEDANCE, at_unit)
            if column[0] == "z"
            else _UNITS.get(column[:3], "")
        )
        value = complex(*parts) if len(parts) == 2 else parts[0]
        yield Value(place, site, frequency_of(period, place), column, value, error, own)


def _place(sites: list[dict[str, Any]], flat: bool) -> None:
    """Degrees are often rounded to 100 m, so they only say where the grid of x and y lies."""
    if not sites:
        return
    degrees = np.array([(site.pop("latitude"), site.pop("longitude")) for site in sites])
    if flat:
        for site in sites:
            del site["rotation"], site["grid"]
        return
    # As north + i·east.
    places = np.array(
        [complex(s.pop("x"), s.pop("y")) * np.exp(1j * np.radians(s.pop("grid"))) for s in sites]
    )
    latitude, longitude = degrees[:, 0].mean(), np.unwrap(degrees[:, 1], period=360).mean()
    for site, place, own in zip(sites, places, degrees, strict=True):
        if not degrees.all(axis=1).all():
            site |= {"northing": place.real, "easting": place.imag}
        elif not np.ptp(places.real) and not np.ptp(places.imag):
            site |= {"latitude": own[0], "longitude": own[1]}
        else:
            offset = place - places.mean()
            site |= {"latitude": latitude, "longitude": longitude}
            site |= {"north_offset": offset.real, "east_offset": offset.imag}
