"""Find the lines of a survey, and give each a folder."""

import hashlib
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..io.formats.bundle import is_bundle
from ..io.read_data import line_names, station_files

MAX_LINES = 500
_DATA = (".avg", ".csv", ".tsv", ".txt", ".xlsx", ".dat", ".emdata", ".resp", ".zip", ".nc")
_LONGEST_FOLDER = 60
# Names that a survey's own files have, or that Windows keeps for itself.
_TAKEN = re.compile(
    r"(?i)slices|checkpoints|mare2dem|(con|prn|aux|nul|com\d|lpt\d)(\..*)?"
    r"|.*\.(html|json|csv|omf|tif|png|vtu|msh|mod|toml|grd)"
)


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
    if reading.get("line") is not None:
        return [SurveyLine(str(reading["line"]), path, reading["line"])]
    entries = [path]
    if path.is_dir() and not is_bundle(path) and not station_files(path):
        known = {
            Path(p).resolve() for p in (*ignored, reading.get("stations"), reading.get("drop")) if p
        }
        entries = sorted((p for p in _entries(path) if p.resolve() not in known), key=_natural)
        if not entries:
            raise InputError(str(path), "is a folder with no data of a line or of a station")
    _check_count(len(entries), path)
    lines: list[SurveyLine] = []
    for entry in entries:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            names = line_names(entry, reading.get("columns") or {}, reading.get("encoding"))
        stem = entry.name if entry.is_dir() else entry.stem
        several = [SurveyLine(name or stem, entry, name) for name in names]
        lines += several if len(names) > 1 else [SurveyLine(stem, entry, None)]
        _check_count(len(lines), path)
    return _distinct(lines)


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


def _natural(path: Path) -> list[Any]:
    """So that L2 comes before L10."""
    return [
        int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d{1,9})", str(path)))
    ]


def _distinct(lines: list[SurveyLine]) -> list[SurveyLine]:
    """Lines of one name get their file's too."""
    names = [line.name for line in lines]
    return [
        line._replace(name=f"{line.name} ({line.path.parent.name}/{line.path.name})")
        if names.count(line.name) > 1
        else line
        for line in lines
    ]


def folder_names(names: Sequence[str]) -> list[str]:
    """A safe one for each line's name, distinct also where letter case is ignored."""
    plain = [
        re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name)).lstrip(".-").rstrip(".")
        for name in names
    ]
    plain = [name[:_LONGEST_FOLDER] for name in plain]
    folded, folders = [name.casefold() for name in plain], []
    for name, own in zip(names, plain, strict=True):
        if not own or _TAKEN.fullmatch(own) or folded.count(own.casefold()) > 1:
            digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:6]
            own = f"{own.replace('.', '_') or 'line'}_{digest}"
        folders.append(own)
    return folders
