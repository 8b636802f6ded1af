"""The layered electric field in the strike wavenumber, for fields ∝ exp(ikx)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..constants import Array
from .kernel import Layers
from .transform import DepthLevels, LaggedFilter, apply_filter


class DipoleRow(NamedTuple):
    """Dipoles in the plane x = 0 at positions `y` (m) with `moments` (A·m), along x or along y."""

    along_strike: bool
    y: Array
    moments: Array


class StrikePrimary:
    """E of rows of dipoles at fixed points (y, depth) in m, for any strike wavenumber.

    The transform over the section's wavenumber is tabulated on a small grid for each k. The
    sparse matrices that read the table are built once.
    """

    def __init__(self, layers: Layers, rows: Sequence[DipoleRow], y: Array, depth: Array) -> None:
        self._layers, self._rows = layers, rows
        origins = np.concatenate([row.y for row in rows])
        floor = 1e-3 * depth
        gap = np.min([np.abs(y - origin) for origin in np.unique(origins)], axis=0)
        farthest = max(y.max() - origins.min(), origins.max() - y.min(), floor.max())
        lagged = LaggedFilter.spanning("fourier", np.maximum(gap, floor).min(), farthest)
        self._levels = DepthLevels.serving(layers, depth, np.hypot(gap, depth).min())
        # Beyond this the kernel has decayed at every level.
        stretch = np.abs(layers.horizontal / layers.vertical).min() ** 0.5
        used = lagged.wavenumbers * self._levels.levels.min() * min(stretch, 1) < 40
        self._q = lagged.wavenumbers[used]
        self._even, self._odd = lagged.even[used] / np.pi, lagged.odd[used] / np.pi
        self._vertical = layers.vertical[layers.index(depth)]
        self._readers: list[tuple[sparse.csr_array, sparse.csr_array]] = []
        points = np.arange(len(y))
        for row in rows:
            even = odd = sparse.csr_array(
                (len(y), len(self._levels.levels) * len(lagged.distances))
            )
            for origin, moment in zip(row.y, row.moments, strict=True):
                distance = np.maximum(np.abs(y - origin), floor)
                reader = self._levels.reader(lagged, points, distance, np.full(len(y), moment))
                even = even + reader
                odd = odd + sparse.diags_array((y - origin) / distance) @ reader
            self._readers.append((even, odd))

    def electric(self, k: Array, chosen: slice) -> Array:
        """(Ex, Ey, Ez) in V of the chosen rows at each k in 1/m; shape (points, 3, rows, k)."""
        q, k = self._q, k[:, None]
        kernel = self._layers.kernel(np.hypot(k, q).ravel(), self._levels.levels)
        e_te, e_tm, h_tm = (a.reshape(-1, len(q)) for a in (kernel.e_te, kernel.e_tm, kernel.h_tm))
        count, k = len(k), np.tile(k, (len(self._levels.levels), 1))
        galvanic = (e_tm - e_te) / (k**2 + q**2)

        def table(values: Array, odd: bool) -> Array:
            """Real and imaginary parts at each k, by level and distance."""
            transformed = apply_filter(values, self._odd if odd else self._even) * 1j**odd
            by_level = transformed.reshape(-1, count, transformed.shape[1]).transpose(0, 2, 1)
            return np.ascontiguousarray(by_level).reshape(-1, count).view(float)

        rows, mixed = self._rows[chosen], table(-galvanic * k * q, True)
        kinds = {row.along_strike for row in rows}
        if True in kinds:
            xx, zx = table(-e_te - galvanic * k**2, False), table(-1j * k * h_tm, False)
        if False in kinds:
            yy, zy = table(-e_te - galvanic * q**2, False), table(-1j * q * h_tm, True)
        fields = np.empty((len(self._vertical), 3, len(rows), count), complex)
        for n, (row, (same, signed)) in enumerate(zip(rows, self._readers[chosen], strict=True)):
            reads = (
                ((same, xx), (signed, mixed), (same, zx))
                if row.along_strike
                else ((signed, mixed), (same, yy), (signed, zy))
            )
            for axis, (reader, values) in enumerate(reads):
                fields[:, axis, n] = (reader @ values).view(complex)
        fields[:, 2] /= self._vertical[:, None, None]
        return fields
