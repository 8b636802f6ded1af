"""The field that bodies of finite strike add to that of an earth without them.

Inside them E = E₀ + G(σ − σ₀)E, where G, the field of a current in the background, is one 2.5D
solve for each strike mode. The section's mesh, plan and factors are the 2.5D engine's own.
"""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from ..constants import Array
from ..kernel.factorise import Factors, Load
from .krylov import Iterates, gmres
from .mode_factors import BYTES, ModeFactors, precision_for
from .modes import StrikeModes
from .problem import Problem
from .volume import Block, Volume

_RESTART, _SHORTEST_RESTART, MOST_STEPS = 60, 15, 400
# Vectors in use beside those of the iteration, and beside two for each source.
_WORKING_VECTORS = 8


class Scattering(ModeFactors):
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
        self.volume = volume = Volume(problem.system, modes, blocks)
        super().__init__(problem, modes, volume.cells, memory, accuracy)
        setting, vector = problem.setting, BYTES * volume.size
        fixed = (_WORKING_VECTORS + 2 * len(setting.sources)) * vector
        fixed += 4 * BYTES * len(volume.unknowns) * len(modes.k)
        self._restart = self._plan_memory(fixed, vector, (_SHORTEST_RESTART, _RESTART), least_kept)
        self._fill(sigma)

    def _fill(self, sigma: Sequence[Array]) -> None:
        setting, volume = self.problem.setting, self.volume
        hosts = [
            setting.sigma[setting.materials[b.cells], None] + 0 * s
            for b, s in zip(volume.blocks, sigma, strict=True)
        ]
        self.sigma, host = volume.filled(sigma), volume.filled(hosts)
        self.contrast, self._root = self.sigma - host, np.sqrt(host)
        # In terms of this multiple of E the equation is a contraction, whatever the contrast.
        self._scale = (self.sigma + host) / (2 * self._root)

    def with_sigma(self, sigma: Sequence[Array]) -> Self:
        """Other bodies in the same prisms. The factors are the background's, so they are shared."""
        other = copy.copy(self)
        other._fill(sigma)
        return other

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

    def solve(
        self, incident: Array, guess: Array | None = None, accuracy: float | None = None
    ) -> Iterates:
        """The whole E in the bodies, to the usual relative residual or to another `accuracy`."""
        times, unscale = self.volume.times, 1 / self._scale

        def apply(scaled: Array) -> Array:
            field = times(unscale, scaled)
            field -= self.green(self.current(field))
            return times(self._root, field)

        start = None if guess is None else times(self._scale, guess)
        right, accuracy = times(self._root, incident), accuracy or self.accuracy
        basis: Array = np.empty((self._restart + 1, self.volume.size), precision_for(accuracy))
        found = gmres(apply, right, start, accuracy, basis, MOST_STEPS)
        return found._replace(
            solution=times(unscale, found.solution), earlier=times(unscale, found.earlier)
        )

    def current(self, field: Array) -> Array:
        """What a whole E drives in the bodies, beyond what it would in the background."""
        return self.volume.times(self.contrast, field)

    def at_receivers(self, currents: Sequence[Array], double: bool = False) -> Array:
        """The fields of currents in the bodies; shape (strands, 6, currents).

        Where they are far weaker than in the bodies, they need `double` precision.
        """
        loads, parts = self._loads(currents), {}

        def work(lanes: slice, factors: Factors) -> None:
            spectra = self.problem.read(self.modes.k[lanes], factors, self._load(loads, lanes))
            parts[lanes.start] = np.einsum("scnl,lsc->scn", spectra, self._at_strands[lanes])

        self.each_batch(work, self._with_stations, self._read, double)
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
