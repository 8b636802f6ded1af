"""The way back from strike wavenumbers to space, from few samples.

Every spectrum is a mixture of functions K0(ρ·sqrt(k² + κ²)), times 1, k or k², whose transforms
are elementary: ρ is at least the gap across strike between source and receiver, and κ lies in the
sector that diffusion allows. Least squares over that family gives quadrature weights for any set
of wavenumbers. They also cancel the large smooth part of a broadside spectrum, which belongs to
the source's own position and must not leak to the station.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..constants import EX, HY, HZ, Array
from .currents import Pattern

# 0 for the components that are even in x about a source along strike, 1 for the odd ones.
PARITY = np.array([0 if component in (EX, HY, HZ) else 1 for component in range(6)])

_DEPTHS = np.array([0.01, 0.15, 0.4, 0.8, 1.5, 3, 8, 30])
# Sampled too sparsely in κ, the fit would suit its own members and fail between them.
_DECAYS = np.concatenate(
    [[0], np.outer(np.exp(1j * np.radians([0, 27, 47])), np.geomspace(0.05, 300, 38)).ravel()]
)
# Keeps weights small where the true spectrum has died out and only mesh error is left.
_RIDGE = 2e-3


class _Family(NamedTuple):
    """Trial spectra for a unit distance: each has an `offset` ρ, a `decay` κ and a `weight`."""

    offset: Array
    decay: Array
    weight: Array

    @classmethod
    def across(cls, gap: float) -> "_Family":
        offset, decay = (a.ravel() for a in np.meshgrid(np.hypot(gap, _DEPTHS), _DECAYS))
        # Short-range terms dwarf the answer by this much, so they must cancel that much better.
        weight = np.minimum((1 + np.abs(decay)) ** 2, 1e5)
        alive = weight * np.exp(-decay.real * offset) > 1e-4
        return cls(offset[alive], decay[alive], weight[alive])

    def _rows(self, odd: bool, plain: Array, once: Array, twice: Array) -> Array:
        softness = 1 / (1 + np.abs(self.decay) + 1 / self.offset)[:, None] ** 0.5
        rows = once if odd else np.vstack([plain, twice * softness**2])
        rows = rows * np.tile(self.weight, len(rows) // len(self.weight))[:, None]
        return np.vstack([rows.real, rows.imag])

    def spectra(self, k: Array, odd: bool) -> Array:
        bessel = special.kv(0, self.offset[:, None] * np.sqrt(k**2 + self.decay[:, None] ** 2))
        return self._rows(odd, bessel, k * bessel, k**2 * bessel)

    def transforms(self, x: Array, odd: bool) -> Array:
        """(1/π)∫ spectrum·cos(kx) dk, or with sin if `odd`."""
        r = np.hypot(x, self.offset[:, None])
        g = self.decay[:, None] * r
        plain = np.exp(-g) / (2 * r)
        once = plain * (1 + g) / r**2
        return self._rows(odd, plain, x * once, once - plain * (3 + g * (3 + g)) * x**2 / r**4)


class _Rule(NamedTuple):
    """`fit` takes the family's transforms to weights; `surprise` takes samples to how far each
    is from what the others predict."""

    family: _Family
    fit: Array
    surprise: Array


@functools.lru_cache(maxsize=256)
def _rule(k: tuple[float, ...], gap: float, odd: bool) -> _Rule:
    family = _Family.across(gap)
    spectra = family.spectra(np.array(k), odd)
    u, s, vt = np.linalg.svd(np.vstack([spectra, _RIDGE * np.eye(len(k))]), full_matrices=False)
    precision = (vt.T / s**2) @ vt
    return _Rule(family, (vt.T / s) @ u[: len(spectra)].T, precision / np.diag(precision)[:, None])


class Geometry:
    """How far each of some map points (n, 2) is from each pattern, along and across strike."""

    def __init__(
        self,
        points: Array,
        patterns: Sequence[Pattern],
        stretch: float = 1.0,
        depth: Array | float = 0.0,
    ) -> None:
        """`stretch` ≥ 1 is the most by which anisotropy shortens distances across strike.

        `depth` (n,) is each point's distance in m from the level of the source.
        """
        self.patterns, self.x, self.stretch = patterns, points[:, 0], stretch
        x, y = points.T[:, :, None]
        low, high = np.array([(p.y.min(), p.y.max()) for p in patterns]).T
        first, last = np.array([(p.x.min(), p.x.max()) for p in patterns]).T
        across = np.maximum(0, np.maximum(low - y, y - high))
        across = np.hypot(across, np.reshape(depth, (-1, 1))) / stretch
        along = np.maximum(0, np.maximum(first - x, x - last))
        nearest = np.maximum(np.hypot(along, across), 1e-3)
        farthest = np.hypot(
            np.maximum(x - first, last - x), np.maximum(y - low, high - y) * stretch
        )
        self.longest = float(farthest.max())
        self.highest = float(
            (np.interp(across / nearest, [0, 0.5, 1], [27, 17, 9]) / nearest).max()
        )
        self.broadside = bool(np.any(across < 0.7 * nearest))
        # Pairs of similar shape share one least-squares fit.
        self.unit = 2 ** (np.floor(2 * np.log2(nearest)) / 2)
        self.gap = np.floor(np.minimum(across / self.unit, 1) * 4 + 1e-9) / 4

    def first_wavenumbers(self, tolerance: float, count: int | None = None) -> Array:
        """Wavenumbers in 1/m to start from, sparse at the low end, where little is at stake."""
        effort = np.log(tolerance / 50) / np.log(1e-4)
        k = np.geomspace(0.1 / self.longest / effort**4, self.highest * effort, 400)
        # Along strike the integrand oscillates, and wants even steps in k rather than in log k.
        crowding, knee = (4.0, 4.5) if self.broadside else (1.0, 1.0)
        position = effort * (np.log(k) + crowding * np.arcsinh(k * self.longest / knee))
        count = count or int(np.ceil(np.ptp(position))) + 1
        return np.asarray(np.interp(np.linspace(position[0], position[-1], count), position, k))


class Transform:
    """Quadrature from samples at wavenumbers `k` to each point of a geometry.

    `weights` has shape (wavenumbers, points, parity, patterns). Without a geometry the source
    is uniform along strike, and the one sample at k = 0 is the answer.
    """

    def __init__(self, k: Array, geometry: Geometry | None) -> None:
        self.k = k
        self._surprises: list[tuple[Array, int, int, Array]] = []
        if geometry is None:
            self.weights = np.ones((1, 1, 2, 1), complex)
            return
        self.weights = np.zeros((len(k), len(geometry.x), 2, len(geometry.patterns)), complex)
        for n, pattern in enumerate(geometry.patterns):
            shapes, shape_of = np.unique(
                geometry.unit[:, n] + 1j * geometry.gap[:, n], return_inverse=True
            )
            for index, shape in enumerate(shapes):
                points, unit = np.flatnonzero(shape_of == index), shape.real
                x, x_of = np.unique(geometry.x[points], return_inverse=True)
                for parity in (0, 1):
                    odd = bool(parity) == pattern.along_strike
                    rule = _rule(tuple(k * unit), shape.imag, odd)
                    wanted = sum(
                        share * rule.family.transforms((x - origin) / unit, odd)
                        for origin, share in zip(pattern.x, pattern.weights, strict=True)
                    )
                    weights = (rule.fit @ wanted)[:, x_of] / unit
                    self.weights[:, points, parity, n] = 1j * weights if odd else weights
                    self._surprises.append((points, parity, n, rule.surprise))

    def apply(self, spectra: Array) -> Array:
        """Fields (points, 6, patterns) from `spectra` (wavenumbers, points, 6, patterns)."""
        return np.asarray((self.weights[:, :, PARITY] * spectra).sum(axis=0))

    def transpose(self, index: int, weights: Array) -> Array:
        """Weights on the spectrum at one wavenumber from those on fields (points, 6, patterns)."""
        return np.asarray(self.weights[index][:, PARITY] * weights)

    def influence(self, spectra: Array) -> Array:
        """How much each field would change without each wavenumber; the shape of `spectra`."""
        surprise = np.zeros_like(spectra)
        for points, parity, n, matrix in self._surprises:
            chosen = (slice(None), points[:, None], np.flatnonzero(parity == PARITY), n)
            surprise[chosen] = np.tensordot(matrix, spectra[chosen], 1)
        return np.asarray(self.weights[:, :, PARITY] * surprise)
