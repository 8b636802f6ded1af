"""Statistics that gaps and outliers do not upset."""

import numpy as np

from .constants import Array


def median(values: Array, axis: int | None = None) -> Array:
    """Of the values that are not NaN, and NaN where there are none."""
    values = np.asarray(values, float)
    # NumPy warns of a row with no values, and no warning can be hidden from one thread alone.
    empty = np.isnan(values).all(axis, keepdims=True)
    if not values.size:
        return np.full(np.squeeze(empty, axis).shape, np.nan)
    middle = np.nanmedian(np.where(empty, 0.0, values), axis)
    return np.where(np.squeeze(empty, axis), np.nan, middle)
