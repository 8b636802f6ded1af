"""Apply every definition to a modelled result or to a table of measured soundings."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..constants import TRANSMITTER, WAVES, Array, has_waves
from ..errors import DataWarning, InputError, PhysicsWarning, warn, withheld_warnings
from ..forward.quasi_static import field_change, hz_change, warn_of_change
from ..forward.responses import DIMS, cagniard, model_of
from ..model import layout
from ..model.base import unit_vector
from ..model.model import Model
from ..model.sources import GroundedSource, Source, Wire
from .definitions import from_e, from_hz, from_impedance, source_azimuth, transverse_azimuth, zone
from .roots import Estimate

DEFINITIONS = ("rho_e", "rho_hz", "rho_ephi", "rho_impedance")
# How far, in degrees, a measured MN may turn from the direction of Eφ and still count as Eφ.
_TRANSVERSE = 5.0


def _along_curves(definition: Callable[..., Estimate], /, **arguments: Any) -> Estimate:
    """Of several roots, take the one that continues the unique values of the same `curve`.

    `curve` labels each row. The other `arguments` are such arrays too, numbers or the source.
    """
    curve = arguments.pop("curve")
    # The callers warn once, for all definitions.
    with withheld_warnings(PhysicsWarning):
        return _continued(definition, curve, arguments)


def _continued(
    definition: Callable[..., Estimate], curve: Array, arguments: dict[str, Any]
) -> Estimate:
    estimate = definition(**arguments)
    doubtful = estimate.status == "ambiguous"
    if not doubtful.any():
        return estimate
    log_f, guess = np.log(arguments["frequency"]), np.full(len(curve), np.nan)
    for rows in pd.Series(curve).groupby(curve).indices.values():
        sure = rows[estimate.status[rows] == "unique"]
        if len(sure) and doubtful[rows].any():
            sure = sure[np.argsort(log_f[sure])]
            guess[rows] = np.exp(np.interp(log_f[rows], log_f[sure], np.log(estimate.rho[sure])))
    part = {
        name: a[doubtful] if np.ndim(a) else a for name, a in arguments.items() if name != "source"
    }
    again = definition(source=arguments["source"], guess=guess[doubtful], **part)
    estimate.rho[doubtful], estimate.sensitivity[doubtful] = again.rho, again.sensitivity
    return estimate


class _Columns:
    """The definitions' values, statuses and sensitivities, filled in piece by piece."""

    def __init__(self, count: int) -> None:
        self.values: dict[str, Array] = {}
        for name in DEFINITIONS:
            self.values[name] = np.full(count, np.nan)
            self.values[f"{name}_status"] = np.zeros(count, "U11")
            self.values[f"{name}_sensitivity"] = np.full(count, np.nan)

    def put(self, name: str, rows: Array, estimate: Estimate) -> None:
        for suffix, values in zip(("", "_status", "_sensitivity"), estimate, strict=True):
            self.values[name + suffix][rows] = values

    def add_zones(self, frequency: Array, distance: Array, fallback: Array, waves: bool) -> None:
        rho = np.full(len(frequency), np.nan)
        for name in ("rho_ephi", "rho_impedance", "rho_e", "rho_hz"):
            rho = np.where(
                np.isnan(rho) & (self.values[f"{name}_status"] == "unique"), self.values[name], rho
            )
        for other in (self.values["rho_e"], fallback):
            rho = np.where(np.isnan(rho), other, rho)
        self.values["zone"] = zone(rho, frequency, distance, waves)


def plain_layout(model: Model, source: Source) -> Array:
    """Mask of the stations that lie level on the ground, as the source must too."""
    stations = model.survey.stations
    grounded = np.isnan(layout.station_points(stations, model.ground)[:, 2])
    level = (stations.frames == np.eye(3)).all(axis=(1, 2))
    return np.asarray(grounded & level & layout.on_ground(source, model.ground))


