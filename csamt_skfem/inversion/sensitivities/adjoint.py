"""Fields at one frequency over a 2D earth, and their derivatives by ln resistivity."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...constants import PARITY, Array
from ...fem.problem import batches, in_lanes, put_lanes
from ...fem.system import real_product
from ...kernel.factorise import Factors
from ...kernel.lanes import LANES
from ...kernel.products import Terms, add_products
from ..parameters.properties import Scaling
from .jobs import Job, Level, Wanted


class Sensitivities:
    """The operations on one job, in an earth whose conductivities are the job's after a `scaling`.

    All values are complex, with one for each of `wanted`.
    """

    def __init__(self, job: Job, level: Level, wanted: Wanted, scaling: Scaling) -> None:
        self._job, self._wanted = job, wanted
        conduction = (job.sigma - job.displacement) * np.vstack([scaling.factor, [1] * 3])[
            job.owner
        ]
        if scaling.slopes is not None and not level.reused:
            # The wavenumbers, and E on sloping ground, depend a little on the anisotropy.
            job = replace(job, sigma=conduction + job.displacement)
        self._layout, problem, self._transform = job.prepared(level)
        self._problem = problem.with_conductivity(conduction + job.displacement)
        own = np.minimum(job.owner, job.parameters - 1)
        slopes = [1] if scaling.slopes is None else scaling.slopes[:, own]
        self._conducting = [problem.with_conductivity(conduction * slope) for slope in slopes]
        owner = job.owner[self._problem.setting.materials]
        self._cells = np.argsort(owner, kind="stable")[: np.sum(owner < job.parameters)]
        self._owner, self._numbers = owner[self._cells], self._problem.system.numbers[self._cells]

    def compute(self) -> Array:
        """The fields."""
        return self._picked(self._problem.spectra(self._transform.k))

    def jvec(self, vector: Array) -> Array:
        """The Jacobian times a change in the parameters."""
        problem, strands = self._problem, len(self._layout.receivers.strands)
        gather, patterns = problem.system.gathering(self._cells), len(self._layout.membership)
        changes = np.zeros((len(self._transform.k), strands, 6, patterns), complex)
        for own, k, factors, chosen, (current,) in self._currents():
            load = (current * vector[self._owner, None, None, None]).reshape(-1, *current.shape[2:])
            solution = factors.solve(real_product(gather, load))
            put_lanes(changes, own, chosen, problem.read(k, solution))
        return self._picked(changes)

    def jtvec(self, vector: Array) -> Array:
        """A weight for each field times the Jacobian; shape (parameters,)."""
        weights = np.zeros((*self._layout.wanted.shape, 6), complex)
        weights[self._wanted] = vector
        goal, sums = self._layout.at_strands(weights), np.zeros(self._job.parameters, complex)
        for own, k, factors, chosen, (current,) in self._currents():
            spread = in_lanes(self._transform.transpose(own, goal))[:, :, chosen]
            adjoint = factors.solve(self._problem.adjoint_load(k, spread))
            np.add.at(sums, self._owner, np.einsum("cfpl,cfpl->c", adjoint[self._numbers], current))
        return sums

    def jacobian(self) -> Array:
        """The derivatives (fields, parameters), by one adjoint solve per sensor."""
        problem, (row, station, component) = self._problem, self._wanted
        sensors, terms = self._sensors(6 * station + component, row)
        sums = np.zeros((len(self._conducting), self._job.parameters, len(row)), complex)
        fronts, strands = problem.system.tree.above(self._cells), self._layout.receivers.strands
        # A lone wavenumber fills all lanes alike, so each lane can take another sensor.
        abreast = LANES if len(self._transform.k) == 1 else 1
        for own, k, factors, chosen, currents in self._currents():
            mine = (terms.pattern >= chosen.start) & (terms.pattern < chosen.stop)
            used = np.unique(terms.column[mine])
            for part in problem.chunks(-(-len(used) // abreast)):
                columns = used[abreast * part.start : abreast * part.stop]
                load, lane = np.divmod(np.arange(len(columns)), abreast)
                lanes = np.arange(LANES) % abreast == lane[:, None]
                weights = np.zeros((len(strands), 6, load[-1] + 1, LANES), complex)
                vectors = sensors.vector[columns, :, None] * lanes[:, None]
                np.add.at(weights.swapaxes(1, 2), (sensors.strand[columns], load), vectors)
                adjoint = factors.solve(problem.adjoint_load(k, weights), fronts)
                now = mine & (terms.column >= columns[0]) & (terms.column <= columns[-1])
                at = np.searchsorted(columns, terms.column[now])
                batch = Terms(
                    row=terms.row[now],
                    column=load[at],
                    pattern=terms.pattern[now] - chosen.start,
                    weights=in_lanes(terms.weights[own][:, now].repeat(abreast, 0)) * lanes[at],
                )
                for total, current in zip(sums, currents, strict=True):
                    add_products(total, batch, self._owner, self._numbers, adjoint, current)
        return sums.reshape(-1, len(row)).T

    def rough_jacobian(self) -> Array:
        """What an inversion steps by: `jacobian`, in half the memory."""
        return np.ascontiguousarray(self.jacobian(), np.complex64)

    def _sensors(self, outputs: Array, sources: Array) -> tuple["_Sensors", Terms]:
        """The distinct adjoint sources of some pairs of output and source, and their terms."""
        layout = self._layout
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
        part, pattern = np.nonzero(layout.membership.T[sources[parts[:, 0]]])
        row, strand, parity = parts[part].T
        shape = (len(self._transform.k), len(layout.receivers.strands), 2, len(layout.membership))
        weights = (
            np.broadcast_to(self._transform.weights, shape)[:, strand, parity, pattern] * size[part]
        )
        felt = weights.any(axis=0)
        terms = Terms(
            row=row[felt],
            column=column.ravel()[part[felt]],
            pattern=pattern[felt],
            weights=weights[:, felt],
        )
        return _Sensors(distinct[:, 0].astype(int), distinct[:, 1:]), terms

    def _picked(self, spectra: Array) -> Array:
        return np.asarray(self._layout.fields(self._transform, spectra)[self._wanted])

    def _currents(self) -> Iterator[tuple[slice, Array, Factors, slice, list[Array]]]:
        """Solve each batch of wavenumbers for each run of patterns.

        Yields the batch, its factors, the run, and for each property −∂A/∂p times the solution in
        each free cell.
        """
        problem, factors = self._problem, None
        for own, k in batches(self._transform.k):
            factors = problem.factorise(k, recycled=factors)
            for chosen in problem.chunks(len(self._layout.membership)):
                values = factors.solve(problem.load(k, chosen)[0])[self._numbers]
                operators = (one.conduction(k) for one in self._conducting)
                currents = [problem.system.multiply(o, self._cells, values) for o in operators]
                yield own, k, factors, chosen, currents


class _Sensors(NamedTuple):
    """Adjoint sources: each is a `vector` (6,) of components along one `strand`."""

    strand: Array
    vector: Array
