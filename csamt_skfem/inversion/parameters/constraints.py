"""Cells that come with their own constraints, as those of a MARE2DEM project do."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...constants import Array
from ...mesh.neighbours import Sides
from .cells import ParameterMesh

# A side is cut if its weight is under this share of what is usual.
_CUT = 0.3


class Constraint(NamedTuple):
    """On one property of each cell, in its own unit; NaN where nothing is said.

    Cells of one `number` share a parameter, and 0 is held. `bounds` has the shape (2, cells). The
    `weight` on the `preferred` value is MARE2DEM's, for decades.
    """

    number: Array
    bounds: Array
    preferred: Array
    weight: Array


class Ratio(NamedTuple):
    """The `preferred` ratio of one property to another in each cell, with its `weight`."""

    upper: str
    lower: str
    preferred: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class ConstrainedMesh(ParameterMesh):
    """With `constraints` by the name of their property. `links` (numbers, numbers) holds the
    weight that a penalty file puts on the difference between two parameters."""

    constraints: dict[str, Constraint]
    ratios: tuple[Ratio, ...]
    links: sparse.csr_array | None

    @property
    def ties(self) -> Array:
        """What a jump across each side costs, as a share of the usual."""
        sides, ties = self.sides, np.ones(len(self.sides.first))
        for constraint in reversed(self.constraints.values()) if self.links is not None else ():
            first, second = constraint.number[sides.first], constraint.number[sides.second]
            own = np.flatnonzero((first > 0) & (second > 0) & (first != second))
            if len(own):
                ties[own] = _cuts(self.links[first[own], second[own]], sides, own)  # type: ignore[index]
        return ties


def _cuts(weights: Array, sides: Sides, own: Array) -> Array:
    """Weights may or may not follow the cells' shapes, so a cut is weak in either case."""
    share, shaped = np.zeros(len(own)), weights * np.sqrt(sides.gap / sides.size)[own]
    for alike in (sides.upright[own], ~sides.upright[own]):
        for values in (weights, shaped) if weights[alike].any() else ():
            usual = np.quantile(values[alike & (weights > 0)], 0.5, method="higher")
            share[alike] = np.maximum(share[alike], values[alike] / usual)
    return np.where(share < _CUT, share**2, 1.0)
