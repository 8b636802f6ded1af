"""How the parameters cover the earth, and the meshes that follow them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from ...constants import Array
from ...data.stated import doubt
from ...errors import InputError
from ...mesh.design import MeshDesign, domain_floor
from ...mesh.geometry import gradation, nearest_polygon, tags_at
from ...mesh.section import AIR, Section
from ...model import layout
from ...model.base import suggestion
from ...model.grids import Graded
from ...model.materials import Material, dip_of, local, nominal_resistivity
from ...model.model import Model, is_plain
from ...model.sources import Line, PlaneWave, Source
from ...terrain.flat import Flattened
from ..sensitivities.jobs import Job
from .properties import Properties, Scaling
from .volume import Cells, ParameterVolume, inner_points

# In 3D, cells nearer to a source than this share of their size are held.
_BESIDE_A_SOURCE = 0.3
# In m: vertices that move an outline by less than this are dropped.
_STRAIGHT = 1e-3


class Tiling(NamedTuple):
    """A mesh of the whole 2D earth, the `cell` nearest to each triangle, whether the triangle is
    `inside` it, and whether it is `held` at its starting value."""

    section: Section
    cell: Array
    inside: Array
    held: Array

    def pieces(self, chosen: Array, *keys: Array) -> Iterator[tuple[int, shapely.Polygon]]:
        """The chosen triangles merged where their `keys` agree, each piece after one of its own."""
        index = np.flatnonzero(chosen)
        triangles = shapely.polygons(self.section.points[self.section.cells[index]])
        for own in pd.Series(index).groupby([key[index] for key in keys]).indices.values():
            for part in shapely.get_parts(shapely.union_all(triangles[own])):
                yield int(index[own[0]]), part.simplify(_STRAIGHT)


def held_regions(model: Model, fixed: Sequence[str]) -> Array:
    """Mask by tag of the air, and of the regions that are named."""
    names = [region.name for region in model.regions]
    for name in set(fixed) - set(names):
        raise InputError("fixed", f"'{name}' is unknown; {suggestion(name, names[:20])}")
    return np.append(True, np.isin(names, list(fixed)))


def materials_of(model: Model, cells: Cells, tags: Array) -> list[Material]:
    """The rock at the centre of each cell, whose region has these `tags`."""
    materials, points = model.materials, inner_points(cells)[:, -2:]
    return [local(materials[tag - 1], *point) for tag, point in zip(tags, points, strict=True)]


def _by_region(section: Section, design: MeshDesign) -> Section:
    """Bands of graded rock and the sides of curves have tags of their own."""
    if not design.kinds.divisions:
        return section
    return Section(section.points, section.cells, design.kinds.regions[section.tags])


def _refuse_what_cannot_change(model: Model, cells: Cells | None, anisotropy: str) -> None:
    solid, tilted = bool(cells and cells.solid), any(map(dip_of, model.materials))
    refusals = {
        "forms": model.forms and "have no sensitivities",
        "earth.terrain": model.terrain and "has no sensitivities by itself; invert takes it",
        "dip": tilted
        and (solid or anisotropy != "isotropic")
        and "stays as it is, and only in an isotropic inversion of a section",
        "body": not all(map(is_plain, model.finite_bodies))
        and "one that ends cannot start an inversion if it is graded, tilted or magnetic",
        "resistivity": isinstance(model, Flattened)
        and any(isinstance(m, Graded) for m in model.materials)
        and "a grid cannot start a volume under a terrain",
    }
    for place, cause in refusals.items():
        if cause:
            raise InputError(place, str(cause))


class Parameters:
    """The ln ρ of a model's regions, or of `cells`. Regions named in `fixed` keep their values.

    A parameter scales the materials in its cell, or with `uniform` gives it that at its centre.
    In 2D it also scales the earth outside the cells that is nearest to it.

    Attributes:
        model: The 2D earth, with no body that ends.
        properties: What each cell has free; `anisotropy` and `relaxing` are for these.
        start: The model's own parameters.
        tags: The region at each cell's centre.
        edges: The x between slabs, in 3D.
        tiling: That of the first job.
    """

    tiling: Tiling

    def __init__(
        self,
        model: Model,
        cells: Cells | None,
        *,
        fixed: Sequence[str],
        uniform: bool,
        anisotropy: str = "isotropic",
        relaxing: tuple[float, float] | None = None,
    ) -> None:
        _refuse_what_cannot_change(model, cells, anisotropy)
        self._held = held_regions(model, fixed)
        self.model, self._cells, self._uniform = model, cells, uniform
        self.edges = cells.edges if isinstance(cells, ParameterVolume) else ()
        if model.finite_bodies:
            if not self.edges:
                raise InputError("body", "some end along strike, which needs dimension 3")
            self.model = model.replace(bodies=[body for body in model.bodies if not body.finite])
        # The tag that each region of the 2D earth has in the whole model.
        self._whole = np.flatnonzero([True, *(not getattr(r, "finite", 0) for r in model.regions)])
        self._flat, self.tags = self._tags(model)
        materials = model.materials
        starts = (
            [materials[n - 1] for n in self.tags]
            if cells is None
            else materials_of(model, cells, self.tags)
        )
        self.properties = Properties(starts, anisotropy, relaxing)
        logs, self.start = (
            np.log([np.nan, *map(nominal_resistivity, materials)]),
            self.properties.start,
        )
        # A body that ends along strike is a factor on the 2D earth from the start.
        self._bodies = np.exp(np.resize(logs[self._flat], len(self.tags)) - logs[self.tags])
        self._held_cells = self._held[self._flat] | self._beside_sources()
        self._used = np.zeros(len(self._flat), bool)
        self._cuts = () if cells is None else cells.section.polygons
        self._cell_of_cut = np.arange(len(self._cuts))
        self._designs: dict[tuple[tuple[Source, ...], float], tuple[MeshDesign, Tiling]] = {}

    @property
    def free(self) -> Array:
        """Mask of the parameters that have an effect on some job."""
        return np.resize(
            np.resize(self._used, len(self.tags)) & ~self._held[self.tags], len(self.start)
        )

    def scaling(self, log_rho: Array, frequency: float) -> Scaling:
        """What becomes of the 2D earth's conductivity in each cell."""
        found = self.properties.scaling(np.where(self.free, log_rho, self.start), frequency)
        return found._replace(factor=found.factor * self._bodies[:, None])

    def conductivity(self, log_rho: Array, frequency: float) -> Callable[..., Array]:
        """The function that gives (σx, σy, σz) in S/m at points x, y, z of a model."""
        model, scale = self.model, self.scaling(log_rho, frequency).factor
        whole, displaced = model.conductivities(frequency), model.displacements(frequency)[:, None]

        def at(x: Array, y: Array, z: Array) -> Array:
            tags = np.maximum(tags_at(model, y, z), 1)
            cell = tags - 1
            if self._cells is not None:
                places = (x, y, z)[not self.edges :]
                cell = self._cells.locate(*map(np.ravel, places)).reshape(y.shape)
            factor = scale[cell] * gradation(model, tags, y, z)[..., None]
            return np.asarray((whole - displaced)[tags] * factor + displaced[tags])

        return at

    def _tags(self, model: Model) -> tuple[Array, Array]:
        """The region of each cell of the section in the 2D earth, and that of each parameter."""
        if self._cells is None:
            return (np.arange(1, len(model.regions) + 1),) * 2
        y, z = inner_points(self._cells.section).T
        flat = tags_at(model, y, z, np.nan)
        if np.any(flat == AIR):
            raise InputError("cells", "must lie under the ground")
        if not isinstance(self._cells, ParameterVolume):
            return flat, flat
        return flat, np.concatenate([tags_at(model, y, z, x) for x in self._cells.middles])

    def _beside_sources(self) -> Array:
        """In 3D, the cells of the section in which a source's field is all but infinite."""
        near = np.zeros(len(self._flat), bool)
        if not isinstance(self._cells, ParameterVolume):
            return near
        section, ground = self._cells.section, self.model.ground
        for source in (s for s in self.model.sources if not isinstance(s, PlaneWave)):
            path = layout.draped(layout.source_points(source, ground), ground)
            along = max(0, path[:, 0].min() - self.edges[-1], self.edges[0] - path[:, 0].max())
            trace = shapely.LineString(np.vstack([path[:1], path])[:, 1:]).buffer(_STRAIGHT)
            across = shapely.distance(section.polygons, trace)
            gap = np.hypot(across, along * (not isinstance(source, Line)))
            near |= gap < _BESIDE_A_SOURCE * np.sqrt(section.areas)
        if near.any():
            doubt("cells", f"{near.sum()} rows of them along strike touch a source, and are held")
        return near

    def job(self, sources: tuple[Source, ...], frequency: float, outputs: Array) -> Job:
        """Some sources at one frequency, on a mesh that follows the cells."""
        key = sources, domain_floor(self.model, sources, frequency)
        if key not in self._designs:
            self._designs[key] = self._design(sources, frequency)
        design, tiling = self._designs[key]
        section, parents, _ = design.graded(frequency)
        section = _by_region(section, design)
        cell, inside, held = (values[parents] for values in tiling[1:])
        self._used[cell[~held]], tags = True, section.tags
        if self._uniform:
            tags = np.where(inside & ~held, np.searchsorted(self._whole, self._flat[cell]), tags)
        # Each triangle has its own mean of a gradation, and a uniform cell that at its centre.
        places = section.centres
        if self._uniform and self._cells is not None:
            places = np.where(
                (inside & ~held)[:, None], inner_points(self._cells.section)[cell], places
            )
        displacement = self.model.displacements(frequency)[tags, None]
        conduction = self.model.conductivities(frequency)[tags] - displacement
        return Job(
            model=self.model,
            sources=sources,
            frequency=frequency,
            section=section,
            sigma=conduction * gradation(self.model, tags, *places.T)[:, None] + displacement,
            displacement=displacement,
            owner=np.where(held, len(self._flat), cell),
            parameters=len(self._flat),
            outputs=outputs,
            edges=self.edges,
        )

    def _design(self, sources: tuple[Source, ...], frequency: float) -> tuple[MeshDesign, Tiling]:
        if len(self._designs) == 1 and self._cuts and not self.edges:
            # Later meshes divide what is outside the cells as the first did, so all see one earth.
            first = self.tiling
            outside = list(first.pieces(~first.inside & (first.section.tags != AIR), first.cell))
            self._cuts += tuple(polygon for _, polygon in outside)
            self._cell_of_cut = np.append(self._cell_of_cut, first.cell[[n for n, _ in outside]])
        design = MeshDesign.of(self.model, sources, frequency, cuts=self._cuts)
        base = _by_region(design.base, design)
        cell, inside = np.maximum(base.tags - 1, 0), np.ones(len(base.tags), bool)
        if self._cells is not None:
            cell = self._cell_of_cut[nearest_polygon(self._cuts, *base.centres.T)]
            polygons = np.array(self._cells.section.polygons)
            inside = shapely.intersects_xy(polygons[cell], *base.centres.T)
        held = self._held[self._whole[base.tags]] | self._held_cells[cell]
        tiling = Tiling(base, cell, inside, held | (~inside & bool(self.edges)))
        if not self._designs:
            self.tiling = tiling
        return design, tiling
