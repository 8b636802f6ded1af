"""The cells whose resistivities are the parameters. Forward meshes follow their outlines."""

import functools
import itertools
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
import shapely
from scipy import sparse

from ...constants import Array
from ...errors import InputError
from ...mesh.design import skin_depths
from ...mesh.geometry import nearest_polygon
from ...mesh.neighbours import Sides
from ...model import layout
from ...model.model import Model
from .sea import Sea

MAX_CELLS = 25_000
# More columns than this would pass that limit.
_MOST_COLUMNS = 2400
_ROW_GROWTH, _DEEP_GROWTH, _PADDING_GROWTH = 1.22, 1.6, 2.0
# Cells merge until they are this share as wide as they are thick.
_LEAST_WIDTH = 0.8
# The top row is this share of a cell's width thick, or of the least skin depth.
_TOP = 0.25
# A station is clear of a jump between cells from this share of the spacing on.
_CLEARANCE = 0.2
# Rows bend to meet an interface if that leaves them this share of their thickness everywhere.
_LEAST_SQUEEZE = 0.35
# Stations this many cells apart have wider ones between them.
_FAR_APART = 12.0
# In m: an interface this near the floor is the floor.
_TOUCHING = 1e-3
# Whatever lies more than this many m deep is in a borehole.
_BURIED = 10.0
# Near one, rows are this share of their distance from it thick.
_NEAR_A_HOLE = 0.3
# Stations on the sea floor are far apart, and the sources towed between them resolve more.
_PER_MARINE_STATION = 2


@dataclass(frozen=True)
class ParameterMesh:
    """Shapely `polygons` over (y, z) in m. Earth outside them takes the nearest one's value."""

    polygons: tuple[shapely.Polygon, ...]
    # A section answers as a volume does: it is one endless slab, whose middle is taken as x = 0.
    solid: ClassVar[bool] = False
    slabs: ClassVar[Array] = np.array([-np.inf, np.inf])
    middles: ClassVar[Array] = np.zeros(1)

    def __post_init__(self) -> None:
        object.__setattr__(self, "polygons", tuple(self.polygons))
        if not 1 <= len(self.polygons) <= MAX_CELLS:
            raise InputError(
                "cells", f"there are {len(self.polygons):,}; the limit is {MAX_CELLS:,}"
            )
        if not all(isinstance(p, shapely.Polygon) and p.is_valid and p.area for p in self.polygons):
            raise InputError("cells", "must be valid Shapely polygons")

    @classmethod
    def under(cls, model: Model, *, width: float | None = None, depth: float | None = None) -> Self:
        """Rows that follow the ground under the stations, coarser with depth and to the sides.

        `width` in m is that of the top cells, by default the stations' spacing, or their height
        if they are in the air. `depth` in m is by default what the survey can see.
        """
        return cls.within(model, Scales.of(model), width, depth)

    @classmethod
    def within(
        cls, model: Model, scales: "Scales", width: float | None, depth: float | None
    ) -> Self:
        """`under`, for a survey that has these `scales`."""
        return cls(
            _tiles(*_grid(model, scales, width, depth), _LEAST_WIDTH, len(scales.buried) > 0)
        )

    @property
    def centres(self) -> Array:
        """(y, z) of each cell's centroid in m, shape (cells, 2)."""
        return np.asarray(shapely.get_coordinates(shapely.centroid(self.polygons)))

    @property
    def areas(self) -> Array:
        """Each cell's area in m²."""
        return np.asarray(shapely.area(self.polygons))

    @property
    def sizes(self) -> Array:
        """`areas`; a volume gives its `volumes`."""
        return self.areas

    @property
    def section(self) -> "ParameterMesh":
        """The cells as seen along strike, which a section is itself."""
        return self

    @property
    def shape(self) -> tuple[int, int]:
        """The number of slabs, and of cells in each."""
        return 1, len(self.polygons)

    def locate(self, y: Array, z: Array) -> Array:
        """The cell that gives each point its value."""
        return nearest_polygon(self.polygons, y, z)

    @functools.cached_property
    def sides(self) -> Sides:
        """The pairs of cells that touch."""
        return Sides.of(self.polygons)

    def roughness(self) -> sparse.csr_array:
        """Differences across shared sides, whose squares sum to ∫|∇m|²; shape (sides, cells)."""
        return self.sides.differences()


