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
from ..kernel.factorise import Factors
from ..kernel.lanes import LANES
from ..threads import shared
from .krylov import Iterates, gmres
from .modes import StrikeModes
from .problem import Problem
from .volume import Block, Volume

_RESTART, _SHORTEST_RESTART, MOST_STEPS = 60, 15, 400
_BYTES, _LARGEST_ARENA = 16, 4e9
# Vectors in use beside those of the iteration, and beside two for each source.
_WORKING_VECTORS = 12


class TooLarge(InputError):
    """The work would not fit in the memory allowed."""


class Scattering:
    """The bodies in the prisms of `blocks`, on the mesh and at the order of `problem`.

    `sigma` holds each block's conductivity in S/m, of shape (cells, elements, 3), and `memory`
    is the most to use, in bytes; it must hold the share `least_kept` of the factors.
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
    ) -> None:
        self.problem, self.modes, setting = problem, modes, problem.setting
        self.volume = volume = Volume(problem.system, modes, blocks)
        self._lanes = [slice(n, n + LANES) for n in range(0, len(modes.k), LANES)]
        self._in_bodies = problem.system.tree.above(volume.cells)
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
        self._memory = memory
        self._kept: dict[int, Factors] = {}

    def _plan_memory(self, memory: float, least_kept: float) -> None:
        """Keep the stations' factors too if all fit; else the bodies' alone, for as many as fit."""
        system, volume, sources = (
            self.problem.system,
            self.volume,
            len(self.problem.setting.sources),
        )
        self._with_stations = np.append(volume.cells, self.problem.probes.cells)
        bodies, both = (
            _BYTES * len(self.modes.k) * float(system.plan.entries[system.tree.above(cells)].sum())
            for cells in (volume.cells, self._with_stations)
        )
        vector = _BYTES * volume.size
        fixed = (_WORKING_VECTORS + 2 * sources) * vector + 4 * _BYTES * len(volume.unknowns) * len(
            self.modes.k
        )
        room = memory - fixed - 2 * both / len(self._lanes)
        self._restart = int(np.clip((room - bodies) // vector, _SHORTEST_RESTART, _RESTART))
        room -= self._restart * vector
        if room < least_kept * bodies:
            raise TooLarge(
                "solver.max_memory",
                f"the finite bodies need about {(memory - room + bodies) / 1e9:.2g} GB for each "
                f"worker, with {len(self.modes.k)} strike modes of {system.unknowns:,} unknowns; "
                "raise this or the tolerance, or use fewer bodies, slices or vertices",
            )
        self._kept_cells = self._with_stations if both <= room else volume.cells
        self._most_kept = int(min(1, room / bodies) * len(self._lanes))

    @functools.cached_property
    def _arena(self) -> Arena:
        # Pages that are never touched cost nothing, so one size serves every order and frequency.
        return Arena(int(min(self._memory, _LARGEST_ARENA) / (_BYTES * LANES)))

    @functools.cached_property
    def _basis(self) -> Array:
        count = (self._restart + 1) * self.volume.size
        return self._arena.take(count // LANES).view(complex)[:count].reshape(self._restart + 1, -1)

    def each_batch(self, work: Callable[[slice, Factors], None], cells: Array | None) -> None:
        """Call `work` with each batch of modes and factors that reach `cells`, or all cells."""
        tree, arena = self.problem.system.tree, self._arena
        needed = np.ones(len(tree.parent), bool) if cells is None else tree.above(cells)
        suffice = not np.any(needed & ~tree.above(self._kept_cells))

        def run(batch: int) -> None:
            lanes = self._lanes[batch]
            if suffice and batch < self._most_kept:
                if batch not in self._kept:
                    self._kept[batch] = self.problem.factorise(
                        self.modes.k[lanes], self._kept_cells, arena
                    )
                work(lanes, self._kept[batch])
            else:
                work(lanes, self.problem.factorise(self.modes.k[lanes], cells))

        shared(run, range(len(self._lanes)))

    def _loads(self, currents: Sequence[Array]) -> Array:
        """The load of each current; shape (the volume's unknowns, currents, modes)."""
        return np.stack([self.volume.tested(current) for current in currents], axis=1)

    def _solved(self, loads: Array, lanes: slice, factors: Factors, wanted: Array | None) -> Array:
        right = np.zeros((self.problem.system.unknowns + 1, loads.shape[1], LANES), complex)
        right[self.volume.unknowns] = -self.problem.setting.zeta * loads[..., lanes]
        return factors.solve(right, wanted, self._in_bodies)

    def green(self, current: Array) -> Array:
        """E in the bodies of a current in them, flowing in the background."""
        loads = self.volume.tested(current)[:, None]

        def work(lanes: slice, factors: Factors) -> None:
            loads[..., lanes] = self._solved(loads, lanes, factors, self._in_bodies)[
                self.volume.unknowns
            ]

        self.each_batch(work, self.volume.cells)
        return self.volume.electric(loads[:, 0])

    def solve(self, incident: Array, accuracy: float, guess: Array | None = None) -> Iterates:
        """The whole E in the bodies, to a relative residual of `accuracy`."""
        to_current, own = self.contrast / self._scale, self._root / self._scale

        def apply(scaled: Array) -> Array:
            return np.asarray(own * scaled - self._root * self.green(to_current * scaled))

        start = None if guess is None else guess * self._scale
        found = gmres(apply, self._root * incident, start, accuracy, self._basis, MOST_STEPS)
        return found._replace(
            solution=found.solution / self._scale, earlier=found.earlier / self._scale
        )

    def at_receivers(self, currents: Sequence[Array]) -> Array:
        """The fields of currents in the bodies; shape (strands, 6, currents)."""
        loads, parts = self._loads(currents), {}
        wanted = self.problem.system.tree.above(self.problem.probes.cells)

        def work(lanes: slice, factors: Factors) -> None:
            spectra = self.problem.read(
                self.modes.k[lanes], self._solved(loads, lanes, factors, wanted)
            )
            parts[lanes.start] = np.einsum("scnl,lsc->scn", spectra, self._at_strands[lanes])

        self.each_batch(work, self._with_stations)
        return np.asarray(sum(parts[start] for start in sorted(parts)))

    def from_receivers(self, weights: Array) -> list[Array]:
        """The transpose of `at_receivers`: E in the bodies of the receivers acting as sources."""
        fields = np.zeros((weights.shape[2], len(self.volume.unknowns), len(self.modes.k)), complex)

        def work(lanes: slice, factors: Factors) -> None:
            spread = np.einsum("scn,lsc->scnl", weights, self._at_strands[lanes])
            solution = factors.solve(
                self.problem.adjoint_load(self.modes.k[lanes], spread), self._in_bodies
            )
            fields[..., lanes] = solution[self.volume.unknowns].swapaxes(0, 1)

        self.each_batch(work, self._with_stations)
        return [-self.problem.setting.zeta * self.volume.electric(one) for one in fields]

    def everywhere(self, current: Array) -> Array:
        """The solution for a current in the bodies; shape (unknowns + 1, modes)."""
        loads = self._loads([current])
        solution = np.zeros((self.problem.system.unknowns + 1, len(self.modes.k)), complex)

        def work(lanes: slice, factors: Factors) -> None:
            solution[:, lanes] = self._solved(loads, lanes, factors, None)[:, 0]

        self.each_batch(work, None)
        return solution
