"""GMRES for long vectors.

SciPy's orthogonalises one vector at a time, which here would cost more than the operator, and it
does not give the earlier iterate from which the iteration's error is estimated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..constants import Array

# The earlier iterate is the last with this many times the final residual.
_EARLIER = 3.0


class Iterates(NamedTuple):
    """The `solution`, an `earlier` iterate, the steps taken, and the relative `residual`."""

    solution: Array
    earlier: Array
    steps: int
    residual: float


def gmres(
    apply: Callable[[Array], Array],
    right: Array,
    start: Array | None,
    accuracy: float,
    basis: Array,
    most: int,
) -> Iterates:
    """Solve apply(x) = right to a relative residual of `accuracy`, in at most `most` steps.

    `basis` is room for one vector more than the steps between restarts, in either precision.
    """

    def combined(weights: Array) -> Array:
        # Single precision has little range to spare.
        scale = np.abs(weights).max(initial=0) or 1.0
        return np.multiply((weights / scale).astype(basis.dtype) @ basis[: len(weights)], scale)

    size = float(np.linalg.norm(right))
    solution = earlier = np.zeros_like(right) if start is None or not size else start
    if not size:
        return Iterates(solution, earlier, 0, 0.0)
    rest, steps = right if start is None else right - apply(start), 0
    restart = len(basis) - 1
    while True:
        first = np.zeros(restart + 1, complex)
        first[0] = np.linalg.norm(rest)
        if not first[0]:
            return Iterates(solution, solution, steps, 0.0)
        basis[0], hessenberg = rest / first[0], np.zeros((restart + 1, restart), complex)
        history = [(abs(first[0]), np.zeros(0))]
        for n in range(1, restart + 1):
            vector, steps = apply(basis[n - 1]).astype(basis.dtype, copy=False), steps + 1
            hessenberg[:n, n - 1] = (basis[:n] @ vector.conj()).conj()
            vector -= combined(hessenberg[:n, n - 1])
            hessenberg[n, n - 1] = np.linalg.norm(vector)
            basis[n] = vector / (hessenberg[n, n - 1] or 1)
            weights = np.linalg.lstsq(hessenberg[: n + 1, :n], first[: n + 1])[0]
            left = first[: n + 1] - hessenberg[: n + 1, :n] @ weights
            history.append((float(np.linalg.norm(left)), weights))
            if history[-1][0] <= accuracy * size or steps >= most:
                break
        # Formed from the basis, this residual is true even if the basis is not quite orthogonal.
        rest = combined(left)
        residual = float(np.linalg.norm(rest))
        for norm, before in history[::-1]:
            if norm >= _EARLIER * residual or (steps == n and not len(before)):
                earlier = solution + combined(before)
                break
        solution = solution + combined(weights)
        if residual <= accuracy * size or steps >= most:
            return Iterates(solution, earlier, steps, residual / size)
