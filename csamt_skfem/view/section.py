"""An inverted section as a geologist reads it: against elevation and station numbers."""

from typing import Any

import numpy as np
from matplotlib import colors, transforms
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.text import Annotation

from ..constants import Array
from ..errors import InputError
from ..inversion.appraise.account import in_words
from ..inversion.appraise.extent import depth_of_investigation, extent, seen_within
from ..inversion.appraise.result import Inversion
from ..model import layout
from .figures import plot_cells
from .fonts import as_written, set_title
from .geology import draw_targets, draw_unexplained, draw_what_was_known
from .rows import limits
from .slabs import true_slab
from .style import colour_map, current_style

# The most faded cells keep this much colour.
FAINTEST = 0.08
# This share of the cells in a picture lie beyond each end of its colour scale.
_EXTREME = 0.02
# A scale spans at least this factor, so that noise in uniform ground does not look like geology.
_LEAST_SPAN = 4.0
# A section is stretched upwards to be at most this many times as wide as it is high.
_WIDEST = 3.2
_MOST_NAMES, _LONGEST_NAME, _INCHES_A_LETTER = 20, 10, 0.09


def section_colours() -> colors.Colormap:
    """By default Crameri's roma: perceptually even, from red conductors to blue resistors."""
    return colour_map(current_style().colours)  # type: ignore[no-any-return]


def colour_limits(found: Inversion) -> tuple[float, float]:
    """The range of resistivity where the data have a say, less its extremes."""
    seen = found.resistivity[seen_within(found, extent(found)[1])[1]]
    return scale_for(seen, solid=found.cells.solid)


def scale_for(seen: Array, solid: bool = False) -> tuple[float, float]:
    """The ends of a colour scale for some resistivities, which may be those of a `solid`."""
    if stated := current_style().limits:
        return stated
    # A body fills a far smaller share of a volume than of a section.
    share = _EXTREME / (10 if solid else 1)
    low, high = limits(np.quantile(seen, [share, 1 - share]), log=True)
    slack = max(1.0, np.sqrt(_LEAST_SPAN * low / high))
    return low / slack, high * slack


def strongest_change(found: Inversion) -> int:
    """The cell that stands out most from its level, of those that the data see."""
    logs = np.log(found.resistivity).reshape(-1, len(found.cells.section.polygons))
    return int(np.argmax(np.abs(logs - np.median(logs, axis=0)).ravel() * found.visibility))


def plot_inversion(
    found: Inversion,
    *,
    x: float | None = None,
    clim: tuple[float, float] | None = None,
    ax: Axes | None = None,
    vertical: str = "z",
) -> Axes:
    """The section under the stations, faded where the data say nothing.

    Of a volume it is the slab at `x` in m, by default that with the greatest change.

    Returns:
        The axes, which hold y in m, and as `vertical` either "z", downwards, or "elevation".
    """
    if vertical not in ("z", "elevation"):
        raise InputError("vertical", "must be 'z' or 'elevation'")
    if vertical == "elevation":
        return against_elevation(plot_inversion(found, x=x, clim=clim, ax=ax))
    clim, (x, own) = clim or colour_limits(found), shown_slab(found, x)
    if x is not None and found.on_terrain:
        ax = plot_inversion(true_slab(found, x, own), clim=clim, ax=ax)
        ax.set_title(ax.get_title().replace("Section", f"Section at x = {x:.0f} m"))
        return ax
    opacity = np.maximum(found.visibility, FAINTEST)
    ax = plot_values(found, found.resistivity, x, ax, clim=clim, opacity=opacity[own])
    draw_targets(found, own, ax)
    draw_what_was_known(found, own, clim, section_colours(), ax)
    if not found.cells.solid:
        name_stations(ax, found.observations)
    title = "Layers under each station" if found.settings.dimension == 1 else "Section"
    title = current_style().title or title
    title += "" if x is None else f" at x = {x:.0f} m"
    guessed = "; the wire is a guess" * any(source.wire for source in found.sources)
    hatched = "; hatched: not explained" * bool(found.hatched.any())
    set_title(ax, f"{title}; median misfit {in_words(*found.median_misfit)}{guessed}{hatched}")
    return ax


