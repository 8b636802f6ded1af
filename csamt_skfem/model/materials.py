"""Resistivity: a number, anisotropic, graded, or complex (constant phase, or Cole and Cole)."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from ..constants import Array
from .base import Angle, Frozen, between, unit_vector
from .grids import Graded

_IN_RANGE = between(1e-4, 1e9, "ohm·m")
OhmMetres = Annotated[float, _IN_RANGE]
# Relative to that of free space.
Permittivity = Annotated[float, between(1, 1e4)]
Permeability = Annotated[float, between(1e-2, 1e4)]


class Anisotropic(Frozen):
    """Resistivity in ohm·m along strike (x), along the section (y) and down (z).

    `dip` in degrees tilts the y axis down towards +y, and the z axis with it.
    """

    x: OhmMetres
    y: OhmMetres
    z: OhmMetres
    dip: Angle = 0.0


def _as_real(value: Any) -> Any:
    if isinstance(value, Anisotropic):
        return value
    if isinstance(value, dict):
        return Anisotropic(**value)
    if isinstance(value, list | tuple) or np.ndim(value) == 1:
        if len(value) != 3:
            raise ValueError("must be one number, or three for x, y and z")
        return Anisotropic(x=value[0], y=value[1], z=value[2])
    return _IN_RANGE.func(value)  # type: ignore[call-arg]


class ColeCole(Frozen):
    """ρ(ω) = rho0 [1 − chargeability (1 − 1/(1 + (iω tau)^exponent))], with tau in s."""

    rho0: Annotated[SerializeAsAny[float | Anisotropic], BeforeValidator(_as_real)]
    chargeability: Annotated[float, between(0, 0.99)]
    tau: Annotated[float, between(1e-9, 1e6, "s")]
    exponent: Annotated[float, between(0.01, 1)]


class ConstantPhase(Frozen):
    """ρ = real + i·imag in ohm·m at every frequency. Chargeable rock has a negative `imag`."""

    real: OhmMetres
    imag: Annotated[float, between(-1e9, 1e9, "ohm·m")]


def _as_resistivity(value: Any) -> Any:
    if isinstance(value, ColeCole | ConstantPhase):
        return value
    gridded = callable(value) or hasattr(value, "columns") or bool(getattr(value, "dims", ()))
    if gridded or isinstance(value, Graded) or (isinstance(value, dict) and "resistivity" in value):
        return Graded.of(value)
    if isinstance(value, dict) and "grid" in value:
        raise ValueError(
            "takes a grid's file only in a model file; here give its table or its array"
        )
    if isinstance(value, dict) and value.keys() & {"real", "imag"}:
        return ConstantPhase(**value)
    if isinstance(value, dict) and not value.keys() & {"x", "y", "z"}:
        return ColeCole(**value)
    return _as_real(value)


Material = float | Anisotropic | ColeCole | ConstantPhase | Graded
Resistivity = Annotated[Material, BeforeValidator(_as_resistivity)]


def relaxation(frequency: float, tau: Any, exponent: Any) -> Any:
    """The share of the chargeability that is taken off the resistivity at a frequency in Hz."""
    return 1 - 1 / (1 + (2j * np.pi * frequency * tau) ** exponent)


def conductivity(material: Material, frequency: float) -> Array:
    """Complex (σx, σy, σz) in S/m at a frequency in Hz, shape (3,); of graded rock, its mean."""
    return tensor_of(material, frequency)[:3]


def tensor_of(material: Material, frequency: float) -> Array:
    """(σxx, σyy, σzz, σyz), as `conductivity`."""
    if isinstance(material, ColeCole):
        relaxed = relaxation(frequency, material.tau, material.exponent)
        return tensor_of(material.rho0, frequency) / (1 - material.chargeability * relaxed)
    if isinstance(material, ConstantPhase):
        return np.array([1, 1, 1, 0]) / complex(material.real, material.imag)
    x, y, z = 1 / np.array(axes_of(material), complex)
    if not (dip := dip_of(material)):
        return np.array([x, y, z, 0])
    c, s = unit_vector(dip)
    return np.array([x, y * c**2 + z * s**2, y * s**2 + z * c**2, (y - z) * c * s])


def dip_of(material: Material) -> float:
    """The tilt of its axes in degrees."""
    return float(getattr(getattr(material, "rho0", material), "dip", 0.0))


def local(material: Material, y: float, z: float) -> Material:
    """What a material is at one point in m."""
    return float(material.at(y, z)) if isinstance(material, Graded) else material


def nominal_resistivity(material: Material) -> float:
    """One number for pictures, in ohm·m: the geometric mean over the axes, at zero frequency."""
    x, y, z, across = tensor_of(material, 0.0)
    return float(np.abs(x * (y * z - across**2)) ** (-1 / 3))


def axes_of(material: Material) -> tuple[float, float, float]:
    """The real (ρx, ρy, ρz) in ohm·m at zero frequency."""
    if isinstance(material, ColeCole):
        return axes_of(material.rho0)
    if isinstance(material, Anisotropic):
        return material.x, material.y, material.z
    return (material.nominal if isinstance(material, Graded) else material.real,) * 3


def scaled(material: Material, factor: float | Array) -> Material:
    """The material with its resistivity multiplied, by one factor or one for each axis."""
    if isinstance(material, ColeCole):
        return material.replace(rho0=scaled(material.rho0, factor))
    if isinstance(material, ConstantPhase):
        return ConstantPhase(**{part: np.mean(factor) * value for part, value in material})
    if isinstance(material, Graded):
        return material.replace(resistivity=np.mean(factor) * material.arrays[2])
    x, y, z = np.multiply(factor, axes_of(material)).tolist()
    return (
        Anisotropic(x=x, y=y, z=z, dip=dip_of(material))
        if isinstance(material, Anisotropic) or not x == y == z
        else x
    )
