"""Adjoint sensitivities, and inversion for layers, a section or a volume.

The folders are in the order of the work: prepare, parameters, sensitivities, objective, search and
appraise. `problem.py` puts their parts together, and `driver.py` runs them.
"""

from .appraise.result import Inversion
from .driver import invert, invert_from, invert_line
from .geology import Borehole, Fault, Probe, Region
from .objective.terms import Squares, Term
from .parameters.cells import ParameterMesh
from .parameters.volume import ParameterVolume
from .prepare.judge import Judgement
from .prepare.source import FoundSource
from .prepare.steps import find_sources, fit_start, judge_data
from .sensitivities.operator import ForwardOperator
from .settings import Settings

__all__ = [
    "Borehole",
    "Fault",
    "ForwardOperator",
    "FoundSource",
    "Inversion",
    "Judgement",
    "ParameterMesh",
    "ParameterVolume",
    "Probe",
    "Region",
    "Settings",
    "Squares",
    "Term",
    "find_sources",
    "fit_start",
    "invert",
    "invert_from",
    "invert_line",
    "judge_data",
]
