"""The strip at the foot of a plate: its location map, its legend and its title block."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._version import __version__
from ..data.frame import Frame
from ..inversion.appraise.account import in_words
from ..inversion.appraise.placed import survey_on_map
from ..inversion.appraise.result import Inversion
from .fonts import as_written
from .geology import HATCH
from .sheet import Box, Sheet
from .style import Style

_ROUND = np.outer(10.0 ** np.arange(0, 7), [1, 2, 5]).ravel()


def draw_location(
    sheet: Sheet, box: Box, named: Mapping[str, Inversion], found: Inversion, x: float | None
) -> None:
    """All lines and stated wires, with the plate's own in red, and its first and last station."""
    left, bottom, width, height = box
    ax = sheet.axes((left + 0.22 * width, bottom + 0.17 * height, 0.72 * width, 0.76 * height))
    frame, (stations, wires) = Frame.of(found.observations), survey_on_map(found)
    for other in named.values():
        if other is found or (frame.mapped and Frame.of(other.observations).mapped):
            own = survey_on_map(other)[0]
            ax.plot(own.easting, own.northing, ".", color="0.6", markersize=1.5 * sheet.grown)
    ends = stations.sort_values("y").iloc[[0, -1]]
    track = stations.sort_values("y")[["easting", "northing"]].to_numpy()
    if x is not None:
        track = frame.eastwards().to_map(np.column_stack([[x, x], ends.y]))
    ax.plot(*track.T, "r", linewidth=2.5 * sheet.pen)
    for name, place in zip(ends.station if x is None else (), track[[0, -1]], strict=False):
        text, font = as_written(name[:12])
        ax.annotate(
            text, place, (2, 2), textcoords="offset points", fontsize=0.8 * sheet.points, **font
        )
    for wire in wires:
        ax.plot(*wire[:, :2].T, "k*-", linewidth=sheet.pen, markersize=4 * sheet.grown)
    for log in found.logs:
        ax.plot(*frame.eastwards().to_map(log.points[:1, :2]).T, "ko", markersize=2 * sheet.grown)
    ax.margins(0.2)
    ax.set_aspect(1, "datalim")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=3)
    ax.tick_params(labelsize=0.75 * sheet.points)
    if frame.mapped:
        arrow = {"arrowstyle": "-|>", "color": "k", "linewidth": sheet.pen}
        ax.annotate(
            "N",
            (0.92, 0.96),
            (0.92, 0.7),
            "axes fraction",
            ha="center",
            arrowprops=arrow,
            fontsize=sheet.points,
        )
    caption = (
        f"Easting and northing (m) {frame.crs[:24]}" if frame.mapped else "y and x (m); on no map"
    )
    sheet.write(
        left + 0.55 * width, bottom + 0.045 * height, caption, 0.85 * width, 0.8, ha="center"
    )


def draw_legend(sheet: Sheet, box: Box, found: Inversion, filled: Any, scale: float) -> None:
    """The colour scale, the marks that the section has, and a bar for its `scale`."""
    left, bottom, width, height = box
    cax = sheet.axes((left + 0.05 * width, bottom + 0.76 * height, 0.9 * width, 0.09 * height))
    ticks = filled.levels[:: 1 + len(filled.levels) // 20]
    sheet.figure.colorbar(
        filled, cax, orientation="horizontal", ticks=ticks, format=ticker.FormatStrFormatter("%g")
    )
    sheet.write(
        left + width / 2, bottom + 0.92 * height, "Resistivity (ohm·m)", width, 1.15, ha="center"
    )
    tested = [] if found.anomalies is None else list(found.anomalies.required)
    marks: dict[str, Any] = {
        "Station": Line2D([], [], color="k", ls="", marker="v", markersize=3.5 * sheet.grown),
        "Depth of investigation; paler below": Line2D([], [], color="k", ls="--", lw=2 * sheet.pen),
        "Target that the data require": any(tested) and Line2D([], [], color="k", lw=1.3),
        "Target that the data do not require (?)": not all(tested)
        and Line2D([], [], color="k", ls=":", lw=1.3),
        "Data not explained here": found.hatched.any() and Patch(fill=False, hatch=HATCH, lw=0),
        "Borehole, coloured by its log": bool(found.logs) and Line2D([], [], color="k", lw=5),
        "Fault, as given": bool(found.settings.faults) and Line2D([], [], color="k", ls="-.", lw=1),
    }
    marks = {name: mark for name, mark in marks.items() if mark}
    sheet.paper.legend(
        marks.values(),
        marks.keys(),
        loc="upper left",
        bbox_to_anchor=(left + 0.04 * width, bottom + 0.62 * height),
        bbox_transform=sheet.paper.transData,
        ncols=2,
        fontsize=sheet.points,
        frameon=False,
    )
    metres = max(_ROUND[0.4 * width >= 1e3 * _ROUND / scale], default=_ROUND[0])
    ends = left + 0.06 * width + np.linspace(0, 1e3 * metres / scale, 5)
    y, thick = bottom + 0.08 * height, 0.025 * height
    sheet.paper.bar(
        ends[:-1], thick, np.diff(ends), y, align="edge", color=["k", "w"], ec="k", lw=sheet.pen
    )
    for x, words in ((ends[0], "0"), (ends[-1], f"{metres:g} m")):
        sheet.write(x, y + 2.8 * thick, words, width, ha="center")


def draw_title_block(
    sheet: Sheet, box: Box, found: Inversion, style: Style, title: str, scales: str, page: str
) -> None:
    """Whose it is, its `scales`, and how far it can be trusted."""
    frame, wires = Frame.of(found.observations), [one.wire for one in found.sources if one.wire]
    frequencies = found.observations.frequency
    rows = {
        "Title": title,
        **{name.title(): getattr(style, name) for name in ("project", "client", "author", "date")},
        "Scale": scales,
        "Bearing": f"{frame.bearing:.0f}° from grid north" * frame.mapped,
        "Data": f"{len(frequencies):,} values, {frequencies.min():g} to {frequencies.max():g} Hz",
        "Fit": (
            f"{found.settings.dimension}D inversion; median misfit {in_words(*found.median_misfit)}"
        ),
        "Source": ", ".join(
            f"a guessed wire, {wire.distance / 1e3:.1f} km away" for wire in wires[:2]
        ),
        "Sheet": f"{page}; csamt-skfem {__version__}",
    }
    sheet.table(box, [(name, value) for name, value in rows.items() if value])
