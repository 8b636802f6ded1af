"""The field inside the earth as PyVista datasets.

They carry the vectors `E_re`, `E_im`, `H_re`, `H_im`, `J_re` and `J_im`, their amplitudes `E`
(V/m), `H` (A/m) and `J` (A/m²), and the estimated relative `error`.
"""

import itertools
from typing import Any

import numpy as np
import pyvista as pv
import shapely
import xarray as xr

from ..constants import Array
from ..errors import InputError
from ..forward.interior import Solution
from ..mesh.section import AIR, Section, Site
from ..model.base import unit_vector
from ..model.sources import Dipole, FiniteSource, GroundedSource
from .datasets import Bounds, bounds_of, cropped

_PIXELS = 110


def _attach(grid: pv.DataSet, fields: xr.Dataset) -> None:
    for kind in "EHJ":
        vectors = np.column_stack([fields[kind.lower() + axis] for axis in "xyz"])
        grid[f"{kind}_re"], grid[f"{kind}_im"] = vectors.real.copy(), vectors.imag.copy()
        grid[kind] = np.linalg.norm(vectors, axis=1)
    grid["error"] = fields.error.values


def _lattice(divisions: int) -> tuple[Array, Array]:
    """Points and triangles that tile the unit triangle."""
    number = {
        pair: n
        for n, pair in enumerate(
            (i, j) for i in range(divisions + 1) for j in range(divisions + 1 - i)
        )
    }
    upright = [
        (n, number[i + 1, j], number[i, j + 1]) for (i, j), n in number.items() if i + j < divisions
    ]
    inverted = [
        (number[i + 1, j + 1], number[i, j + 1], number[i + 1, j])
        for i, j in number
        if i + j < divisions - 1
    ]
    return np.array(list(number)) / divisions, np.array(upright + inverted)


def _tiling(mesh: Section, bounds: Bounds) -> tuple[Site, Array, Array]:
    """Small triangles inside each visible cell, so that jumps between cells stay sharp."""
    window = shapely.box(bounds[2], mesh.points[:, 1].min(), bounds[3], bounds[5])
    visible = shapely.intersects(shapely.polygons(mesh.points[mesh.cells]), window) & (
        mesh.tags != AIR
    )
    wanted = mesh.edge_lengths[mesh.cell_edges].max(axis=1) * _PIXELS / (bounds[3] - bounds[2])
    divisions = np.clip(np.ceil(wanted), 4, 24).astype(int)
    owners, locals_, points, triangles, count = [], [], [], [], 0
    for level in np.unique(divisions[visible]):
        cells, (local, tiles) = np.flatnonzero(visible & (divisions == level)), _lattice(level)
        owners.append(np.repeat(cells, len(local)))
        # Values are read a hair inside the cell.
        locals_.append(np.tile((local - 1 / 3) * (1 - 1e-7) + 1 / 3, (len(cells), 1)))
        points.append(mesh.positions(cells, local).reshape(-1, 2))
        triangles.append(
            (count + len(local) * np.arange(len(cells))[:, None, None] + tiles).reshape(-1, 3)
        )
        count += len(owners[-1])
    if not count:
        raise InputError("bounds", "hold no earth")
    return Site(np.concatenate(owners), np.vstack(locals_)), np.vstack(points), np.vstack(triangles)


def field_section(
    solution: Solution, x: float = 0.0, part: str = "total", bounds: Bounds | None = None
) -> pv.UnstructuredGrid:
    """The "total", "primary" or "secondary" field in the plane `x`, finely sampled in each cell.

    Returns:
        A PyVista grid, in m with z down.
    """
    bounds = bounds_of(solution.model, bounds)
    site, points, triangles = _tiling(solution.mesh, bounds)
    xs = np.full(len(points), float(x))
    grid = pv.UnstructuredGrid({pv.CellType.TRIANGLE: triangles}, np.column_stack([xs, points]))
    _attach(grid, solution.fields_in_cells(xs, site, np.arange(len(xs)), part))
    return cropped(grid, bounds)


