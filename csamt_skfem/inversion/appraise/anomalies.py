"""Find a model's local conductors and resistors, and the host that each lies in."""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from ...constants import NORMAL_SPREAD, Array
from ...model.layout import ground_z
from ...model.model import Model
from ..parameters.volume import Cells

_COLUMNS, _ROWS = 160, 70
# A target differs from its host by at least these factors, by its sign. A resistor needs more,
# since a section overshoots beside a conductor.
_CONTRAST = {-1: 2.2, 1: 3.0}
# A body overshadows one whose contrast in ln ρ is this many times smaller.
_STRONGER = 1.5
# No host is more extreme than this share of its level, so a gap between two bodies is no body.
_OF_THE_LEVEL = 0.75
# A target is held to its host as far as it has this share of its contrast, and this share of its
# depth beyond; or else a refit would only move it aside.
_HALO, _MARGIN = 0.25, 0.3
# A body that merges with a layer counts only if it is at least this share as high as it is wide.
_TALL = 0.8
# Or if it is this many times as thick as the layer is at the line's ends.
_SWOLLEN = 1.5
# Fewer cells than this, wholly within the second times the top cells' width of the ground, are
# only a station's static shift.
_FEWEST_CELLS, _SKIN = 12, 1.3
# A body thinner than this share of its depth is only a contact that lies a little higher or lower.
_THINNEST = 0.45
# But not one that differs by this factor from all rock between half and twice its depth, along most
# of the line.
_UNLIKE_ANY_LAYER = 10.0


class Samples(NamedTuple):
    """The `cell` (slabs, rows, columns) at each `x`, and at each `depth` under the `ground` at each
    `y`, in m."""

    x: Array
    y: Array
    ground: Array
    depth: Array
    cell: Array

    @classmethod
    def of(cls, cells: Cells, model: Model, floor: Array, box: Array) -> Self:
        """Over a `box` (3, 2) of x, y and z, closer together near the top. `floor` holds the (y, z)
        points of the ground, which under a sea is its floor."""
        y = np.linspace(box[1, 0], box[1, 1], _COLUMNS)
        ground = ground_z(floor, y)
        depth = (box[2, 1] - ground.mean()) * ((np.arange(_ROWS) + 1) / _ROWS) ** 2
        z = ground + depth[:, None]
        cell = cells.section.locate(np.resize(y, z.size), z.ravel()).reshape(1, *z.shape)
        x = np.median(model.survey.stations.positions[0])[None]
        if cells.solid:
            slabs = np.flatnonzero((cells.slabs[1:] > box[0, :1]) & (cells.slabs[:-1] < box[0, 1:]))
            x, cell = cells.middles[slabs], cell + cells.shape[1] * slabs[:, None, None]
        return cls(x, y, ground, depth, cell)

    @property
    def thickness(self) -> Array:
        """That of each row in m."""
        return np.asarray(np.gradient(self.depth))


class Anomaly(NamedTuple):
    """A conductor, of `sign` −1, or a resistor, of +1.

    Attributes:
        core: Mask of the samples that have over half its contrast.
        level: The ln ρ at the edge of that.
        contrast: By how much its ln ρ differs most from its host's.
        prominence: That over the scatter of ln ρ along the rest of the line, at its depth.
        inner: The cells of the core.
        cells: Those of the core and its surroundings, with the ln ρ of their `host`.
    """

    sign: int
    core: Array
    level: float
    contrast: float
    prominence: float
    inner: Array
    cells: Array
    host: Array

    def is_in_the_shadow_of(self, other: "Anomaly") -> bool:
        """A section overshoots beside a strong body, and so makes a weaker one of the other
        kind."""
        stronger = other.sign != self.sign and other.contrast > _STRONGER * self.contrast
        return stronger and bool(np.isin(self.inner, other.cells).any())


def find_anomalies(samples: Samples, log_rho: Array, seen: Array) -> list[Anomaly]:
    """Those whose strongest part lies in the cells that are `seen`, the clearest first."""
    found = [one for sign in (-1, 1) for one in _of_sign(samples, log_rho, seen, sign)]
    return sorted(found, key=lambda one: -one.contrast * one.core.sum() ** 0.25)


