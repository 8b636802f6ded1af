"""From a model to a mesh: the domain, the base triangles, and their grading at a frequency."""

import functools
import threading
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import shapely

from ..constants import Array, impedivity
from ..errors import InputError
from ..model import grids
from ..model.model import Model
from ..model.solver import Solver
from ..model.sources import FiniteSource, PlaneWave, Source
from .corners import Corners, find_corners, with_tips
from .generate import generate
from .geometry import Box, faces, skeleton, user_section
from .gradation import following
from .grading import attenuation, corner_vertices, cut_skin_strips, resolve_stations, ring_corners
from .kinds import Kinds
from .refine import bisect, refine_to, subdivide
from .section import Section
from .sizes import Footprint, corner_scales, nearest, size_field

# A station within this, in m, counts as lying on a corner.
ON_CORNER = 2e-3
# A station within this share of a corner's own length lies among the corner's rings.
_AMONG_RINGS = 0.25
# A body that conducts this many times better than its host takes most of E away above it.
_CONDUCTOR = 3.0
_LARGEST_DOMAIN = 1e9
# Domains grow by this factor at a time. It costs a few triangles, and saves meshing afresh.
_DOMAIN_STEP = 8.0
# So many bodies are the cells of a section. Like those of an inversion they get few triangles,
# and only buried corners of over this strength get more.
_TILED, _STRONG = 200, 0.2
# From this `mesh_scale` up, meshing takes no longer than predicting the mesh's size would.
_SURELY_AFFORDABLE = 0.5
# A first mesh may exceed `max_unknowns`, which bounds refinement, by this factor.
_HOPELESS_SIZE = 5
# Threads that want the same design wait for it, rather than each making it.
_ONE_AT_A_TIME = threading.Lock()


