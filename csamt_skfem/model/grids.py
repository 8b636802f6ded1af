"""Values on a rectilinear grid, as model data: a graded resistivity, and the terrain."""

import functools
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..constants import Array
from ..errors import DataWarning, InputError, warn
from .base import MAX_COORDINATE, Frozen

MAX_NODES = 1_000_000
# A function is sampled on at most so many lines each way.
_MOST_LINES = 500


def _as_floats(value: Any, dimensions: int) -> Array:
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        raise ValueError("must hold numbers, with as many in each row") from None
    if array.size and array.ndim != dimensions:
        raise ValueError(f"must have {dimensions} dimension(s), not {array.ndim}")
    if array.size > MAX_NODES:
        raise ValueError(f"has {array.size:,} values; the limit is {MAX_NODES:,}")
    return array


def _as_axis(value: Any) -> tuple[float, ...]:
    axis = _as_floats(value, 1)
    if not (np.all(np.abs(axis) <= MAX_COORDINATE) and np.all(np.diff(axis) > 0)):
        raise ValueError("must be finite numbers in m that rise")
    return tuple(axis.tolist())


_Axis = Annotated[tuple[float, ...], BeforeValidator(_as_axis)]
_Rows = Annotated[
    Any, BeforeValidator(lambda value: tuple(map(tuple, _as_floats(value, 2).tolist())))
]


class _Grid(Frozen):
    """One that is given as a `function` has no nodes until a model samples it round its survey."""

    NAMES: ClassVar[tuple[str, str, str]]
    function: Callable[..., Any] | None = Field(None, exclude=True)

    @classmethod
    def of(cls, value: Any) -> Self:
        """From itself, its keys, a function, an xarray array, or a table with a row for each
        node."""
        first, second, name = cls.NAMES
        if isinstance(value, cls):
            return value
        if isinstance(value, dict):
            return cls(**value)
        if hasattr(value, "columns"):
            if not set(cls.NAMES) <= set(value.columns):
                raise InputError("", f"needs the columns {', '.join(cls.NAMES)}")
            table = value[list(cls.NAMES)].drop_duplicates()
            for a, b, _ in table[table.duplicated([first, second])].to_numpy():
                raise InputError("", f"has two values at {first} = {a:g}, {second} = {b:g}")
            if (nodes := table[first].nunique() * table[second].nunique()) > MAX_NODES:
                raise InputError("", f"spans a grid of {nodes:,} nodes; the limit is {MAX_NODES:,}")
            wide = table.pivot(index=first, columns=second, values=name)
            return cls(**{first: wide.index, second: wide.columns, name: wide})
        if hasattr(value, "dims"):
            if not value.dims or not set(value.dims) <= {first, second} & set(value.coords):
                raise InputError(
                    "", f"needs the dimensions {first} and {second}, with their coordinates"
                )
            value = value.expand_dims({axis: [0.0] for axis in {first, second} - set(value.dims)})
            value = value.transpose(first, second).sortby([first, second])
            return cls(**{first: value[first], second: value[second], name: value})
        if callable(value):
            return cls(function=value)
        raise InputError(
            "", f"must be a table, an xarray array or a function of {first} and {second}"
        )

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        first, second, values = (getattr(self, name) for name in self.NAMES)
        fits = len(values) == len(first) > 0 and len(values[0]) == len(second) > 0
        if self.function is None and not fits:
            raise InputError(
                self.NAMES[2],
                f"needs a row for each {self.NAMES[0]}, with a value for each {self.NAMES[1]}",
            )
        return self

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """Its two axes, and its values."""
        return _arrays(self)

    def _interpolated(self, values: Array, a: Any, b: Any) -> Array:
        """Bilinear between the nodes, and constant beyond them."""
        places = []
        for axis, at in zip(self.arrays, np.broadcast_arrays(a, b), strict=False):
            place = np.interp(at, axis, np.arange(len(axis)))
            places.append(
                (low := place.astype(int), np.minimum(low + 1, len(axis) - 1), place - low)
            )
        (i, next_i, s), (j, next_j, t) = places
        near, far = (values[n, j] * (1 - t) + values[n, next_j] * t for n in (i, next_i))
        return np.asarray(near * (1 - s) + far * s)

    def sampled(
        self, axes: list[Array], within: Callable[[Array, Array], Array], log: bool
    ) -> Self:
        """The function on these `axes`, halved until it is linear `within` some error there."""

        def at(a: Array, b: Array) -> Array:
            assert self.function is not None
            grid = np.meshgrid(a, b, indexing="ij")
            try:
                values = self.function(*grid)
            except (TypeError, ValueError):
                values = np.vectorize(self.function)(*grid)
            values = np.broadcast_to(np.asarray(values, float), grid[0].shape)
            for n, m in np.argwhere(~np.isfinite(values) | (log & (values <= 0)))[:1]:
                place = f"{self.NAMES[0]} = {a[n]:g}, {self.NAMES[1]} = {b[m]:g}"
                raise InputError("", f"the function gives {values[n, m]:g} at {place}")
            return np.log(values) if log else values

        crowded = False
        for n in [0, 1] * 9:
            middles, values = (axes[n][1:] + axes[n][:-1]) / 2, np.moveaxis(at(*axes), n, 0)
            there = [middles, axes[1]] if n == 0 else [axes[0], middles]
            miss = np.abs(at(*there) - np.moveaxis(values[1:] + values[:-1], 0, n) / 2)
            excess = (miss / within(there[0][:, None], there[1])).max(axis=1 - n, initial=0)
            worst = np.argsort(-excess)[: np.sum(excess > 1)]
            axes[n] = np.union1d(axes[n], middles[worst[: max(0, _MOST_LINES - len(axes[n]))]])
            crowded |= len(axes[n]) >= _MOST_LINES
        if crowded:
            warn(
                f"the function for the {self.NAMES[2]} is finer than the {_MOST_LINES} "
                "lines each way on which it is sampled; give a grid of your own",
                DataWarning,
            )
        values = at(*axes)
        return type(self)(
            **dict(zip(self.NAMES, (*axes, np.exp(values) if log else values), strict=True))
        )


