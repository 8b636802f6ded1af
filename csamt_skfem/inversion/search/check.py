"""The iterations use a cheap forward model. When they settle, an accurate one checks the fit."""

from typing import NamedTuple

import numpy as np

from ...constants import Array
from ..objective.misfit import Fit, Misfit
from ..sensitivities.forward import Forward

# The higher of two orders is good enough when its own error is this share of the data's errors, or
# of a misfit up to the second. As in a forward run, that is half of their difference.
AGREEMENT, _LARGEST_EXCUSE, _OWN_ERROR = 1 / 3, 3.0, 0.5
# A misfit of hundreds needs to be known only to this share.
_OF_A_LARGE_MISFIT = 1e-3


class Checked(NamedTuple):
    """The accurate `values` of all rows at some `extra_order` of the elements, and the `fit` of the
    fitted ones; and how far the order below is from these, as an RMS `fraction` and `in_errors`.
    They `agree` if that is little. The fitted rows have the `high_order` values on the lowest."""

    values: Array
    fit: Fit
    fraction: float
    in_errors: float
    agree: bool
    extra_order: int
    high_order: Array


def checked(forward: Forward, misfit: Misfit, log_rho: Array, extra_order: int = 1) -> Checked:
    """At the first extra order from this one that agrees with the one below."""
    high_order = forward.at_high_order(log_rho)
    lower = forward.accurate(log_rho, extra_order - 1) if extra_order > 1 else high_order
    values, count = forward.accurate(log_rho, extra_order), len(misfit.rows)
    while True:
        assert values is not None and lower is not None
        fit = misfit.fit(values[:count])
        change, size = lower[:count] - fit.values, np.maximum(abs(fit.values), 1 / abs(fit.factors))
        apart, fraction = in_errors(fit, lower[:count]), np.sqrt(np.mean(abs(change / size) ** 2))
        allowed = AGREEMENT * np.clip(fit.misfit, 1, _LARGEST_EXCUSE)
        agree = bool(_OWN_ERROR * apart <= allowed + _OF_A_LARGE_MISFIT * fit.misfit)
        if agree or (higher := forward.accurate(log_rho, extra_order + 1)) is None:
            return Checked(values, fit, float(fraction), apart, agree, extra_order, high_order)
        lower, values, extra_order = values, higher, extra_order + 1


def in_errors(fit: Fit, other: Array) -> float:
    """The RMS distance of some `other` values from those of a fit."""
    return float(np.sqrt(np.mean((fit.factors * (other - fit.values)).real ** 2)))
