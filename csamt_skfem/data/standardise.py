"""The step that every format shares: from what a file states to the table of soundings."""

import pandas as pd

from ..errors import InputError
from .axes import to_section
from .checks import report_oddities, with_voltage_checked
from .columns import DEFAULTS, LINE_JOINT, completed, lines_called, marked_like
from .maps import map_system
from .pegs import at_pegs, surveyed
from .positions import from_electrodes, placed
from .stated import Choices, Stated, given, has
from .surveyors import without_lone_zeros
from .units import converted, unstated
from .values import measurements


def standardised(
    stated: Stated, choices: Choices, stations: Stated | None = None, checked: bool = True
) -> pd.DataFrame:
    """Convert the units, place the stations, turn to the section's axes, and check the result."""
    place = stated.place
    if stated.rows.empty:
        raise InputError(place, "holds no data")
    if choices.ex_along not in (None, "line", "strike"):
        raise InputError("ex_along", "must be 'line' or 'strike'")
    if choices.crs:
        map_system(choices.crs)
    rows = converted(stated.rows, choices.units)
    rows = rows.assign(**{name: given(rows, name, "") for name in ("line", "source")})
    rows = on_line(rows, choices.line, place)
    rows = from_electrodes(rows if stations else without_lone_zeros(rows, place), place)
    rows = measurements(rows, place, choices).reset_index(drop=True)
    pegs = None
    if stations is not None:
        pegs = _pegs_for(rows, stations, choices)
        rows = at_pegs(rows, pegs, stations.place)
    rows = placed(rows, place, choices, pegs)
    rows = to_section(rows, place, stated.x_axis, choices.ex_along)
    table = marked_like(completed(rows)[list(DEFAULTS)], rows)
    table = table.assign(length=table.length.fillna(0.0), crs=table.crs.fillna(""))
    table = table.astype({n: float for n, value in DEFAULTS.items() if isinstance(value, float)})
    if has(rows, "voltage"):
        table = with_voltage_checked(table, place, bool(unstated(rows, "voltage").any()))
    if checked:
        report_oddities(table, place)
    if pegs is not None and has(pegs, "y", "z"):
        table.attrs["topography"] = sorted(zip(pegs.y, pegs.z, strict=True))
    if has(rows, "stated_crs"):
        table.attrs["stated_crs"] = rows.stated_crs.iloc[0]
    return table


def on_line(rows: pd.DataFrame, line: str | None, place: str) -> pd.DataFrame:
    """The rows of one line, or all of them."""
    if line is None:
        return rows
    chosen = rows.line.isin(lines_called(line, rows.line.unique()))
    if not chosen.any():
        names = ", ".join(filter(None, dict.fromkeys(LINE_JOINT.join(rows.line).split(LINE_JOINT))))
        found = f"its lines are {names}" if names else "it names no lines"
        raise InputError(place, f"has no line '{line}'; {found}")
    return rows[chosen].copy()


def _pegs_for(rows: pd.DataFrame, stations: Stated, choices: Choices) -> pd.DataFrame:
    """The pegs of the data's lines. The others must not bend the section's direction."""
    listed = stations.rows
    own = given(listed, "line", "").isin([*rows.line.unique(), choices.line])
    kept = Stated(stations.place, listed[own] if own.any() else listed)
    return surveyed(kept, choices.crs, numbered="chainage_unit" in rows)
