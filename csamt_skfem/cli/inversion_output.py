"""Write all the files of an inversion into one folder, and leave none of an earlier one."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Iterator
from pathlib import Path

from .. import view
from ..files import replacing
from ..inversion import Inversion, ParameterVolume
from ..io import inversion_files
from ..view import inversion_figures
from .common import optional

_PROJECT = "mare2dem/model.0.resistivity"
_PICTURES = ("section.png", "fit.png", "volume.png")
# Files that only some inversions write, by the name under which each group is listed.
_SOMETIMES = {
    _PROJECT: ("mare2dem/model.*",),
    "model.msh": ("model.msh", "model.mod", "model_visibility.mod"),
    "coils.csv": ("coils.csv",),
    "fitted_start.toml": ("fitted_start.toml",),
}
Writer = Callable[[Inversion, Path], object]


def write_all(
    found: Inversion, out: Path, notes: list[str], inputs: list[Path], pictures: bool
) -> None:
    """`notes` grows with the warnings of the whole command. No file of the `inputs` is removed."""
    exports, drawings = dict(_exports(found)), dict(_drawings(found, pictures))
    stale = (_listed_earlier(out) | set(_PICTURES)) - {*exports, *drawings}
    inversion_files.write_tables(found, out)
    for name in stale:
        paths = [path for pattern in _SOMETIMES.get(name, [name]) for path in out.glob(pattern)]
        if not {path.resolve() for path in paths} & {path.resolve() for path in inputs}:
            for path in paths:
                path.unlink()
    for name, write in exports.items():
        with optional(out / name) as path:
            write(found, path)
    found = dataclasses.replace(found, warnings=tuple(notes))
    inversion_files.write_summary(found, out, [*exports, *drawings])
    for name, write in drawings.items():
        with optional(out / name) as path:
            write(found, path)


def _listed_earlier(out: Path) -> set[str]:
    """A model.msh may be the user's own, so only what an earlier summary lists is stale."""
    try:
        return set(json.loads((out / "summary.json").read_text("utf-8"))["files"]) & set(_SOMETIMES)
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _exports(found: Inversion) -> Iterator[tuple[str, Writer]]:
    yield "model.vtu", _write_cells
    if isinstance(found.cells, ParameterVolume):
        yield "model.msh", inversion_files.write_ubc
    else:
        yield _PROJECT, inversion_files.write_as_project
    if len(found.coils):
        yield "coils.csv", inversion_files.write_coils
    if "start" in found.steps:
        yield "fitted_start.toml", inversion_files.write_start


def _drawings(found: Inversion, pictures: bool) -> Iterator[tuple[str, Writer]]:
    yield "report.html", view.write_report
    if pictures:
        yield "section.png", _saved(inversion_figures.section_figure)
        yield "fit.png", _saved(inversion_figures.fit_figure)
    if pictures and isinstance(found.cells, ParameterVolume):
        yield "volume.png", _write_scene


def _write_cells(found: Inversion, path: Path) -> None:
    with replacing(path) as temporary:
        view.inversion_dataset(found).save(temporary)


def _saved(figure: Callable[[Inversion], inversion_figures.Figure]) -> Writer:
    def write(found: Inversion, path: Path) -> None:
        with replacing(path) as temporary:
            figure(found).savefig(temporary, dpi=130)

    return write


def _write_scene(found: Inversion, path: Path) -> None:
    from ..view.export import require_opengl

    require_opengl()
    with contextlib.closing(view.plot_volume(found)) as plotter:
        view.save_scene(plotter, path)
