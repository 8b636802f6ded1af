"""Fields of every source over flat layers, in space, on, below and above the ground."""

import itertools

import numpy as np

from ..constants import EX, EY, EZ, HX, HY, HZ, Array
from ..model.base import unit_vector
from ..model.layout import source_points
from ..model.sources import (
    Dipole,
    FiniteSource,
    Line,
    Loop,
    MagneticDipole,
    PlaneWave,
    Source,
    Wire,
)
from ..quadrature import line_rule
from .dipoles import dipole_fields
from .kernel import Layers
from .transform import DepthLevels, LaggedFilter, apply_filter

_CHUNK = 2000


def source_fields(
    layers: Layers, source: Source, x: Array, y: Array, depth: Array, ground: float = 0.0
) -> Array:
    """(Ex, Ey, Ez, Hx, Hy, Hz) in V/m and A/m; shape (points, 6). Only H holds in the air.

    `depth` counts from the ground, which lies at z = `ground`. A line serves no point in the air.
    """
    if isinstance(source, PlaneWave):
        return _plane_wave(layers.without_air, np.maximum(depth, 0))
    if isinstance(source, Line):
        return source.current * _line(layers, y - source.y, depth)
    corners = np.nan_to_num(source_points(source, np.array([[0, ground]])) - [0, 0, ground])
    if isinstance(source, MagneticDipole) or corners[:, 2].any() or np.any(depth < 0):
        return _anywhere(layers, source, corners, np.column_stack([x, y, depth]))
    fields = np.empty((len(x), 6), complex)
    for kind, chosen in (("hankel-ground", depth == 0), ("hankel-depth", depth != 0)):
        if chosen.any():
            points = np.column_stack([x, y])[chosen]
            fields[chosen] = _finite(
                _RadialTable(kind, layers, source, points, depth[chosen]), source
            )
    fields[:, EZ] *= (depth != 0) / layers.vertical[layers.index(depth)]
    return fields


def _anywhere(layers: Layers, source: FiniteSource, corners: Array, points: Array) -> Array:
    """Dipole by dipole. That is slower than the tables that serve sources on the ground."""
    if isinstance(source, Dipole | MagneticDipole):
        moment = np.roll(
            np.append(source.vector, np.zeros(3)), 3 * isinstance(source, MagneticDipole)
        )
        return dipole_fields(
            layers, corners + 0 * points, np.tile(moment, (len(points), 1)), points
        )
    fields = np.zeros((len(points), 6), complex)
    for first, last in itertools.pairwise(corners):
        crossings = (layers.tops - first[2]) / ((last - first)[2] or np.inf)
        breaks = first + np.outer(np.unique(np.clip([0, 1, *crossings], 0, 1)), last - first)
        for start, end in itertools.pairwise(breaks):
            length = np.linalg.norm(end - start)
            along = (points - start) @ (end - start) / length
            aside = np.linalg.norm(points - start - np.outer(along / length, end - start), axis=1)
            owner, fraction, weight = line_rule(
                np.zeros(2), np.array([length, 0]), np.outer(along, [1, 0]), aside
            )
            moments = np.outer(source.current * weight, np.append(end - start, np.zeros(3)))
            origins = start + np.outer(fraction, end - start)
            np.add.at(
                fields,
                owner,
                dipole_fields(layers, origins, moments, points[owner], isinstance(source, Wire)),
            )
    return fields


