"""The named scenes of the command line, as pictures or as data."""

from dataclasses import dataclass

import numpy as np
import pyvista as pv
import xarray as xr

from ..forward.interior import Solution, solve_fields
from ..forward.meshes import error_indicator, make_mesh
from ..forward.responses import model_of
from . import datasets, field_datasets, scenes


@dataclass
class Preset:
    """A scene of a result. None stands for the default of each choice."""

    result: xr.Dataset
    scene: str
    quantity: str | None
    part: str
    x: list[float] | None
    frequency: float | None
    source: str | None
    y: float | None = None
    z: float | None = None

    def __post_init__(self) -> None:
        self._model = model_of(self.result)
        self._frequency = (
            min(self._model.survey.frequencies) if self.frequency is None else self.frequency
        )
        self._x = self.x or [float(np.median(self.result.x))]
        self._vertical = "bostick" if self.scene == "bostick" else "frequency"

    def _solution(self) -> Solution:
        return solve_fields(self._model, self._frequency, self.source)

    def _plane(self) -> tuple[str, tuple[float, float, float]]:
        if self.y is None and self.z is None:
            return "x", (self._x[0], 0, 0)
        return ("y", (0, self.y, 0)) if self.y is not None else ("z", (0, 0, self.z or 0))

    def plot(self, exaggeration: float, interactive: bool) -> pv.Plotter:
        """The scene, drawn."""
        if self.scene == "block":
            return scenes.plot_block(self._model, exaggeration=exaggeration)
        if self.scene == "fields":
            return scenes.plot_fields(
                self._solution(),
                self._x,
                (self.quantity or "E").capitalize(),
                part=self.part,
                exaggeration=exaggeration,
            )
        if self.scene == "slice":
            field = (self.quantity or "J").capitalize()
            return scenes.plot_slice(
                self._solution(), *self._plane(), field, part=self.part, exaggeration=exaggeration
            )
        if self.scene == "map":
            return scenes.plot_map(
                self.result,
                self._frequency,
                self.quantity or "rho_cagniard",
                source=self.source,
                exaggeration=exaggeration,
            )
        if self.scene == "streamlines":
            return scenes.plot_streamlines(self._solution(), exaggeration=exaggeration)
        if self.scene in ("mesh", "error"):
            colour = "error" if self.scene == "error" else "resistivity"
            return scenes.plot_mesh(
                self._model,
                self._frequency,
                source=self.source,
                colour=colour,
                exaggeration=exaggeration,
            )
        return scenes.plot_curtains(
            self.result,
            self.quantity or "rho_cagniard",
            source=self.source,
            vertical=self._vertical,
            slider=interactive,
            exaggeration=exaggeration,
        )

    def datasets(self) -> pv.MultiBlock:
        """The scene's own datasets first, then the survey and the responses at its stations."""
        model = self._model
        if self.scene == "block":
            own = pv.MultiBlock([datasets.block_dataset(model)])
        elif self.scene == "fields":
            solution = self._solution()
            own = pv.MultiBlock(
                [field_datasets.field_section(solution, x, self.part) for x in self._x]
            )
        elif self.scene == "slice":
            own = pv.MultiBlock(
                [field_datasets.field_slice(self._solution(), *self._plane(), self.part)]
            )
        elif self.scene == "map":
            quantity = self.quantity or "rho_cagniard"
            own = pv.MultiBlock(
                [datasets.map_dataset(self.result, self._frequency, quantity, source=self.source)]
            )
        elif self.scene == "streamlines":
            own = pv.MultiBlock([field_datasets.streamlines(self._solution())])
        elif self.scene == "mesh":
            own = pv.MultiBlock(
                [datasets.mesh_dataset(make_mesh(model, self._frequency, self.source), model)]
            )
        elif self.scene == "error":
            mesh, shares = error_indicator(model, self._frequency, self.source)
            own = pv.MultiBlock([datasets.mesh_dataset(mesh, model)])
            own[0].cell_data["error"] = shares
        else:
            own = datasets.curtain_dataset(
                self.result,
                self.quantity or "rho_cagniard",
                source=self.source,
                vertical=self._vertical,
            )
        responses = datasets.result_dataset(self.result, self._frequency, self.source)
        return pv.MultiBlock(
            {self.scene: own, "survey": datasets.survey_dataset(model), "responses": responses}
        )
