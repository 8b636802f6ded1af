"""The stretches of a line and the bands of frequency that a model does not explain."""

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

from ...constants import MU0, Array
from ...data.observations import bands, unit_errors
from ...model.model import Model
from ..objective.noise import Noise
from ..parameters.cells import usual_gap
from ..parameters.volume import Cells

COLUMNS = ["line", "first_station", "last_station", "y_from", "y_to", "min_frequency"]
COLUMNS += ["max_frequency", "values", "miss_percent", "miss_degrees"]
# A curve is unexplained where it and its neighbours in frequency miss by this fraction, which is
# 50 % in resistivity or 11°, and by this many of their own errors.
_MISS, _ERRORS = 0.2, 3.0
# Fewer readings than this, each of one station at one frequency, are no stretch.
_FEWEST = 4
# Bostick's depth, in skin depths.
_BOSTICK = 0.5**0.5


def stretches(rows: pd.DataFrame) -> pd.Series:
    """The number, from 1, of the stretch that each of some fitted rows lies in; or 0.

    They have their `predicted` value, and the `own_error` that they had before the fit.
    """
    miss = ((rows.value - rows.predicted).abs() / unit_errors(rows)).to_numpy()
    miss = np.minimum(miss, Noise(rows, spikes=False, levels=False).nearby(miss))
    badly = miss > np.maximum(_MISS, _ERRORS * rows.own_error / unit_errors(rows))
    # A row of nothing parts each line from the next.
    station = rows.groupby(["line", "y", "x"]).ngroup() + rows.groupby("line").ngroup()
    at, grid = (station, bands(rows)), np.zeros((station.max() + 1, bands(rows).max() + 1), bool)
    np.logical_or.at(grid, at, badly)
    labels = ndimage.label(grid, np.ones((3, 3)))[0]
    labels[np.bincount(labels.ravel())[labels] < _FEWEST] = 0
    return pd.Series(np.searchsorted(np.union1d(0, labels), labels[at]), rows.index)


def stretches_table(rows: pd.DataFrame, number: pd.Series) -> pd.DataFrame:
    """A row for each of the `stretches`, the largest first."""
    found = []
    for _, own in rows[number > 0].sort_values("y").groupby(number):
        ends, band = own.iloc[[0, -1]], own.frequency.agg(["min", "max"])
        found.append([own.line.iloc[0], *ends.station, *ends.y, *band, len(own), *misses(own)])
    table = pd.DataFrame(found, columns=COLUMNS)
    return table.sort_values("values", ascending=False, kind="stable", ignore_index=True)


def misses(rows: pd.DataFrame) -> tuple[float, float]:
    """The median miss of some rows: in % of an apparent resistivity or of a field, and in
    degrees."""
    percent, degrees = misses_by(rows, np.zeros(len(rows), int), 1)[0]
    return float(percent), float(degrees)


def misses_by(rows: pd.DataFrame, group: Array, count: int) -> Array:
    """Those of `misses` for each of `count` numbers in `group`; shape (count, 2)."""
    miss, of_phase = (rows.value - rows.predicted).abs() / unit_errors(rows), rows.part == "phase"
    size, phase = (
        one.groupby(group).median().reindex(range(count)).to_numpy(float)
        for one in (
            (miss * (1 + rows.component.str.match("z"))).mask(of_phase),
            miss.where(of_phase),
        )
    )
    return np.column_stack([100 * np.expm1(np.minimum(size, 20)), np.degrees(phase)])


def cells_under(
    rows: pd.DataFrame, marked: pd.Series, cells: Cells, model: Model, rho: Array
) -> Array:
    """Mask of the cells that the `marked` rows are about: under their stations, at Bostick's
    depth."""
    if not marked.any():
        return np.zeros(len(rho), bool)
    axes, centres = ["x", "y"][not cells.solid :], cells.centres
    places, station = np.unique(rows[axes], axis=0, return_inverse=True)
    depth = np.maximum(centres[:, -1] - model.ground_z(centres[:, -2]), 0)
    gap, nearest = KDTree(places).query(centres[:, :-1])
    levels = np.append(0, np.geomspace(depth.max() / 1e4, depth.max(), 60))
    column = np.broadcast_arrays(*places.T[..., None], model.ground_z(places[:, -1:]) + levels[1:])
    root = rho[cells.locate(*map(np.ravel, column))].reshape(len(places), -1) ** -0.5
    travel = np.cumsum(root * np.diff(levels), axis=1)
    travel = travel[nearest, np.minimum(np.searchsorted(levels[1:], depth), len(levels) - 2)]
    felt = np.log((_BOSTICK / travel) ** 2 / (np.pi * MU0))
    frequencies = np.log(rows.frequency.groupby(bands(rows)).min().to_numpy())
    grid = np.zeros((len(places), len(frequencies)), bool)
    grid[station.ravel()[marked], bands(rows)[marked]] = True
    band = np.searchsorted((frequencies[1:] + frequencies[:-1]) / 2, felt)
    return np.asarray(grid[nearest, band] & (gap <= usual_gap(np.unique(rows.y)) + depth / 4))
