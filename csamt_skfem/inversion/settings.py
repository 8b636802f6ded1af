"""What the user may tell the inversion."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..errors import InputError
from ..model.base import Angle, Frozen, Name, Pair, between, listed
from ..model.materials import OhmMetres


class Settings(Frozen):
    """The keys of `invert`, and of a model file's [inversion] table.

    Attributes:
        error_floor: Least error of an impedance as a fraction; the same in radians for its phase.
        forward: "true" (the model's source), "plane-wave", or "correction" (a plane wave times
            the source effect of the column under each station).
        target_rms: The misfit to reach.
        max_iterations: Gauss-Newton steps allowed.
        bounds: Least and greatest resistivity in ohm·m.
        fixed: Names of bodies or layers ("layer 1") that keep their resistivity.
        static_shifts: Also solve for a real factor on each station's impedance.
        min_frequency: Data below this, in Hz, are left out; likewise above `max_frequency`.
        phase_range: Phases outside this, in degrees, are left out; their amplitudes are kept.
        cell_width: Width in m of the top cells.
        depth: Depth in m that the cells reach.
    """

    error_floor: Annotated[float, between(1e-3, 1)] = 0.03
    forward: Literal["true", "plane-wave", "correction"] = "true"
    target_rms: Annotated[float, between(0.01, 100)] = 1.0
    max_iterations: Annotated[int, Field(ge=0, le=200)] = 20
    bounds: Annotated[tuple[OhmMetres, OhmMetres], Pair] = (1e-2, 1e6)
    fixed: Annotated[tuple[Name, ...], listed(700)] = ()
    static_shifts: bool = False
    min_frequency: Annotated[float, between(0, 1e6, "Hz")] = 0.0
    max_frequency: Annotated[float, between(0, 1e6, "Hz")] = 1e6
    phase_range: Annotated[tuple[Angle, Angle], Pair] = (-180.0, 180.0)
    cell_width: Annotated[float, between(0.1, 1e6, "m")] | None = None
    depth: Annotated[float, between(0.1, 1e6, "m")] | None = None

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        for name, (low, high) in (("bounds", self.bounds), ("phase_range", self.phase_range)):
            if low >= high:
                raise InputError(name, "must rise from the least to the greatest")
        return self
