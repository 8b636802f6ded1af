"""What an inversion found, and how well that fits."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...constants import Array
from ...data.observations import DEFAULTS
from ...errors import InputError
from ...mesh.section import AIR
from ...model.earth import Body, Earth
from ...model.materials import nominal_resistivity
from ...model.model import Model
from ..objective.knowledge import Knowledge
from ..objective.logs import PlacedLog
from ..parameters.cells import ColumnMesh
from ..parameters.properties import RESISTIVITY, Properties
from ..parameters.tiling import Tiling
from ..parameters.volume import Cells, ParameterVolume, sizes_of
from ..prepare.source import FoundSource
from ..problem import Problem
from ..search.check import Checked
from ..search.occam import Occam
from ..settings import Settings
from .account import OUTLIER, after_the_fit, before_the_fit
from .significance import SEEN, significance
from .tables import as_soundings, predicted_rows

# The target counts as reached within this factor.
_REACHED = 1.05


class _Earth(NamedTuple):
    """What a section needs to become a model, or a project from which another program goes on."""

    meshed: Model
    tiling: Tiling
    properties: Properties
    parameters: Array
    knowledge: Knowledge


@dataclass(frozen=True)
class Inversion:
    """The `resistivity` in ohm·m of each of `cells`, and how well it fits.

    Attributes:
        model: The starting model, with the survey of the data.
        coverage: Each cell's summed sensitivity per m² or m³, relative to the largest.
        data: `observations`; or, where the default quantity of soundings was fitted, their rows
            with `predicted` (ohm), `rho_predicted` and `phase_predicted`, or with `e_predicted`.
        history: Each iteration's rms, misfit, weight and roughness.
        rms: The root mean square of residual over error, across all `observations`.
        forward_error: The RMS change in the predictions from one element order to the next.
        observations: Each number that was fitted, with `predicted`, `residual`, `static_shift`.
        significance: By how many errors the data move when ρ changes by a factor e round a cell,
            or round one below it.
        left_out: How many values were not fitted, by cause.
        warnings: All that were given.
        set_aside: The values that were not fitted, like `observations`, each with its `cause`.
        steps: What each step found or guessed, in plain words.
        sources: Those that were checked or guessed, as they ended.
        coils: The records of H that placed a guessed wire, like `observations`.
        resistivity_low: With `resistivity_high`, the band that holds nine times in ten; or empty.
        anomalies: The targets, each with its test; None if none was looked for.
        anomaly_cells: The cells of each.
        probes: The user's own bodies, each with its test.
        logs: The boreholes that were used, where they lie.
        properties: Those that were free besides, such as `resistivity_z` or `chargeability`.
    """

    model: Model
    settings: Settings
    cells: Cells
    resistivity: Array
    coverage: Array
    data: pd.DataFrame
    history: pd.DataFrame
    rms: float
    converged: bool
    forward_error: float
    observations: pd.DataFrame = field(default_factory=pd.DataFrame)
    significance: Array = field(default_factory=lambda: np.zeros(0))
    left_out: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    _earth: "_Earth | None" = field(default=None, repr=False)
    set_aside: pd.DataFrame = field(default_factory=pd.DataFrame)
    steps: dict[str, tuple[str, ...]] = field(default_factory=dict)
    sources: tuple[FoundSource, ...] = ()
    coils: pd.DataFrame = field(default_factory=pd.DataFrame)
    resistivity_low: Array = field(default_factory=lambda: np.zeros(0))
    resistivity_high: Array = field(default_factory=lambda: np.zeros(0))
    anomalies: pd.DataFrame | None = None
    anomaly_cells: tuple[Array, ...] = ()
    probes: pd.DataFrame | None = None
    logs: tuple[PlacedLog, ...] = ()
    properties: dict[str, Array] = field(default_factory=dict)

    @property
    def visibility(self) -> Array:
        """From 0 where the data say nothing to 1; it is a half at the depth of investigation."""
        return np.asarray(np.nan_to_num(1 - 1 / (1 + (self.significance / SEEN) ** 2), nan=1))

    @property
    def cell_values(self) -> dict[str, Array]:
        """The arrays that have a value for each cell, by name."""
        names: tuple[str, ...] = ("resistivity", "coverage", "significance", "visibility")
        names += ("resistivity_low", "resistivity_high") * bool(len(self.resistivity_low))
        return {name: getattr(self, name) for name in names} | self.properties

    @property
    def verdict(self) -> str:
        """The misfit, and whether it reached its target. Outliers that were excused are named."""
        outliers = self.observations.get("outlier", pd.Series(dtype=bool))
        text = f"RMS {self.rms:.3f}"
        if outliers.any():
            others = np.sqrt(np.mean(self.observations.residual[~outliers] ** 2))
            text += f", or {others:.3f} without {outliers.sum()} outlier"
            text += "s" * bool(outliers.sum() > 1)
        reached = "reached" if self.converged else "did not reach"
        return f"{text}: {reached} the target of {self.settings.target_rms:g}"

    def rms_by(self, column: str) -> pd.DataFrame:
        """The `count` and the `rms` of the observations, for each value in one of their columns."""
        squares = (self.observations.residual**2).groupby(self.observations[column])
        return pd.DataFrame({"count": squares.size(), "rms": np.sqrt(squares.mean())})

    def as_model(self) -> Model:
        """A section as a model with a body for each cell: to run, or to start from in 3D."""
        if self._earth is None and isinstance(self.cells, ColumnMesh):
            pairs = enumerate(zip(self.cells.endless(), self.resistivity, strict=True))
            bodies = [Body(name=f"cell {n}", resistivity=rho, polygon=p) for n, (p, rho) in pairs]
            earth = Earth(resistivity=[self.resistivity[-1]], topography=self.model.ground)
            return self.model.replace(earth=earth, bodies=bodies, mesh=None)
        if self._earth is None or isinstance(self.cells, ParameterVolume):
            raise InputError("inversion", "only a section that `invert` found can become a model")
        meshed, tiling, properties, parameters, _ = self._earth
        regions, tags = meshed.regions, tiling.section.tags
        owner = np.where(tiling.held, -1, tiling.cell)
        pieces = [
            (owner[n], regions[tags[n] - 1], p) for n, p in tiling.pieces(tags != AIR, owner, tags)
        ]
        changed = properties.changed(
            parameters, [(n, region.resistivity) for n, region, _ in pieces]
        )
        bodies = [
            Body(
                name=region.name if cell < 0 else f"cell {cell}",
                resistivity=region.resistivity if cell < 0 else material,
                polygon=polygon,
                permittivity=region.permittivity,
            )
            for (cell, region, polygon), material in zip(pieces, changed, strict=True)
        ]
        earth = meshed.earth or Earth(
            resistivity=[nominal_resistivity(regions[0].resistivity)], topography=self.model.ground
        )
        return self.model.replace(earth=earth, bodies=bodies, mesh=None)


def finished(problem: Problem, occam: Occam, checked: Checked) -> Inversion:
    """The result of some iterations."""
    state, log_rho, selection = occam.state, occam.log_rho(), problem.plan.selection
    rows = predicted_rows(problem, checked)
    sources = problem.with_wires_moved(problem.wire_places(checked.fit))
    rows["outlier"] = (rows.cause == "") & (rows.weight < OUTLIER * rows.own_weight)
    fitted = rows[(rows.cause == "") & ~rows.auxiliary]
    steps = before_the_fit(problem) | {"fit": tuple(after_the_fit(fitted, sources))}
    shown = [*DEFAULTS, "predicted", "residual", "static_shift", "outlier", "cause"]
    observations = data = fitted[shown]
    if selection.soundings is not None:
        data = as_soundings(fitted, selection.soundings)
    model, tiling, properties = (
        problem.laid.model,
        problem.forward.tiling,
        problem.forward.properties,
    )
    values, sensitivity = (
        properties.values(log_rho),
        np.hypot.reduce(properties.split(state.sensitivity)),
    )
    coverage = sensitivity / sizes_of(problem.cells)
    return Inversion(
        model=model.replace(earth=problem.start) if problem.start else model,
        settings=problem.settings.replace(
            error_floor=selection.floor, displacement_currents=model.solver.displacement_currents
        ),
        cells=problem.cells,
        resistivity=values.pop(RESISTIVITY),
        properties=values,
        coverage=coverage / coverage.max(),
        data=data,
        history=pd.DataFrame(state.history),
        rms=float(np.sqrt(np.mean(fitted.residual**2))),
        converged=bool(checked.fit.misfit <= _REACHED * problem.settings.target_rms),
        forward_error=checked.fraction,
        observations=observations,
        significance=significance(problem.cells, problem.distance, sensitivity),
        left_out=selection.left_out,
        _earth=tiling and _Earth(model, tiling, properties, log_rho, problem.knowledge),
        set_aside=rows.loc[rows.cause != "", shown].reset_index(drop=True),
        steps={step: sentences for step, sentences in steps.items() if sentences},
        sources=sources,
        coils=rows.loc[rows.auxiliary, shown].reset_index(drop=True),
        logs=problem.knowledge.logs,
    )