def field_slice(
    solution: Solution, normal: Any, origin: Any, part: str = "total", bounds: Bounds | None = None
) -> pv.UnstructuredGrid:
    """The field on any plane through `origin`; `normal` is "x", "y", "z" or a vector.

    Returns:
        A PyVista grid, in m with z down.
    """
    bounds = bounds_of(solution.model, bounds)
    low, high = np.reshape(bounds, (3, 2)).T
    normal = (
        np.eye(3)["xyz".index(normal)] if normal in ("x", "y", "z") else np.array(normal, float)
    )
    if normal.shape != (3,) or np.shape(origin) != (3,) or not normal.any():
        raise InputError("normal", 'must be "x", "y", "z" or a vector, through an origin (x, y, z)')
    axes = np.linalg.svd(normal[None])[2][1:]
    reach = (np.array(list(itertools.product(*zip(low, high, strict=True)))) - origin) @ axes.T
    along = np.meshgrid(*np.linspace(reach.min(axis=0), reach.max(axis=0), _PIXELS).T)
    grid = pv.StructuredGrid(*np.moveaxis(origin + np.stack(along, axis=-1) @ axes, -1, 0))
    points = np.asarray(grid.points)
    inside = ((points >= low - 1e-6) & (points <= high + 1e-6)).all(axis=1)
    inside &= points[:, 2] >= solution.model.ground_z(points[:, 1])
    plane = grid.extract_points(inside, adjacent_cells=False)
    if not plane.n_cells:
        raise InputError("origin", "puts the slice outside the earth that is shown")
    x, y, z = np.asarray(plane.points).T
    _attach(plane, solution.fields(x, y, z, part))
    return plane


def _graded_axis(low: float, high: float, foci: Array, finest: float, count: int) -> Array:
    fine = np.linspace(low, high, 2000)
    effort = np.cumsum(1 / (finest + 0.3 * np.abs(fine[:, None] - foci).min(axis=1)))
    return np.asarray(np.interp(np.linspace(effort[0], effort[-1], count), effort, fine))


def field_volume(
    solution: Solution,
    part: str = "total",
    bounds: Bounds | None = None,
    shape: tuple[int, int, int] = (36, 44, 24),
) -> pv.StructuredGrid:
    """The field on a grid that follows the ground and is finer near the electrodes.

    Returns:
        A PyVista grid, in m with z down.
    """
    model, bounds = solution.model, bounds_of(solution.model, bounds)
    ends = solution.source.path[[0, -1]] if isinstance(solution.source, FiniteSource) else None
    finest = solution.resolution if ends is not None else 1e12
    x, y = (
        _graded_axis(
            bounds[2 * n],
            bounds[2 * n + 1],
            np.zeros(1) if ends is None else ends[:, n],
            finest,
            shape[n],
        )
        for n in (0, 1)
    )
    height = bounds[5] - bounds[4]
    x, y, share = np.meshgrid(
        x, y, _graded_axis(0, height, np.zeros(1), finest / 2, shape[2]) / height, indexing="ij"
    )
    ground = model.ground_z(y)
    grid = pv.StructuredGrid(x, y, ground + share * (bounds[5] - ground))
    x, y, z = np.asarray(grid.points).T
    _attach(grid, solution.fields(x, y, z, part))
    return grid


def streamlines(solution: Solution, count: int = 60, bounds: Bounds | None = None) -> pv.PolyData:
    """Paths of the in-phase current, from round the electrode where it enters the earth.

    Returns:
        PyVista points or cells, in m with z down.
    """
    source = solution.source
    if not isinstance(source, GroundedSource):
        raise InputError("source", "must be a wire or a dipole to have electrodes")
    volume = field_volume(solution, bounds=bounds)
    strength = source.moment if isinstance(source, Dipole) else source.current
    volume["flow"] = np.nan_to_num(volume["J_re"] / (volume["J"][:, None] + 1e-300)) * np.sign(
        strength
    )
    # An even spiral over a hemisphere gives every path the same share of the current.
    down, turn = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    rays = np.column_stack(
        [np.sqrt(1 - down**2) * np.cos(turn), np.sqrt(1 - down**2) * np.sin(turn), down]
    )
    if isinstance(source, Dipole):
        rays[:, :2] *= np.sign(rays[:, :2] @ unit_vector(source.azimuth))[:, None]
    seeds = np.append(source.path[-1], 0) + 2 * solution.resolution * rays
    seeds[:, 2] += np.fmax(solution.model.ground_z(seeds[:, 1]), source.levels[-1])
    return volume.streamlines_from_source(
        pv.PolyData(seeds),
        "flow",
        integration_direction="both",
        initial_step_length=0.2,
        max_step_length=0.4,
        terminal_speed=0.02,
        max_length=2 * volume.length,
        compute_vorticity=False,
    )
