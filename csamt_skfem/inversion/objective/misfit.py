"""Match observations with a model's predictions, as residuals in units of their errors."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...constants import COMPONENTS, Array
from ...data.observations import AXES, LN10, part_of, relative_errors
from ...data.stated import doubt
from ...data.survey import lay_out
from ...errors import InputError
from ...forward.readings import Readings
from ...model.model import Model
from ...model.sources import PlaneWave
from ..parameters.cells import ParameterMesh
from ..parameters.tiling import Parameters
from ..parameters.volume import Cells, ParameterVolume, sizes_of
from ..prepare.selection import select
from ..sensitivities.cost import check_size
from ..sensitivities.fields import FieldMap
from ..sensitivities.jobs import Level
from ..sensitivities.source_effect import SourceEffect
from ..settings import Settings
from .shifts import NORMAL_SPREAD, Shifts

# Newton steps for the static shifts, and the longest in ln E.
_SHIFT_STEPS, _LONGEST_SHIFT_STEP = 8, 0.7
# A robust misfit halves the weight of a residual this many times the usual one.
_OUTLYING = 4.0
# The meshes are graded for this share of the usual error, within these limits.
_MESH_SHARE, _MESH_TOLERANCES = 0.67, (0.002, 0.03)
# Stations that spread along strike by less than this share of the line are one line.
_ONE_LINE = 0.05


class Prediction(NamedTuple):
    """The complex `values` behind the data, and their derivatives by the entries of the field."""

    values: Array
    slopes: sparse.csr_array


class Fit(NamedTuple):
    """`predicted` data with their static `shift` in ln E, and each one's `residual` and `weight`.

    `shifts` has one for each curve. `factors` give the change in a prediction, in errors, by that
    in its complex value. `misfit` is what is minimised: `rms`, but for weights and shifts.
    """

    predicted: Array
    shifts: Array
    shift: Array
    residual: Array
    weight: Array
    factors: Array
    misfit: float

    @property
    def rms(self) -> float:
        """The plain root mean square."""
        return float(np.sqrt(np.mean(self.residual**2)))


class Misfit:
    """The data of an inversion, its parameter cells and its forward model.

    Data below the frequency `lowest` have no weight.
    """

    def __init__(
        self,
        keys: Mapping[str, Any],
        data: pd.DataFrame,
        settings: Settings,
        *,
        cells: Cells | None = None,
        pool: tuple[int | None, Any] = (None, None),
    ) -> None:
        self.settings, self.selection = settings, select(data, settings)
        rows, solid = (
            self.selection.rows,
            settings.dimension == 3 or isinstance(cells, ParameterVolume),
        )
        plane_wave = settings.forward == "plane-wave"
        self.layout = laid = lay_out(keys, rows, self.selection.heights, plane_wave)
        self.rows = rows = _per_unit_source(rows, laid.strength)
        usual = float(np.nanmedian(relative_errors(rows)))
        tolerance = float(np.clip(_MESH_SHARE * np.nan_to_num(usual, nan=1), *_MESH_TOLERANCES))
        self.model = model = laid.model.with_solver(tolerance=tolerance)
        self.cells = _cells(model, settings, cells, solid)
        self._effect, index = None, laid.places
        if settings.forward == "correction":
            self._effect = SourceEffect(model, rows, laid.places, self.cells)
            model, index = (
                model.replace(sources=[PlaneWave()]),
                index | {"source": 0 * index["source"]},
            )
        natural = np.array([isinstance(source, PlaneWave) for source in model.sources])
        if (rows.component.isin([*COMPONENTS, *AXES]) & natural[index["source"]]).any():
            raise InputError(
                "data", "hold fields, such as amplitudes of E, which need the true wire"
            )
        self._readings = Readings(model, rows.component.to_numpy(), solid=solid, **index)
        check_size(len(rows), len(sizes_of(self.cells)), settings.max_memory)
        parameters = Parameters(model, self.cells, fixed=settings.fixed, uniform=False)
        self.fields = FieldMap(parameters, self._readings.entries, pool)
        self._part, self._frequency = rows.part.to_numpy(str), rows.frequency.to_numpy()
        self._value, self._error = rows.value.to_numpy(), rows.error.to_numpy()
        # A phase counts modulo 180° where a sensor may have been reversed.
        self._period = np.where(rows.part == "phase", np.where(rows.signed, 360, 180), 0)
        self.lowest = 0.0
        self.shifts = Shifts(rows, index["station"], settings.static_shifts)

    def predict(self, log_rho: Array, level: Level) -> Prediction:
        """The model's values, with no static shifts."""
        values, slopes = self._readings.of(self.fields.compute(log_rho, level))
        logarithmic = ~np.isin(self._part, ["real", "imag", "amplitude"])
        for row in self.rows[np.isnan(values) | (logarithmic & (values == 0))].itertuples():
            raise InputError(
                "data",
                f"{row.component} of station '{row.station}' lies on a null of the source's H or E",
            )
        if self._effect is not None:
            effect = self._effect.at(log_rho)[0]
            values, slopes = values * effect, sparse.diags_array(effect) @ slopes
        return Prediction(values, slopes)

    def fit(self, values: Array) -> Fit:
        """How well some values fit, with the static shifts that suit them best."""
        curves = self.shifts.curves
        fit = self._fit(values, np.zeros(curves.shape[1]))
        for n in range(_SHIFT_STEPS * bool(curves.nnz)):
            # The first steps leave the shifts free, so that a large one is found.
            precision = self.shifts.precision(fit.shifts) if n > 1 else 1.0
            slope = (fit.factors * values).real
            gradient = curves.T @ (fit.weight * slope * fit.residual) - precision * fit.shifts
            step = gradient / (curves.T @ (fit.weight * slope**2) + precision)
            fit = self._fit(
                values, fit.shifts + np.clip(step, -_LONGEST_SHIFT_STEP, _LONGEST_SHIFT_STEP)
            )
        return fit

    def _fit(self, values: Array, shifts: Array) -> Fit:
        shift = self.shifts.curves @ shifts
        predicted, factors = part_of(values * np.exp(shift), self._part, self._frequency)
        residual = self.in_errors(self._value - predicted)
        weight = 1.0 * (self._frequency >= self.lowest)
        if self.settings.robust:
            usual = max(1, NORMAL_SPREAD * np.median(np.abs(residual)))
            weight /= 1 + (residual / (_OUTLYING * usual)) ** 4
        squares = weight @ residual**2 + self.shifts.precision(shifts) @ shifts**2
        return Fit(
            predicted=predicted,
            shifts=shifts,
            shift=shift,
            residual=residual,
            weight=weight,
            factors=factors * np.exp(shift) / self._error,
            misfit=float(np.sqrt(squares / weight.sum())),
        )

    def in_errors(self, change: Array) -> Array:
        """A change in each datum over its error, the short way round for a phase."""
        turns = np.round(change / np.where(self._period, self._period, np.inf))
        return np.asarray((change - turns * self._period) / self._error)

    def linearise(
        self, log_rho: Array, prediction: Prediction, fit: Fit, levels: tuple[Level, Level]
    ) -> tuple[Array, Array]:
        """A Jacobian J and residuals r, such that |r − J·change|² is the misfit after a change.

        Both are weighted, and the static shifts are eliminated from them. The Jacobian is that of
        the first of `levels`. In 3D it is approximate, and gets the second's exact gradient.
        """
        root = np.sqrt(fit.weight)
        slopes = sparse.diags_array(root * fit.factors) @ prediction.slopes
        slopes.eliminate_zeros()
        jacobian = self.fields.jacobian(log_rho, levels[0], slopes, rough=True)
        by_shift = root * (fit.factors * prediction.values).real
        if self._effect is not None:
            effect = self._effect.at(log_rho)[1] * self.fields.free
            jacobian += ((root * fit.factors * prediction.values)[:, None] * effect).real
        whitened = self.shifts.whitening(by_shift, fit.shifts)
        residual = whitened(root * fit.residual + by_shift * fit.shift)
        if self.settings.static_shifts:
            for columns in _blocks(jacobian.shape[1]):
                jacobian[:, columns] = whitened(jacobian[:, columns])
        if isinstance(self.cells, ParameterVolume):
            exact = self.fields.jtvec(log_rho, levels[1], slopes.T @ whitened(residual)).real
            missing = (exact - residual.astype(np.float32) @ jacobian) / (residual @ residual)
            for columns in _blocks(jacobian.shape[1]):
                jacobian[:, columns] += np.outer(residual, missing[columns])
        return jacobian, residual


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + 512) for start in range(0, count, 512)]


