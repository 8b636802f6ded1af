"""Write a model and its data as a MARE2DEM project."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from ...constants import Array
from ...data.observations import transmitter_text, transmitters
from ...data.stated import doubt
from ...mesh.geometry import Box, Face, faces, user_section
from ...mesh.neighbours import Sides
from ...mesh.section import AIR
from ...mesh.wedges import blunted
from ...model import layout
from ...model.grids import Graded
from ...model.materials import ColeCole, ConstantPhase, Material, axes_of, dip_of
from ...model.model import Model, is_plain
from ...model.solver import Solver
from ...model.sources import FiniteSource, Loop, Wire
from .emdata import EmData
from .emdata_writer import emdata_text
from .penalty import penalty_text
from .poly import poly_text
from .project import ANISOTROPY
from .project_rules import LEAST_ANGLE, write_checked

_AIR = 1e13
# The box reaches this far in m past the survey, or this many times its size.
_MARGIN, _SURVEY_SIZES = 1e5, 5.0
# MARE2DEM wants whatever lies on the ground this far under it, in m.
BURIAL = 0.1
# A straight wire that leaves the ground by more than this many m is named.
_OFF_THE_GROUND = 1.0
# Degrees, so that rounding leaves no angle under the least.
_SPARE_ANGLE = 0.5
_OF_A_DIPOLE = ["z", "length", "dip", "roll"]


class Freedom(NamedTuple):
    """How another inversion is to go on from a section.

    Attributes:
        cell: That of each free region, by the region's name.
        kind: The anisotropy that is free.
        columns: For each free column of that kind, a row for each cell: whether it is free, its
            bounds, its prejudice and the weight of that.
        cuts: The share of the usual weight between some pairs of cells.
        header: More lines of the .resistivity file.
    """

    cell: Mapping[str, int]
    kind: str
    columns: Mapping[int, Array]
    cuts: Mapping[tuple[int, int], float]
    header: Mapping[str, Any]


def write_project(path: Path, model: Model, data: EmData, freedom: Freedom | None = None) -> None:
    """Write NAME.0.resistivity and the files beside it, with a .resp if the data have responses.

    Without a `freedom`, all regions are fixed and keep their shapes.
    """
    _name_losses(model, path)
    model = model.profile_at()
    name = re.sub(r"[\s!%:]+", "_", re.sub(r"(\.\d+)?$", "", path.stem, count=1))
    regions, tiles = model.regions, _tiles(model)
    tags, polygons = np.array([t.tag for t in tiles]), np.array([t.polygon for t in tiles])
    cells = np.array([-1, *(freedom.cell.get(r.name, -1) if freedom else -1 for r in regions)])
    if freedom:
        # The ground stays as it is, and a fixed region as far as it can.
        rank = np.where(tags == AIR, np.inf, cells[tags] < 0)
        stations = layout.station_centres(model.survey.stations, model.ground)[:, 1:]
        polygons, own = blunted(polygons, LEAST_ANGLE + _SPARE_ANGLE, rank, rank > 0, stations)
        tags = tags[own]
    materials = [_AIR, *model.materials]
    kind, values = _values([materials[tag] for tag in tags], freedom and freedom.kind, path)
    rows = _rows(values, cells[tags], freedom.columns if freedom else {})
    header = {
        **{"Format": "mare2dem_1.1", "Model File": f"{name}.poly", "Data File": f"{name}.emdata"},
        **{"Settings File": f"{name}.settings", "Penalty File": f"{name}.penalty"},
        **{"Maximum Iterations": 100, "Target Misfit": 1, "Lagrange Value": 5},
        **(freedom.header if freedom else {}),
        **{"Anisotropy": kind, "Number of regions": len(rows)},
    }
    lines = [f"{key}: {value}" for key, value in header.items()]
    lines.append("!# Values, parameters, bounds, prejudices and their weights, and those of ratios")
    lines += [" ".join(f"{v + 0:.10g}" for v in (n, *row)) for n, row in enumerate(rows, start=1)]
    numbers = rows[:, values.shape[1] : 2 * values.shape[1]].astype(int)
    texts = {
        path: "\n".join(lines) + "\n",
        path.with_name(f"{name}.poly"): poly_text(polygons),
        path.with_name(f"{name}.emdata"): emdata_text(data, responses=False),
        path.with_name(f"{name}.settings"): f"Tolerance (%): {100 * model.solver.tolerance:g}\n",
        path.with_name(f"{name}.penalty"): _penalty(polygons, numbers, cells[tags], freedom),
    }
    if data.blocks["data"].response.notna().any():
        texts[path.with_suffix(".resp")] = emdata_text(data, responses=True)
    write_checked(texts)


def _rows(values: Array, cell: Array, columns: Mapping[int, Array]) -> Array:
    """Those of the regions, each of which lies in a `cell`, or in −1."""
    width = values.shape[1]
    rest = np.zeros((len(values), width, 5))
    for column, table in columns.items():
        rest[cell >= 0, column] = table[cell[cell >= 0]]
    free = rest[..., 0] > 0
    numbers = np.cumsum(free).reshape(free.shape) * free
    parts = [values, numbers, *(rest[..., n : n + 2].reshape(len(values), -1) for n in (1, 3))]
    return np.hstack([*parts, np.zeros((len(values), width * (width - 1)))])


def _name_losses(model: Model, path: Path) -> None:
    for region in [one for one in model.regions if not is_plain(one)][:10]:
        losses = {
            "its grid, and gives it its mean": isinstance(region.resistivity, Graded),
            "its permeability": region.permeability != 1,
            "its dip, and lays its axes level": dip_of(region.resistivity),
        }
        for loss in filter(losses.get, losses):
            doubt(path, f"of '{region.name}', cannot hold {loss}")
    if model.terrain:
        doubt(path, "cannot hold a terrain, and takes its profile under the stations")
    if model.forms:
        doubt(path, "cannot hold added forms, and leaves them out")
    if model.finite_bodies:
        doubt(path, f"cannot hold the ends of {len(model.finite_bodies)} bodies; they are endless")
    changed = [key for key, value in model.solver if value != getattr(Solver(), key)]
    if others := [key for key in changed if key != "tolerance"]:
        doubt(path, f"cannot hold the solver's {', '.join(others)}")


def _tiles(model: Model) -> list[Face]:
    if model.mesh is not None:
        section = user_section(model)
        triangles = shapely.polygons(section.points[section.cells])
        return [
            Face(int(tag), part)
            for tag in np.unique(section.tags)
            for part in shapely.get_parts(shapely.union_all(triangles[section.tags == tag]))
        ]
    points = [model.arms.start, *(layout.source_points(s, model.ground) for s in model.sources)]
    places = layout.resolved(np.vstack(points), model.ground)
    margin = max(_MARGIN, _SURVEY_SIZES * np.ptp(places, axis=0).max())
    low, high = places[:, 1:].min(axis=0) - margin, places[:, 1:].max(axis=0) + margin
    return faces(model, Box(*np.round([*low, *high], -2)))


def _values(materials: list[Material], free: str | None, path: Path) -> tuple[str, Array]:
    """The simplest kind of anisotropy that holds the materials and what is `free`; its columns."""
    axes = np.array([axes_of(material) for material in materials])
    kept = {
        kind: axes[:, [columns.index(n) for n in sorted(set(columns))]]
        for kind, (columns, _) in ANISOTROPY.items()
    }
    wanted = [free, "triaxial"] if free in kept and free != "isotropic" else kept
    kind = next(k for k in wanted if np.array_equal(kept[k][:, ANISOTROPY[k][0]], axes))
    complex_ = {type(m) for m in materials if isinstance(m, ColeCole | ConstantPhase)}
    if complex_ and (not kind.startswith("isotropic") or len(complex_) > 1):
        doubt(
            path, "cannot hold IP together with anisotropy or another kind of IP, so leaves it out"
        )
    elif ColeCole in complex_:
        rest = [
            (m.chargeability, m.tau, m.exponent) if isinstance(m, ColeCole) else (0, 0, 0)
            for m in materials
        ]
        return "isotropic_ip", np.column_stack([kept[kind], rest])
    elif complex_:
        imaginary = [-m.imag if isinstance(m, ConstantPhase) else 0 for m in materials]
        return "isotropic_complex", np.column_stack([kept[kind], imaginary])
    return kind, kept[kind]


def _penalty(polygons: Array, numbers: Array, cell: Array, freedom: Freedom | None) -> str:
    """The differences between neighbouring regions, in each column of `numbers` that both free."""
    sides, cuts = Sides.of(polygons), freedom.cuts if freedom else {}
    pairs = np.sort([cell[sides.first], cell[sides.second]], axis=0).T.tolist()
    weights = np.sqrt(sides.size / sides.gap) * [cuts.get((a, b), 1.0) for a, b in pairs]
    ends = np.stack([numbers[sides.first], numbers[sides.second]], axis=-1)
    both = ends.all(axis=-1)
    return penalty_text(ends[both], np.broadcast_to(weights[:, None], both.shape)[both])


def buried(rows: pd.DataFrame, model: Model, path: Path) -> pd.DataFrame:
    """Observations with a z for all that lies on the ground, just under it."""
    texts = {}
    for name, source in transmitters(rows).items():
        if isinstance(source, FiniteSource) and np.isnan(source.levels).any():
            points = layout.source_points(source, model.ground)
            draped, straight = (
                layout.draped(points, model.ground),
                layout.resolved(points, model.ground),
            )
            gap = layout.distance_to_path(straight, draped).max()
            if gap > _OFF_THE_GROUND and rows.component[rows.source == name].str.match("e|h").any():
                doubt(path, f"its wire '{name}' is straight, and up to {gap:.0f} m off the ground")
            points = straight + BURIAL * np.isnan(points)
            if isinstance(source, Loop):
                points[:, 2] = points[:, 2].mean()
            keys = (
                {"points": points} if isinstance(source, Wire | Loop) else {"position": points[0]}
            )
            texts[name] = transmitter_text(source.replace(**keys))
    rows = rows.assign(
        transmitter=[texts.get(*pair) for pair in zip(rows.source, rows.transmitter, strict=True)]
    )
    for prefix in ("", "reference_"):
        surface, z = model.ground_z(rows[f"{prefix}y"]), rows[f"{prefix}z"]
        on_it = ~((z - surface).abs() > layout.ON_GROUND) & rows[f"{prefix}y"].notna()
        rows[f"{prefix}z"] = z.mask(on_it, surface + BURIAL)
        if (
            not prefix
            and (dipoles := on_it & (rows.length > 0)).any()
            and np.ptp(model.ground[:, 1])
        ):
            doubt(path, "its dipoles are straight, so they are tilted to keep within the ground")
            rows.loc[dipoles, _OF_A_DIPOLE] = _along_the_ground(rows[dipoles], model)
    return rows


def _along_the_ground(rows: pd.DataFrame, model: Model) -> Array:
    """The columns `_OF_A_DIPOLE` of dipoles that run from electrode to electrode, under any dell.

    Coils would tilt with them, so a row that reads one other than Hx gets a level point.
    """
    y, length, along = rows.y.to_numpy(), rows.length.to_numpy(), np.linspace(-0.5, 0.5, 41)
    slopes, levels = [], []
    for run in (np.sin(np.radians(rows.rotation)), np.cos(np.radians(rows.rotation))):
        ground = model.ground_z(y[:, None] + np.outer(run * length, along))
        drop = ground[:, -1] - ground[:, 0]
        slopes.append(np.arctan2(drop, length))
        levels.append((ground - np.outer(drop, along)).max(axis=1))
    stated = rows[_OF_A_DIPOLE].to_numpy(float)
    chord = length / np.cos(np.abs(slopes).max(axis=0))
    tilted = np.column_stack([np.max(levels, axis=0) + BURIAL, chord, *np.degrees(slopes)]).round(3)
    sloping = np.abs(tilted[:, 2:]).any(axis=1) | (tilted[:, 0] > stated[:, 0] + 1e-3)
    electric = rows.component.isin(["ex", "ey", "zyx", "hx"]).to_numpy()
    changed = np.where(electric[:, None], tilted, stated * [1, 0, 1, 1])
    return np.where(sloping[:, None], changed, stated)
