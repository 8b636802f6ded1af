"""The usual regularisation: what a section costs before any data are seen.

Its two terms are in the units of the misfit, twice −ln of a probability. Lengths count in distances
from the stations, which set what the data can resolve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...constants import Array
from ..parameters.properties import CHARGEABILITY
from ..parameters.volume import Cells
from .terms import Squares, Term


class _Norm(NamedTuple):
    """A unit jump along a unit of level contact costs `contact`, and `upright` times that if it is
    upright. A slope under `gentle`, in ln ρ per unit length, costs its square, and a jump above
    `large` only its logarithm. Any change at all costs `support` for each unit of area, and one of
    `unlikely` in ln ρ costs 1 more, which grows as the fourth power. A contact's cost grows as the
    `power` of its distance from the stations."""

    contact: float = 1.5
    upright: float = 3.0
    gentle: float = 0.3
    large: float = 1e9
    support: float = 0.0
    unlikely: float = 1.6
    power: float = 2 / 3


SQUARES = "squares"
# Only the first two have no false minima.
_NORMS = {
    "smooth": _Norm(),
    # What a penalty file means by smooth: squares of slopes, alike at every depth.
    SQUARES: _Norm(contact=7.5, gentle=1.5, power=0),
    # The logarithm halves the cost of a usual jump, and the contact's cost makes up for that.
    "blocky": _Norm(contact=3.0, gentle=0.03, large=0.5),
    "compact": _Norm(contact=0.5, upright=1.0, support=5.5, unlikely=1.4),
}
# A calmer section also has gentler contacts: `gentle` grows as this power of the calm.
_SOFTER = 0.7
# Over a unit of area, a change in ln ρ costs its square over that of this.
_LIKELY = 3.0
# A model that the user gave is believed: the factor on a change at the cells' typical distance,
# less 1, which grows as the square of the distance; and the power of the conductivity by which all
# costs grow. Otherwise a shallow conductor would hide in a slight change of a large, deep one.
_BELIEF, _CONDUCTIVE = 2.0, 0.5
# A start that says nothing of the level keeps this share of the cost of a change.
_UNBELIEVED = 1e-3
# A change of this in ln ρ has half the cost of its support.
_SLIGHT = 0.4


@dataclass(frozen=True)
class Roughness(Term):
    """Total variation: a contact costs its length times its jump, however sharp it is.

    `slopes` (sides, parameters) act on the change from `start`, and each side has a `weight`.
    """

    slopes: sparse.csr_array
    start: Array
    weight: Array
    gentle: float
    large: Array

    def _sizes(self, m: Array) -> tuple[Array, Array]:
        size = np.hypot(self.slopes @ (m - self.start), self.gentle)
        return size, (size - self.gentle) / self.large

    def value(self, m: Array) -> float:
        return float(self.weight @ (self.large * np.log1p(self._sizes(m)[1])))

    def near(self, m: Array) -> Squares:
        size, excess = self._sizes(m)
        rows = sparse.diags_array(np.sqrt(0.5 * self.weight / size / (1 + excess))) @ self.slopes
        return Squares(rows, rows @ self.start)


@dataclass(frozen=True)
class Smallness(Term):
    """Rock is like that `expected`, within a decade or two. Each of the `rows` has an `area`."""

    rows: sparse.csr_array
    expected: Array
    area: Array
    norm: _Norm

    def value(self, m: Array) -> float:
        squares, norm = (self.rows @ (m - self.expected)) ** 2, self.norm
        unlike = squares / _LIKELY**2 + squares**2 / norm.unlikely**4
        return float(self.area @ (unlike + norm.support * squares / (squares + _SLIGHT**2)))

    def near(self, m: Array) -> Squares:
        away, norm = self.rows @ (m - self.expected), self.norm
        steady = _LIKELY**-2 + norm.support * (_SLIGHT / (away**2 + _SLIGHT**2)) ** 2
        slope, bend = (self.area * (steady + n * away**2 / norm.unlikely**4) for n in (2, 6))
        rows = sparse.diags_array(np.sqrt(bend)) @ self.rows
        return Squares(rows, rows @ m - slope * away / np.sqrt(bend))


class Regularisation:
    """That of the properties `names` of `cells`, which lie `distance` m from the stations.

    Args:
        start: The parameters whose own contacts cost nothing; only those that are `free` count.
        ties: What a jump across each side costs, as a share of the usual; a fault has less.
        expected: The likeliest parameters, or None if any level is as likely.
        believed: Whether the start is the user's own model.
    """

    def __init__(
        self,
        cells: Cells,
        distance: Array,
        norm: str,
        *,
        names: Sequence[str],
        start: Array,
        free: Array,
        ties: Array,
        expected: Array | None,
        believed: bool,
    ) -> None:
        sides, dimension, own = cells.sides, cells.centres.shape[1], _NORMS[norm]
        # A second resistivity counts by its ratio to the first.
        judged, by_name = np.eye(len(names)), free.reshape(len(names), -1)
        judged[1:, 0] -= np.array(names[1:]) != CHARGEABILITY
        values = sparse.kron(judged, sparse.eye_array(len(distance)), "csr")
        # Sides against a fixed region are dropped, so that the model may jump there.
        kept = np.flatnonzero(by_name[:, sides.first] & by_name[:, sides.second])
        side = kept % len(sides.first)

        def between(values: Array) -> Array:
            return np.asarray(np.sqrt(values[sides.first] * values[sides.second])[side])

        # The cells' own typical distance is the unit, so surveys of any size are treated alike.
        moving = by_name.any(axis=0)
        scale, far = between(distance), distance / np.exp(np.mean(np.log(distance[moving])))
        jumps = [sides._replace(size=sides.gap).differences()] * len(names)
        stretch = scale / sides.across[side]
        slopes = sparse.diags_array(stretch) @ sparse.block_diag(jumps, "csr")[kept] @ values
        weight = own.contact * (sides.size * sides.across * ties)[side] / scale**dimension
        weight *= between(far) ** own.power * np.where(sides.upright[side], own.upright, 1)
        area = cells.sizes / distance**dimension
        if believed:
            log_rho = start[: len(distance)]
            conductive = np.exp(_CONDUCTIVE * (np.median(log_rho[moving]) - log_rho))
            weight *= between(conductive)
            area *= conductive * (1 + _BELIEF * far**2 * (not own.support))
        area = np.tile(area, (len(names), 1))
        area[0] *= _UNBELIEVED if expected is None and not own.support else 1
        expected = start if expected is None else np.where(free, expected, start)
        self._roughness = Roughness(slopes, start, weight, own.gentle, own.large * stretch)
        self._smallness = Smallness(values[free], expected, area.ravel()[free], own)

    def at(self, calm: float) -> Term:
        """`calm` times the usual."""
        gentle = self._roughness.gentle * calm**_SOFTER
        return calm * (replace(self._roughness, gentle=gentle) + self._smallness)
