"""Errors that several values share, such as a station's static shift or the noise of one coil.

Each is an unknown amount with a stated spread, which multiplies the predictions by exp(amount).
The amounts are solved for at every evaluation, and count towards the misfit.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from ...constants import NORMAL_SPREAD, Array

# The spread in ln E where there are too few curves to show it, and its limits otherwise.
_USUAL_SPREAD, _SPREADS, _FEWEST_CURVES = 0.15, (0.07, 1.0), 12
_NEIGHBOURS = 4
# A spread that rules out nothing.
_ANY_SIZE = 3.0


@dataclass
class SharedError:
    """`acts` (data, amounts) is the change in ln of each value per unit of each amount.

    The amounts follow Student's t, with a `spread` for each and `freedom` degrees of freedom, so
    that a large one is not ruled out. The part `built_in` is in the forward model already. An error
    that is `noise` is no part of a prediction.
    """

    acts: sparse.csr_array
    spread: Array
    freedom: float = 12.0
    noise: bool = False
    built_in: float = 0.0

    def calibrate(self, free: Array) -> None:
        """Learn the spread from amounts that were all but free."""

    def precision(self, amounts: Array) -> Array:
        """The weight on the square of each amount."""
        tail = self._surprise(amounts) ** 2
        return np.asarray((self.freedom + 1) / (self.freedom * self.spread**2 + tail))

    def _surprise(self, amounts: Array) -> Array:
        return amounts


def by_group(group: Array, effect: Array | complex = 1.0) -> sparse.csr_array:
    """`acts` with an amount for each number in `group` (data,); a negative one is in no group."""
    rows = np.flatnonzero(group >= 0)
    names, column = np.unique(group[rows], return_inverse=True)
    values = np.broadcast_to(effect, group.shape)[rows] + 0j
    return sparse.csr_array((values, (rows, column)), (len(group), len(names)))


class StaticShifts(SharedError):
    """A real factor on all that one electric sensor measures.

    Shifts differ at random from station to station, and one that neighbours share is geology. So
    the spread is that between neighbours, and only a shift that stands alone may be large.
    """

    def __init__(self, rows: pd.DataFrame, station: Array) -> None:
        axis = np.unique(rows.component.str[1], return_inverse=True)[1]
        curve = np.where(rows.component.str.match("e|z"), station * (axis.max() + 1) + axis, -1)
        names, first = np.unique(curve, return_index=True)
        first = first[names >= 0]
        super().__init__(by_group(curve), np.full(len(first), _SPREADS[1]))
        self._neighbours = _neighbours(rows[["x", "y"]].to_numpy()[first], axis[first])

    def calibrate(self, free: Array) -> None:
        self.spread[:] = _USUAL_SPREAD
        if len(free) >= _FEWEST_CURVES:
            steps = np.abs(free - np.append(free, 0)[self._neighbours[:, 0]])
            self.spread[:] = np.clip(NORMAL_SPREAD * np.median(steps) / np.sqrt(2), *_SPREADS)

    def _surprise(self, amounts: Array) -> Array:
        shared = np.median(np.append(amounts, 0)[self._neighbours], axis=1)
        return np.asarray(np.minimum(np.abs(amounts - shared), np.abs(amounts)))


def stated_shifts(rows: pd.DataFrame, station: Array) -> SharedError:
    """A real factor of any size on each curve whose file asks for one."""
    curve = np.where(rows.solve_static.eq(True), 2 * station + (rows.component == "zyx"), -1)
    acts = by_group(curve)
    return SharedError(acts, np.full(acts.shape[1], _ANY_SIZE))


def _neighbours(places: Array, axis: Array) -> Array:
    """The nearest other curves of the same axis; one past the last stands for none."""
    found = np.full((len(places), _NEIGHBOURS), len(places))
    for own in (np.flatnonzero(axis == one) for one in np.unique(axis)):
        nearest = KDTree(places[own]).query(places[own], _NEIGHBOURS + 1)[1][:, 1:]
        found[own] = np.append(own, len(places))[nearest]
    return found
