"""Refine one frequency until its error estimate meets the tolerance or the budget runs out."""

from typing import NamedTuple

import numpy as np

from ..constants import EY, Array
from ..mesh.design import ON_CORNER, Graded, MeshDesign, check_size, unknowns
from ..mesh.sizes import nearest
from ..model.model import Model
from ..model.solver import MAX_ORDER
from ..model.sources import FiniteSource
from .discretise import Discretisation
from .estimate import Comparison
from .planning import Group

_MOST_WAVENUMBERS = 80


class Refined(NamedTuple):
    """The last comparison, the design of its mesh, and the rounds of refinement taken.

    `undefined` (stations,) is the relative doubt in Ey of a station right on a kink or contact.
    """

    comparison: Comparison
    design: MeshDesign
    rounds: int
    undefined: Array

    @property
    def errors(self) -> Array:
        """The estimated absolute error of each component; shape (sources, stations, 6)."""
        errors = self.comparison.errors
        errors[..., EY] += self.undefined * np.abs(self.comparison.fields[..., EY])
        return errors

    @property
    def counted(self) -> Array:
        """Mask (sources, stations) of the values that refinement can bring within tolerance."""
        doubt = self.comparison.relative(self.errors - self.comparison.errors)
        return np.asarray(doubt < self.design.model.solver.tolerance)

    def excess(self, errors: Array) -> float:
        """The worst of some absolute errors over the counted values, in tolerances."""
        worst = self.comparison.relative(errors)[self.counted].max(initial=0.0)
        return float(np.nan_to_num(worst, nan=np.inf)) / self.design.model.solver.tolerance

    @property
    def miss(self) -> float:
        """The worst counted error in tolerances."""
        return self.excess(self.comparison.errors)


def first_order(model: Model) -> int:
    """The element order to start from."""
    tolerance = model.solver.tolerance
    return model.solver.order or 3 + sum(tolerance < step for step in (0.025, 2e-3, 3e-4))


def solve(model: Model, group: Group, frequency: float) -> Refined:
    """The best answer within the model's budget."""
    budget = model.solver.max_refinements
    if model.solver.formulation == "auto" and group.formulation == "ex-hx" and budget:
        # Where the secondary field nearly cancels the primary, the total field is the better bet.
        # Only with a single wavenumber is a new mesh cheap enough to try first.
        static = not isinstance(model.sources[group.members[0]], FiniteSource)
        attempt = _refine(model, group, frequency, budget, remesh=static)
        if attempt.miss <= 1:
            return attempt
        group = group._replace(formulation="edge")
    return _refine(model, group, frequency, budget, remesh=True)


def _refine(model: Model, group: Group, frequency: float, budget: int, remesh: bool) -> Refined:
    solver, sources = model.solver, tuple(model.sources[n] for n in group.members)
    secondary, order, widen = group.formulation != "edge", first_order(model), 1
    design = MeshDesign.of(model, sources, frequency, secondary)
    graded = design.graded(frequency)
    check_size(len(graded.section.cells), solver.replace(order=order))
    best = state = _start(design, graded, group, frequency, order, 0)
    previous, misses = np.inf, []
    while True:
        if budget and solver.wavenumbers is None:
            _sample_enough(state)
        best = state if state.miss <= best.miss else best
        if state.miss <= 1 or state.rounds >= budget:
            return best
        comparison, order, miss = state.comparison, state.comparison.answer.order, state.miss
        # One more order costs one solve, a new mesh four, so the order goes first while it pays.
        rises = 0 if solver.order else min(MAX_ORDER - order, 2 if remesh else 1)
        affordable = _unknowns(graded, order + 1) <= solver.max_unknowns
        if miss < 6**rises and miss < 0.6 * previous and affordable:
            comparison.raise_order()
            state, previous = state._replace(rounds=state.rounds + 1), miss
            continue
        if not remesh:
            return best
        share = comparison.relative(comparison.errors) / solver.tolerance
        indicator = comparison.indicator(np.where(state.counted & (share > 0.5), share, 0))
        section = graded.section
        walls = indicator[np.unique(section.edge_cells[section.rim])].sum() > 0.5 * indicator.sum()
        # When finer meshes stop helping, the fault lies with the domain.
        misses.append(miss)
        if len(misses) > 2 and miss > 0.7 * misses[-3]:
            walls, misses = True, []
        if walls and (model.mesh is not None or solver.padding):
            return best
        if walls:
            widen *= 6
            design = MeshDesign.of(model, sources, frequency, secondary, widen)
        else:
            design = design.refined(_worst_cells(np.bincount(graded.parents, indicator), miss))
        graded, previous = design.graded(frequency), np.inf
        if not solver.order:
            order = min(order + (miss > 6), first_order(model) + 1, MAX_ORDER)
        if _unknowns(graded, order) > solver.max_unknowns:
            return best
        state = _start(design, graded, group, frequency, order, state.rounds + 1)


def _start(
    design: MeshDesign, graded: Graded, group: Group, frequency: float, order: int, rounds: int
) -> Refined:
    model = design.model
    layout = Discretisation(
        model, design.sources, frequency, group.formulation, graded.section, MAX_ORDER
    )
    tight_walls = model.mesh is not None or model.solver.padding is not None
    comparison = Comparison(layout, order, graded.exponent, tight_walls)
    return Refined(comparison, design, rounds, _doubt_on_corners(design))


def _doubt_on_corners(design: MeshDesign) -> Array:
    """On a contact Ey has two values, and on a kink of the ground it is 0 or infinite."""
    stations, corners = design.model.survey.stations, design.corners
    y = stations.positions[1]
    points, doubt = np.column_stack([y, design.model.ground_z(y)]), np.zeros(len(y))
    if not stations.length:
        for n in np.flatnonzero(nearest(points, corners.points) < ON_CORNER):
            doubt[n] = min(
                1, 4 * corners.strength[np.argmin(np.hypot(*(corners.points - points[n]).T))]
            )
    return doubt


def _sample_enough(state: Refined) -> None:
    comparison, previous = state.comparison, np.inf
    while state.miss > 1 and len(comparison.transform.k) < _MOST_WAVENUMBERS:
        excess = state.excess(comparison.wavenumber_error)
        # Mesh error also roughens the spectrum, and more samples do not cure that.
        if excess < max(0.3, 0.25 * state.excess(comparison.mesh_error)) or excess > 0.8 * previous:
            return
        previous = excess
        comparison.add_wavenumbers(state.counted)


def _unknowns(graded: Graded, order: int) -> int:
    return unknowns(len(graded.section.cells), order)


def _worst_cells(indicator: Array, miss: float) -> Array:
    """The fewest cells that leave the others well within the tolerance."""
    ranked = np.argsort(-indicator)
    wanted = np.clip(1 - 0.2 / miss, 0.85, 0.98) * indicator.sum()
    return ranked[: np.searchsorted(np.cumsum(indicator[ranked]), wanted) + 1]
