"""What a geologist may know before the fit, and ask after it. Lengths are in m, with z down."""

from typing import Annotated, Self

import numpy as np
import shapely
from pydantic import model_validator

from ..errors import InputError
from ..model.base import (
    MAX_COORDINATE,
    Angle,
    Coordinate,
    Frozen,
    Name,
    Pair,
    Point,
    between,
    listed,
)
from ..model.earth import MAX_VERTICES, WORLD_EDGE, Ring
from ..model.materials import OhmMetres

MAX_INTERVALS = 200_000
Bounds = Annotated[tuple[OhmMetres, OhmMetres], Pair]
_Depth = Annotated[float, between(0, 2e4, "m")]


class Borehole(Frozen):
    """A log, with its collar at `y` and `x` in the frame, or at `easting` and `northing`.

    Attributes:
        log: (from, to, ohm·m) of each interval, by depth along the hole. Gaps are fine.
        elevation: That of depth 0; by default the ground's.
        survey: (depth, inclination from the vertical, bearing), in degrees. The bearing counts
            clockwise from the map's north; for a collar at `y`, from x towards y.
        crs: The system of the collar, if not that of the stations. Degrees go east first.
    """

    name: Name = "hole"
    log: Annotated[tuple[tuple[_Depth, _Depth, OhmMetres], ...], listed(MAX_INTERVALS, 1)]
    y: Coordinate | None = None
    x: Coordinate | None = None
    easting: Coordinate | None = None
    northing: Coordinate | None = None
    elevation: Coordinate | None = None
    survey: Annotated[tuple[tuple[_Depth, Angle, Angle], ...], listed(MAX_INTERVALS)] = ()
    crs: str = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.y is None and None in (self.easting, self.northing):
            raise InputError("", f"hole '{self.name}' needs y, or easting and northing")
        for top, base, _ in (one for one in self.log if one[1] <= one[0]):
            raise InputError("log", f"the interval from {top:g} to {base:g} m has no length")
        return self


def _shape(polygon: Ring) -> shapely.Polygon:
    return shapely.Polygon(np.clip(polygon, -WORLD_EDGE, WORLD_EDGE))


class Region(Frozen):
    """The cells of the body or layer `name`, or those in a `polygon` of (y, z) points.

    They keep within `bounds` in ohm·m, and are expected within the factor `spread` of `preferred`.
    """

    name: Name | None = None
    polygon: Ring | None = None
    bounds: Bounds | None = None
    preferred: OhmMetres | None = None
    spread: Annotated[float, between(1.001, 1e6)] = 2.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name is None and self.polygon is None:
            raise InputError("", "needs the name of a body or a layer, or a polygon")
        if self.bounds is None and self.preferred is None:
            raise InputError("", "needs bounds or a preferred resistivity")
        if self.bounds and self.bounds[0] > self.bounds[1]:
            raise InputError("bounds", "must rise from the least to the greatest")
        return self

    @property
    def shape(self) -> shapely.Polygon | None:
        """The polygon, if it has one."""
        return self.polygon and _shape(self.polygon)


class Fault(Frozen):
    """A line through (y, z) `points`, such as a fault or a horizon, where the section may jump."""

    name: Name = "fault"
    points: Annotated[tuple[Point, ...], listed(MAX_VERTICES, 2)]


class Probe(Frozen):
    """Could a body of this `resistivity` in ohm·m, in this `polygon`, have been missed?

    By default it conducts ten times as well as the section does there. In a volume, it runs along
    `strike` from one x to another.
    """

    name: Name = "probe"
    polygon: Ring
    resistivity: OhmMetres | None = None
    strike: Annotated[tuple[Coordinate, Coordinate], Pair] = (-MAX_COORDINATE, MAX_COORDINATE)

    @property
    def shape(self) -> shapely.Polygon:
        """The polygon."""
        return _shape(self.polygon)
