"""Choose the data of an inversion, and lay them out on the model."""

import warnings

import numpy as np
import pandas as pd

from ..constants import Array
from ..data.columns import completed
from ..data.positions import section_axes
from ..errors import DataWarning, InputError
from ..model.model import Model
from ..model.sources import Line, Wire
from ..model.survey import Stations, Survey
from ..sounding.apparent import by_transmitter
from .settings import Settings


def usable_rows(soundings: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The good rows within the band of frequencies, with what is fitted as `observed`.

    That is the impedance or, in data that have none, the amplitude of E per ampere.
    """
    soundings = completed(soundings)
    band = soundings.frequency.between(settings.min_frequency, settings.max_frequency)
    amplitudes = soundings.impedance.isna().all()
    rows = soundings.assign(observed=soundings.e + 0j if amplitudes else soundings.impedance)
    rows = rows[rows.good & band & (rows.observed.abs() > 0)]
    if rows.empty:
        raise InputError("data", "hold no good value within the band of frequencies")
    for station in rows.station[rows.y.isna() | rows.x.isna()]:
        raise InputError(
            "data", f"station '{station}' has no position along the line; see --stations"
        )
    _check_lines(rows)
    phase, (low, high) = np.angle(rows.impedance, deg=True), settings.phase_range
    plausible = (phase >= low) & (phase <= high)
    return rows.assign(has_phase=rows.has_phase & plausible).reset_index(drop=True)


def _check_lines(rows: pd.DataFrame) -> None:
    """Lines that lie apart can share a section; lines with no positions of their own cannot."""
    if len(names := rows.line.unique()) < 2:
        return
    lines = f"{len(names)} lines ({', '.join(names[:8])})"
    if rows.groupby("line").x.mean().nunique() == 1:
        spans = rows.groupby("line").y.agg(["min", "max"]).sort_values("min").to_numpy()
        if np.any(spans[1:, 0] <= spans[:-1, 1]):
            raise InputError("data", f"hold {lines} in one place; choose one with --line")
    warnings.warn(
        f"the data hold {lines}, and one section is fitted to all; --line chooses one",
        DataWarning,
        stacklevel=2,
    )


def survey_of(rows: pd.DataFrame) -> Survey:
    """Every frequency and station of some soundings."""
    x, y = np.unique(rows[["x", "y"]].to_numpy(), axis=0).T
    stations = Stations(x=x, y=y, length=float(rows.length.median()))
    return Survey(frequencies=np.unique(rows.frequency), stations=stations)


def on_measured_ground(model: Model, rows: pd.DataFrame) -> Model:
    """A model with no topography of its own takes that of the data."""
    heights = rows.groupby("y").z.mean().dropna()
    if model.earth is None or model.earth.topography or not heights.any():
        return model
    y = heights.index.to_numpy()
    # Ey is singular on a kink, so the kinks go between the stations.
    kinks = np.concatenate([y[:1] - 1, (y[1:] + y[:-1]) / 2, y[-1:] + 1])
    if len(y) > 1:
        kinks[[0, -1]] = 2 * y[[0, -1]] - kinks[[1, -2]]
    points = rows.attrs.get("topography") or np.column_stack([kinks, np.interp(kinks, y, heights)])
    return model.replace(earth=model.earth.replace(topography=points))


def match_sources(model: Model, rows: pd.DataFrame) -> Array:
    """The position among the model's sources of each row's. A lone source serves all rows."""
    names, given = [source.name for source in model.sources], rows.source
    if len(names) == 1 and not set(given) & set(names):
        if given.nunique() > 1:
            message = f"the data name {given.nunique()} sources, and all are taken as '{names[0]}'"
            warnings.warn(message, DataWarning, stacklevel=2)
        given = given.map(lambda _: names[0])
    for name in set(given) - set(names):
        raise InputError("data", f"source '{name}' is not among the model's: {', '.join(names)}")
    index = given.map(names.index).to_numpy()
    if any(isinstance(model.sources[n], Line) for n in index[rows["mode"] == "yx"]):
        raise InputError("data", "hold Zyx, which a line source does not excite")
    for wire, own in by_transmitter(rows):
        if isinstance(source := model.sources[index[own[0]]], Wire):
            _compare_wires(source, wire, rows.iloc[own])
    return np.asarray(index)


def _compare_wires(modelled: Wire, recorded: Wire, rows: pd.DataFrame) -> None:
    """Warn if the model's wire is not where the data say; the two use different frames."""
    axes, on_map, in_section = section_axes(rows)
    stated = Wire(points=(recorded.path - on_map) @ axes.T + in_section)
    ratio = modelled.distance(rows.x, rows.y) / stated.distance(rows.x, rows.y)
    if np.abs(ratio - 1).max() > 0.03:
        warnings.warn(
            f"the data put the wire at {stated.path.round().tolist()} in the section's frame, "
            f"but source '{modelled.name}' of the model is elsewhere, and is the one used",
            DataWarning,
            stacklevel=2,
        )
