"""Make a mesh follow graded rock: bands out to the domain's edge, and smaller cells where it
bends."""

import numpy as np
import shapely

from ..constants import Array
from ..model.earth import WORLD_EDGE
from ..model.grids import Graded
from ..model.model import Model
from .geometry import gradation
from .refine import bisect
from .section import Section
from .sizes import nearest

# Within a band, ln ρ changes by at most the first, and strays from a straight line by the second.
_CHANGE, _BEND = 2.2, 0.2
_MOST_BANDS = 7
# A cell is halved if ln ρ strays from a plane by this, unless it is smaller than the second times
# its distance from the survey, or than the third times the survey's size.
_STRAY, _RESOLVED, _SMALLEST = 0.2, 0.35, 0.01
_SAMPLES = np.array([(i, j) for i in range(5) for j in range(5 - i)]) / 4 * 0.97 + 0.01


def bands_of(material: Graded) -> list[shapely.Polygon]:
    """Half-planes at whose edges the gradation starts, ends or bends.

    Beyond a grid, its layering runs on into cells that would be far too large to see it.
    """
    y, z, values = material.arrays
    edge, logs = WORLD_EDGE, np.log(values)
    sides = [shapely.box(-edge, -edge, at, edge) for at in _breaks(y, logs.T, ends_only=True)]
    return sides + [shapely.box(-edge, -edge, edge, at) for at in _breaks(z, logs)]


def _breaks(axis: Array, rows: Array, ends_only: bool = False) -> list[float]:
    varying = np.flatnonzero(np.abs(np.diff(rows, axis=1)).max(axis=0, initial=0) > 1e-9)
    if not len(varying):
        return []
    found, rows = [axis[varying[0]], axis[varying[-1] + 1]], rows[[0, -1]]
    while not ends_only and len(found) <= _MOST_BANDS:
        places = np.union1d(axis, (np.add(found[1:], found[:-1])) / 2)
        values = np.array([np.interp(places, axis, row) for row in rows])
        straight = np.array([np.interp(places, found, np.interp(found, axis, row)) for row in rows])
        ends = np.array([np.interp(found, axis, row) for row in rows])
        band = np.clip(np.searchsorted(found, places), 1, len(found) - 1)
        change = np.minimum(np.abs(values - ends[:, band - 1]), np.abs(values - ends[:, band]))
        excess = np.maximum(np.abs(values - straight) / _BEND, 2 * change / _CHANGE).max(axis=0)
        if excess.max() <= 1:
            break
        found = sorted([*found, places[excess.argmax()]])
    return found


def following(
    section: Section, model: Model, regions: Array, survey: Array, span: float, scale: float
) -> Section:
    """With cells halved where the gradation bends; `regions` is the model's tag of each tag."""
    plane = np.column_stack([np.ones(len(_SAMPLES)), _SAMPLES])
    off_plane = np.eye(len(plane)) - plane @ np.linalg.pinv(plane)
    while True:
        y, z = np.moveaxis(section.positions(np.arange(len(section.cells)), _SAMPLES), -1, 0)
        logs = np.log(gradation(model, regions[section.tags, None], y, z))
        rough = (np.abs(logs @ off_plane).max(axis=1) > _STRAY * scale) | (
            np.ptp(logs, axis=1) > 1.5 * _CHANGE
        )
        least = scale * np.maximum(_RESOLVED * nearest(section.centres, survey), _SMALLEST * span)
        cells = np.flatnonzero(
            rough & (section.edge_lengths[section.cell_edges].max(axis=1) > 2 * least)
        )
        if not len(cells):
            return section
        section = bisect(section, cells)[0]
