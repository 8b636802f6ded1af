"""Results on the map: a section along its line's true track, and maps at some depths."""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import shapely
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from ...constants import Array
from ...data.frame import Frame
from ...model import layout
from ...model.sources import Loop, Wire
from ..parameters.volume import ParameterVolume
from ..prepare.plan import modelled_name
from .extent import extent
from .result import Inversion

# Below the depth of investigation, the visibility is under this.
_SEEN = 0.5
# A section is sampled so often per station, within these limits, and at so many depths.
_PER_STATION, _COLUMNS, _LEVELS = 3, (60, 600), 100
# A map is filled in to this share of a line's length from it.
_REACH = 0.25
# The pixels along a map's longer side, and the most depths that get one.
_PIXELS, _MOST_SLICES = 240, 8
_ROUND_DEPTHS = np.outer(10.0 ** np.arange(0, 6), [1, 1.5, 2, 3, 5, 7]).ravel()
# Lines that meet at under this sine run together, and do not cross.
_CROSSING = 0.2


@dataclass(frozen=True)
class PlacedSection:
    """A section, sampled in columns along its line. All lengths are in m.

    Attributes:
        y: That of each column in the line's own frame, evenly spaced.
        track: The easting, northing and elevation of the ground there; shape (columns, 3).
        depth: The edges of the rows, under the ground.
        values: `resistivity`, `visibility` and the like; each of shape (rows, columns).
        stations: Their `station`, `y`, `easting`, `northing` and `elevation`.
        wires: The easting, northing and elevation (n, 3) along each one that was stated.
        located: False if the line has only distances along itself.
    """

    name: str
    crs: str
    y: Array
    track: Array
    depth: Array
    values: dict[str, Array]
    stations: pd.DataFrame
    wires: tuple[Array, ...]
    located: bool

    @classmethod
    def of(cls, found: Inversion, name: str = "") -> Self:
        """That of an inversion in 1D or 2D, down to where its pictures end."""
        frame, box = Frame.of(found.observations), extent(found)
        stations, wires = survey_on_map(found)
        across = found.observations.groupby("y").x.mean()
        y = np.linspace(box[1, 0], box[1, 1], int(np.clip(_PER_STATION * len(across), *_COLUMNS)))
        ground = found.model.ground_z(y)
        depth = (box[2, 1] - ground.mean()) * np.linspace(0, 1, _LEVELS + 1) ** 1.5
        z = ground + (depth[1:, None] + depth[:-1, None]) / 2
        cell = found.cells.locate(np.resize(y, z.size), z.ravel()).reshape(z.shape)  # type: ignore[call-arg]
        places = np.column_stack([np.interp(y, across.index, across), y])
        track = np.column_stack([frame.eastwards().to_map(places), 0.0 - ground])
        values = {key: array[cell] for key, array in found.cell_values.items()}
        located = frame.mapped or bool(across.any())
        return cls(name, frame.crs, y, track, depth, values, stations, wires, located)

    def seen(self, name: str = "resistivity") -> Array:
        """One of its values, with NaN below the depth of investigation."""
        return np.where(self.values["visibility"] >= _SEEN, self.values[name], np.nan)

    def logs_at(self, depths: Array, name: str = "resistivity") -> Array:
        """The log₁₀ ρ that is seen at some depths; shape (depths, columns)."""
        logs = np.vstack([np.log10(self.seen(name)), np.full(len(self.y), np.nan)])
        return np.asarray(logs[np.searchsorted(self.depth[1:], depths)])

    def thinned(self, columns: int) -> Self:
        """With every other row, and at most about so many columns."""
        own = slice(None, None, -(-len(self.y) // columns))
        values = {name: one[::2, own] for name, one in self.values.items()}
        return replace(
            self, y=self.y[own], track=self.track[own], depth=self.depth[::2], values=values
        )

    @property
    def corners(self) -> Array:
        """The map's coordinates of the corners of the samples; shape (rows + 1, columns + 1, 3)."""
        padded = np.vstack([self.track[:1], self.track, self.track[-1:]])
        return np.asarray((padded[1:] + padded[:-1]) / 2 - self.depth[:, None, None] * [0, 0, 1])


def survey_on_map(found: Inversion) -> tuple[pd.DataFrame, tuple[Array, ...]]:
    """The `stations` and the `wires` of a `PlacedSection`. A guessed wire has no known place."""
    frame, ground = Frame.of(found.observations).eastwards(), found.model.ground
    rows = found.observations.drop_duplicates(["line", "station"])
    stations = rows[["station", "y"]].assign(elevation=0.0 - rows.z).reset_index(drop=True)
    stations[["easting", "northing"]] = frame.to_map(rows[["x", "y"]].to_numpy())
    guessed = {modelled_name(source) for source in found.sources if source.wire}
    paths = [
        layout.resolved(layout.source_points(source, ground), ground)
        for source in found.model.sources
        if isinstance(source, Wire | Loop) and source.name not in guessed
    ]
    if found.on_terrain and found.cells.solid:
        stations["elevation"] -= found.lift(rows.x, rows.y, rows.z)
        paths = [np.linspace(p[:-1], p[1:], 20, axis=1).reshape(-1, 3) for p in paths]
        paths = [p + np.outer(found.lift(*p.T), [0, 0, 1]) for p in paths]
    return stations, tuple(np.column_stack([frame.to_map(p[:, :2]), 0.0 - p[:, 2]]) for p in paths)


def between_sections(
    sections: Sequence[PlacedSection], points: Array, depths: Array, name: str = "resistivity"
) -> Array:
    """log₁₀ ρ at some depths under eastings and northings (n, 2); shape (depths, n).

    It is linear from line to line, and NaN far from them and where they do not see.
    """
    places = np.vstack([section.track[:, :2] for section in sections])
    logs = np.hstack([section.logs_at(depths, name) for section in sections]).T
    gap, nearest = KDTree(places).query(points)
    found, centre = np.full((len(points), 1 + len(depths)), np.nan), places.mean(axis=0)
    if len(sections) > 1:
        with contextlib.suppress(QhullError):
            known = np.column_stack([np.zeros(len(logs)), logs])
            found = LinearNDInterpolator(places - centre, known)(points - centre)
    inside, length = np.isfinite(found[:, 0]), np.median([np.ptp(s.y) for s in sections])
    # Outside the lines, each is only drawn wide enough to be seen.
    near = gap <= length * np.where(inside, _REACH, _REACH / 8)
    return np.where(near, np.where(inside, found[:, 1:].T, logs[nearest].T), np.nan)


class Slices(NamedTuple):
    """The `resistivity` (depths, north, east) in ohm·m at `depths` in m under the ground, and
    likewise the ends of any `band` by their names."""

    east: Array
    north: Array
    depths: Array
    resistivity: Array
    crs: str
    band: dict[str, Array]

    @classmethod
    def of_sections(cls, sections: Sequence[PlacedSection]) -> Self:
        """Filled in between the lines."""
        east, north, points = map_grid(np.vstack([s.track[:, :2] for s in sections]))
        depths = _depths(np.median([section.depth[-1] for section in sections]))
        shape, names = (-1, len(north), len(east)), filter(is_resistivity, sections[0].values)
        maps = {
            n: 10 ** between_sections(sections, points, depths, n).reshape(shape) for n in names
        }
        return cls(east, north, depths, maps.pop("resistivity"), sections[0].crs, maps)

    @classmethod
    def of_volume(cls, found: Inversion) -> Self:
        """Those of an inversion in 3D."""
        assert isinstance(found.cells, ParameterVolume)
        frame, box = Frame.of(found.observations).eastwards(), extent(found)
        east, north, points = map_grid(frame.to_map(np.array([*itertools.product(*box[:2])])), 0)
        x, y = frame.from_map(points).T
        inside = (x >= box[0, 0]) & (x <= box[0, 1]) & (y >= box[1, 0]) & (y <= box[1, 1])
        ground = found.model.ground_z(y)
        depths = _depths(box[2, 1] - ground.mean())
        cell = np.array([found.cells.locate(x, y, ground + depth) for depth in depths])
        maps = {
            name: np.where(inside, values[cell], np.nan).reshape(-1, len(north), len(east))
            for name, values in seen_values(found).items()
        }
        return cls(east, north, depths, maps.pop("resistivity"), frame.crs, maps)


def is_resistivity(name: str) -> bool:
    """Whether one of a result's values is the resistivity, or an end of its band."""
    return name.startswith("resistivity")


def seen_values(found: Inversion) -> dict[str, Array]:
    """Each cell's resistivities, with NaN below the depth of investigation."""
    return {
        name: np.where(found.visibility >= _SEEN, values, np.nan)
        for name, values in found.cell_values.items()
        if is_resistivity(name)
    }


def map_grid(places: Array, margin: float = 0.04) -> tuple[Array, Array, Array]:
    """The eastings and northings of square pixels over some places, and their centres (n, 2)."""
    size = np.ptp(places, axis=0).max()
    step, low, high = size / _PIXELS, places.min(axis=0), places.max(axis=0)
    east, north = (
        np.arange(a - margin * size, b + margin * size + step, step)
        for a, b in zip(low, high, strict=True)
    )
    return east, north, np.stack(np.meshgrid(east, north), axis=-1).reshape(-1, 2)


def _depths(deepest: float) -> Array:
    depths = _ROUND_DEPTHS[deepest > _ROUND_DEPTHS][-_MOST_SLICES:]
    return depths if len(depths) else np.array([deepest / 2])


def crossings(sections: Sequence[PlacedSection]) -> pd.DataFrame:
    """Where two lines cross, by what `factor` their sections differ: the root mean square of the
    logarithm, evenly over the rows down to the `depth` in m that both see."""
    tracks, rows = [shapely.LineString(section.track[:, :2]) for section in sections], []
    pairs = shapely.STRtree(tracks).query(tracks, "intersects").T if tracks else []
    for a, b in sorted((a, b) for a, b in pairs if a < b):
        one, other = pair = sections[a], sections[b]
        headings = [(s.track[-1, :2] - s.track[0, :2]) / np.ptp(s.y) for s in pair]
        if abs(np.linalg.det(headings)) < _CROSSING:
            continue
        point = shapely.get_coordinates(tracks[a].intersection(tracks[b]))[0]
        depths = (one.depth[1:] + one.depth[:-1]) / 2
        columns = [np.argmin(np.hypot(*(s.track[:, :2] - point).T)) for s in pair]
        apart = one.logs_at(depths)[:, columns[0]] - other.logs_at(depths)[:, columns[1]]
        if (both := np.isfinite(apart)).any():
            factor = 10 ** np.sqrt(np.mean(apart[both] ** 2))
            rows.append((one.name, other.name, *point, depths[both].max(), factor))
    return pd.DataFrame(rows, columns=["line", "other", "easting", "northing", "depth", "factor"])
