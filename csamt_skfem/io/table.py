"""Read the named columns of a delimited text file or an Excel workbook."""

import contextlib
import functools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.stated import doubt
from ..data.units import checked, unit_key
from ..errors import InputError, withheld_warnings
from ..files import PathLike
from .headers import Column, Headers
from .numbers import MISSING, Notation, parse_degrees
from .sheets import Row, Sheet, as_text, holds_data, is_a_summary, sheets_of
from .table_lines import of_line, settle_lines

_SENTINELS = (-999, -999.25, -9999, -99999, -999999)
_MOST_NAMED = 12


def read_table(
    path: PathLike,
    columns: Mapping[str, Column],
    mapping: Mapping[str, str] | None = None,
    encoding: str | None = None,
    unheaded: Mapping[int, Sequence[str]] | None = None,
    least: int = 2,
    line: str | None = None,
    derived: Collection[str] = (),
) -> pd.DataFrame:
    """Those of `columns` that the file has, as written, indexed by line number.

    `NAME_unit` holds the unit of a column, or "" if the file states none. `mapping` gives the
    file's own header for a column, and `unheaded` the names to assume, by their count, in a text
    file with no header. A header names at `least` so many columns. Every sheet of a
    workbook is read. With a `line`, the rows of others are passed over, whatever is wrong in them.
    Any other column is named in a warning, unless it is one that we write and call `derived`.
    """
    headers, place = Headers(columns, mapping or {}), str(path)
    sheets = list(sheets_of(path, headers, encoding, unheaded or {}, least))
    lines = [name for sheet in sheets for name in settle_lines(sheet, headers)]
    if line is not None:
        chosen = [of_line(sheet, headers, line, lines) for sheet in sheets]
        sheets = [one for one in chosen if len(one.rows) > 1] or sheets
    frames = [_frame(sheet, headers, columns, derived) for sheet in sheets]
    if not frames:
        names = ", ".join(list(columns)[:12])
        raise InputError(place, f"has no header row that names its columns, such as {names}")
    table = pd.concat(frames)
    for name in (mapping or {}).keys() - set(table):
        raise InputError(place, f"has no column '{(mapping or {})[name]}'")
    return table


def lines_in(
    path: PathLike, columns: Mapping[str, Column], mapping: Mapping[str, str], encoding: str | None
) -> list[str]:
    """The distinct cells of a table's column `line`. No number is read."""
    headers = Headers(columns, mapping)
    sheets = sheets_of(path, headers, encoding, {}, 2)
    return list(dict.fromkeys(name for one in sheets for name in settle_lines(one, headers)))


def has_header(path: PathLike, header: str, encoding: str | None) -> bool:
    """Whether a file is a table with this header."""
    headers = Headers({"it": Column(text=True)}, {"it": header})
    with withheld_warnings(), contextlib.suppress(InputError):
        return any(sheets_of(path, headers, encoding, {}, 1))
    return False


