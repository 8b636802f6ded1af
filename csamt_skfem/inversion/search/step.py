"""One Gauss-Newton step on an objective, within a radius that can be trusted. It changes
nothing."""

import contextlib
from typing import NamedTuple

import numpy as np

from ...constants import Array
from ..objective.objective import Objective, Point
from .jacobian import Jacobian
from .linearised import Linearised
from .trade_off import Aim, aim_at

# The longest step in ln ρ, which all but this share of the cells keep to.
LONGEST_STEP, _STRAYS = 1.3, 0.005
# A step did as predicted if it gained this share of that, and badly below the second.
_GOOD_GAIN, POOR_GAIN = 0.6, 0.25
# A step that takes less than this share off the objective is not worth another.
SETTLED = 0.01
# A step is shortened and tried again, so often in all.
_TRIES = 4
# Times that the regularisation is linearised afresh in a step, which sharpens contacts cheaply.
_REWEIGHTINGS = 3
# Such a step may be this many times as long as the radius, and is corrected at most so often.
_OVERREACH, _CORRECTIONS = 1.5, 2
# The shares of a step that are weighed against it.
_SHARES = (1, 0.7, 0.5, 0.3, 0.1)


class Step(NamedTuple):
    """The `point` that was reached, which is the old one if nothing was gained, and the `radius`
    for the next step. `gained` and `expected` are shares of the objective, at the `aim`'s
    trade-off."""

    point: Point
    radius: float
    gained: float
    expected: float
    aim: Aim


def step(
    objective: Objective,
    point: Point,
    jacobian: Jacobian,
    radius: float = LONGEST_STEP,
    target: float | None = None,
    tries: int = _TRIES,
    worth: float = -np.inf,
) -> Step:
    """From a `point`. With a `target` misfit it first chooses its trade-off, as Occam's does.

    A step that expects to take less than the share `worth` off the objective is not tried.
    """
    linear, aim, damping = _linearised(objective, point, jacobian, radius, target)
    objective = objective._replace(trade_off=aim.weight)
    for _ in range(tries):
        trial, expected = _best_trial(objective, point, linear, damping, radius, worth)
        if expected < worth:
            break
        gained = 1 - objective.total(trial) / objective.total(point) if trial else -1.0
        length = _length(trial.change - point.change) if trial else radius
        radius = _next_radius(radius, length, gained / max(expected, 1e-300))
        if trial and gained > 0:
            return Step(trial, radius, gained, expected, aim)
        if expected < SETTLED:
            break
        damping = linear.damping_for(aim.weight, lambda d, radius=radius: _length(d) / radius)  # type: ignore[misc]
    return Step(point, radius, 0.0, expected, aim)


def _length(change: Array) -> float:
    """In ln ρ, as the radius measures it."""
    size = np.abs(change)
    return max(float(np.quantile(size, 1 - _STRAYS)), float(size.max()) / 2, 1e-9)


def _next_radius(radius: float, length: float, share: float) -> float:
    """After a step of this `length` gained this `share` of what was predicted."""
    if share > _GOOD_GAIN:
        return min(LONGEST_STEP, max(radius, 1.6 * length))
    return radius if share >= POOR_GAIN else min(length, radius) * (0.6 if share > 0 else 0.4)


def _linearised(
    objective: Objective, point: Point, jacobian: Jacobian, radius: float, target: float | None
) -> tuple[Linearised, Aim, float]:
    """The linear problem, its trade-off, and the damping that keeps its step within the radius."""

    def aim() -> Aim:
        if target is None:
            return Aim(objective.trade_off, False)
        return aim_at(target, linear, point.fit, objective.trade_off)

    def choose() -> tuple[float, float]:
        weight = aim().weight
        return weight, linear.damping_for(weight, lambda change: _length(change) / radius)

    change, (low, high), terms = point.change, objective.limits, objective.misfit.terms(point.fit)
    penalty, moving = objective.penalty(change), np.ones(len(low), bool)
    for last in (False, False, True):
        linear = Linearised(jacobian, terms, penalty, change, moving)
        weight, damping = linear.converge(choose)
        wanted = linear.step(weight, damping)
        # Cells that press against a bound are held there, and the others make up for them.
        pressing = ((change <= low) & (wanted < 0)) | ((change >= high) & (wanted > 0))
        if last or not pressing.any() or not (moving & ~pressing).any():
            break
        moving &= ~pressing
    return linear, aim(), damping


def _best_trial(
    objective: Objective,
    point: Point,
    linear: Linearised,
    damping: float,
    radius: float,
    worth: float,
) -> tuple[Point | None, float]:
    """None if it is not `worth` a solve, or if that fails; and the share that it should gain.

    One that falls short is corrected for what the linear problem missed, which costs far less than
    another Jacobian. A thin conductor needs that: the data fix its conductance, and in ln ρ that is
    a curved valley.
    """
    start, weight, before = point.change, objective.trade_off, objective.total(point)

    def after(move: Array) -> Array:
        move = move / max(1, _length(move) / (_OVERREACH * radius))
        return np.asarray(np.clip(start + move, *objective.limits))

    def improved(move: Array, residual: Array) -> Array:
        penalty = objective.penalty(start + move)
        return linear.improved(move, penalty, weight, damping, residual, objective.limits - start)

    def expected_of(move: Array) -> float:
        left = linear.residual - linear.explained(after(move) - start)
        return float(before - left @ left - weight * objective.roughness(after(move)))

    move, best = linear.step(weight, damping), None
    for _ in range(_REWEIGHTINGS):
        move = improved(move, linear.residual)
    # The bounds may cut a step so that a part of it does better than the whole.
    move = max((share * move for share in _SHARES), key=expected_of)
    if (expected := expected_of(move)) < worth * before:
        return None, expected / before
    with contextlib.suppress(ArithmeticError):
        best = objective.at(after(move))
        for _ in range(_CORRECTIONS * (expected >= SETTLED * before)):
            if before - objective.total(best) > _GOOD_GAIN * expected:
                break
            move = best.change - start
            residual = objective.misfit.terms(best.fit) + linear.explained(move)
            trial = objective.at(after(improved(move, residual)))
            if objective.total(trial) >= objective.total(best):
                break
            best = trial
    return best, expected / before
