"""The field that any 3D earth adds to that of a 2D one, by conjugate gradients.

With A the 2D earth's system in the strike modes and Δ the `Medium`, the added field u solves
(A + Δ)·u = −Δ·u₀. A⁻¹ is the preconditioner, and both are symmetric.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..constants import Array
from ..kernel.factorise import Factors, Load
from ..kernel.lanes import LANES
from .medium import Medium
from .mode_factors import BYTES, ModeFactors
from .modes import StrikeModes
from .problem import Problem, TotalField

_MOST_STEPS, _VECTORS = 300, 7
# The iteration's error at the stations is taken as what so many last steps changed there. It also
# needs a residual within the second times its accuracy, lest a pause pass for the end.
_LAST_STEPS, _RESIDUAL = 2, 15.0


class Added(NamedTuple):
    """The field (strands, 6) at the receivers, its last `change`, and the `load` (unknowns, modes)
    that makes it in the 2D earth."""

    fields: Array
    change: Array
    load: Array
    steps: int
    converged: bool


class AnyEarth(ModeFactors):
    """A `medium` under the sources of a `lit` problem; `problem` has the walls for its own
    field."""

    def __init__(
        self,
        problem: Problem,
        lit: Problem,
        modes: StrikeModes,
        medium: Medium,
        memory: float,
        least_kept: float,
        accuracy: float,
    ) -> None:
        assert isinstance(lit, TotalField)
        loaded = lit.loaded[: len(lit.loaded) * (not lit.setting.static)]
        super().__init__(
            problem,
            modes,
            np.unique([*medium.cells, *problem.probes.cells, *loaded]),
            memory,
            accuracy,
        )
        self.medium, self._lit = medium, lit
        self._plan_memory(
            medium.bytes,
            BYTES * len(medium.unknowns) * len(modes.k),
            (_VECTORS, _VECTORS),
            least_kept,
        )

    def first_load(self, row: int) -> Array:
        """−Δ·u₀ of one source, or one polarisation of a plane wave."""
        lit, medium, setting = self._lit, self.medium, self._lit.setting
        owners = np.array([[pattern.source == row] for pattern in setting.patterns], float)
        if setting.static:
            k = np.zeros(LANES)
            # A plane wave's own mesh has other walls, and perhaps more cells round the same ones.
            found = lit.factorise(k).solve(
                lit.load(k, slice(None))[0], lit.system.numbers[medium.cells]
            )
            return -medium.times_uniform(found[..., 0] @ owners[:, 0])
        along = self.modes.along([pattern.strand for pattern in setting.patterns])
        return -medium.times(
            self._solved(lambda lanes: lit.load_in_modes(self.modes.k[lanes], along[lanes], owners))
        )

    def _solved(self, load: Callable[[slice], Load]) -> Array:
        solution = np.empty((len(self.medium.unknowns), len(self.modes.k)), complex)

        def work(lanes: slice, factors: Factors) -> None:
            solution[:, lanes] = factors.solve(load(lanes), self.medium.unknowns)[:, 0]

        self.each_batch(work, self.cells)
        return solution

    def _at_receivers(self, solution: Array) -> Array:
        probes, k = self.problem.probes, self.modes.k
        own = solution[np.searchsorted(self.medium.unknowns, probes.unknowns), None]
        return np.einsum(
            "scl,lsc->sc", probes.read(*self.problem.recovery(k), own)[:, :, 0], self._at_strands
        )

    def solve(self, load: Array, size_of: Callable[[Array, Array], float]) -> Added:
        """`size_of` a change in the added field, beside that field, is a fraction."""
        unknowns, rest, made = self.medium.unknowns, load, np.zeros_like(load)
        direction, its_load, product, first = np.zeros_like(load), np.zeros_like(load), 1.0, 0.0
        changes: list[Array] = []
        fields = np.zeros(self._at_strands.shape[1:], complex)
        for step in range(_MOST_STEPS):
            smoothed = self._solved(lambda lanes, rest=rest: Load(unknowns, rest[:, None, lanes]))  # type: ignore[misc]
            before, product = product, (rest.ravel() @ smoothed.ravel()).item()
            residual = np.abs(np.einsum("um,um->m", rest.conj(), smoothed)).sum() ** 0.5
            first = first or residual
            # What the next step would change, were Δ nothing, shows what is left.
            left = np.abs(self._at_receivers(smoothed))
            change = np.maximum(left, sum(changes[-_LAST_STEPS:], 0 * left) / 4)
            if (
                residual <= _RESIDUAL * self.accuracy * first
                and size_of(change, fields) <= self.accuracy
            ):
                return Added(fields, change, made, step, True)
            for vector, new in ((direction, smoothed), (its_load, rest)):
                vector *= product / before
                vector += new
            whole = its_load + self.medium.times(direction)
            length = product / (direction.ravel() @ whole.ravel())
            rest = rest - length * whole
            made += length * its_load
            fields = fields + (moved := length * self._at_receivers(direction))
            changes.append(np.abs(moved))
        return Added(fields, change + np.abs(fields) * residual / first, made, _MOST_STEPS, False)

    def everywhere(self, load: Array) -> Array:
        """The solution for an `Added.load`; shape (unknowns + 1, modes)."""
        solution = np.zeros((self.problem.system.unknowns + 1, len(self.modes.k)), complex)

        def work(lanes: slice, factors: Factors) -> None:
            solution[:, lanes] = factors.solve(Load(self.medium.unknowns, load[:, None, lanes]))[
                :, 0
            ]

        self.each_batch(work, None)
        return solution
