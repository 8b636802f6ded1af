"""How sure a result is: its band, its tested targets, and its agreement with boreholes."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...constants import Array
from ..problem import Problem
from ..search.occam import Occam
from .anomalies import Samples, find_anomalies
from .band import band, deviations
from .extent import extent
from .holes import compare_holes
from .refit import Refits
from .result import Inversion
from .targets import anomalies_table, probes_table


def appraised(found: Inversion, problem: Problem, occam: Occam) -> Inversion:
    """A result with all of these that its settings ask for."""
    settings, logs = problem.settings, problem.knowledge.logs
    wanted = settings.band or settings.targets or settings.probes or logs
    if not (wanted and (settings.max_iterations or settings.probes)):
        return found
    refits, log_rho = Refits(occam, problem.knowledge.bounds), np.log(found.resistivity)
    slopes, free = refits.slopes, problem.unknowns.free[: len(log_rho)]
    ends, steps = _band(problem, occam, slopes.matrix, refits.variance), dict(found.steps)
    more: dict[str, Any] = {}
    if settings.band:
        more["resistivity_low"], more["resistivity_high"] = np.exp(ends)
    if logs:
        steps["holes"] = tuple(compare_holes(problem, occam, slopes, refits.variance))
    if settings.targets:
        samples = Samples.of(found.cells, found.model, problem.floor, extent(found))
        targets = find_anomalies(samples, log_rho, (found.visibility >= 0.5) & free)
        more["anomalies"] = table = anomalies_table(targets, samples, log_rho, ends, refits)
        more["anomaly_cells"] = tuple(
            np.unique(samples.cell[t.core]) for t in targets[: len(table)]
        )
        steps["targets"] = tuple(_of_targets(table, len(targets), found.converged))
    if settings.probes:
        x = float(found.observations.x.median())
        more["probes"] = probes_table(settings.probes, found.cells, x, log_rho, free, refits)
        steps["probes"] = tuple(_of_probes(more["probes"]))
    return dataclasses.replace(found, **more, steps={k: v for k, v in steps.items() if v})


def _band(problem: Problem, occam: Occam, jacobian: Array, variance: float) -> Array:
    state, unknowns, own = occam.state, problem.unknowns, slice(len(problem.distance))
    penalty, log_rho = problem.prior.near(state.change), occam.log_rho()[own]
    deviation = unknowns.spread @ deviations(jacobian, penalty, state.weight or 1.0, variance**0.5)
    first, pinned = problem.first_parameters[own], problem.knowledge.pulls()[1][own]
    guessed = bool(problem.guessed)
    ends = band(problem.cells, problem.distance, log_rho, first, deviation[own], pinned, guessed)
    return np.where(unknowns.free[own], np.clip(ends, *problem.knowledge.bounds[:, own]), log_rho)


def _of_targets(table: pd.DataFrame, count: int, fitted: bool) -> Iterator[str]:
    if not count:
        yield "No local conductor or resistor stands out from its host."
    for one in table.itertuples():
        verdict = (
            f"The data require it: without it, their squares rise by {one.misfit_rise:.0f}."
            if one.required
            else "It would be a gamble to drill: the data fit about as well without it."
        )
        yield (
            f"{one.name}, a {one.kind} of {one.resistivity:.3g} ohm·m at y = {one.y:.0f} m, has "
            f"its top at {one.depth_to_top:.0f} m ({one.depth_to_top_low:.0f} to "
            f"{one.depth_to_top_high:.0f}). {verdict}"
        )
    if count > len(table):
        yield f"{count - len(table)} fainter ones were not tested; --probe tests any polygon."
    if count and not fitted:
        yield "The model does not fit the data, so a target may stand in for what it lacks."


def _of_probes(table: pd.DataFrame) -> Iterator[str]:
    for one in table.itertuples():
        verdict = (
            f"is ruled out: with it, the data's squares rise by {one.misfit_rise:.0f}"
            if one.excluded
            else "could have been missed: the data fit about as well with it"
        )
        yield f"'{one.name}', a {one.kind} of {one.resistivity:.3g} ohm·m, {verdict}."
