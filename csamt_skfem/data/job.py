"""Put all that belongs to one job into one frame: its stations, its wires and its ground."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..constants import Array
from ..errors import InputError
from ..model.earth import Earth
from ..model.map_frame import MapFrame
from ..model.model import Model
from ..model.round_the_survey import job_points
from ..model.sources import Dipole, FiniteSource, Line, Loop, MagneticDipole, Source, Wire
from ..model.survey import Stations
from . import columns, observations
from .frame import Frame
from .maps import MAP_SIZED, OUT_OF_REACH, between_maps, line_direction, map_system
from .reshape import observations_of
from .stated import doubt
from .survey import check_keys
from .terrain import (
    Profile,
    Surface,
    Terrain,
    area_in,
    terrain_in,
    with_terrain_placed,
    with_topography,
)

# Stations lie on one line if they spread this many times as far along it as across.
_ONE_LINE = 4.0


class Job(NamedTuple):
    """A model's `keys` and the `data` in one `frame`, and a `note` on that in plain words."""

    keys: Mapping[str, Any]
    data: pd.DataFrame
    frame: Frame
    note: str


def stated_frame(keys: Mapping[str, Any]) -> MapFrame | None:
    """That among a model's keys, if there is one."""
    if (stated := keys.get("frame")) is None or isinstance(stated, MapFrame):
        return stated
    if not isinstance(stated, Mapping):
        raise InputError("frame", "must be a table of keys")
    try:
        frame = MapFrame(**stated)
        return frame if not frame.crs or map_system(frame.crs) else None
    except InputError as error:
        raise InputError(f"frame.{error.place}", error.cause) from None


def frame_of(data: pd.DataFrame) -> Frame:
    """That of soundings or of observations."""
    if observations.is_long(data):
        return Frame.of(observations.completed(data[:1]))
    return Frame.of_soundings(columns.completed(data))


def place_job(keys: Mapping[str, Any], data: pd.DataFrame) -> Job:
    """The frame is the one that the model pins, or else that of the data."""
    if not isinstance(data, pd.DataFrame) or data.empty:
        raise InputError("data", "must be a table from read_soundings or read_observations")
    stated, frame = stated_frame(keys), frame_of(data)
    data = observations.completed(data) if observations.is_long(data) else columns.completed(data)
    if stated and stated.pinned:
        data = _pinned(data, frame, Frame.stated(stated))
        frame = frame_of(data)
    stations = data[["x", "y"]].dropna().drop_duplicates().to_numpy(float)
    if len(stations):
        if stated and stated.pinned:
            _name_a_frame_across_the_line(frame, stations)
        # Whatever names no map is on the one that the user gave for the stations.
        crs = data.attrs.get("stated_crs", "")
        keys = _wires_placed(keys, frame, stations, crs)
        if isinstance(area_in(keys), Surface):
            wires = [*Model.sources_in(keys), *_stated_sources(data)]
            job = job_points(Stations(x=stations[:, 0], y=stations[:, 1]), wires)
            keys = with_terrain_placed(keys, frame, job, crs)
        if terrain := terrain_in(keys) or _placed_earlier(keys, stated):
            terrain = dataclasses.replace(terrain, crs=terrain.crs or crs)
            keys = with_topography(keys, terrain.along(frame, stations))
            _name_moved_sources(terrain, frame, stations, keys)
    if not frame.mapped:
        return Job({**keys, "frame": None}, data, frame, "")
    how = "as the model pins it" if stated and stated.pinned else "which a model's [frame] can pin"
    note = f"The frame has {frame}, {how}. y runs at that bearing, and x to its left."
    return Job({**keys, "frame": frame.as_stated()}, data, frame, note)


def _stated_sources(data: pd.DataFrame) -> list[Source]:
    rows = (
        data
        if observations.is_long(data)
        else observations_of(data.drop_duplicates(["source", "ax"]))
    )
    return list(observations.transmitters(rows).values())


def _name_moved_sources(
    terrain: Terrain, frame: Frame, stations: Array, keys: Mapping[str, Any]
) -> None:
    for source in Model.sources_in(keys):
        if isinstance(terrain, Surface) and isinstance(source, FiniteSource):
            terrain.name_what_is_moved(frame, stations, source.path, f"source '{source.name}'")


def _name_a_frame_across_the_line(frame: Frame, stations: Array) -> None:
    along = line_direction(stations)
    length, width = np.ptp(stations @ along), np.ptp(stations @ [along[1], -along[0]])
    if abs(along[0]) > abs(along[1]) and length > _ONE_LINE * width:
        own = (frame.bearing - np.degrees(np.arctan2(*along))) % 360
        doubt(
            "frame.bearing",
            f"{frame.bearing:.0f}° puts y across the stations, whose line has the bearing "
            f"{own:.0f}°; the bearing is that of the section, not of strike",
        )


