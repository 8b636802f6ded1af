"""What an inversion decided and found, in plain words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...model.materials import nominal_resistivity
from ...terrain import flat
from ...terrain.flat import Flattened
from ..prepare.judge import listed
from ..prepare.source import FoundSource
from ..prepare.start import described
from ..problem import Problem
from .unexplained import misses

# A value with less than this weight counts as an outlier.
OUTLIER = 0.5
# Errors that the residuals raised by more than this factor are named.
_NAMED = 2.0
_MOST_STRETCHES = 3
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
        "terrain": tuple(_of_the_terrain(problem)),
        "data": judged.notes if judged else (),
        "source": tuple(found.note for found in problem.plan.sources),
        "start": start,
    }
    return {step: sentences for step, sentences in steps.items() if sentences}


def _of_the_terrain(problem: Problem) -> Iterator[str]:
    if isinstance(problem.laid.model, Flattened):
        yield "The cells are bent to lie under the true ground. " + flat.described(
            problem.laid.model
        )
    if problem.beside is not None:
        own = ~problem.rows.auxiliary.to_numpy()
        size, turn = (
            np.abs(np.log(np.abs(problem.beside[own]))),
            np.abs(np.angle(problem.beside[own], deg=True)),
        )
        yield (
            "The ground beside the line changes the values by a median of "
            f"{np.expm1(np.median(size)):.0%} "
            f"and {np.median(turn):.1f}°, and by up to {np.expm1(size.max()):.0%} and "
            f"{turn.max():.0f}°. That is "
            "taken out, as it is over the start"
            + ", under a plane wave" * problem.plan.is_guessed
            + "; see beside in residuals.csv. Where it is large, the errors are raised."
        )


def after_the_fit(
    rows: pd.DataFrame, sources: tuple[FoundSource, ...], unexplained: pd.DataFrame
) -> Iterator[str]:
    """From the fitted `rows`, with the `level_factor` of their noise."""
    for found in (found for found in sources if found.wire):
        yield f"The guessed wire ends {found.wire}. The deep section depends on that guess."
    yield f"Half the values fit within {in_words(*misses(rows))}."
    for one in unexplained[:_MOST_STRETCHES].itertuples():
        yield (
            f"Not explained, and hatched: stations {one.first_station} to {one.last_station}, "
            f"between {one.min_frequency:g} and {one.max_frequency:g} Hz, missed by "
            f"{in_words(one.miss_percent, one.miss_degrees)}."
        )
    if len(unexplained):
        yield (
            f"unexplained.csv lists all {len(unexplained)} such stretch(es). The cause may be a "
            "body beside the line, a fence or a pipe."
        )
    levels = rows.groupby("frequency").level_factor.max()
    if len(noisy := levels.index[levels > _NAMED]):
        yield f"Nothing fits within the scatter at {listed(noisy)} Hz, so errors rose there."
    if count := int(rows.outlier.sum()):
        yield f"{count} of {len(rows)} values stand out from their curves, and have little weight."
    shifts = rows.static_shift[rows.component.str.match("e|z")]
    if np.ptp(shifts) if len(shifts) else False:
        low, high = shifts.min() ** 2, shifts.max() ** 2
        yield f"Static shifts multiply the apparent resistivities by {low:.2g} to {high:.3g}."
    if rows.mixing.notna().any():
        yield (
            f"E across the line makes up {rows.mixing.abs().median():.0%} of a usual dipole's "
            f"field, and at most {rows.mixing.abs().max():.0%}; see dipoles.csv."
        )


def in_words(percent: float, degrees: float) -> str:
    """Two `misses`, of which either may be NaN."""
    parts = {f"{percent:.0f} %": percent, f"{degrees:.1f}°": degrees}
    return " and ".join(words for words, size in parts.items() if np.isfinite(size))
