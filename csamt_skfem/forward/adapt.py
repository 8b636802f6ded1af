"""Refine one frequency until its error estimate meets the tolerance or the budget runs out.

Each round solves, estimates the error, chooses a remedy and applies it.
"""

import enum

import numpy as np

from ..constants import Array
from ..fem.mode_factors import TooLarge
from ..mesh.design import MeshDesign, check_size, unknowns
from ..model.model import Model
from ..model.solver import MAX_ORDER
from ..model.sources import FiniteSource
from .estimate import Comparison
from .estimate_3d import ComparisonIn3D
from .planning import Group

# Below each of these tolerances, the first order is one more than 3.
_ORDER_STEPS = (0.025, 2e-3, 3e-4)
# A mesh of more cells than this is finer than its fields need, because of its geometry. It starts
# one order lower, which costs 40 % as much, and wastes only 12 % if it fails.
_CROWDED_MESH = 1500
_MOST_WAVENUMBERS = 80
# The wavenumbers are blamed when they use this share of the tolerance, and of the mesh's error.
# Mesh error also roughens the spectrum, and more samples do not cure that.
_WAVENUMBER_SHARE, _SHARE_OF_MESH_ERROR = 0.3, 0.25
# More wavenumbers, or one more order, are tried again only if they cut the error to these shares.
_WAVENUMBERS_HELPED, _ORDER_HELPED = 0.8, 0.6
# What one order may be hoped to gain.
_GAIN_PER_ORDER = 6.0
# Values above this share of the tolerance steer the refinement.
_WORTH_REFINING = 0.5
# The domain is blamed when the cells on its rim hold this share of the error, or when two finer
# meshes have left this share of it.
_RIM_SHARE, _MESHES_STALLED = 0.5, 0.7
_WIDENING = 6
# Refinement aims at this share of the tolerance, taking cells that hold this range of the error.
_AIM, _MARKED_SHARE = 0.2, (0.85, 0.98)


class Remedy(enum.Enum):
    """What can be done about an estimate that misses the tolerance."""

    NONE = enum.auto()
    HIGHER_ORDER = enum.auto()
    FINER_MESH = enum.auto()
    WIDER_DOMAIN = enum.auto()


def first_order(model: Model, cells: int = 0) -> int:
    """The element order to start from, on a mesh of so many cells."""
    usual = 3 + sum(model.solver.tolerance < step for step in _ORDER_STEPS)
    crowded = cells > _CROWDED_MESH and model.solver.max_refinements > 0
    return model.solver.order or max(3, usual - crowded)


def solve(model: Model, group: Group, frequency: float) -> Comparison:
    """The best answer within the model's budget."""
    solver = model.solver
    if solver.formulation == "auto" and group.formulation == "ex-hx" and solver.max_refinements:
        # Where the secondary field nearly cancels the primary, the total field is the better bet.
        # Only with a single wavenumber is a new mesh cheap enough to try first.
        static = not isinstance(model.sources[group.members[0]], FiniteSource)
        attempt = Refinement(model, group, frequency, may_remesh=static).run()
        if attempt.miss <= 1:
            return attempt
        group = group._replace(formulation="edge")
    return Refinement(model, group, frequency, may_remesh=True).run()


