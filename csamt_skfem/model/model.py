"""The complete problem: earth, sources, survey and solver settings."""

import functools
import json
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..constants import Array, admittivity
from ..errors import InputError
from ..notebook import Shown
from . import layout
from .added_form import AddedForm
from .base import Frozen, listed, suggestion
from .earth import WORLD_EDGE, Body, Curve, Earth
from .grids import Graded, Terrain
from .map_frame import MapFrame
from .materials import Material, conductivity, dip_of, tensor_of
from .round_the_survey import job_points, sampled_rock, whole_terrain
from .solver import Solver
from .sources import AnySource, Dipole, PlaneWave, Source, Wire
from .survey import Stations, Survey
from .tagged import Region, TaggedMesh

MAX_VALUES = 2_000_000
MAX_BODIES, MAX_MODEL_VERTICES = 30_000, 200_000
MAX_OFFSET = 1e6
NEAREST_STATION = 0.1
NEAREST_BODY = 1.0
MAX_ENDS, MAX_SOURCES = 100, 200


class _Sources(Frozen):
    source: Annotated[tuple[AnySource, ...], listed(MAX_SOURCES)]


class Model(Frozen, Shown):
    """Everything that `simulate` needs. The geology is `earth` with `bodies`, or a `mesh`.

    `forms` add to the equations, on regions or on `curves`.
    """

    title: Annotated[str, Field(max_length=500)] = ""
    earth: Earth | None = None
    bodies: Annotated[tuple[Body, ...], listed(MAX_BODIES)] = Field((), alias="body")
    mesh: TaggedMesh | None = None
    sources: Annotated[tuple[AnySource, ...], listed(MAX_SOURCES, 1)] = Field(alias="source")
    survey: Survey
    solver: Solver = Solver()
    frame: MapFrame | None = None
    curves: Annotated[tuple[Curve, ...], listed(100)] = Field((), alias="curve")
    forms: Annotated[tuple[AddedForm, ...], listed(100)] = ()

    @model_validator(mode="after")
    def _sample_functions(self) -> Self:
        """Only the survey tells where a function of position has to be known."""
        earth, bodies, place = self.earth, list(self.bodies), "earth.terrain"
        if earth is None or not (
            earth.terrain or any(getattr(m, "function", 0) for m in self.materials)
        ):
            return self
        points = job_points(self.survey.stations, self.sources)
        try:
            if (
                earth.terrain
                and (whole := whole_terrain(earth.terrain, points)) is not earth.terrain
            ):
                self.__dict__["earth"] = earth = earth.replace(terrain=whole)
            ground, place = self.ground, "earth.resistivity"
            layers = [sampled_rock(material, points, ground) for material in earth.resistivity]
            for n, body in enumerate(bodies):
                place = f"body[{n}].resistivity"
                rock = sampled_rock(body.resistivity, points, ground, body.shape.bounds)
                bodies[n] = body.model_copy(update={"resistivity": rock})
        except InputError as error:
            raise InputError(place, error.cause) from None
        self.__dict__.update(
            earth=earth.model_copy(update={"resistivity": tuple(layers)}), bodies=tuple(bodies)
        )
        return self

    @model_validator(mode="after")
    def _check_forms(self) -> Self:
        if self.curves and self.mesh is not None:
            raise InputError("curve", "needs a mesh of ours; in your own, use a region's outline")
        if self.forms and self.terrain:
            raise InputError("forms", "are those of a section, and cannot follow a terrain")
        for n, form in enumerate(self.forms):
            names = [name for one in self.regions for name in (one.name, f"outline of {one.name}")]
            if form.on not in (names := [*(one.name for one in self.curves), "ground", *names]):
                cause = (
                    f"no region or curve is called '{form.on}'; {suggestion(form.on, names[:30])}"
                )
                raise InputError(f"forms[{n}].on", cause)
        return self

    @model_validator(mode="after")
    def _check_geology(self) -> Self:
        if self.earth is None and self.mesh is None:
            raise InputError("earth", "is missing")
        if self.mesh is not None and (self.earth is not None or self.bodies):
            raise InputError("mesh", "replaces earth and body; give one or the other")
        vertices = sum(len(ring) for body in self.bodies for ring in (body.polygon, *body.holes))
        if vertices > MAX_MODEL_VERTICES:
            raise InputError("body", f"{vertices:,} vertices; the limit is {MAX_MODEL_VERTICES:,}")
        if (ends := len({x for body in self.finite_bodies for x in body.strike})) > MAX_ENDS:
            raise InputError("body", f"{ends} different ends along strike; the limit is {MAX_ENDS}")
        ground = self.ground
        for index, body in enumerate(() if self.terrain else self.bodies):
            outline = np.clip(body.polygon, -WORLD_EDGE, WORLD_EDGE)
            y = np.concatenate([outline[:, 0], ground[:, 0]])
            y = y[(y >= outline[:, 0].min()) & (y <= outline[:, 0].max())]
            if outline[:, 1].max() <= layout.ground_z(ground, y).min():
                raise InputError(f"body[{index}].polygon", "lies wholly in the air (z points down)")
        return self

    @model_validator(mode="after")
    def _check_survey(self) -> Self:
        x, y = self.survey.stations.positions
        values = len(x) * len(self.survey.frequencies) * len(self.sources)
        if values > MAX_VALUES:
            raise InputError(
                "survey",
                f"{values:,} rows (sources × frequencies × stations); the limit is {MAX_VALUES:,}",
            )
        if max(np.ptp(x), np.ptp(y)) > MAX_OFFSET:
            raise InputError("survey.stations", f"spread over more than {MAX_OFFSET / 1e3:g} km")
        names = [source.name for source in self.sources]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise InputError(f"source[{index}].name", f"'{name}' is used twice")
        if self.terrain:
            # The rest is checked when the ground is flattened.
            return self
        arms = self.arms
        for n in np.flatnonzero(
            np.nan_to_num(arms.end - arms.start).any(axis=1) & ~np.isnan(arms.end[:, 2])
        ):
            if layout.leaves_the_earth(np.array([arms.start[n], arms.end[n]]), self.ground):
                raise InputError(
                    "survey.stations",
                    f"an MN dipole of station {arms.station[n]} reaches into the air",
                )
        for index, source in enumerate(self.sources):
            self._check_source(source, f"source[{index}]")
            self._check_offsets(source)
            self._check_clear_of_finite_bodies(source)
        return self

    def _check_clear_of_finite_bodies(self, source: Source) -> None:
        for body in self.finite_bodies if not isinstance(source, PlaneWave) else ():
            if (gap := layout.nearest_to_body(source, body, self.ground)[1]) < NEAREST_BODY:
                raise InputError(
                    f"source '{source.name}'",
                    f"lies {gap:.2g} m from body '{body.name}', which ends along strike; keep it "
                    f"{NEAREST_BODY:g} m away, as its field is infinite, or make the body endless",
                )

    def _check_source(self, source: Source, place: str) -> None:
        for frequency in set(source.frequencies or ()) - set(self.survey.frequencies):
            raise InputError(f"{place}.frequencies", f"{frequency:g} Hz is not among the survey's")
        if max(source.stations or (0,)) >= (count := len(self.survey.stations.positions[0])):
            raise InputError(f"{place}.stations", f"must be from 0 to {count - 1}")
        if not isinstance(source, Wire | Dipole):
            return
        points = layout.source_points(source, self.ground)
        if layout.leaves_the_earth(points, self.ground):
            raise InputError(place, "is electric, so must lie on or in the earth (z points down)")
        if isinstance(source, Dipole) and source.dip and np.isnan(points[0, 2]):
            raise InputError(
                f"{place}.dip", "needs a z below the ground; on it, a dipole follows it"
            )

    def _check_offsets(self, source: Source) -> None:
        if isinstance(source, PlaneWave):
            return
        arms, ground = self.arms, self.ground
        own = np.flatnonzero(self.served(source)[arms.station])
        start, end = arms.start[own], arms.end[own]
        distance = layout.distance(source, (start + end) / 2, ground)
        if distance.max() > MAX_OFFSET:
            raise InputError(
                "survey.stations",
                f"lie {distance.max() / 1e3:.0f} km from source '{source.name}'; the limit is "
                f"{MAX_OFFSET / 1e3:g} km. Are both in the same coordinates?",
            )
        reach = np.linalg.norm(np.nan_to_num(end - start), axis=1) / 2
        for n in np.flatnonzero(distance < reach + NEAREST_STATION):
            nearest = layout.least_along(
                start[n], end[n], lambda p: layout.distance(source, p, ground)
            )
            if nearest[0] < NEAREST_STATION:
                x, y, _ = arms.start[arms.station[own[n]]]
                raise InputError(
                    "survey.stations",
                    f"the station at x = {x:.10g}, y = {y:.10g} lies on source '{source.name}', "
                    "where the field is infinite",
                )

    @staticmethod
    def sources_in(keys: Mapping[str, Any]) -> tuple[Source, ...]:
        """The sources among the keys of a model, which may have none."""
        return _Sources(source=keys.get("source", keys.get("sources", ()))).source

    @property
    def ground(self) -> Array:
        """(y, z) points of the ground in m, continued flat beyond their ends; shape (n, 2).

        Of a terrain it is the profile under the middle of the stations.
        """
        if self.terrain:
            y = self.terrain.arrays[1]
            return np.column_stack(
                [y, self.terrain.z_at(np.median(self.survey.stations.positions[0]), y)]
            )
        if self.mesh is not None:
            return _mesh_ground(self.mesh)
        assert self.earth is not None
        return np.array(self.earth.topography or [(0.0, 0.0)])

    def ground_z(self, y: Any) -> Array:
        """z of the ground in m at each y."""
        ground = self.ground
        return np.asarray(np.interp(y, ground[:, 0], ground[:, 1]))

    @property
    def terrain(self) -> Terrain | None:
        """That of its earth."""
        return self.earth.terrain if self.earth else None

    def ground_at(self, x: Any, y: Any) -> Array:
        """z of the ground in m at each (x, y)."""
        return self.terrain.z_at(x, y) if self.terrain else self.ground_z(y) + 0 * np.asarray(x)

    def profile_at(self, x: float | None = None) -> Self:
        """With any terrain cut to its profile at `x` in m, by default under the stations."""
        if not (self.earth and self.terrain):
            return self
        y = self.terrain.arrays[1]
        ground = self.ground if x is None else np.column_stack([y, self.terrain.z_at(x, y)])
        earth = self.earth.replace(terrain=None, topography=ground)
        # A wire that lies in another valley need not fit this ground, so nothing is checked.
        return self.model_copy(update={"earth": earth})

    @property
    def station_centres(self) -> Array:
        """(x, y, z) of every station in m; shape (stations, 3)."""
        stations = self.survey.stations
        if not self.terrain:
            return layout.station_centres(stations, self.ground)
        x, y = stations.positions
        z = self.ground_at(x, y) + (stations.depth or 0) if stations.z is None else stations.z
        return np.column_stack(np.broadcast_arrays(x, y, z))

    @property
    def solid(self) -> bool:
        """Whether anything varies along strike."""
        return bool(self.terrain or self.finite_bodies)

    @property
    def is_plain(self) -> bool:
        """Whether no rock is graded, magnetic or tilted, and no form is added."""
        return not self.forms and all(map(is_plain, self.regions))

    @property
    def finite_bodies(self) -> tuple[Body, ...]:
        """The bodies that end along strike."""
        return tuple(body for body in self.bodies if body.finite)

    @property
    def arms(self) -> layout.Arms:
        """The stations as paths in space."""
        return _arms(self.survey.stations, self.ground.tobytes())

    def served(self, source: Source) -> Array:
        """Mask of the stations that record a source."""
        index = np.arange(len(self.survey.stations.positions[0]))
        return np.isin(index, index if source.stations is None else source.stations)

    @property
    def regions(self) -> tuple[Region | Body, ...]:
        """The layers and then the bodies, or the mesh's regions. Tag n is `regions[n - 1]`."""
        if self.mesh is not None:
            return self.mesh.regions
        assert self.earth is not None
        return (*_layers(self.earth), *self.bodies)

    @property
    def materials(self) -> list[Material]:
        """The resistivity of each of `regions`."""
        return [region.resistivity for region in self.regions]

    def conductivities(self, frequency: float) -> Array:
        """(σx, σy, σz) in S/m by tag, the air first; shape (1 + regions, 3)."""
        conduction = np.array([np.zeros(3), *(conductivity(m, frequency) for m in self.materials)])
        if not self.solver.displacement_currents:
            return conduction
        return np.asarray(conduction + self.displacements(frequency)[:, None])

    def displacements(self, frequency: float) -> Array:
        """The part iωε of `conductivities`; shape (1 + regions,). No mesh carries the air's."""
        relative = np.array([0.0, *(region.permittivity for region in self.regions)])
        return np.asarray(self.solver.displacement_currents * admittivity(frequency) * relative)

    @property
    def permeabilities(self) -> Array:
        """The relative one by tag, the air first."""
        return np.array([1.0, *(region.permeability for region in self.regions)])

    def crossed(self, frequency: float) -> Array:
        """σyz in S/m by tag, the air first; only tilted rock has one."""
        return np.array([0, *(tensor_of(material, frequency)[3] for material in self.materials)])

    def with_solver(self, **changes: Any) -> Self:
        """A copy with some solver settings changed."""
        return self.replace(solver=self.solver.replace(**changes))

    def to_json(self) -> str:
        """The whole model as text that `from_json` reads back exactly."""
        return json.dumps(self.model_dump(by_alias=True, exclude_none=True))

    @classmethod
    def from_json(cls, text: str) -> Self:
        """The model that `to_json` wrote."""
        return cls(**json.loads(text))


def is_plain(region: Region | Body) -> bool:
    """Whether its rock is uniform, not magnetic, and aligned with the axes."""
    material = region.resistivity
    return region.permeability == 1 and not (isinstance(material, Graded) or dip_of(material))


@functools.lru_cache(maxsize=8)
def _layers(earth: Earth) -> tuple[Region, ...]:
    permeabilities = np.resize(earth.permeability, len(earth.resistivity))
    rocks = enumerate(zip(earth.resistivity, earth.permittivities, permeabilities, strict=True), 1)
    return tuple(
        Region(name=f"layer {n}", resistivity=a, permittivity=b, permeability=c)
        for n, (a, b, c) in rocks
    )


@functools.lru_cache(maxsize=4)
def _arms(stations: Stations, ground: bytes) -> layout.Arms:
    return layout.Arms.of(stations, np.frombuffer(ground).reshape(-1, 2))


@functools.lru_cache(maxsize=4)
def _mesh_ground(mesh: TaggedMesh) -> Array:
    return mesh.ground()
