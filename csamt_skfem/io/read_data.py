"""Read measured data: find the format, let it parse, and hand over to the shared step."""

import contextlib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..data import observations
from ..data.columns import LINE_JOINT
from ..data.reshape import observations_of, soundings_from
from ..data.standardise import standardised
from ..data.stated import Choices, Stated, given
from ..errors import DataWarning, InputError
from ..files import PathLike
from .edits import dropped
from .formats.avg import looks_like_avg, parse_avg
from .formats.bundle import is_bundle, parse_bundle
from .formats.components import parse_result
from .formats.edi import looks_like_edi, parse_edi
from .formats.emdata import looks_like_emdata, parse_emdata, stated_of
from .formats.emtf import emtf_values, looks_like_emtf
from .formats.j_file import j_values, looks_like_j_file
from .formats.long_table import looks_like_long_table, parse_long_table
from .formats.modem import looks_like_modem, parse_modem
from .formats.spreadsheet import lines_of_spreadsheet, parse_spreadsheet
from .formats.station_file import COLUMNS as STATION_COLUMNS
from .formats.station_file import parse_stations, twin
from .formats.transfer_functions import stated_values, with_distinct_names
from .formats.unread import unread_format
from .results import load_result
from .table import has_header, require_values
from .text import read_bytes, read_text

# Formats with a file for each station: how to know one, and how to read it.
_ONE_STATION = {".xml": (looks_like_emtf, emtf_values), ".j": (looks_like_j_file, j_values)}
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_NETCDF, _WORKBOOKS = b"\x89HDF", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_soundings(
    path: PathLike,
    *,
    stations: PathLike | None = None,
    transmitter: Sequence[float] | None = None,
    columns: Mapping[str, str] | None = None,
    ex_along: str | None = None,
    square_wave: bool = False,
    encoding: str | None = None,
    line: str | None = None,
    crs: str | None = None,
    units: Mapping[str, str] | None = None,
    lag: bool = False,
    drop: PathLike | None = None,
) -> pd.DataFrame:
    """One row per station, frequency and mode, in SI units, with fields per ampere.

    Every guess is a `DataWarning` that names the option which overrides it.

    Args:
        path: A Zonge AVG file; an EDI, J or EMTF XML file, or a folder of them; a CSV or Excel
            table; ModEM or MARE2DEM data; a csemx bundle; or a result.
        stations: A file of positions by station; by default an AVG file's .stn of the same name.
        transmitter: (ax, ay, bx, by) in m, in the stations' map coordinates.
        columns: A table's or a station file's own headers, such as {"frequency": "Hertz"}.
        ex_along: "line" or "strike", the direction of the file's x axis.
        square_wave: The current is the height of a square wave, whose fundamental is 4/π of it.
        encoding: The text encoding, where it cannot be detected.
        line: The one line to keep, of a file that has several.
        crs: The map's coordinate system, such as "EPSG:32633". Latitudes go to UTM by default.
        units: The unit of a quantity, in place of the file's, such as {"impedance": "mV/km/nT"}.
        lag: The file's phases are for exp(−iωt).
        drop: A table of the stations and frequencies to set aside.
    """
    table = read_data(
        path,
        stations=stations,
        columns=columns,
        encoding=encoding,
        transmitter=transmitter,
        ex_along=ex_along,
        square_wave=square_wave,
        line=line,
        crs=crs,
        units=units,
        lag=lag,
        drop=drop,
    )
    return soundings_from(table, str(path)) if observations.is_long(table) else table


def read_observations(path: PathLike, **options: Any) -> pd.DataFrame:
    """One row per real number that a file holds, with its own sensor and transmitter.

    It takes the files and the options of `read_soundings`, and loses nothing of any layout.
    """
    table = read_data(path, both_modes=True, **options)
    return table if observations.is_long(table) else observations_of(table).drop(columns="sounding")


