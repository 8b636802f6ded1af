"""A large dense matrix in two bytes a value, since its products only wait for the memory.

Each value keeps the upper half of its single-precision bits, and so is right to 0.4 %.
"""

from typing import Any

import numpy as np

from ..constants import Array
from .compiling import inlined, summing

# Rows that are converted at once.
_BLOCK = 256


class Halved:
    """A copy of a `matrix` of single precision."""

    def __init__(self, matrix: Array) -> None:
        self.shape, self._bits = matrix.shape, np.empty(matrix.shape, np.uint16)
        for own in (slice(n, n + _BLOCK) for n in range(0, len(matrix), _BLOCK)):
            self._bits[own] = (matrix[own].view(np.uint32) + 0x8000) >> 16

    def __getitem__(self, rows: slice) -> Array:
        """Some rows in single precision."""
        return np.asarray(np.left_shift(self._bits[rows], 16, dtype=np.uint32).view(np.float32))

    def there_and_back(self, rows: slice, vector: Array, more: Array) -> tuple[Array, Array]:
        """For the matrix A of some `rows`: u = A·`vector` + `more`, and Aᵀ·u."""
        there, back = more.astype(np.float32), np.zeros(self.shape[1], np.float32)
        _there_and_back(self._bits[rows], vector.astype(np.float32), there, back)
        return there, back


@inlined
def _value(bits: Array, n: int) -> Any:
    return np.uint32(np.uint32(bits[n]) << 16).view(np.float32)


@summing
def _there_and_back(bits: Array, vector: Array, there: Array, back: Array) -> None:
    """Two rows come from the memory while the two before, still in the cache, go back."""
    count, zero = len(bits), np.float32(0)
    for row in range(0, count + 2 * (count > 0), 2):
        a, b = bits[min(row, count - 1)], bits[min(row + 1, count - 1)]
        c, d = bits[max(row - 2, 0)], bits[min(max(row - 1, 0), count - 1)]
        of_c = there[row - 2] if row else zero
        of_d = there[row - 1] if 0 < row <= count else zero
        of_a = of_b = zero
        for n in range(len(vector)):
            of_a += _value(a, n) * vector[n]
            of_b += _value(b, n) * vector[n]
            back[n] += _value(c, n) * of_c + _value(d, n) * of_d
        if row < count:
            there[row] += of_a
        if row + 1 < count:
            there[row + 1] += of_b