def _per_unit_source(rows: pd.DataFrame, strength: Array) -> pd.DataFrame:
    """Fields that are not per ampere are taken as those of the model's own source."""
    absolute = ~rows.per_ampere & rows.component.isin([*COMPONENTS, *AXES]) & (strength != 1)
    if not absolute.any():
        return rows
    doubt(
        "data",
        "state no current, so their fields are taken as due to the model's; see --unit e=V/Am",
    )
    size, part = np.where(absolute, np.abs(strength), 1), rows.part
    linear = part.isin(["real", "imag", "amplitude"])
    reversed_ = absolute & (strength < 0)
    value = rows.value / np.where(linear, size, 1) - (part == "log_amplitude") * np.log(size) / LN10
    value = value.mask(reversed_ & part.isin(["real", "imag"]), -value) + 180 * (
        reversed_ & (part == "phase")
    )
    return rows.assign(value=value, error=rows.error / np.where(linear, size, 1), per_ampere=True)


def _cells(model: Model, settings: Settings, cells: Cells | None, solid: bool) -> Cells:
    sizes = {"width": settings.cell_width, "depth": settings.depth}
    if not solid:
        return cells or ParameterMesh.under(model, **sizes)
    if settings.forward == "correction":
        raise InputError("forward", "'correction' is for sections; use 'true' in 3D")
    x, y = model.survey.stations.positions
    if (
        np.linalg.svd([x - x.mean(), y - y.mean()], compute_uv=False)[-1]
        <= _ONE_LINE * np.hypot(x.std(), y.std()) * len(x) ** 0.5
    ):
        doubt("data", "come from one line, and say little of what lies to either side along strike")
    if isinstance(cells, ParameterVolume):
        return cells
    return ParameterVolume.under(model, length=settings.slab_width, section=cells, **sizes)
