"""One frequency on one mesh at one element order: loads in, spectra at the receivers out."""

import abc
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..constants import EY, EZ, HX, Array
from ..layered.kernel import Layers
from ..layered.space import source_fields
from ..layered.strike import DipoleRow, StrikePrimary
from ..mesh.section import AIR, Section, Site
from ..model.sources import PlaneWave, Source
from ..quadrature import gauss
from .currents import Pattern
from .formulation import EX_HX, POTENTIALS, Formulation
from .system import CellLoad, Factorisation, System
from .unknowns import Walls, rim_parts


class Setting(NamedTuple):
    """What the orders that solve one problem share.

    `sigma` is (materials, 3) in S/m, `materials` each cell's row in it, and `points` (n, 2) the
    map positions of the receivers. `static` problems have only the wavenumber 0.
    """

    section: Section
    sigma: Array
    materials: Array
    zeta: complex
    sources: Sequence[Source]
    patterns: Sequence[Pattern]
    points: Array
    static: bool


class _Probe(NamedTuple):
    """Reads fields from the `jets` of `cells`; `mixing` (n, 6, 6) weighs them into each point."""

    cells: Array
    jets: Array
    mixing: Array


class Problem(abc.ABC):
    """The part of a solve that does not depend on how the source enters."""

    formulation: Formulation

    def __init__(self, setting: Setting, order: int, electric_walls: bool) -> None:
        self.setting, self.order = setting, order
        walls = Walls.around(
            setting.section, electric_walls, isinstance(setting.sources[0], PlaneWave)
        )
        self.system = System(setting.section, self.formulation, order, walls, setting.static)
        self._probes = self._make_probes()
        self._probed = np.unique([probe.cells for probe in self._probes])

    def _make_probes(self) -> list[_Probe]:
        setting, ground, y = self.setting, self.setting.section.ground, self.setting.points[:, 1]
        # On a vertex of the mesh, a point takes the mean of both sides.
        sides = [ground.edge_at(y, "left"), ground.edge_at(y, "right")]
        sides = sides[:1] if np.array_equal(sides[0], sides[1]) else sides
        probes = []
        for edge in sides:
            site, slope = ground.site(y, edge), ground.slopes[edge]
            sigma = setting.sigma[setting.materials[site.cells]]
            # No current crosses the ground, so the accurate tangential E fixes both components.
            tilt = slope * sigma[:, 1] / sigma[:, 2]
            mixing = np.tile(np.eye(6, dtype=complex), (len(y), 1, 1))
            mixing[:, EY, [EY, EZ]] = (
                np.column_stack([slope**0, slope]) / (1 + slope * tilt)[:, None]
            )
            mixing[:, EZ] = tilt[:, None] * mixing[:, EY]
            if self.formulation is POTENTIALS:
                # H is continuous, and smoother in the air than in the skin layer.
                above, magnetic = ground.site(y, edge, in_air=True), np.arange(6) >= HX
                probes.append(
                    _Probe(above.cells, self.system.jets(above), mixing * magnetic / len(sides))
                )
                mixing = mixing * ~magnetic
            probes.append(_Probe(site.cells, self.system.jets(site), mixing / len(sides)))
        return probes

    def stiffness(self, k: float) -> Array:
        """The operator between jets in every cell; shape (cells, jets, jets)."""
        setting = self.setting
        return self.formulation.stiffness(k, setting.zeta, setting.sigma)[setting.materials]

    def factorise(self, k: float) -> Factorisation:
        """The system at wavenumber k in 1/m, ready for any number of loads."""
        return Factorisation(self.system, self.stiffness(k))

    def _readers(self, k: float) -> list[Array]:
        """For each probe, the map from jets to components; shape (points, 6, jets)."""
        setting = self.setting
        fields = self.formulation.fields(k, setting.zeta, setting.sigma)
        return [probe.mixing @ fields[setting.materials[probe.cells]] for probe in self._probes]

    def read(self, k: float, solution: Array, cells: Array) -> Array:
        """Fields (points, 6, loads) at the receivers from a solution given in sorted `cells`."""
        return sum(  # type: ignore[return-value]
            reader @ (probe.jets @ solution[np.searchsorted(cells, probe.cells)])
            for probe, reader in zip(self._probes, self._readers(k), strict=True)
        )

    def adjoint_load(self, k: float, weights: Array) -> CellLoad:
        """The transpose of `read`, for `weights` of shape (points, 6, loads)."""
        values = [
            probe.jets.transpose(0, 2, 1) @ (reader.transpose(0, 2, 1) @ weights)
            for probe, reader in zip(self._probes, self._readers(k), strict=True)
        ]
        return CellLoad.summed(
            np.concatenate([p.cells for p in self._probes]), np.concatenate(values)
        )

    def spectrum(self, k: float) -> Array:
        """The solved field at the receivers; shape (points, 6, patterns)."""
        load, local = self.load(k)
        return self.read(k, self.factorise(k).solve(load, self._probed), self._probed) + local

    def spectra(self, wavenumbers: Array) -> Array:
        """`spectrum` at each wavenumber; shape (wavenumbers, points, 6, patterns)."""
        return np.array([self.spectrum(k) for k in wavenumbers])

    def with_adjoint(self, k: float, weights: Array, cells: Array) -> tuple[Array, Array]:
        """The solution and the adjoint solution for `weights` (points, 6, loads), in `cells`."""
        factors = self.factorise(k)
        return factors.solve(self.load(k)[0], cells), factors.solve(
            self.adjoint_load(k, weights), cells
        )

    @abc.abstractmethod
    def load(self, k: float) -> tuple[CellLoad, Array | float]:
        """The right-hand side of each pattern, and what it adds to the receivers directly."""


