"""The sea over a survey. It is known, so it gets no cells and keeps its resistivity."""

from typing import NamedTuple

import numpy as np
import shapely

from ...constants import Array
from ...data.survey import SEA
from ...mesh.geometry import Box, faces
from ...model import layout
from ...model.materials import nominal_resistivity
from ...model.model import Model

# In m: sensors at least this deep in the water, or under it, make a survey a marine one.
_SUBMERGED = 1.0
# The floor is followed this many times the survey's size to either side.
_REACH = 20.0


class Sea(NamedTuple):
    """The `names` of its regions, and (y, z) points in m of its `floor`, or of dry ground."""

    names: tuple[str, ...]
    floor: Array

    @classmethod
    def of(cls, model: Model) -> "Sea":
        """Sea water that reaches up to the ground, and that some stations lie in or under."""
        points, ground = layout.station_centres(model.survey.stations, model.ground), model.ground
        deep = points[points[:, 2] > model.ground_z(points[:, 1]) + _SUBMERGED]
        salty = np.array([False, *(nominal_resistivity(m) < SEA for m in model.materials)])
        if model.earth is None or not (len(deep) and salty.any()):
            return cls((), ground)
        reach = _REACH * max(np.ptp(points[:, 1]), np.ptp([*ground[:, 1], *points[:, 2]]))
        left, right = points[:, 1].min() - reach, points[:, 1].max() + reach
        box = Box(left, ground[:, 1].min() - 1, right, points[:, 2].max() + reach)
        tiles = faces(model, box)
        sky = shapely.union_all([tile.polygon for tile in tiles if not tile.tag])
        wet = [tile for tile in tiles if salty[tile.tag] and tile.polygon.intersects(sky)]
        above = shapely.union_all([sky, *(tile.polygon for tile in wet)])
        corners = shapely.get_coordinates(above.exterior.simplify(1e-3))
        y, lowest = np.unique(corners[:, 0], return_inverse=True)
        z = np.full(len(y), -np.inf)
        np.maximum.at(z, lowest, corners[:, 1])
        under = np.interp(deep[:, 1], y, z) > model.ground_z(deep[:, 1]) + _SUBMERGED
        if not under.any() or z.max() >= box.bottom:
            return cls((), ground)
        names = dict.fromkeys(model.regions[tile.tag - 1].name for tile in wet)
        return cls(tuple(names), np.column_stack([y, z]))

    def z(self, y: Array) -> Array:
        """That of the floor in m."""
        return layout.ground_z(self.floor, y)
