"""Frequencies and stations."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    SerializeAsAny,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from ..errors import InputError
from .base import Angle, Coordinate, Frozen, between, first_problem, listed, unit_vector

MAX_STATIONS = 20_000
MAX_FREQUENCIES = 1000
Hertz = Annotated[float, between(1e-5, 1e6, "Hz")]


class _Range(Frozen):
    start: Coordinate
    stop: Coordinate
    step: Coordinate

    def values(self) -> list[float]:
        if self.step == 0 or (self.stop - self.start) * self.step < 0:
            raise InputError("step", "does not lead from start to stop")
        steps = (self.stop - self.start) / self.step
        if steps >= MAX_STATIONS:
            raise InputError("step", f"gives {steps:.3g} stations; the limit is {MAX_STATIONS:,}")
        return [round(self.start + n * self.step, 9) for n in range(math.floor(steps + 1e-7) + 1)]


class _Sweep(Frozen):
    start: Hertz
    stop: Hertz
    count: Annotated[int, Field(ge=1, le=MAX_FREQUENCIES)]


def _expand_range(value: Any) -> Any:
    return _Range(**value).values() if isinstance(value, dict) else value


def _expand_sweep(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    sweep = _Sweep(**value)
    return [float(f"{f:.12g}") for f in np.geomspace(sweep.start, sweep.stop, sweep.count)]


_Positions = Annotated[
    tuple[Coordinate, ...], listed(MAX_STATIONS, 1), BeforeValidator(_expand_range)
]


def _each(kind: Any) -> Any:
    """The type of one value for all stations, or of a list with one for each."""
    many = TypeAdapter(Annotated[tuple[kind, ...], listed(MAX_STATIONS, 1)])
    one = TypeAdapter(kind)

    def check(value: Any) -> Any:
        value = _expand_range(value)
        listing = not isinstance(value, str) and np.ndim(value) > 0
        try:
            return (many if listing else one).validate_python(value)
        except ValidationError as error:
            raise first_problem(error) from None

    return PlainValidator(check)


_Each = float | tuple[float, ...]
_Levels = Annotated[SerializeAsAny[_Each], _each(Coordinate)]
_Angles = Annotated[SerializeAsAny[_Each], _each(Angle)]
_PER_STATION = ("z", "depth", "length", "azimuth", "rotation", "dip", "roll")


class Stations(Frozen):
    """Receivers. `x` and `y` in m are numbers, lists or {start, stop, step}.

    Two lists pair up; with `grid`, every x takes every y. Each other number may also be a list
    with a value for every station.

    Attributes:
        z: The level in m, down; or give `depth` below the ground, which is negative in the air.
            Without either, stations lie on the ground.
        length: Above 0, each station is a cross of MN dipoles, one along `azimuth` (degrees from
            x towards y) and one across it. On the ground it is their length on the map.
        voltage: MN dipoles on the ground give the voltage between their electrodes, per metre of
            the straight line between them, and not the mean horizontal E.
        rotation: Turns the sensors' own x towards y, in degrees; `dip` then turns that x down,
            and `roll` their y. Results and MN dipoles are along these axes.
    """

    x: _Positions = (0.0,)
    y: _Positions
    grid: bool = False
    length: Annotated[SerializeAsAny[_Each], _each(Annotated[float, between(0, 1e5, "m")])] = 0.0
    azimuth: _Angles = 90.0
    z: _Levels | None = None
    depth: _Levels | None = None
    voltage: bool = False
    rotation: _Angles = 0.0
    dip: _Angles = 0.0
    roll: _Angles = 0.0

    @model_validator(mode="before")
    @classmethod
    def _cross_a_range_with_a_list(cls, values: Any) -> Any:
        if isinstance(values, dict) and "grid" not in values:
            ranges = [isinstance(values.get(key), dict) for key in "xy"]
            return {**values, "grid": any(ranges)}
        return values

    @model_validator(mode="after")
    def _check_count(self) -> Self:
        nx, ny = len(self.x), len(self.y)
        if not self.grid and nx != ny and min(nx, ny) > 1:
            raise InputError(
                "x", f"has {nx} values and y has {ny}; match them, or set grid = true for lines"
            )
        if self.grid and nx * ny > MAX_STATIONS:
            raise InputError("", f"{nx * ny:,} stations; the limit is {MAX_STATIONS:,}")
        if self.z is not None and self.depth is not None:
            raise InputError("depth", "says the same as z; give one of them")
        count = len(self.positions[0])
        for name in _PER_STATION:
            if isinstance(values := getattr(self, name), tuple) and len(values) not in (1, count):
                raise InputError(name, f"has {len(values)} values for {count} stations")
        return self

    @property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y of every station in m, each of shape (stations,)."""
        x, y = np.array(self.x), np.array(self.y)
        x, y = (a.flatten() for a in np.broadcast_arrays(x[:, None] if self.grid else x, y))
        # One place with many levels is a borehole.
        repeats = np.size(self.z or self.depth or 0) if len(x) == 1 else 1
        return np.repeat(x, repeats), np.repeat(y, repeats)

    @property
    def turned(self) -> bool:
        """Whether any sensor has axes of its own."""
        return any(np.any(angles) for angles in (self.rotation, self.dip, self.roll))

    @property
    def frames(self) -> np.ndarray:
        """Each sensor's x, y and z as rows; shape (stations, 3, 3)."""
        count = len(self.positions[0])
        return sensor_axes(np.broadcast_to(self.rotation, count), self.dip, self.roll)


def sensor_axes(rotation: Any, dip: Any, roll: Any) -> np.ndarray:
    """The x, y and z of sensors turned as in `Stations`; shape (len(rotation), 3, 3)."""
    frames = np.tile(np.eye(3), (np.size(rotation), 1, 1))
    for angles, (a, b) in ((rotation, (0, 1)), (dip, (0, 2)), (roll, (1, 2))):
        c, s = unit_vector(np.atleast_1d(angles)).T[:, :, None]
        frames[:, a], frames[:, b] = (
            c * frames[:, a] + s * frames[:, b],
            c * frames[:, b] - s * frames[:, a],
        )
    return frames


class Survey(Frozen):
    """`frequencies` in Hz: a list, or {start, stop, count} spaced evenly in the logarithm."""

    frequencies: Annotated[
        tuple[Hertz, ...], listed(MAX_FREQUENCIES, 1), BeforeValidator(_expand_sweep)
    ]
    stations: Stations

    @model_validator(mode="after")
    def _check_repeats(self) -> Self:
        for index, frequency in enumerate(self.frequencies):
            if frequency in self.frequencies[:index]:
                raise InputError(f"frequencies[{index}]", f"{frequency:g} Hz is listed twice")
        return self
