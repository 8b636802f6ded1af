"""The discrete system on one mesh: numbered and ordered once, factorised for each wavenumber."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..constants import Array
from ..mesh.section import AIR, Section, Site
from .formulation import EDGE, INTERIOR, POTENTIALS, VERTEX, Formulation, reference_cell
from .frontal import FrontalFactors, elimination_order, plan_fronts
from .unknowns import Walls, supports


class CellLoad(NamedTuple):
    """Right-hand sides: sorted, distinct `cells` and `values` (cells, functions, loads)."""

    cells: Array
    values: Array

    @classmethod
    def summed(cls, cells: Array, values: Array) -> "CellLoad":
        """The load of contributions whose cells may repeat."""
        distinct, position = np.unique(cells, return_inverse=True)
        gather = sparse.csr_array((np.ones(len(cells)), (position, np.arange(len(cells)))))
        return cls(
            distinct, (gather @ values.reshape(len(cells), -1)).reshape(-1, *values.shape[1:])
        )


class _Block(NamedTuple):
    """Cells that use the same shape functions: those on their `border` and those `inside`."""

    cells: Array
    border: Array
    inside: Array
    # Global number of each border function, or the system's size where it is held at zero.
    numbers: Array


class System:
    """A formulation at one element order on one mesh.

    Solutions are arrays of shape (cells, functions, loads), in the reference cell's order.
    """

    def __init__(
        self, section: Section, formulation: Formulation, order: int, walls: Walls, static: bool
    ) -> None:
        self.section, self.formulation = section, formulation
        self.reference = reference_cell(formulation.vector, order)
        self.jet_maps = formulation.jet_maps(section.jacobians, section.determinants)
        field, kind, owner, rank = self.reference.labels.T
        support = supports(section, formulation, walls, static)

        # Vertices and edges are the nodes; all unknowns of a node are numbered together.
        cell_nodes = np.hstack([section.cells, len(section.points) + section.cell_edges])
        nodes = cell_nodes[:, np.where(kind == EDGE, owner + 3, np.where(kind == VERTEX, owner, 0))]
        free = np.array([np.concatenate([s.vertices, s.edges]) for s in support])[field, nodes]
        free &= kind != INTERIOR
        keys = (elimination_order(cell_nodes)[nodes] * len(support) + field) * order + rank
        distinct, inverse = np.unique(keys[free], return_inverse=True)
        self.size = len(distinct)
        numbers = np.full(keys.shape, self.size)
        numbers[free] = inverse

        self._integrals: dict[tuple[bytes, ...], Array] = {}
        self.blocks = []
        for cells in map(np.flatnonzero, (section.tags == AIR, section.tags != AIR)):
            present = np.array([s.cells[cells[0]] for s in support])[field]
            # Ex on the ground acts on the air's Hx; the scalar potential does not act on the air.
            acting = present if formulation is POTENTIALS else free[cells].any(axis=0)
            border, inside = (
                np.flatnonzero(m)
                for m in (acting & (kind != INTERIOR), present & (kind == INTERIOR))
            )
            self.blocks.append(_Block(cells, border, inside, numbers[np.ix_(cells, border)]))
        self.unknowns = self.size + sum(len(b.cells) * len(b.inside) for b in self.blocks)
        node_of = distinct // (len(support) * order)
        self.fronts = plan_fronts([block.numbers for block in self.blocks], node_of)

    def jets(self, site: Site) -> Array:
        """Physical jets of the shape functions at some points; shape (points, jets, functions)."""
        return np.asarray(self.jet_maps[site.cells] @ self.reference.jets(site.local))

    def metric(self, stiffness: Array, cells: Array) -> Array:
        """Carry `stiffness` (cells, jets, jets) over to the unit triangle."""
        maps = self.jet_maps[cells].transpose(0, 2, 1)
        area = np.abs(self.section.determinants[cells])[:, None, None]
        # The table is symmetric, so both products can be real ones, which are much faster.
        half = (maps @ np.ascontiguousarray(stiffness * area, complex).view(float)).view(complex)
        return np.asarray((maps @ half.transpose(0, 2, 1).copy().view(float)).view(complex))

    def cell_matrices(self, metric: Array, rows: Array, columns: Array) -> Array:
        """Each cell's matrix between the chosen shape functions; shape (cells, rows, columns)."""
        a, b = np.nonzero(np.any(metric != 0, axis=0))
        key = a.tobytes(), b.tobytes(), rows.tobytes(), columns.tobytes()
        if key not in self._integrals:
            chosen = self.reference.integrals[a, b][:, rows[:, None], columns]
            self._integrals[key] = chosen.reshape(len(a), -1).astype(complex)
        return np.asarray(metric[:, a, b] @ self._integrals[key]).reshape(
            len(metric), len(rows), len(columns)
        )

    def apply(self, stiffness: Array, solution: Array) -> Array:
        """Each cell's own matrix times `solution`, for as many leading cells as that covers."""
        cells, functions = np.arange(len(solution)), np.arange(len(self.reference.labels))
        metric = self.metric(stiffness[cells], cells)
        return np.asarray(self.cell_matrices(metric, functions, functions) @ solution)


class Factorisation:
    """A system factorised for one table of `stiffness` (cells, jets, jets).

    The unknowns inside each cell are eliminated first, for all cells at once.
    """

    def __init__(self, system: System, stiffness: Array) -> None:
        self._system = system
        self._inner, self._response, condensed = [], [], []
        for block in system.blocks:
            metric = system.metric(stiffness[block.cells], block.cells)
            inner = system.cell_matrices(metric, block.inside, block.inside)
            coupling = system.cell_matrices(metric, block.inside, block.border)
            # An explicit inverse would be faster, but loses every digit in the thinnest cells.
            response = np.linalg.solve(inner, coupling)
            border = system.cell_matrices(metric, block.border, block.border)
            border -= coupling.transpose(0, 2, 1) @ response
            # The fronts assume symmetry, which rounding spoils in very thin cells.
            condensed.append((border + border.transpose(0, 2, 1)) * 0.5)
            self._inner.append(inner)
            self._response.append(response)
        self._factors = FrontalFactors(system.fronts, condensed)

    def solve(self, load: CellLoad, cells: Array) -> Array:
        """The solution in the sorted, distinct `cells`; shape (cells, functions, loads)."""
        system, count = self._system, load.values.shape[2]
        right = np.zeros((system.size + 1, count), complex)
        for block, response in zip(system.blocks, self._response, strict=True):
            _, own, given = np.intersect1d(block.cells, load.cells, True, True)
            values = load.values[given]
            moved = response[own].transpose(0, 2, 1) @ values[:, block.inside]
            np.add.at(right, block.numbers[own], values[:, block.border] - moved)
        right[-1] = 0
        self._factors.solve(right)

        solution = np.zeros((len(cells), len(system.reference.labels), count), complex)
        for block, inner, response in zip(system.blocks, self._inner, self._response, strict=True):
            wanted, own, rows = np.intersect1d(block.cells, cells, True, True)
            border = right[block.numbers[own]]
            inside = -response[own] @ border
            _, loaded, given = np.intersect1d(wanted, load.cells, True, True)
            inside[loaded] += np.linalg.solve(
                inner[own[loaded]], load.values[given][:, block.inside]
            )
            solution[rows[:, None], block.border], solution[rows[:, None], block.inside] = (
                border,
                inside,
            )
        return solution
