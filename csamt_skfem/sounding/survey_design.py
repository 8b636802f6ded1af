"""Which offset, frequency and component show a target best."""

from typing import Any

import numpy as np
import xarray as xr

from ..constants import FIELDS
from ..errors import InputError
from ..forward.quasi_static import warn_of_a_model
from ..forward.responses import model_of
from ..forward.simulation import Progress, run_models, warn_if_flagged
from ..model.earth import Earth
from ..model.model import Model
from ..model.sources import Dipole, GroundedSource, Source


def with_and_without(
    model: Model,
    host: Model,
    sources: list[Source],
    workers: int | None,
    executor: Any,
    progress: Progress | None = None,
) -> list[xr.Dataset]:
    """The results of some sources over a model, and over its `host`, which lacks the target."""
    models = [one.replace(sources=sources) for one in (model, host)]
    return run_models(models, workers, executor, progress=progress)


def anomaly_by_offset(
    model: Model,
    offsets: Any,
    *,
    background: Earth | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> xr.Dataset:
    """The target's effect with the model's first source moved to each of `offsets` in m.

    The source slides along the line from the stations' middle through its own. `background` is
    the earth without the target, by default the layers without the bodies. This is the raw anomaly;
    `design_survey` finds the part of it that an inversion could use.

    Returns:
        Over (component, offset, frequency, station): `anomaly`, the size of the change as a
        fraction of the background's E or H vector (for Hz, of Hz), and `signal`, the amplitude in
        V/m or A/m; and `flagged` without the first dimension.
    """
    source, offsets = model.sources[0], np.atleast_1d(np.asarray(offsets, float))
    if not isinstance(source, GroundedSource):
        raise InputError("source[0]", "must be a wire or a dipole to have an offset")
    if not np.all(offsets > 0):
        raise InputError("offsets", "must be positive")
    ray = source.path[[0, -1]].mean(axis=0) - np.mean(model.survey.stations.positions, axis=1)
    if not ray.any():
        raise InputError("source[0]", "lies in the middle of the stations, so it has no direction")
    moved: list[Source] = []
    for n, offset in enumerate(offsets):
        path = source.path + ray * (offset / np.hypot(*ray) - 1)
        place = {"position": path[0]} if isinstance(source, Dipole) else {"points": path}
        moved.append(source.replace(name=f"offset {n}", **place))
    host = model.replace(earth=background or model.earth, bodies=(), mesh=None)
    results = with_and_without(model, host, moved, workers, executor)
    for result in results:
        warn_of_a_model(model_of(result), np.fmin(result.rho_xy, result.rho_yx).values)
        warn_if_flagged(result)
    found, normal = (
        result.rename(source="offset").assign_coords(offset=("offset", offsets, {"units": "m"}))
        for result in results
    )
    e, h = (np.hypot(abs(normal[f"{kind}x"]), abs(normal[f"{kind}y"])) for kind in "eh")
    scales = dict(zip(FIELDS, (e, e, h, h, np.maximum(abs(normal.hz), 1e-6 * h)), strict=True))
    change = xr.Dataset({name: abs(found[name] - normal[name]) / scales[name] for name in FIELDS})
    return xr.Dataset(
        {
            "anomaly": change.to_dataarray("component").assign_attrs(units="1"),
            "signal": abs(found[list(FIELDS)]).to_dataarray("component").drop_attrs(),
            "flagged": found.flagged | normal.flagged,
        }
    )
