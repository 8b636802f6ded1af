"""Read a model from TOML, with the tables and the mesh that it names, and write one."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from ..constants import PROJECT
from ..errors import InputError
from ..files import PathLike, write_texts
from ..model.base import suggestion
from ..model.model import Model
from .guesses import resolved
from .text import read_text

_MAX_BYTES = 20_000_000
# Tables of the inversion that may also stand by themselves.
_GEOLOGY = {"borehole", "region", "fault", "probe"}


def load_model(path: PathLike, *, encoding: str | None = None) -> Model:
    """The model in a TOML file or a MARE2DEM project. Paths inside it are relative to the file.

    Returns:
        The `Model`.

    Examples:
        >>> cs.load_model("examples/prism.toml").sources[0].type
        'wire'
    """
    if Path(path).suffix.lower() == PROJECT:
        from .projects import Runnable

        return Runnable.read(path, encoding).layout.model
    keys = read_keys(path, encoding)
    for table in ("inversion", "design"):
        keys.pop(table, None)
    return build_model(keys, path)


def read_toml(path: PathLike, encoding: str | None = None) -> dict[str, Any]:
    """A file's keys in lower case."""
    try:
        return dict(_lowered(tomllib.loads(read_text(path, encoding, _MAX_BYTES))))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(str(path), f"is not valid TOML: {error}") from None
    except ValueError as error:
        raise (
            error if isinstance(error, InputError) else InputError(str(path), str(error))
        ) from None


def read_keys(path: PathLike, encoding: str | None = None) -> dict[str, Any]:
    """A model file's keys, with the files that it names read in, and any guesses as they stand."""
    keys = read_unresolved(path, encoding)
    try:
        return resolved(keys)
    except InputError as error:
        raise error.within(path) from None


def read_unresolved(path: PathLike, encoding: str | None = None) -> dict[str, Any]:
    """`read_keys`, with its guesses and the names of its structures still in it."""
    keys = read_toml(path, encoding)
    if (geology := keys.keys() & _GEOLOGY) and isinstance(keys.setdefault("inversion", {}), dict):
        for key in geology & keys["inversion"].keys():
            raise InputError(f"{path}: {key}", "is given both by itself and in [inversion]")
        keys["inversion"] |= {key: keys.pop(key) for key in geology}
    folder, earth = Path(path).parent, keys.get("earth")
    if isinstance(earth, dict) and isinstance(earth.get("topography"), str):
        from .formats.topography import read_terrain

        earth["topography"] = read_terrain(folder / earth["topography"], encoding)
    if isinstance(earth, dict) and isinstance(earth.get("terrain"), str):
        from .formats.grids import read_area

        earth["terrain"] = read_area(folder / earth["terrain"], encoding)
    keys = _with_grids(keys, folder, encoding)
    for key in {"body", "bodies"} & keys.keys():
        keys[key] = _with_outlines(keys[key], folder, f"{path}: body")
    if isinstance(mesh := keys.get("mesh"), dict) and "points" not in mesh:
        from ..mesh.importing import import_mesh

        known = ("file", "resistivity", "air", "permittivity", "permeability")
        for key in mesh.keys() - set(known):
            raise InputError(f"{path}: mesh.{key}", f"unknown key; {suggestion(key, known)}")
        if not isinstance(mesh.get("file"), str) or not isinstance(mesh.get("resistivity"), dict):
            raise InputError(f"{path}: mesh", "needs a file and a table of resistivity by region")
        keys["mesh"] = import_mesh(folder / mesh.pop("file"), **mesh)
    return keys


def _with_grids(value: Any, folder: Path, encoding: str | None) -> Any:
    """With each { grid = "FILE" } read."""
    if isinstance(value, list):
        return [_with_grids(one, folder, encoding) for one in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"grid"} and isinstance(value["grid"], str):
        from .formats.grids import read_grid

        return read_grid(folder / value["grid"], encoding)
    return {key: _with_grids(one, folder, encoding) for key, one in value.items()}


def _with_outlines(bodies: Any, folder: Path, place: str) -> Any:
    """A body whose polygon is a file becomes one for each part of that."""
    if not isinstance(bodies := [bodies] if isinstance(bodies, dict) else bodies, list):
        return bodies
    found = []
    for n, body in enumerate(bodies):
        if not (isinstance(body, dict) and isinstance(body.get("polygon"), str)):
            found.append(body)
            continue
        from .formats.outlines import read_outlines

        options = {key: body.pop(key) for key in ("layer", "vertical") if key in body}
        try:
            parts = read_outlines(folder / body["polygon"], **options).geoms
        except InputError as error:
            raise error.within(f"{place}[{n}]") from None
        found += [body | {"polygon": part} for part in parts]
    return found


def build_model(keys: dict[str, Any], path: PathLike) -> Model:
    """The model of some keys; errors name the file that they came from."""
    try:
        earth = keys.get("earth")
        read_in = isinstance(earth, dict) and any(hasattr(one, "along") for one in earth.values())
        if read_in or "frame" in keys:
            # Only a model on a map needs the libraries for data.
            from ..data.job import model_on_map

            return model_on_map(keys)
        return Model(**keys)
    except InputError as error:
        raise error.within(path) from None


def save_model(model: Model, path: PathLike) -> None:
    """Write a model file, from which `load_model` gives the same model back."""
    if not isinstance(model, Model):
        raise InputError("model", "must be a Model")
    if model.forms:
        raise InputError("forms", "are Python, which a model file cannot hold")
    write_texts({Path(path): toml_text(model)})


def toml_text(model: Model) -> str:
    """The text of a model file, without the keys that have their defaults."""
    keys = model.model_dump(by_alias=True, exclude_defaults=True)
    for source, own in zip(model.sources, keys["source"], strict=True):
        own["type"] = source.type
    lines = [f"title = {_toml(keys.pop('title', ''))}"]
    for name, value in keys.items():
        for table in [value] if isinstance(value, dict) else value:
            lines += ["", f"[{name}]" if isinstance(value, dict) else f"[[{name}]]"]
            lines += [f"{key} = {_toml(item)}" for key, item in table.items()]
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, float):
        return repr(float(value))
    return re.sub("\x7f", r"\\u007f", json.dumps(value, ensure_ascii=False))


def _lowered(value: Any) -> Any:
    if isinstance(value, list):
        return [_lowered(item) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {key.lower(): _lowered(item) for key, item in value.items()}
    if len(lowered) < len(value):
        raise ValueError(f"one of the keys {', '.join(value)} is given twice, in different case")
    return lowered
