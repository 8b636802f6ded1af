"""How sure a result is: its band, its tested targets, and its agreement with boreholes."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...constants import NORMAL_SPREAD, Array
from ..problem import Problem
from ..search.left_out import LeftOut
from ..search.search import Search
from .account import in_words
from .anomalies import Samples, find_anomalies
from .band import band, deviations
from .extent import extent
from .holes import compare_holes
from .refit import OBJECTION, Refits
from .result import Inversion
from .targets import anomalies_table, probes_table
from .unexplained import misses


def appraised(found: Inversion, search: Search) -> Inversion:
    """A result with all of these that its settings ask for."""
    problem = search.problem
    settings, logs = problem.settings, problem.knowledge.logs
    wanted = settings.band or settings.targets or settings.probes or logs or problem.chooses_calm
    if not (wanted and (settings.max_iterations or settings.probes)):
        return found
    refits, log_rho = Refits(search), np.log(found.resistivity)
    sizes = np.log(found.dipoles.static_shift).abs()
    shifts = NORMAL_SPREAD * sizes.median() if len(sizes) else 0.0
    free, ends = problem.unknowns.free[: len(log_rho)], _band(problem, refits, shifts)
    steps, more = dict(found.steps), dict[str, Any]()
    if problem.plan.target is None and LeftOut.serves(refits.objective):
        more["left_out_misfit"] = unseen = _left_out_misfit(refits)
        calm = "They choose a calm of" if problem.chooses_calm else "The calm is"
        steps["fit"] += (
            f"Dipoles that are left out in turn are predicted within {in_words(*unseen)}, as "
            "medians, once their own distortion and their coil's noise are taken out. "
            f"{calm} {search.progress.calm:g}; see --calm.",
        )
    if settings.band:
        more["resistivity_low"], more["resistivity_high"] = np.exp(ends)
    if logs:
        steps["holes"] = tuple(compare_holes(search, refits))
    if settings.targets:
        samples = Samples.of(found.cells, found.model, problem.floor, extent(found))
        targets = find_anomalies(samples, log_rho, (found.visibility >= 0.5) & free)
        table = anomalies_table(targets, samples, log_rho, ends, found.hatched, shifts, refits)
        table["z"] += found.lift(table.x, table.y, table.z)
        cores = tuple(one.inner for one in targets[: len(table)])
        more |= {"anomalies": table, "anomaly_cells": cores}
        steps["targets"] = tuple(_of_targets(table, len(targets)))
    if settings.probes:
        x = float(found.observations.x.median())
        more["probes"] = probes_table(settings.probes, found.cells, x, log_rho, free, refits)
        steps["probes"] = tuple(_of_probes(more["probes"]))
    more["_trail"] = found._trail and found._trail._replace(refits=tuple(refits.done))
    return dataclasses.replace(found, **more, steps={k: v for k, v in steps.items() if v})


def _left_out_misfit(refits: Refits) -> tuple[float, float]:
    objective, misfit = refits.objective, refits.objective.misfit
    miss = LeftOut(objective, refits.point, refits.jacobian).misses(objective.regularisation)[0]
    miss *= misfit.errors / np.sqrt(misfit.weights.weight)
    return misses(misfit.rows.assign(predicted=misfit.rows.value - miss))


def _band(problem: Problem, refits: Refits, shifts: float) -> Array:
    objective, change, own = refits.objective, refits.point.change, slice(len(problem.distance))
    unknowns, penalty = objective.unknowns, objective.penalty(change)
    log_rho, noise = unknowns.parameters(change)[own], refits.variance**0.5
    deviation = unknowns.spread @ deviations(refits.jacobian, penalty, objective.trade_off, noise)
    pinned = problem.knowledge.pulls()[1][own]
    ends = band(problem.cells, problem.distance, log_rho, deviation[own], pinned, shifts)
    return np.where(unknowns.free[own], np.clip(ends, *problem.knowledge.bounds[:, own]), log_rho)


def _of_targets(table: pd.DataFrame, count: int) -> Iterator[str]:
    if not count:
        yield "No local conductor or resistor stands out from its host."
    for one in table.itertuples():
        yield (
            f"{one.name}, a {one.kind} of {one.resistivity:.3g} ohm·m at y = {one.y:.0f} m, has "
            f"its top at {one.depth_to_top:.0f} m ({one.depth_to_top_low:.0f} to "
            f"{one.depth_to_top_high:.0f}). It is {one.verdict}: {one.reason}."
        )
    if count > len(table):
        yield f"{count - len(table)} fainter ones were not tested; --probe tests any polygon."


def _of_probes(table: pd.DataFrame) -> Iterator[str]:
    for one in table.itertuples():
        if one.excluded:
            verdict = f"is ruled out: with it, the data's squares rise by {one.misfit_rise:.0f}"
        elif one.misfit_rise >= OBJECTION:
            verdict = "is not ruled out: the refit with it stalled, which proves nothing"
        else:
            verdict = "could have been missed: the data fit about as well with it"
        yield f"'{one.name}', a {one.kind} of {one.resistivity:.3g} ohm·m, {verdict}."
