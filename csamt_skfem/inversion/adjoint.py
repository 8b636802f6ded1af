"""Responses at one frequency, and their derivatives by the ln resistivity of groups of cells."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..constants import COMPONENTS, FIELDS, RATIOS, Array
from ..fem.problem import Problem
from ..fem.system import CellLoad, Factorisation
from ..forward.discretise import Discretisation
from ..mesh.section import Section
from ..model.model import Model
from ..model.sources import Source

# Each complex response as a component over another, or over nothing.
QUOTIENTS = {
    **{name: (COMPONENTS.index(name), -1) for name in FIELDS},
    **{name: tuple(map(COMPONENTS.index, pair)) for name, pair in RATIOS.items()},
}
_LOADS_AT_ONCE = 64


class Job(NamedTuple):
    """`data` (n, 4) holds each datum's source, station, and upper and lower component.

    `sigma` is (cells, 3) in S/m, and `owner` each cell's parameter, or `parameters` if it has none.
    `action` is "predict", "jacobian", "tangent" (J·vector) or "adjoint" (vector·J).
    """

    model: Model
    sources: tuple[Source, ...]
    frequency: float
    section: Section
    sigma: Array
    owner: Array
    parameters: int
    order: int
    data: Array
    action: str = "predict"
    vector: Array | None = None


def run_job(job: Job) -> tuple[Array, Array]:
    """The data's values, and what the action asks for. All are complex."""
    with threadpool_limits(1):
        layout = Discretisation(
            job.model, job.sources, job.frequency, "edge", job.section, job.order, job.sigma
        )
        problem, transform = layout.problem(job.order), layout.first_transform()
        if job.action == "predict":
            spectra = problem.spectra(transform.k)
            return _responses(layout.fields(transform, spectra), job.data)[0], np.zeros(0)

        # The weights of the adjoint sources need the whole transform, so the factors are kept.
        cells = np.arange(len(problem.setting.section.cells))
        factors = [problem.factorise(k) for k in transform.k]
        solutions = [
            f.solve(problem.load(k)[0], cells) for f, k in zip(factors, transform.k, strict=True)
        ]
        spectra = np.array(
            [problem.read(k, u, cells) for k, u in zip(transform.k, solutions, strict=True)]
        )
        values, slopes = _responses(layout.fields(transform, spectra), job.data)
        currents = (
            _current_load(problem, k, u) for k, u in zip(transform.k, solutions, strict=True)
        )
        steps = zip(transform.k, factors, currents, strict=True)
        owner, (source, station) = job.owner[problem.setting.materials], job.data[:, :2].T

        if job.action == "tangent":
            assert job.vector is not None
            scale = np.append(job.vector, 0)[owner, None, None]
            spectra = np.array(
                [
                    problem.read(k, f.solve(CellLoad(cells, scale * j), cells), cells)
                    for k, f, j in steps
                ]
            )
            return values, (layout.fields(transform, spectra)[source, station] * slopes).sum(axis=1)

        goals = []
        for members in (
            [slice(None)] if job.action == "adjoint" else np.arange(len(values))[:, None]
        ):
            weights = np.zeros(
                (len(job.sources), len(layout.model.survey.stations.positions[0]), 6), complex
            )
            emphasis = 1 if job.vector is None else job.vector[:, None]
            np.add.at(weights, (source[members], station[members]), (slopes * emphasis)[members])
            goal = layout.at_points(weights)
            points = np.flatnonzero(goal.any(axis=(1, 2)))
            goals.append((points, goal[points]))
        gather = sparse.csr_array(
            (np.ones(len(cells)), (owner, cells)), (job.parameters + 1, len(cells))
        )
        rows = np.zeros((len(goals), job.parameters), complex)
        everywhere = np.ones((len(problem.setting.points), 6, 1))
        for index, (k, factorisation, current) in enumerate(steps):
            quadrature = transform.transpose(index, everywhere)
            for datum, by_cell in _products(
                problem, k, factorisation, current, [(p, g * quadrature[p]) for p, g in goals]
            ):
                np.add.at(rows, datum, (gather @ by_cell)[:-1].T)
        return values, rows


def _responses(fields: Array, data: Array) -> tuple[Array, Array]:
    """Each datum, and its derivative by the six components at its station."""
    source, station, upper, lower = data.T
    rows = np.arange(len(data))
    # The seventh column is the divisor of a plain component.
    padded = np.column_stack([fields[source, station], np.ones(len(data))])
    divisor, slopes = padded[rows, lower], np.zeros_like(padded)
    null = (lower >= 0) & (np.abs(divisor) <= 1e-8 * np.linalg.norm(padded[:, 3:5], axis=1))
    divisor[null] = np.inf
    values = padded[rows, upper] / divisor
    slopes[rows, upper], slopes[rows, lower] = 1 / divisor, -values / divisor
    return np.where(null, np.nan, values), slopes[:, :6]


def _current_load(problem: Problem, k: float, solution: Array) -> Array:
    """−∂A/∂ln ρ times the solution in each cell: the conduction term of the operator."""
    curls = problem.formulation.stiffness(k, problem.setting.zeta, np.zeros((1, 3)))
    return problem.system.apply(problem.stiffness(k) - curls, solution)


def _products(
    problem: Problem,
    k: float,
    factorisation: Factorisation,
    current: Array,
    goals: list[tuple[Array, Array]],
) -> Iterator[tuple[Array, Array]]:
    """Batches of (goal of each load, adjoint solution times `current` by cell and load)."""
    loads = []
    for datum, (points, goal) in enumerate(goals):
        # The many patterns of a slanting wire need only a few distinct adjoint sources.
        u, s, vh = np.linalg.svd(goal.reshape(-1, goal.shape[2]), full_matrices=False)
        loads += [
            (datum, points, u[:, n], s[n] * vh[n])
            for n in np.flatnonzero(s > 1e-11 * s.max(initial=0))
        ]
    for start in range(0, len(loads), _LOADS_AT_ONCE):
        data, places, shapes, mixes = zip(*loads[start : start + _LOADS_AT_ONCE], strict=True)
        weights = np.zeros((len(problem.setting.points), 6, len(data)), complex)
        for column, (points, shape) in enumerate(zip(places, shapes, strict=True)):
            weights[points, :, column] = shape.reshape(-1, 6)
        adjoint = factorisation.solve(problem.adjoint_load(k, weights), np.arange(len(current)))
        yield (
            np.array(data),
            np.einsum("cpl,lp->cl", current.transpose(0, 2, 1) @ adjoint, np.array(mixes)),
        )
