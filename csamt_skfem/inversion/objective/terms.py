"""Terms of the regularisation. They add, and take factors: `usual + 3 * Squares(rows, wanted)`."""

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...constants import Array
from ...errors import InputError


class Term(abc.ABC):
    """A cost of the parameters m, in squared errors like the misfit.

    m holds ln ρ of each cell, and then any other free property of each.
    """

    @abc.abstractmethod
    def value(self, m: Array) -> float:
        """The cost."""

    @abc.abstractmethod
    def near(self, m: Array) -> "Squares":
        """The squares that have the cost's gradient at m, and stand for it in a step."""

    def __add__(self, other: "Term") -> "Term":
        return _Sum(((1.0, self), (1.0, other)))

    def __mul__(self, factor: float) -> "Term":
        if not factor >= 0:
            raise InputError("regularisation", "a term's factor must not be negative")
        return _Sum(((factor, self),))

    __rmul__ = __mul__


class Squares(Term):
    """|`rows`·m − `wanted`|². `rows` (n, parameters) may be sparse; scale each to an error of 1."""

    def __init__(self, rows: Any, wanted: Any = 0.0) -> None:
        self.rows = sparse.csr_array(rows)
        self.wanted = np.asarray(wanted, float) + np.zeros(self.rows.shape[0])

    def value(self, m: Array) -> float:
        return float(np.sum((self.rows @ m - self.wanted) ** 2))

    def near(self, m: Array) -> "Squares":
        return self


@dataclass(frozen=True)
class _Sum(Term):
    parts: tuple[tuple[float, Term], ...]

    def value(self, m: Array) -> float:
        return sum(factor * term.value(m) for factor, term in self.parts)

    def near(self, m: Array) -> Squares:
        parts = [(factor**0.5, term.near(m)) for factor, term in self.parts]
        return Squares(
            sparse.vstack([root * one.rows for root, one in parts], "csr"),
            np.concatenate([root * one.wanted for root, one in parts]),
        )


def checked_term(term: Any, m: Array) -> Term:
    """A user's term, if it suits parameters like m."""
    if not isinstance(term, Term):
        raise InputError(
            "regularisation", "must give a Term, such as usual + Squares(rows, wanted)"
        )
    try:
        fits = term.near(m).rows.shape[1] == len(m) and np.isfinite(term.value(m))
    except ValueError:
        fits = False
    if not fits:
        raise InputError("regularisation", f"must give a finite cost of the {len(m)} parameters")
    return term
