"""The cells of a 3D inversion: those of a section, times slabs along strike."""

import functools
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from ...constants import Array
from ...errors import InputError
from ...mesh.neighbours import Sides
from ...model import layout
from ...model.model import Model
from .cells import ParameterMesh, Scales, edges_between, usual_gap

MAX_VOLUME_CELLS, MAX_SLABS = 200_000, 200
# By default the stations are covered by no more columns than this, and no more slabs.
_MOST_ACROSS = 24
# By default a slab is at most this many times as long as the top cells are wide.
_LONGEST_SLAB = 2.0
# Given cells that reach more than this many survey sizes from the stations are left out.
_FARTHEST = 2.5


@dataclass(frozen=True)
class ParameterVolume:
    """Each cell of `section` between each two of the rising `edges`, which are x in m.

    Cells are numbered slab by slab. The earth outside them keeps its own values.
    """

    section: ParameterMesh
    edges: tuple[float, ...]
    solid: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "edges", tuple(map(float, self.edges)))
        if len(self.edges) < 2 or not np.all(
            (np.diff(self.edges) > 0) & np.isfinite(self.edges[1:]) & np.isfinite(self.edges[0])
        ):
            raise InputError("edges", "must be two or more finite values of x that rise")
        if self.shape[0] > MAX_SLABS or np.prod(self.shape) > MAX_VOLUME_CELLS:
            raise InputError(
                "cells",
                f"there are {np.prod(self.shape):,} in {self.shape[0]} slabs; the limits are "
                f"{MAX_VOLUME_CELLS:,} and {MAX_SLABS}",
            )

    @classmethod
    def under(
        cls,
        model: Model,
        *,
        width: float | None = None,
        depth: float | None = None,
        length: float | None = None,
        section: ParameterMesh | None = None,
    ) -> Self:
        """Cells under the stations. `width` and `depth` in m are as for `ParameterMesh.under`,
        unless a `section` is given, and `length` is that of the slabs under the stations."""
        scales, x = Scales.of(model), np.unique(model.survey.stations.positions[0])
        width = scales.width(_MOST_ACROSS) if width is None else width
        depth = max(min(scales.depth, 0.7 * scales.length), 2 * width) if depth is None else depth
        gaps, apart = np.diff(x), usual_gap(x) or np.inf
        if length is None:
            length = apart / np.ceil(apart / (_LONGEST_SLAB * width)) if len(gaps) else 2 * width
            length *= np.ceil(max(np.ptp(x) / _MOST_ACROSS, width) / length - 0.25)
        if not (length > 0 and np.ptp(x) / length < MAX_SLABS):
            raise InputError("slab_width", f"must be positive, and give at most {MAX_SLABS} slabs")
        # A body may lie just beyond the outer lines.
        lines = np.concatenate([x[:1] - length, x, x[-1:] + length])
        edges = edges_between(lines, length, min(length, apart), depth / 2)
        if section is None:
            return cls(ParameterMesh.under(model, width=width, depth=depth), tuple(edges))
        return cls(_near_the_survey(section, scales, model), tuple(edges))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of slabs, and of cells in each."""
        return len(self.edges) - 1, len(self.section.polygons)

    @property
    def middles(self) -> Array:
        """x in m of each slab's centre."""
        return np.asarray(np.add(self.edges[1:], self.edges[:-1]) / 2)

    @property
    def centres(self) -> Array:
        """(x, y, z) of each cell's centroid in m, shape (cells, 3)."""
        slabs, count = self.shape
        return np.column_stack(
            [np.repeat(self.middles, count), np.tile(self.section.centres, (slabs, 1))]
        )

    @property
    def volumes(self) -> Array:
        """Each cell's volume in m³."""
        return np.outer(np.diff(self.edges), self.section.areas).ravel()

    @property
    def sizes(self) -> Array:
        """`volumes`; a section gives its `areas`."""
        return self.volumes

    @property
    def slabs(self) -> Array:
        """`edges`, as a section has them too."""
        return np.array(self.edges)

    def locate(self, x: Array, y: Array, z: Array) -> Array:
        """The cell that holds each point, or else the nearest."""
        slab = np.clip(np.searchsorted(self.edges, x) - 1, 0, self.shape[0] - 1)
        return np.asarray(slab * self.shape[1] + self.section.locate(y, z))

    @functools.cached_property
    def sides(self) -> Sides:
        """The pairs of cells that touch."""
        (slabs, count), flat = self.shape, self.section.sides
        starts, own = count * np.arange(slabs)[:, None], np.arange((slabs - 1) * count)
        apart = np.repeat(np.diff(self.middles), count)
        return Sides(
            first=np.append(starts + flat.first, own),
            second=np.append(starts + flat.second, own + count),
            size=np.append(
                np.outer(np.diff(self.edges), flat.size), np.tile(self.section.areas, slabs - 1)
            ),
            gap=np.append(np.tile(flat.gap, slabs), apart),
            upright=np.append(np.tile(flat.upright, slabs), np.ones(len(own), bool)),
            across=np.append(np.tile(flat.across, slabs), apart),
            cells=slabs * count,
        )

    def roughness(self) -> sparse.csr_array:
        """Differences across shared faces, whose squares sum to ∫|∇m|²; shape (faces, cells)."""
        return self.sides.differences()


def _near_the_survey(section: ParameterMesh, scales: Scales, model: Model) -> ParameterMesh:
    """Without the padding that a 2D model may have, which stays as it is."""
    left, _, right, bottom = shapely.bounds(section.polygons).T
    beyond = [scales.y[0] - left, right - scales.y[-1], bottom - model.ground[:, 1].max()]
    near = np.max(beyond, axis=0) <= _FARTHEST * max(scales.length, scales.depth)
    return (
        section
        if near.all() or not near.any()
        else ParameterMesh(tuple(np.array(section.polygons)[near]))
    )


Cells = ParameterMesh | ParameterVolume


def inner_points(cells: Cells) -> Array:
    """A point in each cell, like `centres`, which is its centroid if that lies inside."""
    polygons = cells.section.polygons
    inner = shapely.centroid(polygons)
    inner = np.where(shapely.contains(polygons, inner), inner, shapely.point_on_surface(polygons))
    points = cells.centres
    points[:, -2:] = np.resize(shapely.get_coordinates(inner), (len(points), 2))
    return points


def station_distances(cells: Cells, model: Model) -> Array:
    """How far each cell is from the nearest station in m, plus half its own size. It is the scale
    of what the data can resolve there."""
    centres = cells.centres
    stations = layout.station_centres(model.survey.stations, model.ground)[:, -centres.shape[1] :]
    size = cells.sizes ** (1 / centres.shape[1])
    return np.asarray(KDTree(stations).query(centres)[0] + size / 2)
