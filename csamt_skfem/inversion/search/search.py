"""The iterations: steps on an objective, and between them its updates, in one stated order.

While the search is learning, each step is followed by

1. new weights of the data, from their residuals;
2. a guessed wire laid afresh, if the fit has moved it;
3. once the section has taken shape, the calm that dipoles which are left out choose;
4. and then any borehole logs.

Then all of these are frozen, and the last steps minimise one fixed objective.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...constants import Array
from ..objective.objective import Objective, Point
from ..problem import Problem
from ..sensitivities.corrected import Corrected
from .check import Checked, checked, in_errors
from .jacobian import Jacobian
from .left_out import FIRST_CALM, LeftOut
from .step import LONGEST_STEP, POOR_GAIN, SETTLED, Step, step
from .trade_off import ON_TARGET

# A rough model is corrected by the high-order one after so many steps. It misleads if that adds
# this share to the squares.
_STEPS_PER_CORRECTION, _DRIFTED = 3, 0.06
# The section has taken shape when a step takes less than this share off the objective.
_SLOWING = 0.05
# On target a step only smooths the model, and must take off this share to be followed by another.
# So must one whose Jacobian is expensive.
_SMOOTHED = 0.035
# A Jacobian that is expensive serves so many more steps, as long as each takes off `_SLOWING`.
_REUSES = 4
# Learning ends with this share of the iterations left, at the latest.
FROZEN_SHARE = 0.2
# A fit holds if the accurate model raises the misfit by less than this factor. If it does not, the
# difference corrects further steps, at most so often; with a target or after the first few, those
# of the high-order model.
_HOLDS, _MOST_CORRECTIONS, _ROUGH_CORRECTIONS = 1.02, 5, 2


@dataclass
class Progress:
    """What a restart needs besides the objective.

    Attributes:
        gained: The share that the last step took off the objective.
        stalls: The steps in a row that gained too little.
        guide: The ln ρ at which any logs were added.
        sensitivity: The size of each column of the last Jacobian.
        extra_order: That of the elements which corrects the forward model, if any does.
        budget: `max_iterations`, if that has cut a stage short.
    """

    calm: float
    sensitivity: Array
    learning: bool
    radius: float = LONGEST_STEP
    gained: float = 1.0
    stalls: int = 0
    settled: bool = False
    calm_is_chosen: bool = False
    guide: Array = field(default_factory=lambda: np.zeros(0))
    corrections: int = 0
    extra_order: int = 0
    budget: int = 0
    history: list[dict[str, float]] = field(default_factory=list)


class Search:
    """The `objective` of a `problem` as it now stands, and the `point` that has been reached."""

    def __init__(self, problem: Problem, objective: Objective, point: Point, progress: Progress):
        self.problem, self.objective, self.point, self.progress = (
            problem,
            objective,
            point,
            progress,
        )

    @classmethod
    def begin(cls, problem: Problem, log_rho: Array | None) -> "Search":
        """At the forward model's own start, or at `log_rho`."""
        settings, unknowns = problem.settings, problem.unknowns
        calm = settings.calm or (FIRST_CALM if problem.chooses_calm else 1.0)
        objective = problem.objective(calm)
        change = np.zeros(unknowns.count) if log_rho is None else unknowns.change_to(log_rho)
        point = objective.at(np.clip(change, *objective.limits))
        progress = Progress(calm, np.full(len(unknowns.start), np.nan), problem.learns)
        search, forward = cls(problem, objective, point, progress), problem.forward
        if not forward.high_order:
            search._correct(forward.at_high_order(search.log_rho))
        fit = search.point.fit
        search._update(misfit=objective.misfit.with_least_spreads(fit).reweighed(fit))
        search._record()
        progress.settled = log_rho is None and search.point.fit.misfit <= (problem.plan.target or 0)
        progress.learning &= not progress.settled
        if forward.high_order and settings.dimension == 2 and settings.max_iterations:
            # Much of the cheap model's error is that of the mesh round the sources and sensors,
            # which the steps hardly change, and might otherwise spend themselves in fitting.
            better = checked(forward, search.objective.misfit, search.log_rho)
            if in_errors(better.fit, search.point.fit.values) > 1:
                progress.extra_order = better.extra_order
                search._correct(better.fit.values)
        return search

    @property
    def log_rho(self) -> Array:
        """The present parameters of all cells."""
        return self.objective.unknowns.parameters(self.point.change)

    @property
    def iterations(self) -> int:
        """Those that have been taken."""
        return len(self.progress.history) - 1

    @property
    def goal(self) -> float:
        """The misfit within which a check by the accurate model holds."""
        return _HOLDS * max(self.point.fit.misfit, self.problem.plan.target or 0)

    def advance(self) -> Checked | None:
        """One more iteration, or else a check; the accurate fit if the search has ended."""
        progress, budget = self.progress, self.problem.settings.max_iterations
        if progress.learning and self.iterations >= (1 - FROZEN_SHARE) * budget:
            progress.budget = budget
            self._freeze()
        if progress.settled or self.iterations >= budget:
            return self._check(last=self.iterations >= budget)
        if len(progress.history) % _STEPS_PER_CORRECTION == 0:
            self._renew_correction()
        if (
            self.problem.plan.target is None
            and not self.problem.settings.judge
            and progress.learning
        ):
            # Errors that are too small by the misfit call for its square.
            self._update(trade_off=max(1.0, self.point.fit.misfit**2))
        jacobian, before = self._jacobian(), (self.objective, self.point)
        taken = self._steps(jacobian)
        self.objective = self.objective._replace(trade_off=taken.aim.weight)
        self.point, progress.radius, progress.gained = taken.point, taken.radius, taken.gained
        progress.settled = self._has_settled(taken)
        if progress.learning:
            self._learn(*before, jacobian)
        if taken.gained:
            self._record()
        return None

    def _jacobian(self) -> Jacobian:
        whole = self.objective.jacobian(self.point)
        self.progress.sensitivity = np.sqrt(np.einsum("dc,dc->c", whole, whole), dtype=float)
        return Jacobian(self.objective.unknowns.columns(whole), self.problem.forward.threads)

    def _steps(self, jacobian: Jacobian) -> Step:
        """One step, and with an expensive Jacobian more, each after Broyden's update."""
        objective, point, target = self.objective, self.point, self.problem.plan.target
        first = last = taken = step(objective, point, jacobian, self.progress.radius, target)
        for _ in range(_REUSES * self.problem.forward.expensive):
            if last.gained < max(_SLOWING, POOR_GAIN * last.expected * (last is not first)):
                break
            move, terms = last.point.change - point.change, objective.misfit.terms
            missed = terms(point.fit) - terms(last.point.fit) - jacobian.forwards(move)
            jacobian, point = jacobian.plus(missed, move / (move @ move)), last.point
            objective = objective._replace(trade_off=last.aim.weight)
            last = step(objective, point, jacobian, first.radius, target, tries=1)
            taken = last if last.gained else taken
        return first._replace(point=taken.point, aim=taken.aim)

    def _has_settled(self, taken: Step) -> bool:
        progress, target = self.progress, self.problem.plan.target
        on_target = taken.point.fit.misfit <= ON_TARGET * (target or 0)
        if taken.gained and taken.aim.for_target and not on_target:
            return False
        hasty = on_target or self.problem.forward.expensive
        progress.stalls = (progress.stalls + 1) * (taken.gained < (_SMOOTHED if hasty else SETTLED))
        return not taken.gained or taken.expected < SETTLED or progress.stalls > 1

    def _learn(self, objective: Objective, point: Point, jacobian: Jacobian) -> None:
        """The updates after a step, which was taken on an `objective` from a `point`."""
        problem, progress = self.problem, self.progress
        self._update(misfit=self.objective.misfit.reweighed(self.point.fit))
        if moves := problem.wire_moves(self.objective.misfit, self.point.fit):
            self._move_wires(moves)
        shaped = progress.settled or progress.gained < _SLOWING
        if shaped and problem.chooses_calm and not progress.calm_is_chosen:
            progress.calm_is_chosen, before = True, progress.calm
            if LeftOut.serves(objective):
                progress.calm = LeftOut(objective, point, jacobian).calmest(problem.regularisation)
            if progress.calm != before:
                self._update(regularisation=problem.regularisation(progress.calm))
                self._unsettle()
        if shaped and problem.knowledge.logs and not len(progress.guide):
            self._add_the_logs()
        if progress.settled:
            self._freeze()

    def _add_the_logs(self) -> None:
        self.progress.guide = self.log_rho
        self._update(regularisation=self.problem.regularisation(self.progress.calm, self.log_rho))
        self._unsettle()

    def _freeze(self) -> None:
        if self.problem.knowledge.logs and not len(self.progress.guide):
            self._add_the_logs()
        self.progress.learning = False
        self._unsettle()
        # One small step shows that the frozen objective is at its least.
        self.progress.stalls = 1

    def _move_wires(self, moves: dict[str, float]) -> None:
        """What that does to the values shows how a further move would act."""
        objective, before = self.objective, self.point.prediction.values
        model = self.problem.lay_wires(moves).with_high_order(objective.forward.model.high_order)
        prediction, shared = model.predict(self.log_rho), {}
        for name, amount in moves.items():
            one = objective.misfit.shared[name]
            effects = np.log(prediction.values / before)[one.acts.tocoo().row]
            shared[name] = one.acting(effects / (amount - one.built_in))._replace(built_in=amount)
        self.point = self.point._replace(prediction=prediction)
        forward = objective.forward._replace(model=model)
        self._update(forward=forward, misfit=objective.misfit.sharing(shared))

    def _update(self, **parts: Any) -> None:
        self.objective = self.objective._replace(**parts)
        self.point = self.objective.at(self.point.change, self.point.prediction)

    def _unsettle(self) -> None:
        """Go on, since the objective has changed."""
        progress = self.progress
        progress.settled, progress.stalls, progress.gained = False, 0, 1.0
        progress.radius = max(progress.radius, LONGEST_STEP / 2)

    def _record(self) -> None:
        progress, (*_, fit, roughness) = self.progress, self.point
        weight = self.objective.trade_off if progress.history else 0.0
        facts = {"rms": self.objective.misfit.rms(fit), "weight": weight, "misfit": fit.misfit}
        facts |= {"roughness": roughness, "calm": progress.calm, "frozen": not progress.learning}
        progress.history.append({"iteration": len(progress.history), **facts})

    def _correct(self, better: Array, high_order: bool = False) -> None:
        """Make the forward model give these values here; and perhaps leave the rough one behind."""
        model = self.objective.forward.model
        if high_order and not model.high_order:
            model = model.with_high_order(True)
            self.point = self.point._replace(prediction=model.predict(self.log_rho))
        self._update(forward=Corrected.between(model, self.point.prediction.values, better))

    def _renew_correction(self) -> None:
        """A rough model that misleads is given up: in the last stage, or with a target as soon as
        it undoes more than a step gains.

        It may feel under half of a pattern in the top cells. Each correction then makes the steps
        overshoot further.
        """
        if not (model := self.objective.forward.model).high_order:
            better, progress = model.at_high_order(self.log_rho), self.progress
            drift = self.objective.misfit.fit(better).squares / self.point.fit.squares - 1
            if self.problem.plan.target is None:
                finest = not progress.learning
            else:
                finest = drift > progress.gained
            self._correct(better, high_order=finest and drift > _DRIFTED)

    def _check(self, last: bool) -> Checked | None:
        """The accurate fit. If that does not hold and this is not the `last` chance, None: the
        difference then corrects the cheap model, and the iterations go on."""
        progress, model, misfit = self.progress, self.objective.forward.model, self.objective.misfit
        goal, may_go_on = self.goal, not last and progress.corrections < _MOST_CORRECTIONS
        # The order below is cheaper, and may show enough; but it must not undo a better correction.
        better = (
            model.at_high_order(self.log_rho) if may_go_on and not progress.extra_order else None
        )
        if better is None or misfit.fit(better).misfit <= goal:
            found = checked(model, misfit, self.log_rho, max(1, progress.extra_order))
            if not may_go_on or found.fit.misfit <= goal:
                return found
            better, progress.extra_order = found.fit.values, found.extra_order
        progress.corrections += 1
        self._unsettle()
        sought = self.problem.plan.target is not None
        self._correct(better, high_order=sought or progress.corrections > _ROUGH_CORRECTIONS)
        return None
