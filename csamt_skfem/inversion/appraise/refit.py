"""Do the data object if part of the model is forced to be otherwise?

A linearised answer would endorse a false conductor, since a conductor makes its own sensitivity. So
the cells are changed and held, and all others are fitted again.
"""

from typing import NamedTuple

import numpy as np

from ...constants import Array
from ..search.occam import Occam

# The data object if their sum of squares rises by this: five errors.
OBJECTION = 25.0
# A refit may linearise afresh so often.
_FRESH = 2


class Verdict(NamedTuple):
    """The `rise` in the sum of squares, in squared errors, and whether the data `object`."""

    rise: float
    object: bool


class Refits:
    """Round the end of a search, which has this `jacobian`, within `bounds` (2, cells) on ln ρ."""

    def __init__(self, occam: Occam, jacobian: Array, bounds: Array) -> None:
        self._occam, self._jacobian, self._bounds, self._fit = occam, jacobian, bounds, occam.fit
        # Data that do not fit have larger errors than they say.
        self.variance = max(1.0, self._fit.misfit**2)

    def forcing(self, cells: Array, log_rho: Array, sign: int) -> Verdict:
        """With some cells at `log_rho` or above it for a `sign` of +1, and below it for −1."""
        bounds = self._bounds.copy()
        bounds[int(sign < 0), cells] = np.clip(log_rho, *self._bounds[:, cells])
        enough = self._fit.squares + OBJECTION * self.variance
        squares = self._occam.refitted(bounds, self._jacobian, _FRESH, enough)
        return Verdict((squares - self._fit.squares) / self.variance, squares > enough)
