"""Keep the last iteration on disk, so that a killed run resumes."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...files import replacing
from .occam import Occam
from .state import State

_OF_THE_MISFIT = "misfit "


def save(occam: Occam, path: Path) -> None:
    """The state of the search, and what its misfit has learnt."""
    arrays: dict[str, Any] = vars(occam.state) | {"history": json.dumps(occam.state.history)}
    arrays |= {_OF_THE_MISFIT + name: value for name, value in occam.misfit.state.items()}
    with replacing(path) as temporary:
        np.savez(temporary, **arrays)


def resume(occam: Occam, path: Path) -> bool:
    """Put a search where `save` left it; false if the file is missing or damaged."""
    try:
        with path.open("rb") as file:
            stored = {name: a if a.ndim else a.item() for name, a in np.load(file).items()}
        learnt = {name: stored.pop(_OF_THE_MISFIT + name) for name in occam.misfit.state}
        state = State(**(stored | {"history": json.loads(stored["history"])}))
    except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        return False
    occam.state, occam.misfit.state = state, learnt
    return True