def add_apparent(result: xr.Dataset) -> xr.Dataset:
    """The result with `rho_e`, `rho_hz`, `rho_ephi`, `rho_impedance` in ohm·m, and `zone`.

    Each comes with a `_status` and a `_sensitivity`. E and the impedance are taken parallel to
    the wire. Other sources than wires and dipoles, and whatever is off the ground or turned,
    have only a zone.

    Returns:
        A new Dataset.

    Examples:
        >>> survey = cs.Survey(frequencies=[16, 256], stations=cs.Stations(y=range(-400, 401, 100)))
        >>> model = cs.Model(earth={"resistivity": [100]}, sources=[cs.PlaneWave()], survey=survey)
        >>> wire = cs.Wire(points=[(-2000, -300), (-2000, 300)])
        >>> result = cs.sounding.add_apparent(cs.simulate(model.replace(sources=[wire])))
        >>> result.rho_e.median().round().item()
        100.0
    """
    model = model_of(result)
    if not set(DIMS) <= set(result.dims):
        raise InputError("result", "has lost a dimension; select with lists, as in source=['tx']")
    names = ["ex", "ey", "hx", "hy", "hz", "rho_xy", "frequency", "x", "y", "station", "source"]
    flat = {n: result[n].broadcast_like(result.ex).transpose(*DIMS).values.ravel() for n in names}
    columns, distance = _Columns(len(flat["x"])), np.zeros(len(flat["x"]))
    stations, waves = model.survey.stations, model.solver.displacement_currents
    for source in model.sources:
        rows = np.flatnonzero(flat["source"] == source.name)
        own = {name: values[rows] for name, values in flat.items()}
        distance[rows] = source.distance(own["x"], own["y"])
        usable = plain_layout(model, source)[own["station"]] & ~np.isnan(own["ex"])
        rows, own = rows[usable], {name: values[usable] for name, values in own.items()}
        if not isinstance(source, GroundedSource) or not len(rows):
            continue
        solve = functools.partial(
            _along_curves,
            curve=own["station"],
            displacement_currents=waves,
            source=source,
            **{n: own[n] for n in ("frequency", "x", "y")},
        )
        cross = {
            key: values
            if np.isscalar(values)
            else np.broadcast_to(values, len(model.served(source)))[own["station"]]
            for key, values in (("length", stations.length), ("arms", stations.azimuth))
        }
        e, h = (np.column_stack([own[f"{name}x"], own[f"{name}y"]]) for name in "eh")
        parallel, phi = source_azimuth(source), transverse_azimuth(source, own["x"], own["y"])
        along = e @ unit_vector(parallel)
        with np.errstate(divide="ignore", invalid="ignore"):
            impedance = along / (h @ unit_vector(parallel + 90))
        columns.put("rho_e", rows, solve(from_e, field=along, **cross))
        columns.put("rho_hz", rows, solve(from_hz, field=own["hz"]))
        columns.put(
            "rho_ephi",
            rows,
            solve(from_e, field=(e * unit_vector(phi)).sum(axis=1), azimuth=phi, **cross),
        )
        columns.put("rho_impedance", rows, solve(from_impedance, impedance=impedance, **cross))
    columns.add_zones(flat["frequency"], distance, flat["rho_xy"], waves)
    shape, units = [result.sizes[name] for name in DIMS], {"f": {"units": "1"}, "U": {}}
    return result.assign(
        {
            name: (
                DIMS,
                values.reshape(shape),
                {"units": "ohm m"} if name in DEFINITIONS else units[values.dtype.kind],
            )
            for name, values in columns.values.items()
        }
    )


def by_transmitter(soundings: pd.DataFrame) -> Iterator[tuple[Wire, Array]]:
    """Each transmitter of a table, as a wire of 1 A, with the positions of its rows."""
    for ends, rows in soundings.groupby(TRANSMITTER).indices.items():
        if np.isnan(ends).any():
            continue
        try:
            yield Wire(points=np.reshape(ends, (2, 2))), rows
        except InputError as error:
            raise InputError("transmitter", error.cause) from None


