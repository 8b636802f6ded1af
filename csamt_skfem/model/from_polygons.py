"""An earth and its bodies from polygons that tile a box, the air included."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from ..constants import Array
from ..errors import InputError
from .earth import MAX_LAYERS, Body, Earth
from .materials import Material

# In m: a cliff leans by this, and a point this near to a side of the box is on it.
_LEAN = 0.01
# In m: vertices that move an outline by less than this are dropped.
_STRAIGHT = 1e-3


def geology_of(
    polygons: Array,
    materials: Sequence[Material],
    *,
    names: Sequence[str],
    may_be_air: Array,
    fixed: Array,
) -> tuple[dict[str, Any], tuple[str, ...], Array]:
    """The keys `earth` and `bodies`, the names of the fixed regions, and the mask of the air.

    Polygons of one material merge, and whatever touches a side of the box goes on without end.
    """
    box = shapely.total_bounds(polygons)
    if not np.isclose(shapely.area(polygons).sum(), np.prod(box[2:] - box[:2]), rtol=1e-6):
        raise InputError("", "the regions must fill a rectangle")
    sky = [
        part
        for part in shapely.get_parts(shapely.union_all(polygons[may_be_air]))
        if part.bounds[1] <= box[1] + _LEAN
    ]
    if len(sky) != 1:
        raise InputError("", "needs air along its top: a region of 1e7 ohm·m or more")
    air = may_be_air & shapely.intersects(sky[0], shapely.point_on_surface(polygons))
    ground = _ground(sky[0], box)
    groups: dict[tuple[Material, bool], list[int]] = {}
    for n in np.flatnonzero(~air).tolist():
        groups.setdefault((materials[n], bool(fixed[n])), []).append(n)
    parts = [
        (part, material, held, names[members[0]])
        for (material, held), members in groups.items()
        for part in shapely.get_parts(shapely.union_all(polygons[members]))
    ]
    layers = _layers(parts, box) or [max(parts, key=lambda part: part[0].area)]
    others = [part for part in parts if not any(part is layer for layer in layers)]
    tops = [layer[0].bounds[1] for layer in layers[1:]]
    earth = Earth(
        resistivity=[layer[1] for layer in layers],
        thickness=np.diff([0, *tops]),
        topography=ground,
    )
    bodies = [_body(part, material, name, box) for part, material, _, name in others]
    held = [f"layer {n}" for n, layer in enumerate(layers, start=1) if layer[2]]
    held += [part[3] for part in others if part[2]]
    return {"earth": earth, "bodies": bodies}, tuple(dict.fromkeys(held)), air


def _ground(sky: shapely.Polygon, box: Array) -> Array:
    """The lower edge of the air, from left to right, without its flat ends."""
    frame = shapely.box(*box).exterior.buffer(_LEAN / 10, join_style="mitre")
    line = shapely.line_merge(sky.boundary.difference(frame))
    if not isinstance(line, shapely.LineString) or line.is_empty:
        raise InputError("", "the ground must cross the whole model once, with nothing in the air")
    points = shapely.get_coordinates(line.simplify(_STRAIGHT))
    points = points[:: 1 if points[0, 0] < points[-1, 0] else -1]
    for y, z in points[1:][np.diff(points[:, 0]) < -_LEAN]:
        raise InputError("", f"the ground overhangs at y = {y:.0f}, z = {z:.0f} m")
    steps = _LEAN * np.arange(len(points))
    points[:, 0] = np.maximum.accumulate(points[:, 0] - steps) + steps
    if not len(sloping := np.flatnonzero(np.diff(points[:, 1]))):
        return np.array([[0.0, points[0, 1]]])
    return np.asarray(points[sloping[0] : sloping[-1] + 2])


def _layers(parts: list[Any], box: Array) -> list[Any]:
    """The parts from the top down, if they are flat layers that a model's earth can hold."""
    ranked = sorted(parts, key=lambda part: part[0].bounds[3])
    for part, *_ in ranked[1:]:
        left, top, right, bottom = part.bounds
        flat = np.isclose(part.area, (box[2] - box[0]) * (bottom - top), rtol=1e-9)
        if not flat or top < _LEAN or right - left < box[2] - box[0]:
            return []
    return ranked if len(ranked) <= MAX_LAYERS else []


def _body(part: shapely.Polygon, material: Material, name: str, box: Array) -> Body:
    beyond = []
    for a, b in itertools.pairwise(shapely.get_coordinates(part.exterior)):
        beyond += [a, *_outwards(a, b, box)]
    ring = np.array(beyond)
    # An edge along a side has become three, of which the middle one lies at infinity.
    far = 4 * np.abs(box).max()
    shape = shapely.Polygon(np.clip(ring, -far, far), part.interiors).buffer(0).simplify(_STRAIGHT)
    outline, *holes = (shapely.get_coordinates(r)[:-1] for r in shapely.get_rings(shape))
    outline = np.where(np.abs(outline) >= far, np.copysign(np.inf, outline), outline)
    try:
        return Body(name=name, resistivity=material, polygon=outline, holes=holes)
    except InputError as error:
        raise error.within(name) from None


def _outwards(a: Array, b: Array, box: Array) -> list[Array]:
    """The points at infinity that replace an edge along a side or the bottom of the box."""
    for axis, side, way in ((0, box[0], -np.inf), (0, box[2], np.inf), (1, box[3], np.inf)):
        if abs(a[axis] - side) < _LEAN > abs(b[axis] - side):
            ends = np.array([a, b])
            ends[:, axis] = way
            for end in ends:
                # A corner of the box goes out both ways.
                end[0] = -np.inf if end[0] <= box[0] + _LEAN and axis else end[0]
                end[0] = np.inf if end[0] >= box[2] - _LEAN and axis else end[0]
                end[1] = np.inf if end[1] >= box[3] - _LEAN else end[1]
            return list(ends)
    return []