class Refinement:
    """The rounds of one group of sources at one frequency."""

    def __init__(self, model: Model, group: Group, frequency: float, may_remesh: bool) -> None:
        self._model, self._group, self._frequency = model, group, frequency
        self._may_remesh, self._widening = may_remesh, 1
        self._miss_before_order, self._misses_by_mesh = np.inf, list[float]()
        self._indicator = np.zeros(0)

    def run(self) -> Comparison:
        """The comparison with the least estimated error."""
        solver, design = self._model.solver, self._design()
        cells = len(design.graded(self._frequency).section.cells)
        order = first_order(self._model, cells)
        check_size(cells, solver.replace(order=order))
        best = current = self._solve(design, order, rounds=0)
        while True:
            self._sample_enough(current)
            best = current if current.miss <= best.miss else best
            try:
                following = self._apply(self._choose_remedy(current), current)
            except TooLarge:
                return best
            if following is None:
                return best
            current = following

    def _design(self) -> MeshDesign:
        sources = tuple(self._model.sources[n] for n in self._group.members)
        secondary = self._group.formulation != "edge"
        return MeshDesign.of(self._model, sources, self._frequency, secondary, self._widening)

    def _solve(self, design: MeshDesign, order: int, rounds: int) -> Comparison:
        kind = ComparisonIn3D if self._model.solid else Comparison
        return kind(design, self._group.formulation, self._frequency, order, rounds)

    def _sample_enough(self, current: Comparison) -> None:
        """Add wavenumbers while they are to blame, and while that helps."""
        solver, before = self._model.solver, np.inf
        if not solver.max_refinements or solver.wavenumbers is not None:
            return
        while current.miss > 1 and len(current.transform.k) < _MOST_WAVENUMBERS:
            excess = current.excess(current.wavenumber_error)
            least = max(
                _WAVENUMBER_SHARE, _SHARE_OF_MESH_ERROR * current.excess(current.mesh_error)
            )
            if not least <= excess <= _WAVENUMBERS_HELPED * before:
                return
            before = excess
            current.add_wavenumbers()

    def _choose_remedy(self, current: Comparison) -> Remedy:
        solver = self._model.solver
        if current.miss <= 1 or current.rounds >= solver.max_refinements:
            return Remedy.NONE
        # One more order costs one solve, a new mesh four, so the order goes first while it pays.
        rises = (
            0
            if solver.order
            else min(MAX_ORDER - current.order_at_fault, 2 if self._may_remesh else 1)
        )
        in_reach = current.miss < min(
            _GAIN_PER_ORDER**rises, _ORDER_HELPED * self._miss_before_order
        )
        if in_reach and self._affordable(current.design, current.order_at_fault + 1):
            return Remedy.HIGHER_ORDER
        if not self._may_remesh:
            return Remedy.NONE
        share = current.relative(current.errors) / solver.tolerance
        self._indicator = current.indicator(
            np.where(current.counted & (share > _WORTH_REFINING), share, 0)
        )
        if not self._domain_is_to_blame(current):
            return Remedy.FINER_MESH
        return (
            Remedy.NONE if self._model.mesh is not None or solver.padding else Remedy.WIDER_DOMAIN
        )

    def _domain_is_to_blame(self, current: Comparison) -> bool:
        section, misses = current.graded.section, self._misses_by_mesh
        misses.append(current.miss)
        if len(misses) > 2 and misses[-1] > _MESHES_STALLED * misses[-3]:
            misses.clear()
            return True
        on_rim = self._indicator[np.unique(section.edge_cells[section.rim])]
        return bool(on_rim.sum() > _RIM_SHARE * self._indicator.sum())

    def _apply(self, remedy: Remedy, current: Comparison) -> Comparison | None:
        """The next comparison, or None if there is nothing to do or it exceeds the budget."""
        if remedy is Remedy.NONE:
            return None
        if remedy is Remedy.HIGHER_ORDER:
            self._miss_before_order = current.miss
            current.raise_order()
            return current
        if remedy is Remedy.WIDER_DOMAIN:
            self._widening *= _WIDENING
            design = self._design()
        else:
            by_base_cell = np.bincount(current.graded.parents, self._indicator)
            design = current.design.refined(_worst_cells(by_base_cell, current.miss))
        self._miss_before_order, order = np.inf, current.order
        if not self._model.solver.order:
            far_off = current.miss > _GAIN_PER_ORDER
            order = min(order + far_off, first_order(self._model) + 1, MAX_ORDER)
        return (
            self._solve(design, order, current.rounds + 1)
            if self._affordable(design, order)
            else None
        )

    def _affordable(self, design: MeshDesign, order: int) -> bool:
        cells = len(design.graded(self._frequency).section.cells)
        return unknowns(cells, order) <= self._model.solver.max_unknowns


def _worst_cells(indicator: Array, miss: float) -> Array:
    """The fewest cells that leave the others well within the tolerance."""
    ranked = np.argsort(-indicator)
    wanted = np.clip(1 - _AIM / miss, *_MARKED_SHARE) * indicator.sum()
    return ranked[: np.searchsorted(np.cumsum(indicator[ranked]), wanted) + 1]
