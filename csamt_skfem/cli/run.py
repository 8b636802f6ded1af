"""csamt-skfem run"""

import contextlib
import glob
import importlib
from pathlib import Path
from typing import Any

from ..errors import CsamtError, withheld_warnings
from ..files import make_directory, optional
from ..folders import CHECKPOINTS, results_in
from .common import (
    Encoding,
    ModelFile,
    NoPlots,
    Out,
    Scheduler,
    Workers,
    cluster,
    progress_bar,
    say,
    write_figure,
)

_MOST_PANELS = 6
_TABLES = ("result.nc", "responses.csv", "tensor.csv", "mesh.vtu")
_PICTURES = ("pseudosection.png", "section.png")


def run(
    model_file: ModelFile,
    out: Out,
    workers: Workers = None,
    scheduler: Scheduler = None,
    no_plots: NoPlots = False,
    encoding: Encoding = None,
) -> None:
    """Solve a model; write responses.csv, result.nc, mesh.vtu and pictures.

    A MARE2DEM project NAME.0.resistivity also gives NAME.0.resp. An interrupted run resumes
    from the frequencies that it finished.
    """
    from ..constants import PROJECT
    from ..forward.execute import start_workers
    from ..forward.planning import plan
    from ..io.model_file import load_model

    project = None
    if model_file.suffix.lower() == PROJECT:
        from ..io.projects import Runnable

        project = Runnable.read(model_file, encoding)
    model = project.layout.model if project else load_model(model_file, encoding=encoding)
    meshed = sum(group.formulation != "layered" for group in plan(model))
    responses = [f"{model_file.stem}.resp"] if project else []
    names = [*_TABLES, *map(glob.escape, responses), *_PICTURES * (not no_plots)]
    with results_in(out, names, _PICTURES):
        start_workers(workers, 0 if scheduler else meshed * len(model.survey.frequencies))
        make_directory(out)
        # Warnings wait for the end, since they would break into the progress bar.
        with withheld_warnings() as notes:
            result = _solve(model, out, workers, scheduler)
        _write(model, result, out)
        if project:
            project.write_responses(result, out / responses[0])
        if not no_plots:
            _draw(model, result, out)
    if model.terrain:
        say(result.attrs["terrain"])
    for note in notes:
        say(f"warning: {note}")
    print(f"Wrote {result.error.size} rows to {out}; {int(result.flagged.sum())} flagged.")


def _solve(model: Any, out: Path, workers: int | None, scheduler: str | None) -> Any:
    from ..forward.simulation import simulate

    with cluster(scheduler) as client, progress_bar("Solving") as bar:

        def progress(done: int, total: int) -> None:
            bar(done, total)
            if done == 1:
                _prepare_output(model)

        return simulate(
            model,
            workers=workers,
            executor=client,
            checkpoints=out / CHECKPOINTS,
            progress=progress,
        )


def _prepare_output(model: Any) -> None:
    """Load the libraries and the mesh for output while the workers are still busy."""
    from ..forward.meshes import make_mesh

    with contextlib.suppress(CsamtError):
        make_mesh(model)
    for name in ("h5netcdf", "h5py", "meshio", "csamt_skfem.io.results", "csamt_skfem.sounding"):
        importlib.import_module(name)
    # xarray loads its optional array libraries with the first array.
    importlib.import_module("xarray").DataArray([0.0])


def _write(model: Any, result: Any, out: Path) -> None:
    from ..forward.meshes import make_mesh
    from ..io.results import responses_table, save_result, write_csv, write_mesh
    from ..sounding.apparent import add_apparent

    result = add_apparent(result)
    save_result(result, out / "result.nc")
    write_csv(responses_table(result), out / "responses.csv")
    if tensor := [name for name in result.data_vars if str(name).startswith("tensor_")]:
        table = result[tensor].to_dataframe().reset_index()
        write_csv(table[["frequency", "x", "y", "z", *tensor]], out / "tensor.csv")
    with optional(out / "mesh.vtu") as path:
        write_mesh(make_mesh(model), model, path)


def _draw(model: Any, result: Any, out: Path) -> None:
    from .. import view
    from ..view.export import require_opengl
    from ..view.fonts import set_title

    panels = [
        (s.name, mode)
        for s in model.sources
        for mode in (("xy", "yx") if s.type == "plane-wave" else (None,))
    ][:_MOST_PANELS]

    def pseudosections(axes: Any) -> None:
        for (source, mode), row in zip(panels, axes, strict=True):
            for quantity, ax in zip(("rho_cagniard", "phase"), row, strict=True):
                view.plot_pseudosection(
                    result,
                    quantity,
                    source=source,
                    mode=mode,
                    ax=ax,
                    mask_flagged=model.solver.formulation != "decoupled",
                )
                set_title(ax, source)

    write_figure(out / "pseudosection.png", len(panels), 2, pseudosections)
    with optional(out / "section.png") as path:
        require_opengl()
        with contextlib.closing(view.plot_block(model)) as plotter:
            view.save_scene(plotter, path)
