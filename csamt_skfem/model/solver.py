"""What the user may tell the solver."""

from typing import Annotated, Literal

from pydantic import Field

from .base import Frozen, between

MAX_ORDER = 7


class Solver(Frozen):
    """Accuracy and budget. `tolerance` is the only key that most runs need.

    Attributes:
        tolerance: Relative error to reach.
        formulation: "ex-hx" (secondary field), "edge" (total field), "decoupled" (a fast
            approximation), or "auto" for a sound choice.
        max_refinements: Rounds of refinement that a frequency may take; 0 keeps the first mesh.
        max_unknowns: Size past which a system is not refined further.
        order: Fixes the element order.
        mesh_scale: Multiplies every element size.
        subdivisions: Times that every triangle of the finished mesh is split into four.
        padding: Fixes the distance to the outer boundary, in units of the survey's size.
        wavenumbers: Fixes the number of strike wavenumbers.
        strike_scale: Multiplies the size of the elements along strike, for bodies that end.
        max_memory: GB that each worker may use for bodies that end.
        displacement_currents: Let the air carry waves, and the earth have its permittivity.
    """

    tolerance: Annotated[float, between(1e-5, 0.2)] = 0.005
    formulation: Literal["auto", "ex-hx", "edge", "decoupled"] = "auto"
    max_refinements: Annotated[int, Field(ge=0, le=20)] = 5
    max_unknowns: Annotated[int, Field(ge=1000, le=5_000_000)] = 400_000
    order: Annotated[int, Field(ge=1, le=MAX_ORDER)] | None = None
    mesh_scale: Annotated[float, between(0.05, 4)] = 1.0
    subdivisions: Annotated[int, Field(ge=0, le=4)] = 0
    padding: Annotated[float, between(1, 1e4)] | None = None
    wavenumbers: Annotated[int, Field(ge=4, le=120)] | None = None
    strike_scale: Annotated[float, between(0.05, 4)] = 1.0
    max_memory: Annotated[float, between(0.01, 1e4, "GB")] = 3.0
    displacement_currents: bool = False
