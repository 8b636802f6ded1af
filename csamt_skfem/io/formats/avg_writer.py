"""Write soundings as a Zonge AVG file, with Ex along the line as Zonge's programs have it."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...constants import MU0, TRANSMITTER
from ...data.axes import turned
from ...data.columns import SITE, completed
from ...data.stated import doubt
from ...data.units import FIELD_UNIT
from ...errors import InputError
from ...forward.responses import cagniard

_HEADER = [
    "$Survey.Type=CSAMT",
    "$Unit.Length=m",
    "$Unit.E=nV/Am",
    "$Unit.B=pT/A",
    "$Unit.Phase=mrad",
]
_NANO, _PICOTESLA, _MILLIRADIANS = 1e9, MU0 * 1e12, 1e3 * np.pi / 180
# The component of the impedance, the diagonal and the tipper in a row of each mode.
_NAMES = {"xy": ("ExHy", "Zxx", "Tzy"), "yx": ("EyHx", "Zyy", "Tzx")}


def avg_text(soundings: pd.DataFrame, place: str) -> str:
    """The text of a file; what it cannot hold draws a warning."""
    rows = completed(soundings).reset_index(drop=True)
    if rows.impedance.isna().all() and rows.e.isna().all() and rows.hz.isna().all():
        raise InputError(place, "can hold none of these data")
    if (rows.crs != "").any():
        doubt(place, f"cannot hold the map's system; read it with --crs {rows.crs.iloc[0]}")
    if not rows.per_ampere.all():
        doubt(place, "holds fields per ampere; those of an unknown current are left out")
        rows.loc[~rows.per_ampere, ["e", "h", "hz"]] = np.nan
    rows = turned(rows, *[np.full(len(rows), 90.0)] * 2)[0]
    if np.sin(np.radians(rows.y_azimuth - rows.x_azimuth)).iloc[0] > 0:
        # A right-handed map has its x to the north.
        pairs = {"map_x": "map_y", "ax": "ay", "bx": "by"}
        rows = rows.rename(columns=pairs | {b: a for a, b in pairs.items()})
        rows["y_azimuth"] = 90 - rows.y_azimuth
    number = pd.to_numeric(rows.station, errors="coerce")
    if number.isna().any():
        doubt(place, "names its stations by numbers, so they are counted from 1")
        number = pd.Series(pd.factorize(rows.station)[0] + 1)
    rows["number"] = number
    blocks = (_block(own) for _, own in rows.groupby([*SITE, "mode"], sort=False))
    return "\n".join([*_HEADER, *(line for block in blocks for line in block)]) + "\n"


def _words(*values: float) -> str:
    return ",".join(f"{value:.12g}" if np.isfinite(value) else "*" for value in values)


def _block(rows: pd.DataFrame) -> Iterator[str]:
    first = rows.iloc[0]
    ax, ay, bx, by = first[TRANSMITTER]
    yield f"\n$Line.Name={_name(first.line)}\n$Tx.Stn={_name(first.source)}"
    yield f"$Tx.Center={_words((ax + bx) / 2, (ay + by) / 2, 0.0 - (first.az + first.bz) / 2)}"
    yield f"$Tx.Length={_words(np.hypot(bx - ax, by - ay))}"
    yield f"$Tx.HPR={_words(np.degrees(np.arctan2(bx - ax, by - ay)), 0, 0)}"
    yield f"$Rx.Stn={_words(first.number)}\n$Rx.Length={_words(first.length)}"
    # Three zeros would mean that no position was surveyed.
    yield f"$Rx.Center={_words(first.map_x or 1e-9, first.map_y, 0.0 - first.z)}"
    yield f"$Rx.HPR={_words((90 - first.y_azimuth) % 360, 0, 0)}"
    main, *others = _NAMES[first["mode"]]
    phase = np.angle(rows.impedance * (-1 if first["mode"] == "yx" else 1), deg=True)
    yield from _table(
        main,
        rows,
        {
            **_field("E", rows, "e", _NANO),
            **_field("B", rows, "h", _PICOTESLA),
            "Z.mag": rows.impedance.abs() / FIELD_UNIT,
            "Z.phz": np.where(rows.has_phase, phase, np.nan) * _MILLIRADIANS,
            "ARes.mag": cagniard(rows.impedance, rows.frequency),
            "Z.%err": 100 * rows.error,
            "Z.perr": rows.phase_error * _MILLIRADIANS,
        },
    )
    for component, name, unit in zip(others, ("diagonal", "tipper"), (FIELD_UNIT, 1), strict=True):
        if len(own := rows[rows[name].notna()]):
            size, phase = own[name].abs(), np.angle(own[name], deg=True) * _MILLIRADIANS
            error = 100 * own[f"{name}_error"] / size
            yield from _table(
                component, own, {"Z.mag": size / unit, "Z.phz": phase, "Z.%err": error}
            )
    if len(own := rows[rows.hz.notna()]):
        yield from _table("Hz", own, _field("B", own, "hz", _PICOTESLA))


def _name(text: str) -> str:
    return re.sub(r"[^\w .+|:-]+", "_", text)


def _field(letter: str, rows: pd.DataFrame, name: str, factor: float) -> dict[str, pd.Series]:
    return {
        f"{letter}.mag": rows[name] * factor,
        f"{letter}.phz": rows[f"{name}_phase"] * _MILLIRADIANS,
        f"{letter}.%err": 100 * rows[f"{name}_error"],
        f"{letter}.perr": rows[f"{name}_phase_error"] * _MILLIRADIANS,
    }


def _table(component: str, rows: pd.DataFrame, columns: dict[str, object]) -> Iterator[str]:
    table = pd.DataFrame({"Z.mwgt": rows.good.astype(float), "Freq": rows.frequency, **columns})
    yield f"$Rx.Cmp={component}\n{','.join(table)}"
    yield from (_words(*row) for row in table.itertuples(index=False))
