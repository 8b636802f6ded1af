"""The order of elimination: merge cells into patches, the shortest outline first.

The tree depends on the mesh alone, so every element order and wavenumber shares it.
"""

import heapq
from typing import NamedTuple

import numpy as np

from ..constants import Array
from .compiling import compiled

# Unknowns per unit of an edge's weight, at the usual element orders.
_UNKNOWNS_PER_WEIGHT = 3.5
# Clearing, adding and handing on one entry of a front, counted in multiplications.
_COST_PER_ENTRY = 3.0
# A merge that lengthens its larger patch's outline little is preferred by this share of it, and one
# that closes a long seam by the seam's length.
_GROWTH_PREFERENCE = 0.5


class Tree(NamedTuple):
    """Fronts in the order of elimination, each subtree in one run that ends with its root.

    Every cell is a front of its own. For each front: its `parent` (−1 at the root), its `cell`
    (−1 for a patch), and the `first` front of its subtree. `front_of` is each cell's front.
    """

    parent: Array
    cell: Array
    first: Array
    front_of: Array

    @classmethod
    def of(cls, cell_edges: Array, edge_cells: Array, weights: Array) -> "Tree":
        """The tree of a connected mesh, whose edges have unknowns in proportion to `weights`."""
        count = len(cell_edges)
        parent, outline, inner = _merge(cell_edges, edge_cells, weights.astype(float))
        turn, parent, first = _absorb_and_sort(parent, outline, inner, count)
        cell = np.full(len(parent), -1)
        cell[turn[:count]] = np.arange(count)
        return cls(parent, cell, first, turn[:count])


@compiled
def _merge(cell_edges: Array, edge_cells: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Each patch's parent, the weight of its outline, and that of the edges closed inside it."""
    count = len(cell_edges)
    parent = np.full(2 * count - 1, -1)
    outline, inner, shared = np.zeros(len(parent)), np.zeros(len(parent)), np.zeros(len(parent))
    # An outline is a chain of sides, two to an edge; `patch` is the one that each side faces.
    patch, following = edge_cells.copy().ravel(), np.full(2 * len(edge_cells), -1)
    head = np.full(len(parent), -1)
    for side in range(len(patch)):
        if patch[side] != patch[side ^ 1]:
            following[side], head[patch[side]] = head[patch[side]], side
            outline[patch[side]] += weights[side // 2]
    queue = [(np.inf, 0, 0)]
    for new in range(len(parent)):
        if new >= count:
            _, a, b = heapq.heappop(queue)
            while parent[a] >= 0 or parent[b] >= 0:
                _, a, b = heapq.heappop(queue)
            parent[a] = parent[b] = new
            for side in (head[a], head[b]):
                while side >= 0:
                    after, other = following[side], patch[side ^ 1]
                    if other in (a, b, new):
                        inner[new] += weights[side // 2] / 2
                    else:
                        following[side], head[new], patch[side] = head[new], side, new
                        outline[new] += weights[side // 2]
                    side = after
        side = head[new]
        while side >= 0:
            shared[patch[side ^ 1]] += weights[side // 2]
            side = following[side]
        side = head[new]
        while side >= 0:
            other = patch[side ^ 1]
            if shared[other] > 0 and other < new:
                merged = outline[new] + outline[other] - 2 * shared[other]
                score = merged - _GROWTH_PREFERENCE * max(outline[new], outline[other])
                heapq.heappush(queue, (score - shared[other], new, other))
            shared[other], side = 0, following[side]
    return parent, outline, inner


@compiled
def _cost(inner: float, outline: float) -> float:
    pivots, rest = _UNKNOWNS_PER_WEIGHT * inner, _UNKNOWNS_PER_WEIGHT * outline
    return ((pivots + rest) ** 3 - rest**3) / 6 + _COST_PER_ENTRY * (pivots + rest) ** 2 / 2


@compiled
def _absorb_and_sort(
    parent: Array, outline: Array, inner: Array, cells: int
) -> tuple[Array, Array, Array]:
    """Join a patch to its parent where one front is cheaper than two, then number the fronts."""
    root = len(parent) - 1
    absorbed, size = np.zeros(root + 1, np.int64), np.zeros(root + 1, np.int64)
    for n in range(root):
        up = parent[n]
        apart = _cost(inner[n], outline[n]) + _cost(inner[up], outline[up])
        if n >= cells and _cost(inner[n] + inner[up], outline[up]) < apart:
            absorbed[n], inner[up] = 1, inner[up] + inner[n]
        size[n] += 1 - absorbed[n]
        size[up] += size[n]
    size[root] += 1
    turn, free = np.zeros(root + 1, np.int64), np.zeros(root + 1, np.int64)
    parents, first = np.full(size[root], -1), np.zeros(size[root], np.int64)
    turn[root] = size[root] - 1
    for n in range(root - 1, -1, -1):
        up = parent[n]
        free[n] = free[up]
        free[up] += size[n]
        turn[n] = turn[up] if absorbed[n] else free[n] + size[n] - 1
        if not absorbed[n]:
            parents[turn[n]], first[turn[n]] = turn[up], free[n]
    return turn, parents, first
