"""Far from its wire an impedance is that of a plane wave, which costs a tenth as much."""

import numpy as np
import pandas as pd

from ...constants import MU0, Array
from ...data.observations import sizes
from ...data.survey import Layout
from ...forward.responses import cagniard
from ...model.sources import FiniteSource, PlaneWave
from ..parameters.tiling import Parameters

# From so many skin depths on, what is left of the source's effect hardly depends on the model.
_FAR = 7.5
# The wire's field may travel at any of these depths, as shares of its distance.
_DEPTHS = np.geomspace(1e-3, 1, 40)
# The model is read under so many stations.
_PROFILES = 9
_NAME = "far zone"


def with_plane_waves(
    laid: Layout, rows: pd.DataFrame, parameters: Parameters, log_rho: Array
) -> Layout | None:
    """The first `rows` of a layout, with a plane wave at each frequency at which a source gives
    only impedances, all in its far zone; or None if there is none.

    The zone must be far both by the data and in the model `log_rho`.
    """
    model, places = laid.model, {name: one[: len(rows)] for name, one in laid.places.items()}
    far, rho = np.zeros(len(rows), bool), cagniard(sizes(rows), rows.frequency).to_numpy()
    for (number, frequency), own in rows.groupby([places["source"], "frequency"]).indices.items():
        source, here = model.sources[number], rows.iloc[own]
        if isinstance(source, FiniteSource) and here.component.isin(["zxy", "zyx"]).all():
            distance = source.distance(here.x.to_numpy(), here.y.to_numpy()).min()
            far[own] = (
                distance > _FAR * _skin_depth(rho[own], frequency)
                and _least_decay(parameters, log_rho, frequency, here, distance) > _FAR
            )
    if not far.any():
        return None
    sources = (*model.sources, PlaneWave(name=_NAME))
    source = np.where(far, len(model.sources), places["source"])
    return laid._replace(
        model=model.model_copy(update={"sources": sources}), places=places | {"source": source}
    )


def _skin_depth(rho: Array, frequency: float) -> float:
    """In m, from the median of some apparent resistivities, which static shifts leave alone."""
    known = rho[np.isfinite(rho)]
    return float(np.sqrt(np.median(known) / (np.pi * MU0 * frequency))) if len(known) else np.inf


def _least_decay(
    parameters: Parameters, log_rho: Array, frequency: float, rows: pd.DataFrame, distance: float
) -> float:
    """The skin depths along the easiest way from the wire: down, along `distance` m, and up.

    A resistive basement carries the field much further than the apparent resistivity suggests.
    """
    y, depth = np.meshgrid(np.linspace(rows.y.min(), rows.y.max(), _PROFILES), distance * _DEPTHS)
    sigma = parameters.conductivity(log_rho, frequency)(
        0 * y, y, parameters.model.ground_z(y) + depth
    )
    per_metre = np.sqrt(np.pi * MU0 * frequency * np.median(np.abs(sigma).min(axis=2), axis=1))
    down = np.cumsum(per_metre * np.diff(depth[:, 0], prepend=0))
    return float((2 * down + distance * per_metre).min())
