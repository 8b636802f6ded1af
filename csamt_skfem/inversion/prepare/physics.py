"""Settle whether an inversion has displacement currents."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...constants import WAVES, has_waves
from ...data.survey import Layout
from ...forward.quasi_static import field_change, warn_of_change
from ...model.solver import Solver
from ..settings import Settings
from .selection import Selection

_NOTE = (
    "Displacement currents are on, since fields are fitted and the air's waves change those. "
    "See --no-displacement-currents."
)


def _of_fields(rows: pd.DataFrame) -> pd.Series:
    return rows.component.str.match("e|h")


def with_physics(
    keys: Mapping[str, Any], selection: Selection, settings: Settings, may_choose: bool
) -> tuple[Mapping[str, Any], Selection, str]:
    """The keys and the rows, which then both say it; and a note, if it was chosen here.

    The settings come first, then the model, and then what the data were modelled with.
    """
    solver, note = keys.get("solver", {}), ""
    if not isinstance(solver, Solver | Mapping):
        return keys, selection, note
    solver = solver.model_dump(exclude_defaults=True) if isinstance(solver, Solver) else solver
    stated = (settings.displacement_currents, solver.get(WAVES), has_waves(selection.rows) or None)
    waves = next((one for one in stated if one is not None), None)
    if waves is None and may_choose and _of_fields(selection.rows).any():
        waves, note = True, _NOTE
    marked = {
        name: getattr(selection, name).assign(**{WAVES: bool(waves)}) for name in ("rows", "aside")
    }
    return {**keys, "solver": {**solver, WAVES: waves or False}}, selection._replace(**marked), note


def warn_if_left_out(laid: Layout, rows: pd.DataFrame) -> None:
    """Of what displacement currents would do to the fields among some `rows` that are laid out."""
    if laid.model.solver.displacement_currents:
        return
    change = np.zeros(len(rows))
    for n, source in enumerate(laid.model.sources):
        own = (laid.places["source"][: len(rows)] == n) & _of_fields(rows).to_numpy()
        change[own] = field_change(source, *rows.loc[own, ["frequency", "x", "y"]].to_numpy().T)
    warn_of_change(change, rows.frequency, "the fitted fields", "give --displacement-currents")
