"""The table of observations, read back from CSV."""

import re

from ...constants import WAVES
from ...data.observations import DEFAULTS
from ...data.stated import Stated
from ...files import PathLike
from ..edits import EDIT_COLUMNS, with_marks_applied
from ..headers import Column
from ..table import read_table, require_values
from .spreadsheet import read_flags

_COLUMNS = {name: Column(text=not isinstance(value, float)) for name, value in DEFAULTS.items()}
_COLUMNS |= EDIT_COLUMNS | {WAVES: Column(text=True)}
_DERIVED = ("predicted", "residual", "static_shift", "set_aside", "stated_error", "unexplained")
_NEEDED = ["station", "frequency", "component", "part", "y"]


def looks_like_long_table(text: str) -> bool:
    """Whether the first rows of some text hold the header of observations."""
    words = (set(re.findall(r"\w+", line.lower())) for line in text[:20000].split("\n")[:60])
    return any({"component", "part", "value"} <= line for line in words)


def parse_long_table(path: PathLike, encoding: str | None) -> Stated:
    """Its values are in SI units and for exp(+iωt), whatever `lag` says of their first file."""
    rows = read_table(path, _COLUMNS, encoding=encoding, derived=_DERIVED)
    require_values(rows, _NEEDED, path)
    flags = [name for name, value in DEFAULTS.items() if isinstance(value, bool)]
    read_flags(rows, [*flags, WAVES], path)
    rows = with_marks_applied(rows, path).fillna(
        {name: value for name, value in DEFAULTS.items() if isinstance(value, float)}
    )
    words = {name: rows[name].str.lower() for name in ("component", "part")}
    return Stated(str(path), rows.assign(**words, conjugate=False))