@dataclass(frozen=True)
class ColumnMesh(ParameterMesh):
    """Cells that make a column of layers between each two of `edges`, row by row from the top.

    `thickness` is that of each row in m.
    """

    edges: Array
    thickness: Array

    @classmethod
    def within(
        cls, model: Model, scales: "Scales", width: float | None, depth: float | None
    ) -> Self:
        """As for `ParameterMesh`, with no padding, and no wider cells at depth."""
        edges, levels, _ = _grid(model, scales, width, depth)
        held = np.searchsorted(edges, scales.y[[0, -1]])
        edges = edges[held[0] - 1 : held[1] + 1]
        y = np.union1d(edges, np.clip(model.ground[:, 0], edges[0], edges[-1]))
        lines = [np.column_stack([y, model.ground_z(y) + level]) for level in levels]
        return cls(_tiles(edges, levels, lines, 0), edges, np.diff(levels))

    def endless(self) -> list[Array]:
        """The cells' outlines (n, 2), of which the outer ones run on to the sides and downwards."""
        outlines, columns = [], len(self.edges) - 1
        for n, polygon in enumerate(self.polygons):
            upper, lower = np.split(shapely.get_coordinates(polygon)[:-1], 2)
            lines = np.array([upper, lower[::-1]])
            if n >= len(self.polygons) - columns:
                lines[1, :, 1] = np.inf
            if n in (0, columns - 1):
                # The ground may rise beyond the line's ends.
                lines[0, :, 1] = -np.inf
            for end, at, far in ((0, 0, -np.inf), (columns - 1, -1, np.inf)):
                if n % columns == end:
                    beyond = np.column_stack([[far, far], lines[:, at, 1]])
                    lines = np.insert(lines, 0 if far < 0 else lines.shape[1], beyond, axis=1)
            outlines.append(np.vstack([lines[0], lines[1, ::-1]]))
        return outlines

    def column_at(self, y: Array) -> Array:
        """The column that holds each y in m, or else the nearest."""
        return np.asarray(np.searchsorted(self.edges[1:-1], y))


class Scales(NamedTuple):
    """What a survey can resolve, in m: the stations' distinct `y`, their usual `spacing`, the
    line's `length`, the `depth` that it resolves, the `deepest` that it feels, the least
    `skin_depth`, and the `height` of the stations that are nearest the ground.

    Depths count from the floor of any `sea`. Sensors and sources in boreholes lie at the depths
    `buried`, and then their `y` and their `spacing` count too.
    """

    y: Array
    spacing: float
    length: float
    depth: float
    deepest: float
    skin_depth: float
    height: float
    sea: Sea
    buried: Array

    @classmethod
    def of(cls, model: Model) -> "Scales":
        """Those of a model's survey, over its own earth."""
        x, y, z = layout.station_centres(model.survey.stations, model.ground).T
        frequencies = min(model.survey.frequencies), max(model.survey.frequencies)
        deep, shallow = (skin_depths(model.conductivities(f), f)[1:] for f in frequencies)
        offset = max(source.distance(x, y)[model.served(source)].max() for source in model.sources)
        sea, distinct = Sea.of(model), np.unique(y)
        below = z - sea.z(y)
        length = max(np.ptp(y), np.ptp(x), np.ptp(below)) or min(shallow[0], offset)
        spacing, holes = usual_gap(distinct) or length / 8, _in_boreholes(model, sea)
        if len(holes):
            distinct = np.union1d(distinct, holes[:, 0])
            length, down = max(length, np.ptp(distinct)), np.diff(np.unique(holes[:, 1].round()))
            room = max(np.ptp(holes, axis=0).max(), holes[:, 1].min(), np.ptp(distinct))
            spacing = min(spacing, float(np.clip(np.median(down), room / 40, room / 12)))
        if sea.names:
            # Where the floor is known, the cells under it are what the survey is for.
            wet = [region.name in sea.names for region in model.regions]
            shallow, spacing = shallow[np.logical_not(wet)], spacing / _PER_MARINE_STATION
        return cls(
            sea=sea,
            buried=np.unique(holes[:, 1]),
            y=distinct,
            spacing=spacing,
            length=float(length),
            depth=float(
                min(1.5 * deep.max(), offset / 2, 1.5 * length)
                + max(below.max(), holes[:, 1].max(initial=0))
            ),
            deepest=float(min(1.5 * deep.max(), offset, 10 * length)),
            skin_depth=float(shallow[0]),
            height=float(max(0, np.quantile(-below, 0.25))),
        )

    def width(self, most_columns: int) -> float:
        """A whole number of spacings."""
        wanted = max(np.ptp(self.y) / most_columns, self.height, self.spacing)
        return float(self.spacing * np.ceil(wanted / self.spacing - 0.25))


