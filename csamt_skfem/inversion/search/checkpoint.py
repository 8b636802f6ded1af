"""Keep the last iteration on disk, so that a killed run resumes."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...files import replacing
from ..problem import Problem
from ..sensitivities.corrected import Corrected
from .search import FROZEN_SHARE, Progress, Search


def save(search: Search, path: Path) -> None:
    """The point, the objective's weights and the progress."""
    objective, progress = search.objective, search.progress
    model, ratio, offset = objective.forward
    arrays: dict[str, Any] = vars(progress) | {"history": json.dumps(progress.history)}
    arrays |= {"change": search.point.change, "trade_off": objective.trade_off}
    arrays |= {"high_order": model.high_order, "ratio": ratio, "offset": offset}
    with replacing(path) as temporary:
        np.savez(temporary, **arrays, **objective.misfit.stored())


def resume(problem: Problem, path: Path, kind: type[Search] = Search) -> Search | None:
    """The search that `save` left; None if the file is missing or damaged, or if a run from the
    start would not pass through it with the present `max_iterations`."""
    try:
        with path.open("rb") as file:
            kept = {name: a if a.ndim else a.item() for name, a in np.load(file).items()}
        kept["history"], misfit = json.loads(kept["history"]), problem.misfit.restored(kept)
        progress = Progress(**{name: kept[name] for name in Progress.__dataclass_fields__})
    except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    budget, done = problem.settings.max_iterations, len(progress.history) - 1
    if progress.budget != budget and (
        progress.budget or done > budget * (1 - FROZEN_SHARE * problem.learns)
    ):
        return None
    moves = {name: one.built_in for name, one in misfit.shared.items() if one.built_in}
    model = (problem.lay_wires(moves) if problem.guessed else problem.forward).with_high_order(
        kept["high_order"]
    )
    objective = problem.objective(progress.calm, progress.guide)._replace(
        forward=Corrected(model, kept["ratio"], kept["offset"]),
        misfit=misfit,
        trade_off=kept["trade_off"],
    )
    return kind(problem, objective, objective.at(kept["change"]), progress)
