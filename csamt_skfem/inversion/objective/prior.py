"""What a section costs, in the units of the misfit: twice −ln of its probability.

1. A contact costs its length times its jump in ln ρ, so a sharp one costs no more than a blurred
   one. Upright contacts are rarer than level ones.
2. Lengths count in distances from the stations, which set what the data can resolve. Ground near
   the surface is rougher than that below.
3. Rock is like that of the start, within a decade or two.

benchmarks/blind.py measures what these recover.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...constants import Array
from ..parameters.volume import Cells, sizes_of

# Rule 1: the cost of a unit jump along a unit of level contact, and the factor for an upright one.
_CONTACT, _UPRIGHT = 1.5, 3.0
# By the norm: a slope under the first, in ln ρ per unit length, costs its square; and a jump above
# the second, in ln ρ, only its logarithm. That gives false minima, so the default has none.
_NORMS = {"smooth": (0.3, 1e9), "blocky": (0.03, 0.5)}
# Rule 2: the cost of a contact grows as this power of its distance from the stations.
_DEPTH_POWER = 2 / 3
# Rule 3: over a unit of area, a change in ln ρ costs its square over that of the first, and its
# fourth power over that of the second.
_LIKELY, _UNLIKELY = 3.0, 2.0


class Penalty(NamedTuple):
    """m·matrix·m − 2·m·anchor: the quadratic that has the slope of a prior at some m."""

    matrix: sparse.csc_array
    anchor: Array

    def pull(self, change: Array) -> Array:
        """Half its gradient."""
        return np.asarray(self.matrix @ change - self.anchor)


class Prior:
    """The cost of a change in ln ρ of the `free` cells, which lie `distance` m from the stations.

    The change is `expected` to be this, by default 0. `norm` is "smooth" or "blocky".
    """

    def __init__(
        self, cells: Cells, distance: Array, free: Array, norm: str, expected: Array | None = None
    ) -> None:
        sides, dimension = cells.sides, cells.centres.shape[1]
        # Sides against a fixed region are dropped, so that the model may jump there.
        kept = np.flatnonzero(free[sides.first] & free[sides.second])
        scale = np.sqrt(distance[sides.first] * distance[sides.second])[kept]
        jumps = sides._replace(size=sides.gap).differences()[kept][:, free]
        self._gentle, large = _NORMS[norm]
        stretch = scale / sides.across[kept]
        self._slopes, self._large = sparse.diags_array(stretch) @ jumps, large * stretch
        # The cells' own typical distance is the unit, so surveys of any size are treated alike.
        deeper = (scale / np.exp(np.mean(np.log(distance[free])))) ** _DEPTH_POWER
        self._rough = _CONTACT * deeper * (sides.size * sides.across)[kept] / scale**dimension
        self._rough *= np.where(sides.upright[kept], _UPRIGHT, 1)
        self._area = (sizes_of(cells) / distance**dimension)[free]
        self._expected = 0.0 if expected is None else expected[free]

    def _contacts(self, change: Array) -> tuple[Array, Array]:
        """What each side costs, and the derivative of that by the square of its slope."""
        size = np.hypot(self._slopes @ change, self._gentle)
        excess = (size - self._gentle) / self._large
        return self._large * np.log1p(excess), 0.5 / size / (1 + excess)

    def value(self, change: Array) -> float:
        """The cost."""
        away = change - self._expected
        unlike = (away / _LIKELY) ** 2 + (away / _UNLIKELY) ** 4
        return float(self._rough @ self._contacts(change)[0] + self._area @ unlike)

    def near(self, change: Array) -> Penalty:
        """The quadratic that stands for the cost near a change."""
        weights = sparse.diags_array(self._rough * self._contacts(change)[1])
        away = change - self._expected
        slope, bend = (self._area * (_LIKELY**-2 + n * away**2 / _UNLIKELY**4) for n in (2, 6))
        matrix = self._slopes.T @ weights @ self._slopes + sparse.diags_array(bend)
        return Penalty(sparse.csc_array(matrix), bend * change - slope * away)