def usual_gap(places: Array) -> float:
    """Between some rising places, or 0. Neither a station's own sensors nor a far station count."""
    if not len(gaps := np.diff(places)):
        return 0.0
    return float(np.median(gaps[gaps >= np.quantile(gaps, 0.8, method="nearest") / 4]))


def _in_boreholes(model: Model, sea: Sea) -> Array:
    """The y and the depth (n, 2) in m of the sensors and the sources that lie down holes."""
    parts = [model.arms.start, *(layout.source_points(s, model.ground) for s in model.sources)]
    _, y, z = layout.resolved(np.vstack(parts), model.ground).T
    places = np.unique(np.column_stack([y, z - sea.z(y)]), axis=0)
    places = places[places[:, 1] > _BURIED]
    return places if len(places) and np.ptp(places[:, 1]) > _BURIED else places[:0]


def edges_between(stations: Array, width: float, spacing: float, reach: float) -> Array:
    """Edges `width` apart that keep clear of stations, then wider ones to `reach` past them."""
    if (gaps := np.diff(stations)).max(initial=0) > _FAR_APART * width:
        # Cells widen towards the middle of a long gap.
        parts = np.split(stations, [gaps.argmax() + 1])
        middle, half = parts[0][-1] + gaps.max() / 2, gaps.max() / 2
        left, right = (edges_between(own, width, spacing, max(reach, half)) for own in parts)
        return np.hstack([left[left < middle - half / 4], middle, right[right > middle + half / 4]])
    count = np.ceil((np.ptp(stations) + spacing) / width - 1e-9)
    edges = stations[0] - spacing / 2 + width * np.arange(count + 1)
    trials = edges[:, None] + spacing * np.array([0, 0.15, -0.15, 0.3, -0.3])
    right = np.clip(np.searchsorted(stations, trials), 0, len(stations) - 1)
    clear = np.abs(stations[[right, np.maximum(right - 1, 0)]] - trials).min(axis=0)
    edges = trials[np.arange(len(edges)), np.minimum(clear, _CLEARANCE * spacing).argmax(axis=1)]
    padding = [width * _PADDING_GROWTH]
    while sum(padding) < reach:
        padding.append(padding[-1] * _PADDING_GROWTH)
    outwards = np.cumsum(padding)
    return np.concatenate([edges[0] - outwards[::-1], edges, edges[-1] + outwards])


def _grid(
    model: Model, scales: Scales, width: float | None, depth: float | None
) -> tuple[Array, Array, list[Array]]:
    """The edges between the top cells, and the depths and the lines between rows."""
    width = scales.width(_MOST_COLUMNS) if width is None else width
    deepest = scales.deepest if depth is None else depth
    depth = max(scales.depth, 2 * width) if depth is None else depth
    if not (width > 0 and 0 < depth < 1e7 and scales.length / width < MAX_CELLS / 3):
        raise InputError(
            "cells", f"need a positive width and depth that give at most {MAX_CELLS:,}"
        )
    edges = edges_between(scales.y, width, min(width, scales.spacing), max(depth, deepest))
    # An edge just beside a kink of the ground would need a nest of small triangles between them.
    kinks = scales.sea.floor[:, 0]
    nearest = kinks[np.abs(edges[:, None] - kinks).argmin(axis=1)]
    near = np.abs(nearest - edges) < _CLEARANCE * min(width, scales.spacing)
    edges = np.where(near & (len(kinks) > 1), nearest, edges)
    first = min(width * _TOP, max(scales.skin_depth * _TOP, width / 8))
    return edges, *_rows(model, scales, edges, _levels(scales, first, width, depth, deepest))


