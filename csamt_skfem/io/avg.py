"""Zonge AVG files: the legacy columns, and the later $Key=value blocks with commas."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..constants import MU0, TRANSMITTER, Array
from ..errors import DataWarning, InputError
from ..files import PathLike
from .numbers import Notation, is_number
from .soundings import impedance_size, soundings_table
from .stations import line_direction, read_stations

_NAMES = {
    **{name: name for name in ("station", "freq", "comp", "skp", "emag", "ephz", "hmag", "hphz")},
    **{"stn": "station", "frequency": "freq", "cmp": "comp", "bmag": "hmag", "bphz": "hphz"},
    **{"zmag": "zmag", "zphz": "phase", "phase": "phase", "resistivity": "rho", "aresmag": "rho"},
    **{"%rho": "percent", "ares%err": "percent", "zmwgt": "weight", "zpwgt": "phase_weight"},
}
_UNITS = {
    "unit.e": {
        "nv/am": 1e-9,
        "uv/kma": 1e-9,
        "uv/akm": 1e-9,
        "uv/am": 1e-6,
        "mv/kma": 1e-6,
        "v/am": 1.0,
    },
    "unit.b": {"pt/a": 1e-12, "nt/a": 1e-9, "t/a": 1.0},
    "unit.phase": {"mrad": 1e-3, "deg": math.pi / 180, "degrees": math.pi / 180, "rad": 1.0},
    "unit.length": {"m": 1.0, "ft": 0.3048, "km": 1e3},
}
_KEYWORD = re.compile(r"\\?\s*\$\s*([\w.]+)\s*=(.*)")


def looks_like_avg(text: str) -> bool:
    """Whether some text has the keywords or the headers of an AVG file."""
    return bool(
        re.search(r"(?im)^\s*(\\\s*amtavg|\\?\s*\$\s*(rx\.|aspace)|skp\s+station)", text[:20000])
    )


def read_avg(
    text: str, path: PathLike, stations: PathLike | None, ex_along: str | None, encoding: str | None
) -> pd.DataFrame:
    """The soundings in an AVG file. `stations` defaults to the .stn file of the same name."""
    rows = _records(text, str(path))
    component = rows.comp.str.lower()
    vertical = rows[component.str.contains("hz")]
    rows = rows[component.isin(["exhy", "eyhx", "zxy", "zyx"])]
    if unused := sorted(
        set(component) - {"exhy", "eyhx", "zxy", "zyx"} - set(vertical.comp.str.lower())
    ):
        warnings.warn(
            f"{path}: skipped the components {', '.join(unused)}", DataWarning, stacklevel=2
        )
    if rows.empty:
        raise InputError(str(path), "holds no ExHy or EyHx data")
    is_ex = rows.comp.str.lower().isin(["exhy", "zxy"])
    along_line = is_ex == (ex_along != "strike")
    size = (rows.emag / rows.hmag).fillna(rows.zmag * 1e3 * MU0)
    size = size.fillna(impedance_size(rows.rho, rows.freq))
    phase = rows.phase.fillna(rows.ephz - rows.hphz).where(rows.phase_weight != 0)
    # Ey/Hx has a phase of −135°, unless the processing has already turned it.
    if (~is_ex).any() and np.cos(phase[~is_ex] - np.pi / 4).mean() < 0:
        phase = phase + np.pi * ~is_ex
    hz = (
        vertical[vertical.comp.str.lower().str.endswith("hz")]
        .groupby(["station", "freq"])
        .hmag.mean()
    )
    columns = {
        "station": [f"{number:.12g}" for number in rows.station],
        "source": rows.transmitter,
        "frequency": rows.freq,
        "mode": np.where(along_line, "yx", "xy"),
        "y": rows.station * rows.metres,
        "impedance": size * np.exp(1j * phase.fillna(0)),
        "has_phase": phase.notna(),
        "error": rows.percent / 200,
        "e": rows.emag,
        "hz": hz.reindex(list(zip(rows.station, rows.freq, strict=True))).to_numpy()
        if len(hz)
        else np.nan,
        "good": (rows.skp.fillna(2) >= 2) & (rows.weight != 0),
        "length": rows.length.fillna(0),
        "rho_file": rows.rho,
    }
    twins = (
        p for p in Path(path).parent.iterdir() if p.name.lower() == f"{Path(path).stem}.stn".lower()
    )
    pegs = None
    if stations := stations or next(twins, None):
        pegs = read_stations(stations, encoding, rows.metres.iloc[0])
        placed, heading = _positions(rows, pegs, stations)
        columns |= placed | {"azimuth": heading - 90 * ~along_line} | dict(rows[TRANSMITTER])
    elif rows.ax.notna().any():
        warnings.warn(
            f"{path}: $Tx.Center is of no use without a .stn file", DataWarning, stacklevel=2
        )
    table = soundings_table(columns, str(path))
    if pegs is not None:
        table.attrs["topography"] = sorted(zip(pegs.y, -pegs.elevation, strict=True))
    return table


def _positions(
    rows: pd.DataFrame, pegs: pd.DataFrame, path: PathLike
) -> tuple[dict[str, Array], Array]:
    """Stations lie between the surveyed pegs, or at most one interval past the last."""
    known, wanted = pegs.station.to_numpy(), rows.station.to_numpy()
    if len(known) < 2:
        raise InputError(str(path), "needs at least two stations")
    left = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
    fraction = (wanted - known[left]) / (known[left + 1] - known[left])
    for station in wanted[np.abs(fraction - 0.5) > 1.5]:
        raise InputError(
            str(path), f"covers stations {known[0]:g} to {known[-1]:g}, but not {station:g}"
        )
    values = pegs[["easting", "northing", "y", "elevation"]].to_numpy() * [1, 1, 1, -1]
    placed = values[left] + fraction[:, None] * (values[left + 1] - values[left])
    east, north = line_direction(values[:, :2])
    heading = np.full(len(wanted), np.degrees(np.arctan2(north, east)))
    return dict(zip(("map_x", "map_y", "y", "z"), placed.T, strict=True)), heading


def _cells(line: str) -> list[str]:
    if ";" in line:
        return [cell.strip(' \t"') for cell in line.rstrip("; ").split(";")]
    return [cell.strip('"') for cell in re.split(r"\s*,\s*|\s+", line.rstrip(", "))]


def _records(text: str, place: str) -> pd.DataFrame:
    """Every data line in SI units, with what the keywords above it say."""
    keywords: dict[str, str] = {}
    header: list[str] = []
    context: dict[str, Any] | None = None
    commas, lines = False, []
    for number, line in enumerate((line.strip() for line in text.split("\n")), start=1):
        if keyword := _KEYWORD.match(line):
            keywords[keyword[1].lower()], context = keyword[2].strip(' \t",;'), None
            continue
        line = line.split("\\")[0].strip()
        if not line.strip(",; \t") or line[0] in "!/#":
            continue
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
            context = context or _context(keywords, f"{place}, above line {number}")
            lines.append(
                (number, context, {n: c for n, c in zip(header, cells, strict=False) if n})
            )
    if not lines:
        raise InputError(place, "has no header with Freq followed by data")
    notation = Notation(cell for _, _, cells in lines for cell in cells.values())
    records = {}
    for number, given, texts in lines:
        try:
            values = {n: c if n == "comp" else notation.parse(c) for n, c in texts.items()}
        except ValueError as error:
            raise InputError(f"{place}, line {number}", str(error)) from None
        records[number] = dict.fromkeys(_NAMES.values(), np.nan) | given | values
        if np.isnan(records[number]["station"]):
            raise InputError(f"{place}, line {number}", "belongs to no station")
    rows = pd.DataFrame.from_dict(records, orient="index")
    # An amplitude cannot be negative, so such a number is a mark like -9999.
    amplitudes = rows[["emag", "hmag", "zmag", "rho"]]
    rows[amplitudes.columns] = amplitudes.where(amplitudes > 0)
    rows["emag"] *= rows["unit.e"]
    rows["hmag"] *= rows["unit.b"] / MU0
    rows[["ephz", "hphz", "phase"]] = rows[["ephz", "hphz", "phase"]].mul(
        rows["unit.phase"], axis=0
    )
    return rows


def _context(keywords: dict[str, str], place: str) -> dict[str, Any]:
    context: dict[str, Any] = {}
    for key, factors in _UNITS.items():
        unit = re.sub(r"[\s()·*]", "", keywords.get(key, next(iter(factors))).lower()).replace(
            "µ", "u"
        )
        if unit not in factors:
            raise InputError(place, f"${key} is '{unit}'; expected one of {', '.join(factors)}")
        context[key] = factors[unit]
    metres = context["metres"] = context["unit.length"]

    def numbers(key: str, count: int, unit: float = 1.0) -> list[float]:
        value = keywords.get(key, "").lower()
        if suffix := re.search(r"(?<=[\d.\s])(km|m|ft)$", value):
            value, unit = value[: suffix.start()], _UNITS["unit.length"][suffix[1]]
        parts = (
            [value.strip().replace(",", ".")]
            if count == 1 and key != "tx.hpr"
            else re.split(r"[\s,:;]+", value.strip())
        )
        parts = [part for part in parts[:count] if part not in ("", "*")]
        if parts and (len(parts) < count or not all(map(is_number, parts))):
            raise InputError(place, f"${key} is '{keywords[key]}', which is not {count} number(s)")
        return [Notation([]).parse(part) * unit for part in parts] or [np.nan] * count

    (length,), (heading,) = numbers("tx.length", 1, metres), np.radians(numbers("tx.hpr", 1))
    centre, half = (
        numbers("tx.center", 2, metres),
        np.array([np.sin(heading), np.cos(heading)]) * length / 2,
    )
    return context | {
        **dict(zip(TRANSMITTER, [*(centre - half), *(centre + half)], strict=True)),
        "station": numbers("rx.stn" if "rx.stn" in keywords else "rx.gdpstn", 1)[0],
        "length": numbers("rx.length" if "rx.length" in keywords else "aspace", 1, metres)[0],
        "comp": keywords.get("rx.cmp", "ExHy"),
        "transmitter": keywords.get("tx.stn", keywords.get("xmtr", "")).rstrip("."),
    }
