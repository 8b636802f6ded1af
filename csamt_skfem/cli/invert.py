"""csamt-skfem invert"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..files import make_directory, replacing
from .common import (
    Columns,
    Crs,
    DataFile,
    Encoding,
    ExAlong,
    Lag,
    LineName,
    ModelFile,
    NoPlots,
    Out,
    Scheduler,
    StationFile,
    Units,
    Workers,
    by_name,
    cluster,
    optional,
    say,
    write_figure,
)

_FORMAT_VERSION = 1


def invert(
    model_file: ModelFile,
    data: DataFile,
    out: Out,
    error_floor: Annotated[
        float | None,
        typer.Option(metavar="FRACTION", help="Least error of an impedance; 0.03 by default."),
    ] = None,
    forward: Annotated[
        str | None, typer.Option(help="true (the default), plane-wave or correction.")
    ] = None,
    min_frequency: Annotated[
        float | None, typer.Option(help="Leave out data below this, in Hz.")
    ] = None,
    max_frequency: Annotated[
        float | None, typer.Option(help="Leave out data above this, in Hz.")
    ] = None,
    phase_range: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="Leave out phases outside this, in degrees."),
    ] = None,
    static_shifts: Annotated[
        bool, typer.Option("--static-shifts", help="Solve for a factor per station.")
    ] = False,
    max_iterations: Annotated[int | None, typer.Option(help="20 by default.")] = None,
    stations: StationFile = None,
    column: Columns = None,
    ex_along: ExAlong = None,
    line: LineName = None,
    crs: Crs = None,
    unit: Units = None,
    lag: Lag = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_plots: NoPlots = False,
    encoding: Encoding = None,
) -> None:
    """Fit a smooth section to impedances, starting from a model's earth and using its source.

    Options override the model file's [inversion] table. An interrupted run resumes.
    """
    from .. import inversion
    from ..inversion.data import survey_of, usable_rows
    from ..io.model_file import build_model, read_keys
    from ..io.read_data import read_soundings

    keys = read_keys(model_file, encoding)
    options = {
        "error_floor": error_floor,
        "forward": forward,
        "min_frequency": min_frequency,
        "max_frequency": max_frequency,
        "phase_range": phase_range,
        "static_shifts": static_shifts or None,
        "max_iterations": max_iterations,
    }
    if not isinstance(written := keys.pop("inversion", {}), dict):
        raise InputError(f"{model_file}: inversion", "must be a table of keys")
    settings = inversion.Settings(**(written | {k: v for k, v in options.items() if v is not None}))
    soundings = read_soundings(
        data,
        stations=stations,
        columns=by_name(column, "--column"),
        line=line,
        crs=crs,
        units=by_name(unit, "--unit"),
        lag=lag,
        ex_along=ex_along,
        encoding=encoding,
    )
    model = build_model(keys | {"survey": survey_of(usable_rows(soundings, settings))}, model_file)
    make_directory(out)
    with cluster(scheduler) as client:
        found = inversion.invert(
            model,
            soundings,
            settings,
            workers=workers,
            executor=client,
            checkpoints=out / "checkpoints",
            progress=lambda iteration, rms: say(f"iteration {iteration}: RMS {rms:.3f}"),
        )
    _write(found, out)
    if not no_plots:
        _draw(found, out)
    verdict = "reached" if found.converged else "did not reach"
    print(f"RMS {found.rms:.3f}: {verdict} the target of {settings.target_rms:g}. Wrote {out}.")


def _write(found: Any, out: Path) -> None:
    import pandas as pd

    from .. import view
    from ..io.results import write_csv

    values = {"resistivity": found.resistivity, "coverage": found.coverage}
    y, z = found.cells.centres.T
    write_csv(
        pd.DataFrame({"y": y, "z": z, **values, "area": found.cells.areas}), out / "model.csv"
    )
    write_csv(found.data, out / "predicted.csv")
    summary = {
        "format_version": _FORMAT_VERSION,
        **{name: getattr(found, name) for name in ("rms", "converged", "forward_error")},
        "iterations": len(found.history) - 1,
        "data": len(found.data),
        "cells": len(y),
        "settings": found.settings.model_dump(),
        "history": found.history.to_dict("records"),
    }
    with replacing(out / "summary.json") as temporary:
        temporary.write_text(json.dumps(summary, indent=2))
    with optional(out / "model.vtu") as path, replacing(path) as temporary:
        view.cells_dataset(found.cells, values).save(temporary)


def _draw(found: Any, out: Path) -> None:
    import numpy as np

    from .. import view
    from ..view.rows import limits

    def section(axes: Any) -> None:
        ax, y = (
            view.plot_cells(found.cells, found.resistivity, ax=axes[0, 0]),
            np.unique(found.data.y),
        )
        ax.plot(y, found.model.ground_z(y), "kv", markersize=3, clip_on=False)
        margin = 0.2 * (np.ptp(y) or np.ptp(ax.get_xlim()))
        ax.set(xlim=(y[0] - margin, y[-1] + margin), title=f"RMS {found.rms:.2f}")

    pairs = [("rho_cagniard", "rho_predicted"), ("phase", "phase_predicted"), ("e", "e_predicted")]
    pairs = [pair for pair in pairs if pair[1] in found.data]

    def fit(axes: Any) -> None:
        for row, pair in zip(axes, pairs, strict=True):
            clim = limits(found.data[list(pair)].to_numpy(), pair[0] != "phase")
            for ax, quantity, title in zip(row, pair, ("Observed", "Predicted"), strict=True):
                view.plot_pseudosection(found.data, quantity, clim=clim, ax=ax).set_title(title)

    write_figure(out / "section.png", 1, 1, section)
    write_figure(out / "fit.png", len(pairs), 2, fit)
