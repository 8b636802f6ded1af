"""What a change to the starting model costs: its roughness, and its size.

A plain smooth model hides the conductance of a shallow body in a large, deep, false one, since in
ln ρ that is the smaller change. So a change costs more with depth, in conductive rock, and where
the data feel it most. benchmarks/sections.py measures what these choices recover.
"""

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from ...constants import Array
from ...model import layout
from ...model.model import Model
from ..parameters.volume import Cells, section_of, sizes_of

# A change dies away over this share of its distance from the stations.
_REACH = 0.4
# Where the data are blind, it dies away this many times as fast.
_BLIND_PULL = 4.0
# The data see a cell half-way when its significance is this, in errors. Above the second, a change
# costs in proportion to its significance.
SEEN, _STRONGLY_SEEN = 3.0, 5.0
# A change in ln ρ above this pays by its size, and not by its square, which keeps bodies compact.
_LARGE_CHANGE = 0.5
# Where the start itself jumps by this much in ln ρ, a jump in the change costs this share.
_CONTACT, _AT_A_CONTACT = 0.3, 0.1
# A change costs in proportion to this power of the starting conductivity, since in a conductive
# rock a small factor adds much conductance.
_CONDUCTIVE_COST = 0.5
# A blocky model pays for jumps in ln ρ above this by their size.
_JUMP = 0.3


class Prior:
    """The penalty on a change in ln ρ of the `free` cells, whose values are `start`."""

    def __init__(
        self, model: Model, cells: Cells, *, start: Array, free: Array, blocky: bool
    ) -> None:
        self._cells, self._sizes, self._free, self._blocky = cells, sizes_of(cells), free, blocky
        centres, sides = cells.centres, cells.sides
        self._dimension = dimension = centres.shape[1]
        stations = layout.station_centres(model.survey.stations, model.ground)[:, -dimension:]
        self._distance = KDTree(stations).query(centres)[0] + self._sizes ** (1 / dimension) / 2
        # A body as large as its distance from the stations costs in proportion to that distance.
        depth_cost = self._distance ** (3 - dimension) / self._distance.min()
        depth_cost *= np.exp(_CONDUCTIVE_COST * (np.median(start) - start))
        # Sides against a fixed region are dropped, so that the model may jump there.
        kept = np.flatnonzero(free[sides.first] & free[sides.second])
        self._pairs = first, second = sides.first[kept], sides.second[kept]
        self._steps = sides._replace(size=sides.gap).differences()[kept][:, free]
        self._rough = (sides.size / sides.gap)[kept] * self._between(depth_cost)
        self._rough *= np.where(np.abs(start[first] - start[second]) > _CONTACT, _AT_A_CONTACT, 1)
        self._small = (depth_cost * self._sizes / (_REACH * self._distance) ** 2)[free]

    def _between(self, values: Array) -> Array:
        return np.asarray(np.sqrt(values[self._pairs[0]] * values[self._pairs[1]]))

    def _significance(self, sensitivity: Array) -> Array:
        """By how many errors the data move, as a root sum of squares, when ρ changes by a factor e
        round each cell, in a body half as large as its distance from the stations."""
        body = np.maximum(self._sizes, (self._distance / 2) ** self._dimension)
        return np.asarray(sensitivity / self._sizes * body)

    def significance(self, sensitivity: Array) -> Array:
        """The greatest significance at or below each cell; the data pass through all above it."""
        section = section_of(self._cells)
        (y, z), boxes = section.centres.T, shapely.bounds(section.polygons)
        a, b = section.sides[:2]
        upper, lower = np.where(z[a] < z[b], [a, b], [b, a])
        stacked = (y[upper] >= boxes[lower, 0]) & (y[upper] <= boxes[lower, 2])
        upper, lower = upper[stacked], lower[stacked]
        found = self._significance(sensitivity).reshape(-1, len(y))
        for n in np.argsort(-z[upper]):
            found[:, upper[n]] = np.maximum(found[:, upper[n]], found[:, lower[n]])
        return found.ravel()

    def roughness(self, change: Array) -> float:
        """∫|∇m|², weighted by the distance from the stations."""
        return float(self._rough @ (self._steps @ change) ** 2)

    def matrix(self, change: Array, sensitivity: Array) -> sparse.csc_array:
        """P, such that the penalty near this `change` is m·P·m."""
        felt = np.maximum(1, self._significance(sensitivity) / _STRONGLY_SEEN)
        blind = 1 / (1 + (self.significance(sensitivity) / SEEN) ** 2)
        small = self._small * (felt * (1 + (_BLIND_PULL**2 - 1) * blind))[self._free]
        small /= np.hypot(1, change / _LARGE_CHANGE)
        rough = self._rough * self._between(felt)
        if self._blocky:
            rough *= _JUMP / np.hypot(self._steps @ change, _JUMP / 3)
        gradients = self._steps.T @ sparse.diags_array(rough) @ self._steps
        return sparse.csc_array(gradients + sparse.diags_array(small))
