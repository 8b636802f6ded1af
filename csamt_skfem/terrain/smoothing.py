"""A terrain as elements of some size can follow it."""

import numpy as np
from scipy import special

from ..constants import Array
from ..model.grids import Terrain


class Smoothed:
    """The bilinear ground, level beyond its edges, under a low-pass filter of any widths.

    The filter, (3 − t²)/2 times a Gaussian, leaves cubics as they are, so hills keep their height.
    """

    def __init__(self, terrain: Terrain) -> None:
        *self._axes, heights = terrain.arrays
        self._kinks = _kinks(self._axes[1], _kinks(self._axes[0], -heights).T).T

    def over(self, x: Array, x_width: Array, y: Array, y_width: Array) -> Array:
        """z in m at each x with each y; shape (y, x). Widths are in m."""
        return np.asarray(self._ramps(1, y, y_width) @ (self._ramps(0, x, x_width) @ self._kinks).T)

    def at(self, x: Array, x_width: Array, y: Array, y_width: Array) -> Array:
        """z in m at some points."""
        return np.asarray(
            (self._ramps(0, x, x_width) @ self._kinks * self._ramps(1, y, y_width)).sum(axis=1)
        )

    def _ramps(self, axis: int, places: Array, widths: Array) -> Array:
        """1, and then a filtered ramp from each node of an axis; shape (places, 1 + nodes)."""
        offsets, widths = np.broadcast_arrays(
            places[:, None] - self._axes[axis], np.reshape(widths, (-1, 1))
        )
        ramps, near = np.maximum(offsets, 0), np.abs(offsets) < 7 * widths
        t = offsets[near] / widths[near]
        ramps[near] = widths[near] * (
            t * special.ndtr(t) + np.exp(-(t**2) / 2) / np.sqrt(8 * np.pi)
        )
        return np.column_stack([np.ones(len(places)), ramps])


def _kinks(axis: Array, values: Array) -> Array:
    """Along the first axis: the first value, and then the change of slope at each node."""
    slopes = np.pad(np.diff(values, axis=0) / np.diff(axis)[:, None], ((1, 1), (0, 0)))
    return np.vstack([values[:1], np.diff(slopes, axis=0)])
