"""One slab of a volume under a terrain, as a section in its true place."""

import dataclasses
from typing import Any

import numpy as np
import shapely

from ..inversion.appraise.result import Inversion
from ..inversion.parameters.cells import ParameterMesh

_PIECES = 200


def true_slab(found: Inversion, x: float, own: slice) -> Inversion:
    """That at `x` in m, whose cells are `own`."""
    section, rows = found.cells.section, found.observations
    step = max(np.ptp(rows.y), 1.0) / 40
    outlines = shapely.segmentize(section.polygons, np.maximum(step, np.sqrt(section.areas) / 4))
    bent = shapely.transform(outlines, lambda p: p + np.outer(found.lift(x, *p.T), [0, 1]))
    left, _, right, _ = shapely.total_bounds(section.polygons)
    y = np.linspace(left, right, 5 * _PIECES)
    level = found.model.ground_z(y)
    assert found.model.earth is not None
    earth = found.model.earth.replace(
        topography=np.column_stack([y, level + found.lift(x, y, level)])
    )
    line = rows[np.abs(rows.x - x) <= np.abs(rows.x - x).min() + step]
    survey = found.model.survey.replace(stations={"y": np.unique(rows.y)})
    first = own.start or 0
    values: dict[str, Any] = {
        field.name: value[own]
        for field in dataclasses.fields(found)
        if isinstance(value := getattr(found, field.name), np.ndarray)
    }
    return dataclasses.replace(
        found,
        **values,
        model=found.model.replace(
            earth=earth, bodies=(), sources=[{"type": "plane-wave"}], survey=survey
        ),
        cells=ParameterMesh(tuple(one if one.is_valid else one.convex_hull for one in bent)),
        observations=line,
        anomaly_cells=tuple(
            core[(core >= first) & (core < own.stop)] - first for core in found.anomaly_cells
        ),
        logs=(),
        on_terrain=None,
    )
