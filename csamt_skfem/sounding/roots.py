"""Find every resistivity at which a half-space amplitude meets an observed one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..constants import Array

BRACKET = np.log([1e-3, 1e8])
STATUSES = np.array(["", "unique", "ambiguous", "insensitive", "no root"])
MISSING, UNIQUE, AMBIGUOUS, INSENSITIVE, NO_ROOT = range(5)
# Below this, 1 % in the field is more than 10 % in the resistivity.
LEAST_SENSITIVITY = 0.1
_FLAT = 1e-9

# ln(half-space amplitude) at ln ρ, for the given rows (an index array or a slice).
LogAmplitude = Callable[[Any, Array], Array]


class Estimate(NamedTuple):
    """`rho` in ohm·m, its `status`, and its `sensitivity` d ln|field|/d ln ρ; all of one shape.

    The status is "unique", "ambiguous" (several roots), "insensitive" (the field hardly depends
    on ρ), "no root", or "" for a missing value. `rho` is always a true root or NaN.
    """

    rho: Array
    status: Array
    sensitivity: Array


def find_roots(
    model: LogAmplitude, target: Array, scan: Array, guess: Array
) -> tuple[Array, Array, Array]:
    """ρ, status code and sensitivity for each row's `target`, a log amplitude.

    `scan` (nodes, rows) holds rising ln ρ that resolve any wiggle of the model. Of several roots,
    the one nearest `guess` (ln ρ) is returned, or none where that is NaN.
    """
    everything, rows = slice(None), np.arange(len(target))
    scan = np.vstack(
        [np.full(len(rows), BRACKET[0]), np.clip(scan, *BRACKET), np.full(len(rows), BRACKET[1])]
    )
    residual = np.array([model(everything, nodes) - target for nodes in scan])
    _sharpen_turning_points(model, target, scan, residual)
    crossing = np.diff(residual > 0, axis=0)
    count, middle = crossing.sum(axis=0), (scan[1:] + scan[:-1]) / 2
    node = np.argmin(np.where(crossing, np.abs(middle - np.nan_to_num(guess)), np.inf), axis=0)

    low, high = scan[node, rows], scan[node + 1, rows]
    at_low, at_high = residual[node, rows], residual[node + 1, rows]
    for _ in range(19):
        centre = (low + high) / 2
        value = model(everything, centre) - target
        left = (value > 0) == (at_low > 0)
        low, at_low = np.where(left, centre, low), np.where(left, value, at_low)
        high, at_high = np.where(left, high, centre), np.where(left, at_high, value)
    root = low + (high - low) * np.clip(np.nan_to_num(at_low / (at_low - at_high)), 0, 1)
    sensitivity = (model(everything, root + 5e-3) - model(everything, root - 5e-3)) / 1e-2

    weak = ~(np.abs(sensitivity) >= LEAST_SENSITIVITY)
    status = np.select([count == 0, count > 1, weak], [NO_ROOT, AMBIGUOUS, INSENSITIVE], UNIQUE)
    # On a plateau that is flat to rounding, any point of it would pass for the root.
    plateau = (count > 0) & ~(np.abs(sensitivity) > _FLAT)
    status[plateau] = INSENSITIVE
    answered = ((count == 1) | ((count > 1) & np.isfinite(guess))) & ~plateau
    return np.where(answered, np.exp(root), np.nan), status, np.where(answered, sensitivity, np.nan)


def _sharpen_turning_points(
    model: LogAmplitude, target: Array, scan: Array, residual: Array
) -> None:
    """Move nodes onto nearby extremes, between which two close roots could otherwise hide."""
    rise = np.diff(residual, axis=0)
    node, row = np.nonzero((rise[1:] * rise[:-1] < -(_FLAT**2)) & (rise[1:] * residual[1:-1] > 0))
    if not len(row):
        return
    low, high, sign = scan[node, row], scan[node + 2, row], np.sign(rise[node + 1, row])
    for _ in range(24):
        centre, nudge = (low + high) / 2, 0.05 * (high - low)
        rising = sign * (model(row, centre + nudge) - model(row, centre - nudge)) > 0
        low, high = np.where(rising, low, centre - nudge), np.where(rising, centre + nudge, high)
    value = model(row, low) - target[row]
    # A peak that all but touches the target is two roots to within the error of any datum.
    scan[node + 1, row], residual[node + 1, row] = low, value - sign * 1e-5
