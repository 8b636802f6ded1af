"""From the evidence on a target to its verdict, with the reason in words."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .anomalies import Anomaly
from .refit import OBJECTION, Refit

REQUIRED, POSSIBLE, NOT_NEEDED = "required", "possible", "not needed"
# The data are indifferent if their squares rise by less than this.
INDIFFERENT = 15.0
# Each half of the line must object by itself, by this.
_OF_A_HALF = 12.0
# A target stands out if its contrast is this many times the scatter of the section at its depth.
_STANDS_OUT = 2.5
_TWOFOLD = math.log(2)


class Verdict(NamedTuple):
    """One of the three, and why."""

    verdict: str
    reason: str


def doubts_of(
    one: Anomaly, others: Sequence[Anomaly], unexplained: bool, shifts: float
) -> list[str]:
    """Those that the section itself raises, whatever a refit shows. `shifts` is the spread of the
    static shifts in ln E."""
    # A shift that neighbours share scales the rock under them by its square. Over a buried body the
    # cover would show that; over one that crops out, nothing does.
    shifted = one.core[:, 0].any() and one.contrast - _STANDS_OUT * 2 * shifts < _TWOFOLD
    doubts = {
        "it crops out, and a static shift that its dipoles share could make it": shifted,
        "rock elsewhere on the line varies nearly as much": one.prominence < _STANDS_OUT,
        "it may be the overshoot beside a stronger body": any(map(one.is_in_the_shadow_of, others)),
        "the section does not explain the data over it": unexplained,
    }
    return [words for words, holds in doubts.items() if holds]


def verdict_on(refit: Refit, doubts: Sequence[str]) -> Verdict:
    """A target is required only if no evidence speaks against it."""
    if refit.rise < INDIFFERENT:
        return Verdict(NOT_NEEDED, "the data fit about as well without it")
    rise = f"without it the data's squares rise by {refit.rise:.0f}"
    of_the_refit = {
        f"{rise}, which is too little to rule out chance": refit.rise < OBJECTION,
        "only every other dipole asks for it": refit.halves.min() < _OF_A_HALF,
        # One that is in doubt anyway gets only a short refit.
        "the refit without it stalled, which proves nothing": not (refit.converged or doubts),
    }
    if reasons := [*doubts, *(words for words, holds in of_the_refit.items() if holds)]:
        return Verdict(POSSIBLE, "; ".join(reasons))
    odd, even = refit.halves
    return Verdict(
        REQUIRED,
        f"{rise}, with all distortion free; odd and even dipoles each object, by {odd:.0f} and "
        f"{even:.0f}; and it stands out from the rest of the line",
    )
