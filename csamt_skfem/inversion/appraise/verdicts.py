"""From the evidence on a target to its verdict, with the reason in words."""

from typing import NamedTuple

from .refit import Refit

REQUIRED, POSSIBLE, NOT_NEEDED = "required", "possible", "not needed"
# The data object if their squares rise by the first, and are indifferent under the second.
OBJECTION, INDIFFERENT = 60.0, 15.0
# Each half of the line must object by itself, by this.
_OF_A_HALF = 12.0
# A target stands out if its contrast is this many times the scatter of the section at its depth.
STANDS_OUT = 1.5


class Verdict(NamedTuple):
    """One of the three, and why."""

    verdict: str
    reason: str


def verdict_on(refit: Refit, prominence: float, unexplained: bool) -> Verdict:
    """`prominence` is its contrast over that of rock at random places of the line at its depth."""
    rise = f"without it the data's squares rise by {refit.rise:.0f}"
    if refit.rise < INDIFFERENT:
        return Verdict(NOT_NEEDED, "the data fit about as well without it")
    doubts = {
        "the refit without it stalled, which proves nothing": not refit.converged,
        f"{rise}, which is too little to rule out chance": refit.rise < OBJECTION,
        "only every other dipole asks for it": refit.halves.min() < _OF_A_HALF,
        "rock elsewhere on the line varies nearly as much": prominence < STANDS_OUT,
        "the section does not explain the data over it": unexplained,
    }
    if reasons := [words for words, holds in doubts.items() if holds]:
        return Verdict(POSSIBLE, "; ".join(reasons))
    odd, even = refit.halves
    return Verdict(
        REQUIRED,
        f"{rise}, with all distortion free; odd and even dipoles object alike, by {odd:.0f} and "
        f"{even:.0f}; and it stands out from the rest of the line",
    )
