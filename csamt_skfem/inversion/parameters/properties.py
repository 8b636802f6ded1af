"""What each cell has free: its resistivity, and perhaps its anisotropy or its chargeability."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...constants import Array
from ...model.materials import (
    ColeCole,
    ConstantPhase,
    Material,
    axes_of,
    nominal_resistivity,
    relaxation,
    scaled,
)

RESISTIVITY, CHARGEABILITY = "resistivity", "chargeability"
# The resistivities of each kind of anisotropy, and the axes that each one sets.
AXES = {
    "isotropic": {RESISTIVITY: "xyz"},
    "tix": {RESISTIVITY: "yz", "resistivity_x": "x"},
    "tiy": {RESISTIVITY: "xz", "resistivity_y": "y"},
    "tiz": {RESISTIVITY: "xy", "resistivity_z": "z"},
    "triaxial": {RESISTIVITY: "y", "resistivity_x": "x", "resistivity_z": "z"},
}
CHARGEABILITIES = (0.0, 0.95)
# A chargeability η is fitted as −ln(1 − η) times this. So 0.2 counts like a factor e in ρ.
_CHARGE_SCALE = 4.5


def as_parameters(name: str, values: Array) -> Array:
    """The numbers that are fitted, for some values of a property."""
    if name == CHARGEABILITY:
        return -_CHARGE_SCALE * np.log1p(-np.minimum(values, 0.99))
    return np.log(values)


def as_values(name: str, parameters: Array) -> Array:
    """The reverse of `as_parameters`."""
    return -np.expm1(-parameters / _CHARGE_SCALE) if name == CHARGEABILITY else np.exp(parameters)


class Scaling(NamedTuple):
    """The `factor` (cells, 3) on each cell's σ, and the `slopes` (properties, cells, 3) of its ln ρ
    by the parameters. With no slopes, one real factor serves all axes."""

    factor: Array
    slopes: Array | None = None


class Properties:
    """Those of cells that start as these `materials`. Parameters come property by property.

    With `relaxing`, the chargeability is free, and a material that has no τ in s and no exponent of
    its own takes these two.
    """

    def __init__(
        self,
        materials: Sequence[Material],
        anisotropy: str = "isotropic",
        relaxing: tuple[float, float] | None = None,
    ) -> None:
        self.anisotropy, self._relaxing, axes = anisotropy, relaxing, AXES[anisotropy]
        self.names = (*axes, *[CHARGEABILITY] * bool(relaxing))
        self._axes = np.array([[axis in own for axis in "xyz"] for own in axes.values()], float)
        logs = np.log([axes_of(material) for material in materials])
        rows = list(self._axes @ logs.T / self._axes.sum(axis=1, keepdims=True))
        if anisotropy == "isotropic":
            rows = [np.log([nominal_resistivity(material) for material in materials])]
        if relaxing:
            self._charge, self._tau, self._exponent = np.transpose([*map(self._ip_of, materials)])
            rows.append(as_parameters(CHARGEABILITY, self._charge))
        self.start = np.concatenate(rows)

    def _ip_of(self, material: Material) -> tuple[float, float, float]:
        """Its chargeability, τ and exponent. A constant phase has its tangent, and no τ."""
        if isinstance(material, ColeCole):
            return material.chargeability, material.tau, material.exponent
        if isinstance(material, ConstantPhase):
            return -material.imag / material.real, 0.0, 1.0
        assert self._relaxing is not None
        return 0.0, *self._relaxing

    def split(self, parameters: Array) -> Array:
        """A row for each property."""
        return parameters.reshape(len(self.names), -1)

    def values(self, parameters: Array) -> dict[str, Array]:
        """Each property by name, in its own unit."""
        return {n: as_values(n, p) for n, p in zip(self.names, self.split(parameters), strict=True)}

    def _by_axis(self, parameters: Array) -> Array:
        """The factor (cells, 3) on the start's ρ."""
        return np.asarray(
            np.exp(self.split(parameters - self.start)[: len(self._axes)].T @ self._axes)
        )

    def scaling(self, parameters: Array, frequency: float) -> Scaling:
        """How some parameters change the start, at a frequency in Hz."""
        factor = 1 / self._by_axis(parameters)
        if len(self.names) == 1:
            return Scaling(factor)
        slopes = list(self._axes[:, None] + 0 * factor)
        if self._relaxing:
            charge = self.values(parameters)[CHARGEABILITY]
            share = np.where(self._tau > 0, relaxation(frequency, self._tau, self._exponent), 1j)
            factor = factor * ((1 - self._charge * share) / (1 - charge * share))[:, None]
            slope = -share / (1 - charge * share) * (1 - charge) / _CHARGE_SCALE
            slopes.append(slope[:, None] + 0 * factor)
        return Scaling(factor, np.array(slopes))

    def changed(self, parameters: Array, pieces: Sequence[tuple[int, Material]]) -> list[Material]:
        """What becomes of some materials, each of which lies in a cell."""
        factors, found = self._by_axis(parameters), []
        gains = self.values(parameters)[CHARGEABILITY] - self._charge if self._relaxing else None
        for cell, material in pieces:
            material = scaled(material, factors[cell])
            if gains is not None:
                before, tau, exponent = self._ip_of(material)
                charge = float(np.clip(before + gains[cell], *CHARGEABILITIES))
                if isinstance(material, ConstantPhase):
                    material = material.replace(imag=-charge * material.real)
                else:
                    rho0 = getattr(material, "rho0", material)
                    material = ColeCole(rho0=rho0, chargeability=charge, tau=tau, exponent=exponent)
            found.append(material)
        return found
