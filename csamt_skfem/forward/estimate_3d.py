"""The comparison of two orders, for a model whose bodies end along strike."""

from typing import Any

import numpy as np

from ..constants import Array
from ..fem.problem import Problem
from ..mesh.design import MeshDesign
from ..model.solver import MAX_ORDER
from .estimate import USUAL_GAIN, Comparison
from .finite import Bodies, Scattered, scattered, scattering_of

# Of the two parts of the field, one that uses this share of the tolerance gets a higher order.
_AT_FAULT = 0.4
# The bodies' cells take this share of the blame for their field's error, the stations' the rest.
_BODIES_SHARE = 0.5


class ComparisonIn3D(Comparison):
    """The background is compared as in 2.5D, and the bodies' field at two orders of its own.

    Those orders hold along strike too, so their difference covers the elements there. They start
    one lower, since they cost ten times as much and their field is mostly the smaller part.
    """

    def __init__(
        self, design: MeshDesign, formulation: str, frequency: float, order: int, rounds: int
    ) -> None:
        self._bodies, self._added = Bodies.of(design, frequency), list[Scattered]()
        self._bodies_order = design.model.solver.order or max(order - 1, 3)
        self._least_added_error: Array | float = 0.0
        super().__init__(design, formulation, frequency, order, rounds)

    def _problem(self, order: int) -> Problem:
        return {p.order: p for p in (self.answer, self._check)}.get(order) or self.layout.problem(
            order
        )

    def _totals(self, background: Array) -> tuple[Array, Array | float]:
        if not self._bodies.blocks:
            return background, 0.0
        if not self._added:
            order = self._bodies_order
            answer = self._problem(order)
            # The larger of the two is refused, if need be, before any work on them.
            scattering_of(self.layout, answer, self._bodies, refining=self.rounds > 0)
            check = scattered(self.layout, self._problem(order - 1 or 2), self._bodies)
            self._added = [scattered(self.layout, answer, self._bodies, check), check]
        fine, coarse = self._added
        by_order = self._share(self._bodies_order) * np.abs(fine.fields - coarse.fields)
        return background + fine.fields, np.maximum(by_order, self._least_added_error) + fine.error

    @property
    def facts(self) -> dict[str, Any]:
        if not self._added:
            return super().facts
        added = self._added[0]
        return super().facts | {
            "order_3d": self._bodies_order,
            "modes": len(added.volume.modes.k),
            "iterations": added.steps,
            "converged": added.converged,
        }

    def _at_fault(self) -> tuple[bool, bool]:
        """Whether the background needs a higher order, and whether the bodies' field does."""
        background, bodies = (
            self.excess(self.mesh_error),
            self.excess(self._added_error + 0 * self.mesh_error),
        )
        # The background is cheap, so it goes first wherever that may be enough.
        return background > min(_AT_FAULT, bodies), bodies > max(1 - _AT_FAULT, min(background, 1))

    @property
    def order_at_fault(self) -> int:
        return self._bodies_order if self._at_fault()[1] else self.order

    def raise_order(self) -> None:
        background, bodies = self._at_fault()
        if bodies:
            higher = self._problem(self._bodies_order + 1)
            scattering_of(self.layout, higher, self._bodies, refining=True)
            self._added = [
                scattered(self.layout, higher, self._bodies, self._added[0]),
                self._added[0],
            ]
            self._least_added_error, self._bodies_order = (
                self._added_error / USUAL_GAIN,
                higher.order,
            )
        if (background or not bodies) and self.order < MAX_ORDER:
            super().raise_order()
        else:
            self.rounds += 1
            self._evaluate()

    def indicator(self, emphasis: Array) -> Array:
        """The background's own indicator, and for the rest a guess that needs no adjoint in 3D.

        That blames the cells of the stations at fault, and those of the bodies in which the two
        orders differ most, as seen from the worst station.
        """
        shares = super().indicator(emphasis)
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
        for high, low in zip(fine.inside, coarse.inside, strict=True):
            views = fine.volume.views(high - fine.volume.embed(low, coarse.volume))
            for view, (cells, _), sigma in zip(
                views, self._bodies.blocks, self._bodies.sigma, strict=True
            ):
                energy = (np.abs(view) ** 2).sum(axis=(0, 2, 3)) * np.abs(sigma).max(axis=(1, 2))
                in_bodies[cells] += energy * nearness[cells]
        for part, share in ((in_bodies, _BODIES_SHARE), (at_stations, 1 - _BODIES_SHARE)):
            shares += share * fault.sum() * part / (part.sum() or 1)
        return shares
