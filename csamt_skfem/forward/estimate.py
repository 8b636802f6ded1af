"""Solve on one mesh at two element orders, and estimate the error from their difference."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..constants import EX, EY, EZ, HX, Array
from ..fem.problem import Problem, batches, in_lanes
from ..kernel.lanes import LANES
from ..mesh.design import ON_CORNER, MeshDesign
from ..mesh.geometry import tags_at
from ..mesh.sizes import nearest
from ..model import layout
from ..model.solver import MAX_ORDER
from .accuracy import error_scales, relative_error
from .discretise import Discretisation

# The error as a share of the difference between two orders, which covers nine values in ten. From
# order 3 on, one more order cuts the error three to ten times. Order 1 is compared with order 2.
_SHARE_OF_DIFFERENCE = {1: 1.5, 2: 1.0, 3: 0.5}
_SHARE_AT_HIGH_ORDER = 0.4
# Dividing by γ² carries the error at a broadside source along strike, and it shrinks slowly.
_SHARE_FOR_EX_HX_BROADSIDE = 1.5
# At a corner sharper than this exponent, the error falls only as order^(−4·exponent).
_SHARP_CORNER, _LARGEST_SHARE = 0.4, 20.0
# The potential on a corner converges as 1/order², and so does a dipole that ends within this
# share of its length from one. That error leads from order 4 on.
_ENDS_ON_CORNER, _SHARE_ON_CORNER = 0.1, 0.9
_SHARE_IF_GRADED, USUAL_GAIN = 0.7, 5.0
# The same for the change on leaving out one wavenumber, which is about ten times the error.
_SHARE_OF_OMISSION = 0.2
# New wavenumbers go beside those with this share of the largest influence, and past the ends of
# the range by these factors.
_INFLUENTIAL, _BELOW, _ABOVE = 0.4, 9.0, 1.7


class Comparison:
    """The answer at `order` and a check one order off. Fields are (sources, stations, 6).

    `rounds` counts the refinements that led here.
    """

    def __init__(
        self, design: MeshDesign, formulation: str, frequency: float, order: int, rounds: int
    ) -> None:
        self.design, self.graded, self.rounds = design, design.graded(frequency), rounds
        self.layout = Discretisation(
            design.model,
            design.sources,
            frequency,
            formulation,
            self.graded.section,
            MAX_ORDER,
            sigma=design.kinds.background(frequency),
            regions=design.kinds.table[self.graded.section.tags, 0],
        )
        self.measure = self.layout.measure
        self._least_error: Array | float = 0.0
        self._undefined, self._ends_on_corner = _stations_on_corners(design)
        self.answer, self._check = self.layout.problem(order), self.layout.problem(order - 1 or 2)
        self._sample()
        self._evaluate()

    def _sample(self) -> None:
        """Solve both orders at the first wavenumbers."""
        self.transform = self.layout.first_transform()
        self._spectra = [p.spectra(self.transform.k) for p in (self.answer, self._check)]

    def _totals(self, background: Array) -> tuple[Array, Array | float]:
        """The whole field from that of the 2.5D problem, and the error of what is added to it."""
        return background, 0.0

    @property
    def facts(self) -> dict[str, Any]:
        """How the answer was got."""
        return {
            "order": self.order,
            "unknowns": self.answer.system.unknowns,
            "wavenumbers": len(self.transform.k),
            "refinements": self.rounds,
        }

    @property
    def order(self) -> int:
        """The answer's element order."""
        return self.answer.order

    def _evaluate(self) -> None:
        answer, check = (self.layout.fields(self.transform, s) for s in self._spectra)
        self._difference = answer - check
        self.fields, self._added_error = self._totals(answer)
        self.mesh_error: Array = np.maximum(
            self._share(self.order) * np.abs(self._difference), self._least_error
        )
        self._omissions = np.abs(
            self.layout.at_stations(self.transform.influence(self._spectra[0]))
        )
        # Nothing below the lowest wavenumber backs it up, so its influence counts in full.
        self._omissions[1:] *= _SHARE_OF_OMISSION
        self.wavenumber_error = self._omissions.max(axis=0)
        self._incurable = np.zeros(self.fields.shape)
        self._incurable[..., EY : EZ + 1] = self._undefined[:, None] * np.abs(
            self.fields[..., EY : EZ + 1]
        )
        if self.design.model.finite_bodies:
            self._incurable[..., EX] = (self._undefined == 1) * np.abs(self.fields[..., EX])
        # The mask (sources, stations) of the values that refinement can bring within tolerance.
        self.counted = self.layout.wanted & (
            self.relative(self._incurable) < self.design.model.solver.tolerance
        )

    def _share(self, order: int, usual: float | None = None) -> Array:
        """The error as a share of the difference between the orders; shape (stations, 6). It is at
        least the `usual` one, by default that of a section."""
        model, geometry = self.design.model, self.layout.geometry
        share = usual or _SHARE_OF_DIFFERENCE.get(order, _SHARE_AT_HIGH_ORDER)
        if self.design.kinds.graded.any():
            # Kinks of a gradation lie within the cells, where a higher order gains less.
            share = max(share, _SHARE_IF_GRADED)
        if model.mesh is not None or model.solver.padding is not None:
            # The domain's size was not chosen for the tolerance, so it may be the main error.
            share = max(share, 1.0)
        if self.layout.formulation == "ex-hx" and geometry is not None and geometry.broadside:
            share = max(share, _SHARE_FOR_EX_HX_BROADSIDE)
        if (exponent := self.graded.exponent) < _SHARP_CORNER:
            share = max(share, min(_LARGEST_SHARE, 1 / ((1 + 1 / order) ** (4 * exponent) - 1)))
        slow = np.outer(self._ends_on_corner & (order > 3), np.arange(6) < HX)
        return np.where(slow, max(share, _SHARE_ON_CORNER), share)

    @property
    def errors(self) -> Array:
        """The estimated absolute error of each component, as far as refinement can cure it."""
        return np.asarray(self.mesh_error + self.wavenumber_error + self._added_error)

    @property
    def all_errors(self) -> Array:
        """`errors`, with the doubt of stations that lie where the field has no single value."""
        return np.asarray(self.errors + self._incurable)

    def relative(self, errors: Array) -> Array:
        """Absolute errors in the measure of the tolerance; shape (..., sources, stations)."""
        return relative_error(self.fields, errors, self.measure)

    def excess(self, errors: Array) -> float:
        """The worst of some absolute errors over the counted values, in tolerances."""
        worst = self.relative(errors)[self.counted].max(initial=0.0)
        return float(np.nan_to_num(worst, nan=np.inf)) / self.design.model.solver.tolerance

    @property
    def miss(self) -> float:
        """The worst counted error in tolerances."""
        return self.excess(self.errors)

    @property
    def order_at_fault(self) -> int:
        """The order that `raise_order` would raise."""
        return self.order

    def raise_order(self) -> None:
        """Go one order up. The answer so far becomes the check."""
        # Two orders can agree by chance, so no gain beyond the usual is believed.
        self._least_error, self.rounds = self.mesh_error / USUAL_GAIN, self.rounds + 1
        self.answer, self._check = self.layout.problem(self.order + 1), self.answer
        self._spectra = [self.answer.spectra(self.transform.k), self._spectra[0]]
        self._evaluate()

    def add_wavenumbers(self) -> None:
        """Sample next to the wavenumbers on which the counted values depend most."""
        k = self.transform.k
        influence = self.relative(self._omissions)[:, self.counted].max(axis=1)
        ranked = np.argsort(-influence)[: max(LANES, len(k) // 4)]
        chosen = ranked[influence[ranked] > _INFLUENTIAL * influence.max()]
        count = LANES * int(np.ceil(len(np.union1d(chosen, chosen + 1)) / LANES))
        by_gap = np.maximum(np.append(influence, 0), np.append(0, influence))
        bounds = np.concatenate([[k[0] / _BELOW], k, [k[-1] * _ABOVE]])
        new = np.sqrt(bounds[:-1] * bounds[1:])[np.argsort(-by_gap, kind="stable")[:count]]
        merged = np.concatenate([k, new])
        rising = np.argsort(merged)
        self._spectra = [
            np.concatenate([spectra, problem.spectra(new)])[rising]
            for spectra, problem in zip(self._spectra, (self.answer, self._check), strict=True)
        ]
        self.transform = self.layout.transform(merged[rising])
        self._evaluate()

    def indicator(self, emphasis: Array) -> Array:
        """Each cell's share of the error in the values that `emphasis` (sources, stations) weighs.

        By Galerkin orthogonality, the difference between the orders is the operator applied to
        the change in the solution and the change in the adjoint solution, a sum over cells.
        """
        scales = error_scales(self.fields, self.measure)
        miss = self._difference / scales
        direction = miss.conj() / (np.linalg.norm(miss, axis=-1, keepdims=True) + 1e-300)
        goal = self.layout.at_strands(direction / scales * emphasis[..., None])
        low, high = sorted((self.answer, self._check), key=lambda problem: problem.order)
        cells = np.arange(len(self.layout.setting.section.cells))
        reference, shares = high.system.reference, np.zeros(len(cells), complex)
        for own, k in batches(self.transform.k):
            weights = in_lanes(self.transform.transpose(own, goal))
            for fine, coarse in zip(
                *(_both_ways(p, k, weights, high) for p in (high, low)), strict=True
            ):
                field, adjoint = (
                    a[high.system.numbers[cells]]
                    - reference.embed(b[low.system.numbers[cells]], low.system.reference)
                    for a, b in zip(fine, coarse, strict=True)
                )
                shares += np.einsum(
                    "cfpl,cfpl->c", adjoint, high.system.multiply(high.operator(k), cells, field)
                )
        return np.abs(shares)


def _both_ways(
    problem: Problem, k: Array, weights: Array, largest: Problem
) -> Iterator[tuple[Array, Array]]:
    """The solution and the adjoint solution, for as many patterns at a time as suit `largest`."""
    factors = problem.factorise(k)
    for chosen in largest.chunks(weights.shape[2]):
        adjoint = problem.adjoint_load(k, weights[:, :, chosen])
        yield factors.solve(problem.load(k, chosen)[0]), factors.solve(adjoint)


def _stations_on_corners(design: MeshDesign) -> tuple[Array, Array]:
    """For each station: the relative doubt in its Ey, and whether a dipole ends on a corner.

    On a contact Ey has two values, and on a kink of the ground it is 0 or infinite.
    """
    arms, corners = design.model.arms, design.corners
    start, end = (layout.resolved(ends, design.model.ground)[:, 1:] for ends in arms[:2])
    gap = np.minimum(nearest(start, corners.points), nearest(end, corners.points))
    doubt, ends_on_corner = np.zeros(arms.station.max() + 1), np.zeros(arms.station.max() + 1, bool)
    ends_on_corner[arms.station[gap < _ENDS_ON_CORNER * np.hypot(*(end - start).T)]] = True
    for n in np.flatnonzero(
        (gap[: len(doubt)] < ON_CORNER) & arms.mixing[: len(doubt), :HX].any(axis=(1, 2))
    ):
        strength = corners.strength[np.argmin(np.hypot(*(corners.points - start[n]).T))]
        doubt[n] = min(1, 4 * strength)
    if design.model.finite_bodies:
        doubt = _doubt_in_3d(design, doubt)
    return doubt, ends_on_corner


def _doubt_in_3d(design: MeshDesign, in_section: Array) -> Array:
    """A body that ends counts only for the point stations that lie on one of its faces."""
    model, count = design.model, len(in_section)
    x, y, z = layout.resolved(model.arms.start[:count], model.ground).T
    steps = ON_CORNER * np.array([[-1, 1, 0, 0], [0, 0, -1, 1]])[:, :, None]
    sigma, below = model.conductivities(1.0), z + 10 * ON_CORNER + 0 * steps[0]
    around = sigma[tags_at(model, y + steps[1], below, x + steps[0])]
    on_face = (around != around[0]).any(axis=(0, 2)) & model.arms.mixing[:count, :HX].any(
        axis=(1, 2)
    )
    on_kink = (
        np.abs(model.ground_z(y - ON_CORNER) + model.ground_z(y + ON_CORNER) - 2 * z)
        > 1e-4 * ON_CORNER
    )
    return np.where(on_face, 1.0, in_section * on_kink)
