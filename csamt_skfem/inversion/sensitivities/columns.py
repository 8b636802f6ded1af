"""Data over a layered earth under each station, with the true source."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...constants import WAVES, Array, has_waves
from ...data.survey import Layout
from ...errors import InputError
from ...forward.execute import worker_count
from ...layered.surface import SurfaceFields, SurfaceResponse
from ...mesh.geometry import tags_at
from ...model.model import Model
from ...model.sources import MagneticDipole, Source
from ...threads import in_threads
from ..parameters.cells import ColumnMesh
from ..parameters.properties import Properties
from ..parameters.tiling import held_regions, materials_of
from ..settings import Settings
from .cost import Cost, check_size
from .forward import Forward, Prediction, refuse_natural_fields, refuse_nulls

# For each component: the azimuth in degrees of the E that it goes with, the powers of that E and of
# the H a right angle further on, and its sign.
_COMPONENTS = {
    "zxy": (0, 1, -1, 1),
    "zyx": (90, 1, -1, -1),
    "ex": (0, 1, 0, 1),
    "ey": (90, 1, 0, 1),
    "hy": (0, 0, 1, 1),
    "hx": (90, 0, 1, -1),
}
# A sensor tilted by less than this many degrees passes for a level one.
_LEVEL = 45.0
# In ohm·m. What waves do to a field hardly depends on it.
_USUAL_RESISTIVITY = 200.0
# Columns that are computed together; more would not stay in the cache.
_AT_ONCE = 4
# Values of a layer's kernel that one core computes in a second.
_SPEED = 1e5


def suits_layers(rows: pd.DataFrame, model: Model, source: Array, station: Array) -> Array:
    """Mask of the rows that `Layers` can predict: E, H or Z on the ground, of a source on it."""
    grounded = np.array(
        [
            not isinstance(one, MagneticDipole) and np.isnan(getattr(one, "levels", np.nan)).all()
            for one in model.sources
        ]
    )
    level = np.hypot(rows.dip, rows.roll) < _LEVEL
    buried = ~np.isnan(model.arms.start[:, 2])
    on_ground = ~np.isin(station, model.arms.station[buried])
    return np.asarray(rows.component.isin(list(_COMPONENTS)) & level & grounded[source] & on_ground)


class _Batch(NamedTuple):
    """Sensors over the `columns` of layers, and the rows that read them: each by the index of its
    frequency, of the sensor of its E, and of that of its H."""

    response: SurfaceResponse
    columns: Array
    frequencies: Array
    rows: Array
    frequency: Array
    e: Array
    h: Array


class Layers:
    """Some `rows` of the `sources`, each over the `column` of layers that it names.

    Each row is taken as a point on flat ground. `source` is the index of its source. If the rows
    are marked as having waves, `quick` layers take the change that these make over a half-space.
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        sources: tuple[Source, ...],
        source: Array,
        column: Array,
        quick: bool = True,
    ) -> None:
        azimuth, self._e, self._h, self._sign = np.array([_COMPONENTS[c] for c in rows.component]).T
        own = rows[["x", "y", "rotation"]].to_numpy(float)
        coil = rows[["reference_x", "reference_y", "reference_rotation"]].to_numpy(float)
        sensors = np.array([own, np.where(np.isnan(coil), own, coil)])
        sensors[..., 2] += azimuth
        frequency, self._batches = rows.frequency.to_numpy(), []
        waves = has_waves(rows) * float(frequency.max())
        if quick and waves:
            uniform = np.full((column.max() + 1, 1), np.log(_USUAL_RESISTIVITY)), np.zeros(0)
            whole, plain = (
                Layers(one, sources, source, 0 * column, False).at(*uniform)[0]
                for one in (rows, rows.drop(columns=WAVES))
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                self._sign = self._sign * np.nan_to_num(whole / plain, nan=1, posinf=1, neginf=1)
        batch = source * (column.max() + 1) + column // _AT_ONCE
        for mine in (np.flatnonzero(batch == number) for number in np.unique(batch)):
            keys = np.column_stack([sensors[:, mine].reshape(-1, 3), np.tile(column[mine], 2)])
            distinct, sensor = np.unique(keys, axis=0, return_inverse=True)
            frequencies, index = np.unique(frequency[mine], return_inverse=True)
            x, y, azimuth, columns = distinct.T
            sensed = sources[source[mine[0]]], x, y, azimuth
            response = SurfaceResponse(*sensed, quick, 0.0 if quick else waves)
            columns, e, h = columns.astype(int), *sensor.reshape(2, -1)
            self._batches.append(_Batch(response, columns, frequencies, mine, index, e, h))

    def at(self, log_rho: Array, thickness: Array, threads: int = 1) -> tuple[Array, Array]:
        """The values, and d ln value/d ln ρ (rows, layers), for `log_rho` (columns, layers)."""
        values = np.zeros(len(self._sign), complex)
        slopes = np.zeros((len(values), log_rho.shape[1]), complex)

        def compute(batch: _Batch) -> SurfaceFields:
            columns, index = np.unique(batch.columns, return_inverse=True)
            sigma = np.exp(-log_rho[columns, None])
            return batch.response.fields(
                sigma, thickness, batch.frequencies, index if len(columns) > 1 else slice(None)
            )

        several = len(self._batches) > 1 and threads > 1
        done = (
            in_threads(compute, self._batches, threads)
            if several
            else enumerate(map(compute, self._batches))
        )
        for n, (e, h, de, dh) in done:
            *_, rows, frequency, of_e, of_h = self._batches[n]
            sensors = of_e, of_h
            values[rows] = self._sign[rows]
            for field, change, powers, sensor in zip(
                (e, h), (de, dh), (self._e, self._h), sensors, strict=True
            ):
                used = powers[rows] != 0
                at, power = (sensor[used], frequency[used]), powers[rows[used]]
                with np.errstate(divide="ignore", invalid="ignore"):
                    values[rows[used]] *= field[at] ** power
                    slopes[rows[used]] -= change[at] * (power / field[at])[:, None]
        return values, slopes


class Columns(Forward):
    """`Layers` under each station, for `rows` of which the first `fitted` count."""

    def __init__(
        self,
        laid: Layout,
        rows: pd.DataFrame,
        fitted: int,
        cells: ColumnMesh,
        settings: Settings,
        workers: int | None,
    ) -> None:
        model, source = laid.model, laid.places["source"]
        refuse_natural_fields(laid, rows)
        self._suited = suits_layers(rows, model, source, laid.places["station"])
        for row in rows[:fitted][~self._suited[:fitted]].itertuples():
            raise InputError(
                "dimension",
                f"1 serves horizontal E, H and Z with all on the ground, but not {row.component} "
                f"of station '{row.station}'; choose with --fit, or use 2",
            )
        if model.finite_bodies:
            raise InputError("body", "some end along strike, which needs dimension 3")
        self._rows, self._cells, self.threads = rows[:fitted], cells, worker_count(workers)
        self._column = cells.column_at(rows.y.to_numpy())
        self._layers = lambda own, quick: Layers(
            rows[own], model.sources, source[own], self._column[own], quick
        )
        self._quick = self._layers(np.arange(len(rows)) < fitted, True)
        tags = tags_at(model, *cells.centres.T)
        if set(model.permeabilities) != {1}:
            raise InputError("permeability", "needs dimension 2 or 3")
        self.properties = Properties(materials_of(model, cells, tags))
        self.start = self.properties.start
        self.free = ~held_regions(model, settings.fixed)[tags]

    def _by_column(self, log_rho: Array) -> tuple[Array, Array, int]:
        thickness = self._cells.thickness
        return log_rho.reshape(len(thickness), -1).T, thickness[:-1], self.threads

    def predict(self, log_rho: Array) -> Prediction:
        values, slopes = self._quick.at(*self._by_column(log_rho))
        refuse_nulls(self._rows, values)
        return Prediction(log_rho, values, values[:, None] * slopes)

    def jacobian(self, prediction: Prediction, factors: Array) -> Array:
        rows, layers = prediction.slopes.shape
        jacobian = np.zeros((rows, layers, len(self.start) // layers), np.float32)
        jacobian[np.arange(rows), :, self._column[:rows]] = (
            factors[:, None] * prediction.slopes
        ).real
        return jacobian.reshape(rows, -1) * self.free

    def accurate(self, log_rho: Array, extra_order: int) -> Array | None:
        if extra_order > 1:
            return None
        values = np.full(len(self._suited), np.nan, complex)
        values[self._suited] = self._layers(self._suited, False).at(*self._by_column(log_rho))[0]
        return values

    def cost(self, settings: Settings) -> Cost:
        data, cells = len(self._rows), len(self.start)
        seconds = max(1, data * len(self._cells.thickness) / _SPEED)
        return Cost(data, cells, check_size(data, cells, settings.max_memory), seconds)
