"""Which unknowns each front of the tree holds, and where it hands them on."""

from typing import NamedTuple

import numpy as np

from ..constants import Array
from .lanes import compiled
from .tree import Tree


class Plan(NamedTuple):
    """Front f eliminates the unknowns from `starts[f]` to `starts[f + 1]`, and hands on those in
    `rest` from `offsets[f]` to `offsets[f + 1]`, which lie at `places` in its parent.

    The unknown `starts[-1]` stands for every function that is held at zero; its place is −1.
    """

    parent: Array
    cell: Array
    starts: Array
    offsets: Array
    rest: Array
    places: Array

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
    room = 8 * int(borders.sum())
    while True:
        offsets, (rest, places) = np.zeros(len(starts), int), np.empty((2, room), np.int32)
        plan = Plan(tree.parent, tree.cell, starts, offsets, rest, places)
        if _fill(plan, tree.first, numbers[shared], borders):
            return plan._replace(
                rest=rest[: offsets[-1]].copy(), places=places[: offsets[-1]].copy()
            ), numbers
        room *= 4


@compiled
def _fill(plan: Plan, first: Array, numbers: Array, borders: Array) -> bool:
    """Set `offsets`, `rest` and `places`; false if these are too short."""
    held, used = plan.starts[-1], 0
    seen_in, place = np.full(held, -1), np.zeros(held, np.int64)
    for front in range(len(plan.parent)):
        start, stop, cell = plan.starts[front], plan.starts[front + 1], plan.cell[front]
        if cell >= 0:
            if used + borders[cell] > len(plan.rest):
                return False
            for n in range(borders[cell]):
                plan.rest[used + n] = numbers[cell, n]
            used += borders[cell]
        child = front - 1
        while child >= first[front]:
            for n in range(plan.offsets[child], plan.offsets[child + 1]):
                unknown = plan.rest[n]
                if unknown == held or unknown < stop:
                    plan.places[n] = -1 if unknown == held else unknown - start
                    continue
                if seen_in[unknown] != front:
                    if used == len(plan.rest):
                        return False
                    seen_in[unknown], place[unknown] = (
                        front,
                        stop - start + used - plan.offsets[front],
                    )
                    plan.rest[used] = unknown
                    used += 1
                plan.places[n] = place[unknown]
            child = first[child] - 1
        plan.offsets[front + 1] = used
    return True
