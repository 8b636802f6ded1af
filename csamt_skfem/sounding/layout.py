"""What a real wire and real MN dipoles would measure over a uniform half-space."""

import functools
import itertools
from typing import Any

import numpy as np

from ..constants import Array
from ..layered.halfspace import horizontal_factors, induction_factor, vertical_factor
from ..model.base import unit_vector
from ..model.sources import Dipole, GroundedSource
from ..quadrature import gauss, line_rule, nodes_needed
from .waves import vertical_with_waves

_ROOT_I = np.exp(0.25j * np.pi)
_LOG_S = np.linspace(-14, 21, 70_001)


def _elements(source: GroundedSource, points: Array) -> tuple[Array, Array]:
    """The source as current elements, padded to one count for all points.

    Returns offsets to each point in m and moments in A·m, as complex x + iy; (points, elements).
    """
    here = points @ np.array([1, 1j])
    if isinstance(source, Dipole):
        moment = source.moment * (unit_vector(source.azimuth) @ np.array([1, 1j]))
        return here[:, None] - complex(*source.position), np.full((len(here), 1), moment)
    offsets, moments = [], []
    for start, end in itertools.pairwise(source.path):
        owner, fraction, weight = line_rule(start, end, points, np.zeros(len(points)))
        rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
        along, share = np.zeros((2, len(points), rank.max() + 1))
        along[owner, rank], share[owner, rank] = fraction, weight
        offsets.append(here[:, None] - complex(*start) - along * complex(*(end - start)))
        moments.append(source.current * share * complex(*(end - start)))
    return np.hstack(offsets), np.hstack(moments)


def _dot(a: Array, b: Array) -> Array:
    return np.asarray((a * b.conj()).real)


def _direct_field(source: GroundedSource, here: Array) -> Array:
    """2π/ρ times the direct-current E at complex map points, as x + iy."""
    if isinstance(source, Dipole):
        offset, moment = (
            a[:, 0] for a in _elements(source, np.column_stack([here.real, here.imag]))
        )
        r = np.abs(offset)
        return np.asarray((3 * _dot(moment, offset) * offset / r**2 - moment) / r**3)
    a, b = here - complex(*source.path[0]), here - complex(*source.path[-1])
    return np.asarray(source.current * (b / np.abs(b) ** 3 - a / np.abs(a) ** 3))


def _condensed(distance: Array, weight: Array) -> tuple[Array, Array]:
    """An equivalent rule with fewer distances: the kernel is smooth in their logarithm."""
    log_r = np.log(distance)
    low, span = log_r.min(axis=1, keepdims=True), np.ptp(log_r, axis=1, keepdims=True) + 1e-9
    count = int(9 + 8 * span.max())
    if count >= distance.shape[1]:
        return distance, weight
    nodes = np.polynomial.chebyshev.chebpts1(count)
    moments = np.einsum(
        "ij,ijk->ik",
        weight,
        np.polynomial.chebyshev.chebvander(2 * (log_r - low) / span - 1, count - 1),
    )
    shares = moments @ np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, count - 1))
    return np.exp(low + span * (nodes + 1) / 2), shares


