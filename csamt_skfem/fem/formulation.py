"""Reduce a weak form to small coefficient tables.

A form with constant coefficients in a cell sees each field only through three numbers, its jet:
a value and a gradient, or a vector and its curl. Calling the form on unit jets gives a table per
material. Cell matrices are then one product of those tables with integrals over the unit triangle.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from skfem import BilinearForm, DiscreteField, Element, LinearForm
from skfem.quadrature import get_quadrature_tri

from .. import forms
from ..constants import Array
from ..elements import ElementTriHierarchical, ElementTriRotational
from ..kernel.cells import Operator

VERTEX, EDGE, INTERIOR = range(3)


@dataclass(frozen=True)
class Formulation:
    """A weak form, its source and its field recovery. `vector` marks the edge-element unknowns."""

    name: str
    vector: tuple[bool, ...]
    operator: BilinearForm
    source: LinearForm
    recovery: Callable[..., tuple[Any, ...]]

    def _unit_fields(self, trailing: int) -> list[DiscreteField]:
        count = 3 * len(self.vector)
        return self.as_fields(np.eye(count).reshape(count, count, *(1,) * trailing))

    def as_fields(self, jets: Array) -> list[DiscreteField]:
        """Jets along the first axis, as the arguments of a form."""
        jets = jets.reshape(len(self.vector), 3, *jets.shape[1:])
        return [
            DiscreteField(jet[:2], curl=jet[2]) if vector else DiscreteField(jet[0], grad=jet[1:])
            for vector, jet in zip(self.vector, jets, strict=True)
        ]

    def stiffness(self, k: Array, zeta: complex, sigma: Array) -> Array:
        """The operator for each row of `sigma` and each k; shape (materials, jets, jets, k)."""
        fields = *self._unit_fields(2), *self._unit_fields(1)
        return _by_material(self.operator.form(*fields, _keywords(k, zeta, sigma)), k, sigma)

    def in_cells(self, k: Array, zeta: complex, sigma: Array, materials: Array) -> Operator:
        """The operator in cells that have these `materials`, which are rows of `sigma`.

        In edge elements, a fourth column of `sigma` is σyz.
        """
        if self is not POTENTIALS:
            weights = np.ones((len(materials), 1), complex)
            return Operator.of(self.stiffness(k, zeta, sigma), materials[:, None].copy(), weights)
        # This form is linear in σ, so a few tables serve any number of materials.
        count = 1 + sigma.shape[1]
        tables = self.stiffness(k, zeta, np.eye(count, count - 1, -1))
        tables[1:] -= tables[0]
        weights = np.column_stack([np.ones(len(sigma), complex), sigma])[materials]
        return Operator.of(tables, np.tile(np.arange(count), (len(materials), 1)), weights)

    @functools.cached_property
    def couplings(self) -> Array:
        """Mask (jets, jets) of the pairs that the operator joins, in a cell of any shape."""
        table = self.stiffness(np.ones(1), 1j, np.array([[1.0, 2, 3, 1]]))[0, :, :, 0]
        maps = np.abs(self.jet_maps(np.array([[[2.0, 1], [1, 3]]]), np.ones(1))[0])
        return np.asarray(maps.T @ np.abs(table) @ maps > 0)

    def forcing(self, k: Array, zeta: complex, sigma: Array) -> Array:
        """The load on each jet per unit of (Jx, Jy, Jz); shape (materials, jets, 3, k)."""
        table = self.source.form(*self._unit_fields(2), _keywords(k, zeta, sigma) | _UNIT_CURRENTS)
        return _by_material(table, k, sigma)

    def fields(self, k: Array, zeta: complex, sigma: Array) -> Array:
        """The six field components per unit of each jet; shape (materials, 6, jets, k)."""
        components = self.recovery(*self._unit_fields(1), _keywords(k, zeta, sigma))
        return _by_material(np.broadcast_arrays(*components), k, sigma)

    def fields_of_current(self, k: Array, zeta: complex, sigma: Array) -> Array:
        """The six components per unit of local impressed current; shape (materials, 6, 3, k)."""
        zero = np.zeros((3, 3, 1))
        nothing = [DiscreteField(zero[0], grad=zero[1:])] * len(self.vector)
        components = self.recovery(*nothing, _keywords(k, zeta, sigma) | _UNIT_CURRENTS)
        return _by_material(np.broadcast_arrays(*components), k, sigma)

    def jet_maps(self, jacobians: Array, determinants: Array) -> Array:
        """From jets on the unit triangle to physical ones; shape (cells, jets, jets)."""
        adjugate = jacobians[:, ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
        covariant = adjugate / determinants[:, None, None]
        maps = np.zeros((len(jacobians), 3 * len(self.vector), 3 * len(self.vector)))
        for n, vector in enumerate(self.vector):
            pair, single = (3 * n, 3 * n + 2) if vector else (3 * n + 1, 3 * n)
            maps[:, pair : pair + 2, pair : pair + 2] = covariant
            maps[:, single, single] = 1 / determinants if vector else 1
        return maps


_UNIT_CURRENTS = dict(zip(("jx", "jy", "jz"), np.eye(3)[:, :, None], strict=True))


def _keywords(k: Array, zeta: complex, sigma: Array) -> dict[str, Any]:
    """Every material at every wavenumber, along one axis."""
    along, across, down, *tilted = np.repeat(sigma, len(k), axis=0).T
    return {
        "k": np.tile(k, len(sigma)),
        "zeta": zeta,
        "sigma": along,
        "sigma_y": across,
        "sigma_z": down,
        "sigma_yz": sum(tilted),
    }


def _by_material(table: Any, k: Array, sigma: Array) -> Array:
    """That axis, which is the table's last, split into a first and a last."""
    shape = np.shape(table)[:2]
    full = np.broadcast_to(table, (*shape, len(sigma) * len(k))).reshape(*shape, -1, len(k))
    return np.array(np.moveaxis(full, 2, 0), complex, order="C")


