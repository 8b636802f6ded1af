"""Models, meshes and results as ordinary PyVista datasets, in true (x, y, z) with z down."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyvista as pv
import shapely
import xarray as xr

from ..constants import MU0, Array
from ..errors import InputError
from ..forward.responses import model_of
from ..mesh.design import skin_depths
from ..mesh.geometry import Box, Face, faces, skeleton, user_section
from ..mesh.section import AIR, Section
from ..model.base import unit_vector
from ..model.materials import nominal_resistivity
from ..model.model import Model
from ..model.sources import Dipole, FiniteSource, Line, Wire
from .rows import Data, rows_of, survey_lines, values_of

if TYPE_CHECKING:
    from ..inversion.cells import ParameterMesh

# (x min, x max, y min, y max, z min, z max) in m, as in PyVista.
Bounds = tuple[float, float, float, float, float, float]


def bounds_of(model: Model, given: Bounds | None = None) -> Bounds:
    """The part of the world worth showing: the survey and the bodies near it, without padding."""
    if given is not None:
        if (
            np.shape(given) != (6,)
            or not np.isfinite(given).all()
            or np.any(np.diff(given)[::2] <= 0)
        ):
            raise InputError("bounds", "must be (x min, x max, y min, y max, z min, z max)")
        return given
    x, y = model.survey.stations.positions
    paths = [
        s.path if isinstance(s, FiniteSource) else [(x[0], s.y)]
        for s in model.sources
        if isinstance(s, FiniteSource | Line)
    ]
    points = np.vstack([np.column_stack([x, y]), *paths])
    size = (
        float(np.ptp(points, axis=0).max())
        or skin_depths(model.conductivities(1.0), min(model.survey.frequencies))[1]
    )
    corners = np.array([point for body in model.bodies for point in body.polygon]).reshape(-1, 2)
    reach = np.abs(corners[:, 0] - np.clip(corners[:, 0], y.min(), y.max()))
    along = np.concatenate([points[:, 1], corners[reach < size / 2, 0]])
    left, right = along.min() - 0.1 * size, along.max() + 0.1 * size
    ground = model.ground_z(np.clip([left, right, *model.ground[:, 0]], left, right))
    depths = (
        np.concatenate([corners[:, 1], model.earth.interfaces if model.earth else []])
        - ground.max()
    )
    depth = max(0.25 * size, 1.4 * depths[depths < size].max(initial=0))
    spare = max(0.1 * size, (0.5 * size - np.ptp(points[:, 0])) / 2)
    return (
        points[:, 0].min() - spare,
        points[:, 0].max() + spare,
        left,
        right,
        ground.min(),
        ground.max() + depth,
    )


def mesh_dataset(mesh: Section, model: Model, x: float = 0.0) -> pv.UnstructuredGrid:
    """A mesh in the plane `x`, with each cell's `region` and `resistivity` (NaN in the air)."""
    points = np.column_stack([np.full(len(mesh.points), float(x)), mesh.points])
    grid = pv.UnstructuredGrid({pv.CellType.TRIANGLE: mesh.cells}, points)
    grid.cell_data["region"] = mesh.tags
    grid.cell_data["resistivity"] = np.array([np.nan, *map(nominal_resistivity, model.materials)])[
        mesh.tags
    ]
    return grid


def cropped(grid: pv.DataSet, bounds: Bounds) -> Any:
    """A section cut off at the sides and the bottom of `bounds`."""
    for normal, origin in (("-y", bounds[2]), ("y", bounds[3]), ("z", bounds[5])):
        grid = grid.clip(normal=normal, origin=(origin,) * 3)
    return grid


def _regions(model: Model, bounds: Bounds) -> list[Face]:
    box = Box(bounds[2], model.ground[:, 1].min() - 1, bounds[3], bounds[5])
    if model.mesh is None:
        return [face for face in faces(model, box) if face.tag != AIR]
    mesh = user_section(model)
    triangles = shapely.polygons(mesh.points[mesh.cells])
    merged = {
        tag: shapely.union_all(triangles[mesh.tags == tag]) & shapely.box(*box)
        for tag in set(mesh.tags) - {AIR}
    }
    return [
        Face(int(tag), part)
        for tag, shape in merged.items()
        for part in shapely.get_parts(shape)
        if part.area
    ]


def section_dataset(
    model: Model, x: float = 0.0, bounds: Bounds | None = None
) -> pv.UnstructuredGrid:
    """The geology in the plane `x`, cropped to `bounds`, with `region` and `resistivity`."""
    return mesh_dataset(skeleton(_regions(model, bounds_of(model, bounds))), model, x)


def block_dataset(model: Model, bounds: Bounds | None = None) -> pv.UnstructuredGrid:
    """The section extruded along strike into solid wedges, with `region` and `resistivity`."""
    bounds = bounds_of(model, bounds)
    mesh = skeleton(_regions(model, bounds))
    near, far = (mesh_dataset(mesh, model, x) for x in bounds[:2])
    cells = np.where(mesh.determinants[:, None] > 0, mesh.cells, mesh.cells[:, ::-1])
    points = np.vstack([near.points, far.points])
    # Which way round a wedge is positive depends on the version of VTK.
    for ends in ([cells, cells + near.n_points], [cells + near.n_points, cells]):
        block = pv.UnstructuredGrid({pv.CellType.WEDGE: np.hstack(ends)}, points)
        if block.volume > 0:
            break
    block.cell_data.update(near.cell_data)
    return block


