"""Move a survey between a terrain and one profile of it. Everything keeps its depth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..constants import Array
from ..errors import InputError, withheld_warnings
from ..model import grids, layout
from ..model.earth import Earth
from ..model.model import Model
from ..model.round_the_survey import job_points, whole_terrain
from ..model.sources import Dipole, Loop, MagneticDipole, Source, Wire
from ..model.survey import Stations
from .frame import Frame
from .ground import SCATTER
from .observations import transmitter_text, transmitters
from .terrain import Surface, area_in


@dataclass(frozen=True)
class _InFrame(Surface):
    terrain: grids.Terrain

    def _elevations(self, points: Array) -> Array:
        return -self.terrain.z_at(points[:, 1], points[:, 0])


def terrain_under(keys: Mapping[str, Any], rows: pd.DataFrame) -> grids.Terrain | None:
    """That of a model's keys, which must hold the stations of some observations."""
    if (area := area_in(keys)) is None:
        return None
    places = rows[["x", "y"]].dropna().drop_duplicates()
    sources = [*Model.sources_in(keys), *transmitters(rows).values()]
    try:
        return whole_terrain(
            grids.Terrain.of(area), job_points(Stations(x=places.x, y=places.y), sources)
        )
    except InputError as error:
        raise InputError("earth.terrain", error.cause) from None


def onto_a_profile(
    keys: Mapping[str, Any], rows: pd.DataFrame, terrain: grids.Terrain, level: bool
) -> tuple[dict[str, Any], Callable[[pd.DataFrame], pd.DataFrame]]:
    """The keys with the profile under some rows as their ground, or else a `level`; and the
    function that takes observations there. What is near the terrain is on it."""
    places = rows[["x", "y"]].drop_duplicates().to_numpy(float)
    ground = np.array([[0, np.median(terrain.z_at(*places.T)).round()]])
    if not level:
        with withheld_warnings():
            ground = _InFrame("terrain", "", terrain).along(Frame(), places)

    def lowered(x: Any, y: Any, z: Any) -> Array:
        depth = z - terrain.z_at(np.nan_to_num(x), np.nan_to_num(y))
        return np.asarray(layout.ground_z(ground, y) + np.where(np.abs(depth) < SCATTER, 0, depth))

    def moved(rows: pd.DataFrame) -> pd.DataFrame:
        for prefix in ("", "reference_"):
            x, y, z = (rows[prefix + axis] for axis in "xyz")
            # Heights that are all 0 are none.
            rows = rows.assign(**{f"{prefix}z": lowered(x, y, z) if z.any() else np.nan})
        texts = {
            n: transmitter_text(_with_levels(s, lowered)) for n, s in transmitters(rows).items()
        }
        return rows.assign(transmitter=rows.source.map(texts).where(rows.transmitter != "", ""))

    earth = {**dict(keys["earth"]), "terrain": None, "topography": ground}
    kept = {key: value for key, value in keys.items() if key not in ("source", "survey")}
    return kept | {
        "earth": earth,
        "sources": [_with_levels(s, lowered) for s in Model.sources_in(keys)],
    }, moved


def back_on(terrain: grids.Terrain, model: Model, earth: Earth) -> Model:
    """A model on a profile, with the layers of an `earth` under the terrain."""

    def raised(x: Any, y: Any, z: Any) -> Array:
        return np.asarray(z - model.ground_z(y) + terrain.z_at(x, y))

    _, y, z = model.station_centres.T
    depth = (z - model.ground_z(y)).round(3)
    stations = model.survey.stations.replace(z=None, depth=depth if depth.any() else None)
    return model.replace(
        earth=earth.replace(topography=(), terrain=terrain),
        sources=[_with_levels(source, raised) for source in model.sources],
        survey=model.survey.replace(stations=stations),
    )


def _with_levels(source: Source, level: Callable[[Any, Any, Any], Array]) -> Source:
    def moved(place: tuple[float, ...]) -> tuple[float, ...]:
        return place if len(place) == 2 else (*place[:2], float(level(*place)))

    if isinstance(source, Loop) and len(source.points[0]) == 3:
        z = moved((*source.path.mean(axis=0), source.points[0][2]))[2]
        return source.replace(points=[(*place[:2], z) for place in source.points])
    if isinstance(source, Wire):
        return source.replace(points=list(map(moved, source.points)))
    if isinstance(source, Dipole | MagneticDipole):
        return source.replace(position=moved(source.position))
    return source
