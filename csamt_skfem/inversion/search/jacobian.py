"""A Jacobian as a step uses it, in hundreds of products that each fetch it from memory."""

import copy
import functools
from collections.abc import Iterator
from typing import Self

import numpy as np

from ...constants import Array
from ...kernel.halved import Halved
from ...threads import in_threads

# A Jacobian of more values than this is squared if it has this many data to a cell, and otherwise
# kept in half the bytes.
_LARGE, _TALL = 1e7, 1.5
# It is worked on in so many parts, whatever the cores, so that the rounding is always the same.
_PARTS = 4
_ROWS_AT_ONCE = 1200


class Jacobian:
    """J: a `matrix` (data, cells) in single precision, which is never changed, and any updates."""

    def __init__(self, matrix: Array, threads: int = 1) -> None:
        self.shape = data, cells = matrix.shape
        self._columns, self._rows = np.zeros((data, 0)), np.zeros((0, cells))
        self._threads = min(threads, _PARTS)
        self._held: Array | Halved = matrix
        self._squared: Array | None = None
        if matrix.size > _LARGE and data > _TALL * cells:
            parts = np.array_split(matrix, _PARTS)
            squares = dict(in_threads(lambda part: part.T @ part, parts, self._threads))
            self._squared = functools.reduce(np.add, map(squares.pop, range(_PARTS)))
        else:
            self._diagonal: Array = np.einsum("dc,dc->c", matrix, matrix)
            if matrix.size > _LARGE:
                self._held = Halved(matrix)

    @property
    def matrix(self) -> Array:
        """J without its updates."""
        return self._held[:]

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Some rows of `matrix` at a time, where the whole would take too much memory."""
        for start in range(0, self.shape[0], _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            yield rows, self._held[rows]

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
        updates = self._columns @ (self._rows @ vector)
        if isinstance(self._held, Halved):
            return self._in_parts(self._held, vector, updates)[0]
        return np.asarray(self._held @ vector.astype(np.float32) + updates)

    def backwards(self, weights: Array) -> Array:
        """Jᵀ·weights"""
        if isinstance(self._held, Halved):
            return self._in_parts(self._held, np.zeros(self.shape[1]), weights)[1]
        return np.asarray(
            weights.astype(np.float32) @ self._held + weights @ self._columns @ self._rows
        )

    def there_and_back(self, vector: Array) -> Array:
        """JᵀJ·vector"""
        if isinstance(self._held, Halved):
            return self._in_parts(self._held, vector, self._columns @ (self._rows @ vector))[1]
        if self._squared is None:
            return self.backwards(self.forwards(vector))
        return np.asarray(self._squared @ vector.astype(np.float32), float)

    def _in_parts(self, held: Halved, vector: Array, more: Array) -> tuple[Array, Array]:
        """u = `held`·`vector` + `more`, and Jᵀ·u."""
        ends = np.linspace(0, len(more), _PARTS + 1).astype(int)
        found = dict(
            in_threads(
                lambda rows: held.there_and_back(rows, vector, more[rows]),
                list(map(slice, ends, ends[1:])),
                self._threads,
            )
        )
        there, back = zip(*map(found.pop, range(_PARTS)), strict=True)
        image = np.concatenate(there, dtype=float)
        return image, np.sum(back, axis=0, dtype=float) + image @ self._columns @ self._rows

    def diagonal(self) -> Array:
        """That of JᵀJ, roughly."""
        return self._diagonal if self._squared is None else self._squared.diagonal()

    def normal(self) -> Array:
        """JᵀJ in double precision."""
        total = np.zeros((self.shape[1],) * 2)
        for rows, block in self.blocks():
            updated = block + self._columns[rows] @ self._rows
            total += updated.T @ updated
        return total
