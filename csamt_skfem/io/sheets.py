"""A delimited text file or an Excel workbook as rows of cells, from the header on."""

import csv
import io
import re
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..data.stated import doubt
from ..errors import InputError
from ..files import PathLike
from .headers import Headers
from .numbers import is_number
from .text import MAX_LINES, read_bytes, read_text

_TITLE_ROWS = 60
_SEPARATORS = ",;\t|， "
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "合计", "总计", "平均")
# Files saved from a web page keep its tags, and printed ones a ruler under the header.
_TAG = re.compile(r"</?(?:!doctype|html|head|meta|body|pre|title|br|p|div|span)\b[^<>]*>", re.I)
_RULER = re.compile(r"\\?[-+=_~*|\s]{6,}")
Row = tuple[int, list[str]]


class Sheet(NamedTuple):
    """`rows` with their line numbers, of which the first is the header. Excel has no separator."""

    place: str
    rows: list[Row]
    separator: str


def sheets_of(
    path: PathLike,
    headers: Headers,
    encoding: str | None,
    unheaded: Mapping[int, Sequence[str]],
    least: int,
) -> Iterator[Sheet]:
    """Those whose header names at `least` so many known columns."""
    place = str(path)
    if (start := read_bytes(path)[:4]) == b"\xd0\xcf\x11\xe0":
        raise InputError(place, "is an old Excel file; save it as .xlsx or .csv")
    if start == b"PK\x03\x04":
        sheets = list(_of_workbook(read_bytes(path), place))
    else:
        lines = _TAG.sub("", read_text(path, encoding)).split("\n")
        _strip_before_the_header(lines, headers, place)
        sheets = [Sheet(place, *_split(lines, headers, place, unheaded))]
    for sheet in sheets:
        scores = [len({one[1] for one in headers.find(c)}) for _, c in sheet.rows[:_TITLE_ROWS]]
        if max(scores, default=0) >= least:
            yield sheet._replace(rows=sheet.rows[int(np.argmax(scores)) :])
        elif len(sheets) > 1 and sum(holds_data(cells) for _, cells in sheet.rows) > 1:
            doubt(sheet.place, "has no header that is known, so it is not read")


def holds_data(cells: list[str]) -> bool:
    """Whether a row is neither empty nor a comment."""
    return any(cell.strip() for cell in cells) and not re.match(
        r"\s*(#(\s|$)|\\(\s|$)|\$[\w.]+\s*=)", cells[0]
    )


def is_a_summary(cells: list[str]) -> bool:
    """Whether a row is a total or a mean."""
    return cells[0].strip().casefold().rstrip(":：") in _SUMMARIES


def as_text(cell: str) -> str:
    """Without the mark that keeps a spreadsheet from taking it for a formula."""
    return re.sub(r"^'(?=[=+\-@])", "", cell)


def _strip_before_the_header(lines: list[str], headers: Headers, place: str) -> None:
    """Text, such as a broken tag, may run into a header that is in quotes."""
    for n, line in enumerate(lines[:_TITLE_ROWS]):
        for quoted in re.finditer(r'"+([^\W\d][^"]*)"', line[:3000]):
            if headers.find([quoted[1]]):
                before = line[: quoted.start()]
                glued = re.search(r'[^\s,;|，"]$|>\s*$', before)
                if glued and not headers.find(before.split(",")):
                    doubt(f"{place}, line {n + 1}", "skipped the text before the header")
                    lines[n] = line[quoted.start() :]
                return


def _of_workbook(content: bytes, place: str) -> Iterator[Sheet]:
    import openpyxl

    # It warns of styles and extensions, none of which is read.
    warnings.filterwarnings("ignore", module="openpyxl")
    count = 0
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            rows: list[Row] = []
            for n, row in enumerate(sheet.iter_rows(values_only=True), start=1):
                rows.append((n, ["" if v is None else sys.intern(str(v)) for v in row]))
                if (count := count + 1) > MAX_LINES:
                    raise InputError(place, f"has more rows than the limit of {MAX_LINES:,}")
            yield Sheet(f"{place}, sheet {sheet.title}", rows, "")
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(place, f"is not a readable Excel workbook ({error})") from None


def _split(
    lines: list[str], headers: Headers, place: str, unheaded: Mapping[int, Sequence[str]]
) -> tuple[list[Row], str]:
    lines = ["" if _RULER.fullmatch(line) else line for line in lines]

    def rows(separator: str, source: list[str]) -> list[Row]:
        if separator == " ":
            source = [
                re.sub(r" +(?=[(\[])", "", line.replace("\t", " ")).strip() for line in source
            ]
        reader = csv.reader(
            (line + "\n" for line in source), delimiter=separator, skipinitialspace=True
        )
        try:
            # Most cells repeat, and one copy of each keeps a long table small.
            return [(reader.line_num, list(map(sys.intern, cells))) for cells in reader]
        except csv.Error as error:
            raise InputError(
                f"{place}, line {reader.line_num}", f"cannot be split ({error})"
            ) from None

    def score(separator: str) -> int:
        return max(
            (len(headers.find(c)) for _, c in rows(separator, lines[:_TITLE_ROWS])), default=0
        )

    separator = max(_SEPARATORS, key=score)
    if score(separator) < 2:
        for mark in ";\t, ":
            body = [(n, cells) for n, cells in rows(mark, lines) if holds_data(cells)]
            names = unheaded.get(len(body[0][1]) if body else 0)
            if names and all(map(is_number, body[0][1][1:])):
                doubt(place, f"has no header, so its columns are taken as {', '.join(names)}")
                return [(0, list(names)), *body], mark
    return rows(separator, lines), separator
