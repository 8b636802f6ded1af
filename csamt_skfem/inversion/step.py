"""One linearised step of Occam's inversion."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from ..constants import Array

# The weight may change by this factor from one step to the next.
_WEIGHT_CHANGE = 8.0


def smoothest_step(
    jacobian: Array,
    target: Array,
    roughness: Array,
    prior: Array,
    bounds: tuple[Array, Array],
    excess: Callable[[Array], float],
    previous_weight: float,
) -> tuple[Array, float]:
    """The m that minimises |target − jacobian·m|² + m·(weight·roughness + prior)·m, and the weight.

    The weight is the largest for which `excess` of the residual is not positive, within reach of
    `previous_weight` (0 at the start).
    """
    normal, gradient = jacobian.T @ jacobian + prior, jacobian.T @ target

    def solve(log_weight: float) -> Array:
        return np.asarray(
            linalg.cho_solve(linalg.cho_factor(normal + np.exp(log_weight) * roughness), gradient)
        )

    def miss(log_weight: float) -> float:
        return excess(target - jacobian @ solve(log_weight))

    scale = np.trace(normal) / np.trace(roughness)
    low, high = np.log([0.3 * scale, 1e4 * scale])
    if previous_weight:
        low, high = np.log(
            [max(previous_weight / _WEIGHT_CHANGE, 1e-5 * scale), previous_weight * _WEIGHT_CHANGE]
        )
    log_weight = (
        low
        if miss(low) >= 0
        else high
        if miss(high) <= 0
        else optimize.brentq(miss, low, high, xtol=0.01)
    )
    model = solve(log_weight)
    if np.any((model < bounds[0]) | (model > bounds[1])):
        factor = linalg.cholesky(normal + np.exp(log_weight) * roughness)
        right = linalg.solve_triangular(factor, gradient, trans="T")
        model = np.clip(optimize.lsq_linear(factor, right, bounds, tol=1e-8).x, *bounds)
    return model, float(np.exp(log_weight))
