"""What an inversion leaves for a later one that goes on from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...constants import Array
from ...equality import same
from ...model.model import Model
from ..parameters.volume import Cells, inner_points
from ..settings import Settings
from .source import FoundSource

# What names a row in both runs.
KEYS = ["line", "source", "station", "frequency", "component", "part"]
_OF_THE_CELLS = ("dimension", "cell_width", "depth", "slab_width", "boreholes")


class Trail(NamedTuple):
    """The `keys` of the model and the `settings`, as they were given, and all that was learnt.

    Attributes:
        alone: Whether the data came with no model, as in `invert_line`.
        own_cells: Whether the user gave the `cells`.
        parameters: Those of the cells, by the name of their property.
        sources: As they were first checked or guessed; `moves` took the wires on from there.
        model: The one that was meshed.
        spreads: That of each shared error which has one to learn, and its two limits.
        values: For each row, by its `KEYS`: its `accurate` complex value, and the `ratio` and the
            `offset` that give it from the high-order one; its weights; and ln of the effect of each
            shared error. `check` is how well the last two element orders agreed.
        refits: The cells of each target, the sign of its test, and the change in the parameters.
    """

    keys: Mapping[str, Any]
    settings: Settings
    alone: bool
    cells: Cells
    parameters: dict[str, Array]
    model: Model
    sources: tuple[FoundSource, ...] = ()
    own_cells: bool = False
    moves: Mapping[str, float] = {}
    calm: float | None = None
    trade_off: float | None = None
    spreads: Mapping[str, tuple[float, float, float]] = {}
    values: pd.DataFrame | None = None
    check: tuple[float, float, bool] = (np.nan, np.nan, False)
    refits: tuple[tuple[Array, int, Array], ...] = ()

    def cells_for(self, settings: Settings, model: Model) -> Cells | None:
        """Its own, if they suit some settings and the stations of a model."""
        if self.own_cells and settings.dimension == self.settings.dimension:
            return self.cells
        alike = all(getattr(settings, key) == getattr(self.settings, key) for key in _OF_THE_CELLS)
        ours, theirs = (one.survey.stations.positions[1] for one in (self.model, model))
        within = ours.min() - 1 <= theirs.min() and theirs.max() <= ours.max() + 1
        level = np.allclose(self.model.ground_z(ours), model.ground_z(ours), rtol=0, atol=0.01)
        return self.cells if alike and within and level else None

    def on(self, cells: Cells, names: tuple[str, ...], start: Array) -> Array:
        """Its parameters on other cells. A property that it lacks keeps that of `start`."""
        index: Array | slice = slice(None)
        if not same(cells, self.cells):
            points = inner_points(cells)
            if self.cells.solid and not cells.solid:
                x = np.median(self.model.survey.stations.positions[0])
                points = np.insert(points, 0, x, axis=1)
            index = self.cells.locate(*points.T[-2 - self.cells.solid :])
        rows = start.reshape(len(names), -1).copy()
        for row, name in zip(rows, names, strict=True):
            known = self.parameters.get(name, self.parameters.get(name.split("_")[0]))
            row[:] = row if known is None else known[index]
        return rows.ravel()

    def values_of(self, rows: pd.DataFrame) -> pd.DataFrame | None:
        """Its `values` for some rows, NaN where it has none; or None."""
        if self.values is None or rows.duplicated(KEYS).any() or self.values.duplicated(KEYS).any():
            return None
        return rows[KEYS].astype(self.values.dtypes[KEYS]).merge(self.values, "left", KEYS)