def _placed_earlier(keys: Mapping[str, Any], stated: MapFrame | None) -> Terrain | None:
    """The topography that `load_model` took from a map, before any data were known."""
    earth = keys.get("earth")
    points = earth.topography if isinstance(earth, Earth) else (earth or {}).get("topography")
    if stated is None or stated.pinned or not points:
        return None
    own = np.array(points, float)
    on_map = Frame.stated(stated).to_map(np.column_stack([0 * own[:, 0], own[:, 0]]))
    return Profile("topography", stated.crs, own, on_map)


def _pinned(data: pd.DataFrame, own: Frame, pin: Frame) -> pd.DataFrame:
    """The data in a pinned frame. Those on no map keep their x and y, which it puts on one."""
    new, middle = pin.on_map_of(own), data[["x", "y"]].mean().to_numpy()
    if not (gap := np.hypot(*new.from_map(own.to_map(middle)))) > OUT_OF_REACH and own.mapped:
        return in_frame(data, own, new)
    if own.mapped:
        raise InputError(
            "frame.origin",
            f"lies {gap / 1e3:.0f} km from the stations, whose own frame has {own}",
        )
    if gap <= OUT_OF_REACH and np.abs(middle).max() > MAP_SIZED:
        return in_frame(data, own, new)
    if observations.is_long(data):
        return data.assign(**pin._asdict())
    # The map that the soundings had was the section itself.
    data = data.assign(azimuth=pin.x_azimuth - data.azimuth)
    for names in (["map_x", "map_y"], ["ax", "ay"], ["bx", "by"]):
        data[names] = pin.to_map(data[names].to_numpy(float))
    return data.assign(crs=pin.crs, x_azimuth=pin.x_azimuth, y_azimuth=pin.y_azimuth)


def in_frame(data: pd.DataFrame, old: Frame, new: Frame) -> pd.DataFrame:
    """Soundings or observations in another frame on the same map. No sensor is moved or turned."""

    def moved(points: Any) -> Array:
        return np.asarray(new.from_map(old.to_map(np.asarray(points, float))).round(3) + 0.0)

    data, (along, across) = data.copy(), old.axes[0] @ new.axes.T
    turn = float(np.round(np.degrees(np.arctan2(across, along)), 3))
    if pegs := data.attrs.get("topography"):
        y, z = np.transpose(pegs)
        y = moved(np.column_stack([np.full(len(y), data.x.median()), y]))[:, 1]
        data.attrs = data.attrs | {"topography": sorted(zip(y, z, strict=True))}
    data[["x", "y"]] = moved(data[["x", "y"]])
    if not observations.is_long(data):
        data = data.assign(azimuth=data.azimuth.fillna(_of_mode(data, old)))
        if along < 0:
            # A sounding's sensors count along the section's axes, which now point the other way.
            reversed_ = {name: data[name] + 180 for name in ("e_phase", "h_phase")}
            data = data.assign(tipper=-data.tipper, dip=-data.dip, **reversed_)
        return data.assign(crs=new.crs, x_azimuth=new.x_azimuth, y_azimuth=new.y_azimuth)
    data[["reference_x", "reference_y"]] = moved(data[["reference_x", "reference_y"]])
    for name in ("rotation", "reference_rotation"):
        data[name] = (data[name] + turn + 180) % 360 - 180
    texts = {
        name: observations.transmitter_text(_moved_source(source, moved, turn))
        for name, source in observations.transmitters(data).items()
    }
    data["transmitter"] = data.source.map(texts).where(data.transmitter != "", "")
    return data.assign(**new._asdict())


