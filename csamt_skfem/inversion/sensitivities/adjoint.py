"""Fields at one frequency over a 2D earth, and their derivatives by ln resistivity."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...constants import Array
from ...fem.problem import batches, in_lanes, put_lanes
from ...kernel.factorise import Factors
from ...kernel.products import Patches
from ..parameters.properties import Scaling
from .jobs import Job, Level, Wanted
from .sensors import JacobianRows

# Single precision pays with more fields than this. It serves if so many of them are within this
# share of double precision's derivatives.
_FEW_FIELDS, _COMPARED, _SINGLE_SERVES = 60, 3, 0.01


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
        changes = np.zeros(
            (len(self._transform.k), strands, 6, len(self._layout.membership)), complex
        )
        for own, k, factors, chosen, (current,) in self._currents():
            load = problem.system.load(self._cells, current * vector[self._owner, None, None, None])
            put_lanes(changes, own, chosen, problem.read(k, factors, load))
        return self._picked(changes)

    def jtvec(self, vector: Array) -> Array:
        """A weight for each field times the Jacobian; shape (parameters,)."""
        weights = np.zeros((*self._layout.wanted.shape, 6), complex)
        weights[self._wanted] = vector
        goal, sums = self._layout.at_strands(weights), np.zeros(self._job.parameters, complex)
        for own, k, factors, chosen, (current,) in self._currents():
            spread = in_lanes(self._transform.transpose(own, goal))[:, :, chosen]
            adjoint = factors.solve(self._problem.adjoint_load(k, spread), self._numbers)
            np.add.at(sums, self._owner, np.einsum("cfpl,cfpl->c", adjoint, current))
        return sums

    def jacobian(self) -> Array:
        """The derivatives (fields, parameters), by one adjoint solve per sensor."""
        rows = self._rows(slice(None), complex)
        for own, k, factors, chosen, loads in self._currents():
            rows.add(own, k, factors, chosen, loads)
        return rows.derivatives

    def rough_jacobian(self) -> Array:
        """What an inversion steps by: `jacobian`, in half the memory.

        Many sensors are taken in single precision, if a few that are also taken in double agree.
        """
        many = len(self._wanted.row) > _FEW_FIELDS and len(self._transform.k) > 1
        if many and (found := self._in_single()) is not None:
            return found
        return np.ascontiguousarray(self.jacobian(), np.complex64)

    def _in_single(self) -> Array | None:
        """None if single precision does not serve. Its factors are then let go for the next try."""
        some, single = np.linspace(0, len(self._wanted.row) - 1, _COMPARED).astype(int), None
        quick, exact = self._rows(slice(None), np.complex64), self._rows(some, complex)
        for own, k, factors, chosen, loads in self._currents():
            single = factors.in_single(single) if single is None or not chosen.start else single
            quick.add(own, k, single, chosen, loads)
            exact.add(own, k, factors, chosen, loads)
        found, true = quick.derivatives[some], exact.derivatives
        miss, size = (np.linalg.norm(one, axis=1) for one in (found - true, true))
        serves = np.all(miss <= _SINGLE_SERVES * size)
        return np.ascontiguousarray(quick.derivatives) if serves else None

    def _rows(self, fields: slice | Array, dtype: type) -> JacobianRows:
        wanted = Wanted(*(one[fields] for one in self._wanted))
        shape = (len(self._conducting), self._job.parameters, len(wanted.row))
        sums: Array = np.zeros(shape, dtype)
        return JacobianRows(
            self._layout, self._problem, self._transform, wanted, self._patches, sums
        )

    @functools.cached_property
    def _patches(self) -> Patches:
        count, held = self._job.parameters, self._problem.system.unknowns
        return Patches.of(self._owner, count, self._numbers, held)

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
                values = factors.solve(problem.load(k, chosen)[0], self._numbers)
                operators = (one.conduction(k) for one in self._conducting)
                currents = [problem.system.multiply(o, self._cells, values) for o in operators]
                del values
                yield own, k, factors, chosen, currents
                # They are the largest arrays here, and the caller still holds the list.
                currents.clear()
