"""Responses at one frequency, and their derivatives by the ln resistivity of groups of cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..constants import COMPONENTS, FIELDS, HX, HY, PARITY, RATIOS, Array
from ..fem.problem import batches, in_lanes, put_lanes
from ..fem.system import real_product
from ..forward.discretise import Discretisation
from ..forward.execute import one_thread
from ..kernel.factorise import Factors
from ..kernel.products import Terms, add_products
from ..mesh.section import Section
from ..model.model import Model
from ..model.sources import Source

# The divisor of a response that is a plain component.
NO_DIVISOR = -1
# Each complex response as a component over another.
QUOTIENTS = {
    **{name: (COMPONENTS.index(name), NO_DIVISOR) for name in (*FIELDS, "ez")},
    **{name: tuple(map(COMPONENTS.index, pair)) for name, pair in RATIOS.items()},
}
# An H below this share of the horizontal field is rounding, and divides nothing.
_NULL = 1e-8


class Readings(NamedTuple):
    """For each datum: its `source` and `station`, and its `upper` over its `lower` component."""

    source: Array
    station: Array
    upper: Array
    lower: Array

    def of(self, fields: Array) -> tuple[Array, Array, Array]:
        """Each datum, and its derivatives by its two components, from (sources, stations, 6)."""
        own, rows = fields[self.source, self.station], np.arange(len(self.source))
        ratio = self.lower != NO_DIVISOR
        divisor = np.where(ratio, own[rows, self.lower], 1)
        null = ratio & (np.abs(divisor) <= _NULL * np.linalg.norm(own[:, [HX, HY]], axis=1))
        divisor[null] = np.inf
        values = own[rows, self.upper] / divisor
        return np.where(null, np.nan, values), 1 / divisor, -values / divisor * ratio


@dataclass(frozen=True, kw_only=True)
class Job:
    """One frequency on a fixed mesh.

    `sigma` is (cells, 3) in S/m, and `owner` each cell's parameter, or `parameters` if it has none.
    """

    model: Model
    sources: tuple[Source, ...]
    frequency: float
    section: Section
    sigma: Array
    owner: Array
    parameters: int
    order: int
    readings: Readings


def perform(request: tuple[Job, Any, tuple[Any, ...]]) -> Any:
    """What a worker does with (job, method of `Sensitivities`, its arguments)."""
    job, operation, arguments = request
    with one_thread():
        return operation(Sensitivities(job), *arguments)


class Sensitivities:
    """The operations on one job. All values are complex, and derivatives are by ln ρ."""

    def __init__(self, job: Job) -> None:
        self._job, readings = job, job.readings
        outputs = np.zeros((len(job.model.survey.stations.positions[0]), 6), bool)
        outputs[readings.station, readings.upper] = True
        # Both horizontal components show whether a divisor lies on a null.
        outputs[readings.station[readings.lower != NO_DIVISOR], HX : HY + 1] = True
        self._layout = Discretisation(
            job.model,
            job.sources,
            job.frequency,
            "edge",
            job.section,
            job.order,
            sigma=job.sigma,
            materials=np.arange(len(job.sigma)),
            outputs=outputs,
        )
        self._problem = self._layout.problem(job.order)
        self._transform = self._layout.first_transform()
        owner = job.owner[self._problem.setting.materials]
        self._cells = np.argsort(owner, kind="stable")[: np.sum(owner < job.parameters)]
        self._owner, self._numbers = owner[self._cells], self._problem.system.numbers[self._cells]

    def compute(self) -> Array:
        """The value of each datum."""
        return self._job.readings.of(self._fields())[0]

    def jvec(self, vector: Array) -> Array:
        """The Jacobian times a change in the parameters."""
        problem, readings = self._problem, self._job.readings
        gather, spectra, changes = (
            problem.system.gathering(self._cells),
            self._empty(),
            self._empty(),
        )
        for own, k, factors, chosen, current in self._currents(spectra):
            load = (current * vector[self._owner, None, None, None]).reshape(-1, *current.shape[2:])
            put_lanes(
                changes, own, chosen, problem.read(k, factors.solve(real_product(gather, load)))
            )
        _, by_upper, by_lower = readings.of(self._layout.fields(self._transform, spectra))
        change, at = self._layout.fields(self._transform, changes), readings[:2]
        return np.asarray(
            by_upper * change[*at, readings.upper] + by_lower * change[*at, readings.lower]
        )

    def jtvec(self, vector: Array) -> Array:
        """A weight for each datum times the Jacobian; shape (parameters,)."""
        problem, readings, fields = self._problem, self._job.readings, self._fields()
        _, by_upper, by_lower = readings.of(fields)
        weights = np.zeros_like(fields)
        np.add.at(weights, (*readings[:2], readings.upper), vector * by_upper)
        np.add.at(weights, (*readings[:2], readings.lower), vector * by_lower)
        goal, sums = self._layout.at_strands(weights), np.zeros(self._job.parameters, complex)
        for own, k, factors, chosen, current in self._currents(self._empty()):
            load = problem.adjoint_load(
                k, in_lanes(self._transform.transpose(own, goal))[:, :, chosen]
            )
            by_cell = np.einsum("cfpl,cfpl->c", factors.solve(load)[self._numbers], current)
            np.add.at(sums, self._owner, by_cell)
        return sums

    def jacobian(self) -> tuple[Array, Array]:
        """The data, and their derivatives (data, parameters), by one adjoint solve per sensor."""
        problem, (source, station, upper, lower) = self._problem, self._job.readings
        components = np.column_stack([upper, np.where(lower == NO_DIVISOR, upper, lower)])
        pairs, pair_of = np.unique(
            6 * station[:, None] + components + 1j * source[:, None], return_inverse=True
        )
        sensors, terms = self._sensors(pairs.real.astype(int), pairs.imag.astype(int))
        sums, spectra = np.zeros((self._job.parameters, len(pairs)), complex), self._empty()
        for own, k, factors, chosen, current in self._currents(spectra):
            mine = (terms.pattern >= chosen.start) & (terms.pattern < chosen.stop)
            used = np.unique(terms.column[mine])
            for columns in (used[part] for part in problem.chunks(len(used))):
                weights = np.zeros(
                    (len(self._layout.receivers.strands), 6, len(columns), len(k)), complex
                )
                weights[sensors.strand[columns], :, np.arange(len(columns))] = sensors.vector[
                    columns, :, None
                ]
                adjoint = factors.solve(problem.adjoint_load(k, weights))
                now = np.flatnonzero(
                    mine & (terms.column >= columns[0]) & (terms.column <= columns[-1])
                )
                batch = Terms(
                    row=terms.row[now],
                    column=np.searchsorted(columns, terms.column[now]),
                    pattern=terms.pattern[now] - chosen.start,
                    weights=in_lanes(terms.weights[own][:, now]),
                )
                add_products(sums, batch, self._owner, self._numbers, adjoint, current)
        values, by_upper, by_lower = self._job.readings.of(
            self._layout.fields(self._transform, spectra)
        )
        first, second = pair_of.reshape(-1, 2).T
        return values, (sums[:, first] * by_upper + sums[:, second] * by_lower).T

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

    def _fields(self) -> Array:
        return self._layout.fields(self._transform, self._problem.spectra(self._transform.k))

    def _empty(self) -> Array:
        strands, patterns = self._layout.receivers.strands, self._layout.membership
        return np.zeros((len(self._transform.k), len(strands), 6, len(patterns)), complex)

    def _currents(self, spectra: Array) -> Iterator[tuple[slice, Array, Factors, slice, Array]]:
        """Solve each batch of wavenumbers for each run of patterns, and fill in `spectra`.

        Yields the batch, its factors, the run, and in each free cell −∂A/∂ln ρ times the solution.
        """
        problem, factors = self._problem, None
        for own, k in batches(self._transform.k):
            factors = problem.factorise(k, recycled=factors)
            for chosen in problem.chunks(spectra.shape[3]):
                solution = factors.solve(problem.load(k, chosen)[0])
                put_lanes(spectra, own, chosen, problem.read(k, solution))
                values = solution[self._numbers]
                yield (
                    own,
                    k,
                    factors,
                    chosen,
                    problem.system.multiply(problem.conduction(k), self._cells, values),
                )


class _Sensors(NamedTuple):
    """Adjoint sources: each is a `vector` (6,) of components along one `strand`."""

    strand: Array
    vector: Array
