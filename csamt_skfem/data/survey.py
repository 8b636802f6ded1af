"""Lay observations out on an earth: their stations, their sources and the ground under them."""

import enum
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..constants import COMPONENTS, Array
from ..errors import InputError
from ..mesh.geometry import tags_at
from ..model import layout
from ..model.materials import nominal_resistivity
from ..model.model import Model
from ..model.sources import (
    Dipole,
    Line,
    Loop,
    MagneticDipole,
    PlaneWave,
    Source,
    Wire,
    of_unit_strength,
    strength,
)
from ..model.survey import Stations, Survey
from .ground import SCATTER, ground_line, ground_through
from .observations import AXES, LN10, SENSOR, reference_sensors, transmitters
from .stated import doubt
from .terrain import terrain_in, with_topography, without_area

# Land files put things up to this many m under the ground, or a coil above it, meaning on it.
_NEAR_GROUND = 5.0
# A top layer under this many ohm·m is the sea, and the stations' heights are not its surface.
SEA = 0.5
# A model's wire is elsewhere than the data's if it changes an offset by more than this share.
_MISPLACED = 0.03
# A station of a model file within this many m of one of the data is the same.
_SAME_STATION = 0.5
# z in m of ground above any mountain.
_HIGHEST = -1e4


class Heights(enum.Enum):
    """How far the z of stations and sources is believed."""

    EXACT = "as given; only what cannot be in the air is brought down"
    SURVEYED = "near the ground means on it"
    NOMINAL = "electrodes are on the ground, unless they lie in a borehole or in the sea"


class Layout(NamedTuple):
    """A `model` whose sources have unit strength, and each row's place in it.

    `places` holds the keywords of `Readings`, and `strength` what the model's file gave the source.
    """

    model: Model
    places: dict[str, Any]
    strength: Array


def lay_out(
    keys: Mapping[str, Any], rows: pd.DataFrame, heights: Heights, plane_wave: bool = False
) -> Layout:
    """The survey of some observations, over the model that has these `keys`.

    The keys need no source and no survey. With `plane_wave`, one stands in for every source.
    """
    for name in rows.station[rows.x.isna() | rows.y.isna()]:
        raise InputError("data", f"station '{name}' has no position along the line; see --stations")
    template, own_sources = check_keys(keys)
    sensors, station, reference = _sensors(rows, template if "survey" in keys else None)
    sources, source = _sources(own_sources, rows, plane_wave)
    slack = 0.0 if heights is Heights.EXACT else _NEAR_GROUND
    earth = template.earth
    if marine := _under_the_sea(template, sensors):
        heights = Heights.SURVEYED if heights is Heights.NOMINAL else heights
    elif earth is not None and not earth.topography and heights is not Heights.EXACT:
        stated = [] if own_sources else sources
        if (points := _ground(sensors, stated, rows.attrs.get("topography"))) is not None:
            earth, slack = earth.replace(topography=points), SCATTER
    ground = template.ground if earth is None else np.array(earth.topography or [(0.0, 0.0)])
    frequencies, frequency = np.unique(rows.frequency, return_inverse=True)
    served = []
    for n, one in enumerate(sources):
        if not (own_sources and one in own_sources):
            one = _settled(one, ground, np.inf if heights is Heights.NOMINAL else slack, heights)
        mine, stations = source == n, np.union1d(station[source == n], reference[source == n])
        served.append(
            of_unit_strength(one).replace(
                frequencies=frequencies[np.unique(frequency[mine])],
                stations=stations.tolist() if len(stations) < len(sensors) else None,
            )
        )
    survey = Survey(
        frequencies=frequencies, stations=_stations(sensors, ground, slack, heights, marine)
    )
    model = Model(**{**_geology(keys), "earth": earth, "sources": served, "survey": survey})
    index = {"source": source, "frequency": frequency, "station": station, "reference": reference}
    return Layout(model, index, np.array(list(map(strength, sources)))[source])


def _under_the_sea(model: Model, sensors: pd.DataFrame) -> bool:
    """Whether the top layer is the sea, or a body of it lies over some sensors."""
    if model.earth is None:
        return False
    y, salty = sensors.y.to_numpy(), [nominal_resistivity(m) < SEA for m in model.materials]
    if salty[0] and model.earth.thickness:
        return True
    deep = sensors.z.to_numpy() > model.ground_z(y) + _NEAR_GROUND
    if not (any(salty[1:]) and deep.any()):
        return False
    return bool(np.array(salty)[tags_at(model, y, model.ground_z(y) + 1)[deep] - 1].any())


