"""The one measure of error that the tolerance refers to."""

import numpy as np

from ..constants import EX, EY, EZ, HX, HY, HZ, Array

_TINY = 1e-300


def error_scales(fields: Array, plane_wave: bool) -> Array:
    """What each component's error is divided by; `fields` and the result have shape (..., 6)."""
    size = np.abs(fields) + _TINY
    if plane_wave:
        return size[..., [EX, EY, EY, HX, HY, HY]]
    electric = np.maximum(np.hypot(size[..., EX], size[..., EY]), size[..., EZ])
    # Hz has nulls, where only its size beside the horizontal field means anything, and so has that.
    horizontal = np.hypot(size[..., HX], size[..., HY])
    magnetic, vertical = (
        np.maximum(a, 0.1 * b)
        for a, b in ((horizontal, size[..., HZ]), (size[..., HZ], horizontal))
    )
    return np.stack([electric] * 3 + [magnetic] * 2 + [2 * vertical], axis=-1)


def relative_error(fields: Array, errors: Array, plane_wave: bool) -> Array:
    """The worst of the errors in E, H and Hz, or in both impedances and the tipper; shape (...)."""
    share = np.abs(errors) / error_scales(fields, plane_wave)
    ex, ey, ez, hx, hy, hz = np.moveaxis(share, -1, 0)
    parts = (ex + hy, ey + hx, hz) if plane_wave else (np.hypot(ex, ey), ez, np.hypot(hx, hy), hz)
    return np.asarray(np.max(parts, axis=0))
