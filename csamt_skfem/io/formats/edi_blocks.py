"""The syntax of an EDI file: blocks, each with options and perhaps a list of numbers."""

import re
from typing import NamedTuple

import numpy as np

from ...constants import Array
from ...errors import InputError
from ..numbers import Notation, parse_degrees

# An option's value is quoted, or runs to the next option or the end of the line.
_OPTION = re.compile(r'([A-Za-z_]\w*)[ \t]*=[ \t]*("[^"\n]*"|[^\n]*?(?=[ \t]+\w+[ \t]*=|$))', re.M)
# A comment runs between two marks, over several lines if no block starts there; or else to its end.
_COMMENT = re.compile(
    r"(?m)^[ \t]*>[ \t]*![^!\n]*(?:\n(?![ \t]*[>!])[^!\n]*)+!"
    r"|^[ \t]*>?[ \t]*!.*$|(?<!\S)>?![^!\n]*!"
)
_COUNT = re.compile(r"//\s*(\d+)")
_ONLY_OPTIONS = ("HEAD", "INFO", "=DEFINEMEAS", "EMEAS", "HMEAS")


class Block(NamedTuple):
    """`options` by upper-case name; `cells` as text, and the count of them that was `promised`."""

    place: str
    name: str
    options: dict[str, str]
    cells: list[str]
    promised: int | None

    def number(self, *keys: str) -> float:
        """The first of some options that is present, which may be degrees:minutes:seconds."""
        for key in (key for key in keys if self.options.get(key)):
            try:
                return parse_degrees(self.options[key])
            except ValueError as error:
                raise InputError(f"{self.place}, {key}", str(error)) from None
        return np.nan

    def values(self, empty: float, count: int | None = None) -> Array:
        """The numbers, NaN where they equal `empty`. A block that promises none is all NaN."""
        if self.promised == 0 and not self.cells:
            return np.full(count or 0, np.nan)
        notation = Notation(self.cells)
        try:
            values = np.array(
                [
                    np.inf if re.fullmatch(r"(?i)\+?inf(inity)?", cell) else notation.parse(cell)
                    for cell in self.cells
                ]
            )
        except ValueError as error:
            raise InputError(self.place, str(error)) from None
        if len(values) != (expected := count or self.promised or len(values)):
            raise InputError(self.place, f"has {len(values)} values, not {expected}")
        # Only an error may be infinite.
        unusable = np.isinf(values) & (not self.name.endswith((".VAR", ".ERR", "VAR.EXP")))
        return np.where((values == empty) | unusable, np.nan, values)


def split_blocks(text: str, path: str) -> list[Block]:
    """The blocks of a file, in order."""
    blocks = []
    for piece in re.split(r"(?m)^[ \t]*>", _COMMENT.sub("", text))[1:]:
        name = re.split(r"[\s/]", piece.strip() or " ")[0].upper()
        head, body, count = piece.strip()[len(name) :], "", None
        if name not in _ONLY_OPTIONS:
            if stated := _COUNT.search(head):
                head, body, count = head[: stated.start()], head[stated.end() :], int(stated[1])
            elif not name.startswith("="):
                head, _, body = head.partition("\n")
        options: dict[str, str] = {}
        for key, value in _OPTION.findall(head):
            options.setdefault(key.upper(), value.strip(' \t"'))
        cells = [cell.rstrip(",;") for cell in re.sub(r"(?<=\d)(?=-[\d.])", " ", body).split()]
        blocks.append(Block(f"{path}, >{name}", name, options, cells, count))
    return blocks
