"""Electric and magnetic dipoles at any depth in flat layers, or above them, seen from anywhere.

At each horizontal wavenumber λ, along the direction u, the field parts into TE (Ev, Hu, Hz) and
TM (Hv, Eu, Ez), with v a right angle on from u. Each follows from one Green's function in depth.
"""

from collections.abc import Iterator
from typing import NamedTuple

import libdlf
import numpy as np

from ..constants import Array
from .contour import Contour
from .kernel import Layers

_PAIRS_AT_ONCE = 400
# Nearly level pairs have kernels that hardly decay, which the short filter was designed for.
_NEARLY_LEVEL = 0.2
# Straight above a dipole a filter fails, so the offset is at least this share of the height.
_LEAST_OFFSET = 1e-4
U, V, Z = range(3)


class _Green(NamedTuple):
    """A Green's function and its slopes by the receiver's depth, the source's, and both."""

    value: Array
    by_receiver: Array
    by_source: Array
    by_both: Array


def _green(tops: Array, u: Array, admittance: Array, receiver: Array, source: Array) -> _Green:
    """The solution of −(p·g′)′ + p·u²·g = δ, where `admittance` = p·u.

    `u` and `admittance` are (layers, pairs, λ), with the air first; `tops` are the earth's.
    """
    count, pairs = len(u), np.arange(len(source))
    edges = np.concatenate([[-np.inf], tops, [np.inf]])

    def decay(rate: Array, distance: Array) -> Array:
        finite = np.isfinite(distance)
        return np.asarray(
            np.exp(-rate * np.where(finite, distance, 0)[..., None]) * finite[..., None]
        )

    echo = decay(2 * u, np.diff(edges)[:, None])
    down, up = np.zeros((2, *u.shape), complex)
    for reflection, layers, step in (
        (down, range(count - 2, -1, -1), 1),
        (up, range(1, count), -1),
    ):
        for n in layers:
            own = (admittance[n] - admittance[n + step]) / (admittance[n] + admittance[n + step])
            beyond = reflection[n + step] * echo[n + step]
            reflection[n] = (own + beyond) / (1 + own * beyond)
    upper, lower = np.minimum(receiver, source), np.maximum(receiver, source)
    a, b = (np.searchsorted(tops, depth, side="right") for depth in (upper, lower))
    from_above = up[a, pairs] * decay(2 * u[a, pairs], upper - edges[a])
    from_below, at_lower = (
        down[n, pairs] * decay(2 * u[n, pairs], edges[n + 1] - depth)
        for n, depth in ((a, upper), (b, lower))
    )
    crossed = np.diff(np.clip(edges[:, None], upper, lower), axis=0)
    wave = np.exp(-(u * crossed[..., None]).sum(axis=0)) / (
        2 * admittance[a, pairs] * (1 - from_above * from_below)
    )
    for n in range(count - 1):
        passes = (a <= n) & (n < b)
        wave[passes] *= (1 + down[n, passes]) / (1 + down[n + 1, passes] * echo[n + 1, passes])
    at_upper = 1 + from_above, u[a, pairs] * (1 - from_above)
    below = (1 + at_lower) * wave, -u[b, pairs] * (1 - at_lower) * wave
    slopes, deeper = (at_upper[0] * below[1], at_upper[1] * below[0]), (receiver >= source)[:, None]
    return _Green(
        at_upper[0] * below[0],
        np.where(deeper, *slopes),
        np.where(deeper, *slopes[::-1]),
        at_upper[1] * below[1],
    )


