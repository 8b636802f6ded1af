"""Read csemx bundles, with the csemx package."""

import functools
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...constants import Array, impedivity
from ...data.columns import LINE_JOINT
from ...data.maps import line_direction, map_system, true_north
from ...data.observations import (
    PARTS,
    SENSOR,
    TESLA,
    Frame,
    part_of,
    transmitter_text,
)
from ...data.stated import Stated, doubt, given, refuse
from ...errors import InputError
from ...model.layout import distance_to_path
from ...model.sources import Dipole, Loop, MagneticDipole, Source, Wire
from ..text import MAX_BYTES

VERSIONS = ("0.1", "0.2")
_NEEDED = {
    "tx": ["geometry_type"],
    "rx": ["geometry_type"],
    "tx_vertices": ["vertex_index", "easting", "northing", "elev"],
    "rx_vertices": ["vertex_index", "easting", "northing", "elev"],
    "data": ["frequency", "real", "imag", "err_real", "err_imag"],
    "groups": ["group_kind", "group_id", "element_kind", "station_id"],
}
_NUMBERS = re.compile(
    r"vertex_index|easting|northing|elev|frequency|real|imag|err_.*|use|.*_deg|point_moment_.*|"
    r"ext_(error_.|section_.*|point|turns)"
)
_FEWEST_VERTICES = {"point": 1, "wire": 2, "loop": 3}
# A loop whose axis is steeper than this sine lies on the ground.
_FLAT_LOOP = 0.7
# A loop is level, and a receiving wire straight, within this share of its size.
_SLIGHT = 0.005
# A tilted loop is a dipole if it is at least this many of its own sizes from every receiver.
_FAR_FROM_A_LOOP = 10.0


def is_bundle(path: Path) -> bool:
    """Whether a path is a bundle's folder or archive."""
    return (path / "manifest.yaml").is_file() or path.name.lower().endswith((".csemx", ".zip"))


def parse_bundle(path: Path) -> Stated:
    """The observations of a bundle, with y along its first line."""
    manifest, tables = _load(path)
    crs, lag = _settings(manifest, f"{path}/manifest.yaml")
    lines = _lines(tables.get("groups"))
    frame = _frame(tables, lines, crs)
    data = tables["data"]
    refuse(data, ~(data.frequency >= 0), path, "the frequency must be positive")
    if (direct := data.frequency == 0).any():
        doubt(data.index[direct][0], f"{direct.sum()} row(s) at 0 Hz are DC data, and left out")
        data = data[~direct]
    if data.empty:
        raise InputError(str(path), "holds only DC data")
    elements = {}
    for kind in ("tx", "rx"):
        listed = _elements(tables, kind, frame, str(path))
        keys = pd.MultiIndex.from_frame(data[_keys(kind)])
        refuse(data, ~keys.isin(listed.index), path, f"its {kind} is not in the table {kind}")
        elements[kind] = listed.loc[keys].set_axis(data.index)
    tx, rx = elements["tx"], elements["rx"]
    if "altitude" in manifest:
        doubt(path, "its altitudes are not used; heights come from elev")
    # A loop gives the EMF, which is −iωμ0 times the flux of H.
    turn = np.where(rx.geometry_type == "loop", -1 / impedivity(data.frequency), 1)
    turn = np.where(lag, turn.conj(), turn)
    rows = rx[[*SENSOR, "component"]].assign(
        source=tx.source,
        transmitter=tx.transmitter,
        station=data.rx_station_id,
        channel=data.rx_component_id,
        line=[lines.get(name, "") for name in data.rx_station_id],
        frequency=data.frequency,
        factor=np.abs(turn) * rx.factor * tx.factor,
        good=(given(data, "use", 1) != 0) & data.real.notna(),
        lag=lag,
        **frame._asdict(),
    )
    return Stated(str(path), _in_parts(rows, data, turn / np.abs(turn)))


