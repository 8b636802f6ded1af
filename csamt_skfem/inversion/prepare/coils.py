"""Which dipoles shared a coil. A crew's file shows it only by repeating the coil's H."""

import numpy as np
import pandas as pd

from ...constants import Array
from ...data.columns import SITE
from .scatter import FEWEST_FREQUENCIES, Grid, wrapped

# The component of H that divides each impedance.
DIVISORS = {"zxy": "hy", "zyx": "hx"}
# Neighbours share a coil if their H is the same at this share of their frequencies, and at least
# at this many; a crew may have edited the others.
_MOSTLY, _FEWEST = 0.5, 3
_SAME = 1e-6
# A coil is odd if a quarter of its band stands out by this fraction.
_ODD = 0.2
# Coils are compared up to this many Hz.
_STEADY = 600.0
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


def coil_responses(coils: pd.DataFrame) -> pd.DataFrame:
    """By how much each odd coil's H differs: a `coil_response` in ln of its size or in radians,
    for each `coil`, `frequency` and `part`.

    No current flows in the air, so over any section Hx changes little from one spread to the next.
    A coil that stands out has a wrong gain or lay, or stood on a pipe or a body beside the line.
    """
    found = [coils[:0].assign(coil_response=0.0)]
    for _, own in coils[coils.component == "hx"].groupby(["line", "source", "part"]):
        if not (grid := Grid.of(own)).large_enough:
            continue
        # Higher up, the transmitter and the clocks differ between set-ups, which cancels in Z.
        steady = (own.frequency.groupby(grid.at[1]).first() <= _STEADY).to_numpy()
        if steady.sum() >= FEWEST_FREQUENCIES:
            y = own.y.groupby(grid.at[0]).first().to_numpy()
            responses = _odd_ones(grid._replace(values=grid.values[:, steady]), y)
            responses = np.pad(responses, ((0, 0), (0, np.sum(~steady))), "edge")
            found.append(own.assign(coil_response=responses[grid.at]))
    return pd.concat(found)[["coil", "frequency", "part", "coil_response"]]


def _odd_ones(grid: Grid, y: Array) -> Array:
    """Each odd coil's H less that between its sound neighbours, smoothed in frequency; else 0.

    A coil at an end of the line cannot be told from a trend along it.
    """
    sound = np.ones(len(y), bool)

    def response(n: int) -> Array:
        left, right = np.flatnonzero(sound[:n])[-1], n + 1 + np.flatnonzero(sound[n + 1 :])[0]
        to_left, to_right = wrapped(grid.values[n] - grid.values[[left, right]], grid.period)
        share = (y[n] - y[left]) / (y[right] - y[left] or 1)
        rest = pd.Series((1 - share) * to_left + share * to_right)
        return np.asarray(rest.rolling(3, center=True, min_periods=2).median().fillna(0))

    # The worst goes first, since it makes its neighbours look odd too.
    while inner := np.flatnonzero(sound)[1:-1].tolist():
        sizes = [np.quantile(np.abs(response(n)), 0.75) for n in inner]
        if max(sizes) < _ODD:
            break
        sound[inner[np.argmax(sizes)]] = False
    return np.array(
        [0 * np.nan_to_num(row) if sound[n] else response(n) for n, row in enumerate(grid.values)]
    )
