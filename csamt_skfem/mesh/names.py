"""The names of a mesh's parts: its regions, the ground, outlines, and the user's curves."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely

from ..constants import Array
from ..model.model import Model
from .geometry import SNAP
from .section import AIR, Section

if TYPE_CHECKING:
    from skfem import MeshTri

OUTLINE = "outline of "


def subdomain_named(model: Model, regions: Array, name: str) -> Array:
    """The cells of all regions of a name; `regions` holds each cell's tag."""
    names = np.array(["air", *(region.name for region in model.regions)])
    return np.flatnonzero((names == name)[regions])


def boundary_named(model: Model, section: Section, regions: Array, name: str) -> Array:
    """The edges of "ground", of "outline of" a region, or of a curve, where that is not in the
    air."""
    air = regions[section.edge_cells] == AIR
    if name == "ground":
        return np.flatnonzero(air[:, 0] != air[:, 1])
    on = np.zeros(len(air), bool)
    if name.startswith(OUTLINE):
        inside = np.isin(section.edge_cells, subdomain_named(model, regions, name[len(OUTLINE) :]))
        on |= inside[:, 0] != inside[:, 1]
    for curve in (one for one in model.curves if one.name == name):
        low, high = section.points.min(axis=0), section.points.max(axis=0)
        line = shapely.clip_by_rect(curve.shape, *(2 * low - high), *(2 * high - low))
        near = shapely.dwithin(line, shapely.points(section.points), 2 * SNAP)
        edges = np.flatnonzero(near[section.edges].all(axis=1) & section.interfaces)
        middles = shapely.points(section.points[section.edges[edges]].mean(axis=1))
        on[edges] |= shapely.dwithin(line, middles, 2 * SNAP)
    return np.flatnonzero(on & ~air.all(axis=1))


@dataclass(frozen=True, eq=False)
class NamedSection(Section):
    """With the cells of its `subdomains` and the edges of its `boundaries`, by name."""

    subdomains: dict[str, Array]
    boundaries: dict[str, Array]

    @classmethod
    def of(cls, model: Model, section: Section, regions: Array) -> "NamedSection":
        """A mesh with the tags of its `regions`."""
        names = np.array(["air", *(region.name for region in model.regions)], object)[regions]
        cells = {name: np.flatnonzero(names == name) for name in dict.fromkeys(names)}
        lines = ["ground", *(curve.name for curve in model.curves)]
        lines += [OUTLINE + name for name in cells if name != "air" and len(cells) <= 200]
        edges = {name: boundary_named(model, section, regions, name) for name in lines}
        middles, rim = section.points[section.edges].mean(axis=1), section.rim
        box = *section.points.min(axis=0), *section.points.max(axis=0)
        for n, name in enumerate(("left", "top", "right", "bottom")):
            edges[name] = np.flatnonzero(rim & np.isclose(middles[:, n % 2], box[n]))
        return cls(section.points, section.cells, regions, cells, edges)

    def to_skfem(self) -> "MeshTri":
        """The same triangles, in the same order, as a scikit-fem mesh with these names."""
        mesh, keys = super().to_skfem(), np.array([len(self.points), 1])
        order = np.argsort(keys @ mesh.facets)
        facets = {name: order[edges] for name, edges in self.boundaries.items()}
        return mesh.with_subdomains(dict(self.subdomains)).with_boundaries(
            facets, boundaries_only=False
        )
