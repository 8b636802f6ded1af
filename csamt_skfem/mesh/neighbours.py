"""Which cells touch, and the differences between them that make up a gradient."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import sparse

from ..constants import Array

# In m: outlines this close touch, and those that share less than the second meet at a corner.
_TOUCHING, _SHORTEST_SIDE = 1e-3, 0.01


class Sides(NamedTuple):
    """Pairs of `cells`, `first` and `second`, with the `size` of the side between them and the
    `gap` in m between their centres. A side is `upright` if it is steeper than 45°, and `across` is
    the two cells' mean extent in m at right angles to it."""

    first: Array
    second: Array
    size: Array
    gap: Array
    upright: Array
    across: Array
    cells: int

    @classmethod
    def of(cls, polygons: Any) -> "Sides":
        """Those of some Shapely polygons."""
        polygons = np.array(polygons)
        first, second = shapely.STRtree(polygons).query(polygons, "dwithin", _TOUCHING)
        first, second = first[first < second], second[first < second]
        grown = shapely.buffer(polygons, _TOUCHING, quad_segs=1)
        shared = shapely.intersection(shapely.boundary(polygons)[first], grown[second])
        size = shapely.length(shared)
        first, second, shared, size = (
            a[size > _SHORTEST_SIDE] for a in (first, second, shared, size)
        )
        centres = shapely.centroid(polygons)
        gap = np.maximum(shapely.distance(centres[first], centres[second]), _TOUCHING)
        upright = np.less(*_extents(shared))
        width = _extents(polygons)[0]
        height = shapely.area(polygons) / width
        across = np.where(upright, width[first] + width[second], height[first] + height[second]) / 2
        return cls(first, second, size, gap, upright, across, len(polygons))

    def differences(self) -> sparse.csr_array:
        """The matrix (sides, cells) whose product with m has squares that sum to ∫|∇m|²."""
        weight, rows = np.sqrt(self.size / self.gap), np.tile(np.arange(len(self.first)), 2)
        return sparse.csr_array(
            (np.append(weight, -weight), (rows, np.append(self.first, self.second))),
            (len(self.first), self.cells),
        )


def _extents(shapes: Array) -> Array:
    """The widths and the heights of their boxes; shape (2, shapes)."""
    boxes = shapely.bounds(shapes)
    return np.asarray(boxes[:, 2:] - boxes[:, :2]).T