def _keys(kind: str) -> list[str]:
    return [f"{kind}_station_id", f"{kind}_component_id"]


def _load(path: Path) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    import csemx

    try:
        if path.is_dir():
            size = sum(file.stat().st_size for file in path.iterdir())
        else:
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
        if size > MAX_BYTES:
            raise InputError(str(path), f"is larger than the limit of {MAX_BYTES // 10**6} MB")
        bundle = csemx.read(path)
    except InputError:
        raise
    except Exception as error:  # The package lets through whatever its parsers raise.
        raise InputError(str(path), f"is not a readable csemx bundle ({error})") from None
    return bundle.manifest, {
        name: _table(name, table, f"{path}/{table.filename}")
        for name, table in bundle.tables.items()
        if name in _NEEDED
    }


def _table(name: str, table: Any, place: str) -> pd.DataFrame:
    kinds = {"data": ["tx", "rx"], "groups": []}.get(name, [name[:2]])
    needed = [*_NEEDED[name], *(key for kind in kinds for key in _keys(kind))]
    index = [f"{place}, line {n + 2}" for n in range(len(table.rows))]
    rows = pd.DataFrame(table.rows, index, table.columns, dtype=object)
    rows = rows.map(lambda cell: "" if cell is None else str(cell).strip())
    # A spreadsheet may have added a byte-order mark and empty rows.
    rows = rows[(rows != "").any(axis=1)].rename(columns=lambda c: c.strip("\ufeff ").lower())
    if absent := [column for column in needed if list(rows).count(column) != 1]:
        raise InputError(place, f"needs one column, between commas, for {', '.join(absent)}")
    if rows.empty and name != "groups":
        raise InputError(place, "has a header but no data")
    for column in filter(_NUMBERS.fullmatch, list(rows)):
        values = pd.to_numeric(rows[column], errors="coerce").astype(float)
        missing = rows[column].str.lower().isin(["", "nan"])
        optional = column not in needed or (name == "data" and column != "frequency")
        refuse(
            rows, ~np.isfinite(values) & ~(missing & optional), place, f"{column} is not a number"
        )
        rows[column] = values
    return rows


def _settings(manifest: Any, place: str) -> tuple[str, bool]:
    """The map's system, and whether phases are for exp(−iωt)."""

    def entry(group: str, key: str) -> str:
        keys = manifest.get(group) if isinstance(manifest, dict) else None
        return str(keys.get(key, "")) if isinstance(keys, dict) else ""

    if (version := entry("format", "version")) not in VERSIONS:
        raise InputError(
            place, f"has format version '{version}'; {' and '.join(VERSIONS)} are read"
        )
    if manifest.get("domain") != "frequency":
        raise InputError(place, "its domain must be frequency")
    if entry("field", "content") not in ("", "total"):
        raise InputError(place, "holds secondary fields; only total fields are read")
    if (sign := entry("sign", "time_dependence")) not in ("exp(+iwt)", "exp(-iwt)"):
        raise InputError(place, "sign.time_dependence must be exp(+iwt) or exp(-iwt)")
    crs = f"EPSG:{entry('coordinate_system', 'epsg_horizontal')}"
    try:
        map_system(crs)
    except InputError as error:
        raise InputError(place, f"epsg_horizontal: {error.cause}") from None
    return crs, sign == "exp(-iwt)"


def _lines(groups: pd.DataFrame | None) -> pd.Series:
    """The lines of each station, in the order of the table."""
    if groups is None or groups.empty:
        return pd.Series(dtype=object)
    own = groups[(groups.group_kind == "line") & (groups.element_kind == "rx")]
    return own.groupby("station_id", sort=False).group_id.agg(lambda g: LINE_JOINT.join(g.unique()))


