"""What a model settles once it knows its survey: functions become grids, and terrain is checked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..constants import Array
from ..errors import DataWarning, InputError, warn
from .grids import Graded, Terrain
from .sources import FiniteSource, Line, Source
from .survey import Stations

# A function is followed to this in ln ρ, or to this share of the survey's size in height, under
# the stations; and less closely further off.
_IN_LN_RHO, _IN_HEIGHT = 1e-3, 1e-4
# The first lines lie at these multiples of the survey's size beyond it.
_BEYOND = np.geomspace(1 / 16, 32, 12)
# A survey counts as at least so large, in m.
_SMALLEST = 500.0
# A terrain is level at its edges if they vary by less than this share of its relief.
_LEVEL = 0.002


def job_points(stations: Stations, sources: Sequence[Source]) -> Array:
    """(x, y) in m of the stations, of their electrodes, and of the sources' corners."""
    places = np.column_stack(stations.positions)
    half = np.broadcast_to(stations.length, len(places))[:, None] / 2
    parts = [places, *(places + half * step for step in np.vstack([np.eye(2), -np.eye(2)]))]
    parts += [one.path for one in sources if isinstance(one, FiniteSource)]
    parts += [[[places[:, 0].mean(), one.y]] for one in sources if isinstance(one, Line)]
    return np.vstack(parts)


def _lines(low: float, high: float, size: float) -> Array:
    return np.unique(
        [*(low - size * _BEYOND), *np.linspace(low, high, 65), *(high + size * _BEYOND)]
    )


def sampled_rock(material: Any, points: Array, ground: Array, box: Any = None) -> Any:
    """A resistivity that is a function, on a grid under some `points`, within a body's `box`."""
    if not (isinstance(material, Graded) and material.function):
        return material
    (left, right), top = np.quantile(points[:, 1], [0, 1]), ground[:, 1].min()
    size = max(np.ptp(points, axis=0).max(), _SMALLEST)
    axes = [_lines(left, right, size), top + size * np.append(0, np.geomspace(1e-3, 32, 60))]
    if box is not None:
        axes = [
            np.unique(np.clip(axis, *ends))
            for axis, ends in zip(axes, np.reshape(box, (2, 2)).T, strict=True)
        ]

    def within(y: Array, z: Array) -> Array:
        return np.asarray(
            _IN_LN_RHO * (1 + 3 * np.hypot(y - np.clip(y, left, right), z - top) / size) ** 2
        )

    return material.sampled(axes, within, log=True)


def whole_terrain(terrain: Terrain, points: Array) -> Terrain:
    """On a grid with no gaps. One that lacks heights under the job's `points` is refused."""
    low, high = points.min(axis=0), points.max(axis=0)
    if terrain.function:
        size = max((high - low).max(), _SMALLEST)

        def within(x: Array, y: Array) -> Array:
            off = np.hypot(x - np.clip(x, low[0], high[0]), y - np.clip(y, low[1], high[1]))
            return np.asarray(_IN_HEIGHT * size * (1 + 6 * off / size) ** 3)

        return terrain.sampled(
            [_lines(a, b, size) for a, b in zip(low, high, strict=True)], within, False
        )
    x, y, heights = terrain.arrays
    _refuse_a_job_outside(terrain, points)
    if not (gaps := ~np.isfinite(heights)).any():
        return terrain
    under = [
        slice(max(np.searchsorted(axis, a, "right") - 1, 0), np.searchsorted(axis, b) + 1)
        for axis, a, b in zip((x, y), low, high, strict=True)
    ]
    for n, m in np.argwhere(gaps[tuple(under)])[:1]:
        raise InputError(
            "", f"has a gap under the job, at x = {x[under[0]][n]:g}, y = {y[under[1]][m]:g} m"
        )
    from scipy import ndimage

    warn(
        f"terrain: {gaps.sum():,} heights beside the job are missing, and get the nearest",
        DataWarning,
    )
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return terrain.replace(elevation=heights[tuple(nearest)])


def _refuse_a_job_outside(terrain: Terrain, points: Array) -> None:
    """Only ground that has levelled out at its edges says what lies beyond them."""
    *axes, heights = terrain.arrays
    rim = np.concatenate([heights[[0, -1]].ravel(), heights[:, [0, -1]].ravel()])
    level = np.ptp(rim) <= _LEVEL * np.ptp(heights)
    for name, axis, own in zip("xy", axes, points.T, strict=True):
        outside = ((own < axis[0] - 1e-3) | (own > axis[-1] + 1e-3)) & (len(axis) > 1)
        if outside.any() and (outside.mean() > 0.5 or not level):
            cause = (
                f"covers {name} from {axis[0]:g} to {axis[-1]:g} m, but a station or a source "
                "lies at"
            )
            raise InputError("", f"{cause} {own[outside][0]:g}")
