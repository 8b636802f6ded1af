"""Hierarchical triangle elements of any order for scikit-fem.

Raising the order adds functions and keeps the old ones. Both elements rely on each cell listing
its vertices in rising order, as `skfem.MeshTri` does by default.
"""

import functools

import numpy as np
from skfem.element import ElementH1, ElementHcurl
from skfem.refdom import RefTri

from .constants import Array

_EDGES = ((0, 1), (1, 2), (0, 2))

# Below, a polynomial is an array whose first axis holds its value and its two derivatives.


def _barycentric(local: Array) -> list[Array]:
    x, y = local
    one, zero = np.ones_like(x), np.zeros_like(x)
    return [np.array([1 - x - y, -one, -one]), np.array([x, one, zero]), np.array([y, zero, one])]


def _product(first: Array, *others: Array) -> Array:
    for other in others:
        first = np.concatenate(
            [first[:1] * other[:1], first[:1] * other[1:] + first[1:] * other[:1]]
        )
    return first


@functools.cache
def _legendre_series(degree: int, derivative: int) -> Array:
    """Coefficients of a polynomial and of its slope, in columns."""
    series = np.polynomial.Legendre.basis(degree + derivative).deriv(derivative)
    return np.column_stack([series.coef, np.append(series.deriv().coef, 0)[: degree + 1]])


def _legendre(degree: int, argument: Array, derivative: int = 0) -> Array:
    value, slope = np.polynomial.legendre.legval(argument[:1], _legendre_series(degree, derivative))
    return np.concatenate([value, slope * argument[1:]])


def _graded_pairs(largest: int) -> list[tuple[int, int]]:
    return [(i, degree - i) for degree in range(largest + 1) for i in range(degree + 1)]


class ElementTriHierarchical(ElementH1):
    """Continuous polynomials of degree `order`."""

    refdom = RefTri
    nodal_dofs = 1

    def __init__(self, order: int) -> None:
        self.maxdeg, self.facet_dofs = order, order - 1
        self._bubbles = _graded_pairs(order - 3)
        self.interior_dofs = len(self._bubbles)
        self.dofnames = ["u"] * (order + self.interior_dofs)
        middles = np.repeat([[0.5, 0], [0.5, 0.5], [0, 0.5]], order - 1, axis=0)
        self.doflocs = np.vstack([RefTri.p.T, middles, np.full((self.interior_dofs, 2), 1 / 3)])

    def lbasis(self, X: Array, i: int) -> tuple[Array, Array]:
        lam = _barycentric(X)
        if i < 3:
            shape = lam[i]
        elif i < 3 + 3 * self.facet_dofs:
            edge, degree = divmod(i - 3, self.facet_dofs)
            a, b = (lam[n] for n in _EDGES[edge])
            shape = _product(a, b, _legendre(degree, b - a, derivative=1))
        else:
            m, n = self._bubbles[i - 3 - 3 * self.facet_dofs]
            shape = _product(
                *lam, _legendre(m, lam[1] - lam[0]), _legendre(n, lam[2] - lam[0] - lam[1])
            )
        return shape[0], shape[1:]


class ElementTriRotational(ElementHcurl):
    """The part of Nédélec's element of `order` that is not a gradient of higher-order functions.

    Together with the gradients of `ElementTriHierarchical(order)` it spans that element.
    """

    refdom = RefTri
    facet_dofs = 1

    def __init__(self, order: int) -> None:
        self.maxdeg = order
        self._bubbles = _graded_pairs(order - 1)[1:]
        self.interior_dofs = len(self._bubbles)
        self.dofnames = ["u^t"] + ["u"] * self.interior_dofs
        middles = np.array([[0.5, 0], [0.5, 0.5], [0, 0.5]])
        self.doflocs = np.vstack([middles, np.full((self.interior_dofs, 2), 1 / 3)])

    def lbasis(self, X: Array, i: int) -> tuple[Array, Array]:
        lam = _barycentric(X)
        if i < 3:
            edge, factor = _EDGES[i], lam[0] + lam[1] + lam[2]
        else:
            # Whitney's function of one edge, times a polynomial that vanishes on that edge.
            m, n = self._bubbles[i - 3]
            x, y = lam[1] - lam[0] - lam[2], lam[2] - lam[0] - lam[1]
            if n:
                edge, factor = (0, 1), _product(lam[2], _legendre(m, x), _legendre(n - 1, y))
            else:
                edge, factor = (0, 2), _product(lam[1], _legendre(m - 1, x))
        a, b = lam[edge[0]], lam[edge[1]]
        whitney = a[0] * b[1:] - b[0] * a[1:]
        curl = 2 * (a[1] * b[2] - a[2] * b[1])
        return factor[0] * whitney, factor[0] * curl + factor[1] * whitney[1] - factor[2] * whitney[
            0
        ]
