"""Place the stations on the map and in the section."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..constants import TRANSMITTER, Array
from ..errors import InputError
from ..model.base import unit_vector
from .columns import natural
from .frame import Frame
from .maps import OUT_OF_REACH, between_maps, line_direction, projected
from .stated import Choices, doubt, given, has, refuse
from .surveyors import with_east_first

# Stations farther than this share of the line's length from it keep their own x.
_CROOKED = 0.15
# Lines whose directions differ by less than this sine share the direction of y.
_PARALLEL = 0.17
# A line of electrodes within this sine of the map's y keeps the map's coordinates.
_ALIGNED = 0.02
_ON_MAP = ("easting", "northing")


def from_electrodes(rows: pd.DataFrame, place: str) -> pd.DataFrame:
    """The rows with the centre, length, direction and dip of each MN dipole."""
    for name in "ab":
        rows[f"{name}z"] = given(rows, f"{name}z", 0.0 - given(rows, f"{name}_height"))
    rows["z"] = given(rows, "z", 0.0 - given(rows, "elevation"))
    if not has(rows, "mx", "my", "nx", "ny"):
        return rows
    m, n = rows[["mx", "my"]].to_numpy(), rows[["nx", "ny"]].to_numpy()
    length, heights = np.hypot(*(n - m).T), (given(rows, "m_height"), given(rows, "n_height"))
    refuse(rows, length == 0, place, "M and N are the same point")
    return rows.assign(
        map_x=(m + n)[:, 0] / 2,
        map_y=(m + n)[:, 1] / 2,
        z=rows.z.fillna(0.0 - (heights[0] + heights[1]) / 2),
        length=length,
        azimuth=np.degrees(np.arctan2(*(n - m).T[::-1])),
        dip=np.degrees(np.arctan2(heights[0] - heights[1], length)),
    )


def placed(
    rows: pd.DataFrame, place: str, choices: Choices, pegs: pd.DataFrame | None
) -> pd.DataFrame:
    """The rows with `x`, `y`, `map_x`, `map_y`, and the directions of x and y on the map."""
    rows = projected(with_east_first(rows, choices.crs, place), choices.crs, place)
    if has(rows, "stated_crs", *TRANSMITTER):
        rows[TRANSMITTER] = _from_stated_map(rows, rows[TRANSMITTER].to_numpy(float))
    if has(rows, "easting", "northing") and not has(rows, "map_x", "map_y"):
        rows = rows.assign(map_x=rows.easting, map_y=rows.northing)
        rows = _on_geographic_map(_by_station(rows, place), place, pegs).loc[rows.index]
    elif has(rows, "mx", "my", "nx", "ny") or (has(rows, "map_x", "map_y") and not has(rows, "y")):
        rows = _on_own_map(_by_station(rows, place), place).loc[rows.index]
    elif not has(rows, "y"):
        rows["y"] = given(rows, "chainage")
        if rows.y.notna().any():
            doubt(place, "gives no positions, so a station's number is its y; see --stations")
    rows["x"] = given(rows, "x", 0.0)
    if not has(rows, "map_x", "map_y"):
        if has(rows, "ax") and "chainage_unit" in rows:
            doubt(place, "the transmitter's position is of no use without the stations' on the map")
            rows[TRANSMITTER] = np.nan
        rows["map_x"], rows["map_y"] = rows.x, rows.y
    elif not has(rows, "y_azimuth"):
        rows = rows.assign(**_fitted_axes(rows))
    rows["x_azimuth"], rows["y_azimuth"] = given(rows, "x_azimuth", 0), given(rows, "y_azimuth", 90)
    if choices.transmitter is not None:
        rows[TRANSMITTER] = _transmitter_on_map(rows, choices.transmitter)
    return rows


def _by_station(rows: pd.DataFrame, place: str) -> pd.DataFrame:
    """The first station sets the frame. If their names count along each line, it is the first by
    name, whatever the order of the rows."""
    sites = rows.dropna(subset=["map_x", "map_y"]).drop_duplicates(["line", "station"])
    if has(rows, "y") or sites.empty:
        return rows
    keys = [
        (natural(line), natural(name)) for line, name in zip(sites.line, sites.station, strict=True)
    ]
    named = sites.iloc[sorted(range(len(keys)), key=keys.__getitem__)]
    for _, line in named.groupby("line"):
        points = line[["map_x", "map_y"]].to_numpy(float)
        if np.any(np.diff(points @ line_direction(points)) < 0):
            return rows
    if (first := named.iloc[0]).name != sites.index[0]:
        doubt(
            place,
            f"y counts from station {first.station}, the first by name, and not from that of the "
            "first row; a model's [frame] can pin it",
        )
    rank = named[["line", "station"]].assign(rank=np.arange(len(named)))
    return rows.iloc[
        np.argsort(rows[["line", "station"]].merge(rank, "left")["rank"].to_numpy(), kind="stable")
    ]


def _on_geographic_map(rows: pd.DataFrame, place: str, pegs: pd.DataFrame | None) -> pd.DataFrame:
    """Easting, northing and down are left-handed, so x lies anticlockwise from y on this map."""
    points = _sites(rows) if pegs is None or not has(pegs, "y") else _distinct(pegs, *_ON_MAP)
    if len(points) == 1 and rows.station.nunique() > 1:
        doubt(place, "all stations have the same position; give theirs with --stations")
        return rows.assign(map_x=np.nan, map_y=np.nan, y=given(rows, "y", given(rows, "chainage")))
    if missing := rows.station[rows.easting.isna() | rows.northing.isna()].unique().tolist():
        doubt(place, f"{len(missing)} station(s) have no position, first {missing[0]}")
    if has(rows, "y"):
        direction = line_direction(points) if pegs is not None else None
    else:
        direction = _first_direction(rows)
        rows["x"], rows["y"] = _in_section(rows, direction, [-direction[1], direction[0]], place)
    if direction is None:
        return rows
    along = float(np.degrees(np.arctan2(direction[1], direction[0])))
    return rows.assign(x_azimuth=along + 90, y_azimuth=along, on_a_line=len(points) > 1)


def _on_own_map(rows: pd.DataFrame, place: str) -> pd.DataFrame:
    """A map of X and Y is taken as right-handed, like the section."""
    direction = _first_direction(rows)
    if len(_distinct(rows, "map_x", "map_y")) == 1 and has(rows, "azimuth"):
        direction = unit_vector(rows.azimuth.iloc[0])
    if abs(direction[0]) < _ALIGNED:
        return rows.assign(x=rows.map_x, y=rows.map_y, x_azimuth=0.0, y_azimuth=90.0)
    x, y = _in_section(rows, direction, [direction[1], -direction[0]], place)
    along = float(np.degrees(np.arctan2(direction[1], direction[0])))
    return rows.assign(x=x, y=y, x_azimuth=along - 90, y_azimuth=along)


def _distinct(rows: pd.DataFrame, *names: str) -> Array:
    return np.asarray(rows[list(names)].dropna().drop_duplicates().to_numpy(float))


def _sites(rows: pd.DataFrame) -> Array:
    """The stations' places on the map. The two dipoles of a tensor may have different centres."""
    keys = [given(rows, name, "").to_numpy() for name in ("line", "source", "station")]
    repeat = rows.groupby([*keys, "frequency", given(rows, "mode", "").to_numpy()]).cumcount()
    groups = rows[["map_x", "map_y"]].groupby([*keys, repeat.to_numpy()], sort=False)
    return _distinct((groups.min() + groups.max()) / 2, "map_x", "map_y")


