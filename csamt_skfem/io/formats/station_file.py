"""Station files: Zonge's .stn, or any table of names with positions."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ...data.stated import Stated
from ...data.surveyors import with_map_named
from ...data.units import LENGTH, checked
from ...errors import InputError
from ...files import PathLike
from ..headers import Column
from ..table import read_table
from ..text import read_bytes

NAMES = {
    "station": Column(
        ("dot", "stn", "sta", "site", "point", "name", "测点", "点号", "测点号", "测点编号"),
        text=True,
    ),
    "line": Column(("line_name", "line_no", "profile", "线号", "测线", "测线号"), text=True),
}
ON_MAP = {
    "easting": Column(("east", "grid_e", "utm_e", "utm_x", "东坐标"), LENGTH),
    "northing": Column(("north", "grid_n", "utm_n", "utm_y", "北坐标"), LENGTH),
    "latitude": Column(("lat", "纬度"), degrees=True),
    "longitude": Column(("lon", "long", "经度"), degrees=True),
    "elevation": Column(("elev", "height", "altitude", "alt", "高程"), LENGTH, measured=True),
}
# Single letters are safe only in a file that holds nothing but positions.
COLUMNS = {
    **NAMES,
    **ON_MAP,
    **{
        name: ON_MAP[name]._replace(aliases=(*ON_MAP[name].aliases, letter))
        for name, letter in (("easting", "e"), ("northing", "n"), ("elevation", "h"))
    },
    "x": Column((), LENGTH),
    "y": Column(("distance", "position", "chainage", "距离"), LENGTH),
    **{name: Column((), LENGTH, measured=True) for name in ("z", "depth")},
}
_UNHEADED = {
    count: ("station", "easting", "northing", "elevation", "heading", "pitch", "roll")[:count]
    for count in (4, 5, 7)
}
_LENGTH_UNIT = re.compile(rb"(?im)^\\?\s*\$\s*unit\.length\s*=[\s\"]*([a-z]+)")


def twin(path: PathLike, suffix: str) -> Path | None:
    """The file beside `path` with the same name and another suffix, in any letter case."""
    wanted = f"{Path(path).stem}{suffix}".lower()
    return next((p for p in sorted(Path(path).parent.iterdir()) if p.name.lower() == wanted), None)


def parse_stations(
    path: PathLike,
    encoding: str | None,
    length_unit: str = "",
    unheaded: dict[int, tuple[str, ...]] | None = None,
    mapping: Mapping[str, str] | None = None,
    as_written: bool = False,
) -> Stated:
    """The pegs in a file. Lengths with no unit are in `length_unit`, or in that of its AVG file.

    `as_written` leaves it open what X, Y and Z mean.
    """
    rows = read_table(path, COLUMNS, mapping, encoding, _UNHEADED | (unheaded or {}))
    keywords = read_bytes(path)
    if not length_unit and (partner := twin(path, ".avg")):
        keywords += b"\n" + read_bytes(partner)
    if keyword := _LENGTH_UNIT.search(keywords.replace(b"\0", b"")):
        length_unit = checked(keyword[1].decode(), LENGTH, f"{path}, $Unit.Length")
    for name in rows.columns[rows.columns.str.endswith("_unit")]:
        rows[name] = rows[name].where(rows[name] != "", length_unit)
    if not as_written:
        rows = with_z(with_map_named(rows, str(path), z_is_down="z" in (mapping or {})), str(path))
    return Stated(str(path), rows)


def with_z(rows: pd.DataFrame, place: str) -> pd.DataFrame:
    """The rows with a column `depth`, which no one takes for a height, as their z."""
    if {"z", "depth"} <= set(rows):
        raise InputError(place, "has both z and depth; keep one")
    return rows.rename(columns={"depth": "z", "depth_unit": "z_unit"})