def read_data(
    path: PathLike,
    *,
    stations: PathLike | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    units: Mapping[str, str] | None = None,
    both_modes: bool = False,
    drop: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Soundings or observations, whichever is the file's own form.

    Of a table of fields, soundings keep the stronger E unless `both_modes` is set.
    """
    columns, of_pegs = _shared_out(columns or {}, path, stations or _pegs_beside(path), encoding)
    try:
        stated = _parsed(Path(path), columns, encoding, both_modes, options.get("line"))
    except InputError as error:
        known = unread_format(Path(path))
        raise (InputError(str(path), known) if known else error) from None
    choices, pegs = Choices(units=units or {}, **options), None
    if observations.is_long(stated.rows):
        needless = {"stations": stations, "column": columns, "unit": units, **vars(choices)}
        for name in ("stations", "column", "unit", "transmitter", "ex_along", "square_wave"):
            if needless[name]:
                raise InputError(
                    f"--{name.replace('_', '-')}", f"does not apply to {path}, which states it"
                )
        table = observations.standardised(stated, choices)
    else:
        if "chainage_unit" in stated.rows:
            stations = stations or twin(path, ".stn")
        if stations is not None:
            unit = given(stated.rows, "chainage_unit", "").iloc[0]
            pegs = parse_stations(stations, encoding, unit, mapping=of_pegs)
            require_values(pegs.rows, ["station"], stations)
        table = standardised(stated, choices, pegs)
    return table if drop is None else dropped(table, drop, encoding)


def line_names(path: Path, columns: Mapping[str, str], encoding: str | None) -> list[str]:
    """The lines that some data name; none if they cannot be read."""
    names: Iterable[str] = []
    with contextlib.suppress(InputError):
        if path.suffix.lower() in _TABLES:
            names = lines_of_spreadsheet(path, columns, encoding)
    with contextlib.suppress(InputError):
        names = (
            names or given(_parsed(path, columns, encoding, False, None).rows, "line", "").unique()
        )
    distinct = {one.casefold(): one for name in names for one in name.split(LINE_JOINT)}
    return list(distinct.values())


def _pegs_beside(path: PathLike) -> Path | None:
    return twin(path, ".stn") if Path(path).is_file() else None


def _shared_out(
    columns: Mapping[str, str], data: PathLike, stations: PathLike | None, encoding: str | None
) -> tuple[dict[str, str], dict[str, str]]:
    """The user's own headers that are those of the data, and those of the station file."""
    of_pegs = {
        name: header
        for name, header in columns.items()
        if stations and name in STATION_COLUMNS and has_header(stations, header, encoding)
    }
    own = {n: h for n, h in columns.items() if n not in of_pegs or has_header(data, h, encoding)}
    return own, of_pegs


def station_files(folder: Path) -> list[Path]:
    """The files of a folder that hold one station each, in the first format that it has."""
    files = sorted(p for p in folder.iterdir() if p.name[0] != "." and p.is_file())
    for suffix in (".edi", *_ONE_STATION):
        own = [path for path in files if path.suffix.lower() == suffix]
        # Other programs leave XML files of their own beside the data.
        if own := [p for p in own if suffix != ".xml" or looks_like_emtf(_start_of(p))]:
            return own
    return []


def _start_of(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(20000).replace(b"\0", b"").decode("latin-1")


def _of_stations(files: list[Path], suffix: str, place: str, encoding: str | None) -> Stated:
    if suffix == ".edi":
        return parse_edi(files, place, encoding)
    values = {p.stem: _ONE_STATION[suffix][1](read_text(p, encoding), str(p)) for p in files}
    return stated_values(with_distinct_names(values), place)


def _parsed(
    path: Path, columns: Mapping[str, str], encoding: str | None, both_modes: bool, line: str | None
) -> Stated:
    if is_bundle(path):
        return parse_bundle(path)
    if path.is_dir():
        if not (files := station_files(path)):
            raise InputError(str(path), "is a folder with no .edi, .j or EMTF .xml file")
        return _of_stations(files, files[0].suffix.lower(), str(path), encoding)
    start = read_bytes(path)[:4]
    if start == _NETCDF:
        return parse_result(load_result(path), str(path), stronger_only=not both_modes)
    if start not in _WORKBOOKS:
        # The format's own reading warns of a guessed encoding.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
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
