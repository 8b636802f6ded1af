"""Adjoint sensitivities and smooth 2D inversion."""

from .cells import ParameterMesh
from .occam import Inversion, invert
from .operator import ForwardOperator
from .settings import Settings

__all__ = ["ForwardOperator", "Inversion", "ParameterMesh", "Settings", "invert"]
