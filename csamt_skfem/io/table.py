"""Read the named columns of a delimited text file or an Excel workbook."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError
from ..files import PathLike
from ..model.base import suggestion
from .numbers import MISSING, Notation, is_number
from .text import read_bytes, read_text

MAX_ROWS = 2_000_000
_TITLE_ROWS = 60
_SENTINELS = (-999, -999.25, -9999, -99999, -999999)
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "合计", "总计", "平均")
_UNIT = re.compile(r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|/(.*))")
Row = tuple[int, list[str]]

METRES = {"m": 1.0, "米": 1.0, "km": 1e3, "ft": 0.3048}


class Column(NamedTuple):
    """How to find and read a column: its other names, and factors for the units it may state.

    In a `measured` column, -999 and its like mean a missing value.
    """

    aliases: tuple[str, ...] = ()
    units: Mapping[str, float] = {}
    text: bool = False
    measured: bool = False


def _key(header: str) -> str:
    text = unicodedata.normalize("NFKC", header).casefold().replace("μ", "u").replace("ω", "ohm")
    return re.sub(r"[\s_.\-·*\"'#]+", "", text)


class _Headers:
    def __init__(self, columns: Mapping[str, Column], mapping: Mapping[str, str]) -> None:
        for name in mapping.keys() - columns.keys():
            raise InputError("columns", f"unknown column '{name}'; {suggestion(name, columns)}")
        self._known = {
            _key(alias + unit): (name, unit)
            for name, column in columns.items()
            if name not in mapping
            for alias in (name, *column.aliases)
            for unit in ("", *column.units)
        }
        self._known |= {_key(name): (name, "") for name in columns if name not in mapping}
        for name, header in mapping.items():
            split = _UNIT.fullmatch(_key(header))
            self._known[_key(header)] = (
                name,
                _unit_of(split) if split and columns[name].units else "",
            )

    def find(self, cells: Sequence[str]) -> list[tuple[int, str, str]]:
        """Position, name and stated unit of each known header."""
        found = []
        for position, key in enumerate(map(_key, cells)):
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
) -> pd.DataFrame:
    """Those of `columns` that the file has, in base units, indexed by line number.

    `mapping` gives the file's own header for a column. Every sheet of a workbook is read.
    """
    headers, place = _Headers(columns, mapping or {}), str(path)
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(place, "is an old Excel file; save it as .xlsx or .csv")
    if content.startswith(b"PK\x03\x04"):
        sheets = [(f"{place}, sheet {name}", rows, "") for name, rows in _sheets(content, place)]
    else:
        sheets = [(place, *_split(read_text(path, encoding), headers, place))]
    frames = []
    for where, rows, separator in sheets:
        scores = [
            len({name for _, name, _ in headers.find(cells)}) for _, cells in rows[:_TITLE_ROWS]
        ]
        if max(scores, default=0) >= 2:
            frames.append(
                _frame(where, rows[int(np.argmax(scores)) :], separator, headers, columns)
            )
    if not frames:
        names = ", ".join(list(columns)[:12])
        raise InputError(place, f"has no header row that names its columns, such as {names}")
    table = pd.concat(frames)
    for name in (mapping or {}).keys() - set(table):
        raise InputError(place, f"has no column '{(mapping or {})[name]}'")
    return table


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


def _split(text: str, headers: _Headers, place: str) -> tuple[list[Row], str]:
    lines = text.split("\n")
    if len(lines) > MAX_ROWS + _TITLE_ROWS:
        raise InputError(place, f"has {len(lines):,} lines; the limit is {MAX_ROWS:,}")

    def rows(separator: str, source: list[str]) -> list[Row]:
        if separator == " ":
            source = [line.replace("\t", " ").strip() for line in source]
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
    return rows(separator, lines), separator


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
    body = list(_data_rows(place, rows[1:], header, found[-1][0], bool(separator)))
    numeric = [position for position, name, _ in found if not columns[name].text]
    units = [""] * len(header)
    if body and not any(is_number(body[0][1][position]) for position in numeric):
        units = [_key(cell).strip("()[]") for cell in body.pop(0)[1]]
    if not body:
        raise InputError(place, "has a header but no data")
    notation = Notation((cells[n] for _, cells in body for n in numeric), separator)
    table = {}
    for position, name, unit in found:
        column, values = columns[name], []
        if column.text:
            table[name] = [re.sub(r"^'(?=[=+\-@])", "", cells[position]) for _, cells in body]
            continue
        unit = unit or ("" if units[position] in MISSING else units[position])
        if unit and column.units and unit not in column.units:
            known = ", ".join(u for u in column.units if u.isascii())
            raise InputError(
                f"{place}, column {header[position]}", f"unknown unit '{unit}'; expected {known}"
            )
        for line, cells in body:
            try:
                value = notation.parse(cells[position])
            except ValueError as error:
                raise InputError(
                    f"{place}, line {line}, column {header[position]}", str(error)
                ) from None
            missing = column.measured and value in _SENTINELS
            values.append(np.nan if missing else value * column.units.get(unit, 1.0))
        table[name] = values  # type: ignore[assignment]
    return pd.DataFrame(table, index=[line for line, _ in body])


def _data_rows(
    place: str, rows: list[Row], header: list[str], last: int, strict: bool
) -> Iterator[Row]:
    header = [cell.strip() for cell in header]
    named = max(n for n, cell in enumerate(header) if cell) + 1
    for line, raw in rows:
        cells = [cell.strip() for cell in raw]
        if not any(cells) or cells == header or re.match(r"#(\s|$)", cells[0]):
            continue
        if cells[0].casefold().rstrip(":：") in _SUMMARIES:
            warnings.warn(f"{place}, line {line}: skipped a summary row", DataWarning, stacklevel=2)
            continue
        # A cell too many or too few shifts the others into the wrong columns.
        if strict and (any(cells[len(header) :]) or len(cells) < max(last + 1, min(named, 2))):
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
