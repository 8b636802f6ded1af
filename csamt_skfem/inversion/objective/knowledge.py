"""Logs, regions and faults, as bounds on the cells and as a term of the regularisation."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ...constants import Array
from ...data.frame import Frame
from ...data.stated import doubt
from ...errors import InputError
from ...mesh.geometry import tags_at
from ...model.base import suggestion
from ...model.model import Model
from ..geology import Fault
from ..parameters.constraints import ConstrainedMesh
from ..parameters.properties import CHARGEABILITIES, CHARGEABILITY, as_parameters
from ..parameters.volume import Cells, inner_points
from ..settings import Settings
from .logs import PlacedLog, placed_logs
from .terms import Squares

# A jump across a fault costs this share of the usual.
_ACROSS_A_FAULT = 0.02
# The precision that balances our contacts as a unit weight of MARE2DEM's balances its roughness.
PER_WEIGHT = 4.0


class Knowledge(NamedTuple):
    """All but the last three have a value for each parameter.

    Attributes:
        bounds: The least and the greatest; shape (2, parameters).
        preferred: What it is expected to be, with a `precision` of 1 over its variance.
        unknown: The number of the unknown that it follows, or −1 if it is held.
        ties: What a jump across each of the cells' sides costs, as a share of the usual.
        ratios: Rows that act on the parameters, and what they should give.
        logs: Those of the boreholes.
    """

    bounds: Array
    preferred: Array
    precision: Array
    unknown: Array
    ties: Array
    ratios: tuple[sparse.csr_array, Array]
    logs: tuple[PlacedLog, ...]

    @classmethod
    def of(
        cls,
        settings: Settings,
        cells: Cells,
        model: Model,
        frame: Frame,
        names: Sequence[str],
        free: Array,
    ) -> Self:
        """All that some settings and the cells say of the properties `names`, where `free`."""
        points, ties = inner_points(cells), np.ones(len(cells.sides.first))
        limits = [CHARGEABILITIES if name == CHARGEABILITY else settings.bounds for name in names]
        bounds = np.transpose(limits)[:, :, None] + np.zeros(len(points))
        preferred, precision = np.zeros((2, len(names), len(points)))
        number, ratios = 1 + np.arange(len(free)), (sparse.csr_array((0, len(free))), np.zeros(0))
        if isinstance(cells, ConstrainedMesh):
            ties, ratios, offset = cells.ties, _ratios(cells, names), len(free)
            for n, own in ((n, cells.constraints.get(name)) for n, name in enumerate(names)):
                if own is not None:
                    bounds[:, n] = np.where(np.isnan(own.bounds), bounds[:, n], own.bounds)
                    preferred[n], precision[n] = (
                        np.nan_to_num(own.preferred),
                        PER_WEIGHT * own.weight**2,
                    )
                    number.reshape(len(names), -1)[n] = (own.number + offset) * (own.number > 0)
        of_rho = np.flatnonzero(np.array(names) != CHARGEABILITY)
        for region, held in zip(settings.regions, _members(settings, points, model), strict=True):
            if region.bounds:
                bounds[:, of_rho[:, None], held] = np.reshape(region.bounds, (2, 1, 1))
            if region.preferred:
                preferred[0, held], precision[0, held] = (
                    region.preferred,
                    np.log(region.spread) ** -2,
                )
        for n, name in enumerate(names):
            bounds[:, n] = as_parameters(name, bounds[:, n])
            preferred[n, precision[n] > 0] = as_parameters(name, preferred[n, precision[n] > 0])
        moving = free & (number > 0)
        unknown = np.full(len(free), -1)
        unknown[moving] = pd.factorize(number[moving])[0]
        return cls(
            bounds.reshape(2, -1),
            preferred.ravel(),
            precision.ravel(),
            unknown,
            ties * _ties(settings.faults, cells, points),
            ratios,
            tuple(placed_logs(settings.boreholes, cells, model, frame)),
        )

    def pulls(self, with_logs: bool = True) -> tuple[Array, Array]:
        """The value that each parameter is pulled towards, and the precision of that."""
        total, precision = self.preferred * self.precision, self.precision.copy()
        for log in self.logs if with_logs else ():
            total[: len(log.precision)] += log.log_rho * log.precision
            precision[: len(log.precision)] += log.precision
        return total / (precision + 1e-300), precision

    def term(self, with_logs: bool = True) -> Squares:
        """What the pulls and the ratios add to the regularisation."""
        values, precision = self.pulls(with_logs)
        rows = sparse.vstack([sparse.diags_array(precision**0.5), self.ratios[0]], "csr")
        used = np.flatnonzero(abs(rows).sum(axis=1))
        return Squares(rows[used], np.append(precision**0.5 * values, self.ratios[1])[used])

    def guided_by(self, section: Array) -> Self:
        """With logs that stop at the contacts which a `section` of ln ρ shows without them."""
        return self._replace(logs=tuple(log.guided_by(section) for log in self.logs))


def _ratios(cells: ConstrainedMesh, names: Sequence[str]) -> tuple[sparse.csr_array, Array]:
    count = len(cells.polygons)
    rows, wanted = [sparse.csr_array((0, count * len(names)))], [np.zeros(0)]
    for ratio in (one for one in cells.ratios if {one.upper, one.lower} <= set(names)):
        signs = (np.array(names) == ratio.upper) - 1.0 * (np.array(names) == ratio.lower)
        root = np.sqrt(PER_WEIGHT) * ratio.weight
        rows.append(sparse.kron(signs[None], sparse.diags_array(root)))
        wanted.append(root * np.log(np.where(root > 0, ratio.preferred, 1)))
    return sparse.vstack(rows, "csr"), np.concatenate(wanted)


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
