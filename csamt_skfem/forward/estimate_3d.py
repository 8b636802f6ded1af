"""The comparison of two orders, for a model that varies along strike."""

from typing import Any

import numpy as np

from ..constants import Array
from ..fem.problem import Problem
from ..fem.wavenumbers import Transform
from ..mesh.design import MeshDesign
from ..model.solver import MAX_ORDER
from ..model.sources import FiniteSource
from ..terrain.flat import to_true_fields
from .estimate import USUAL_GAIN, Comparison
from .finite import Bodies, Scattered, scattered, scattering_of
from .layers import layered_fields
from .planning import why_no_primary
from .solid import Solid, added_by, earth_of

# Of the two parts of the field, one that uses this share of the tolerance gets a higher order.
_AT_FAULT = 0.4
# The bodies' cells take this share of the blame for their field's error, the stations' the rest.
_BODIES_SHARE = 0.5
# From order 3 on, the error of their field is at most this share of the difference between orders.
_SHARE_IN_BODIES = 0.4
# An iteration's error is seldom more than this many times its estimate.
_ITERATION_BOUND = 2.0


def _lies_in_layers(design: MeshDesign) -> bool:
    """Whether all but the bodies that end is flat layers, whose field for the sources is known."""
    model, solver = design.model, design.model.solver
    if solver.formulation != "auto" or solver.displacement_currents:
        return False
    return (
        isinstance(design.sources[0], FiniteSource)
        and len(model.finite_bodies) == len(model.bodies)
        and not why_no_primary(model.model_copy(update={"bodies": ()}))
    )


