"""Closed forms on the surface of a uniform half-space, in terms of g = r·sqrt(iωμ0/ρ)."""

import numpy as np
from scipy import special

from ..constants import Array


def induction_factor(g: Array) -> Array:
    """(1 + g)·exp(−g): 1 in the near zone and 0 in the far zone."""
    return (1 + g) * np.exp(-g)


def vertical_factor(g: Array) -> Array:
    """[3 − (3 + 3g + g²)·exp(−g)]/g², so that Hz = p sinφ/(2πr²) times this."""
    factor = (3 - (3 + g * (3 + g)) * np.exp(-g)) / (g * g)
    small = np.abs(g) < 0.02
    s = g[small]
    factor[small] = 0.5 + s * s * (-1 / 8 + s * (1 / 15 + s * (-1 / 48 + s / 210)))
    return np.asarray(factor)


def horizontal_factors(g: Array) -> tuple[Array, Array]:
    """(radial, tangential): Hr = −p sinφ/(2πr²)·radial and Hφ = p cosφ/(2πr²)·tangential."""
    w = g / 2
    far = np.abs(w) > 30
    near = np.where(far, 1, w)
    i0, i1 = special.iv(0, near), special.iv(1, near)
    k0, k1 = special.kv(0, near), special.kv(1, near)
    radial, tangential = 3 * i1 * k1 + near * (i1 * k0 - i0 * k1), i1 * k1
    # Far out the Bessel functions overflow, and their product has a short asymptotic series.
    v = 1 / w[far]
    tangential[far] = v / 2 - 3 / 16 * v**3 - 45 / 256 * v**5
    radial[far] = v - 3 / 4 * v**3 - 135 / 128 * v**5
    return radial, tangential
