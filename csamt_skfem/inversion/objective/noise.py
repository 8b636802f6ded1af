"""What the residuals say of the errors: spikes, noisy frequencies, and curves that nothing fits."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ...constants import NORMAL_SPREAD, Array
from ...data.columns import SITE
from ...data.observations import bands
from ...robust import median

# A residual this many times the usual one has half its weight.
_OUTLYING = 4.0
# A residual is compared with those at this many frequencies to either side.
_BESIDE = 2
# A frequency's noise is judged by this share of its residuals, the smallest, since on a real line
# a third of the stations may fit nowhere.
_BEST = 1 / 3
# The median size of n residuals strays by chance up to this over √n; three standard deviations.
_BY_CHANCE = 3.5


class Weights(NamedTuple):
    """For each row: the factor `level` on its error for its frequency, the further factor
    `unfitted` for its stretch of its curve, and its `weight`, which is 0 for a spike."""

    level: Array
    unfitted: Array
    weight: Array


class Noise:
    """The rule that takes the residuals of some `rows` to their weights.

    With `spikes`, a residual that its neighbours in frequency do not share loses its weight. One
    that they share may be geology, and keeps it. With `levels`, errors rise to what the residuals
    show at each frequency, and along a curve whose shape the model does not follow. A curve that is
    only too high or too low can always be matched: by its static shift if `shifts` are solved for,
    and otherwise by the ground.
    """

    def __init__(
        self, rows: pd.DataFrame, *, spikes: bool, levels: bool, shifts: bool = True
    ) -> None:
        self.spikes, self.levels = spikes, levels
        self._curve = rows.groupby([*SITE, "component", "part"]).ngroup().to_numpy()
        self._keeps_offset = (rows.part != "phase").to_numpy() & (not shifts)
        self.stated = Weights(np.ones(len(rows)), np.ones(len(rows)), rows.weight.to_numpy())
        self._band = rows.groupby(["source", "component", "part", bands(rows)]).ngroup().to_numpy()
        self._beside = _neighbours_in_frequency(rows)

    def nearby(self, size: Array) -> Array:
        """The median of some sizes over each row's neighbours in frequency."""
        return np.asarray(np.nan_to_num(median(np.append(size, np.nan)[self._beside], 1)))

    def weights(self, residual: Array) -> Weights:
        """From residuals in units of the rows' own errors."""
        size, (level, unfitted, weight) = np.abs(residual), self.stated
        if self.levels:
            offset = pd.Series(residual).groupby(self._curve).transform("median").to_numpy()
            shape = np.abs(residual - offset * self._keeps_offset)
            groups = pd.Series(shape).groupby(self._band)
            found = groups.transform("quantile", _BEST).to_numpy() / special.ndtri((1 + _BEST) / 2)
            chance = 1 + _BY_CHANCE / np.sqrt(groups.transform("size").to_numpy())
            level = np.where(found > chance, found, 1.0)
            size = size / level
            chance = 1 + _BY_CHANCE / np.sqrt(4 * _BESIDE)
            unfitted = np.maximum(1, NORMAL_SPREAD * self.nearby(shape / level) / chance)
        if self.spikes:
            usual = np.maximum(max(1, NORMAL_SPREAD * np.median(size)), self.nearby(size))
            weight = weight / (1 + (size / (_OUTLYING * usual)) ** 4)
        return Weights(level, unfitted, weight)


def _neighbours_in_frequency(rows: pd.DataFrame) -> Array:
    """For each row, those of its curve at the nearest frequencies, or −1; shape (rows, 2·_BESIDE).

    A curve too short to show a spike is taken together with its station's other sizes, or phases.
    """
    rows = rows.reset_index(drop=True)
    station = rows.groupby([*SITE, rows.part == "phase"]).ngroup()
    curve = rows.groupby([*SITE, "component", "part"]).ngroup()
    curve = curve.where(curve.groupby(curve).transform("size") > _BESIDE + 1, -1 - station)
    order = np.lexsort((rows.frequency, curve))
    _, start, count = np.unique(curve.to_numpy()[order], return_index=True, return_counts=True)
    first, end = np.repeat(start, count)[:, None], np.repeat(start + count, count)[:, None]
    own = np.arange(len(rows))[:, None]
    window = np.maximum(first, np.minimum(own - _BESIDE, end - 2 * _BESIDE - 1))
    window = window + np.arange(2 * _BESIDE + 1)
    others = window[window != own].reshape(len(rows), -1)
    found = np.empty_like(others)
    found[order] = np.where(others < end, order[np.minimum(others, len(rows) - 1)], -1)
    return found
