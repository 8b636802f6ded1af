"""Data as functions of the fields: a component, a transfer function or an axis of an ellipse."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..constants import COMPONENTS, EX, EY, HX, HY, TRANSFERS, Array
from ..model.model import Model
from .accuracy import Measure

# Each datum's upper component, and the one that divides it.
NO_DIVISOR = -1
QUOTIENTS = {
    **{name: (n, NO_DIVISOR) for n, name in enumerate(COMPONENTS)},
    **TRANSFERS,
    **{
        f"{f}_{axis}": (n, NO_DIVISOR)
        for f, n in (("e", EX), ("h", HX))
        for axis in ("major", "minor")
    },
}
# An H below this share of the horizontal field is rounding, and divides nothing.
_NULL = 1e-8
# Stand-ins among the entries of a datum, for the numbers 0 and 1.
_ZERO, _ONE = -2, -1


class Entries(NamedTuple):
    """Values of the field, each by its index along five axes. Only a plane wave whose
    polarisations are kept apart has a second `polarisation`."""

    frequency: Array
    source: Array
    polarisation: Array
    station: Array
    component: Array

    def at(self, index: Array) -> "Entries":
        """Some of the entries."""
        return Entries(*(axis[index] for axis in self))


class Readings:
    """Data by their `component`, and by the index of their source, frequency and station.

    A ratio takes its H from the station `reference`, and a `solid` earth varies along strike.
    All data are the one quotient (a₁d₂ − a₂d₁)/(b₁d₂ − b₂d₁), in which a is the upper component, b
    the divisor and d the other horizontal H, of two polarisations; simpler ones have 0s and 1s.

    Attributes:
        entries: The values of the field that the data need.
    """

    def __init__(
        self,
        model: Model,
        component: Array,
        *,
        source: Array,
        frequency: Array,
        station: Array,
        reference: Array | None = None,
        solid: bool = False,
    ) -> None:
        code, names = pd.factorize(np.asarray(component))
        upper, lower = np.array([QUOTIENTS[name] for name in names])[code].T
        self._axis = np.array([name.endswith("major") - name.endswith("minor") for name in names])[
            code
        ]
        measure = np.array([Measure.of(model, s, solid) for s in model.sources])[source]
        stations = len(model.survey.stations.positions[0])
        shape = (len(model.survey.frequencies), len(model.sources), 2, stations, 6)
        reference = station if reference is None else reference
        ratio, ellipse = lower != NO_DIVISOR, self._axis != 0
        both = measure == Measure.POLARISED
        tensor = ratio & both

        def entry(polarisation: int, at: Array, which: Array) -> Array:
            return np.ravel_multi_index((frequency, source, polarisation, at, which), shape, "clip")

        # Over a 2D earth, level sensors see each mode of a plane wave alone.
        uncoupled = (measure == Measure.MODES) & (lower == np.where(upper == EY, HY, HX))
        other = HX + HY - lower
        a2 = np.where(both, entry(1, station, upper), entry(0, reference, other))
        a2 = np.where(ellipse, entry(0, station, upper + 1), a2)
        # The other H of a ratio only shows a null, and a plane wave has none.
        paired = (ratio & (measure != Measure.MODES)) | ellipse | both
        index = [
            np.where(uncoupled, _ZERO, entry(0, station, upper)),
            np.where(paired, a2, _ZERO),
            np.where(ratio, entry(0, reference, lower), _ONE),
            np.where(tensor, entry(1, reference, lower), _ZERO),
            np.where(tensor, entry(0, reference, other), _ZERO),
            np.where(tensor, entry(1, reference, other), _ONE),
        ]
        self._single, self._summed = ratio & ~both, both & ~ratio & ~ellipse
        slots = np.array(index)
        flat, numbers = np.unique(slots[slots >= 0], return_inverse=True)
        slots[slots >= 0] = numbers
        self._slots, self.entries = slots, Entries(*np.unravel_index(flat, shape))
        self._used = slots >= 0
        self._used[1] &= ~self._single

    def needed_by(self, data: slice) -> Array:
        """Mask of the entries that some of the data need."""
        return np.isin(np.arange(len(self.entries.source)), self._slots[:, data])

    def of(self, fields: Array) -> tuple[Array, sparse.csr_array]:
        """The complex data from the values of `entries`, and their derivatives (data, entries).

        A ratio on a null of H is NaN. An axis is real, and changes by the real part of its row.
        """
        a1, a2, b1, b2, d1, d2 = np.append(fields, [0, 1])[self._slots]
        null = self._single & (np.abs(b1) <= _NULL * np.hypot(np.abs(b1), np.abs(a2)))
        # A plain component of a plane wave is that of both polarisations together.
        d1 = np.where(self._summed, -1, d1)
        divisor = b1 * d2 - b2 * d1
        inverse = np.divide(1, divisor, out=np.zeros_like(divisor), where=~null & (divisor != 0))
        values = (a1 * d2 - a2 * d1) * inverse
        slopes = np.array([d2, -d1, -values * d2, values * d1, values * b2 - a2, a1 - values * b1])
        slopes *= inverse
        if (own := self._axis != 0).any():
            values[own], slopes[:2, own] = _axis(a1[own], a2[own], self._axis[own])
        datum = np.nonzero(self._used)[1]
        matrix = sparse.csr_array(
            (slopes[self._used], (datum, self._slots[self._used])), (len(values), len(fields))
        )
        return np.where(inverse == 0, np.nan, values), matrix


def _axis(along_x: Array, along_y: Array, sign: Array) -> tuple[Array, Array]:
    """An ellipse is two circles turning opposite ways, whose radii give its half-axes."""
    left, right = (along_x + 1j * along_y) / 2, (along_x - 1j * along_y) / 2
    size = np.abs(left) + sign * np.abs(right)
    p, q = (np.sign(size) * np.exp(-1j * np.angle(circle)) / 2 for circle in (left, right))
    return np.abs(size), np.array([p + sign * q, 1j * (p - sign * q)])