def shown_slab(found: Inversion, x: float | None = None) -> tuple[float | None, slice]:
    """The x in m and the cells of a volume's slab; a section has no x, and all its cells."""
    if not found.cells.solid:
        return None, slice(None)
    x = found.cells.centres[strongest_change(found), 0] if x is None else x
    slabs, count = found.cells.shape
    slab = int(np.clip(np.searchsorted(found.cells.slabs, x) - 1, 0, slabs - 1))
    return x, slice(slab * count, (slab + 1) * count)


def plot_values(
    found: Inversion, values: Array, x: float | None, ax: Axes | None, **style: Any
) -> Axes:
    """Any value of each cell, with the ground and the survey. `style` is that of `plot_cells`."""
    box, (x, own) = extent(found), shown_slab(found, x)
    if x is not None and found.on_terrain:
        return plot_values(true_slab(found, x, own), values[own], None, ax, **style)
    shape = np.ptp(box[1]) / np.ptp(box[2])
    stretch = current_style().exaggeration or float(
        np.clip(np.ceil(2 * shape / _WIDEST) / 2, 1, 20)
    )
    style.setdefault("colours", section_colours())
    ax = plot_cells(found.cells.section, values[own], exaggeration=stretch, ax=ax, **style)
    y = np.linspace(box[1, 0], box[1, 1], 400)
    ax.plot(y, found.model.ground_z(y), "k", linewidth=0.8)
    if x is None and np.isfinite(found.significance).any():
        ax.plot(y, depth_of_investigation(found, y), "k--", linewidth=0.8)
    draw_unexplained(found, own, ax)
    _draw_the_survey(found, ax)
    ax.set(
        xlim=box[1], ylim=(box[2, 1], box[2, 0] - 0.04 * np.ptp(box[2])), ylabel="z (m), downwards"
    )
    return ax


def against_elevation(ax: Axes) -> Axes:
    """Turn over what was drawn against z, so that the axes hold elevations."""
    over = transforms.Affine2D().scale(1, -1) + ax.transData
    for artist in [*ax.lines, *ax.collections, *ax.patches, *ax.texts]:
        if isinstance(artist, Annotation):
            artist.xycoords = over
        elif isinstance(artist, Collection) and artist.get_offset_transform() is ax.transData:
            artist.set_offset_transform(over)
        elif artist.get_transform().contains_branch(ax.transData):
            artist.set_transform(over)
    ax.set(ylim=0 - np.array(ax.get_ylim()), ylabel="Elevation (m)")
    return ax


def _draw_the_survey(found: Inversion, ax: Axes) -> None:
    stations = found.observations.drop_duplicates(["y", "z"])
    ax.plot(stations.y, stations.z, "kv", markersize=3, clip_on=False)
    ground = found.model.ground
    for source in found.model.sources if not any(s.wire for s in found.sources) else ():
        # A wire far to one side of the line is not in this section.
        points = layout.resolved(layout.source_points(source, ground), ground)
        if not len(points) or points[:, 0].min() > stations.x.max() + np.ptp(stations.y) / 2:
            continue
        if points[:, 0].max() >= stations.x.min() - np.ptp(stations.y) / 2:
            ax.plot(*points[:, 1:].T, "k*-", markersize=9, markerfacecolor="w")


def name_stations(ax: Axes, rows: Any, most: int = _MOST_NAMES) -> None:
    """Put the `station` names of some rows along the top, at their `y`, as many as are legible."""
    stations = rows.drop_duplicates("y").sort_values("y")
    names = [name[:_LONGEST_NAME] for name in stations.station]
    inches = ax.get_position().width * ax.figure.get_figwidth()  # type: ignore[union-attr]
    most = max(2, min(most, int(inches / (_INCHES_A_LETTER * (3 + max(map(len, names)))))))
    gap, shown = np.ptp(stations.y) / most, [0]
    for n, y in enumerate(stations.y):
        if y - stations.y.iloc[shown[-1]] > gap:
            shown.append(n)
    top = ax.secondary_xaxis("top")
    texts, style = as_written("\n".join(names[n].replace("\n", " ") for n in shown))
    top.set_xticks(stations.y.iloc[shown], texts.split("\n"), fontsize="small", **style)
    top.set_xlabel("Station")
