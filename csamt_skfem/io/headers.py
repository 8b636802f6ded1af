"""Know a table's columns by their headers, and name those that are not known."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..data.units import plain
from ..errors import InputError
from ..model.base import suggestion

_UNIT = re.compile(r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|/(.*))")


class Column(NamedTuple):
    """How to find and read a column: its other names, and the units that it may state.

    In a `measured` column, -999 and its like mean a missing value. `degrees` may be written
    with minutes and seconds. A row may end before an `optional` column.
    """

    aliases: tuple[str, ...] = ()
    units: Mapping[str, float] = {}
    text: bool = False
    measured: bool = False
    degrees: bool = False
    optional: bool = False


class Headers:
    def __init__(self, columns: Mapping[str, Column], mapping: Mapping[str, str]) -> None:
        for name in mapping.keys() - columns.keys():
            raise InputError("columns", f"unknown column '{name}'; {suggestion(name, columns)}")
        self._known = {
            plain(alias + unit): (name, unit)
            for name, column in columns.items()
            if name not in mapping
            for alias in (name, *column.aliases)
            for unit in ("", *column.units)
        }
        self._spellings = {
            plain(alias): name for name, one in columns.items() for alias in (*one.aliases, name)
        }
        self._known |= {plain(name): (name, "") for name in columns if name not in mapping}
        for name, header in mapping.items():
            split = _UNIT.fullmatch(plain(header))
            self._known[plain(header)] = (
                name,
                _unit_of(split) if split and columns[name].units else "",
            )

    def find(self, cells: Sequence[str]) -> list[tuple[int, str, str]]:
        """Position, name and stated unit of each known header."""
        found = []
        for position, key in enumerate(map(plain, cells)):
            if key in self._known:
                found.append((position, *self._known[key]))
            elif (split := _UNIT.fullmatch(key)) and split[1] in self._known:
                found.append((position, self._known[split[1]][0], _unit_of(split)))
        return found

    def nearest(self, header: str) -> str:
        """The column with the spelling that is most like a header."""
        split = _UNIT.fullmatch(key := plain(header))
        like = difflib.get_close_matches((split and split[1]) or key, self._spellings, 1, 0)
        return self._spellings[like[0]]


def _unit_of(split: re.Match[str]) -> str:
    return split[2] or split[3] or split[4] or ""
