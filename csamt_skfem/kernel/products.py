"""Sum products of adjoint solutions and loads over the cells of each parameter."""

from typing import NamedTuple

import numpy as np

from ..constants import Array
from .lanes import LANES, compiled, load, load_complex, plus, plus_product, store, workspace, zero


class Terms(NamedTuple):
    """Term n adds `weights[n]` (lanes,) times adjoint `column[n]` · `pattern[n]` to `row[n]`."""

    row: Array
    column: Array
    pattern: Array
    weights: Array


def add_products(
    sums: Array, terms: Terms, owner: Array, numbers: Array, adjoint: Array, loads: Array
) -> None:
    """Add the terms of every cell, over all lanes, to `sums` (parameters, rows).

    Each cell has an `owner`, in rising order, the `numbers` of its functions in `adjoint`
    (unknowns, columns, lanes), and its `loads` (cells, functions, patterns, lanes).
    """
    functions = numbers.shape[1]
    room = [workspace(functions * a.shape[-2]) for a in (adjoint, loads)]
    _add_products(sums, terms, owner, numbers, adjoint, loads, *room, workspace(len(terms.row)))


@compiled
def _add_products(
    sums: Array,
    terms: Terms,
    owner: Array,
    numbers: Array,
    adjoint: Array,
    loads: Array,
    left: Array,
    right: Array,
    totals: Array,
) -> None:
    row, column, pattern, weights = terms
    functions, columns, patterns = numbers.shape[1], adjoint.shape[1], loads.shape[2]
    for cell in range(len(owner)):
        first = cell == 0 or owner[cell] != owner[cell - 1]
        for f in range(functions):
            for n in range(columns):
                store(
                    left, n * functions + f, load_complex(adjoint, numbers[cell, f] * columns + n)
                )
            for n in range(patterns):
                store(
                    right,
                    n * functions + f,
                    load_complex(loads, (cell * functions + f) * patterns + n),
                )
        for n in range(len(row)):
            a, b = column[n] * functions, pattern[n] * functions
            # Two sums, so that one need not wait for the other.
            even, odd = zero() if first else load(totals, n), zero()
            for f in range(functions):
                even, odd = odd, plus_product(even, load(left, a + f), load(right, b + f))
            store(totals, n, plus(even, odd))
        if cell + 1 == len(owner) or owner[cell + 1] != owner[cell]:
            for n in range(len(row)):
                store(totals, n, plus_product(zero(), load(totals, n), load_complex(weights, n)))
                at, real, imag = np.uint64(2 * LANES * n), 0.0, 0.0
                for lane in range(np.uint64(LANES)):
                    real, imag = (
                        real + totals[at + lane],
                        imag + totals[at + lane + np.uint64(LANES)],
                    )
                sums[owner[cell], row[n]] += complex(real, imag)