def together(lines: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The data of several lines by name, in the frame of one that most of them run along."""
    if not lines:
        raise InputError("data", "have no positions on a map, which a volume needs; see --stations")
    frames = {name: frame_of(data) for name, data in lines.items()}
    headings = np.exp(2j * np.radians([frame.bearing for frame in frames.values()]))
    common = list(frames.values())[np.argmax((headings * headings.sum().conj()).real.round(3))]
    long, parts = any(map(observations.is_long, lines.values())), []
    for name, data in lines.items():
        if np.linalg.det(frames[name].axes) * np.linalg.det(common.axes) < 0:
            raise InputError(f"line {name}", "has X and Y where others have eastings and northings")
        data = in_frame(data, frames[name], common).assign(line=name)
        parts.append(observations_of(data) if long and not observations.is_long(data) else data)
    table = pd.concat(parts, ignore_index=True)
    table.attrs = {"stated_crs": parts[0].attrs.get("stated_crs", "")}
    if long:
        # Lines that share a wire agree on it only to rounding.
        rounded = table.transmitter.str.replace(r"(\d)\.\d+", r"\1", regex=True)
        table["transmitter"] = table.transmitter.groupby([table.source, rounded]).transform("first")
        several = table.transmitter.groupby(table.source).transform("nunique") > 1
        table["source"] = table.source.mask(several, table.line + " " + table.source)
    return table


def _of_mode(soundings: pd.DataFrame, frame: Frame) -> pd.Series:
    return soundings["mode"].map({"xy": frame.x_azimuth, "yx": frame.y_azimuth})


def _moved_source(source: Source, moved: Any, turn: float = 0.0) -> Source:
    if isinstance(source, Wire | Loop):
        pairs = zip(moved([point[:2] for point in source.points]), source.points, strict=True)
        return source.replace(points=[(*new, *old[2:]) for new, old in pairs])
    if isinstance(source, Dipole | MagneticDipole):
        position = (*moved(source.path)[0], *source.position[2:])
        return source.replace(position=position, azimuth=(source.azimuth + turn + 180) % 360 - 180)
    if isinstance(source, Line):
        raise InputError("frame", f"cannot be pinned, since source '{source.name}' is endless")
    return source


def _wires_placed(
    keys: Mapping[str, Any], frame: Frame, stations: Array, crs: str
) -> Mapping[str, Any]:
    """A model's wire is in the section, or on the map if only that puts it near the stations."""

    def moved(points: Any) -> Array:
        return frame.from_map(between_maps(np.array(points), crs, frame.crs)).round(3)

    sources = list(given := Model.sources_in(keys))
    for n, source in enumerate(sources):
        if isinstance(source, Wire | Loop):
            written, from_map = (
                np.hypot(*(p[0] - stations[0])) for p in (source.path, moved(source.path))
            )
            if from_map < OUT_OF_REACH < written:
                doubt(f"source '{source.name}'", "is taken to be in the map's coordinates")
                sources[n] = _moved_source(source, moved)
    if tuple(sources) == given:
        return keys
    return {k: v for k, v in keys.items() if k != "source"} | {"sources": sources}


def with_wires_on_map(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Keys that suit any line of a survey: without their pinned frame, which placed their wires."""
    stated = stated_frame(keys)
    sources = list(Model.sources_in(keys))
    for n, source in enumerate(sources):
        if isinstance(source, Wire | Loop) and np.abs(source.path).max() < MAP_SIZED and stated:
            sources[n] = _moved_source(source, Frame.stated(stated).to_map)
        if source.type != "plane-wave" and not (
            isinstance(source, Wire | Loop) and np.abs(sources[n].path).max() >= MAP_SIZED  # type: ignore[union-attr]
        ):
            raise InputError(
                f"source '{source.name}'",
                "must be a wire or a loop on the map, since each line has its own x and y; "
                "or give --transmitter",
            )
    return {k: v for k, v in keys.items() if k not in ("source", "frame")} | {"sources": sources}


def model_on_map(keys: Mapping[str, Any]) -> Model:
    """The model of some keys, with no data: its own stations say where to cut its terrain."""
    stated, terrain = stated_frame(keys), terrain_in(keys)
    if isinstance(area := area_in(keys), Surface):
        if stated is None:
            raise InputError(area.place, "is on a map, so the model needs a [frame] on it")
        stations = check_keys(keys)[0].survey.stations
        keys = _wires_placed(keys, Frame.stated(stated), np.transpose(stations.positions), "")
        keys = with_terrain_placed(
            keys, Frame.stated(stated), job_points(stations, Model.sources_in(keys))
        )
    if stated is None or not stated.pinned:
        if terrain is None:
            return Model(**keys)
        if not isinstance(terrain, Profile):
            raise InputError(terrain.place, "covers an area, so the model needs a [frame] on it")
        stated = terrain.frame.as_stated(pinned=False) if terrain.frame else stated
        return Model(**{**with_topography(keys, terrain.own), "frame": stated})
    frame, places = (
        Frame.stated(stated),
        np.transpose(check_keys(keys)[0].survey.stations.positions),
    )
    keys = _wires_placed(keys, frame, places, "")
    if terrain is not None:
        # A model's own points are its ground exactly, like those that are written in it.
        cut = terrain.placed if isinstance(terrain, Profile) else terrain.along
        keys = with_topography(keys, cut(frame, places))
        _name_moved_sources(terrain, frame, places, keys)
    return Model(**keys)
