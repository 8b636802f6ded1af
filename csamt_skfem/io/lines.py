"""Find the lines of a survey, in a table or in a folder."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..data.columns import LINE_JOINT, lines_called, natural
from ..data.stated import given
from ..errors import InputError, withheld_warnings
from .detect import parsed, station_files
from .formats.bundle import is_bundle
from .formats.spreadsheet import lines_of_spreadsheet

MAX_LINES = 500
_DATA = (".avg", ".csv", ".tsv", ".txt", ".xlsx", ".dat", ".emdata", ".resp", ".zip", ".nc")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


class SurveyLine(NamedTuple):
    """A line's `name`, the `path` of its data, and what picks it `within` a file of several."""

    name: str
    path: Path
    within: str | None


def find_lines(
    path: Path, reading: Mapping[str, Any], ignored: Sequence[Path] = ()
) -> list[SurveyLine]:
    """Those of a file, or of a folder of lines' files, less the files that are `ignored`.

    A folder of stations' files is one line. Data that cannot be read are too, to fail later.
    """
    if (wanted := reading.get("line")) is not None:
        return [SurveyLine(str(wanted), path, wanted)]
    entries = [path]
    if holds_lines(path):
        known = {
            Path(p).resolve() for p in (*ignored, reading.get("stations"), reading.get("drop")) if p
        }
        entries = sorted(
            (p for p in _entries(path) if p.resolve() not in known), key=lambda p: natural(str(p))
        )
        if not entries:
            raise InputError(str(path), "is a folder with no data of a line or of a station")
    _check_count(len(entries), path)
    lines: list[SurveyLine] = []
    for entry in entries:
        with withheld_warnings():
            names = _line_names(entry, reading.get("columns") or {}, reading.get("encoding"))
        stem = entry.name if entry.is_dir() else entry.stem
        several = [SurveyLine(name or stem, entry, name) for name in names]
        lines += several if len(names) > 1 else [SurveyLine(stem, entry, None)]
        _check_count(len(lines), path)
    return _distinct(lines)


def holds_lines(path: Path) -> bool:
    """Whether it is a folder with a file or a folder for each line."""
    return path.is_dir() and not is_bundle(path) and not station_files(path)


def line_among(lines: Sequence[SurveyLine], wanted: str, folder: Path) -> SurveyLine:
    """That of a name."""
    names = [line.name for line in lines]
    if not (found := lines_called(wanted, names)):
        raise InputError(str(folder), f"has no line '{wanted}'; its lines are {', '.join(names)}")
    return next(line for line in lines if line.name in found)


def _line_names(path: Path, columns: Mapping[str, str], encoding: str | None) -> list[str]:
    """The lines that some data name; none if they cannot be read."""
    names: Iterable[str] = []
    with contextlib.suppress(InputError):
        if path.suffix.lower() in _TABLES:
            names = lines_of_spreadsheet(path, columns, encoding)
    with contextlib.suppress(InputError):
        names = (
            names or given(parsed(path, columns, encoding, False, None).rows, "line", "").unique()
        )
    return list(dict.fromkeys(one for name in names for one in name.split(LINE_JOINT)))


def _check_count(count: int, path: Path) -> None:
    if count > MAX_LINES:
        raise InputError(str(path), f"holds {count:,} lines; the limit is {MAX_LINES}")


def _entries(folder: Path) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.name.startswith((".", "~$")):
            continue
        if path.is_dir() and (is_bundle(path) or station_files(path)):
            yield path
        elif path.is_dir() and not (path / "summary.json").exists():
            yield from (p for p in path.iterdir() if p.suffix.lower() == ".avg")
        elif path.suffix.lower() in _DATA and not path.stem.lower().startswith("readme"):
            yield path


def _distinct(lines: list[SurveyLine]) -> list[SurveyLine]:
    """Lines of one name get their file's too."""
    names = [line.name for line in lines]
    return [
        line._replace(name=f"{line.name} ({line.path.parent.name}/{line.path.name})")
        if names.count(line.name) > 1
        else line
        for line in lines
    ]
