"""The unit of work: one group of sources at one frequency."""

import hashlib
import time
from typing import NamedTuple

import numpy as np

from .._version import __version__
from ..constants import Array
from ..model.model import Model
from ..threads import one_thread
from .accuracy import Measure, error_scales
from .adapt import solve
from .layers import layered_fields
from .planning import Group
from .waves import at_stations

_FILTER_ACCURACY = 5e-6


class Outcome(NamedTuple):
    """`fields` and their absolute `errors`, both (rows, stations, 6), and how they were got.

    There is a row for each source, or two for a plane wave whose polarisations are kept apart.
    """

    fields: Array
    errors: Array
    formulation: str
    order: int = 0
    unknowns: int = 0
    wavenumbers: int = 0
    refinements: int = 0
    seconds: float = 0.0
    order_3d: int = 0
    modes: int = 0
    iterations: int = 0
    converged: bool = True


class Task(NamedTuple):
    """What a worker needs to compute an `Outcome`."""

    model: Model
    group: Group
    frequency: float

    def fingerprint(self) -> str:
        """A name that changes with anything that could change the outcome."""
        true = self.model.relief.model if hasattr(self.model, "relief") else self.model
        survey = true.survey.replace(frequencies=[self.frequency])
        model = true.model_copy(update={"survey": survey, "title": ""})
        return hashlib.sha256(f"{__version__}{self.group}{model.to_json()}".encode()).hexdigest()[
            :32
        ]


def run_task(task: Task) -> Outcome:
    """Compute one outcome on one core."""
    model, group, frequency = task
    started = time.perf_counter()
    with one_thread():
        sources = [model.sources[n] for n in group.members]
        if group.formulation == "layered":
            fields = layered_fields(model, sources, frequency, with_air=True)
            errors = _FILTER_ACCURACY * error_scales(fields, Measure.of(model, sources[0]))
            return Outcome(fields, np.minimum(errors, np.abs(fields)), "layered")
        comparison = solve(model, group, frequency)
        fields, errors = comparison.fields, comparison.all_errors
        if model.solver.displacement_currents:
            fields, errors = at_stations(model, sources, frequency, fields, errors)
    formulation = comparison.layout.formulation
    return Outcome(
        fields=fields,
        # The decoupled method's own error is unknown, however fine the mesh.
        errors=errors * (np.nan if formulation == "decoupled" else 1),
        formulation=formulation,
        **comparison.facts,
        seconds=time.perf_counter() - started,
    )
