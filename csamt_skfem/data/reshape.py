"""Soundings as observations, and observations as soundings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..constants import TRANSMITTER, Array
from ..errors import InputError
from ..model.sources import Dipole, Wire
from . import columns
from .columns import SITE
from .frame import Frame
from .observations import (
    AXES,
    DEFAULTS,
    LN10,
    completed,
    paired,
    transmitter_text,
    transmitters,
)
from .stated import doubt

# The component that each quantity of a sounding is in the modes xy and yx.
_COMPONENTS = {
    "impedance": ("zxy", "zyx"),
    "e": ("ex", "ey"),
    "h": ("hy", "hx"),
    "hz": ("hz", "hz"),
    "diagonal": ("zxx", "zyy"),
    "tipper": ("tzy", "tzx"),
}
MODE_OF = {
    component: mode
    for pair in _COMPONENTS.values()
    for component, mode in zip(pair, ("xy", "yx"), strict=True)
    if component != "hz"
}
# A sensor within this many degrees of an axis lies along it.
_ALIGNED = 0.05
# A sensor tilted by less than this many degrees passes for a level one in a sounding.
_LEVEL = 5.0
# A line stays straight if no station is off it by more than this share of the wire's distance,
# which changes a field by three times as much; or by the second, in m, if no wire is stated.
_STRAIGHT, _STRAIGHT_WITHOUT_A_WIRE = 0.002, 5.0


def observations_of(soundings: pd.DataFrame) -> pd.DataFrame:
    """Every value of some soundings, with the position of its row among them as `sounding`.

    A sensor of a sounding may have been laid either way round, so no phase is `signed`.
    """
    rows = columns.completed(soundings).reset_index(drop=True)
    across, frame = (rows["mode"] == "yx").to_numpy(), Frame.of_soundings(rows)
    hand = np.sign(np.linalg.det(frame.axes))
    rotation = ((hand * (rows.azimuth - rows.x_azimuth) - 90 * across + 90) % 180 - 90).fillna(0)
    dip = rows.dip.fillna(0)
    names, texts = _sources(rows, frame)
    rows[["x", "y"]] = _true_places(rows, frame)
    shared = rows[["line", "station", "frequency", "good", "x", "y", "z", "level", "per_ampere"]]
    shared = shared.assign(
        weight=rows.weight,
        source=names,
        transmitter=texts,
        length=rows.length / np.cos(np.radians(dip)),
        rotation=rotation.where(rotation.abs() > _ALIGNED, 0.0),
        signed=False,
        sounding=np.arange(len(rows)),
        **frame._asdict(),
    )
    # A sounding's E is the voltage per metre of the map.
    rows["e"] *= np.cos(np.radians(dip))
    tilt = {"dip": dip.where(~across, 0.0), "roll": dip.where(across, 0.0)}
    parts = [
        shared.assign(
            component=np.array(_COMPONENTS[name])[across.astype(int)],
            part=part,
            value=value,
            error=error,
            **(tilt if name in ("e", "impedance") else dict.fromkeys(tilt, 0.0)),
        )[np.isfinite(value)]
        for name, part, value, error in _parts(rows, across)
    ]
    table = completed(pd.concat(parts, ignore_index=True))
    # Both modes of a station repeat its Hz.
    repeated = table.duplicated([*SITE, "frequency", "component", "part", "value"])
    table = table[~(repeated & (table.component == "hz"))].sort_values("sounding", kind="stable")
    table = columns.marked_like(table[[*DEFAULTS, "sounding"]], rows).reset_index(drop=True)
    table.attrs = dict(soundings.attrs)
    return table


def _parts(rows: pd.DataFrame, across: Array) -> Iterator[tuple[str, str, Array, Array]]:
    """(quantity, part, values, errors) of all that soundings can hold."""
    impedance = rows.impedance.to_numpy(complex) * np.where(across, -1, 1)
    phase = np.where(rows.has_phase, np.angle(impedance, deg=True), np.nan)
    polar = {"impedance": (np.abs(impedance), phase, rows.error, rows.phase_error)}
    for name in ("e", "h", "hz"):
        error = rows[f"{name}_error"]
        if name == "e":
            error = error.fillna(rows.error.where(rows.impedance.isna()))
        polar[name] = (rows[name], rows[f"{name}_phase"], error, rows[f"{name}_phase_error"])
    for name, (size, phase, error, phase_error) in polar.items():
        size = np.where(size > 0, size, np.nan)
        yield name, "log_amplitude", np.log10(size), error / LN10
        yield name, "phase", phase + 0 * size, phase_error.fillna(np.degrees(error))
    for name in ("diagonal", "tipper"):
        values = rows[name].to_numpy(complex)
        yield name, "real", values.real, rows[f"{name}_error"]
        yield name, "imag", values.imag, rows[f"{name}_error"]


def _true_places(rows: pd.DataFrame, frame: Frame) -> Array:
    """Soundings put a line at one x. Its stations get their own wherever that changes the field."""
    places = rows[["map_x", "map_y"]].to_numpy(float)
    stray = np.nan_to_num(frame.from_map(places) - rows[["x", "y"]].to_numpy(float))
    centres = rows[TRANSMITTER].to_numpy(float).reshape(-1, 2, 2).mean(axis=1)
    allowed = np.nan_to_num(
        _STRAIGHT * np.hypot(*(places - centres).T), nan=_STRAIGHT_WITHOUT_A_WIRE
    )
    crooked = pd.Series(np.hypot(*stray.T) > allowed).groupby(rows.line).transform("any")
    return np.where(np.c_[crooked], np.round(rows[["x", "y"]] + stray, 3), rows[["x", "y"]])


def source_names(soundings: pd.DataFrame) -> Array:
    """The name that each row's source has among observations."""
    rows = columns.completed(soundings).reset_index(drop=True)
    return _sources(rows, Frame.of_soundings(rows))[0]


