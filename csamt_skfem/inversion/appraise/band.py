"""A range for each cell that holds its true resistivity nine times in ten.

A linearised posterior alone is far too sure: most misses are contacts in slightly the wrong place,
which a Gaussian in ln ρ cannot express. So the band starts from the values that the section takes
nearby. The constants were fitted to made-up lines; benchmarks/blind.py measures them on others.
"""

import itertools

import numpy as np
from scipy import linalg

from ...constants import Array
from ..objective.objective import Penalty
from ..parameters.volume import Cells, inner_points
from ..search.jacobian import Jacobian
from ..search.linearised import solver_of

# The patterns that the data fix best are found, so many; and so many models are drawn.
_PATTERNS, _DRAWS = 600, 256
# Nearby is within this share of a cell's distance from the stations, and round about the second.
_NEARBY, _ROUND_ABOUT = 0.25, 0.6
# Downwards and upwards, the band reaches these many deviations, these shares of the way to the most
# extreme value nearby, and these many times the spread of the static shifts, whose mean the section
# takes for rock.
_DEVIATIONS = np.array([[0.7], [2.1]])
_OF_THE_RANGE = np.array([[0.9], [0.6]])
_OF_THE_SHIFTS = np.array([[1.6], [0.7]])
# The data hardly feel a resistor, so it also reaches this share of the way up to the greatest value
# round about.
_OF_A_RESISTOR = 0.5
# A log or a preferred value of this precision in ln ρ halves what is added to the deviation.
_PINNED = 8.0


def band(
    cells: Cells, distance: Array, log_rho: Array, deviation: Array, precision: Array, shifts: float
) -> Array:
    """The least and the greatest ln ρ of each cell, shape (2, cells).

    `distance` in m is that from the stations, `deviation` is the linearised one, `precision` that
    of what was known besides the data, and `shifts` the spread of the static shifts in ln E.
    """
    extremes = _range_nearby(cells, _NEARBY * distance, log_rho)
    greatest = np.maximum(extremes[1], _range_nearby(cells, _ROUND_ABOUT * distance, log_rho)[1])
    blur = _OF_THE_RANGE * np.abs(extremes - log_rho) + _OF_THE_SHIFTS * shifts
    blur[1] += _OF_A_RESISTOR * (greatest - log_rho)
    reach = _DEVIATIONS * deviation + blur / (1 + precision / _PINNED)
    return np.asarray(log_rho + [[-1], [1]] * reach)


def _range_nearby(cells: Cells, reach: Array, values: Array) -> Array:
    """The least and the greatest of some values within a `reach` in m of each cell's middle."""
    points, low, high = inner_points(cells), values, values
    ring = np.array([one for one in itertools.product((-1, 0, 1), repeat=2) if any(one)])
    ring = ring / np.linalg.norm(ring, axis=1, keepdims=True)
    offsets = np.vstack([ring, ring / 2])
    if points.shape[1] == 3:
        offsets = np.vstack([np.insert(offsets, 0, 0, axis=1), [[1, 0, 0], [-1, 0, 0]]])
    for offset in offsets:
        there = values[cells.locate(*(points + reach[:, None] * offset).T)]
        low, high = np.minimum(low, there), np.maximum(high, there)
    return np.array([low, high])


def deviations(jacobian: Jacobian, penalty: Penalty, weight: float, noise: float) -> Array:
    """The linearised posterior's standard deviation of each free cell's ln ρ.

    The prior has this `weight`, and the data's errors are too small by the factor `noise`. Models
    are drawn from the prior, and each is shrunk along the patterns that the data fix.
    """
    rng, solve, (data, count) = np.random.default_rng(0), solver_of(penalty.matrix), jacobian.shape
    weights = rng.standard_normal((data, min(_PATTERNS, data, count)), np.float32)
    patterns = np.asarray(sum(block.T @ weights[rows] for rows, block in jacobian.blocks()), float)
    patterns = linalg.qr(solve(patterns), mode="economic")[0]
    single = patterns.astype(np.float32)
    seen = np.vstack([block @ single for _, block in jacobian.blocks()], dtype=float)
    held = penalty.matrix @ patterns
    strengths, turn = linalg.eigh(seen.T @ seen, patterns.T @ held)
    shrink = 1 - 1 / np.sqrt(1 + np.maximum(strengths, 0) / weight)
    models = solve(penalty.root.T @ rng.standard_normal((penalty.root.shape[0], _DRAWS)))
    models -= patterns @ (turn * shrink) @ (turn.T @ (held.T @ models))
    return np.asarray(noise * np.sqrt(np.mean(models.reshape(count, -1) ** 2, axis=1) / weight))
