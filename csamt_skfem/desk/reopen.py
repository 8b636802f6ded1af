"""An inversion to its folder and back, and its folder drawn afresh."""

from pathlib import Path

from .. import folders
from ..errors import InputError
from ..files import PathLike, make_directory
from ..inversion import Inversion
from ..io.inversion_store import read_inversion
from ..surveys.report import PICTURES, write_together
from ..surveys.result import INDEX, SurveyResult, load_survey
from ..view.inversion_output import FILES, PLATES, draw_all, drawings_for, files_for, write_all
from ..view.plate import one_range, write_plate
from ..view.style import Style, styled


def load_inversion(folder: PathLike) -> Inversion | SurveyResult:
    """Reopen a folder that `invert` wrote, with no solve.

    Returns:
        The `Inversion` of a line or of a volume, or the `SurveyResult` of a survey.
    """
    return load_survey(folder) if (Path(folder) / INDEX).exists() else read_inversion(Path(folder))


def save_inversion(found: Inversion, out: PathLike, *, pictures: bool = True) -> None:
    """Write an inversion's folder, as the command does; `pictures` are its PNG files."""
    if not isinstance(found, Inversion):
        raise InputError("found", "must be an Inversion; a survey writes its own folder")
    with folders.results_in(Path(out), files_for(found.settings, pictures, True), FILES):
        write_all(found, make_directory(out), list(found.warnings), pictures)


def as_result(given: Inversion | SurveyResult | PathLike) -> Inversion | SurveyResult:
    """Itself, or that of a folder."""
    return given if isinstance(given, Inversion | SurveyResult) else load_inversion(given)


def redraw(
    result: Inversion | SurveyResult | PathLike, out: PathLike, style: Style | None = None
) -> None:
    """Write the report and its pictures afresh, with section.pdf and section.svg.

    Args:
        result: An inversion, a survey, or the folder of either.
        out: Where to write; it may be that folder.
        style: The colours, the contours, the paper and the titles.
    """
    found, style = as_result(result), style or Style()
    if isinstance(found, Inversion):
        _redraw_one(found, Path(out), style)
        return
    lines = {line.name: found.inversion(line.name) for line in found.lines if line.section}
    style, page = (
        style.replace(range=one_range(lines, style)),
        "sections.html" if found.volume else "report.html",
    )
    names = [page, PLATES[0], *PICTURES, *(drawings_for(found.volume) if found.volume else ())]
    with folders.results_in(Path(out), names), styled(style):
        write_plate(
            lines | ({"volume": found.volume} if found.volume else {}), Path(out) / PLATES[0], style
        )
        write_together(found, Path(out), page, True, False)
        if found.volume:
            draw_all(found.volume, Path(out), True)
    for line in (line for line in found.lines if line.section):
        _redraw_one(lines[line.name], Path(out) / line.folder, style, line.name)


def _redraw_one(found: Inversion, out: Path, style: Style, name: str = "") -> None:
    style = style.replace(range=one_range({name: found}, style))
    with folders.results_in(out, [*PLATES, *drawings_for(found)]), styled(style):
        for plate in PLATES:
            write_plate({name: found}, out / plate, style)
        draw_all(found, out, True)
