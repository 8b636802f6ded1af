"""Sweep one setting of the solver, and measure how the answer converges."""

import itertools
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq

from ..constants import COMPONENTS, Array
from ..errors import InputError
from ..forward.accuracy import Measure, relative_error
from ..forward.adapt import first_order
from ..forward.planning import plan
from ..forward.responses import DIMS
from ..forward.simulation import Progress, run_models
from ..model.base import suggestion
from ..model.model import Model
from ..model.sources import FiniteSource
from ..notebook import Shown
from .limits import what_limits

# Sweep: the solver's key and its default values, from coarse to fine.
SWEEPS: dict[str, tuple[str, tuple[float, ...]]] = {
    "mesh": ("mesh_scale", (2.0, 1.4, 1.0, 0.7, 0.5)),
    "subdivisions": ("subdivisions", (0, 1, 2)),
    "order": ("order", (1, 2, 3, 4, 5)),
    "domain": ("padding", (2, 4, 8, 16, 32)),
    "strike": ("strike_scale", (4.0, 2.0, 1.0, 0.5)),
    "wavenumbers": ("wavenumbers", (6, 8, 11, 15, 20)),
}
_FACTORS = ("mesh", "strike")


@dataclass(frozen=True)
class Study(Shown):
    """A `table` with one row per run, each run's result, and the `extrapolated` fields.

    The table has the swept value, `unknowns`, `seconds`, `error`, `estimate` (the solver's own),
    `observed_order`, and `extrapolated_error`: the error left after Richardson's extrapolation
    from that run and the two before it. Errors are the worst over all values, as fractions.

    `fitted_order` is the slope of a line through the errors on log-log axes. For a sweep of element
    sizes, `theory` is the slope that the elements and the corners allow. `limit` says in words
    what limits the rate.
    """

    sweep: str
    table: pd.DataFrame
    results: list[xr.Dataset]
    extrapolated: xr.Dataset | None
    fitted_order: float = np.nan
    theory: float = np.nan
    limit: str = ""


