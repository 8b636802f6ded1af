"""csamt-skfem converge"""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..files import make_directory
from ..folders import results_in
from .common import (
    Encoding,
    ModelFile,
    NoPlots,
    Out,
    Scheduler,
    Workers,
    cluster,
    progress_bar,
    write_figure,
)

_PICTURE = "convergence.png"


def converge(
    model_file: ModelFile,
    out: Out,
    sweep: Annotated[
        str, typer.Option(help="mesh, subdivisions, order, domain, wavenumbers or strike.")
    ] = "mesh",
    values: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The values to sweep.")
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(help="A result.nc to measure errors against.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_plots: NoPlots = False,
    encoding: Encoding = None,
) -> None:
    """Sweep one solver setting; write convergence.csv and a log-log plot."""
    from .. import view
    from ..io.model_file import load_model
    from ..io.results import load_result, write_csv
    from ..study import convergence

    model = load_model(model_file, encoding=encoding)
    try:
        numbers = None if values is None else [float(value) for value in values.split(",")]
    except ValueError:
        raise InputError("--values", "must be numbers separated by commas") from None
    truth = None if reference is None else load_result(reference)
    with results_in(out, ["convergence.csv", *[_PICTURE] * (not no_plots)], [_PICTURE]):
        make_directory(out)
        with cluster(scheduler) as client, progress_bar("Runs") as progress:
            study = convergence.converge(
                model,
                sweep,
                numbers,
                reference=truth,
                workers=workers,
                executor=client,
                progress=progress,
            )
        write_csv(study.table, out / "convergence.csv")
        if not no_plots:
            write_figure(
                out / _PICTURE, 1, 1, lambda axes: view.plot_convergence(study, ax=axes[0, 0])
            )
    print(study.table.to_string(index=False, na_rep="", float_format="{:.3g}".format))
    print(study.limit)
