"""Gauss rules and local interpolation on a line."""

import functools
import math
from collections.abc import Callable

import numpy as np

from .constants import Array


@functools.cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def composite_gauss(breaks: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights of a `count`-point rule on each interval between sorted `breaks`."""
    nodes, weights = gauss(count)
    widths = np.diff(breaks)[:, None]
    return (breaks[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def nodes_needed(length: float, distance: float, accuracy: float) -> int:
    """Nodes that interpolate, over `length`, a field whose source is `distance` away."""
    ratio = 2 * distance / max(length, 1e-300)
    return max(1, math.ceil(math.log(10 / accuracy) / math.asinh(ratio)))


def split_by_distance(length: float, distance: Callable[[float, float], float]) -> Array:
    """Breaks in [0, 1] such that no piece is longer than `distance(start, stop)` of it, in m."""
    breaks, pending = [0.0], [1.0]
    while pending:
        start, stop = breaks[-1], pending[-1]
        if (stop - start) * length > distance(start, stop) and stop - start > 1e-7:
            pending.append((start + stop) / 2)
        else:
            breaks.append(pending.pop())
    return np.array(breaks)


def lagrange_weights(nodes: Array, at: Array) -> Array:
    """Lagrange polynomials through `nodes` (..., n) evaluated `at` (...), shape (..., n)."""
    count = nodes.shape[-1]
    weights = np.ones((*at.shape, count))
    for i in range(count):
        for j in range(count):
            if i != j:
                weights[..., i] *= (at - nodes[..., j]) / (nodes[..., i] - nodes[..., j])
    return weights


def stencil(grid: Array, at: Array, width: int) -> tuple[Array, Array]:
    """Indices into a sorted `grid` and weights that interpolate `at`; both (points, width)."""
    first = np.clip(np.searchsorted(grid, at) - width // 2, 0, len(grid) - width)
    indices = first[:, None] + np.arange(width)
    return indices, lagrange_weights(grid[indices], at)


def line_rule(start: Array, end: Array, points: Array, depth: Array) -> tuple[Array, Array, Array]:
    """A rule along one segment for each of many points, graded towards the point.

    The substitution t = t0 + d sinh(s) flattens a singularity at distance d from the segment.
    `start` and `end` have shape (2,) or (n, 2), `points` (n, 2) and `depth` (n,). Returns, flat,
    the point that each node serves, its fraction of the segment and its weight.
    """
    along = np.broadcast_to(end - start, points.shape)
    length = np.hypot(*along.T)
    foot = np.clip(np.einsum("ij,ij->i", points - start, along) / length**2, 0, 1)
    gap = np.hypot(np.hypot(*(start + foot[:, None] * along - points).T), depth) / length
    gap = np.maximum(gap, 1e-9)
    low, high = np.arcsinh(-foot / gap), np.arcsinh((1 - foot) / gap)
    panels = np.ceil((high - low) / 0.8).astype(int)
    owner = np.repeat(np.arange(len(points)), panels)
    rank = np.arange(len(owner)) - np.repeat(np.cumsum(panels) - panels, panels)
    nodes, weights = gauss(7)
    width = ((high - low) / panels)[owner, None]
    s = low[owner, None] + width * (rank[:, None] + nodes)
    fraction = foot[owner, None] + gap[owner, None] * np.sinh(s)
    weight = gap[owner, None] * np.cosh(s) * width * weights
    return np.repeat(owner, len(nodes)), fraction.ravel(), weight.ravel()
