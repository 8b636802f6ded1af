"""csamt-skfem invert"""

import contextlib
import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError, recorded_warnings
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
    SquareWave,
    StationFile,
    Transmitter,
    Units,
    Workers,
    by_name,
    cluster,
    optional,
    say,
    write_figure,
)


def invert(
    model_file: ModelFile,
    data: DataFile,
    out: Out,
    error_floor: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION", help="Least error: 0.03 by default, and none for .emdata and csemx."
        ),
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
    max_iterations: Annotated[
        int | None, typer.Option(help="20 by default; 0 only scores the starting model.")
    ] = None,
    fit: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="What to fit, such as e, impedance or e,hz."),
    ] = None,
    dimension: Annotated[int | None, typer.Option(help="2 for a section, 3 for a volume.")] = None,
    norm: Annotated[str | None, typer.Option(help="smooth (the default) or blocky.")] = None,
    robust: Annotated[bool, typer.Option("--robust", help="Give outliers little weight.")] = False,
    transmitter: Transmitter = None,
    stations: StationFile = None,
    column: Columns = None,
    ex_along: ExAlong = None,
    line: LineName = None,
    crs: Crs = None,
    unit: Units = None,
    lag: Lag = False,
    square_wave: SquareWave = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_plots: NoPlots = False,
    encoding: Encoding = None,
) -> None:
    """Fit a section or a volume to data, starting from a model's earth; write report.html.

    Options override the model file's [inversion] table. An interrupted run resumes.
    """
    from .. import inversion
    from ..constants import COMPONENTS
    from ..io.read_data import read_data

    options = {
        "error_floor": error_floor,
        "forward": forward,
        "min_frequency": min_frequency,
        "max_frequency": max_frequency,
        "phase_range": phase_range,
        "static_shifts": static_shifts or None,
        "max_iterations": max_iterations,
        "fit": fit,
        "dimension": dimension,
        "norm": norm,
        "robust": robust or None,
    }
    with recorded_warnings() as notes:
        keys, written, cells = _start(model_file, encoding)
        settings = inversion.Settings(
            **(written | {k: v for k, v in options.items() if v is not None})
        )
        table = read_data(
            data,
            transmitter=transmitter,
            stations=stations,
            columns=by_name(column, "--column"),
            line=line,
            crs=crs,
            units=by_name(unit, "--unit"),
            lag=lag,
            square_wave=square_wave,
            ex_along=ex_along,
            encoding=encoding,
            both_modes=bool(set(settings.fit) & {"tensor", "bx", "by", *COMPONENTS[:5]}),
        )
        make_directory(out)
        with cluster(scheduler) as client:
            found = inversion.invert(
                keys,
                table,
                settings,
                cells=cells,
                workers=workers,
                executor=client,
                checkpoints=out / "checkpoints",
                progress=lambda iteration, rms: say(f"iteration {iteration}: RMS {rms:.3f}"),
                announce=lambda cost: say(str(cost)),
            )
        found = _write(found, out, notes)
    _draw(found, out, pictures=not no_plots)
    verdict = "reached" if found.converged else "did not reach"
    print(f"RMS {found.rms:.3f}: {verdict} the target of {settings.target_rms:g}. Wrote {out}.")


def _start(path: Path, encoding: str | None) -> tuple[dict[str, Any], dict[str, Any], Any]:
    """The keys of the starting model, those of the inversion, and any cells of its own."""
    from ..data.stated import doubt
    from ..data.survey import check_keys
    from ..inversion import ParameterMesh
    from ..io.formats.project import is_project, read_project
    from ..io.model_file import read_keys

    if is_project(path):
        project = read_project(path, encoding)
        if not project.free:
            doubt(path, "has no free region, so it is only the start, and the cells are ours")
            return project.keys, project.inversion, None
        doubt(path, f"not honoured: {', '.join(project.unhonoured)}")
        return (
            project.keys,
            project.inversion | {"fixed": project.fixed},
            ParameterMesh(project.free),
        )
    keys = read_keys(path, encoding)
    if not isinstance(written := keys.pop("inversion", {}), dict):
        raise InputError(f"{path}: inversion", "must be a table of keys")
    try:
        check_keys(keys)
    except InputError as error:
        raise error.within(path) from None
    return keys, written, None


def _write(found: Any, out: Path, notes: list[str]) -> Any:
    """Write the results, and return them with the warnings of the whole command."""
    from ..inversion import ParameterVolume
    from ..io import inversion_files
    from ..view.volumes import inversion_dataset

    inversion_files.write_tables(found, out)
    with optional(out / "model.vtu") as path, replacing(path) as temporary:
        inversion_dataset(found).save(temporary)
    if isinstance(found.cells, ParameterVolume):
        with optional(out / "model.msh") as path:
            inversion_files.write_ubc(found, path)
    else:
        with optional(out / "mare2dem" / "model.0.resistivity") as path:
            inversion_files.write_as_project(found, path)
    found = dataclasses.replace(found, warnings=tuple(notes))
    inversion_files.write_summary(found, out)
    return found


def _draw(found: Any, out: Path, pictures: bool) -> None:
    from .. import view
    from ..view import inversion_figures
    from ..view.export import require_opengl

    with optional(out / "report.html") as path:
        view.write_report(found, path)
    if not pictures:
        return
    write_figure(out / "section.png", 1, 1, lambda axes: view.plot_inversion(found, ax=axes[0, 0]))
    with optional(out / "fit.png") as path, replacing(path) as temporary:
        inversion_figures.fit_figure(found).savefig(temporary, dpi=130)
    if found.settings.dimension == 3:
        with optional(out / "volume.png") as path:
            require_opengl()
            with contextlib.closing(view.plot_volume(found)) as plotter:
                view.save_scene(plotter, path)
