"""csamt-skfem convert"""

from pathlib import Path
from typing import Annotated

import typer

from .common import (
    Columns,
    Crs,
    Encoding,
    ExAlong,
    Lag,
    LineName,
    SquareWave,
    StationFile,
    Transmitter,
    Units,
    by_name,
)


def convert(
    source: Annotated[Path, typer.Argument(metavar="IN", help="A model, or data.")],
    target: Annotated[
        Path,
        typer.Argument(
            metavar="OUT",
            help="A model: .toml or .resistivity. Data: .csv, .avg, .emdata, .resp, .csemx, "
            ".csemx.zip, or .edi for a folder of EDI files.",
        ),
    ],
    transmitter: Transmitter = None,
    stations: StationFile = None,
    column: Columns = None,
    ex_along: ExAlong = None,
    line: LineName = None,
    crs: Crs = None,
    unit: Units = None,
    lag: Lag = False,
    square_wave: SquareWave = False,
    encoding: Encoding = None,
) -> None:
    """Write a model or data in another format, and say what that cannot hold."""
    from ..io import convert as formats

    formats.convert(
        source,
        target,
        transmitter=transmitter,
        stations=stations,
        columns=by_name(column, "--column"),
        ex_along=ex_along,
        line=line,
        crs=crs,
        units=by_name(unit, "--unit"),
        lag=lag,
        square_wave=square_wave,
        encoding=encoding,
    )
    print(f"Wrote {target}.")