def _sources(rows: pd.DataFrame, frame: Frame) -> tuple[Array, Array]:
    """Each row's source and transmitter. Wires that share a name are numbered."""
    names, texts = rows.source.to_numpy(object).copy(), np.full(len(rows), "", object)
    wires = rows.dropna(subset=TRANSMITTER).groupby(["source", *TRANSMITTER], sort=False)
    known = [key[0] for key in wires.groups]
    for number, ((name, *ends), own) in enumerate(wires, start=1):
        points, levels = frame.from_map(np.reshape(ends, (2, 2))), own[["az", "bz"]].iloc[0]
        if levels.notna().all():
            points = np.column_stack([points, levels])
        try:
            texts[own.index] = transmitter_text(Wire(points=points.round(6) + 0.0))
        except InputError as error:
            raise InputError("transmitter", error.cause) from None
        names[own.index] = name if known.count(name) == 1 else f"{name or 'tx'} {number}"
    return names, texts


def soundings_from(observations: pd.DataFrame, place: str) -> pd.DataFrame:
    """The soundings that some observations hold; what these cannot hold draws a warning."""
    rows = completed(observations)
    frame, values = Frame.of(rows), _forwards(paired(rows))
    lost = values.component.isin([*AXES, "ez"]) | values.modulus.isna()
    tilted = (values.dip.abs() + values.roll.abs() > _LEVEL) & values.component.str.match("h|t")
    notes = [
        f"{lost.sum()} values of Ez, of an ellipse or with no size" * bool(lost.any()),
        "the tilt of a coil" * bool(tilted.any()),
        "a separate station for H" * bool(values.reference_y.notna().any()),
    ]
    values = values[~lost]
    if values.empty:
        raise InputError(place, "holds nothing that a table of soundings can")
    table = _by_mode(values)
    table[["map_x", "map_y"]] = frame.to_map(table[["x", "y"]].to_numpy())
    hand, across = np.sign(np.linalg.det(frame.axes)), table["mode"] == "yx"
    dip = table.roll.where(across, table.dip).where(table.length > 0)
    on_map = np.cos(np.radians(dip.fillna(0)))
    table = table.assign(
        azimuth=frame.x_azimuth + hand * (table.rotation + 90 * across),
        rotation=np.nan,
        dip=dip,
        length=table.length * on_map,
        e=table.e / on_map,
    )
    table = columns.marked_like(columns.completed(table)[list(columns.DEFAULTS)], rows)
    for name, source in transmitters(rows).items():
        if (ends := _ends(source)) is not None:
            own = table.source == name
            table.loc[own, TRANSMITTER] = frame.to_map(ends[:, :2]).ravel()
            table.loc[own, ["az", "bz"]] = ends[:, 2]
        elif source.type != "plane-wave":
            notes.append("a transmitter that is not a straight wire")
    if any(notes):
        doubt(place, f"soundings cannot hold {', '.join(dict.fromkeys(filter(None, notes)))}")
    table.attrs = {**observations.attrs, "from_observations": True}
    return table


