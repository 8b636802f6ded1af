"""What an inversion found, and how well that fits."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...constants import Array
from ...data.observations import DEFAULTS, LN10, transmitter_text
from ...errors import InputError
from ...forward.responses import cagniard
from ...mesh.section import AIR
from ...model import layout
from ...model.earth import Body, Earth
from ...model.materials import nominal_resistivity, scaled
from ...model.model import Model
from ..objective.misfit import Fit, Misfit
from ..objective.prior import SEEN
from ..parameters.tiling import Tiling
from ..parameters.volume import Cells, ParameterVolume, sizes_of
from ..search.occam import Checked, Occam
from ..settings import Settings

# The target counts as reached within this factor.
_REACHED = 1.05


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
    _earth: tuple[Tiling, Array] | None = field(default=None, repr=False)

    @property
    def visibility(self) -> Array:
        """From 0 where the data say nothing to 1; it is a half at the depth of investigation."""
        return np.asarray(np.nan_to_num(1 - 1 / (1 + (self.significance / SEEN) ** 2), nan=1))

    def rms_by(self, column: str) -> pd.DataFrame:
        """The `count` and the `rms` of the observations, for each value in one of their columns."""
        squares = (self.observations.residual**2).groupby(self.observations[column])
        return pd.DataFrame({"count": squares.size(), "rms": np.sqrt(squares.mean())})

    def as_model(self) -> Model:
        """A section as a model with a body for each cell: to run, or to start from in 3D."""
        if self._earth is None or isinstance(self.cells, ParameterVolume):
            raise InputError("inversion", "only a section that `invert` found can become a model")
        (tiling, factors), regions, bodies = self._earth, self.model.regions, []
        tags, owner = tiling.section.tags, np.where(tiling.held, -1, tiling.cell)
        for n, polygon in tiling.pieces(tags != AIR, owner, tags):
            name, material = regions[tags[n] - 1].name, regions[tags[n] - 1].resistivity
            if owner[n] >= 0:
                name, material = f"cell {owner[n]}", scaled(material, factors[owner[n]])
            bodies.append(Body(name=name, resistivity=material, polygon=polygon))
        earth = self.model.earth or Earth(
            resistivity=[nominal_resistivity(regions[0].resistivity)], topography=self.model.ground
        )
        return self.model.replace(earth=earth, bodies=bodies, mesh=None)


def finished(occam: Occam, checked: Checked, notes: tuple[str, ...]) -> Inversion:
    """The result of some iterations."""
    misfit, state, fit = occam.misfit, occam.state, checked.fit
    log_rho, observations = occam.log_rho(state.change), _observations(misfit, fit)
    coverage, data = state.sensitivity / sizes_of(misfit.cells), observations
    if misfit.selection.soundings is not None:
        data = _as_soundings(misfit, checked)
    return Inversion(
        model=misfit.model,
        settings=misfit.settings.replace(error_floor=misfit.selection.floor),
        cells=misfit.cells,
        resistivity=np.exp(log_rho),
        coverage=coverage / coverage.max(),
        data=data,
        history=pd.DataFrame(state.history),
        rms=fit.rms,
        converged=fit.misfit <= _REACHED * misfit.settings.target_rms,
        forward_error=checked.fraction,
        observations=observations,
        significance=occam.prior.significance(state.sensitivity),
        left_out=misfit.selection.left_out,
        warnings=notes,
        _earth=(misfit.fields.parameters.tiling, np.exp(log_rho - misfit.fields.start)),
    )


def _observations(misfit: Misfit, fit: Fit) -> pd.DataFrame:
    """The rows as they were modelled: at their true level, with the source that was used."""
    model, index, rows = misfit.model, misfit.layout.places, misfit.rows[list(DEFAULTS)]
    points = layout.station_centres(model.survey.stations, model.ground)
    lengths = np.broadcast_to(model.survey.stations.length, len(points))[index["station"]]
    texts = np.array([transmitter_text(source) for source in model.sources], object)
    names = np.array([source.name for source in model.sources], object)[index["source"]]
    # A phase is shown on the same turn as its datum.
    predicted = np.where(
        rows.part == "phase", rows.value - fit.residual * rows.error, fit.predicted
    )
    return rows.assign(
        source=rows.source.where(rows.source != "", names),
        z=points[index["station"], 2],
        length=rows.length.where(rows.length > 0, lengths),
        transmitter=texts[index["source"]],
        per_ampere=True,
        predicted=predicted,
        residual=fit.residual,
        weight=fit.weight,
        static_shift=np.exp(fit.shift),
    )


def _as_soundings(misfit: Misfit, checked: Checked) -> pd.DataFrame:
    rows, soundings = misfit.rows, misfit.selection.soundings
    assert soundings is not None
    sizes = (rows.part != "phase").to_numpy()
    own, shift = soundings.loc[rows.sounding[sizes]], np.exp(checked.fit.shift[sizes])
    table = own[["source", "station", "frequency", "mode", "x", "y"]]
    error, predicted = LN10 * rows.error.to_numpy()[sizes], checked.values[sizes] * shift
    columns: dict[str, Any]
    if rows.component.iloc[0].startswith("e"):
        ratio = 10 ** (checked.fit.predicted - rows.value.to_numpy())
        columns = {"error": error, "static_shift": shift, "e": own.e, "e_predicted": own.e * ratio}
        return table.assign(**columns).reset_index(drop=True)
    predicted = predicted * np.where(own["mode"] == "yx", -1, 1)
    phase_error = rows[~sizes].set_index("sounding").error.reindex(own.index)
    columns = {
        "impedance": own.impedance,
        "error": error,
        "predicted": predicted,
        "rho_cagniard": cagniard(own.impedance, own.frequency),
        "rho_predicted": cagniard(predicted, own.frequency),
        "phase": np.where(phase_error.notna(), np.angle(own.impedance, deg=True), np.nan),
        "phase_predicted": np.angle(predicted, deg=True),
        "static_shift": shift,
        "phase_error": phase_error,
    }
    return table.assign(**columns).reset_index(drop=True)
