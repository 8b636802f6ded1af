"""Models, meshes and results as ordinary PyVista datasets, in true (x, y, z) with z down."""

import functools
import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyvista as pv
import shapely
import xarray as xr

from ..constants import MU0
from ..errors import InputError
from ..forward.responses import model_of
from ..mesh.design import skin_depths
from ..mesh.geometry import Box, Face, faces, resistivity_of, skeleton, tags_at, user_section
from ..mesh.section import AIR, Section
from ..model import layout
from ..model.base import unit_vector
from ..model.grids import Graded
from ..model.model import Model
from ..model.sources import Dipole, FiniteSource, Line, MagneticDipole, PlaneWave
from .rows import Data, rows_of, survey_lines, values_of

if TYPE_CHECKING:
    from ..inversion.parameters.cells import ParameterMesh

# (x min, x max, y min, y max, z min, z max) in m, as in PyVista.
Bounds = tuple[float, float, float, float, float, float]
# A terrain and a graded rock are drawn in so many steps.
_STEPS = 70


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
    places = [layout.source_points(source, model.ground) for source in model.sources]
    levels = layout.resolved(np.vstack([model.arms.start, *places]), model.ground)[:, 2]
    size = (
        float(max(*np.ptp(points, axis=0), np.ptp(levels)))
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
    ends = np.ravel([body.strike for body in model.finite_bodies])
    x = np.append(points[:, 0], ends[np.abs(ends - np.clip(ends, x.min(), x.max())) < size])
    spare = max(0.1 * size, (0.5 * size - np.ptp(x)) / 2)
    top, bottom = (
        min(ground.min(), levels.min()),
        max(ground.max() + depth, levels.max() + 0.1 * size),
    )
    if model.terrain:
        across = np.linspace(x.min() - spare, x.max() + spare, _STEPS)
        ground = model.ground_at(across[:, None], np.linspace(left, right, _STEPS))
        top, bottom = min(top, ground.min()), max(bottom, ground.max() + depth)
    return x.min() - spare, x.max() + spare, left, right, top, bottom


def mesh_dataset(mesh: Section, model: Model, x: float = 0.0) -> pv.UnstructuredGrid:
    """A mesh in the plane `x`, with each cell's `region` and `resistivity` (NaN in the air).

    Returns:
        A PyVista grid, in m with z down.
    """
    points = np.column_stack([np.full(len(mesh.points), float(x)), mesh.points])
    grid = pv.UnstructuredGrid({pv.CellType.TRIANGLE: mesh.cells}, points)
    grid.cell_data["region"] = mesh.tags
    grid.cell_data["resistivity"] = resistivity_of(model, mesh.tags, *mesh.centres.T)
    return grid


def _drawn(model: Model, bounds: Bounds, x: float) -> Section:
    """The geology in the plane `x` as triangles, which are small where its rock is graded."""
    regions = _regions(model, bounds, x)
    graded = np.array([False, *(isinstance(one, Graded) for one in model.materials)])
    if graded.any():
        y, z = np.linspace(*bounds[2:4], 2 * _STEPS), np.linspace(*bounds[4:], _STEPS)
        tiles = shapely.box(y[:-1, None], z[:-1], y[1:, None], z[1:]).ravel()
        triangles, tags = [], []
        for face in regions:
            parts = (
                shapely.intersection(face.polygon, tiles) if graded[face.tag] else [face.polygon]
            )
            own = shapely.get_parts(shapely.constrained_delaunay_triangles(parts))
            triangles.append(shapely.get_coordinates(own).reshape(-1, 4, 2)[:, :3])
            tags.append(np.full(len(own), face.tag))
        points, cells = np.unique(np.vstack(triangles).reshape(-1, 2), axis=0, return_inverse=True)
        return Section(points, cells.reshape(-1, 3), np.concatenate(tags))
    return skeleton(regions)


def cropped(grid: pv.DataSet, bounds: Bounds) -> Any:
    """A section cut off at the sides and the bottom of `bounds`."""
    for normal, origin in (("-y", bounds[2]), ("y", bounds[3]), ("z", bounds[5])):
        grid = grid.clip(normal=normal, origin=(origin,) * 3)
    return grid


def _regions(model: Model, bounds: Bounds, x: float) -> list[Face]:
    model = model.profile_at(x)
    box = Box(bounds[2], model.ground[:, 1].min() - 1, bounds[3], bounds[5])
    if model.mesh is None:
        return [
            face
            for face in faces(model, box, tagging=functools.partial(tags_at, model, x=x))
            if face.tag != AIR
        ]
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
    """The geology in the plane `x`, cropped to `bounds`, with `region` and `resistivity`.

    Returns:
        A PyVista grid, in m with z down.
    """
    return mesh_dataset(_drawn(model, bounds_of(model, bounds), x), model, x)


def block_dataset(model: Model, bounds: Bounds | None = None) -> pv.UnstructuredGrid:
    """The geology as solid wedges, bodies at their true extent, with `region` and `resistivity`.

    Under a terrain the layers are hexahedra, and the bodies are not cut out of them.

    Returns:
        A PyVista grid, in m with z down.
    """
    bounds = bounds_of(model, bounds)
    if model.terrain:
        return _under_terrain(model, bounds)
    cuts = np.unique(np.clip([bounds[:2], *(b.strike for b in model.finite_bodies)], *bounds[:2]))
    slabs = [_slab(model, bounds, ends) for ends in itertools.pairwise(cuts)]
    return slabs[0] if len(slabs) == 1 else pv.merge(slabs, merge_points=False)


def ground_dataset(model: Model, bounds: Bounds | None = None) -> pv.StructuredGrid:
    """The ground as a surface, with its `elevation` in m.

    Returns:
        A PyVista grid, in m with z down.
    """
    bounds = bounds_of(model, bounds)
    x, y = np.meshgrid(np.linspace(*bounds[:2], _STEPS), np.linspace(*bounds[2:4], _STEPS))
    ground = pv.StructuredGrid(x, y, model.ground_at(x, y))
    ground["elevation"] = 0 - ground.points[:, 2]
    return ground


def _under_terrain(model: Model, bounds: Bounds) -> pv.UnstructuredGrid:
    assert model.earth is not None
    ground, parts = ground_dataset(model, bounds), []
    depths = np.cumsum(model.earth.thickness) + ground.z * model.earth.follow_ground
    levels = np.clip(np.dstack([ground.z, depths, ground.z + np.inf]), ground.z, bounds[5])
    for tag in range(1, levels.shape[2]):
        if (thick := np.diff(levels[..., tag - 1 : tag + 1]).ravel("F") > 0).any():
            steps = _STEPS // 3 if isinstance(model.materials[tag - 1], Graded) else 2
            z = np.linspace(levels[..., tag - 1], levels[..., tag], steps, axis=2)
            layer = pv.StructuredGrid(ground.x + 0 * z, ground.y + 0 * z, z)
            layer = layer.extract_points(np.tile(thick, steps))
            layer.clear_data()
            layer.cell_data["region"] = tags = np.full(layer.n_cells, tag)
            layer.cell_data["resistivity"] = resistivity_of(
                model, tags, *layer.cell_centers().points[:, 1:].T
            )
            parts.append(layer)
    if model.bodies:
        level = model.earth.replace(terrain=None, topography=[(0, bounds[4])])
        flat = block_dataset(model.model_copy(update={"earth": level}), bounds)
        bodies = flat.extract_cells(flat["region"] >= levels.shape[2])
        if bodies.n_cells:
            x, y, z = np.array(bodies.points).T
            bodies.points = np.column_stack([x, y, np.maximum(z, model.ground_at(x, y))])
            parts.append(bodies)
    return pv.UnstructuredGrid(pv.merge(parts, merge_points=False))


def _slab(model: Model, bounds: Bounds, between: tuple[float, float]) -> pv.UnstructuredGrid:
    mesh = _drawn(model, bounds, sum(between) / 2)
    near, far = (mesh_dataset(mesh, model, x) for x in between)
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
        for face in _regions(model, bounds, x)
        for ring in (face.polygon.exterior, *face.polygon.interiors)
    )
    return pv.merge(
        [pv.lines_from_points(np.column_stack([np.full(len(r), float(x)), r])) for r in rings]
    )


