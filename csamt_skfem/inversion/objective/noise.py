"""What the residuals say of the errors: spikes, noisy frequencies, and curves that nothing fits."""

import numpy as np
import pandas as pd
from scipy import special

from ...constants import NORMAL_SPREAD, Array
from ...data.columns import SITE

# A residual this many times the usual one has half its weight.
_OUTLYING = 4.0
# A residual is compared with those at this many frequencies to either side.
_BESIDE = 2
# A frequency's noise is judged by this share of its residuals, the smallest, since on a real line
# a third of the stations may fit nowhere.
_BEST = 1 / 3
# Residuals hold structure that is not fitted yet, so errors rise by only this power of them.
_SHARE_OF_NOISE = 0.8
# The median size of n residuals strays by chance up to this over √n; three standard deviations.
_BY_CHANCE = 3.5


class Noise:
    """The weights of some `rows`, whose errors are as stated until `learn` finds otherwise.

    With `spikes`, a residual that its neighbours in frequency do not share loses its weight. One
    that they share may be geology, and keeps it. With `levels`, errors rise to what the residuals
    show at each frequency, and along a curve that the model has not been able to follow.

    Attributes:
        level: The factor on each error for its frequency.
        unfitted: The further factor for its stretch of its curve.
        weight: From the row's own, down to 0 for a spike.
        patient: Whether a curve that does not fit still pulls on the model, however far off it is.
    """

    def __init__(self, rows: pd.DataFrame, *, spikes: bool, levels: bool) -> None:
        self.spikes, self.levels, self.patient = spikes, levels, levels
        self.level, self.unfitted = np.ones((2, len(rows)))
        self.weight = self._given = rows.weight.to_numpy()
        self._band = rows.groupby(["source", "component", "part", "frequency"]).ngroup().to_numpy()
        self._beside = _neighbours_in_frequency(rows) if spikes or levels else np.zeros((0, 0), int)

    def learn(self, residual: Array) -> None:
        """From residuals in units of the stated errors."""
        size = np.abs(residual)
        if self.levels:
            bands = pd.Series(size).groupby(self._band)
            found = bands.transform("quantile", _BEST).to_numpy() / special.ndtri((1 + _BEST) / 2)
            chance = 1 + _BY_CHANCE / np.sqrt(bands.transform("size").to_numpy())
            self.level = np.where(found > chance, found, 1.0)
            size = size / self.level
            self.level = self.level**_SHARE_OF_NOISE
        if not (self.spikes or self.levels):
            return
        nearby = np.nan_to_num(pd.DataFrame(np.append(size, np.nan)[self._beside]).median(axis=1))
        if self.levels:
            excess = np.maximum(1, NORMAL_SPREAD * nearby / (1 + _BY_CHANCE / np.sqrt(4 * _BESIDE)))
            self.unfitted = np.sqrt(excess) if self.patient else excess
        if self.spikes:
            usual = np.maximum(max(1, NORMAL_SPREAD * np.median(size)), nearby)
            self.weight = self._given / (1 + (size / (_OUTLYING * usual)) ** 4)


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
