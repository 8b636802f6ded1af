"""Borehole logs on the cells: where each hole runs, and how it pulls the model near it."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import shapely

from ...constants import Array
from ...data.frame import Frame
from ...data.maps import between_maps
from ...data.stated import doubt
from ...errors import InputError, withheld_warnings
from ...model.model import Model
from ..geology import Borehole
from ..parameters.volume import Cells

# A cell on a hole is expected within this of its log, in ln ρ: the cell is far the larger.
_AT_THE_HOLE = 0.2
# Its range is this distance in m to the side, plus the second times the depth.
_RANGE, _RANGE_PER_DEPTH = 250.0, 0.5
# Rock changes by about this in ln ρ over one range, and beyond so many a log says nothing.
_FADE, _SILENT = 0.5, 1.2
# Beds dip by about this, so a log says less near its contacts, the further it is from them.
_DIP = 0.2
# A cell beside a hole is of the rock in it if, without the log, it is within the first of the cell
# on the hole in ln ρ, or within the second of the log.
_LIKE_THE_SECTION, _LIKE_THE_LOG = 0.45, 0.8
# A contact is a change by this factor between beds, which are this share of their depth thick, plus
# the third in m.
_CONTACT, _BED, _THINNEST_BED = 1.6, 0.1, 4.0
_SAMPLES, _OFFSETS = 1500, 20
# A collar this far in m from the ground is named.
_OFF_THE_GROUND = 30.0


class PlacedLog(NamedTuple):
    """A hole in the frame: `points` (n, 3) at each `depth` along it, with the `resistivity` there.

    It pulls each cell towards `log_rho` with a `precision`, and runs through the `cells`, in which
    it has the depths `tops` to `bases`. Each cell has a `twin` among those, at its own depth.
    """

    name: str
    points: Array
    depth: Array
    resistivity: Array
    log_rho: Array
    precision: Array
    cells: Array
    tops: Array
    bases: Array
    twin: Array

    def guided_by(self, section: Array) -> Self:
        """With a pull that stops at the contacts which a `section` of ln ρ shows without it."""
        own = section[: len(self.twin)]
        unlike = np.minimum(
            np.abs(own - own[self.twin]) / _LIKE_THE_SECTION,
            np.abs(own - self.log_rho) / _LIKE_THE_LOG,
        )
        return self._replace(precision=self.precision * np.exp(-(unlike**2) / 2))


def placed_logs(
    holes: tuple[Borehole, ...], cells: Cells, model: Model, frame: Frame
) -> Iterator[PlacedLog]:
    """Those that are near enough to the stations to say something; the others are named."""
    return (_on_cells(*one, cells, model) for one in _near_the_stations(holes, model, frame))


def _near_the_stations(
    holes: tuple[Borehole, ...], model: Model, frame: Frame
) -> Iterator[tuple[str, Array, Array, Array, Array, Array, Array]]:
    """The first arguments of `_on_cells`, for the part of each hole that is near enough."""
    x, y = model.survey.stations.positions
    for hole in holes:
        depth, step, sigma = _sampled(hole)
        points = _path(hole, depth, model, frame)
        below = points[:, 2] - model.ground_z(points[:, 1])
        reach = _RANGE + _RANGE_PER_DEPTH * np.maximum(below, 0)
        aside = np.hypot(points[:, :1] - x, points[:, 1:2] - y).min(axis=1)
        used = (below >= 0) & (aside < _SILENT * reach)
        if not used.any():
            where = (
                f"{aside.min():.0f} m from the nearest station"
                if (below >= 0).any()
                else "in the air"
            )
            doubt(f"hole '{hole.name}'", f"lies {where}, so it is not used")
            continue
        nearest = np.abs(points[:, 1:2] - y).argmin(axis=1)
        log = hole.name, points[used], depth[used], 1 / sigma[used]
        yield *log, step[used], reach[used], x[nearest[used]]


def logged_contacts(holes: tuple[Borehole, ...], model: Model, frame: Frame) -> Array:
    """The (y, z) in m, shape (n, 2), at which logs near the stations pass into other rock."""
    found = [np.zeros((0, 2))]
    with withheld_warnings():
        # What is doubtful in them is said when they are placed.
        passes = list(_near_the_stations(holes, model, frame))
    for _, points, depth, rho, *_ in passes:
        beds = np.log(depth + _THINNEST_BED / _BED) // _BED
        first, bed = np.unique(beds, return_index=True, return_inverse=True)[1:]
        mean = np.log(np.bincount(bed, 1 / rho) / np.bincount(bed))
        found.append(points[first[1:][np.abs(np.diff(mean)) > np.log(_CONTACT)], 1:])
    return np.vstack(found)


def _sampled(hole: Borehole) -> tuple[Array, Array, Array]:
    """Depths in m along a hole, the logged length in m that each stands for, and its mean σ.

    Level currents see layers side by side, so it is the conductivities that add.
    """
    top, base, rho = np.transpose(hole.log)
    edges = np.linspace(top.min(), base.max(), _SAMPLES + 1)
    breaks, order = np.concatenate([top, base]), np.argsort([*top, *base], kind="stable")

    def within_steps(density: Array) -> Array:
        running = np.cumsum(np.concatenate([density, -density])[order])
        integral = np.append(0, np.cumsum(running[:-1] * np.diff(breaks[order])))
        return np.asarray(np.diff(np.interp(edges, breaks[order], integral)))

    length, conductance = within_steps(1 + 0 * rho), within_steps(1 / rho)
    logged = length > 1e-3 * (edges[1] - edges[0])
    sigma = np.clip(conductance[logged] / length[logged], 1 / rho.max(), 1 / rho.min())
    return ((edges[1:] + edges[:-1]) / 2)[logged], length[logged], sigma


def _path(hole: Borehole, depth: Array, model: Model, frame: Frame) -> Array:
    """(x, y, z) at some depths along a hole."""
    if hole.y is not None:
        x = np.median(model.survey.stations.positions[0]) if hole.x is None else hole.x
        collar, north = np.array([x, hole.y]), 0.0
    else:
        on_map = between_maps(np.array([[hole.easting, hole.northing]]), hole.crs, frame.crs)
        if hole.crs and not frame.crs:
            raise InputError(
                f"hole '{hole.name}'", f"is on {hole.crs[:40]}, so the stations need --crs"
            )
        collar, north = frame.eastwards().from_map(on_map)[0], 90 - frame.bearing
    ground = float(model.ground_z(collar[1]))
    z = ground if hole.elevation is None else -hole.elevation
    if abs(z - ground) > _OFF_THE_GROUND:
        doubt(
            f"hole '{hole.name}'",
            f"starts {abs(z - ground):.0f} m off the ground, and is put on it",
        )
        z = ground
    return _offsets(hole, depth, north) + np.array([*collar, z])


def _offsets(hole: Borehole, depth: Array, north: float) -> Array:
    """(x, y, z) from the collar, by minimum curvature. Bearings count from `north` degrees."""
    if not hole.survey:
        return np.outer(depth, [0, 0, 1])
    import wellpathpy

    survey = np.array(hole.survey)
    survey = survey[np.unique(survey[:, 0], return_index=True)[1]]
    # A log's own angles may be far denser than any bend.
    survey = survey[np.unique(np.linspace(0, len(survey) - 1, _SAMPLES).round().astype(int))]
    # It runs straight above its first angles and below its last.
    top, base = [0, *survey[0, 1:]], [max(depth.max(), survey[-1, 0]) + 1, *survey[-1, 1:]]
    at, tilt, bearing = np.vstack([top, survey[survey[:, 0] > 0], base]).T
    tilt = (tilt + 180) % 360 - 180
    bearing = (bearing + north + 180 * (tilt < 0)).round(6) % 360
    hole_path = wellpathpy.deviation(at, np.minimum(np.abs(tilt), 179.99), bearing)
    path = hole_path.minimum_curvature().resample(depth)
    return np.column_stack([path.northing, path.easting, path.depth])


def _change_within(reach: float, z: Array, log_rho: Array) -> Array:
    """The mean square change in each sample's ln ρ if the beds move up to `reach` m up or down."""
    order = np.argsort(z)
    moved = np.interp(z + reach * np.linspace(-1, 1, 9)[:, None], z[order], log_rho[order])
    return np.asarray(np.mean((moved - log_rho) ** 2, axis=0))


