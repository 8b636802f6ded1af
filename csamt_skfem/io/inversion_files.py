"""Write an inversion: its tables, its summary, and its model for other programs."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.frame import Frame
from ..data.maps import to_degrees
from ..files import write_texts
from ..inversion.appraise.result import Inversion
from ..inversion.parameters.tensor import TensorGrid
from ..inversion.parameters.volume import ParameterVolume
from ..inversion.prepare.source import FoundSource
from ..inversion.settings import Settings
from .formats.ubc import ubc_texts
from .results import write_csv

FORMAT_VERSION = 1
# What a UBC model holds in the air and outside the cells.
NO_VALUE = -99999.0
_RESIDUALS = ["line", "source", "station", "frequency", "x", "y", "z", "component", "part", "value"]
_RESIDUALS += ["error", "predicted", "residual", "weight", "static_shift"]


def cells_table(found: Inversion) -> pd.DataFrame:
    """A row per cell."""
    solid, values = found.cells.solid, found.cell_values
    table = pd.DataFrame(found.cells.centres, columns=["x", "y", "z"][not solid :])
    table["z"] += found.lift(table.get("x", 0), table.y, table.z)
    table = table.assign(**{name: values.pop(name) for name in ("resistivity", "coverage")})
    last = [name for name in values if name.startswith(("resistivity", "unexplained"))]
    band = {name: values.pop(name) for name in last}
    table = table.assign(**{"volume" if solid else "area": found.cells.sizes}, **values)
    return on_the_map(table, found).assign(**band)


def on_the_map(table: pd.DataFrame, found: Inversion) -> pd.DataFrame:
    """Some points of a result with their places. A section lies at its stations' median x."""
    frame = Frame.of(found.observations)
    x = table.x if "x" in table else np.full(len(table), found.observations.x.median())
    points = np.column_stack([x, table.y]).astype(float)
    places = dict(zip(("map_x", "map_y"), frame.to_map(points).T, strict=True))
    table = table.assign(**places, elevation=0.0 - table.z)
    if frame.crs:
        east, north = frame.eastwards().to_map(points).T
        longitude, latitude = to_degrees(frame.crs, east, north)
        table = table.assign(easting=east, northing=north, longitude=longitude, latitude=latitude)
        table["crs"] = frame.crs
    return table


def summary_of(found: Inversion) -> dict[str, Any]:
    """The content of summary.json."""
    groups = {"component": "component", "transmitter": "source", "frequency": "frequency"}
    return {
        "format_version": FORMAT_VERSION,
        **{
            name: getattr(found, name)
            for name in ("rms", "rms_stated", "converged", "forward_error")
        },
        "median_misfit": _misses(found.median_misfit),
        "left_out_misfit": _misses(found.left_out_misfit),
        "unexplained": json.loads(found.unexplained.to_json(orient="records")),
        "iterations": len(found.history) - 1,
        "data": len(found.data),
        "data_count": len(found.observations),
        "left_out": found.left_out,
        "cells": len(found.resistivity),
        **{
            f"rms_by_{title}": {
                key if isinstance(key, str) else f"{key:.12g}": row
                for key, row in found.rms_by(column).to_dict("index").items()
            }
            for title, column in groups.items()
        },
        "outliers": int(found.observations.outlier.sum()),
        "steps": found.steps,
        "sources": [_source_summary(found, source) for source in found.sources],
        "settings": _settings_summary(found.settings),
        "history": found.history.to_dict("records"),
        "warnings": list(found.warnings),
    }


def _misses(pair: tuple[float, float]) -> dict[str, float | None]:
    named = zip(("percent", "degrees"), pair, strict=True)
    return {name: size if np.isfinite(size) else None for name, size in named}


def _settings_summary(settings: Settings) -> dict[str, Any]:
    """Holes, regions, faults and probes may be thousands of numbers, so only their names."""
    named = ("boreholes", "regions", "faults", "probes")
    names = {key: tuple(one.name or "polygon" for one in getattr(settings, key)) for key in named}
    return settings.model_dump(exclude=set(named)) | names


def _source_summary(found: Inversion, source: FoundSource) -> dict[str, Any]:
    summary: dict[str, Any] = {"name": source.name, "kind": source.kind}
    if wire := source.wire:
        summary |= {"distance": wire.distance, "distance_range": wire.distance_range}
        summary |= {"guessed_ends": wire.source.path.round().tolist()}
    return summary


def residuals_table(found: Inversion) -> pd.DataFrame:
    """A row for each value that was read: those fitted, and then those set aside."""
    rows = pd.concat([found.observations, found.set_aside], ignore_index=True)
    more = {"stated_error": rows.stated_error, "unexplained": rows.unexplained.eq(True)}
    if "beside" in rows:
        more |= {"beside": np.abs(rows.beside), "beside_phase": np.angle(rows.beside, deg=True)}
    return rows[_RESIDUALS].assign(set_aside=rows.cause, **more)


def write_tables(found: Inversion, out: Path) -> None:
    """Those that every inversion has, and summary.json."""
    write_csv(cells_table(found), out / "model.csv")
    write_csv(found.data, out / "predicted.csv")
    write_csv(residuals_table(found), out / "residuals.csv")
    write_csv(on_the_map(found.dipoles, found), out / "dipoles.csv")
    write_csv(found.unexplained, out / "unexplained.csv")
    write_summary(found, out)


def write_summary(found: Inversion, out: Path, files: Sequence[str] = ()) -> None:
    """summary.json, which lists the other `files` that belong to it."""
    summary = summary_of(found) | {"files": list(files)}
    write_texts({out / "summary.json": json.dumps(summary, indent=2)})


def write_grid(found: Inversion, path: Path) -> None:
    """A section as the table that a model file's { grid = "FILE" } takes."""
    write_csv(found.as_grid().to_dataframe().reset_index(), path)


def write_coils(found: Inversion, path: Path) -> None:
    """The records of H that placed a guessed wire, in the form of residuals.csv."""
    write_csv(found.coils[_RESIDUALS], path)


def write_tests(found: Inversion, path: Path) -> None:
    """anomalies.csv or probes.csv, as the path says."""
    table = on_the_map(getattr(found, path.stem), found)
    write_csv(table[sorted(table, key=lambda name: name in ("verdict", "reason"))], path)


def write_start(found: Inversion, path: Path) -> None:
    """The fitted layers as a model file, to edit and give to --start."""
    earth = found.model.earth
    assert earth is not None
    lines = [f"{key} = {list(getattr(earth, key))}" for key in ("resistivity", "thickness")]
    write_texts({path: "\n".join(["[earth]", *lines, "follow_ground = true", ""])})


def write_ubc(found: Inversion, mesh: Path) -> None:
    """A volume as a mesh file, with its resistivity, its band and its visibility beside it."""
    assert isinstance(found.cells, ParameterVolume)
    grid, texts = (
        TensorGrid.over(
            found.cells,
            found.model,
            Frame.of(found.observations),
            found.lift if found.on_terrain else None,
        ),
        {},
    )
    for name in (name for name in found.cell_values if name.startswith(("resistivity", "visib"))):
        suffix = f"_{name}.mod".removeprefix("_resistivity")
        sampled = np.append(found.cell_values[name], NO_VALUE)[grid.cell]
        texts[mesh], texts[mesh.with_name(mesh.stem + suffix)] = ubc_texts(*grid[:3], sampled)
    write_texts(texts)
