"""Turn impedances and tippers from their sensors' axes back to those of the section."""

import numpy as np
import pandas as pd

from ..model.base import unit_vector
from .columns import SITE
from .observations import IMPEDANCES, LN10, TIPPERS, paired
from .stated import doubt


def turned_back(rows: pd.DataFrame, place: str) -> pd.DataFrame:
    """Observations with each ratio at a rotation of 0, if all that this needs was measured."""
    turned = rows.component.isin([*IMPEDANCES, *TIPPERS]) & (rows.rotation != 0)
    turned &= rows.good & rows.reference_y.isna()
    if not turned.any():
        return rows
    found, done = [], pd.Series(False, rows.index)
    keys = [*(rows[name] for name in (*SITE, "frequency", "rotation")), rows.component.str[0]]
    for _, own in rows[turned].groupby([key[turned] for key in keys], sort=False):
        if len(back := _back(paired(own.reset_index(drop=True)))):
            found.append(back)
            done[own.index] = True
    if found:
        doubt(place, f"{done.sum()} values are turned back to the section's axes")
    return pd.concat([rows[~done], *found], ignore_index=True)


def _back(values: pd.DataFrame) -> pd.DataFrame:
    """The rows of one station's tensor or tipper, from a row for each complex value of it."""
    cosine, sine = unit_vector(values.rotation.iloc[0])
    turn, names = np.array([[cosine, -sine], [sine, cosine]]), TIPPERS
    if values.component.iloc[0] in IMPEDANCES:
        turn, names = np.kron(turn, turn), IMPEDANCES  # type: ignore[assignment]
    given = values.drop_duplicates("component").set_index("component").reindex(names)
    known = (given.modulus * np.exp(1j * np.radians(given.phase))).to_numpy()
    whole = ~((turn != 0) @ np.isnan(known)) & (turn @ np.nan_to_num(known) != 0)
    value = (turn @ np.nan_to_num(known))[whole]
    spread = np.sqrt(turn**2 @ (given.error * given.modulus).fillna(0) ** 2)[whole]
    error = np.where(spread > 0, spread, np.nan) / np.abs(value)
    rows = values.iloc[[0] * len(value)].assign(component=np.array(names)[whole], rotation=0.0)
    size = {"part": "log_amplitude", "value": np.log10(np.abs(value)), "error": error / LN10}
    if names == TIPPERS:
        size = {"part": "amplitude", "value": np.abs(value), "error": error * np.abs(value)}
    phase = {"part": "phase", "value": np.angle(value, deg=True), "error": np.degrees(error)}
    return pd.concat([rows.assign(**size), rows.assign(**phase)]).assign(response=np.nan)
