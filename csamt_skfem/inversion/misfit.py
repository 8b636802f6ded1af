"""Match measured impedances with a model's, as weighted residuals of ln Z.

In data with only amplitudes, E per ampere takes the place of Z.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..constants import Array
from ..errors import InputError
from ..layered.surface import SurfaceResponse
from ..model.model import Model
from ..model.sources import PlaneWave, Wire
from .cells import ParameterMesh
from .data import match_sources, on_measured_ground, survey_of, usable_rows
from .operator import ForwardOperator
from .settings import Settings


class Misfit:
    """The data of an inversion, its parameter cells and its forward model."""

    def __init__(
        self,
        model: Model,
        soundings: pd.DataFrame,
        settings: Settings,
        cells: ParameterMesh | None,
        workers: int | None,
        executor: Any,
    ) -> None:
        rows = self.rows = usable_rows(soundings, settings)
        model = on_measured_ground(model.replace(survey=survey_of(rows)), rows)
        # The forward error need only be small beside that of the data; the end result is checked.
        self.model = model = model.with_solver(tolerance=min(settings.error_floor / 1.5, 0.03))
        self._source = source = match_sources(model, rows)
        self.cells = cells or ParameterMesh.under(
            model, width=settings.cell_width, depth=settings.depth
        )
        if settings.forward != "true":
            model, source = model.replace(sources=[PlaneWave()]), 0 * source
        self._across = (rows["mode"] == "yx").to_numpy()
        self.amplitudes = bool(rows.impedance.isna().all())
        self._scale = np.where(self._across, -1.0, 1.0)
        if self.amplitudes:
            wires = [s for s in model.sources if isinstance(s, Wire)]
            if len(wires) < len(model.sources):
                raise InputError("data", "hold only amplitudes of E, which need the true wire")
            self._scale = 1 / np.array([wire.current for wire in wires])[source]
        station = np.unique(rows[["x", "y"]].to_numpy(), axis=0, return_inverse=True)[1].ravel()
        frequency = np.searchsorted(model.survey.frequencies, rows.frequency)
        mask = np.zeros((2, len(model.sources), frequency.max() + 1, station.max() + 1), bool)
        where = self._across.astype(int), source, frequency, station
        mask[where] = True
        self._datum = np.cumsum(mask).reshape(mask.shape)[where] - 1
        self.operator = ForwardOperator(
            model,
            ["ex", "ey"] if self.amplitudes else ["zxy", "zyx"],
            self.cells,
            fixed=settings.fixed,
            mask=mask,
            workers=workers,
            executor=executor,
        )
        self._corrected = settings.forward == "correction"
        self.error = np.fmax(rows.error.to_numpy(), settings.error_floor)
        stated = np.radians(rows.phase_error.to_numpy())
        self.phase_error = np.where(
            np.isnan(stated), self.error, np.fmax(stated, settings.error_floor)
        )
        self._weight = np.concatenate(
            [1 / self.error, rows.has_phase.to_numpy() / self.phase_error]
        )
        self.curve = np.unique(2 * station + self._across, return_inverse=True)[1]

    def predict(self, log_rho: Array, order: int, jacobian: bool = False) -> tuple[Array, Array]:
        """Each row's impedance in ohm and, if asked for, d ln Z/d ln ρ (rows, cells)."""
        self.operator.order = order
        values, slopes = (
            self.operator.linearise(log_rho) if jacobian else (self.operator.predict(log_rho), None)
        )
        for row in np.flatnonzero(np.isnan(values[self._datum])):
            raise InputError(
                "data", f"station '{self.rows.station[row]}' lies on a null of the source's H"
            )
        impedance = values[self._datum] * self._scale
        slopes = (
            np.zeros((len(impedance), len(log_rho)), complex)
            if slopes is None
            else (slopes / values[:, None])[self._datum]
        )
        if self._corrected:
            self._add_source_effect(log_rho, impedance, slopes)
        return impedance, slopes

    def _add_source_effect(self, log_rho: Array, impedance: Array, slopes: Array) -> None:
        bottom = max(polygon.bounds[3] for polygon in self.cells.polygons)
        for rows in self.rows.groupby([self.curve, self._source]).indices.values():
            x, y = self.rows.x[rows[0]], self.rows.y[rows[0]]
            ground, frequency = self.model.ground_z(y), self.rows.frequency.to_numpy()[rows]
            depths = np.geomspace(1e-4, 1, 1500) * (bottom - ground)
            column = self.cells.locate(np.full(len(depths), y), ground + depths)
            tops = np.flatnonzero(np.diff(column, prepend=-1))
            column, thickness = column[tops], np.diff(depths[tops[1:]], prepend=0)
            for power, source in (
                (1, self.model.sources[self._source[rows[0]]]),
                (-1, PlaneWave()),
            ):
                response = SurfaceResponse(source, x, y, 90.0 * self._across[rows[0]])
                layered, by_sigma = response.impedance(
                    np.exp(-log_rho[column]), thickness, frequency
                )
                impedance[rows] *= layered**power
                np.add.at(
                    slopes, (rows[:, None], column), -power * by_sigma * self.operator.free[column]
                )

    def residual(self, impedance: Array) -> Array:
        """Observed less predicted ln|Z| for each row, then the phase, in errors."""
        # Squaring makes the misfit blind to a reversed coil.
        miss = np.log((self.rows.observed.to_numpy() / impedance) ** 2) / 2
        return self.weighted(miss[:, None])[:, 0]

    def weighted(self, change: Array) -> Array:
        """Changes in ln Z (rows, n) in the form of residuals (2·rows, n)."""
        return np.asarray(self._weight[:, None] * np.vstack([change.real, change.imag]))

    def rms(self, residual: Array) -> float:
        """The root mean square over the values that were measured."""
        return float(np.sqrt((residual**2).sum() / np.count_nonzero(self._weight)))
