"""Read the named columns of a delimited text file or an Excel workbook."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import LINE_JOINT
from ..data.stated import doubt
from ..data.units import checked, plain, unit_key
from ..errors import InputError
from ..files import PathLike
from ..model.base import suggestion
from .numbers import MISSING, Notation, is_number, parse_degrees
from .text import read_bytes, read_text

MAX_ROWS = 2_000_000
_TITLE_ROWS = 60
_SENTINELS = (-999, -999.25, -9999, -99999, -999999)
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "合计", "总计", "平均")
_UNIT = re.compile(r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|/(.*))")
# Files saved from a web page keep its tags, and printed ones a ruler under the header.
_TAG = re.compile(r"</?(?:!doctype|html|head|meta|body|pre|title|br|p|div|span)\b[^<>]*>", re.I)
# Any other tags, and what is left of broken ones, before a header that is in quotes.
_BEFORE_A_HEADER = re.compile(r'(?m)^[^\n]{0,2000}>(?=[ \t]*"+[^\W\d][^\n<>]*$)')
_RULER = re.compile(r"\\?[-+=_~*|\s]{6,}")
Row = tuple[int, list[str]]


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


class _Headers:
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


def _unit_of(split: re.Match[str]) -> str:
    return split[2] or split[3] or split[4] or ""


def read_table(
    path: PathLike,
    columns: Mapping[str, Column],
    mapping: Mapping[str, str] | None = None,
    encoding: str | None = None,
    unheaded: Mapping[int, Sequence[str]] | None = None,
    least: int = 2,
    line: str | None = None,
) -> pd.DataFrame:
    """Those of `columns` that the file has, as written, indexed by line number.

    `NAME_unit` holds the unit of a column, or "" if the file states none. `mapping` gives the
    file's own header for a column, and `unheaded` the names to assume, by their count, in a text
    file with no header. A header names at `least` so many columns. Every sheet of a
    workbook is read. With a `line`, the rows of others are passed over, whatever is wrong in them.
    """
    headers, place = _Headers(columns, mapping or {}), str(path)
    tables = list(_tables(path, headers, encoding, unheaded or {}, least))
    if line is not None:
        chosen = [(where, _of_line(rows, headers, line), mark) for where, rows, mark in tables]
        tables = [one for one in chosen if len(one[1]) > 1] or tables
    frames = [_frame(*one, headers, columns) for one in tables]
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
    """The distinct cells of a table's column `line`, in any letter case. No number is read."""
    headers, names = _Headers(columns, mapping), dict[str, str]()
    for _, rows, _ in _tables(path, headers, encoding, {}, 2):
        for cell, (_, cells) in zip(_line_cells(rows, headers), rows[1:], strict=False):
            summary = cells and cells[0].strip().casefold().rstrip(":：") in _SUMMARIES
            if (
                _holds_data(cells)
                and cells != rows[0][1]
                and not summary
                and re.search(r"\d", str(cells))
            ):
                names.setdefault(cell.casefold(), cell)
    return list(names.values())


def _line_cells(rows: list[Row], headers: _Headers) -> list[str]:
    """For each row under the header; none if there is no such column."""
    at = [position for position, name, _ in headers.find(rows[0][1]) if name == "line"]
    return (
        [_as_text("".join(cells[at[0] : at[0] + 1]).strip()) for _, cells in rows[1:]] if at else []
    )


def _of_line(rows: list[Row], headers: _Headers, line: str) -> list[Row]:
    """The header, any row of units, and the rows of one line."""
    if not (cells := _line_cells(rows, headers)):
        return rows
    wanted = line.strip().casefold()
    own = [wanted in (c.casefold(), *c.casefold().split(LINE_JOINT)) for c in cells]
    own[0] |= any(own) and not re.search(r"\d", str(rows[1][1]))
    return [rows[0], *itertools.compress(rows[1:], own)]


def _as_text(cell: str) -> str:
    """Without the mark that keeps a spreadsheet from taking it for a formula."""
    return re.sub(r"^'(?=[=+\-@])", "", cell)


