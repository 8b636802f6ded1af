"""Which unknowns each front of the tree holds, and where it hands them on."""

from typing import NamedTuple

import numpy as np

from ..constants import Array
from .compiling import compiled, inlined
from .tree import Tree

# The rows of a front that are worked together: a block in double precision.
BAND = 3


class Plan(NamedTuple):
    """Front f eliminates the unknowns from `starts[f]` to `starts[f + 1]`, and hands on those in
    `rest` from `offsets[f]` to `offsets[f + 1]`, which rise, and lie at `places` in its parent.

    The first three fields are the tree's. The unknown `starts[-1]` stands for every function that
    is held at zero. `home` is each unknown's front, and `slots` (cells, n) names the function on a
    cell's border that each of its `rest` belongs to. What a front hands on lies at its entry in
    `spots` of a `stack` of so many entries. `widest` is the most unknowns in a front, and `largest`
    the most `entries`.
    """

    parent: Array
    cell: Array
    first: Array
    starts: Array
    offsets: Array
    rest: Array
    places: Array
    home: Array
    slots: Array
    spots: Array
    stack: int = 0
    widest: int = 0
    largest: int = 0

    @property
    def pivots(self) -> Array:
        """How many unknowns each front eliminates."""
        return np.diff(self.starts)

    @property
    def widths(self) -> Array:
        """How many unknowns each front holds."""
        return self.pivots + np.diff(self.offsets)

    @property
    def entries(self) -> Array:
        """The size of each front's factor."""
        pivots = self.pivots
        return np.asarray(pivots * (pivots + 1) // 2 + pivots * np.diff(self.offsets))

    @property
    def flops(self) -> float:
        """Real operations in one factorisation."""
        return float(8 * np.sum(self.widths**3.0 - np.diff(self.offsets) ** 3.0) / 6)


@inlined
def in_lower(row: int, pivots: int) -> int:
    """Where a row starts in a front's factor, which is stored row by row."""
    top = min(row, pivots)
    return (top * (top + 1) >> 1) + (row - top) * pivots


@inlined
def in_complement(row: int) -> int:
    """Where a row starts in what a front hands on, which is stored band by band."""
    band = row // BAND
    return BAND * BAND * (band * (band + 1) >> 1) + row - BAND * band


def make_plan(tree: Tree, shared: Array, borders: Array, insides: Array) -> tuple[Plan, Array]:
    """The plan, and the number in it of each shared unknown, with one more for those held.

    Each cell has `insides` unknowns of its own, and the first `borders` of its row of `shared`,
    where −1 marks one that is held at zero.
    """
    cells, columns = np.nonzero((shared >= 0) & (np.arange(shared.shape[1]) < borders[:, None]))
    count = int(shared.max(initial=-1)) + 1
    earliest, latest = np.full(count, len(tree.parent)), np.zeros(count, int)
    np.minimum.at(earliest, shared[cells, columns], tree.front_of[cells])
    np.maximum.at(latest, shared[cells, columns], tree.front_of[cells])
    # An unknown is eliminated in the smallest patch that holds all its cells.
    home = tree.parent[latest]
    low = np.arange(count)
    while len(low := low[tree.first[home[low]] > earliest[low]]):
        home[low] = tree.parent[home[low]]
    pivots = np.bincount(home, minlength=len(tree.parent))
    before = np.cumsum(pivots) - pivots
    pivots[tree.front_of] = insides
    starts = np.append(0, np.cumsum(pivots))
    order, numbers = np.argsort(home, kind="stable"), np.full(count + 1, starts[-1])
    numbers[order] = np.arange(count) + (starts[:-1] - before)[home[order]]
    slots = np.argsort(on_cells := numbers[shared], axis=1).astype(np.int16)
    on_cells = np.take_along_axis(on_cells, slots, axis=1)
    home = np.repeat(np.arange(len(pivots), dtype=np.int32), pivots)
    room = 8 * int(borders.sum())
    while True:
        (offsets, spots), (rest, places) = (
            np.zeros((2, len(starts)), int),
            np.empty((2, room), "i4"),
        )
        plan = Plan(*tree[:3], starts, offsets, rest, places, home, slots, spots)
        if _fill(plan, on_cells):
            break
        room *= 4
    return plan._replace(
        rest=rest[: offsets[-1]].copy(),
        places=places[: offsets[-1]].copy(),
        stack=_stack_up(plan),
        widest=int(plan.widths.max()),
        largest=int(plan.entries.max()),
    ), numbers


@compiled
def _fill(plan: Plan, numbers: Array) -> bool:
    """Set `offsets`, `rest` and `places` from each cell's rising `numbers`; false if too short."""
    first, rest, offsets, held = plan.first, plan.rest, plan.offsets, plan.starts[-1]
    seen_in, used = np.full(held, -1), 0
    place = np.full(held, -1)
    for front in range(len(first)):
        start, stop, cell = plan.starts[front], plan.starts[front + 1], plan.cell[front]
        for n in range(numbers.shape[1] * (cell >= 0)):
            if used == len(rest):
                return False
            rest[used] = numbers[cell, n]
            used += numbers[cell, n] != held
        child = front - 1
        while child >= first[front]:
            for n in range(offsets[child], offsets[child + 1]):
                if rest[n] >= stop and seen_in[rest[n]] != front:
                    if used == len(rest):
                        return False
                    seen_in[rest[n]], at, used = front, used, used + 1
                    while at > offsets[front] and rest[at - 1] > rest[n]:
                        rest[at], at = rest[at - 1], at - 1
                    rest[at] = rest[n]
            child = first[child] - 1
        offsets[front + 1], child = used, front - 1
        for n in range(offsets[front], used):
            place[rest[n]] = stop - start + n - offsets[front]
        while child >= first[front]:
            for n in range(offsets[child], offsets[child + 1]):
                plan.places[n] = rest[n] - start if rest[n] < stop else place[rest[n]]
            child = first[child] - 1
    return True


@compiled
def _stack_up(plan: Plan) -> int:
    """Set `spots`, and return the stack's size.

    A front reads its children while it writes, so odd and even generations have a part each.
    """
    count = len(plan.parent)
    side, tops, peaks = np.full(count, 0), np.full(2, 0), np.full(2, 0)
    for front in range(count - 2, -1, -1):
        side[front] = 1 - side[plan.parent[front]]
    for front in range(count):
        own, child = side[front], front - 1
        while child >= plan.first[front]:
            tops[1 - own], child = plan.spots[child], plan.first[child] - 1
        bands = (plan.offsets[front + 1] - plan.offsets[front] + BAND - 1) // BAND
        plan.spots[front] = tops[own]
        tops[own] += in_complement(BAND * bands) + BAND
        peaks[own] = max(peaks[own], tops[own])
    for front in range(count):
        plan.spots[front] += side[front] * peaks[0]
    return int(peaks[0] + peaks[1])
