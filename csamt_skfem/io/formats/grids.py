"""Tables with a row for each node of a grid: a graded resistivity, or the terrain."""

from typing import Any

import numpy as np

from ...data.frame import Frame
from ...data.maps import MAP_SIZED
from ...data.stated import given
from ...data.terrain import Cloud, Surface, on_a_grid
from ...data.units import LENGTH, checked
from ...errors import InputError, withheld_warnings
from ...files import PathLike
from ...model.grids import MAX_NODES, Graded, Terrain
from ..headers import Column
from ..table import has_header, read_table
from .geotiff import is_raster
from .topography import read_terrain

_PLACES = {"x": Column((), LENGTH), "y": Column((), LENGTH), "z": Column((), LENGTH)}
_PLACES["elevation"] = Column(("elev", "height", "altitude"), LENGTH, measured=True, optional=True)
_RESISTIVITY = Column(("rho", "res"), {"ohmm": 1.0}, measured=True, optional=True)
# Scattered points fill less than this share of the grid that their coordinates span.
_SCATTERED = 0.5


def _in_metres(
    path: PathLike, columns: dict[str, Column], names: tuple[str, ...], encoding: str | None
) -> Any:
    table = read_table(path, columns, encoding=encoding)
    for name in _PLACES.keys() & set(table):
        unit = given(table, f"{name}_unit", "")
        table[name] *= unit.map(
            {one: LENGTH[checked(one, LENGTH, str(path))] if one else 1.0 for one in unit.unique()}
        )
    for name, other in (("z", "elevation"), ("elevation", "z")):
        if name not in table and other in table:
            table[name] = 0.0 - table[other]
        elif name == "z" and other in table:
            raise InputError(str(path), "has both z (down) and elevation (up); keep one")
    for name in names:
        if name not in table:
            raise InputError(str(path), f"has no column '{name}'; it needs {', '.join(names)}")
    for line in table.index[table[list(names[:2])].isna().any(axis=1)]:
        raise InputError(f"{path}, line {line}", f"has no {names[0]} or no {names[1]}")
    return table


def read_grid(path: PathLike, encoding: str | None = None) -> Graded:
    """From the columns y, z or elevation, and resistivity, in m and ohm·m."""
    table = _in_metres(path, _PLACES | {"resistivity": _RESISTIVITY}, Graded.NAMES, encoding)
    if "x" in table and table.x.nunique() > 1:
        raise InputError(
            str(path), "varies in x; give a body for each slab, with a grid of y and z"
        )
    try:
        return Graded.of(table)
    except InputError as error:
        raise error.within(path) from None


def read_area(path: PathLike, encoding: str | None = None) -> Terrain | Surface:
    """A terrain in the model's own x and y; or one on the map, which a frame has yet to place."""
    if not is_raster(path) and all(has_header(path, name, encoding) for name in "xy"):
        table = _in_metres(path, _PLACES, Terrain.NAMES, encoding)
        if np.abs(table[["x", "y"]].to_numpy()).max() < MAP_SIZED:
            return _own_terrain(table, str(path))
    if not isinstance(found := read_terrain(path, encoding), Surface):
        raise InputError(str(path), "is one profile, and not an area; give it as topography")
    return found


def _own_terrain(table: Any, place: str) -> Terrain:
    if (
        len(table) < _SCATTERED * (nodes := table.x.nunique() * table.y.nunique())
        or nodes > MAX_NODES
    ):
        points = table[["y", "x", "elevation"]].dropna().to_numpy()
        box = np.column_stack([points.min(axis=0), points.max(axis=0)])[1::-1]
        with withheld_warnings():
            return on_a_grid(Cloud(place, "", points, whole=True), Frame(), box)
    try:
        return Terrain.of(table)
    except InputError as error:
        raise error.within(place) from None
