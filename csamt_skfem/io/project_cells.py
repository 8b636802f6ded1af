"""What a MARE2DEM project asks of an inversion, as settings and as cells with constraints."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..constants import Array
from ..data.stated import doubt
from ..errors import InputError
from ..inversion.parameters.cells import ParameterMesh
from ..inversion.parameters.constraints import ConstrainedMesh, Constraint, Ratio
from ..inversion.parameters.properties import AXES, CHARGEABILITY, RESISTIVITY
from .formats.penalty import parse_penalty
from .formats.project import ANISOTROPY, Project
from .text import read_text

# No project numbers its parameters beyond this.
_MOST_PARAMETERS = 10**7


def columns_of(kind: str) -> dict[str, int]:
    """The column that holds each property, for a kind of anisotropy."""
    if kind not in AXES:
        return {RESISTIVITY: 0, CHARGEABILITY: 1}
    return {name: ANISOTROPY[kind][0]["xyz".index(axes[0])] for name, axes in AXES[kind].items()}


def inversion_of(project: Project, encoding: str | None) -> tuple[dict[str, Any], ConstrainedMesh]:
    """The keys of `Settings`, and the cells."""
    kind, width, place = project.kind, ANISOTROPY[project.kind][1], project.place
    numbers = project.rows[:, width : 2 * width]
    if numbers.max() > _MOST_PARAMETERS or (numbers % 1).any():
        raise InputError(place, f"its parameters must be whole numbers up to {_MOST_PARAMETERS:,}")
    columns, settings = columns_of(kind), project.inversion | {"fixed": project.fixed}
    constraints = {name: _constraint(project, name, column) for name, column in columns.items()}
    if kind in AXES:
        settings["anisotropy"] = kind
    elif constraints[CHARGEABILITY].number.any():
        settings["chargeability"] = True
    if numbers[:, len(columns) :].any():
        doubt(place, "its free time constants and exponents are held")
    ratios = tuple(_ratios(project.rows, columns)) if kind in AXES else ()
    links = _links(project, int(numbers.max()), encoding)
    return settings, ConstrainedMesh(project.free, constraints, ratios, links)


def _constraint(project: Project, name: str, column: int) -> Constraint:
    width = ANISOTROPY[project.kind][1]
    number, pairs = project.rows[:, width + column], project.rows[:, 2 * width : 6 * width]
    bounds, (preferred, weight) = pairs.reshape(-1, 2, width, 2)[:, :, column].transpose(1, 2, 0)
    given, weight = (bounds > 0).all(axis=0), np.abs(weight) * (preferred > 0)
    if name == CHARGEABILITY:
        given, weight = (bounds > 0).any(axis=0), np.abs(pairs[:, 2 * width + 3])
        bounds, preferred = np.clip(bounds, 0, None), np.clip(preferred, 0, None)
    if name == CHARGEABILITY and project.kind == "isotropic_complex":
        # It is fitted as a share of the real part.
        bounds, preferred = bounds / project.rows[:, 0], preferred / project.rows[:, 0]
    bounds = np.where(given, np.sort(bounds, axis=0), np.nan)
    return Constraint(np.maximum(number, 0).astype(int), bounds, preferred, weight)


def _ratios(rows: Array, columns: dict[str, int]) -> Iterator[Ratio]:
    """Each column over the next, and of three the last over the first."""
    names, width = sorted(columns, key=columns.__getitem__), len(columns)
    for n, (preferred, weight) in enumerate(rows[:, 6 * width :].T.reshape(-1, 2, len(rows))):
        yield Ratio(names[n], names[(n + 1) % width], preferred, np.abs(weight) * (preferred > 0))


def _links(project: Project, parameters: int, encoding: str | None) -> sparse.csr_array | None:
    path = project.penalty_file
    try:
        matrix = parse_penalty(read_text(path, encoding), str(path), parameters) if path else None
    except InputError as error:
        doubt(error.place, f"{error.cause}; so the section has no cuts")
        return None
    if matrix is None or not matrix.nnz:
        return None
    return sparse.csr_array(abs(matrix.T @ matrix).sqrt())


def without_constraints(
    settings: dict[str, Any], cells: ParameterMesh, place: object
) -> tuple[dict[str, Any], ParameterMesh]:
    """For an inversion that is no plain section."""
    doubt(place, "only its cells and its fixed regions are honoured, outside a plain section")
    kept = {key: one for key, one in settings.items() if key not in ("anisotropy", CHARGEABILITY)}
    return kept, ParameterMesh(cells.polygons)