def outlines(model: Model, x: float, bounds: Bounds) -> pv.PolyData:
    """The boundaries of the regions in the plane `x`."""
    rings = (
        np.array(ring.coords)
        for face in _regions(model, bounds)
        for ring in (face.polygon.exterior, *face.polygon.interiors)
    )
    return pv.merge(
        [pv.lines_from_points(np.column_stack([np.full(len(r), float(x)), r])) for r in rings]
    )


def _on_ground(model: Model, points: Array) -> Array:
    return np.column_stack([points, model.ground_z(points[:, 1])])


def survey_dataset(model: Model, bounds: Bounds | None = None) -> pv.MultiBlock:
    """The `stations` as points, and the `sources` as lines draped on the ground."""
    bounds, wires = bounds_of(model, bounds), pv.MultiBlock()
    for source in model.sources:
        if isinstance(source, Line):
            path = np.array([(bounds[0], source.y), (bounds[1], source.y)])
        elif isinstance(source, Dipole):
            path = source.path + np.outer([-0.015, 0.015], unit_vector(source.azimuth)) * (
                bounds[3] - bounds[2]
            )
        elif isinstance(source, Wire):
            line = shapely.LineString(source.path)
            path = shapely.get_coordinates(shapely.segmentize(line, line.length / 100))
        else:
            continue
        wires.append(pv.lines_from_points(_on_ground(model, path)), source.name)
    stations = pv.PolyData(_on_ground(model, np.column_stack(model.survey.stations.positions)))
    return pv.MultiBlock({"stations": stations, "sources": wires})


def result_dataset(result: xr.Dataset, frequency: float, source: str | None = None) -> pv.PolyData:
    """The stations with every response at the nearest frequency; complex ones as _re and _im."""
    model_of(result)
    rows = rows_of(result, source)
    rows = rows[
        rows.frequency == rows.frequency.iloc[np.abs(np.log(rows.frequency / frequency)).argmin()]
    ]
    points = pv.PolyData(rows[["x", "y", "z"]].to_numpy(copy=True))
    for name, column in rows.items():
        values = column.to_numpy()
        if values.dtype.kind == "c":
            points[f"{name}_re"], points[f"{name}_im"] = values.real.copy(), values.imag.copy()
        elif values.dtype.kind in "fb":
            points[str(name)] = values.astype(float)
    return points


def curtain_dataset(
    data: Data,
    quantity: str = "rho_cagniard",
    *,
    source: str | None = None,
    mode: str | None = None,
    vertical: str = "frequency",
    height: float | None = None,
) -> pv.MultiBlock:
    """A pseudosection hung under each survey line, with flagged values as NaN.

    With `vertical="frequency"`, log frequency is spread over `height` m, the highest on top.
    With "bostick", each value hangs at its Bostick depth sqrt(ρ/ωμ0) below its station.
    """
    if vertical not in ("frequency", "bostick"):
        raise InputError("vertical", "must be 'frequency' or 'bostick'")
    rows = rows_of(data, source, mode)
    if rows.y.isna().any():
        raise InputError("data", "need the stations' positions for a curtain")
    # The Cagniard value grows without limit in the near zone, and with it the depth.
    rho = (
        rows.rho_impedance.fillna(rows.rho_cagniard)
        if "rho_impedance" in rows
        else rows.rho_cagniard
    )
    rows = rows.assign(
        value=values_of(rows, quantity),
        z=rows.z.fillna(0),
        depth=np.sqrt(rho / (2 * np.pi * MU0 * rows.frequency)),
    )
    log_f = np.log(np.unique(rows.frequency))[::-1]
    height = height or 0.45 * max(np.ptp(rows.x), np.ptp(rows.y)) or 1000.0
    curtains = pv.MultiBlock()
    for along, line in survey_lines(rows):
        means = line.groupby([along, "frequency"])[["value", "depth"]].mean()
        value, depth = (
            means[n].unstack().reindex(columns=np.unique(rows.frequency)[::-1]) for n in means
        )
        x, y, z = line.groupby(along)[["x", "y", "z"]].mean().to_numpy().T[:, :, None]
        if vertical == "bostick":
            z = z + depth.ffill(axis=1).fillna(0).cummax(axis=1).to_numpy()
        else:
            z = rows.z.max() + height * (log_f[0] - log_f) / (np.ptp(log_f) or 1)
        curtain = pv.StructuredGrid(*(np.array(a) for a in np.broadcast_arrays(x, y, z)))
        curtain[quantity] = value.to_numpy().flatten("F")
        curtain["frequency"] = np.repeat(value.columns.to_numpy(), len(x))
        curtains.append(curtain, f"line {len(curtains) + 1}")
    return curtains


def cells_dataset(
    cells: "ParameterMesh", values: Mapping[str, Any], x: float = 0.0
) -> pv.UnstructuredGrid:
    """Parameter cells as polygons in the plane `x`, with named arrays of one value per cell."""
    rings = [np.array(polygon.exterior.coords)[:-1] for polygon in cells.polygons]
    starts = np.cumsum([0, *map(len, rings)])
    connections = np.concatenate(
        [
            [len(ring), *range(start, start + len(ring))]
            for ring, start in zip(rings, starts, strict=False)
        ]
    )
    points = np.column_stack([np.full(starts[-1], float(x)), np.vstack(rings)])
    grid = pv.UnstructuredGrid(connections, np.full(len(rings), pv.CellType.POLYGON), points)
    grid.cell_data.update({name: np.asarray(array, float) for name, array in values.items()})
    return grid
