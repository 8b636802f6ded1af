"""The difference between any 3D earth and a 2D one, as an operator on the unknowns of all modes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from skfem.quadrature import get_quadrature_tri

from .. import forms
from ..constants import Array
from ..kernel.media import times_contrast
from ..threads import shared
from .formulation import POTENTIALS
from .modes import StrikeModes
from .problem import Problem
from .system import real_product

# So many points are worked on at once, which stay in the cache.
_POINTS = 30_000
# Cells are worked through in so many parts, whatever the cores, so that the rounding is the same.
_PARTS = 2


class AtPoints(NamedTuple):
    """The arguments of `times_contrast` that describe the earth at (section, strike) points."""

    slopes: Array
    rock: Array
    factor: Array
    table: Array
    host: Array


# Gives them for the cell, y and z of the first, and the element and x of the second.
Earth3D = Callable[[Array, Array, Array, Array, Array], AtPoints]


class Medium:
    """An earth that differs from that of a `problem` in some `cells` and `elements` along strike.

    It acts on arrays (`unknowns`, modes), of the unknowns that these cells and the stations touch.
    """

    def __init__(
        self, problem: Problem, modes: StrikeModes, cells: Array, elements: Array, earth: Earth3D
    ) -> None:
        system, self._zeta, self._earth = problem.system, problem.setting.zeta, earth
        self.cells, self._problem, self._modes = cells, problem, modes
        self.unknowns = np.union1d(
            system.numbers[cells], [system.unknowns, *problem.probes.unknowns]
        )
        self._points = np.flatnonzero(np.isin(modes.element, elements))
        self._local, self._weights = get_quadrature_tri(2 * system.order)
        field = system.reference.labels[:, 0]
        self._numbers = np.searchsorted(self.unknowns, system.numbers[cells])
        # A function along x is that of the modes' φ, but for Ex's own; a derivative takes the
        # slope.
        self._along_x, self._sloped = np.zeros(len(self.unknowns), bool), np.flatnonzero(field != 1)
        self._along_x[self._numbers[:, field == 1]] = True
        self._columns = np.hstack(
            [self._numbers, len(self.unknowns) + self._numbers[:, self._sloped]]
        )
        self._at_points: (
            tuple[Array, AtPoints, list[tuple[slice, Array, sparse.csr_array]]] | None
        ) = None

    @property
    def bytes(self) -> float:
        """What it needs at the most."""
        section = len(self.cells) * len(self._weights)
        return (
            20.0 * section * len(self._points)
            + 48 * section * self._columns.shape[1]
            + 32 * (1 + _PARTS) * len(self.unknowns) * len(self._points)
        )

    def _prepared(self) -> tuple[Array, AtPoints, list[tuple[slice, Array, sparse.csr_array]]]:
        """The matrices (cells, 6·q, columns) from `_columns` to E and its curl; the earth; and runs
        of cells, each with the rows that it loads and the matrix that sums into them."""
        if self._at_points is None:
            system, cells, count = self._problem.system, self.cells, len(self._weights)
            jets = system.shapes.maps[cells, None] @ system.reference.jets(self._local.T)
            at, ax, phi = POTENTIALS.as_fields(np.moveaxis(jets, 2, 0))
            plain, whole = (
                np.stack([*forms.electric(at, ax, phi, k), *forms.curl(at, ax, k)], axis=2)
                for k in (0, 1)
            )
            rows = np.concatenate([plain, (whole - plain)[..., self._sloped]], axis=3)
            y, z = system.section.positions(cells, self._local.T).reshape(-1, 2).T
            earth = self._earth(
                cells.repeat(count),
                y,
                z,
                self._modes.element[self._points],
                self._modes.x[self._points],
            )
            step, runs = max(1, _POINTS // (count * len(self._points))), []
            for own in (slice(n, n + step) for n in range(0, len(cells), step)):
                used, index = np.unique(self._columns[own], return_inverse=True)
                runs.append(
                    (
                        own,
                        used,
                        sparse.csr_array(
                            (np.ones(index.size), (index.ravel(), np.arange(index.size)))
                        ),
                    )
                )
            self._at_points = rows.reshape(len(cells), 6 * count, -1), earth, runs
        return self._at_points

    def times(self, solution: Array) -> Array:
        """The load that takes the place of the difference, for a `solution` (unknowns, modes)."""
        modes, own, x = self._modes, self._points, self._along_x
        values = np.empty((2, len(solution), len(own)), complex)
        values[0, ~x], values[0, x] = (
            _product(solution[~x], modes.phi[own].T),
            _product(solution[x], modes.psi[own].T),
        )
        values[1, ~x], values[1, x] = _product(solution[~x], modes.slope[own].T), 0
        flat = values.reshape(-1, len(own)).view(float)
        return self._loaded(lambda cells: flat[self._columns[cells]])

    def times_uniform(self, solution: Array) -> Array:
        """`times`, for a `solution` (cells, functions) that is the same at every x."""
        values = np.zeros(self._columns.shape, complex)
        # Ex is i times its own field.
        values[:, : solution.shape[1]] = 1j * solution
        values[:, self._sloped] = solution[:, self._sloped]
        return self._loaded(
            lambda cells: (values[cells, :, None] * self._modes.scale[self._points]).view(float)
        )

    def _loaded(self, values_in: Callable[[slice], Array]) -> Array:
        """`values_in` some cells are those of their `_columns` at each x, as pairs of reals."""
        (rows, earth, runs), count = self._prepared(), len(self._weights)
        weights = np.outer(self._problem.system.shapes.size[self.cells], self._weights).ravel()
        points = len(self._points)
        sums = np.zeros((_PARTS, 2 * len(self.unknowns), 2 * points))

        def work(part: int) -> None:
            for own, used, gather in runs[part::_PARTS]:
                fields, at = rows[own] @ values_in(own), slice(own.start * count, own.stop * count)
                here = (
                    earth.slopes[:, at],
                    earth.rock[at],
                    earth.factor[at],
                    earth.table,
                    earth.host[at],
                )
                times_contrast(
                    fields.view(complex).reshape(-1, 6, points), *here, weights[at], self._zeta
                )
                sums[part, used] += gather @ (rows[own].swapaxes(1, 2) @ fields).reshape(
                    -1, 2 * points
                )

        shared(work, range(_PARTS))
        plain, sloped = sums.sum(axis=0).view(complex).reshape(2, -1, points)
        modes, own, x = self._modes, self._points, self._along_x
        load = np.empty((len(plain), len(modes.k)), complex)
        load[~x] = _product(plain[~x], modes.phi[own]) + _product(sloped[~x], modes.slope[own])
        load[x], load[-1] = _product(plain[x], modes.psi[own]), 0
        return load


def _product(values: Array, matrix: Array) -> Array:
    """Complex values times a real matrix."""
    return real_product(matrix.T, values.T).T
