"""A section's cells as a smooth field on a grid that follows the ground, fit for contours."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from ..constants import Array
from ..inversion.appraise.result import Inversion

_COLUMNS, _ROWS = 520, 170
# Each cell is blurred by this share of its size, which hides its corners and keeps its value.
_BLUR = 0.38
# The blurs in samples between which each place takes its own.
_WIDTHS = np.array([0.5, 1, 2, 4, 8, 16, 32])
_ROUND = np.outer(10.0 ** np.arange(-4, 10), [1, 1.5, 2, 3, 5, 7]).ravel()


class SmoothSection(NamedTuple):
    """The `y` and `z` in m of some samples (rows, columns), their `cell`, and their blurs."""

    y: Array
    z: Array
    cell: Array
    blurs: tuple[Array, Array]

    @classmethod
    def of(cls, found: Inversion, span: Array, bottom: float) -> "SmoothSection":
        """Over a `span` of y, from the ground down to z = `bottom`."""
        y = np.linspace(span[0], span[1], _COLUMNS)
        ground, step = found.model.ground_z(y), y[1] - y[0]
        depths = (bottom - ground.min()) * np.linspace(0, 1, _ROWS) ** 1.5
        # Deep rows lose the ground's kinks, which would otherwise show in the contours.
        z = np.array(
            [
                d + ndimage.gaussian_filter1d(ground, 1e-3 + d / step / 2, mode="nearest")
                for d in depths
            ]
        )
        z = np.maximum.accumulate(z - depths[:, None] / 4, axis=0) + depths[:, None] / 4
        y, section = y + 0 * z, found.cells.section
        cell = section.locate(y, z + 1e-2)
        left, _, right, _ = shapely.bounds(section.polygons).T
        sizes = (
            (section.areas / (right - left))[cell] / np.gradient(z, axis=0),
            (right - left)[cell] / step,
        )
        down, along = (np.exp(ndimage.gaussian_filter(np.log(_BLUR * s), (6, 12))) for s in sizes)
        return cls(y, z, cell, (down, along))

    def smoothed(self, values: Array) -> Array:
        """Of a value for each cell of the section."""
        field: Any = values[self.cell].astype(float)
        for axis, blur in enumerate(self.blurs):
            place = np.interp(np.log(blur), np.log(_WIDTHS), np.arange(len(_WIDTHS)))
            field = sum(
                np.maximum(0, 1 - np.abs(place - n))
                * ndimage.gaussian_filter1d(field, width, axis, mode="nearest")
                for n, width in enumerate(_WIDTHS)
            )
        return np.asarray(field)


def round_levels(low: float, high: float) -> Array:
    """About a dozen round resistivities in ohm·m, from one limit to the other."""
    if high < 12 * low:
        levels = np.array([float(f"{value:.2g}") for value in np.geomspace(low, high, 13)[1:-1]])
    else:
        levels = _ROUND[:: 1 + (high > 1e3 * low) + (high > 1e6 * low)]
    inner = levels[(levels > 1.08 * low) & (levels < high / 1.08)]
    return np.unique([low, *inner, high])


def rounded_outwards(low: float, high: float) -> tuple[float, float]:
    """Round limits that hold these."""
    return float(max(_ROUND[low * 1.001 >= _ROUND], default=low)), float(
        min(_ROUND[high / 1.001 <= _ROUND], default=high)
    )