def _frame(
    sheet: Sheet, headers: Headers, columns: Mapping[str, Column], derived: Collection[str]
) -> pd.DataFrame:
    place, rows, separator = sheet
    header = rows[0][1]
    found = headers.find(header)
    names = [name for _, name, _ in found]
    for position, name, _ in found:
        if names.count(name) > 1:
            raise InputError(
                place, f"has two columns for '{name}', one of them '{header[position]}'"
            )
    last = max((position for position, name, _ in found if not columns[name].optional), default=-1)
    body = list(_data_rows(place, rows[1:], header, last, bool(separator)))
    numeric = [position for position, name, _ in found if not columns[name].text]
    units = [""] * len(header)
    if (
        body
        and last >= 0
        and not any(re.search(r"^\W*\d", body[0][1][position]) for position in numeric)
    ):
        first = body[0][1]
        bracketed = any(cell.startswith(("(", "[")) for cell in first)
        if bracketed or any(unit_key(first[position]) not in MISSING for position in numeric):
            units = body.pop(0)[1]
    if not body:
        raise InputError(place, "has a header but no data")
    _name_the_unread(place, header, body, headers, derived)
    notation = Notation((cells[n].rstrip("%％") for _, cells in body for n in numeric), separator)
    if notation.doubtful:
        doubt(place, f"the point in '{notation.doubtful}' is taken as a decimal mark")
    table: dict[str, Any] = {}
    for position, name, unit in found:
        column, cells = columns[name], [(line, row[position]) for line, row in body]
        if column.text:
            table[name] = [as_text(cell) for _, cell in cells]
            continue
        unit = unit or ("" if unit_key(units[position]) in MISSING else units[position])
        if column.units:
            unit = unit and checked(unit, column.units, f"{place}, column {header[position]}")
            percent = ["%" in column.units and cell.endswith(("%", "％")) for _, cell in cells]
            table[f"{name}_unit"] = np.where(percent, "%", unit)
        table[name] = list(_numbers(cells, column, notation, place, header[position]))
    return pd.DataFrame(table, index=[line for line, _ in body])


def _name_the_unread(
    place: str, header: list[str], body: list[Row], headers: Headers, derived: Collection[str]
) -> None:
    """Each column that holds something, with the known header that is nearest to its own."""
    known, unread = {position for position, _, _ in headers.find(header)}, []
    for position in range(max(len(cells) for _, cells in body)):
        name = "".join(header[position : position + 1]).strip()
        if position in known or name in derived:
            continue
        if any("".join(cells[position : position + 1]) for _, cells in body):
            unread.append(
                f"'{name[:40]}' (nearest: {headers.nearest(name)})"
                if name
                else f"number {position + 1}, which has no header"
            )
    if unread:
        more = f", and {len(unread) - _MOST_NAMED} more" * (len(unread) > _MOST_NAMED)
        listed = ", ".join(unread[:_MOST_NAMED])
        doubt(place, f"these columns are not known, and not read: {listed}{more}")


def _numbers(
    cells: list[tuple[int, str]], column: Column, notation: Notation, place: str, header: str
) -> Iterator[float]:
    parse = functools.cache(parse_degrees if column.degrees else notation.parse)
    for line, cell in cells:
        try:
            value = parse(cell.rstrip("%％") if "%" in column.units else cell)
        except ValueError as error:
            raise InputError(f"{place}, line {line}, column {header}", str(error)) from None
        yield np.nan if column.measured and value in _SENTINELS else value


def _data_rows(
    place: str, rows: list[Row], header: list[str], last: int, strict: bool
) -> Iterator[Row]:
    header = [cell.strip() for cell in header]
    named = max(n for n, cell in enumerate(header) if cell) + 1
    least = max(last + 1, min(named, 2)) if last >= 0 else 1
    for line, raw in rows:
        cells = [cell.strip() for cell in raw]
        if not holds_data(cells) or cells == header:
            continue
        if is_a_summary(cells):
            doubt(f"{place}, line {line}", "skipped a summary row")
            continue
        # A cell too many or too few shifts the others into the wrong columns.
        if strict and (any(cells[len(header) :]) or len(cells) < least):
            raise InputError(
                f"{place}, line {line}", f"has {len(cells)} cells where the header has {named}"
            )
        # In place, so that a long table is not held twice.
        raw[:] = cells + [""] * (len(header) - len(cells))
        yield line, raw


def require_values(table: pd.DataFrame, names: Sequence[str], path: PathLike) -> None:
    """Refuse a table in which any of these columns is absent or has a gap."""
    if absent := [name for name in names if name not in table]:
        raise InputError(
            str(path), f"has no column for {', '.join(absent)}; rename or map its headers"
        )
    for name in names:
        for line in table.index[table[name].isna() | (table[name] == "")]:
            raise InputError(f"{path}, line {line}", f"{name} is missing")
