"""A way out of the commonest false minimum: a strong conductor that was found only faintly.

A faint conductor in resistive rock is hardly felt, so the search explains its effect by making the
rock round it more resistive still. From the other side, where the conductor is too strong, the data
feel it well and lead to a better model.
"""

import numpy as np

from ...constants import Array
from .occam import Occam

# The sign is that this share of the cells is this many times as resistive as any of the start.
_MANY, _OVERSHOOT = 0.03, 2.5
# Data with a misfit above this hold what no section explains, and cannot choose between two.
_NEARLY_FITTED = 1.3
# Every fall in ln ρ is then multiplied by this, and every rise is undone.
_STRONGER = 1.6
# It takes at most so many steps, and ends when these no longer bring the first search within reach.
_MOST_STEPS = 8
# It has had fewer steps than the first, so it wins if it comes within this factor.
_AS_GOOD = 1.05


def try_a_second_start(occam: Occam, first: Array) -> None:
    """If a rough search from the ln ρ `first` slows and shows the sign, go on from the better."""
    state = occam.state
    if state.started_twice or occam.forward.careful or not occam.slowing:
        return
    now = occam.log_rho()
    if np.mean(now > first.max() + np.log(_OVERSHOOT)) < _MANY or occam.fit.misfit > _NEARLY_FITTED:
        return
    state.started_twice = True
    goal, other = occam.total, occam.frozen()
    other.move_to(first + _STRONGER * np.minimum(now - first, 0))
    for left in reversed(range(_MOST_STEPS)):
        before = other.total
        other.step()
        if other.total < goal or other.total - goal > left * (before - other.total):
            break
    if other.total < goal:
        # The rough model has drifted on the way, so it is corrected before the verdict.
        other.move_to(other.log_rho())
        if other.total < _AS_GOOD * goal:
            occam.take_over(other)
