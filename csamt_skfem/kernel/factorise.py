"""The factors of a system, and solutions with them."""

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from ..constants import Array
from .arena import Arena
from .cells import Operator, Shapes
from .eliminate import eliminate
from .lanes import BLOCK_BYTES, LANES, block_length, narrow, workspace
from .plan import Plan
from .substitute import Solutions, fronts_above, set_loads, substitute

# So many blocks of loads are solved together, so that each entry of L is fetched less often;
# or fewer, to keep their solutions within so many bytes.
_BLOCKS_AT_ONCE, _BYTES_AT_ONCE = 8, 1e8


class Load(NamedTuple):
    """`values` (n, loads, lanes) on some `unknowns` (n,). Those on the same unknown add up."""

    unknowns: Array
    values: Array


class _Part(NamedTuple):
    """Factors of some fronts, at their `homes` in `lower`; the other fronts have −1."""

    homes: Array
    lower: Array


class Factors:
    """The factors of the fronts in the mask `kept`, which bound where loads and answers may lie.

    Their memory comes from an arena, or from `recycled` factors of the same fronts. They are always
    computed in double precision. Kept and used in `single`, they take half the memory and time.
    A `numbering` takes the caller's unknowns to the plan's.
    """

    def __init__(
        self,
        plan: Plan,
        operator: Operator,
        shapes: Shapes,
        kept: Array,
        recycled: "Factors | Arena | None" = None,
        single: bool = False,
        numbering: Array | None = None,
    ) -> None:
        self._numbering = np.arange(plan.starts[-1] + 1) if numbering is None else numbering
        self.plan, self.kept, self._shapes = plan, kept, shapes
        homes, size = _homes(plan, kept)
        if isinstance(recycled, Factors):
            lower = recycled._parts[-1].lower
        else:
            lower = (recycled.take if recycled else workspace)(
                size, np.float32 if single else float
            )
        eliminate(plan, operator, shapes, np.ones(len(kept), bool), homes, lower)
        self._parts: list[_Part] = [_Part(homes, lower)]

    def extended(self, operator: Operator, kept: Array) -> Self:
        """With more fronts `kept`. Only the branches that hold these are factorised again."""
        plan, more = self.plan, kept & ~self.kept
        if not more.any():
            return self
        tops = np.flatnonzero(more & self.kept[plan.parent])
        begun, ended = (
            np.bincount(a, minlength=len(more) + 1) for a in (plan.first[tops], tops + 1)
        )
        homes, size = _homes(plan, more)
        part = _Part(homes, workspace(size, self.precision))
        eliminate(plan, operator, self._shapes, np.cumsum(begun - ended)[:-1] > 0, *part)
        other = copy.copy(self)
        other.kept, other._parts = kept | self.kept, [part, *self._parts]
        return other

    def in_single(self, recycled: "Factors | None" = None) -> Self:
        """A copy in single precision, in the memory of another such copy."""
        ((homes, lower),), other = self._parts, copy.copy(self)
        single = (
            recycled._parts[0].lower
            if recycled
            else workspace(len(lower) // (2 * LANES) - 1, np.float32)
        )
        # The spare entry at the end holds anything.
        with np.errstate(all="ignore"):
            single[:] = lower
        other._parts = [_Part(homes, single)]
        return other

    @property
    def precision(self) -> Any:
        """The type of their real numbers."""
        return self._parts[0].lower.dtype

    @property
    def at_once(self) -> int:
        """How many loads are best solved together."""
        blocks = int(_BYTES_AT_ONCE / (BLOCK_BYTES * (self.plan.starts[-1] + 1)))
        return max(1, min(blocks, _BLOCKS_AT_ONCE)) * block_length(self._parts[0].lower)

    def reaching(self, unknowns: Array) -> Array:
        """Mask of the fronts that a solve needs for answers at some unknowns."""
        fronts = fronts_above(self.plan, self._numbering[np.ravel(unknowns)])
        if np.any(fronts & ~self.kept):
            raise LookupError("the factors of these unknowns were not kept")
        return np.asarray(fronts)

    def solutions(self, load: Load, wanted: Array, recycled: Solutions | None = None) -> Solutions:
        """Those in the `wanted` fronts, in the memory of `recycled` ones if that is enough."""
        plan, like = self.plan, self._parts[0].lower
        values = np.ascontiguousarray(load.values, complex)
        length = block_length(like) if values.shape[1] > 1 else 1
        stride = length * (int(plan.starts[-1]) + 1)
        size = -(-values.shape[1] // length) * stride
        x = recycled.x.ravel() if recycled else like[:0]
        x = x if len(x) > 2 * LANES * size else workspace(size, like.dtype)
        # Single precision has little range to spare.
        scale = 2.0 ** np.frexp(np.abs(values.view(float)).max(initial=0))[1]
        found = Solutions(x if length > 1 else narrow(x), length, stride, float(scale))
        loaded = set_loads(plan, self._numbering[load.unknowns], values, found)
        if np.any(loaded & ~self.kept):
            raise LookupError("the factors of these loads were not kept")
        for upwards, parts in ((True, self._parts), (False, self._parts[::-1])):
            for part in parts:
                substitute(plan, *part, loaded, wanted, found, upwards)
        return found

    def solve(self, load: Load, at: Array | None = None) -> Array:
        """The solution (*at.shape, loads, lanes) `at` some unknowns; by default at all of them, and
        at the one that is held at zero."""
        at = np.arange(len(self._numbering)) if at is None else at
        wanted, found, count = self.reaching(at), None, load.values.shape[1]
        values = np.empty((*at.shape, count, LANES), complex)
        for first in range(0, count, self.at_once):
            own = load.values[:, first : first + self.at_once]
            found = self.solutions(Load(load.unknowns, own), wanted, found)
            found.copy_to(values, self._numbering[at], first, own.shape[1])
        return values


def _homes(plan: Plan, kept: Array) -> tuple[Array, int]:
    entries = plan.entries * kept
    ends = np.cumsum(entries)
    return np.where(kept, ends - entries, -1), int(ends[-1])
