"""Match observations with a model's predictions, as residuals in units of their errors."""

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr, splu

from ...constants import NORMAL_SPREAD, Array
from ...data.observations import part_of
from .noise import Noise, Weights
from .shared import SharedError

# Newton steps for the shared errors, and the most that one may change the logarithm of a value.
_SHARED_STEPS, _LONGEST_SHARED_STEP = 8, 0.7
# Columns of the Jacobian that are worked on at once.
_BLOCK = 512
# Random vectors that estimate a trace.
_PROBES = 16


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
    """The `rows` to fit, with their `shared` errors by name, and the `noise` that weighs them.

    It never changes. New weights make a new one, so that the trials of a step are judged alike.
    """

    def __init__(self, rows: pd.DataFrame, shared: Mapping[str, SharedError], noise: Noise) -> None:
        self.rows, self.noise, self.weights = rows, noise, noise.stated
        self._part, self._frequency = rows.part.to_numpy(str), rows.frequency.to_numpy()
        self._stated, self._less = rows.error.to_numpy(), difference(rows)
        ends = np.cumsum([0, *(len(one.spread) for one in shared.values())])
        self._own = dict(zip(shared, map(slice, ends, ends[1:]), strict=False))
        self._gather(shared, np.zeros(ends[-1]))

    def _gather(self, shared: Mapping[str, SharedError], amounts: Array) -> None:
        self.shared, self._amounts, parts = dict(shared), amounts, shared.values()
        blocks = [sparse.csr_array((len(self.rows), 0)), *(one.acts for one in parts)]
        self._acts = sparse.hstack(blocks, "csr")
        self._built_in = np.hstack([[], *(one.built_in + 0 * one.spread for one in parts)])
        self.precision = np.hstack(
            [[], *(one.precision(amounts[self._own[name]]) for name, one in shared.items())]
        )
        ties = [
            sparse.csr_array((0, len(one.spread))) if one.ties is None else one.ties
            for one in parts
        ]
        # The amounts cost the squares of these rows times them.
        self._prior = sparse.vstack(
            [
                sparse.diags_array(np.sqrt(self.precision)),
                sparse.block_diag([np.zeros((0, 0)), *ties]),
            ],
            "csr",
        )

    def _with(self, weights: Weights, shared: Mapping[str, SharedError], amounts: Array) -> Self:
        other = copy.copy(self)
        other.weights = weights
        other._gather(self.shared | dict(shared), amounts)
        return other

    def sharing(self, changed: Mapping[str, SharedError]) -> Self:
        """With other spreads or effects of some shared errors."""
        return self._with(self.weights, changed, self._amounts)

    def log_effects(self, fit: Fit) -> dict[str, Array]:
        """ln of each shared error's `effect`, on whatever turn its amounts put the phase."""
        return {
            n: one.acts @ (self.amounts(fit, n) - one.built_in) for n, one in self.shared.items()
        }

    def starting_at(self, effects: Mapping[str, Array], weights: Weights) -> Self:
        """With some `weights`, and the amounts that come nearest to some `log_effects`, which may
        have NaNs."""
        amounts = self._amounts.copy()
        for name in self.shared.keys() & effects.keys():
            known = np.isfinite(effects[name])
            acts, effect = self.shared[name].acts[known], effects[name][known]
            both = sparse.vstack([acts.real, acts.imag]), np.append(effect.real, effect.imag)
            amounts[self._own[name]] = self.shared[name].built_in + lsqr(*both, damp=1e-3)[0]
        return self._with(weights, {}, amounts)

    def reweighed(self, fit: Fit) -> Self:
        """With the weights that a fit suggests."""
        weights = self.noise.weights(fit.residual * self.errors / self._stated)
        return self._with(weights, self._likeliest_spreads(fit), fit.amounts)

    def with_least_spreads(self, fit: Fit) -> Self:
        """No spread is learnt below what differs from one amount to the next in the start's `fit`.

        That is no rock, though the top cells would later take it for themselves.
        """
        changed = {}
        for name, one in self.shared.items():
            if one.limits:
                least = NORMAL_SPREAD * np.median(np.abs(np.diff(self.amounts(fit, name)))) / 2**0.5
                changed[name] = one._replace(limits=(np.clip(least, *one.limits), one.limits[1]))
        return self.sharing(changed)

    def _likeliest_spreads(self, fit: Fit) -> dict[str, SharedError]:
        """MacKay's rule: the amounts should cost as much as the number of them that the data
        fix."""
        learnt = {name: one for name, one in self.shared.items() if one.limits}
        if learnt:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.precision), _PROBES))
            root = np.sqrt(self.precision)[:, None] * signs
            fixed = 1 - np.mean(root * self.by_amounts(fit)[1](root), axis=1)
        for name, one in learnt.items():
            cost = (self.precision * fit.amounts**2)[self._own[name]].sum()
            spread = one.spread * np.sqrt(cost / max(1.0, fixed[self._own[name]].sum()))
            learnt[name] = one._replace(spread=np.clip(spread, *one.limits or ()))
        return learnt

    @property
    def errors(self) -> Array:
        """Each row's own error, as now believed."""
        return np.asarray(self._stated * self.weights.level * self.weights.unfitted)

    def amounts(self, fit: Fit, name: str) -> Array:
        """Those of one of the shared errors."""
        return fit.amounts[self._own[name]]

    def amount_by_row(self, fit: Fit, name: str) -> Array:
        """The amount of a shared error that acts on each row, or NaN."""
        found = np.full(len(self.rows), np.nan)
        if name in self.shared:
            acts = self.shared[name].acts.tocoo()
            found[acts.row] = self.amounts(fit, name)[acts.col]
        return found

    def effect(self, fit: Fit, name: str) -> Array:
        """The factor on each value from one of the shared errors, if there is such a one."""
        return np.exp(self.log_effects(fit).get(name, np.zeros(len(self.rows), complex)))

    def modelled(self, fit: Fit) -> Array:
        """The values with those shared errors that are no noise."""
        effects = (self.effect(fit, name) for name, one in self.shared.items() if not one.noise)
        return np.asarray(math.prod(effects, start=fit.values))

    def total_errors(self, fit: Fit) -> Array:
        """Each row's own error with the noise that it shares."""
        variance, by_log = np.ones(len(self.rows)), sparse.diags_array(fit.factors * fit.values)
        for name, one in self.shared.items():
            if one.noise:
                variance += (by_log @ one.acts).real.power(2) @ (
                    1 / self.precision[self._own[name]]
                )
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
        for _ in range(_SHARED_STEPS * bool(len(self.precision))):
            slopes, solve = self.by_amounts(fit)
            root = np.sqrt(self.weights.weight)
            step = solve(slopes.T @ (root * fit.residual) - self._prior @ fit.amounts @ self._prior)
            fit = self._fit(
                values, fit.amounts + np.clip(step, -_LONGEST_SHARED_STEP, _LONGEST_SHARED_STEP)
            )
            if np.abs(step).max() < 1e-5:
                break
        return fit

    def _fit(self, values: Array, amounts: Array) -> Fit:
        effect, weight = np.exp(self._acts @ (amounts - self._built_in)), self.weights.weight
        predicted, factors = part_of(values * effect, self._part, self._frequency)
        residual = self._less(predicted) / self.errors
        squares = float(weight @ residual**2 + np.sum((self._prior @ amounts) ** 2))
        factors = factors * effect / self.errors
        return Fit(values, amounts, residual, factors, squares, (squares / weight.sum()) ** 0.5)

    def by_amounts(self, fit: Fit) -> tuple[Any, Callable[[Array], Array]]:
        """The weighted Jacobian by the amounts, and the solver of their normal equations."""
        by_log = np.sqrt(self.weights.weight) * fit.factors * fit.values
        slopes = (sparse.diags_array(by_log) @ self._acts).real
        normal = sparse.csc_array(slopes.T @ slopes + self._prior.T @ self._prior)
        return slopes, splu(normal).solve

    def row_factors(self, fit: Fit) -> Array:
        """What takes a change in each value to that in its weighted residual."""
        return np.asarray(np.sqrt(self.weights.weight) * fit.factors)

    def row_residuals(self, fit: Fit) -> Array:
        """The weighted residuals."""
        return np.asarray(np.sqrt(self.weights.weight) * fit.residual)

    def terms(self, fit: Fit) -> Array:
        """The weighted residuals and then the weighted amounts, whose squares sum to `squares`."""
        return np.append(self.row_residuals(fit), -self._prior @ fit.amounts)

    def without_shared(self, fit: Fit, jacobian: Array) -> Array:
        """J such that a change takes J·change off the `terms`, when the shared errors follow it.

        `jacobian` is that of the values, with `row_factors` in it.
        """
        if not len(self.precision):
            return jacobian
        slopes, solve = self.by_amounts(fit)
        whole = np.empty((len(jacobian) + self._prior.shape[0], jacobian.shape[1]), np.float32)
        for start in range(0, jacobian.shape[1], _BLOCK):
            own = slice(start, start + _BLOCK)
            follows = solve(slopes.T @ jacobian[:, own])
            whole[: len(jacobian), own] = jacobian[:, own] - slopes @ follows
            whole[len(jacobian) :, own] = -self._prior @ follows
        return whole

    def stored(self) -> dict[str, Any]:
        """All that has been learnt, as arrays by name."""
        arrays = self.weights._asdict() | {"amounts": self._amounts}
        for name, one in self.shared.items():
            own = {"spread": one.spread, "built_in": one.built_in, "acts": one.acts.data}
            own["limits"] = one.limits or ()
            arrays |= {f"{key} {name}": value for key, value in own.items()}
        return arrays

    def restored(self, arrays: Mapping[str, Any]) -> Self:
        """The reverse of `stored`."""
        shared = {
            name: one.acting(arrays[f"acts {name}"])._replace(
                spread=arrays[f"spread {name}"],
                built_in=arrays[f"built_in {name}"],
                limits=tuple(arrays[f"limits {name}"]) or None,
            )
            for name, one in self.shared.items()
        }
        return self._with(
            Weights(*map(arrays.__getitem__, Weights._fields)), shared, arrays["amounts"]
        )