def _forwards(values: pd.DataFrame) -> pd.DataFrame:
    """Sensors that point backwards are turned round, which reverses their horizontal fields."""
    back = np.cos(np.radians(values.rotation)) < 0
    reverses = back & values.component.isin(["ex", "ey", "hx", "hy", "tzx", "tzy"])
    return values.assign(
        rotation=(values.rotation + 90) % 180 - 90,
        dip=values.dip.mask(back, -values.dip),
        roll=values.roll.mask(back, -values.roll),
        phase=values.phase + 180 * reverses,
    )


def _by_mode(values: pd.DataFrame) -> pd.DataFrame:
    """A row per site, frequency and mode, placed where its first quantity was measured."""
    keys = [*SITE, "frequency", "repeat"]
    values["repeat"] = values.groupby([*SITE, "frequency", "component"]).cumcount()
    quantity = {c: name for name, pair in _COMPONENTS.items() for c in pair}
    values["quantity"] = values.component.map(quantity)
    mode = values.component.map({pair[1]: "yx" for pair in _COMPONENTS.values()}).fillna("xy")
    mode = mode.mask(values.quantity == "hz")
    values["mode"] = mode.fillna(mode.groupby([values[k] for k in keys]).transform("first"))
    values["mode"] = values["mode"].fillna("xy")
    number = values.groupby([*keys, "mode"], sort=False).ngroup()
    ranked = np.argsort(values.quantity.map(list(_COMPONENTS).index).to_numpy(), kind="stable")
    table = (
        values.iloc[ranked].groupby(number).first().assign(good=values.good.groupby(number).all())
    )
    for name in _COMPONENTS:
        own = values[values.quantity == name].set_index(number[values.quantity == name])
        own = own.reindex(table.index)
        table[name], table[f"{name}_phase"] = own.modulus, own.phase
        table[f"{name}_error"], table[f"{name}_phase_error"] = own.error, own.phase_error
    for suffix, of_fields in {
        "": table.e / table.h,
        "_phase": table.e_phase - table.h_phase,
        "_error": np.hypot(table.e_error, table.h_error),
        "_phase_error": np.hypot(table.e_phase_error, table.h_phase_error),
    }.items():
        table[f"impedance{suffix}"] = table[f"impedance{suffix}"].fillna(of_fields)
    phase = table.impedance_phase + 180 * (table["mode"] == "yx")
    for name in ("diagonal", "tipper"):
        table[f"{name}_error"] *= table[name]
        table[name] = table[name] * np.exp(1j * np.radians(table[f"{name}_phase"]))
    return table.reset_index(drop=True).assign(
        impedance=table.impedance * np.exp(1j * np.radians(phase.fillna(0))),
        has_phase=phase.notna(),
        error=table.impedance_error.fillna(table.e_error),
        phase_error=table.impedance_phase_error,
    )


def _ends(source: object) -> Array | None:
    """A straight wire's ends (2, 3). A dipole of unit moment is 1 m of wire."""
    if isinstance(source, Dipole):
        return np.append(source.path, source.levels) + np.outer([-0.5, 0.5], source.vector)
    if isinstance(source, Wire) and len(source.points) == 2:
        return np.column_stack([source.path, source.levels])
    return None
