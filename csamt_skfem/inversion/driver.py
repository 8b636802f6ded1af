"""Run an inversion from its start or from a checkpoint, to a checked result."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._version import __version__
from ..constants import Array
from ..data.frame import Frame
from ..data.observations import LN10
from ..data.same_ground import require_one_ground
from ..data.stated import doubt
from ..errors import AccuracyWarning, CsamtError, InputError, recorded_warnings, warn
from ..files import PathLike
from ..kernel.arena import release_spare_memory
from ..threads import one_thread
from .appraise.account import before_the_fit
from .appraise.certainty import appraised
from .appraise.placed import PlacedSection, between_sections
from .appraise.result import Inversion, finished
from .parameters.properties import CHARGEABILITY, as_values
from .parameters.volume import Cells
from .prepare.plan import Plan, Start, keys_of
from .prepare.trail import Trail
from .problem import Problem, Regularise
from .search import checkpoint
from .search.check import Checked
from .search.going_on import GoingOn
from .search.search import Search
from .sensitivities.cost import Cost
from .settings import Settings

# A volume takes the values of its sections at so many depths.
_DEPTHS = 60
# Settings that leave the iterations as they are.
_STEER_NOTHING = {"max_iterations", "max_memory", "band", "targets", "probes"}


class _Run(NamedTuple):
    """The keywords that `invert` and `invert_line` share."""

    cells: Cells | None
    pool: tuple[int | None, Any]
    checkpoints: PathLike | None
    progress: Callable[[int, float], None] | None
    announce: Callable[[Cost], None] | None
    explain: Callable[[str], None] | None
    regularisation: Regularise | None
    sections: Sequence[PlacedSection] = ()
    trail: Trail | None = None


def invert(
    model: Start,
    soundings: pd.DataFrame,
    settings: Settings | None = None,
    *,
    cells: Cells | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoints: PathLike | None = None,
    progress: Callable[[int, float], None] | None = None,
    announce: Callable[[Cost], None] | None = None,
    explain: Callable[[str], None] | None = None,
    regularisation: Regularise | None = None,
) -> Inversion:
    """The simplest change to a starting model that fits some data.

    Args:
        model: The starting earth and the sources; its survey is replaced by that of the data.
            If these state their transmitters, an `Earth` or some keys of a model are enough.
        soundings: From `read_observations`, `read_soundings` or `soundings_of`.
        settings: What to fit, the errors, the dimension and the rest.
        cells: The parameters, by default `ParameterMesh.under` or `ParameterVolume.under`.
        workers: As for `simulate`, like `executor`.
        checkpoints: A directory that keeps the last iteration, from which a rerun resumes.
        progress: Called with each iteration's number and RMS misfit.
        announce: Called once before the work, with its size, memory and time.
        explain: Called with each finding in plain words, before the fit.
        regularisation: Called with the usual `Term` and the cells, and gives the one to use.

    Returns:
        The `Inversion`, with its cells, their resistivity in ohm·m, its fit and its targets.

    Examples:
        >>> survey = cs.Survey(frequencies=[16, 256], stations=cs.Stations(y=range(-400, 401, 100)))
        >>> model = cs.Model(earth={"resistivity": [100]}, sources=[cs.PlaneWave()], survey=survey)
        >>> data = cs.soundings_of(cs.simulate(model))
        >>> layers = cs.inversion.Settings(dimension=1, band=False, targets=False)
        >>> found = cs.inversion.invert(model.replace(earth={"resistivity": [30]}), data, layers)
        >>> found.converged
        True
    """
    run = _Run(cells, (workers, executor), checkpoints, progress, announce, explain, regularisation)
    return _invert(False, keys_of(model, "model"), soundings, settings, run)


def invert_line(
    soundings: pd.DataFrame,
    settings: Settings | None = None,
    *,
    known: Start | None = None,
    sections: Sequence[PlacedSection] = (),
    cells: Cells | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoints: PathLike | None = None,
    progress: Callable[[int, float], None] | None = None,
    announce: Callable[[Cost], None] | None = None,
    explain: Callable[[str], None] | None = None,
    regularisation: Regularise | None = None,
) -> Inversion:
    """The most probable section under a line, from its data alone.

    It judges the data, finds the source and the start, and solves for static shifts; so `judge`,
    `robust` and `static_shifts` are true unless the settings say otherwise.

    Args:
        known: Whatever is not to be guessed: an `Earth` to start from, or keys of a model such as
            its sources or its topography.
        sections: Those of the lines, from which a volume starts.

    The other arguments are those of `invert`.

    Returns:
        The `Inversion`, with its cells, their resistivity in ohm·m, its fit and its targets.
    """
    run = _Run(
        cells,
        (workers, executor),
        checkpoints,
        progress,
        announce,
        explain,
        regularisation,
        sections,
    )
    return _invert(True, keys_of(known or {}, "known"), soundings, settings, run)


def invert_from(
    earlier: Inversion,
    soundings: pd.DataFrame,
    settings: Settings | None = None,
    *,
    known: Start | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoints: PathLike | None = None,
    progress: Callable[[int, float], None] | None = None,
    announce: Callable[[Cost], None] | None = None,
    explain: Callable[[str], None] | None = None,
    regularisation: Regularise | None = None,
) -> Inversion:
    """Go on from an inversion's section, wire and shifts, with new drops, holes or settings.

    It minimises what a run from the start would, and gets there sooner.

    Args:
        earlier: From `invert`, `invert_line` or `load_inversion`.
        soundings: The data of the same ground.
        settings: By default those that the earlier run was given, `earlier.asked`.
        known: Keys of a model that take the place of the earlier run's.

    The other arguments are those of `invert`.

    Returns:
        The new `Inversion`.
    """
    if not isinstance(earlier, Inversion) or (trail := earlier._trail) is None:
        raise InputError("earlier", "must be an Inversion; read a folder with load_inversion()")
    keys = {**trail.keys, **keys_of(known or {}, "known")}
    require_one_ground(earlier.observations, soundings, "the earlier inversion and the data")
    pool = workers, executor
    run = _Run(None, pool, checkpoints, progress, announce, explain, regularisation, (), trail)
    return _invert(trail.alone, keys, soundings, settings or trail.settings, run)


def _invert(
    alone: bool,
    keys: Mapping[str, Any],
    data: pd.DataFrame,
    settings: Settings | None,
    run: _Run,
) -> Inversion:
    # Steps are many small products. Their own threads would gain little, and on a busy machine
    # would wait for each other ten times as long as they work.
    with recorded_warnings() as notes, one_thread():
        planner, settings = Plan.from_data if alone else Plan.from_model, settings or Settings()
        plan = planner(keys, data, settings, run.trail).on_one_ground()
        problem = Problem(plan, run.cells, run.pool, run.regularisation)
        cost = problem.forward.cost(problem.settings)
        for sentences in before_the_fit(problem).values() if run.explain else ():
            for sentence in sentences:
                run.explain(sentence)  # type: ignore[misc]
        if run.announce:
            run.announce(cost)
        _warn_of_a_start_out_of_bounds(problem)
        try:
            search, checked = _iterate(problem, run)
            _warn_if_uncertain(checked)
            found = appraised(finished(search, checked), search)
        except ArithmeticError as error:
            raise CsamtError(f"{error}; narrow the bounds, so that contrasts stay lower") from None
        finally:
            release_spare_memory()
        own_cells = run.cells is not None or bool(run.trail and run.trail.own_cells)
        assert found._trail is not None
        trail = found._trail._replace(settings=settings, alone=alone, own_cells=own_cells)
        return dataclasses.replace(found, warnings=tuple(notes), _trail=trail)


def _warn_if_uncertain(checked: Checked) -> None:
    if not checked.agree:
        warn(
            f"the last two element orders differ by {100 * checked.fraction:.1f} %, or "
            f"{checked.in_errors:.2g} of the data's errors, so the misfit is uncertain; raise "
            "solver.max_unknowns or solver.max_memory, or lower solver.mesh_scale",
            AccuracyWarning,
            stacklevel=4,
        )


def _warn_of_a_start_out_of_bounds(problem: Problem) -> None:
    start, (low, high) = problem.forward.start, problem.knowledge.bounds
    outside = problem.unknowns.free & ((start < low - 1e-9) | (start > high + 1e-9))
    if outside.any() and not problem.plan.needs_start:
        count = problem.forward.properties.split(outside).any(axis=0).sum()
        name, own = problem.names[outside.argmax() // len(problem.distance)], outside.argmax()
        low, high = as_values(name, problem.knowledge.bounds[:, own])
        unit = "of chargeability" if name == CHARGEABILITY else "ohm·m"
        doubt(
            "bounds",
            f"{count} cells start outside {low:g} to {high:g} {unit}, and are moved inside",
        )


def _iterate(problem: Problem, run: _Run) -> tuple[Search, Checked]:
    # The user's own terms have no fingerprint, so their runs are not kept.
    kept = run.checkpoints and problem.settings.max_iterations and not run.regularisation
    path = (
        Path(run.checkpoints or "") / f"{_fingerprint(problem, run.sections)}.npz" if kept else None
    )
    search = checkpoint.resume(problem, path, GoingOn if run.trail else Search) if path else None
    if search is None and run.trail:
        search = GoingOn.from_trail(problem)
    elif search is None:
        first = _from_sections(problem, run.sections) if run.sections else problem.first_model
        search = Search.begin(problem, first)
    shown = -1
    while True:
        if path:
            checkpoint.save(search, path)
        if shown < (shown := search.iterations) and run.progress:
            run.progress(shown, search.progress.history[-1]["rms"])
        if checked := search.advance():
            return search, checked


def _from_sections(problem: Problem, sections: Sequence[PlacedSection]) -> Array:
    """ln ρ of a volume's cells between some sections, and the start's where these do not see."""
    if not problem.cells.solid:
        raise InputError("sections", "are a start for dimension 3")
    centres = problem.cells.centres
    points = Frame.of(problem.rows).eastwards().to_map(centres[:, :2])
    depth = centres[:, 2] - problem.laid.model.ground_z(centres[:, 1])
    depths = np.quantile(depth, np.linspace(0, 1, _DEPTHS), method="nearest")
    nearest = np.abs(depth[:, None] - depths).argmin(axis=1)
    logs = LN10 * between_sections(sections, points, depths)[nearest, np.arange(len(depth))]
    return np.where(np.isnan(logs), problem.first_parameters, logs)


def _fingerprint(problem: Problem, sections: Sequence[PlacedSection]) -> str:
    """Changes with anything that steers the iterations; a larger budget does not."""
    trail = problem.plan.trail
    parts = [
        __version__,
        problem.laid.model.with_solver(max_memory=1, max_unknowns=1000).to_json(),
        problem.settings.model_dump_json(exclude=_STEER_NOTHING),
        repr((problem.plan.target, problem.plan.needs_start)),
        problem.rows.drop(columns=["row", "sounding"], errors="ignore").to_csv(),
        *(one.values["resistivity"].tobytes().hex() for one in sections),
        *(one.tobytes().hex() for one in (trail.parameters.values() if trail else ())),
        repr(problem.plan.terrain and hash(problem.plan.terrain.elevation)),
        str(getattr(problem.cells, "edges", "")),
        *(
            np.asarray(one).tobytes().hex()
            for one in (*problem.knowledge[:5], problem.knowledge.ratios[1])
        ),
        *(polygon.wkb_hex for polygon in problem.cells.section.polygons),
    ]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:32]
