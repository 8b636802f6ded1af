"""The misfit of some rows, with the errors that the settings let them share."""

from collections.abc import Mapping

import pandas as pd

from ...constants import Array
from ..settings import Settings
from .crew import coil_gains, coil_noise, contacts, overprint
from .distortion import SHIFTS, dipoles, mixing, stated_shifts, static_shifts
from .misfit import Misfit
from .noise import Noise
from .shared import SharedError


def misfit_of(
    rows: pd.DataFrame,
    settings: Settings,
    across: Array | None,
    more: Mapping[str, SharedError] = {},
) -> Misfit:
    """`across` is that of `mixing`, if that is wanted. `more` errors add, or replace ours."""
    shared, dipole = dict[str, SharedError](), dipoles(rows)
    if settings.static_shifts is not False:
        shared[SHIFTS] = (
            static_shifts(dipole) if settings.static_shifts else stated_shifts(rows, dipole)
        )
    if across is not None:
        shared |= mixing(dipole, across)
    if settings.judge:
        shared |= {"coil noise": coil_noise(rows), "contacts": contacts(rows, dipole)}
    if rows.auxiliary.any():
        shared |= {"coil gains": coil_gains(rows), "overprint": overprint(rows)}
    switches = {
        "spikes": settings.robust,
        "levels": settings.judge,
        "shifts": settings.static_shifts,
    }
    noise = Noise(rows, **{name: bool(value) for name, value in switches.items()})
    return Misfit(
        rows, {name: one for name, one in (shared | dict(more)).items() if len(one.spread)}, noise
    )
