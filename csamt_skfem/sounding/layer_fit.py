"""The one fitter of layers: SciPy's least squares on a stack of ln ρ, and any other unknowns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..constants import Array

_RESISTIVITIES = (1e-3, 1e7)


class Belief(NamedTuple):
    """Of unknowns that begin with ln ρ of so many `layers`.

    Each is `expected` within its `spread`, and those after the layers keep within `bounds` (2, n).
    A change of `step` from one layer to the next costs about 1. Larger ones cost their square; or,
    if the layers are `blocky`, only their size. Residuals above `outlying` errors pull less and
    less.
    """

    layers: int
    step: float
    expected: Array | float = 0.0
    spread: Array | float = np.inf
    bounds: Array = np.zeros((2, 0))
    blocky: bool = False
    outlying: float = 1e6


class Stack(NamedTuple):
    """The fitted `unknowns` with their `variance`, the `cost` that was minimised, and each datum's
    `residual` in errors."""

    unknowns: Array
    variance: Array
    cost: float
    residual: Array


def fit_stack(
    residual: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    first: Array,
    belief: Belief,
    evaluations: int = 30,
) -> Stack:
    """From `first`. `residual` is in errors, and `jacobian` is its derivative (data, unknowns)."""
    steps = np.diff(np.eye(len(first))[: belief.layers], axis=0) / belief.step
    by_step = _by_size if belief.blocky else lambda step: (step, np.ones(len(step)))

    def terms(x: Array) -> Array:
        away = (x - belief.expected) / belief.spread
        return np.hstack([_tamed(residual(x), belief.outlying)[0], by_step(steps @ x)[0], away])

    def derivatives(x: Array) -> Array:
        of_data = _tamed(residual(x), belief.outlying)[1][:, None] * jacobian(x)
        of_steps = by_step(steps @ x)[1][:, None] * steps
        return np.vstack([np.nan_to_num(of_data), of_steps, np.eye(len(x)) / belief.spread])

    bounds = np.hstack([np.outer(np.log(_RESISTIVITIES), np.ones(belief.layers)), belief.bounds])
    # SciPy's optimisers are slow to load, and a forward run needs none.
    from scipy.optimize import least_squares

    found = least_squares(terms, first, derivatives, bounds, ftol=2e-3, max_nfev=evaluations)
    variance = np.diag(np.linalg.pinv(found.jac.T @ found.jac, hermitian=True))
    return Stack(found.x, variance, 2 * found.cost, residual(found.x))


def _tamed(residual: Array, outlying: float) -> tuple[Array, Array]:
    """A term whose square is Cauchy's loss, and its derivative."""
    scaled = np.maximum(np.abs(residual), 1e-6) / outlying
    root = np.sqrt(np.log1p(scaled**2))
    return outlying * np.sign(residual) * root, scaled / (1 + scaled**2) / root


def _by_size(step: Array) -> tuple[Array, Array]:
    """A term whose square grows as the size of a large step, and its derivative."""
    size = np.maximum(np.abs(step), 1e-4)
    root = np.sqrt(2 * (np.hypot(size, 1) - 1))
    return np.sign(step) * root, size / np.hypot(size, 1) / root
