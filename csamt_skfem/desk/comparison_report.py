"""A comparison as a page, a picture and tables."""

from pathlib import Path

import numpy as np
import shapely
from matplotlib.figure import Figure

from .. import folders
from .._version import __version__
from ..files import PathLike, write_bytes
from ..io.results import write_csv
from ..view.fonts import set_title
from ..view.page import listed, picture, png_of, table, write_document
from ..view.plate import one_range
from ..view.section import FAINTEST, against_elevation, plot_inversion, plot_values, shown_slab
from ..view.style import Style, colour_map, styled
from .comparison import Comparison

_FILES = ("compare.html", "compare.png", "cells.csv", "fits.csv", "targets.csv")
_CAPTION = (
    "Both sections have one scale. In the ratio, a green outline holds the cells in which "
    "their 90 % bands do not overlap."
)


def write_comparison(
    comparison: Comparison,
    out: PathLike,
    names: tuple[str, str] = ("", ""),
    style: Style | None = None,
) -> None:
    """Write compare.html, compare.png, cells.csv, fits.csv and targets.csv into a folder."""
    out, style, targets = Path(out), style or Style(), comparison.targets
    with folders.results_in(out, _FILES), styled(style):
        png = png_of(_figure(comparison, names, style))
        shown = (
            targets.round()
            .astype(object)
            .fillna("")
            .map(lambda v: f"{v:.0f}" if isinstance(v, float) else v)
        )
        parts = [
            listed("Findings", comparison.findings),
            picture("The sections and their ratio", png, _CAPTION),
            "<h2>Targets</h2>",
            table([name.replace("_", " ").capitalize() for name in targets], shown.to_numpy()),
            f"<p>csamt-skfem {__version__}</p>",
        ]
        write_document(out / _FILES[0], style.title or "Two inversions", parts, "'none'")
        write_bytes(out / _FILES[1], png)
        tables = comparison.cells, comparison.fits.reset_index(names="inversion"), targets
        for name, rows in zip(_FILES[2:], tables, strict=True):
            write_csv(rows, out / name)


def _figure(comparison: Comparison, names: tuple[str, str], style: Style) -> Figure:
    a, b, cells = comparison.a, comparison.b, comparison.cells
    figure, clim = (
        Figure(figsize=(12, 12), layout="constrained"),
        one_range({"a": a, "b": b}, style),
    )
    axes = figure.subplots(3)
    x, own = shown_slab(
        a if a.cells.solid else b, None if a.cells.solid else a.observations.x.median()
    )
    own = own if a.cells.solid else slice(None)
    for found, letter, name, ax in zip((a, b), "AB", names, axes, strict=False):
        plot_inversion(found, x=x, clim=clim, ax=ax, vertical="elevation")
        set_title(
            ax,
            f"{letter}: {name[-60:]}. {ax.get_title()}" if name else f"{letter}. {ax.get_title()}",
        )
    most = max(2.0, np.exp(np.abs(np.log(cells.ratio[cells.seen])).quantile(0.98)))
    look = {"clim": (1 / most, most), "colours": colour_map("vik_r"), "label": "B over A"}
    against_elevation(
        plot_values(
            a,
            cells.ratio.to_numpy(),
            x,
            axes[2],
            opacity=np.where(cells.seen, 1, FAINTEST)[own],
            **look,
        )
    )
    differing = np.array(a.cells.section.polygons)[cells.differ.to_numpy()[own]]
    for ring in shapely.get_rings(
        shapely.get_parts(shapely.union_all(shapely.buffer(differing, 0.01)))
    ):
        axes[2].plot(*ring.xy, color="green", linewidth=1.8)
    axes[2].set_title(f"Ratio: {comparison.apart:.2f} decades apart")
    return figure
