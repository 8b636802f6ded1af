"""Read measured data: from what a file states to the table that the user gets."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..data import observations
from ..data.reshape import observations_of, soundings_from
from ..data.standardise import standardised
from ..data.stated import Choices, given
from ..errors import InputError
from ..files import PathLike
from .detect import parsed
from .drops import dropped
from .formats.station_file import COLUMNS as STATION_COLUMNS
from .formats.station_file import parse_stations, twin
from .formats.unread import unread_format
from .lines import find_lines, holds_lines, line_among
from .table import has_header, require_values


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

    Returns:
        The table of soundings.

    Examples:
        >>> int(cs.read_soundings("examples/crew.avg").frequency.max()) > 1000
        True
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

    Returns:
        The table of observations.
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
    lines: Sequence[str] = (),
    **options: Any,
) -> pd.DataFrame:
    """Soundings or observations, whichever is the file's own form.

    Of a table of fields, soundings keep the stronger E unless `both_modes` is set. `lines` are
    all those of the survey, which `drop` may name too.
    """
    if options.get("line") is not None and (holds_lines(Path(path)) or (drop and not lines)):
        beside = {"stations": stations, "drop": drop, "columns": columns, "encoding": encoding}
        found = find_lines(Path(path), beside)
        lines = [line.name for line in found]
        if holds_lines(Path(path)):
            _, path, options["line"] = line_among(found, options["line"], Path(path))
    columns, of_pegs = _shared_out(columns or {}, path, stations or _pegs_beside(path), encoding)
    try:
        stated = parsed(Path(path), columns, encoding, both_modes, options.get("line"))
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
    return table if drop is None else dropped(table, drop, encoding, Path(path).stem, lines)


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
