"""E and H on the ground over any layers, with their derivatives, fast enough to fit data.

There they are fixed linear combinations of the two modes' input impedances over the horizontal
wavenumber. The combinations depend on the geometry alone, so they are built once.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from ..constants import Array, admittivity, air_wavenumber, impedivity
from ..model.base import unit_vector
from ..model.sources import Dipole, Line, PlaneWave, Source
from ..quadrature import line_rule
from .transform import LaggedFilter

# The kernels are smooth in ln λ, so they can be computed this far apart in it, and interpolated by
# a spline of this degree. Piecewise polynomials would not do: the filter rings at their kinks.
_KERNEL_STEP, _KERNEL_DEGREE = 0.25, 9


class SurfaceFields(NamedTuple):
    """`e` in V/m and `h` in A/m (points, frequencies), and their derivatives by each layer's ln σ
    on a last axis."""

    e: Array
    h: Array
    de: Array
    dh: Array


class SurfaceResponse:
    """E along `azimuth` (degrees), and H a right angle further on, at map points (x, y) in m.

    The source has unit strength, and a plane wave has H = 1. A `quick` one takes a quarter of the
    time, and is good to about 0.1 %. With `waves`, the highest frequency in Hz that will be asked
    for, displacement currents flow, with the permittivity of free space; that is never quick.
    """

    def __init__(
        self, source: Source, x: Any, y: Any, azimuth: Any, quick: bool = False, waves: float = 0.0
    ) -> None:
        self._waves, self._lit = bool(waves), isinstance(source, PlaneWave)
        x, y, azimuth = np.broadcast_arrays(*np.atleast_1d(x, y, azimuth))
        direction, each = unit_vector(azimuth), np.arange(len(x))
        if isinstance(source, PlaneWave):
            self._lam, self._sheet = np.zeros(1), 0.0
            self._inductive, self._galvanic = np.ones((len(x), 1)), np.zeros((len(x), 1))
            return
        if isinstance(source, Line):
            distance, self._sheet = np.abs(y - source.y), 0.5
            lagged = _transform("fourier", distance.min(), distance.max(), waves)
            inductive = _combine(lagged, lagged.even, each, distance, -direction[:, 0] / np.pi)
            galvanic = 0 * inductive
        else:
            self._sheet = 1.0
            lagged, inductive, galvanic = _of_a_wire(
                source, np.column_stack([x, y]), direction, waves
            )
        self._lam, self._inductive, self._galvanic = lagged.wavenumbers, inductive, galvanic
        if quick and not waves:
            self._lam, thinning = _thinned(lagged.wavenumbers)
            self._inductive, self._galvanic = inductive @ thinning, galvanic @ thinning

    def fields(
        self, sigma: Array, thickness: Array, frequency: Array, column: Array | slice = slice(None)
    ) -> SurfaceFields:
        """`sigma` in S/m broadcasts to (columns, frequencies, layers), and `thickness` in m has one
        layer fewer. Each point lies over its `column`; one column serves them all."""

        def summed(kernel: Array, weights: Array) -> Array:
            return np.asarray((kernel[..., column, :, :] @ (weights[:, :, None] + 0j))[..., 0])

        zeta = impedivity(frequency)[:, None]
        sigma = np.moveaxis(np.array(sigma, ndmin=3), -1, 0).copy()[..., None]
        air = admittivity(frequency)[:, None] if self._waves else 0.0
        u_air = np.sqrt(self._lam**2 + zeta * air) if self._waves and not self._lit else self._lam
        u = np.sqrt(self._lam**2 + zeta * (sigma + air))
        du, decay = zeta * sigma / (2 * u), np.exp(-2 * u[:-1] * thickness[:, None, None, None])
        y_te, dy_te = _admittance(u / zeta, du / zeta, decay, du, thickness)
        te = 1 / (u_air / zeta + y_te)
        d_te, rest = -(te**2) * dy_te, self._inductive - self._galvanic
        e, de = summed(te, rest), summed(d_te, rest)
        h = summed(1 - self._sheet - te * u_air / zeta, rest)
        dh = -summed(d_te * (u_air / zeta), rest)
        if self._galvanic.any():
            own, above = (sigma + air) / u, air / u_air if self._waves else 0.0
            y_tm, dy_tm = _admittance(own, (sigma - own * du) / u, decay, du, thickness)
            tm = 1 / (above + y_tm)
            e += summed(tm, self._galvanic)
            de -= summed(d_tm := dy_tm * tm**2, self._galvanic)
            if self._waves:
                h -= summed(tm * above, self._galvanic)
                dh += summed(d_tm * above, self._galvanic)
        return SurfaceFields(e, h, np.moveaxis(de, 0, -1), np.moveaxis(dh, 0, -1))

    def change_over_half_spaces(self, sigma: Array, frequency: float) -> Array:
        """What the waves add to E and H over each `sigma` in S/m; shape (2, points, sigmas)."""
        zeta, lam, kernels = impedivity(frequency), self._lam[:, None], []
        for air in (admittivity(frequency), 0.0):
            u, u_air = np.sqrt(lam**2 + zeta * (sigma + air)), np.sqrt(lam**2 + zeta * air)
            te, tm = 1 / (u + u_air), 1 / (air / u_air + (sigma + air) / u)
            kernels.append(np.array([[zeta * te, -u_air * te], [tm, -air / u_air * tm]]))
        te, tm = kernels[0] - kernels[1]
        return np.asarray((self._inductive - self._galvanic) @ te + self._galvanic @ tm)

    def impedance(self, sigma: Array, thickness: Array, frequency: Array) -> tuple[Array, Array]:
        """At the first point: Z in ohm (frequencies,) and d ln Z/d ln σ (frequencies, layers).

        Both are NaN on a null of H.
        """
        e, h, de, dh = (values[0] for values in self.fields(sigma, thickness, frequency))
        with np.errstate(divide="ignore", invalid="ignore"):
            return e / h, de / e[:, None] - dh / h[:, None]


def _transform(kind: str, nearest: float, farthest: float, waves: float) -> LaggedFilter:
    if not waves:
        return LaggedFilter.spanning(kind, nearest, farthest)
    return _for_waves(
        kind,
        2.0 ** np.floor(np.log2(nearest)),
        1.2 ** np.ceil(np.log(farthest) / np.log(1.2)),
        waves,
    )


@functools.lru_cache(maxsize=8)
def _for_waves(kind: str, nearest: float, farthest: float, frequency: float) -> LaggedFilter:
    """Its Bessel functions cost more than the rest, and rounded ranges let stations share them."""
    return LaggedFilter.for_waves(kind, nearest, farthest, air_wavenumber(frequency))


def _of_a_wire(
    source: Any, points: Array, direction: Array, waves: float
) -> tuple[LaggedFilter, Array, Array]:
    """A filter, and each point's weights on its wavenumbers: for the wire, and for its ends."""
    path, strength = source.path, 1 / (2 * np.pi)
    if isinstance(source, Dipole):
        half = 1e-3 * np.hypot(*(points - path[0]).T).min()
        path = path + np.outer([-half, half], unit_vector(source.azimuth))
        strength /= 2 * half
    nodes = []
    for start, end in itertools.pairwise(path):
        owner, fraction, weight = line_rule(start, end, points, np.zeros(len(points)))
        distance = np.hypot(*(points[owner] - start - np.outer(fraction, end - start)).T)
        nodes.append((owner, distance, strength * weight * (direction[owner] @ (end - start))))
    owner, r, moments = map(np.concatenate, zip(*nodes, strict=True))
    rays = points[:, None] - path[[0, -1]]
    ends = np.linalg.norm(rays, axis=2)
    lagged = _transform("hankel-ground", min(r.min(), ends.min()), max(r.max(), ends.max()), waves)
    charges = strength * np.einsum("pex,px->pe", rays, direction) / ends * [-1, 1]
    return (
        lagged,
        -lagged.wavenumbers * _combine(lagged, lagged.even, owner, r, moments),
        _combine(lagged, lagged.odd, np.arange(ends.size) // 2, ends.ravel(), charges.ravel()),
    )


def _combine(
    lagged: LaggedFilter, matrix: Array, owner: Array, distance: Array, weight: Array
) -> Array:
    """For each `owner`, the filter of a weighted sum of transforms at several distances."""
    indices, shares = lagged.stencil(distance)
    table = np.zeros((owner.max() + 1, matrix.shape[1]))
    np.add.at(table, (owner[:, None], indices), shares * weight[:, None])
    return np.asarray(table @ matrix.T)


def _thinned(wavenumbers: Array) -> tuple[Array, Array]:
    """Fewer wavenumbers, and the matrix (all, fewer) that interpolates from them."""
    # It is slow to load, and a forward run never gets here.
    from scipy.interpolate import make_interp_spline

    logs = np.log(wavenumbers)
    nodes = np.linspace(logs[0], logs[-1], int(np.ptp(logs) / _KERNEL_STEP) + 1)
    return np.exp(nodes), make_interp_spline(nodes, np.eye(len(nodes)), _KERNEL_DEGREE)(logs)


def _admittance(
    own: Array, d_own: Array, decay: Array, du: Array, thickness: Array
) -> tuple[Array, Array]:
    """`input_admittance`, for arrays (layers, ...) of any shape."""
    # Numba is slow to load, and a run over plain layers never gets here.
    from .stack import input_admittance

    flat = (one.reshape(len(one), own[0].size) for one in (own, d_own, decay, du))
    values, slopes = input_admittance(*flat, np.array(thickness, float))
    return values.reshape(own.shape[1:]), slopes.reshape(own.shape)
