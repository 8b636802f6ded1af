"""Write observations as a csemx bundle.

Columns that start with ext_ keep the section's frame and the parts that the data came in.
"""

import datetime
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...constants import COMPONENTS, Array
from ...data.columns import LINE_JOINT
from ...data.maps import true_north
from ...data.observations import (
    SENSOR,
    TESLA,
    Frame,
    completed,
    corners_beside,
    held_rows,
    paired,
    transmitters,
)
from ...data.stated import doubt
from ...errors import InputError
from ...files import new_folder, replacing
from ...model.sources import Dipole, FiniteSource, Loop, MagneticDipole, Source, Wire, is_closed
from ...model.survey import sensor_axes
from .bundle import VERSIONS

# Heights above the ellipsoid; the data do not say what theirs are.
_VERTICAL = 4979
Row = dict[str, Any]


def write_bundle(observations: pd.DataFrame, path: Path) -> None:
    """Write a folder, or an archive if the name ends in .zip."""
    import csemx

    rows = completed(observations)
    frame, sources = Frame.of(rows).eastwards(), transmitters(rows)
    if not (system := re.fullmatch(r"(?i)epsg:(\d+)", frame.crs)):
        raise InputError(str(path), "needs the map's system as an EPSG code; see --crs")
    values, lag = _held(rows, sources, str(path)), bool(rows.lag.all())
    tables: dict[str, list[Row]] = {n: [] for n in ("tx", "tx_vertices", "rx", "rx_vertices")}
    data = pd.DataFrame(index=values.index)
    names = dict(zip(values.source.unique(), _identifiers(values.source.unique()), strict=True))
    for name, own in values.groupby("source", sort=False):
        ids = (
            names[name],
            "M1" if is_closed(one := sources[name]) or isinstance(one, MagneticDipole) else "E1",
        )
        _add(tables, "tx", ids, frame, *_transmitter(sources[name], own))
        data.loc[own.index, ["tx_station_id", "tx_component_id"]] = ids
    names = dict(zip(values.station.unique(), _identifiers(values.station.unique()), strict=True))
    tables["groups"] = []
    for name, station in values.groupby("station", sort=False):
        sensors = [own for _, own in station.groupby(["component", *SENSOR], sort=False)]
        labels = (
            s.channel.iloc[0] or s.component.iloc[0].replace("h", "b").title() for s in sensors
        )
        for label, own in zip(_identifiers(labels, 32), sensors, strict=True):
            _add(tables, "rx", (names[name], label), frame, *_receiver(own.iloc[0]))
            data.loc[own.index, ["rx_station_id", "rx_component_id"]] = names[name], label
        lines = dict.fromkeys(LINE_JOINT.join(station.line).split(LINE_JOINT))
        tables["groups"] += [
            {
                "group_kind": "line",
                "group_id": line,
                "element_kind": "rx",
                "station_id": names[name],
            }
            for line in _identifiers(filter(None, lines))
        ]
    data = data.assign(**_measurements(values, lag))
    if data.duplicated([*data.columns[:4], "frequency"]).any():
        raise InputError(str(path), "cannot hold a value twice; average the repeats first")
    # The format has a mark for a measurement that is missing as a whole.
    parts = ["real", "imag", "err_real", "err_imag"]
    data[parts] = data[parts].astype(object).mask(values.modulus.isna(), "NaN", axis=0)
    tables["data"] = data.to_dict("records")
    bundle = csemx.CsemxBundle(
        manifest=_manifest(path, int(system[1]), lag),
        tables={name: _table(name, own) for name, own in tables.items() if own},
        notes="The dates are those of the conversion, and the datum of the heights is not known.\n",
    )
    archive = path.suffix.lower() == ".zip"
    with replacing(path) if archive else new_folder(path) as temporary:
        root = _identifiers([path.name.split(".")[0]])[0] + ".csemx"
        csemx.write(bundle, temporary, overwrite=True, root_name=root if archive else None)


def _held(rows: pd.DataFrame, sources: dict[str, Source], place: str) -> pd.DataFrame:
    values = paired(rows)
    bounded = [name for name, source in sources.items() if isinstance(source, FiniteSource)]
    losses = {
        "impedances, tippers or ellipses": ~values.component.isin(COMPONENTS),
        "fields whose transmitter or current is unknown": ~values.source.isin(bounded)
        | ~values.per_ampere,
        "values that lack a size, a phase or a position": values.y.isna()
        | (values.modulus.isna() != values.phase.isna()),
    }
    values = held_rows(values, losses, place)
    if (values.component.str.startswith("e") & (values.length == 0)).any():
        doubt(place, "has no electric point, so each is 1 m of wire")
    if (values.error.isna() & values.modulus.notna()).any() or values.z.isna().any():
        doubt(place, "needs errors and heights; those that are missing are written as 0")
    if rows.response.notna().any():
        doubt(place, "cannot hold the file's own responses")
    return values.assign(z=values.z.fillna(0.0))


def _identifiers(names: Iterable[str], longest: int = 64) -> list[str]:
    """Distinct names of the few characters that the format allows."""
    found: dict[str, None] = {}
    for name in names:
        word = stem = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[: longest - 7] or "unnamed"
        number = 1
        while word in found:
            word, number = f"{stem}_{number + 1}", number + 1
        found[word] = None
    return list(found)


