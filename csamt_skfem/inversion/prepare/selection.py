"""Choose the data of an inversion, and settle their errors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data import columns
from ...data.columns import LINE_JOINT, SITE
from ...data.observations import IMPEDANCES, completed, is_long, unit_errors
from ...data.reshape import observations_of, soundings_from
from ...data.stated import doubt
from ...data.survey import Heights
from ...errors import InputError
from ..settings import QUANTITIES, USUAL_ERROR, Settings


class Selection(NamedTuple):
    """The observations to fit, with the errors to use, and the count `left_out` for each cause.

    `soundings` holds the rows that they came from, when one quantity of soundings is fitted.
    """

    rows: pd.DataFrame
    left_out: dict[str, int]
    heights: Heights
    soundings: pd.DataFrame | None
    floor: float


def select(data: pd.DataFrame, settings: Settings) -> Selection:
    """From soundings or observations."""
    if not isinstance(data, pd.DataFrame) or data.empty:
        raise InputError("data", "must be a table from read_soundings or read_observations")
    whole = is_long(data) or data.attrs.get("from_observations", False)
    rows, soundings = completed(data) if is_long(data) else observations_of(data), None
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
    rows, left_out = _usable(rows, settings)
    if rows.empty:
        raise InputError("data", "hold no good value to fit within the band of frequencies")
    _check_lines(rows, settings)
    floor = settings.error_floor if settings.states_floor or not whole else 0.0
    # Soundings say where the ground is, and not how deep a sensor lies.
    heights = Heights.SURVEYED if whole and rows.signed.any() else Heights.NOMINAL
    return Selection(
        _with_errors(rows.reset_index(drop=True), floor), left_out, heights, soundings, floor
    )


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


def _usable(rows: pd.DataFrame, settings: Settings) -> tuple[pd.DataFrame, dict[str, int]]:
    (low, high), phase = settings.phase_range, rows.value + 180 * (rows.component == "zyx")
    of_z = rows.component.isin(QUANTITIES["impedance"]) & (rows.part == "phase")
    positive = rows.part.isin(["amplitude", "rho"])
    causes = {
        "outside the band": ~rows.frequency.between(settings.min_frequency, settings.max_frequency),
        "rejected by the file": ~rows.good,
        "missing": ~np.isfinite(rows.value) | (positive & (rows.value <= 0)),
        "outside the range of phases": of_z & ~((phase + 180) % 360 - 180).between(low, high),
    }
    kept, left_out = pd.Series(True, rows.index), {}
    for cause, lost in causes.items():
        if count := int((kept & lost).sum()):
            left_out[cause], kept = count, kept & ~lost
    if left_out:
        causes_text = ", ".join(f"{count} {cause}" for cause, count in left_out.items())
        doubt("data", f"values are left out: {causes_text}")
    return rows[kept], left_out


def _with_errors(rows: pd.DataFrame, floor: float) -> pd.DataFrame:
    unit = unit_errors(rows)
    error = np.fmax(rows.error, floor * unit)
    if (none := ~(error > 0)).any():
        doubt(
            "data",
            f"{none.sum()} values have no error, and get {USUAL_ERROR:.0%}; see --error-floor",
        )
        error = error.mask(none, USUAL_ERROR * unit)
    for row in rows[~(error > 0)].itertuples():
        raise InputError("data", f"{row.component} is 0 at station '{row.station}', with no error")
    return rows.assign(error=error)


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