EX_HX = Formulation(
    "ex-hx", (False, False), forms.helmholtz_pair, forms.helmholtz_source, forms.helmholtz_fields
)
POTENTIALS = Formulation(
    "edge", (True, False, False), forms.curl_curl, forms.curl_curl_source, forms.curl_curl_fields
)


class ReferenceCell:
    """All unknowns' shape functions on the unit triangle.

    Each row of `labels` names one: its field, its kind (VERTEX, EDGE or INTERIOR), which vertex
    or edge it belongs to, and its rank there. Labels mean the same at every order.
    """

    def __init__(self, vector: tuple[bool, ...], order: int) -> None:
        self._vector = vector
        self.elements: list[Element] = [
            ElementTriRotational(order) if v else ElementTriHierarchical(order) for v in vector
        ]
        labels = []
        for field, element in enumerate(self.elements):
            counts = (3, element.nodal_dofs), (3, element.facet_dofs), (1, element.interior_dofs)
            for kind, (owners, ranks) in enumerate(counts):
                labels += [(field, kind, n, rank) for n in range(owners) for rank in range(ranks)]
        self.labels = np.array(labels)
        local, self.weights = get_quadrature_tri(2 * order + 1)
        self.local = local.T
        self.at_quadrature = self.jets(self.local)
        weighted = self.at_quadrature * self.weights[:, None, None]
        self.integrals = np.tensordot(weighted, self.at_quadrature, (0, 0)).transpose(0, 2, 1, 3)

    def jets(self, local: Array) -> Array:
        """Jets of every shape function at `local` points (n, 2); shape (n, jets, functions)."""
        jets = np.zeros((3 * len(self.elements), len(self.labels), len(local)))
        for field, element in enumerate(self.elements):
            for i, column in enumerate(np.flatnonzero(self.labels[:, 0] == field)):
                jets[3 * field : 3 * field + 3, column] = np.vstack(element.lbasis(local.T, i))
        return np.ascontiguousarray(jets.transpose(2, 0, 1))

    def embed(self, coefficients: Array, lower: "ReferenceCell") -> Array:
        """Coefficients (cells, functions, ...) of a lower order, rewritten in this one."""
        position = np.argmax((lower.labels[:, None] == self.labels).all(axis=2), axis=1)
        raised = np.zeros((len(coefficients), len(self.labels), *coefficients.shape[2:]), complex)
        raised[:, position] = coefficients
        return raised


reference_cell = functools.cache(ReferenceCell)


@functools.cache
def least_orders(vector: tuple[bool, ...], order: int) -> Array:
    """The lowest order that has each of this order's shape functions."""
    labels = reference_cell(vector, order).labels
    least = np.full(len(labels), order)
    for lower in range(1, order):
        least -= (labels[:, None] == reference_cell(vector, lower).labels).all(axis=2).any(axis=1)
    return least
