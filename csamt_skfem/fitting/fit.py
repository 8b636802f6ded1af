"""Least squares on the open numbers of a model."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from ..constants import Array
from ..data.job import place_job
from ..data.observations import part_of, relative_errors
from ..data.stated import doubt
from ..data.survey import Layout, lay_out, per_unit_source
from ..data.terrain import area_in
from ..errors import AccuracyWarning, DataWarning, InputError, warn, withheld_warnings
from ..files import PathLike
from ..inversion import Settings
from ..inversion.objective.distortion import SHIFTS, dipoles
from ..inversion.objective.misfit import Fit, difference
from ..inversion.objective.of_rows import misfit_of
from ..inversion.objective.shared import SharedError
from ..inversion.prepare.plan import Plan
from ..inversion.prepare.start import field_across, layers_under
from ..inversion.sensitivities.corrected import correction
from ..io.guesses import guesses_in, resolved
from ..io.model_file import read_unresolved
from ..model.model import Model
from ..model.sources import strength, with_strength
from ..threads import one_thread
from .intervals import Shares, appraise, in_words
from .predictor import Predictor

MOST_NUMBERS = 30
# A slope is taken over this share of the bounds; over the second, where each model has new meshes.
_STEP, _COARSE_STEP = 2e-4, 0.02
# The spread of ln of the shifts, and the limits within which it is learnt. Unlike a section, a few
# numbers cannot take up their mean, so nothing holds that.
_SHIFT, _SHIFT_LIMITS = 0.2, (0.005, 1.0)
# The exact model is solved to this share of the data's errors, within these limits.
_EXACT, _TOLERANCES = 0.25, (0.002, 0.02)
# The last rounds end when no number moves by more than this share of its standard deviation.
_SETTLED, _MOST_ROUNDS = 0.5, 4
# Beyond this RMS the model is not that of the ground.
_POOR = 1.5


@dataclass(frozen=True, eq=False)
class Fitted:
    """The `model` with its fitted numbers, on the survey of the data.

    Attributes:
        parameters: Each one's `name`, its `value`, and the `low` and `high` of its 90 % interval;
            whether it is `fixed_by_data` or `at_a_bound`, and what it `trades_with`.
        correlation: Between each two of them.
        rms: The root mean square of residual over error.
        observations: Those that were fitted, with `predicted`, `residual` and `static_shift`.
    """

    model: Model
    parameters: pd.DataFrame
    correlation: pd.DataFrame
    rms: float
    observations: pd.DataFrame

    @property
    def findings(self) -> list[str]:
        """In plain words."""
        return list(in_words(self.parameters, self.correlation))


def fit(
    model: PathLike | Mapping[str, Any],
    data: pd.DataFrame,
    settings: Settings | None = None,
    *,
    workers: int | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Fitted:
    """Fit a model's open numbers, with its true source and a static shift on each dipole.

    Args:
        model: A model file, or its keys, in which any number may be a table of `guess` and
            `bounds`.
        data: From `read_soundings` or `read_observations`.
        settings: What to fit and its errors, as for `invert`; by default the file's [inversion].
        workers: As for `simulate`.
        progress: Called with each iteration's number and RMS misfit.

    Returns:
        The `Fitted` model, with an interval for each number.
    """
    keys = dict(model) if isinstance(model, Mapping) else read_unresolved(model)
    written, _ = keys.pop("inversion", {}), keys.pop("design", None)
    try:
        problem = _Problem(keys, data, settings or Settings(**written), workers, progress)
    except InputError as error:
        raise (error if isinstance(model, Mapping) else error.within(Path(model))) from None
    with one_thread():
        return problem.solved()


class _Problem:
    """The numbers are shares of their bounds throughout."""

    def __init__(
        self,
        keys: Mapping[str, Any],
        data: pd.DataFrame,
        settings: Settings,
        workers: int | None,
        progress: Callable[[int, float], None] | None,
    ) -> None:
        guesses, first = guesses_in(keys), resolved(keys)
        if not 0 < len(guesses) <= MOST_NUMBERS:
            cause = (
                f"needs 1 to {MOST_NUMBERS} numbers such as {{ guess = 300, bounds = [100, 900] }}"
            )
            raise InputError("", f"{cause}, and has {len(guesses)}")
        self._keys, self._shares, self._data = keys, Shares(guesses), data
        self._progress, self._iterations = progress or (lambda *_: None), 0
        settings = settings.with_defaults(static_shifts=True)
        if area_in(first) is not None:
            raise InputError("earth.terrain", "is too slow to fit numbers under; give topography")
        plan = Plan.from_model(first, data, settings)
        self._solver = {"solver": plan.keys["solver"]} if "solver" in plan.keys else {}
        how = plan.selection.heights, settings.forward == "plane-wave"
        laid = lay_out(plan.keys, plan.selection.rows, *how)
        self._rows = rows = per_unit_source(plan.selection.rows, laid.strength).assign(
            auxiliary=False
        )
        self._predictor = Predictor(rows, *how, workers)
        layers = layers_under(laid, rows) if settings.mixing else None
        shifts = {SHIFTS: SharedError.by_group(dipoles(rows), _SHIFT, limits=_SHIFT_LIMITS)}
        across = field_across(laid, rows, layers) if layers else None
        self._misfit = misfit_of(rows, settings, across, shifts if settings.static_shifts else {})
        self._correction: tuple[Array | float, Array | float] = 1.0, 0.0
        self._quick = functools.lru_cache(4)(self._quick_values)

    def _laid(self, shares: Array) -> Layout:
        values = dict(zip(self._shares.names, self._shares.values(shares).tolist(), strict=True))
        try:
            with withheld_warnings(DataWarning):
                keys = place_job(resolved(self._keys, values), self._data).keys
            return self._predictor.laid({**keys, **self._solver})
        except InputError as error:
            at = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
            raise InputError("bounds", f"allow {at}, which is no model: {error}") from None

    def _quick_values(self, shares: tuple[float, ...], rough: bool) -> Array:
        return self._predictor.quick(self._laid(np.array(shares)), rough)

    def _fit(self, shares: Array, rough: bool) -> Fit:
        return self._misfit.fit(
            self._quick(tuple(shares), rough) * self._correction[0] + self._correction[1]
        )

    def _terms(self, shares: Array, rough: bool) -> Array:
        try:
            return self._misfit.terms(self._fit(shares, rough))
        except InputError:
            # SciPy then takes a shorter step.
            return np.full(self._count, np.nan)

    def _jacobian(self, shares: Array, rough: bool) -> Array:
        step = _STEP if self._predictor.is_smooth(self._laid(shares)) else _COARSE_STEP
        fit, values = self._fit(shares, rough), self._quick(tuple(shares), rough)
        self._progress(self._iterations, self._misfit.rms(fit))
        self._iterations += 1
        steps = np.diag(np.where(shares < 0.5, step, -step))
        slopes = [
            (self._predictor.quick(self._laid(shares + one), rough) - values) / one.sum()
            for one in steps
        ]
        factors = self._misfit.row_factors(fit) * self._correction[0]
        return -np.array(self._misfit.without_shared(fit, (factors * slopes).real.T), float)

    def _descended(self, shares: Array, rough: bool) -> optimize.OptimizeResult:
        self._count = len(self._misfit.terms(self._fit(shares, rough)))
        # A gain of under one squared error, or of a slight share far from the end, is not worth a
        # step.
        enough = 0.02 if rough else 0.3 / max(1.0, self._fit(shares, rough).squares)
        options = {"ftol": enough, "xtol": 1e-5, "max_nfev": 40, "args": (rough,)}
        # SciPy's first step is as long as the start is large, so the start is made a third.
        shift = shares - 1 / 3 / np.sqrt(len(shares))
        found = optimize.least_squares(
            lambda u, rough: self._terms((u + shift).round(12).clip(0, 1), rough),
            shares - shift,
            lambda u, rough: self._jacobian((u + shift).round(12).clip(0, 1), rough),
            (-shift, 1 - shift),
            **options,
        )
        found.x = (found.x + shift).round(12).clip(0, 1)
        return found

    def solved(self) -> Fitted:
        """Far from the end by the rough model; then by the quick one, corrected by the exact."""
        shares = self._descended(self._shares.first.round(12), rough=True).x
        usual = float(np.nan_to_num(np.nanmedian(relative_errors(self._rows)), nan=1))
        for _ in range(_MOST_ROUNDS):
            self._predictor.mesh_afresh()
            self._quick.cache_clear()
            exact, doubts = self._predictor.exact(
                self._laid(shares), float(np.clip(_EXACT * usual, *_TOLERANCES))
            )
            self._correction = correction(self._quick(tuple(shares), False), exact)
            for _ in range(8):
                self._misfit = self._misfit.reweighed(self._fit(shares, False))
            found, before = self._descended(shares, rough=False), shares
            shares, moved = found.x, found.jac @ (found.x - before)
            # The correction holds over far more than the numbers' own uncertainty.
            if settled := np.abs(shares - before).max() < 0.03 or moved @ moved < _SETTLED**2:
                break
        return self._result(
            shares, found.jac, settled and found.status > 0, float(np.median(doubts)) / usual
        )

    def _result(
        self, shares: Array, jacobian: Array, settled: bool, doubt_in_errors: float
    ) -> Fitted:
        fit, rows, misfit = self._fit(shares, False), self._rows, self._misfit
        rms = misfit.rms(fit)
        if not settled:
            warn(
                "the fit had not settled when it stopped; go on from its model", AccuracyWarning, 4
            )
        if doubt_in_errors > 1:
            warn(
                "the model's own error exceeds that of the data; raise solver.max_unknowns",
                AccuracyWarning,
                4,
            )
        if rms > _POOR:
            doubt(
                "model",
                f"misses the data by an RMS of {rms:.1f}, so the intervals are widened by "
                "that, and may still be too narrow",
            )
        table, correlation = appraise(self._shares, shares, jacobian / max(1.0, fit.misfit))
        miss = difference(rows)(
            part_of(misfit.modelled(fit), rows.part.to_numpy(), rows.frequency.to_numpy())[0]
        )
        shown = rows[
            ["line", "source", "station", "frequency", "x", "y", "z", "component", "part", "value"]
        ]
        errors, shifts = misfit.total_errors(fit), misfit.effect(fit, SHIFTS).real
        shown = shown.assign(
            error=errors, predicted=rows.value - miss, residual=miss / errors, static_shift=shifts
        )
        model = self._laid(shares).model
        # The user's own sources keep their currents.
        values = dict(zip(table.name, table.value, strict=True))
        own = {one.name: strength(one) for one in Model.sources_in(resolved(self._keys, values))}
        sources = [with_strength(one, own.get(one.name, 1.0)) for one in model.sources]
        return Fitted(model.replace(sources=sources), table, correlation, rms, shown)
