"""A section as a plate for the client: contours at a stated scale, as PDF or SVG."""

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from ..constants import Array
from ..errors import InputError
from ..files import PathLike, replacing
from ..inversion.appraise.extent import extent, seen_within
from ..inversion.appraise.result import Inversion
from .contours import SmoothSection, round_levels, rounded_outwards
from .fonts import as_written
from .geology import HATCH, draw_targets, draw_what_was_known
from .plate_margin import draw_legend, draw_location, draw_title_block
from .section import scale_for, section_colours, shown_slab
from .sheet import Box, Sheet
from .slabs import true_slab
from .style import Style, styled

_SCALES = np.outer(10.0 ** np.arange(1, 8), [1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5]).ravel()
_EXAGGERATIONS = (1, 1.5, 2, 2.5, 3, 4, 5, 10, 20)
# With no exaggeration stated, a section is stretched until it is at most so many times as wide
# as it is high.
_WIDEST = 5.0
# On A4, in mm: the paper's border, the room for an axis, and the height of the strip at the foot.
_BORDER, _AXIS, _FOOT = 7.0, 15.0, 52.0
_MOST_SLABS = 30
_AS_TEXT = {
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "plate",
    "hatch.linewidth": 0.4,
}


class _Page(NamedTuple):
    """One section: that of a line, or the slab of a volume at `x` in m."""

    name: str
    found: Inversion
    x: float | None


def write_plate(
    inversions: Inversion | Mapping[str, Inversion], path: PathLike, style: Style | None = None
) -> None:
    """Write a plate as .pdf or .svg, with true text, to be printed at 100 %.

    Args:
        inversions: One, or several by the names of their lines. A PDF has a page for each line,
            and for each line over a volume, with one colour scale. An SVG or a PNG holds the first
            page.
        path: The file to write.
        style: The colours, the contours, the paper and the titles.
    """
    kind, style = Path(path).suffix.lower(), style or Style()
    if kind not in (".pdf", ".svg", ".png"):
        raise InputError(str(path), "must end in .pdf, .svg or .png")
    named = {"": inversions} if isinstance(inversions, Inversion) else inversions
    # Fonts are cut down to the letters in use, with a remark on each table that is left out.
    logging.getLogger("fontTools.subset").setLevel(logging.ERROR)
    with matplotlib.rc_context(_AS_TEXT), styled(style), replacing(path) as temporary:  # type: ignore[arg-type]
        figures = plates(named, style)
        if kind != ".pdf":
            next(figures).savefig(temporary, dpi=130, metadata={"Date": None})
            return
        with PdfPages(temporary, metadata={"Title": style.title, "CreationDate": None}) as pdf:
            for figure in figures:
                pdf.savefig(figure)


def one_range(named: Mapping[str, Inversion], style: Style) -> tuple[float, float]:
    """The round ends of a colour scale that suits some inversions."""
    seen = [one.resistivity[seen_within(one, extent(one)[1])[1]] for one in named.values()]
    solid = len(seen) > 2 or any(one.cells.solid for one in named.values())
    return style.limits or rounded_outwards(*scale_for(np.concatenate(seen), solid))


def plates(named: Mapping[str, Inversion], style: Style) -> Iterator[Figure]:
    """A figure for each page."""
    limits = one_range(named, style)
    levels = np.array(style.levels or round_levels(*limits))
    pages = [page for name, found in named.items() for page in _pages(name, found)]
    for number, page in enumerate(pages, start=1):
        sheet, drawn = Sheet(style.paper), page
        if page.x is not None and page.found.on_terrain:
            drawn = _Page(page.name, true_slab(page.found, *shown_slab(page.found, page.x)), None)  # type: ignore[arg-type]
        border, axis, foot = (sheet.grown * length for length in (_BORDER, _AXIS, _FOOT))
        inner = sheet.width - 2 * border
        sheet.frame((border, border, inner, sheet.height - 2 * border), 2)
        bottom, top = border + foot + 0.8 * axis, sheet.height - border - 1.5 * axis
        room = (border + axis, bottom, inner - 2 * axis, top - bottom)
        box = _shown(drawn.found, style)
        scale, stretch = _scales(np.ptp(box, axis=1), room, style)
        width, height = 1e3 * np.ptp(box, axis=1) / scale * [1, stretch]
        ax = sheet.axes(
            (room[0] + (room[2] - width) / 2, bottom + (room[3] - height) / 2, width, height)
        )
        filled = _draw_section(drawn, box, levels, limits, sheet, ax)
        heading = _heading(page, style)
        sheet.write(
            sheet.width / 2, sheet.height - border - 0.45 * axis, heading, room[2], 2, ha="center"
        )
        boxes = [
            (border + inner * a, border, inner * (b - a), foot)
            for a, b in ((0, 0.22), (0.22, 0.66), (0.66, 1))
        ]
        for one in boxes:
            sheet.frame(one)
        draw_location(sheet, boxes[0], named, page.found, page.x)
        draw_legend(sheet, boxes[1], page.found, filled, scale)
        scales = (
            f"1:{scale:,.0f} along the line, 1:{scale / stretch:,.0f} down, on {style.paper} "
            "at 100 %"
        )
        draw_title_block(
            sheet, boxes[2], page.found, style, heading, scales, f"{number} of {len(pages)}"
        )
        yield sheet.figure


