"""csamt-skfem convert"""

from pathlib import Path
from typing import Annotated

import typer

from ..folders import named_file
from .reading import Reading, reads_data


@reads_data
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
    reading: Reading,
) -> None:
    """Write a model or data in another format, and say what that cannot hold."""
    from ..io import convert as formats

    with named_file(target):
        formats.convert(source, target, **reading)
    print(f"Wrote {target}.")
