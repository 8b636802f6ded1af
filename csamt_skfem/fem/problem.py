"""One frequency on one mesh at one element order: loads in, spectra at the receivers out."""

import abc
import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..constants import PARITY, Array
from ..kernel.cells import Operator
from ..kernel.factorise import Factors, Load
from ..kernel.lanes import LANES
from ..mesh.section import Section
from ..model.sources import PlaneWave, Source
from ..quadrature import gauss
from ..threads import shared
from .currents import Pattern
from .formulation import POTENTIALS, Formulation
from .probes import Probes, Touches
from .receivers import Receivers
from .rocks import Rocks
from .system import System
from .unknowns import BOTH_MODES, Modes, Walls, rim_parts

# Loads that are solved together are limited to this many values, which is 64 MB.
_VALUES_AT_ONCE = 4_000_000
# So many loads fill the solver's blocks in either precision.
_FULL_BLOCKS = 6


class Setting(NamedTuple):
    """What the orders that solve one problem share.

    `sigma` is (materials, 3) in S/m, and `materials` each cell's row in it. `static` problems
    have only the wavenumber 0, and may leave out one of the `modes`. `rocks` are for a model that
    is not plain, in edge elements.
    """

    section: Section
    sigma: Array
    materials: Array
    zeta: complex
    sources: Sequence[Source]
    patterns: Sequence[Pattern]
    receivers: Receivers
    static: bool
    modes: Modes = BOTH_MODES
    rocks: Rocks | None = None

    @property
    def tensors(self) -> Array:
        """Each cell's (σxx, σyy, σzz, σyz) in S/m."""
        sigma, tilts = self.sigma[self.materials], self.rocks.tilts if self.rocks else 0
        return np.column_stack([sigma, tilts * np.sqrt(sigma[:, 1] * sigma[:, 2])])


def batches(wavenumbers: Array) -> Iterator[tuple[slice, Array]]:
    """Which wavenumbers each factorisation takes, and those with the last repeated to fill it."""
    for start in range(0, len(wavenumbers), LANES):
        own = wavenumbers[start : start + LANES]
        yield slice(start, start + len(own)), np.pad(own, (0, LANES - len(own)), "edge")


def in_lanes(values: Array) -> Array:
    """The first axis, of one batch of wavenumbers, moved last and filled with zeros."""
    filled = np.zeros((*values.shape[1:], LANES), complex)
    filled[..., : len(values)] = np.moveaxis(values, 0, -1)
    return filled


def put_lanes(spectra: Array, own: slice, chosen: slice, fields: Array) -> None:
    """Store one batch's `fields` (strands, 6, patterns, lanes) among all the `spectra`."""
    spectra[own, :, :, chosen] = np.moveaxis(fields, -1, 0)[: own.stop - own.start]