def curve_numbers(soundings: pd.DataFrame) -> Array:
    """A number for each row, shared by those of one line, station and mode."""
    keys = [name for name in ("line", "station", "mode") if name in soundings]
    return np.asarray(soundings.groupby(keys, dropna=False).ngroup())


def apparent_table(
    soundings: pd.DataFrame, *, displacement_currents: bool | None = None
) -> pd.DataFrame:
    """A table from `read_soundings`, with `rho_cagniard`, `phase` and every full-zone definition.

    Rows whose transmitter is unknown get only the first two, with a `DataWarning`. By default
    `displacement_currents` count only in data that were modelled with them.

    Returns:
        A new table.
    """
    waves = has_waves(soundings) if displacement_currents is None else displacement_currents
    soundings = (
        soundings.assign(**{WAVES: True})
        if waves
        else soundings.drop(columns=WAVES, errors="ignore")
    )
    change = np.zeros(len(soundings))
    if soundings.attrs.get("from_observations"):
        message = "full-zone resistivities hold only for level stations and wires on the ground"
        warn(message, DataWarning, stacklevel=2)
    data = {name: values.to_numpy() for name, values in soundings.items()}
    columns, distance = _Columns(len(soundings)), np.full(len(soundings), np.nan)
    curve = curve_numbers(soundings)
    for wire, rows in by_transmitter(soundings):
        x, y = data["map_x"][rows], data["map_y"][rows]
        with np.errstate(invalid="ignore"):
            distance[rows] = wire.distance(x, y)
        if np.any(distance[rows] > 2e5):
            raise InputError(
                "transmitter",
                f"lies {np.nanmax(distance[rows]) / 1e3:.0f} km from a station; give it in the "
                f"stations' coordinates, where the first is at {x[0]:.10g}, {y[0]:.10g}",
            )
        solve = functools.partial(
            _along_curves,
            curve=curve[rows],
            displacement_currents=waves,
            source=wire,
            frequency=data["frequency"][rows],
            x=x,
            y=y,
        )
        dipole = {"azimuth": data["azimuth"][rows], "length": data["length"][rows]}
        electric = solve(from_e, field=data["e"][rows], **dipole)
        turn = np.radians(dipole["azimuth"] - transverse_azimuth(wire, x, y))
        transverse = np.abs(np.sin(turn)) < np.sin(np.radians(_TRANSVERSE))
        columns.put("rho_e", rows, electric)
        columns.put("rho_ephi", rows[transverse], Estimate(*(a[transverse] for a in electric)))
        columns.put("rho_hz", rows, solve(from_hz, field=data["hz"][rows]))
        columns.put(
            "rho_impedance",
            rows,
            solve(from_impedance, impedance=data["impedance"][rows], **dipole),
        )
        where = wire, data["frequency"][rows], x, y
        with np.errstate(invalid="ignore"):
            change[rows] = np.fmax(
                field_change(*where, dipole["azimuth"]) * np.isfinite(electric.rho),
                hz_change(*where) * np.isfinite(columns.values["rho_hz"][rows]),
            )
    if not waves:
        remedy = "give --displacement-currents"
        warn_of_change(change, data["frequency"], "the resistivities from E or Hz", remedy)
    if unknown := int(np.isnan(distance).sum()):
        warn(
            f"{unknown} of {len(soundings)} rows lack the position of the transmitter or the "
            "station, so they get Cagniard values only; give the transmitter's ends ax, ay, bx, by",
            DataWarning,
            stacklevel=2,
        )
    columns.add_zones(data["frequency"], distance, np.nan * distance, waves)
    return soundings.assign(
        rho_cagniard=cagniard(data["impedance"], data["frequency"]),
        phase=np.where(data["has_phase"], np.angle(data["impedance"], deg=True), np.nan),
        **columns.values,
    )
