"""A survey's report, and the files that hold all its lines together."""

import contextlib
import html
import tempfile
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import numpy as np

from .._version import __version__
from ..data.terrain import Cloud, Raster, Surface, Terrain
from ..errors import CsamtError
from ..files import optional, write_bytes
from ..inversion.appraise.placed import PlacedSection, Slices, map_grid
from ..io import exports
from ..io.formats.geotiff import write_raster
from ..view import survey_figures
from ..view.export import require_opengl, save_scene
from ..view.page import Markup, listed, picture, png_of, table, write_document
from .result import GROUND, LineResult, SurveyResult, stored_ground

PICTURES = ("map.png", "slices.png", "fences.png")
# Sections that differ by less than the first factor agree well, and by more than the second badly.
_WELL, _BADLY = 1.5, 2.5
_SLICES = (
    "Between the lines the logarithm of the resistivity is filled in linearly, which shows nothing "
    "that no line saw. White is far from any line, or below the depth of investigation."
)
_FADING = "All sections have one scale. Colours fade where the data say nothing."


def write_ground(
    sections: list[PlacedSection], terrain: Terrain | None, out: Path
) -> Raster | None:
    """The elevations over a survey: those of its terrain model, or else between its lines."""
    if not sections:
        return None
    tracks, crs = np.vstack([section.track for section in sections]), sections[0].crs
    surface = terrain if isinstance(terrain, Surface) else Cloud("", crs, tracks, whole=True)
    east, north, points = map_grid(tracks[:, :2])
    with optional(out / GROUND) as path:
        write_raster(path, surface.elevations(points, crs).reshape(-1, len(east)), east, north, crs)
        return stored_ground(out)
    return None


def write_together(
    survey: SurveyResult, out: Path, page: str, pictures: bool, with_exports: bool
) -> None:
    """The report as `page`, its `pictures` as files too, and the exports of the sections."""
    placed = survey.on_the_map
    slices = survey.slices if placed else None
    if with_exports and slices:
        with optional(out / "slices"):
            exports.write_slices(slices, out)
        with optional(out / "model.omf") as path:
            exports.write_omf(path, placed)
    drawn: dict[str, bytes] = {}
    with optional(out / page) as path:
        parts = [*_parts(survey, slices, drawn), f"<p>csamt-skfem {__version__}</p>"]
        # The fence diagram's viewer is a script in a frame that can reach nothing else.
        write_document(path, "Survey report", parts, "'unsafe-inline' 'unsafe-eval' blob:")
    for name in drawn if pictures else ():
        write_bytes(out / name, drawn[name])


def _parts(survey: SurveyResult, slices: Slices | None, drawn: dict[str, bytes]) -> Iterator[str]:
    sections, placed = survey.sections, survey.on_the_map
    yield f"<p><b>{len(sections)} of {len(survey.lines)} lines have a section.</b></p>"
    yield table(["Line", "Result", "Warnings"], map(_row, survey.lines))
    if lost := [s.name for s in sections if not any(s is one for one in placed)]:
        names = html.escape(", ".join(lost))
        yield f'<p class="guess">Not on the map, with no positions: {names}. See --stations.</p>'
    clim = survey_figures.common_scale(sections) if sections else (1.0, 1.0)
    if slices is not None:
        drawn["map.png"] = png_of(survey_figures.map_figure(placed, survey.ground), 100)
        drawn["slices.png"] = png_of(survey_figures.map_slices_figure(slices, placed, clim), 110)
        yield picture("Map", drawn["map.png"])
        yield _fences(survey, clim, drawn)
        yield picture("Depth slices", drawn["slices.png"], _SLICES)
        yield listed("Where lines cross", agreement(survey) or ["No two lines cross."])
    for n, section in enumerate(sections):
        figure = survey_figures.placed_section_figure(section, clim)
        yield picture(f"Line {section.name}", png_of(figure, 100), _FADING * (n == 0))
    notes = [f"{line.name}: {note}" for line in survey.lines for note in line.warnings]
    yield listed("Warnings", notes or ["None."])


def _row(line: LineResult) -> tuple[object, ...]:
    if line.error:
        return line.name, f"Failed: {line.error}", ""
    link = f'<a href="./{quote(line.folder)}/report.html">{html.escape(line.name)}</a>'
    return Markup(link), line.verdict, len(line.warnings)


def agreement(survey: SurveyResult) -> list[str]:
    """A sentence on each crossing."""

    def verdict(factor: float) -> str:
        if factor > _BADLY:
            return "disagree, so the ground there is not 2D or a static shift is wrong"
        return "agree well" if factor < _WELL else "agree roughly"

    return [
        f"{one.line} and {one.other} {verdict(one.factor)}: they differ by a factor "
        f"{one.factor:.2f} down to {one.depth:.0f} m, at E {one.easting:.0f}, N {one.northing:.0f}."
        for one in survey.crossings.itertuples()
    ]


def _fences(survey: SurveyResult, clim: tuple[float, float], drawn: dict[str, bytes]) -> str:
    heading = "<h2>Fence diagram</h2>"
    try:
        require_opengl()
    except CsamtError as error:
        return f"{heading}<p>{html.escape(str(error))}</p>"
    from ..view.fences import plot_fences

    with (
        tempfile.TemporaryDirectory() as name,
        contextlib.closing(plot_fences(survey.on_the_map, survey.ground, clim=clim)) as plotter,
    ):
        save_scene(plotter, page := Path(name) / "fences.html")
        save_scene(plotter, still := page.with_suffix(".png"))
        drawn["fences.png"], scene = still.read_bytes(), html.escape(page.read_text("utf-8"))
    frame = f'<iframe title="Fence diagram" sandbox="allow-scripts" srcdoc="{scene}"></iframe>'
    return f"{heading}{frame}<p>Drag to turn it, and scroll to zoom.</p>"
