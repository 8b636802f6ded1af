"""Do the data object if part of the model is forced to be otherwise?

A linearised answer would endorse a false conductor, since a conductor makes its own sensitivity. So
the cells are changed and held, and all others are fitted again, under the search's last objective.
Each dipole's distortion is free in that, as everywhere.
"""

from typing import NamedTuple

import numpy as np

from ...constants import Array
from ...equality import same
from ..objective.objective import Point
from ..search.jacobian import Jacobian
from ..search.search import Search
from ..search.step import LONGEST_STEP, step
from ..sensitivities.corrected import Corrected

# The data object if their squares rise by this.
OBJECTION = 60.0
# A refit has converged when a step expects to win back less than this share of the rise; or a share
# so small that a whole further refit at that rate would still leave an objection.
_CONVERGED = 0.3
# A target that cannot be required gets a short refit, and an earlier refit stands for as many
# steps.
MOST_STEPS, SHORT_REFIT = 8, 2
# Two refits are alike if they share over this part of their cells.
_ALIKE = 0.6


class Refit(NamedTuple):
    """The `rise` in the data's squares, in squared errors, and its part in each of the two `halves`
    of the line: every other station. A refit that has not `converged` proves nothing."""

    rise: float
    halves: Array
    converged: bool


class Refits:
    """Round the end of a search, with the quickest forward model. There it has its `jacobian`.

    Each refit is kept in `done`, as a `Trail` holds it, and starts from a like one of the trail.
    """

    def __init__(self, search: Search) -> None:
        objective, point = search.objective, search.point
        if (rough := objective.forward.model.with_high_order(False)) is not objective.forward.model:
            point = point._replace(prediction=rough.predict(search.log_rho))
            corrected = Corrected.between(rough, point.prediction.values, point.fit.values)
            objective = objective._replace(forward=corrected)
        self.objective = objective._replace(trade_off=objective.trade_off or 1.0)
        self.point, self._bounds = point, search.problem.knowledge.bounds
        self.jacobian, self.done = self._jacobian_at(point), list[tuple[Array, int, Array]]()
        trail = search.problem.plan.trail
        self._earlier = trail.refits if trail and same(trail.cells, search.problem.cells) else ()
        # Data that do not fit have larger errors than they say.
        self.variance = max(1.0, point.fit.misfit**2)
        rows = objective.misfit.rows
        station = rows[~rows.auxiliary].groupby(["line", "y", "x", "z"], dropna=False).ngroup()
        self._half = (station % 2).reindex(rows.index, fill_value=2).to_numpy()

    def _jacobian_at(self, point: Point) -> Jacobian:
        columns = self.objective.unknowns.columns(self.objective.jacobian(point))
        return Jacobian(columns, self.objective.forward.model.threads)

    def forcing(
        self, cells: Array, log_rho: Array, sign: int, enough: float, steps: int = MOST_STEPS
    ) -> Refit:
        """With some cells at `log_rho` or above it for a `sign` of +1, and below it for −1.

        It ends early if the rise falls under what is `enough` to matter.
        """
        bounds = self._bounds.copy()
        bounds[int(sign < 0), cells] = np.clip(log_rho, *self._bounds[:, cells])
        objective = self.objective._replace(limits=self.objective.unknowns.limits(bounds))
        unknowns, radius, head_start = objective.unknowns, LONGEST_STEP, self._like(cells, sign)
        change = self.point.change
        if head_start is not None:
            change = unknowns.change_to(unknowns.parameters(change) + head_start)
        point = objective.at(np.clip(change, *objective.limits))
        least, converged = objective.total(self.point), False
        for count in range(SHORT_REFIT * (head_start is not None), steps):
            if converged or self._rise(point) < enough:
                break
            # The first step only takes up the shock, and the Jacobian in hand serves for that.
            jacobian = self._jacobian_at(point) if count else self.jacobian
            # A step within a short radius expects little, however much is left.
            telling, total = count > 0 and radius > LONGEST_STEP / 4, objective.total(point)
            # One that would only show the refit to have converged needs no solve.
            slight = self._slight(point, total - least) / total if telling else -np.inf
            taken = step(objective, point, jacobian, radius, tries=2, worth=slight)
            del jacobian
            hoped = max(taken.expected, taken.gained) * total
            point, radius = taken.point, taken.radius if count else LONGEST_STEP
            share = hoped / max(objective.total(point) - least, hoped, 1e-300)
            converged = telling and share < self._converged_share(point)
        after, before = (
            objective.misfit.row_residuals(one.fit) ** 2 for one in (point, self.point)
        )
        halves = np.bincount(self._half, after - before, 2)[:2] / self.variance
        self.done.append((cells, sign, unknowns.spread @ (point.change - self.point.change)))
        return Refit(self._rise(point), halves, converged)

    def _converged_share(self, point: Point) -> float:
        out_of_reach = 1 - (OBJECTION / max(self._rise(point), OBJECTION)) ** (1 / MOST_STEPS)
        return float(max(_CONVERGED, out_of_reach))

    def _slight(self, point: Point, excess: float) -> float:
        """A gain too small to change the verdict, where the objective has risen by `excess`."""
        spare = (self._rise(point) - OBJECTION) * self.variance
        return min(self._converged_share(point) * excess, spare / 2)

    def _like(self, cells: Array, sign: int) -> Array | None:
        """The change that an earlier refit of much the same cells came to."""
        for theirs, their_sign, change in self._earlier:
            shared = len(np.intersect1d(cells, theirs)) / len(np.union1d(cells, theirs))
            if sign == their_sign and shared > _ALIKE and len(change) == self._bounds.shape[1]:
                return change
        return None

    def _rise(self, point: Point) -> float:
        return (point.fit.squares - self.point.fit.squares) / self.variance