def _of_sign(samples: Samples, log_rho: Array, seen: Array, sign: int) -> list[Anomaly]:
    values = sign * log_rho[samples.cell]
    # Layers may follow the ground or lie level, and a body stands out from both.
    host = np.maximum(_host(values), _level_host(samples, values))
    excess, found = values - host, []
    free = seen[samples.cell].copy()
    while (peak := np.where(free, excess, 0)).max() > np.log(_CONTRAST[sign]):
        at = np.unravel_index(peak.argmax(), peak.shape)
        core, halo = (_joined(excess > share * excess[at], at) for share in (0.5, _HALO))
        alone, level = not (core & ~free & seen[samples.cell]).any(), values[at] - excess[at] / 2
        free &= ~halo
        if (
            alone
            and (_is_thick(samples, core) or _is_unlike_any_layer(samples, values, at))
            and _is_more_than_a_shift(samples, core)
            and _is_local(samples, core, _joined(values > level + excess[at] / 4, at))
        ):
            held = _widened(samples, halo, samples.depth[at[1]])
            cells, index = np.unique(samples.cell[held], return_inverse=True)
            mean = np.bincount(index, host[held]) / np.bincount(index)
            standing, inner = _prominence(values, core, halo, at), np.unique(samples.cell[core])
            found.append(
                Anomaly(sign, core, sign * level, excess[at], standing, inner, cells, sign * mean)
            )
    return found


def _prominence(values: Array, core: Array, halo: Array, at: tuple[np.intp, ...]) -> float:
    rows = core.any(axis=(0, 2))
    usual = np.median(values, axis=(0, 2), keepdims=True)
    others = np.abs(values - usual)[:, rows][~halo[:, rows]]
    return float((values - usual)[at] / (NORMAL_SPREAD * np.median(others) + 1e-3))


def _host(values: Array) -> Array:
    """The level to which a peak would be cut by the lowest ground on each side of it."""
    left, right = (
        np.minimum.accumulate(values[..., ::step], axis=-1)[..., ::step] for step in (1, -1)
    )
    usual = np.quantile(values, 1 - _OF_THE_LEVEL, axis=(0, 2), keepdims=True)
    return np.asarray(np.maximum(np.maximum(left, right), usual))


def _level_host(samples: Samples, values: Array) -> Array:
    """`_host` along level lines. The air takes the value of the ground under it."""
    ground, depth = samples.ground, samples.depth
    z = np.linspace(ground.min(), ground.max() + depth[-1], 3 * _ROWS)
    row = np.minimum(np.searchsorted(depth, z[:, None] - ground), len(depth) - 1)
    back = np.minimum(np.searchsorted(z, ground + depth[:, None]), len(z) - 1)
    host = _host(np.take_along_axis(values, row[None], axis=1))
    return np.take_along_axis(host, back[None], axis=1)


def _joined(mask: Array, at: tuple[np.intp, ...]) -> Array:
    labels = ndimage.label(mask)[0]
    return np.asarray(labels == labels[at])


def _depth(samples: Samples, core: Array) -> float:
    return float(samples.depth[core.any(axis=(0, 2))].mean())


def _is_thick(samples: Samples, core: Array) -> bool:
    return bool((samples.thickness @ core).max() > _THINNEST * _depth(samples, core))


def _is_unlike_any_layer(samples: Samples, values: Array, at: tuple[np.intp, ...]) -> bool:
    rows = np.abs(np.log2(samples.depth / samples.depth[at[1]])) <= 1
    return bool(values[at] - np.median(values[:, rows].max(axis=1)) > np.log(_UNLIKE_ANY_LAYER))


def _is_more_than_a_shift(samples: Samples, core: Array) -> bool:
    width = np.ptp(samples.y) / len(np.unique(samples.cell[0, 0]))
    return bool(
        _depth(samples, core) > _SKIN * width or len(np.unique(samples.cell[core])) >= _FEWEST_CELLS
    )


def _is_local(samples: Samples, core: Array, alike: Array) -> bool:
    """A mere bulge of a layer is joined to rock `alike` that runs off the line's end."""
    height, width = (
        samples.thickness @ core.any(axis=(0, 2)),
        np.ptp(samples.y[core.any(axis=(0, 1))]),
    )
    at_ends = (samples.thickness @ alike[..., [0, -1]]).max()
    return bool(height > min(_SWOLLEN * at_ends, _TALL * width))


def _widened(samples: Samples, halo: Array, depth: float) -> Array:
    columns = int(_MARGIN * depth / (samples.y[1] - samples.y[0]))
    rows = int(_MARGIN * depth / np.interp(depth, samples.depth, samples.thickness))
    return np.asarray(ndimage.maximum_filter(halo, (3, 1 + 2 * rows, 1 + 2 * columns)))