def per_unit_source(rows: pd.DataFrame, strength: Array) -> pd.DataFrame:
    """Fields that are not per ampere are taken as those of the model's own source."""
    absolute = ~rows.per_ampere & rows.component.isin([*COMPONENTS, *AXES]) & (strength != 1)
    if not absolute.any():
        return rows
    doubt(
        "data",
        "state no current, so their fields are taken as due to the model's; see --unit e=V/Am",
    )
    size, part = np.where(absolute, np.abs(strength), 1), rows.part
    linear = part.isin(["real", "imag", "amplitude"])
    reversed_ = absolute & (strength < 0)
    value = rows.value / np.where(linear, size, 1) - (part == "log_amplitude") * np.log(size) / LN10
    value = value.mask(reversed_ & part.isin(["real", "imag"]), -value) + 180 * (
        reversed_ & (part == "phase")
    )
    return rows.assign(value=value, error=rows.error / np.where(linear, size, 1), per_ampere=True)


def _geology(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in ("source", "sources", "survey")}


def check_keys(keys: Mapping[str, Any]) -> tuple[Model, tuple[Source, ...]]:
    """The model of the keys, and its sources. Stand-ins take the place of a missing survey."""
    sources, keys = Model.sources_in(keys), with_topography(keys, ()) if terrain_in(keys) else keys
    keys = without_area(keys)
    survey = keys.get("survey", {"frequencies": [1], "stations": {"y": [0]}})
    rest = _geology(keys) | {"sources": [PlaneWave()], "survey": survey}
    if "earth" in rest and (rest.get("body") or rest.get("bodies")):
        earth = Model(**{k: v for k, v in rest.items() if k not in ("body", "bodies")}).earth
        if earth and not earth.topography:
            # The data may yet give the ground, and with it room for bodies above z = 0.
            model = Model(**rest | {"earth": earth.replace(topography=[(0, _HIGHEST)])})
            return model.model_copy(update={"earth": earth}), sources
    return Model(**rest), sources


def _sensors(rows: pd.DataFrame, template: Model | None) -> tuple[pd.DataFrame, Array, Array]:
    """The distinct sensors, and the index of each row's and of that which gives its H."""
    electric = rows.component.str.match("e|z")
    own = rows[[*SENSOR, "level"]].assign(electric=electric)
    remote = reference_sensors(rows).assign(level=False, electric=False)
    both = pd.concat([own, remote], ignore_index=True)
    # A dipole's length means nothing to a coil, which may as well share its station.
    longest = both.length.groupby([both.x, both.y]).transform("max")
    both["length"] = both.length.where(both.electric, longest)
    groups = both.groupby(SENSOR, dropna=False)
    number = groups.ngroup().to_numpy()
    sensors = both.groupby(number).first().assign(electric=both.electric.groupby(number).any())
    sensors["length"] = sensors.length.where(sensors.electric, 0.0)
    station = number[: len(rows)]
    reference = station.copy()
    reference[rows.reference_y.notna()] = number[len(rows) :]
    sensors["settled"] = False
    return (sensors if template is None else _completed_by(sensors, template)), station, reference


