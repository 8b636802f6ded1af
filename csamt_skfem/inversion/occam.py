"""Smooth Gauss-Newton inversion, with the regularisation weight chosen at every step."""

import hashlib
import json
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from .._version import __version__
from ..constants import Array
from ..errors import AccuracyWarning, InputError
from ..files import PathLike, replacing
from ..forward.responses import cagniard
from ..model.model import Model
from .cells import ParameterMesh
from .misfit import Misfit
from .settings import Settings
from .step import smoothest_step

# Each step aims to leave this share of the misfit, and changes ln ρ by at most this much.
_AIM, _LONGEST_STEP = 0.45, 2.5
_SPREAD_OF_SHIFTS = 0.2
_FIRST_ORDER, _LAST_ORDER = 3, 5


@dataclass(frozen=True)
class Inversion:
    """The `resistivity` in ohm·m of each of `cells`, and how well it fits.

    `data` has the rows that were used, with `predicted` (ohm), `rho_predicted`, `phase_predicted`
    and `static_shift`; for amplitudes of E, with `e_predicted` and `static_shift`.
    `history` has each iteration's rms, weight and roughness. `forward_error`
    is the RMS change in the predictions from one element order to the next, as a fraction.
    `coverage` is each cell's summed sensitivity per m², relative to the largest.
    """

    model: Model
    settings: Settings
    cells: ParameterMesh
    resistivity: Array
    coverage: Array
    data: pd.DataFrame
    history: pd.DataFrame
    rms: float
    converged: bool
    forward_error: float


@dataclass
class _State:
    """All that a restart needs: `change` holds ln ρ less its start, then ln static shifts."""

    change: list[float]
    order: int = _FIRST_ORDER
    weight: float = 0.0
    settled: bool = False
    coverage: list[float] = field(default_factory=list)
    history: list[dict[str, float]] = field(default_factory=list)


class _Occam:
    def __init__(self, misfit: Misfit, settings: Settings) -> None:
        self.misfit, self.settings = misfit, settings
        self.free = np.flatnonzero(misfit.operator.free)
        if not len(self.free):
            raise InputError("fixed", "leaves nothing to invert for")
        self.shifts = np.eye(misfit.curve.max() + 1)[misfit.curve][
            :, : None if settings.static_shifts else 0
        ]
        count, differences = self.shifts.shape[1], misfit.cells.roughness()[:, self.free]
        # Sides against a fixed region are dropped, so that the model may jump there.
        differences = differences[np.flatnonzero(np.diff(differences.indptr) == 2)]
        smooth = (differences.T @ differences).toarray() + 1e-4 * np.eye(len(self.free))
        self.roughness = linalg.block_diag(smooth, np.zeros((count, count)))
        self.prior = np.diag(
            np.append(np.zeros(len(self.free)), np.full(count, _SPREAD_OF_SHIFTS**-2))
        )
        start = misfit.operator.start[self.free]
        low, high = (
            np.append(np.log(b) - start, np.full(count, 5 * s))
            for b, s in zip(settings.bounds, (-1, 1), strict=True)
        )
        self.bounds = low, high

    def log_rho(self, change: Array) -> Array:
        log_rho = self.misfit.operator.start.copy()
        log_rho[self.free] += change[: len(self.free)]
        return log_rho

    def shift(self, change: Array) -> Array:
        return np.asarray(np.exp(self.shifts @ change[len(self.free) :]))

    def predict(self, change: Array, order: int) -> Array:
        return np.asarray(self.misfit.predict(self.log_rho(change), order)[0] * self.shift(change))

    def rms(self, predicted: Array) -> float:
        return self.misfit.rms(self.misfit.residual(predicted))

    def record(self, state: _State, predicted: Array) -> None:
        change = np.array(state.change)
        roughness = float(change @ self.roughness @ change)
        state.history.append(
            {
                "iteration": len(state.history),
                "rms": self.rms(predicted),
                "weight": state.weight,
                "roughness": roughness,
            }
        )

    def step(self, state: _State, predicted: Array) -> Array:
        """Advance `state`, and return the new predictions."""
        misfit, goal, change = self.misfit, self.settings.target_rms, np.array(state.change)
        # A Jacobian one order lower points the same way at a third of the cost.
        slopes = misfit.predict(self.log_rho(change), state.order - 1, jacobian=True)[1]
        state.coverage = np.linalg.norm(misfit.weighted(slopes), axis=0).tolist()
        jacobian, rms = (
            misfit.weighted(np.hstack([slopes[:, self.free], self.shifts])),
            self.rms(predicted),
        )
        aim, target = max(0.995 * goal, _AIM * rms), misfit.residual(predicted) + jacobian @ change
        proposal, weight = smoothest_step(
            jacobian,
            target,
            self.roughness,
            self.prior,
            self.bounds,
            lambda r: misfit.rms(r) - aim,
            state.weight,
        )
        step = (proposal - change) / max(1, np.abs(proposal - change).max() / _LONGEST_STEP)
        for share in (1, 0.4, 0.15):
            trial = self.predict(change + share * step, state.order)
            if self.rms(trial) < max(rms, 1.01 * goal):
                # A short step under a falling weight means too much smoothing, not a dead end.
                held_back = np.abs(step).max() < 0.5 and weight < 0.5 * (state.weight or np.inf)
                state.change, state.weight = (change + share * step).tolist(), weight
                self.record(state, trial)
                before, now = state.history[-2:]
                smoothest = rms <= 1.01 * goal and now["roughness"] > 0.95 * before["roughness"]
                stalled = now["rms"] > max(1.01 * goal, 0.988 * rms)
                state.settled = bool(smoothest or (stalled and not held_back))
                return trial
        state.settled = True
        return predicted


