"""What an inversion minimises: the misfit, plus a trade-off times the regularisation."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...constants import Array
from ..parameters.unknowns import Unknowns
from ..sensitivities.corrected import Corrected
from ..sensitivities.forward import Prediction
from .misfit import Fit, Misfit
from .terms import Term


class Point(NamedTuple):
    """A `change` of the unknowns, with its `prediction`, its `fit`, and its `roughness`: the value
    of the regularisation."""

    change: Array
    prediction: Prediction
    fit: Fit
    roughness: float


class Penalty(NamedTuple):
    """u·matrix·u − 2·u·anchor, which stands for the regularisation near some unknowns u.

    The matrix is rootᵀ·root.
    """

    matrix: sparse.csc_array
    anchor: Array
    root: sparse.csr_array

    def pull(self, change: Array) -> Array:
        """Half its gradient."""
        return np.asarray(self.matrix @ change - self.anchor)


class Objective(NamedTuple):
    """A function of a change in the `unknowns`, which keeps within `limits` (2, unknowns)."""

    forward: Corrected
    misfit: Misfit
    regularisation: Term
    trade_off: float
    unknowns: Unknowns
    limits: Array

    def at(self, change: Array, prediction: Prediction | None = None) -> Point:
        """Give the `prediction` if the forward model is the same, and only the weights are new."""
        prediction = prediction or self.forward.model.predict(self.unknowns.parameters(change))
        fit = self.misfit.fit(self.forward.values(prediction))
        return Point(change, prediction, fit, self.roughness(change))

    def total(self, point: Point) -> float:
        """Its value."""
        return point.fit.squares + self.trade_off * point.roughness

    def roughness(self, change: Array) -> float:
        """The regularisation alone."""
        return self.regularisation.value(self.unknowns.parameters(change))

    def penalty(self, change: Array) -> Penalty:
        """The regularisation near a change."""
        squares = self.regularisation.near(self.unknowns.parameters(change))
        root = sparse.csr_array(squares.rows @ self.unknowns.spread)
        anchor = (squares.wanted - squares.rows @ self.unknowns.start) @ root
        return Penalty(sparse.csc_array(root.T @ root), anchor, root)

    def jacobian(self, point: Point) -> Array:
        """That of the misfit's terms by the parameters, with the shared errors following them."""
        factors, residual = self.misfit.row_factors(point.fit), self.misfit.row_residuals(point.fit)
        jacobian = self.forward.jacobian(point.prediction, factors, residual)
        return self.misfit.without_shared(point.fit, jacobian)
