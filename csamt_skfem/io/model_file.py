"""Read a model from TOML, with the tables and the mesh that it names."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import PathLike
from ..model.base import suggestion
from ..model.earth import MAX_VERTICES
from ..model.model import Model
from .text import read_text

_MAX_BYTES = 5_000_000


def load_model(path: PathLike, *, encoding: str | None = None) -> Model:
    """The model in a TOML file. Paths inside it are relative to the file."""
    keys = read_keys(path, encoding)
    keys.pop("inversion", None)
    return build_model(keys, path)


def read_keys(path: PathLike, encoding: str | None = None) -> dict[str, Any]:
    """A model file's keys in lower case, with its topography table and its mesh read in."""
    try:
        keys = _lowered(tomllib.loads(read_text(path, encoding, _MAX_BYTES)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(str(path), f"is not valid TOML: {error}") from None
    except ValueError as error:
        raise (
            error if isinstance(error, InputError) else InputError(str(path), str(error))
        ) from None
    folder, earth, mesh = Path(path).parent, keys.get("earth"), keys.get("mesh")
    if isinstance(earth, dict) and isinstance(earth.get("topography"), str):
        earth["topography"] = read_topography(folder / earth["topography"], encoding=encoding)
    if isinstance(mesh, dict) and "points" not in mesh:
        from ..mesh.importing import import_mesh

        known = ("file", "resistivity", "air")
        for key in mesh.keys() - set(known):
            raise InputError(f"{path}: mesh.{key}", f"unknown key; {suggestion(key, known)}")
        if not isinstance(mesh.get("file"), str) or not isinstance(mesh.get("resistivity"), dict):
            raise InputError(f"{path}: mesh", "needs a file and a table of resistivity by region")
        keys["mesh"] = import_mesh(folder / mesh.pop("file"), **mesh)
    return keys


def build_model(keys: dict[str, Any], path: PathLike) -> Model:
    """The model of some keys; errors name the file that they came from."""
    try:
        return Model(**keys)
    except InputError as error:
        raise error.within(path) from None


def _lowered(value: Any) -> Any:
    if isinstance(value, list):
        return [_lowered(item) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {key.lower(): _lowered(item) for key, item in value.items()}
    if len(lowered) < len(value):
        raise ValueError(f"one of the keys {', '.join(value)} is given twice, in different case")
    return lowered


def read_topography(path: PathLike, *, encoding: str | None = None) -> list[tuple[float, float]]:
    """(y, z) points in m, z down, from a .stn file or a table of `y` with `z` or `elevation`."""
    from .stations import read_stations
    from .table import METRES, Column, read_table, require_values

    if Path(path).suffix.lower() == ".stn":
        table = read_stations(path, encoding)
    else:
        columns = {
            "y": Column(("distance", "position", "距离"), METRES),
            "z": Column(("depth",), METRES, measured=True),
            "elevation": Column(("elev", "height", "altitude", "高程"), METRES, measured=True),
        }
        table = read_table(path, columns, encoding=encoding)
    if "elevation" in table and "z" in table:
        raise InputError(str(path), "has both z (down) and elevation (up); keep one")
    vertical = "elevation" if "elevation" in table else "z"
    require_values(table, ["y", vertical], path)
    table = table.drop_duplicates(["y", vertical]).sort_values("y")
    for line in table.index[table.y.duplicated()]:
        raise InputError(f"{path}, line {line}", "gives a second height for the same y")
    if len(table) > MAX_VERTICES:
        raise InputError(str(path), f"has {len(table):,} points; the limit is {MAX_VERTICES:,}")
    z = table[vertical].to_numpy() * (-1 if vertical == "elevation" else 1)
    return [(float(a), float(b)) for a, b in np.column_stack([table.y, z + 0.0])]
