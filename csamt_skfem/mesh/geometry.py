"""Cut a model's layers and bodies into faces that tile a box."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from ..constants import Array
from ..model.earth import WORLD_EDGE
from ..model.grids import Graded
from ..model.materials import nominal_resistivity
from ..model.model import Model
from .section import AIR, Section

# Lines closer than this, in m, merge, so that bodies drawn to touch leave no gap.
SNAP = 1e-3
_ALONG_THE_GROUND = 5 * SNAP


class Box(NamedTuple):
    """A rectangle of the section in m; z points down, so `top` is the smaller."""

    left: float
    top: float
    right: float
    bottom: float


class Face(NamedTuple):
    """A polygon of one region. Neighbouring faces share all the vertices between them."""

    tag: int
    polygon: shapely.Polygon


def nearest_polygon(polygons: Any, y: Array, z: Array) -> Array:
    """The index of the polygon that holds each point, or else is nearest to it."""
    tree, points = shapely.STRtree(polygons), shapely.points(y.ravel(), z.ravel())
    found = np.full(len(points), -1)
    point, polygon = tree.query(points, "intersects")
    found[point] = polygon
    outside = np.flatnonzero(found < 0)
    found[outside] = tree.nearest(points[outside])
    return found.reshape(y.shape)


def tags_at(model: Model, y: Array, z: Array, x: Any = None) -> Array:
    """The region's tag at each point, 0 in the air.

    Without `x` every body counts as endless, and at an x of NaN only those that are.
    """
    if model.mesh is not None:
        section = user_section(model)
        cells = nearest_polygon(shapely.polygons(section.points[section.cells]), y, z)
        return np.asarray(section.tags[cells])
    assert model.earth is not None
    y, z = np.broadcast_arrays(y, z)
    tags = 1 + model.earth.layer_at(y, z)
    if model.bodies:
        shapes, points = [body.shape for body in model.bodies], shapely.points(y.ravel(), z.ravel())
        body, point = shapely.STRtree(points).query(shapes, "intersects")
        if x is not None:
            low, high = np.array([body.strike for body in model.bodies])[body].T
            at = np.broadcast_to(x, y.shape).ravel()[point]
            there = (np.isinf(low) & np.isinf(high)) | ((at >= low) & (at <= high))
            body, point = body[there], point[there]
        # A later body has a higher tag, and overwrites.
        np.maximum.at(
            tags, np.unravel_index(point, y.shape), body + 1 + len(model.earth.resistivity)
        )
    return np.where(z < model.ground_z(y), AIR, tags)


def resistivity_at(model: Model, x: Any, y: Array, z: Array) -> Array:
    """The nominal resistivity in ohm·m at some points, NaN in the air."""
    tags = tags_at(model, y, z, x)
    return resistivity_of(model, tags, y, z)


def resistivity_of(model: Model, tags: Array, y: Array, z: Array) -> Array:
    """`resistivity_at`, for points whose tags are known."""
    nominal = np.array([np.nan, *map(nominal_resistivity, model.materials)])
    return np.asarray(nominal[tags] / gradation(model, tags, y, z))


def gradation(model: Model, tags: Array, y: Array, z: Array) -> Array:
    """The conductivity at some points over the nominal one of their regions' `tags`."""
    tags, y, z = np.broadcast_arrays(tags, y, z)
    factor = np.ones(tags.shape)
    for tag, material in enumerate(model.materials, start=1):
        if isinstance(material, Graded):
            own = tags == tag
            factor[own] = material.nominal / material.at(y[own], z[own])
    return factor


def user_section(model: Model) -> Section:
    """The model's own mesh."""
    mesh = model.mesh
    assert mesh is not None
    return Section(np.array(mesh.points), np.array(mesh.triangles), np.array(mesh.tags))