def survey_dataset(model: Model, bounds: Bounds | None = None) -> pv.MultiBlock:
    """The `stations` as points, and the `sources` as lines; a dipole is a short line or a ring.

    Returns:
        PyVista blocks, in m with z down.
    """
    bounds, wires = bounds_of(model, bounds), pv.MultiBlock()
    reach = 0.015 * (bounds[3] - bounds[2])
    for source in (s for s in model.sources if not isinstance(s, PlaneWave)):
        path = layout.source_points(source, model.ground)
        if isinstance(source, Line):
            path = path + np.outer(bounds[:2], [1, 0, 0])
        elif isinstance(source, Dipole):
            path = path + np.outer([-reach, reach], source.vector / source.moment)
        elif isinstance(source, MagneticDipole):
            ring = unit_vector(np.linspace(0, 360, 25)) @ np.linalg.svd(source.vector[None])[2][1:]
            path = layout.resolved(path, model.ground) + reach * ring
        if model.terrain:
            along = np.linspace(0, len(path) - 1, 1 + _STEPS * (len(path) - 1))
            x, y, z = (np.interp(along, np.arange(len(path)), one) for one in path.T)
            path = np.column_stack([x, y, np.where(np.isnan(z), model.ground_at(x, y), z)])
        wires.append(pv.lines_from_points(layout.draped(path, model.ground)), source.name)
    stations = (
        model.station_centres
        if model.terrain
        else layout.station_points(model.survey.stations, model.ground)
    )
    return pv.MultiBlock(
        {"stations": pv.PolyData(layout.resolved(stations, model.ground)), "sources": wires}
    )


