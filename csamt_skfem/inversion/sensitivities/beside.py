"""The effect of the ground beside a line, which a section takes out as a factor on each value."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from ...constants import Array
from ...data.on_terrain import back_on
from ...data.survey import Layout
from ...forward.readings import Readings
from ...forward.simulation import fields_at
from ...model.earth import Earth
from ...model.grids import Terrain
from ...model.model import Model
from ...model.sources import PlaneWave
from ..settings import Settings
from .cost import Cost
from .fields import thinned
from .forward import Forward, Prediction

# The factor is solved at frequencies about this many times apart, to the second.
_SPACING, _TOLERANCE = 4.1, 0.03
# What names a row's curve against frequency.
_CURVE = ["source", "station", "reference"]


def effect_beside(
    laid: Layout,
    rows: pd.DataFrame,
    terrain: Terrain,
    earth: Earth,
    settings: Settings,
    guessed: bool,
    workers: int | None,
) -> Array:
    """Each row's value on the terrain over that on the ground of its model, both over an `earth`.

    A wire that is `guessed` may lie anywhere, so a plane wave stands in for it.
    """
    model, places = laid.model, dict(laid.places)
    frequencies = np.array(model.survey.frequencies)
    nodes = thinned(np.log(frequencies), np.log(_SPACING))
    sources = [PlaneWave()] if guessed else [one.replace(frequencies=None) for one in model.sources]
    places["source"] = places["source"] * (not guessed)
    survey = model.survey.replace(frequencies=frequencies[nodes])
    # Layers under each station are flat.
    ground = model.ground if settings.dimension > 1 else [(0, model.ground[:, 1].min())]
    model = model.replace(bodies=(), sources=sources, survey=survey).with_solver(
        tolerance=_TOLERANCE, displacement_currents=False
    )
    own = model.replace(earth=earth.replace(topography=ground))
    curves = pd.DataFrame({name: places[name] for name in _CURVE}).assign(
        component=rows.component.to_numpy()
    )
    number, distinct = (
        curves.groupby(list(curves), sort=False).ngroup().to_numpy(),
        curves.drop_duplicates(),
    )
    grid = distinct.merge(pd.DataFrame({"frequency": range(len(nodes))}), "cross")

    def values(one: Model) -> Array:
        readings = Readings(
            one, grid.component.to_numpy(), **{name: grid[name].to_numpy() for name in places}
        )
        return readings.of(fields_at(one, readings.entries, workers)[0])[0].reshape(
            len(distinct), -1
        )

    with np.errstate(all="ignore"):
        ratio = np.nan_to_num(
            values(back_on(terrain, model, earth)) / values(own), nan=1, posinf=1, neginf=1
        )
    logs = np.log(np.abs(ratio) + 1e-30), np.unwrap(np.angle(ratio))
    if len(nodes) > 1:
        logs = tuple(
            PchipInterpolator(np.log(frequencies[nodes]), one, axis=1)(np.log(frequencies))
            for one in logs
        )  # type: ignore[assignment]
    factor = np.exp(logs[0] + 1j * logs[1])[number, places["frequency"]]
    return np.where(guessed & ~rows.component.str.match("z|t"), 1, factor)


def doubt_of(factor: Array) -> Array:
    """The error of each factor, as a fraction.

    One is right to the first order in the ground's effect, whatever the rock. A large one belongs
    to a weak component, into which the hills turn the strong one.
    """
    return np.asarray(np.abs(np.log(factor)) ** 2 / 2)


class Scaled(Forward):
    """A `model` with a fixed `factor` on each row."""

    def __init__(self, model: Forward, factor: Array) -> None:
        self._model, self._factor = model, factor
        for name in ("start", "free", "properties", "high_order", "expensive", "threads", "tiling"):
            setattr(self, name, getattr(model, name))

    def _times(self, values: Any) -> Any:
        return None if values is None else values * self._factor[: len(values)]

    def predict(self, log_rho: Array) -> Prediction:
        own = self._model.predict(log_rho)
        return Prediction(log_rho, self._times(own.values), own)

    def at_high_order(self, log_rho: Array) -> Array:
        return np.asarray(self._times(self._model.at_high_order(log_rho)))

    def with_high_order(self, high_order: bool) -> Forward:
        other = self._model.with_high_order(high_order)
        return self if other is self._model else Scaled(other, self._factor)

    def jacobian(self, prediction: Prediction, factors: Array) -> Array:
        return self._model.jacobian(prediction.slopes, self._times(factors))

    def accurate(self, log_rho: Array, extra_order: int) -> Array | None:
        return self._times(self._model.accurate(log_rho, extra_order))  # type: ignore[no-any-return]

    def cost(self, settings: Settings) -> Cost:
        return self._model.cost(settings)