class ComparisonIn3D(Comparison):
    """The background is compared as in 2.5D, unless it is flat layers, and the bodies' field at two
    orders of its own.

    Those orders hold along strike too, so their difference covers the elements there. They start
    one lower, since they cost ten times as much and their field is mostly the smaller part.
    """

    def __init__(
        self, design: MeshDesign, formulation: str, frequency: float, order: int, rounds: int
    ) -> None:
        self._on_terrain, self._added = hasattr(design.model, "relief"), list[Scattered]()
        plain = design.kinds.plain_contrast and not self._on_terrain
        self._bodies = (Bodies if plain else Solid).of(design, frequency)
        self._bodies_order = design.model.solver.order or max(order - 1, 3)
        self._least_added_error: Array | float = 0.0
        self._layered = plain and _lies_in_layers(design)
        order = self._bodies_order if self._layered else order
        super().__init__(design, formulation, frequency, order, rounds)

    def _sample(self) -> None:
        if not self._layered:
            return super()._sample()
        # The layers' own field is exact, and leaves nothing to solve for in the background.
        layout = self.layout
        layout.primary = layered_fields(layout.model, layout.setting.sources, layout.frequency)
        self.transform = Transform(np.zeros(1), None)
        shape = 1, len(layout.receivers.strands), 6, len(layout.membership)
        self._spectra = [np.zeros(shape, complex)] * 2

    def _problem(self, order: int) -> Problem:
        return {p.order: p for p in (self.answer, self._check)}.get(order) or self.layout.problem(
            order
        )

    def _totals(self, background: Array) -> tuple[Array, Array | float]:
        if isinstance(self._bodies, Bodies) and not self._bodies.blocks:
            return background, 0.0
        self._background = background
        if not self._added:
            self._orders = [self._bodies_order, self._bodies_order - 1 or 2]
            answer = self._problem(self._bodies_order)
            # The larger of the two is refused, if need be, before any work on them.
            self._check_memory(answer, refining=self.rounds > 0)
            check = self._field_of(self._problem(self._orders[1]), None)
            self._added = [self._field_of(answer, check), check]
        fine, coarse = (
            self._whole(one, order) for one, order in zip(self._added, self._orders, strict=True)
        )
        usual = _SHARE_IN_BODIES * (isinstance(self._bodies, Bodies) and self._bodies_order > 2)
        share, difference = self._share(self._bodies_order, usual), np.abs(fine - coarse)
        # What the check's own iteration left says nothing about the next order.
        self._by_order = share * np.maximum(difference - _ITERATION_BOUND * self._added[1].error, 0)
        by_order = np.maximum(share * difference, self._least_added_error)
        return fine, by_order + self._added[0].error

    def _whole(self, added: Scattered, order: int) -> Array:
        fields = self._background + added.fields
        if not self._on_terrain:
            return fields
        return np.asarray(
            np.einsum("sab,rsb->rsa", to_true_fields(self.design.model, order), fields)
        )

    def _check_memory(self, problem: Problem, refining: bool) -> None:
        if isinstance(self._bodies, Bodies):
            scattering_of(self.layout, problem, self._bodies, refining)
        else:
            earth_of(self.layout, problem, self._bodies, refining)

    def _field_of(self, problem: Problem, guess: Scattered | None) -> Scattered:
        if isinstance(self._bodies, Bodies):
            return scattered(self.layout, problem, self._bodies, self._background, guess)
        return added_by(self.layout, problem, self._bodies, self._background)

    @property
    def facts(self) -> dict[str, Any]:
        if not self._added:
            return super().facts
        added = self._added[0]
        return super().facts | {
            "order_3d": self._bodies_order,
            "modes": added.modes,
            "iterations": added.steps,
            "converged": added.converged,
        }

    def _at_fault(self) -> tuple[bool, bool]:
        """Whether the background needs a higher order, and whether the bodies' field does."""
        background = self.excess(self.mesh_error)
        bodies = self.excess(self._added_error + 0 * self.mesh_error)
        return background > min(_AT_FAULT, bodies), bodies > max(1 - _AT_FAULT, min(background, 1))

    @property
    def order_at_fault(self) -> int:
        return self._bodies_order if self._at_fault()[1] else self.order

    def raise_order(self) -> None:
        """The background is cheap, so it goes first. The bodies follow if that is not enough."""
        rounds = self.rounds + 1
        background, bodies = self._at_fault()
        if (background or not bodies) and self.order < MAX_ORDER and not self._layered:
            super().raise_order()
        if self.miss > 1 and self._added and self._at_fault()[1] and self._bodies_order < MAX_ORDER:
            higher = self._problem(self._bodies_order + 1)
            self._check_memory(higher, refining=True)
            self._added = [self._field_of(higher, self._added[0]), self._added[0]]
            self._orders = [higher.order, self._orders[0]]
            self._least_added_error, self._bodies_order = self._by_order / USUAL_GAIN, higher.order
            self._evaluate()
        self.rounds = rounds

    def indicator(self, emphasis: Array) -> Array:
        """The background's own indicator, and for the rest a guess that needs no adjoint in 3D.

        That blames the cells of the stations at fault, and those of the bodies in which the two
        orders differ most, as seen from the worst station.
        """
        cells = len(self.graded.section.cells)
        shares = np.zeros(cells) if self._layered else super().indicator(emphasis)
        if not self._added:
            return shares
        (fine, coarse), section, touches = (
            self._added,
            self.graded.section,
            self.answer.probes.touches,
        )
        fault = (self.relative(fine.fields - coarse.fields) * emphasis).sum(axis=0)
        at_stations, in_bodies = np.zeros((2, len(shares)))
        np.maximum.at(
            at_stations, touches.site.cells, fault[self.layout.receivers.station[touches.strand]]
        )
        nearness = 1 / (
            1 + ((section.centres - section.centres[at_stations.argmax()]) ** 2).sum(axis=1)
        )
        if isinstance(self._bodies, Solid):
            # It keeps no field inside, so its cells are blamed by how large they look.
            own = self._bodies.cells
            in_bodies[own] = np.abs(section.determinants[own]) * nearness[own] ** 1.25
        for high, low in zip(fine.inside, coarse.inside, strict=True):
            assert fine.volume and coarse.volume and isinstance(self._bodies, Bodies)
            views = fine.volume.views(high - fine.volume.embed(low, coarse.volume))
            for view, (own, _), sigma in zip(
                views, self._bodies.blocks, self._bodies.sigma, strict=True
            ):
                energy = (np.abs(view) ** 2).sum(axis=(0, 2, 3)) * np.abs(sigma).max(axis=(1, 2))
                in_bodies[own] += energy * nearness[own]
        for part, share in ((in_bodies, _BODIES_SHARE), (at_stations, 1 - _BODIES_SHARE)):
            shares += share * fault.sum() * part / (part.sum() or 1)
        return shares