class Problem(abc.ABC):
    """The part of a solve that does not depend on how the source enters.

    Methods take a batch `k` of wavenumbers in 1/m, one for each lane. `loaded` holds the cells
    in which the sources act.
    """

    formulation: Formulation
    loaded: Array

    def __init__(self, setting: Setting, order: int, electric_walls: bool) -> None:
        self.setting, self.order, self.electric_walls = setting, order, electric_walls
        section, receivers = setting.section, setting.receivers
        walls = Walls.around(section, electric_walls, self._lit_from_above())
        self.system = System(section, self.formulation, order, walls, setting.static, setting.modes)
        touches = Touches.of(section, receivers.strands, self.formulation is POTENTIALS)
        self.probes = self._probes_at(touches, receivers.voltage, of_b=False)
        self._own = setting.rocks.own_matrices(self.system) if setting.rocks else None

    def with_conductivity(self, sigma: Array) -> Self:
        """The same mesh and plan with other materials, each of the same anisotropy as before."""
        other = copy.copy(self)
        other.setting = self.setting._replace(sigma=sigma)
        return other

    def _lit_from_above(self) -> bool:
        return isinstance(self.setting.sources[0], PlaneWave)

    def _probes_at(self, touches: Touches, voltage: Array, of_b: bool = True) -> Probes:
        """A source's loop is linked by B, and a sensor reports H."""
        rocks = None if of_b else self.setting.rocks
        return Probes(
            self.system,
            touches,
            voltage,
            self.setting.tensors,
            rocks.reluctivities if rocks else None,
        )

    def operator(self, k: Array) -> Operator:
        """The weak form in every cell."""
        setting = self.setting
        if setting.rocks is None or self._own is None:
            return self.formulation.in_cells(k, setting.zeta, setting.sigma, setting.materials)
        operator = self.formulation.in_cells(
            k, setting.zeta, setting.tensors, np.arange(len(setting.materials))
        )
        operator.weights[:, 0] = setting.rocks.reluctivities
        return operator._replace(
            slot=self._own[0], own=self._own[1], powers=k ** np.arange(3)[:, None] + 0j
        )

    def conduction(self, k: Array) -> Operator:
        """The part of the edge form that is proportional to σ."""
        whole = self.operator(k)
        return whole._replace(
            weights=whole.weights * (np.arange(whole.weights.shape[1]) > 0), slot=whole.slot[:0]
        )

    def factorise(
        self, k: Array, cells: Array | None = None, recycled: Factors | None = None
    ) -> Factors:
        """The system, ready for any number of loads in `cells`; by default anywhere."""
        return self.system.factorise(self.operator(k), cells, recycled)

    def recovery(self, k: Array) -> tuple[Array, Array]:
        """Tables (materials, 6, jets, lanes) from jets to components, and each cell's material."""
        setting = self.setting
        sigma = setting.sigma[:1] if self.formulation is POTENTIALS else setting.sigma
        return self.formulation.fields(k, setting.zeta, sigma), setting.materials

    def read(self, k: Array, factors: Factors, load: Load) -> Array:
        """Fields (strands, 6, loads, lanes) that a load makes at the receivers."""
        return self.probes.read(*self.recovery(k), factors.solve(load, self.probes.unknowns))

    def adjoint_load(self, k: Array, weights: Array, strands: Array | None = None) -> Load:
        """The load of the receivers as sources, with `weights` (strands, 6, loads, lanes).

        The weights may be those of some `strands` alone.
        """
        strands = np.arange(len(weights)) if strands is None else strands
        return self.probes.spread(*self.recovery(k), weights, strands)

    def chunks(self, count: int, values: int | None = None) -> list[slice]:
        """Runs of `count` loads that are few enough to be solved together.

        Each takes so many `values` in every lane, by default one for each unknown.
        """
        each = LANES * (values or self.system.unknowns)
        step = _FULL_BLOCKS * max(1, _VALUES_AT_ONCE // (each * _FULL_BLOCKS))
        return [slice(start, min(start + step, count)) for start in range(0, count, step)]

    def spectra(self, wavenumbers: Array) -> Array:
        """The solved field at the receivers; shape (wavenumbers, strands, 6, patterns)."""
        count, strands = len(self.setting.patterns), len(self.setting.receivers.strands)
        spectra = np.empty((len(wavenumbers), strands, 6, count), complex)
        cells = np.append(self.probes.cells, self.loaded)
        # Each batch takes over the memory of one that has finished.
        spare: list[Factors | None] = [None] * len(wavenumbers)

        def solve(batch: tuple[slice, Array]) -> None:
            own, k = batch
            factors = self.factorise(k, cells, spare.pop())
            for chosen in self.chunks(count, len(cells) * self.system.numbers.shape[1] + 6 * count):
                load, local = self.load(k, chosen)
                put_lanes(spectra, own, chosen, self.read(k, factors, load) + local)
            spare.append(factors)

        shared(solve, list(batches(wavenumbers)))
        return spectra

    @abc.abstractmethod
    def load(self, k: Array, chosen: slice) -> tuple[Load, Array | float]:
        """The right-hand side of the chosen patterns, and what they add to the receivers."""


class TotalField(Problem):
    """The whole field in edge elements, driven by the source's own current."""

    formulation = POTENTIALS

    def __init__(self, setting: Setting, order: int, electric_walls: bool) -> None:
        super().__init__(setting, order, electric_walls)
        count = len(setting.patterns)
        if isinstance(setting.sources[0], PlaneWave):
            touches = self._top_wall()
        else:
            touches = Touches.of(setting.section, [p.strand for p in setting.patterns], True)
        moments = np.array([pattern.moment for pattern in setting.patterns])
        self._source = self._probes_at(touches, np.ones(count, bool))
        self.loaded = self._source.cells
        # By reciprocity, a source loads the system as a sensor reads it at the wavenumber −k.
        self._strengths = (
            moments * np.repeat([-setting.zeta, setting.zeta**2], 3) * (2 * PARITY - 1)
        )

    def _top_wall(self) -> Touches:
        """Where the sheet of current lies that stands for a plane wave."""
        section, count = self.setting.section, len(self.setting.patterns)
        edges = np.flatnonzero(rim_parts(section)[0])
        nodes, weights = gauss(self.order // 2 + 1)
        site = section.on_edges(np.tile(edges, count), nodes)
        weight = np.tile(np.outer(section.edge_lengths[edges], weights).ravel(), count)
        strand, nowhere = np.repeat(np.arange(count), len(weight) // count), weight * np.nan
        return Touches(site, strand, weight, nowhere, np.ones((len(weight), 2), bool), nowhere)

    def load_in_modes(self, k: Array, along: Array, owners: Array) -> Load:
        """That of each source in a batch of strike modes, which have the factors `along` (lanes,
        patterns, 2) on each pattern; `owners` (patterns, sources) sums these."""
        weights = np.einsum(
            "pc,lpc,ps->pcsl", self._strengths * (2 * PARITY - 1), along[..., PARITY], owners
        )
        return self._source.spread(*self.recovery(k), weights, np.arange(len(owners)))

    def load(self, k: Array, chosen: slice) -> tuple[Load, float]:
        own = np.arange(len(self._strengths))[chosen]
        weights = np.zeros((len(own), 6, len(own), LANES), complex)
        weights[own - own[0], :, own - own[0]] = self._strengths[own, :, None]
        return self._source.spread(*self.recovery(k), weights, own), 0.0


class Unloaded(TotalField):
    """The edge system with the walls that suit a bounded current, whatever the sources are."""

    def _lit_from_above(self) -> bool:
        return False
