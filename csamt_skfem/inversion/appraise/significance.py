"""How strongly the data feel each cell, and so how deep they see."""

import numpy as np
import shapely

from ...constants import Array
from ..parameters.cells import ColumnMesh
from ..parameters.volume import Cells

# The data see a cell half-way when its significance is this, in errors.
SEEN = 3.0


def significance(cells: Cells, distance: Array, sensitivity: Array) -> Array:
    """By how many errors the data move, as a root sum of squares, when ρ changes by a factor e
    round a cell, in a body half as large as its `distance` in m from the stations.

    Each cell gets the greatest at or below it, since the data pass through all above that.
    """
    sizes, section = cells.sizes, cells.section
    body = np.maximum(sizes, (distance / 2) ** cells.centres.shape[1])
    if isinstance(cells, ColumnMesh):
        # No station feels another's column.
        body = np.minimum(
            body, np.maximum(sizes, distance / 2 * np.resize(np.diff(cells.edges), len(sizes)))
        )
    (y, z), boxes = section.centres.T, shapely.bounds(section.polygons)
    a, b = section.sides[:2]
    upper, lower = np.where(z[a] < z[b], [a, b], [b, a])
    stacked = (y[upper] >= boxes[lower, 0]) & (y[upper] <= boxes[lower, 2])
    upper, lower = upper[stacked], lower[stacked]
    found = (sensitivity / sizes * body).reshape(-1, len(y))
    for n in np.argsort(-z[upper]):
        found[:, upper[n]] = np.maximum(found[:, upper[n]], found[:, lower[n]])
    return np.asarray(found.ravel())