def _frame(tables: dict[str, pd.DataFrame], lines: pd.Series, crs: str) -> Frame:
    vertices = tables["rx_vertices"]
    own = [f"ext_section_{name}" for name in ("easting", "northing", "strike")]
    if set(own) <= set(vertices) and vertices[own].iloc[0].notna().all():
        return Frame.geographic(crs, *vertices[own].iloc[0])
    points = vertices.groupby("rx_station_id", sort=False)[["easting", "northing"]].mean()
    if len(lines):
        first = lines.iloc[0].split(LINE_JOINT)[0]
        on_it = points.index.isin(
            [name for name, of in lines.items() if first in of.split(LINE_JOINT)]
        )
        points = points[on_it] if on_it.any() else points
    east, north = line_direction(points.to_numpy())
    easting, northing = points.iloc[0]
    return Frame.geographic(crs, easting, northing, np.degrees(np.arctan2(east, north)) - 90)


def _elements(tables: dict[str, pd.DataFrame], kind: str, frame: Frame, place: str) -> pd.DataFrame:
    """Each transmitter or receiver in the section, with the `factor` that it puts on its data."""
    listed, keys = tables[kind], _keys(kind)
    refuse(listed, listed.duplicated(keys), place, "repeats an element")
    known = listed.geometry_type.isin(_FEWEST_VERTICES)
    refuse(listed, ~known, place, "geometry_type must be wire, loop or point")
    vertices = tables[f"{kind}_vertices"].sort_values("vertex_index", kind="stable")
    on_map, paths = vertices[["easting", "northing"]].to_numpy(), vertices.groupby(keys).indices
    points = np.column_stack([frame.from_map(on_map), 0.0 - vertices.elev]).round(6) + 0.0
    sensors = tables["rx_vertices"]
    sensors = np.column_stack([frame.from_map(sensors[["easting", "northing"]]), -sensors.elev])
    north, found = true_north(frame.crs, *on_map.T), []
    for where, row in listed.iterrows():
        own = paths.get(tuple(row[keys]), [])
        if len(own) < _FEWEST_VERTICES[row.geometry_type]:
            raise InputError(
                str(where), f"has {len(own)} vertices, too few for a {row.geometry_type}"
            )
        try:
            vector = _vector(row, points[own], north[own[0]] - 90 + frame.x_azimuth)
            describe = functools.partial(_transmitter, sensors) if kind == "tx" else _receiver
            found.append(describe(row, points[own], vector, place))
        except InputError as error:
            raise error.within(where) from None
    table = pd.concat([listed, pd.DataFrame(found, listed.index)], axis=1)
    shared = listed.duplicated(keys[0], keep=False)
    table["source"] = listed[keys[0]].mask(shared, listed[keys[0]] + ":" + listed[keys[1]])
    return table.set_index(keys)


def _vector(row: pd.Series, points: Array, north: float) -> Array:
    """A wire's chord in m, a loop's area in m², or a point's unit axis; `north` is from x."""
    if row.geometry_type == "wire":
        vector = points[-1] - points[0]
    elif row.geometry_type == "loop":
        offsets = points - points.mean(axis=0)
        vector = np.cross(offsets, np.roll(offsets, -1, axis=0)).sum(axis=0) / 2
    else:
        heading, dip = np.radians(
            [row.get("azimuth_deg", np.nan) + north, row.get("dip_deg", np.nan)]
        )
        vector = np.array(
            [np.cos(dip) * np.cos(heading), np.cos(dip) * np.sin(heading), np.sin(dip)]
        )
    if not np.linalg.norm(vector) > 0:
        raise InputError("", "has no direction; a point needs azimuth_deg and dip_deg")
    return np.asarray(vector)