def map_dataset(
    data: Data,
    frequency: float,
    quantity: str = "rho_cagniard",
    *,
    source: str | None = None,
    mode: str | None = None,
) -> pv.PolyData:
    """A surface through a grid of stations, with a quantity at the nearest frequency.

    Returns:
        PyVista points or cells, in m with z down.
    """
    rows = rows_of(data, source, mode)
    rows = _at_nearest(rows.assign(value=values_of(rows, quantity), z=rows.z.fillna(0)), frequency)
    means = rows.groupby(["x", "y"])[["z", "value"]].mean().reset_index()
    if len(means) < 3 or np.linalg.matrix_rank(means[["x", "y"]] - means[["x", "y"]].mean()) < 2:
        raise InputError("data", "need stations on more than one line for a map")
    surface = pv.PolyData(means[["x", "y", "z"]].to_numpy() * [1, 1, 0])
    surface[quantity], surface["z"] = means.value.to_numpy(), means.z.to_numpy()
    surface = surface.delaunay_2d()
    surface.points[:, 2] = surface.point_data.pop("z")
    surface.field_data["frequency"] = [rows.frequency.iloc[0]]
    return surface


def _at_nearest(rows: Any, frequency: float) -> Any:
    return rows[
        rows.frequency == rows.frequency.iloc[np.abs(np.log(rows.frequency / frequency)).argmin()]
    ]


def result_dataset(result: xr.Dataset, frequency: float, source: str | None = None) -> pv.PolyData:
    """The stations with every response at the nearest frequency; complex ones as _re and _im.

    Returns:
        PyVista points or cells, in m with z down.
    """
    model_of(result)
    rows = _at_nearest(rows_of(result, source), frequency)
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

    Returns:
        PyVista blocks, in m with z down.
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
    """Parameter cells as polygons in the plane `x`, with named arrays of one value per cell.

    Returns:
        A PyVista grid, in m with z down.
    """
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
