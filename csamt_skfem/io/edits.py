"""The user's own edits of a table of data: columns that mark rows."""

import numpy as np
import pandas as pd

from ..data.stated import doubt, given
from ..files import PathLike
from .headers import Column
from .numbers import MISSING, Notation, is_number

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
