"""Run an inversion from its start or from a checkpoint, to a checked result."""

import hashlib
import json
import warnings
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..errors import AccuracyWarning, CsamtError, InputError, recorded_warnings
from ..files import PathLike, replacing
from ..kernel.arena import release_spare_memory
from ..model.earth import Earth
from ..model.model import Model
from .appraise.result import Inversion, finished
from .objective.misfit import Misfit
from .parameters.volume import Cells, section_of
from .search.occam import Checked, Occam, State
from .sensitivities.cost import Cost, estimate
from .settings import Settings

_LISTS = ("history", "bands")


def invert(
    model: Model | Earth | Mapping[str, Any],
    soundings: pd.DataFrame,
    settings: Settings | None = None,
    *,
    cells: Cells | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoints: PathLike | None = None,
    progress: Callable[[int, float], None] | None = None,
    announce: Callable[[Cost], None] | None = None,
) -> Inversion:
    """The simplest change to a starting model that fits some data.

    Args:
        model: The starting earth and the sources; its survey is replaced by that of the data.
            If these state their transmitters, an `Earth` or some keys of a model are enough.
        soundings: From `read_observations`, `read_soundings` or `soundings_of`.
        settings: What to fit, the errors, the dimension and the rest.
        cells: The parameters, by default `ParameterMesh.under` or `ParameterVolume.under`.
        workers: As for `simulate`, like `executor`.
        checkpoints: A directory that keeps the last iteration, from which a rerun resumes.
        progress: Called with each iteration's number and RMS misfit.
        announce: Called once before the work, with its size, memory and time.
    """
    if not isinstance(model, Model | Earth | Mapping):
        raise InputError("model", "must be a Model or an Earth; read a file with load_model()")
    keys, settings = (
        {"earth": model} if isinstance(model, Earth) else dict(model),
        settings or Settings(),
    )
    with recorded_warnings() as notes:
        misfit = Misfit(keys, soundings, settings, cells=cells, pool=(workers, executor))
        cost = estimate(misfit.fields, len(misfit.rows), settings.max_memory, workers)
        if announce:
            announce(cost)
        path = None if checkpoints is None else Path(checkpoints) / f"{_fingerprint(misfit)}.npz"
        occam = Occam(misfit, _resumed(path))
        try:
            checked = _iterate(occam, path, progress or (lambda *_: None))
        except ArithmeticError as error:
            raise CsamtError(f"{error}; narrow the bounds, so that contrasts stay lower") from None
        finally:
            release_spare_memory()
        if not checked.agree:
            warnings.warn(
                f"the last two element orders differ by {100 * checked.fraction:.1f} %, or "
                f"{checked.in_errors:.2g} of the data's errors, so the misfit is uncertain; raise "
                "solver.max_unknowns or solver.max_memory, or lower solver.mesh_scale",
                AccuracyWarning,
                stacklevel=2,
            )
    return finished(occam, checked, tuple(notes))


def _iterate(occam: Occam, path: Path | None, progress: Callable[[int, float], None]) -> Checked:
    state, allowed = occam.state, occam.misfit.settings.max_iterations
    if not state.history:
        occam.begin()
    shown = -1
    while True:
        if path:
            _save(state, path)
        if shown < (shown := len(state.history) - 1):
            progress(shown, state.history[-1]["rms"])
        spent = shown >= allowed
        if not (state.settled or spent):
            occam.step()
        elif checked := occam.check(last=spent):
            return checked


def _fingerprint(misfit: Misfit) -> str:
    """Changes with anything that steers the iterations; a larger budget does not."""
    settings = misfit.settings
    parts = [
        __version__,
        misfit.model.with_solver(max_memory=1, max_unknowns=1000).to_json(),
        settings.model_dump_json(exclude={"max_iterations", "max_memory"}),
        misfit.rows.to_csv(),
        str(getattr(misfit.cells, "edges", "")),
        *(polygon.wkb_hex for polygon in section_of(misfit.cells).polygons),
    ]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:32]


def _save(state: State, path: Path) -> None:
    with replacing(path) as temporary:
        arrays: dict[str, Any] = vars(state) | {n: json.dumps(getattr(state, n)) for n in _LISTS}
        np.savez(temporary, **arrays)


def _resumed(path: Path | None) -> State | None:
    if path is None:
        return None
    try:
        with path.open("rb") as file:
            stored = {name: a if a.ndim else a.item() for name, a in np.load(file).items()}
        return State(**(stored | {n: json.loads(stored[n]) for n in _LISTS}))
    except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        return None
