"""Values of the field as a differentiable function of ln resistivity, in 2D or in 3D."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...constants import HX, Array
from ...errors import InputError
from ...forward.accuracy import Measure
from ...forward.execute import MOST_THREADS, completed, worker_count
from ...forward.planning import plan
from ...forward.readings import Entries
from ...kernel.arena import release_spare_memory
from ...model.model import Model
from ...quadrature import lagrange_weights
from ...threads import one_thread
from ..parameters.properties import Scaling
from ..parameters.tiling import Parameters
from .adjoint import Sensitivities
from .adjoint_3d import VolumeSensitivities
from .jobs import Job, Level, Wanted
from .waves import wave_terms

# Frequencies are interpolated by cubics.
_STENCIL = 4
# A method of the sensitivities, and then its arguments.
_Operation = tuple[Any, ...]


class _Request(NamedTuple):
    """What a job computes, and the matrix (entries, wanted) that takes it to the entries."""

    job: Job
    wanted: Wanted
    spread: sparse.csc_array


class FieldMap:
    """Some `entries` of the field as a function of `parameters`.

    `pool` holds the workers and the executor. The change that the air's waves make is that over the
    model `first`, by default the start; only a level that is not `reused` takes it afresh.
    The entries count the sources of `model`, by default those of the parameters.
    """

    def __init__(
        self,
        parameters: Parameters,
        entries: Entries,
        pool: tuple[int | None, Any],
        first: Array | None = None,
        model: Model | None = None,
    ) -> None:
        self.parameters, self.entries, self._pool = parameters, entries, pool
        sources = (model or parameters.model).sources
        self.model = model = parameters.model.model_copy(update={"sources": sources})
        self._kind = VolumeSensitivities if parameters.edges else Sensitivities
        self._jobs: dict[tuple[int, int], Job] = {}
        self._groups = plan(model.with_solver(formulation="edge"))
        for number, group in enumerate(self._groups):
            own, sources = (
                np.isin(entries.source, group.members),
                tuple(model.sources[n] for n in group.members),
            )
            outputs = np.zeros((len(model.survey.stations.positions[0]), 6), bool)
            # A terrain mixes the components.
            outputs[
                entries.station[own], slice(None) if model.solid else entries.component[own]
            ] = True
            for index in np.unique(entries.frequency[own]).tolist():
                frequency = model.survey.frequencies[index]
                self._jobs[number, index] = parameters.job(sources, frequency, outputs)
        self.start, self.free = parameters.start, parameters.free
        self._requests: dict[tuple[float, float, bytes], list[_Request]] = {}
        self._gain, self._rest = wave_terms(
            model, parameters, entries, self.start if first is None else first
        )

    @property
    def jobs(self) -> list[Job]:
        """One for each group of sources and frequency."""
        return list(self._jobs.values())

    def requests(self, level: Level, needed: Array | None = None) -> list[_Request]:
        """The work that gives the entries in the mask `needed`, by default all."""
        needed = np.ones(len(self.entries.source), bool) if needed is None else needed
        key = level.spacing, level.coils, needed.tobytes()
        if key not in self._requests:
            self._requests[key] = [
                request
                for number in range(len(self._groups))
                for request in self._requests_of(number, level, needed)
            ]
        return self._requests[key]

    def _requests_of(self, number: int, level: Level, needed: Array) -> Iterator[_Request]:
        members, model = self._groups[number].members, self.model
        own = np.flatnonzero(needed & np.isin(self.entries.source, members))
        if not len(own):
            return
        term, station, share = _along_the_line(model, self.entries.at(own), level.coils)
        own = own[term]
        entries, rank = self.entries.at(own), np.argsort(members)
        rows = Measure.of(model, model.sources[members[0]], bool(self.parameters.edges)).rows
        row = rows * rank[np.searchsorted(np.sort(members), entries.source)] + entries.polarisation
        shape = (rows * len(members), len(model.survey.stations.positions[0]), 6)
        flat = np.ravel_multi_index((row, station, entries.component), shape)
        indices, place = np.unique(entries.frequency, return_inverse=True)
        frequencies = np.array(model.survey.frequencies)[indices]
        weights = _interpolation(frequencies, level.spacing)
        # High frequencies take longest, so they start first.
        for node in np.argsort(-frequencies):
            if len(felt := np.flatnonzero(weights[place, node])):
                distinct, column = np.unique(flat[felt], return_inverse=True)
                spread = sparse.csc_array(
                    (weights[place[felt], node] * share[felt], (own[felt], column)),
                    (len(needed), len(distinct)),
                )
                job = self._jobs[number, int(indices[node])]
                yield _Request(job, Wanted(*np.unravel_index(distinct, shape)), spread)

    def _run(
        self,
        log_rho: Any,
        level: Level,
        operation: Callable[[_Request], _Operation],
        needed: Array | None = None,
    ) -> Iterator[tuple[int, _Request, Array]]:
        """An operation of the sensitivities on every request, as each finishes."""
        log_rho = self.start if log_rho is None else np.asarray(log_rho, float)
        if log_rho.shape != self.start.shape or not np.all(np.abs(log_rho) < 30):
            raise InputError("log_rho", f"must be {len(self.start)} natural logarithms of ohm·m")
        requests, scaling = self.requests(level, needed), self.parameters.scaling
        calls = [
            (self._kind, r.job, level, r.wanted, scaling(log_rho, r.job.frequency), operation(r))
            for r in requests
        ]
        # The check of a volume takes much memory, so two threads rather share each job's modes.
        workers, executor = self._pool
        large = bool(self.parameters.edges) and level.order > 1 and executor is None
        step = 1 if large and worker_count(workers) <= MOST_THREADS else max(1, len(calls))
        for first in range(0, len(calls), step):
            own = calls[first : first + step]
            for n, answer in completed(_perform, own, workers, executor, threads=True):
                yield first + n, requests[first + n], answer
        if large:
            release_spare_memory()

    def _summed(self, answers: Iterator[tuple[int, _Request, Array]]) -> Array:
        # A fixed order keeps the rounding, and so a resumed run, the same.
        return np.asarray(sum(r.spread @ a for _, r, a in sorted(answers, key=lambda one: one[0])))

    def compute(self, log_rho: Any, level: Level, needed: Array | None = None) -> Array:
        """The entries, in V/m and A/m; those outside the mask `needed` come out as 0."""
        fields = self._summed(self._run(log_rho, level, lambda _: (self._kind.compute,), needed))
        gain, rest = self._gain, self._rest
        if not level.reused:
            gain, rest = wave_terms(self.model, self.parameters, self.entries, log_rho)
        return np.asarray(gain * fields + rest * (fields != 0))

    def jvec(self, log_rho: Any, level: Level, vector: Array) -> Array:
        """Their change for a change in the parameters."""
        return self._gain * self._summed(
            self._run(log_rho, level, lambda _: (self._kind.jvec, vector * self.free))
        )

    def jtvec(
        self, log_rho: Any, level: Level, weights: Array, needed: Array | None = None
    ) -> Array:
        """The derivatives of their sum with some complex `weights`."""
        answers = self._run(
            log_rho,
            level,
            lambda r: (self._kind.jtvec, r.spread.T @ (self._gain * weights)),
            needed,
        )
        return np.asarray(sum(a for *_, a in sorted(answers, key=lambda one: one[0])) * self.free)

    def jacobian(self, log_rho: Any, level: Level, slopes: Any, rough: bool = False) -> Array:
        """The sparse `slopes` (data, entries) times the Jacobian of the entries.

        A `rough` one holds only the real part, in single precision, and in 3D is approximate.
        """
        slopes = sparse.csr_array(slopes @ sparse.diags_array(self._gain))
        needed = np.isin(np.arange(slopes.shape[1]), slopes.indices)
        found = np.zeros((slopes.shape[0], len(self.start)), np.float32 if rough else complex)
        method, waiting, turn = self._kind.rough_jacobian if rough else self._kind.jacobian, {}, 0
        for n, request, part in self._run(log_rho, level, lambda _: (method,), needed):
            waiting[n] = sparse.csr_array(slopes @ request.spread, dtype=part.dtype), part
            while turn in waiting:
                (weights, part), turn = waiting.pop(turn), turn + 1
                used = np.flatnonzero(np.diff(weights.indptr))
                for rows in np.array_split(used, 1 + len(used) // 500):
                    product = weights[rows] @ part
                    found[rows] += product.real if rough else product
        found[:, ~self.free] = 0
        return found


def _perform(call: tuple[type, Job, Level, Wanted, Scaling, _Operation]) -> Array:
    kind, job, level, wanted, scaling, (method, *arguments) = call
    with one_thread():
        return np.asarray(method(kind(job, level, wanted, scaling), *arguments))


def _interpolation(frequencies: Array, spacing: float) -> Array:
    """Weights (frequencies, frequencies) that give each from nodes about `spacing` times apart."""
    order = np.argsort(frequencies)
    logs = np.log(frequencies[order])
    nodes = thinned(logs, np.log(spacing))
    weights = np.eye(len(logs))
    if len(nodes) < _STENCIL:
        return weights
    for n in np.setdiff1d(np.arange(len(logs)), nodes):
        first = np.clip(np.searchsorted(nodes, n) - _STENCIL // 2, 0, len(nodes) - _STENCIL)
        near = nodes[first : first + _STENCIL]
        weights[order[n]] = 0
        weights[order[n], order[near]] = lagrange_weights(logs[near], logs[n : n + 1])[0]
    return weights


def _along_the_line(model: Model, entries: Entries, gap: float) -> tuple[Array, Array, Array]:
    """Each entry as a sum of terms; returns their entry, their station and their share.

    No current flows in the air, so there Hx varies along a line only over the distance to the
    source. It is interpolated between stations `gap` times that distance apart.
    """
    term, station = np.arange(len(entries.station)), entries.station.copy()
    terms, stations = [(term, station, share := np.ones(len(term)))], model.survey.stations
    x, y = stations.positions
    plain = not stations.turned and np.isnan(model.arms.start[:, 2]).all() and not np.ptp(x)
    for source in np.unique(entries.source) if gap and plain else ():
        own = np.flatnonzero((entries.source == source) & (entries.component == HX))
        if len(coils := np.unique(station[own])) < 3:
            continue
        coils = coils[np.unique(y[coils], return_index=True)[1]]
        reach = gap * model.sources[source].distance(x[coils], y[coils]).min()
        nodes = coils[thinned(y[coils], min(reach, np.ptp(y)))]
        position = np.interp(y[station[own]], y[nodes], np.arange(len(nodes)))
        left = position.astype(int)
        station[own], share[own], between = nodes[left], 1 + left - position, position > left
        terms.append((own[between], nodes[left[between] + 1], (position - left)[between]))
    term, station, share = map(np.concatenate, zip(*terms, strict=True))
    return term, station, share


def thinned(rising: Array, gap: float) -> list[int]:
    """The first, the last, and as few between as are no more than `gap` apart or neighbours."""
    nodes = [0]
    while nodes[-1] < len(rising) - 1:
        farthest = np.searchsorted(rising, rising[nodes[-1]] + gap, side="right") - 1
        nodes.append(max(nodes[-1] + 1, int(farthest)))
    return nodes