def skin_depths(sigma: Array, frequency: float) -> Array:
    """Skin depth in m by tag, along the most conductive axis; infinite in the air."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.sqrt(2 / np.abs(impedivity(frequency)) / np.abs(sigma).max(axis=1)))


def domain_floor(model: Model, sources: tuple[Source, ...], frequency: float) -> float:
    """The least size in m of the survey for a frequency; those with the same share a base mesh."""
    # A finite source's field dies out with distance alone.
    if isinstance(sources[0], FiniteSource):
        return 0.0
    graded = (1 / m.arrays[2].max() for m in model.materials if isinstance(m, grids.Graded))
    sigma = min([np.abs(model.conductivities(frequency)[1:]).min(), *graded])
    skin = skin_depths(np.array([[sigma]]), frequency)[0]
    # A skin depth within the survey's own size leaves the domain as it is.
    if skin <= np.ptp(model.arms.start[:, 1]):
        return 0.0
    return float(_DOMAIN_STEP ** np.ceil(np.log(skin) / np.log(_DOMAIN_STEP)))


def unknowns(cells: float, order: int) -> int:
    """About how many unknowns some triangles have at an element order."""
    return int(1.5 * order**2 * cells)


def check_size(cells: float, solver: Solver) -> None:
    """Refuse a first mesh that is far beyond the budget."""
    if (size := unknowns(cells, solver.order or 3)) > _HOPELESS_SIZE * solver.max_unknowns:
        raise InputError(
            "solver.max_unknowns",
            f"even the first mesh needs about {size:,} unknowns; raise mesh_scale, lower "
            "subdivisions, simplify the model or raise this",
        )


class Graded(NamedTuple):
    """A finished mesh, each cell's parent in the base mesh, and its worst lit corner's exponent."""

    section: Section
    parents: Array
    exponent: float


@dataclass(frozen=True, eq=False)
class MeshDesign:
    """A base mesh that resolves the geometry, and what is needed to grade it.

    `span` is the size in m of the survey, and `tightening` counts the refinements so far.
    The tags of its meshes are those of `kinds`.
    """

    model: Model
    sources: tuple[Source, ...]
    footprint: Footprint
    corners: Corners
    base: Section
    span: float
    kinds: Kinds
    widening: float
    tightening: int = 0

    @classmethod
    def of(
        cls,
        model: Model,
        sources: tuple[Source, ...],
        frequency: float,
        secondary: bool = False,
        widen: float = 1,
        cuts: tuple[shapely.Polygon, ...] = (),
    ) -> "MeshDesign":
        """The first design for `sources`, which are all finite or all of one type.

        `secondary` keeps each cell within one layer, `widen` multiplies the padding, and no cell
        crosses the outline of one of `cuts`.
        """
        floor = domain_floor(model, sources, frequency)
        with _ONE_AT_A_TIME:
            return _design(model, sources, floor, secondary, widen, cuts)

    def skin_depths(self, frequency: float) -> Array:
        """The least skin depth in m anywhere along strike, by tag."""
        return skin_depths(self.kinds.damping(frequency), frequency)

    def graded(self, frequency: float) -> Graded:
        """The mesh for one frequency."""
        return _graded(self, frequency)

    def _grade(self, frequency: float) -> Graded:
        solver, corners = self.model.solver, self.corners
        skins = self.skin_depths(frequency)
        accuracy = solver.tolerance * 0.4**self.tightening
        opacity = 1.5 - np.log(accuracy) / 2
        base, parents = resolve_stations(
            self.base, self.footprint, self._above_conductors(), skins, solver.mesh_scale
        )
        vertices = corner_vertices(base, corners)
        cover = attenuation(base, skins, self.footprint.points)[vertices]
        lit = cover < opacity

        # The energy lost in the innermost ring goes as strength²·radius^(2·exponent).
        scales = corner_scales(corners, self.footprint)
        allowed = 0.03 * accuracy * np.exp(np.minimum(cover, opacity)) / corners.strength**2
        shrink = np.exp(np.clip(np.log(allowed) / (2 * corners.exponent), -15, 5))
        radii = 9 * scales * shrink
        thinnest = np.full(len(base.points), np.inf)
        np.minimum.at(thinnest, base.cells, skins[base.tags, None])
        by_skin = 4 * thinnest[vertices] * np.exp(np.minimum(cover, opacity))
        by_skin = np.maximum(by_skin, scales * (allowed / 0.03) ** 0.75)
        radii = np.maximum(np.minimum(radii, by_skin), 1e-5)
        dense = np.zeros(len(vertices), bool)
        if self.footprint.pointwise.any():
            # A point station inside the cell at a kink would miss the kink's own field.
            gap = nearest(corners.points, self.footprint.points[self.footprint.pointwise])
            on_ground = np.isin(vertices, base.ground.vertices)
            on_ground |= self.footprint.buried.any()
            felt = on_ground & (corners.strength > 1.5 * accuracy) & (gap > ON_CORNER)
            radii = np.where(felt, np.minimum(radii, 0.35 * gap), radii)
            # One that lies among the rings samples E in them, and not only their energy.
            dense = felt & (gap < _AMONG_RINGS * scales)
        section, more = ring_corners(base, vertices[lit], radii[lit], dense[lit])
        parents = parents[more]

        # Ignoring the skin layer at distance d from the survey costs about δ/d.
        reach = np.inf if isinstance(self.sources[0], PlaneWave) else 4 / accuracy
        scale = solver.mesh_scale * 0.85**self.tightening
        section, more = cut_skin_strips(
            section, skins, self.footprint.points, opacity, reach, scale
        )
        parents = parents[more]
        if solver.subdivisions:
            check_size(len(section.cells) * 4**solver.subdivisions, solver)
        for _ in range(solver.subdivisions):
            section, more = subdivide(section)
            parents = parents[more]
        return Graded(section, parents, float(corners.exponent[lit].min(initial=1.0)))

    def _above_conductors(self) -> Array:
        """For each point station over a shallow conductor that ends along strike, its distance in m
        from that body's nearest vertex; and infinity for the rest of the footprint."""
        points, kinds = self.footprint.points, self.kinds
        most, host = kinds.damping(0.0).max(axis=1), np.abs(kinds.background(0.0)).max(axis=1)
        distances = np.full(len(points), np.inf)
        for shape in (body.shape for body in self.model.finite_bodies):
            inside = shapely.get_coordinates(shape.representative_point()).T
            (tag,) = self.base.tags[self.base.locate(*inside).cells]
            if most[tag] > _CONDUCTOR * host[tag]:
                left, top, right, _ = shape.bounds
                y, cover = points[:, 0], top - points[:, 1]
                above = (left < y) & (y < right) & (cover > 0) & (cover < (right - left) / 2)
                own = nearest(points, shapely.get_coordinates(shape))
                distances = np.minimum(distances, np.where(above, own, np.inf))
        return np.where(self.footprint.pointwise, distances, np.inf)

    def refined(self, cells: Array) -> Self:
        """This design with the given base cells halved and the grading a step finer."""
        return replace(self, base=bisect(self.base, cells)[0], tightening=self.tightening + 1)


