"""Transmitters. A position in m is (x, y) on the ground, or (x, y, z)."""

import itertools
import math
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
import shapely
from pydantic import BeforeValidator, Field, model_validator

from ..constants import Array
from ..errors import InputError
from .base import Angle, Coordinate, Frozen, Name, as_number, listed, suggestion, unit_vector
from .survey import MAX_FREQUENCIES, MAX_STATIONS, Hertz

SHORTEST_SEGMENT = 1e-3


def _as_strength(value: Any) -> float:
    number = as_number(value)
    if not 1e-12 <= abs(number) <= 1e12:
        raise ValueError(f"must be between 1e-12 and 1e12 in size, not {number:g}")
    return number


Strength = Annotated[float, BeforeValidator(_as_strength)]


def _as_place(value: Any) -> Any:
    if isinstance(value, str | dict) or not hasattr(value, "__len__") or len(value) not in (2, 3):
        raise ValueError(f"must be (x, y) on the ground or (x, y, z), not {repr(value)[:40]}")
    return tuple(value)


Place = Annotated[tuple[Coordinate, ...], BeforeValidator(_as_place)]


class _Transmitter(Frozen):
    """A source may serve only some of the survey's `frequencies`, and `stations` by index."""

    frequencies: Annotated[tuple[Hertz, ...], listed(MAX_FREQUENCIES, 1)] | None = None
    stations: Annotated[tuple[Annotated[int, Field(ge=0)], ...], listed(MAX_STATIONS, 1)] | None = (
        None
    )


class _Bounded(_Transmitter):
    """A source that ends, with the corners `places`."""

    @property
    def places(self) -> tuple[tuple[float, ...], ...]:
        """(x, y) or (x, y, z) of each corner."""
        raise NotImplementedError

    @property
    def path(self) -> Array:
        """Map positions in m, shape (n, 2)."""
        return np.array([place[:2] for place in self.places])

    @property
    def levels(self) -> Array:
        """z of each corner in m, NaN where it lies on the ground; shape (n,)."""
        return np.array([(*place, np.nan)[2] for place in self.places])

    def distance(self, x: Array, y: Array) -> Array:
        """Map distance in m from the source to each point."""
        if not np.ptp(self.path, axis=0).any():
            return np.hypot(x - self.path[0, 0], y - self.path[0, 1])
        return np.asarray(shapely.distance(shapely.LineString(self.path), shapely.points(x, y)))


def _check_steps(points: tuple[tuple[float, ...], ...]) -> None:
    for index, (a, b) in enumerate(itertools.pairwise(points), start=1):
        if len(a) == len(b) and math.dist(a, b) < SHORTEST_SEGMENT:
            raise InputError(
                f"points[{index}]", "repeats the point before it, so the wire has no length"
            )


class Wire(_Bounded):
    """A wire grounded at its first and last point. `current` in A flows from first to last.

    Between two points on the ground it follows the ground; otherwise it is straight.
    """

    type: Literal["wire"] = "wire"
    name: Name = "tx"
    points: Annotated[tuple[Place, ...], listed(200, 2)]
    current: Strength = 1.0

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        _check_steps(self.points)
        return self

    @property
    def places(self) -> tuple[tuple[float, ...], ...]:
        return self.points


class Loop(_Bounded):
    """A closed wire through `points`, on the ground or level at one z. `current` is in A."""

    type: Literal["loop"] = "loop"
    name: Name = "tx"
    points: Annotated[tuple[Place, ...], listed(200, 3)]
    current: Strength = 1.0

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        _check_steps(self.places)
        if len({place[2:] for place in self.points}) > 1:
            raise InputError("points", "must all lie on the ground, or all at one z")
        if not shapely.Polygon(self.path).convex_hull.area:
            raise InputError("points", "enclose no area")
        return self

    @property
    def places(self) -> tuple[tuple[float, ...], ...]:
        return self.points + self.points[:1] * (self.points[0] != self.points[-1])


class _PointSource(_Bounded):
    name: Name = "tx"
    position: Place
    azimuth: Angle = 0.0
    dip: Angle = 0.0
    moment: Strength = 1.0

    @property
    def places(self) -> tuple[tuple[float, ...], ...]:
        return (self.position,)

    @property
    def vector(self) -> Array:
        """The moment along x, y and z."""
        level, down = unit_vector(self.dip)
        return np.asarray(self.moment * np.append(level * unit_vector(self.azimuth), down))


class Dipole(_PointSource):
    """A point electric dipole: `moment` in A·m, `azimuth` in degrees from x towards y.

    On the ground it follows the ground. Below it, `dip` turns it down, in degrees.
    """

    type: Literal["dipole"] = "dipole"


class MagneticDipole(_PointSource):
    """A small loop: `moment` in A·m², along `azimuth` and `dip` in degrees; by default down."""

    type: Literal["magnetic-dipole"] = "magnetic-dipole"
    dip: Angle = 90.0


class Line(_Transmitter):
    """An infinite wire along strike. `current` in A flows towards +x."""

    type: Literal["line"] = "line"
    name: Name = "line"
    y: Coordinate
    current: Strength = 1.0

    def distance(self, x: Array, y: Array) -> Array:
        """Map distance in m from the source to each point."""
        return np.abs(y - self.y)


class PlaneWave(_Transmitter):
    """Both magnetotelluric modes, scaled so that Hx = Hy = 1 A/m over a layered earth."""

    type: Literal["plane-wave"] = "plane-wave"
    name: Name = "mt"

    def distance(self, x: Array, y: Array) -> Array:
        """Infinity for each point."""
        return np.full(np.shape(y), np.inf)


GroundedSource = Wire | Dipole
FiniteSource = Wire | Dipole | Loop | MagneticDipole
Source = Wire | Dipole | Loop | MagneticDipole | Line | PlaneWave
_TYPES = {kind.model_fields["type"].default: kind for kind in get_args(Source)}


def as_source(value: Any) -> Any:
    """A source, from itself or from its keys."""
    if isinstance(value, Source):
        return value
    if not isinstance(value, dict):
        raise ValueError("must be a Wire, Dipole, Loop, MagneticDipole, Line or PlaneWave")
    if "type" not in value:
        raise InputError("type", f"is missing; expected one of {', '.join(_TYPES)}")
    kind = str(value["type"]).lower()
    if kind not in _TYPES:
        raise InputError("type", f"unknown source type '{kind}'; {suggestion(kind, _TYPES)}")
    return _TYPES[kind](**{**value, "type": kind})


AnySource = Annotated[Source, BeforeValidator(as_source)]


def strength(source: Source) -> float:
    """The current or the moment of a source; 1 for a plane wave."""
    return float(getattr(source, "current", getattr(source, "moment", 1.0)))


def of_unit_strength(source: Source) -> Source:
    """The same source with a current of 1 A or a unit moment."""
    return with_strength(source, 1.0)


def with_strength(source: Source, value: float) -> Source:
    """The same source with another current or moment."""
    if isinstance(source, PlaneWave):
        return source
    return source.replace(**{"moment" if isinstance(source, _PointSource) else "current": value})


def is_closed(source: Source) -> bool:
    """Whether it is a loop, or a wire that ends where it starts, which may be tilted."""
    return isinstance(source, Wire | Loop) and source.places[0] == source.places[-1]
