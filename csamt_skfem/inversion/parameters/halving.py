"""Thinner cells where a log shows a contact, which it places far better than the data can."""

import numpy as np
import shapely

from ...constants import Array
from ...model.model import Model
from .cells import ParameterMesh

# Cells are halved this far in m to each side of a contact, and this share of its depth up and down.
_BESIDE, _ABOVE_AND_BELOW = 250.0, 0.2


def halved_near(cells: ParameterMesh, contacts: Array, model: Model) -> ParameterMesh:
    """Rows of `cells` with those near some `contacts` (n, 2) of y and z in m cut in two."""
    if not len(contacts):
        return cells
    left, _, right, _ = shapely.bounds(cells.polygons).T
    y, z = cells.centres.T
    own, thickness, near = (
        z - model.ground_z(y),
        cells.areas / (right - left),
        np.zeros(len(y), bool),
    )
    for place, depth in zip(
        contacts[:, 0], contacts[:, 1] - model.ground_z(contacts[:, 0]), strict=True
    ):
        beside = (place > left - _BESIDE) & (place < right + _BESIDE)
        near |= beside & (np.abs(own - depth) < thickness / 2 + _ABOVE_AND_BELOW * depth)
    return ParameterMesh(
        tuple(
            part
            for polygon, cut in zip(cells.polygons, near, strict=True)
            for part in (_halves(polygon) if cut else [polygon])
        )
    )


def _halves(cell: shapely.Polygon) -> list[shapely.Polygon]:
    """Its outline runs along its top from the left, and back along its base."""
    outline = shapely.get_coordinates(cell)[:-1]
    top, base = np.split(outline, [outline[:, 0].argmax() + 1])
    y = np.union1d(top[:, 0], base[:, 0])
    middle = np.column_stack([y, (np.interp(y, *top.T) + np.interp(y, *base[::-1].T)) / 2])
    return [shapely.Polygon([*top, *middle[::-1]]), shapely.Polygon([*middle, *base])]
