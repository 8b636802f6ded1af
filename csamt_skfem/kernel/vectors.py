"""How lanes stand in LLVM: each entry is one vector, with the real parts in its first half."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, register_model

LANES, BLOCK_BYTES = 4, 192
REAL, IMAG = list(range(LANES)), list(range(LANES, 2 * LANES))
# Its functions lose their first argument, which type checkers cannot follow.
intrinsic: Any = extending.intrinsic
# Lets a product and a sum become one instruction.
_FUSED = ("contract",)


class Lanes(types.Type):
    """The Numba type of `count` entries, whose parts are of the type `number`."""

    def __init__(self, number: Any, count: int = 1) -> None:
        self.number, self.count = number, count
        super().__init__(f"Lanes({number}, {count})")


def vector_type(number: Any, length: int = 2 * LANES) -> Any:
    """That of one entry, or of another `length`."""
    return ir.VectorType(ir.FloatType() if number is types.float32 else ir.DoubleType(), length)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, ir.ArrayType(vector_type(lanes.number), lanes.count))


def block_of(array: Any) -> Lanes:
    """The type of a block in an array of this type."""
    whole = BLOCK_BYTES // (LANES * array.dtype.bitwidth // 4)
    return Lanes(array.dtype, whole if array.ndim == 1 else 1)


DOUBLE = Lanes(types.float64)


def operation(result: Any, emit: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
    """An intrinsic whose `emit` gets the builder, lanes as lists of vectors, and arrays as pointers
    to entries or to integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        plain = []
        for kind, value in zip(signature.args, values, strict=True):
            if isinstance(kind, Lanes):
                value = cgutils.unpack_tuple(builder, value, kind.count)
            elif isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                number = getattr(kind.dtype, "underlying_float", kind.dtype)
                lanes = isinstance(number, types.Float)
                value = builder.bitcast(data, vector_type(number).as_pointer()) if lanes else data
            plain.append(value)
        answer = emit(builder, *plain)
        if isinstance(result, types.UniTuple):
            return cgutils.pack_array(builder, answer)
        if isinstance(result, Lanes):
            vectors = [_converted(builder, one, vector_type(result.number)) for one in answer]
            return cgutils.pack_array(builder, vectors)
        return context.get_dummy_value() if result is types.none else answer

    return result(*arguments), generate


def _converted(builder: Any, vector: Any, kind: Any) -> Any:
    if vector.type == kind:
        return vector
    return (builder.fptrunc if kind.element == ir.FloatType() else builder.fpext)(vector, kind)


def shuffled(builder: Any, first: Any, picks: list[int], second: Any = None) -> Any:
    """The elements that `picks` names, counting on from the first vector into the second."""
    mask = ir.VectorType(ir.IntType(32), len(picks))(picks)
    return builder.shuffle_vector(first, second or first, mask)


def load(builder: Any, data: Any, entry: Any, count: int = 1) -> list[Any]:
    """So many vectors from an entry on."""
    first = builder.gep(data, [entry])
    return [builder.load(builder.gep(first, [entry.type(n)]), align=4) for n in range(count)]


def store(builder: Any, data: Any, entry: Any, vectors: list[Any]) -> None:
    """The reverse of `load`, in the precision of `data`."""
    first, kind = builder.gep(data, [entry]), load(builder, data, entry)[0].type
    for n, vector in enumerate(vectors):
        place = builder.gep(first, [entry.type(n)])
        builder.store(_converted(builder, vector, kind), place, align=4)


def times_i(builder: Any, a: Any) -> Any:
    """i·a"""
    return shuffled(builder, builder.fneg(a), IMAG + [2 * LANES + n for n in REAL], a)


def fused(add: Any, builder: Any, total: Any, a: Any, b: Any) -> Any:
    """add(total, a·b), element by element."""
    return add(total, builder.fmul(a, b, flags=_FUSED), flags=_FUSED)
