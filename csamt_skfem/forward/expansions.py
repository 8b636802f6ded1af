"""Solutions kept whole, so that the field can be read anywhere."""

import numpy as np

from ..constants import PARITY, Array
from ..fem.problem import Problem, batches
from ..fem.system import real_product
from ..mesh.design import MeshDesign
from ..mesh.section import Site
from .discretise import Discretisation
from .finite import Bodies, incident_on, scattering_of
from .solid import Solid, earth_of


def _read(problem: Problem, k: Array, coefficients: Array, site: Site) -> Array:
    """(wavenumbers, points, 6, loads) from `coefficients` (unknowns + 1, wavenumbers, loads)."""
    jets = problem.system.jets(site)
    values = np.empty((*jets.shape[:2], *coefficients.shape[1:]), complex)
    order = np.argsort(site.cells, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(site.cells[order])) + 1):
        own = coefficients[problem.system.numbers[site.cells[rows[0]]]]
        values[rows] = real_product(jets[rows].reshape(-1, len(own)), own).reshape(
            values[rows].shape
        )
    readers = np.moveaxis(problem.recovery(k)[0][0], -1, 0)
    by_wavenumber = [np.tensordot(r, values[:, :, n], (1, 1)) for n, r in enumerate(readers)]
    fields, rocks = np.array(by_wavenumber).swapaxes(1, 2), problem.setting.rocks
    if rocks:
        fields[:, :, 3:] *= rocks.reluctivities[site.cells, None, None]
    return fields


class Expansion:
    """One problem's solution at every wavenumber."""

    def __init__(self, problem: Problem, wavenumbers: Array) -> None:
        self._problem, self._k, solved = problem, wavenumbers, []
        for own, k in batches(wavenumbers):
            solution = problem.factorise(k).solve(problem.load(k, slice(None))[0])
            solved.append(solution[..., : own.stop - own.start].swapaxes(1, 2))
        self._coefficients = np.concatenate(solved, axis=1)

    def spectra(self, site: Site) -> Array:
        """Shape (wavenumbers, points, 6, patterns)."""
        return _read(self._problem, self._k, self._coefficients, site)


class Modal:
    """The field that finite bodies add, in every strike mode."""

    def __init__(self, layout: Discretisation, order: int, design: MeshDesign) -> None:
        problem = layout.problem(order)
        if not design.kinds.plain_contrast:
            earth = earth_of(layout, problem, Solid.of(design, layout.frequency))
            loads = sum(earth.first_load(row) for row in range(len(layout.wanted)))
            added = earth.solve(
                np.asarray(loads),
                lambda change, fields: float(change.max() / (np.abs(fields).max() + 1e-300)),
            )
            self._problem, self._modes, self._coefficients = (
                earth.problem,
                earth.modes,
                earth.everywhere(added.load),
            )
            return
        bodies = Bodies.of(design, layout.frequency)
        scattering = scattering_of(layout, problem, bodies)
        incident = incident_on(layout, problem, scattering.volume).sum(axis=0)
        inside = scattering.solve(incident).solution
        self._problem, self._modes = scattering.problem, scattering.modes
        self._coefficients = scattering.everywhere(scattering.current(inside))

    def fields(self, x: Array, site: Site, index: Array) -> Array:
        """The six components at each `x`, over the point of `site` at the same place in `index`."""
        fields, (distinct, x_of) = np.zeros((len(x), 6), complex), np.unique(x, return_inverse=True)
        factors = self._modes.at(distinct)[:, :, PARITY]
        # A few modes at a time, since all of them at all points would not fit.
        for own in np.array_split(np.arange(len(factors)), 1 + len(factors) // 16):
            spectra = _read(
                self._problem, self._modes.k[own], self._coefficients[:, own, None], site
            )
            fields += np.einsum("kpc,kpc->pc", spectra[..., 0][:, index], factors[own][:, x_of])
        return fields
