"""The trade-off of one step towards a target misfit: the weight of the regularisation.

As in Occam's inversion, a step takes the largest weight that brings the misfit down enough. But the
weight stays at or above the square of the misfit, which is right if the errors are too small by
that factor. It goes lower only for a target that is within reach, so none is chased in vain.
"""

from typing import NamedTuple

import numpy as np

from ..objective.misfit import Fit
from .linearised import Linearised

# A step aims to leave this share of the misfit.
_AIM = 0.45
# A target is within reach if it needs no less than this share of the weight that the errors give.
_WITHIN_REACH = 0.03
# The misfit is on target within this factor.
ON_TARGET = 1.01
# The weight may rise by this factor in a step, and near the target fall by the second.
_WEIGHT_RISE, _WEIGHT_FALL = 8.0, 3.0


class Aim(NamedTuple):
    """The `weight` of a step, and whether it was chosen `for_target`, or is the errors' own."""

    weight: float
    for_target: bool


def aim_at(target: float, linear: Linearised, fit: Fit, last: float) -> Aim:
    """For a step from a `fit` towards a `target` misfit; the `last` weight is 0 at the start."""
    target = target / np.sqrt(ON_TARGET)
    aim = max(target, _AIM * fit.misfit)
    given, gain = max(1.0, fit.misfit * aim), fit.squares * (1 - (aim / fit.misfit) ** 2)
    lowest = _WITHIN_REACH * given if aim == target else given
    if linear.gain(lowest) < gain:
        return Aim(given, False)
    # The last of the misfit comes with better Jacobians; a rash weight only adds artefacts.
    lowest = max(lowest, last / _WEIGHT_FALL * (aim == target))
    highest = max(given, 100 * linear.strengths.max(initial=0))
    highest = min(highest, max(given, _WEIGHT_RISE * (last or highest)))
    return Aim(linear.weight_for(gain, lowest, highest), True)
