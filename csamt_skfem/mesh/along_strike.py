"""Elements along strike: graded towards the ends of bodies, and fine where the survey needs it."""

import itertools
from typing import NamedTuple

import numpy as np

from ..constants import Array

# Each element reaches this many times as far from an end as the one before it.
_RATIO = 4.0
# Past the stations and the bodies, elements only absorb the field, and grow faster.
_RATIO_OUTSIDE = 5.0
# An element gains a degree at each of these lengths, in units of that at the nearest end.
_DEGREE_STEPS = (1.5, 8)


class StrikeMesh(NamedTuple):
    """`nodes` in m along x, and for each element its degree less the order, as `extra`.

    Degrees are low at the singular ends of bodies and far away, and high where elements are long.
    """

    nodes: Array
    extra: Array

    @classmethod
    def graded(
        cls, ends: Array, first: Array, places: Array, sizes: Array, reach: float
    ) -> "StrikeMesh":
        """Elements of size `first` at each of the sorted `ends`, out to `reach` m past the rest.

        None that holds one of `places` exceeds its entry in `sizes`.
        """
        low, high = (
            min(ends[0] - _RATIO * first[0], (places - sizes / 4).min()),
            max(ends[-1] + _RATIO * first[-1], (places + sizes / 4).max()),
        )
        nodes = [*ends, low, high]
        nodes += [*(ends[0] - _ladder(first[0], ends[0] - low, _RATIO))]
        nodes += [*(ends[-1] + _ladder(first[-1], high - ends[-1], _RATIO))]
        for (a, b), (left, right) in zip(
            itertools.pairwise(ends), itertools.pairwise(first), strict=True
        ):
            middle = 0.7 * (b - a)
            nodes += [*(a + _ladder(left, middle, _RATIO)), *(b - _ladder(right, middle, _RATIO))]
        inner = _halved(np.unique(nodes), places, sizes)
        distance = np.abs((inner[1:] + inner[:-1])[:, None] / 2 - ends)
        widths = np.diff(inner) / first[distance.argmin(axis=1)]
        extra = np.digitize(widths, _DEGREE_STEPS) - 1
        return cls(inner, extra).padded(ends[0], ends[-1], reach)

    def padded(self, first: float, last: float, reach: float) -> "StrikeMesh":
        """With elements of falling degree outside, graded by distance from `first` and `last`."""
        low, high = self.nodes[[0, -1]]
        left, right = (
            np.append(_ladder(gap, gap + reach, _RATIO_OUTSIDE)[1:], gap + reach)
            for gap in (first - low, high - last)
        )
        falling = [np.maximum(-np.arange(len(side)), -2) for side in (left, right)]
        nodes = np.concatenate([first - left[::-1], self.nodes, last + right])
        return StrikeMesh(nodes, np.concatenate([falling[0][::-1], self.extra, falling[1]]))

    def degrees(self, order: int) -> Array:
        """The polynomial degree of each element."""
        return np.asarray(np.maximum(order + self.extra, 1))

    @property
    def middles(self) -> Array:
        """The centre of each element."""
        return np.asarray(self.nodes[1:] + self.nodes[:-1]) / 2


def _halved(nodes: Array, places: Array, sizes: Array) -> Array:
    while True:
        holds = (nodes[:-1, None] <= places + sizes / 8) & (places - sizes / 8 <= nodes[1:, None])
        coarse = np.diff(nodes) > np.where(holds, sizes, np.inf).min(axis=1)
        if not coarse.any():
            return nodes
        nodes = np.union1d(nodes, (nodes[1:] + nodes[:-1])[coarse] / 2)


def _ladder(first: float, length: float, ratio: float) -> Array:
    """Distances that grow from `first` by about `ratio`, short of `length` by that much."""
    steps = int(np.round(np.log(length / first) / np.log(ratio) + 0.1))
    return np.geomspace(first, length, steps + 1)[:-1] if steps > 0 else np.zeros(0)