class Electric:
    """E along `azimuth`, from crossed MN dipoles of `length`, one of which lies along `arms`.

    `points` is (rows, 2) in m and the others (rows,). Calls take s = sqrt(ωμ0/ρ) in 1/m and
    return E/ρ; `near` and `far` are its limits, and `size` its order of magnitude.
    """

    def __init__(
        self, source: GroundedSource, points: Array, azimuth: Array, length: Array, arms: Array
    ) -> None:
        crowding = float((length / source.distance(*points.T)).max())
        count = (
            min(32, nodes_needed(crowding, max(1 - crowding / 2, 0.05), 1e-7) // 2 + 1)
            if crowding
            else 1
        )
        wanted, self.near, self.size = (
            unit_vector(azimuth) @ np.array([1, 1j]),
            np.zeros(len(points)),
            np.zeros(len(points)),
        )
        distances, weights = [], []
        for angle in (arms, arms + 90) if crowding else (azimuth,):
            arm = unit_vector(angle) @ np.array([1, 1j])
            share = _dot(wanted, arm) / (2 * np.pi)
            if np.abs(share).max() < 1e-12:
                continue
            for node, weight in zip(*gauss(count), strict=True):
                here = points @ np.array([1, 1j]) + (node - 0.5) * length * arm
                offset, moment = _elements(source, np.column_stack([here.real, here.imag]))
                distances.append(np.abs(offset))
                weights.append(
                    weight * share[:, None] * _dot(moment, arm[:, None]) / distances[-1] ** 3
                )
                self.near += weight * share * _dot(_direct_field(source, here), arm)
                self.size += (
                    weight * np.abs(share) * (np.abs(moment) / distances[-1] ** 3).sum(axis=1)
                )
        self._distance, self._weight = _condensed(np.hstack(distances), np.hstack(weights))
        self.far = self.near - self._weight.sum(axis=1)
        self.coupled = np.maximum(np.abs(self.near), np.abs(self.far)) > 1e-6 * self.size

    def __call__(self, rows: Any, s: Array) -> Array:
        induced = induction_factor(self._distance[rows] * s[:, None] * _ROOT_I)
        return np.asarray(self.far[rows] + np.einsum("ij,ij->i", induced, self._weight[rows]))


class Vertical:
    """Hz in A/m at `points` (rows, 2), called like `Electric`."""

    def __init__(self, source: GroundedSource, points: Array) -> None:
        offset, moment = _elements(source, points)
        self._distance = np.abs(offset)
        self._weight = _dot(offset, 1j * moment) / (2 * np.pi * self._distance**3)
        size = (np.abs(moment) / (2 * np.pi * self._distance**2)).sum(axis=1)
        self.coupled = np.abs(self._weight).sum(axis=1) > 1e-6 * size

    def __call__(self, rows: Any, s: Array) -> Array:
        factor = vertical_factor(self._distance[rows] * s[:, None] * _ROOT_I)
        return np.asarray(np.einsum("ij,ij->i", factor, self._weight[rows]))

    def with_waves(self, rows: Any, rho: Array, frequency: Array) -> Array:
        """With displacement currents, for `rho` in ohm·m and `frequency` in Hz."""
        factor = vertical_with_waves(self._distance[rows], rho, frequency)
        return np.asarray(np.einsum("ij,ij->i", factor, self._weight[rows]))


@functools.cache
def _horizontal_table() -> tuple[Array, Array]:
    return horizontal_factors(np.exp(_LOG_S) * _ROOT_I)


class Horizontal:
    """H in A/m along `azimuth` at `points` (rows, 2), called like `Electric`."""

    def __init__(self, source: GroundedSource, points: Array, azimuth: Array) -> None:
        offset, moment = _elements(source, points)
        distance, wanted = np.abs(offset), (unit_vector(azimuth) @ np.array([1, 1j]))[:, None]
        scale = 1 / (2 * np.pi * distance**4)
        self._log_distance = np.log(distance)
        self._weights = (
            -_dot(offset, 1j * moment) * _dot(offset, wanted) * scale,
            _dot(offset, moment) * _dot(1j * offset, wanted) * scale,
        )
        size = (np.abs(moment) * distance**2 * scale).sum(axis=1)
        self.coupled = np.abs(np.sum(self._weights, axis=2)).sum(axis=0) > 1e-6 * size

    def __call__(self, rows: Any, s: Array) -> Array:
        # Four complex Bessel functions per element would cost ten times as much as a table.
        position = (self._log_distance[rows] + np.log(s)[:, None] - _LOG_S[0]) / (
            _LOG_S[1] - _LOG_S[0]
        )
        position = np.clip(position, 0, len(_LOG_S) - 1.001)
        index = position.astype(int)
        beyond, field = position - index, np.zeros(len(s), complex)
        for table, weight in zip(_horizontal_table(), self._weights, strict=True):
            below = table[index]
            field += np.einsum(
                "ij,ij->i", below + beyond * (table[index + 1] - below), weight[rows]
            )
        return field
