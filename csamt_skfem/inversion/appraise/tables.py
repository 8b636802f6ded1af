"""The data of a finished inversion, beside what its model predicts."""

from typing import Any

import numpy as np
import pandas as pd

from ...data.observations import LN10, part_of, transmitter_text
from ...forward.responses import cagniard
from ...model import layout
from ..objective.misfit import difference
from ..problem import SHIFTS, Problem
from ..search.check import Checked


def predicted_rows(problem: Problem, checked: Checked) -> pd.DataFrame:
    """Every row as it was modelled: at its true level, with the source that was used.

    `modelled` is the complex value behind `predicted`, and `own_weight` the user's `weight`.
    """
    misfit, fit, rows = problem.misfit, checked.fit, problem.rows
    model, index = problem.laid.model, problem.laid.places
    fitted = rows.index < problem.fitted
    learnt = pd.DataFrame(
        {
            "static_shift": misfit.effect(fit, SHIFTS).real,
            "error": (total := misfit.total_errors(fit)),
            "unfitted": misfit.noise.unfitted * total / misfit.total_errors(fit, learnt=False),
            **{name: getattr(misfit.noise, name) for name in ("weight", "level")},
        }
    ).reindex(rows.index)
    # A value that was set aside has the shift of its curve, if any of that was fitted.
    curve = [index["station"], rows.component.str[1], rows.component.str.match("e|z")]
    shift = learnt.static_shift.groupby(curve).transform("first").fillna(1.0)
    values = checked.values * shift.to_numpy()
    values[fitted] = misfit.modelled(fit)
    miss = difference(rows)(part_of(values, rows.part.to_numpy(), rows.frequency.to_numpy())[0])
    points = layout.station_centres(model.survey.stations, model.ground)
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
        error=error,
        residual=miss / error,
        own_weight=rows.weight,
        weight=learnt.weight.fillna(0.0),
        static_shift=shift,
        level_factor=learnt.level,
        unfitted=learnt.unfitted,
    )
    if problem.unmodelled.empty:
        return rows
    return pd.concat([rows, problem.unmodelled.assign(weight=0.0)], ignore_index=True)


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
