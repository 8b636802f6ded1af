"""Fields inside finite bodies, as vectors whose plain sums of products are integrals.

Each prism, a cell of the section times an element along strike, has its own orthonormal
polynomials. Multiplying by a conductivity is then multiplying each entry by a number.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..constants import EX, Array
from .formulation import POTENTIALS, reference_cell
from .modes import StrikeModes
from .system import System, real_product


class Block(NamedTuple):
    """The prisms of some `cells` and `elements`."""

    cells: Array
    elements: Array


@functools.cache
def _moments(order: int) -> Array:
    """∫ q·jets on the unit triangle, for orthonormal q by rising degree; (q, jets, functions)."""
    reference = reference_cell(POTENTIALS.vector, order)
    a, b = (np.polynomial.legendre.legvander(2 * t - 1, order) for t in reference.local.T)
    plain = np.column_stack([a[:, i] * b[:, n - i] for n in range(order + 1) for i in range(n + 1)])
    # Some rules have negative weights, which rules out a QR factorisation.
    lower = np.linalg.cholesky(plain.T @ (plain * reference.weights[:, None]))
    tests = np.linalg.solve(lower, plain.T) * reference.weights
    return np.asarray(np.tensordot(tests, reference.at_quadrature, 1))


def electric_rows(system: System, cells: Array) -> list[sparse.csr_array]:
    """From unknowns to the polynomials of a, b, Ey and Ez in each cell, with Ex = i(a + k·b)."""
    table = POTENTIALS.fields(np.arange(2.0), 1, np.zeros((1, 3)))[0, :3]
    factors = [table[EX, :, 0].imag, np.diff(table[EX]).ravel().imag, *table[1:, :, 0].real]
    maps = system.shapes.maps[cells] * np.sqrt(system.shapes.size[cells])[:, None, None]
    moments = _moments(system.order)
    return [system.rows(cells, np.tensordot(f @ maps, moments, (1, 1))) for f in factors]


class _Part:
    """One block's entries, of `shape` (3 components, cells, polynomials, `points` along strike)."""

    def __init__(self, system: System, modes: StrikeModes, block: Block, unknowns: Array) -> None:
        self.points = np.flatnonzero(np.isin(modes.element, block.elements))
        self.shape = (3, len(block.cells), len(_moments(system.order)), len(self.points))
        a, b, y, z = electric_rows(system, block.cells)
        self.terms = []
        for component, rows, shapes in (
            (slice(0, 1), [a], modes.psi),
            (slice(0, 1), [b], modes.slope),
            (slice(1, 3), [y, z], modes.phi),
        ):
            matrix = sparse.vstack(rows, "csr")[:, unknowns]
            used = np.unique(matrix.indices)
            matrix = matrix[:, used]
            self.terms.append((component, used, matrix, matrix.T.tocsr(), shapes[self.points] + 0j))


class Volume:
    """The prisms of `blocks` for one system and its modes. A vector has `size` entries.

    `unknowns` are those of the system that the blocks' `cells` touch.
    """

    def __init__(self, system: System, modes: StrikeModes, blocks: Sequence[Block]) -> None:
        self.modes, self.blocks = modes, blocks
        self.cells = np.concatenate([block.cells for block in blocks])
        self.unknowns = np.setdiff1d(system.numbers[self.cells], [system.unknowns])
        self.parts = [_Part(system, modes, block, self.unknowns) for block in blocks]
        self._starts = np.cumsum([0, *(np.prod(part.shape) for part in self.parts)])
        self.size = int(self._starts[-1])
        areas, lengths = system.shapes.size / 2, np.diff(modes.nodes)
        self._volume = sum(areas[b.cells].sum() * lengths[b.elements].sum() for b in blocks)

    def rms(self, vector: Array) -> float:
        """The size of a field, as a root mean square over the prisms."""
        return float(np.linalg.norm(vector) / np.sqrt(self._volume))

    def views(self, vector: Array) -> Iterator[Array]:
        """Each block's part of a vector, in its shape."""
        for part, start, stop in zip(self.parts, self._starts, self._starts[1:], strict=False):
            yield vector[start:stop].reshape(part.shape)

    def filled(self, values: Sequence[Array]) -> Array:
        """A factor for `times`, from each block's `values` of shape (cells, elements, 3). All the
        polynomials of a prism share it, so it is far shorter than a vector."""
        parts = []
        for part, block, own in zip(self.parts, self.blocks, values, strict=True):
            element = np.searchsorted(block.elements, self.modes.element[part.points])
            parts.append(np.moveaxis(own[:, element], 2, 0).ravel())
        return np.concatenate(parts).astype(complex)

    def times(self, factor: Array, vector: Array) -> Array:
        """A vector times a `factor` from `filled`."""
        product, start = np.empty(self.size, complex), 0
        for out, view in zip(self.views(product), self.views(vector), strict=True):
            shape = *view.shape[:2], 1, view.shape[3]
            stop = start + view.size // view.shape[2]
            np.multiply(view, factor[start:stop].reshape(shape), out)
            start = stop
        return product

    def electric(self, solution: Array) -> Array:
        """E from a solution of shape (unknowns, modes)."""
        vector = np.zeros(self.size, complex)
        for view, part in zip(self.views(vector), self.parts, strict=True):
            for component, used, matrix, _, shapes in part.terms:
                view[component] += real_product(matrix, solution[used] @ shapes.T).reshape(
                    -1, *part.shape[1:]
                )
        return vector

    def tested(self, current: Array) -> Array:
        """The transpose of `electric`: ∫ J·F for every test function F; shape (unknowns, modes)."""
        load = np.zeros((len(self.unknowns), len(self.modes.k)), complex)
        for view, part in zip(self.views(current), self.parts, strict=True):
            for component, used, _, transposed, shapes in part.terms:
                load[used] += (
                    real_product(transposed, view[component].reshape(-1, len(shapes))) @ shapes
                )
        return load

    def embed(self, vector: Array, other: "Volume") -> Array:
        """A vector of another order on the same prisms, projected on this one's polynomials."""
        along = other.modes.interpolation(self.modes.x) * self.modes.scale[:, None]
        raised = np.zeros(self.size, complex)
        for view, part, given, source in zip(
            self.views(raised), self.parts, other.views(vector), other.parts, strict=True
        ):
            common = min(part.shape[2], source.shape[2])
            view[:, :, :common] = given[:, :, :common] @ along[np.ix_(part.points, source.points)].T
        return raised
