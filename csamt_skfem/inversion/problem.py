"""One inversion put together: its rows on a model, its cells, and what is minimised."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..constants import Array
from ..data.frame import Frame
from ..data.observations import relative_errors, unit_errors
from ..data.on_terrain import back_on
from ..data.stated import doubt
from ..data.survey import Layout, lay_out, per_unit_source
from ..errors import DataWarning, InputError, withheld_warnings
from ..model.earth import Earth
from ..model.model import Model
from ..model.sources import PlaneWave
from ..terrain.flat import Flattened, flattened
from .objective.crew import (
    wire_distance,
    wire_length,
)
from .objective.knowledge import Knowledge
from .objective.logs import logged_contacts
from .objective.misfit import Fit, Misfit
from .objective.objective import Objective
from .objective.of_rows import misfit_of
from .objective.regularisation import SQUARES, Regularisation
from .objective.shared import SharedError
from .objective.terms import Term, checked_term
from .parameters.cells import ColumnMesh, ParameterMesh, Scales
from .parameters.choice import cells_for
from .parameters.constraints import ConstrainedMesh
from .parameters.halving import halved_near
from .parameters.properties import AXES
from .parameters.unknowns import Unknowns
from .parameters.volume import Cells, station_distances
from .prepare.physics import warn_if_left_out
from .prepare.plan import Plan, modelled_name, with_sources
from .prepare.selection import MISSING
from .prepare.source import FoundSource
from .prepare.start import field_across, layers_under
from .prepare.wire import USUAL_LENGTH, length_spread
from .sensitivities.beside import Scaled, doubt_of, effect_beside
from .sensitivities.columns import Columns
from .sensitivities.corrected import Corrected
from .sensitivities.cost import check_size
from .sensitivities.forward import FiniteElements, Forward

# What the user makes of the usual regularisation, given the cells.
Regularise = Callable[[Term, Cells], Term]
# The meshes are graded for this share of the usual error, within these limits.
_MESH_SHARE, _MESH_TOLERANCES = 0.67, (0.002, 0.03)
# The error of the H that places a guessed wire, as a fraction, besides its coil's noise.
_H_ERROR = 0.02
# A guessed wire is laid afresh when it has moved by this much in ln distance.
_MOVED = 0.12


class Problem:
    """What a `plan` asks for. `pool` holds the workers and the executor.

    Attributes:
        rows: Those to fit; then the `auxiliary` H of a guessed wire, fitted too; then those set
            aside, which have a `cause`.
        laid: The rows on the model that is meshed.
        sea: The names of the regions that are held, since they are the sea over the stations.
        floor: (y, z) points of the ground, or of the floor of any sea.
        layers: The start, if it was fitted to the data.
        sources: Those of the plan, with each guessed wire where it now lies.
    """

    def __init__(
        self,
        plan: Plan,
        cells: Cells | None,
        pool: tuple[int | None, Any],
        regularise: Regularise | None = None,
    ) -> None:
        self._regularise = regularise
        self.plan, self.settings, self._pool = plan, plan.settings, pool
        self._keys, self.sources = plan.keys, plan.sources
        fitted = _fitted_rows(plan)
        self.fitted, laid = len(fitted), self._lay_out(fitted)
        warn_if_left_out(laid, plan.selection.rows)
        fitted = per_unit_source(fitted, laid.strength)
        wanted = plan.needs_start or self.guessed or self.settings.mixing
        self.layers = layers_under(laid, fitted) if wanted else None
        scales = Scales.of(laid.model)
        if plan.needs_start and self.layers:
            scales = Scales.of(
                laid.model.replace(earth=self.layers.earth.replace(topography=laid.model.ground))
            )
            # A section's cells take the layers' values. A volume lies in the layers themselves.
            earth = {"resistivity": [float(np.exp(self.layers.log_rho.mean()))]}
            if self.settings.dimension == 3:
                earth = self.layers.earth.model_dump(exclude={"topography"})
            self._keys = {**plan.keys, "earth": {**plan.keys["earth"], **earth}}
        usual = float(np.nan_to_num(np.nanmedian(relative_errors(fitted)), nan=1))
        self._tolerance = float(np.clip(_MESH_SHARE * usual, *_MESH_TOLERANCES))
        self._laid_at = self._moves_of_the_trail()
        self.sources = self.with_wires_moved(self._laid_at)
        self._lay_out_all(with_sources(fitted, self.sources))
        self.sea, self.floor = scales.sea.names if cells is None else (), scales.sea.floor
        self.settings = (
            self.settings.replace(fixed=tuple(dict.fromkeys([*self.settings.fixed, *self.sea])))
            if self.sea
            else self.settings
        )
        if cells is None and plan.trail:
            cells = plan.trail.cells_for(self.settings, self.laid.model)
        self.cells = cells_for(self.laid.model, scales, self.settings, cells)
        if cells is None and self.settings.dimension == 2 and isinstance(self.cells, ParameterMesh):
            logged = logged_contacts(self.settings.boreholes, self.laid.model, Frame.of(self.rows))
            self.cells = halved_near(self.cells, logged, self.laid.model)
        check_size(self.fitted, len(self.cells.sizes), self.settings.max_memory)
        self.forward, fitted = self._forward(), self.rows[: self.fitted]
        layers = self.layers if self.settings.mixing else None
        across = field_across(self.laid, fitted, layers) if layers else None
        if (factors := self._factors_of_the_terrain()) is not None:
            doubtful = doubt_of(factors[: self.fitted]) * unit_errors(fitted)
            fitted = fitted.assign(error=np.hypot(fitted.error, doubtful))
        self.misfit = misfit_of(fitted, self.settings, across, self._errors_of_wires(fitted))
        self.distance = station_distances(self.cells, self.laid.model)
        self.names, start = self.forward.properties.names, self.forward.start
        self.knowledge = Knowledge.of(
            self.settings,
            self.cells,
            self.laid.model,
            Frame.of(self.rows),
            self.names,
            self.forward.free,
        )
        if self.knowledge.unknown.max() < 0:
            raise InputError("fixed", "leaves nothing to invert for")
        self.unknowns = Unknowns(start, self.knowledge.unknown)
        self._usual = self._usual_regularisation()

    @property
    def moves(self) -> dict[str, float]:
        """The change in ln distance with which each guessed wire is now laid."""
        return dict(self._laid_at)

    def _moves_of_the_trail(self) -> dict[str, float]:
        """Where an earlier inversion left the wires that this one inherits."""
        moves = self.plan.trail.moves if self.plan.trail else {}
        names = (wire_name(found) for found in self.guessed if found.inherited)
        return {name: moves[name] for name in names if name in moves}

    def _usual_regularisation(self) -> Regularisation:
        plan, norm = self.plan, self.settings.norm
        # A penalty file says all that is to be penalised, which is never a change from the start.
        own = isinstance(self.cells, ConstrainedMesh) and self.cells.links is not None
        return Regularisation(
            self.cells,
            self.distance,
            SQUARES if own and norm == "smooth" else norm,
            names=self.names,
            start=self.unknowns.start,
            free=self.unknowns.free,
            ties=self.knowledge.ties,
            expected=None if own else self.first_parameters,
            believed=not (plan.target is None or plan.needs_start or own),
        )

    def regularisation(self, calm: float, guide: Array | tuple[()] = ()) -> Term:
        """The usual one or the user's, and what is known. Logs count once they have a `guide`."""
        term = self._usual.at(calm)
        if self._regularise is not None:
            term = checked_term(self._regularise(term, self.cells), self.unknowns.start)
        known = self.knowledge.guided_by(np.asarray(guide)) if len(guide) else self.knowledge
        return term + known.term(with_logs=bool(len(guide)))

    def objective(self, calm: float, guide: Array | tuple[()] = ()) -> Objective:
        """With the first weights. A search for a target has yet to choose its trade-off."""
        parts = Corrected(self.forward), self.misfit, self.regularisation(calm, guide)
        limits = self.unknowns.limits(self.knowledge.bounds)
        return Objective(*parts, float(self.plan.target is None), self.unknowns, limits)

    @property
    def chooses_calm(self) -> bool:
        """Whether dipoles that are left out do; a target misfit would choose it otherwise."""
        return self.settings.calm is None and self.plan.target is None

    @property
    def learns(self) -> bool:
        """Whether the objective changes between steps, other than by its trade-off."""
        changing = self.settings.robust or self.misfit.shared or self.knowledge.logs
        return bool(changing or self.settings.judge or self.plan.target is None)

    @property
    def first_parameters(self) -> Array:
        """Those from which the search begins."""
        first = self.first_model
        return self.forward.start if first is None else first

    @property
    def guessed(self) -> list[FoundSource]:
        """The sources that the data did not state."""
        return [found for found in self.plan.sources if found.wire is not None]

    @property
    def first_model(self) -> Array | None:
        """The parameters of the fitted layers, if these are the start."""
        if not (self.plan.needs_start and self.layers):
            return None
        *_, y, z = self.cells.centres.T
        log_rho = self.layers.at(z - self.laid.model.ground_z(y))
        rows = [log_rho] * len(AXES[self.settings.anisotropy])
        return np.concatenate(rows + [0 * log_rho] * self.settings.chargeability)

    @property
    def start(self) -> Earth | None:
        """The fitted layers on the ground, if they are the start."""
        earth = self.laid.model.earth
        if not (self.plan.needs_start and self.layers and earth):
            return None
        return self.layers.earth.replace(topography=earth.topography)

    def _lay_out(self, rows: pd.DataFrame) -> Layout:
        plane_wave = self.settings.forward == "plane-wave"
        return lay_out(self._keys, rows, self.plan.selection.heights, plane_wave)

    def _lay_out_all(self, fitted: pd.DataFrame) -> None:
        """What was set aside is predicted too, unless it cannot be modelled at all."""
        aside = with_sources(self.plan.selection.aside, self.sources)
        aside = aside[(aside.cause != MISSING) & np.isfinite(aside.value)].assign(auxiliary=False)
        self.rows, self.unmodelled = _joined(fitted, aside), aside[:0]
        try:
            self._lay_out_again()
        except InputError as error:
            doubt("data", f"the values that are left out get no prediction: {error}")
            self.rows, self.unmodelled = fitted, aside
            self._lay_out_again()

    def _lay_out_again(self) -> None:
        with withheld_warnings(DataWarning):
            laid = self._lay_out(self.rows)
            self.rows = per_unit_source(self.rows, laid.strength)
        self.laid = laid._replace(model=laid.model.with_solver(tolerance=self._tolerance))
        if self.plan.terrain and self.settings.dimension == 3 and laid.model.earth:
            self.laid = laid._replace(
                model=flattened(back_on(self.plan.terrain, self.laid.model, laid.model.earth))
            )

    def _forward(self) -> Forward:
        parts = self.laid, self.rows, self.fitted
        forward: Forward
        if isinstance(self.cells, ColumnMesh) and self.settings.dimension == 1:
            forward = Columns(*parts, self.cells, self.settings, self._pool[0])
        else:
            forward = FiniteElements(
                *parts, self.cells, self.settings, self._pool, self.first_model
            )
        return forward if self.beside is None else Scaled(forward, self.beside)

    @functools.cached_property
    def beside(self) -> Array | None:
        """The factor on each row from the ground beside the line, if a section has a terrain."""
        terrain, earth = self.plan.terrain, self.start or self.laid.model.earth
        if not (terrain and earth) or self.settings.dimension == 3:
            return None
        return effect_beside(
            self.laid, self.rows, terrain, earth, self.settings, self.plan.is_guessed, self._pool[0]
        )

    def _factors_of_the_terrain(self) -> Array | None:
        """Those on the values of a section, or of the flat earth by which a volume steps."""
        if not isinstance(self.laid.model, Flattened):
            return self.beside
        flat = self.forward.predict(self.first_parameters).values
        return np.asarray(self.forward.at_high_order(self.first_parameters) / flat)

    @property
    def on_terrain(self) -> Model | None:
        """The start under the true ground, if there is a terrain."""
        model, terrain = self.laid.model, self.plan.terrain
        if isinstance(model, Flattened):
            return model.relief.model  # type: ignore[no-any-return]
        if not (terrain and model.earth):
            return None
        sources = [PlaneWave()] if self.plan.is_guessed else model.sources
        return back_on(terrain, model.replace(sources=sources), self.start or model.earth)

    def _errors_of_wires(self, rows: pd.DataFrame) -> Mapping[str, SharedError]:
        shared: dict[str, SharedError] = {}
        for found in self.guessed if self.settings.refine_wire else ():
            assert found.wire and self.layers
            own, name = (rows.source == modelled_name(found)).to_numpy(), wire_name(found)
            effects = found.wire.effects(rows[own].assign(source=found.name), self.layers)
            shared[name] = wire_distance(own, effects, found.wire.uncertainty)._replace(
                built_in=self._laid_at.get(name, 0.0)
            )
            length, h = np.log(found.wire.length / USUAL_LENGTH), own & rows.auxiliary.to_numpy()
            if h.any():
                shared[f"length {found.name}"] = wire_length(h, length, length_spread(rows[h]))
        return shared

    def wire_places(self, fit: Fit) -> dict[str, float]:
        """The change in ln distance that a `fit` asks of each guessed wire."""
        names = [name for found in self.guessed if (name := wire_name(found)) in self.misfit.shared]
        return self._laid_at | {name: self.misfit.amounts(fit, name).item() for name in names}

    def wire_moves(self, misfit: Misfit, fit: Fit) -> dict[str, float]:
        """Those of `wire_places` that are far from where their wire is laid."""
        places = ((n, a) for n, a in self.wire_places(fit).items() if n in misfit.shared)
        return {n: a for n, a in places if abs(a - misfit.shared[n].built_in) > _MOVED}

    def with_wires_moved(self, moves: Mapping[str, float]) -> tuple[FoundSource, ...]:
        """The sources, with some guessed wires moved from their first place."""
        sources = list(self.sources)
        for n, found in enumerate(self.plan.sources):
            if found.wire and wire_name(found) in moves:
                wire = found.wire.moved(moves[wire_name(found)])
                sources[n] = found._replace(source=wire.source, wire=wire)
        return tuple(sources)

    def lay_wires(self, moves: Mapping[str, float]) -> Forward:
        """Make the forward model afresh, `with_wires_moved`."""
        self._laid_at = self._laid_at | dict(moves)
        self.sources = self.with_wires_moved(self._laid_at)
        self.rows = with_sources(self.rows, self.sources)
        self._lay_out_again()
        self.forward = self._forward()
        return self.forward


def wire_name(found: FoundSource) -> str:
    """That of a guessed wire among the shared errors."""
    return f"wire {found.name}"


def _fitted_rows(plan: Plan) -> pd.DataFrame:
    rows = plan.selection.rows.assign(auxiliary=False)
    for found in plan.sources if plan.settings.refine_wire else ():
        if found.coils is not None and len(h := with_sources(found.coils, plan.sources)):
            more = {"auxiliary": True, "cause": "", "coil_error": 0.0}
            rows = _joined(rows, h.assign(error=_H_ERROR * unit_errors(h), **more))
    return rows


def _joined(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    rows = pd.concat([first, second], ignore_index=True) if len(second) else first
    rows.attrs = first.attrs
    return rows
