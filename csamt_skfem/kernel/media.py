"""What any rock in bent coordinates adds to the flat earth's equations, point by point."""

from ..constants import Array
from .compiling import compiled


@compiled
def times_contrast(
    fields: Array,
    slopes: Array,
    rock: Array,
    factor: Array,
    table: Array,
    host: Array,
    weights: Array,
    zeta: complex,
) -> None:
    """Turn `fields` (points of the section, 6, points along strike) into their loads, in place.

    The six are E and its curl. `slopes` (3, section, strike) are those of the lift. Each point's
    `rock` is a row (σxx, σyy, σzz, σyz, 1/μ) of `table`, with a `factor` on its σ, and `host`
    (section, 5) is the flat earth's own. `weights` are those of the section's quadrature.
    """
    for n in range(fields.shape[0]):
        own, weight = fields[n], weights[n]
        xx, yy, zz, yz, nu = host[n, 0], host[n, 1], host[n, 2], host[n, 3], host[n, 4].real
        for p in range(fields.shape[2]):
            along, across, stretch = slopes[0, n, p], slopes[1, n, p], 1.0 + slopes[2, n, p]
            inverse, row = 1.0 / stretch, rock[n, p]
            # E is covariant, and its current is a flux.
            down = own[2, p] * inverse
            level, grade = own[1, p] - across * down, factor[n, p] * stretch
            jx = grade * table[row, 0] * (own[0, p] - along * down)
            jy = grade * (table[row, 1] * level + table[row, 3] * down)
            jz = grade * (table[row, 3] * level + table[row, 2] * down)
            jz = (jz - along * jx - across * jy) * inverse - yz * own[1, p] - zz * own[2, p]
            own[0, p] = (jx - xx * own[0, p]) * (zeta * weight)
            own[1, p] = (jy - yy * own[1, p] - yz * own[2, p]) * (zeta * weight)
            own[2, p] = jz * (zeta * weight)
            # B is a flux, and H covariant.
            reluctivity = table[row, 4].real
            hz = ((along * own[3, p] + across * own[4, p]) * inverse + own[5, p]) * reluctivity
            own[3, p] = ((reluctivity * inverse - nu) * own[3, p] + along * hz) * weight
            own[4, p] = ((reluctivity * inverse - nu) * own[4, p] + across * hz) * weight
            own[5, p] = (stretch * hz - nu * own[5, p]) * weight
