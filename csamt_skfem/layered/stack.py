"""The input admittance of a stack of layers, with its derivatives: the inner loop of a 1D fit."""

import numpy as np

from ..constants import Array
from ..kernel.compiling import compiled


@compiled
def input_admittance(
    own: Array, d_own: Array, decay: Array, du: Array, thickness: Array
) -> tuple[Array, Array]:
    """That of many stacks of lines (stacks,), and its derivative by each ln σ (layers, stacks).

    `own` (layers, stacks) is each line's own admittance, and `decay` that of a wave on its way down
    through the line and back. `d_own` and `du` are derivatives by ln σ, the second of the vertical
    wavenumber.
    """
    below, slopes, passed = own[-1].copy(), d_own.copy(), np.ones_like(own)
    for n in range(len(thickness) - 1, -1, -1):
        for k in range(len(below)):
            line, load, half = own[n, k], below[k], _inverse(1 + decay[n, k])
            tanh, sech2 = 2 * half - 1, 4 * decay[n, k] * half * half
            inverse = _inverse(line + load * tanh)
            ratio, through = (load + line * tanh) * inverse, line * sech2 * inverse * inverse
            by_tanh = (line * line - load * load) * thickness[n] * du[n, k]
            slopes[n, k] = d_own[n, k] * ratio + through * (by_tanh - load * d_own[n, k])
            below[k], passed[n + 1, k] = line * ratio, line * through
    # A change deep down reaches the surface through every line above it.
    for n in range(1, len(own)):
        for k in range(len(below)):
            passed[n, k] *= passed[n - 1, k]
            slopes[n, k] *= passed[n, k]
    return below, slopes


@compiled
def _inverse(value: complex) -> complex:
    """Numba's own complex division raises an error at zero, and is several times slower."""
    return value.conjugate() * (1 / (value.real**2 + value.imag**2))
