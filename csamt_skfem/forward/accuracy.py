"""The one measure of error that the tolerance refers to."""

import enum

import numpy as np

from ..constants import EX, EY, EZ, HX, HY, HZ, Array
from ..model.model import Model
from ..model.sources import PlaneWave, Source

_TINY = 1e-300
# Where one part of H has a null, it is measured against this share of the other.
_BESIDE_A_NULL = 0.1


class Measure(enum.Enum):
    """What the errors of a row of fields are judged as."""

    VECTORS = "a controlled source's E, horizontal H and Hz"
    MODES = "the impedances and the tipper of both modes of a plane wave"
    POLARISED = "the impedance and the tipper of one polarisation of a plane wave"

    @property
    def rows(self) -> int:
        """How many rows of fields each source has."""
        return 2 if self is Measure.POLARISED else 1

    @classmethod
    def of(cls, model: Model, source: Source, solid: bool = False) -> "Measure":
        """The measure for a source. A `solid` earth and turned sensors mix a plane wave's modes."""
        if not isinstance(source, PlaneWave):
            return cls.VECTORS
        stations = model.survey.stations
        mixed = solid or model.solid or np.any(stations.rotation) or np.any(stations.dip)
        return cls.POLARISED if mixed else cls.MODES


def error_scales(fields: Array, measure: Measure) -> Array:
    """What each component's error is divided by; `fields` and the result have shape (..., 6)."""
    size = np.abs(fields) + _TINY
    if measure is Measure.MODES:
        electric = np.maximum(size[..., EY], size[..., EZ])
        return np.stack(
            [size[..., EX], electric, electric, *np.moveaxis(size[..., [HX, HY, HY]], -1, 0)],
            axis=-1,
        )
    electric = np.maximum(np.hypot(size[..., EX], size[..., EY]), size[..., EZ])
    horizontal, vertical = np.hypot(size[..., HX], size[..., HY]), size[..., HZ]
    magnetic = np.maximum(horizontal, _BESIDE_A_NULL * vertical)
    down = (
        magnetic
        if measure is Measure.POLARISED
        else 2 * np.maximum(vertical, _BESIDE_A_NULL * horizontal)
    )
    return np.stack([electric] * 3 + [magnetic] * 2 + [down], axis=-1)


def relative_error(fields: Array, errors: Array, measure: Measure) -> Array:
    """The worst of the errors in E, H and Hz, or in the impedances and the tipper; shape (...)."""
    ex, ey, ez, hx, hy, hz = np.moveaxis(np.abs(errors) / error_scales(fields, measure), -1, 0)
    electric, magnetic = np.hypot(ex, ey), np.hypot(hx, hy)
    parts = {
        Measure.VECTORS: [electric, magnetic],
        Measure.MODES: [ex + hy, ey + hx],
        Measure.POLARISED: [electric + magnetic],
    }
    return np.asarray(np.max([*parts[measure], ez, hz], axis=0))
