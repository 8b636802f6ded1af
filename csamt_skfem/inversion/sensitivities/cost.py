"""What an inversion will take, known before the work."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...fem.modes import StrikeModes
from ..parameters.properties import Scaling
from .adjoint_3d import VolumeSensitivities, strike_mesh
from .fields import FieldMap
from .jobs import CHEAP, ROUGH

# Bytes for a derivative: in the Jacobian, and in the parts that make it up.
_PER_DERIVATIVE, _LIBRARIES = 10, 6e8
# Bytes that a worker's spectra and adjoint loads take in 2D, for each datum of the survey.
_SPECTRA_PER_DATUM = 4e4
# A core of the benchmark machine sustains about this many operations a second in this work.
_SPEED = 1.5e10
# An iteration with the rough model, and its share of the corrections, takes this share of the work.
_ROUGH_WORK = 0.25
# In 3D an iteration solves about this often for each source, with this many operations for each
# entry of a vector, and each worker holds this many vectors.
_SOLVES_IN_3D, _PER_ENTRY, _VECTORS = 30, 700, 25
# Entries of a vector in each prism: components × polynomials in the section × points along strike.
_PER_PRISM = 3 * 6 * 3


class Cost(NamedTuple):
    """The numbers of `data` and `cells`, the peak memory, and the rough time of one iteration."""

    data: int
    cells: int
    gigabytes: float
    seconds: float

    def __str__(self) -> str:
        time = f"{self.seconds:.0f} s" if self.seconds < 100 else f"{self.seconds / 60:.0f} min"
        return (
            f"{self.data:,} data, {self.cells:,} cells: about {self.gigabytes:.1f} GB, and "
            f"{time} an iteration"
        )


def check_size(data: int, cells: int, allowed: float, more: float = 0.0) -> float:
    """The GB of the Jacobian and `more` bytes, which are refused past what is `allowed`."""
    needed = (_PER_DERIVATIVE * data * cells + _LIBRARIES + more) / 1e9
    if needed > allowed:
        raise InputError(
            "max_memory",
            f"{data:,} data and {cells:,} cells need about {needed:.2g} GB; raise this, widen the "
            "cells, or use fewer frequencies or workers",
        )
    return needed


def estimate(fields: FieldMap, data: int, allowed: float, workers: int, rough: bool) -> Cost:
    """From the size of the largest system; more memory than `allowed`, in GB, is refused.

    `rough` says that the iterations start with the rough model.
    """
    requests, cells = fields.requests(CHEAP), len(fields.start)
    job = max(fields.jobs, key=lambda job: len(job.section.cells))
    layout, problem, transform = job.prepared(ROUGH._replace(order=CHEAP.order, reused=False))
    plan, sources = problem.system.plan, len(layout.wanted)
    work: float
    each: float
    held: float
    entries = float(plan.entries.sum())
    sensors = max(len(np.unique(6 * r.wanted.station + r.wanted.component)) for r in requests)
    if job.edges:
        # The final check must fit too, and this refuses it if it does not.
        checking = CHEAP._replace(order=CHEAP.order + 1, reused=False)
        VolumeSensitivities(job, checking, requests[0].wanted, Scaling(np.ones((cells, 3))))
        mesh = strike_mesh(job)
        modes = len(StrikeModes(mesh.nodes, mesh.degrees(CHEAP.order)).k)
        vector = _PER_PRISM * np.sum(job.owner < job.parameters) * (len(job.edges) - 1)
        solve = 16 * entries * modes + _PER_ENTRY * vector
        work = (
            2 * modes * plan.flops + _SOLVES_IN_3D * sources * solve + 8 * sensors * cells * modes
        )
        # The check at the next order is twice as large, within the solver's own limit.
        each = min(32 * (_VECTORS * vector + entries * modes), 1e9 * job.model.solver.max_memory)
        held = 32.0 * vector * sources * len(requests)
    else:
        work = len(transform.k) * (
            2 * plan.flops + 4 * entries * (sensors + 8 * len(layout.membership))
        )
        work *= _ROUGH_WORK if rough else 1
        each, held = 64 * entries + _SPECTRA_PER_DATUM * data, 10 * entries * len(requests)
    running = min(workers, len(requests))
    memory = check_size(data, cells, allowed, running * each + held)
    return Cost(data, cells, memory, max(1, work * len(requests) / running / _SPEED))
