"""A model with a terrain as the flat one that is meshed, and that one's fields as the true ones."""

import functools
import itertools
from typing import Any

import numpy as np
from pydantic import Field

from ..constants import Array
from ..errors import InputError
from ..model import layout
from ..model.base import unit_vector
from ..model.model import Model
from ..model.sources import Line, Loop, MagneticDipole, PlaneWave, Source, Wire
from ..model.survey import sensor_axes
from .relief import PLACING, Relief

# A wire that is not on the ground is bent at so many points in each leg.
_BENDS = 6
# A loop in the air counts as a dipole if it is smaller than this share of its distance.
_SMALL_LOOP = 0.05
_UNFITTED = (
    " Some bodies or layers are too near the ground to keep their shapes in the mesh, which makes "
    "their error estimate less sure."
)


class Flattened(Model):
    """The flat earth, whose `relief` bends it to that of another model."""

    relief: Any = Field(None, exclude=True)

    @property
    def solid(self) -> bool:
        return True


def flattened(model: Model) -> Model:
    """Itself, if it has no terrain."""
    return _flattened(model) if model.terrain else model


@functools.lru_cache(maxsize=4)
def _flattened(model: Model) -> Model:
    assert model.earth is not None
    relief, stations = Relief(model), model.survey.stations
    centres = model.station_centres
    z = np.where(
        on_terrain(model, centres),
        relief.level,
        relief.flattened(centres) if stations.z or stations.depth else 0,
    )
    levels = {"z": z if (z != relief.level).any() else None, "depth": None}
    # One place with several levels is a borehole, which needs each of them.
    places = {"x": centres[:, 0], "y": centres[:, 1], "grid": False}
    stations = stations.replace(**places, **levels, dip=0.0, roll=0.0, voltage=True)
    down = np.array([0, relief.shift])
    keys = {
        "earth": model.earth.replace(terrain=None, topography=[(0, relief.level)]),
        "bodies": [
            b.replace(polygon=b.polygon + down, holes=[one + down for one in b.holes])
            for b in model.bodies
        ],
        "sources": [_flat_source(relief, source) for source in model.sources],
        "survey": model.survey.replace(stations=stations),
    }
    return Flattened(**dict(model) | keys, relief=relief)


def on_terrain(model: Model, points: Array) -> Array:
    """Mask of the points (n, 3) that lie on the ground; so do those with no z."""
    return np.asarray(
        ~(np.abs(points[:, 2] - model.ground_at(*points[:, :2].T)) >= layout.ON_GROUND)
    )


def _flat_source(relief: Relief, source: Source) -> Source:
    if isinstance(source, PlaneWave | Line):
        return source
    model, points = relief.model, np.column_stack([source.path, source.levels])
    grounded = on_terrain(model, points)
    if isinstance(source, Wire | Loop) and grounded.all():
        return source.replace(points=[one[:2] for one in source.points])
    points[:, 2] = np.where(grounded, model.ground_at(*source.path.T), points[:, 2])
    if isinstance(source, Loop):
        return _flat_source(relief, _as_dipole(source, points, model))
    if isinstance(source, Wire):
        return source.replace(points=_bent(relief, points, grounded))
    place = np.append(points[0, :2], relief.level if grounded[0] else relief.flattened(points))
    jacobian, position = relief.jacobians(place[None], PLACING)[0], place[: 3 - grounded[0]]
    if isinstance(source, MagneticDipole):
        x, y, z = source.vector @ jacobian / jacobian[2, 2]
    elif grounded[0]:
        slope = jacobian[2, :2] @ unit_vector(source.azimuth)
        return source.replace(position=position, moment=source.moment / np.hypot(1, slope))
    else:
        x, y, z = np.linalg.solve(jacobian, source.vector)
    azimuth, dip = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return source.replace(
        position=position, azimuth=azimuth, dip=dip, moment=np.linalg.norm([x, y, z])
    )


