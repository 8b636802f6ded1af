"""The shared errors of a crew's line: those of its coils, its electrodes and a guessed wire."""

import numpy as np
import pandas as pd
from scipy import sparse

from ...constants import Array
from ...data.observations import bands
from .shared import SharedError

# A coil is now and then spoiled at one frequency, or has the wrong gain, so its tails are long.
_LONG_TAILS = 3.0
# The spreads in ln H of the coils' gains, and of the source's overprint.
_COIL_GAIN, _OVERPRINT = 0.02, 0.03
# The corner in Hz of an electrode's filter, and the spread of its power.
_CORNER, _CONTACTS = 8000.0, 0.7
# So many degrees of freedom make Student's t a normal distribution.
_NORMAL = 1e6


def coil_noise(rows: pd.DataFrame) -> SharedError:
    """A factor on each coil's H at each frequency, which divides the impedances of its dipoles."""
    noisy = (rows.coil_error > 0) & (rows.coil >= 0)
    group = rows.groupby(["coil", bands(rows), "part"]).ngroup()
    group = group.where(noisy.groupby(group).transform("any"), -1)
    spread = rows.coil_error[group >= 0].groupby(group).max().to_numpy()
    return SharedError.by_group(
        group.to_numpy(), spread, _through_h(rows), freedom=_LONG_TAILS, noise=True
    )


def electrode_filter(frequency: Array) -> Array:
    """ln of its response at some frequencies in Hz."""
    return np.asarray(-np.log(1 + 1j * frequency / _CORNER))


def contacts(rows: pd.DataFrame, dipole: Array) -> SharedError:
    """A dry electrode and its cable filter E, so that it lags and fades at the highest frequencies.

    The amounts are powers of one low-pass filter: one for the whole line, and one for each dipole.
    """
    lossy, effect = rows.lossy.eq(True), electrode_filter(rows.frequency.to_numpy())
    parts = [SharedError.by_group(np.where(lossy, n, -1), _CONTACTS, effect) for n in (0, dipole)]
    acts = sparse.hstack([one.acts for one in parts], "csr")
    return SharedError(acts, np.full(acts.shape[1], _CONTACTS))


def _through_h(rows: pd.DataFrame) -> Array:
    """The change in ln of each value for a unit change in its part of ln H."""
    return np.asarray(np.where(rows.auxiliary, 1, -1) * np.where(rows.part == "phase", 1j, 1))


def coil_gains(rows: pd.DataFrame) -> SharedError:
    """A factor on the records of H of each coil."""
    coil = np.where(rows.auxiliary, rows.coil, -1)
    return SharedError.by_group(coil, _COIL_GAIN, freedom=_LONG_TAILS)


def overprint(rows: pd.DataFrame) -> SharedError:
    """A factor on all of a wire's H at each frequency. It is left by the ground under the wire and
    by the transmitter itself, and cancels in the impedance."""
    group = rows.groupby(["source", bands(rows), "part"]).ngroup().where(rows.auxiliary, -1)
    return SharedError.by_group(
        group.to_numpy(), _OVERPRINT, _through_h(rows), freedom=_LONG_TAILS, noise=True
    )


def wire_length(own: Array, length: float, spread: float) -> SharedError:
    """A factor on a guessed wire's `own` records of H. The amount is ln of its length over the
    usual one, as is the `length` that is modelled."""
    return SharedError.by_group(own - 1, spread, freedom=_LONG_TAILS, built_in=length)


def wire_distance(own: Array, effects: Array, uncertainty: float) -> SharedError:
    """The change in ln of a guessed wire's distance, with its `effects` on its `own` rows."""
    whole = np.zeros(len(own), complex)
    whole[own] = effects
    return SharedError.by_group(own - 1, uncertainty, whole, freedom=_NORMAL)
