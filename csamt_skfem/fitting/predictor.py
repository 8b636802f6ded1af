"""The values of some rows for models that differ in a few numbers: quickly, smoothly, or
exactly."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..constants import Array
from ..data.survey import Heights, Layout, lay_out
from ..errors import DataWarning, withheld_warnings
from ..forward.readings import Readings
from ..forward.simulation import fields_at
from ..inversion.parameters.tiling import Parameters
from ..inversion.sensitivities.columns import Layers, suits_layers
from ..inversion.sensitivities.fields import FieldMap
from ..inversion.sensitivities.forward import refuse_natural_fields, refuse_nulls
from ..inversion.sensitivities.jobs import CHEAP, ROUGH, Job
from ..mesh.morph import Morph, outlines_of
from ..model.grids import Graded
from ..model.model import Model
from ..model.sources import Source

# The tolerance of the quick model's meshes, and that of a quick run in 3D.
_QUICK = 0.02


class _Distorted(Exception):
    """The meshes cannot follow a model so far."""


class _Moved(Parameters):
    """A model on the meshes of another, its `anchor`; or on its own, which it then keeps there."""

    def __init__(self, model: Model, anchor: dict[Any, tuple[Job, Morph]]) -> None:
        super().__init__(model, None, fixed=(), uniform=False)
        self._anchor, self._outlines = (
            anchor,
            outlines_of(model) if model.earth else np.zeros((0, 2, 2)),
        )

    def job(self, sources: tuple[Source, ...], frequency: float, outputs: Array) -> Job:
        key = tuple(source.name for source in sources), frequency
        if key not in self._anchor:
            job = super().job(sources, frequency, outputs)
            self._anchor[key] = job, Morph(job.section, self._outlines)
            return job
        job, morph = self._anchor[key]
        if (section := morph.moved(self._outlines)) is None:
            raise _Distorted
        rock = {
            "sigma": self.model.conductivities(frequency)[section.tags],
            "displacement": self.model.displacements(frequency)[section.tags, None],
        }
        return replace(job, model=self.model, sources=sources, section=section, memory={}, **rock)  # type: ignore[arg-type]


class Predictor:
    """Of some `rows`, whose heights are believed as `heights` says."""

    def __init__(
        self, rows: pd.DataFrame, heights: Heights, plane_wave: bool, workers: int | None
    ) -> None:
        self._rows, self._how, self._workers = rows, (heights, plane_wave), workers
        self._anchor: dict[Any, tuple[Job, Morph]] = {}
        self._layers: dict[tuple[Source, ...], Layers] = {}

    def laid(self, keys: Mapping[str, Any]) -> Layout:
        """The rows on the model of some keys."""
        with withheld_warnings(DataWarning):
            laid = lay_out(keys, self._rows, *self._how)
        refuse_natural_fields(laid, self._rows)
        return laid

    def is_smooth(self, laid: Layout) -> bool:
        """Whether `quick` changes smoothly with the model, so that a small step shows a slope."""
        model = laid.model
        return not (
            model.solid or model.forms or any(isinstance(m, Graded) for m in model.materials)
        )

    def quick(self, laid: Layout, rough: bool = False) -> Array:
        """Within about 1 %; or if `rough`, well enough for the slopes far from the best fit."""
        model, places = laid.model, laid.places
        if not self.is_smooth(laid):
            return self.exact(laid, _QUICK)[0]
        if self._suits_layers(laid):
            assert model.earth is not None
            if model.sources not in self._layers:
                self._layers = {
                    model.sources: Layers(
                        self._rows, model.sources, places["source"], 0 * places["source"]
                    )
                }
            log_rho = np.log(np.array([model.earth.resistivity]))
            return self._layers[model.sources].at(log_rho, np.array(model.earth.thickness))[0]
        readings = Readings(model, self._rows.component.to_numpy(), **places)
        model, pool = model.with_solver(tolerance=_QUICK), (self._workers, None)
        try:
            fields = FieldMap(_Moved(model, self._anchor), readings.entries, pool)
        except _Distorted:
            self.mesh_afresh()
            fields = FieldMap(_Moved(model, self._anchor), readings.entries, pool)
        values = readings.of(fields.compute(None, ROUGH if rough else CHEAP))[0]
        refuse_nulls(self._rows, values)
        return values

    def mesh_afresh(self) -> None:
        """The next model gets meshes of its own, and those after it move these."""
        self._anchor = {}

    def _suits_layers(self, laid: Layout) -> bool:
        model, places = laid.model, laid.places
        if model.earth is None or model.bodies or np.ptp(model.ground[:, 1]):
            return False
        plain = all(isinstance(one, float) for one in model.materials) and model.is_plain
        return plain and bool(
            suits_layers(self._rows, model, places["source"], places["station"]).all()
        )

    def exact(self, laid: Layout, tolerance: float) -> tuple[Array, Array]:
        """As `simulate` gives them, with their estimated errors as fractions."""
        model = laid.model.with_solver(tolerance=tolerance)
        readings = Readings(model, self._rows.component.to_numpy(), **laid.places)
        fields, errors = fields_at(model, readings.entries, self._workers)
        values, slopes = readings.of(fields)
        refuse_nulls(self._rows, values)
        return values, abs(slopes) @ errors / (np.abs(values) + 1e-300)
