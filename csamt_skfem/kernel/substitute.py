"""Solve with the factors: up the tree with L, and down again with D and Lᵀ.

A source or a sensor touches few cells, so most fronts have no load, and are skipped on the way up.
"""

from typing import NamedTuple

import numpy as np

from ..constants import Array
from .compiling import compiled, inlined
from .dots import less_dots, less_scattered_dots
from .lanes import (
    LANES,
    flush_to_zero,
    less_product,
    load,
    load_block,
    load_complex,
    load_double,
    plus,
    plus_product,
    plus_scaled,
    prefetch,
    store,
    store_complex,
    zero,
    zero_block,
)
from .plan import Plan, in_lower


class Solutions(NamedTuple):
    """The lanes `x`, divided by `scale`. Loads are in blocks of `length`, and unknown u has its
    block number b from the entry b·`stride` + u·`length`."""

    x: Array
    length: int
    stride: int
    scale: float

    def copy_to(self, values: Array, at: Array, first: int, count: int) -> None:
        """Set so many loads of `values` (*at.shape, loads, lanes), from the `first`."""
        _copy(self, values.reshape(-1, *values.shape[-2:]), np.ravel(at), first, count)


@compiled
def _copy(found: Solutions, values: Array, at: Array, first: int, count: int) -> None:
    x, length, stride, scale = found
    for column in range(0, count, length):
        for n in range(len(at)):
            source = column // length * stride + length * at[n]
            for c in range(min(length, count - column)):
                value = plus_scaled(zero(), scale, load_double(x, source + c))
                store_complex(values, n * values.shape[1] + first + column + c, value)


@compiled
def fronts_above(plan: Plan, unknowns: Array) -> Array:
    """Mask of the fronts that eliminate some unknowns, and of all above these."""
    marked = np.zeros(len(plan.parent), np.bool_)
    for unknown in unknowns:
        front = plan.home[unknown] if unknown < len(plan.home) else -1
        while front >= 0 and not marked[front]:
            marked[front], front = True, plan.parent[front]
    return marked


@compiled
def set_loads(plan: Plan, unknowns: Array, values: Array, found: Solutions) -> Array:
    """Start from `values` (unknowns, loads, lanes). Returns the mask (blocks, fronts) of what is
    loaded on the way up; elsewhere nothing is set."""
    x, length, stride, scale = found
    loads, held = values.shape[1], len(plan.home)
    loaded = np.zeros(((loads + length - 1) // length, len(plan.parent)), np.bool_)
    for block in range(len(loaded)):
        store(x, block * stride + length * held, zero_block(x))
        for n in range(len(unknowns)):
            for column in range(block * length, min(loads, block * length + length)):
                felt = False
                for lane in range(LANES):
                    felt |= values[n, column, lane] != 0
                if not felt or unknowns[n] == held:
                    continue
                front = plan.home[unknowns[n]]
                while front >= 0 and not loaded[block, front]:
                    for unknown in range(plan.starts[front], plan.starts[front + 1]):
                        store(x, block * stride + length * unknown, zero_block(x))
                    loaded[block, front], front = True, plan.parent[front]
                at = block * (stride - length) + length * unknowns[n] + column
                value = load_complex(values, n * loads + column)
                store(x, at, plus_scaled(load_double(x, at), 1 / scale, value))
    return loaded


@compiled
def substitute(
    plan: Plan,
    homes: Array,
    lower: Array,
    loaded: Array,
    wanted: Array,
    found: Solutions,
    upwards: bool,
) -> None:
    """One way through the fronts that have `homes` in `lower`."""
    x, length, stride, _ = found
    flushed, fronts = flush_to_zero(True), len(homes)
    # Where each row of a front lies in x and in L.
    rows = np.empty((plan.widest, 2), np.int64)
    for step in range(fronts):
        f = step if upwards else fronts - 1 - step
        start, pivots, width = plan.starts[f], plan.starts[f + 1] - plan.starts[f], 0
        for block in range(len(loaded) * (pivots > 0 and homes[f] >= 0)):
            if not (loaded[block, f] if upwards else wanted[f]):
                continue
            first = not width
            if first:
                width, rest = (
                    pivots + plan.offsets[f + 1] - plan.offsets[f],
                    plan.offsets[f] - pivots,
                )
                for row in range(width):
                    rows[row, 0] = length * (start + row if row < pivots else plan.rest[rest + row])
                    rows[row, 1] = homes[f] + in_lower(row, pivots)
            if upwards:
                _up(lower, rows, pivots, width, x, block * stride)
            else:
                _down(lower, rows, pivots, width, x, block * stride, loaded[block, f], first)
    flush_to_zero(flushed)


@inlined
def _up(lower: Array, rows: Array, pivots: int, width: int, x: Array, at: int) -> None:
    for row in range(0, width, 2):
        second = min(row + 1, width - 1)
        left, right = rows[row, 1], rows[second, 1]
        a, b = less_dots(x, at + rows[0, 0], lower, left, right, min(row, pivots))
        a = plus(a, load_block(x, at + rows[row, 0]))
        store(x, at + rows[row, 0], a)
        if second > row:
            if row < pivots:
                b = less_product(b, a, load(lower, right + row))
            store(x, at + rows[second, 0], plus(b, load_block(x, at + rows[second, 0])))


@inlined
def _down(
    lower: Array, rows: Array, pivots: int, width: int, x: Array, at: int, loaded: bool, first: bool
) -> None:
    # L is read backwards and by columns, which the processor does not foresee.
    ahead = rows[0, 1]
    for row in range(pivots - 1, -1, -2):
        for n in range(0, 2 * width * first, 8 // x.itemsize):
            prefetch(lower, ahead - n)
        second, ahead = max(row - 1, 0), ahead - 2 * width
        a, b = less_scattered_dots(x, at, lower, row, second, rows, row + 1, width)
        if loaded:
            a = plus_product(a, load_block(x, at + rows[row, 0]), load(lower, rows[row, 1] + row))
        store(x, at + rows[row, 0], a)
        if row:
            b = less_product(b, a, load(lower, rows[row, 1] + second))
            if loaded:
                own = load(lower, rows[second, 1] + second)
                b = plus_product(b, load_block(x, at + rows[second, 0]), own)
            store(x, at + rows[second, 0], b)
