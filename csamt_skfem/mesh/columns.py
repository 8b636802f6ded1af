"""Upright columns through a model, as stacks of layers."""

from typing import Any

import numpy as np

from ..constants import Array
from ..model.earth import MAX_LAYERS
from ..model.model import Model
from .geometry import tags_at, user_section

_THINNEST = 0.02


def _segments(model: Model) -> Array:
    """Every slanting or level boundary between regions; shape (n, 2, 2)."""
    if model.mesh is not None:
        section = user_section(model)
        return np.asarray(section.points[section.edges[section.interfaces]])
    assert model.earth is not None
    rings = [
        np.array(ring.coords)
        for b in model.bodies
        for ring in (b.shape.exterior, *b.shape.interiors)
    ]
    rings += model.earth.horizons
    return np.concatenate(
        [np.zeros((0, 2, 2)), *(np.stack([r[:-1], r[1:]], axis=1) for r in rings)]
    )


def columns_under(model: Model, columns: Array, x: Any) -> tuple[Array, Array]:
    """The depths in m of the tops of layers that suit every column, each of which is at a y in m;
    and the tags (columns, layers). Bodies that end count where they lie at `x`."""
    (y0, z0), (y1, z1) = _segments(model).transpose(1, 2, 0)
    ground = model.ground_z(columns)
    column, cut = np.nonzero((y0 <= columns[:, None]) != (y1 <= columns[:, None]))
    depths = (
        z0[cut] + (z1 - z0)[cut] * ((columns[column] - y0[cut]) / (y1 - y0)[cut]) - ground[column]
    )
    tops = (
        np.unique(np.round(np.append(depths[(depths > 0) & (depths < 5e6)], 0) / _THINNEST))
        * _THINNEST
    )
    tops = tops[np.unique(np.linspace(0, len(tops) - 1, MAX_LAYERS).round().astype(int))]
    middles = (tops + np.append(tops[1:], tops[-1] + 2)) / 2
    across, down = np.broadcast_arrays(columns[:, None], ground[:, None] + middles)
    return tops, tags_at(model, across, down, x)
