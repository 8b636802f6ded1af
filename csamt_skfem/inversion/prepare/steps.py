"""The steps that `invert_line` takes before its fit, each by itself."""

import pandas as pd

from ...data.survey import lay_out, per_unit_source
from ...errors import InputError
from ...model.earth import Earth
from ..settings import Settings
from .judge import Judgement
from .plan import Plan, Start, keys_of
from .selection import select
from .source import FoundSource
from .start import layers_under


def judge_data(soundings: pd.DataFrame, settings: Settings | None = None) -> Judgement:
    """Errors from the data's own scatter, their spikes and dead dipoles, and their coils.

    `settings` choose the quantities and the band, as for `invert_line`.

    Returns:
        The `Judgement`.
    """
    judged = select(soundings, (settings or Settings()).replace(judge=True)).judged
    assert judged is not None
    return judged


def find_sources(
    soundings: pd.DataFrame, settings: Settings | None = None, *, known: Start | None = None
) -> tuple[FoundSource, ...]:
    """Each source of some data: a stated one is checked, and a missing one is found.

    The arguments are those of `invert_line`.

    Returns:
        A `FoundSource` for each.
    """
    return Plan.from_data(keys_of(known or {}, "known"), soundings, settings or Settings()).sources


def fit_start(
    soundings: pd.DataFrame, settings: Settings | None = None, *, known: Start | None = None
) -> Earth:
    """The layers under the ground that best explain a line, with its true or its guessed source.

    The arguments are those of `invert_line`.

    Returns:
        An `Earth` whose layers follow the ground.
    """
    plan = Plan.from_data(keys_of(known or {}, "known"), soundings, settings or Settings())
    rows, plane_wave = plan.selection.rows, plan.settings.forward == "plane-wave"
    laid = lay_out(plan.keys, rows, plan.selection.heights, plane_wave)
    if (layers := layers_under(laid, per_unit_source(rows, laid.strength))) is None:
        raise InputError("data", "hold no horizontal E, H or Z on the ground to fit layers to")
    return layers.earth.replace(topography=laid.model.ground)
