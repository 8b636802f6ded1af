"""The unit of work: one group of sources at one frequency."""

import hashlib
import time
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from .._version import __version__
from ..constants import Array
from ..model.model import Model
from ..model.sources import PlaneWave
from .accuracy import error_scales
from .adapt import solve
from .discretise import layered_fields
from .planning import Group

_FILTER_ACCURACY = 5e-6


class Outcome(NamedTuple):
    """`fields` and their absolute `errors`, both (sources, stations, 6), and how they were got."""

    fields: Array
    errors: Array
    formulation: str
    order: int = 0
    unknowns: int = 0
    wavenumbers: int = 0
    refinements: int = 0
    seconds: float = 0.0


class Task(NamedTuple):
    """What a worker needs to compute an `Outcome`."""

    model: Model
    group: Group
    frequency: float

    def fingerprint(self) -> str:
        """A name that changes with anything that could change the outcome."""
        survey = self.model.survey.replace(frequencies=[self.frequency])
        model = self.model.model_copy(update={"survey": survey, "title": ""})
        return hashlib.sha256(f"{__version__}{self.group}{model.to_json()}".encode()).hexdigest()[
            :32
        ]


def run_task(task: Task) -> Outcome:
    """Compute one outcome on one core."""
    model, group, frequency = task
    started = time.perf_counter()
    with threadpool_limits(1):
        if group.formulation == "layered":
            sources = [model.sources[n] for n in group.members]
            fields = layered_fields(model, sources, frequency)
            errors = _FILTER_ACCURACY * error_scales(fields, isinstance(sources[0], PlaneWave))
            return Outcome(fields, np.minimum(errors, np.abs(fields)), "layered")
        refined = solve(model, group, frequency)
    comparison = refined.comparison
    formulation = comparison.layout.formulation
    return Outcome(
        comparison.fields,
        # The decoupled method's own error is unknown, however fine the mesh.
        refined.errors * (np.nan if formulation == "decoupled" else 1),
        formulation,
        comparison.answer.order,
        comparison.answer.system.unknowns,
        len(comparison.transform.k),
        refined.rounds,
        time.perf_counter() - started,
    )