_graded = functools.lru_cache(maxsize=4)(MeshDesign._grade)


@functools.lru_cache(maxsize=4)
def _design(
    model: Model,
    sources: tuple[Source, ...],
    floor: float,
    secondary: bool,
    widen: float,
    cuts: tuple[shapely.Polygon, ...],
) -> MeshDesign:
    solver, footprint = model.solver, Footprint.of(model, sources)
    x, y = model.survey.stations.positions
    paths = [source.path for source in sources if isinstance(source, FiniteSource)]
    offsets = [np.hypot(x - a, y - b).max() for path in paths for a, b in path]
    heights = np.append(model.ground[:, 1], footprint.points[:, 1])
    span = max(np.ptp(footprint.points[:, 0]), np.ptp(heights), floor, *offsets)
    sigma, kinds = model.conductivities(0.0), Kinds(model)
    if model.mesh is not None:
        outline = user_section(model)
        _check_domain(outline, footprint, max(offsets, default=0.0))
    else:
        stretch = np.abs(sigma[1:].T[:, None] / sigma[1:].T).max() ** 0.5
        padding = solver.padding or stretch * 3.5 / np.sqrt(solver.tolerance)
        margin = float(np.round(min(padding * widen * span, _LARGEST_DOMAIN)))
        (left, _), (right, _) = np.round(
            [footprint.points.min(axis=0), footprint.points.max(axis=0)]
        )
        top, bottom = np.round([heights.min(), heights.max()])
        margin = max(margin, 2.0)
        tiles = faces(
            model,
            Box(left - margin, top - margin, right + margin, bottom + margin),
            secondary,
            cuts,
            kinds.at,
            kinds.divisions,
        )
        outline = skeleton(tiles)
    corners = with_tips(find_corners(outline, kinds.most_contrasting(0.0)), model)
    felt = corners
    if len(model.bodies) > _TILED and not (cuts or model.finite_bodies):
        cuts = tuple(
            t.polygon
            for t in tiles
            if np.ptp(np.reshape(t.polygon.bounds, (2, 2)), axis=0).max() < span
        )
        y, z = corners.points.T
        kept = (corners.strength > _STRONG) | (z < model.ground_z(y) + ON_CORNER)
        felt = Corners(*(part[kept] for part in corners))
    sizes = size_field(footprint, felt, span, solver.mesh_scale, cuts, bool(model.finite_bodies))
    if relief := getattr(model, "relief", None):
        y = relief.nodes(1)
        sizes = sizes.within(
            np.column_stack([y, 0 * y + relief.level]), solver.mesh_scale * relief.size(1, y)
        )
    if solver.subdivisions or solver.mesh_scale < _SURELY_AFFORDABLE:
        cells = sizes.triangles(outline.points.min(axis=0), outline.points.max(axis=0))
        check_size(cells * 4**solver.subdivisions, solver)
    if model.mesh is not None:
        base = refine_to(outline, sizes, 1.8, 3)
    else:
        # Where sizes grow this fast, Gmsh now and then leaves a cell many times too large.
        base = refine_to(generate(tiles, sizes, bool(cuts)), sizes, *((2.4, 3) if cuts else (4, 4)))
    if kinds.graded.any() and not cuts:
        base = following(base, model, kinds.regions, footprint.points, span, solver.mesh_scale)
    return MeshDesign(model, sources, footprint, corners, base, span, kinds, widen)


def _check_domain(section: Section, footprint: Footprint, offset: float) -> None:
    """Refuse a user's mesh that is plainly too small. The error estimate judges the rest."""
    low, high = footprint.points.min(axis=0), footprint.points.max(axis=0)
    needed = 2 * max(high[0] - low[0], offset, 1.0)
    margins = [*(low - section.points.min(axis=0)), *(section.points.max(axis=0) - high)]
    for side, margin in zip(
        ("to the left", "above", "to the right", "below"), margins, strict=True
    ):
        if margin < needed:
            raise InputError(
                "mesh",
                f"the domain is too small: it reaches {margin:.0f} m past the survey {side}, and "
                f"needs at least {needed:.0f} m ({10 * needed:.0f} m is safe)",
            )
