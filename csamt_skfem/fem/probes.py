"""Read a solution along strands, or by the transpose, load the system along them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..constants import EY, EZ, HX, Array
from ..kernel.factorise import Load
from ..mesh.section import Section, Site
from .formulation import POTENTIALS
from .strands import Strand
from .system import System, compact, real_product


class Touches(NamedTuple):
    """Weighted points of a mesh, each serving one `strand`.

    `slope` is the ground's for a point on it, and else NaN. `reads` (n, 2) says whether a point
    serves for E and for H. `y` is where it lies.
    """

    site: Site
    strand: Array
    weight: Array
    slope: Array
    reads: Array
    y: Array

    @classmethod
    def of(cls, section: Section, strands: Sequence[Strand], h_in_air: bool) -> "Touches":
        """Where strands meet a mesh. H is continuous, and smoother in the air than in the skin."""
        y, z, weight = np.hstack([[s.y, s.z, s.weights] for s in strands])
        owner = np.repeat(np.arange(len(strands)), [len(s.y) for s in strands])
        ground, on, off = section.ground, np.flatnonzero(np.isnan(z)), np.flatnonzero(~np.isnan(z))
        # On a vertex of the ground, a point takes the mean of both sides.
        left, right = (ground.edge_at(y[on], side) for side in ("left", "right"))
        weight[on[left != right]] /= 2
        on, edge = np.append(on, on[left != right]), np.append(left, right[left != right])
        parts = [
            (section.locate(y[off], z[off]), off, np.full(len(off), np.nan), (True, True)),
            (ground.site(y[on], edge), on, ground.slopes[edge], (True, not h_in_air)),
        ]
        if h_in_air:
            parts.append((ground.site(y[on], edge, in_air=True), on, parts[1][2], (False, True)))
        sites, points, slopes, reads = zip(*parts, strict=True)
        point, site = np.concatenate(points), Site(*map(np.concatenate, zip(*sites, strict=True)))
        both = np.repeat(reads, list(map(len, points)), axis=0)
        return cls(site, owner[point], weight[point], np.concatenate(slopes), both, y[point])


class Probes:
    """The six components summed along each of some strands.

    The points of one strand in one cell form a group. `cells` is each group's, and `mixing` takes
    the groups' components to the strands'. Arrays at several wavenumbers end in the axis of lanes.
    """

    def __init__(
        self,
        system: System,
        touches: Touches,
        voltage: Array,
        tensors: Array,
        reluctivities: Array | None,
    ) -> None:
        """Each cell has its `tensors` (σxx, σyy, σzz, σyz), and 1/μ if that counts. In a strand of
        `voltage`, Ey is taken along the ground."""
        cells, count = touches.site.cells, len(system.numbers)
        keys = (touches.strand * count + cells) * 2 + np.isnan(touches.slope)
        _, first, self.group = np.unique(keys, return_index=True, return_inverse=True)
        self.touches, self.cells, strand = touches, cells[first], touches.strand[first]
        self.gather = sparse.csr_array((touches.weight, (self.group, np.arange(len(cells)))))
        local = system.reference.jets(touches.site.local)
        local = (self.gather @ local.reshape(len(cells), -1)).reshape(-1, *local.shape[1:])
        jets = system.shapes.maps[self.cells] @ local
        self.unknowns, self._jets = compact(system.rows(self.cells, jets))

        blocks = np.tile(np.eye(6, dtype=complex), (len(first), 1, 1))
        on = np.flatnonzero(~np.isnan(touches.slope[first]))
        slope = touches.slope[first[on]]
        # No current crosses the ground, so the accurate tangential E fixes both components.
        _, along, down, across = tensors[self.cells[on]].T
        tilt = (slope * along - across) / np.where(down == 0, 1, down - slope * across)
        tangential, share = np.column_stack([slope**0, slope]), 1 / (1 + slope * tilt)
        blocks[on, EY, EY:HX] = tangential * np.where(voltage[strand[on]], 1, share)[:, None]
        blocks[on, EZ, EY:HX] = tangential * (tilt * share)[:, None]
        blocks *= np.repeat(touches.reads[first], 3, axis=1)[:, :, None]
        if reluctivities is not None:
            blocks[:, HX:] *= reluctivities[self.cells, None, None]
        group, row, column = np.nonzero(blocks)
        self.mixing = sparse.csr_array(
            (blocks[group, row, column], (6 * strand[group] + row, 6 * group + column)),
            shape=(6 * len(voltage), 6 * len(first)),
        )
        self._by_material = system.formulation is not POTENTIALS

    def _terms(self, recovery: Array, materials: Array) -> list[tuple[int, int, Array]]:
        """(component, jet, factor by group) from the tables (materials, 6, jets, lanes)."""
        own = materials[self.cells] if self._by_material else np.zeros(1, int)
        pairs = zip(*np.nonzero(recovery.any(axis=(0, 3))), strict=True)
        return [(component, jet, recovery[own, component, jet, None]) for component, jet in pairs]

    def read(self, recovery: Array, materials: Array, solution: Array) -> Array:
        """(strands, 6, loads, lanes) from a `solution` (the `unknowns` in use, loads, lanes)."""
        jets = real_product(self._jets, solution).reshape(len(self.cells), -1, *solution.shape[1:])
        fields = np.zeros((len(jets), 6, *solution.shape[1:]), complex)
        for component, jet, factor in self._terms(recovery, materials):
            fields[:, component] += factor * jets[:, jet]
        return self.mixed(fields)

    def mixed(self, fields: Array) -> Array:
        """The strands' components from those of the groups; both of shape (n, 6, ...)."""
        flat = fields.reshape(6 * len(fields), -1)
        return np.asarray(self.mixing @ flat).reshape(-1, *fields.shape[1:])

    def spread(self, recovery: Array, materials: Array, weights: Array, strands: Array) -> Load:
        """The transpose of `read`, for `weights` on some `strands` alone."""
        flat = weights.reshape(6 * len(weights), -1)
        loaded = np.flatnonzero(flat.any(axis=1))
        mixing = self.mixing[6 * strands[loaded // 6] + loaded % 6]
        groups = np.unique(mixing.indices // 6)
        fields = mixing[:, (6 * groups[:, None] + np.arange(6)).ravel()].T @ flat[loaded]
        fields = fields.reshape(len(groups), *weights.shape[1:])
        jets = np.zeros((len(fields), recovery.shape[2], *weights.shape[2:]), complex)
        for component, jet, factor in self._terms(recovery, materials):
            jets[:, jet] += (factor[groups] if self._by_material else factor) * fields[:, component]
        if not len(groups):
            return Load(np.zeros(0, int), np.zeros((0, *weights.shape[2:]), complex))
        rows = (recovery.shape[2] * groups[:, None] + np.arange(recovery.shape[2])).ravel()
        used, matrix = compact(self._jets[rows])
        return Load(self.unknowns[used], real_product(matrix.T, jets.reshape(-1, *jets.shape[2:])))
