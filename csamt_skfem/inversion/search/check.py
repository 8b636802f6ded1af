"""The iterations use a cheap forward model. When they settle, an accurate one checks the fit."""

from typing import NamedTuple

import numpy as np

from ...constants import Array
from ..objective.misfit import Fit, Misfit
from ..sensitivities.forward import Forward

# The higher of two orders is good enough when its own error is this share of the data's errors, or
# of a misfit up to the second. As in a forward run, that is half of their difference.
_AGREEMENT, _LARGEST_EXCUSE, _OWN_ERROR = 1 / 3, 3.0, 0.5
# A misfit of hundreds needs to be known only to this share.
_OF_A_LARGE_MISFIT = 1e-3


class Checked(NamedTuple):
    """The accurate `values` of all rows on some `rung` of the element orders, and the `fit` of the
    fitted ones; and how far the order below is from these, as an RMS `fraction` and `in_errors`.
    They `agree` if that is little. The fitted rows have the `careful` values on the lowest."""

    values: Array
    fit: Fit
    fraction: float
    in_errors: float
    agree: bool
    rung: int
    careful: Array


def checked(forward: Forward, misfit: Misfit, log_rho: Array, rung: int = 1) -> Checked:
    """On the first rung from this one that agrees with the one below."""
    careful = forward.carefully(log_rho)
    lower = forward.accurate(log_rho, rung - 1) if rung > 1 else careful
    values, count = forward.accurate(log_rho, rung), len(misfit.rows)
    while True:
        assert values is not None and lower is not None
        fit = misfit.fit(values[:count])
        change, size = lower[:count] - fit.values, np.maximum(abs(fit.values), 1 / abs(fit.factors))
        apart, fraction = in_errors(fit, lower[:count]), np.sqrt(np.mean(abs(change / size) ** 2))
        allowed = _AGREEMENT * np.clip(fit.misfit, 1, _LARGEST_EXCUSE)
        agree = bool(_OWN_ERROR * apart <= allowed + _OF_A_LARGE_MISFIT * fit.misfit)
        if agree or (higher := forward.accurate(log_rho, rung + 1)) is None:
            return Checked(values, fit, float(fraction), apart, agree, rung, careful)
        lower, values, rung = values, higher, rung + 1


def in_errors(fit: Fit, other: Array) -> float:
    """The RMS distance of some `other` values from those of a fit."""
    return float(np.sqrt(np.mean((fit.factors * (other - fit.values)).real ** 2)))
