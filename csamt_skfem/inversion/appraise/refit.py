"""Do the data object if part of the model is forced to be otherwise?

A linearised answer would endorse a false conductor, since a conductor makes its own sensitivity. So
the cells are changed and held, and all others are fitted again.
"""

from typing import NamedTuple

import numpy as np

from ...constants import Array
from ..search.occam import Occam

# The data object if their sum of squares rises by this: ten errors. Five would be too few, since
# a target is picked from many places, and its cells also fit some noise.
OBJECTION = 100.0
# A refit stops when it is still this many objections away after a step, or when a step with a fresh
# Jacobian leaves more than the second of the rise.
_HOPELESS, _SLOW = 20.0, 0.75
# It takes at most so many steps.
_MOST_STEPS = 6
# Refits have the time of this share of the search's steps. A careful step takes as long as so many
# rough ones.
_OF_THE_SEARCH, _CAREFUL_STEP = 0.6, 4


class Verdict(NamedTuple):
    """The `rise` in the sum of squares, in squared errors, and whether the data `object`."""

    rise: float
    object: bool


class Refits:
    """Round the end of a search within `bounds` (2, parameters), where it has its `slopes`."""

    def __init__(self, occam: Occam, bounds: Array) -> None:
        self._occam, self._bounds = occam.frozen(), bounds
        self._fit = self._occam.fit
        self.slopes = self._occam.slopes(self._fit)
        # Data that do not fit have larger errors than they say.
        self.variance = max(1.0, self._fit.misfit**2)
        dearer = 0 if self._occam.forward.careful else occam.state.careful_steps
        self._steps_left = _OF_THE_SEARCH * (
            len(occam.state.history) + (_CAREFUL_STEP - 1) * dearer
        )

    @property
    def spent(self) -> bool:
        """Whether they have had their time. It is counted in steps, so that any machine agrees."""
        return self._steps_left <= 0

    def forcing(self, cells: Array, log_rho: Array, sign: int) -> Verdict:
        """With some cells at `log_rho` or above it for a `sign` of +1, and below it for −1."""
        bounds = self._bounds.copy()
        bounds[int(sign < 0), cells] = np.clip(log_rho, *self._bounds[:, cells])
        rise = np.inf
        for steps, squares in enumerate(self._occam.refit(bounds, self.slopes)):
            before, rise = rise, min(rise, (squares - self._fit.squares) / self.variance)
            hopeless = steps and rise > _HOPELESS * OBJECTION
            slow = steps > 1 and rise > _SLOW * before
            if rise <= OBJECTION or hopeless or slow or steps == _MOST_STEPS:
                break
        self._steps_left -= steps
        return Verdict(rise, rise > OBJECTION)
