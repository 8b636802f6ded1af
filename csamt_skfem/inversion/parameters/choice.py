"""The cells of an inversion: the user's, or those that suit its survey and its dimension."""

import numpy as np

from ...data.stated import doubt
from ...errors import InputError
from ...model.model import Model
from ..settings import Settings
from .cells import ColumnMesh, ParameterMesh, Scales
from .volume import Cells, ParameterVolume

# Stations that spread along strike by less than this share of the line are one line.
_ONE_LINE = 0.05


def cells_for(model: Model, scales: Scales, settings: Settings, cells: Cells | None) -> Cells:
    """Given `cells` serve as they are, or in 3D as the section of each slab."""
    sizes = {"width": settings.cell_width, "depth": settings.depth}
    if settings.dimension == 1:
        if cells is not None and not isinstance(cells, ColumnMesh):
            raise InputError("dimension", "1 lays out its own cells, so cannot take the given ones")
        return cells or ColumnMesh.within(model, scales, **sizes)
    if settings.dimension == 2 and not isinstance(cells, ParameterVolume):
        return cells or ParameterMesh.within(model, scales, **sizes)
    if settings.forward == "correction":
        raise InputError("forward", "'correction' is for sections; use 'true' in 3D")
    x, y = model.survey.stations.positions
    narrowest = np.linalg.svd([x - x.mean(), y - y.mean()], compute_uv=False)[-1]
    if narrowest <= _ONE_LINE * np.hypot(x.std(), y.std()) * len(x) ** 0.5:
        doubt("data", "come from one line, and say little of what lies to either side along strike")
    if isinstance(cells, ParameterVolume):
        return cells
    return ParameterVolume.under(model, length=settings.slab_width, section=cells, **sizes)
