"""What the formats of MT share: values of Z, ρ and the tipper, listed one by one."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.stated import Stated, doubt
from ...errors import InputError
from ..numbers import Notation
from .components import by_mode

_NOTATION = Notation([])


class Value(NamedTuple):
    """One value of a `column` such as zxy, tzx, rho_yx or phase_yx, with its absolute `error`.

    `site` holds the stated columns of its station, and `place` says where in the file it stands.
    """

    place: str
    site: dict[str, Any]
    frequency: float
    column: str
    value: complex
    error: float
    unit: str = ""


def number(text: str | None, place: str) -> float:
    """That in some text; NaN if there is none."""
    try:
        return _NOTATION.parse((text or "").strip())
    except ValueError as error:
        raise InputError(place, str(error)) from None


def frequency_of(period: float, place: str) -> float:
    """In Hz, from a period in s."""
    if not 0 < period < math.inf:
        raise InputError(place, "the period must be a positive number")
    return 1 / period


def stated_values(values: Iterable[Value], place: str, x_axis: Any = "strike") -> Stated:
    """A row for each station, frequency and mode."""
    records: dict[tuple[str, str], dict[str, Any]] = {}
    repeated = []
    for one in values:
        # Blocks of one file may round a period differently.
        key = one.site["station"], f"{one.frequency:.4e}"
        record = records.setdefault(
            key, {"place": one.place, "frequency": one.frequency} | one.site
        )
        if one.column in record:
            repeated.append(one.place)
            continue
        record |= {one.column: one.value, f"{one.column}_error": one.error}
        if one.column[0] != "t":
            record |= dict.fromkeys([f"{one.column}_unit", f"{one.column}_error_unit"], one.unit)
    if repeated:
        doubt(repeated[0], f"{len(repeated)} values repeat a station and period, and are left out")
    rows = pd.DataFrame(list(records.values()))
    if not {"zxy", "zyx", "rho_xy", "rho_yx"} & set(rows):
        raise InputError(place, "holds no Zxy or Zyx")
    for name in rows.columns[rows.columns.str.fullmatch("z[xy]{2}|tz[xy]")]:
        rows[name] = rows[name].to_numpy(complex, na_value=np.nan)
    return Stated(place, by_mode(rows.set_index("place"), stronger_only=False), x_axis)


def with_distinct_names(files: dict[str, list[Value]]) -> list[Value]:
    """The values of files that each hold one station. Names that repeat give way to the files'."""
    names = [values[0].site["station"] for values in files.values() if values]
    if len(set(names)) < len(names) or not all(names):
        for stem, values in files.items():
            for one in values:
                one.site["station"] = stem
    return [one for values in files.values() for one in values]
