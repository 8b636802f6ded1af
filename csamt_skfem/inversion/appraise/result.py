"""What an inversion found, and how well that fits."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...constants import Array
from ...data.observations import DEFAULTS
from ...equality import same
from ...errors import InputError
from ...mesh.geometry import tags_at
from ...mesh.section import AIR
from ...model.earth import Body, Earth
from ...model.materials import local, nominal_resistivity
from ...model.model import Model
from ...notebook import Shown
from ...terrain.flat import flattened
from ...terrain.relief import PLACING
from ..objective.knowledge import Knowledge
from ..objective.logs import PlacedLog
from ..parameters.cells import ColumnMesh
from ..parameters.properties import RESISTIVITY, Properties
from ..parameters.tiling import Tiling, materials_of
from ..parameters.volume import Cells, inner_points
from ..prepare.source import FoundSource
from ..prepare.trail import Trail
from ..search.check import Checked
from ..search.going_on import trail_of
from ..search.search import Search
from ..settings import Settings
from .account import OUTLIER, after_the_fit, before_the_fit, in_words
from .significance import SEEN, significance
from .tables import as_soundings, dipoles_table, predicted_rows
from .unexplained import cells_under, misses, stretches, stretches_table

# The target counts as reached within this factor.
_REACHED = 1.05
# A section as a grid has at most so many lines each way.
_GRID = 200
_SWITCHES = ("judge", "robust", "static_shifts", "mixing")


class _Earth(NamedTuple):
    """What a section needs to become a model, or a project from which another program goes on."""

    meshed: Model
    tiling: Tiling
    parameters: Array
    knowledge: Knowledge


@dataclass(frozen=True, eq=False)
class Inversion(Shown):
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
        rms_stated: Like `rms`, but against the errors and the floor that the user gave.
        dipoles: Each one's `static_shift` and `mixing`.
        unexplained: The stretches and bands that the model does not explain.
        hatched: Mask of the cells that those are about.
        left_out_misfit: `median_misfit` of dipoles that are left out in turn; NaN if not known.
        on_terrain: The start under the true ground, if there was a terrain. The `model` and the
            `cells` of a volume are then flattened, and `lift` gives their true places.
        unused: The quantities of the file that were not asked for, such as E and H beside Z.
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
    rms_stated: float = np.nan
    dipoles: pd.DataFrame = field(default_factory=pd.DataFrame)
    unexplained: pd.DataFrame = field(default_factory=pd.DataFrame)
    hatched: Array = field(default_factory=lambda: np.zeros(0, bool))
    left_out_misfit: tuple[float, float] = (np.nan, np.nan)
    unused: pd.DataFrame = field(default_factory=pd.DataFrame)
    on_terrain: Model | None = None
    _trail: Trail | None = field(default=None, repr=False, compare=False)

    def __eq__(self, other: object) -> bool:
        return same(self, other)

    @property
    def asked(self) -> Settings:
        """The settings as they were given; `settings` also holds what the program chose."""
        return self._trail.settings if self._trail else self.settings

    @property
    def visibility(self) -> Array:
        """From 0 where the data say nothing to 1; it is a half at the depth of investigation."""
        return np.asarray(np.nan_to_num(1 - 1 / (1 + (self.significance / SEEN) ** 2), nan=1))

    @property
    def cell_values(self) -> dict[str, Array]:
        """The arrays that have a value for each cell, by name."""
        names: tuple[str, ...] = ("resistivity", "coverage", "significance", "visibility")
        names += ("resistivity_low", "resistivity_high") * bool(len(self.resistivity_low))
        hatched = {"unexplained": 1.0 * self.hatched} if len(self.hatched) else {}
        return {name: getattr(self, name) for name in names} | self.properties | hatched

    @property
    def median_misfit(self) -> tuple[float, float]:
        """In % of the apparent resistivities or of the fields, and in degrees; NaN for none."""
        return misses(self.observations)

    @property
    def verdict(self) -> str:
        """The misfits, and whether that against the user's own errors reached its target."""
        rows, target = self.observations, self.settings.target_rms or 1.0
        if np.isnan(self.rms_stated):
            return f"RMS {self.rms:.3f} against the errors as they were raised. {self._medians}"
        text = f"RMS {self.rms_stated:.3f} against the stated errors"
        reached = "reached" if self.rms_stated <= _REACHED * target else "did not reach"
        text += f": {reached} the target of {target:g}"
        if abs(self.rms - self.rms_stated) > 5e-4:
            text += f". RMS {self.rms:.3f} against the errors as they were raised"
        if count := rows.outlier.sum():
            others = np.sqrt(np.mean(rows.residual[~rows.outlier] ** 2))
            text += f", or {others:.3f} without {count} outlier" + "s" * bool(count > 1)
        return f"{text}. {self._medians}"

    @property
    def _medians(self) -> str:
        return f"Median misfit {in_words(*self.median_misfit)}"

    def rms_by(self, column: str) -> pd.DataFrame:
        """The `count` and the `rms` of the observations, for each value in one of their columns."""
        squares = (self.observations.residual**2).groupby(self.observations[column])
        return pd.DataFrame({"count": squares.size(), "rms": np.sqrt(squares.mean())})

    def lift(self, x: Any, y: Any, z: Any) -> Array:
        """What takes a z among the cells to the true one, in m; 0 but in a volume under a
        terrain."""
        x, y, z = (np.asarray(one, float) for one in np.broadcast_arrays(x, y, z))
        if not (self.on_terrain and self.cells.solid):
            return 0 * z
        relief = flattened(self.on_terrain).relief  # type: ignore[attr-defined]
        runs = np.array_split(
            np.column_stack([x.ravel(), y.ravel(), z.ravel()]), 1 + z.size // 5000
        )
        return np.concatenate([relief.lift(*run.T, PLACING, True) for run in runs]).reshape(z.shape)

    def as_grid(self) -> xr.DataArray:
        """A section's resistivity in ohm·m over `y` and `z` in m, to be a layer's or a body's."""
        if self.cells.solid:
            raise InputError("inversion", "only a section can become a grid")
        y, z = self.cells.centres.T
        y, z = (
            np.unique(np.quantile(one.round(2), np.linspace(0, 1, _GRID), method="nearest"))
            for one in (y, z)
        )
        across, down = np.meshgrid(y, z, indexing="ij")
        values = self.resistivity[
            self.cells.section.locate(across, np.maximum(down, self.model.ground_z(across)))
        ]
        return xr.DataArray(values, {"y": y, "z": z}, name=RESISTIVITY)

    def as_model(self) -> Model:
        """A section as a model with a body for each cell: to run, or to start from in 3D."""
        if self._earth is None and isinstance(self.cells, ColumnMesh):
            pairs = enumerate(zip(self.cells.endless(), self.resistivity, strict=True))
            bodies = [Body(name=f"cell {n}", resistivity=rho, polygon=p) for n, (p, rho) in pairs]
            earth = Earth(resistivity=[self.resistivity[-1]], topography=self.model.ground)
            return self.model.replace(earth=earth, bodies=bodies, mesh=None)
        if self._earth is None or self.cells.solid:
            raise InputError("inversion", "only a section that `invert` found can become a model")
        meshed, tiling, parameters, _ = self._earth
        regions, tags = meshed.regions, tiling.section.tags
        starts = materials_of(meshed, self.cells, tags_at(meshed, *inner_points(self.cells).T))
        properties = Properties(starts, self.settings.anisotropy, self.settings.relaxing)
        owner = np.where(tiling.held, -1, tiling.cell)
        pieces = [
            (owner[n], regions[tags[n] - 1], p) for n, p in tiling.pieces(tags != AIR, owner, tags)
        ]
        points = inner_points(self.cells)
        changed = properties.changed(
            parameters, [(n, local(region.resistivity, *points[n])) for n, region, _ in pieces]
        )
        bodies = [
            Body(
                name=region.name if cell < 0 else f"cell {cell}",
                resistivity=region.resistivity if cell < 0 else material,
                polygon=polygon,
                permittivity=region.permittivity,
                permeability=region.permeability,
            )
            for (cell, region, polygon), material in zip(pieces, changed, strict=True)
        ]
        earth = meshed.earth or Earth(
            resistivity=[nominal_resistivity(regions[0].resistivity)], topography=self.model.ground
        )
        return self.model.replace(earth=earth, bodies=bodies, mesh=None)


