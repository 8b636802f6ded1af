"""Adjoint sensitivities, and inversion for a section or a volume."""

from .appraise.result import Inversion
from .driver import invert
from .parameters.cells import ParameterMesh
from .parameters.volume import ParameterVolume
from .sensitivities.operator import ForwardOperator
from .settings import Settings

__all__ = ["ForwardOperator", "Inversion", "ParameterMesh", "ParameterVolume", "Settings", "invert"]
