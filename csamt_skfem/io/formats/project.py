"""MARE2DEM's projects: the .resistivity file, and the geometry, data and settings that it names."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ...constants import PROJECT, Array
from ...data.stated import doubt
from ...errors import InputError
from ...files import PathLike
from ...model.from_polygons import geology_of
from ...model.materials import Anisotropic, ColeCole, ConstantPhase, Material
from ...model.model import MAX_BODIES
from ..text import read_text
from .emdata import EmData, content_lines, numbers, parse_emdata
from .poly import parse_poly

# For each kind of anisotropy, the column that gives each of ρx, ρy and ρz; and how many it has.
ANISOTROPY = {
    "isotropic": ((0, 0, 0), 1),
    "tix": ((0, 1, 1), 2),
    "tiy": ((1, 0, 1), 2),
    "tiz": ((1, 1, 0), 2),
    "triaxial": ((0, 1, 2), 3),
    "isotropic_ip": ((0, 0, 0), 4),
    "isotropic_complex": ((0, 0, 0), 2),
}
# A region this resistive, in ohm·m, is the air if it reaches the top of the model.
_AIR, _MOST_RESISTIVE = 1e7, 1e9
# Settings that steer MARE2DEM's own meshes, processors and printing, and not its answer.
_HARMLESS = re.compile(r".* per group|print .*|use mesh coarsening|use mt scattered field|save .*")
# Keys of the .resistivity file that only record or steer MARE2DEM's own inversion.
_OF_INVERSION = re.compile(
    r"penalty file|max(imum)? iterations|bounds transform|global bounds|print level|target misfit|"
    r"misfit decrease threshold|converge slowly|lagrange value|model (roughness|misfit)|date/time|"
    r"iteration|inversion method|roughness .*|.* weights?|.*penalty.*|fixed mu cut|format|version"
)


@dataclass(frozen=True, kw_only=True)
class Project:
    """`keys` are those of a model with no survey. `free` holds the polygons that may change, and
    `fixed` the names of the other regions. `inversion` has the settings that carry over.

    `rows` holds those of the free regions, after their number, for this `kind` of anisotropy.
    """

    keys: dict[str, Any]
    free: tuple[shapely.Polygon, ...]
    fixed: tuple[str, ...]
    inversion: dict[str, Any]
    place: str
    kind: str
    rows: Array
    penalty_file: Path | None
    data_file: Path

    def data(self, encoding: str | None = None) -> EmData:
        """The content of the data file."""
        return parse_emdata(read_text(self.data_file, encoding), str(self.data_file))


def row_length(width: int) -> int:
    """The numbers after a region's own in its row, where it has `width` values."""
    return 6 * width + width * (width - 1)


def is_project(path: PathLike) -> bool:
    """Whether a path names a project."""
    return Path(path).suffix.lower() == PROJECT


def read_project(path: PathLike, encoding: str | None = None) -> Project:
    """The project of a .resistivity file."""
    place, lines = str(path), content_lines(read_text(path, encoding))
    header = _header([row for row in lines if ":" in row[1]])
    for key in ("model file", "data file", "number of regions"):
        if not header.get(key):
            raise InputError(place, f"has no line '{key.title()}: ...'")
    kind = header.pop("anisotropy", "").lower() or "isotropic"
    if kind not in ANISOTROPY:
        raise InputError(place, f"anisotropy '{kind}' is not one of {', '.join(ANISOTROPY)}")
    table = _regions([row for row in lines if ":" not in row[1]], header, kind, place)
    geometry, data_file = (_beside(path, header.pop(f"{key} file")) for key in ("model", "data"))
    polygons, regions = parse_poly(read_text(geometry, encoding), str(geometry))
    if regions.max() > len(table):
        raise InputError(str(geometry), f"has a region {regions.max()}, which {place} lacks")
    width, rows = ANISOTROPY[kind][1], table[regions - 1]
    free = rows[:, width : 2 * width].any(axis=1)
    resistive = rows[:, list(ANISOTROPY[kind][0])].min(axis=1) >= _AIR
    try:
        keys, fixed, air = geology_of(
            polygons,
            [
                _material(row, kind, f"{place}, region {n}")
                for row, n in zip(rows, regions, strict=True)
            ],
            names=[f"region {n}" for n in regions],
            may_be_air=resistive,
            fixed=~free,
        )
    except InputError as error:
        raise error.within(geometry) from None
    if (rows[~air][:, list(ANISOTROPY[kind][0])] > _MOST_RESISTIVE).any():
        doubt(place, f"resistivities in the earth are limited to {_MOST_RESISTIVE:g} ohm·m")
    solver = _solver(
        _beside(path, header.pop("settings file", "") or "mare2dem.settings"), encoding
    )
    penalty = header.get("penalty file")
    for key in header:
        if not _OF_INVERSION.fullmatch(key):
            doubt(place, f"'{key[:60]}' is not honoured")
    return Project(
        keys={"title": Path(path).name[:500], **keys, "solver": solver},
        free=tuple(polygons[free & ~air]),
        fixed=fixed,
        inversion=_inversion(header, place),
        place=place,
        kind=kind,
        rows=rows[free & ~air],
        penalty_file=_beside(path, penalty) if penalty else None,
        data_file=data_file,
    )


