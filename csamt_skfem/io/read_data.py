"""Read measured data: find the format, let it parse, and hand over to the shared step."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..data import observations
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
from .formats.long_table import looks_like_long_table, parse_long_table
from .formats.spreadsheet import parse_spreadsheet
from .formats.station_file import parse_stations, twin
from .results import load_result
from .table import require_values
from .text import read_bytes, read_text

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
        path: A Zonge AVG file, an EDI file or a folder of them, a CSV or Excel table, a MARE2DEM
            data or response file, a csemx bundle, or a result.
        stations: A file of positions by station; by default an AVG file's .stn of the same name.
        transmitter: (ax, ay, bx, by) in m, in the stations' map coordinates.
        columns: A table's own header for each column, such as {"frequency": "Hertz"}.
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
    stated = _parsed(Path(path), columns, encoding, both_modes)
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
            pegs = parse_stations(stations, encoding, unit)
            require_values(pegs.rows, ["station"], stations)
        table = standardised(stated, choices, pegs)
    return table if drop is None else dropped(table, drop, encoding)


def _parsed(
    path: Path, columns: Mapping[str, str] | None, encoding: str | None, both_modes: bool
) -> Stated:
    if is_bundle(path):
        return parse_bundle(path)
    if path.is_dir():
        files = sorted(p for p in path.iterdir() if p.suffix.lower() == ".edi" and p.name[0] != ".")
        if not files:
            raise InputError(str(path), "is a folder with no .edi file")
        return parse_edi(files, str(path), encoding)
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
        if looks_like_avg(text) or path.suffix.lower() == ".avg":
            return parse_avg(read_text(path, encoding), str(path))
    return parse_spreadsheet(path, columns, encoding, both_modes)
