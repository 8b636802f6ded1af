"""Each cell's own matrix, from tables of the weak form and integrals over the unit triangle."""

from typing import Any, NamedTuple

import numpy as np

from ..constants import Array
from .compiling import compiled, inlined
from .lanes import (
    LANES,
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
# Room for one cell's table, and for one block of it on its way to the unit triangle.
SCRATCH = MOST_JETS**2 + 9


class Operator(NamedTuple):
    """The form between jets in cell c is the sum over n of `weights[c, n]·tables[choice[c, n]]`.

    The tables are symmetric in the jets, and mostly 0. Table t has the entries from `bounds[t]` to
    `bounds[t + 1]`: complex `values` (lanes,), at `places` a·jets + b with b ≤ a.

    A cell whose coefficients vary within it has a `slot`, or else −1. Its matrix gains the sum over
    p of `powers[p]·own[slot, p]`, each the lower triangle between all of its shape functions.
    """

    bounds: Array
    places: Array
    values: Array
    choice: Array
    weights: Array
    slot: Array = np.zeros(0, np.int64)
    own: Array = np.zeros((0, 3, 0), complex)
    powers: Array = np.zeros((3, LANES), complex)

    @classmethod
    def of(cls, tables: Array, choice: Array, weights: Array) -> "Operator":
        """From `tables` of shape (tables, jets, jets, lanes)."""
        table, a, b = np.nonzero(np.tril(tables.any(axis=3)))
        bounds = np.searchsorted(table, np.arange(len(tables) + 1))
        return cls(bounds, a * tables.shape[1] + b, tables[table, a, b], choice, weights)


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


@inlined
def _mixed(maps: Array, cell: int, first: int, n: int, u: Any, v: Any, w: Any) -> Any:
    """Jet `first` + n on the unit triangle, from a field's three physical ones."""
    row, column, one = np.uint64(first), np.uint64(first + n), np.uint64(1)
    total = plus_scaled(zero(), maps[cell, row, column], u)
    total = plus_scaled(total, maps[cell, row + one, column], v)
    return plus_scaled(total, maps[cell, row + one + one, column], w)


@inlined
def cell_matrix(cell: int, operator: Operator, shapes: Shapes, scratch: Array, out: Array) -> None:
    """Write the lower triangle of a cell's matrix to `out`, row by row."""
    maps, size, kinds, counts, functions, bounds, terms, integrals = shapes
    jets = maps.shape[1]
    square = jets * jets
    for n in range(square):
        store(scratch, n, zero())
    for n in range(operator.choice.shape[1]):
        weight, table = operator.weights[cell, n] * size[cell], np.uint64(operator.choice[cell, n])
        if weight != 0:
            factor = same(weight.real, weight.imag)
            for entry in range(
                np.uint64(operator.bounds[table]), np.uint64(operator.bounds[table + np.uint64(1)])
            ):
                at, value = operator.places[entry], load_complex(operator.values, entry)
                store(scratch, at, plus_product(load(scratch, at), value, factor))
    # A jet mixes only with the other two of its own field, so the table turns block by block.
    for a in range(0, jets, 3):
        for b in range(0, a + 1, 3):
            for row in range(3):
                u = load(scratch, max(a + row, b) * jets + min(a + row, b))
                v = load(scratch, max(a + row, b + 1) * jets + min(a + row, b + 1))
                w = load(scratch, max(a + row, b + 2) * jets + min(a + row, b + 2))
                for j in range(3):
                    store(scratch, square + 3 * row + j, _mixed(maps, cell, b, j, u, v, w))
            for j in range(3):
                u, v, w = (
                    load(scratch, square + j),
                    load(scratch, square + 3 + j),
                    load(scratch, square + 6 + j),
                )
                for i in range(3):
                    store(scratch, (a + i) * jets + b + j, _mixed(maps, cell, a, i, u, v, w))
    kind = kinds[cell]
    for entry in range(counts[kind] * (counts[kind] + 1) // 2):
        total = zero()
        for n in range(np.uint64(bounds[kind, entry]), np.uint64(bounds[kind, entry + 1])):
            total = plus_scaled(total, integrals[n], load(scratch, terms[n]))
        store(out, entry, total)
    if len(operator.slot) and operator.slot[cell] >= 0:
        own = operator.own[operator.slot[cell]]
        for i in range(counts[kind]):
            for j in range(i + 1):
                a, b = functions[kind, i], functions[kind, j]
                at, total = (
                    max(a, b) * (max(a, b) + 1) // 2 + min(a, b),
                    load(out, i * (i + 1) // 2 + j),
                )
                for p in range(3):
                    value = own[p, at]
                    total = plus_product(
                        total, load_complex(operator.powers, p), same(value.real, value.imag)
                    )
                store(out, i * (i + 1) // 2 + j, total)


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
