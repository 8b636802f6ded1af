"""One stack of layers for a whole line, fitted to its typical curves with the true source."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...constants import MU0, Array
from ...data.observations import LN10, POWERS, part_of, relative_errors, unit_errors
from ...data.stated import given
from ...model.earth import Earth
from ...model.sources import Source
from ...sounding.layer_fit import Belief, fit_stack
from ..objective.crew import electrode_filter
from ..objective.misfit import difference
from ..sensitivities.columns import Layers
from .scatter import Grid, spread_of

# A line is cut into at most this many stretches, each of at least this many stations.
_STRETCHES, _FEWEST_IN_A_STRETCH = 3, 3
# Layers explain no real curve better than this fraction.
_LEAST_MISFIT = 0.03
_LAYERS, _DEEPEST = 14, 8000.0
# Half-spaces that are tried first, in ohm·m.
_TRIALS = 10.0 ** np.arange(0, 4.5, 0.5)
# A step in ln ρ from one layer to the next costs its size over this; one below it, its square.
_STEP = 0.5
# ln ρ of a layer is expected within this of the best half-space's.
_RANGE = 4.0
# The spread of the power of the filter that electrodes in poor contact make.
_FILTER = 1.5
# Residuals above this many errors pull less and less.
_OUTLYING = 2.0
# Layers whose resistivities differ by less than this factor are shown as one.
_ALIKE = 1.35


def typical_curves(rows: pd.DataFrame) -> pd.DataFrame:
    """The median curves of a few stretches of a line, each placed at its middle station.

    `curve` numbers those whose level is uncertain, by `level_error` in ln of the size.
    """
    curves: list[pd.DataFrame] = []
    rows = rows[rows.part.isin([*POWERS, "phase"])]
    for _, line in rows.groupby(["source", "component", "part"]):
        place = line.groupby(["y", "x"]).ngroup()
        count = np.clip((place.max() + 1) // _FEWEST_IN_A_STRETCH, 1, _STRETCHES)
        line = line.assign(lateral=_lateral_spread(Grid.of(line)))
        for _, own in line.groupby(place * count // (place.max() + 1)):
            curves.append(_typical(own).assign(curve=len(curves)))
    if not curves:
        return rows
    table = pd.concat(curves, ignore_index=True)
    return table.assign(curve=table.curve.mask(table.part == "phase", -1))


def _lateral_spread(grid: Grid) -> Array:
    """How much the curves' shapes differ at each row's frequency; layers cannot fit them closer."""
    rest = np.abs(grid.polished()[2])
    tamed = np.minimum(rest, 3 * spread_of(rest, 0))
    return np.asarray(np.sqrt(np.nanmean(tamed**2, axis=0))[grid.at[1]])


def _typical(rows: pd.DataFrame) -> pd.DataFrame:
    grid, part = Grid.of(rows), rows.part.iloc[0]
    (curve, levels, rest), (station, frequency) = grid.polished(), grid.at
    middle = rows.iloc[[np.argmin(np.abs(station - station.max() / 2))] * len(curve)]
    middle = middle.assign(frequency=rows.frequency.groupby(frequency).median().to_numpy())
    noise = relative_errors(rows).groupby(frequency).median().to_numpy() / np.sqrt(len(levels))
    error = np.hypot(
        _LEAST_MISFIT, np.fmax(rows.lateral.groupby(frequency).first().to_numpy(), noise)
    )
    value = np.degrees(curve) if part == "phase" else POWERS[part] * curve / LN10
    middle = middle.assign(value=value if part == "phase" or "log" in part else 10**value)
    return middle.assign(
        error=error * unit_errors(middle),
        level_error=np.hypot(_LEAST_MISFIT, spread_of(levels) / len(levels) ** 0.25),
        coil_scatter=spread_of(rest + levels[:, None]),
    )


class LayerFit(NamedTuple):
    """`log_rho` of layers whose `thickness` is in m, and the `geometry` of the sources with its
    `uncertainty`. `gain` is the factor on H. `cost` is what was minimised, and `residual` that of
    each curve's value, in errors."""

    log_rho: Array
    thickness: Array
    geometry: Array
    uncertainty: Array
    gain: float
    cost: float
    residual: Array

    def at(self, depth: Array) -> Array:
        """ln ρ at depths in m."""
        return np.asarray(self.log_rho[np.searchsorted(np.cumsum(self.thickness), depth)])

    @property
    def earth(self) -> Earth:
        """The layers under the ground, with neighbours that are alike merged."""
        groups = [[0]]
        for n in range(1, len(self.log_rho)):
            if abs(self.log_rho[n] - self.log_rho[groups[-1]].mean()) > np.log(_ALIKE):
                groups.append([])
            groups[-1].append(n)
        return Earth(
            resistivity=[float(f"{np.exp(self.log_rho[own].mean()):.3g}") for own in groups],
            thickness=[float(f"{self.thickness[own].sum():.3g}") for own in groups[:-1]],
            follow_ground=True,
        )


