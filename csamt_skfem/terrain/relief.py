"""The morph from a flat earth to the true one: z = z′ + lift(x, y, z′).

The lift is the ground's own at the flat `level` and down through layers that follow it. It fades
upwards and downwards, is constant round bodies, so that they keep their shapes, and vanishes far
off.
"""

from typing import Any, NamedTuple

import numpy as np

from ..constants import Array
from ..errors import InputError
from ..model.earth import WORLD_EDGE
from ..model.model import Model
from ..model.round_the_survey import job_points
from ..model.sources import FiniteSource
from .smoothing import Smoothed

# In degrees.
STEEPEST = 60.0
# Elements grow by this share of their distance from the stations and the sources, and are the
# second times as large at a source. Those of order p follow the ground at 1/(the third × p) of
# their size.
_GROWTH, _AT_A_SOURCE, _FOLLOWED = 0.45, 1.5, 1.5
# At a source they are at most this share of its distance from the stations. Short waves along
# strike must die out on the way, and across fewer elements they leak through at any order.
_OF_THE_GAP = 1 / 7
# Elements are this many times the widest filter that changes the stations' slopes by less than
# the second times the tolerance. Along a survey lie from the third to the fourth of them.
_PER_WIDTH, _SLOPE_SHARE, _FEWEST, _MOST = 2.2, 1.0, 3, 36
# The filter widens by this share of the distance from the ground, and the lift fades over this many
# times the relief.
_WITH_DEPTH, _FADE = 0.12, 4.0
# The terrain fades between these many sizes of the job from it.
_WINDOW = (4.0, 12.0)
# No part of the earth is squeezed to less than this share of its thickness.
_SQUEEZE = 0.2
# Slopes are differences over this, in m.
_STEP = 0.02
# Stations and sources are placed for the ground of this order.
PLACING = 4


class _Pin(NamedTuple):
    """A `box` (3, 2) of the flat earth that has one `lift`, and the room (3, 2) round it to fade
    in."""

    box: Array
    room: Array
    lift: float

    def along(self, axis: int, at: Array) -> Array:
        outside = np.maximum(
            (self.box[axis, 0] - at) / self.room[axis, 0],
            (at - self.box[axis, 1]) / self.room[axis, 1],
        )
        return _smooth_step(1 - outside)


def _smooth_step(t: Array) -> Array:
    t = np.clip(t, 0, 1)
    return np.asarray(t**2 * (3 - 2 * t))


