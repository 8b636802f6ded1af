"""What a design hands over."""

from pathlib import Path

from .. import folders
from ..data.stated import doubt
from ..files import PathLike, write_bytes, write_texts
from ..io.model_file import save_model
from ..io.results import write_csv
from ..view import page
from . import figures
from .design import Design
from .findings import findings
from .rehearsal import Rehearsal, synthetic_data
from .waypoints import waypoint_texts

_ALWAYS = ("design.csv", "design.html", "survey.toml", "synthetic.csv")
_ON_THE_MAP, _REHEARSED = ("survey.gpx", "survey.geojson"), "rehearsal.png"
FILES = (*_ALWAYS, *_ON_THE_MAP, _REHEARSED)
_LISTED = 15


def write_design(design: Design, out: PathLike, rehearsal: Rehearsal | None = None) -> None:
    """Write design.csv, design.html, survey.toml and synthetic.csv into a folder.

    A model on the map adds survey.gpx and survey.geojson, and a `rehearsal` adds rehearsal.png.
    """
    out, frame = Path(out), design.survey.frame
    if frame and not frame.crs:
        doubt("frame", "names no crs, so there is no GPX and no GeoJSON")
    on_the_map = _ON_THE_MAP * bool(frame and frame.crs)
    with folders.results_in(out, [*_ALWAYS, *on_the_map, *[_REHEARSED] * bool(rehearsal)], FILES):
        write_csv(design.layouts, out / "design.csv")
        save_model(design.survey, out / "survey.toml")
        write_csv(synthetic_data(design), out / "synthetic.csv")
        if on_the_map:
            write_texts(
                {
                    out / name: text
                    for name, text in zip(on_the_map, waypoint_texts(design.survey), strict=True)
                }
            )
        parts = [page.listed("In short", findings(design, rehearsal))]
        if rehearsal:
            write_bytes(
                out / _REHEARSED, png := page.png_of(figures.rehearsal_figure(design, rehearsal))
            )
            parts.append(
                page.picture(
                    "The rehearsal",
                    png,
                    "synthetic.csv, inverted with no knowledge of the geology.",
                )
            )
        pictures = {
            "Where the wire should go": figures.map_figure,
            "Signal and noise of the best layout": figures.signal_figure,
            "How deep, and how coarse": figures.reach_figure,
        }
        parts += [
            page.picture(heading, page.png_of(draw(design)), "")
            for heading, draw in pictures.items()
        ]
        parts += [
            "<h2>The best layouts</h2>",
            _ranking(design),
            page.listed("The crew's limits", design.limits.in_words()),
        ]
        page.write_document(out / "design.html", f"A survey for {design.target}", parts, "'none'")


def _ranking(design: Design) -> str:
    header = [
        "Rank",
        "Source",
        "Direction",
        "Side",
        "Offset (km)",
        "Components",
        "Band (Hz)",
        "Anomaly",
        "Noise",
        "Rise",
        "Forecast",
    ]
    rows = (
        [
            *(row.rank, row.source, row.direction, row.side),
            f"{row.offset / 1e3:.1f}" if row.side else "",
            *(row.components, f"{row.min_frequency:g} to {row.max_frequency:g}"),
            *(f"{row.anomaly:.0%}", f"{row.noise:.1%}", f"{row.rise:.0f}", row.verdict),
        ]
        for row in design.layouts[:_LISTED].itertuples()
    )
    return page.table(header, rows)
