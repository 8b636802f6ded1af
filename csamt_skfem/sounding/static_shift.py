"""Estimates of static shift, the factor by which shallow bodies multiply E at a station.

Divide E, the impedance or `rho_e` by the factor, and a Cagniard resistivity by its square.
"""

from typing import Any

import numpy as np

from ..constants import Array
from ..errors import InputError
from ..robust import median


def shift_from_hz(rho_e: Any, rho_hz: Any, usable: Any = True) -> Array:
    """The factor at each station, from resistivities of shape (frequencies, stations).

    Hz hardly feels shallow bodies, and in the far zone both definitions otherwise agree, so pass
    `usable = zone == "far"`. The factor is NaN where nothing is usable.

    Returns:
        The factors on the resistivity; shape (stations,).
    """
    return np.exp(median(np.where(usable, np.log(np.asarray(rho_e) / rho_hz), np.nan), 0))


def shift_from_neighbours(y: Any, rho_cagniard: Any, *, window: int = 5) -> Array:
    """The factor at each station, from its offset against the median of `window` neighbours.

    `y` (stations,) is in m and `rho_cagniard` is (frequencies, stations), best only the highest
    few frequencies. Real structure narrower than half the window is taken for shift too.

    Returns:
        The factors on the resistivity; shape (stations,).
    """
    y, log_rho = np.asarray(y, float), np.log(np.atleast_2d(np.asarray(rho_cagniard, float)))
    if y.ndim != 1 or log_rho.shape[1:] != y.shape:
        raise InputError("rho_cagniard", "must have shape (frequencies, stations)")
    if window < 3 or window % 2 == 0:
        raise InputError("window", "must be an odd number of stations, at least 3")
    order, window = np.argsort(y, kind="stable"), min(window, len(y))
    first = np.clip(np.argsort(order) - window // 2, 0, len(y) - window)
    around = median(log_rho.T[order[first + np.arange(window)[:, None]]], 0)
    return np.exp(median(log_rho - around.T, 0) / 2)
