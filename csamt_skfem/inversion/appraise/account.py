"""What an inversion decided and found, in plain words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...data.observations import unit_errors
from ...model.materials import nominal_resistivity
from ..prepare.judge import listed
from ..prepare.source import FoundSource
from ..prepare.start import described
from ..problem import Problem

# A value with less than this weight counts as an outlier.
OUTLIER = 0.5
# Errors that the residuals raised by more than this factor are named.
_NAMED = 2.0
FITTED_START = "The start is layers that follow the ground"


def before_the_fit(problem: Problem) -> dict[str, tuple[str, ...]]:
    """The findings of each step that was taken."""
    judged = problem.plan.selection.judged
    start: tuple[str, ...] = ()
    if problem.start is not None:
        start = (f"{FITTED_START}: {described(problem.start)}.",)
    elif problem.plan.needs_start:
        rho = nominal_resistivity(problem.laid.model.materials[0])
        start = (f"Layers cannot predict these data, so the start is {rho:g} ohm·m. See --start.",)
    if problem.sea:
        start += (f"The sea ({', '.join(problem.sea)}) is held, and the cells start at its floor.",)
    steps = {
        **{step: (note,) for step, note in problem.plan.notes.items() if note},
        "data": judged.notes if judged else (),
        "source": tuple(found.note for found in problem.plan.sources),
        "start": start,
    }
    return {step: sentences for step, sentences in steps.items() if sentences}


def after_the_fit(rows: pd.DataFrame, sources: tuple[FoundSource, ...]) -> Iterator[str]:
    """From the fitted `rows`, with the `level_factor` and `unfitted` of their noise."""
    for found in (found for found in sources if found.wire):
        yield f"The guessed wire ends {found.wire}. The deep section depends on that guess."
    if (of_z := rows.component.str.match("z") & (rows.part != "phase")).any() and (
        phase := rows.part == "phase"
    ).any():
        miss = (rows.value - rows.predicted).abs() / unit_errors(rows)
        rho, degrees = np.expm1(2 * miss[of_z].median()), np.degrees(miss[phase].median())
        yield f"Half the values fit within {rho:.0%} in resistivity, and {degrees:.1f}° in phase."
    levels = rows.groupby("frequency").level_factor.max()
    if len(noisy := levels.index[levels > _NAMED]):
        yield f"Nothing fits within the scatter at {listed(noisy)} Hz, so errors rose there."
    unfitted = rows.groupby("station", sort=False).unfitted.median()
    if len(stations := unfitted.index[unfitted > _NAMED]):
        yield (
            f"Weighted down, since the section does not fit them: station(s) {listed(stations)}. "
            "The cause may be a body beside the line, a fence or a pipe."
        )
    if count := int(rows.outlier.sum()):
        yield f"{count} of {len(rows)} values stand out from their curves, and have little weight."
    shifts = rows.static_shift[rows.component.str.match("e|z")]
    if np.ptp(shifts) if len(shifts) else False:
        low, high = shifts.min() ** 2, shifts.max() ** 2
        yield f"Static shifts multiply the apparent resistivities by {low:.2g} to {high:.3g}."
