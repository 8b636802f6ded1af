"""Solve with the factors: up the tree with L, and down again with D and Lᵀ."""

from ..constants import Array
from .lanes import (
    compiled,
    less_product,
    load,
    load_complex,
    plus_product,
    store,
    store_complex,
    zero,
)
from .plan import Plan


@compiled
def substitute(
    plan: Plan, homes: Array, lower: Array, loaded: Array, wanted: Array, right: Array, local: Array
) -> None:
    """Solve in place. Loads go four at a time, so that each entry of L is fetched less often."""
    _, _, starts, offsets, rest, _ = plan
    loads, fronts = right.shape[1], len(homes)
    for step in range(2 * fronts):
        upwards = step < fronts
        f = step if upwards else 2 * fronts - 1 - step
        if step == fronts:
            # Functions that are held at zero have collected load on the way up.
            for column in range(loads):
                store_complex(right, starts[-1] * loads + column, zero())
        start, pivots = starts[f], starts[f + 1] - starts[f]
        if not (pivots and (loaded[f] if upwards else wanted[f])):
            continue
        width, first = pivots + offsets[f + 1] - offsets[f], 0
        while first < loads:
            count = 1 if loads - first == 1 else min(4, loads - first)
            stride = 1 if count == 1 else 4
            if not upwards or _any_load(right, start, pivots, first, count):
                for row in range(width):
                    unknown = start + row if row < pivots else rest[offsets[f] + row - pivots]
                    for n in range(stride):
                        value = load_complex(right, unknown * loads + first + min(n, count - 1))
                        store(local, stride * row + n, value)
                if count == 1:
                    _one(lower, homes[f], pivots, width, local, upwards)
                else:
                    _four(lower, homes[f], pivots, width, local, upwards)
                for row in range(width if upwards else pivots):
                    unknown = start + row if row < pivots else rest[offsets[f] + row - pivots]
                    for n in range(count):
                        value = load(local, stride * row + n)
                        store_complex(right, unknown * loads + first + n, value)
            first += count


@compiled
def _any_load(right: Array, start: int, pivots: int, first: int, count: int) -> bool:
    """A source touches few cells, so on the way up most fronts have nothing to do."""
    for unknown in range(start, start + pivots):
        for column in range(first, first + count):
            for lane in range(right.shape[2]):
                if right[unknown, column, lane] != 0:
                    return True
    return False


@compiled
def _one(lower: Array, at: int, pivots: int, width: int, x: Array, upwards: bool) -> None:
    """One load, reading L in the order in which it is stored."""
    if upwards:
        for row in range(width):
            total = load(x, row)
            for p in range(min(row, pivots)):
                total = less_product(total, load(lower, at + p), load(x, p))
            store(x, row, total)
            at += min(row + 1, pivots)
        return
    for row in range(pivots):
        at += row + 1
        store(x, row, plus_product(zero(), load(x, row), load(lower, at - 1)))
    at += (width - pivots) * pivots
    for row in range(width - 1, 0, -1):
        at -= min(row + 1, pivots)
        known = load(x, row)
        for p in range(min(row, pivots) - 1, -1, -1):
            store(x, p, less_product(load(x, p), load(lower, at + p), known))


@compiled
def _four(lower: Array, home: int, pivots: int, width: int, x: Array, upwards: bool) -> None:
    for turn in range(width if upwards else pivots):
        row = turn if upwards else pivots - 1 - turn
        a, b, c, d = (
            load(x, 4 * row),
            load(x, 4 * row + 1),
            load(x, 4 * row + 2),
            load(x, 4 * row + 3),
        )
        top = min(row, pivots)
        at = home + (top * (top + 1) >> 1) + (row - top) * pivots
        if upwards:
            for p in range(top):
                w = load(lower, at + p)
                a, b = less_product(a, w, load(x, 4 * p)), less_product(b, w, load(x, 4 * p + 1))
                c, d = (
                    less_product(c, w, load(x, 4 * p + 2)),
                    less_product(d, w, load(x, 4 * p + 3)),
                )
        else:
            at += row
            w = load(lower, at)
            a, b = plus_product(zero(), w, a), plus_product(zero(), w, b)
            c, d = plus_product(zero(), w, c), plus_product(zero(), w, d)
            for p in range(row + 1, width):
                at += min(p, pivots)
                w = load(lower, at)
                a, b = less_product(a, w, load(x, 4 * p)), less_product(b, w, load(x, 4 * p + 1))
                c, d = (
                    less_product(c, w, load(x, 4 * p + 2)),
                    less_product(d, w, load(x, 4 * p + 3)),
                )
        for n, value in enumerate((a, b, c, d)):
            store(x, 4 * row + n, value)
