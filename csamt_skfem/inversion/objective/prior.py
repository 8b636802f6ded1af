"""What a section costs, in the units of the misfit: twice −ln of its probability.

1. A contact costs its length times its jump in ln ρ, so a sharp one costs no more than a blurred
   one. Upright contacts are rarer than level ones.
2. Lengths count in distances from the stations, which set what the data can resolve. Ground near
   the surface is rougher than that below.
3. Rock is like that of the start, within a decade or two.
4. A model that the user gave is believed, the more so at depth and where it conducts. Otherwise a
   shallow conductor would hide in a slight change of a large, deep one.

Logs, preferred values and faults add to these. benchmarks/blind.py measures what they recover.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...constants import Array
from ..parameters.properties import CHARGEABILITY
from ..parameters.unknowns import Unknowns
from ..parameters.volume import Cells, sizes_of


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
# Rule 3: over a unit of area, a change in ln ρ costs its square over that of this.
_LIKELY = 3.0
# Rule 4: the factor on rule 3 at the cells' typical distance, less 1, which grows as the square of
# the distance; and the power of the conductivity by which all costs grow.
_BELIEF, _CONDUCTIVE = 2.0, 0.5
# A start that says nothing of the level keeps this share of rule 3.
_UNBELIEVED = 1e-3
# A change of this in ln ρ has half the cost of its support.
_SLIGHT = 0.4


class Known(NamedTuple):
    """What is known besides the data: `rows` times the change in the parameters should be `wanted`,
    within 1. A jump across each side costs its `ties` times the usual, and 0 is a fault."""

    rows: sparse.csr_array
    wanted: Array
    ties: Array


class Penalty(NamedTuple):
    """m·matrix·m − 2·m·anchor: the quadratic that has the slope of a prior at some m.

    The matrix is rootᵀ·root.
    """

    matrix: sparse.csc_array
    anchor: Array
    root: sparse.csr_array

    def pull(self, change: Array) -> Array:
        """Half its gradient."""
        return np.asarray(self.matrix @ change - self.anchor)


class Prior:
    """The cost of a change in the `unknowns` of cells that lie `distance` m from the stations.

    Args:
        names: The properties of each cell. A second resistivity counts by its ratio to the first.
        expected: The change in the parameters that is likeliest, or None if any level is as likely.
        believed: The ln ρ of the user's own model.
    """

    def __init__(
        self,
        cells: Cells,
        distance: Array,
        unknowns: Unknowns,
        norm: str,
        *,
        names: Sequence[str],
        known: Known,
        expected: Array | None,
        believed: Array | None = None,
    ) -> None:
        sides, dimension, self._norm = cells.sides, cells.centres.shape[1], _NORMS[norm]
        free, own = unknowns.free.reshape(len(names), -1), self._norm
        judged = np.eye(len(names))
        judged[1:, 0] -= np.array(names[1:]) != CHARGEABILITY
        values = sparse.kron(judged, sparse.eye_array(len(distance)), "csr") @ unknowns.spread
        # Sides against a fixed region are dropped, so that the model may jump there.
        kept = np.flatnonzero(free[:, sides.first] & free[:, sides.second])
        side = kept % len(sides.first)

        def between(values: Array) -> Array:
            return np.asarray(np.sqrt(values[sides.first] * values[sides.second])[side])

        # The cells' own typical distance is the unit, so surveys of any size are treated alike.
        moving = free.any(axis=0)
        scale, far = between(distance), distance / np.exp(np.mean(np.log(distance[moving])))
        jumps = sparse.block_diag(
            [sides._replace(size=sides.gap).differences()] * len(names), "csr"
        )
        stretch = scale / sides.across[side]
        self._slopes = sparse.diags_array(stretch) @ jumps[kept] @ values
        self._large = own.large * stretch
        self._rough = (
            own.contact * (sides.size * sides.across * known.ties)[side] / scale**dimension
        )
        self._rough *= between(far) ** own.power * np.where(sides.upright[side], own.upright, 1)
        area = sizes_of(cells) / distance**dimension
        if believed is not None:
            conductive = np.exp(_CONDUCTIVE * (np.median(believed[moving]) - believed))
            self._rough *= between(conductive)
            area *= conductive * (1 + _BELIEF * far**2 * (not own.support))
        area = np.tile(area, (len(names), 1))
        area[0] *= _UNBELIEVED if expected is None and not own.support else 1
        self._values, self._area = values[unknowns.free], area.ravel()[unknowns.free]
        self._expected = (
            0.0
            if expected is None
            else self._values @ unknowns.change_to(unknowns.start + expected)
        )
        self._rows, self._wanted = known.rows @ unknowns.spread, known.wanted

    def _contacts(self, change: Array) -> tuple[Array, Array]:
        """What each side costs, and the derivative of that by the square of its slope."""
        size = np.hypot(self._slopes @ change, self._norm.gentle)
        excess = (size - self._norm.gentle) / self._large
        return self._large * np.log1p(excess), 0.5 / size / (1 + excess)

    def value(self, change: Array) -> float:
        """The cost."""
        squares, norm = (self._values @ change - self._expected) ** 2, self._norm
        unlike = squares / _LIKELY**2 + squares**2 / norm.unlikely**4
        unlike += norm.support * squares / (squares + _SLIGHT**2)
        pulled = np.sum((self._rows @ change - self._wanted) ** 2)
        return float(self._rough @ self._contacts(change)[0] + self._area @ unlike + pulled)

    def near(self, change: Array) -> Penalty:
        """The quadratic that stands for the cost near a change."""
        weights = sparse.diags_array(np.sqrt(self._rough * self._contacts(change)[1]))
        values, norm = self._values @ change, self._norm
        away = values - self._expected
        steady = _LIKELY**-2 + norm.support * (_SLIGHT / (away**2 + _SLIGHT**2)) ** 2
        slope, bend = (self._area * (steady + n * away**2 / norm.unlikely**4) for n in (2, 6))
        alone = sparse.diags_array(np.sqrt(bend)) @ self._values
        root = sparse.csr_array(sparse.vstack([weights @ self._slopes, alone, self._rows]))
        anchor = (bend * values - slope * away) @ self._values + self._wanted @ self._rows
        return Penalty(sparse.csc_array(root.T @ root), anchor, root)
