"""Multifrontal L·D·Lᵀ of a complex symmetric matrix that is given cell by cell.

There is no pivoting, so all lanes follow one path. That is stable here because the real and the
imaginary part of the matrix, which store and dissipate energy, are each semidefinite.
"""

import numpy as np

from ..constants import Array
from .arena import Arena
from .cells import SCRATCH, Operator, Shapes, cell_matrix
from .lanes import compiled, inverse, less_product, load, plus, plus_product, store, workspace, zero
from .plan import Plan
from .substitute import substitute


class Factors:
    """The factors of the fronts in the mask `kept`, which bound where loads and answers may lie.

    Their memory comes from an arena, or from `recycled` factors of the same fronts.
    """

    def __init__(
        self,
        plan: Plan,
        operator: Operator,
        shapes: Shapes,
        kept: Array,
        recycled: "Factors | Arena | None" = None,
    ) -> None:
        self.plan, self.kept = plan, kept
        entries, widest = plan.entries, int(plan.widths.max())
        self._widest = widest
        ends = np.cumsum(entries * kept)
        # Fronts that are not kept share one place at the end.
        self._homes = np.where(kept, ends - entries, ends[-1])
        size = ends[-1] + entries[~kept].max(initial=0)
        allocate = recycled.take if isinstance(recycled, Arena) else workspace
        self._lower: Array = recycled._lower if isinstance(recycled, Factors) else allocate(size)
        rest = np.diff(plan.offsets)
        handed_on = rest * (rest + 1) // 2
        taken = np.bincount(plan.parent[:-1], handed_on[:-1], len(rest)).astype(int)
        stack = workspace(np.cumsum(handed_on - taken).max())
        room = workspace((widest + 3) ** 2 // 2), stack, workspace(SCRATCH + 3 * widest + 6)
        _factorise(plan, operator, shapes, self._homes, self._lower, *room)

    def solve(
        self, right: Array, wanted: Array | None = None, loaded: Array | None = None
    ) -> Array:
        """Turn `right` (unknowns + 1, loads, lanes) into the solution in the `wanted` fronts.

        It saves time to name the `loaded` fronts too.
        """
        if right.dtype != complex or not right.flags.c_contiguous:
            raise TypeError("the right-hand sides must be contiguous and complex")
        local = workspace(4 * self._widest)
        loaded, wanted = (self.kept if m is None else m & self.kept for m in (loaded, wanted))
        substitute(self.plan, self._homes, self._lower, loaded, wanted, right, local)
        return right


@compiled
def _factorise(
    plan: Plan,
    operator: Operator,
    shapes: Shapes,
    homes: Array,
    lower: Array,
    front: Array,
    stack: Array,
    scratch: Array,
) -> None:
    parent, cell, starts, offsets, _, places = plan
    waiting, depth, top = np.empty(len(parent), np.int64), 0, 0
    for f in range(len(parent)):
        pivots, rest = starts[f + 1] - starts[f], offsets[f + 1] - offsets[f]
        width = pivots + rest
        if cell[f] >= 0:
            cell_matrix(cell[f], operator, shapes, scratch, front)
        else:
            for n in range(width * (width + 1) // 2):
                store(front, n, zero())
        while depth and parent[waiting[depth - 1]] == f:
            depth -= 1
            own = places[offsets[waiting[depth]] : offsets[waiting[depth] + 1]]
            top -= len(own) * (len(own) + 1) // 2
            _add_child(front, stack, top, own)
        _eliminate(front, width, pivots, lower, homes[f], scratch, stack, top)
        waiting[depth], depth, top = f, depth + 1, top + rest * (rest + 1) // 2


@compiled
def _add_child(front: Array, stack: Array, top: int, places: Array) -> None:
    for i in range(len(places)):
        a = np.int64(places[i])
        if a >= 0:
            for j in range(i + 1):
                b = np.int64(places[j])
                if b >= 0:
                    high = max(a, b)
                    at = (high * (high + 1) >> 1) + min(a, b)
                    store(front, at, plus(load(front, at), load(stack, top + j)))
        top += i + 1


@compiled
def _eliminate(
    front: Array,
    width: int,
    pivots: int,
    lower: Array,
    home: int,
    scaled: Array,
    stack: Array,
    top: int,
) -> None:
    """Put L, with 1/D on its diagonal, in `lower` from `home`, and the Schur complement on `stack`.

    Three rows by two columns are worked at a time, which fills the processor's registers.
    `scaled` holds those rows of L·D. The front must have room for two rows past its last.
    """

    def in_triangle(row: int) -> int:
        return row * (row + 1) >> 1

    def in_lower(row: int) -> int:
        return home + in_triangle(min(row, pivots)) + max(row - pivots, 0) * pivots

    for n in range(3 * pivots):
        store(scaled, n, zero())
    for i in range(0, width, 3):
        r0, r1, r2 = in_triangle(i), in_triangle(i + 1), in_triangle(i + 2)
        last = min(i + 3, width)
        for j in range(0, last, 2):
            a0, a1, a2 = load(front, r0 + j), load(front, r1 + j), load(front, r2 + j)
            b0, b1, b2 = load(front, r0 + j + 1), load(front, r1 + j + 1), load(front, r2 + j + 1)
            left, right = in_lower(j), in_lower(min(j + 1, width - 1))
            for p in range(min(j, pivots)):
                u, v = load(lower, left + p), load(lower, right + p)
                w = load(scaled, 3 * p)
                a0, b0 = less_product(a0, w, u), less_product(b0, w, v)
                w = load(scaled, 3 * p + 1)
                a1, b1 = less_product(a1, w, u), less_product(b1, w, v)
                w = load(scaled, 3 * p + 2)
                a2, b2 = less_product(a2, w, u), less_product(b2, w, v)
            if j >= pivots and j < i and last == i + 3:
                at = top + in_triangle(i - pivots) + j - pivots
                step = i - pivots + 1
                for offset, a, b in ((0, a0, b0), (step, a1, b1), (2 * step + 1, a2, b2)):
                    store(stack, at + offset, a)
                    store(stack, at + offset + 1, b)
                continue
            # On the diagonal and among the pivots, the second column waits for the first.
            for row, a, b in ((i, a0, b0), (i + 1, a1, b1), (i + 2, a2, b2)):
                if row >= last or row < j:
                    continue
                own, handed = in_lower(row) + j, top + in_triangle(row - pivots) + j - pivots
                if j >= pivots:
                    store(stack, handed, a)
                elif row == j:
                    store(lower, own, inverse(a))
                else:
                    store(scaled, 3 * j + row - i, a)
                    store(lower, own, plus_product(zero(), a, load(lower, left + j)))
                    b = less_product(b, a, load(lower, right + j))
                if row == j:
                    continue
                if j + 1 >= pivots:
                    store(stack, handed + 1, b)
                elif row == j + 1:
                    store(lower, own + 1, inverse(b))
                else:
                    store(scaled, 3 * j + 3 + row - i, b)
                    store(lower, own + 1, plus_product(zero(), b, load(lower, right + j + 1)))
