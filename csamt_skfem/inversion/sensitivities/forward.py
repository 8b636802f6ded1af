"""The complex values behind an inversion's data, as a function of the cells' ln ρ."""

import abc
import copy
import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...constants import COMPONENTS, Array
from ...data.observations import AXES
from ...data.survey import Layout
from ...errors import InputError
from ...fem.mode_factors import TooLarge
from ...forward.execute import worker_count
from ...forward.readings import Readings
from ...kernel.lanes import LANES
from ...mesh.design import unknowns
from ...model.sources import PlaneWave
from ...terrain.flat import Flattened
from ..parameters.properties import Properties
from ..parameters.tiling import Parameters, Tiling
from ..parameters.volume import Cells
from ..settings import Settings
from .cost import Cost, estimate
from .far_zone import with_plane_waves
from .fields import FieldMap
from .jobs import CHEAP, ROUGH, Level
from .source_effect import SourceEffect

# With fewer triangles times fields than this, a rough model saves nothing worth having.
_SMALL = 5e5
# With more values than this at one frequency, a Jacobian is expensive.
_MANY_VALUES = 500
_LAST_ORDER, _LOOSEST = 6, 0.2
# The Jacobian of Hx is interpolated between stations this share of the source's distance apart.
_COILS = 0.05
# The accurate model takes a slanting wire in steps of at most this share of its distance.
_FINE_STAIRS = 0.03
# A model that is corrected anyway takes the wavenumbers of this many times the tolerance.
_FEWER_WAVENUMBERS = 4.0
# Two orders agree within this share of the tolerance, which is a third of the data's errors.
_AGREED = 0.5
# The rough model's elements leave this share of its values within about this error.
_MOST_VALUES, _ROUGH_ERROR = 0.9, 0.2


class Prediction(NamedTuple):
    """The complex `values` for some `log_rho`, and the `slopes` that their Jacobian starts from."""

    log_rho: Array
    values: Array
    slopes: Any


class Forward(abc.ABC):
    """Predicts some rows of observations. The first of them are fitted; the rest were set aside.

    Attributes:
        start: The starting model's ln ρ in each cell, and then any other of its `properties`.
        free: Mask of the parameters that may change.
        high_order: False while `predict` and `jacobian` are those of a rough model.
        expensive: Whether a Jacobian costs as much as many predictions.
        threads: The cores that the search may use between predictions.
        tiling: How the cells cover the whole earth, if there is a mesh.
    """

    start: Array
    free: Array
    properties: Properties
    high_order: bool = True
    expensive: bool = False
    threads: int = 1
    tiling: Tiling | None = None

    @abc.abstractmethod
    def predict(self, log_rho: Array) -> Prediction:
        """The fitted rows, cheaply."""

    def at_high_order(self, log_rho: Array) -> Array:
        """The fitted rows with their true sources, at the order of a `high_order` prediction."""
        return self.predict(log_rho).values

    def with_high_order(self, high_order: bool) -> "Forward":
        """Itself as a high-order model; or as a rough one, if it has that."""
        return self

    @abc.abstractmethod
    def jacobian(self, prediction: Prediction, factors: Array) -> Array:
        """Re(factors × the derivatives of the values); (fitted rows, cells) in single precision."""

    def gradient(self, prediction: Prediction, factors: Array) -> Array | None:
        """The exact sum of the rows of `jacobian`, or None if that is good enough by itself."""
        return None

    @abc.abstractmethod
    def accurate(self, log_rho: Array, extra_order: int) -> Array | None:
        """All rows, better at each `extra_order` from 0, the high-order one; or None past the
        budget."""

    @abc.abstractmethod
    def cost(self, settings: Settings) -> Cost:
        """What the work will take. More memory than is allowed is refused."""


def refuse_nulls(rows: pd.DataFrame, values: Array) -> None:
    """Stop at the first row that has no value to compare."""
    logarithmic = ~rows.part.isin(["real", "imag", "amplitude"])
    for row in rows[np.isnan(values) | (logarithmic & (values == 0))].itertuples():
        raise InputError(
            "data",
            f"{row.component} of station '{row.station}' lies on a null of the source's H or E",
        )


def refuse_natural_fields(laid: Layout, rows: pd.DataFrame) -> None:
    """A plane wave has no strength, so only ratios of its fields mean anything."""
    natural = np.array([isinstance(source, PlaneWave) for source in laid.model.sources])
    if (rows.component.isin([*COMPONENTS, *AXES]) & natural[laid.places["source"]]).any():
        raise InputError("data", "hold fields, such as amplitudes of E, which need the true wire")