def _header(lines: list[tuple[int, str]]) -> dict[str, str]:
    pairs = (line.partition(":") for _, line in lines)
    return {" ".join(key.lower().split()): value.strip() for key, _, value in pairs}


def _beside(path: PathLike, name: str) -> Path:
    """A file that the project names. Its case may differ, where the project came from Windows."""
    named = Path(path).parent / name.replace("\\", "/")
    alike = (p for p in Path(path).parent.iterdir() if p.name.lower() == named.name.lower())
    return named if named.exists() else next(alike, named)


def _regions(lines: list[tuple[int, str]], header: dict[str, str], kind: str, place: str) -> Array:
    """A row per region: its values, their parameter numbers, their bounds and their prejudices,
    and then the prejudices on their ratios."""
    count, width = header.pop("number of regions"), ANISOTROPY[kind][1]
    if not count.isdecimal() or int(count) != len(lines):
        raise InputError(
            place, f"announces {count[:20]} regions, and has {len(lines)} rows of them"
        )
    if len(lines) > MAX_BODIES:
        raise InputError(place, f"has {len(lines):,} regions; the limit is {MAX_BODIES:,}")
    table = np.zeros((len(lines), row_length(width)))
    for row, (number, line) in zip(table, lines, strict=True):
        where = f"{place}, line {number}"
        values = numbers(line.replace(",", " ").split(), where)[1 : 1 + len(row)]
        if len(values) < width or not np.isfinite(values).all():
            raise InputError(where, f"needs a region's number and {width} value(s), being {kind}")
        row[: len(values)] = values
    return table


def _material(row: Array, kind: str, place: str) -> Material:
    x, y, z = np.minimum(row[list(ANISOTROPY[kind][0])], _MOST_RESISTIVE).tolist()
    try:
        axes = Anisotropic(x=x, y=y, z=z)
        if kind == "isotropic_complex":
            # Its imaginary part is for exp(−iωt).
            return ConstantPhase(real=x, imag=0.0 - row[1]) if row[1] or row[3] else x
        if kind == "isotropic_ip" and row[1] and not row[3]:
            # With an exponent of 0, half the chargeability acts at every frequency.
            return x * (1 - float(np.clip(row[1], 0, 1)) / 2)
        if kind == "isotropic_ip" and (row[1] or row[5]) and row[2] and row[3]:
            return ColeCole(rho0=x, chargeability=row[1], tau=row[2], exponent=row[3])
    except InputError as error:
        name = "resistivity" if len(error.place) == 1 else error.place
        raise InputError(place, f"its {name} {error.cause}") from None
    return x if x == y == z else axes


def _solver(path: Path, encoding: str | None) -> dict[str, float]:
    if not path.exists():
        doubt(path, "is missing, so the default tolerance is used")
        return {}
    settings, solver = _header(content_lines(read_text(path, encoding))), {}
    if asked := settings.pop("tolerance", ""):
        tolerance = numbers(asked.split()[:1], f"{path}, Tolerance")[0] / 100
        solver["tolerance"] = float(np.clip(np.nan_to_num(tolerance), 1e-5, 0.2))
        if solver["tolerance"] != tolerance:
            doubt(path, f"the tolerance is limited to {100 * solver['tolerance']:g} %")
    if others := [key[:60] for key in settings if not _HARMLESS.fullmatch(key)]:
        doubt(path, f"these settings are not honoured: {', '.join(others)}")
    return solver


def _inversion(header: dict[str, str], place: str) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, name in (("global bounds", "bounds"), ("target misfit", "target_rms")):
        values = numbers(header.get(key, "").replace(",", " ").split(), f"{place}, {key}")
        if len(values) == (2 if name == "bounds" else 1) and min(values) > 0:
            settings[name] = sorted(values) if name == "bounds" else values[0]
    return settings
