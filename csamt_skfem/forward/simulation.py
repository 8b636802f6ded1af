"""The front end: from models to labelled responses."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..constants import Array
from ..errors import AccuracyWarning, InputError, warn
from ..files import PathLike
from ..kernel.arena import release_spare_memory
from ..model.model import Model
from ..terrain.flat import flattened
from .checkpoint import Checkpoints
from .execute import completed
from .planning import plan
from .quasi_static import warn_of_a_model
from .task import Outcome, Task, run_task
from .waves import check_reach

if TYPE_CHECKING:
    import xarray as xr

    from .readings import Entries

Progress = Callable[[int, int], None]


def simulate(
    model: Model,
    *,
    workers: int | None = None,
    executor: Any = None,
    checkpoints: PathLike | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Fields, impedances and error estimates over (source, frequency, station), in SI units.

    Warns with `AccuracyWarning` if any value may miss the tolerance; `flagged` marks which.

    Args:
        model: What to solve.
        workers: Processes to use, by default one per core.
        executor: A `concurrent.futures` executor or a Dask client, in place of `workers`.
        checkpoints: A directory that keeps finished frequencies, from which a rerun resumes.
        progress: Called with the number of finished jobs and their total.

    Returns:
        A Dataset with `ex` to `hz`, `zxy`, `zyx`, their `rho_` and `phase_`, `error` and `flagged`.

    Examples:
        >>> survey = cs.Survey(frequencies=[16, 256], stations=cs.Stations(y=range(-400, 401, 100)))
        >>> model = cs.Model(earth={"resistivity": [100]}, sources=[cs.PlaneWave()], survey=survey)
        >>> cs.simulate(model).rho_xy.median().round().item()
        100.0
    """
    (result,) = run_models([model], workers, executor, checkpoints, progress)
    warn_of_a_model(model, np.fmin(result.rho_xy, result.rho_yx).values)
    warn_if_flagged(result)
    return result


def simulate_many(
    models: Iterable[Model],
    *,
    workers: int | None = None,
    executor: Any = None,
    checkpoints: PathLike | None = None,
    progress: Progress | None = None,
) -> list[xr.Dataset]:
    """`simulate` for each model, with all their frequencies in one queue.

    Returns:
        A Dataset for each model, in their order.
    """
    results = run_models(models := list(models), workers, executor, checkpoints, progress)
    for model, result in zip(models, results, strict=True):
        warn_of_a_model(model, np.fmin(result.rho_xy, result.rho_yx).values)
        warn_if_flagged(result)
    return results


def run_models(
    models: list[Model],
    workers: int | None,
    executor: Any,
    checkpoints: PathLike | None = None,
    progress: Progress | None = None,
) -> list[xr.Dataset]:
    """The result of each model, without warnings."""
    finished = _outcomes(models, workers, executor, checkpoints, progress)
    # Loading xarray takes a second, which the workers need not wait for.
    from .responses import assemble

    return [assemble(model, own) for model, own in zip(models, finished, strict=True)]


def fields_at(model: Model, entries: Entries, workers: int | None) -> tuple[Array, Array]:
    """Some `entries` of a model's field in SI units, and their estimated errors."""
    fields, errors = np.zeros(len(entries.source), complex), np.zeros(len(entries.source))
    for task, outcome in _outcomes([model], workers, None)[0]:
        members, index = task.group.members, model.survey.frequencies.index(task.frequency)
        for n, source in enumerate(members):
            own = (entries.frequency == index) & (entries.source == source)
            row = n * len(outcome.fields) // len(members) + entries.polarisation[own]
            at = row, entries.station[own], entries.component[own]
            fields[own], errors[own] = outcome.fields[at], outcome.errors[at]
    return fields, errors


def _outcomes(
    models: list[Model],
    workers: int | None,
    executor: Any,
    checkpoints: PathLike | None = None,
    progress: Progress | None = None,
) -> list[list[tuple[Task, Outcome]]]:
    if not all(isinstance(model, Model) for model in models):
        raise InputError("model", "must be a Model; read a file with load_model()")
    models = list(map(flattened, models))
    # A user's form has no fingerprint.
    checkpoints = None if any(model.forms for model in models) else checkpoints
    for model in (model for model in models if model.solver.displacement_currents):
        check_reach(model)
    by_model = [
        [
            Task(m, own, f)
            for g in plan(m)
            for f in m.survey.frequencies
            if (own := g.at(m, f)).members
        ]
        for m in models
    ]
    tasks = [task for listed in by_model for task in listed]
    store = None if checkpoints is None else Checkpoints(checkpoints)
    outcomes: dict[int, Outcome] = {}

    def finish(task: Task, outcome: Outcome) -> None:
        outcomes[id(task)] = outcome
        if progress:
            progress(len(outcomes), len(tasks))

    if progress:
        progress(0, len(tasks))
    for task in tasks:
        if task.group.formulation == "layered":
            finish(task, run_task(task))
        elif store and (stored := store.load(task)):
            finish(task, stored)
    # High frequencies tend to take longest, and would otherwise leave one worker to finish alone.
    pending = sorted((t for t in tasks if id(t) not in outcomes), key=lambda t: -t.frequency)
    for position, outcome in completed(run_task, pending, workers, executor, threads=True):
        if store:
            store.save(pending[position], outcome)
        finish(pending[position], outcome)
    release_spare_memory()
    return [[(task, outcomes[id(task)]) for task in listed] for listed in by_model]


def warn_if_flagged(result: xr.Dataset) -> None:
    """Tell the caller of the calling function about values that may miss the tolerance."""
    flagged = int(result.flagged.sum())
    if (result.formulation == "decoupled").any():
        message = (
            "the decoupled method is an approximation of unknown error; its values are flagged"
        )
    elif flagged:
        error = result.error.fillna(np.inf).where(result.flagged, 0)
        worst = result.isel(
            dict(zip(error.dims, np.unravel_index(error.values.argmax(), error.shape), strict=True))
        )
        message = (
            f"{flagged} of {error.size} values may miss the tolerance of "
            f"{100 * result.attrs['tolerance']:g} % and are flagged; the worst, "
            f"{100 * float(worst.error):.2g} %, is at {float(worst.frequency):g} Hz, "
            f"y = {float(worst.y):.10g} m. Give a station on a contact or a kink of the ground an "
            "MN length; otherwise raise max_refinements or max_unknowns, or widen your own mesh"
        )
        if result.attrs.get("displacement_currents"):
            message += ". No mesh lessens the part of the error that is due to the air's waves"
        if "converged" in result and not result.converged.all():
            message += ". The iteration inside the finite bodies did not converge; see `converged`"
        elif "converged" in result:
            message += ". Finite bodies may also need a higher max_memory"
    else:
        return
    warn(message, AccuracyWarning, stacklevel=3)
