"""Transforms along a path in the complex plane, for kernels that carry waves.

No digital filter resolves the air's branch point at λ = ω/c. The path arches over it. Beyond, each
Bessel function is two Hankel functions, and each of these decays along its own ray.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..constants import Array
from ..errors import InputError
from ..quadrature import composite_gauss

# The rays leave the real axis by this angle in radians, which clears the earth's branch points.
_ANGLE = 0.5
# A ray ends where λ times the distance is this, and each of its panels is longer by the second.
_DECAYED, _GROWTH = 64.0, 1.7
_NODES = 12
# Panels shrink towards λ = 0 by this factor, so many times.
_SHRINK, _SHRINKS = 5.0, 7
# The most radians that a wave may travel from a source to a station.
MAX_PHASE = 300.0
# Below this share of the depth, a distance needs no Hankel functions, which are infinite at 0.
_STEEP = 0.2


class Contour(NamedTuple):
    """Complex `wavenumbers` in 1/m with their `weights`; each on a `ray` ±1, or the arch, 0."""

    wavenumbers: Array
    weights: Array
    ray: Array

    @classmethod
    def over(cls, travelling: float, nearest: float, farthest: float) -> Self:
        """For waves up to the wavenumber `travelling`, at distances in m within these two."""
        if travelling * farthest > MAX_PHASE:
            raise InputError(
                "solver.displacement_currents",
                f"a station lies {travelling * farthest / math.tau:.0f} wavelengths from a source; "
                f"the limit is {MAX_PHASE / math.tau:.0f}",
            )
        top, length = (1 + 1j) / farthest, 2 * travelling + 1 / farthest
        rise, by_rise = composite_gauss(np.append(0, _SHRINK ** np.arange(-_SHRINKS, 1.0)), _NODES)
        panels = math.ceil(length * farthest / 2)
        arch, by_arch = composite_gauss(np.linspace(0, length, panels + 1), _NODES)
        count = math.ceil(math.log(_DECAYED * farthest / nearest) / math.log(_GROWTH))
        out, by_out = composite_gauss(np.append(0, _GROWTH ** np.arange(1, count + 1)), _NODES)
        turns = np.exp(1j * _ANGLE * np.array([[1], [-1]])) / farthest
        return cls(
            np.concatenate([top * rise, top + arch, (top + length + turns * out).ravel()]),
            np.concatenate([top * by_rise, by_arch, (turns * by_out).ravel()]),
            np.repeat([0, 1, -1], [len(rise) + len(arch), len(out), len(out)]),
        )

    def hankel(self, distance: Array, depth: Array | float = 0.0) -> tuple[Array, Array]:
        """Weights (wavenumbers, distances) for ∫ kernel·J0 and ∫ kernel·J1.

        The kernel decays over each `depth` in m.
        """
        argument, ray, needed = self._arguments(distance, depth)
        ray = np.where(distance < _STEEP * depth, 0, ray)
        found = np.zeros((2, *argument.shape), complex)
        for side, function in ((0, special.jv), (1, special.hankel1), (-1, special.hankel2)):
            own = needed & (ray == side)
            found[:, own] = function([[0], [1]], argument[own])
        even, odd = found * self._shares
        return even, odd

    def fourier(self, distance: Array) -> tuple[Array, Array]:
        """Weights (wavenumbers, distances) for ∫ kernel·cos and ∫ kernel·sin."""
        argument, ray, needed = self._arguments(distance, 0.0)
        up, down = (
            np.exp(side * 1j * argument * (own := needed & (ray != -side))) * own
            for side in (1, -1)
        )
        return (up + down) / 2 * self.weights[:, None], (up - down) / 2j * self.weights[:, None]

    @property
    def _shares(self) -> Array:
        return np.asarray((self.weights / (1 + np.abs(self.ray)))[:, None])

    def _arguments(self, distance: Array, depth: Array | float) -> tuple[Array, Array, Array]:
        lam, ray = self.wavenumbers[:, None], self.ray[:, None] + np.zeros(len(distance), int)
        beyond = np.abs(lam.imag) / math.sin(_ANGLE)
        return lam * distance, ray, beyond * np.maximum(distance, depth) < _DECAYED
