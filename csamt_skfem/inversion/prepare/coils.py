"""Which dipoles shared a coil. A crew's file shows it only by repeating the coil's H."""

import numpy as np
import pandas as pd

from ...constants import Array
from ...data.columns import SITE
from .scatter import Grid

# The component of H that divides each impedance.
DIVISORS = {"zxy": "hy", "zyx": "hx"}
# Neighbours share a coil if their H is the same at this share of their frequencies, and at least
# at this many; a crew may have edited the others.
_MOSTLY, _FEWEST = 0.5, 3
_SAME = 1e-6
_PLACE = ["x", "y", "z", "rotation"]
_SENSOR = [*SITE, "component"]


def with_coils(rows: pd.DataFrame, everything: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `rows` with the number of their `coil`, or −1, and one record of H for each coil.

    H comes from `everything` that the file holds. A coil is taken to have stood in the middle of
    its dipoles, which becomes their reference.
    """
    divided = rows.assign(component=rows.component.map(DIVISORS)).dropna(subset="component")
    wanted = divided.loc[divided.reference_y.isna(), _SENSOR].drop_duplicates()
    h = everything[everything.good & (everything.weight > 0)].merge(wanted, on=_SENSOR)
    h, stations, count = h[np.isfinite(h.value)], [], 0
    for _, own in h[h.part == "log_amplitude"].groupby(["line", "source", "component"]):
        grid = Grid.of(own)
        coil = count + _spreads(grid.values)
        stations.append(own.assign(coil=coil[grid.at[0]]).drop_duplicates(_SENSOR))
        count = coil[-1] + 1
    if not stations:
        return rows.assign(coil=-1), h[:0].assign(coil=-1)
    sensors = pd.concat(stations, ignore_index=True)
    # The centre of the middle dipole is near enough, and needs no finer mesh as a peg would.
    coils = sensors.sort_values(["y", "x"]).groupby("coil")
    middle = coils[_PLACE].transform(lambda own: own.iloc[(len(own) - 1) // 2])
    shared = coils.y.transform("size") > 1
    sensors = (
        sensors[[*_SENSOR, "coil"]].assign(shared=shared).join(middle.add_prefix("reference_"))
    )
    found = divided[_SENSOR].merge(sensors, "left", _SENSOR).set_index(divided.index)
    rows = rows.assign(coil=found.coil.reindex(rows.index).fillna(-1).astype(int))
    moved = found[found.shared.eq(True)].filter(like="reference_")
    rows.update(moved.assign(reference_dip=0.0, reference_roll=0.0))
    h = h.drop(columns=list(moved)).merge(sensors, on=_SENSOR)
    h = h.assign(x=h.reference_x, y=h.reference_y, z=h.reference_z)
    h = h.assign(**dict.fromkeys(moved, np.nan)).drop(columns="shared")
    return rows, h.drop_duplicates(["coil", "frequency", "part"]).reset_index(drop=True)


def _spreads(h: Array) -> Array:
    """The number of each station's coil, from ln H (stations, frequencies)."""
    step = np.abs(np.diff(h, axis=0))
    same, compared = (step < _SAME).sum(axis=1), np.isfinite(step).sum(axis=1)
    return np.append(0, np.cumsum(same < np.maximum(_FEWEST, _MOSTLY * compared)))