def _completed_by(sensors: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Where the data are silent, the model's station in the same place gives length and level."""
    stations = model.survey.stations
    points = layout.station_points(stations, model.ground)
    gap, index = KDTree(points[:, :2]).query(sensors[["x", "y"]].to_numpy())
    length, z = np.broadcast_to(stations.length, len(points))[index], points[index, 2]
    same = gap < _SAME_STATION
    silent = same & (sensors.length == 0) & sensors.electric
    alike = silent | (same & np.isclose(sensors.length, length))
    return sensors.assign(
        length=sensors.length.mask(silent, length),
        level=sensors.level.mask(alike, not stations.voltage),
        z=sensors.z.mask(same & sensors.z.isna(), z),
        settled=same & ~np.isnan(z),
    )


def _ground(sensors: pd.DataFrame, sources: list[Source], pegs: Any) -> Array | None:
    if pegs:
        y, first = np.unique(np.array(pegs)[:, 0], return_index=True)
        return ground_line(y, np.array(pegs)[first, 1], sensors.y.to_numpy())
    places, electric = sensors[["y", "z"]].to_numpy(), sensors.electric.to_numpy()
    on_it = ~sensors.settled.to_numpy()
    wires = [
        [source.path[:, 1].mean(), source.levels.mean()]
        for source in sources
        if isinstance(source, Wire | Dipole)
    ]
    return ground_through(
        places[electric & on_it], places[~electric & on_it], np.reshape(wires, (-1, 2))
    )


def _stations(
    sensors: pd.DataFrame, ground: Array, slack: float, heights: Heights, marine: bool
) -> Stations:
    surface, electric = layout.ground_z(ground, sensors.y), sensors.electric
    depth = (sensors.z - surface).fillna(0.0)
    # A dipole that lies just under the ground would leave it at the first bend.
    near = depth.abs() <= np.where(sensors.length > 0, max(slack, _NEAR_GROUND), slack)
    grounded = near | (electric & (depth < 0))
    if heights is Heights.NOMINAL:
        stacked = depth.groupby([sensors.x, sensors.y]).transform(np.ptp) > SCATTER
        grounded |= (electric | electric.any() & (depth > 0)) & ~stacked
    grounded &= ~sensors.settled | (depth == 0)
    moved = depth.abs()[grounded & ~near]
    if (moved > slack + layout.ON_GROUND).any() and sensors.z.any():
        doubt(
            "data",
            f"{len(moved)} station(s) up to {moved.max():.3g} m off the ground are put on it",
        )
    if (
        heights is Heights.SURVEYED
        and not marine
        and (buried := depth[~grounded & (depth > 0)]).any()
    ):
        doubt(
            "data",
            f"{len(buried)} station(s) are modelled up to {buried.max():.3g} m under the ground",
        )
    tilt = np.radians(np.hypot(sensors.dip, sensors.roll))
    dipoles = grounded & (sensors.length > 0)
    return Stations(
        x=sensors.x,
        y=sensors.y,
        z=None if grounded.all() else np.where(grounded, surface, sensors.z),
        length=_one_or_each(sensors.length.mask(dipoles, sensors.length * np.abs(np.cos(tilt)))),
        voltage=bool((dipoles & ~sensors.level).any()),
        **{name: _one_or_each(sensors[name]) for name in ("rotation", "dip", "roll")},
    )


def _one_or_each(values: pd.Series) -> Any:
    return float(values.iloc[0]) if values.nunique() == 1 else values.to_numpy(float)


def _sources(
    modelled: tuple[Source, ...], rows: pd.DataFrame, plane_wave: bool
) -> tuple[list[Source], Array]:
    """The source of each name in the data, and each row's. The model's own come first."""
    if plane_wave:
        return [PlaneWave()], np.zeros(len(rows), int)
    stated, known = transmitters(rows), {source.name: source for source in modelled}
    natural = {name for name, source in stated.items() if isinstance(source, PlaneWave)}
    names = [name for name in rows.source.unique() if name not in natural]
    chosen = {**stated, **{name: known[name] for name in names if name in known}}
    if len(known) == 1 and not known.keys() & set(names) and len(stated.keys() - natural) <= 1:
        if len(names) > 1:
            doubt("data", f"name {len(names)} sources, and all are taken as '{modelled[0].name}'")
        chosen |= dict.fromkeys(names, modelled[0])
    for name in names:
        if name not in chosen and known:
            raise InputError(
                "data", f"source '{name}' is not among the model's: {', '.join(known)}"
            )
        if name not in chosen:
            raise InputError(
                "source",
                "is missing, and the data state no transmitter; give a [[source]], --transmitter, "
                "or --forward plane-wave",
            )
        if name in stated and chosen[name] is not stated[name]:
            _compare(chosen[name], stated[name], rows[rows.source == name])
        if isinstance(chosen[name], Line) and (rows.component[rows.source == name] == "zyx").any():
            raise InputError("data", "hold Zyx, which a line source does not excite")
    sources = list(dict.fromkeys(chosen[name] for name in rows.source.unique()))
    index = {name: sources.index(source) for name, source in chosen.items() if source in sources}
    return sources, rows.source.map(index).to_numpy(int)


def _compare(modelled: Source, stated: Source, rows: pd.DataFrame) -> None:
    if isinstance(modelled, Wire) and isinstance(stated, Wire):
        offsets = [
            wire.distance(rows.x.to_numpy(), rows.y.to_numpy()) for wire in (modelled, stated)
        ]
        if np.any(np.abs(offsets[0] - offsets[1]) > _MISPLACED * offsets[1]):
            doubt(
                "data",
                f"put the wire at {stated.path.round().tolist()} in the section's frame, but "
                f"source '{modelled.name}' of the model is elsewhere, and is the one used",
            )


def _settled(source: Source, ground: Array, slack: float, heights: Heights) -> Source:
    """A source of the data, laid on the ground if it is near it, or is electric and leaves it."""
    if isinstance(source, PlaneWave | Line) or layout.on_ground(source, ground):
        return source
    points = layout.resolved(layout.source_points(source, ground), ground)
    depth = float(np.mean(points[:, 2] - layout.ground_z(ground, points[:, 1])))
    level = np.ptp(points[:, 2]) <= np.ptp(points[:, :2], axis=0).max() and not (
        isinstance(source, Dipole) and abs(source.dip) > 45
    )
    leaves = isinstance(source, Wire | Dipole) and layout.leaves_the_earth(points, ground)
    if not (leaves or (level and abs(depth) <= slack)):
        return source
    if abs(depth) > max(slack, _NEAR_GROUND) or heights is Heights.EXACT:
        doubt(f"source '{source.name}'", "reaches into the air, so it is laid on the ground")
    if isinstance(source, Wire | Loop):
        return source.replace(points=[point[:2] for point in source.points])
    dip = source.dip if isinstance(source, MagneticDipole) else 0.0
    return source.replace(position=source.position[:2], dip=dip)
