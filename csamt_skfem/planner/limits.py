"""What a crew can do: a model file's [design] table."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
import shapely
from pydantic import model_validator

from ..constants import Array
from ..errors import InputError
from ..model.base import Frozen, Pair, Point, between, listed

_Positive = Annotated[float, between(1e-9, 1e6)]
_Steps = Annotated[
    tuple[Annotated[tuple[Annotated[float, between(0, 1e6, "Hz")], _Positive], Pair], ...],
    listed(100, 1),
]
_Areas = Annotated[tuple[Annotated[tuple[Point, ...], listed(10_000, 3)], ...], listed(100)]
# The noise is that of a value when so many, of 40 dipoles at 14 frequencies, take 8 hours.
_HOURS_A_VALUE = 8 / (40 * 14)
# A frequency keeps this share of the mains' own from each harmonic.
_CLEAR = 0.12


class CrewLimits(Frozen):
    """The keys of a [design] table. A table of steps has pairs of (from this Hz, value).

    Attributes:
        current: Steps of the transmitter's current in A.
        wire_length: In m.
        offsets: Distances in m from the wire's middle to the nearest station.
        allowed: Polygons of (x, y) in m, in one of which the wire must lie, at any offset.
        forbidden: Polygons that it must not touch.
        on_map: Whether the polygons are of (easting, northing), on the map of the model's frame.
        mains: The mains' frequency in Hz, or 0 for none.
        noise_e: Steps of the noise in E, in nV/m.
        noise_b: Steps of the noise in B, in pT.
        error_floor: The error that no stacking removes, as a fraction of the impedance.
        hours: The time to record the line in. The noise is that of 8 hours for 40 dipoles at 14
            frequencies, and falls as the root of the time for each value.
        components: Those that may be measured: "zyx", with dipoles along the line, or "zxy".
    """

    current: _Steps = ((0, 11.5), (1500, 6.5))
    wire_length: Annotated[float, between(10, 2e4, "m")] = 1500.0
    offsets: Annotated[tuple[Annotated[float, between(50, 5e4, "m")], ...], listed(8, 1)] = (
        4000.0,
        6500.0,
        10000.0,
    )
    allowed: _Areas = ()
    forbidden: _Areas = ()
    on_map: bool = False
    mains: Annotated[float, between(0, 1000, "Hz")] = 50.0
    noise_e: _Steps = ((0, 130), (8, 100), (100, 80), (1500, 40))
    noise_b: _Steps = ((0, 0.4), (8, 0.25), (100, 0.05), (1500, 0.02))
    error_floor: Annotated[float, between(0.005, 0.5)] = 0.02
    hours: Annotated[float, between(0.01, 1e4)] = 8.0
    components: Annotated[tuple[Literal["zxy", "zyx"], ...], listed(2, 1)] = ("zyx", "zxy")

    @model_validator(mode="before")
    @classmethod
    def _one_number_is_one_step(cls, keys: Any) -> Any:
        steps = {"current", "noise_e", "noise_b"} & set(keys if isinstance(keys, dict) else ())
        return (
            {**keys, **{k: [(0, keys[k])] for k in steps if np.isscalar(keys[k])}}
            if steps
            else keys
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("current", "noise_e", "noise_b"):
            if np.any(np.diff(np.array(getattr(self, name))[:, 0]) <= 0):
                raise InputError(name, "must be pairs of [from this Hz, value], with rising Hz")
        for name in ("allowed", "forbidden"):
            for n, ring in enumerate(getattr(self, name)):
                if not shapely.Polygon(ring).is_valid:
                    raise InputError(f"{name}[{n}]", "crosses itself, or has no area")
        return self

    def at(self, name: str, frequencies: Array) -> Array:
        """A table of steps at some frequencies in Hz."""
        starts, values = np.array(getattr(self, name), float).T
        return np.asarray(values[np.maximum(np.searchsorted(starts, frequencies, "right") - 1, 0)])

    def stacking(self, values: int) -> float:
        """The factor on the noise when the hours are shared by so many complex values."""
        return float(np.sqrt(_HOURS_A_VALUE * values / self.hours))

    def off_the_mains(self, frequencies: Any) -> Array:
        """Each of some frequencies in Hz, or the nearest that is clear of the harmonics."""
        wanted = np.array(frequencies, float)
        if self.mains:
            harmonic = self.mains * np.maximum(np.round(wanted / self.mains), 1)
            gap, side = _CLEAR * self.mains, np.where(wanted < harmonic, -1, 1)
            wanted = np.where(np.abs(wanted - harmonic) < gap, harmonic + side * gap, wanted)
        return np.unique(wanted.round(6))

    def in_words(self) -> Iterator[str]:
        """Each limit, and whether it is a default."""
        units = {
            "current": "A",
            "noise_e": "nV/m",
            "noise_b": "pT",
            "wire_length": "m",
            "offsets": "m",
            "mains": "Hz",
        }
        for name, value in self:
            unit = units.get(name, "")
            if name in ("current", "noise_e", "noise_b"):
                text = ", ".join(f"{v:g} {unit}" + f" from {f:g} Hz" * bool(f) for f, v in value)
            elif name in ("allowed", "forbidden"):
                text = (
                    f"{len(value)} area(s)"
                    if value
                    else "anywhere"
                    if name == "allowed"
                    else "nowhere"
                )
            elif name == "on_map":
                continue
            else:
                text = (
                    ", ".join(
                        v if isinstance(v, str) else f"{v:g}" for v in np.ravel(value).tolist()
                    )
                    + f" {unit}"
                )
            yield f"{name}: {text.strip()}" + " (default)" * (name not in self.model_fields_set)
