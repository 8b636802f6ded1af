"""A Numba type for four complex numbers, one per wavenumber, that the processor handles together.

The operations are LLVM's own vector instructions, so they compile for any processor. An array of
lanes is flat, in double or single precision: entry n holds four real parts, then four imaginary
parts. A block is as many entries as fill six registers; operations act on each of its entries.
In an array that is `narrow` a block is one entry.
"""

import platform
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from ..constants import Array
from . import vectors as v
from .vectors import BLOCK_BYTES, DOUBLE, IMAG, LANES, REAL, Lanes, block_of, intrinsic, operation

# Bytes in a line of the processor's cache.
_LINE = 64
# Bits of an x86 processor's mode that take numbers below the normal range for zero.
_FLUSH_TO_ZERO = 0x8040
_ON_X86 = platform.machine().lower() in ("x86_64", "amd64")


def workspace(entries: int, dtype: Any = float) -> Array:
    """An array of lanes that starts on a cache line; its values are not set."""
    size = 2 * LANES * (int(entries) + 1)
    memory = np.empty(size + 4 * LANES, dtype)
    return memory[-memory.ctypes.data % _LINE // memory.itemsize :][:size]


def narrow(array: Array) -> Array:
    """The same memory, with blocks of one entry."""
    return array.reshape(-1, 2 * LANES)


def block_length(array: Array) -> int:
    """The entries in a block of an array."""
    return BLOCK_BYTES // (2 * LANES * array.itemsize) if array.ndim == 1 else 1


def _spread(builder: Any, number: Any) -> Any:
    single = builder.insert_element(
        v.vector_type(types.float64)(ir.Undefined), number, ir.IntType(32)(0)
    )
    return v.shuffled(builder, single, [0] * 2 * LANES)


def _accumulate(subtract: bool, builder: Any, totals: Any, block: Any, b: Any) -> list[Any]:
    add = builder.fsub if subtract else builder.fadd
    real, imag = (v.shuffled(builder, b[0], 2 * half) for half in (REAL, IMAG))
    return [
        v.fused(add, builder, v.fused(add, builder, total, a, real), v.times_i(builder, a), imag)
        for total, a in zip(totals, block, strict=True)
    ]


@intrinsic
def zero(_: Any) -> Any:
    """Lanes of 0."""
    return operation(DOUBLE, lambda builder: [v.vector_type(types.float64)(None)])


@intrinsic
def zero_block(_: Any, array: Any) -> Any:
    """A block of 0 in the precision of an array."""
    kind = block_of(array)
    return operation(kind, lambda *_: [v.vector_type(kind.number)(None)] * kind.count, array)


@intrinsic
def load(_: Any, array: Any, entry: Any) -> Any:
    """One entry of an array of lanes."""
    return operation(Lanes(array.dtype), v.load, array, types.int64)


@intrinsic
def load_double(_: Any, array: Any, entry: Any) -> Any:
    """The same in double precision."""
    return operation(DOUBLE, v.load, array, types.int64)


@intrinsic
def load_block(_: Any, array: Any, entry: Any) -> Any:
    """The block that starts at an entry."""
    kind = block_of(array)
    return operation(kind, lambda *at: v.load(*at, count=kind.count), array, types.int64)  # type: ignore[misc]


@intrinsic
def store(_: Any, array: Any, entry: Any, value: Any) -> Any:
    """Set one entry of an array of lanes, or a block from there on."""
    return operation(types.none, v.store, array, types.int64, value)


@intrinsic
def load_complex(_: Any, array: Any, entry: Any) -> Any:
    """One entry of a contiguous complex array whose last axis is the lanes."""
    picks = [*range(0, 2 * LANES, 2), *range(1, 2 * LANES, 2)]
    return operation(
        DOUBLE, lambda b, *at: [v.shuffled(b, v.load(b, *at)[0], picks)], array, types.int64
    )


@intrinsic
def store_complex(_: Any, array: Any, entry: Any, value: Any) -> Any:
    """The reverse of `load_complex`."""
    picks = [lane + part * LANES for lane in range(LANES) for part in range(2)]

    def emit(builder: Any, data: Any, at: Any, vectors: Any) -> None:
        v.store(builder, data, at, [v.shuffled(builder, vectors[0], picks)])

    return operation(types.none, emit, array, types.int64, value)


@intrinsic
def prefetch(_: Any, array: Any, entry: Any) -> Any:
    """Start to bring an entry into the cache. It need not exist."""

    def emit(builder: Any, data: Any, at: Any) -> None:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        address = builder.bitcast(builder.gep(data, [at]), cgutils.voidptr_t)
        builder.call(function, [address, word(0), word(2), word(1)])

    return operation(types.none, emit, array, types.int64)


@intrinsic
def same(_: Any, real: Any, imag: Any) -> Any:
    """One complex number in every lane."""

    def emit(builder: Any, real: Any, imag: Any) -> list[Any]:
        picks = REAL + [2 * LANES + n for n in REAL]
        return [v.shuffled(builder, _spread(builder, real), picks, _spread(builder, imag))]

    return operation(DOUBLE, emit, types.float64, types.float64)


@intrinsic
def plus(_: Any, a: Any, b: Any) -> Any:
    """a + b"""
    return operation(a, lambda builder, a, b: list(map(builder.fadd, a, b)), a, b)


@intrinsic
def plus_scaled(_: Any, total: Any, factor: Any, a: Any) -> Any:
    """total + factor·a, for a real factor and in double precision."""

    def emit(builder: Any, total: Any, factor: Any, a: Any) -> list[Any]:
        return [v.fused(builder.fadd, builder, total[0], _spread(builder, factor), a[0])]

    return operation(DOUBLE, emit, total, types.float64, a)


@intrinsic
def plus_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a·b, where b is one entry."""
    return operation(total, lambda *values: _accumulate(False, *values), total, a, b)


@intrinsic
def less_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total − a·b, where b is one entry."""
    return operation(total, lambda *values: _accumulate(True, *values), total, a, b)


@intrinsic
def inverse(_: Any, a: Any) -> Any:
    """1/a"""

    def emit(builder: Any, a: Any) -> list[Any]:
        squares = builder.fmul(a[0], a[0])
        size = builder.fadd(squares, v.shuffled(builder, squares, IMAG + REAL))
        picks = REAL + [2 * LANES + n for n in IMAG]
        return [builder.fdiv(v.shuffled(builder, a[0], picks, builder.fneg(a[0])), size)]

    return operation(a, emit, a)


@intrinsic
def summed(_: Any, a: Any) -> Any:
    """The real and the imaginary part of the sum over the lanes."""

    def emit(builder: Any, a: Any) -> Any:
        total = a[0]
        for bit in (1, 2):
            total = builder.fadd(total, v.shuffled(builder, total, [n ^ bit for n in REAL + IMAG]))
        return [builder.extract_element(total, ir.IntType(32)(n)) for n in (0, LANES)]

    return operation(types.UniTuple(a.number, 2), emit, a)


@intrinsic
def flush_to_zero(_: Any, wanted: Any) -> Any:
    """Set whether this thread takes numbers below the normal range for 0, and return what it was.

    Fields decay that far in single precision, and some processors then work a hundred times slower.
    """

    def emit(builder: Any, wanted: Any) -> Any:
        if not _ON_X86:
            return wanted
        word = ir.IntType(32)
        place, kind = cgutils.alloca_once(builder, word), [ir.VoidType(), [cgutils.voidptr_t]]
        read, write = (
            builder.module.declare_intrinsic(f"llvm.x86.sse.{name}", fnty=ir.FunctionType(*kind))
            for name in ("stmxcsr", "ldmxcsr")
        )
        builder.call(read, [address := builder.bitcast(place, cgutils.voidptr_t)])
        before, bits = builder.load(place), word(_FLUSH_TO_ZERO)
        on, off = builder.or_(before, bits), builder.and_(before, builder.not_(bits))
        builder.store(builder.select(wanted, on, off), place)
        builder.call(write, [address])
        return builder.icmp_unsigned("==", before, on)

    return operation(types.boolean, emit, types.boolean)