class _Way(NamedTuple):
    """Data from `fields`, of whose entries the fitted rows have `needed` some."""

    readings: Readings
    fields: FieldMap
    needed: Array


class FiniteElements(Forward):
    """The engine in 2D or 3D, for `rows` of which the first `fitted` count.

    `pool` holds the workers and the executor. The air's waves are first taken over the `first`
    model, by default the start.
    """

    def __init__(
        self,
        laid: Layout,
        rows: pd.DataFrame,
        fitted: int,
        cells: Cells,
        settings: Settings,
        pool: tuple[int | None, Any],
        first: Array | None = None,
    ) -> None:
        self._rows, self._effect = rows[:fitted], None
        self.threads = worker_count(pool[0])
        self._solid, self._solver = cells.solid, laid.model.solver
        if settings.forward == "correction":
            self._effect = SourceEffect(laid.model, rows, laid.places, cells)
            laid = laid._replace(
                model=laid.model.replace(sources=[PlaneWave()]),
                places=laid.places | {"source": 0 * laid.places["source"]},
            )
        refuse_natural_fields(laid, rows)
        parameters = Parameters(
            laid.model,
            cells,
            fixed=settings.fixed,
            uniform=False,
            anisotropy=settings.anisotropy,
            relaxing=settings.relaxing,
        )
        self.properties = parameters.properties

        def way(laid: Layout, rows: pd.DataFrame) -> _Way:
            readings = Readings(
                laid.model, rows.component.to_numpy(), solid=self._solid, **laid.places
            )
            fields = FieldMap(parameters, readings.entries, pool, first, laid.model)
            return _Way(readings, fields, readings.needed_by(slice(fitted)))

        self._true = self._quick = true = way(laid, rows)
        self.start, self.free, self.tiling = parameters.start, parameters.free, parameters.tiling
        tolerance = self._solver.tolerance
        self._cheap = CHEAP._replace(
            tolerance=min(3 * tolerance, _LOOSEST),
            quadrature=tolerance / 10,
            residual=tolerance / 10,
        )
        self._loose = min(_FEWER_WAVENUMBERS * self._cheap.tolerance, _LOOSEST)
        requests = true.fields.requests(self._cheap, true.needed)
        work = sum(len(r.job.section.cells) * len(r.wanted.row) for r in requests)
        self.expensive = not self._solid and max(len(r.wanted.row) for r in requests) > _MANY_VALUES
        bent = isinstance(laid.model, Flattened)
        self._small = bent or (work < _SMALL and not self._solid)
        # Under a terrain, the flat earth is the rough model, and stays so.
        self.high_order, self._bent = self._small and not bent, bent
        self._first = first = self.start if first is None else first
        flat = not (self._small or self._solid)
        if flat and (far := with_plane_waves(laid, self._rows, parameters, first)):
            self._quick = way(far, self._rows)
        self._last: tuple[tuple[Any, ...], Prediction] | None = None

    def _at(self, log_rho: Array, level: Level, way: _Way, whole: bool = False) -> Prediction:
        """The fitted rows, or else the `whole`. The last answer is kept."""
        key = log_rho.tobytes(), level, id(way), whole
        if self._last and self._last[0] == key:
            return self._last[1]
        needed = None if whole else way.needed
        if self._solid and whole and level.order == CHEAP.order + 1 and not level.bent:
            fields = self._checked_volume(log_rho, level)
        else:
            parts = self._parts(level)
            fields = np.sum([s * way.fields.compute(log_rho, one, needed) for s, one in parts], 0)
        values, slopes = way.readings.of(fields)
        if self._effect is not None:
            effect = self._effect.at(log_rho)[0]
            values, slopes = values * effect, sparse.diags_array(effect) @ slopes
        refuse_nulls(self._rows, values[: len(self._rows)])
        own = slice(None if whole else len(self._rows))
        self._last = key, Prediction(log_rho, values[own], slopes[own])
        return self._last[1]

    def _checked_volume(self, log_rho: Array, level: Level) -> Array:
        """The fields at the `level` of the check for the lowest and the highest frequency, where
        the elements err most; and for those between, only if the order below errs at these."""
        fields = self._true.fields
        frequency = np.array(fields.model.survey.frequencies)[fields.entries.frequency]
        ends = (frequency == frequency.min()) | (frequency == frequency.max())
        lower = fields.compute(log_rho, self._cheap._replace(spacing=1.0))
        for job in fields.jobs:
            # What the iterations kept would add to the largest solve of all.
            job.memory.clear()
        higher = fields.compute(log_rho, level, ends)
        size = np.maximum(np.abs(higher), np.abs(lower))[ends] + 1e-300
        if np.sqrt(np.mean((np.abs(higher - lower)[ends] / size) ** 2)) < _AGREED * level.tolerance:
            return np.where(ends, higher, lower)
        return np.asarray(higher + fields.compute(log_rho, level, ~ends))

    def _parts(self, level: Level) -> list[tuple[int, Level]]:
        """Levels whose fields, each with its sign, add up to this one's.

        What the last order adds is small. So where one batch of wavenumbers gives the fields
        roughly, it gives that part well enough.
        """
        if level.order <= CHEAP.order or not self._rough.wavenumbers:
            return [(1, level)]
        lower, few = level.order - 1, self._rough._replace(spacing=1.0, reused=False)
        return [
            (1, level._replace(order=lower)),
            (1, few._replace(order=level.order)),
            (-1, few._replace(order=lower)),
        ]

    @property
    def _level(self) -> Level:
        if self._small or (self._solid and self.high_order):
            return self._cheap
        return self._cheap._replace(tolerance=self._loose) if self.high_order else self._rough

    @functools.cached_property
    def _rough(self) -> Level:
        """Where work is expensive, it takes one batch of wavenumbers if the first model shows that
        to be enough. Elsewhere the time saved is not worth the slightly worse sections."""
        level = ROUGH._replace(tolerance=self._loose, residual=self._cheap.residual)
        if self._small or not self.expensive:
            return level
        fewer = level._replace(wavenumbers=LANES)
        usual, found = (self._at(self._first, one, self._quick).values for one in (level, fewer))
        agree = np.abs(found - usual) <= _ROUGH_ERROR * np.abs(usual)
        return fewer if agree.mean() >= _MOST_VALUES else level

    def predict(self, log_rho: Array) -> Prediction:
        return self._at(log_rho, self._level, self._quick)

    def at_high_order(self, log_rho: Array) -> Array:
        return self._at(log_rho, self._cheap._replace(bent=self._bent), self._true).values

    def with_high_order(self, high_order: bool) -> Forward:
        if self._small or high_order == self.high_order:
            return self
        other = copy.copy(self)
        other.high_order = high_order
        return other

    def jacobian(self, prediction: Prediction, factors: Array) -> Array:
        # It must be that of the same model. One that is a third off points uphill near the end.
        # Nor may it skip frequencies, which would put it 90 % off at the transition zone's notch.
        level = self._level._replace(coils=_COILS)
        slopes = sparse.diags_array(factors) @ prediction.slopes
        slopes.eliminate_zeros()
        jacobian = self._quick.fields.jacobian(prediction.log_rho, level, slopes, rough=True)
        if self._effect is not None:
            effect = self._effect.at(prediction.log_rho)[1][: len(factors)] * self.free
            jacobian += ((factors * prediction.values)[:, None] * effect).real
        return jacobian

    def gradient(self, prediction: Prediction, factors: Array) -> Array | None:
        if not self._solid:
            return None
        weights = prediction.slopes.T @ factors
        return self._true.fields.jtvec(
            prediction.log_rho, self._level, weights, self._true.needed
        ).real

    def accurate(self, log_rho: Array, extra_order: int) -> Array | None:
        if not extra_order:
            return self._at(
                log_rho, self._cheap._replace(bent=self._bent), self._true, whole=True
            ).values
        order, triangles = (
            CHEAP.order + extra_order,
            max(len(j.section.cells) for j in self._true.fields.jobs),
        )
        if extra_order > 1 and (
            order > _LAST_ORDER or unknowns(triangles, order) > self._solver.max_unknowns
        ):
            return None
        # Each order has its own wavenumbers, so that their error shows in the comparison.
        tolerance = self._solver.tolerance / 2 ** (extra_order - 1)
        level = Level(order, tolerance, tolerance / 20, residual=tolerance / 10, reused=False)
        # Steps this small change the fields by less than the tolerance, and halve the work.
        level = level._replace(stairs=min(tolerance, _FINE_STAIRS), bent=self._bent)
        try:
            return self._at(log_rho, level, self._true, whole=True).values
        except TooLarge:
            if extra_order == 1:
                raise
            return None

    def cost(self, settings: Settings) -> Cost:
        return estimate(
            self._true.fields, len(self._rows), settings.max_memory, self.threads, not self._small
        )
