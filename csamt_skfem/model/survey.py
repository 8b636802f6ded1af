"""Frequencies and stations."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..errors import InputError
from .base import Angle, Coordinate, Frozen, between, listed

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


class Stations(Frozen):
    """Receivers on the ground. `x` and `y` in m are numbers, lists or {start, stop, step}.

    Two lists pair up; with `grid`, every x takes every y. `length` above 0 makes each station a
    cross of two MN dipoles, one along `azimuth` (degrees from x towards y) and one across it.
    """

    x: _Positions = (0.0,)
    y: _Positions
    grid: bool = False
    length: Annotated[float, between(0, 1e5, "m")] = 0.0
    azimuth: Angle = 90.0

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
        return self

    @property
    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y of every station in m, each of shape (stations,)."""
        x, y = np.array(self.x), np.array(self.y)
        x, y = np.broadcast_arrays(x[:, None] if self.grid else x, y)
        return x.flatten(), y.flatten()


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
