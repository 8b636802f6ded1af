"""Sum products of adjoint solutions and currents over the cells of each parameter."""

from typing import Any, NamedTuple

import numpy as np

from ..constants import Array
from .compiling import compiled
from .dots import less_scattered_dots
from .lanes import (
    flush_to_zero,
    load_complex,
    load_double,
    plus_product,
    plus_scaled,
    store,
    summed,
    workspace,
    zero,
)
from .substitute import Solutions


class Terms(NamedTuple):
    """Term n adds `weights[n]` (lanes,) times adjoint `column[n]` · `pattern[n]` to `row[n]`."""

    row: Array
    column: Array
    pattern: Array
    weights: Array


class Patches(NamedTuple):
    """Parameter p's cells touch the `unknowns` from `starts[p]` to `starts[p + 1]`.

    `slots` (cells, functions) is the place of each function among these, or one past their end.
    """

    unknowns: Array
    starts: Array
    slots: Array

    @classmethod
    def of(cls, owner: Array, count: int, numbers: Array, held: int) -> "Patches":
        """Of `count` parameters, from each cell's `owner` and its functions' `numbers`."""
        keys = np.where(numbers == held, count * held, owner[:, None] * held + numbers)
        keys, slots = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(keys, held * np.arange(count + 1))
        return cls(keys[: starts[-1]] % held, starts, slots.reshape(numbers.shape))

    def currents(self, loads: Array, dtype: Any) -> "Currents":
        """From each cell's own `loads` (cells, functions, patterns, lanes)."""
        patterns = loads.shape[2]
        lanes = workspace((len(self.unknowns) + 1) * patterns, dtype)
        lanes[:] = 0
        parts = loads.view(float)
        scale = 2.0 ** np.frexp(max(parts.max(initial=0), -parts.min(initial=0)))[1]
        _gather(lanes, self.slots.ravel(), loads, patterns, 1 / scale)
        return Currents(self, lanes, patterns, float(scale))


class Currents(NamedTuple):
    """`lanes` (the `patches`' unknowns, `patterns`), divided by `scale`."""

    patches: Patches
    lanes: Array
    patterns: int
    scale: float

    def add_products(self, sums: Array, terms: Terms, adjoint: Solutions) -> None:
        """Add some terms, over all lanes, to `sums` (parameters, rows)."""
        block, within = np.divmod(terms.column, adjoint.length)
        order = np.lexsort([terms.pattern, block])
        bounds = np.searchsorted(block[order], np.arange(block.max() + 2))
        weights = -adjoint.scale * self.scale * terms.weights
        terms = Terms(*(a[order] for a in (terms.row, within, terms.pattern, weights)))
        unknowns, starts, _ = self.patches
        places = np.column_stack([adjoint.length * unknowns, self.patterns * np.arange(starts[-1])])
        totals = workspace((self.patterns + 1) * adjoint.length, self.lanes.dtype)
        _add_products(sums, terms, bounds, starts, places, adjoint, self.lanes, totals)


@compiled
def _gather(lanes: Array, slots: Array, loads: Array, patterns: int, factor: float) -> None:
    for n in range(len(slots)):
        for pattern in range(patterns):
            at, value = slots[n] * patterns + pattern, load_complex(loads, n * patterns + pattern)
            store(lanes, at, plus_scaled(load_double(lanes, at), factor, value))


@compiled
def _add_products(
    sums: Array,
    terms: Terms,
    bounds: Array,
    starts: Array,
    places: Array,
    adjoint: Solutions,
    currents: Array,
    totals: Array,
) -> None:
    """Block b of the adjoints has the terms from `bounds[b]` to `bounds[b + 1]`, by pattern."""
    (row, column, pattern, weights), (x, length, stride, _) = terms, adjoint
    flushed = flush_to_zero(True)
    for p in range(len(sums)):
        for block in range(len(bounds) - 1):
            if bounds[block] == bounds[block + 1]:
                continue
            low, high = pattern[bounds[block]], pattern[bounds[block + 1] - 1]
            for left in range(low, high + 1, 2):
                right = min(left + 1, high)
                a, b = less_scattered_dots(
                    x, block * stride, currents, left, right, places, starts[p], starts[p + 1]
                )
                store(totals, left * length, a)
                store(totals, left * length + length, b)
            for n in range(np.uint64(bounds[block]), np.uint64(bounds[block + 1])):
                total = load_double(totals, pattern[n] * length + column[n])
                real, imag = summed(plus_product(zero(), total, load_complex(weights, n)))
                sums[p, np.uint64(row[n])] += complex(real, imag)
    flush_to_zero(flushed)
