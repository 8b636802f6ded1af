"""The numbers that a search changes. Several parameters may follow one, and others are held."""

import numpy as np
from scipy import sparse

from ...constants import Array


class Unknowns:
    """`index` names the one that each parameter follows, or is −1. A change adds to the `start`."""

    def __init__(self, start: Array, index: Array) -> None:
        self.start, self.free = start, index >= 0
        self.count, self._index = int(index.max()) + 1, index[self.free]
        entries = np.ones(len(self._index)), (np.flatnonzero(self.free), self._index)
        self.spread = sparse.csr_array(entries, (len(start), self.count))

    def parameters(self, change: Array) -> Array:
        """Those after a change."""
        return np.asarray(self.start + self.spread @ change)

    def change_to(self, parameters: Array) -> Array:
        """The change that comes nearest to some parameters."""
        return np.asarray((parameters - self.start) @ self.spread / self.spread.sum(axis=0))

    def limits(self, bounds: Array) -> Array:
        """The least and the greatest change that keep all parameters within `bounds` (2, n)."""
        limits, room = np.outer([-np.inf, np.inf], np.ones(self.count)), bounds - self.start
        np.maximum.at(limits[0], self._index, room[0, self.free])
        np.minimum.at(limits[1], self._index, room[1, self.free])
        return np.sort(limits, axis=0)

    def columns(self, jacobian: Array) -> Array:
        """A Jacobian by the unknowns, from one by the parameters."""
        if self.count < len(self._index):
            return np.ascontiguousarray(jacobian @ self.spread.astype(np.float32))
        return jacobian if self.free.all() else jacobian.compress(self.free, axis=1)