def _on_cells(
    name: str,
    points: Array,
    depth: Array,
    rho: Array,
    step: Array,
    reach: Array,
    line_x: Array,
    cells: Cells,
    model: Model,
) -> PlacedLog:
    """The hole is slid along the ground, and each cell takes the nearest pass that meets it."""
    section, (x, y, z) = cells.section, points.T
    count, boxes = len(section.polygons), shapely.bounds(section.polygons)
    thickness = section.areas / (boxes[:, 2] - boxes[:, 0])
    sigma, cover, slid, scale, own_x, blur = np.zeros((6, count))
    slides = _SILENT * reach.max() * np.linspace(0, 1, _OFFSETS + 1) ** 1.5
    tree, twin = shapely.STRtree(section.polygons), np.arange(count)
    for slide in np.append(0, np.outer(slides[1:], [1, -1])):
        moved = shapely.points(y + slide, z + model.ground_z(y + slide) - model.ground_z(y))
        # A sample on an edge between cells counts in both.
        sample, cell = tree.query(moved, "intersects")
        length = np.bincount(cell, step[sample], count)
        new = (cover == 0) & (length > 0)
        across = x if cells.solid else x - line_x
        change = _change_within(_DIP * abs(slide), z, np.log(rho))
        for mean, values in ((sigma, 1 / rho), (scale, reach), (own_x, across), (blur, change)):
            mean[new] = np.bincount(cell, (step * values)[sample], count)[new] / length[new]
        cover[new], slid[new] = np.minimum(1, length / thickness)[new], abs(slide)
        if not slide:
            through = np.unique(cell)
            on_hole = section.locate(y, z)
            tops, bases = (
                np.array([end(depth[sample[cell == n]]) for n in through])
                for end in (np.min, np.max)
            )
        middle = np.bincount(cell, sample, count)[new] / np.bincount(cell, minlength=count)[new]
        twin[new] = on_hole[middle.astype(int)]
    middles = cells.middles
    slab = np.abs(own_x - middles[:, None]).argmin(axis=0)
    along = np.abs(own_x - middles[:, None]) * (
        (np.arange(len(middles))[:, None] != slab) | (len(middles) == 1)
    )
    far = np.hypot(along, slid) / np.where(cover > 0, scale, 1)
    precision = (cover * (far < _SILENT) / (_AT_THE_HOLE**2 + (_FADE * far) ** 2 + blur)).ravel()
    log_rho = np.resize(-np.log(np.where(cover > 0, sigma, 1)), len(precision))
    twin, through = (
        np.resize(slab[twin] * count + twin, len(precision)),
        slab[through] * count + through,
    )
    twin[through] = through
    return PlacedLog(name, points, depth, rho, log_rho, precision, through, tops, bases, twin)
