"""A Numba type for four complex numbers, one per wavenumber, that the processor handles together.

The operations are LLVM's own vector instructions, so they compile for any processor. An array of
lanes is flat float64: entry n holds four real parts, then four imaginary parts.
"""

import logging
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.extending import intrinsic, models, register_model

from ..constants import Array

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)
# Its functions lose their first argument, which type checkers cannot follow.
_intrinsic: Any = intrinsic
# Lets a product and a sum become one instruction.
_FUSED = ("contract",)


class _Announcer(event.Listener):
    """Says why the first run after an install seems to hang."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith(
            __package__
        ):
            self.said = True
            logging.getLogger(__name__).warning("Compiling the solver, once; it takes about 10 s.")

    def on_end(self, happening: Any) -> None:
        """Nothing more to say."""


event.register("numba:compile", _Announcer())


def compiled(function: Callable[..., Any]) -> Any:
    """`function` in machine code, which is kept on disk wherever a folder can be written."""
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:
        return numba.njit(nogil=True, error_model="numpy")(function)


def workspace(entries: int) -> Array:
    """An array of lanes with each entry on a cache line of its own; its values are not set."""
    size = 2 * LANES * (int(entries) + 1)
    memory = np.empty(size + 2 * LANES)
    return memory[-memory.ctypes.data // 8 % (2 * LANES) :][:size]


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, _PAIR)


def _operation(result: Any, emit: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
    """An intrinsic whose `emit` gets the builder, lanes as (real, imag), and arrays as pointers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        plain = []
        for kind, value in zip(signature.args, values, strict=True):
            if kind is _LANES:
                value = [builder.extract_value(value, n) for n in range(2)]
            elif isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                value = builder.bitcast(data, _VECTOR.as_pointer())
            plain.append(value)
        answer = emit(builder, *plain)
        if result is _LANES:
            return cgutils.pack_array(builder, answer, _VECTOR)
        return context.get_dummy_value() if result is types.none else answer

    return result(*arguments), generate


def _halves(builder: Any, data: Any, entry: Any) -> list[Any]:
    first = builder.add(entry, entry)
    return [builder.gep(data, [builder.add(first, entry.type(n))]) for n in range(2)]


def _shuffled(builder: Any, pair: Any, picks: list[int]) -> list[Any]:
    mask = ir.VectorType(ir.IntType(32), LANES)
    return [builder.shuffle_vector(*pair, mask(part)) for part in (picks[:LANES], picks[LANES:])]


def _load(builder: Any, data: Any, entry: Any) -> list[Any]:
    return [builder.load(half, align=8) for half in _halves(builder, data, entry)]


def _store(builder: Any, data: Any, entry: Any, value: Any) -> None:
    for half, part in zip(_halves(builder, data, entry), value, strict=True):
        builder.store(part, half, align=8)


def _spread(builder: Any, number: Any) -> Any:
    single = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return _shuffled(builder, [single, single], [0] * 2 * LANES)[0]


def _accumulate(subtract: bool, builder: Any, total: Any, a: Any, b: Any) -> list[Any]:
    add, take = (builder.fsub, builder.fadd) if subtract else (builder.fadd, builder.fsub)
    (rr, ri), (ir_, ii) = ([builder.fmul(p, q, flags=_FUSED) for q in b] for p in a)
    real = take(add(total[0], rr, flags=_FUSED), ii, flags=_FUSED)
    return [real, add(add(total[1], ri, flags=_FUSED), ir_, flags=_FUSED)]


@_intrinsic
def zero(_: Any) -> Any:
    """Lanes of 0."""
    return _operation(_LANES, lambda builder: [_VECTOR([0.0] * LANES)] * 2)


@_intrinsic
def load(_: Any, array: Any, entry: Any) -> Any:
    """One entry of an array of lanes."""
    return _operation(_LANES, _load, array, types.int64)


@_intrinsic
def store(_: Any, array: Any, entry: Any, value: Any) -> Any:
    """Set one entry of an array of lanes."""
    return _operation(types.none, _store, array, types.int64, value)


@_intrinsic
def load_complex(_: Any, array: Any, entry: Any) -> Any:
    """One entry of a contiguous complex array whose last axis is the lanes."""
    picks = [*range(0, 2 * LANES, 2), *range(1, 2 * LANES, 2)]
    return _operation(_LANES, lambda b, *at: _shuffled(b, _load(b, *at), picks), array, types.int64)


@_intrinsic
def store_complex(_: Any, array: Any, entry: Any, value: Any) -> Any:
    """The reverse of `load_complex`."""
    picks = [lane + part * LANES for lane in range(LANES) for part in range(2)]

    def emit(builder: Any, data: Any, at: Any, pair: Any) -> None:
        _store(builder, data, at, _shuffled(builder, pair, picks))

    return _operation(types.none, emit, array, types.int64, value)


@_intrinsic
def same(_: Any, real: Any, imag: Any) -> Any:
    """One complex number in every lane."""
    return _operation(
        _LANES, lambda b, *parts: [_spread(b, p) for p in parts], types.float64, types.float64
    )


@_intrinsic
def plus(_: Any, a: Any, b: Any) -> Any:
    """a + b"""
    return _operation(_LANES, lambda builder, a, b: list(map(builder.fadd, a, b)), a, b)


@_intrinsic
def plus_scaled(_: Any, total: Any, factor: Any, a: Any) -> Any:
    """total + factor·a, for a real factor."""

    def emit(builder: Any, total: Any, factor: Any, a: Any) -> list[Any]:
        terms = [builder.fmul(_spread(builder, factor), part, flags=_FUSED) for part in a]
        return [builder.fadd(*pair, flags=_FUSED) for pair in zip(total, terms, strict=True)]

    return _operation(_LANES, emit, total, types.float64, a)


@_intrinsic
def plus_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a·b"""
    return _operation(_LANES, lambda *values: _accumulate(False, *values), total, a, b)


@_intrinsic
def less_product(_: Any, total: Any, a: Any, b: Any) -> Any:
    """total − a·b"""
    return _operation(_LANES, lambda *values: _accumulate(True, *values), total, a, b)


@_intrinsic
def inverse(_: Any, a: Any) -> Any:
    """1/a"""

    def emit(builder: Any, a: Any) -> list[Any]:
        square = builder.fadd(*(builder.fmul(part, part) for part in a))
        return [builder.fdiv(a[0], square), builder.fdiv(builder.fneg(a[1]), square)]

    return _operation(_LANES, emit, a)
