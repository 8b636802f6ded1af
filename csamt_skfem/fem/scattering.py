"""The field that bodies of finite strike add to that of an earth without them.

Inside them E = E₀ + G(σ − σ₀)E, where G, the field of a current in the background, is one 2.5D
solve for each strike mode. The section's mesh, plan and factors are the 2.5D engine's own.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..constants import PARITY, Array
from ..errors import InputError
from ..kernel.arena import Arena
from ..kernel.factorise import Factors, Load
from ..kernel.lanes import LANES
from ..threads import shared
from .coarsening import coarsened, reaches
from .krylov import Iterates, gmres
from .modes import StrikeModes
from .problem import Problem
from .volume import Block, Volume

_RESTART, _SHORTEST_RESTART, MOST_STEPS = 60, 15, 400
_BYTES, _LARGEST_ARENA = 16, 4e9
# Vectors in use beside those of the iteration, and beside two for each source.
_WORKING_VECTORS = 12
# Factors of over this many bytes are kept in single precision, if the residual may be the second.
# That moves the fields by 1e-7, and by 1e-4 at a contrast of 10,000.
_LARGE_FACTORS, _SINGLE_SERVES = 5e8, 2e-4


class TooLarge(InputError):
    """The work would not fit in the memory allowed."""


class Scattering:
    """The bodies in the prisms of `blocks`, on the mesh and at the order of `problem`.

    `sigma` holds each block's conductivity in S/m, of shape (cells, elements, 3), and `memory`
    is the most to use, in bytes; it must hold the share `least_kept` of the factors. The iteration
    stops at a relative residual of `accuracy`.
    Fields and currents in the bodies are vectors of `volume`.
    """

    def __init__(
        self,
        problem: Problem,
        modes: StrikeModes,
        blocks: Sequence[Block],
        sigma: Sequence[Array],
        memory: float,
        least_kept: float,
        accuracy: float,
    ) -> None:
        self.accuracy = accuracy
        self.problem, self.modes, setting = problem, modes, problem.setting
        self.volume = volume = Volume(problem.system, modes, blocks)
        self._lanes = [slice(n, n + LANES) for n in range(0, len(modes.k), LANES)]
        self._with_stations = np.append(volume.cells, problem.probes.cells)
        least = modes.k.reshape(-1, LANES).min(axis=1)
        self._systems = coarsened(problem.system, volume.cells, setting.sigma, least)
        self._plan_memory(memory, least_kept)
        hosts = [
            setting.sigma[setting.materials[b.cells], None] + 0 * s
            for b, s in zip(blocks, sigma, strict=True)
        ]
        self.sigma, host = volume.filled(sigma), volume.filled(hosts)
        self.contrast, self._root = self.sigma - host, np.sqrt(host)
        # In terms of this multiple of E the equation is a contraction, whatever the contrast.
        self._scale = (self.sigma + host) / (2 * self._root)
        self._at_strands = modes.along(setting.receivers.strands)[:, :, PARITY]
        self._at_strands *= reaches(setting, volume.cells, modes.k)[:, :, None]
        self._memory = memory
        self._read = [n for n, lanes in enumerate(self._lanes) if self._at_strands[lanes].any()]
        self._kept: dict[int, Factors] = {}

    def _plan_memory(self, memory: float, least_kept: float) -> None:
        """Keep the bodies' factors for as many modes as fit."""
        system, volume, sources = (
            self.problem.system,
            self.volume,
            len(self.problem.setting.sources),
        )
        entries = {
            one: one.plan.entries[one.fronts(volume.cells)].sum() for one in set(self._systems)
        }
        sizes = _BYTES * LANES * np.array([entries[one] for one in self._systems], float)
        self._single = sizes.sum() > _LARGE_FACTORS and self.accuracy >= _SINGLE_SERVES
        sizes /= 1 + self._single
        bodies, in_passing = (
            sizes.sum(),
            _BYTES * LANES * system.plan.entries[system.fronts(self._with_stations)].sum(),
        )
        vector = _BYTES * volume.size
        fixed = (_WORKING_VECTORS + 2 * sources) * vector + 4 * _BYTES * len(volume.unknowns) * len(
            self.modes.k
        )
        room = memory - fixed - 2 * in_passing
        self._restart = int(np.clip((room - bodies) // vector, _SHORTEST_RESTART, _RESTART))
        room -= self._restart * vector
        if room < least_kept * bodies:
            raise TooLarge(
                "solver.max_memory",
                f"the finite bodies need about {(memory - room + bodies) / 1e9:.2g} GB for each "
                f"worker, with {len(self.modes.k)} strike modes of {system.unknowns:,} unknowns; "
                "raise this or the tolerance, or use fewer bodies, slices or vertices",
            )
        self._most_kept = int(np.sum(np.cumsum(sizes) <= room))

    @functools.cached_property
    def _arena(self) -> Arena:
        # Pages that are never touched cost nothing, so one size serves every order and frequency.
        return Arena(int(min(self._memory, _LARGEST_ARENA) / (_BYTES * LANES)))

    @functools.cached_property
    def _basis(self) -> Array:
        return np.empty((self._restart + 1, self.volume.size), complex)

    def each_batch(
        self,
        work: Callable[[slice, Factors], None],
        cells: Array | None,
        batches: Sequence[int] = (),
    ) -> None:
        """Call `work` with `batches` of modes and factors that reach `cells`; by default all."""
        arena, bodies = self._arena, self.volume.cells

        def run(batch: int) -> None:
            lanes, system = self._lanes[batch], self._systems[batch]
            if batch in self._kept and cells is bodies:
                return work(lanes, self._kept[batch])
            operator = self.problem.operator(self.modes.k[lanes])
            if batch >= self._most_kept:
                return work(lanes, system.factorise(operator, cells, None, self._single))
            if batch not in self._kept:
                self._kept[batch] = system.factorise(operator, bodies, arena, self._single)
            work(lanes, self._kept[batch].extended(operator, system.fronts(cells)))

        shared(run, batches or range(len(self._lanes)))

    def _loads(self, currents: Sequence[Array]) -> Array:
        """The load of each current; shape (the volume's unknowns, currents, modes)."""
        return np.stack([self.volume.tested(current) for current in currents], axis=1)

    def _load(self, loads: Array, lanes: slice) -> Load:
        return Load(self.volume.unknowns, -self.problem.setting.zeta * loads[..., lanes])

    def green(self, current: Array) -> Array:
        """E in the bodies of a current in them, flowing in the background."""
        loads = self.volume.tested(current)[:, None]

        def work(lanes: slice, factors: Factors) -> None:
            loads[..., lanes] = factors.solve(self._load(loads, lanes), self.volume.unknowns)

        self.each_batch(work, self.volume.cells)
        return self.volume.electric(loads[:, 0])

    def solve(self, incident: Array, guess: Array | None = None) -> Iterates:
        """The whole E in the bodies."""
        to_current, own = self.contrast / self._scale, self._root / self._scale

        def apply(scaled: Array) -> Array:
            return np.asarray(own * scaled - self._root * self.green(to_current * scaled))

        start = None if guess is None else guess * self._scale
        found = gmres(apply, self._root * incident, start, self.accuracy, self._basis, MOST_STEPS)
        return found._replace(
            solution=found.solution / self._scale, earlier=found.earlier / self._scale
        )

    def at_receivers(self, currents: Sequence[Array]) -> Array:
        """The fields of currents in the bodies; shape (strands, 6, currents)."""
        loads, parts = self._loads(currents), {}

        def work(lanes: slice, factors: Factors) -> None:
            spectra = self.problem.read(self.modes.k[lanes], factors, self._load(loads, lanes))
            parts[lanes.start] = np.einsum("scnl,lsc->scn", spectra, self._at_strands[lanes])

        self.each_batch(work, self._with_stations, self._read)
        return np.asarray(sum(parts[start] for start in sorted(parts)))

    def from_receivers(self, weights: Array) -> list[Array]:
        """The transpose of `at_receivers`: E in the bodies of the receivers acting as sources."""
        fields = np.zeros((weights.shape[2], len(self.volume.unknowns), len(self.modes.k)), complex)

        def work(lanes: slice, factors: Factors) -> None:
            spread = np.einsum("scn,lsc->scnl", weights, self._at_strands[lanes])
            solution = factors.solve(
                self.problem.adjoint_load(self.modes.k[lanes], spread), self.volume.unknowns
            )
            fields[..., lanes] = solution.swapaxes(0, 1)

        self.each_batch(work, self._with_stations, self._read)
        return [-self.problem.setting.zeta * self.volume.electric(one) for one in fields]

    def everywhere(self, current: Array) -> Array:
        """The solution for a current in the bodies; shape (unknowns + 1, modes)."""
        loads = self._loads([current])
        solution = np.zeros((self.problem.system.unknowns + 1, len(self.modes.k)), complex)

        def work(lanes: slice, factors: Factors) -> None:
            solution[:, lanes] = factors.solve(self._load(loads, lanes))[:, 0]

        self.each_batch(work, None)
        return solution
