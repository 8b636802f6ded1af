"""Write all the files of an inversion into one folder."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from .. import view
from ..files import optional, replacing, write_bytes
from ..inversion import Inversion, Settings
from ..inversion.appraise.account import FITTED_START
from ..inversion.appraise.placed import PlacedSection, Slices
from ..io import exports, inversion_files
from ..io.inversion_store import STORE, write_store
from ..io.project_export import write_as_project
from .export import require_opengl, save_scene
from .inversion_figures import BAND
from .report import drawings_of, write_report_with

_PROJECT = "mare2dem/model.0.resistivity"
# Each picture is the first of these figures that the report has.
_FIGURES = {
    "section.png": ("Section",),
    "band.png": (BAND,),
    "fit.png": ("Observed and predicted", "Misfit by station and frequency"),
}
_OF_ALL: tuple[str, ...] = (
    "model.csv",
    "predicted.csv",
    "residuals.csv",
    "summary.json",
    "model.vtu",
)
_OF_ALL += ("dipoles.csv", "unexplained.csv", STORE)
PLATES = ("section.pdf", "section.svg")
_OF_A_SECTION = (
    *(f"mare2dem/model.{end}" for end in ("poly", "emdata", "settings", "penalty", "0.resp")),
    _PROJECT,
    "grid.csv",
    *(f"section{end}" for end in (".grd", "_low.grd", "_high.grd", "_track.csv")),
)
_OF_A_VOLUME = (
    "model.msh",
    *(f"model{end}.mod" for end in ("", "_visibility", "_low", "_high")),
    exports.SLICES,
)
# All that any inversion writes, as glob patterns.
FILES = (
    *_OF_ALL,
    *_OF_A_SECTION,
    *_OF_A_VOLUME,
    *_FIGURES,
    *("report.html", "volume.png", "model.omf", "coils.csv", "fitted_start.toml"),
    *("anomalies.csv", "probes.csv", *PLATES),
)
Writer = Callable[[Inversion, Path], object]


def files_for(settings: Settings, pictures: bool, fits_start: bool) -> list[str]:
    """Those of `FILES` that an inversion is to write, as far as is known before the work."""
    solid = settings.dimension == 3
    wanted = {
        "report.html": True,
        "model.omf": exports.can_write_omf(),
        "anomalies.csv": settings.targets,
        "probes.csv": settings.probes,
        "coils.csv": fits_start,
        "fitted_start.toml": fits_start,
        "volume.png": pictures and solid,
        **dict.fromkeys(_FIGURES, pictures),
    }
    return [*_OF_ALL, *(_OF_A_VOLUME if solid else _OF_A_SECTION), *filter(wanted.get, wanted)]


def write_all(
    found: Inversion,
    out: Path,
    notes: list[str],
    pictures: bool,
    sections: Sequence[PlacedSection] = (),
) -> None:
    """`notes` grows with the warnings of the whole command.

    `sections` are those on the map that go with it; by default its own.
    """
    models, drawings = dict(_exports(found, sections)), dict(_drawings(found, pictures))
    inversion_files.write_tables(found, out)
    for name, write in models.items():
        with optional(out / name) as path:
            write(found, path)
    found = dataclasses.replace(found, warnings=tuple(notes))
    write_store(found, out / STORE)
    inversion_files.write_summary(found, out, [*models, *drawings])
    draw_all(found, out, pictures)


def drawings_for(found: Inversion) -> list[str]:
    """The files that `draw_all` writes, with pictures."""
    return [name for name, _ in _drawings(found, True)]


def draw_all(found: Inversion, out: Path, pictures: bool) -> None:
    """The report, and its `pictures` as files too."""
    for name, write in _drawings(found, pictures):
        with optional(out / name) as path:
            write(found, path)


def _exports(found: Inversion, sections: Sequence[PlacedSection]) -> Iterator[tuple[str, Writer]]:
    yield "model.vtu", _write_cells
    if found.cells.solid:
        yield "model.msh", inversion_files.write_ubc
        yield (
            "slices",
            lambda found, path: exports.write_slices(Slices.of_volume(found), path.parent),
        )
        volume = found
    else:
        sections, volume = sections or [PlacedSection.of(found)], None
        yield _PROJECT, write_as_project
        yield "grid.csv", inversion_files.write_grid
        yield "section.grd", lambda _, path: exports.write_grids(sections[0], path)
    if exports.can_write_omf():
        yield "model.omf", lambda _, path: exports.write_omf(path, sections, volume)
    for name in ("anomalies", "probes"):
        if getattr(found, name) is not None:
            yield f"{name}.csv", inversion_files.write_tests
    if len(found.coils):
        yield "coils.csv", inversion_files.write_coils
    if found.steps.get("start", ("",))[0].startswith(FITTED_START):
        yield "fitted_start.toml", inversion_files.write_start


def _drawings(found: Inversion, pictures: bool) -> Iterator[tuple[str, Writer]]:
    drawn = functools.cache(lambda: drawings_of(found))
    yield "report.html", lambda found, path: write_report_with(found, path, drawn())
    for name, headings in _FIGURES.items() if pictures else ():
        if BAND in headings and not len(found.resistivity_low):
            continue
        yield name, lambda _, path, wanted=headings: _write_figure(drawn(), wanted, path)  # type: ignore[misc]
    if pictures and found.cells.solid:
        yield "volume.png", _write_scene


def _write_cells(found: Inversion, path: Path) -> None:
    with replacing(path) as temporary:
        view.inversion_dataset(found).save(temporary)


def _write_figure(drawn: dict[str, bytes], wanted: tuple[str, ...], path: Path) -> None:
    write_bytes(path, next(drawn[heading] for heading in wanted if heading in drawn))


def _write_scene(found: Inversion, path: Path) -> None:
    require_opengl()
    with contextlib.closing(view.plot_volume(found)) as plotter:
        save_scene(plotter, path)
