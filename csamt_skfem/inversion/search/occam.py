"""Gauss-Newton steps on misfit + weight × prior, each within a radius that can be trusted."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ...constants import Array
from ..objective.misfit import Fit, Misfit
from ..objective.prior import Prior
from ..parameters.unknowns import Unknowns
from ..sensitivities.forward import Forward, Prediction
from .aim import ON_TARGET, Aim, aim_at
from .slopes import Slopes
from .state import GOOD_GAIN, LONGEST_STEP, POOR_GAIN, State, length_of
from .step import Linearised

# A step is shortened and tried again, so often in all.
_TRIES = 4
# A rough model is corrected by the careful one after so many steps. It is given up if that adds
# this share to the squares, and more than the last step gained.
_STEPS_PER_CORRECTION, _DRIFTED = 3, 0.06
# The search has settled when a step takes less than this share off what is minimised.
_SETTLED = 0.01
# It is slowing when a step takes off less than this.
_SLOWING = 0.05
# Errors that follow the residuals hide how much is left to fit. While those are still this many
# times too large, the second share is enough to go on.
_UNFITTED, _STILL_FITTING = 1.1, 0.004
# On target it only smooths the model, and needs to take off this share to go on. So does a search
# whose Jacobians are dear.
_SMOOTHED = 0.035
# A Jacobian that is dear serves so many more steps, as long as each takes off this share.
_REUSES, _WORTH_REUSING = 4, 0.04
# Times that the prior is linearised afresh within a step, which sharpens contacts at little cost.
_REWEIGHTINGS = 3
# Such a step may be this many times as long as the radius, and is corrected at most so often.
_OVERREACH, _CORRECTIONS = 1.5, 2
# The shares of a step that are weighed against it.
_SHARES = (1, 0.7, 0.5, 0.3, 0.1)
_BLOCK = 512


class _Trial(NamedTuple):
    """A model, and the `total` that is minimised; infinite if the forward model failed."""

    change: Array
    prediction: Prediction | None
    fit: Fit | None
    total: float


class Occam:
    """The iterations of one inversion, within `bounds` (2, parameters).

    With no `target`, they take the weight that the errors give, and find the most probable model.
    """

    def __init__(
        self,
        forward: Forward,
        misfit: Misfit,
        prior: Prior,
        unknowns: Unknowns,
        bounds: Array,
        target: float | None,
    ) -> None:
        self.forward, self.misfit, self.prior, self.target = forward, misfit, prior, target
        self._unknowns, self._bounds = unknowns, unknowns.limits(bounds)
        self.state = State(
            change=np.clip(0, *self._bounds),
            sensitivity=np.full(len(forward.free), np.nan),
            ratio=np.ones(len(misfit.rows), complex),
            offset=np.zeros(len(misfit.rows), complex),
        )
        self._now: Prediction | None = None
        # A refit keeps the weight of the prior and those of the data, and may keep a Jacobian.
        self._frozen = 0.0
        self._kept: Slopes | None = None

    def log_rho(self, change: Array | None = None) -> Array:
        """The parameters of all cells, by default the present ones."""
        return self._unknowns.parameters(self.state.change if change is None else change)

    def go_on_with(self, forward: Forward) -> None:
        """Take another forward model of the same data and cells."""
        forward.careful |= self.state.careful
        self.forward, self._now = forward, None

    @property
    def slowing(self) -> bool:
        """Whether the model has taken shape, and further steps will only refine it."""
        return self.state.settled or self.state.gained < _SLOWING

    def correct(self, cheap: Array, better: Array) -> None:
        """From now on, add to the forward model the difference between these two of its values."""
        # Near a null the ratio means nothing, and the difference does.
        alike = np.abs(better - cheap) < np.abs(cheap) / 2
        self.state.ratio = np.where(alike, better / np.where(alike, cheap, 1), 1)
        self.state.offset = np.where(alike, 0, better - cheap)

    def go_on_carefully(self, better: Array) -> None:
        """Leave any rough model behind, and correct the careful one to these `better` values."""
        self.state.careful = True
        if not self.forward.careful:
            self.go_on_with(self.forward)
        self.correct(self.prediction.values, better)

    def _renew_correction(self) -> None:
        """That of a rough model, which is given up if it has drifted too far since the last."""
        if self.forward.careful:
            return
        believed, better = self.fit, self.forward.carefully(self.log_rho())
        drift = self.misfit.fit(better).squares / believed.squares - 1
        if drift > max(_DRIFTED, self.state.gained):
            self.go_on_carefully(better)
        else:
            self.correct(self.prediction.values, better)

    @property
    def prediction(self) -> Prediction:
        """The cheap model's, for the present state."""
        self._now = self._now or self.forward.predict(self.log_rho())
        return self._now

    def _values(self, prediction: Prediction) -> Array:
        return np.asarray(prediction.values * self.state.ratio + self.state.offset)

    @property
    def fit(self) -> Fit:
        """That of the present state."""
        return self.misfit.fit(self._values(self.prediction))

    @property
    def total(self) -> float:
        """What is minimised, in the present state."""
        weight = self._frozen or self.state.weight
        return self.fit.squares + weight * self.prior.value(self.state.change)

    def move_to(self, log_rho: Array | None) -> None:
        """Go to another model, or stay; and correct a rough forward model there."""
        if log_rho is not None:
            change = self._unknowns.change_to(log_rho)
            self.state.change, self._now = np.clip(change, *self._bounds), None
            self.state.radius = LONGEST_STEP
        if not self.forward.careful:
            self.correct(self.prediction.values, self.forward.carefully(self.log_rho()))

    def take_over(self, other: Self) -> None:
        """Go on from where a `frozen` copy has got to, as after one step."""
        self.state, self._now = replace(other.state, history=self.state.history), other.prediction
        self.state.unsettle()
        self._record(self.misfit.reweigh(self.fit))

    def begin(self, log_rho: Array | None = None) -> None:
        """Record the first model: the forward model's own start, or `log_rho`."""
        self.move_to(log_rho)
        self._record(fit := self.misfit.begin(self._values(self.prediction)))
        self.state.settled = log_rho is None and fit.misfit <= (self.target or 0)

    def _record(self, fit: Fit) -> None:
        state = self.state
        facts = {"rms": self.misfit.rms(fit), "weight": state.weight, "misfit": fit.misfit}
        roughness = self.prior.value(state.change)
        state.history.append({"iteration": len(state.history), **facts, "roughness": roughness})

    def step(self) -> None:
        """Linearise, choose a weight, and take the longest step that lowers what is minimised."""
        state = self.state
        state.careful_steps += state.careful
        if len(state.history) % _STEPS_PER_CORRECTION == 0 and not self._frozen:
            self._renew_correction()
        fit = self.fit
        slopes = self._kept or self.slopes(fit)
        linear, aim, damping = self._linearise(slopes, fit)
        before = fit.squares + aim.weight * self.prior.value(state.change)
        for _ in range(_TRIES):
            trial, expected = self._best_trial(linear, aim.weight, damping, before)
            gained, length = 1 - trial.total / before, length_of(trial.change - state.change)
            state.adapt_radius(length, gained / max(expected, 1e-300))
            if gained > 0 or expected < _SETTLED:
                break
            damping = linear.damping_for(aim.weight, lambda step: length_of(step) / state.radius)
        if gained > 0:
            for _ in range(_REUSES * (self.forward.dear and gained > _WORTH_REUSING)):
                slopes, fit = self._updated(slopes, fit, trial)
                trial, aim, going_well = self._again(slopes, trial, aim)
                if not going_well:
                    break
            assert trial.fit is not None
            self._now, state.change, state.weight = trial.prediction, trial.change, aim.weight
            self._record(fit := trial.fit if self._frozen else self.misfit.reweigh(trial.fit))
        state.gained = max(gained, 0.0)
        on_target = fit.misfit <= ON_TARGET * (self.target or 0)
        on_the_way = gained > 0 and aim.for_target and not on_target
        least = _STILL_FITTING if self.misfit.noise.levels and fit.misfit > _UNFITTED else _SETTLED
        enough = _SMOOTHED if on_target or self.forward.dear else least
        state.stalls = (state.stalls + 1) * (gained < enough)
        hopeless = gained <= 0 or expected < least or state.stalls > 1
        if hopeless and not on_the_way and not self._frozen:
            state.settled = not self.misfit.lose_patience(fit)
            state.radius, state.stalls = max(state.radius, LONGEST_STEP / 2), 0

    def _updated(self, slopes: Slopes, fit: Fit, taken: _Trial) -> tuple[Slopes, Fit]:
        """Broyden's update for a step that was `taken` from a `fit`, and the fit after it."""
        assert taken.fit is not None
        step = taken.change - self.state.change
        missed = self.misfit.terms(fit) - self.misfit.terms(taken.fit) - slopes.forwards(step)
        return slopes.plus(missed, step / (step @ step)), taken.fit

    def _again(self, slopes: Slopes, taken: _Trial, aim: Aim) -> tuple[_Trial, Aim, bool]:
        """Go on from a step that was `taken`: the better model, its aim, and if it went well."""
        assert taken.fit is not None
        self.state.change, self.state.weight = taken.change, aim.weight
        linear, further, damping = self._linearise(slopes, taken.fit)
        before = taken.fit.squares + further.weight * self.prior.value(taken.change)
        trial, expected = self._best_trial(linear, further.weight, damping, before)
        if (gained := 1 - trial.total / before) <= 0:
            return taken, aim, False
        return trial, further, gained > max(_WORTH_REUSING, POOR_GAIN * expected)

    def _best_trial(
        self, linear: Linearised, weight: float, damping: float, before: float
    ) -> tuple[_Trial, float]:
        """A step, and the share that it was expected to take off the total `before` it.

        One that falls short is corrected for what the linear problem missed, which costs far less
        than another Jacobian. A thin conductor needs that: the data fix its conductance, and in
        ln ρ that is a curved valley.
        """
        state, step = self.state, linear.step(weight, damping)
        room = self._bounds - state.change
        for _ in range(_REWEIGHTINGS):
            penalty = self.prior.near(state.change + step)
            step = linear.improved(step, penalty, weight, damping, linear.residual, room)

        def expected_of(step: Array) -> float:
            change = self._after(step)
            left = linear.residual - linear.explained(change - state.change)
            return float(before - left @ left - weight * self.prior.value(change))

        # The bounds may cut a step so that a part of it does better than the whole.
        step = max((share * step for share in _SHARES), key=expected_of)
        best, expected = self._trial(step, weight), expected_of(step)
        for _ in range(_CORRECTIONS):
            if best.fit is None or before - best.total > GOOD_GAIN * expected:
                break
            if expected < _SETTLED * before:
                break
            step, penalty = best.change - state.change, self.prior.near(best.change)
            residual = self.misfit.terms(best.fit) + linear.explained(step)
            trial = self._trial(
                linear.improved(step, penalty, weight, damping, residual, room), weight
            )
            if trial.total >= best.total:
                break
            best = trial
        return best, expected / before

    def _after(self, step: Array) -> Array:
        """The change after a step, which is kept near the radius and within the bounds."""
        step = step / max(1, length_of(step) / (_OVERREACH * self.state.radius))
        return np.asarray(np.clip(self.state.change + step, *self._bounds))

    def _trial(self, step: Array, weight: float) -> _Trial:
        change = self._after(step)
        try:
            prediction = self.forward.predict(self.log_rho(change))
        except ArithmeticError:
            return _Trial(change, None, None, np.inf)
        fit = self.misfit.fit(self._values(prediction))
        return _Trial(change, prediction, fit, fit.squares + weight * self.prior.value(change))

    def _linearise(self, slopes: Slopes, fit: Fit) -> tuple[Linearised, Aim, float]:
        state, (low, high) = self.state, self._bounds
        penalty, moving = self.prior.near(state.change), np.ones(len(low), bool)
        for last in (False, False, True):
            linear = Linearised(slopes, self.misfit.terms(fit), penalty, state.change, moving)
            weight, damping = linear.converge(lambda linear=linear: self._choose(linear, fit))  # type: ignore[misc]
            step = linear.step(weight, damping)
            # Cells that press against a bound are held there, and the others make up for them.
            pressing = ((state.change <= low) & (step < 0)) | ((state.change >= high) & (step > 0))
            if last or not pressing.any() or not (moving & ~pressing).any():
                break
            moving &= ~pressing
        return linear, self._aim(linear, fit), damping

    def slopes(self, fit: Fit) -> Slopes:
        """Those of the misfit's terms by the unknowns. It also sets the state's `sensitivity`."""
        jacobian = self.misfit.without_shared(fit, self._jacobian(fit))
        self.state.sensitivity = np.sqrt(np.einsum("dc,dc->c", jacobian, jacobian), dtype=float)
        return Slopes(self._unknowns.columns(jacobian), self.forward.threads)

    def frozen(self) -> Self:
        """A copy that keeps all weights, and goes on with the quickest forward model."""
        other = copy.copy(self)
        other.state, other._frozen = replace(self.state, history=[]), self.state.weight or 1.0
        if (rough := self.forward.roughly()) is not self.forward:
            other.forward, other._now = rough, None
            other.correct(other.prediction.values, self._values(self.prediction))
        return other

    def refit(self, bounds: Array, slopes: Slopes) -> Iterator[float]:
        """The squares of a `frozen` search when it is moved within other `bounds`, and after each
        further step. The first step takes these `slopes`."""
        other = copy.copy(self)
        other._bounds, other._now, other._kept = self._unknowns.limits(bounds), None, slopes
        change = np.clip(self.state.change, *other._bounds)
        other.state = replace(self.state, change=change, radius=LONGEST_STEP, history=[])
        while True:
            yield other.fit.squares
            other.step()
            other._kept = None

    def _jacobian(self, fit: Fit) -> Array:
        """Of the weighted residuals. An approximate one is bent to give the exact gradient."""
        factors = self.misfit.row_factors(fit) * self.state.ratio
        jacobian = self.forward.jacobian(self.prediction, factors)
        residual = self.misfit.row_residuals(fit)
        if (exact := self.forward.gradient(self.prediction, factors * residual)) is not None:
            missing = (exact - residual.astype(np.float32) @ jacobian) / (residual @ residual)
            _add_outer(jacobian, residual, missing)
        return jacobian

    def _choose(self, linear: Linearised, fit: Fit) -> tuple[float, float]:
        """The weight, and the damping that keeps the step within the trusted radius."""
        weight, radius = self._aim(linear, fit).weight, self.state.radius
        return weight, linear.damping_for(weight, lambda step: length_of(step) / radius)

    def _aim(self, linear: Linearised, fit: Fit) -> Aim:
        if self._frozen:
            return Aim(self._frozen, False)
        if self.target is None:
            return Aim(1.0 if self.misfit.noise.levels else max(1.0, fit.misfit**2), False)
        return aim_at(self.target, linear, fit, self.state.weight)


def _add_outer(matrix: Array, column: Array, row: Array) -> None:
    """In place, and with no second matrix of that size."""
    for start in range(0, len(row), _BLOCK):
        matrix[:, start : start + _BLOCK] += np.outer(column, row[start : start + _BLOCK])