def finished(search: Search, checked: Checked) -> Inversion:
    """The result of some iterations."""
    problem, progress, log_rho = search.problem, search.progress, search.log_rho
    selection, settings = problem.plan.selection, problem.settings
    rows = predicted_rows(problem, search.objective.misfit, checked)
    sources = problem.with_wires_moved(problem.wire_places(checked.fit))
    rows["outlier"] = (rows.cause == "") & (rows.weight < OUTLIER * rows.own_weight)
    fitted = rows[(rows.cause == "") & ~rows.auxiliary].reset_index(drop=True)
    stretch = stretches(fitted)
    unexplained = stretches_table(fitted, stretch)
    steps = before_the_fit(problem) | {"fit": tuple(after_the_fit(fitted, sources, unexplained))}
    shown = [*DEFAULTS, "predicted", "residual", "static_shift", "outlier", "cause"]
    observations = data = fitted[shown].assign(
        stated_error=fitted.stated_error, unexplained=stretch > 0
    )
    if problem.beside is not None:
        observations = data = observations.assign(beside=fitted.beside)
    if selection.soundings is not None:
        data = as_soundings(fitted, selection.soundings)
    stated = float(np.sqrt(np.mean(((fitted.value - fitted.predicted) / fitted.stated_error) ** 2)))
    # Robust weights may excuse outliers, but errors that were raised excuse nothing.
    least = stated if settings.judge else min(stated, checked.fit.misfit)
    settings = settings.with_defaults(
        target_rms=1.0, calm=progress.calm, refine_wire=True, **dict.fromkeys(_SWITCHES, False)
    )
    model, tiling, properties = (
        problem.laid.model,
        problem.forward.tiling,
        problem.forward.properties,
    )
    model = Model(**{name: getattr(model, name) for name in Model.model_fields})
    values, sensitivity = (
        properties.values(log_rho),
        np.hypot.reduce(properties.split(progress.sensitivity)),
    )
    coverage = sensitivity / problem.cells.sizes
    return Inversion(
        model=model.replace(earth=problem.start) if problem.start else model,
        settings=settings.replace(
            error_floor=selection.floor, displacement_currents=model.solver.displacement_currents
        ),
        cells=problem.cells,
        resistivity=values.pop(RESISTIVITY),
        properties=values,
        coverage=coverage / coverage.max(),
        data=data,
        history=pd.DataFrame(progress.history),
        rms=float(np.sqrt(np.mean(fitted.residual**2))),
        converged=bool(least <= _REACHED * (settings.target_rms or 1.0)),
        forward_error=checked.fraction,
        observations=observations,
        significance=significance(problem.cells, problem.distance, sensitivity),
        left_out=selection.left_out,
        _earth=tiling and _Earth(model, tiling, log_rho, problem.knowledge),
        _trail=trail_of(search, checked),
        on_terrain=problem.on_terrain,
        unused=selection.unused.reset_index(drop=True),
        set_aside=rows.loc[rows.cause != "", shown].reset_index(drop=True),
        steps={step: sentences for step, sentences in steps.items() if sentences},
        sources=sources,
        coils=rows.loc[rows.auxiliary, shown].reset_index(drop=True),
        logs=problem.knowledge.logs,
        rms_stated=stated,
        dipoles=dipoles_table(fitted),
        unexplained=unexplained,
        hatched=cells_under(
            fitted, stretch > 0, problem.cells, model, np.exp(log_rho[: len(sensitivity)])
        ),
    )