def _first_direction(rows: pd.DataFrame) -> Array:
    """The direction of the first line that has one. A lone station faces the map's x."""
    for _, line in rows.groupby("line", sort=False):
        if len(points := _sites(line)) > 1:
            return line_direction(points)
    return np.array([1.0, 0.0])


def _in_section(
    rows: pd.DataFrame, along: Array, across: Sequence[float], place: str
) -> tuple[Array, Array]:
    """x and y from the first station. A straight line along y is put at one x, the first at 0."""
    offsets = rows[["map_x", "map_y"]].to_numpy(float) - _distinct(rows, "map_x", "map_y")[0]
    x, y, origin = offsets @ np.array(across), offsets @ along, None
    for line, own in rows.groupby("line", sort=False).indices.items():
        if not len(points := _sites(rows.iloc[own])):
            continue
        direction, centred = line_direction(points), points - points.mean(axis=0)
        stray = np.abs(centred @ [direction[1], -direction[0]]).max()
        middle = np.nanmean(np.unique(x[own]))
        origin = middle if origin is None else origin
        if stray > _CROOKED * np.ptp(centred @ direction):
            name = f"line {line}" if line else "a straight line"
            doubt(place, f"stations lie up to {stray:.0f} m off {name}, so each keeps its own x")
        elif len(points) == 1 or abs(direction @ np.array(across)) < _PARALLEL:
            x[own] = middle
    return np.round(x - (origin or 0), 3) + 0.0, np.round(y, 3) + 0.0


def _fitted_axes(rows: pd.DataFrame) -> dict[str, float]:
    """The section's axes on the map, for a file that gives positions in both."""
    both = _distinct(rows, "map_x", "map_y", "x", "y")
    on_map, in_section = (
        a - a.mean() if len(a) else a for a in (both[:, :2] @ [1, 1j], both[:, 2:] @ [1, 1j])
    )
    # Only a map of eastings and northings is known to be the mirror image of the section.
    mirrored = has(rows, "easting")
    turn = np.angle(np.vdot(in_section.conj() if mirrored else in_section, on_map) or 1, deg=True)
    return {"x_azimuth": float(turn), "y_azimuth": float(turn + (-90 if mirrored else 90))}


def _from_stated_map(rows: pd.DataFrame, points: Array) -> Array:
    """Pairs of coordinates on the map that the user named, on the one that took its place."""
    systems = given(rows, "stated_crs", "").iloc[0], given(rows, "crs", "").iloc[0]
    return between_maps(points.reshape(-1, 2), *systems).reshape(points.shape)


def _transmitter_on_map(rows: pd.DataFrame, transmitter: Sequence[float]) -> Array:
    """The wire is given on the map, or in the section if only that puts it near the stations."""
    if len(transmitter) != 4 or not np.isfinite(transmitter).all():
        raise InputError("transmitter", "needs four numbers: ax, ay, bx, by")
    given_ends, frame = np.reshape(transmitter, (2, 2)).astype(float), Frame.of_soundings(rows)
    ends, in_section = _from_stated_map(rows, given_ends), rows[["x", "y"]].mean().to_numpy()
    on_map = frame.to_map(in_section)
    if np.hypot(*(ends[0] - on_map)) > OUT_OF_REACH > np.hypot(*(given_ends[0] - in_section)):
        doubt(
            "transmitter",
            "is taken as x across the line and y along it, since on the map the stations lie "
            f"about {on_map[0]:.0f}, {on_map[1]:.0f}",
        )
        ends = frame.to_map(given_ends)
    return np.asarray(ends.ravel(), float)
