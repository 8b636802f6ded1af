"""A Jacobian as a step uses it, in hundreds of products that each fetch it from memory."""

import copy
import functools
from typing import Self

import numpy as np

from ...constants import Array
from ...threads import in_threads

# A Jacobian of more values than this, which has this many data to a cell, is worth squaring.
_LARGE, _TALL = 1e7, 1.5
# It is squared in so many parts, whatever the cores, so that the rounding is always the same.
_PARTS = 4
_ROWS_AT_ONCE, _ROWS_IN_CACHE = 1200, 128


class Jacobian:
    """J: a `matrix` (data, cells) in single precision, which is never changed, and any updates."""

    def __init__(self, matrix: Array, threads: int = 1) -> None:
        self.matrix, (data, cells) = matrix, matrix.shape
        self._columns, self._rows = np.zeros((data, 0)), np.zeros((0, cells))
        self._threads = threads
        self._squared: Array | None = None
        if matrix.size > _LARGE and data > _TALL * cells:
            parts = np.array_split(matrix, _PARTS)
            squares = dict(in_threads(lambda part: part.T @ part, parts, min(threads, _PARTS)))
            self._squared = functools.reduce(np.add, map(squares.pop, range(_PARTS)))

    def plus(self, column: Array, row: Array) -> Self:
        """J + column·row"""
        other = copy.copy(self)
        other._columns = np.column_stack([self._columns, column])
        other._rows = np.vstack([self._rows, row])
        if self._squared is not None:
            pair = np.array([self.backwards(column) + column @ column / 2 * row, row], np.float32)
            other._squared = self._squared + pair.T @ pair[::-1].copy()
        return other

    def forwards(self, vector: Array) -> Array:
        """J·vector"""
        return np.asarray(
            self.matrix @ vector.astype(np.float32) + self._columns @ (self._rows @ vector)
        )

    def backwards(self, weights: Array) -> Array:
        """Jᵀ·weights"""
        return np.asarray(
            weights.astype(np.float32) @ self.matrix + weights @ self._columns @ self._rows
        )

    def there_and_back(self, vector: Array) -> Array:
        """JᵀJ·vector"""
        if self._squared is None and self.matrix.size > _LARGE:
            return self._in_parts(vector)
        if self._squared is None:
            return self.backwards(self.forwards(vector))
        return np.asarray(self._squared @ vector.astype(np.float32), float)

    def _in_parts(self, vector: Array) -> Array:
        """`there_and_back` by a few rows at a time, which are then still in the cache."""
        single, updates = vector.astype(np.float32), self._rows @ vector

        def product(rows: Array) -> Array:
            total, image = np.zeros(len(vector)), np.zeros(len(updates))
            for first in range(rows[0], rows[-1] + 1, _ROWS_IN_CACHE):
                own = slice(first, min(first + _ROWS_IN_CACHE, rows[-1] + 1))
                there = self.matrix[own] @ single + self._columns[own] @ updates
                total += there.astype(np.float32) @ self.matrix[own]
                image += there @ self._columns[own]
            return np.asarray(total + image @ self._rows)

        parts = np.array_split(np.arange(len(self.matrix)), min(_PARTS, len(self.matrix)))
        found = dict(in_threads(product, parts, min(self._threads, _PARTS)))
        return np.asarray(sum(found[n] for n in range(len(parts))))

    def diagonal(self) -> Array:
        """That of JᵀJ, roughly."""
        if self._squared is not None:
            return self._squared.diagonal()
        return np.asarray(np.einsum("dc,dc->c", self.matrix, self.matrix))

    def normal(self) -> Array:
        """JᵀJ in double precision."""
        total = np.zeros((self.matrix.shape[1],) * 2)
        for start in range(0, len(self.matrix), _ROWS_AT_ONCE):
            own = slice(start, start + _ROWS_AT_ONCE)
            block = self.matrix[own] + self._columns[own] @ self._rows
            total += block.T @ block
        return total
