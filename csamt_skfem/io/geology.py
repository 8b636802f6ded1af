"""Read boreholes and probes, and those of a model file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.stated import doubt, given, has, refuse
from ..data.surveyors import with_map_named
from ..data.units import ANGLE, LENGTH
from ..errors import InputError
from ..files import PathLike
from ..inversion.geology import Borehole, Probe
from .formats.las import is_las, parse_las
from .formats.logs import CONDUCTIVITIES, RESISTIVITIES, hole_keys, intervals_round
from .formats.station_file import ON_MAP
from .headers import Column
from .table import read_table, require_values
from .text import read_bytes, read_text

_RESISTIVITY = Column(("rho", "res", "电阻率"), RESISTIVITIES, measured=True, optional=True)
_HOLE = ("hole", "borehole", "drillhole", "dh", "ddh", "bh", "well")
_LOG_COLUMNS = {
    "hole": Column(
        (
            *(f"{what}{end}" for what in _HOLE for end in ("", "id", "name", "no", "number")),
            *("name", "孔号", "钻孔"),
        ),
        text=True,
    ),
    "depth_from": Column(("from", "top"), LENGTH),
    "depth_to": Column(("to", "base", "bottom"), LENGTH),
    "resistivity": _RESISTIVITY,
    "y": Column(("distance", "chainage"), LENGTH),
    **ON_MAP,
    "x": Column((), LENGTH),
    "depth": Column(("md", "深度"), LENGTH),
    "conductivity": Column(("cond", "sigma"), CONDUCTIVITIES, measured=True, optional=True),
    "inclination": Column(("inc", "incl", "deviation"), ANGLE, optional=True),
    "dip": Column((), ANGLE, optional=True),
    "bearing": Column(("azimuth", "azi"), ANGLE, optional=True),
}
_PROBE_COLUMNS = {
    "name": Column(("probe", "body"), text=True),
    "y": Column(("distance",), LENGTH),
    "z": Column((), LENGTH),
    "elevation": ON_MAP["elevation"],
    "resistivity": _RESISTIVITY,
}
_PLACE = {"x", "y", "easting", "northing", "crs"}


def read_boreholes(
    path: PathLike, *, curve: str | None = None, encoding: str | None = None, **keys: Any
) -> tuple[Borehole, ...]:
    """The holes of a LAS file or a table, for `Settings.boreholes`.

    Args:
        path: A table has `hole`, `depth_from`, `depth_to`, `resistivity`, and a place.
        curve: That of a LAS file to take, by default the one that reaches furthest into the rock.
        encoding: That of the text, if it is not found by itself.
        keys: Those of `Borehole`, such as `y`. They override the file.

    Returns:
        A `Borehole` for each hole.
    """
    place, holes = str(path), []
    text = "" if read_bytes(path).startswith((b"PK", b"\xd0\xcf")) else read_text(path, encoding)
    found = [parse_las(text, Path(path), curve)] if is_las(text) else list(_holes(path, encoding))
    placed = bool(keys.keys() & _PLACE - {"crs", "x"})
    if placed and len(found) > 1:
        raise InputError(place, f"has {len(found)} holes, so one place cannot serve")
    for name, rows in found:
        own = hole_keys(rows if placed else with_map_named(rows, place), name, place)
        own = {key: value for key, value in own.items() if not (placed and key in _PLACE)} | keys
        if not own.keys() & {"y", "easting"}:
            advice = f"give {Path(path).name}@Y or {Path(path).name}@EASTING,NORTHING"
            raise InputError(place, f"does not say where hole '{name}' is; {advice}")
        try:
            holes.append(Borehole(**own))
        except InputError as error:
            raise error.within(path) from None
    return tuple(holes)


def _in_si(path: PathLike, columns: Mapping[str, Column], encoding: str | None) -> pd.DataFrame:
    rows = read_table(path, columns, encoding=encoding)
    if (
        "conductivity" in rows
        and not has(rows, "resistivity")
        and (rows.conductivity_unit == "").any()
    ):
        doubt(path, "its conductivities have no unit, and are taken in S/m")
    for name in (name for name in columns if f"{name}_unit" in rows):
        rows[name] *= (
            rows.pop(f"{name}_unit").map(dict(columns[name].units)).astype(float).fillna(1)
        )
    return rows


def _holes(path: PathLike, encoding: str | None) -> Iterator[tuple[str, pd.DataFrame]]:
    rows = _in_si(path, _LOG_COLUMNS, encoding)
    if not (has(rows, "resistivity") or has(rows, "conductivity")):
        raise InputError(str(path), "has no column of resistivity or conductivity")
    rows["resistivity"] = given(rows, "resistivity", 1 / given(rows, "conductivity"))
    readings = "depth" in rows and "depth_from" not in rows
    require_values(rows, ["depth"] if readings else ["depth_from", "depth_to"], path)
    if not readings:
        refuse(rows, rows.depth_to <= rows.depth_from, path, "depth_to must be below depth_from")
    # A name is often written only on a hole's first row.
    names = given(rows, "hole", "").replace("", np.nan).ffill().fillna(Path(path).stem)
    for name, own in rows.groupby(names.to_numpy(), sort=False):
        if readings:
            tops, bases = intervals_round(own.depth.to_numpy())
            own = own.assign(depth_from=tops, depth_to=bases)
        else:
            own = own.drop(columns="depth", errors="ignore")
        yield str(name), own


def read_probes(path: PathLike, *, encoding: str | None = None) -> tuple[Probe, ...]:
    """The polygons of a table of `y` and `z` or `elevation`, with any `name` and `resistivity`."""
    rows = _in_si(path, _PROBE_COLUMNS, encoding)
    rows["z"] = given(rows, "z", -given(rows, "elevation"))
    require_values(rows, ["y", "z"], path)
    names = given(rows, "name", "").replace("", np.nan).ffill().fillna(Path(path).stem)
    probes = []
    for name, own in rows.groupby(names.to_numpy(), sort=False):
        rho = next(iter(given(own, "resistivity").dropna()), None)
        try:
            probes.append(Probe(name=name, polygon=own[["y", "z"]].to_numpy(), resistivity=rho))
        except InputError as error:
            raise error.within(f"{path}, probe '{name}'") from None
    return tuple(probes)


def with_holes_read(table: Mapping[str, Any], folder: Path, encoding: str | None) -> dict[str, Any]:
    """A model file's [inversion], with each borehole that names a `file` in a `folder` read in."""
    table, holes = dict(table), []
    for entries in (table.pop(key) for key in ("borehole", "boreholes") if key in table):
        for entry in entries if isinstance(entries, list) else [entries]:
            entry = {"file": entry} if isinstance(entry, str) else entry
            if not (isinstance(entry, dict) and "file" in entry):
                holes.append(entry)
                continue
            keys: dict[str, Any] = {"encoding": encoding} | entry
            if not all(isinstance(keys.get(key, ""), str) for key in ("file", "curve")):
                raise InputError("borehole", "its file and its curve must be text")
            holes += read_boreholes(folder / keys.pop("file"), **keys)
    return table | {"boreholes": holes} if holes else table
