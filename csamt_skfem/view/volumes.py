"""What an inversion found, in PyVista: slices, fences and isosurfaces under the survey."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pyvista as pv
import shapely
from scipy.ndimage import gaussian_filter

from ..errors import InputError
from ..inversion.appraise.extent import extent
from ..inversion.appraise.result import Inversion
from ..inversion.parameters.volume import ParameterVolume
from .datasets import cells_dataset, ground_dataset
from .rows import Style
from .section import FAINTEST, colour_limits, section_colours, strongest_change
from .stage import Look, Stage

# Isosurfaces are drawn on a regular grid with this many points a side.
_SAMPLES = 60


def volume_dataset(cells: ParameterVolume, values: Mapping[str, Any]) -> pv.UnstructuredGrid:
    """Parameter cells as wedges, with named arrays of one value per cell, and its number `cell`."""
    pieces = shapely.constrained_delaunay_triangles(cells.section.polygons)
    triangles, owner = shapely.get_parts(pieces, return_index=True)
    corners = shapely.get_coordinates(shapely.orient_polygons(triangles, exterior_cw=False))
    flat, index = np.unique(
        corners.reshape(-1, 4, 2)[:, :3].reshape(-1, 2), axis=0, return_inverse=True
    )
    (slabs, count), index = cells.shape, index.reshape(-1, 3)
    points = np.column_stack([np.repeat(cells.slabs, len(flat)), np.tile(flat, (slabs + 1, 1))])
    wedges = np.hstack([index, index + len(flat)]) + len(flat) * np.arange(slabs)[:, None, None]
    grid = pv.UnstructuredGrid({pv.CellType.WEDGE: wedges.reshape(-1, 6)}, points)
    cell = (owner + count * np.arange(slabs)[:, None]).ravel()
    grid.cell_data.update({name: np.asarray(array, float)[cell] for name, array in values.items()})
    grid.cell_data["cell"] = cell
    return grid


def inversion_dataset(found: Inversion) -> pv.UnstructuredGrid:
    """The cells with `resistivity`, `coverage`, `significance` and `visibility`.

    Returns:
        A PyVista grid, in m with z down.
    """
    if isinstance(found.cells, ParameterVolume):
        return _lifted(found, volume_dataset(found.cells, found.cell_values))
    return cells_dataset(found.cells, found.cell_values, float(found.observations.x.median()))


def _lifted(found: Inversion, dataset: Any) -> Any:
    """In its true place, if that is under a terrain."""
    if found.on_terrain:
        dataset.points = dataset.points + np.outer(found.lift(*dataset.points.T), [0, 0, 1])
    return dataset


def plot_volume(
    found: Inversion,
    *,
    x: Sequence[float] | None = None,
    y: Sequence[float] | None = None,
    z: Sequence[float] | None = None,
    isosurfaces: Sequence[float] = (),
    clim: tuple[float, float] | None = None,
    exaggeration: float = 1.0,
    plotter: pv.Plotter | None = None,
    **look: Unpack[Look],
) -> pv.Plotter:
    """An inversion under its ground and stations, faded where the data say nothing.

    `x` and `y` in m place fences, `z` depth slices, and `isosurfaces` are in ohm·m. With none of
    them, two fences cross at the strongest anomaly. A section is drawn as it is.

    Returns:
        The `Plotter`, to show or to give to `save_scene`.
    """
    stage, grid, box = Stage(plotter, exaggeration, look), inversion_dataset(found), extent(found)
    colouring = stage.colouring(
        "resistivity",
        Style("Resistivity", "Resistivity (ohm·m)", True, section_colours()),
        found.resistivity,
        clim or colour_limits(found),
    )
    parts = [grid]
    if found.cells.solid:
        if x is None and y is None and z is None and not len(isosurfaces):
            x, y = np.clip(found.cells.centres[strongest_change(found)], *box.T)[:2, None]
        parts = [
            _cut(grid, axis, place, box)
            for axis, places in enumerate((x, y, z))
            for place in np.atleast_1d([] if places is None else places)
        ]
        for surface in _isosurfaces(found, box, isosurfaces):
            stage.add(_lifted(found, surface), smooth_shading=True, **colouring)
    if true := found.on_terrain:
        ground = ground_dataset(true, tuple(box.ravel()))
        box[2, 0] = min(box[2, 0], ground.bounds[4])
    for part in parts:
        part = part.clip_box(box.ravel(), invert=False)
        stage.add_faded(part, np.maximum(part["visibility"], FAINTEST), colouring)
        stage.add_hatching(part)
    if true:
        stage.add(ground, color="tan", opacity=0.25)
        stage.add_contours(true, tuple(box.ravel()))
        stage.add_survey(true, tuple(box.ravel()))
        return stage.finish(box.ravel())
    along = np.unique(np.clip([*box[1], *found.model.ground[:, 0]], *box[1]))
    across, along = np.meshgrid(box[0], along)
    stage.add(
        pv.StructuredGrid(across, along, found.model.ground_z(along)), color="tan", opacity=0.15
    )
    stage.add_survey(found.model, tuple(box.ravel()))  # type: ignore[arg-type]
    return stage.finish(box.ravel())


def _cut(grid: pv.UnstructuredGrid, axis: int, place: float, box: Any) -> Any:
    if not box[axis, 0] <= place <= box[axis, 1]:
        raise InputError("xyz"[axis], f"must be from {box[axis, 0]:.0f} to {box[axis, 1]:.0f} m")
    # A plane that lies exactly on faces would cut nothing.
    return grid.slice(normal="xyz"[axis], origin=(place + 1e-3,) * 3)


def _isosurfaces(found: Inversion, box: Any, levels: Sequence[float]) -> list[Any]:
    """Those that exist where the data have a say."""
    if not len(levels):
        return []
    if not np.all(np.array(levels) > 0):
        raise InputError("isosurfaces", "must be resistivities in ohm·m")
    assert isinstance(found.cells, ParameterVolume)
    grid = pv.ImageData(
        dimensions=(_SAMPLES,) * 3, origin=box[:, 0], spacing=np.ptp(box, axis=1) / (_SAMPLES - 1)
    )
    x, y, z = np.array(grid.points, float).T
    cell = found.cells.locate(x, y, z)
    grid["log"] = gaussian_filter(
        np.log(found.resistivity[cell]).reshape((_SAMPLES,) * 3), 1
    ).ravel()
    grid["visibility"] = found.visibility[cell] * (z >= found.model.ground_z(y))
    surfaces = []
    for level in levels:
        surface = grid.contour([np.log(level)], "log")
        if (
            surface.n_points
            and (
                surface := surface.clip_scalar(scalars="visibility", invert=False, value=0.5)
            ).n_points
        ):
            surface["resistivity"] = np.full(surface.n_points, float(level))
            surfaces.append(surface)
    return surfaces
