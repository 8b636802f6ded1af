"""Solve on one mesh at two element orders, and estimate the error from their difference."""

import numpy as np

from ..constants import Array
from ..fem.wavenumbers import Transform
from ..model.sources import PlaneWave
from .accuracy import error_scales, relative_error
from .discretise import Discretisation

# The error as a share of the difference between two orders. From order 4 on, one more order cuts
# the error three to ten times. Order 1 is compared with order 2.
_SHARE_OF_DIFFERENCE = {1: 1.5, 2: 1.0, 3: 0.6}
_SHARE_AT_HIGH_ORDER = 0.4
_USUAL_GAIN = 5.0
# The same for the change on leaving out one wavenumber, which is about ten times the error.
_SHARE_OF_OMISSION = 0.2


class Comparison:
    """The answer at `order` and a check one order off. Fields are (sources, stations, 6).

    `exponent` is that of the sharpest corner. Set `tight_walls` if the domain's size was not
    chosen for the tolerance, so that it may be the main error.
    """

    def __init__(
        self, layout: Discretisation, order: int, exponent: float, tight_walls: bool
    ) -> None:
        self.layout, self._exponent, self._tight_walls = layout, exponent, tight_walls
        self.plane_wave = isinstance(layout.setting.sources[0], PlaneWave)
        self._least_error: Array | float = 0.0
        self.transform = layout.first_transform()
        self.answer, self._check = layout.problem(order), layout.problem(order - 1 or 2)
        self._spectra = [p.spectra(self.transform.k) for p in (self.answer, self._check)]
        self._evaluate()

    def _evaluate(self) -> None:
        self.fields, check = (self.layout.fields(self.transform, s) for s in self._spectra)
        self._difference = self.fields - check
        order = self.answer.order
        share = max(_SHARE_OF_DIFFERENCE.get(order, _SHARE_AT_HIGH_ORDER), self._tight_walls)
        geometry = self.layout.geometry
        if self.layout.formulation == "ex-hx" and geometry is not None and geometry.broadside:
            # Dividing by γ² carries the error at the source along strike, and it shrinks slowly.
            share = max(share, 1.5)
        if self._exponent < 0.4:
            # At a very sharp corner the error falls only as order^(−4·exponent).
            share = max(share, min(20, 1 / ((1 + 1 / order) ** (4 * self._exponent) - 1)))
        self.mesh_error: Array = np.maximum(share * np.abs(self._difference), self._least_error)
        self._omissions = np.abs(
            self.layout.at_stations(self.transform.influence(self._spectra[0]))
        )
        # Nothing below the lowest wavenumber backs it up, so its influence counts in full.
        self._omissions[1:] *= _SHARE_OF_OMISSION
        self.wavenumber_error = self._omissions.max(axis=0)

    @property
    def errors(self) -> Array:
        """The estimated absolute error of each component."""
        return np.asarray(self.mesh_error + self.wavenumber_error)

    def relative(self, errors: Array) -> Array:
        """Absolute errors in the measure of the tolerance; shape (..., sources, stations)."""
        return relative_error(self.fields, errors, self.plane_wave)

    def raise_order(self) -> None:
        """Go one order up. The answer so far becomes the check."""
        # Two orders can agree by chance, so no gain beyond the usual is believed.
        self._least_error = self.mesh_error / _USUAL_GAIN
        self.answer, self._check = self.layout.problem(self.answer.order + 1), self.answer
        self._spectra = [self.answer.spectra(self.transform.k), self._spectra[0]]
        self._evaluate()

    def add_wavenumbers(self, counted: Array) -> None:
        """Sample next to the wavenumbers on which the `counted` values depend most."""
        k = self.transform.k
        influence = self.relative(self._omissions)[:, counted].max(axis=1)
        ranked = np.argsort(-influence)[: max(4, len(k) // 4)]
        chosen = ranked[influence[ranked] > 0.4 * influence.max()]
        bounds = np.concatenate([[k[0] / 9], k, [k[-1] * 1.7]])
        new = np.sqrt(bounds[:-1] * bounds[1:])[np.union1d(chosen, chosen + 1)]
        merged = np.concatenate([k, new])
        rising = np.argsort(merged)
        self._spectra = [
            np.concatenate([spectra, problem.spectra(new)])[rising]
            for spectra, problem in zip(self._spectra, (self.answer, self._check), strict=True)
        ]
        self.transform = Transform(merged[rising], self.layout.geometry)
        self._evaluate()

    def indicator(self, emphasis: Array) -> Array:
        """Each cell's share of the error in the values that `emphasis` (sources, stations) weighs.

        By Galerkin orthogonality, the difference between the orders is the operator applied to
        the change in the solution and the change in the adjoint solution, a sum over cells.
        """
        scales = error_scales(self.fields, self.plane_wave)
        miss = self._difference / scales
        direction = miss.conj() / (np.linalg.norm(miss, axis=-1, keepdims=True) + 1e-300)
        goal = self.layout.at_points(direction / scales * emphasis[..., None])
        low, high = sorted((self.answer, self._check), key=lambda problem: problem.order)
        cells = np.arange(len(self.layout.setting.section.cells))
        reference, shares = high.system.reference, np.zeros(len(cells), complex)
        for index, k in enumerate(self.transform.k):
            weights = self.transform.transpose(index, goal)
            fine, coarse = (problem.with_adjoint(k, weights, cells) for problem in (high, low))
            field, adjoint = (
                a - reference.embed(b, low.system.reference)
                for a, b in zip(fine, coarse, strict=True)
            )
            shares += (adjoint * high.system.apply(high.stiffness(k), field)).sum(axis=(1, 2))
        return np.abs(shares)
