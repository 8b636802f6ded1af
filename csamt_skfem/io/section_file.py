"""A section on the map as NetCDF: what a survey keeps of each line."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from ..files import replacing
from ..inversion.appraise.placed import PlacedSection

FORMAT_VERSION = 1


def save_section(section: PlacedSection, path: Path, notes: dict[str, Any]) -> None:
    """With some `notes` that JSON can hold."""
    facts = {name: getattr(section, name) for name in ("name", "crs", "located")}
    facts |= {
        "stations": section.stations.to_dict("list"),
        "wires": [w.tolist() for w in section.wires],
    }
    arrays: dict[str, Any] = {name: (("row", "y"), one) for name, one in section.values.items()}
    arrays |= {"track": (("y", "axis"), section.track), "depth": ("edge", section.depth)}
    attrs = {
        "format_version": FORMAT_VERSION,
        "section": json.dumps(facts),
        "notes": json.dumps(notes),
    }
    with replacing(path) as temporary:
        xr.Dataset(arrays, {"y": section.y}, attrs).to_netcdf(temporary, engine="h5netcdf")


def load_section(path: Path) -> tuple[PlacedSection, dict[str, Any]]:
    """What `save_section` wrote."""
    try:
        stored = xr.load_dataset(path, engine="h5netcdf")
        facts, version = json.loads(stored.attrs["section"]), stored.attrs["format_version"]
        facts |= {
            "stations": pd.DataFrame(facts["stations"]),
            "wires": tuple(map(np.array, facts["wires"])),
        }
        arrays = {str(name): one.to_numpy() for name, one in stored.data_vars.items()}
        facts |= {name: arrays.pop(name) for name in ("track", "depth")}
        section = PlacedSection(**facts, y=stored.y.to_numpy(), values=arrays)
        notes = json.loads(stored.attrs["notes"])
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        raise InputError(str(path), "is missing, or is not a section of csamt-skfem") from None
    if version > FORMAT_VERSION:
        raise InputError(str(path), f"has format version {version}; upgrade csamt-skfem to read it")
    return section, notes
