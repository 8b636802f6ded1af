"""What is drawn on a section besides its cells: targets, hatching and known geology."""

from typing import Any

import numpy as np
import shapely
from matplotlib import colors, patheffects
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ..inversion.appraise.result import Inversion
from .contours import SmoothSection
from .fonts import as_written

# In m: cells this near are drawn as one.
_JOINED = 0.01
_LONGEST_NAME = 24
HATCH = "//"


def draw_targets(
    found: Inversion, cells: slice, ax: Axes, grid: SmoothSection | None = None
) -> None:
    """The outline of each within some `cells`: solid if the data require it, and else dotted.

    On a `grid` it is as smooth as the contours there.
    """
    polygons = np.array(found.cells.section.polygons)
    tested = () if found.anomalies is None else found.anomalies.itertuples()
    for one, core in zip(tested, found.anomaly_cells, strict=True):
        own = np.isin(np.arange(len(found.resistivity))[cells], core)
        if not own.any():
            continue
        if grid is None:
            _outline(shapely.union_all(shapely.buffer(polygons[own], _JOINED)), one.required, ax)
        elif (share := grid.smoothed(own)).any():
            line: dict[str, Any] = {
                "colors": "k",
                "linewidths": 1.3,
                "linestyles": "-" if one.required else ":",
            }
            ax.contour(grid.y, grid.z, share, [share.max() / 2], **line)
        _label(one.name + "?" * (not one.required), one.y, one.z, ax)
    for probe in found.settings.probes:
        if (shape := shapely.clip_by_rect(probe.shape, *shapely.total_bounds(polygons))).area:
            _outline(shape, False, ax, "purple")
            _label(probe.name, shape.centroid.x, shape.centroid.y, ax)


def hatch(ax: Axes, polygons: Any) -> None:
    """Mark some Shapely polygons as not explained."""
    shape = shapely.orient_polygons(shapely.union_all(polygons))
    rings = [Path(ring.coords, closed=True) for ring in shapely.get_rings(shapely.get_parts(shape))]
    if rings:
        style = {"facecolor": "none", "edgecolor": "0.15", "linewidth": 0, "hatch": HATCH}
        ax.add_artist(PathPatch(Path.make_compound_path(*rings), **style))


def draw_unexplained(found: Inversion, cells: slice, ax: Axes) -> None:
    """Hatch those of some `cells` whose data the model does not explain."""
    if found.hatched[cells].any():
        polygons = np.array(found.cells.section.polygons)[found.hatched[cells]]
        hatch(ax, shapely.buffer(polygons, _JOINED))


def draw_what_was_known(
    found: Inversion, cells: slice, clim: tuple[float, float], colours: Any, ax: Axes
) -> None:
    """Faults, and each hole in the colours of its log. A volume shows those in its `cells`."""
    for fault in found.settings.faults:
        ax.plot(*np.transpose(fault.points), "k-.", linewidth=1)
    shown = np.arange(len(found.resistivity))[cells]
    for log in found.logs:
        if found.cells.solid and not np.isin(log.cells, shown).any():
            continue
        y, z = log.points[:, 1:].T
        ax.plot(y, z, "k", linewidth=7.5, solid_capstyle="butt")
        norm = colors.LogNorm(*clim)
        ax.scatter(y, z, 30, log.resistivity, marker="_", cmap=colours, norm=norm, lw=1, zorder=3)
        _label(log.name, y[-1], z[-1], ax, "top")


def _outline(shape: shapely.Geometry, solid: bool, ax: Axes, colour: str = "k") -> None:
    for part in shapely.get_parts(shape):
        ax.plot(*part.exterior.xy, "-" if solid else ":", color=colour, linewidth=1.3)


def _label(name: str, y: float, z: float, ax: Axes, anchor: str = "center") -> None:
    text, style = as_written(name[:_LONGEST_NAME])
    edge = [patheffects.withStroke(linewidth=2.5, foreground="w")]
    ax.text(y, z, text, ha="center", va=anchor, clip_on=True, path_effects=edge, **style)
