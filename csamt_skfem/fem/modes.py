"""Strike modes: the eigenfunctions φ of −d²/dx² on a mesh along strike, with ψ = φ′/k.

Ey and Ez are sums over φ, and Ex over ψ. An earth that does not vary along strike then separates
into the 2.5D problem at each mode's wavenumber k.
"""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..constants import Array
from ..kernel.lanes import LANES
from ..quadrature import composite_gauss, gauss, lagrange_weights
from .strands import Strand


@functools.cache
def _derivative(count: int) -> Array:
    """From values at the Gauss nodes of [0, 1] to slopes there."""
    basis = np.polynomial.legendre.legvander(2 * gauss(count)[0] - 1, count - 1)
    slopes = basis[:, : max(count - 1, 1)] @ np.polynomial.legendre.legder(np.eye(count))
    return np.asarray(2 * slopes @ np.linalg.inv(basis))


class StrikeModes:
    """The modes of continuous elements of `degrees` between `nodes`, with free ends.

    A function is held as its values at the Gauss points `x` of each `element`, times `scale`, the
    root of their weights; sums of products are then integrals. `phi`, `psi` and `slope` = k·psi
    have the shape (points, modes). Modes of no weight fill the last batch of lanes.
    """

    def __init__(self, nodes: Array, degrees: Array) -> None:
        self.nodes, self.degrees, widths = nodes, degrees, np.diff(nodes)
        rules = [composite_gauss(nodes[n : n + 2], degree + 1) for n, degree in enumerate(degrees)]
        self.x, self.scale = np.hstack(rules)[0], np.sqrt(np.hstack(rules)[1])
        self.element = np.repeat(np.arange(len(degrees)), degrees + 1)
        count, starts = int(degrees.sum()) + 1, np.cumsum(degrees) - degrees
        values, slopes = np.zeros((2, len(self.x), count))
        for n, degree in enumerate(degrees):
            lobatto = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2
            own = lagrange_weights(lobatto, gauss(degree + 1)[0])
            at = self.element == n, slice(starts[n], starts[n] + degree + 1)
            values[at], slopes[at] = own, _derivative(degree + 1) @ own / widths[n]
        # The grading makes the eigenproblem ill conditioned, but not the SVD of its square root.
        orthonormal, upper = np.linalg.qr(values * self.scale[:, None])
        derivative = linalg.solve_triangular(upper, (slopes * self.scale[:, None]).T, trans="T").T
        psi, k, turn = np.linalg.svd(derivative, full_matrices=False)
        k[-1] = psi[:, -1] = 0
        spare = -count % LANES
        self.k = np.pad(k, (0, spare))
        self.phi, self.psi = (np.pad(a, ((0, 0), (0, spare))) for a in (orthonormal @ turn.T, psi))
        self.slope = self.psi * self.k

    def interpolation(self, x: Array, side: str = "right") -> Array:
        """The matrix (x, points) that gives a function's values; `side` chooses at a node."""
        element = np.searchsorted(self.nodes, x, side="left" if side == "left" else "right") - 1
        element, matrix = (
            np.clip(element, 0, len(self.degrees) - 1),
            np.zeros((len(x), len(self.x))),
        )
        for n in np.unique(element):
            own, points = element == n, self.element == n
            matrix[np.ix_(own, points)] = (
                lagrange_weights(self.x[points], x[own]) / self.scale[points]
            )
        return matrix

    def at(self, x: Array) -> Array:
        """Each mode's factor on the even and the odd components; shape (modes, x, 2)."""
        both = (self.interpolation(x, "left") + self.interpolation(x)) / 2
        return np.stack([-1j * both @ self.psi, both @ self.phi], axis=-1).swapaxes(0, 1)

    def along(self, strands: Sequence[Strand]) -> Array:
        """`at`, summed along each strand."""
        rules = [self._rule(strand) for strand in strands]
        x, index = np.unique(np.concatenate([x for x, _ in rules]), return_inverse=True)
        weighted = self.at(x)[:, index] * np.concatenate([shares for _, shares in rules])[:, None]
        return np.asarray(
            np.add.reduceat(weighted, np.cumsum([0, *(len(x) for x, _ in rules[:-1])]), axis=1)
        )

    def _rule(self, strand: Strand) -> tuple[Array, Array]:
        """A dipole along strike is integrated element by element."""
        first, last = strand.box[:, 0]
        if len(strand.y) > 1 or first == last:
            return strand.x, strand.shares
        breaks = np.unique(np.clip([first, last, *self.nodes], first, last))
        x, weights = composite_gauss(breaks, int(self.degrees.max()) // 2 + 1)
        return x, weights / (last - first)
