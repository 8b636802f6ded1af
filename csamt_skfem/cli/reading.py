"""The options of the data readers, stated once for every command that reads data."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .common import Encoding

DATA_HELP = "AVG; EDI, J or EMTF XML, or a folder; CSV, Excel, ModEM, .emdata, csemx or result.nc."
# The keywords of `read_data`.
Reading = dict[str, Any]


def _reading(
    *,
    transmitter: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(
            metavar="AX AY BX BY", help="The wire's ends in m, in the stations' map coordinates."
        ),
    ] = None,
    stations: Annotated[
        Path | None, typer.Option(help="Positions by station: a .stn file or a table.")
    ] = None,
    drop: Annotated[
        Path | None, typer.Option(help="A table of the stations and frequencies to set aside.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option("--column", metavar="NAME=HEADER", help="A table's own header for a column."),
    ] = None,
    ex_along: Annotated[
        str | None, typer.Option(metavar="line|strike", help="Direction of the file's Ex.")
    ] = None,
    line: Annotated[
        str | None, typer.Option("--line", metavar="NAME", help="The one line to read, of several.")
    ] = None,
    crs: Annotated[
        str | None, typer.Option(metavar="EPSG:CODE", help="The map's coordinate system.")
    ] = None,
    unit: Annotated[
        list[str] | None,
        typer.Option(
            "--unit", metavar="NAME=UNIT", help="A quantity's unit, as in impedance=mV/km/nT."
        ),
    ] = None,
    lag: Annotated[
        bool, typer.Option("--lag", help="The file's phases are for exp(-iwt).")
    ] = False,
    square_wave: Annotated[
        bool,
        typer.Option(
            "--square-wave", help="Amperes are a square wave's height, not its fundamental."
        ),
    ] = False,
    encoding: Encoding = None,
) -> Reading:
    options = dict(locals())
    del options["column"], options["unit"]
    return options | {"columns": _by_name(column, "--column"), "units": _by_name(unit, "--unit")}


def _by_name(pairs: list[str] | None, option: str) -> dict[str, str]:
    """Repeated NAME=VALUE options as a dictionary."""
    if not all("=" in pair for pair in pairs or ()):
        raise InputError(option, "must look like NAME=VALUE")
    return {name.strip().lower(): value for name, value in (p.split("=", 1) for p in pairs or ())}


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the readers' options, which reach it as its keyword `reading`."""
    own, shared = (
        dict(inspect.signature(command).parameters),
        inspect.signature(_reading).parameters,
    )
    del own["reading"]

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        reading = _reading(**{name: values.pop(name) for name in shared})
        command(**values, reading=reading)

    wrapper.__signature__ = inspect.Signature([*own.values(), *shared.values()])  # type: ignore[attr-defined]
    wrapper.__annotations__ = command.__annotations__ | _reading.__annotations__
    return wrapper
