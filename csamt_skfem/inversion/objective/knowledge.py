"""Logs, regions and faults, as bounds on the cells and as terms of the prior."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import shapely

from ...constants import Array
from ...data.frame import Frame
from ...data.stated import doubt
from ...errors import InputError
from ...mesh.geometry import tags_at
from ...model.base import suggestion
from ...model.model import Model
from ..geology import Fault
from ..parameters.volume import Cells, inner_points
from ..settings import Settings
from .logs import PlacedLog, placed_logs
from .prior import Known

# A jump across a fault costs this share of the usual.
_ACROSS_A_FAULT = 0.02


class Knowledge(NamedTuple):
    """The `bounds` (2, cells) on ln ρ, the `preferred` ln ρ with its `precision`, the `ties` across
    the cells' sides, and the `logs`."""

    bounds: Array
    preferred: Array
    precision: Array
    ties: Array
    logs: tuple[PlacedLog, ...]

    @classmethod
    def of(cls, settings: Settings, cells: Cells, model: Model, frame: Frame) -> Self:
        """All that some settings say."""
        points = inner_points(cells)
        bounds = np.log(settings.bounds)[:, None] + np.zeros(len(points))
        preferred, precision = np.zeros((2, len(points)))
        for n, own in enumerate(_members(settings, points, model)):
            region = settings.regions[n]
            if region.bounds:
                bounds[:, own] = np.log(region.bounds)[:, None]
            if region.preferred:
                preferred[own], precision[own] = (
                    np.log(region.preferred),
                    np.log(region.spread) ** -2,
                )
        logs = tuple(placed_logs(settings.boreholes, cells, model, frame))
        return cls(bounds, preferred, precision, _ties(settings.faults, cells, points), logs)

    def known(self, start: Array, with_logs: bool = True) -> Known:
        """For a prior on the change from `start`."""
        pulls = [(self.preferred, self.precision)]
        pulls += [(log.log_rho, log.precision) for log in self.logs if with_logs]
        values, precisions = np.swapaxes(pulls, 0, 1)
        total = precisions.sum(axis=0)
        return Known((values * precisions).sum(axis=0) / (total + 1e-300) - start, total, self.ties)


def _members(settings: Settings, points: Array, model: Model) -> list[Array]:
    """The cells of each region."""
    if not settings.regions:
        return []
    x = points[:, 0] if points.shape[1] == 3 else None
    tags, names = tags_at(model, points[:, -2], points[:, -1], x), [r.name for r in model.regions]
    tree, found = shapely.STRtree(shapely.points(points[:, -2:])), []
    for n, region in enumerate(settings.regions):
        if region.polygon is None and region.name not in names:
            known = suggestion(str(region.name), names[:20])
            raise InputError(f"region[{n}].name", f"'{region.name}' is unknown; {known}")
        if region.polygon is None:
            found.append(np.flatnonzero(np.array(["", *names])[tags] == region.name))
        else:
            found.append(tree.query(region.shape, "intersects"))
        if not len(found[-1]):
            doubt(
                f"region[{n}]", "holds the centre of no cell (z points down), so it has no effect"
            )
    return found


def _ties(faults: Sequence[Fault], cells: Cells, points: Array) -> Array:
    """A side is cut if a fault runs between the centres of its two cells."""
    sides = cells.sides
    ties = np.ones(len(sides.first))
    if faults:
        ends = np.stack([points[sides.first, -2:], points[sides.second, -2:]], axis=1)
        apart = np.flatnonzero(np.ptp(ends, axis=1).any(axis=1))
        tree = shapely.STRtree(shapely.linestrings(ends[apart]))
        for fault in faults:
            ties[apart[cut := tree.query(shapely.LineString(fault.points), "intersects")]] = (
                _ACROSS_A_FAULT
            )
            if not len(cut):
                doubt(f"fault '{fault.name}'", "runs between no two cells (z points down)")
    return ties
