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
from scipy import sparse, special

from ..constants import PARITY, Array
from ..kernel.lanes import LANES
from ..quadrature import stencil
from .currents import Pattern
from .strands import Strand

_DEPTHS = np.array([0.01, 0.15, 0.4, 0.8, 1.5, 3, 8, 30])
# Sampled too sparsely in κ, the fit would suit its own members and fail between them.
_DECAYS = np.concatenate(
    [[0], np.outer(np.exp(1j * np.radians([0, 27, 47])), np.geomspace(0.05, 300, 38)).ravel()]
)
# Keeps weights small where the true spectrum has died out and only mesh error is left.
_RIDGE = 2e-3
# Many offsets along strike are read from a table with this step in asinh(offset), by 8 points.
_TABLE_STEP, _TABLE_WIDTH = 0.05, 8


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

    def spectra(self, k: Array) -> list[Array]:
        """The even spectra, and the odd ones."""
        argument = self.offset[:, None] * np.sqrt(k**2 + self.decay[:, None] ** 2)
        bessel, alive = np.zeros_like(argument), argument.real < 36
        bessel[alive] = special.kv(0, argument[alive])
        return [self._rows(odd, bessel, k * bessel, k**2 * bessel) for odd in (False, True)]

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

    gap: float
    odd: bool
    fit: Array
    surprise: Array

    def weights(self, x: Array) -> Array:
        """The weight of each wavenumber for each offset along strike; shape (k, offsets)."""
        distinct, index = np.unique(np.abs(x), return_inverse=True)
        position = np.arcsinh(distinct) / _TABLE_STEP
        first, last = (
            int(position[0]) - _TABLE_WIDTH // 2,
            int(position[-1]) + _TABLE_WIDTH // 2 + 1,
        )
        if len(distinct) <= last - first:
            weights = self.fit @ _family(self.gap).transforms(distinct, self.odd)
        else:
            nodes = np.arange(first, last)
            table = self.fit @ np.array([_tabulated(self.gap, self.odd, n) for n in nodes]).T
            indices, shares = stencil(nodes, position, _TABLE_WIDTH)
            weights = np.einsum("kxn,xn->kx", table[:, indices], shares)
        return np.asarray(weights[:, index] * (1j * np.sign(x) if self.odd else 1))


_family = functools.cache(_Family.across)


@functools.lru_cache(maxsize=1500)
def _tabulated(gap: float, odd: bool, node: int) -> Array:
    return np.asarray(_family(gap).transforms(np.sinh([node * _TABLE_STEP]), odd)[:, 0])


@functools.lru_cache(maxsize=48)
def _rules(k: tuple[float, ...], gap: float) -> list[_Rule]:
    """The even rule, and the odd one."""
    rules = []
    for odd, spectra in enumerate(_family(gap).spectra(np.array(k))):
        u, s, vt = np.linalg.svd(np.vstack([spectra, _RIDGE * np.eye(len(k))]), full_matrices=False)
        precision = (vt.T / s**2) @ vt
        fit, surprise = (vt.T / s) @ u[: len(spectra)].T, precision / np.diag(precision)[:, None]
        rules.append(_Rule(gap, bool(odd), fit, surprise))
    return rules


class AlongStrike(NamedTuple):
    """Strands without their points in the section: `boxes` (n, 2, 3), and the `x` and `shares`
    of all, of which strand n has those from `starts[n]` to `starts[n + 1]`."""

    boxes: Array
    x: Array
    shares: Array
    starts: Array

    @classmethod
    def of(cls, strands: Sequence[Strand]) -> "AlongStrike":
        """That of some strands."""
        x, shares = np.hstack([[strand.x, strand.shares] for strand in strands])
        starts = np.cumsum([0, *(len(strand.x) for strand in strands)])
        return cls(np.array([strand.box for strand in strands]), x, shares, starts)

    @classmethod
    def at(cls, points: Array) -> "AlongStrike":
        """That of single points (n, 3)."""
        count = len(points)
        return cls(
            np.stack([points] * 2, axis=1), points[:, 0], np.ones(count), np.arange(count + 1)
        )

    def nodes(self, strands: Array) -> tuple[Array, Array]:
        """For each x of each of `strands`: its position among these strands, and in `x`."""
        counts = np.diff(self.starts)[strands]
        owner = np.repeat(np.arange(len(strands)), counts)
        return owner, np.arange(len(owner)) + (self.starts[strands] - np.cumsum(counts) + counts)[
            owner
        ]


