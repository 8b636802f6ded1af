"""Occam's iterations: each takes the largest smoothing weight that brings the misfit down enough.

They use a cheap forward model. When they settle, an accurate one checks the fit, and if that does
not hold, its difference from the cheap one corrects the iterations that follow.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...constants import Array
from ...errors import InputError
from ...fem.scattering import TooLarge
from ...mesh.design import unknowns
from ..objective.misfit import Fit, Misfit, Prediction
from ..objective.prior import Prior
from ..parameters.volume import ParameterVolume
from ..sensitivities.jobs import CHEAP, ROUGH, Level
from .step import Linearised

# Low frequencies feel all the ground between the wire and the stations, and many sections fit them.
# So the first steps leave out these shares of the frequencies, if the start is far off.
_BANDS, _FEWEST_FOR_BANDS, _FAR_OFF = (0.5, 0.5, 0.33, 0.33, 0.17), 5, 2.0
# A step aims to leave this share of the misfit, and settles for this share of what it could gain.
_AIM, _MOST_OF_THE_GAIN = 0.45, 0.9
# The weight may fall by the first factor after a step that did as predicted, else by the second.
_WEIGHT_FALLS, _WEIGHT_RISE = (6.0, 1.6), 8.0
# The first weight is at least this share of the strongest pattern's sensitivity.
_LEAST_FIRST_WEIGHT = 1e-4
# The weight falls only as far as needs this many times itself as damping.
_MOST_DAMPING = 1.5
# A step did as predicted if it gained this share of that, and badly below the second.
_GOOD_GAIN, _POOR_GAIN = 0.6, 0.25
# The longest step in ln ρ, which all but this share of the cells keep to; and the tries.
_LONGEST_STEP, _STRAYS, _TRIES = 2.0, 0.005, 4
# The misfit is on target within this factor, and has stalled if it falls by less than this share.
_ON_TARGET, _STALLED = 1.01, 0.012
# A stall between these multiples of the target may be the fault of a rough Jacobian.
_NEAR_TARGET = (1.04, 1.3)
# So is a step as short as this that fails. With fewer triangles times fields than the second, a
# rough Jacobian saves nothing worth having.
_SHORT_STEP, _SMALL = 0.4, 5e5
# On target, iterations go on while they take this share off the roughness.
_SMOOTHER = 0.05
# A fit holds if the accurate model raises the misfit by less than this factor.
_HOLDS = 1.02
# Two orders agree when they differ by this share of the errors, or of a misfit up to the second.
_AGREEMENT, _LARGEST_EXCUSE = 1 / 3, 3.0
# A misfit of hundreds needs to be known only to this share.
_OF_A_LARGE_MISFIT = 1e-3
_LAST_ORDER, _MOST_CORRECTIONS = 6, 4


@dataclass
class State:
    """All that a restart needs. `change` is ln ρ of the free cells less its start.

    The cheap model's values are multiplied by `ratio`, and `offset` is added. `spread` is that
    of the static shifts, `bands` holds the lowest frequency of each coming early step, and a
    `careful` run has a better Jacobian.
    """

    change: Array
    sensitivity: Array
    ratio: Array
    offset: Array
    spread: float
    bands: list[float] = field(default_factory=list)
    weight: float = 0.0
    radius: float = _LONGEST_STEP
    trusted: bool = True
    careful: bool = False
    settled: bool = False
    stalls: int = 0
    corrections: int = 0
    order: int = CHEAP.order + 1
    history: list[dict[str, float]] = field(default_factory=list)


class Checked(NamedTuple):
    """The accurate `values` and their `fit`; and how far the order below is from them, as an RMS
    `fraction` and `in_errors`. They `agree` if that meets the tolerance."""

    values: Array
    fit: Fit
    fraction: float
    in_errors: float
    agree: bool


class Occam:
    """The iterations of one inversion, from a `state` if it is resumed."""

    def __init__(self, misfit: Misfit, state: State | None) -> None:
        self.misfit, self._free, settings = misfit, misfit.fields.free, misfit.settings
        if not self._free.any():
            raise InputError("fixed", "leaves nothing to invert for")
        self.prior = Prior(
            misfit.model,
            misfit.cells,
            start=misfit.fields.start,
            free=self._free,
            blocky=settings.norm == "blocky",
        )
        self._bounds = np.log(settings.bounds)[:, None] - misfit.fields.start[self._free]
        self._target, tolerance = settings.target_rms, misfit.model.solver.tolerance
        self._cheap = CHEAP._replace(
            tolerance=min(2 * tolerance, 0.2), quadrature=tolerance / 10, residual=tolerance / 10
        )
        self.state = state or State(
            change=np.clip(0, *self._bounds),
            sensitivity=np.full(len(self._free), np.nan),
            ratio=np.ones(len(misfit.rows), complex),
            offset=np.zeros(len(misfit.rows), complex),
            spread=misfit.shifts.spread,
            careful=isinstance(misfit.cells, ParameterVolume) or _is_small(misfit),
        )
        misfit.shifts.spread = self.state.spread
        self._now: Prediction | None = None

    @property
    def _rough(self) -> Level:
        """The level of the Jacobian."""
        rough = ROUGH._replace(tolerance=self._cheap.tolerance)
        return self._cheap if self.state.careful else rough

    def log_rho(self, change: Array) -> Array:
        """The parameters of all cells."""
        log_rho = self.misfit.fields.start.copy()
        log_rho[self._free] += change
        return log_rho

    @property
    def _prediction(self) -> Prediction:
        """The cheap model's, for the present state."""
        self._now = self._now or self.misfit.predict(self.log_rho(self.state.change), self._cheap)
        return self._now

    def _fit(self, prediction: Prediction) -> Fit:
        return self.misfit.fit(prediction.values * self.state.ratio + self.state.offset)

    def begin(self) -> None:
        """Record the starting model."""
        shifts = self.misfit.shifts
        self.state.spread = shifts.spread = shifts.estimate_spread(
            self._fit(self._prediction).shifts
        )
        self._record(fit := self._fit(self._prediction))
        self.state.settled = fit.misfit <= self._target
        frequencies = np.unique(self.misfit.rows.frequency)
        if len(frequencies) >= _FEWEST_FOR_BANDS and fit.misfit > _FAR_OFF * self._target:
            self.state.bands = np.quantile(frequencies, _BANDS, method="nearest").tolist()

    def _record(self, fit: Fit) -> None:
        state = self.state
        facts = {"rms": fit.rms, "weight": state.weight, "misfit": fit.misfit}
        state.history.append(
            {
                "iteration": len(state.history),
                **facts,
                "roughness": self.prior.roughness(state.change),
            }
        )

    def step(self) -> None:
        """One iteration, on the high frequencies alone if it is an early one."""
        state = self.state
        self.misfit.lowest = state.bands.pop(0) if state.bands else 0.0
        try:
            self._step(self._fit(self._prediction))
        finally:
            partial, self.misfit.lowest = bool(self.misfit.lowest), 0.0
        if partial:
            state.settled, state.stalls = False, 0

    def _step(self, fit: Fit) -> None:
        """Linearise, choose a weight, and take the longest step that lowers the misfit."""
        state = self.state
        if self.misfit.lowest and fit.misfit <= _ON_TARGET * self._target:
            return
        linear, weight, damping = self._linearise(fit)
        for _ in range(_TRIES):
            step = np.clip(linear.step(weight, damping), -2 * state.radius, 2 * state.radius)
            change = np.clip(state.change + step, *self._bounds)
            try:
                prediction = self.misfit.predict(self.log_rho(change), self._cheap)
            except ArithmeticError:
                trial = None
            else:
                trial = self._fit(prediction)
            if trial is not None and trial.misfit < max(fit.misfit, _ON_TARGET * self._target):
                expected = linear.gain(weight, damping) / fit.weight.sum()
                gained = (fit.misfit**2 - trial.misfit**2) / expected if expected > 0 else 1.0
                self._now, state.change, state.weight = prediction, change, weight
                self._judge(fit, trial, gained, _length(step))
                return
            if _length(step) < _SHORT_STEP and self._take_care():
                return
            state.radius, state.trusted = 0.4 * _length(step), False
            damping = linear.damping_for(weight, lambda step: _length(step) / state.radius)
        self._stall(fit)

    def _stall(self, fit: Fit) -> None:
        """Stop, unless the target is near and a better Jacobian has not been tried."""
        near = _NEAR_TARGET[0] < fit.misfit / self._target < _NEAR_TARGET[1]
        self.state.settled = not (near and self._take_care())

    def _take_care(self) -> bool:
        """Go over to the cheap model's own Jacobian; false if that is in use already."""
        state = self.state
        if state.careful:
            return False
        state.careful, state.stalls, state.radius = True, 0, _LONGEST_STEP / 2
        return True

    def _linearise(self, fit: Fit) -> tuple[Linearised, float, float]:
        state, (low, high) = self.state, self._bounds
        values = self._prediction.values * state.ratio + state.offset
        prediction = Prediction(values, self._prediction.slopes * state.ratio[:, None])
        jacobian, residual = self.misfit.linearise(
            self.log_rho(state.change), prediction, fit, (self._rough, self._cheap)
        )
        state.sensitivity = np.sqrt(np.einsum("dc,dc->c", jacobian, jacobian), dtype=float)
        jacobian = jacobian if self._free.all() else jacobian[:, self._free]
        penalty, moving = (
            self.prior.matrix(state.change, state.sensitivity),
            np.ones(len(low), bool),
        )
        for last in (False, False, True):
            linear = Linearised(jacobian, residual, penalty, state.change, moving)
            weight, damping = linear.converge(lambda linear=linear: self._choose(linear, fit))  # type: ignore[misc]
            step = linear.step(weight, damping)
            # Cells that press against a bound are held there, and the others make up for them.
            pressing = ((state.change <= low) & (step < 0)) | ((state.change >= high) & (step > 0))
            if last or not pressing.any() or not (moving & ~pressing).any():
                break
            moving &= ~pressing
        return linear, weight, damping

    def _choose(self, linear: Linearised, fit: Fit) -> tuple[float, float]:
        """The weight, and the damping that keeps the step within the trusted radius."""
        state, strongest = self.state, max(linear.strengths.max(initial=0), 1e-12)
        low, high = _LEAST_FIRST_WEIGHT * strongest, 100 * strongest
        if state.weight:
            low, high = state.weight / _WEIGHT_FALLS[not state.trusted], state.weight * _WEIGHT_RISE
        aim = max(0.995 * self._target, _AIM * fit.misfit)
        gain, most = (fit.misfit**2 - aim**2) * fit.weight.sum(), linear.gain(low)
        weight = linear.weight_for(gain if gain < most else _MOST_OF_THE_GAIN * most, low, high)

        def length(step: Array) -> float:
            return _length(step) / state.radius

        # A weight far below the damping would leave roughness that no later step takes out.
        weight = linear.weight_within(
            length, _MOST_DAMPING, weight, max(weight, state.weight or high)
        )
        return weight, linear.damping_for(weight, length)

    def _judge(self, before: Fit, now: Fit, gained: float, length: float) -> None:
        state, goal = self.state, _ON_TARGET * self._target
        self._record(now)
        state.trusted = gained > _GOOD_GAIN or now.misfit <= goal
        if state.trusted:
            state.radius = min(_LONGEST_STEP, max(state.radius, 1.6 * length))
        elif gained < _POOR_GAIN:
            state.radius = 0.6 * length
        rough = [row["roughness"] for row in state.history[-2:]]
        smoothest = before.misfit <= goal and rough[1] > (1 - _SMOOTHER) * rough[0]
        state.stalls = (state.stalls + 1) * (now.misfit > max(goal, (1 - _STALLED) * before.misfit))
        state.settled = bool(smoothest)
        if gained < _POOR_GAIN and length < _SHORT_STEP and not state.trusted:
            self._take_care()
        if state.stalls > 1:
            self._stall(now)

    def check(self, last: bool) -> Checked | None:
        """The accurate fit; or None if it does not hold, and iterations are to go on."""
        state, misfit, log_rho = self.state, self.misfit, self.log_rho(self.state.change)
        cheap = self._prediction
        goal = _HOLDS * max(self._fit(cheap).misfit, self._target)
        values = misfit.predict(log_rho, self._accurate(state.order)).values
        lower = cheap.values if state.order == CHEAP.order + 1 else None
        while True:
            fit = misfit.fit(values)
            if not last and state.corrections < _MOST_CORRECTIONS and fit.misfit > goal:
                self._correct(cheap.values, values)
                return None
            if lower is None:
                lower = misfit.predict(log_rho, self._accurate(state.order - 1)).values
            checked = self._compared(values, fit, lower)
            if checked.agree or not self._affordable(state.order + 1):
                return checked
            try:
                lower, values = (
                    values,
                    misfit.predict(log_rho, self._accurate(state.order + 1)).values,
                )
            except TooLarge:
                return checked
            state.order += 1

    def _accurate(self, order: int) -> Level:
        # Each order has its own wavenumbers, so that their error shows in the comparison.
        tolerance = self.misfit.model.solver.tolerance / 2 ** (order - CHEAP.order - 1)
        return Level(order, tolerance, tolerance / 20, residual=tolerance / 10, reused=False)

    def _affordable(self, order: int) -> bool:
        cells = max(len(job.section.cells) for job in self.misfit.fields.jobs)
        return (
            order <= _LAST_ORDER and unknowns(cells, order) <= self.misfit.model.solver.max_unknowns
        )

    def _compared(self, values: Array, fit: Fit, lower: Array) -> Checked:
        change = lower - values
        in_errors = float(np.sqrt(np.mean((fit.factors * change).real ** 2)))
        size = np.maximum(np.abs(values), 1 / np.abs(fit.factors))
        fraction = float(np.sqrt(np.mean(np.abs(change / size) ** 2)))
        agree = (
            in_errors
            <= _AGREEMENT * np.clip(fit.misfit, 1, _LARGEST_EXCUSE)
            + _OF_A_LARGE_MISFIT * fit.misfit
        )
        return Checked(values, fit, fraction, in_errors, bool(agree))

    def _correct(self, cheap: Array, accurate: Array) -> None:
        state = self.state
        # Near a null the ratio means nothing, and the difference does.
        alike = np.abs(accurate - cheap) < np.abs(cheap) / 2
        state.ratio = np.where(alike, accurate / np.where(alike, cheap, 1), 1)
        state.offset = np.where(alike, 0, accurate - cheap)
        state.corrections, state.settled, state.stalls = state.corrections + 1, False, 0
        state.radius = max(state.radius, _LONGEST_STEP / 4)


def _is_small(misfit: Misfit) -> bool:
    requests = misfit.fields.requests(CHEAP.spacing)
    return sum(len(r.job.section.cells) * len(r.wanted.row) for r in requests) < _SMALL


def _length(step: Array) -> float:
    return max(float(np.quantile(np.abs(step), 1 - _STRAYS)), float(np.abs(step).max()) / 2, 1e-9)
