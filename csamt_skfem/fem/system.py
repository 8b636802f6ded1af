"""The discrete system on one mesh: numbered and planned once, factorised for each wavenumber."""

import functools
from typing import Any

import numpy as np
from scipy import sparse

from ..constants import Array
from ..kernel.arena import Arena
from ..kernel.cells import Operator, Shapes, multiply
from ..kernel.factorise import Factors, Load
from ..kernel.plan import make_plan
from ..kernel.substitute import fronts_above
from ..kernel.tree import Tree
from ..mesh.section import AIR, Section, Site
from .formulation import (
    EDGE,
    INTERIOR,
    POTENTIALS,
    VERTEX,
    Formulation,
    least_orders,
    reference_cell,
)
from .unknowns import BOTH_MODES, Modes, Walls, supports

# Integrals over the unit triangle that are smaller than this are zero by orthogonality.
_ROUNDING = 1e-14


def real_product(matrix: Any, values: Array) -> Array:
    """A real matrix times complex `values` along their first axis, at half the usual cost."""
    flat = np.ascontiguousarray(values, complex).reshape(len(values), -1).view(float)
    return np.ascontiguousarray(matrix @ flat).view(complex).reshape(-1, *values.shape[1:])


def compact(matrix: Any) -> tuple[Array, sparse.csr_array]:
    """The columns that a sparse matrix in rows uses, and the matrix of these alone."""
    used, columns = np.unique(matrix.indices, return_inverse=True)
    parts = matrix.data, columns, matrix.indptr
    return used.astype(int), sparse.csr_array(parts, shape=(matrix.shape[0], len(used)))


def _tree(section: Section, orders: Array | float = 1.0) -> Tree:
    """`orders` is that of each edge, as a share of the highest."""
    # The air has one scalar field where the earth has two.
    in_earth = (section.tags[section.edge_cells] != AIR).any(axis=1)
    return Tree.of(section.cell_edges, section.edge_cells, (1 + in_earth) * orders)


_shared_tree = functools.lru_cache(maxsize=2)(_tree)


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
    at zero. Each cell may have its own of `orders`, up to `order`.
    """

    def __init__(
        self,
        section: Section,
        formulation: Formulation,
        order: int,
        walls: Walls,
        static: bool,
        modes: Modes = BOTH_MODES,
        orders: Array | None = None,
    ) -> None:
        self.section, self.formulation, self._bounds = section, formulation, (walls, static, modes)
        self.derived: dict[Any, Any] = {}
        self._numbering: Array | None = None
        own = np.full(len(section.cells), order) if orders is None else orders
        on_edges = own[section.edge_cells].min(axis=1)
        self.tree = _shared_tree(section) if orders is None else _tree(section, on_edges / order)
        self.order, self.reference = order, reference_cell(formulation.vector, order)
        field, place, owner, rank = self.reference.labels.T
        support = supports(section, formulation, walls, static, modes)

        # Vertices and edges are the nodes; all unknowns of a node are numbered together.
        cell_nodes = np.hstack([section.cells, len(section.points) + section.cell_edges])
        nodes = cell_nodes[
            :, np.where(place == EDGE, owner + 3, np.where(place == VERTEX, owner, 0))
        ]
        free = np.array([np.concatenate([s.vertices, s.edges]) for s in support])[field, nodes]
        least = least_orders(formulation.vector, order)
        at_nodes = np.append(np.full(len(section.points), order), on_edges)
        free &= (place != INTERIOR) & (least <= at_nodes[nodes])
        keys = (nodes * len(support) + field) * order + rank
        used = np.zeros(keys.max() + 1, bool)
        used[keys[free]] = True
        shared = np.where(free, np.cumsum(used)[keys] - 1, -1)

        earth, insides, borders = section.tags != AIR, [], []
        kind = 2 * (order - own) + earth
        on_border = np.full((len(kind), np.sum(place != INTERIOR)), -1)
        for n in range(2 if orders is None else 2 * order):
            cells, alike = kind == n, np.argmax(earth == n % 2)
            present = np.array([s.cells[alike] for s in support])[field] & (least <= order - n // 2)
            # Ex on the ground acts on the air's Hx; the scalar potential does not act on the air.
            acting = present if formulation is POTENTIALS else free[cells].any(axis=0)
            insides.append(np.flatnonzero(present & (place == INTERIOR)))
            borders.append(np.flatnonzero(acting & (place != INTERIOR)))
            on_border[cells, : len(borders[-1])] = shared[cells][:, borders[-1]]
        counts = (np.array([len(one) for one in part])[kind] for part in (borders, insides))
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

    def with_orders(self, orders: Array) -> "System":
        """A cheaper system, whose factors take and give the unknowns of this one."""
        other = System(self.section, self.formulation, self.order, *self._bounds, orders)
        other._numbering = np.full(self.unknowns + 1, other.unknowns)
        other._numbering[self.numbers] = other.numbers
        return other

    def jets(self, site: Site) -> Array:
        """Physical jets of the shape functions at some points; shape (points, jets, functions)."""
        return np.asarray(self.shapes.maps[site.cells] @ self.reference.jets(site.local))

    def rows(self, cells: Array, values: Array) -> sparse.csr_array:
        """`values` (cells, n, functions) as the cells·n rows of a matrix over the unknowns."""
        columns, used = np.broadcast_to(self.numbers[cells, None], values.shape), values != 0
        starts = np.append(0, np.cumsum(used.sum(axis=2)))
        shape = (len(starts) - 1, self.unknowns + 1)
        return sparse.csr_array((values[used], columns[used], starts), shape=shape)

    def load(self, cells: Array, values: Array) -> Load:
        """The sum of each cell's own `values` (cells, functions, loads, lanes)."""
        return Load(self.numbers[cells].ravel(), values.reshape(-1, *values.shape[2:]))

    def multiply(self, operator: Operator, cells: Array, values: Array) -> Array:
        """Each cell's own matrix times its `values` (cells, functions, loads, lanes)."""
        return multiply(cells, operator, self.shapes, values)

    def fronts(self, cells: Array | None) -> Array:
        """Mask of all the fronts that a solve needs to reach some cells, or any."""
        if cells is None:
            return np.ones(len(self.tree.parent), bool)
        return np.asarray(fronts_above(self.plan, self.numbers[cells].ravel()))

    def factorise(
        self,
        operator: Operator,
        cells: Array | None = None,
        recycled: Factors | Arena | None = None,
        single: bool = False,
    ) -> Factors:
        """Factors for loads and answers that lie in `cells`, by default anywhere."""
        return Factors(
            self.plan, operator, self.shapes, self.fronts(cells), recycled, single, self._numbering
        )