def invert(
    model: Model,
    soundings: pd.DataFrame,
    settings: Settings | None = None,
    *,
    cells: ParameterMesh | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoints: PathLike | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Inversion:
    """The smoothest change to a starting model that fits some impedances.

    Args:
        model: The starting earth and the sources. Its survey is replaced by that of the data.
        soundings: From `read_soundings` or `soundings_of`.
        settings: Errors, bounds and the rest.
        cells: The parameters, by default `ParameterMesh.under` the stations.
        workers: As for `simulate`, like `executor`.
        checkpoints: A directory that keeps the last iteration, from which a rerun resumes.
        progress: Called with each iteration's number and RMS misfit.
    """
    settings = settings or Settings()
    misfit = Misfit(model, soundings, settings, cells, workers, executor)
    occam = _Occam(misfit, settings)
    path = (
        None
        if checkpoints is None
        else Path(checkpoints) / f"{_fingerprint(misfit, settings)}.json"
    )
    state = _resumed(path) or _State(np.clip(0, *occam.bounds).tolist())
    predicted = occam.predict(np.array(state.change), state.order)
    if not state.history:
        occam.record(state, predicted)
        state.settled = occam.rms(predicted) <= settings.target_rms
    while True:
        if path:
            with replacing(path) as temporary:
                temporary.write_text(json.dumps(asdict(state)))
        if progress:
            progress(len(state.history) - 1, occam.rms(predicted))
        spent = len(state.history) > settings.max_iterations
        if not (state.settled or spent):
            predicted = occam.step(state, predicted)
            continue
        coarse, predicted = predicted, occam.predict(np.array(state.change), state.order + 1)
        # A fit that rested on the mesh's error does not survive a higher order.
        if (
            spent
            or state.order >= _LAST_ORDER
            or occam.rms(predicted) < 1.04 * max(occam.rms(coarse), settings.target_rms)
        ):
            return _finished(occam, state, predicted, coarse)
        state.order, state.settled = state.order + 1, False


def _finished(occam: _Occam, state: _State, predicted: Array, coarse: Array) -> Inversion:
    misfit, settings, change = occam.misfit, occam.settings, np.array(state.change)
    forward_error = float(np.sqrt(np.mean(np.abs(coarse / predicted - 1) ** 2)))
    if forward_error > settings.error_floor:
        warnings.warn(
            f"the forward model may be off by {100 * forward_error:.1f} %, more than the error "
            "floor; lower solver.mesh_scale",
            AccuracyWarning,
            stacklevel=3,
        )
    frequency, rows = misfit.rows.frequency.to_numpy(), misfit.rows
    data = rows[["source", "station", "frequency", "mode", "x", "y", "impedance"]].assign(
        error=misfit.error,
        predicted=predicted,
        rho_cagniard=cagniard(rows.impedance.to_numpy(), frequency),
        rho_predicted=cagniard(predicted, frequency),
        phase=np.where(rows.has_phase, np.angle(rows.impedance, deg=True), np.nan),
        phase_predicted=np.angle(predicted, deg=True),
        static_shift=occam.shift(change),
        phase_error=np.degrees(misfit.phase_error),
    )
    if misfit.amplitudes:
        kept = ["source", "station", "frequency", "mode", "x", "y", "error", "static_shift"]
        data = data[kept].assign(e=rows.e, e_predicted=np.abs(predicted))
    coverage = np.array(state.coverage or np.nan) / misfit.cells.areas
    rms = occam.rms(predicted)
    return Inversion(
        misfit.model,
        settings,
        misfit.cells,
        np.exp(occam.log_rho(change)),
        coverage / coverage.max(),
        data,
        pd.DataFrame(state.history),
        rms,
        rms <= 1.05 * settings.target_rms,
        forward_error,
    )


def _fingerprint(misfit: Misfit, settings: Settings) -> str:
    """Changes with anything that steers the iterations; allowing more of them does not."""
    parts = [
        __version__,
        misfit.model.to_json(),
        settings.model_dump_json(exclude={"max_iterations"}),
        misfit.rows.to_csv(),
    ]
    return hashlib.sha256(
        "".join([*parts, *(p.wkb_hex for p in misfit.cells.polygons)]).encode()
    ).hexdigest()[:32]


def _resumed(path: Path | None) -> _State | None:
    try:
        return None if path is None else _State(**json.loads(path.read_text()))
    except (OSError, ValueError, TypeError):
        return None