def _kernels(
    layers: Layers, lam: Array, receiver: Array, source: Array, galvanic: bool
) -> dict[tuple[int, int], Array]:
    """Each (component, moment) that is not zero. Both count u, v, z electric, then magnetic."""
    zeta, il = layers.zeta, 1j * lam
    u = np.sqrt(lam**2 + zeta * np.append(layers.air, layers.horizontal)[:, None, None])
    g, kernels = _green(layers.tops, u, u, receiver, source), dict[tuple[int, int], Array]()
    for moment, (ev, slope) in {
        V: (-g.value, -g.by_receiver),
        3 + U: (g.by_source, g.by_both),
        3 + Z: (il * g.value, il * g.by_receiver),
    }.items():
        kernels |= {(V, moment): zeta * ev, (3 + U, moment): slope, (3 + Z, moment): -il * ev}
    if not galvanic:
        return kernels
    horizontal, vertical = (
        np.append(layers.air or s[0], s) for s in (layers.horizontal, layers.vertical)
    )
    u = np.sqrt(lam**2 * (horizontal / vertical)[:, None, None] + zeta * horizontal[:, None, None])
    # Without waves no current enters the air, which acts as a layer of vanishing conductivity.
    admittance = u / np.append(layers.air or 1e-30, horizontal[1:])[:, None, None]
    t = _green(layers.tops, u, admittance, receiver, source)
    here, there = (
        np.searchsorted(layers.tops, depth, side="right")[:, None] for depth in (receiver, source)
    )
    for moment, (hv, slope) in {
        U: (-t.by_source / horizontal[there], -t.by_both / horizontal[there]),
        Z: (-il * t.value / vertical[there], -il * t.by_receiver / vertical[there]),
        3 + V: (-zeta * t.value, -zeta * t.by_receiver),
    }.items():
        kernels |= {
            (3 + V, moment): hv,
            (U, moment): -slope / horizontal[here],
            (Z, moment): il * hv / vertical[here],
        }
    return kernels


def dipole_fields(
    layers: Layers, origins: Array, moments: Array, points: Array, galvanic: bool = True
) -> Array:
    """(Ex, Ey, Ez, Hx, Hy, Hz) of each dipole at its own point; shape (pairs, 6).

    `origins` and `points` are (x, y, depth) in m. `moments` (pairs, 6) are electric in A·m, then
    magnetic in A·m². Without `galvanic` the TM part is left out, as it cancels round a level loop.
    E in the air is only the part that is induced.
    """
    offset, height = (points - origins)[:, :2] @ [1, 1j], np.abs(points - origins)[:, 2]
    distance, heading = (
        np.maximum(np.abs(offset), _LEAST_OFFSET * height),
        np.exp(1j * np.angle(offset)),
    )
    fields, radial = np.zeros((len(points), 6), complex), _turned(moments, heading.conj())
    for own, lam, even, odd in _rules(layers, distance, height):
        # Means over the direction of u of 1, cos, cos² and sin², with the area element λ·dλ.
        plain, cosine, sine2 = lam * even, 1j * lam * odd, odd / distance[own, None]
        kernels = _kernels(layers, lam, points[own, 2], origins[own, 2], galvanic)
        for (out, source), kernel in kernels.items():
            (e, a), (m, b) = divmod(out, 3), divmod(source, 3)
            if Z in (a, b):
                fields[own, out] += _sum(kernel, plain if a == b else cosine) * radial[own, source]
                continue
            fields[own, out] += _sum(kernel, plain - sine2) * radial[own, source]
            crossed = (1 if a == b else -1) * radial[own, 3 * m + 1 - b]
            fields[own, 3 * e + 1 - a] += _sum(kernel, sine2) * crossed
    return _turned(fields / (2 * np.pi), heading)


def _sum(kernel: Array, weights: Array) -> Array:
    return np.asarray(np.einsum("pl,pl->p", kernel, weights))


def _rules(
    layers: Layers, distance: Array, height: Array
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Some pairs, their wavenumbers (pairs, λ), and the weights for J0 and for J1."""
    if layers.travelling > 0:
        reach = np.maximum(distance, height)
        for own in np.array_split(np.argsort(reach), 1 + len(reach) // _PAIRS_AT_ONCE):
            path = Contour.over(layers.travelling, reach[own].min(), reach[own].max())
            even, odd = path.hankel(distance[own], height[own])
            yield own, np.tile(path.wavenumbers, (len(own), 1)), even.T, odd.T
        return
    level = height < _NEARLY_LEVEL * distance
    for chosen, name in ((level, "wer_201_2018"), (~level, "key_401_2009")):
        rule = np.array(getattr(libdlf.hankel, name)())[:, None]
        for own in np.array_split(np.flatnonzero(chosen), 1 + chosen.sum() // _PAIRS_AT_ONCE):
            lam, even, odd = rule / distance[own, None]
            yield own, lam, even, odd


def _turned(vectors: Array, heading: Array) -> Array:
    """Pairs of vectors (n, 6) turned about z by unit complex numbers."""
    turned, (x, y) = vectors.copy(), (vectors[:, 0::3], vectors[:, 1::3])
    c, s = heading.real[:, None], heading.imag[:, None]
    turned[:, 0::3], turned[:, 1::3] = c * x - s * y, s * x + c * y
    return turned
