"""The linearised problem of one iteration, solved for any trade-off (`weight`) at once.

A change d minimises |r − J·d|² + weight·(m + d)·P·(m + d) + damping·d·P·d. It is sought among
Lanczos vectors of P⁻¹JᵀJ, which are the smoothest patterns that the data see.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from ...constants import Array
from ..objective.objective import Penalty
from .jacobian import Jacobian

_MOST_VECTORS, _VECTORS_PER_LOOK = 500, 24
# Vectors are added until they change the step by less than this share.
_SETTLED = 0.03
# Up to this many cells, factorising is quicker than conjugate gradients.
_FEW_CELLS = 1200
# An improved step leaves this share of what the one before it left unsolved.
_IMPROVED = 0.03
# A cell is held at a bound by a spring this many times as stiff as all else that acts on it.
# Springs are added at most so often, until no cell is further than this beyond its bound.
_STIFF, _PASSES, _BEYOND = 300.0, 4, 0.03
# Patterns that the data see less than this share as strongly as the penalty need no help.
_FAINT = 0.1
# A new vector that is this small a share of what it came from is rounding.
_EXHAUSTED = 1e-5


class Linearised:
    """`jacobian` is J, `penalty` is P, and `model` is m.

    Only the cells in the mask `moving` change.
    """

    def __init__(
        self, jacobian: Jacobian, residual: Array, penalty: Penalty, model: Array, moving: Array
    ) -> None:
        self._jacobian, self.residual, self._moving = jacobian, residual, moving
        self._penalty = sparse.csc_array(penalty.matrix[moving][:, moving])
        self._solve = solver_of(self._penalty)
        self._start = model
        self._pull = penalty.pull(model)[moving]
        most = min(_MOST_VECTORS, int(moving.sum()))
        # The vectors, and JᵀJ times each.
        self._basis, self._images = np.zeros((2, most, moving.sum()))
        self._count = self._expanded = 0
        self._gradient = self._backwards(residual)
        self._add(self._solve(self._gradient))
        self._add(self._solve(self._pull))
        self._project()

    def _backwards(self, weights: Array) -> Array:
        return np.asarray(self._jacobian.backwards(weights)[self._moving])

    def _there_and_back(self, vector: Array) -> Array:
        return np.asarray(self._jacobian.there_and_back(self._spread(vector))[self._moving])

    def _add(self, vector: Array) -> None:
        known, before = self._basis[: self._count], vector @ (self._penalty @ vector)
        for _ in range(2):
            vector = vector - (known @ (self._penalty @ vector)) @ known
        size = vector @ (self._penalty @ vector)
        if self._count < len(self._basis) and size > _EXHAUSTED**2 * before:
            self._basis[self._count] = vector / np.sqrt(size)
            self._images[self._count] = self._there_and_back(self._basis[self._count])
            self._count += 1

    def _spread(self, vector: Array) -> Array:
        whole = np.zeros(len(self._moving))
        whole[self._moving] = vector
        return whole

    def _project(self) -> None:
        # Only the lower triangle is read. It has the later images, whose rounding is the smaller.
        basis = self._basis[: self._count]
        self.strengths, self._turn = np.linalg.eigh(self._images[: self._count] @ basis.T)
        self.strengths = np.maximum(self.strengths, 0)
        self._wish = basis @ self._gradient @ self._turn
        self._model = basis @ self._pull @ self._turn

    def _coefficients(self, weight: float, damping: float) -> Array:
        return np.asarray((self._wish - weight * self._model) / (self.strengths + weight + damping))

    def step(self, weight: float, damping: float = 0.0) -> Array:
        """The change in each cell."""
        return self._spread(
            self._turn @ self._coefficients(weight, damping) @ self._basis[: self._count]
        )

    def gain(self, weight: float, damping: float = 0.0) -> float:
        """By how much |r|² is expected to fall."""
        own = self._coefficients(weight, damping)
        return float(own @ (2 * self._wish - self.strengths * own))

    def improved(
        self,
        step: Array,
        penalty: Penalty,
        weight: float,
        damping: float,
        residual: Array,
        room: Array,
    ) -> Array:
        """The step for another P and r, from a `step` that is near it.

        A cell that would leave its `room` (2, cells) is held at the edge, and the others make up
        for it; merely cutting it off there can spoil the whole step.
        """
        moving, own = self._moving, penalty.matrix[self._moving][:, self._moving]
        stiffness = weight * own + damping * self._penalty
        gradient = self._gradient if residual is self.residual else self._backwards(residual)
        right = gradient - weight * penalty.pull(self._start)[moving]
        step, room = step[moving], room[:, moving]
        for _ in range(_PASSES):
            held = (inside := np.clip(step, *room)) != step
            spring = _STIFF * held * (stiffness.diagonal() + self._felt) if held.any() else 0 * step
            step = self._solved(
                stiffness + sparse.diags_array(spring),
                right + spring * inside,
                inside,
                weight + damping,
            )
            if np.abs(step - np.clip(step, *room)).max() < _BEYOND:
                break
        return self._spread(step)

    @functools.cached_property
    def _felt(self) -> Array:
        """The diagonal of JᵀJ."""
        return np.asarray(self._jacobian.diagonal()[self._moving])

    def _solved(self, stiffness: Any, right: Array, near: Array, weight: float) -> Array:
        """(JᵀJ + `stiffness`)⁻¹·`right`, which is `near` a known vector."""
        if len(self._moving) <= _FEW_CELLS:
            # The sum is symmetric, and its transpose is in the order that needs no copy.
            whole = stiffness.toarray(order="C")
            whole += self._normal
            whole = linalg.cho_factor(whole.T, lower=True, overwrite_a=True, check_finite=False)
            return np.asarray(linalg.cho_solve(whole, right, check_finite=False))

        def product(vector: Array) -> Array:
            return np.asarray(self._there_and_back(vector) + stiffness @ vector)

        found = cg(
            LinearOperator(stiffness.shape, product, dtype=float),
            right - product(near),
            rtol=_IMPROVED,
            maxiter=_MOST_VECTORS,
            M=LinearOperator(stiffness.shape, self._nearly_inverse(stiffness, weight), dtype=float),
        )[0]
        return np.asarray(near + found)

    def _nearly_inverse(self, stiffness: Any, weight: float) -> Callable[[Array], Array]:
        """Of JᵀJ + `stiffness`, with JᵀJ only along the vectors that outweigh the penalty."""
        strong, solve = self.strengths > _FAINT * weight, solver_of(stiffness)
        turn = self._turn[:, strong] * np.sqrt(self.strengths[strong])
        patterns = self._penalty @ (self._basis[: self._count].T @ turn)
        solved = solve(np.asfortranarray(patterns))
        small = np.linalg.inv(np.eye(turn.shape[1]) + patterns.T @ solved)
        return lambda vector: solve(vector) - solved @ (small @ (vector @ solved))

    @functools.cached_property
    def _normal(self) -> Array:
        """JᵀJ of the moving cells."""
        return self._jacobian.normal()[np.ix_(self._moving, self._moving)]

    def explained(self, step: Array) -> Array:
        """J·d."""
        return self._jacobian.forwards(step)

    def weight_for(self, gain: float, low: float, high: float) -> float:
        """The largest weight from `low` to `high` that brings this gain, or else `low`."""
        return _crossing(lambda weight: gain - self.gain(weight), low, high)

    def damping_for(self, weight: float, length: Callable[[Array], float]) -> float:
        """The least damping for which the `length` of the step is at most 1."""
        if length(self.step(weight)) <= 1:
            return 0.0
        most = 1e4 * (weight + self.strengths.max())
        return _crossing(
            lambda damping: 1 - length(self.step(weight, damping)), 1e-3 * weight, most
        )

    def converge(self, choose: Callable[[], tuple[float, float]]) -> tuple[float, float]:
        """Add vectors until the step of the weight and the damping that `choose` gives settles."""
        before = np.zeros(len(self._moving))
        while True:
            for _ in range(_VECTORS_PER_LOOK):
                if self._expanded < self._count < len(self._basis):
                    self._expanded += 1
                    self._add(self._solve(self._images[self._expanded - 1]))
            self._project()
            step = self.step(*(chosen := choose()))
            if np.linalg.norm(step - before) <= _SETTLED * np.linalg.norm(step):
                return chosen
            before = step


def solver_of(matrix: Any) -> Callable[[Array], Array]:
    """Of a sparse matrix that is symmetric and positive."""
    factors = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return factors.solve  # type: ignore[no-any-return]


def _crossing(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a function passes zero between two positive numbers, or the end nearer to that."""
    if rising(low) >= 0:
        return low
    if rising(high) <= 0:
        return high
    # SciPy leaves its function in a cycle of references, which must not keep a Jacobian alive.
    found = optimize.brentq(lambda t, f: f(np.exp(t)), *np.log([low, high]), (rising,), xtol=0.01)
    return float(np.exp(found))
