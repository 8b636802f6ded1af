"""Whether each borehole agrees with the data."""

from collections.abc import Iterator

import numpy as np

from ...constants import Array
from ...data.stated import doubt
from ..objective.logs import PlacedLog
from ..search.linearised import Linearised
from ..search.search import Search
from .refit import Refits

# The data object to the logs if letting them go gains this, in squared errors.
OBJECTION = 100.0

# A cell on a hole is named if the data would have it this many times above or below its log.
_APART = 2.0
# Whatever the data say, a section that stays this many times off a log does not follow it.
_NOT_FOLLOWED = 4.0


def compare_holes(search: Search, refits: Refits) -> Iterator[str]:
    """A sentence on each hole, and a warning for one that disagrees.

    The logs are let go, and one linear step shows where the data would go and what they would gain.
    """
    logs, change, found = search.problem.knowledge.logs, refits.point.change, search.log_rho
    unlogged = search.problem.regularisation(search.progress.calm)
    objective, weight = (
        refits.objective._replace(regularisation=unlogged),
        refits.objective.trade_off,
    )
    terms, moving = objective.misfit.terms(refits.point.fit), np.ones(len(change), bool)
    linear = Linearised(refits.jacobian, terms, objective.penalty(change), change, moving)
    linear.converge(lambda: (weight, 0.0))
    freed = objective.unknowns.parameters(change + linear.step(weight))
    strain = (
        np.array([log.precision @ (freed - found)[: len(log.precision)] ** 2 for log in logs])
        + 1e-30
    )
    gains = linear.gain(weight) / refits.variance * strain / strain.sum()
    for log, gain in zip(logs, gains, strict=True):
        logged, own = log.log_rho[log.cells], found[log.cells]
        apart = np.abs(own - logged) > np.log(_NOT_FOLLOWED)
        if gain > OBJECTION:
            wish = np.abs(freed[log.cells] - logged)
            apart |= wish >= min(np.log(_APART), wish.max())
        if apart.any():
            doubt(f"hole '{log.name}'", said := _disagreement(log, apart, freed))
            yield f"Hole '{log.name}' {said}."
        else:
            factor = np.exp(np.sqrt(np.mean((own - logged) ** 2)))
            yield (
                f"Hole '{log.name}' agrees with the data. The section follows its log within a "
                f"factor {factor:.2f}, from {log.tops.min():.0f} to {log.bases.max():.0f} m."
            )


def _disagreement(log: PlacedLog, apart: Array, freed: Array) -> str:
    logged = log.log_rho[log.cells]
    worst = np.argmax(apart * np.abs(freed[log.cells] - logged))
    more = "more" if freed[log.cells[worst]] > logged[worst] else "less"
    return (
        f"disagrees with the data between {log.tops[apart].min():.0f} and "
        f"{log.bases[apart].max():.0f} m: where it has {np.exp(logged[worst]):.3g} ohm·m, they ask "
        f"for {more}. Check its place and its unit; or what it met does not reach far along strike"
    )
