"""Choose the data of an inversion, and settle their errors."""

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...constants import Array
from ...data import columns
from ...data.columns import LINE_JOINT, SITE
from ...data.observations import DEFAULTS, IMPEDANCES, completed, is_long, unit_errors
from ...data.reshape import observations_of, soundings_from
from ...data.stated import doubt
from ...data.survey import Heights
from ...errors import InputError, withheld_warnings
from ..settings import QUANTITIES, USUAL_ERROR, Settings
from .judge import Judgement, judge_rows

MISSING = "missing"
_ORDER = ["line", "source", "y", "x", "z", "frequency", "component", "part", "value"]


class Selection(NamedTuple):
    """The `rows` to fit, with the errors to use, and those set `aside`, each with its `cause`.
    Each has the `stated_error` that the user gave, and its place `row` in the user's table.

    `soundings` holds the rows that they came from, when one quantity of soundings is fitted.
    `judged` says what else was found, if the data were judged. `unused` are the quantities of the
    file that were not asked for.
    """

    rows: pd.DataFrame
    aside: pd.DataFrame
    heights: Heights
    soundings: pd.DataFrame | None
    floor: float
    judged: Judgement | None = None
    unused: pd.DataFrame = pd.DataFrame()

    @property
    def left_out(self) -> dict[str, int]:
        """How many values are not fitted, by cause."""
        return {cause: len(own) for cause, own in self.aside.groupby("cause", sort=False)}


def select(data: pd.DataFrame, settings: Settings) -> Selection:
    """From soundings or observations."""
    if not isinstance(data, pd.DataFrame) or data.empty:
        raise InputError("data", "must be a table from read_soundings or read_observations")
    whole = is_long(data) or data.attrs.get("from_observations", False)
    rows, soundings = completed(data) if is_long(data) else observations_of(data), None
    everything = rows
    if settings.fit or whole:
        rows = _asked_for(rows, settings.fit or ("all",))
    else:
        soundings = columns.completed(data).reset_index(drop=True)
        impedance = rows.component.isin(QUANTITIES["impedance"])
        amplitude = rows.component.isin(QUANTITIES["e"]) & (rows.part != "phase")
        if impedance.any() or amplitude.any():
            rows = rows[impedance if impedance.any() else amplitude]
        else:
            soundings = None
    unused = everything.loc[~everything.index.isin(rows.index), list(DEFAULTS)]
    rows = rows.assign(cause=_causes(rows, settings), row=np.arange(len(rows)))
    rows, everything = _in_order(rows), _in_order(everything)
    if (rows.cause != "").all():
        raise InputError("data", "hold no good value to fit within the band of frequencies")
    _check_lines(rows[rows.cause == ""], settings)
    # Only soundings have sensors that may be reversed, in whichever table they come. They say where
    # the ground is, and not how deep a sensor lies; and their errors are mostly too small.
    surveyed, judged = rows.signed[rows.cause == ""].any(), None
    heights = Heights.SURVEYED if surveyed else Heights.NOMINAL
    if (floor := settings.error_floor) is None:
        floor = 0.0 if surveyed or settings.judge else USUAL_ERROR
    with withheld_warnings() if settings.judge else contextlib.nullcontext():
        rows["stated_error"] = _errors(rows, floor)
    if settings.judge:
        judged = judge_rows(rows, everything)
        floor = judged.floor if settings.error_floor is None else floor
        rows = judged.rows.assign(error=_errors(judged.rows, floor))
    else:
        rows["error"] = rows.stated_error
    kept = rows.cause == ""
    fitted, aside = (rows[mask].reset_index(drop=True) for mask in (kept, ~kept))
    selection = Selection(fitted, aside, heights, soundings, floor, judged, unused)
    if left_out := selection.left_out:
        causes = ", ".join(f"{count} {cause}" for cause, count in left_out.items())
        doubt("data", f"values are left out: {causes}")
    return selection


def _in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """One order, whatever the file's, so that even the rounding is the same.

    Plane waves come last, since the first source's mesh divides the earth outside the cells.
    """
    natural = rows.transmitter.str.contains("plane-wave", regex=False)
    rows = rows.assign(natural=natural).sort_values(["natural", *_ORDER], kind="stable")
    return rows.drop(columns="natural").reset_index(drop=True)


def _asked_for(rows: pd.DataFrame, fit: tuple[str, ...]) -> pd.DataFrame:
    if "all" in fit:
        # Where Z is given, the E and H that it came from would count twice.
        keys = [rows[name] for name in (*SITE, "frequency")]
        has_z = rows.component.isin(IMPEDANCES).groupby(keys).transform("any")
        return rows[~(has_z & rows.component.isin([*QUANTITIES["e"], *QUANTITIES["h"]]))]
    if "impedance" in fit and not rows.component.isin(IMPEDANCES).any():
        ratios = observations_of(soundings_from(rows, "data"))
        rows = pd.concat([rows, ratios[ratios.component.isin(IMPEDANCES)]], ignore_index=True)
    for name in fit:
        if not rows.component.isin(QUANTITIES[name]).any():
            held = ", ".join(sorted(rows.component.unique()))
            raise InputError("fit", f"the data hold no {name}; they hold {held}")
    return rows[rows.component.isin([one for name in fit for one in QUANTITIES[name]])]


def _causes(rows: pd.DataFrame, settings: Settings) -> Array:
    """Why each row is not to be fitted, or ""."""
    (low, high), phase = settings.phase_range, rows.value + 180 * (rows.component == "zyx")
    of_z = rows.component.isin(QUANTITIES["impedance"]) & (rows.part == "phase")
    positive = rows.part.isin(["amplitude", "rho"])
    causes = {
        "outside the band": ~rows.frequency.between(settings.min_frequency, settings.max_frequency),
        "dropped by your edits": rows.weight == 0,
        "rejected by the file": ~rows.good,
        MISSING: ~np.isfinite(rows.value) | (positive & (rows.value <= 0)),
        "outside the range of phases": of_z & ~((phase + 180) % 360 - 180).between(low, high),
    }
    return np.select(list(causes.values()), list(causes), "").astype(object)


def _errors(rows: pd.DataFrame, floor: float) -> pd.Series:
    unit, kept = unit_errors(rows), rows.cause == ""
    error = np.fmax(rows.error, floor * unit)
    if count := (kept & ~(error > 0)).sum():
        doubt("data", f"{count} values have no error, and get {USUAL_ERROR:.0%}; see --error-floor")
    error = error.where(error > 0, USUAL_ERROR * unit)
    for row in rows[kept & ~(error > 0)].itertuples():
        raise InputError("data", f"{row.component} is 0 at station '{row.station}', with no error")
    return error


def _check_lines(rows: pd.DataFrame, settings: Settings) -> None:
    """Lines that lie apart can share a model; lines with no positions of their own cannot."""
    names = list(dict.fromkeys(LINE_JOINT.join(rows.line.unique()).split(LINE_JOINT)))
    if len(names) < 2:
        return
    lines = f"{len(names)} lines ({', '.join(names[:8])})"
    if rows.groupby("line").x.mean().nunique() == 1:
        spans = rows.groupby("line").y.agg(["min", "max"]).sort_values("min").to_numpy()
        if np.any(spans[1:, 0] <= spans[:-1, 1]):
            raise InputError("data", f"hold {lines} in one place; choose one with --line")
    if settings.dimension == 2:
        doubt("data", f"hold {lines}, and one section is fitted to all; --line chooses one")