def faces(
    model: Model,
    box: Box,
    by_layer: bool = False,
    cuts: tuple[shapely.Polygon, ...] = (),
    tagging: Callable[[Array, Array], Array] | None = None,
    divisions: Sequence[shapely.Polygon] = (),
) -> list[Face]:
    """The regions of `model` inside `box`.

    `by_layer` divides bodies at the layers' interfaces, and the polygons `cuts` divide everything.
    `tagging` gives the tag at points (y, z), in place of `tags_at`, and may change at the outlines
    of `divisions`.
    """
    assert model.earth is not None
    frame = shapely.box(*box)
    ground = model.ground
    ends = [[-WORLD_EDGE, ground[0, 1]]], [[WORLD_EDGE, ground[-1, 1]]]
    lines = [shapely.LineString(np.concatenate([ends[0], ground, ends[1]]))]
    lines += map(shapely.LineString, model.earth.horizons)
    lines += _outlines(model, lines[0])
    lines += [polygon.boundary for polygon in (*cuts, *divisions)]
    # Cut a little outside the frame, so that rounding leaves no line short of it.
    clipped = shapely.intersection(lines, frame.buffer(1.0, join_style="mitre"))
    noded = shapely.union_all([*clipped, frame.boundary], grid_size=SNAP)
    pieces = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
    inner = shapely.get_coordinates(shapely.point_on_surface(pieces))
    tags = tagging(*inner.T) if tagging else tags_at(model, *inner.T)
    thin = shapely.area(pieces) < SNAP * shapely.length(pieces) / 2
    tags[thin] = _adopt_neighbour(pieces, tags, thin)
    layer = model.earth.layer_at(*inner.T) * by_layer * (tags != AIR)
    owner = np.full(len(pieces), -1)
    piece, cut = shapely.STRtree(cuts).query(shapely.points(inner), "intersects")
    owner[piece] = np.where(tags[piece] == AIR, -1, cut)
    inside = shapely.contains_xy(frame, *inner.T)
    kinds, kind = np.unique(
        np.column_stack([tags, layer, owner])[inside], axis=0, return_inverse=True
    )
    ranked = np.argsort(kind.ravel(), kind="stable")
    groups = np.split(pieces[inside][ranked], np.cumsum(np.bincount(kind.ravel()))[:-1])
    return [
        Face(int(tag), polygon)
        for tag, group in zip(kinds[:, 0], groups, strict=True)
        for polygon in shapely.get_parts(shapely.union_all(group))
    ]


def _outlines(model: Model, ground: shapely.LineString) -> list[Any]:
    """The bodies' outlines. A side that runs along sloping ground is left to the ground's own line,
    since two lines a rounding apart would leave steps in it; the next sides cross it by 1 m."""
    outlines = [body.shape.boundary for body in model.bodies]
    if not outlines or not np.ptp(model.ground[:, 1]):
        return outlines
    corners, ring = shapely.get_coordinates(shapely.get_parts(outlines), return_index=True)
    sides = np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]]
    band = ground.buffer(_ALONG_THE_GROUND)
    shapely.prepare(band)
    along = shapely.contains(band, shapely.linestrings(sides))
    if not along.any():
        return outlines
    sides = sides[~along]
    outwards = sides - sides[:, ::-1]
    outwards /= np.linalg.norm(outwards, axis=2, keepdims=True) + 1e-300
    on_ground = shapely.intersects_xy(band, sides[..., 0], sides[..., 1])
    return list(shapely.linestrings(sides + outwards * on_ground[..., None]))


def _adopt_neighbour(pieces: Array, tags: Array, thin: Array) -> list[int]:
    """For each piece too thin to mean anything, the tag of the one that shares most of its edge."""
    solid, solid_tags = shapely.boundary(pieces[~thin]), tags[~thin]
    tree, adopted = shapely.STRtree(solid), []
    for piece in pieces[thin]:
        near = np.append(np.sort(tree.query(piece)), tree.nearest(piece))
        shared = shapely.length(shapely.intersection(piece.boundary, solid[near]))
        adopted.append(solid_tags[near[np.argmax(shared)]])
    return adopted


def skeleton(tiles: list[Face]) -> Section:
    """The coarsest mesh of the faces: their own vertices and nothing more."""
    triangles = [
        shapely.get_coordinates(shapely.constrained_delaunay_triangles(face.polygon)).reshape(
            -1, 4, 2
        )
        for face in tiles
    ]
    tags = np.repeat([face.tag for face in tiles], [len(t) for t in triangles])
    corners = np.concatenate(triangles)[:, :3].reshape(-1, 2)
    points, cells = np.unique(corners, axis=0, return_inverse=True)
    return Section(points, cells.reshape(-1, 3), tags)
