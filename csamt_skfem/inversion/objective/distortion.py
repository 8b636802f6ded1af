"""What the ground round its electrodes does to a dipole: it measures g·(E along + d·E across).

The static shift g is the same at every frequency. The field across the line is not in step with
that along it once the wire is near, so no shift can stand in for the mixing d. Both are as wide as
the line shows, and neighbours may share them; but along a stretch of the line they average out, as
the effects of small patches do. What lasts longer than that is rock.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from ...constants import Array
from .shared import SharedError

SHIFTS, MIXING = "static shifts", "mixing"
# Of ln g: the first spread, the limits within which it is learnt, and that of a stretch's mean.
_SHIFT = 0.2, (0.05, 1.0), 0.025
# The same for the share of E that comes from across the line. Its tails are long.
_MIXING, _LONG_TAILS = (0.1, (0.01, 0.6), 0.1), 4.0
# A stretch has about so many dipoles. Fewer cannot show a spread.
_STRETCH = 12
# A spread that rules out nothing.
_ANY_SIZE = 3.0


def dipoles(rows: pd.DataFrame) -> Array:
    """A number for each electric sensor, rising along its line; −1 for rows that read none."""
    keys = [rows.component.str[1], *(rows[name] for name in ("line", "y", "x", "z", "rotation"))]
    number = rows[electric := rows.component.str.match("e|z")].groupby(keys, dropna=False).ngroup()
    return np.asarray(number.reindex(rows.index).where(electric, -1), int)


def _by_dipole(
    dipole: Array, effect: Array | float, spread: float, limits: tuple[float, float], mean: float
) -> SharedError:
    own = SharedError.by_group(dipole, spread, effect)
    if (count := len(own.spread)) < _STRETCH:
        # One short stretch, whose mean may stray further.
        means = np.ones((1, count)) / np.sqrt(_STRETCH * max(count, 1))
        return own._replace(ties=sparse.csr_array(means / mean))
    middles = np.linspace(0, count - 1, 1 + count // _STRETCH)
    shares = np.maximum(0, 1 - np.abs(middles[:, None] - np.arange(count)) / middles[1])
    # The half stretches at the ends count half.
    means = shares / np.sqrt(middles[1] * shares.sum(axis=1, keepdims=True))
    return own._replace(limits=limits, ties=sparse.csr_array(means / mean))


def static_shifts(dipole: Array) -> SharedError:
    """A real factor on all that one dipole measures."""
    return _by_dipole(dipole, 1.0, *_SHIFT)


def stated_shifts(rows: pd.DataFrame, dipole: Array) -> SharedError:
    """A real factor of any size on each curve whose file asks for one."""
    return SharedError.by_group(np.where(rows.solve_static.eq(True), dipole, -1), _ANY_SIZE)


def mixing(dipole: Array, across: Array) -> dict[str, SharedError]:
    """The share of each dipole's E that comes from across the line, at the highest frequency.

    `across` is each row's E across over its E along, relative to that at this frequency; or NaN.
    It is that over layers. Conductors along strike turn its phase, so a second amount acts in
    quadrature.
    """
    dipole = np.where(np.isfinite(across), dipole, -1)
    return {
        name: _by_dipole(dipole, turn * (across - 1), *_MIXING)._replace(freedom=_LONG_TAILS)
        for name, turn in ((MIXING, 1), ("mixing in quadrature", 1j))
    }
