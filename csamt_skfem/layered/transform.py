"""Digital linear filters on a logarithmic grid, and interpolation from such tables."""

import math
from typing import NamedTuple, Self

import libdlf
import numpy as np
from scipy import sparse

from ..constants import Array
from ..quadrature import stencil
from .contour import MAX_PHASE, Contour
from .kernel import Layers

_WIDTH = 8
# A table of waves has steps of at most this in ln distance, and this in radians.
_LOG_STEP, _PHASE_STEP = 0.06, 0.3
# On the ground the kernels grow with wavenumber, which the short filter was designed for. At depth
# they decay, and a point almost under the source needs the long filter's range.
_FILTERS = {
    "hankel-ground": libdlf.hankel.wer_201_2018,
    "hankel-depth": libdlf.hankel.key_401_2009,
    "fourier": libdlf.fourier.key_601_2009,
}


class LaggedFilter(NamedTuple):
    """`kernel(wavenumbers) @ even` is ∫ kernel·J0 or ∫ kernel·cos at `distances`; `odd`: J1, sin.

    The distances share the filter's own spacing, so one set of kernel values serves them all.
    """

    distances: Array
    wavenumbers: Array
    even: Array
    odd: Array

    @classmethod
    def spanning(cls, kind: str, nearest: float, farthest: float) -> Self:
        """One of the filters above, for distances in m from `nearest` to `farthest`."""
        base, first, second = _FILTERS[kind]()
        even, odd = (second, first) if kind == "fourier" else (first, second)
        step = math.log(base[-1] / base[0]) / (len(base) - 1)
        count = math.ceil(math.log(farthest / nearest) / step) + _WIDTH + 1
        distances = nearest * np.exp(step * (np.arange(count) - _WIDTH // 2))
        wavenumbers = base[0] / distances[-1] * np.exp(step * np.arange(len(base) + count - 1))
        rows = np.arange(len(base))[:, None] + np.arange(count)[::-1]
        matrices = np.zeros((2, len(wavenumbers), count))
        matrices[:, rows, np.arange(count)] = np.array([even, odd])[:, :, None] / distances
        return cls(distances, wavenumbers, *matrices)

    @classmethod
    def for_waves(
        cls, kind: str, nearest: float, farthest: float, travelling: float, depth: float = 0.0
    ) -> Self:
        """The same along a `Contour`, for waves up to the wavenumber `travelling` in 1/m.

        Its wavenumbers and its weights are complex. The kernels are wanted down to `depth` in m.
        """
        distances = [nearest * math.exp(-_LOG_STEP * (_WIDTH // 2))]
        Contour.over(travelling, nearest, farthest)
        while len(distances) <= _WIDTH or distances[-_WIDTH // 2] < farthest:
            distances.append(
                distances[-1] + min(_LOG_STEP * distances[-1], _PHASE_STEP / travelling)
            )
        grid = np.array(distances)
        path = Contour.over(travelling, grid[0], min(max(grid[-1], depth), MAX_PHASE / travelling))
        return cls(
            grid, path.wavenumbers, *(path.fourier if kind == "fourier" else path.hankel)(grid)
        )

    @classmethod
    def suiting(
        cls, layers: Layers, kind: str, nearest: float, farthest: float, depth: float = 0.0
    ) -> Self:
        """A filter, unless these layers carry waves."""
        if layers.travelling > 0:
            return cls.for_waves(kind, nearest, farthest, layers.travelling, depth)
        return cls.spanning(kind, nearest, farthest)

    def stencil(self, distance: Array) -> tuple[Array, Array]:
        """Indices and weights that interpolate a table over `distances`."""
        return stencil(np.log(self.distances), np.log(distance), _WIDTH)


def apply_filter(kernel: Array, matrix: Array) -> Array:
    """Complex `kernel` times real `matrix`, at half the cost of a complex product."""
    if np.iscomplexobj(matrix):
        return np.asarray(kernel @ matrix)
    return np.ascontiguousarray(kernel.real) @ matrix + 1j * (
        np.ascontiguousarray(kernel.imag) @ matrix
    )


class DepthLevels(NamedTuple):
    """A few depths at which to tabulate, and the (points, width) stencils that read them."""

    levels: Array
    indices: Array
    weights: Array

    @classmethod
    def serving(cls, layers: Layers, depth: Array, clearance: float) -> Self:
        """Levels for the given depths, none of which is nearer the source than `clearance`."""
        unique, inverse = np.unique(depth, return_inverse=True)
        if len(unique) <= 32:
            return cls(unique, inverse[:, None], np.ones((len(depth), 1)))
        width = 6
        levels: list[float] = []
        indices, weights = np.empty((len(depth), width), int), np.empty((len(depth), width))
        layer_of = layers.index(depth)
        for layer in np.unique(layer_of):
            inside = layer_of == layer
            top, skin = float(layers.tops[layer]), float(layers.skin_depths[layer])
            stretch = min(1.0, float(abs(layers.vertical[layer] / layers.horizontal[layer])) ** 0.5)
            first, last = float(depth[inside].min()), float(depth[inside].max())
            if last - first < 1e-6:
                indices[inside], weights[inside] = len(levels), 1 / width
                levels.append(first)
                continue
            grid = [first]
            while grid[-1] < last:
                z = grid[-1]
                by_source = 0.1 * stretch * max(z, clearance)
                grid.append(z + min(by_source, 0.25 * skin + 0.05 * (z - top), (last - first) / 6))
            # Ending on the last depth keeps every level inside its layer, where fields are smooth.
            squeezed = np.interp(grid, [first, grid[-1]], [first, last])
            local, weights[inside] = stencil(squeezed, depth[inside], width)
            indices[inside] = local + len(levels)
            levels.extend(squeezed)
        return cls(np.array(levels), indices, weights)

    def reader(
        self, lagged: LaggedFilter, point: Array, distance: Array, weight: Array
    ) -> sparse.csr_array:
        """Matrix that reads a flattened (levels, distances) table, one row per entry of `point`."""
        across, across_weights = lagged.stencil(distance)
        count = len(lagged.distances)
        columns = self.indices[point][:, :, None] * count + across[:, None, :]
        values = self.weights[point][:, :, None] * (across_weights * weight[:, None])[:, None, :]
        starts = np.arange(len(point) + 1) * columns.shape[1] * columns.shape[2]
        shape = (len(point), len(self.levels) * count)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)
