"""The part of a result that is worth showing or handing on."""

import numpy as np
import shapely

from ...constants import Array
from ...model import layout
from .result import Inversion

# A picture holds the depth of investigation of this share of the line, but is no deeper than the
# second times the survey's size: below that the data feel layers, and no structure.
_SHOWN, _DEEPEST = 0.9, 0.5


def seen_within(found: Inversion, span: Array) -> tuple[Array, Array]:
    """Each cell's box in the section, and the mask of those within a `span` of y that are seen."""
    boxes = shapely.bounds(found.cells.section.polygons)
    boxes = boxes[np.arange(len(found.resistivity)) % len(boxes)]
    under = (boxes[:, 2] > span[0]) & (boxes[:, 0] < span[1])
    return boxes, under & (found.visibility >= min(0.5, found.visibility[under].max()))


def extent(found: Inversion) -> Array:
    """The least and the greatest x, y and z worth showing; shape (3, 2)."""
    model, solid = found.model, found.cells.solid
    points = layout.station_centres(model.survey.stations, model.ground)
    whole = shapely.total_bounds(found.cells.section.polygons)
    size = np.ptp(points, axis=0).max() or whole[2] - whole[0]
    margin = size * (0.12 if solid or np.ptp(points[:, 1]) < size else 0.03)
    box = np.column_stack([points.min(axis=0) - margin, points.max(axis=0) + margin])
    box[1] = np.clip(box[1], whole[0], whole[2])
    if found.cells.solid:
        box[0] = np.clip(box[0], found.cells.slabs[0], found.cells.slabs[-1])
    y = np.linspace(box[1, 0], box[1, 1], 200)
    top = min(model.ground_z(y).min(), points[:, 2].min())
    bottom = np.quantile(depth_of_investigation(found, y), _SHOWN)
    height = min(1.08 * (bottom - top), max(_DEEPEST * size, 2 * np.ptp(model.ground_z(y))))
    box[2] = top, min(max(top + height, points[:, 2].max()), whole[3])
    return box


def depth_of_investigation(found: Inversion, y: Array) -> Array:
    """z in m under each y, down to which the data see; of a volume, in its best slab."""
    boxes, seen = seen_within(found, np.array([y.min(), y.max()]))
    boxes, centres = boxes[seen], found.cells.centres[seen]
    # A cell follows the ground, so its base is found from its centre and its mean thickness.
    areas = np.resize(found.cells.section.areas, len(seen))[seen]
    depth = centres[:, -1] - found.model.ground_z(centres[:, -2])
    depth += areas / (boxes[:, 2] - boxes[:, 0]) / 2
    over = (y[:, None] >= boxes[:, 0]) & (y[:, None] <= boxes[:, 2])
    return np.asarray(found.model.ground_z(y) + (over * depth).max(axis=1))
