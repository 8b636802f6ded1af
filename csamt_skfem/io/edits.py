"""The user's own edits of data: columns that mark rows, and a list of what to drop."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.columns import lines_called
from ..data.stated import doubt, given, refuse
from ..data.units import KINDS
from ..files import PathLike
from .formats.station_file import NAMES
from .headers import Column
from .numbers import MISSING, Notation, is_number
from .table import read_table

# Columns that mark rows, and whether a mark means to keep the row.
_MARKS = {"use": True, "skip": False, "mask": False, "flag": False}
EDIT_COLUMNS = {name: Column(text=True, optional=True) for name in (*_MARKS, "weight")}
_WORDS = {
    **dict.fromkeys(("true", "t", "yes", "y", "x", "是"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "否"), 0.0),
}
# Words that mean the same in any of the columns: whether to keep the row.
_VERDICTS = {
    **dict.fromkeys(("good", "ok", "keep", "use"), 1.0),
    **dict.fromkeys(("bad", "drop", "skip", "reject", "noisy"), 0.0),
}
# Zonge's programs write this for a good row, and less for one to skip.
_ZONGE_GOOD = 2
# A listed frequency matches within this share, since files round them.
_SAME_FREQUENCY = 0.03
_DROP_COLUMNS = {
    **{name: NAMES[name]._replace(optional=True) for name in ("station", "line")},
    **{
        f"{end}{kind}": Column(
            tuple(pattern.format(stem) for stem in stems for pattern in patterns),
            KINDS[kind],
            optional=True,
        )
        for kind, stems in (
            ("frequency", ("frequency", "freq", "f", "频率")),
            ("period", ("period", "per", "t", "周期")),
        )
        for end, patterns in (
            ("", ("{}",)),
            ("min_", ("min{}", "{}min", "{}from", "from{}", "low{}", "{}low")),
            ("max_", ("max{}", "{}max", "{}to", "to{}", "high{}", "{}high")),
        )
    },
}


def with_marks_applied(rows: pd.DataFrame, path: PathLike) -> pd.DataFrame:
    """A table's rows with their `weight` from 0 to 1; those of weight 0 are not `good`."""
    weight = pd.Series(1.0, rows.index)
    for name in (name for name in EDIT_COLUMNS if name in rows):
        own = _kept(rows[name].str.strip().str.lower(), name, path)
        if not own.any():
            doubt(path, f"the column '{name}' would set every row aside, so it is not used")
            continue
        if count := (own == 0).sum():
            turned = f"; if it marks those to keep, give --column use={name}"
            hint = turned * bool(not _MARKS.get(name, True) and count > len(own) / 2)
            doubt(path, f"the column '{name}' sets {count} of {len(own)} rows aside{hint}")
        weight *= own
    good = given(rows, "good", True).astype(bool) & (weight > 0)
    return rows.drop(columns=list(_MARKS), errors="ignore").assign(weight=weight, good=good)


def _kept(cells: pd.Series, name: str, path: PathLike) -> pd.Series:
    """The weight that one column gives each row. An empty cell gives 1."""
    notation = Notation(cell for cell in cells.unique() if is_number(cell))
    numbers = {cell: notation.parse(cell) for cell in cells.unique() if is_number(cell)}
    value = cells.map(numbers | _WORDS).astype(float)
    if name == "weight":
        value = value.where(value >= 0) / max(1.0, np.nan_to_num(value.max()))
    elif name == "skip" and value.max() == _ZONGE_GOOD:
        doubt(path, f"the column 'skip' is taken as Zonge's, in which {_ZONGE_GOOD} is good")
        value = (value == _ZONGE_GOOD).astype(float).where(value.notna())
    else:
        value = ((value != 0) == _MARKS[name]).astype(float).where(value.notna())
    value = value.fillna(cells.map(_VERDICTS).astype(float))
    if len(unknown := cells[value.isna() & ~cells.isin(MISSING)]):
        doubt(
            f"{path}, line {unknown.index[0]}",
            f"'{unknown.iloc[0][:40]}' in the column '{name}' is unknown, so its row is kept",
        )
    return value.fillna(1.0)


def dropped(
    table: pd.DataFrame, path: PathLike, encoding: str | None, stem: str, lines: Sequence[str]
) -> pd.DataFrame:
    """Soundings or observations, with no weight in the rows that the list in a file names.

    Each entry gives a `station`, a `frequency` or `period` or a range of them, or both; and perhaps
    a `line`, which may be another of the `lines`. Data that name none go by their file's `stem`.
    """
    listed = read_table(path, _DROP_COLUMNS, encoding=encoding, least=1)
    low, high = _band(listed, "min", "max"), _band(listed, "max", "min")
    station, line = (given(listed, name, "").replace("*", "") for name in ("station", "line"))
    nothing = (station == "") & low.isna() & high.isna()
    refuse(listed, nothing, path, "names neither a station nor a frequency")
    stations, own_lines = table.station.map(_plain_name), table.line.replace("", stem)
    gone = pd.Series(False, table.index)
    for n, number in enumerate(listed.index):
        own = ~(table.frequency < low.iloc[n] * (1 - _SAME_FREQUENCY))
        own &= ~(table.frequency > high.iloc[n] * (1 + _SAME_FREQUENCY))
        own &= (stations == _plain_name(station.iloc[n])) | (station.iloc[n] == "")
        if line.iloc[n]:
            names = {*own_lines.unique(), *lines}
            named = lines_called(line.iloc[n], names) or {
                name for name in names if _plain_name(name) == _plain_name(line.iloc[n])
            }
            if named and not own_lines.isin(named).any():
                continue
            own &= own_lines.isin(named)
        if not own.any():
            doubt(f"{path}, line {number}", "matches none of the data")
        gone |= own
    return table.assign(good=table.good & ~gone, weight=table.weight.mask(gone, 0.0))


def _band(listed: pd.DataFrame, end: str, other: str) -> pd.Series:
    """One `end` of each entry's range in Hz, which is the `other` end of its periods."""

    def in_si(name: str, kind: str) -> pd.Series:
        return given(listed, name) * given(listed, f"{name}_unit", "").map(
            lambda unit: KINDS[kind].get(unit, 1.0)
        )

    period = in_si("period", "period").fillna(in_si(f"{other}_period", "period"))
    hertz = in_si("frequency", "frequency").fillna(in_si(f"{end}_frequency", "frequency"))
    return hertz.fillna(1 / period)


def _plain_name(name: str) -> str:
    """So that 150, 150.0 and 0150 are one station, like S1 and s1."""
    try:
        return f"{float(name):.12g}"
    except ValueError:
        return name.casefold()
