"""The field that the sources make inside finite bodies when the bodies are not there."""

import numpy as np

from ..constants import Array
from ..kernel.lanes import LANES
from .problem import Problem, batches
from .system import real_product
from .volume import Volume, electric_rows
from .wavenumbers import AlongStrike, Geometry, Transform

# Cells whose distances from a source differ by less than this factor share their weights.
_SAME_DISTANCE = 1.3


def incident_fields(problem: Problem, volume: Volume, tolerance: float, stretch: float) -> Array:
    """E of each source as a vector of `volume`.

    It is the 2.5D solution on the same mesh. Odd and even orders sample different wavenumbers, so
    that their difference shows the error of this transform too.
    """
    setting, modes = problem.setting, volume.modes
    owners = np.array([pattern.source for pattern in setting.patterns])
    points = np.unique(np.concatenate([part.points for part in volume.parts]))
    k, groups = np.zeros(1), np.zeros(len(setting.section.cells), int)
    weights = np.ones((1, 1, len(points), 2, len(owners)))
    if not setting.static:
        groups[volume.cells], geometry = _geometry(problem, volume.cells, modes.x[points], stretch)
        k = geometry.first_wavenumbers(tolerance)
        k = geometry.first_wavenumbers(tolerance, len(k) + LANES * (problem.order % 2 == 0))
        weights = Transform(k, geometry).weights.reshape(len(k), -1, len(points), 2, len(owners))
    weights = weights * modes.scale[points, None, None]
    unknowns = np.unique(problem.system.numbers[volume.cells])
    rows = [
        [matrix[:, unknowns] for matrix in electric_rows(problem.system, block.cells)]
        for block in volume.blocks
    ]
    fields, factors = np.zeros((len(setting.sources), volume.size), complex), None
    for own, lanes in batches(k):
        factors = problem.factorise(lanes, np.append(problem.loaded, volume.cells), factors)
        for chosen in problem.chunks(len(owners)):
            solution = factors.solve(problem.load(lanes, chosen)[0], unknowns)
            solution = solution[..., : own.stop - own.start]
            for n, (part, block) in enumerate(zip(volume.parts, volume.blocks, strict=True)):
                at_zero, slope, y, z = (real_product(matrix, solution) for matrix in rows[n])
                spectra = np.reshape(
                    [1j * (at_zero + k[own] * slope), y, z], (*part.shape[:3], *solution.shape[1:])
                )
                factor = weights[own][:, :, np.searchsorted(points, part.points), :, chosen]
                for source in np.unique(owners[chosen]):
                    mine, view = owners[chosen] == source, list(volume.views(fields[source]))[n]
                    _add_transformed(
                        view, spectra[:, :, :, mine], factor[..., mine], groups[block.cells]
                    )
    return fields


def _add_transformed(view: Array, spectra: Array, weights: Array, groups: Array) -> None:
    """`spectra` is (3, cells, polynomials, patterns, k), `weights` (k, groups, x, 2, patterns)."""
    for group in np.unique(groups):
        cells = np.flatnonzero(groups == group)
        for component, parity in enumerate((0, 1, 1)):
            factor = weights[:, group, :, parity].transpose(2, 0, 1)
            view[component, cells] += np.tensordot(spectra[component, cells], factor, 2)


def _geometry(problem: Problem, cells: Array, x: Array, stretch: float) -> tuple[Array, Geometry]:
    """Each cell's group, and the geometry of one cell of each group at every x."""
    section, patterns = problem.setting.section, problem.setting.patterns
    corners = section.points[section.cells[cells]]
    low, high = corners.min(axis=1), corners.max(axis=1)
    boxes = np.unique([pattern.strand.box for pattern in patterns], axis=0)[:, :, None]
    gaps = np.linalg.norm(
        np.maximum(0, np.maximum(boxes[:, 0, :, 1:] - high, low - boxes[:, 1, :, 1:])), axis=2
    )
    along = np.maximum(0, np.maximum(boxes[:, 0, :, 0] - x, x - boxes[:, 1, :, 0])).min(axis=1)
    classes = np.floor(np.log(gaps + 0.1 * along[:, None] + 1e-3) / np.log(_SAME_DISTANCE))
    _, first, groups = np.unique(classes.T, axis=0, return_index=True, return_inverse=True)
    places = AlongStrike.at(np.zeros((len(first) * len(x), 3)) + np.tile(x, len(first))[:, None])
    places.boxes[:, :, 1:] = np.repeat(np.stack([low, high], axis=1)[first], len(x), axis=0)
    return groups.ravel(), Geometry(places, patterns, stretch)
