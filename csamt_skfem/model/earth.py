"""The layered background, its topography and the polygonal bodies in it."""

import math
from typing import Annotated, Any, Self

import numpy as np
import shapely
from pydantic import AfterValidator, BeforeValidator, model_validator

from ..constants import Array
from ..errors import InputError
from .base import MAX_COORDINATE, Frozen, Name, Pair, Point, as_number, between, listed
from .grids import Terrain
from .materials import Permeability, Permittivity, Resistivity

MAX_LAYERS = 200
MAX_VERTICES = 2000
SHORTEST_BODY = 0.1
# Stands in for infinity: beyond any coordinate or mesh, yet exact to micrometres in a double.
WORLD_EDGE = 1e10


class Earth(Frozen):
    """Layers from the top down, in ohm·m, with thicknesses in m counted from z = 0.

    `topography` holds (y, z) points in m, z down, continued flat beyond its ends. The top layer
    reaches up to the ground wherever that is above z = 0. With `follow_ground`, thicknesses count
    from the ground instead, and every layer has its shape. `permittivity` is relative, for all
    layers or for each; it counts with `Solver.displacement_currents`. So is `permeability`.

    `terrain` gives the ground in both directions, in place of `topography`: a table of x, y and
    elevation, an xarray array over x and y, or a function of them.
    """

    resistivity: Annotated[tuple[Resistivity, ...], listed(MAX_LAYERS, 1)]
    thickness: Annotated[
        tuple[Annotated[float, between(1e-2, 1e7, "m")], ...], listed(MAX_LAYERS)
    ] = ()
    topography: Annotated[tuple[Point, ...], listed(MAX_VERTICES)] = ()
    follow_ground: bool = False
    permittivity: Annotated[tuple[Permittivity, ...], listed(MAX_LAYERS, 1)] = (1.0,)
    permeability: Annotated[tuple[Permeability, ...], listed(MAX_LAYERS, 1)] = (1.0,)
    terrain: Annotated[
        Terrain | None, BeforeValidator(lambda v: v if v is None else Terrain.of(v))
    ] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        layers, given = len(self.resistivity), len(self.thickness)
        if given != layers - 1:
            raise InputError(
                "thickness", f"needs {layers - 1} (one fewer than resistivity), not {given}"
            )
        for name in ("permittivity", "permeability"):
            if (count := len(getattr(self, name))) not in (1, layers):
                raise InputError(name, f"needs 1 or {layers}, not {count}")
        if self.terrain and self.topography:
            raise InputError("terrain", "replaces topography; give one or the other")
        for index in range(1, len(self.topography)):
            if self.topography[index][0] <= self.topography[index - 1][0]:
                raise InputError(f"topography[{index}]", "y must increase from point to point")
        return self

    @property
    def permittivities(self) -> Array:
        """That of each layer."""
        return np.resize(self.permittivity, len(self.resistivity))

    @property
    def interfaces(self) -> Array:
        """z of the base of every layer but the last in m; under the mean ground, if they follow."""
        level = np.mean(self._shape[:, 1])
        return np.asarray(np.cumsum(np.array(self.thickness, float)) + level)

    @property
    def _shape(self) -> Array:
        """(y, z) points of the surface from which thicknesses count."""
        return np.array(self.topography if self.follow_ground and self.topography else [(0.0, 0.0)])

    @property
    def horizons(self) -> list[Array]:
        """(y, z) points in m of the base of every layer but the last, across the whole world."""
        shape = self._shape
        kinks = shape if len(shape) > 1 else shape[:0]
        line = np.vstack([[-WORLD_EDGE, shape[0, 1]], kinks, [WORLD_EDGE, shape[-1, 1]]])
        return [line + np.array([0, depth]) for depth in np.cumsum(self.thickness)]

    def layer_at(self, y: Array, z: Array) -> Array:
        """The layer at each point under the ground, from 0; its top belongs to it."""
        depth = z - np.interp(y, *self._shape.T)
        return np.asarray(np.searchsorted(np.cumsum(self.thickness), depth, side="right"))


def _as_extended_coordinate(value: Any) -> float:
    number = as_number(value)
    if math.isfinite(number) and abs(number) > MAX_COORDINATE:
        raise ValueError(f"must be within {MAX_COORDINATE:g} m of zero, or inf")
    return number


def _shape(outline: Any, holes: Any = ()) -> shapely.Polygon:
    rings = [np.clip(np.array(ring, float), -WORLD_EDGE, WORLD_EDGE) for ring in (outline, *holes)]
    return shapely.Polygon(rings[0], rings[1:])


def _check_ring(ring: Any) -> Any:
    shape = _shape(ring)
    if shape.convex_hull.area == 0:
        raise ValueError("has no area")
    if not shape.is_valid:
        raise ValueError(f"crosses or touches itself ({shapely.is_valid_reason(shape)})")
    return ring


_Extended = Annotated[float, BeforeValidator(_as_extended_coordinate)]
Ring = Annotated[
    tuple[Annotated[tuple[_Extended, _Extended], Pair], ...],
    listed(MAX_VERTICES, 3),
    AfterValidator(_check_ring),
]


class Body(Frozen):
    """A prism along strike. `polygon` is a Shapely polygon or (y, z) points in m.

    `inf` runs to the edge of the world. A later body overwrites earlier ones and the layers, and
    the ground clips them all. `strike` is its extent (x0, x1) in m; by default it is endless.
    `permittivity` and `permeability` are relative.
    """

    name: Name = "body"
    resistivity: Resistivity
    polygon: Ring
    holes: Annotated[tuple[Ring, ...], listed(100)] = ()
    strike: Annotated[tuple[_Extended, _Extended], Pair] = (-math.inf, math.inf)
    permittivity: Permittivity = 1.0
    permeability: Permeability = 1.0

    @model_validator(mode="before")
    @classmethod
    def _unpack_shapely(cls, values: Any) -> Any:
        shape = values.get("polygon") if isinstance(values, dict) else None
        if not isinstance(shape, shapely.Geometry):
            return values
        if not isinstance(shape, shapely.Polygon):
            raise InputError(
                "polygon",
                f"is a {shape.geom_type}; structures.from_shape gives a body for each part",
            )
        rings = [shapely.get_coordinates(ring)[:-1] for ring in (shape.exterior, *shape.interiors)]
        return {**values, "polygon": rings[0], "holes": rings[1:]}

    @model_validator(mode="after")
    def _check_extent(self) -> Self:
        if self.holes and not self.shape.is_valid:
            raise InputError("holes", "must lie inside the polygon and apart from each other")
        if not self.strike[1] - self.strike[0] >= SHORTEST_BODY:
            raise InputError("strike", f"must rise from x0 to x1, by at least {SHORTEST_BODY:g} m")
        return self

    @property
    def finite(self) -> bool:
        """Whether it ends anywhere along strike."""
        return any(map(math.isfinite, self.strike))

    @property
    def shape(self) -> shapely.Polygon:
        """The section as a Shapely polygon, with infinity replaced by a huge distance."""
        return _shape(self.polygon, self.holes)


class Curve(Frozen):
    """A named line through (y, z) `points` in m, which the mesh follows; `inf` is allowed."""

    name: Name
    points: Annotated[
        tuple[Annotated[tuple[_Extended, _Extended], Pair], ...], listed(MAX_VERTICES, 2)
    ]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.shape.length and self.shape.is_simple):
            raise InputError("points", "must make a line that does not cross itself")
        return self

    @property
    def shape(self) -> shapely.LineString:
        """With infinity replaced by a huge distance."""
        return shapely.LineString(np.clip(self.points, -WORLD_EDGE, WORLD_EDGE))
