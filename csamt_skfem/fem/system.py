"""The discrete system on one mesh: numbered and planned once, factorised for each wavenumber."""

import functools
from typing import Any

import numpy as np
from scipy import sparse

from ..constants import Array
from ..kernel.arena import Arena
from ..kernel.cells import Operator, Shapes, multiply
from ..kernel.factorise import Factors
from ..kernel.plan import make_plan
from ..kernel.tree import Tree
from ..mesh.section import AIR, Section, Site
from .formulation import EDGE, INTERIOR, POTENTIALS, VERTEX, Formulation, reference_cell
from .unknowns import BOTH_MODES, Modes, Walls, supports

# Integrals over the unit triangle that are smaller than this are zero by orthogonality.
_ROUNDING = 1e-14


def real_product(matrix: Any, values: Array) -> Array:
    """A real matrix times complex `values` along their first axis, at half the usual cost."""
    flat = np.ascontiguousarray(values, complex).reshape(len(values), -1).view(float)
    return np.ascontiguousarray(matrix @ flat).view(complex).reshape(-1, *values.shape[1:])


@functools.lru_cache(maxsize=2)
def _tree(section: Section) -> Tree:
    # The air has one scalar field where the earth has two.
    in_earth = (section.tags[section.edge_cells] != AIR).any(axis=1)
    return Tree.of(section.cell_edges, section.edge_cells, 1 + in_earth)


@functools.cache
def _integrals(formulation: Formulation, order: int, *kinds: tuple[int, ...]) -> tuple[Array, ...]:
    """The last five parts of `Shapes`, for cells that use each of `kinds` of functions."""
    integrals = reference_cell(formulation.vector, order).integrals
    jets, most = len(integrals), max(map(len, kinds))
    functions = np.zeros((len(kinds), most), int)
    bounds = np.zeros((len(kinds), most * (most + 1) // 2 + 1), int)
    terms, values = list[Array](), list[Array]()
    for kind, own in enumerate(kinds):
        functions[kind, : len(own)] = own
        rows, columns = functions[kind][np.array(np.tril_indices(len(own)))]
        table = integrals[:, :, rows, columns].transpose(2, 0, 1)
        # The form is symmetric, so each pair of jets is one term.
        table = (np.tril(table) + np.triu(table, 1).transpose(0, 2, 1)) * formulation.couplings
        entry, term = np.nonzero(np.abs(table.reshape(-1, jets**2)) > _ROUNDING)
        starts = np.searchsorted(entry, np.arange(bounds.shape[1]))
        bounds[kind] = starts + sum(map(len, terms))
        terms.append(term)
        values.append(table.reshape(-1, jets**2)[entry, term])
    counts = np.array([len(own) for own in kinds])
    return counts, functions, bounds, np.concatenate(terms).astype(np.uint8), np.concatenate(values)


class System:
    """A formulation at one element order on one mesh.

    `numbers` (cells, functions) names each shape function's unknown, or `unknowns` if it is held
    at zero. Loads and solutions have the shape (unknowns + 1, loads, lanes).
    """

    def __init__(
        self,
        section: Section,
        formulation: Formulation,
        order: int,
        walls: Walls,
        static: bool,
        modes: Modes = BOTH_MODES,
    ) -> None:
        self.section, self.formulation, self.tree = section, formulation, _tree(section)
        self.order, self.reference = order, reference_cell(formulation.vector, order)
        field, place, owner, rank = self.reference.labels.T
        support = supports(section, formulation, walls, static, modes)

        # Vertices and edges are the nodes; all unknowns of a node are numbered together.
        cell_nodes = np.hstack([section.cells, len(section.points) + section.cell_edges])
        nodes = cell_nodes[
            :, np.where(place == EDGE, owner + 3, np.where(place == VERTEX, owner, 0))
        ]
        free = np.array([np.concatenate([s.vertices, s.edges]) for s in support])[field, nodes]
        free &= place != INTERIOR
        keys = (nodes * len(support) + field) * order + rank
        used = np.zeros(keys.max() + 1, bool)
        used[keys[free]] = True
        shared = np.where(free, np.cumsum(used)[keys] - 1, -1)

        kind, insides, borders = (section.tags != AIR).astype(int), [], []
        on_border = np.full((len(kind), np.sum(place != INTERIOR)), -1)
        for cells in (kind == 0, kind == 1):
            present = np.array([s.cells[np.argmax(cells)] for s in support])[field]
            # Ex on the ground acts on the air's Hx; the scalar potential does not act on the air.
            acting = present if formulation is POTENTIALS else free[cells].any(axis=0)
            insides.append(np.flatnonzero(present & (place == INTERIOR)))
            borders.append(np.flatnonzero(acting & (place != INTERIOR)))
            on_border[cells, : len(borders[-1])] = shared[cells][:, borders[-1]]
        counts = (np.array([len(own) for own in part])[kind] for part in (borders, insides))
        self.plan, renumbered = make_plan(self.tree, on_border, *counts)
        self.unknowns, self.numbers = int(self.plan.starts[-1]), renumbered[shared]
        for n, inside in enumerate(insides):
            first = self.plan.starts[self.tree.front_of[kind == n]]
            self.numbers[np.ix_(kind == n, inside)] = first[:, None] + np.arange(len(inside))
        kinds = (tuple(np.append(*pair).tolist()) for pair in zip(insides, borders, strict=True))
        self.shapes = Shapes(
            formulation.jet_maps(section.jacobians, section.determinants),
            np.abs(section.determinants),
            kind,
            *_integrals(formulation, order, *kinds),
        )

    def jets(self, site: Site) -> Array:
        """Physical jets of the shape functions at some points; shape (points, jets, functions)."""
        return np.asarray(self.shapes.maps[site.cells] @ self.reference.jets(site.local))

    def rows(self, cells: Array, values: Array) -> sparse.csr_array:
        """`values` (cells, n, functions) as the cells·n rows of a matrix over the unknowns."""
        columns, used = np.broadcast_to(self.numbers[cells, None], values.shape), values != 0
        starts = np.append(0, np.cumsum(used.sum(axis=2)))
        shape = (len(starts) - 1, self.unknowns + 1)
        return sparse.csr_array((values[used], columns[used], starts), shape=shape)

    def gathering(self, cells: Array) -> sparse.csc_array:
        """The matrix that sums values by cell and function, flattened, into the unknowns."""
        numbers = self.numbers[cells].ravel()
        parts = np.ones(len(numbers)), numbers, np.arange(len(numbers) + 1)
        return sparse.csc_array(parts, shape=(self.unknowns + 1, len(numbers)))

    def multiply(self, operator: Operator, cells: Array, values: Array) -> Array:
        """Each cell's own matrix times its `values` (cells, functions, loads, lanes)."""
        return multiply(cells, operator, self.shapes, values)

    def factorise(
        self,
        operator: Operator,
        cells: Array | None = None,
        recycled: Factors | Arena | None = None,
    ) -> Factors:
        """Factors for loads and answers that lie in `cells`, by default anywhere."""
        kept = np.ones(len(self.tree.parent), bool) if cells is None else self.tree.above(cells)
        return Factors(self.plan, operator, self.shapes, kept, recycled)
