"""The data of a finished inversion, beside what its model predicts."""

from typing import Any

import numpy as np
import pandas as pd

from ...data.observations import LN10, part_of, transmitter_text
from ...forward.responses import cagniard
from ...terrain.flat import Flattened
from ..objective.distortion import MIXING, SHIFTS
from ..objective.misfit import Misfit, difference
from ..problem import Problem
from ..search.check import Checked
from .unexplained import misses_by


def predicted_rows(problem: Problem, misfit: Misfit, checked: Checked) -> pd.DataFrame:
    """Every row as it was modelled: at its true level, with the source that was used.

    `modelled` is the complex value behind `predicted`. `own_weight` and `own_error` are those from
    before the fit. The rows are in the user's order.
    """
    fit, rows = checked.fit, problem.rows
    model, index = problem.laid.model, problem.laid.places
    fitted = rows.index < problem.fitted
    learnt = pd.DataFrame(
        {
            "static_shift": misfit.effect(fit, SHIFTS).real,
            "mixing": misfit.amount_by_row(fit, MIXING),
            "error": misfit.total_errors(fit),
            **misfit.weights._asdict(),
        }
    ).reindex(rows.index)
    # A value that was set aside has the shift of its curve, if any of that was fitted.
    curve = [index["station"], rows.component.str[1], rows.component.str.match("e|z")]
    shift = learnt.static_shift.groupby(curve).transform("first").fillna(1.0)
    values = checked.values * shift.to_numpy()
    values[fitted] = misfit.modelled(fit)
    miss = difference(rows)(part_of(values, rows.part.to_numpy(), rows.frequency.to_numpy())[0])
    points = (model.relief.model if isinstance(model, Flattened) else model).station_centres
    lengths = np.broadcast_to(model.survey.stations.length, len(points))[index["station"]]
    texts = np.array([transmitter_text(source) for source in model.sources], object)
    names = np.array([source.name for source in model.sources], object)[index["source"]]
    error = learnt.error.fillna(rows.error)
    rows = rows.assign(
        source=rows.source.where(rows.source != "", names),
        z=points[index["station"], 2],
        length=rows.length.where(rows.length > 0, lengths),
        transmitter=texts[index["source"]],
        per_ampere=True,
        modelled=values,
        # A phase is shown on the same turn as its datum.
        predicted=rows.value - miss,
        own_error=rows.error,
        error=error,
        residual=miss / error,
        own_weight=rows.weight,
        weight=learnt.weight.fillna(0.0),
        static_shift=shift,
        mixing=learnt.mixing,
        beside=1 + 0j if problem.beside is None else problem.beside,
        level_factor=learnt.level,
    )
    if len(problem.unmodelled):
        rows = pd.concat([rows, problem.unmodelled.assign(weight=0.0)], ignore_index=True)
    return rows.sort_values("row", kind="stable", ignore_index=True)


def dipoles_table(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each dipole among some fitted rows, with its distortion and its median misses."""
    rows = rows[rows.component.str.match("e|z")]
    groups = rows.groupby(["line", "station", "component"], sort=False)
    table = groups[["x", "y", "z", "static_shift", "mixing"]].first()
    found = misses_by(rows, groups.ngroup().to_numpy(), len(table))
    return table.assign(miss_percent=found[:, 0], miss_degrees=found[:, 1]).reset_index()


def as_soundings(rows: pd.DataFrame, soundings: pd.DataFrame) -> pd.DataFrame:
    """The fitted `rows` of one quantity, in the form of the `soundings` that they came from."""
    sizes, phases = rows[rows.part != "phase"], rows[rows.part == "phase"]
    own, shift = soundings.loc[sizes.sounding], sizes.static_shift.to_numpy()
    table = own[["source", "station", "frequency", "mode"]]
    table = table.assign(x=sizes.x.to_numpy(), y=sizes.y.to_numpy())
    error = LN10 * sizes.error.to_numpy()
    columns: dict[str, Any]
    if rows.component.iloc[0].startswith("e"):
        ratio = 10 ** (sizes.predicted - sizes.value).to_numpy()
        columns = {"error": error, "static_shift": shift, "e": own.e, "e_predicted": own.e * ratio}
        return table.assign(**columns).reset_index(drop=True)
    predicted = sizes.modelled.to_numpy() * np.where(own["mode"] == "yx", -1, 1)
    phase_error = phases.set_index("sounding").error.reindex(own.index)
    columns = {
        "impedance": own.impedance,
        "error": error,
        "predicted": predicted,
        "rho_cagniard": cagniard(own.impedance, own.frequency),
        "rho_predicted": cagniard(predicted, own.frequency),
        "phase": np.where(phase_error.notna(), np.angle(own.impedance, deg=True), np.nan),
        "phase_predicted": np.angle(predicted, deg=True),
        "static_shift": shift,
        "phase_error": phase_error,
    }
    return table.assign(**columns).reset_index(drop=True)
