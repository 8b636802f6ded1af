"""Write a model and its data as a MARE2DEM project."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from ...constants import Array
from ...data.observations import transmitter_text, transmitters
from ...data.stated import doubt
from ...files import write_texts
from ...mesh.geometry import Box, Face, faces, user_section
from ...mesh.neighbours import Sides
from ...mesh.section import AIR
from ...model import layout
from ...model.materials import Anisotropic, ColeCole, Material
from ...model.model import Model
from ...model.solver import Solver
from ...model.sources import FiniteSource, Loop, Wire
from .emdata import EmData
from .emdata_writer import emdata_text
from .poly import poly_text
from .project import ANISOTROPY

_AIR = 1e13
# The box reaches this far in m past the survey, or this many times its size.
_MARGIN, _SURVEY_SIZES = 1e5, 5.0
# MARE2DEM wants whatever lies on the ground this far under it, in m.
BURIAL = 0.1


def write_project(
    path: Path, model: Model, data: EmData, fixed: Collection[str] | None = None
) -> None:
    """Write NAME.0.resistivity and the files beside it, with a .resp if the data have responses.

    All regions are free but those named in `fixed`; without it, none is.
    """
    _name_losses(model, path)
    name, tiles = (
        re.sub(r"[\s!%:]+", "_", re.sub(r"(\.\d+)?$", "", path.stem, count=1)),
        _tiles(model),
    )
    regions = [None if tile.tag == AIR else model.regions[tile.tag - 1] for tile in tiles]
    kind, values = _values([_AIR if r is None else r.resistivity for r in regions], path)
    free = np.array([r is not None and fixed is not None and r.name not in fixed for r in regions])
    width, polygons = values.shape[1], np.array([tile.polygon for tile in tiles])
    parameters = np.zeros(values.shape, int)
    moving = 1 if kind == "isotropic_ip" else width
    parameters[free, :moving] = 1 + np.arange(free.sum() * moving).reshape(-1, moving)
    header = {
        **{"Format": "mare2dem_1.1", "Model File": f"{name}.poly", "Data File": f"{name}.emdata"},
        **{"Settings File": f"{name}.settings", "Penalty File": f"{name}.penalty"},
        **{"Maximum Iterations": 100, "Target Misfit": 1, "Lagrange Value": 5},
        **{"Anisotropy": kind, "Number of regions": len(tiles)},
    }
    lines = [f"{key}: {value}" for key, value in header.items()]
    lines.append("!# Values, parameters, lower and upper bounds, prejudices and their weights")
    lines += [
        " ".join(f"{value:.10g}" for value in (n, *own, *numbers, *[0] * 4 * width))
        for n, (own, numbers) in enumerate(zip(values, parameters, strict=True), start=1)
    ]
    texts = {
        path: "\n".join(lines) + "\n",
        path.with_name(f"{name}.poly"): poly_text(polygons),
        path.with_name(f"{name}.emdata"): emdata_text(data, responses=False),
        path.with_name(f"{name}.settings"): f"Tolerance (%): {100 * model.solver.tolerance:g}\n",
        path.with_name(f"{name}.penalty"): _penalty(polygons[free], moving),
    }
    if data.blocks["data"].response.notna().any():
        texts[path.with_suffix(".resp")] = emdata_text(data, responses=True)
    write_texts(texts)


def _name_losses(model: Model, path: Path) -> None:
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


def _values(materials: list[Material], path: Path) -> tuple[str, Array]:
    """The simplest kind of anisotropy that holds the materials, and its columns."""
    real = [m.rho0 if isinstance(m, ColeCole) else m for m in materials]
    axes = np.array([(m.x, m.y, m.z) if isinstance(m, Anisotropic) else (m,) * 3 for m in real])
    polarised = any(isinstance(m, ColeCole) for m in materials)
    kept = {
        kind: axes[:, [columns.index(n) for n in sorted(set(columns))]]
        for kind, (columns, _) in ANISOTROPY.items()
    }
    kind = next(k for k, own in kept.items() if np.array_equal(own[:, ANISOTROPY[k][0]], axes))
    values = kept[kind]
    if polarised and kind != "isotropic":
        doubt(path, "cannot hold IP together with anisotropy, so the IP is left out")
    elif polarised:
        rest = [
            (m.chargeability, m.tau, m.exponent) if isinstance(m, ColeCole) else (0, 0, 0)
            for m in materials
        ]
        return "isotropic_ip", np.column_stack([values, rest])
    return kind, values


def _penalty(polygons: Array, width: int) -> str:
    """The differences between neighbouring free regions, by rows of a sparse matrix."""
    matrix = sparse.csr_array((0, 1))
    if len(polygons):
        matrix = sparse.csr_array(sparse.kron(Sides.of(polygons).differences(), np.eye(width)))
        matrix.eliminate_zeros()
    lines = ["Format: CSR_penalty_1.0", f"{matrix.nnz} {matrix.shape[0]}"]
    lines += [f"{n + 1} {value:.6g}" for n, value in zip(matrix.indices, matrix.data, strict=True)]
    return "\n".join([*lines, *(f" {n + 1}" for n in matrix.indptr)]) + "\n"


def buried(rows: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Observations with a z for all that lies on the ground, just under it."""
    texts = {}
    for name, source in transmitters(rows).items():
        if isinstance(source, FiniteSource) and np.isnan(source.levels).any():
            points = layout.source_points(source, model.ground)
            points = layout.resolved(points, model.ground) + BURIAL * np.isnan(points)
            if isinstance(source, Loop):
                points[:, 2] = points[:, 2].mean()
            keys = (
                {"points": points} if isinstance(source, Wire | Loop) else {"position": points[0]}
            )
            texts[name] = transmitter_text(source.replace(**keys))
    surface = model.ground_z(rows.y)
    on_it = ~((rows.z - surface).abs() > layout.ON_GROUND)
    return rows.assign(
        z=rows.z.mask(on_it, surface + BURIAL),
        transmitter=[texts.get(*pair) for pair in zip(rows.source, rows.transmitter, strict=True)],
    )
