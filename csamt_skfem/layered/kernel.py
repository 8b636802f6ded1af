"""The layered earth as two transmission lines, driven by a unit surface current."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..constants import Array, admittivity, impedivity
from ..errors import InputError
from ..model.earth import Earth
from ..model.grids import Graded
from ..model.materials import conductivity, dip_of

# A wave travels only if the real part of its wavenumber is above this times the imaginary part.
_DAMPED = 1.3


class Kernel(NamedTuple):
    """Horizontal E (ohm) and H (no unit) per unit of opposing current; (depths, wavenumbers)."""

    e_te: Array
    h_te: Array
    e_tm: Array
    h_tm: Array


@dataclass(frozen=True)
class Layers:
    """Flat layers at one frequency: depth of each top in m, conductivities in S/m, ζ in ohm/m.

    `air` is iωε0 in S/m if the air carries waves.
    """

    tops: Array
    horizontal: Array
    vertical: Array
    zeta: complex
    air: complex = 0.0

    @classmethod
    def of(cls, earth: Earth, frequency: float, ground: float = 0.0, waves: bool = False) -> Self:
        """The layers of `earth` below flat ground at z = `ground`, from which depths count.

        With `waves`, displacement currents flow in them and in the air.
        """
        sigma = np.array([conductivity(rho, frequency) for rho in earth.resistivity])
        if np.any(sigma[:, 0] != sigma[:, 1]):
            raise InputError("earth.resistivity", "analytic layers need the same value in x and y")
        rocks = earth.resistivity
        if set(earth.permeability) != {1} or any(isinstance(m, Graded) or dip_of(m) for m in rocks):
            raise InputError("earth", "analytic layers must be uniform, level and not magnetic")
        air = waves * admittivity(frequency)
        sigma = sigma + air * earth.permittivities[:, None]
        first = int(np.searchsorted(earth.interfaces, ground, side="right"))
        tops = np.concatenate([[0.0], earth.interfaces[first:] - ground])
        return cls(tops, sigma[first:, 0], sigma[first:, 2], impedivity(frequency), air)

    @property
    def without_air(self) -> Self:
        """With displacement currents in the earth alone."""
        return replace(self, air=0.0)

    @property
    def skin_depths(self) -> Array:
        """Skin depth of each layer in m."""
        return np.sqrt(2 / np.abs(self.zeta * self.horizontal))

    @property
    def travelling(self) -> float:
        """The largest wavenumber in 1/m of any wave that travels for some wavelengths."""
        k = np.sqrt(-self.zeta * np.concatenate([[self.air], self.horizontal, self.vertical]))
        return float(np.max(k.real - _DAMPED * np.abs(k.imag)))

    def index(self, depth: Array) -> Array:
        """The layer that holds each depth; an interface belongs to the layer below it."""
        return np.maximum(np.searchsorted(self.tops, depth, side="right") - 1, 0)

    def kernel(self, wavenumber: Array, depth: Array) -> Kernel:
        """Both modes at horizontal wavenumbers λ in 1/m and depths in m (1-D arrays)."""
        horizontal, vertical = self.horizontal[:, None], self.vertical[:, None]
        u_te = np.sqrt(wavenumber**2 + self.zeta * horizontal)
        u_tm, waves = u_te, self._waves(u_te, depth)
        u_air = np.sqrt(wavenumber**2 + self.zeta * self.air) if self.air else wavenumber
        te = self._line(u_te, u_te / self.zeta, u_air / self.zeta, depth, waves)
        if np.any(horizontal != vertical):
            u_tm = np.sqrt(wavenumber**2 * (horizontal / vertical) + self.zeta * horizontal)
            waves = self._waves(u_tm, depth)
        above = self.air / u_air if self.air else 0 * wavenumber
        return Kernel(*te, *self._line(u_tm, horizontal / u_tm, above, depth, waves))

    def _waves(self, u: Array, depth: Array) -> tuple[Array, Array]:
        """The decay from its layer's top to each depth: directly, and by way of its base."""
        layer = self.index(depth)
        into, bounded = depth - self.tops[layer], layer < len(self.tops) - 1
        direct = np.exp(-u[layer] * into[:, None])
        mirrored, way = (
            np.zeros_like(direct),
            2 * np.diff(self.tops)[layer[bounded]] - into[bounded],
        )
        mirrored[bounded] = np.exp(-u[layer[bounded]] * way[:, None])
        return direct, mirrored

    def _line(
        self, u: Array, admittance: Array, air: Array, depth: Array, waves: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        thickness = np.diff(self.tops)
        decay = np.exp(-u[:-1] * thickness[:, None])
        reflection, echo = np.zeros_like(u), np.zeros_like(u)
        below = admittance[-1]
        for n in reversed(range(len(thickness))):
            reflection[n] = (admittance[n] - below) / (admittance[n] + below)
            echo[n] = reflection[n] * decay[n] ** 2
            below = admittance[n] * (1 - echo[n]) / (1 + echo[n])
        down = np.empty_like(u)
        down[0] = 1 / (air + below) / (1 + echo[0])
        for n in range(len(thickness)):
            down[n + 1] = down[n] * decay[n] * (1 + reflection[n]) / (1 + echo[n + 1])

        layer = self.index(depth)
        falling, rising = down[layer] * waves[0], (down * reflection)[layer] * waves[1]
        return falling + rising, admittance[layer] * (falling - rising)
