"""Stations as weighted points on the ground: one for a point station, many for MN dipoles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..constants import Array
from ..model.sources import Source, unit_vector
from ..model.survey import Stations
from ..quadrature import composite_gauss, nodes_needed, split_by_distance


class Receivers(NamedTuple):
    """Map `points` (n, 2), and the `mixing` from their six components to the stations' six."""

    points: Array
    mixing: sparse.csr_array

    @classmethod
    def of(
        cls, stations: Stations, sources: Sequence[Source], breaks: Array, degree: int
    ) -> "Receivers":
        """Points that integrate a field that is smooth, or of `degree`, between `breaks` in y."""
        centres = np.column_stack(stations.positions)
        if not stations.length:
            return cls(centres, sparse.eye_array(6 * len(centres), format="csr"))
        points, owners = [centres], [np.arange(len(centres))]
        blocks = [np.tile(np.diag([0.0, 0, 0, 1, 1, 1]), (len(centres), 1, 1))]
        for direction in unit_vector([stations.azimuth, stations.azimuth + 90]):
            # Each arm measures E along itself; the two together give the horizontal vector.
            projection = np.diag([0.0, 0, 0.5, 0, 0, 0])
            projection[:2, :2] = np.outer(direction, direction)
            step = direction * stations.length
            for station, start in enumerate(centres - step / 2):
                along, weights = _arm_rule(start, step, sources, breaks, degree)
                points.append(start + np.outer(along, step))
                owners.append(np.full(len(along), station))
                blocks.append(weights[:, None, None] * projection)
        owner, block = np.concatenate(owners), np.concatenate(blocks)
        point, row, column = np.nonzero(block)
        mixing = sparse.csr_array(
            (block[point, row, column], (6 * owner[point] + row, 6 * point + column)),
            shape=(6 * len(centres), 6 * len(owner)),
        )
        return cls(np.concatenate(points), mixing)

    def measure(self, fields: Array) -> Array:
        """Station values (stations, 6, ...) from point values (points, 6, ...)."""
        flat = fields.reshape(self.mixing.shape[1], -1)
        return np.asarray(self.mixing @ flat).reshape(-1, *fields.shape[1:])


def _arm_rule(
    start: Array, step: Array, sources: Sequence[Source], breaks: Array, degree: int
) -> tuple[Array, Array]:
    length = float(np.hypot(*step))

    def distance(a: float, b: float) -> float:
        x, y = (start + (a + b) / 2 * step)[:, None]
        return float(min(source.distance(x, y)[0] for source in sources)) - (b - a) * length / 2

    ends = split_by_distance(length, distance)
    count = nodes_needed(length, max(distance(0, 1), length), 1e-7) // 2 + 1
    if step[1] and len(breaks):
        crossings = (breaks - start[1]) / step[1]
        ends = np.union1d(ends, crossings[(crossings > 1e-9) & (crossings < 1 - 1e-9)])
        count = max(count, degree // 2 + 1)
    return composite_gauss(ends, count)
