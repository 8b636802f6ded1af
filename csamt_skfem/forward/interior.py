"""The field anywhere in the earth, for one source at one frequency."""

import functools
from typing import Any

import numpy as np
import shapely
import xarray as xr

from ..constants import COMPONENTS, Array
from ..errors import InputError
from ..fem.wavenumbers import AlongStrike, Geometry, Transform
from ..layered.space import source_fields
from ..mesh.design import MeshDesign
from ..mesh.geometry import gradation, nearest_polygon
from ..mesh.section import AIR, Section, Site
from ..model.layout import distance, on_ground, station_points
from ..model.model import Model
from ..model.solver import MAX_ORDER
from ..model.sources import FiniteSource, PlaneWave, Source
from ..model.survey import Stations
from .adapt import first_order
from .discretise import Discretisation
from .expansions import Expansion, Modal
from .layers import background_layers
from .meshes import narrowed
from .planning import why_no_primary
from .quasi_static import warn_of_a_model
from .waves import Change

PARTS = ("total", "primary", "secondary")
_CHUNK = 30_000


class Solution:
    """The 3D field of one source at one frequency. Make one with `solve_fields`.

    The primary field is that of the layers and topography without the bodies.
    """

    def __init__(self, model: Model, resolution: float) -> None:
        self.model, self.resolution = model, resolution
        self.source: Source = model.sources[0]
        self.frequency: float = model.survey.frequencies[0]
        sources = [self.source.replace(stations=None)]
        self._probed = model.replace(
            sources=sources, survey=model.survey.replace(stations=self._probes())
        )
        design = MeshDesign.of(self._probed, self._probed.sources, self.frequency, secondary=True)
        self._design, tagged = design, design.graded(self.frequency).section
        self._tags = tagged.tags
        self.mesh = Section(tagged.points, tagged.cells, design.kinds.regions[tagged.tags])
        self._scattered: dict[int, Modal] = {}
        spare = model.solver.order is None and not model.finite_bodies
        self._order = max(2, min(first_order(model) + spare, MAX_ORDER))
        self._expansions: dict[tuple[bool, int], Expansion] = {}

    def _probes(self) -> Stations:
        """The stations, and more beside the source, so that mesh and wavenumbers serve both."""
        x, y = self.model.survey.stations.positions
        x, y = (a[self.source.distance(x, y) > 0.6 * self.resolution] for a in (x, y))
        if isinstance(self.source, FiniteSource):
            line = shapely.segmentize(
                shapely.LineString(np.repeat(self.source.path, 2, axis=0)), 4 * self.resolution
            )
            steps = self.resolution * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
            around = (
                np.vstack([self.source.path, shapely.get_coordinates(line)])[:, None] + steps
            ).reshape(-1, 2)
            around = around[self.source.distance(*around.T) > 0.6 * self.resolution]
            x, y = np.append(x[:15_000], around[:5000, 0]), np.append(y[:15_000], around[:5000, 1])
        return Stations(x=x, y=y)

    def _layout(self, bodies: bool) -> Discretisation:
        return Discretisation(
            self._probed,
            self._probed.sources,
            self.frequency,
            "edge",
            Section(self.mesh.points, self.mesh.cells, self._tags),
            MAX_ORDER,
            materials=(regions := self._regions(bodies)),
            regions=regions,
        )

    @functools.cached_property
    def _whole(self) -> tuple[Discretisation, Array]:
        layout = self._layout(True)
        return layout, layout.first_transform().k

    def _regions(self, bodies: bool) -> Array:
        """The tag of each cell, with or without the endless bodies."""
        tags = self._design.kinds.table[self._tags, 0]
        if not bodies:
            if self.model.earth is None:
                raise InputError("part", "a mesh of your own has no layers, so only a total field")
            tags = (tags != AIR) * (1 + self.model.earth.layer_at(*self.mesh.centres.T))
        return np.asarray(tags)

    def _expansion(self, bodies: bool, order: int) -> Expansion:
        if (bodies, order) not in self._expansions:
            layout, k = self._whole
            layout = layout if bodies else self._layout(False)
            self._expansions[bodies, order] = Expansion(layout.problem(order), k)
        return self._expansions[bodies, order]

    def _of_finite_bodies(self, order: int, x: Array, site: Site, index: Array) -> Array | float:
        """What the bodies that end add at some points; shape (points, 6)."""
        if not self._design.kinds.finite.any():
            return 0.0
        if order not in self._scattered:
            self._scattered[order] = Modal(self._whole[0], order, self._design)
        return self._scattered[order].fields(x, site, index)

    def fields(self, x: Any, y: Any, z: Any, part: str = "total") -> xr.Dataset:
        """E (V/m), H (A/m) and current density J (A/m²) at points in m that broadcast together.

        Returns `ex` to `jz` over `point`, with `error`, the estimated relative error of the E or
        H vector, and `flagged` where that exceeds the tolerance. Points in the air, or nearer the
        source than `resolution`, are NaN. `part` is "total", "primary" or "secondary".
        """
        x, y, z = (np.array(a, float).ravel() for a in np.broadcast_arrays(x, y, z))
        if not np.isfinite([x, y, z]).all():
            raise InputError("points", "must be finite")
        places, place_of = np.unique(y + 1j * z, return_inverse=True)
        earth = np.flatnonzero(self.mesh.tags != AIR)
        polygons = shapely.polygons(self.mesh.points[self.mesh.cells[earth]])
        cells = earth[nearest_polygon(polygons, places.real, places.imag)]
        offsets = (
            np.column_stack([places.real, places.imag])
            - self.mesh.points[self.mesh.cells[cells, 0]]
        )
        local = np.linalg.solve(self.mesh.jacobians[cells], offsets[..., None])[..., 0]
        return self.fields_in_cells(x, Site(cells, local), place_of, part)

    def fields_in_cells(self, x: Array, site: Site, place_of: Array, part: str) -> xr.Dataset:
        """`fields` at points whose (y, z) is that of `site` at index `place_of`."""
        if part not in PARTS:
            raise InputError("part", f"must be one of {', '.join(PARTS)}")
        mesh = self.mesh
        places = (
            mesh.points[mesh.cells[site.cells, 0]]
            + (mesh.jacobians[site.cells] @ site.local[..., None])[..., 0]
        )
        y, z = places[place_of].T
        depth = z - self.model.ground_z(y)
        inside = ((places >= mesh.points.min(axis=0)) & (places <= mesh.points.max(axis=0))).all(
            axis=1
        )
        reach = np.hypot(self.source.distance(x, y), depth)
        if not on_ground(self.source, self.model.ground):
            reach = distance(self.source, np.column_stack([x, y, z]), self.model.ground)
        valid = np.flatnonzero(inside[place_of] & (depth > -2e-3) & (reach >= self.resolution))
        where = np.column_stack([x, y, np.where(depth < 2e-3, 0, depth)])
        values = np.full((2, len(x), 9), complex(np.nan, np.nan))
        for rows in (
            np.array_split(valid[np.argsort(place_of[valid])], -(-len(valid) // _CHUNK))
            if len(valid)
            else ()
        ):
            used, index = np.unique(place_of[rows], return_inverse=True)
            values[:, rows] = self._part(
                where[rows], Site(site.cells[used], site.local[used]), index, part
            )
        sizes = np.linalg.norm(
            np.stack([values[0], values[0] - values[1]]).reshape(2, -1, 3, 3), axis=-1
        )
        error = (sizes[1, :, :2] / (sizes[0, :, :2] + 1e-300)).max(axis=1)
        units = {"e": "V/m", "h": "A/m", "j": "A/m2"}
        names = (*COMPONENTS, "jx", "jy", "jz")
        return xr.Dataset(
            {
                **{
                    n: ("point", values[0, :, i], {"units": units[n[0]]})
                    for i, n in enumerate(names)
                },
                "error": ("point", error, {"units": "1"}),
                "flagged": ("point", ~(error <= self.model.solver.tolerance)),
            },
            coords={n: ("point", a, {"units": "m"}) for n, a in zip("xyz", (x, y, z), strict=True)},
        )

    def _part(self, where: Array, site: Site, index: Array, part: str) -> Array:
        """E, H and J at (x, y, depth) points, at two element orders; shape (2, points, 9)."""

        def with_current(fields: Array, bodies: bool) -> Array:
            kinds, cells = self._design.kinds, site.cells[index]
            slab = 1 + np.searchsorted(kinds.ends, where[:, 0])
            tags = kinds.table[self._tags[cells], slab] if bodies else self._regions(False)[cells]
            model, z = self.model, where[:, 2] + self.model.ground_z(where[:, 1])
            current = fields[..., :3] * model.conductivities(self.frequency)[tags]
            current[..., 1:] += fields[..., 2:0:-1] * model.crossed(self.frequency)[tags, None]
            current *= gradation(model, tags, where[:, 1], z)[:, None]
            return np.concatenate([fields, current], axis=-1)

        if not why_no_primary(self.model) and (part == "primary" or not self.model.bodies):
            exact = source_fields(
                background_layers(self.model, self.frequency, with_air=True),
                self.source,
                where[:, 0],
                where[:, 1],
                where[:, 2],
                self.model.ground[0, 1],
            )
            return with_current(np.array([exact, exact]) * (part != "secondary"), False)
        layout, k = self._whole
        geometry = layout.geometry
        if geometry is not None and isinstance(self.source, FiniteSource):
            points = where + np.outer(self.model.ground_z(where[:, 1]), [0, 0, 1])
            geometry = Geometry(AlongStrike.at(points), geometry.patterns, geometry.stretch)
        transform = Transform(k, geometry)

        def solved(bodies: bool) -> Array:
            fields = [
                transform.apply(self._expansion(bodies, order).spectra(site)[:, index]).sum(axis=2)
                + (self._of_finite_bodies(order, where[:, 0], site, index) if bodies else 0)
                for order in (self._order, self._order - 1)
            ]
            if self.model.solver.displacement_currents and not isinstance(self.source, PlaneWave):
                fields = self._with_waves(fields, where, bodies)
            return with_current(np.array(fields), bodies)

        # Both on one mesh, so that their errors near the source cancel in the secondary field.
        return solved(True) - solved(False) if part == "secondary" else solved(part == "total")

    def _with_waves(self, fields: list[Array], where: Array, bodies: bool) -> list[Array]:
        """The lower order also takes what the waves leave out, so that the error counts it."""
        points = where + np.outer(self.model.ground_z(where[:, 1]), [0, 0, 1])
        model = self.model if bodies else self.model.replace(bodies=())
        change = Change.at(model, self.source, self.frequency, points)
        (higher, doubt), (lower, _) = map(change.applied, fields)
        return [higher, higher + np.hypot(np.abs(lower - higher), doubt)]


def solve_fields(
    model: Model, frequency: float, source: str | None = None, *, resolution: float | None = None
) -> Solution:
    """Prepare the field inside the earth at a frequency in Hz, for the named or the first source.

    `resolution` in m is how near the source the field is wanted; by default a fortieth of the
    farthest station's offset. The work is done when the field is first read.

    Returns:
        The `Solution`, whose `fields` gives E, H and J at any points.
    """
    model = narrowed(model, frequency, source)
    if model.terrain:
        raise InputError(
            "earth.terrain", "gives fields only at stations, which may lie at any depth"
        )
    if resolution is None:
        offsets = distance(
            model.sources[0], station_points(model.survey.stations, model.ground), model.ground
        )
        resolution = min(offsets.max() / 40, offsets.min()) if np.isfinite(offsets).all() else 1.0
    if not 0.09 < resolution < 1e6:
        raise InputError("resolution", "must be from 0.1 to 1e6 m")
    warn_of_a_model(model)
    return Solution(model, float(resolution))