def _tables(
    path: PathLike,
    headers: _Headers,
    encoding: str | None,
    unheaded: Mapping[int, Sequence[str]],
    least: int,
) -> Iterator[tuple[str, list[Row], str]]:
    """The place, the rows from the header on, and the separator, of each sheet that has one."""
    content, place = read_bytes(path), str(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(place, "is an old Excel file; save it as .xlsx or .csv")
    if content.startswith(b"PK\x03\x04"):
        sheets = [(f"{place}, sheet {name}", rows, "") for name, rows in _sheets(content, place)]
    else:
        text = _TAG.sub("", read_text(path, encoding))
        if (junk := _BEFORE_A_HEADER.search(text[:20000])) and not headers.find(junk[0].split(",")):
            rest = text[junk.end() :].lstrip()
            if len(headers.find(re.split(r"[,;\t]", rest.partition("\n")[0]))) >= least:
                text = text[: junk.start()] + rest
        sheets = [(place, *_split(text, headers, place, unheaded))]
    for where, rows, separator in sheets:
        scores = [
            len({name for _, name, _ in headers.find(cells)}) for _, cells in rows[:_TITLE_ROWS]
        ]
        if max(scores, default=0) >= least:
            yield where, rows[int(np.argmax(scores)) :], separator


def has_header(path: PathLike, header: str, encoding: str | None) -> bool:
    """Whether a file is a table with this header."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            read_table(
                path, {"it": Column(text=True, optional=True)}, {"it": header}, encoding, least=1
            )
        except InputError:
            return False
    return True


def _sheets(content: bytes, place: str) -> Iterator[tuple[str, list[Row]]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = enumerate(sheet.iter_rows(values_only=True), start=1)
                yield (
                    sheet.title,
                    [(n, ["" if v is None else str(v) for v in row]) for n, row in rows],
                )
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(place, f"is not a readable Excel workbook ({error})") from None


def _split(
    text: str, headers: _Headers, place: str, unheaded: Mapping[int, Sequence[str]]
) -> tuple[list[Row], str]:
    lines = ["" if _RULER.fullmatch(line) else line for line in text.split("\n")]
    if len(lines) > MAX_ROWS + _TITLE_ROWS:
        raise InputError(place, f"has {len(lines):,} lines; the limit is {MAX_ROWS:,}")

    def rows(separator: str, source: list[str]) -> list[Row]:
        if separator == " ":
            source = [
                re.sub(r" +(?=[(\[])", "", line.replace("\t", " ")).strip() for line in source
            ]
        reader = csv.reader(
            (line + "\n" for line in source), delimiter=separator, skipinitialspace=True
        )
        try:
            return [(reader.line_num, cells) for cells in reader]
        except csv.Error as error:
            raise InputError(
                f"{place}, line {reader.line_num}", f"cannot be split ({error})"
            ) from None

    def score(separator: str) -> int:
        return max(
            (len(headers.find(c)) for _, c in rows(separator, lines[:_TITLE_ROWS])), default=0
        )

    separator = max(",;\t|， ", key=score)
    if score(separator) < 2:
        for mark in ";\t, ":
            body = [(n, cells) for n, cells in rows(mark, lines) if _holds_data(cells)]
            names = unheaded.get(len(body[0][1]) if body else 0)
            if names and all(map(is_number, body[0][1][1:])):
                doubt(place, f"has no header, so its columns are taken as {', '.join(names)}")
                return [(0, list(names)), *body], mark
    return rows(separator, lines), separator


def _holds_data(cells: list[str]) -> bool:
    return any(cell.strip() for cell in cells) and not re.match(
        r"\s*(#(\s|$)|\\(\s|$)|\$[\w.]+\s*=)", cells[0]
    )


def _frame(
    place: str, rows: list[Row], separator: str, headers: _Headers, columns: Mapping[str, Column]
) -> pd.DataFrame:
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
    notation = Notation((cells[n].rstrip("%％") for _, cells in body for n in numeric), separator)
    if notation.doubtful:
        doubt(place, f"the point in '{notation.doubtful}' is taken as a decimal mark")
    table: dict[str, Any] = {}
    for position, name, unit in found:
        column, cells = columns[name], [(line, row[position]) for line, row in body]
        if column.text:
            table[name] = [_as_text(cell) for _, cell in cells]
            continue
        unit = unit or ("" if unit_key(units[position]) in MISSING else units[position])
        if column.units:
            unit = unit and checked(unit, column.units, f"{place}, column {header[position]}")
            percent = ["%" in column.units and cell.endswith(("%", "％")) for _, cell in cells]
            table[f"{name}_unit"] = np.where(percent, "%", unit)
        table[name] = list(_numbers(cells, column, notation, place, header[position]))
    return pd.DataFrame(table, index=[line for line, _ in body])


def _numbers(
    cells: list[tuple[int, str]], column: Column, notation: Notation, place: str, header: str
) -> Iterator[float]:
    parse = parse_degrees if column.degrees else notation.parse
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
        if not _holds_data(cells) or cells == header:
            continue
        if cells[0].casefold().rstrip(":：") in _SUMMARIES:
            doubt(f"{place}, line {line}", "skipped a summary row")
            continue
        # A cell too many or too few shifts the others into the wrong columns.
        if strict and (any(cells[len(header) :]) or len(cells) < least):
            raise InputError(
                f"{place}, line {line}", f"has {len(cells)} cells where the header has {named}"
            )
        yield line, cells + [""] * (len(header) - len(cells))


def require_values(table: pd.DataFrame, names: Sequence[str], path: PathLike) -> None:
    """Refuse a table in which any of these columns is absent or has a gap."""
    if absent := [name for name in names if name not in table]:
        raise InputError(
            str(path), f"has no column for {', '.join(absent)}; rename or map its headers"
        )
    for name in names:
        for line in table.index[table[name].isna() | (table[name] == "")]:
            raise InputError(f"{path}, line {line}", f"{name} is missing")
