"""A multifrontal solver for complex symmetric matrices given cell by cell.

High-order elements make every step of elimination a dense block, so LAPACK does the work. That is
faster than SuperLU, which would also find the same structure anew for every wavenumber.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import zgetrf, zgetri
from scipy.sparse.linalg import splu

from ..constants import Array

# What a front costs, counted in multiplications: for existing, and for each entry handed on.
_OVERHEAD, _PER_ENTRY = 90_000, 14
# Past this, multiplying by an inverse loses digits, and one correction brings them back.
_ILL_CONDITIONED = 1e3


def elimination_order(cell_nodes: Array) -> Array:
    """Each node's turn in a fill-reducing order: SuperLU's minimum degree, on the nodes' graph."""
    cells = np.repeat(np.arange(len(cell_nodes)), cell_nodes.shape[1])
    incidence = sparse.csc_array((np.ones(len(cells)), (cells, cell_nodes.ravel())))
    graph = sparse.csc_array(incidence.T @ incidence + sparse.eye_array(incidence.shape[1]))
    factors = splu(graph, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return np.asarray(factors.perm_c, np.int64)


@dataclass(eq=False)
class _Patch:
    """Merged cells: the nodes eliminated here and those left, with their counts of unknowns."""

    cells: list[int]
    children: list["_Patch"]
    pivots: list[int]
    rest: set[int]
    eliminated: int = 0
    left: int = 0

    def absorb_cheap_children(self) -> None:
        def cost(pivots: int, left: int) -> int:
            return _OVERHEAD + pivots * (pivots + left) ** 2 + _PER_ENTRY * left**2

        for child in sorted(self.children, key=lambda patch: patch.eliminated):
            apart = cost(self.eliminated, self.left) + cost(child.eliminated, child.left)
            if not child.pivots or cost(self.eliminated + child.eliminated, self.left) <= apart:
                self.children.remove(child)
                self.cells += child.cells
                self.children += child.children
                self.pivots += child.pivots
                self.eliminated += child.eliminated


def _patches(cell_nodes: list[set[int]], sizes: list[int]) -> list[_Patch]:
    """Merge the patches round each node in turn. Children come before their parents."""
    around: list[dict[_Patch, None]] = [{} for _ in sizes]
    for cell, nodes in enumerate(cell_nodes):
        patch = _Patch([cell], [], [], nodes)
        for node in nodes:
            around[node][patch] = None
    roots = []
    for node in range(len(sizes)):
        if not (children := list(around[node])):
            continue
        patch = _Patch([], children, [], set().union(*(child.rest for child in children)))
        for child in children:
            for other in child.rest:
                del around[other][child]
        patch.pivots = [other for other in patch.rest if not around[other]]
        patch.rest.difference_update(patch.pivots)
        for other in patch.rest:
            around[other][patch] = None
        patch.eliminated, patch.left = (
            sum(sizes[n] for n in part) for part in (patch.pivots, patch.rest)
        )
        patch.absorb_cheap_children()
        if not patch.rest:
            roots.append(patch)
    for patch in roots:
        roots += patch.children
    return roots[::-1]


class _Front(NamedTuple):
    """Global `pivots` and `rest`; the cells of each block and where their entries go; and for
    each child, its number and where its unknowns go."""

    pivots: Array
    rest: Array
    cells: list[tuple[int, Array, Array]]
    children: list[tuple[int, Array]]


def plan_fronts(numbers: Sequence[Array], node_of: Array) -> list[_Front]:
    """The steps of elimination.

    `numbers` holds, for each block of cells, their unknowns (cells, functions), with len(node_of)
    for none. `node_of` rises, and names the node of each unknown in the order of elimination.
    """
    size = len(node_of)
    _, starts, node_of, sizes = np.unique(node_of, True, True, True)
    unknowns = np.split(np.arange(size), starts[1:])
    nodes = [set(row) - {-1} for block in numbers for row in np.append(node_of, -1)[block].tolist()]
    patches = _patches(nodes, sizes.tolist())
    number_of = {patch: n for n, patch in enumerate(patches)}
    offsets, place = np.cumsum([0, *map(len, numbers)]), np.zeros(size + 1, int)
    fronts: list[_Front] = []
    for patch in patches:
        own = np.concatenate([unknowns[n] for n in (*sorted(patch.pivots), *sorted(patch.rest))])
        # A spare row and column take the entries of functions that are held at zero.
        place[own], place[size] = np.arange(len(own)), len(own)
        cells, members = [], np.array(patch.cells, int)
        for block, (first, last) in enumerate(itertools.pairwise(offsets)):
            if len(chosen := members[(members >= first) & (members < last)] - first):
                local = place[numbers[block][chosen]]
                cells.append(
                    (block, chosen, (local[:, :, None] * (len(own) + 1) + local[:, None]).ravel())
                )
        children = [
            (number_of[child], place[fronts[number_of[child]].rest]) for child in patch.children
        ]
        fronts.append(_Front(own[: patch.eliminated], own[patch.eliminated :], cells, children))
    return fronts


class FrontalFactors:
    """The factors of the sum of cell `matrices`: for each block, (cells, functions, functions)."""

    def __init__(self, fronts: list[_Front], matrices: Sequence[Array]) -> None:
        self._fronts, self._factors = fronts, []
        handed_on: dict[int, Array] = {}
        for number, front in enumerate(fronts):
            count, width = len(front.pivots), len(front.pivots) + len(front.rest) + 1
            entries = np.zeros(width * width, complex)
            for block, cells, places in front.cells:
                np.add.at(entries, places, matrices[block][cells].ravel())
            for child, local in front.children:
                np.add.at(entries, (local[:, None] * width + local).ravel(), handed_on.pop(child))
            matrix = entries.reshape(width, width)
            # Triangular solves this small run at a fraction of the speed of a product.
            inverse = zgetri(*zgetrf(matrix[:count, :count])[:2], overwrite_lu=True)[0]
            coupling = matrix[count:-1, :count]
            response = inverse @ coupling.T
            if np.abs(inverse.diagonal() * matrix.diagonal()[:count]).max() > _ILL_CONDITIONED:
                response += inverse @ (coupling.T - matrix[:count, :count] @ response)
            update = coupling @ response
            handed_on[number] = np.subtract(matrix[count:-1, count:-1], update, out=update).ravel()
            self._factors.append((inverse, response))

    def solve(self, right: Array) -> None:
        """Replace the right-hand sides (unknowns, loads) with the solutions."""
        steps = list(zip(self._fronts, self._factors, strict=True))
        for front, (inverse, response) in steps:
            if (own := right[front.pivots]).any():
                right[front.rest] -= response.T @ own
                right[front.pivots] = inverse @ own
        for front, (_, response) in reversed(steps):
            right[front.pivots] -= response @ right[front.rest]
