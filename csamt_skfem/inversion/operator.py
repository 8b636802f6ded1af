"""Responses as a differentiable function of ln resistivity."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..constants import Array
from ..errors import InputError
from ..forward.adapt import first_order
from ..forward.execute import completed
from ..forward.planning import plan
from ..forward.responses import cagniard
from ..mesh.design import MeshDesign
from ..mesh.geometry import tags_at
from ..mesh.section import AIR
from ..model.base import suggestion
from ..model.materials import nominal_resistivity
from ..model.model import Model
from .adjoint import QUOTIENTS, Job, Readings, Sensitivities, perform
from .cells import ParameterMesh

_DERIVED = {f"{kind}_{mode}": f"z{mode}" for kind in ("rho", "phase") for mode in ("xy", "yx")}


class ForwardOperator:
    """Maps ln resistivity (ln ohm·m) by region or by cell to responses, on meshes that stay fixed.

    There is no error control here: set `order` higher to see how much the values move.

    Args:
        model: Gives the meshes, the survey and the starting values.
        responses: Names from ex, ey, hx, hy, hz, zxy, zyx, tzy, rho_xy, rho_yx, phase_xy, phase_yx.
        cells: The parameters; without it they are `model.regions`.
        fixed: Names of regions that keep their resistivity.
        mask: Which data to compute, of shape (responses, sources, frequencies, stations).
        workers: As for `simulate`, like `executor`.

    Attributes:
        start: The model's own parameters. Anisotropy and dispersion keep their proportions.
        free: Mask of the parameters that have any effect.
        shape: That of `mask`. Data come in its order, flattened.
    """

    def __init__(
        self,
        model: Model,
        responses: str | Sequence[str],
        cells: ParameterMesh | None = None,
        *,
        fixed: Sequence[str] = (),
        mask: Any = True,
        workers: int | None = None,
        executor: Any = None,
    ) -> None:
        responses = [responses] if isinstance(responses, str) else list(responses)
        names = [region.name for region in model.regions]
        for place, given, known in (
            ("responses", responses, [*QUOTIENTS, *_DERIVED]),
            ("fixed", fixed, names),
        ):
            for name in set(given) - set(known):
                raise InputError(place, f"'{name}' is unknown; {suggestion(name, known)}")
        self.model, self.order, self._pool = model, first_order(model), (workers, executor)
        frequencies = model.survey.frequencies
        self.shape = (
            len(responses),
            len(model.sources),
            len(frequencies),
            len(model.survey.stations.positions[0]),
        )
        response, source, frequency, station = np.nonzero(np.broadcast_to(mask, self.shape))
        self._names, self._frequency = (
            np.array(responses)[response],
            np.array(frequencies)[frequency],
        )
        components = np.array([QUOTIENTS[_DERIVED.get(name, name)] for name in responses])[response]

        self.tags = (
            np.arange(1, len(names) + 1) if cells is None else tags_at(model, *cells.centres.T)
        )
        if np.any(self.tags == AIR):
            raise InputError("cells", "must lie under the ground")
        self.start: Array = np.log([nominal_resistivity(m) for m in model.materials])[self.tags - 1]
        held = np.array([True, *(name in fixed for name in names)])
        self.free: Array = np.zeros(len(self.start) + 1, bool)
        self._jobs: list[tuple[Array, Job]] = []
        for group in plan(model.with_solver(formulation="edge")):
            sources = tuple(model.sources[n] for n in group.members)
            for index, f in enumerate(frequencies):
                rows = np.flatnonzero(np.isin(source, group.members) & (frequency == index))
                if not len(rows):
                    continue
                design = MeshDesign.of(model, sources, f, cuts=cells.polygons if cells else ())
                section, parents, _ = design.graded(f)
                owner = (
                    section.tags - 1
                    if cells is None
                    else cells.locate(*design.base.centres.T)[parents]
                )
                # The free part of a cell that a fixed region cuts keeps its own material.
                own = held[section.tags] | held[self.tags[owner]]
                sigma = model.conductivities(f)[np.where(own, section.tags, self.tags[owner])]
                owner = np.where(own, len(self.start), owner)
                self.free[owner] = True
                readings = Readings(
                    np.searchsorted(group.members, source[rows]), station[rows], *components[rows].T
                )
                job = Job(
                    model=model,
                    sources=sources,
                    frequency=f,
                    section=section,
                    sigma=sigma,
                    owner=owner,
                    parameters=len(self.start),
                    order=self.order,
                    readings=readings,
                )
                self._jobs.append((rows, job))
        self.free = self.free[:-1]

    def _run(self, log_rho: Any, operation: Any, arguments: Any = lambda rows: ()) -> list[Any]:
        """A method of `Sensitivities` on every job, with `arguments` for the job's rows."""
        log_rho = self.start if log_rho is None else np.asarray(log_rho, float)
        if log_rho.shape != self.start.shape or not np.all(np.abs(log_rho) < 30):
            raise InputError("log_rho", f"must be {len(self.start)} natural logarithms of ohm·m")
        scale = np.append(np.exp(self.start - log_rho), 1)
        requests = [
            (
                replace(job, sigma=job.sigma * scale[job.owner, None], order=self.order),
                operation,
                arguments(rows),
            )
            for rows, job in self._jobs
        ]
        answers = dict(completed(perform, requests, *self._pool))
        return [answers[n] for n in range(len(requests))]

    def _joined(self, parts: Sequence[Array]) -> Array:
        return np.asarray(
            np.concatenate(parts)[np.argsort(np.concatenate([rows for rows, _ in self._jobs]))]
        )

    def _finish(self, values: Array) -> tuple[Array, Array, Array]:
        """The responses, the factor on each complex derivative, and the mask of real ones."""
        rho, phase = (np.char.startswith(self._names, kind) for kind in ("rho", "phase"))
        resistivity, real = cagniard(values, self._frequency), rho | phase
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.select([rho, phase], [2 * resistivity / values, -180j / np.pi / values], 1)
        responses = np.select([rho, phase], [resistivity, np.angle(values, deg=True)], values)
        return responses.real if real.all() else responses, factor, real

    def predict(self, log_rho: Any = None) -> Array:
        """The responses, shape (data,); complex unless all are resistivities or phases."""
        return self._finish(self._joined(self._run(log_rho, Sensitivities.compute)))[0]

    def linearise(self, log_rho: Any = None) -> tuple[Array, Array]:
        """The responses, and their Jacobian of shape (data, parameters)."""
        values, parts = zip(*self._run(log_rho, Sensitivities.jacobian), strict=True)
        responses, factor, real = self._finish(self._joined(values))
        jacobian = self._joined(parts) * factor[:, None]
        jacobian[real] = jacobian[real].real
        return responses, jacobian.real if real.all() else jacobian

    def linear_operator(self, log_rho: Any = None) -> LinearOperator:
        """The Jacobian as a real operator that is never stored; each product is one more solve.

        For complex responses its rows are all the real parts, then all the imaginary parts.
        """
        _, factor, real = self._finish(self._joined(self._run(log_rho, Sensitivities.compute)))
        count = len(real)

        def forwards(vector: Array) -> Array:
            change = (
                self._joined(self._run(log_rho, Sensitivities.jvec, lambda _: (vector.ravel(),)))
                * factor
            )
            return change.real if real.all() else np.concatenate([change.real, change.imag * ~real])

        def backwards(vector: Array) -> Array:
            vector = vector.ravel()
            weights = vector if real.all() else vector[:count] - 1j * vector[count:] * ~real
            parts = self._run(
                log_rho, Sensitivities.jtvec, lambda rows: ((weights * factor)[rows],)
            )
            return np.asarray(np.sum(parts, axis=0).real)

        return LinearOperator(
            (count * (1 if real.all() else 2), len(self.start)), forwards, backwards, dtype=float
        )
