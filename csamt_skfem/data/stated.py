"""What a format's module hands on, and what the user adds to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError, warn


@dataclass(frozen=True)
class Stated:
    """A file's content in its own units and axes: a row per station, frequency and mode.

    `rows` is indexed by line number, or by a text that names the place. It may have any column of
    the finished table, with `NAME_unit` beside it where the file states a unit, and also:

    - `period`, `voltage` and `current`;
    - Z as the complex `element` (Zxy or Zyx), as `size` and `phase`, or as `rho` and `phase`;
    - `element_error`, an absolute error, and `rho_error`, absolute or in per cent;
    - `lag`, true where phases are for exp(−iωt);
    - `latitude` and `longitude` with `north_offset` and `east_offset` from there, `easting` and
      `northing`, `elevation`, the electrodes `mx, my, m_height, nx, ny, n_height`, the heights
      `a_height` and `b_height`, or `chainage`, the station's number taken as a distance.

    `x_axis` is where the format's x is assumed to point when nothing in the file shows it.
    """

    place: str
    rows: pd.DataFrame
    x_axis: Literal["line", "strike", "section"] = "section"


@dataclass(frozen=True)
class Choices:
    """The options of `read_soundings` that the shared step applies."""

    transmitter: Sequence[float] | None = None
    ex_along: str | None = None
    square_wave: bool = False
    line: str | None = None
    crs: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    lag: bool = False


def doubt(place: object, message: str) -> None:
    """Tell the user of a guess, or of something odd in a file."""
    warn(f"{place}: {message}", DataWarning, stacklevel=2)


def refuse(rows: pd.DataFrame, wrong: Any, place: object, cause: str) -> None:
    """Stop at the first of `rows` that the mask `wrong` marks."""
    for label in rows.index[np.asarray(wrong)]:
        raise InputError(label if isinstance(label, str) else f"{place}, line {label}", cause)


def given(rows: pd.DataFrame, name: str, otherwise: Any = np.nan) -> pd.Series:
    """A column, with `otherwise` in its gaps, and throughout if the file lacks it."""
    if name not in rows:
        return pd.Series(otherwise, index=rows.index)
    return rows[name].where(rows[name].notna(), otherwise)


def has(rows: pd.DataFrame, *names: str) -> bool:
    """Whether the file gives any value in each of these columns."""
    return all(name in rows and rows[name].notna().any() for name in names)
