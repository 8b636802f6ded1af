"""Numbers as people write them: decimal commas, thousands marks and signs for a missing value."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

MISSING = frozenset(
    [
        "",
        "*",
        "-",
        "--",
        "—",
        "–",
        "?",
        ".",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "null",
        "none",
        "#n/a",
        "\\n",
    ]
)
# This many numbers with one decimal mark, and none with the other, make the other a thousands mark.
_CLEAR_EVIDENCE = 3
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def tidy(cell: str) -> str:
    """A cell without the spellings that cannot change a number's meaning."""
    if not cell.isascii():
        cell = re.sub(r"[−–](?=[\d.,])", "-", unicodedata.normalize("NFKC", cell))
    cell = cell.strip().lower()
    if _PLAIN.fullmatch(cell):
        return cell
    cell = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", cell.lstrip("'"))
    return re.sub(r"(?<=[\d.])d(?=[+-]?\d+$)", "e", cell)


def _value(cell: str, decimal: str, grouping: bool) -> float | None:
    other = "," if decimal == "." else "."
    if other in cell:
        if not (grouping and _GROUPED[decimal].fullmatch(cell)):
            return None
        cell = cell.replace(other, "")
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any notation."""
    return any(_value(tidy(cell), decimal, True) is not None for decimal in ".,")


class Notation:
    """The decimal mark of a file, inferred from all its numeric `cells`.

    "1,234" alone could mean two things, so it is only read where other cells settle which.
    """

    def __init__(self, cells: Iterable[str], separator: str = "") -> None:
        votes, self._grouping = {".": 0, ",": 0}, False
        either = ""
        for written, count in Counter(cells).items():
            cell = tidy(written)
            if "," in cell or "." in cell:
                fits = [mark for mark in votes if _value(cell, mark, True) is not None]
                either = cell if len(fits) == 2 and "." in cell else either
                if len(fits) == 1:
                    votes[fits[0]] += count
                    self._grouping |= _value(cell, fits[0], False) is None
        self._decimal = "," if votes[","] > votes["."] else "."
        # Semicolons suggest decimal commas, and so a point that marks thousands.
        self.doubtful = either if separator == ";" and not any(votes.values()) else ""
        self._grouping |= separator == "," and votes["."] > 0 == votes[","]
        self._grouping |= max(votes.values()) >= _CLEAR_EVIDENCE and min(votes.values()) == 0

    def parse(self, cell: str) -> float:
        """The cell's value, NaN if it is marked missing. Raises ValueError with the cause."""
        text = tidy(cell)
        if text in MISSING or not text.strip("*"):
            return math.nan
        value = _value(text, self._decimal, self._grouping)
        if value is None and is_number(cell):
            raise ValueError(
                f"'{cell}' is ambiguous; write all numbers with one decimal mark and no "
                "thousands marks"
            )
        if value is None or not math.isfinite(value):
            raise ValueError(f"'{cell[:40]}' is not a number")
        return math.nan if abs(value) >= 1e31 else value


def parse_degrees(cell: str) -> float:
    """An angle as a decimal or as degrees, minutes and seconds, with a sign or N, S, E or W."""
    text = re.sub(r"[−–]", "-", cell.strip().upper())
    compass = re.fullmatch(r"([NSEW]?)\s*(.*?)\s*([NSEW]?)", text, re.S)
    assert compass is not None
    if text.lower() in MISSING:
        return math.nan
    parts = [part for part in re.split(r"[:°'′\"″\s]+", compass[2].replace(",", ".")) if part]
    if not 1 <= len(parts) <= 3:
        raise ValueError(f"'{cell[:40]}' is not an angle")
    size = sum(abs(Notation([]).parse(part)) / 60**n for n, part in enumerate(parts))
    return -size if compass[2].startswith("-") or {compass[1], compass[3]} & {"S", "W"} else size