class TotalField(Problem):
    """The whole field in edge elements, driven by the source's own current."""

    formulation = POTENTIALS

    def __init__(self, setting: Setting, order: int, electric_walls: bool) -> None:
        super().__init__(setting, order, electric_walls)
        sites, currents = zip(*map(self._currents, setting.patterns), strict=True)
        site = Site(*map(np.concatenate, zip(*sites, strict=True)))
        self._cells, position = np.unique(site.cells, return_inverse=True)
        owner = np.repeat(np.arange(len(sites)), [len(s.cells) for s in sites])
        jets = self.system.jets(site)
        # Each cell's jets integrated against each component of each pattern's current.
        self._moments = np.zeros((len(self._cells), len(sites), *jets.shape[1:], 3))
        np.add.at(
            self._moments,
            (position, owner),
            jets[..., None] * np.concatenate(currents)[:, None, None],
        )

    def _currents(self, pattern: Pattern) -> tuple[Site, Array]:
        section = self.setting.section
        if isinstance(self.setting.sources[pattern.source], PlaneWave):
            # A sheet of current along the top wall makes Hx = Hy = 1 below it.
            edges = np.flatnonzero(rim_parts(section)[0])
            nodes, weights = gauss(self.order // 2 + 1)
            site = section.on_edges(edges, nodes)
            return site, np.outer(np.outer(section.edge_lengths[edges], weights), [-1, 1, 0])
        edge = section.ground.edge_at(pattern.y)
        zero, slope = np.zeros(len(edge)), section.ground.slopes[edge]
        direction = [zero + 1, zero, zero] if pattern.along_strike else [zero, zero + 1, slope]
        return section.ground.site(pattern.y, edge), (np.array(direction) * pattern.moments).T

    def load(self, k: float) -> tuple[CellLoad, float]:
        forcing = self.formulation.forcing(k, self.setting.zeta, self.setting.sigma[:1])[0]
        return CellLoad(self._cells, np.einsum("cpjfa,ja->cfp", self._moments, forcing)), 0.0


class SecondaryField(Problem):
    """Ex and Hx of the field that bodies add to the analytic field of flat `layers`.

    A static problem with a finite source is the decoupled approximation, driven by the layered
    field in the plane of the receivers.
    """

    formulation = EX_HX

    def __init__(self, setting: Setting, order: int, electric_walls: bool, layers: Layers) -> None:
        super().__init__(setting, order, electric_walls)
        section, reference = setting.section, self.system.reference
        ground = section.ground.z[0]
        host = layers.index(section.centres[:, 1] - ground)
        background = np.column_stack([layers.horizontal, layers.horizontal, layers.vertical])[host]
        self._contrast = (setting.sigma[setting.materials] - background) * (section.tags != AIR)[
            :, None
        ]
        self._cells = np.flatnonzero(np.any(self._contrast != 0, axis=1))
        self._outcrop = np.flatnonzero(
            np.any([self._contrast[probe.cells] != 0 for probe in self._probes], axis=(0, 2))
        )
        y, z = section.positions(self._cells, reference.local).reshape(-1, 2).T
        y = np.concatenate([y, setting.points[self._outcrop, 1]])
        depth = np.concatenate([z - ground, np.zeros(len(self._outcrop))])
        if not len(y):
            self._primary = lambda k: np.zeros((3, 0, len(setting.patterns)))
        elif setting.static:
            x = np.full(len(y), setting.points[0, 0])
            fields = [
                source_fields(layers, source, x, y, depth)[:, :3].T for source in setting.sources
            ]
            self._primary = lambda k: np.stack(fields, axis=2)
        else:
            rows = [DipoleRow(p.along_strike, p.y, p.moments) for p in setting.patterns]
            self._primary = StrikePrimary(layers, rows, y, depth).electric

    def load(self, k: float) -> tuple[CellLoad, Array]:
        setting, reference, cells = self.setting, self.system.reference, self._cells
        primary = self._primary(k)
        inside, count = len(cells) * len(reference.weights), primary.shape[2]
        forcing = self.formulation.forcing(k, setting.zeta, setting.sigma)[setting.materials[cells]]
        forcing = (
            forcing
            * (self._contrast[cells] * np.abs(setting.section.determinants[cells, None]))[:, None]
        )
        field = (
            primary[:, :inside]
            .reshape(3, len(cells), len(reference.weights) * count)
            .transpose(1, 0, 2)
        )
        jets = self.system.jet_maps[cells].transpose(0, 2, 1) @ forcing @ field
        tests = (reference.at_quadrature * reference.weights[:, None, None]).transpose(2, 1, 0)
        values = tests.reshape(len(tests), -1) @ jets.reshape(len(cells), tests[0].size, count)

        # Where a body crops out, its current is part of the field at the station.
        local = np.zeros((len(setting.points), 6, count), complex)
        response = self.formulation.fields_of_current(k, setting.zeta, setting.sigma)
        for probe in self._probes:
            under = probe.cells[self._outcrop]
            current = self._contrast[under, :, None] * primary[:, inside:].transpose(1, 0, 2)
            local[self._outcrop] += (
                probe.mixing[self._outcrop] @ response[setting.materials[under]] @ current
            )
        return CellLoad(cells, values), local