class Relief:
    """That of a model with a terrain.

    Attributes:
        level: z of the flat ground, in m.
        draped: The thickness in m of what follows the ground.
        finest: The size in m of the elements at the stations.
        shift: What is added to the bodies' z in the flat earth.
        fitted: Whether the layers and the bodies keep their shapes in the flat earth. If not, they
            are looked up at each point, and converge more slowly.
    """

    def __init__(self, model: Model) -> None:
        assert model.earth is not None and model.terrain is not None
        self.model, self._ground, earth = model, Smoothed(model.terrain), model.earth
        stations, job = (
            job_points(model.survey.stations, ()),
            job_points(model.survey.stations, model.sources),
        )
        self.box = np.column_stack([job.min(axis=0), job.max(axis=0)])
        self.level = float(np.round(np.median(model.ground_at(*stations.T))))
        heights = -model.terrain.arrays[2] - self.level
        self._relief = max(float(np.abs(heights).max()), 1.0)
        self.span = max(float(np.ptp(self.box, axis=1).max()), self._relief)
        self.finest = self._finest(stations, model.solver.tolerance)
        self._places = self._footprint(stations)
        self.draped = sum(earth.thickness) * earth.follow_ground
        # The lift has gone at the first level interface, if the lowest ground leaves room for that.
        room = (
            earth.thickness[0] - self.level
            if earth.thickness and not earth.follow_ground
            else np.inf
        )
        self.fitted = bool(room * (1 - _SQUEEZE) > self._lowest())
        self._base = room if self.fitted else np.inf
        self._pin: _Pin | None = None
        self.shift = 0.0
        self._refuse_cliffs()
        self._pin_bodies()

    def _finest(self, stations: Array, tolerance: float) -> float:
        """From the widest filter that hardly changes the ground at and between the stations."""
        assert self.model.terrain is not None
        low, high = stations.min(axis=0), stations.max(axis=0)
        extent = max((high - low).max(), (np.ptp(self.box, axis=1).max() or self.span) / 8)
        between = low + (high - low) * np.random.default_rng(0).random((100, 2))
        (x, y), dipole = (
            np.vstack([stations[:: 1 + len(stations) // 200], between]).T,
            np.median(self.model.survey.stations.length),
        )
        pixel = min(np.diff(axis).min(initial=np.inf) for axis in self.model.terrain.arrays[:2])
        reach = max(dipole / 2, min(pixel / 2, extent / _MOST / 4))

        def shape(width: float) -> Array:
            steps = ((0, 0), (reach, 0), (-reach, 0), (0, reach), (0, -reach))
            z = [self._ground.at(x + a, np.array(width), y + b, np.array(width)) for a, b in steps]
            return np.array([z[0], z[1] - z[2], z[3] - z[4]])

        size = extent / _FEWEST
        while size > extent / _MOST:
            change = shape(width := size / _PER_WIDTH) - shape(width / 4)
            slopes = np.linalg.norm(change / [[width], [2 * reach], [2 * reach]], axis=0)
            if np.sqrt(np.mean(slopes**2)) < _SLOPE_SHARE * tolerance:
                break
            size /= 1.15
        return float(size)

    def _footprint(self, stations: Array) -> list[tuple[Array, Array]]:
        """For x and y: some places, and the element size at each."""
        parts = [(stations, self.finest)]
        for source in (one for one in self.model.sources if isinstance(one, FiniteSource)):
            gap = max(source.distance(*stations.T).min(), self.finest)
            path = np.linspace(source.path, np.roll(source.path, 1, axis=0), 12).reshape(-1, 2)
            parts.append((path, min(_AT_A_SOURCE * self.finest, _OF_THE_GAP * gap)))
        found = []
        for axis in range(2):
            places = [
                np.unique((points[:, axis] / size * 4).round()) * size / 4 for points, size in parts
            ]
            sizes = [np.full(len(own), size) for own, (_, size) in zip(places, parts, strict=True)]
            found.append((np.concatenate(places), np.concatenate(sizes)))
        return found

    def size(self, axis: int, at: Array) -> Array:
        """That of the elements in m, at some x or y; it is smooth."""
        places, sizes = self._places[axis]
        each = np.hypot(sizes, _GROWTH * (at[:, None] - places))
        return np.asarray(np.sum(each**-6, axis=1) / np.sum(each**-7, axis=1))

    def nodes(self, axis: int) -> Array:
        """Places along x or y, one `size` apart, out to where the terrain has faded."""
        low, high = self.box[axis]
        at = np.union1d(
            np.linspace(low, high, 400),
            np.outer([-1, 1], np.geomspace(self.finest / 20, _WINDOW[1] * self.span, 200))
            + self.box[axis, :, None],
        )
        count = np.append(0, np.cumsum(np.diff(at) / self.size(axis, (at[1:] + at[:-1]) / 2)))
        return np.asarray(
            np.interp(np.linspace(0, count[-1], int(np.ceil(count[-1])) + 1), count, at)
        )

    def width(self, order: float) -> float:
        """That of the filter at the stations, in m."""
        return self.finest / (_FOLLOWED * order)

    def lift(self, x: Array, y: Array, z: Array, order: float, paired: bool = False) -> Array:
        """In m, at each (y, z′) with each x, shape (len(y), len(x)); or if `paired` at the
        points."""
        beyond = [
            np.abs(at - np.clip(at, *ends)) for at, ends in zip((x, y), self.box, strict=True)
        ]
        window = [_smooth_step((_WINDOW[1] - gap / self.span) / np.ptp(_WINDOW)) for gap in beyond]
        depth = z - self.level
        away = np.abs(depth - np.clip(depth, 0, self.draped))
        widths = [self.size(n, at) / (_FOLLOWED * order) for n, at in enumerate((x, y))]
        arguments = x, widths[0], y, np.hypot(widths[1], _WITH_DEPTH * away)
        ground = (self._ground.at if paired else self._ground.over)(*arguments) - self.level
        # A kink here would leave a source or a sensor at the end of the job with two slopes.
        fade = np.maximum(0, 1 - away / np.hypot(_FADE * self._relief, beyond[1])) ** 2
        if np.isfinite(self._base):
            fade = np.where(depth > 0, np.maximum(0, 1 - depth / self._base), fade)
        product = np.multiply if paired else np.outer
        lift = ground * product(fade * window[1], window[0])
        if self._pin:
            held = product(self._pin.along(1, y) * self._pin.along(2, z), self._pin.along(0, x))
            lift += held * (self._pin.lift - lift)
        return np.asarray(lift)

    def slopes(
        self, x: Array, y: Array, z: Array, order: float, paired: bool = False
    ) -> list[Array]:
        """The `lift`, and its derivatives by x, y and z′."""
        lift = self.lift(x, y, z, order, paired)
        steps = (self.lift(x + a, y + b, z + c, order, paired) for a, b, c in _STEP * np.eye(3))
        return [lift, *((one - lift) / _STEP for one in steps)]

    def jacobians(self, points: Array, order: float) -> Array:
        """d(x, y, z)/d(x, y, z′) at points (n, 3) of the flat earth."""
        jacobians = np.tile(np.eye(3), (len(points), 1, 1))
        jacobians[:, 2] += np.transpose(self.slopes(*points.T, order, paired=True)[1:])  # type: ignore[call-arg, misc]
        return jacobians

    def flattened(self, points: Array) -> Array:
        """z′ of true points (n, 3), each at its own depth under the ground that is followed."""
        x, y, z = points.T
        level = np.full(len(z), self.level)
        wanted = z - self.model.ground_at(x, y) + level + self.lift(x, y, level, PLACING, True)
        reach = 2 * self._relief + 1
        low, high = wanted - reach, wanted + reach
        for _ in range(36):
            middle = (low + high) / 2
            above = middle + self.lift(x, y, middle, PLACING, True) < wanted
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return np.asarray(low.round(5))

    def _samples(self) -> tuple[Array, Array]:
        x, y = (
            np.interp(np.arange(0, len(own) - 1, 0.25), np.arange(len(own)), own)
            for own in map(self.nodes, (0, 1))
        )
        return x, y

    def _lowest(self) -> float:
        """The depth in m of the deepest valley under the level."""
        self._base, self._pin, (x, y) = np.inf, None, self._samples()
        return float(self.lift(x, y, 0 * y + self.level, PLACING).max())

    def _refuse_cliffs(self) -> None:
        x, y = self._samples()
        _, along, across, _ = self.slopes(x, y, 0 * y + self.level, 3)
        angles = np.degrees(np.arctan(np.hypot(along, across)))
        if angles.max() > STEEPEST:
            m, n = np.unravel_index(angles.argmax(), angles.shape)
            cause = (
                f"slopes by {angles.max():.0f}° at x = {x[n]:.0f}, y = {y[m]:.0f} m; the "
                f"limit is {STEEPEST:.0f}°"
            )
            raise InputError("earth.terrain", cause + ". Mend a spike, or smooth a cliff")

    def _pin_bodies(self) -> None:
        """Bodies that the lift would bend get one lift between them, if their cover allows that."""
        boxes = [
            np.vstack(
                [np.clip(b.strike, -WORLD_EDGE, WORLD_EDGE), np.reshape(b.shape.bounds, (2, 2)).T]
            )
            for b in self.model.bodies
        ]
        boxes = [box for box in boxes if box[2, 0] < self.level + self._base]
        if not boxes:
            return
        box = np.column_stack([np.min(boxes, axis=0)[:, 0], np.max(boxes, axis=0)[:, 1]])
        within = np.clip(box[:2], self.box[:, :1] - self.span, self.box[:, 1:] + self.span)
        near = np.clip(np.linspace(within[:, 0], within[:, 1], 15), box[:2, 0], box[:2, 1]).T
        top = np.column_stack(
            [np.repeat(near[0], 15), np.tile(near[1], 15), np.full(225, max(box[2, 0], -1e5))]
        )
        lift = 0.0 if np.isfinite(self._base) else float(np.median(top[:, 2] - self.flattened(top)))
        box[2] -= lift
        earth = self.model.earth
        assert earth is not None
        horizons = self.level + np.cumsum([0, *earth.thickness * earth.follow_ground])
        above, below = horizons[horizons < box[2, 0]], horizons[horizons >= box[2, 0]]
        room = np.full((3, 2), 2 * max(self._relief, self.finest))
        room[2] = (
            box[2, 0] - above.max(initial=-np.inf),
            min(room[2, 1], below.min(initial=np.inf) - box[2, 1]),
        )
        self._pin = _Pin(box, room, lift) if len(above) and room.min() > 0 else None
        if self._pin and self._is_squeezed(box[2, 0] - room[2, 0], box[2, 0]):
            self._pin = None
        if self._pin and self._is_squeezed(base := min(box[2, 1], 1e7), base + room[2, 1]):
            self._pin = None
        self.shift, self.fitted = -lift, self.fitted and self._pin is not None

    def _is_squeezed(self, top: float, base: float) -> bool:
        x, y = self._samples()
        levels = np.linspace(top, base, 9)
        lifts: Any = [self.lift(x, y, 0 * y + z, PLACING) for z in levels]
        return bool(1 + np.diff(lifts, axis=0).min() / (levels[1] - levels[0]) < _SQUEEZE)