def _transmitter(
    sensors: Array, row: pd.Series, points: Array, vector: Array, place: str
) -> dict[str, Any]:
    size = float(np.linalg.norm(vector))
    azimuth, dip = np.degrees([np.arctan2(vector[1], vector[0]), np.arcsin(vector[2] / size)])
    keys = {"position": points.mean(axis=0), "azimuth": round(azimuth, 4), "dip": round(dip, 4)}
    source: Source
    if row.geometry_type == "wire":
        source, size = (
            (Dipole(**keys), size) if row.get("ext_point") == 1 else (Wire(points=points), 1)
        )
    elif row.geometry_type == "loop" and abs(vector[2]) > _FLAT_LOOP * size:
        across = np.ptp(points, axis=0).max()
        if np.ptp(points[:, 2]) <= _SLIGHT * across:
            level = np.round(points[:, 2].mean(), 6)
            source, size = Loop(points=np.insert(points[:, :2], 2, level, axis=1)), 1
        elif np.linalg.norm(sensors - keys["position"], axis=1).min() > _FAR_FROM_A_LOOP * across:
            doubt(place, "a small tilted loop is taken as a magnetic dipole of the same tilt")
            source = MagneticDipole(**keys)
        else:
            ring = points[:-1] if np.array_equal(points[0], points[-1]) else points
            source, size = Wire(points=[*ring, ring[0]]), 1
    else:
        source = MagneticDipole(**keys)
        if row.geometry_type == "loop":
            doubt(place, "an upright loop is taken as a magnetic dipole")
        elif not (size := row.get("point_moment_area_m2", np.nan)) > 0:
            raise InputError("", "needs a positive point_moment_area_m2")
    return {"transmitter": transmitter_text(source), "factor": 1 / size}


def _receiver(row: pd.Series, points: Array, vector: Array, place: str) -> dict[str, Any]:
    size, wire = float(np.linalg.norm(vector)), row.geometry_type == "wire"
    if row.geometry_type == "loop":
        doubt(place, "a receiving loop is taken as a coil at its centre")
    if wire and (bend := distance_to_path(points[[0, -1]], points).max()) > _SLIGHT * size:
        doubt(
            place,
            f"the wire of receiver '{row.rx_station_id}' is bent by {bend:.3g} m, and is taken as "
            "straight between its electrodes",
        )
    x, y, z = (points[0] + points[-1]) / 2 if wire else points.mean(axis=0)
    axis, angles = _orientation(vector / size)
    return {
        **{"x": x, "y": y, "z": z, **angles},
        "length": size * (wire and row.get("ext_point") != 1),
        "component": ("e" if wire else "h") + "xyz"[axis],
        "factor": TESLA if row.geometry_type == "point" else 1 / size,
    }


def _orientation(direction: Array) -> tuple[int, dict[str, float]]:
    """The nearest axis, and the turns of a sensor that point this axis along `direction`."""
    axis, (x, y, z) = int(np.argmax(np.abs(direction))), direction
    heading, slope = np.arctan2(y, x), np.arcsin(np.clip(z, -1, 1))
    angles = [
        (heading, slope, 0),
        (np.arctan2(-x, y), 0, slope),
        (0, np.arctan2(-x, z), -np.arcsin(y)),
    ][axis]
    return axis, dict(
        zip(("rotation", "dip", "roll"), np.degrees(angles).round(3) + 0.0, strict=True)
    )


def _in_parts(rows: pd.DataFrame, data: pd.DataFrame, turn: Array) -> pd.DataFrame:
    """Two rows for each value: its real and imaginary parts, or those that we wrote it from."""
    values = (data.real + 1j * data.imag).to_numpy() * turn
    errors = np.where(
        turn.imag != 0, [data.err_imag, data.err_real], [data.err_real, data.err_imag]
    )
    parts = []
    for n, plain in enumerate(PARTS[:2]):
        own = given(data, f"ext_part_{n}", "")
        part = own.where(own != "", plain).to_numpy()
        value = part_of(values, part, data.frequency.to_numpy())[0]
        value += np.where(part == "phase", 360 * given(data, "ext_turns", 0), 0)
        error = np.where(own != "", given(data, f"ext_error_{n}"), errors[n])
        parts.append(rows.assign(part=part, value=value, error=error, position=range(len(rows))))
    return pd.concat(parts).sort_values("position", kind="stable")