def _transmitter(source: Source, values: pd.DataFrame) -> tuple[str, Array, Array | None]:
    """The kind of element, its points, and its axis if it stands for a point."""
    assert isinstance(source, FiniteSource)
    points = corners_beside(source, values)
    if isinstance(source, Wire | Loop):
        return ("loop", points[:-1], None) if is_closed(source) else ("wire", points, None)
    if isinstance(source, Dipole):
        return "wire", points + np.outer([-0.5, 0.5], source.vector), source.vector
    return "point", points, source.vector


def _receiver(row: pd.Series) -> tuple[str, Array, Array | None]:
    axis = sensor_axes(row.rotation, row.dip, row.roll)[0, "xyz".index(row.component[1])]
    centre = row[["x", "y", "z"]].to_numpy(float)[None]
    if row.component[0] == "h":
        return "point", centre, axis
    ends = centre + np.outer([-0.5, 0.5], axis) * (row.length or 1)
    return "wire", ends, None if row.length else axis


def _add(
    tables: dict[str, list[Row]],
    kind: str,
    ids: tuple[str, str],
    frame: Frame,
    geometry: str,
    points: Array,
    axis: Array | None,
) -> None:
    keys = dict(zip((f"{kind}_station_id", f"{kind}_component_id"), ids, strict=True))
    on_map, strike = frame.to_map(points[:, :2]), 90 - frame.x_azimuth
    element: Row = {**keys, "geometry_type": geometry, "azimuth_deg": None, "dip_deg": None}
    element |= (
        {"point_moment_area_m2": 1.0 if geometry == "point" else None} if kind == "tx" else {}
    )
    if geometry == "point" and axis is not None:
        bearing = (
            np.degrees(np.arctan2(axis[1], axis[0])) + strike - true_north(frame.crs, *on_map.T)
        )
        element["azimuth_deg"] = round(float(bearing[0]), 6) % 360
        element["dip_deg"] = round(float(np.degrees(np.arcsin(np.clip(axis[2], -1, 1)))), 6)
    tables[kind].append(element | {"ext_point": int(axis is not None)})
    section = dict(zip(("easting", "northing", "strike"), (*frame[1:3], strike), strict=True))
    for n, ((easting, northing), z) in enumerate(zip(on_map, points[:, 2], strict=True)):
        place = {"vertex_index": n, "easting": easting, "northing": northing, "elev": 0.0 - z}
        own = {f"ext_section_{name}": value for name, value in section.items() if kind == "rx"}
        tables[f"{kind}_vertices"].append(keys | place | own)


def _measurements(values: pd.DataFrame, lag: bool) -> dict[str, Any]:
    """Volts or tesla per ampere, with their errors."""
    factor = np.where(values.component.str.startswith("h"), 1 / TESLA, values.length.replace(0, 1))
    phase = values.phase * (-1 if lag else 1)
    value = factor * values.modulus * np.exp(1j * np.radians(phase.to_numpy()))
    real, imag = value.to_numpy().real, value.to_numpy().imag
    along, across = values.error, np.radians(values.phase_error)
    polar, logarithmic = values.real.isna() & values.modulus.notna(), values.log_amplitude.notna()
    return {
        "frequency": values.frequency,
        "real": real,
        "imag": imag,
        "err_real": (factor * values.real_error)
        .fillna(np.hypot(real * along, imag * across))
        .fillna(0),
        "err_imag": (factor * values.imag_error)
        .fillna(np.hypot(imag * along, real * across))
        .fillna(0),
        "use": values.good.astype(int),
        "ext_part_0": np.where(polar, np.where(logarithmic, "log_amplitude", "amplitude"), ""),
        "ext_part_1": np.where(polar, "phase", ""),
        "ext_error_0": values.log_amplitude_error.fillna(factor * values.amplitude_error),
        "ext_error_1": values.phase_error.where(polar),
        "ext_turns": ((phase - np.angle(value, deg=True)) / 360).fillna(0).round().astype(int),
    }


def _table(name: str, rows: list[Row]) -> Any:
    import csemx

    def cell(value: Any) -> Any:
        return (None if np.isnan(value) else f"{value:.15g}") if isinstance(value, float) else value

    cells = [{key: cell(value) for key, value in row.items()} for row in rows]
    return csemx.Table(filename=f"{name}.csv", columns=list(rows[0]), rows=cells)


def _manifest(path: Path, system: int, lag: bool) -> dict[str, Any]:
    today = datetime.date.today().isoformat()
    return {
        "format": {"name": "csemx", "version": VERSIONS[-1]},
        "domain": "frequency",
        "survey": {
            **{"name": _identifiers([path.name.split(".")[0]])[0], "revision": 1},
            **{"acquired_start": today, "acquired_end": today},
            **{"contractor": "unknown", "contractor_reference": "unknown"},
        },
        "coordinate_system": {"epsg_horizontal": system},
        "elevation": {"epsg_vertical": _VERTICAL},
        "sign": {"time_dependence": f"exp({'-' if lag else '+'}iwt)"},
    }
