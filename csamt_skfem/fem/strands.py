"""Sensors and sources as strands: weighted points of the section, repeated along strike.

By reciprocity the two are one thing, a weighted sum of the field. A path that crosses strike at a
slant becomes several strands, by interpolating between a few values of x.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..constants import Array
from ..model.layout import draped, resolved
from ..quadrature import composite_gauss, gauss, lagrange_weights, nodes_needed, split_by_distance


class Strand(NamedTuple):
    """Points (`y`, `z`) with `weights`, repeated at each `x` with a share of `shares`.

    z is NaN on the ground. `box` (2, 3) holds the least and the greatest true x, y and z.
    """

    y: Array
    z: Array
    weights: Array
    x: Array
    shares: Array
    box: Array

    @classmethod
    def at(cls, point: Array, ground: Array) -> "Strand":
        """One point (x, y, z)."""
        one, true = np.ones(1), resolved(point, ground)
        return cls(point[1:2], point[2:], one, point[:1], one, np.array([true, true]))


class Quadrature(NamedTuple):
    """How to integrate along paths.

    The field is smooth at the scale of the `distance` from a piece (start, end) to the other
    party, which sets the nodes for a relative `accuracy`. On a mesh it is also a polynomial of
    `degree` between the fractions of a path that `breaks` gives. Over layers, it may jump at the
    z values in `levels`.
    """

    ground: Array
    distance: Callable[[Array, Array], float]
    accuracy: float
    breaks: Callable[[Array, Array], Array] | None = None
    degree: int = 0
    levels: Array | tuple[()] = ()

    def strands(self, start: Array, end: Array) -> Iterator[Strand]:
        """Strands that together average the field over a straight or ground-following path."""
        if not np.isnan([start[2], end[2]]).all():
            start, end = resolved(np.array([start, end]), self.ground)
        step = end - start
        across = float(np.linalg.norm(np.nan_to_num(step[1:])))
        if not across and not step[0]:
            yield Strand.at(start, self.ground)
        elif not across:
            nodes, shares = self._rule(start, step, 0.0, 1.0, 0, np.zeros(0))
            box = self._box(start, end)
            yield Strand(start[1:2], start[2:], np.ones(1), start[0] + nodes * step[0], shares, box)
        else:
            breaks = np.zeros(0) if self.breaks is None else self.breaks(start, end)
            for a, b, count in self._pieces(start, step, abs(step[0]), 0.0, 1.0):
                along, weights = self._rule(start, step, a, b, self.degree + count, breaks)
                nodes = a + (b - a) * gauss(count)[0]
                _, y, z = (start + np.outer(along, step)).T
                box = self._box(start + a * step, start + b * step)
                for node, share in zip(nodes, lagrange_weights(nodes, along).T, strict=True):
                    yield Strand(y, z, weights * share, start[:1] + node * step[0], np.ones(1), box)

    def _pieces(
        self, start: Array, step: Array, length: float, first: float, last: float
    ) -> Iterator[tuple[float, float, int]]:
        """Parts of a path whose share of `length` is within their distance, and their nodes."""
        if not length:
            yield first, last, 1
            return
        span, known = last - first, {}

        def distance(a: float, b: float) -> float:
            if (a, b) not in known:
                known[a, b] = self.distance(*(start + (first + t * span) * step for t in (a, b)))
            return known[a, b]

        for a, b in itertools.pairwise(split_by_distance(length * span, distance)):
            count = nodes_needed(length * span * (b - a), distance(a, b), self.accuracy)
            yield first + a * span, first + b * span, count

    def _rule(
        self, start: Array, step: Array, first: float, last: float, degree: int, breaks: Array
    ) -> tuple[Array, Array]:
        """Fractions of a path from `first` to `last`, and their weights."""
        if self.breaks is not None and degree:
            inner = breaks[(breaks > first + 1e-9) & (breaks < last - 1e-9)]
            return composite_gauss(np.unique([first, last, *inner]), degree // 2 + 1)
        length = float(np.linalg.norm(np.nan_to_num(step)))
        jumps = (np.array(self.levels) - start[2]) / step[2] if np.nan_to_num(step[2]) else []
        rules = [
            composite_gauss(np.unique(np.clip([a, b, *jumps], a, b)), (count + degree) // 2 + 1)
            for a, b, count in self._pieces(start, step, length, first, last)
        ]
        nodes, weights = np.hstack(rules)
        return nodes, weights

    def _box(self, start: Array, end: Array) -> Array:
        path = draped(np.array([start, end]), self.ground)
        return np.array([path.min(axis=0), path.max(axis=0)])

    def sheet(self, corners: Array) -> Iterator[Strand]:
        """Strands that integrate over a level polygon (n, 3), positive if x turns towards y."""
        low, high = corners.min(axis=0), corners.max(axis=0)
        gap = min(self.distance(a, b) for a, b in itertools.pairwise(corners))
        gap = min(gap, self.distance(*[(low + high) / 2] * 2))

        def rule(start: float, stop: float) -> tuple[Array, Array]:
            pieces = int(np.ceil(abs(stop - start) / gap)) or 1
            count = nodes_needed(abs(stop - start) / pieces, gap, self.accuracy)
            return composite_gauss(np.linspace(start, stop, pieces + 1), count // 2 + 2)

        # Each side adds the area between itself and the least x, with the sign of its step in y.
        sides = [(a, b, *rule(a[1], b[1])) for a, b in itertools.pairwise(corners) if a[1] != b[1]]
        y, widths = (np.concatenate([side[n] for side in sides]) for n in (2, 3))
        reach = np.concatenate(
            [a[0] + (b - a)[0] * (t - a[1]) / (b - a)[1] for a, b, t, _ in sides]
        )
        edges = np.linspace(low[0], high[0], int(np.ceil((high[0] - low[0]) / gap)) + 1)
        for left, right in itertools.pairwise(edges):
            nodes, weights = gauss(nodes_needed(right - left, gap, self.accuracy))
            filled = np.clip((reach - left) / (right - left), 0, 1)[:, None]
            integrals = weights @ lagrange_weights(nodes, filled * nodes) * filled * (right - left)
            box = np.array([[left, *low[1:]], [right, *high[1:]]])
            for node, share in zip(left + (right - left) * nodes, integrals.T, strict=True):
                yield Strand(y, 0 * y + low[2], widths * share, np.array([node]), np.ones(1), box)