class Geometry(NamedTuple):
    """`sources` gives them by name for some numbers, which start at `first`, are expected within
    `spread` of `expected`, and keep within `bounds`."""

    sources: Callable[[Array], dict[str, Source]]
    first: Array = np.zeros(0)
    expected: Array = np.zeros(0)
    spread: Array = np.zeros(0)
    bounds: Array = np.zeros((2, 0))


def layers_of(rows: pd.DataFrame, sources: dict[str, Source]) -> Layers:
    """Rows over one column."""
    source = rows.source.map(list(sources).index).to_numpy(int)
    return Layers(rows, tuple(sources.values()), source, 0 * source)


def fit_curves(curves: pd.DataFrame, geometry: Geometry, gain_spread: float = 0.6) -> LayerFit:
    """The blockiest layers that explain `typical_curves`, whatever their outliers do.

    All H may be off by a common factor, whose logarithm has the spread `gain_spread`.
    """
    problem = _Problem(curves, geometry, gain_spread)
    found = fit_stack(problem.residual, problem.jacobian, problem.first, problem.belief)
    return LayerFit(
        log_rho=found.unknowns[:_LAYERS],
        thickness=problem.thickness,
        geometry=found.unknowns[problem.moves],
        uncertainty=np.sqrt(found.variance[problem.moves] * max(1, found.cost / len(curves))),
        gain=float(np.exp(found.unknowns[-1])),
        cost=found.cost,
        residual=found.residual,
    )


class _Problem:
    """The unknowns are the layers' ln ρ, the geometry, the curves' levels, the power of any
    electrodes' filter, and the gain of H."""

    def __init__(self, curves: pd.DataFrame, geometry: Geometry, gain_spread: float) -> None:
        self._curves, self._geometry, self._less = curves, geometry, difference(curves)
        self._part, self._frequency = curves.part.to_numpy(str), curves.frequency.to_numpy()
        self._error, self._of_h = curves.error.to_numpy(), curves.component.str.match("h")
        self._laid: dict[bytes, Layers] = {}
        levels = curves[curves.curve >= 0].groupby("curve").level_error.first()
        filtered = given(curves, "lossy", False).eq(True) * electrode_filter(self._frequency)
        self._acts = np.column_stack(
            [curves.curve.to_numpy()[:, None] == levels.index.to_numpy(), filtered, self._of_h]
        )
        uniform = self._half_space()
        skins = np.sqrt(np.exp(uniform) / (np.pi * MU0 * self._frequency))
        top = min(skins.min() / 4, _DEEPEST / 100)
        tops = np.geomspace(top, np.clip(skins.max(), 10 * top, _DEEPEST), _LAYERS - 1)
        self.thickness = np.diff(tops, prepend=0)
        self.moves = slice(_LAYERS, _LAYERS + len(geometry.first))
        rest = np.zeros(self._acts.shape[1])
        self.first = np.hstack([np.full(_LAYERS, uniform), geometry.first, rest])
        self.belief = Belief(
            _LAYERS,
            _STEP,
            expected=np.hstack([np.full(_LAYERS, uniform), geometry.expected, rest]),
            spread=np.hstack(
                [np.full(_LAYERS, _RANGE), geometry.spread, levels, _FILTER, gain_spread]
            ),
            bounds=np.hstack([geometry.bounds, [rest - np.inf, rest + np.inf]]),
            blocky=True,
            outlying=_OUTLYING,
        )

    def _layers(self, geometry: Array) -> Layers:
        if (key := geometry.tobytes()) not in self._laid:
            self._laid = {key: layers_of(self._curves, self._geometry.sources(geometry))}
        return self._laid[key]

    def _half_space(self) -> float:
        """ln ρ of that which best explains the sizes at the higher frequencies."""
        layers = self._layers(self._geometry.first)
        sizes = (self._part != "phase") & (~self._of_h | self._of_h.all())
        sizes = sizes if sizes.any() else ~sizes
        own = sizes & (self._frequency >= np.median(self._frequency[sizes]))
        trials = (layers.at(np.log([[rho]]), np.zeros(0))[0] for rho in _TRIALS)
        misses = [self._less(part_of(v, self._part, self._frequency)[0]) for v in trials]
        return float(np.log(_TRIALS[np.argmin(np.abs(misses / self._error)[:, own].sum(axis=1))]))

    def _model(self, x: Array) -> tuple[Array, Array]:
        values, slopes = self._layers(x[self.moves]).at(x[None, :_LAYERS], self.thickness)
        return values * np.exp(self._acts @ x[self.moves.stop :]), slopes

    def residual(self, x: Array) -> Array:
        """In errors."""
        predicted = part_of(self._model(x)[0], self._part, self._frequency)[0]
        return np.nan_to_num(self._less(predicted) / self._error, nan=1e3, posinf=1e3)

    def jacobian(self, x: Array) -> Array:
        """That of `residual`."""
        values, by_layer = self._model(x)
        nudges = 1e-3 * np.eye(len(x))[self.moves]
        by_move = [np.log(self._model(x + nudge)[0] / values) / 1e-3 for nudge in nudges]
        by_log = -part_of(values, self._part, self._frequency)[1] * values / self._error
        return np.asarray(
            (by_log[:, None] * np.column_stack([by_layer, *by_move, self._acts])).real
        )