def _bent(relief: Relief, points: Array, grounded: Array) -> list[Array]:
    """The corners of a wire whose legs off the ground are straight in the true earth."""
    corners = [
        points[0, :2] if grounded[0] else np.append(points[0, :2], relief.flattened(points[:1]))
    ]
    for n, (start, end) in enumerate(itertools.pairwise(points)):
        steps = 1 if grounded[n : n + 2].all() or len(points) * _BENDS > 200 else _BENDS
        leg = np.linspace(start, end, steps + 1)[1:]
        corners += list(np.column_stack([leg[:, :2], relief.flattened(leg)]))
        corners[-1] = corners[-1][: 3 - grounded[n + 1]]
    return corners


def _as_dipole(loop: Loop, points: Array, model: Model) -> MagneticDipole:
    centre, (x, y) = points[:-1].mean(axis=0), (loop.path - loop.path[0]).T
    if (
        np.ptp(loop.path, axis=0).max()
        > _SMALL_LOOP * np.linalg.norm(model.station_centres - centre, axis=1).min()
    ):
        cause = (
            "is a loop off the ground, which over a terrain must be smaller than "
            f"{_SMALL_LOOP:.0%} of its distance from the stations"
        )
        raise InputError(f"source '{loop.name}'", cause + "; or give several magnetic dipoles")
    kept = {name: getattr(loop, name) for name in ("name", "frequencies", "stations")}
    return MagneticDipole(
        position=centre, moment=loop.current * (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2, **kept
    )


@functools.lru_cache(maxsize=8)
def to_true_fields(flat: Flattened, order: float) -> Array:
    """The matrices (stations, 6, 6) from the flat earth's outputs to those of the true sensors."""
    relief, true, points = flat.relief, flat.relief.model.survey.stations, flat.station_centres
    count, grounded = len(points), points[:, 2] == flat.relief.level
    # H on the ground is read in the air.
    jacobians = relief.jacobians(points - np.outer(grounded, [0, 0, 0.03]), order)
    slope, matrices = jacobians[:, 2, :2], np.zeros((count, 6, 6))
    electric = np.linalg.inv(jacobians).swapaxes(1, 2)
    # No current leaves the ground, so there E follows from its parts along the slope.
    along = np.concatenate([np.tile(np.eye(2), (count, 1, 1)), slope[:, None]], axis=1)
    electric[grounded] = np.pad(
        along @ np.linalg.inv(along.swapaxes(1, 2) @ along), ((0, 0), (0, 0), (0, 1))
    )[grounded]
    level, frames = sensor_axes(np.broadcast_to(true.rotation, count), 0, 0), true.frames
    matrices[:, :3, :3] = frames @ electric @ level.swapaxes(1, 2)
    matrices[:, 3:, 3:] = frames @ jacobians @ level.swapaxes(1, 2) / jacobians[:, 2, 2, None, None]
    length = np.broadcast_to(true.length, count)
    if len(own := np.flatnonzero(grounded & (length > 0))):
        # A voltage is the same in both earths, and counts per metre between the true electrodes.
        heading, scaling = (
            np.broadcast_to(true.rotation if true.turned else true.azimuth, count)[own],
            0.0,
        )
        for arm in (np.pad(unit_vector(heading + turn), ((0, 0), (0, 1))) for turn in (0, 90)):
            ends = (
                relief.lift(*(points[own] + sign * arm * length[own, None] / 2).T, order, True)
                for sign in (1, -1)
            )
            share = length[own] / np.hypot(length[own], np.subtract(*ends))
            scaling = scaling + share[:, None, None] * arm[:, :, None] * arm[:, None]
        matrices[own, :3, :3] = level[own] @ scaling @ level[own].swapaxes(1, 2)
    return matrices


def described(flat: Model) -> str:
    """How finely the ground is followed at first, and what is assumed beyond its edges."""
    relief = flat.relief  # type: ignore[attr-defined]
    x, y, _ = relief.model.terrain.arrays
    return (
        f"The ground has elements of {relief.finest:.0f} m at the stations, which follow "
        "waves in it "
        f"down to about {4 * relief.width(3):.0f} m long, and coarser ones further off. "
        f"Beyond x = {x[0]:.0f} to "
        f"{x[-1]:.0f} and y = {y[0]:.0f} to {y[-1]:.0f} m it keeps the heights of its edge, and "
        f"from {4 * relief.span / 1e3:.0f} km beyond the job it levels out."
        + _UNFITTED
        * (not relief.fitted)
    )