@functools.lru_cache(maxsize=16)
def _arrays(grid: _Grid) -> tuple[Array, Array, Array]:
    first, second, values = (np.array(getattr(grid, name)) for name in grid.NAMES)
    return first, second, values


class Graded(_Grid):
    """A `resistivity` in ohm·m with a row for each `y` and a value for each `z`, both in m.

    Its logarithm is linear between the nodes, and constant beyond them.
    """

    NAMES = ("y", "z", "resistivity")
    y: _Axis = ()
    z: _Axis = ()
    resistivity: _Rows = ()

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        values = np.array(self.resistivity)
        for n, m in np.argwhere(~((values >= 1e-4) & (values <= 1e9)))[:1]:
            what = (
                "has a gap"
                if np.isnan(values[n, m])
                else f"has {values[n, m]:g} ohm·m, outside 1e-4 to 1e9,"
            )
            raise InputError("", f"the grid {what} at y = {self.y[n]:g}, z = {self.z[m]:g} m")
        return self

    def at(self, y: Any, z: Any) -> Array:
        """The resistivity in ohm·m at some points in m."""
        return np.asarray(np.exp(self._interpolated(np.log(self.arrays[2]), y, z)))

    @property
    def nominal(self) -> float:
        """Its geometric mean."""
        return 100.0 if self.function else float(np.exp(np.log(self.arrays[2]).mean()))


class Terrain(_Grid):
    """The ground's `elevation` in m, upwards, with a row for each `x` and a value for each `y`."""

    NAMES = ("x", "y", "elevation")
    x: _Axis = ()
    y: _Axis = ()
    elevation: _Rows = ()

    def z_at(self, x: Any, y: Any) -> Array:
        """z of the ground in m, downwards, at some points in m."""
        return 0.0 - self._interpolated(self.arrays[2], x, y)
