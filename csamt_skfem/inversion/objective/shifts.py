"""Static shifts: a real factor on all that one electric sensor measures.

They differ at random from station to station. A shift that neighbours share is geology, so the
spread that is allowed is that between neighbours, and shifts count towards the misfit.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from ...constants import Array

# The spread in ln E where there are too few curves to show it, and its limits otherwise.
_USUAL_SPREAD, _SPREADS, _FEWEST_CURVES = 0.15, (0.07, 0.7), 12
# What a shift does not share with this many neighbours follows Student's t with these degrees of
# freedom, so that a large one is not ruled out.
_NEIGHBOURS, _FREEDOM = 4, 12
# The standard deviation of a normal variable over the median of its size.
NORMAL_SPREAD = 1.4826


class Shifts:
    """`curves` (data, curves) says which shift acts on each datum; none does unless `wanted`."""

    def __init__(self, rows: pd.DataFrame, station: Array, wanted: bool) -> None:
        shifted = np.flatnonzero(rows.component.str.match("e|z").to_numpy() & wanted)
        axis = np.unique(rows.component.str[1], return_inverse=True)[1]
        keys = np.column_stack([station, axis])[shifted]
        _, first, curve = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self.curves = sparse.csr_array(
            (np.ones(len(shifted)), (shifted, curve.ravel())), (len(rows), len(first))
        )
        self._neighbours = _neighbours(rows[["x", "y"]].to_numpy()[shifted[first]], keys[first, 1])
        self.spread = _SPREADS[1] if len(first) >= _FEWEST_CURVES else _USUAL_SPREAD

    def estimate_spread(self, shifts: Array) -> float:
        """From shifts that were all but free, by the differences between nearest neighbours."""
        if len(shifts) < _FEWEST_CURVES:
            return _USUAL_SPREAD
        steps = np.abs(shifts - np.append(shifts, 0)[self._neighbours[:, 0]])
        return float(np.clip(NORMAL_SPREAD * np.median(steps) / np.sqrt(2), *_SPREADS))

    def precision(self, shifts: Array) -> Array:
        """The weight on the square of each shift. It is low for one that stands alone."""
        shared = np.median(np.append(shifts, 0)[self._neighbours], axis=1)
        alone = np.minimum(np.abs(shifts - shared), np.abs(shifts))
        return np.asarray((_FREEDOM + 1) / (_FREEDOM * self.spread**2 + alone**2))

    def whitening(self, slope: Array, shifts: Array) -> Callable[[Array], Array]:
        """An unknown shift is an error that a curve's data share. This undoes that correlation,
        for data that change by `slope` errors per unit of their shift."""
        shares = sparse.diags_array(slope) @ self.curves
        norms = np.maximum(self.curves.T @ slope**2, 1e-300)
        undone = shares * ((1 - (1 + norms / self.precision(shifts)) ** -0.5) / norms)
        return lambda values: np.asarray(values - undone @ (shares.T @ values))


def _neighbours(places: Array, axis: Array) -> Array:
    """The nearest other curves of the same axis; one past the last stands for none."""
    found = np.full((len(places), _NEIGHBOURS), len(places))
    for own in (np.flatnonzero(axis == one) for one in np.unique(axis)):
        nearest = KDTree(places[own]).query(places[own], _NEIGHBOURS + 1)[1][:, 1:]
        found[own] = np.append(own, len(places))[nearest]
    return found