class Geometry:
    """How far each receiving strand is from each pattern, along and across strike.

    Two geometries are equal when they lead to the same weights, as on the meshes of one survey.
    """

    def __init__(
        self,
        receivers: AlongStrike,
        patterns: Sequence[Pattern],
        stretch: float = 1.0,
        wanted: Array | bool = True,
    ) -> None:
        """`stretch` ≥ 1 is the most by which anisotropy shortens distances across strike.

        `wanted` (strands, patterns) marks the pairs that count.
        """
        self.receivers, self.patterns, self.stretch = receivers, patterns, stretch
        self.sources = AlongStrike.of([pattern.strand for pattern in patterns])
        self.along_strike = np.array([pattern.along_strike for pattern in patterns])
        (low, high), (first, last) = (
            receivers.boxes.swapaxes(0, 1)[:, :, None],
            self.sources.boxes.swapaxes(0, 1),
        )
        least = np.maximum(0, np.maximum(first - high, low - last))
        most = np.maximum(high - first, last - low)
        across = np.hypot(least[..., 1], least[..., 2]) / stretch
        nearest = np.maximum(np.hypot(least[..., 0], across), 1e-3)
        self.wanted = np.broadcast_to(wanted, nearest.shape)
        self.longest = float(
            np.linalg.norm(most * [1, stretch, stretch], axis=2)[self.wanted].max()
        )
        reach = np.interp(across / nearest, [0, 0.5, 1], [27, 17, 9]) / nearest
        self.highest = float(reach[self.wanted].max())
        self.broadside = bool(np.any(self.wanted & (across < 0.7 * nearest)))
        # Pairs of similar shape share one least-squares fit.
        self.unit = 2 ** (np.floor(2 * np.log2(nearest)) / 2)
        self.gap = np.floor(np.minimum(across / self.unit, 1) * 4 + 1e-9) / 4
        parts = (
            *receivers[1:],
            *self.sources[1:],
            self.along_strike,
            self.unit,
            self.gap,
            self.wanted,
        )
        self._identity = tuple(part.tobytes() for part in parts)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Geometry) and self._identity == other._identity

    def first_wavenumbers(self, tolerance: float, count: int | None = None) -> Array:
        """Wavenumbers in 1/m to start from, sparse at the low end, where little is at stake."""
        effort = np.log(tolerance / 50) / np.log(1e-4)
        k = np.geomspace(0.1 / self.longest / effort**4, self.highest * effort, 400)
        # Along strike the integrand oscillates, and wants even steps in k rather than in log k.
        crowding, knee = (4.0, 4.5) if self.broadside else (1.0, 1.0)
        position = effort * (np.log(k) + crowding * np.arcsinh(k * self.longest / knee))
        # Those that fill the last factorisation's lanes cost nothing.
        count = count or LANES * int(np.ceil((np.ptp(position) + 1) / LANES))
        return np.asarray(np.interp(np.linspace(position[0], position[-1], count), position, k))


class Transform:
    """Quadrature from samples at wavenumbers `k` to each receiving strand of a geometry.

    `weights` has shape (wavenumbers, strands, parity, patterns). Without a geometry the source
    is uniform along strike, and the one sample at k = 0 is the answer.
    """

    def __init__(self, k: Array, geometry: Geometry | None) -> None:
        self.k = k
        self._surprises: list[tuple[Array, Array, int, Array]] = []
        if geometry is None:
            self.weights = np.ones((1, 1, 2, 1), complex)
            return
        self.weights = np.zeros((len(k), len(geometry.unit), 2, len(geometry.patterns)), complex)
        shapes = geometry.unit + 1j * geometry.gap
        for shape in np.unique(shapes[geometry.wanted]):
            strand, pattern = np.nonzero(geometry.wanted & (shapes == shape))
            pair, here = geometry.receivers.nodes(strand)
            again, there = geometry.sources.nodes(pattern[pair])
            pair, here, unit = pair[again], here[again], shape.real
            offsets = (geometry.receivers.x[here] - geometry.sources.x[there]) / unit
            shares = geometry.receivers.shares[here] * geometry.sources.shares[there] / unit
            gather = sparse.csr_array((shares, (pair, np.arange(len(pair)))))
            for rule in _rules(tuple(k * unit), shape.imag):
                parity = (geometry.along_strike[pattern] == rule.odd).astype(int)
                self.weights[:, strand, parity, pattern] = (gather @ rule.weights(offsets).T).T
                for n in np.unique(parity):
                    own = parity == n
                    self._surprises.append((strand[own], pattern[own], n, rule.surprise))

    def apply(self, spectra: Array) -> Array:
        """Fields (strands, 6, patterns) from `spectra` (wavenumbers, strands, 6, patterns)."""
        return np.asarray(
            sum(w[:, PARITY] * one for w, one in zip(self.weights, spectra, strict=True))
        )

    def transpose(self, own: slice, weights: Array) -> Array:
        """Weights on some wavenumbers' spectra from those on fields (strands, 6, patterns)."""
        return np.asarray(self.weights[own][:, :, PARITY] * weights)

    def influence(self, spectra: Array) -> Array:
        """How much each field would change without each wavenumber; the shape of `spectra`."""
        change = np.zeros_like(spectra)
        for strand, pattern, parity, matrix in self._surprises:
            chosen = (
                slice(None),
                strand[:, None],
                np.flatnonzero(parity == PARITY),
                pattern[:, None],
            )
            weights = self.weights[:, strand, parity, pattern, None]
            change[chosen] = weights * np.tensordot(matrix, spectra[chosen], 1)
        return change


@functools.lru_cache(maxsize=2)
def shared_transform(k: tuple[float, ...], geometry: Geometry | None) -> Transform:
    """A `Transform` that the frequencies of a survey share."""
    return Transform(np.array(k), geometry)
