"""Each cell's own matrix, from tables of the weak form and integrals over the unit triangle."""

from typing import NamedTuple

import numpy as np

from ..constants import Array
from .compiling import compiled
from .lanes import (
    load,
    load_complex,
    plus_product,
    plus_scaled,
    same,
    store,
    store_complex,
    workspace,
    zero,
)

MOST_JETS = 9
# Room for one cell's table, before and after it is carried to the unit triangle.
SCRATCH = 2 * MOST_JETS**2


class Operator(NamedTuple):
    """The form between jets in cell c is the sum over n of `weights[c, n]·tables[choice[c, n]]`.

    `tables` is complex, of shape (tables, jets, jets, lanes), and symmetric in the jets.
    """

    tables: Array
    choice: Array
    weights: Array


class Shapes(NamedTuple):
    """What turns a form between jets into matrices between shape functions.

    Each cell has `maps` (jets, jets) from jets on the unit triangle, twice its area as `size`,
    and a `kind`. A kind uses the first `counts` of its `functions`. Entry n of the lower triangle
    of its matrix sums `integrals` times the `terms` of the form, from `bounds[kind, n]` on.
    """

    maps: Array
    size: Array
    kind: Array
    counts: Array
    functions: Array
    bounds: Array
    terms: Array
    integrals: Array


@compiled
def cell_matrix(cell: int, operator: Operator, shapes: Shapes, scratch: Array, out: Array) -> None:
    """Write the lower triangle of a cell's matrix to `out`, row by row."""
    tables, choice, weights = operator
    maps, size, kinds, counts, _, bounds, terms, integrals = shapes
    jets = maps.shape[1]
    square = jets * jets
    for a in range(jets):
        for b in range(a + 1):
            total = zero()
            for n in range(choice.shape[1]):
                weight = weights[cell, n]
                entry = load_complex(tables, choice[cell, n] * square + a * jets + b)
                total = plus_product(total, same(weight.real, weight.imag), entry)
            store(scratch, a * jets + b, total)
            store(scratch, b * jets + a, total)
    # A jet mixes only with the other two of its own field.
    for source, target, factor in ((0, square, size[cell]), (square, 0, 1.0)):
        for a in range(jets):
            own = a - a % 3
            m0, m1, m2 = maps[cell, own, a], maps[cell, own + 1, a], maps[cell, own + 2, a]
            for b in range(jets):
                at = source + own * jets + b
                total = plus_scaled(zero(), factor * m0, load(scratch, at))
                total = plus_scaled(total, factor * m1, load(scratch, at + jets))
                total = plus_scaled(total, factor * m2, load(scratch, at + 2 * jets))
                store(scratch, target + b * jets + a, total)
    kind = kinds[cell]
    for entry in range(counts[kind] * (counts[kind] + 1) // 2):
        total = zero()
        for n in range(np.uint64(bounds[kind, entry]), np.uint64(bounds[kind, entry + 1])):
            total = plus_scaled(total, integrals[n], load(scratch, terms[n]))
        store(out, entry, total)


def multiply(cells: Array, operator: Operator, shapes: Shapes, values: Array) -> Array:
    """Each of `cells`' own matrix times its `values` (cells, functions, loads, lanes)."""
    products, count = np.zeros(values.shape, complex), values.shape[1]
    room = workspace(SCRATCH), workspace(count**2), workspace(count)
    _multiply(cells, operator, shapes, np.ascontiguousarray(values), products, *room)
    return products


@compiled
def _multiply(
    cells: Array,
    operator: Operator,
    shapes: Shapes,
    values: Array,
    products: Array,
    scratch: Array,
    matrix: Array,
    vector: Array,
) -> None:
    _, functions, loads, _ = values.shape
    for row, cell in enumerate(cells):
        cell_matrix(cell, operator, shapes, scratch, matrix)
        kind = shapes.kind[cell]
        count = shapes.counts[kind]
        for column in range(loads):
            for i in range(count):
                at = (row * functions + shapes.functions[kind, i]) * loads + column
                store(vector, i, load_complex(values, at))
            for i in range(count):
                before, after = zero(), zero()
                for j in range(i):
                    before = plus_product(
                        before, load(matrix, i * (i + 1) // 2 + j), load(vector, j)
                    )
                for j in range(i, count):
                    after = plus_product(after, load(matrix, j * (j + 1) // 2 + i), load(vector, j))
                at = (row * functions + shapes.functions[kind, i]) * loads + column
                store_complex(products, at, plus_scaled(before, 1.0, after))
