"""What the user may tell the inversion."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..constants import COMPONENTS
from ..data.observations import IMPEDANCES, KNOWN, TIPPERS
from ..errors import InputError
from ..model.base import Angle, Frozen, Name, Pair, between, listed, suggestion
from ..model.materials import OhmMetres
from .geology import Borehole, Fault, Probe, Region

# The error of a value whose file gives none, as a fraction.
USUAL_ERROR = 0.03
# The components that each name of `fit` stands for.
QUANTITIES = {
    "all": KNOWN,
    "impedance": ("zxy", "zyx"),
    "tensor": IMPEDANCES,
    "tipper": TIPPERS,
    "e": ("ex", "ey", "ez", "e_major", "e_minor"),
    "h": ("hx", "hy", "h_major", "h_minor"),
    **{name: (name,) for name in KNOWN},
    **{f"b{axis}": (f"h{axis}",) for axis in "xyz"},
}


def _as_quantities(value: Any) -> Any:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list | tuple):
        raise ValueError("must be names such as 'e,hz'")
    names = [str(name).strip().lower() for name in names]
    for name in set(names) - set(QUANTITIES):
        raise ValueError(f"'{name[:40]}' is unknown; {suggestion(name, QUANTITIES)}")
    return tuple(names)


class Settings(Frozen):
    """The keys of `invert`, and of a model file's [inversion] table.

    None, or "auto", leaves a key to the program. Equal settings always run alike.

    Attributes:
        fit: The quantities to fit, such as "e,hz". By default all that observations hold; of
            soundings the impedance, or else the amplitude of E.
        error_floor: Least error as a fraction; the same in radians for a phase. With auto,
            soundings get 3 % unless they are judged, and data with their own layout get none.
        dimension: 1 for layers under each station, 2 for a section, or 3 for a volume.
        norm: "smooth"; "blocky" for bodies with sharp edges; or "compact" for the fewest cells.
        robust: Give outliers little weight.
        forward: "true" (the model's source), "plane-wave", or "correction" (a plane wave times
            the source effect of the column under each station).
        target_rms: The misfit to reach. Auto is 1 with a model; with none, no target is sought.
        max_iterations: Gauss-Newton steps allowed.
        bounds: Least and greatest resistivity in ohm·m.
        fixed: Names of bodies or layers ("layer 1") that keep their resistivity.
        static_shifts: Also solve for a real factor on each station's Ex and Ey.
        min_frequency: Data below this, in Hz, are left out; likewise above `max_frequency`.
        phase_range: Phases outside this, in degrees, are left out; their amplitudes are kept.
        cell_width: Width in m of the top cells.
        depth: Depth in m that the cells reach.
        slab_width: Length in m of the cells along strike, in 3D.
        max_memory: GB beyond which the work is refused.
        judge: Take errors from the data's own scatter where that is larger, set dead dipoles
            aside, and model H where a shared coil stood.
        refine_wire: Let the inversion move a wire that was guessed.
        displacement_currents: Let the air carry waves. By default as the model or the data say,
            and with no model wherever fields are fitted.
        boreholes: Logs that pull the model near them; see `read_boreholes`.
        regions: Parts of the earth with their own bounds or preferred resistivity.
        faults: Lines across which the model may jump.
        band: Give each cell a range that holds nine times in ten.
        targets: Find local conductors and resistors, and test whether the data need each.
        probes: Bodies of your own to test.
        anisotropy: "tiz", "tix" or "tiy" frees that axis apart from the other two, and "triaxial"
            all three. With "isotropic", each cell keeps the proportions that it starts with.
        chargeability: Also solve for that of each cell, after Cole and Cole.
        tau: Its time constant in s, and its `exponent`, where the start gives none.
        mixing: Also solve for the share of each dipole's E that comes from across the line.
        calm: The factor on the cost of contacts. With auto and no target, dipoles that are left out
            choose it.
    """

    error_floor: Annotated[float, between(0, 1)] | None = None
    forward: Literal["true", "plane-wave", "correction"] = "true"
    target_rms: Annotated[float, between(0.01, 100)] | None = None
    max_iterations: Annotated[int, Field(ge=0, le=200)] = 20
    bounds: Annotated[tuple[OhmMetres, OhmMetres], Pair] = (1e-2, 1e6)
    fixed: Annotated[tuple[Name, ...], listed(30_000)] = ()
    static_shifts: bool | None = None
    min_frequency: Annotated[float, between(0, 1e6, "Hz")] = 0.0
    max_frequency: Annotated[float, between(0, 1e6, "Hz")] = 1e6
    phase_range: Annotated[tuple[Angle, Angle], Pair] = (-180.0, 180.0)
    cell_width: Annotated[float, between(0.1, 1e6, "m")] | None = None
    depth: Annotated[float, between(0.1, 1e6, "m")] | None = None
    fit: Annotated[tuple[str, ...], BeforeValidator(_as_quantities)] = ()
    dimension: Literal[1, 2, 3] = 2
    norm: Literal["smooth", "blocky", "compact"] = "smooth"
    robust: bool | None = None
    slab_width: Annotated[float, between(0.1, 1e6, "m")] | None = None
    max_memory: Annotated[float, between(0.01, 1e4, "GB")] = 8.0
    judge: bool | None = None
    refine_wire: bool | None = None
    displacement_currents: bool | None = None
    boreholes: Annotated[tuple[Borehole, ...], listed(1000)] = Field((), alias="borehole")
    regions: Annotated[tuple[Region, ...], listed(30_000)] = Field((), alias="region")
    faults: Annotated[tuple[Fault, ...], listed(1000)] = Field((), alias="fault")
    band: bool = True
    targets: bool = True
    probes: Annotated[tuple[Probe, ...], listed(20)] = Field((), alias="probe")
    anisotropy: Literal["isotropic", "tix", "tiy", "tiz", "triaxial"] = "isotropic"
    chargeability: bool = False
    tau: Annotated[float, between(1e-9, 1e6, "s")] = 0.01
    exponent: Annotated[float, between(0.01, 1)] = 0.5
    mixing: bool | None = None
    calm: Annotated[float, between(0.01, 1000)] | None = None

    @property
    def relaxing(self) -> tuple[float, float] | None:
        """`tau` and `exponent`, if the chargeability is free."""
        return (self.tau, self.exponent) if self.chargeability else None

    @property
    def both_modes(self) -> bool:
        """Whether `fit` needs both polarisations of a table of fields."""
        return bool(set(self.fit) & {"tensor", "bx", "by", *COMPONENTS[:5]})

    def with_defaults(self, **defaults: Any) -> Self:
        """A copy in which those keys that are left to the program have these values."""
        return self.replace(**{k: v for k, v in defaults.items() if getattr(self, k) is None})

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some keys changed."""
        return type(self)(**{**dict(self), **changes})

    @property
    def given(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        fields = type(self).model_fields
        return {name: value for name, value in self if value != fields[name].default}

    @property
    def states_floor(self) -> bool:
        """Whether `error_floor` was asked for."""
        return self.error_floor is not None

    @model_validator(mode="before")
    @classmethod
    def _read_auto(cls, keys: Any) -> Any:
        """A model file has no None, and says "auto"."""
        if not isinstance(keys, dict):
            return keys
        return {k: None if isinstance(v, str) and v == "auto" else v for k, v in keys.items()}

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        for name, (low, high) in (("bounds", self.bounds), ("phase_range", self.phase_range)):
            if low >= high:
                raise InputError(name, "must rise from the least to the greatest")
        more = (
            "chargeability"
            if self.chargeability
            else "anisotropy" * (self.anisotropy != "isotropic")
        )
        if more and (self.dimension != 2 or self.forward == "correction"):
            raise InputError(more, "is solved for only in a section, and not by 'correction'")
        return self
