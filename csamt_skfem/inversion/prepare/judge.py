"""Judge a line's data by their own scatter, before any model is fitted."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...constants import Array
from ...data.observations import POWERS, bands, relative_errors, unit_errors
from ...robust import median
from .coils import DIVISORS, with_coils
from .scatter import Grid, less_neighbours, spread_of, wrapped

# No error is taken as less than this fraction, which the modelling itself may miss by.
_LEAST_ERROR = 0.01
# If over this share of a file's errors are too small, then none says how well a section can fit,
# and all get the floor that follows.
_UNTRUSTED, _UNTRUSTED_FLOOR = 0.2, 0.025
DEAD, SPIKE = "of dead dipoles", "spikes"
# A stated error is too small if the scatter is this many times as large.
_TOO_SMALL = 1.4
# A dipole is dead if it scatters this many times as much as the line, and by this fraction.
_DEAD_TIMES, _DEAD_SCATTER = 5.0, 0.15
# A spike stands out from both its neighbours in frequency by this many errors, and by this many
# times the steps beyond them.
_SPIKE_ERRORS, _SPIKE_STEPS = 7.0, 3.0
# A frequency is named as noisy if it scatters this many times as much as the usual one.
_NOISY = 2.5
# Electrodes filter E if this share of the phases above so many Hz are negative.
_MANY_LAG, _HIGH = 0.1, 1500.0
_CURVES = ["line", "source", "component"]
_MOST_NAMED = 12


class Judgement(NamedTuple):
    """What the scatter of some observations shows.

    Attributes:
        rows: The observations, with `error` raised to the `scatter` where it was too small, and the
            `cause` for which each is set aside, or "". `coil` numbers the coil that gave its H,
            or is −1, and `coil_error` is the relative noise shared by all of that coil's dipoles.
        coils: One record of H for each coil, placed where it stood.
        floor: The least error to use, as a fraction.
        notes: The findings in plain words.
    """

    rows: pd.DataFrame
    coils: pd.DataFrame
    floor: float
    notes: tuple[str, ...]


def judge_rows(rows: pd.DataFrame, everything: pd.DataFrame) -> Judgement:
    """`rows` have a `cause` already, and `everything` is all that their file holds."""
    rows, coils = with_coils(rows, everything)
    stated = relative_errors(rows)
    found = pd.DataFrame(np.nan, rows.index, ["noise", "scatter", "coil_error", "spike"])
    usable = rows[(rows.cause == "") & rows.part.isin([*POWERS, "phase"])]
    for (line, source, component, _), own in usable.groupby([*_CURVES, "part"]):
        if (grid := Grid.of(own)).large_enough:
            h = coils[(coils.line == line) & (coils.source == source)]
            h = h[(h.component == DIVISORS.get(component)) & (h.part == own.part.iloc[0])]
            found.loc[own.index] = _measured(own, grid, h, stated[own.index].to_numpy())
    rows = rows.assign(scatter=found.scatter, coil_error=found.coil_error.fillna(0.0))
    typical = stated.groupby([*(rows[name] for name in (*_CURVES, "part")), bands(rows)])
    too_small = found.scatter.notna() & ~(_TOO_SMALL * typical.transform("median") > found.scatter)
    # One value's own error may be far too small among others that are not.
    raised = (too_small | ~(2 * stated > found.scatter)) & found.scatter.notna()
    rows["error"] = rows.error.mask(raised, np.fmax(rows.error, found.scatter * unit_errors(rows)))
    curve = [rows[name] for name in (*_CURVES, "station")]
    dead = (found.noise.abs().groupby(curve).transform("median") > _DEAD_SCATTER) & (
        (found.noise.abs() / found.scatter).groupby(curve).transform("median") > _DEAD_TIMES
    )
    # A spike in the amplitude spoils the phase too, and the reverse.
    spike = found.spike.groupby([*curve, rows.frequency]).transform("max") > 0
    rows["cause"] = rows.cause.mask(rows.cause == "", np.select([dead, spike], [DEAD, SPIKE], ""))
    rows["lossy"] = _lossy(rows)
    floor = _UNTRUSTED_FLOOR if (raised | stated.isna()).mean() > _UNTRUSTED else _LEAST_ERROR
    return Judgement(rows, coils, floor, tuple(_notes(rows, stated, raised)))


def _lossy(rows: pd.DataFrame) -> pd.Series:
    """Mask of the impedances of each line whose electrodes seem to filter E.

    In the far zone no earth puts the phase of Z below 0°, but a contact's resistance does.
    """
    impedance = rows.component.isin(list(DIVISORS))
    high = impedance & (rows.cause == "") & (rows.part == "phase") & (rows.frequency > _HIGH)
    lagging = ((rows.value + 60) % 180 - 60 < 0).astype(float).where(high)
    share = lagging.groupby([rows[name] for name in _CURVES]).transform("mean")
    return impedance & (share > _MANY_LAG)


def _measured(rows: pd.DataFrame, grid: Grid, h: pd.DataFrame, stated: Array) -> Array:
    """For each row of one grid: its noise, the scatter at its frequency, that of its coil, and
    whether it is a spike."""
    coil = np.full(len(grid.values), -1)
    coil[grid.at[0]] = rows.coil
    noise = grid.scatter(coil)
    scatter = np.maximum(spread_of(noise, 0), _LEAST_ERROR / 10)
    shared = _coil_noise(grid, coil, scatter, h)
    height = _spikes(less_neighbours(grid.polished()[2], grid.period, coil), grid.period)
    own = scatter[grid.at[1]]
    spike = height[grid.at] > _SPIKE_ERRORS * np.fmax(np.fmax(own, stated), _LEAST_ERROR)
    return np.column_stack([noise[grid.at], own, shared[grid.at[1]], spike])


def _coil_noise(grid: Grid, coil: Array, scatter: Array, h: pd.DataFrame) -> Array:
    """The noise at each frequency that dipoles of one coil share; 0 if each had its own."""
    names, counts = np.unique(coil[coil >= 0], return_counts=True)
    if len(names) < 3 or counts.max() == 1:
        return 0 * scatter
    rough = grid.rough_in_frequency()
    of_spreads = np.array([median(rough[coil == name], 0) for name in names])
    shared = spread_of(less_neighbours(of_spreads, grid.period), 0)
    # Z overstates it by the geology, and H by the drift of the clocks, so the lesser counts.
    if len(h) and (of_h := Grid.of(h)).values.shape[1] == len(shared):
        shared = np.fmin(shared, spread_of(of_h.scatter(), 0))
    return np.asarray(np.fmax(shared, scatter / np.sqrt(counts.mean())))


def _spikes(curves: Array, period: float) -> Array:
    """How far each value stands out from both its neighbours in frequency, if it does so abruptly.

    At either end of the band a spike cannot be told from a shallow or a deep body, so it is 0.
    """
    steps = np.pad(wrapped(np.diff(curves), period), ((0, 0), (2, 2)), constant_values=np.nan)
    before, up, down, after = (steps[:, n : n + curves.shape[1]] for n in range(4))
    height = np.where(up * down < 0, np.minimum(np.abs(up), np.abs(down)), 0)
    return np.where(height > _SPIKE_STEPS * np.fmax(np.abs(before), np.abs(after)), height, 0)


def listed(names: Iterable[object]) -> str:
    """Some names for a sentence, cut short if they are many."""
    texts = [f"{name:g}" if isinstance(name, float) else str(name) for name in names]
    more = len(texts) - _MOST_NAMED
    return ", ".join(texts[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def _notes(rows: pd.DataFrame, stated: pd.Series, raised: pd.Series) -> Iterable[str]:
    if rows.scatter.isna().all():
        yield "The data are too few to show their scatter, so their errors start as stated."
        return
    usual, claimed = rows.scatter.median(), stated[rows.scatter.notna()].dropna()
    claim = (
        f"the file says {100 * claimed.median():.2g} %" if len(claimed) else "no error is stated"
    )
    share = raised[rows.scatter.notna()].mean()
    yield (
        f"Values scatter by {100 * usual:.2g} %, and {claim}. "
        + (f"{share:.0%} of the errors were raised to the scatter." if share else "Errors stand.")
    )
    by_frequency = rows.scatter.groupby(rows.frequency.groupby(bands(rows)).transform("min")).mean()
    if len(noisy := by_frequency.index[by_frequency > _NOISY * max(usual, _LEAST_ERROR)]):
        yield f"Noisy, and weighted down: {listed(noisy)} Hz."
    if (dead := rows.cause == DEAD).any():
        yield f"Set aside as dead dipoles: station(s) {listed(rows.station[dead].unique())}."
    if len(spikes := rows[rows.cause == SPIKE].drop_duplicates([*_CURVES, "station", "frequency"])):
        places = (f"{row.station} at {row.frequency:g} Hz" for row in spikes.itertuples())
        yield f"Set aside as spikes: {listed(places)}."
    if rows.lossy.any():
        yield (
            f"Many phases above {_HIGH:g} Hz are negative, as from electrodes in poor contact. A "
            "low-pass filter is fitted to each dipole, and the top of the section is less sure."
        )
    dipoles = rows[rows.coil >= 0].groupby("coil").station.nunique()
    if len(dipoles) and dipoles.max() > 1:
        yield (
            f"{len(dipoles)} coil(s) each served up to {dipoles.max()} dipoles. H is modelled in "
            "the middle of each spread, and its noise is shared there."
        )
