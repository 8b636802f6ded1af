"""A volume of cells, sampled on a tensor grid of eastings, northings and elevations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely

from ...constants import Array
from ...data.frame import Frame
from ...model.model import Model
from .volume import ParameterVolume

# Axes within this sine of the map's keep their own edges.
_ALIGNED = 1e-6
_MOST_ACROSS, _MOST_LEVELS = 200, 120


class TensorGrid(NamedTuple):
    """Rising edges in m, and the `cell` of the volume at each centre, or −1 outside it."""

    east: Array
    north: Array
    elevation: Array
    cell: Array

    @classmethod
    def over(
        cls,
        cells: ParameterVolume,
        model: Model,
        frame: Frame,
        lift: Callable[..., Array] | None = None,
    ) -> "TensorGrid":
        """With no map, x is taken to the north and y to the east. `lift` is that of a terrain."""
        frame, boxes = frame.eastwards(), shapely.bounds(cells.section.polygons)
        x, y = np.array(cells.edges), np.unique(boxes[:, [0, 2]].round(6))
        corners = frame.to_map(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        if np.abs(frame.axes).min() < _ALIGNED:
            east, north = (np.unique(column.round(4)) for column in corners.T)
        else:
            step = max(
                min(np.diff(x).min(), np.median(np.diff(y))),
                np.ptp(corners, axis=0).max() / _MOST_ACROSS,
            )
            east, north = (np.arange(c.min(), c.max() + step, step) for c in corners.T)
        z = _levels(boxes, model)
        if lift:
            relief = lift(x[:, None], y, z[0])
            z = np.append(
                np.linspace(z[0] + relief.min(), z[0] + relief.max(), _MOST_LEVELS // 4),
                z[1:] + relief.max(),
            )
        centres = np.meshgrid(
            *((e[1:] + e[:-1]) / 2 for e in (east, north, z[::-1])), indexing="ij"
        )
        along, across = np.moveaxis(frame.from_map(np.stack(centres[:2], axis=-1)), -1, 0)
        level = centres[2]
        # The lift changes slowly with depth, so this soon finds each point among the cells.
        for _ in range(5 if lift else 0):
            level = centres[2] - lift(along, across, np.maximum(level, boxes[:, 1].min()))  # type: ignore[misc]
        points = shapely.points(across.ravel(), level.ravel())
        point, polygon = shapely.STRtree(cells.section.polygons).query(points, "intersects")
        slab, cell = np.searchsorted(x, along.ravel()[point]) - 1, np.full(len(points), -1)
        inside = (slab >= 0) & (slab < cells.shape[0])
        cell[point[inside]] = (slab * cells.shape[1] + polygon)[inside]
        return cls(east, north, 0.0 - z[::-1], cell.reshape(along.shape))


def _levels(boxes: Array, model: Model) -> Array:
    """Rising z: the rows' own edges under flat ground, else steps as fine as the rows are."""
    boxes = boxes.round(6)
    edges = np.unique(boxes[:, [1, 3]])
    if not np.ptp(model.ground[:, 1]) and len(edges) <= _MOST_LEVELS:
        return edges
    levels, least = [edges[0]], np.ptp(edges) / 10 / _MOST_LEVELS
    thickness = np.diff(boxes[:, 1::2]).ravel()
    while levels[-1] < edges[-1]:
        crossed = (boxes[:, 1] <= levels[-1]) & (boxes[:, 3] > levels[-1])
        levels.append(levels[-1] + max(least, thickness[crossed].min(initial=np.ptp(edges)) / 2))
    return np.array([*levels[:-1], edges[-1]])
