"""What displacement currents add to the fields over a half-space, at any resistivity."""

from typing import Any

import numpy as np

from ..constants import Array, admittivity, air_wavenumber, impedivity
from ..layered.halfspace import vertical_factor
from ..layered.surface import SurfaceResponse
from ..model.sources import Dipole, GroundedSource
from ..quadrature import stencil
from .roots import BRACKET

# The change is smooth in ln ρ, so it is tabulated this far apart, and read by so many points.
_STEP, _WIDTH = 0.3, 6
_LOG_RHO = np.arange(BRACKET[0] - _WIDTH * _STEP, BRACKET[1] + _WIDTH * _STEP, _STEP)
# Frequencies within this factor share a path of integration.
_SHARED = 8.0


class WaveChange:
    """That of E along `azimuth`, and of the H a right angle further on, at `points` (rows, 2).

    `frequency` in Hz and `azimuth` in degrees have a value for each row.
    """

    def __init__(
        self, source: GroundedSource, points: Array, azimuth: Array, frequency: Array
    ) -> None:
        strength = source.moment if isinstance(source, Dipole) else source.current
        self._tables = np.zeros((2, len(points), len(_LOG_RHO)), complex)
        sigma = np.exp(-_LOG_RHO)
        band = np.floor(np.log(frequency.max() / frequency) / np.log(_SHARED))
        for rows in (np.flatnonzero(band == one) for one in np.unique(band)):
            sensors, sensor = np.unique(
                np.column_stack([points, azimuth])[rows], axis=0, return_inverse=True
            )
            x, y, heading = sensors.T
            response = SurfaceResponse(source, x, y, heading, waves=frequency[rows].max())
            for value in np.unique(frequency[rows]):
                own = frequency[rows] == value
                tables = response.change_over_half_spaces(sigma, value)
                self._tables[:, rows[own]] = strength * tables[:, sensor.ravel()[own]]

    def _read(self, table: Array, rows: Any, rho: Array) -> Array:
        indices, weights = stencil(_LOG_RHO, np.log(rho), _WIDTH)
        own = np.arange(len(table))[rows, None]
        return np.asarray((table[own, indices] * weights).sum(axis=1))

    def electric(self, rows: Any, rho: Array) -> Array:
        """In V/m, for some rows over half-spaces of `rho` in ohm·m."""
        return self._read(self._tables[0], rows, rho)

    def magnetic(self, rows: Any, rho: Array) -> Array:
        """In A/m."""
        return self._read(self._tables[1], rows, rho)


def vertical_with_waves(distance: Array, rho: Array, frequency: Array) -> Array:
    """`vertical_factor` with displacement currents, at `distance` (rows, elements) in m."""
    zeta = impedivity(frequency)
    earth = np.sqrt(zeta * (1 / rho + admittivity(frequency)))[:, None] * distance
    air = 1j * air_wavenumber(frequency)[:, None] * distance
    below, above = (g**2 * vertical_factor(g) for g in (earth, air))
    return np.asarray((below - above) / ((zeta / rho)[:, None] * distance**2))
