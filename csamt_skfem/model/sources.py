"""Transmitters. All lie on the ground; positions are (x, y) in m."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
import shapely
from pydantic import BeforeValidator, model_validator

from ..constants import Array
from ..errors import InputError
from .base import Angle, Coordinate, Frozen, Name, Point, as_number, listed, suggestion

SHORTEST_SEGMENT = 1e-3


def _as_strength(value: Any) -> float:
    number = as_number(value)
    if not 1e-12 <= abs(number) <= 1e12:
        raise ValueError(f"must be between 1e-12 and 1e12 in size, not {number:g}")
    return number


Strength = Annotated[float, BeforeValidator(_as_strength)]


def unit_vector(azimuth: Any) -> Array:
    """(cos, sin) on a new last axis for degrees from x towards y, exact on the axes."""
    angle = np.radians(azimuth)
    vector = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    return np.where(np.abs(vector) < 1e-15, 0.0, vector)


class Wire(Frozen):
    """A wire grounded at its first and last point. `current` in A flows from first to last."""

    type: Literal["wire"] = "wire"
    name: Name = "tx"
    points: Annotated[tuple[Point, ...], listed(200, 2)]
    current: Strength = 1.0

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        for index in range(1, len(self.points)):
            if math.dist(self.points[index - 1], self.points[index]) < SHORTEST_SEGMENT:
                raise InputError(
                    f"points[{index}]", "repeats the point before it, so the wire has no length"
                )
        return self

    @property
    def path(self) -> Array:
        """Map positions in m, shape (n, 2)."""
        return np.array(self.points)

    def distance(self, x: Array, y: Array) -> Array:
        """Map distance in m from the source to each point."""
        return np.asarray(shapely.distance(shapely.LineString(self.points), shapely.points(x, y)))


class Dipole(Frozen):
    """A point electric dipole: `moment` in A·m, `azimuth` in degrees from x towards y."""

    type: Literal["dipole"] = "dipole"
    name: Name = "tx"
    position: Point
    azimuth: Angle = 0.0
    moment: Strength = 1.0

    @property
    def path(self) -> Array:
        """Map position in m, shape (1, 2)."""
        return np.array([self.position])

    def distance(self, x: Array, y: Array) -> Array:
        """Map distance in m from the source to each point."""
        return np.hypot(x - self.position[0], y - self.position[1])


class Line(Frozen):
    """An infinite wire along strike. `current` in A flows towards +x."""

    type: Literal["line"] = "line"
    name: Name = "line"
    y: Coordinate
    current: Strength = 1.0

    def distance(self, x: Array, y: Array) -> Array:
        """Map distance in m from the source to each point."""
        return np.abs(y - self.y)


class PlaneWave(Frozen):
    """Both magnetotelluric modes, scaled so that Hx = Hy = 1 A/m over a layered earth."""

    type: Literal["plane-wave"] = "plane-wave"
    name: Name = "mt"

    def distance(self, x: Array, y: Array) -> Array:
        """Infinity for each point."""
        return np.full(np.shape(y), np.inf)


Source = Wire | Dipole | Line | PlaneWave
FiniteSource = Wire | Dipole
_TYPES = {"wire": Wire, "dipole": Dipole, "line": Line, "plane-wave": PlaneWave}


def _as_source(value: Any) -> Any:
    if isinstance(value, Source):
        return value
    if not isinstance(value, dict):
        raise ValueError("must be a Wire, Dipole, Line or PlaneWave")
    if "type" not in value:
        raise InputError("type", f"is missing; expected one of {', '.join(_TYPES)}")
    kind = str(value["type"]).lower()
    if kind not in _TYPES:
        raise InputError("type", f"unknown source type '{kind}'; {suggestion(kind, _TYPES)}")
    return _TYPES[kind](**{**value, "type": kind})


AnySource = Annotated[Source, BeforeValidator(_as_source)]
