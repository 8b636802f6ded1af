"""Match measured impedances with a model's, as weighted residuals of ln Z."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..constants import Array
from ..errors import DataWarning, InputError
from ..layered.surface import SurfaceResponse
from ..model.model import Model
from ..model.sources import Line, PlaneWave
from ..model.survey import Stations, Survey
from .cells import ParameterMesh
from .operator import ForwardOperator
from .settings import Settings


def usable_rows(soundings: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The good impedances within the band of frequencies."""
    band = soundings.frequency.between(settings.min_frequency, settings.max_frequency)
    rows = soundings[soundings.good & band & np.isfinite(soundings.impedance.to_numpy())]
    if rows.empty:
        raise InputError("data", "hold no good impedance within the band of frequencies")
    for station in rows.station[rows.y.isna() | rows.x.isna()]:
        raise InputError("data", f"station '{station}' has no position along the line")
    phase, (low, high) = np.angle(rows.impedance, deg=True), settings.phase_range
    plausible = (phase >= low) & (phase <= high)
    return rows.assign(has_phase=rows.has_phase & plausible).reset_index(drop=True)


def survey_of(rows: pd.DataFrame) -> Survey:
    """Every frequency and station of some soundings."""
    x, y = np.unique(rows[["x", "y"]].to_numpy(), axis=0).T
    stations = Stations(x=x, y=y, length=float(rows.length.median()))
    return Survey(frequencies=np.unique(rows.frequency), stations=stations)


def _on_measured_ground(model: Model, rows: pd.DataFrame) -> Model:
    """A model with no topography of its own takes that of the data."""
    heights = rows.groupby("y").z.mean().dropna()
    if model.earth is None or model.earth.topography or not heights.any():
        return model
    y = heights.index.to_numpy()
    # Ey is singular on a kink, so the kinks go between the stations.
    kinks = np.concatenate([y[:1] - 1, (y[1:] + y[:-1]) / 2, y[-1:] + 1])
    if len(y) > 1:
        kinks[[0, -1]] = 2 * y[[0, -1]] - kinks[[1, -2]]
    points = rows.attrs.get("topography") or np.column_stack([kinks, np.interp(kinks, y, heights)])
    return model.replace(earth=model.earth.replace(topography=points))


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
        model = _on_measured_ground(model.replace(survey=survey_of(rows)), rows)
        # The forward error need only be small beside that of the data; the end result is checked.
        self.model = model = model.with_solver(tolerance=min(settings.error_floor / 1.5, 0.03))
        self._source = source = self._match_sources()
        self.cells = cells or ParameterMesh.under(
            model, width=settings.cell_width, depth=settings.depth
        )
        if settings.forward != "true":
            model, source = model.replace(sources=[PlaneWave()]), 0 * source
        self._across = (rows["mode"] == "yx").to_numpy()
        station = np.unique(rows[["x", "y"]].to_numpy(), axis=0, return_inverse=True)[1].ravel()
        frequency = np.searchsorted(model.survey.frequencies, rows.frequency)
        mask = np.zeros((2, len(model.sources), frequency.max() + 1, station.max() + 1), bool)
        where = self._across.astype(int), source, frequency, station
        mask[where] = True
        self._datum = np.cumsum(mask).reshape(mask.shape)[where] - 1
        self.operator = ForwardOperator(
            model,
            ["zxy", "zyx"],
            self.cells,
            fixed=settings.fixed,
            mask=mask,
            workers=workers,
            executor=executor,
        )
        self._corrected = settings.forward == "correction"
        self.error = np.fmax(rows.error.to_numpy(), settings.error_floor)
        self._weight = np.concatenate([1 / self.error, rows.has_phase.to_numpy() / self.error])
        self.curve = np.unique(2 * station + self._across, return_inverse=True)[1]

    def _match_sources(self) -> Array:
        sources, given = self.model.sources, self.rows.source
        names = [source.name for source in sources]
        if len(names) == 1 and not set(given) & set(names):
            if given.nunique() > 1:
                warnings.warn(
                    f"the data name {given.nunique()} sources, and all are taken as '{names[0]}'",
                    DataWarning,
                    stacklevel=2,
                )
            given = given.map(lambda _: names[0])
        for name in set(given) - set(names):
            raise InputError(
                "data", f"source '{name}' is not among the model's: {', '.join(names)}"
            )
        index = given.map(names.index).to_numpy()
        if any(isinstance(sources[n], Line) for n in index[self.rows["mode"] == "yx"]):
            raise InputError("data", "hold Zyx, which a line source does not excite")
        return np.asarray(index)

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
        impedance = values[self._datum] * np.where(self._across, -1, 1)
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
        miss = np.log((self.rows.impedance.to_numpy() / impedance) ** 2) / 2
        return self.weighted(miss[:, None])[:, 0]

    def weighted(self, change: Array) -> Array:
        """Changes in ln Z (rows, n) in the form of residuals (2·rows, n)."""
        return np.asarray(self._weight[:, None] * np.vstack([change.real, change.imag]))

    def rms(self, residual: Array) -> float:
        """The root mean square over the values that were measured."""
        return float(np.sqrt((residual**2).sum() / np.count_nonzero(self._weight)))
