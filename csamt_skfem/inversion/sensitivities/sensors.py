"""Rows of a Jacobian: each sensor acts as a source, whose field meets the source's currents."""

from typing import NamedTuple

import numpy as np

from ...constants import PARITY, Array
from ...fem.problem import Problem, in_lanes
from ...fem.wavenumbers import Transform
from ...forward.discretise import Discretisation
from ...kernel.factorise import Factors
from ...kernel.lanes import LANES
from ...kernel.products import Patches, Terms
from ...kernel.substitute import Solutions
from .jobs import Wanted


class _Sensors(NamedTuple):
    """Adjoint sources: each is a `vector` (6,) of components along one `strand`."""

    strand: Array
    vector: Array


class JacobianRows:
    """The derivatives of some `wanted` fields, in `sums` (properties, parameters, fields)."""

    def __init__(
        self,
        layout: Discretisation,
        problem: Problem,
        transform: Transform,
        wanted: Wanted,
        patches: Patches,
        sums: Array,
    ) -> None:
        self._problem, self._patches, self._sums = problem, patches, sums
        self._sensors, self._terms = _sensors(layout, transform, wanted)
        # A lone wavenumber fills all lanes alike, so each lane can take another sensor.
        self._abreast = LANES if len(transform.k) == 1 else 1
        self._adjoint: Solutions | None = None

    @property
    def derivatives(self) -> Array:
        """Shape (fields, properties · parameters)."""
        return self._sums.reshape(-1, self._sums.shape[2]).T

    def add(
        self, own: slice, k: Array, factors: Factors, chosen: slice, loads: list[Array]
    ) -> None:
        """One batch of wavenumbers, and the `chosen` patterns' `loads` for each property."""
        sensors, terms, abreast = self._sensors, self._terms, self._abreast
        mine = (terms.pattern >= chosen.start) & (terms.pattern < chosen.stop)
        if not len(used := np.unique(terms.column[mine])):
            return
        currents = [self._patches.currents(one, factors.precision) for one in loads]
        fronts = factors.reaching(self._patches.unknowns)
        for first in range(0, len(used), step := abreast * factors.at_once):
            columns = used[first : first + step]
            load, lane = np.divmod(np.arange(len(columns)), abreast)
            lanes = np.arange(LANES) % abreast == lane[:, None]
            weights = np.zeros((len(columns), 6, load[-1] + 1, LANES), complex)
            weights[np.arange(len(load)), :, load] = (
                sensors.vector[columns, :, None] * lanes[:, None]
            )
            right = self._problem.adjoint_load(k, weights, sensors.strand[columns])
            self._adjoint = factors.solutions(right, fronts, self._adjoint)
            now = mine & (terms.column >= columns[0]) & (terms.column <= columns[-1])
            at = np.searchsorted(columns, terms.column[now])
            batch = Terms(
                row=terms.row[now],
                column=load[at],
                pattern=terms.pattern[now] - chosen.start,
                weights=in_lanes(terms.weights[own][:, now].repeat(abreast, 0)) * lanes[at],
            )
            for total, current in zip(self._sums, currents, strict=True):
                current.add_products(total, batch, self._adjoint)


def _sensors(
    layout: Discretisation, transform: Transform, wanted: Wanted
) -> tuple[_Sensors, Terms]:
    """The distinct adjoint sources of some fields, and their terms."""
    outputs, sources = 6 * wanted.station + wanted.component, wanted.row
    entries = layout.receivers.mixing[outputs].tocoo()
    strand, component = np.divmod(entries.col, 6)
    # The two parities of a strand go back to space with different weights.
    parts, part_of = np.unique(
        np.column_stack([entries.row, strand, PARITY[component]]), axis=0, return_inverse=True
    )
    vectors = np.zeros((len(parts), 6))
    vectors[part_of.ravel(), component] = entries.data
    size = vectors[np.arange(len(parts)), np.abs(vectors).argmax(axis=1)]
    keys = np.column_stack([parts[:, 1], np.round(vectors / size[:, None], 12)])
    distinct, column = np.unique(keys, axis=0, return_inverse=True)
    # Sensors of one source go together, since the sensors of a block share their patterns.
    source = np.zeros(len(distinct), int)
    source[column.ravel()] = sources[parts[:, 0]]
    order = np.argsort(source, kind="stable")
    distinct, column = distinct[order], np.argsort(order)[column]
    part, pattern = np.nonzero(layout.membership.T[sources[parts[:, 0]]])
    row, strand, parity = parts[part].T
    shape = (len(transform.k), len(layout.receivers.strands), 2, len(layout.membership))
    weights = np.broadcast_to(transform.weights, shape)[:, strand, parity, pattern] * size[part]
    felt = weights.any(axis=0)
    terms = Terms(
        row=row[felt],
        column=column.ravel()[part[felt]],
        pattern=pattern[felt],
        weights=weights[:, felt],
    )
    return _Sensors(distinct[:, 0].astype(int), distinct[:, 1:]), terms
