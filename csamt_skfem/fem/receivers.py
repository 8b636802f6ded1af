"""Stations as strands, and the weights that make their outputs of the strands' components."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..constants import Array
from ..model.layout import Arms
from .strands import Quadrature, Strand


class Receivers(NamedTuple):
    """`mixing` takes the six components of each of `strands` to the six outputs of each station.

    Each strand has its `station`, and `voltage` if its Ey is taken along the ground.
    """

    strands: list[Strand]
    station: Array
    voltage: Array
    mixing: sparse.csr_array

    @classmethod
    def of(cls, arms: Arms, rule: Quadrature, outputs: Array | None = None) -> "Receivers":
        """Those that the `outputs` need, a mask of shape (stations, 6); by default all."""
        blocks = arms.mixing if outputs is None else arms.mixing * outputs[arms.station, :, None]
        found = [
            (arm, strand)
            for arm in np.flatnonzero(blocks.any(axis=(1, 2)))
            for strand in rule.strands(arms.start[arm], arms.end[arm])
        ]
        owner = np.array([arm for arm, _ in found])
        strand, row, column = np.nonzero(blocks[owner])
        station = arms.station[owner]
        mixing = sparse.csr_array(
            (blocks[owner[strand], row, column], (6 * station[strand] + row, 6 * strand + column)),
            shape=(6 * (arms.station.max() + 1), 6 * len(found)),
        )
        return cls([strand for _, strand in found], station, arms.voltage[owner], mixing)

    def measure(self, fields: Array) -> Array:
        """Station values (stations, 6, ...) from those of the strands (strands, 6, ...)."""
        flat = fields.reshape(self.mixing.shape[1], -1)
        return np.asarray(self.mixing @ flat).reshape(-1, *fields.shape[1:])

    def in_space(self) -> tuple[Array, sparse.csr_array]:
        """Every point (n, 3), and the matrix (strands, n) that sums them into the strands."""
        points = [
            np.column_stack([np.repeat(s.x, len(s.y)), *np.tile([s.y, s.z], len(s.x))])
            for s in self.strands
        ]
        weights = np.concatenate([np.outer(s.shares, s.weights).ravel() for s in self.strands])
        starts = np.cumsum([0, *map(len, points)])
        return np.concatenate(points), sparse.csr_array((weights, np.arange(len(weights)), starts))
