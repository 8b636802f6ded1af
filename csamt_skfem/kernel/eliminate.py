"""Multifrontal L·D·Lᵀ of a complex symmetric matrix that is given cell by cell.

There is no pivoting, so all lanes follow one path. That is stable here because the real and the
imaginary part of the matrix, which store and dissipate energy, are each semidefinite.

A front is never whole in memory. Each band of three rows is summed and eliminated while it is in
the fastest cache; column j of a band is the block from entry 3·j.
"""

import numpy as np

from ..constants import Array
from .cells import SCRATCH, Operator, Shapes, cell_matrix
from .compiling import compiled, inlined
from .dots import less_dots
from .lanes import (
    inverse,
    less_product,
    load,
    load_block,
    plus,
    plus_product,
    store,
    workspace,
    zero,
    zero_block,
)
from .plan import BAND, Plan, in_complement, in_lower


def eliminate(
    plan: Plan, operator: Operator, shapes: Shapes, active: Array, homes: Array, lower: Array
) -> None:
    """Factorise the `active` fronts, which include all below them.

    Each front's L, with 1/D on its diagonal, goes to `lower` at its entry in `homes`, unless −1.
    """
    band = workspace(BAND * (plan.widest + 2))
    band[:] = 0
    sizes = plan.largest, plan.stack, shapes.functions.shape[1] ** 2, SCRATCH
    _eliminate(plan, operator, shapes, active, homes, lower, band, *map(workspace, sizes))


@compiled
def _eliminate(
    plan: Plan,
    operator: Operator,
    shapes: Shapes,
    active: Array,
    homes: Array,
    lower: Array,
    band: Array,
    panel: Array,
    stack: Array,
    matrix: Array,
    scratch: Array,
) -> None:
    done = np.zeros(len(active), np.int64)
    for f in range(len(active)):
        if not active[f]:
            continue
        if plan.cell[f] >= 0:
            cell_matrix(plan.cell[f], operator, shapes, scratch, matrix)
        for n in range(_front(plan, f, matrix, done, band, panel, stack) * (homes[f] >= 0)):
            store(lower, homes[f] + n, load(panel, n))


@inlined
def _front(
    plan: Plan, f: int, matrix: Array, done: Array, band: Array, panel: Array, stack: Array
) -> int:
    """Put a front's L in `panel` and its Schur complement on `stack`; return the size of L."""
    pivots = plan.starts[f + 1] - plan.starts[f]
    width = pivots + plan.offsets[f + 1] - plan.offsets[f]
    # The first band is the short one, so that the complement starts on a band.
    for i in range(-(-pivots % BAND), width, BAND):
        last = min(i + BAND, width)
        if plan.cell[f] >= 0:
            _take_cell(band, i, last, pivots, matrix, plan.slots, plan.cell[f])
        child = f - 1
        while child >= plan.first[f]:
            _add_child(band, i, last, plan, child, done, stack)
            child = plan.first[child] - 1
        _solve_band(band, i, last, pivots, panel)
        if i >= pivots:
            _hand_on(band, last, pivots, panel, stack, plan.spots[f] + in_complement(i - pivots))
        for j in range(min(pivots, last)):
            store(band, BAND * j, zero_block(band))
    return in_lower(width, pivots)  # type: ignore[no-any-return]


@inlined
def _take_cell(
    band: Array, i: int, last: int, pivots: int, matrix: Array, slots: Array, cell: int
) -> None:
    """Rows of a cell's matrix, with the functions on its border in the plan's order."""
    for row in range(max(i, 0), last):
        a = row if row < pivots else pivots + slots[cell, np.uint64(row - pivots)]
        for j in range(min(row + 1, pivots)):
            store(band, BAND * j + row - i, load(matrix, (a * (a + 1) >> 1) + j))
        for j in range(pivots, row + 1):
            b = pivots + slots[cell, np.uint64(j - pivots)]
            high = max(a, b)
            store(band, BAND * j + row - i, load(matrix, (high * (high + 1) >> 1) + min(a, b)))


@inlined
def _add_child(
    band: Array, i: int, last: int, plan: Plan, child: int, done: Array, stack: Array
) -> None:
    """A child's places rise, so its rows for this band follow those that are `done`."""
    start, row = plan.offsets[child], done[child]
    while start + row < plan.offsets[child + 1] and plan.places[start + row] < last:
        source, target = plan.spots[child] + in_complement(row), plan.places[start + row] - i
        for j in range(row + 1):
            at = target + BAND * plan.places[np.uint64(start + j)]
            store(band, at, plus(load(band, at), load(stack, source + BAND * j)))
        row += 1
    done[child] = row


@inlined
def _solve_band(band: Array, i: int, last: int, pivots: int, panel: Array) -> None:
    """Turn the band's columns of pivots into L·D, and put its rows of L in `panel`."""
    columns = min(pivots, last)
    for j in range(0, columns, 2):
        left, right = in_lower(j, pivots), in_lower(min(j + 1, columns - 1), pivots)
        a, b = less_dots(band, 0, panel, left, right, j)
        a = plus(a, load_block(band, BAND * j))
        store(band, BAND * j, a)
        _divide(band, i, last, j, pivots, panel)
        if j + 1 == columns:
            return
        b = less_product(plus(b, load_block(band, BAND * j + BAND)), a, load(panel, right + j))
        store(band, BAND * j + BAND, b)
        _divide(band, i, last, j + 1, pivots, panel)


@inlined
def _divide(band: Array, i: int, last: int, j: int, pivots: int, panel: Array) -> None:
    diagonal = (j * (j + 1) >> 1) + j
    if j >= i:
        store(panel, diagonal, inverse(load(band, BAND * j + j - i)))
    for row in range(max(i, j + 1), last):
        value = plus_product(zero(), load(band, BAND * j + row - i), load(panel, diagonal))
        store(panel, in_lower(row, pivots) + j, value)


@inlined
def _hand_on(band: Array, last: int, pivots: int, panel: Array, stack: Array, spot: int) -> None:
    """Move the band's other columns, less L·D·Lᵀ, to `stack`. One more may be written."""
    left = in_lower(pivots, pivots)
    for j in range(pivots, last, 2):
        a, b = less_dots(band, 0, panel, left, left + pivots * (j + 1 < last), pivots)
        store(stack, spot, plus(a, load_block(band, BAND * j)))
        store(stack, spot + BAND, plus(b, load_block(band, BAND * j + BAND)))
        store(band, BAND * j, zero_block(band))
        store(band, BAND * j + BAND, zero_block(band))
        left, spot = left + 2 * pivots, spot + 2 * BAND
