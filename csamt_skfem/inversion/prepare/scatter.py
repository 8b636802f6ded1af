"""The scatter of a line's curves: what is smooth neither in frequency nor along the line.

Geology under one station is smooth in frequency, and the source's signature is smooth along the
line, so neither counts.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ...constants import NORMAL_SPREAD, Array
from ...data.observations import POWERS, bands, unit_errors
from ...robust import median

# Values are compared with the median of this many neighbours to either side.
_BESIDE = 2
# Noise grows by about this factor in each of the two comparisons.
_GROWTH = 1.16
FEWEST_STATIONS, FEWEST_FREQUENCIES = 4, 5


def wrapped(values: Array, period: float) -> Array:
    """The least of each value's turns; with a period of 0, itself."""
    return np.asarray(values - period * np.round(values / period)) if period else values


class Grid(NamedTuple):
    """One part of one component as `values` (stations, frequencies), in ln of the size or radians.

    `at` holds the two indices of each row that it was made from. Phases have a `period`.
    """

    values: Array
    at: tuple[Array, Array]
    period: float

    @classmethod
    def of(cls, rows: pd.DataFrame) -> Self:
        """Stations come in their order along the line. A repeated value counts once."""
        part, value = rows.part.iloc[0], rows.value.to_numpy()
        if part == "phase" or part.startswith("log"):
            value = value / unit_errors(rows)
        else:
            value = np.log(value) / POWERS[part]
        station = rows.groupby(["y", "x", "station"]).ngroup().to_numpy()
        frequency = bands(rows)
        values = np.full((station.max() + 1, frequency.max() + 1), np.nan)
        values[station, frequency] = value
        return cls(values, (station, frequency), np.pi * (part == "phase"))

    @property
    def large_enough(self) -> bool:
        """Whether it can show a scatter."""
        return len(self.values) >= FEWEST_STATIONS and self.values.shape[1] >= FEWEST_FREQUENCIES

    def polished(self) -> tuple[Array, Array, Array]:
        """The line's typical curve, each station's level, and what these two leave."""
        curve = median(self.values, 0)
        if self.period:
            turns = np.nansum(np.exp(2j * np.pi * self.values / self.period), axis=0)
            curve = np.angle(turns) * self.period / (2 * np.pi)
        level = np.zeros(len(self.values))
        for _ in range(3):
            curve = curve + median(wrapped(self.values - curve - level[:, None], self.period), 0)
            # A phase has no static shift.
            level = level if self.period else median(self.values - curve, 1)
        middle = median(level)
        rest = wrapped(self.values - curve - level[:, None], self.period)
        return curve + middle, level - middle, rest

    def rough_in_frequency(self) -> Array:
        """What is left of each value by the line's curve, and by its own other frequencies."""
        return less_neighbours(self.polished()[2].T, self.period).T / _GROWTH

    def scatter(self, group: Array | None = None) -> Array:
        """Each value's noise, as far as it shows. Stations are compared within their `group`."""
        return less_neighbours(self.rough_in_frequency(), self.period, group) / _GROWTH


def less_neighbours(values: Array, period: float, group: Array | None = None) -> Array:
    """Each row less the median of the nearest other rows, of the same `group` if it has enough."""
    group = np.zeros(len(values), int) if group is None else group
    index, found = np.arange(len(values)), np.empty_like(values)
    for n in index:
        others = index[(group == group[n]) & (index != n)]
        others = others if len(others) >= _BESIDE else index[index != n]
        nearest = others[np.argsort(np.abs(others - n), kind="stable")[: 2 * _BESIDE]]
        found[n] = median(wrapped(values[n] - values[nearest], period), 0)
    return found


def spread_of(values: Array, axis: int | None = None) -> Array:
    """The standard deviation about zero, by a rule that ignores outliers."""
    return np.asarray(NORMAL_SPREAD * median(np.abs(values), axis))