def _finite(table: "_RadialTable", source: Wire | Loop | Dipole) -> Array:
    """The six components, with current density in place of Ez."""
    chunks = np.array_split(np.arange(len(table.depth)), 1 + len(table.depth) // _CHUNK)
    if isinstance(source, Wire | Loop):
        return np.concatenate([_wire(table, source, chunk) for chunk in chunks])
    return np.concatenate([_dipole(table, source, chunk) for chunk in chunks])


def _plane_wave(layers: Layers, depth: Array) -> Array:
    kernel = layers.kernel(np.zeros(1), depth)
    fields = np.zeros((len(depth), 6), complex)
    fields[:, [EX, EY]] = kernel.e_te * [1, -1]
    fields[:, [HX, HY]] = kernel.h_te
    return fields


def _line(layers: Layers, offset: Array, depth: Array) -> Array:
    distance = np.maximum(np.abs(offset), 1e-4 * depth)
    lagged = LaggedFilter.suiting(layers, "fourier", distance.min(), distance.max(), depth.max())
    levels = DepthLevels.serving(layers, depth, np.hypot(offset, depth).min())
    kernel = layers.kernel(lagged.wavenumbers, levels.levels)
    read = levels.reader(lagged, np.arange(len(depth)), distance, np.full(len(depth), 1 / np.pi))
    on_ground = 0.5 * (levels.levels == 0)[:, None]
    fields = np.zeros((len(depth), 6), complex)
    fields[:, EX] = -read @ apply_filter(kernel.e_te, lagged.even).ravel()
    fields[:, HY] = -read @ apply_filter(kernel.h_te - on_ground, lagged.even).ravel()
    vertical = apply_filter(kernel.e_te * lagged.wavenumbers / layers.zeta, lagged.odd)
    fields[:, HZ] = offset / distance * (read @ vertical.ravel())
    return fields


class _RadialTable:
    """The Hankel transforms from which wires and dipoles are built, over depth and distance.

    A grounded current is its line integral (TE only) plus terms at the electrodes. That keeps a
    station close to a long wire free of cancellation.
    """

    def __init__(
        self, kind: str, layers: Layers, source: FiniteSource, points: Array, depth: Array
    ) -> None:
        self.points, self.depth = points, depth
        gap = source.distance(*points.T)
        farthest = max(np.hypot(*(points - vertex).T).max() for vertex in source.path)
        nearest = np.maximum(gap, 1e-3 * depth).min()
        self.lagged = LaggedFilter.suiting(
            layers, kind, nearest, max(farthest, 1e-3 * depth.max()), depth.max()
        )
        self.levels = DepthLevels.serving(layers, depth, np.hypot(gap, depth).min())
        lam = self.lagged.wavenumbers
        kernel = layers.kernel(lam, self.levels.levels)
        ground = (self.levels.levels == 0)[:, None]

        def j0(values: Array) -> Array:
            return apply_filter(values, self.lagged.even).ravel() / (2 * np.pi)

        def j1(values: Array) -> Array:
            return apply_filter(values, self.lagged.odd).ravel() / (2 * np.pi)

        e_rest, h_rest = kernel.e_tm - kernel.e_te, kernel.h_tm - kernel.h_te
        # A constant in h_te is the wire's own sheet current, which is zero off the wire.
        inductive = [kernel.e_te * lam, (kernel.h_te - ground) * lam]
        self.along = np.column_stack([*map(j0, inductive), j1(kernel.e_te * lam**2 / layers.zeta)])
        self.electrode = np.column_stack([j1(e_rest), j1(h_rest), j0(kernel.h_tm * lam)])
        self.gradient = np.column_stack(
            [j0(e_rest * lam), j0(h_rest * lam), j1(kernel.h_tm * lam**2)]
        )

    def read(self, table: Array, point: Array, origin: Array) -> tuple[Array, Array, Array]:
        """Table values (n, 3), distances (n, 1) and unit vectors (n, 2) from `origin` to points."""
        offset = self.points[point] - origin
        distance = np.maximum(np.hypot(*offset.T), 1e-3 * self.depth[point])
        reader = self.levels.reader(self.lagged, point, distance, np.ones(len(point)))
        return reader @ table, distance[:, None], offset / distance[:, None]


def _assemble(e: Array, jz: Array, rotated_h: Array, hz: Array) -> Array:
    return np.column_stack([e, jz, -rotated_h[:, 1], rotated_h[:, 0], hz])


def _current_element(table: _RadialTable, point: Array, origin: Array, moment: Array) -> Array:
    values, _, radial = table.read(table.along, point, origin)
    across = moment[..., 0] * radial[:, 1] - moment[..., 1] * radial[:, 0]
    e, h = -values[:, :1] * moment, -values[:, 1:2] * moment
    return _assemble(e, np.zeros(len(point)), h, values[:, 2] * across)


def _wire(table: _RadialTable, wire: Wire | Loop, point: Array) -> Array:
    fields = np.zeros((len(point), 6), complex)
    for start, end in itertools.pairwise(wire.path):
        owner, fraction, weight = line_rule(start, end, table.points[point], table.depth[point])
        origin, moment = start + np.outer(fraction, end - start), np.outer(weight, end - start)
        np.add.at(fields, owner, _current_element(table, point[owner], origin, moment))
    for electrode, sign in ((wire.path[0], -1), (wire.path[-1], 1)):
        values, _, radial = table.read(table.electrode, point, electrode)
        e, h = values[:, :1] * radial, values[:, 1:2] * radial
        fields += sign * _assemble(e, values[:, 2], h, np.zeros(len(point)))
    return wire.current * fields


def _dipole(table: _RadialTable, dipole: Dipole, point: Array) -> Array:
    moment, origin = dipole.moment * unit_vector(dipole.azimuth), dipole.path[0]
    value, distance, radial = table.read(table.electrode, point, origin)
    slope, _, _ = table.read(table.gradient, point, origin)
    outward = (radial @ moment)[:, None]
    e, h = (
        -outward * radial * (slope[:, [n]] - 2 * value[:, [n]] / distance)
        - moment * value[:, [n]] / distance
        for n in (0, 1)
    )
    electrodes = _assemble(e, outward[:, 0] * slope[:, 2], h, np.zeros(len(point)))
    return electrodes + _current_element(table, point, origin, moment)
