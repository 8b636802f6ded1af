"""One station's impedance over any layers, with its derivatives, fast enough to fit data.

On the ground, E and H are fixed linear combinations of the two modes' input impedances over the
horizontal wavenumber. The combinations depend on the geometry alone, so they are built once.
"""

import itertools

import numpy as np

from ..constants import Array, impedivity
from ..model.base import unit_vector
from ..model.sources import Dipole, Line, PlaneWave, Source
from ..quadrature import line_rule
from .transform import LaggedFilter


class SurfaceResponse:
    """E along `azimuth` (degrees) over H a right angle further on, at the map point (x, y) in m."""

    def __init__(self, source: Source, x: float, y: float, azimuth: float) -> None:
        self._sheet = 1.0
        if isinstance(source, PlaneWave):
            self._lam, self._inductive, self._galvanic = np.zeros(1), np.ones(1), np.zeros(1)
            self._sheet = 0.0
        elif isinstance(source, Line):
            distance = np.array([abs(y - source.y)])
            lagged = LaggedFilter.spanning("fourier", distance[0], distance[0])
            self._lam, self._sheet = lagged.wavenumbers, 0.5
            self._inductive = _combine(lagged, lagged.even, distance, unit_vector(azimuth)[:1])
            self._galvanic = np.zeros(len(self._lam))
        else:
            point, direction, path = np.array([x, y]), unit_vector(azimuth), source.path
            if isinstance(source, Dipole):
                half = 1e-3 * np.hypot(*(point - path[0])) * unit_vector(source.azimuth)
                path = path + np.array([-half, half])
            nodes, moments = [], []
            for start, end in itertools.pairwise(path):
                _, fraction, weight = line_rule(start, end, point[None], np.zeros(1))
                nodes.append(np.hypot(*(point - start - np.outer(fraction, end - start)).T))
                moments.append(weight * ((end - start) @ direction))
            r, rays = np.concatenate(nodes), point - path[[0, -1]]
            ends = np.hypot(*rays.T)
            lagged = LaggedFilter.spanning(
                "hankel-ground", min(r.min(), ends.min()), max(r.max(), ends.max())
            )
            self._lam = lagged.wavenumbers
            self._inductive = -self._lam * _combine(lagged, lagged.even, r, np.concatenate(moments))
            self._galvanic = _combine(lagged, lagged.odd, ends, rays @ direction / ends * [-1, 1])

    def impedance(self, sigma: Array, thickness: Array, frequency: Array) -> tuple[Array, Array]:
        """Z in ohm (frequencies,) and d ln Z/d ln σ (frequencies, layers), NaN on a null of H.

        `sigma` in S/m is (layers,) or (frequencies, layers), `thickness` in m has one layer fewer.
        """
        zeta = impedivity(frequency)[:, None]
        sigma = np.broadcast_to(sigma, (len(frequency), len(thickness) + 1)).T[:, :, None]
        u = np.sqrt(self._lam**2 + zeta * sigma)
        du = zeta * sigma / (2 * u)
        y_te, dy_te = _admittance(u / zeta, du / zeta, u, du, thickness)
        te = 1 / (self._lam / zeta + y_te)
        d_te, rest = -(te**2) * dy_te, self._inductive - self._galvanic
        e, de = te @ rest, d_te @ rest
        if self._galvanic.any():
            y_tm, dy_tm = _admittance(sigma / u, sigma / u * (1 - du / u), u, du, thickness)
            e, de = e + (1 / y_tm) @ self._galvanic, de - (dy_tm / y_tm**2) @ self._galvanic
        h = (1 - self._sheet - te * self._lam / zeta) @ rest
        dh = -(d_te * self._lam / zeta) @ rest
        with np.errstate(divide="ignore", invalid="ignore"):
            return e / h, (de / e - dh / h).T


def _combine(lagged: LaggedFilter, matrix: Array, distance: Array, weight: Array) -> Array:
    """The filter of a weighted sum of transforms at several distances."""
    indices, shares = lagged.stencil(distance)
    return np.asarray(
        matrix @ np.bincount(indices.ravel(), (shares * weight[:, None]).ravel(), matrix.shape[1])
    )


def _admittance(
    own: Array, d_own: Array, u: Array, du: Array, thickness: Array
) -> tuple[Array, Array]:
    """The input admittance of a stack of lines, and its derivative by each one's ln σ."""
    below, local, passed = own[-1], np.empty_like(own), np.ones_like(own)
    local[-1] = d_own[-1]
    for n in reversed(range(len(thickness))):
        decay = np.exp(-2 * u[n] * thickness[n])
        tanh = (1 - decay) / (1 + decay)
        sech2, divisor = 4 * decay / (1 + decay) ** 2, own[n] + below * tanh
        ratio = (below + own[n] * tanh) / divisor
        passed[n + 1] = sech2 * (own[n] / divisor) ** 2
        by_tanh = (own[n] ** 2 - below**2) * thickness[n] * du[n]
        local[n] = d_own[n] * ratio + own[n] * sech2 * (by_tanh - below * d_own[n]) / divisor**2
        below = own[n] * ratio
    return below, local * np.cumprod(passed, axis=0)