def converge(
    model: Model,
    sweep: str = "mesh",
    values: Any = None,
    *,
    reference: xr.Dataset | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Study:
    """Solve a model at each of `values` of one setting, with adaptive refinement switched off.

    `sweep` is "mesh" (a factor on element sizes), "subdivisions" (uniform halvings), "order",
    "domain" (padding in survey sizes), "wavenumbers", or "strike" (a factor on the elements along
    strike, for bodies that end).
    Errors are against `reference`, a result
    for the same survey, or else against the limit extrapolated from the finest runs.

    Returns:
        The `Study`.

    Examples:
        >>> survey = cs.Survey(frequencies=[4], stations=cs.Stations(y=[0, 300]))
        >>> earth = cs.Earth(resistivity=[100, 30], thickness=[400])
        >>> model = cs.Model(earth=earth, sources=[cs.Line(y=-1500)], survey=survey)
        >>> study = cs.converge(model, "order", [1, 2, 3], reference=cs.simulate(model))
        >>> study.table.error.is_monotonic_decreasing
        True
    """
    if sweep not in SWEEPS:
        raise InputError("sweep", f"unknown sweep '{sweep}'; {suggestion(str(sweep), SWEEPS)}")
    key, default = SWEEPS[sweep]
    values = sorted(
        set(np.ravel(default if values is None else values).tolist()), reverse=sweep in _FACTORS
    )
    if not 2 <= len(values) <= 30:
        raise InputError("values", "needs from 2 to 30 different values")
    if sweep == "domain" and model.mesh is not None:
        raise InputError("sweep", "the domain of your own mesh is fixed")
    if sweep == "wavenumbers" and not any(isinstance(s, FiniteSource) for s in model.sources):
        raise InputError("sweep", "only a wire or a dipole needs wavenumbers")
    if sweep == "strike" and not model.solid:
        raise InputError(
            "sweep", "only a model with a terrain or bodies that end has elements along strike"
        )
    fixed: dict[str, Any] = {"max_refinements": 0, "order": first_order(model)}
    if any(group.formulation == "layered" for group in plan(model)):
        fixed["formulation"] = "edge"
    models = [model.with_solver(**{**fixed, key: value}) for value in values]
    if reference is not None:
        _check_same_survey(reference, model)
    results, seconds = [], []
    for done, each in enumerate(models):
        if progress:
            progress(done, len(models))
        started = time.perf_counter()
        results += run_models([each], workers, executor)
        seconds.append(time.perf_counter() - started)
    if progress:
        progress(len(models), len(models))

    steps = np.array(values, float)
    steps = steps if sweep in _FACTORS else 2.0**-steps if sweep == "subdivisions" else 1 / steps
    fields, waves = list(map(_fields, results)), [Measure.of(model, s) for s in model.sources]

    def distance(a: Array, b: Array) -> float:
        return float(
            np.max(list(map(relative_error, np.nan_to_num(b), np.nan_to_num(a - b), waves)))
        )

    changes = [distance(a, b) for a, b in itertools.pairwise(fields)]
    orders, limits = np.full(len(values), np.nan), {}
    for n in range(2, len(values)):
        orders[n] = _observed_order(steps[n - 2 : n + 1], changes[n - 2], changes[n - 1])
        if np.isfinite(orders[n]):
            limits[n] = fields[n] + (fields[n] - fields[n - 1]) / (
                (steps[n - 1] / steps[n]) ** orders[n] - 1
            )
    limit = limits.get(len(values) - 1)
    truth = _fields(reference) if reference is not None else fields[-1] if limit is None else limit
    # Nothing is measured against itself: that zero would claim an exact answer.
    errors = np.array([np.nan if f is truth else distance(f, truth) for f in fields])
    if reference is not None:
        orders[1:] = np.diff(np.log(errors)) / np.diff(np.log(steps))
    table = pd.DataFrame(
        {
            key: values,
            "unknowns": [int(result.unknowns.max()) for result in results],
            "seconds": seconds,
            "error": errors,
            "estimate": [float(result.error.max()) for result in results],
            "observed_order": orders,
            "extrapolated_error": [
                distance(limits[n], truth) if n in limits and limits[n] is not truth else np.nan
                for n in range(len(values))
            ],
        }
    )
    known = np.isfinite(errors) & (errors > 0)
    fitted = (
        np.polyfit(np.log(steps[known]), np.log(errors[known]), 1)[0] if known.sum() > 1 else np.nan
    )

    def moved(first: Model, second: Model) -> float:
        return distance(*map(_fields, run_models([first, second], workers, executor)))

    theory, words = what_limits(models, sweep, fitted, errors[known][-1:].max(initial=0), moved)
    extrapolated = None if limit is None else _labelled(limit, results[-1])
    return Study(sweep, table, results, extrapolated, float(fitted), theory, words)


def _check_same_survey(reference: xr.Dataset, model: Model) -> None:
    wanted = {
        "frequency": model.survey.frequencies,
        **dict(zip("xy", model.survey.stations.positions, strict=True)),
    }
    same = all(
        np.array_equal(np.asarray(reference.get(name)), np.asarray(values))
        for name, values in wanted.items()
    )
    if not same or reference.sizes.get("source") != len(model.sources):
        raise InputError("reference", "must have the model's sources, frequencies and stations")


def _fields(result: xr.Dataset) -> Array:
    """Shape (sources, frequencies, stations, 6). Ez is not part of a result, nor of its error."""
    return np.stack(
        [result.get(name, 0 * result.ex).transpose(*DIMS).values for name in COMPONENTS], axis=-1
    )


def _labelled(fields: Array, like: xr.Dataset) -> xr.Dataset:
    return xr.Dataset(
        {n: like[n].copy(data=fields[..., i]) for i, n in enumerate(COMPONENTS) if n in like}
    )


def _observed_order(steps: Array, first: float, second: float) -> float:
    """The q for which errors ∝ step^q give two successive changes; NaN unless they shrink."""

    def mismatch(q: float) -> float:
        coarse, middle, fine = (steps / steps[1]) ** q
        return float((coarse - middle) * second - (middle - fine) * first)

    return float(brentq(mismatch, 0.2, 40)) if mismatch(0.2) < 0 < mismatch(40) else np.nan
