"""Adjoint sensitivities, and inversion for a section or a volume."""

from .cells import ParameterMesh
from .driver import invert
from .operator import ForwardOperator
from .result import Inversion
from .settings import Settings
from .volume import ParameterVolume

__all__ = ["ForwardOperator", "Inversion", "ParameterMesh", "ParameterVolume", "Settings", "invert"]
