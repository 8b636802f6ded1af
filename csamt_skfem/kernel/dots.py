"""The innermost loops: a row of blocks times two rows of lanes.

Two blocks of sums take twelve of a processor's sixteen registers. Whole complex factors would not
fit beside them, so their imaginary parts go first, and then their real parts. The loops are written
register by register, since the compiler would otherwise unroll them and run out.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from . import vectors as v
from .vectors import IMAG, LANES, REAL, block_of, intrinsic, operation

_REAL, _IMAGINARY = 0, 1
_WHOLE = types.int64


@intrinsic
def less_dots(
    _: Any, x: Any, start: Any, y: Any, left: Any, right: Any, count: Any
) -> tuple[Any, Any]:
    """−Σ x[p]·y[left + p] over `count` p, and the same from `right`.

    The blocks x[p] follow each other from the entry `start`.
    """
    block = block_of(x)

    def emit(builder: Any, *values: Any) -> list[Any]:
        *arrays, count = values
        return _dots(
            builder,
            block,
            arrays,
            count.type(0),
            count,
            lambda p: (builder.mul(p, p.type(block.count)), p),
        )

    return operation(types.UniTuple(block, 2), emit, x, _WHOLE, y, _WHOLE, _WHOLE, _WHOLE)


@intrinsic
def less_scattered_dots(
    _: Any, x: Any, start: Any, y: Any, left: Any, right: Any, places: Any, first: Any, last: Any
) -> tuple[Any, Any]:
    """The same for terms that lie at `places` (n, 2) in x and y, from row `first` to `last`."""
    block = block_of(x)

    def emit(builder: Any, *values: Any) -> list[Any]:
        *arrays, places, first, last = values

        def place(p: Any) -> list[Any]:
            return v.load(builder, places, builder.add(p, p), 2)

        return _dots(builder, block, arrays, first, last, place)

    kinds = x, _WHOLE, y, _WHOLE, _WHOLE, places, _WHOLE, _WHOLE
    return operation(types.UniTuple(block, 2), emit, *kinds)


def _dots(
    builder: Any, block: Any, arrays: Any, first: Any, last: Any, place: Callable[[Any], Any]
) -> list[Any]:
    """`place` gives the entries of x and y for a term."""
    x, start, y, left, right = arrays
    # An entry fills two registers in double precision, and one in single.
    halves = block.number.bitwidth // 32
    register, count = v.vector_type(block.number, 2 * LANES // halves), halves * block.count
    x, rows = builder.gep(x, [start]), [builder.gep(y, [row]) for row in (left, right)]

    def zeros() -> list[list[Any]]:
        return [
            [cgutils.alloca_once_value(builder, register(None)) for _ in range(count)] for _ in rows
        ]

    def entries(own: list[Any]) -> list[Any]:
        groups = (
            [builder.load(one) for one in own[n : n + halves]] for n in range(0, count, halves)
        )
        return [v.shuffled(builder, group[0], REAL + IMAG, group[-1]) for group in groups]

    def piece(data: Any, entry: Any, kind: Any, n: int) -> Any:
        pieces = builder.bitcast(builder.gep(data, [entry]), kind.as_pointer())
        return v.load(builder, pieces, entry.type(n))[0]

    def subtract(sums_by_part: dict[int, list[list[Any]]]) -> None:
        with _plain_loop(builder, first, last) as p:
            (in_x, in_y), half = place(p), v.vector_type(block.number, LANES)
            for part, sums in sums_by_part.items():
                factors = [
                    v.shuffled(builder, piece(row, in_y, half, part), 2 // halves * REAL)
                    for row in rows
                ]
                for n in range(count):
                    w = piece(x, in_x, register, n)
                    for own, factor in zip(sums, factors, strict=True):
                        total = v.fused(builder.fsub, builder, builder.load(own[n]), w, factor)
                        builder.store(total, own[n])

    # A narrow block leaves registers for both parts at once.
    sums, apart = zeros(), zeros() if block.count == 1 else None
    subtract({_IMAGINARY: sums, _REAL: apart} if apart else {_IMAGINARY: sums})
    for row, own in enumerate(sums):
        turned = [v.times_i(builder, entry) for entry in entries(own)]
        for n, total in enumerate(own):
            picks = [n % halves * LANES + lane for lane in range(register.count)]
            value = v.shuffled(builder, turned[n // halves], picks)
            builder.store(
                builder.fadd(value, builder.load(apart[row][n])) if apart else value, total
            )
    if not apart:
        subtract({_REAL: sums})
    return [cgutils.pack_array(builder, entries(own)) for own in sums]


@contextlib.contextmanager
def _plain_loop(builder: Any, first: Any, last: Any) -> Iterator[Any]:
    """A loop that the compiler leaves rolled up; yields its index."""
    module, before = builder.module, builder.block
    body, after = builder.append_basic_block("dots"), builder.append_basic_block("summed")
    builder.cbranch(builder.icmp_signed("<", first, last), body, after)
    builder.position_at_end(body)
    index = builder.phi(first.type)
    yield index
    following = builder.add(index, index.type(1))
    index.add_incoming(first, before)
    index.add_incoming(following, builder.block)
    again = builder.cbranch(builder.icmp_signed("<", following, last), body, after)
    # A loop's hints are a list that starts with itself.
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    hints = ir.MDValue(module, [], name=str(len(module.metadata)))
    hints.operands = (hints, hint)
    again.set_metadata("llvm.loop", hints)
    builder.position_at_end(after)
