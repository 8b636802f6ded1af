"""The sections of a survey as a fence diagram under its terrain, in PyVista."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pyvista as pv
from matplotlib import ticker

from ..constants import Array
from ..data.terrain import Raster
from ..inversion.appraise.placed import PlacedSection
from .rows import Style
from .section import section_colours
from .stage import Look, Stage
from .survey_figures import common_scale

# The terrain is drawn with at most so many points a side, and a fence with so many a line.
_TERRAIN_POINTS, _FENCE_POINTS = 80, 120


def fence_dataset(sections: Sequence[PlacedSection]) -> pv.MultiBlock:
    """Each section down to its depth of investigation, over easting, northing and elevation."""
    blocks = pv.MultiBlock()
    for section in sections:
        grid = pv.StructuredGrid(*np.moveaxis(section.corners, -1, 0)[..., None])
        for name, values in section.values.items():
            grid.cell_data[name] = values.ravel("F")
        blocks.append(grid.extract_cells(np.isfinite(section.seen()).ravel("F")), section.name)
    return blocks


def plot_fences(
    sections: Sequence[PlacedSection],
    ground: Raster | None = None,
    *,
    clim: tuple[float, float] | None = None,
    exaggeration: float = 1.0,
    plotter: pv.Plotter | None = None,
    **look: Unpack[Look],
) -> pv.Plotter:
    """Sections in their true places on one colour scale, with their stations and the `ground`.

    Returns:
        The `Plotter`, to show or to give to `save_scene`.
    """
    stage, tracks = Stage(plotter, exaggeration, look), np.vstack([s.track for s in sections])
    # Graphics cards round a northing to half a metre, so the scene counts from its own corner.
    origin = np.append(tracks[:, :2].min(axis=0).round(), 0)

    def drawn(points: Array) -> Array:
        return np.asarray((points - origin)[:, [1, 0, 2]] * [1, 1, -1])

    style = Style("Resistivity", "Resistivity (ohm·m)", True, section_colours())
    colouring = stage.colouring("resistivity", style, None, clim or common_scale(sections))
    for fence in fence_dataset([section.thinned(_FENCE_POINTS) for section in sections]):
        if fence.n_cells:
            fence.points = drawn(fence.points)
            stage.add(fence, lighting=False, **colouring)
            stage.add_hatching(fence)
    stations = np.vstack([s.stations[["easting", "northing", "elevation"]] for s in sections])
    stage.add(pv.PolyData(drawn(stations)), color="black", point_size=4)
    if ground is not None:
        points = ground.points(_TERRAIN_POINTS)
        surface = pv.StructuredGrid(
            *drawn(np.nan_to_num(points).reshape(-1, 3)).T.reshape(3, *points.shape[:2])
        )
        surface = surface.extract_points(
            np.isfinite(points[..., 2]).ravel("F"), adjacent_cells=False
        )
        if surface.n_cells:
            stage.add(surface, color="tan", opacity=0.25)
    corners = drawn(np.vstack([s.corners[[0, -1]].reshape(-1, 3) for s in sections]))
    box = np.column_stack([corners.min(axis=0), corners.max(axis=0)])
    starts = drawn(np.array([s.track[0] for s in sections])) - [0, 0, 0.03 * np.ptp(box[:2])]
    # VTK's own font has only ASCII.
    names = [
        s.name[:16] if s.name.isascii() and s.name.strip() else f"#{n}"
        for n, s in enumerate(sections, 1)
    ]
    stage.add_labels(starts * [1, 1, exaggeration], names)
    ticks = np.asarray(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*box[2]))
    ticks = ticks[(ticks >= box[2, 0]) & (ticks <= box[2, 1])]
    title = "Elevation (m)" + f"\n{exaggeration:g}x" * (exaggeration != 1)
    vertical = title, ticks, [f"{0 - tick:g}" for tick in ticks]
    eye = (-1, 0.55, -0.95)
    return stage.finish(box.ravel(), vertical, eye, ("Northing", "Easting"), origin[1::-1])
