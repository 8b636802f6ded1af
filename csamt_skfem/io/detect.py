"""Find the format of measured data, and let its module parse them."""

from collections.abc import Mapping
from pathlib import Path

from ..data.stated import Stated
from ..errors import DataWarning, InputError, withheld_warnings
from .formats.avg import looks_like_avg, parse_avg
from .formats.bundle import is_bundle, parse_bundle
from .formats.components import parse_result
from .formats.edi import looks_like_edi, parse_edi
from .formats.emdata import looks_like_emdata, parse_emdata, stated_of
from .formats.emtf import emtf_values, looks_like_emtf
from .formats.j_file import j_values, looks_like_j_file
from .formats.long_table import looks_like_long_table, parse_long_table
from .formats.modem import looks_like_modem, parse_modem
from .formats.spreadsheet import parse_spreadsheet
from .formats.transfer_functions import stated_values, with_distinct_names
from .results import load_result
from .text import read_bytes, read_text

# Formats with a file for each station: how to know one, and how to read it.
_ONE_STATION = {".xml": (looks_like_emtf, emtf_values), ".j": (looks_like_j_file, j_values)}
_NETCDF, _WORKBOOKS = b"\x89HDF", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def station_files(folder: Path) -> tuple[str, list[Path]] | None:
    """The first format of one station a file that a folder has, by its usual suffix; its files."""
    files = sorted(p for p in folder.iterdir() if p.name[0] != "." and p.is_file())
    tests = {
        ".edi": lambda path: path.suffix.lower() == ".edi",
        # Other programs leave XML files of their own beside the data.
        ".xml": lambda path: path.suffix.lower() == ".xml" and looks_like_emtf(_start_of(path)),
        ".j": lambda path: path.suffix.lower() == ".j" or looks_like_j_file(_start_of(path)),
    }
    for suffix, is_one in tests.items():
        if own := list(filter(is_one, files)):
            return suffix, own
    return None


def _start_of(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(20000).replace(b"\0", b"").decode("latin-1")


def _of_stations(files: list[Path], suffix: str, place: str, encoding: str | None) -> Stated:
    if suffix == ".edi":
        return parse_edi(files, place, encoding)
    values = {p.stem: _ONE_STATION[suffix][1](read_text(p, encoding), str(p)) for p in files}
    return stated_values(with_distinct_names(values), place)


def parsed(
    path: Path, columns: Mapping[str, str], encoding: str | None, both_modes: bool, line: str | None
) -> Stated:
    """What a file or a folder states. A table gives only the rows of any `line`."""
    if is_bundle(path):
        return parse_bundle(path)
    if path.is_dir():
        if not (found := station_files(path)):
            raise InputError(str(path), "is a folder with no .edi, .j or EMTF .xml file")
        return _of_stations(found[1], found[0], str(path), encoding)
    start = read_bytes(path)[:4]
    if start == _NETCDF:
        return parse_result(load_result(path), str(path), stronger_only=not both_modes)
    if start not in _WORKBOOKS:
        # The format's own reading warns of a guessed encoding.
        with withheld_warnings(DataWarning):
            text = read_text(path, encoding)
        if looks_like_emdata(text) or path.suffix.lower() in (".emdata", ".resp"):
            return stated_of(parse_emdata(read_text(path, encoding), str(path)))
        if looks_like_long_table(text):
            return parse_long_table(path, encoding)
        if looks_like_edi(text) or path.suffix.lower() == ".edi":
            return parse_edi([path], str(path), encoding)
        if looks_like_modem(text):
            return parse_modem(read_text(path, encoding), str(path))
        for suffix, (looks_like, _) in _ONE_STATION.items():
            if looks_like(text) or path.suffix.lower() == suffix:
                return _of_stations([path], suffix, str(path), encoding)
        if looks_like_avg(text) or path.suffix.lower() == ".avg":
            return parse_avg(read_text(path, encoding), str(path), columns.get("rho", ""))
    return parse_spreadsheet(
        path, columns, encoding, both_modes, None if line is None else str(line)
    )
