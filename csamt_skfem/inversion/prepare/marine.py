"""Recognise a marine survey that comes with no model, and give it a sea."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...data.observations import transmitters
from ...model.earth import Body, Earth
from ...model.sources import Dipole, Wire

# In ohm·m: sea water, and the sediment that a search starts from.
_WATER, _SEDIMENT = 0.3, 1.0
# In m: a towed source is at least this far under the surface, and the second above the stations.
_UNDER_WATER, _TOWED = 1.0, 8.0
# Stations lie this many m above the floor.
_ABOVE_THE_FLOOR = 0.1


def with_a_sea(keys: Mapping[str, Any], rows: pd.DataFrame) -> tuple[Mapping[str, Any], str]:
    """The keys with a sea and a sentence on it, if electric sources hang above the stations and
    below z = 0. They could do so only in water."""
    electric = [s for s in transmitters(rows).values() if isinstance(s, Wire | Dipole)]
    stations = rows.groupby("y").z.agg(["min", "max"])
    stacked = (stations["max"] - stations["min"] > _TOWED).any()
    if keys.keys() & {"earth", "mesh"} or not electric or stacked or len(stations) < 2:
        return keys, ""
    y, z = np.transpose([(one.path[:, 1].mean(), one.levels.mean()) for one in electric])
    floor = np.column_stack([stations.index, stations["max"] + _ABOVE_THE_FLOOR])
    over = (y >= floor[0, 0]) & (y <= floor[-1, 0])
    height = np.interp(y, *floor.T) - z
    towed = (z >= _UNDER_WATER).all() and (floor[:, 1] > 0).all() and (height > 0).all()
    if not (towed and over.any() and np.median(height[over]) > _TOWED):
        return keys, ""
    ends = [(np.inf, floor[-1, 1]), (np.inf, 0), (-np.inf, 0), (-np.inf, floor[0, 1])]
    sea = Body(name="sea", resistivity=_WATER, polygon=[*floor, *ends])
    bodies = [*keys.get("body", keys.get("bodies", ())), sea]
    keys = {key: value for key, value in keys.items() if key not in ("body", "bodies")}
    return {**keys, "earth": Earth(resistivity=[_SEDIMENT]), "bodies": bodies}, (
        f"The sources are towed above the stations, so a sea of {_WATER:g} ohm·m is taken from "
        f"z = 0 down to these, over {_SEDIMENT:g} ohm·m. Give your own with --start."
    )
