"""How well a section predicts dipoles that were left out, and so how calm it should be.

Each short stretch of the line is left out in turn, with its own distortion free; a single dipole
would be predicted from what it shares with its neighbours. With a Jacobian in hand that takes no
further solve: the residual of a block that is left out is (I − H)⁻¹ times its residual in the fit,
where H is its block of the influence matrix.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from ...constants import Array
from ..objective.objective import Objective, Point
from ..objective.terms import Term
from .jacobian import Jacobian

# The calms to choose from, and the one to begin with.
_CALMS, FIRST_CALM = (4.0, 2.0, 1.0), 2.0
# A mean square is clearly smaller by this share. Less would not do: the weights were learnt with
# all dipoles in, which flatters the rough section that the search began with.
_CLEARLY = 0.2
# A stretch has up to so many stations, and a line has at least so many stretches.
_STATIONS, _FEWEST_STRETCHES = 4, 12
# Past these, leaving out would take longer than the search.
_MOST_UNKNOWNS, _MOST_IN_A_STRETCH = 4000, 1000


class _Stretch(NamedTuple):
    """Its `rows`; their `influence` on themselves through the shared errors; and what takes a miss
    to the part of it that the stretch's own distortion does not explain."""

    rows: Array
    influence: Array
    undistorted: Array


class LeftOut:
    """The stations of an `objective`'s data, round a `point` where it has this `jacobian`."""

    def __init__(self, objective: Objective, point: Point, jacobian: Jacobian) -> None:
        self._objective, self._point, self._jacobian = objective, point, jacobian
        misfit = objective.misfit
        self._terms, self._normal = misfit.terms(point.fit), jacobian.normal()
        by_amounts, solve = misfit.by_amounts(point.fit)
        reach, self._stretches = (by_amounts != 0).sum(axis=0), []
        for rows in _stretches(misfit.rows):
            own = by_amounts[rows].toarray()
            alone = (own != 0).sum(axis=0) == reach
            distorted = np.eye(len(rows)) + (own * alone / misfit.precision) @ own.T
            self._stretches.append(_Stretch(rows, own @ solve(own.T), np.linalg.inv(distorted)))

    @staticmethod
    def serves(objective: Objective) -> bool:
        """Whether its stations are enough, and its size is not too great."""
        sizes = [len(rows) for rows in _stretches(objective.misfit.rows)]
        small = objective.unknowns.count <= _MOST_UNKNOWNS and max(sizes) <= _MOST_IN_A_STRETCH
        return small and len(sizes) >= _FEWEST_STRETCHES

    def misses(self, regularisation: Term) -> tuple[Array, float]:
        """Under a regularisation: each row's miss when its stretch is left out, in weighted errors,
        or NaN; and the mean over the stretches of the logarithm of their mean square."""
        objective = self._objective._replace(regularisation=regularisation)
        start, move = self._point.change, 0 * self._point.change
        for _ in range(2):
            penalty = objective.penalty(start + move)
            root = linalg.cholesky(self._normal + objective.trade_off * penalty.matrix, lower=True)
            pull = self._jacobian.backwards(self._terms) - objective.trade_off * penalty.pull(start)
            move = linalg.cho_solve((root, True), pull)
        residual, count = self._terms - self._jacobian.forwards(move), len(objective.misfit.rows)
        seen = linalg.solve_triangular(root, self._jacobian.matrix[:count].T, lower=True)
        misses, scores = np.full(count, np.nan), []
        for rows, influence, undistorted in self._stretches:
            influence = influence + seen[:, rows].T @ seen[:, rows]
            miss = np.linalg.solve(np.eye(len(rows)) - influence, residual[rows])
            misses[rows] = undistorted @ miss
            scores.append(np.log(miss @ misses[rows] / len(rows) + 1e-12))
        return misses, float(np.mean(scores))

    def calmest(self, regularisation_at: Callable[[float], Term]) -> float:
        """From the calmest down, for as long as the next predicts clearly better."""
        calm, score = _CALMS[0], self.misses(regularisation_at(_CALMS[0]))[1]
        for rougher in _CALMS[1:]:
            if (better := self.misses(regularisation_at(rougher))[1]) > score - _CLEARLY:
                break
            calm, score = rougher, better
        return calm


def _stretches(rows: pd.DataFrame) -> list[Array]:
    groups = rows.groupby(["line", "station", "auxiliary"]).indices
    own = sorted((own for (*_, auxiliary), own in groups.items() if not auxiliary), key=min)
    count = min(len(own), max(_FEWEST_STRETCHES, len(own) // _STATIONS))
    return [np.hstack([own[n] for n in part]) for part in np.array_split(range(len(own)), count)]
