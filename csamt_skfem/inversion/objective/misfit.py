"""Match observations with a model's predictions, as residuals in units of their errors."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from ...constants import Array
from ...data.observations import part_of
from .noise import Noise
from .shared import SharedError

# Newton steps for the shared errors, and the most that one may change the logarithm of a value.
_SHARED_STEPS, _LONGEST_SHARED_STEP = 8, 0.7
# Weights that take less than this off the misfit change nothing worth another step.
_WORTH_GOING_ON = 0.97
# Columns of the Jacobian that are worked on at once.
_BLOCK = 512
# What a restart needs: of the noise, and of each shared error.
_LEARNT, _KEPT = ("level", "unfitted", "weight", "patient"), ("spread", "built_in")


class Fit(NamedTuple):
    """How some complex `values` fit, with the `amounts` of the shared errors that suit them best.

    `residual` is what these leave, in errors, and `factors` give the change in a prediction, in
    errors, by that in its value. `squares` is what is minimised, and `misfit` its root mean.
    """

    values: Array
    amounts: Array
    residual: Array
    factors: Array
    squares: float
    misfit: float


def difference(rows: pd.DataFrame) -> Callable[[Array], Array]:
    """A function that gives each datum less its prediction, the short way round for a phase."""
    # A phase counts modulo 180° where a sensor may have been reversed.
    period = np.where(rows.part == "phase", np.where(rows.signed, 360, 180), 0)
    value, divisor = rows.value.to_numpy(), np.where(period, period, np.inf)
    return lambda predicted: value - predicted - period * np.round((value - predicted) / divisor)


class Misfit:
    """The `rows` to fit, the `shared` errors by name, and the `noise` that weighs them.

    Weights change only in `reweigh`, so that the trials of one step are judged alike.
    """

    def __init__(self, rows: pd.DataFrame, shared: Mapping[str, SharedError], noise: Noise) -> None:
        self.rows, self.shared, self.noise = rows, dict(shared), noise
        self._part, self._frequency = rows.part.to_numpy(str), rows.frequency.to_numpy()
        self._stated, self._less = rows.error.to_numpy(), difference(rows)
        ends = np.cumsum([0, *(len(one.spread) for one in shared.values())])
        self._own = dict(zip(shared, map(slice, ends, ends[1:]), strict=False))
        self._gather()
        self._amounts = np.zeros(ends[-1])
        self._precision = self._precision_at(self._amounts)

    def _gather(self) -> None:
        shared = self.shared.values()
        blocks = [sparse.csr_array((len(self.rows), 0)), *(one.acts for one in shared)]
        self._acts = sparse.hstack(blocks, "csr")
        self._built_in = np.hstack([[], *(one.built_in + 0 * one.spread for one in shared)])

    def build_in(self, amounts: Mapping[str, float], before: Array, after: Array) -> None:
        """Note that the forward model now has these `amounts` of some shared errors in it, each a
        single number. That took its values from `before` to `after`, which shows how they act."""
        for name, amount in amounts.items():
            one = self.shared[name]
            one.acts.data = np.log(after / before)[one.acts.tocoo().row] / (amount - one.built_in)
            one.built_in = amount
        self._gather()

    @property
    def errors(self) -> Array:
        """Each row's own error, as now believed."""
        return np.asarray(self._stated * self.noise.level * self.noise.unfitted)

    def amounts(self, fit: Fit, name: str) -> Array:
        """Those of one of the shared errors."""
        return fit.amounts[self._own[name]]

    def effect(self, fit: Fit, name: str) -> Array:
        """The factor on each value from one of the shared errors, if there is such a one."""
        if (one := self.shared.get(name)) is None:
            return np.ones(len(self.rows), complex)
        return np.asarray(np.exp(one.acts @ (self.amounts(fit, name) - one.built_in)))

    def _precision_at(self, amounts: Array) -> Array:
        return np.hstack(
            [[], *(s.precision(amounts[self._own[n]]) for n, s in self.shared.items())]
        )

    def begin(self, values: Array) -> Fit:
        """Learn the spreads and the first weights from the start's values."""
        fit = self.fit(values)
        for name, one in self.shared.items():
            one.calibrate(self.amounts(fit, name))
        return self.reweigh(fit)

    def reweigh(self, fit: Fit) -> Fit:
        """The same values, under the weights that their fit suggests."""
        self._amounts, self._precision = fit.amounts, self._precision_at(fit.amounts)
        self.noise.learn(fit.residual * self.errors / self._stated)
        return self.fit(fit.values)

    def lose_patience(self, fit: Fit) -> bool:
        """Stop waiting for curves that the model has not followed; false if there are none."""
        waiting, self.noise.patient = self.noise.patient, False
        return bool(waiting and self.reweigh(fit).squares < _WORTH_GOING_ON * fit.squares)

    def modelled(self, fit: Fit) -> Array:
        """The values with those shared errors that are no noise."""
        effects = (self.effect(fit, name) for name, one in self.shared.items() if not one.noise)
        return np.asarray(math.prod(effects, start=fit.values))

    def total_errors(self, fit: Fit, learnt: bool = True) -> Array:
        """Each row's own error with the noise that it shares: as `learnt`, or as stated."""
        variance, by_log = np.ones(len(self.rows)), sparse.diags_array(fit.factors * fit.values)
        for name, one in self.shared.items():
            if one.noise:
                own = 1 / self._precision[self._own[name]] if learnt else one.spread**2
                variance += (by_log @ one.acts).real.power(2) @ own
        return np.asarray(self.errors * np.sqrt(variance))

    def rms(self, fit: Fit) -> float:
        """The plain root mean square of the data less `modelled`, in `total_errors`."""
        predicted = part_of(self.modelled(fit), self._part, self._frequency)[0]
        residual = self._less(predicted) / self.total_errors(fit)
        return float(np.sqrt(np.mean(residual[~self.rows.auxiliary] ** 2)))

    def fit(self, values: Array) -> Fit:
        """How well some values fit."""
        # Starting from the last amounts keeps each phase on the turn that it was on.
        fit = self._fit(values, self._amounts)
        for _ in range(_SHARED_STEPS * bool(len(self._precision))):
            slopes, solve = self._by_amounts(fit)
            root = np.sqrt(self.noise.weight)
            step = solve(slopes.T @ (root * fit.residual) - self._precision * fit.amounts)
            fit = self._fit(
                values, fit.amounts + np.clip(step, -_LONGEST_SHARED_STEP, _LONGEST_SHARED_STEP)
            )
            if np.abs(step).max() < 1e-5:
                break
        return fit

    def _fit(self, values: Array, amounts: Array) -> Fit:
        effect, weight = np.exp(self._acts @ (amounts - self._built_in)), self.noise.weight
        predicted, factors = part_of(values * effect, self._part, self._frequency)
        residual = self._less(predicted) / self.errors
        squares = float(weight @ residual**2 + self._precision @ amounts**2)
        factors = factors * effect / self.errors
        return Fit(values, amounts, residual, factors, squares, (squares / weight.sum()) ** 0.5)

    def _by_amounts(self, fit: Fit) -> tuple[Any, Callable[[Array], Array]]:
        """The weighted slopes (data, amounts), and the solver of their normal equations."""
        by_log = np.sqrt(self.noise.weight) * fit.factors * fit.values
        slopes = (sparse.diags_array(by_log) @ self._acts).real
        normal = sparse.csc_array(slopes.T @ slopes + sparse.diags_array(self._precision))
        return slopes, splu(normal).solve

    def row_factors(self, fit: Fit) -> Array:
        """What takes a change in each value to that in its weighted residual."""
        return np.asarray(np.sqrt(self.noise.weight) * fit.factors)

    def row_residuals(self, fit: Fit) -> Array:
        """The weighted residuals."""
        return np.asarray(np.sqrt(self.noise.weight) * fit.residual)

    def terms(self, fit: Fit) -> Array:
        """The weighted residuals and then the weighted amounts, whose squares sum to `squares`."""
        return np.append(self.row_residuals(fit), -np.sqrt(self._precision) * fit.amounts)

    def without_shared(self, fit: Fit, jacobian: Array) -> Array:
        """J such that a change takes J·change off the `terms`, when the shared errors follow it.

        `jacobian` is that of the values, with `row_factors` in it.
        """
        if not len(self._precision):
            return jacobian
        (slopes, solve), root = self._by_amounts(fit), np.sqrt(self._precision)
        whole = np.empty((len(jacobian) + len(root), jacobian.shape[1]), np.float32)
        for start in range(0, jacobian.shape[1], _BLOCK):
            own = slice(start, start + _BLOCK)
            follows = solve(slopes.T @ jacobian[:, own])
            whole[: len(jacobian), own] = jacobian[:, own] - slopes @ follows
            whole[len(jacobian) :, own] = -root[:, None] * follows
        return whole

    @property
    def state(self) -> dict[str, Any]:
        """All that `reweigh` and `begin` have learnt."""
        noise = {name: getattr(self.noise, name) for name in _LEARNT}
        shared = {
            f"{key} {name}": getattr(one, key) for name, one in self.shared.items() for key in _KEPT
        }
        shared |= {f"acts {name}": one.acts.data for name, one in self.shared.items()}
        return {**noise, **shared, "precision": self._precision, "amounts": self._amounts}

    @state.setter
    def state(self, state: Mapping[str, Any]) -> None:
        self._precision, self._amounts = state["precision"], state["amounts"]
        for name in _LEARNT:
            setattr(self.noise, name, state[name])
        for name, one in self.shared.items():
            one.spread, one.built_in = (state[f"{key} {name}"] for key in _KEPT)
            one.acts.data = state[f"acts {name}"]
        self._gather()
