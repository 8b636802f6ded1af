"""The cells whose resistivities are the parameters. Forward meshes follow their outlines."""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple, Self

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

MAX_CELLS = 25_000
# More columns than this would pass that limit.
_MOST_COLUMNS = 2400
_ROW_GROWTH, _PADDING_GROWTH = 1.22, 2.0
# A station is clear of a jump between cells from this share of the spacing on.
_CLEARANCE = 0.2
# Rows bend to meet an interface if that leaves them this share of their thickness everywhere.
_LEAST_SQUEEZE = 0.35


@dataclass(frozen=True)
class ParameterMesh:
    """Shapely `polygons` over (y, z) in m. Earth outside them takes the nearest one's value."""

    polygons: tuple[shapely.Polygon, ...]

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
        scales = Scales.of(model)
        width = scales.width(_MOST_COLUMNS) if width is None else width
        depth = max(scales.depth, 2 * width) if depth is None else depth
        if not (width > 0 and 0 < depth < 1e7 and scales.length / width < MAX_CELLS / 3):
            raise InputError(
                "cells", f"need a positive width and depth that give at most {MAX_CELLS:,}"
            )
        edges = edges_between(scales.y, width, min(width, scales.spacing), depth)
        first = min(width / 2, max(scales.skin_depth / 2, width / 8))
        levels, lines = _rows(model, scales, edges, first, depth)
        polygons = []
        for thickness, (upper, lower) in zip(
            np.diff(levels), itertools.pairwise(lines), strict=True
        ):
            edges = _coarsened(edges, 0.8 * thickness)
            polygons += [
                shapely.Polygon([*_between(upper, *pair), *_between(lower, *pair)[::-1]])
                for pair in itertools.pairwise(edges)
            ]
        return cls(tuple(polygons))

    @property
    def centres(self) -> Array:
        """(y, z) of each cell's centroid in m, shape (cells, 2)."""
        return np.asarray(shapely.get_coordinates(shapely.centroid(self.polygons)))

    @property
    def areas(self) -> Array:
        """Each cell's area in m²."""
        return np.asarray(shapely.area(self.polygons))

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


class Scales(NamedTuple):
    """What a survey can resolve, in m: the stations' distinct `y`, their usual `spacing`, the
    line's `length`, the `depth` that it sees, the least `skin_depth`, and the `height` of the
    stations that are nearest the ground."""

    y: Array
    spacing: float
    length: float
    depth: float
    skin_depth: float
    height: float

    @classmethod
    def of(cls, model: Model) -> "Scales":
        """Those of a model's survey, over its own earth."""
        x, y, z = layout.station_centres(model.survey.stations, model.ground).T
        frequencies = min(model.survey.frequencies), max(model.survey.frequencies)
        deep, shallow = (skin_depths(model.conductivities(f), f)[1:] for f in frequencies)
        offset = max(source.distance(x, y)[model.served(source)].max() for source in model.sources)
        below, distinct = z - model.ground_z(y), np.unique(y)
        length = max(np.ptp(y), np.ptp(x), np.ptp(below)) or min(shallow[0], offset)
        gaps = np.diff(distinct)
        # Sensors of one station may lie a little apart.
        gaps = gaps[gaps >= gaps.mean() / 4] if len(gaps) else np.array([length / 8])
        return cls(
            y=distinct,
            spacing=float(np.median(gaps)),
            length=float(length),
            depth=float(min(1.5 * deep.max(), offset / 2, 1.5 * length) + max(below.max(), 0)),
            skin_depth=float(shallow[0]),
            height=float(max(0, np.quantile(-below, 0.25))),
        )

    def width(self, most_columns: int) -> float:
        """A whole number of spacings."""
        wanted = max(np.ptp(self.y) / most_columns, self.height, self.spacing)
        return float(self.spacing * np.ceil(wanted / self.spacing - 0.25))


def edges_between(stations: Array, width: float, spacing: float, reach: float) -> Array:
    """Edges `width` apart that keep clear of stations, then wider ones to `reach` past them."""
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


def _rows(
    model: Model, scales: Scales, edges: Array, first: float, depth: float
) -> tuple[Array, list[Array]]:
    """The mean depth of each edge between rows, and its line (n, 2).

    Lines pass from the shape of the ground to that of each flat interface, and lie on it.
    """
    count = int(np.ceil(np.log1p(depth / first * (_ROW_GROWTH - 1)) / np.log(_ROW_GROWTH)))
    levels = np.cumsum([0, *(first * _ROW_GROWTH ** np.arange(count))])
    y = np.unique(np.clip([*edges[[0, -1]], *model.ground[:, 0]], edges[0], edges[-1]))
    ground, mean, met = model.ground_z(y), model.ground_z(scales.y).mean(), []
    for interface in model.earth.interfaces if model.earth is not None else ():
        level = interface - mean
        if 0 < _LEAST_SQUEEZE * level <= interface - ground.max() and level < levels[-1]:
            levels[1 + np.argmin(np.abs(levels[1:] - level))] = level
            met.append(level)
    levels, lines = np.unique(levels), []
    room = np.minimum(np.diff(levels, prepend=0), np.diff(levels, append=np.inf))
    for level, slack in zip(levels, 0.15 * room, strict=True):
        relief = max(0, 1 - level / met[0]) if met else 1
        line = shapely.LineString(np.column_stack([y, mean + level + relief * (ground - mean)]))
        lines.append(shapely.get_coordinates(line.simplify(slack)))
    return levels, lines


def _between(line: Array, left: float, right: float) -> list[tuple[float, float]]:
    y = [left, *line[(line[:, 0] > left) & (line[:, 0] < right), 0], right]
    return list(zip(y, np.interp(y, *line.T), strict=True))


def _coarsened(edges: Array, least: float) -> Array:
    kept = [edges[0]]
    for edge in edges[1:-1]:
        if min(edge - kept[-1], edges[-1] - edge) >= least:
            kept.append(edge)
    return np.array([*kept, edges[-1]])