def _pages(name: str, found: Inversion) -> list[_Page]:
    if not found.cells.solid:
        return [_Page(name, found, None)]
    slabs = np.unique(np.searchsorted(found.cells.slabs[1:-1], found.observations.x))
    slabs = slabs[:: -(-len(slabs) // _MOST_SLABS)]
    return [_Page(name, found, float(x)) for x in found.cells.middles[slabs]]


def _heading(page: _Page, style: Style) -> str:
    title = style.title or page.found.model.title or "Resistivity section"
    place = f"line {page.name}" * bool(page.name) if page.x is None else f"x = {page.x:.0f} m"
    return f"{title}: {place}" if place else title


def _shown(found: Inversion, style: Style) -> Array:
    """The least and the greatest y and z in m; shape (2, 2)."""
    box = extent(found)[1:]
    if style.depth:
        box[1, 1] = max(
            found.model.ground_z(found.observations.y).mean() + style.depth, box[1, 0] + 1
        )
    box[1, 0] -= 0.06 * np.ptp(box[1])
    return box


def _scales(size: Array, room: Box, style: Style) -> tuple[float, float]:
    """N of 1:N along the line, and the vertical exaggeration, for a section of a `size` in m."""
    fitting = (one for one in _EXAGGERATIONS if size[0] <= _WIDEST * one * size[1])
    stretch = style.exaggeration or next(fitting, _EXAGGERATIONS[-1])
    least = float(np.max(1e3 * size * [1, stretch] / room[2:]))
    largest = float(min(_SCALES[least <= _SCALES], default=least))
    if style.scale and style.scale < least:
        raise InputError(
            "scale",
            f"1:{style.scale:,.0f} does not fit on {style.paper}, which holds 1:{largest:,.0f}; "
            "take larger paper, or less depth",
        )
    return style.scale or largest, stretch


def _draw_section(
    page: _Page, box: Array, levels: Array, limits: tuple[float, float], sheet: Sheet, ax: Axes
) -> Any:
    found, own = page.found, shown_slab(page.found, page.x)[1]
    grid = SmoothSection.of(found, box[0], box[1, 1])
    y, z, logs = grid.y, grid.z, grid.smoothed(np.log(found.resistivity[own]))
    middles = np.sqrt(np.append(levels[0] / 2, levels) * np.append(levels, 2 * levels[-1]))
    shades = section_colours()(colors.LogNorm(*limits)(middles))
    filled = ax.contourf(y, z, np.exp(logs), levels, colors=shades, extend="both")
    ax.set(xlim=box[0], ylim=box[1, ::-1])
    lines = ax.contour(y, z, np.exp(logs), levels, colors="0.1", linewidths=0.5 * sheet.pen)
    dark = (
        section_colours()(colors.LogNorm(*limits)(np.array(lines.levels)))[:, :3] @ [0.3, 0.6, 0.1]
        < 0.42
    )
    inks = np.where(dark, "w", "k").tolist()
    ax.clabel(lines, fmt="%g", fontsize=0.85 * sheet.points, inline_spacing=2, colors=inks)
    seen = grid.smoothed(found.visibility[own])
    if seen.min() < 0.5 < seen.max():
        ax.contourf(y, z, seen, [-1, 0.5], colors="w", alpha=0.6, zorder=2.5)
        ax.contour(
            y, z, seen, [0.5], colors="k", linestyles="--", linewidths=2 * sheet.pen, zorder=2.6
        )
    elif seen.min() >= 0.5:
        note = "The depth of investigation lies below this plate."
        ax.text(1, -0.07, note, transform=ax.transAxes, ha="right", va="top", fontsize=sheet.points)
    if found.hatched[own].any():
        ax.contourf(
            y, z, grid.smoothed(found.hatched[own]), [0.4, 2], colors="none", hatches=[HATCH]
        )
    ax.plot(y[0], z[0], "k", linewidth=2 * sheet.pen)
    labelled = len(ax.texts)
    draw_targets(found, own, ax, grid)
    draw_what_was_known(found, own, limits, section_colours(), ax)
    for text in ax.texts[labelled:]:
        # A halo would turn the letters into outlines.
        plain = {"boxstyle": "round,pad=0.15", "facecolor": "w", "linewidth": 0, "alpha": 0.85}
        text.set(path_effects=[], bbox=plain, fontsize=1.15 * sheet.points, zorder=5)
    _draw_axes(page, sheet, ax)
    return filled


def _draw_axes(page: _Page, sheet: Sheet, ax: Axes) -> None:
    rows, cells = page.found.observations, page.found.cells
    if page.x is not None:
        rows = rows[cells.middles[np.searchsorted(cells.slabs[1:-1], rows.x)] == page.x]
    stations = rows.drop_duplicates("y").sort_values("y")
    ax.plot(
        stations.y, stations.z, "k", ls="", marker=7, markersize=3.5 * sheet.grown, clip_on=False
    )
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda z, _: f"{0 - z:g}"))
    ax.tick_params(right=True, labelright=True)
    ax.set(xlabel="Distance along the line, y (m)", ylabel="Elevation (m)")
    names = [" ".join(name.split())[:12] for name in stations.station]
    per_metre = ax.get_position().width * sheet.width / np.ptp(ax.get_xlim())
    gap, shown = (1.5 + max(map(len, names))) * sheet.points * 0.23 / per_metre, [0]
    for n, y in enumerate(stations.y):
        shown += [n] * bool(y - stations.y.iloc[shown[-1]] > gap)
    top = ax.secondary_xaxis("top")
    sheet.letter(top)
    texts, font = as_written("\n".join(names[n] for n in shown))
    top.set_xticks(stations.y.iloc[shown], texts.split("\n"), **font)
    top.set_xlabel("Station")