def _levels(scales: Scales, first: float, width: float, depth: float, deepest: float) -> Array:
    """The depths between rows, which thicken away from the ground and from any boreholes."""
    levels, growth = [0.0], _ROW_GROWTH - 1
    while levels[-1] < depth:
        gap = np.abs(scales.buried - levels[-1]).min(initial=np.inf)
        levels.append(
            levels[-1] + min(first + growth * levels[-1], max(width, _NEAR_A_HOLE * (gap + width)))
        )
    while levels[-1] < deepest:
        levels.append(_DEEP_GROWTH * levels[-1])
    return np.array(levels)


def _tiles(
    edges: Array, levels: Array, lines: list[Array], least_width: float, narrow: bool = False
) -> tuple[shapely.Polygon, ...]:
    """Row by row. Cells merge until they are `least_width` times as wide as they are thick, and
    only if they may `narrow` do they part again."""
    polygons, finest, above = [], edges, 0.0
    for thickness, (upper, lower) in zip(np.diff(levels), itertools.pairwise(lines), strict=True):
        # Rows grow thin again only towards a borehole's sensors.
        narrowing, above = narrow and thickness < 1.01 * above, thickness
        edges = _coarsened(finest if narrowing else edges, least_width * thickness)
        polygons += [
            shapely.Polygon([*_between(upper, *pair), *_between(lower, *pair)[::-1]])
            for pair in itertools.pairwise(edges)
        ]
    return tuple(polygons)


def _rows(model: Model, scales: Scales, edges: Array, levels: Array) -> tuple[Array, list[Array]]:
    """The mean depth of each edge between rows, and its line (n, 2).

    Lines lose the ground's kinks with depth, pass to the shape of each interface, and lie on it.
    """
    y = np.unique(np.clip([*edges, *scales.sea.floor[:, 0]], edges[0], edges[-1]))
    ground, mean = scales.sea.z(y), scales.sea.z(scales.y).mean()
    met: list[float] = []
    draped = model.earth is not None and model.earth.follow_ground
    bases = () if model.earth is None else model.earth.interfaces - mean
    draped &= not scales.sea.names
    for level in np.cumsum(model.earth.thickness) if model.earth and draped else bases:
        clear = draped or _LEAST_SQUEEZE * level <= mean + level - ground.max()
        if clear and _TOUCHING < level < levels[-1]:
            others = np.where(np.isin(levels[1:], met), np.inf, np.abs(levels[1:] - level))
            levels[1 + np.argmin(others)] = level
            met.append(level)
    levels, lines = np.unique(levels), []
    room = np.minimum(np.diff(levels, prepend=0), np.diff(levels, append=np.inf))
    above, followed = ground, met[-1] if met and draped else 0.0
    for level, thickness, slack in zip(
        levels, np.diff(levels, prepend=0), 0.15 * room, strict=True
    ):
        relief = max(0, 1 - level / met[0]) if met and not draped else 1
        z = mean + level + relief * (_smoothed(y, ground, level - followed) - mean)
        above = z if level in met else np.maximum(z, above + _LEAST_SQUEEZE * thickness)
        line = shapely.LineString(np.column_stack([y, above]))
        lines.append(
            shapely.get_coordinates(line.simplify(0 if draped and level in met else slack))
        )
    return levels, lines


def _smoothed(y: Array, ground: Array, depth: float) -> Array:
    """The ground as rows at a `depth` in m follow it. Its kinks would draw false folds there."""
    steps = np.linspace(-2, 2, 17)
    nearby = np.interp(y[:, None] + max(depth, 0) * steps, y, ground)
    return np.asarray(np.average(nearby, axis=1, weights=np.exp(-(steps**2) / 2)))


def _between(line: Array, left: float, right: float) -> list[tuple[float, float]]:
    y = [left, *line[(line[:, 0] > left) & (line[:, 0] < right), 0], right]
    return list(zip(y, np.interp(y, *line.T), strict=True))


def _coarsened(edges: Array, least: float) -> Array:
    kept = [edges[0]]
    for edge in edges[1:-1]:
        if min(edge - kept[-1], edges[-1] - edge) >= least:
            kept.append(edge)
    return np.array([*kept, edges[-1]])
