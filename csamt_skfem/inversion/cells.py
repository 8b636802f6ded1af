"""The cells whose resistivities are the parameters. Forward meshes follow their outlines."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely
from scipy import sparse

from ..constants import Array
from ..errors import InputError
from ..mesh.design import skin_depths
from ..mesh.geometry import nearest_polygon
from ..model.model import Model
from ..model.sources import PlaneWave

MAX_CELLS = 5000
_MOST_COLUMNS = 32
_ROW_GROWTH, _PADDING_GROWTH = 1.28, 2.0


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

        `width` in m is that of the top cells, by default a whole number of station spacings.
        `depth` in m is by default what the lowest frequency and the offset can see.
        """
        x, y = model.survey.stations.positions
        skins = [
            skin_depths(model.conductivities(f), f)[1:]
            for f in (min(model.survey.frequencies), max(model.survey.frequencies))
        ]
        offset = max(
            (s.distance(x, y).max() for s in model.sources if not isinstance(s, PlaneWave)),
            default=np.inf,
        )
        y = np.unique(y)
        length = float(np.ptp(y)) or min(skins[1][0], offset)
        spacing = float(np.median(np.diff(y))) if len(y) > 1 else length
        width = spacing * np.ceil(length / spacing / _MOST_COLUMNS) if width is None else width
        depth = (
            max(min(1.5 * skins[0].max(), offset / 2, 1.5 * length), 2 * width)
            if depth is None
            else depth
        )
        if not (width > 0 and depth > 0 and length / width < MAX_CELLS / 3 and depth < 1e7):
            raise InputError(
                "cells", f"need a positive width and depth that give at most {MAX_CELLS:,}"
            )
        # Stations stay clear of the jumps between cells.
        step = min(width, spacing)
        edges = y[0] - step / 2 + width * np.arange(np.ceil((np.ptp(y) + step) / width - 1e-9) + 1)
        edges += np.where(np.abs(edges[:, None] - y).min(axis=1) < 0.1 * step, 0.3 * step, 0)
        padding = [width * _PADDING_GROWTH]
        while sum(padding) < depth:
            padding.append(padding[-1] * _PADDING_GROWTH)
        edges = np.concatenate(
            [edges[0] - np.cumsum(padding)[::-1], edges, edges[-1] + np.cumsum(padding)]
        )
        levels = _levels(model, min(width / 2, max(skins[1][0] / 2, width / 8)), depth)
        lines = [
            _draped(model, edges, level, 0.15 * step)
            for level, step in zip(levels, np.diff(levels, prepend=0), strict=True)
        ]
        polygons = []
        for (top, bottom), (upper, lower) in zip(
            itertools.pairwise(levels), itertools.pairwise(lines), strict=True
        ):
            edges = _coarsened(edges, 0.8 * (bottom - top))
            for left, right in itertools.pairwise(edges):
                polygons.append(
                    shapely.Polygon(
                        [*_between(upper, left, right), *_between(lower, left, right)[::-1]]
                    )
                )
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

    def roughness(self) -> sparse.csr_array:
        """Differences across shared sides, whose squares sum to ∫|∇m|²; shape (sides, cells)."""
        polygons = np.array(self.polygons)
        first, second = shapely.STRtree(polygons).query(polygons, "dwithin", 1e-3)
        first, second = first[first < second], second[first < second]
        shared = shapely.length(
            shapely.intersection(
                shapely.boundary(polygons[first]), shapely.buffer(polygons[second], 1e-3)
            )
        )
        first, second, shared = (a[shared > 0.01] for a in (first, second, shared))
        weight = np.sqrt(shared / np.hypot(*(self.centres[first] - self.centres[second]).T))
        rows = np.tile(np.arange(len(first)), 2)
        return sparse.csr_array(
            (np.append(weight, -weight), (rows, np.append(first, second))),
            (len(first), len(polygons)),
        )


def _levels(model: Model, first: float, depth: float) -> Array:
    """Depths of the rows' edges; under flat ground the nearest ones move onto the interfaces."""
    count = int(np.ceil(np.log1p(depth / first * (_ROW_GROWTH - 1)) / np.log(_ROW_GROWTH)))
    levels = np.cumsum([0, *(first * _ROW_GROWTH ** np.arange(count))])
    if model.earth is not None and not np.ptp(model.ground[:, 1]):
        for interface in model.earth.interfaces - model.ground[0, 1]:
            if 0 < interface < levels[-1]:
                levels[1 + np.argmin(np.abs(levels[1:] - interface))] = interface
    return np.unique(levels)


def _draped(model: Model, edges: Array, level: float, slack: float) -> Array:
    """The ground, lowered by `level` and smoothed within `slack`; shape (n, 2)."""
    y = np.unique(np.clip([*edges[[0, -1]], *model.ground[:, 0]], edges[0], edges[-1]))
    line = shapely.LineString(np.column_stack([y, model.ground_z(y) + level]))
    return np.asarray(shapely.get_coordinates(line.simplify(slack)))


def _between(line: Array, left: float, right: float) -> list[tuple[float, float]]:
    y = [left, *line[(line[:, 0] > left) & (line[:, 0] < right), 0], right]
    return list(zip(y, np.interp(y, *line.T), strict=True))


def _coarsened(edges: Array, least: float) -> Array:
    kept = [edges[0]]
    for edge in edges[1:-1]:
        if min(edge - kept[-1], edges[-1] - edge) >= least:
            kept.append(edge)
    return np.array([*kept, edges[-1]])
