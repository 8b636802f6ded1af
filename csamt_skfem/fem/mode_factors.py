"""The 2.5D system at every strike mode, with as many of its factors kept as the memory allows."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..constants import PARITY, Array
from ..errors import InputError
from ..kernel.arena import Arena, release_spare_memory
from ..kernel.factorise import Factors
from ..kernel.lanes import LANES
from ..threads import shared
from .coarsening import coarsened, reaches
from .modes import StrikeModes
from .problem import Problem

BYTES, _LARGEST_ARENA = 16, 4e9
# The bytes of a process before it holds any factors.
_LIBRARIES = 3.5e8
# Factors of over this many bytes are kept in single precision, if the residual may be the second.
# That moves the fields by 1e-7, and by 1e-4 at a contrast of 10,000.
_LARGE_FACTORS, _SINGLE_SERVES = 2e8, 2e-4


def precision_for(accuracy: float) -> type:
    """The type of a vector that serves an iteration to this relative residual."""
    return np.complex64 if accuracy >= _SINGLE_SERVES else complex


class TooLarge(InputError):
    """The work would not fit in the memory allowed."""


class ModeFactors:
    """For currents in some `cells`, on the mesh and at the order of `problem`.

    `memory` is the most to use, in bytes, and `accuracy` the relative residual that is sought.
    """

    def __init__(
        self, problem: Problem, modes: StrikeModes, cells: Array, memory: float, accuracy: float
    ) -> None:
        self.problem, self.modes, self.cells, self.accuracy = problem, modes, cells, accuracy
        setting, self._memory = problem.setting, memory
        self._lanes = [slice(n, n + LANES) for n in range(0, len(modes.k), LANES)]
        self._with_stations = np.append(cells, problem.probes.cells)
        least = modes.k.reshape(-1, LANES).min(axis=1)
        self._systems = coarsened(problem.system, cells, setting.sigma, least)
        self._at_strands = modes.along(setting.receivers.strands)[:, :, PARITY]
        self._at_strands *= reaches(setting, cells, modes.k)[:, :, None]
        self._read = [n for n, lanes in enumerate(self._lanes) if self._at_strands[lanes].any()]
        self._kept: dict[int, Factors] = {}
        self._lasting = False

    def _plan_memory(
        self, fixed: float, vector: float, vectors: tuple[int, int], least_kept: float
    ) -> int:
        """Keep the factors of as many modes as fit beside `fixed` bytes, and at least the share
        `least_kept`. Returns how many, within `vectors`, there is room for of `vector` bytes."""
        system = self.problem.system
        entries = {
            one: one.plan.entries[one.fronts(self.cells)].sum() for one in set(self._systems)
        }
        sizes = BYTES * LANES * np.array([entries[one] for one in self._systems], float)
        self._bytes = sizes.sum()
        self._single = self._bytes > _LARGE_FACTORS and self.accuracy >= _SINGLE_SERVES
        sizes /= 1 + self._single
        in_passing = BYTES * LANES * system.plan.entries[system.fronts(self._with_stations)].sum()
        room = self._memory - fixed - 2 * in_passing
        count = int(np.clip((room - sizes.sum()) // vector, *vectors))
        room -= count * vector
        if room < least_kept * sizes.sum():
            raise TooLarge(
                "solver.max_memory",
                "what varies along strike needs about "
                f"{(self._memory - room + sizes.sum()) / 1e9:.2g} GB for each "
                f"worker, with {len(self.modes.k)} strike modes of {system.unknowns:,} unknowns; "
                "raise this or the tolerance, or use fewer bodies, slices or vertices",
            )
        # Fewer factors, and more time, make room for the libraries too.
        self._most_kept = int(np.sum(np.cumsum(sizes) <= room - _LIBRARIES + 1.5 * in_passing))
        return count

    def lasts_within(self, allowed: float) -> bool:
        """Whether all factors fit in so many bytes. They then get memory of their own, so that
        they can be held while other solves come and go."""
        single = self.accuracy >= _SINGLE_SERVES
        if self._bytes / (1 + single) <= allowed and self._most_kept == len(self._lanes):
            self._lasting, self._single = True, single
        return self._lasting

    @functools.cached_property
    def _arena(self) -> Arena:
        # Pages that are never touched cost nothing, so one size serves every order and frequency.
        return Arena(int(min(self._memory, _LARGEST_ARENA) / (BYTES * LANES)))

    def each_batch(
        self,
        work: Callable[[slice, Factors], None],
        cells: Array | None,
        batches: Sequence[int] = (),
        double: bool = False,
    ) -> None:
        """Call `work` with `batches` of modes and factors that reach `cells`; by default all.

        Those that must be in `double` precision are made afresh if the kept ones are not.
        """
        if self._single and double:
            # This is mostly the last use, so the kept factors give up their memory.
            self._kept.clear()
            self.__dict__.pop("_arena", None)
            release_spare_memory()
        arena, bodies = None if self._lasting else self._arena, self.cells

        def run(batch: int) -> None:
            lanes, system = self._lanes[batch], self._systems[batch]
            if batch in self._kept and cells is bodies:
                return work(lanes, self._kept[batch])
            operator = self.problem.operator(self.modes.k[lanes])
            if self._single and double:
                return work(lanes, system.factorise(operator, cells))
            if batch >= self._most_kept:
                return work(lanes, system.factorise(operator, cells, None, self._single))
            if batch not in self._kept:
                self._kept[batch] = system.factorise(operator, bodies, arena, self._single)
            work(lanes, self._kept[batch].extended(operator, system.fronts(cells)))

        shared(run, batches or range(len(self._lanes)))
