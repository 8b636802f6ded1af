"""The iterations use a cheap forward model. When they settle, an accurate one checks the fit."""

from typing import NamedTuple

import numpy as np

from ...constants import Array
from ..objective.misfit import Fit
from .occam import Occam

# A fit holds if the accurate model raises the misfit by less than this factor.
_HOLDS = 1.02
# The higher of two orders is good enough when its own error is this share of the data's errors, or
# of a misfit up to the second. As in a forward run, that is half of their difference.
_AGREEMENT, _LARGEST_EXCUSE, _OWN_ERROR = 1 / 3, 3.0, 0.5
# A misfit of hundreds needs to be known only to this share.
_OF_A_LARGE_MISFIT = 1e-3
_MOST_CORRECTIONS = 4


class Checked(NamedTuple):
    """The accurate `values` of all rows, and the `fit` of the fitted ones; and how far the order
    below is from these, as an RMS `fraction` and `in_errors`. They `agree` if that is little."""

    values: Array
    fit: Fit
    fraction: float
    in_errors: float
    agree: bool


def check(occam: Occam, last: bool) -> Checked | None:
    """The accurate fit. If it does not hold and this is not the `last` chance, None: the
    difference then corrects the cheap model, and the iterations go on."""
    state, forward = occam.state, occam.forward
    log_rho, goal = occam.log_rho(), _HOLDS * max(occam.fit.misfit, occam.target or 0)
    may_go_on = not last and state.corrections < _MOST_CORRECTIONS
    # The order below is cheaper, and may show enough; but it must not undo a better correction.
    lower = forward.carefully(log_rho) if may_go_on and not state.accurate else None
    if lower is not None and occam.misfit.fit(lower).misfit > goal:
        _go_on(occam, lower)
        return None
    checked = _climbed(occam, lower)
    if may_go_on and checked.fit.misfit > goal:
        state.accurate = True
        _go_on(occam, checked.fit.values)
        return None
    return checked


def calibrate(occam: Occam) -> None:
    """Correct the cheap model before the first step, if it is off by more than the data's errors.

    Much of its error is that of the mesh round the sources and sensors, which the model hardly
    changes. Otherwise all iterations might be spent in fitting that.
    """
    fit, better = occam.fit, _climbed(occam, None).fit
    if _compared(better.values, better, fit.values).in_errors > 1:
        occam.state.accurate = True
        occam.correct(occam.prediction.values, better.values)


def _climbed(occam: Occam, lower: Array | None) -> Checked:
    """On the first rung that agrees with the one below, whose values may be known as `lower`."""
    state, forward, count = occam.state, occam.forward, len(occam.misfit.rows)
    log_rho = occam.log_rho()
    if state.rung > 1:
        lower = forward.accurate(log_rho, state.rung - 1)
    elif lower is None:
        lower = forward.carefully(log_rho)
    values = forward.accurate(log_rho, state.rung)
    while True:
        assert values is not None and lower is not None
        checked = _compared(values, occam.misfit.fit(values[:count]), lower[:count])
        if checked.agree or (higher := forward.accurate(log_rho, state.rung + 1)) is None:
            return checked
        lower, values, state.rung = values, higher, state.rung + 1


def _compared(values: Array, fit: Fit, lower: Array) -> Checked:
    change = lower - fit.values
    in_errors = float(np.sqrt(np.mean((fit.factors * change).real ** 2)))
    size = np.maximum(np.abs(fit.values), 1 / np.abs(fit.factors))
    fraction = float(np.sqrt(np.mean(np.abs(change / size) ** 2)))
    allowed = _AGREEMENT * np.clip(fit.misfit, 1, _LARGEST_EXCUSE) + _OF_A_LARGE_MISFIT * fit.misfit
    return Checked(values, fit, fraction, in_errors, bool(_OWN_ERROR * in_errors <= allowed))


def _go_on(occam: Occam, better: Array) -> None:
    occam.state.unsettle()
    occam.state.corrections += 1
    occam.go_on_carefully(better)
