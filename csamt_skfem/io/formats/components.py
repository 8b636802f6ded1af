"""Tables with a column per component, modelled or measured, as a row per mode."""

import numpy as np
import pandas as pd
import xarray as xr

from ...constants import TRANSMITTER, WAVES
from ...data.columns import station_names
from ...data.standardise import standardised
from ...data.stated import Choices, Stated, given
from ...forward.responses import model_of
from ...model.sources import PlaneWave, Wire, strength


def _sources(mode: str) -> dict[str, str]:
    """Each stated column of a mode, and the component that fills it."""
    e, h = mode[0], mode[1]
    return {
        **{"element": f"z{mode}", "element_error": f"z{mode}_error", "tipper": f"tz{h}"},
        **{"tipper_error": f"tz{h}_error"},
        **{"diagonal": f"z{e}{e}", "diagonal_error": f"z{e}{e}_error"},
        **{"rho": f"rho_{mode}", "rho_error": f"rho_{mode}_error"},
        **{"phase": f"phase_{mode}", "phase_error": f"phase_{mode}_error"},
        **{"e": f"e{e}", "h": f"h{h}", "hz": "hz"},
    }


def by_mode(rows: pd.DataFrame, stronger_only: bool) -> pd.DataFrame:
    """Each row once per mode that it holds, or once for the station's stronger E."""
    modes = []
    for mode in ("xy", "yx"):
        part = rows.assign(mode=mode, position=np.arange(len(rows)))
        for name, component in _sources(mode).items():
            for suffix in ("", "_unit"):
                if component + suffix in rows:
                    part[name + suffix] = rows[component + suffix]
        for name in ("e", "h", "hz"):
            if name in part and part[name].dtype.kind == "c":
                phase = np.where(part[name] != 0, np.angle(part[name], deg=True), np.nan)
                part[name], part[f"{name}_phase"] = part[name].abs(), phase
        keep = given(part, "element").notna() | given(part, "rho").notna()
        if stronger_only and {"ex", "ey"} <= set(rows):
            share = (part.e / np.hypot(rows.ex.abs(), rows.ey.abs())) ** 2
            if {"hx", "hy"} <= set(rows):
                # In the air there is only H.
                share = share.fillna((part.h / np.hypot(rows.hx.abs(), rows.hy.abs())) ** 2)
            sites = [given(rows, name, "").to_numpy() for name in ("line", "source", "station")]
            share = share.groupby(sites).transform("mean")
            keep = (share > 0.5 + 1e-9) if mode == "xy" else (share >= 0.5 - 1e-9)
        elif f"z{mode}" not in rows:
            keep |= given(part, "e").notna() | given(part, "h").notna()
        else:
            keep |= given(part, "e").isna() & given(part, "h").notna()
        modes.append(part[keep.to_numpy()])
    return pd.concat(modes).sort_values("position", kind="stable")


def parse_result(result: xr.Dataset, place: str, stronger_only: bool) -> Stated:
    """A modelled result, with its fields per ampere."""
    model = model_of(result)
    stations = model.survey.stations
    names = ["ex", "ey", "hx", "hy", "hz", "zxx", "zxy", "zyx", "zyy", "tzx", "tzy", "flagged"]
    rows = result[[name for name in names if name in result]].to_dataframe().reset_index()
    rows["own_length"] = np.broadcast_to(stations.length, len(stations.positions[0]))[rows.station]
    rows["station"] = station_names(rows.x, rows.y, rows.z)
    amperes, ends = np.full(len(rows), np.nan), np.full((len(rows), 4), np.nan)
    for source in model.sources:
        if isinstance(source, Wire) and len(source.points) == 2:
            own = (rows.source == source.name).to_numpy()
            amperes[own], ends[own] = source.current, source.path.ravel()
        elif not isinstance(source, PlaneWave):
            amperes[(rows.source == source.name).to_numpy()] = strength(source)
    rows[TRANSMITTER], rows[WAVES] = ends, model.solver.displacement_currents
    rows = by_mode(rows.assign(amperes=amperes), stronger_only)
    for name in ("e", "h", "hz"):
        rows[name] /= rows.amperes.abs()
        rows[f"{name}_phase"] += np.where(rows.amperes.isna(), np.nan, 180 * (rows.amperes < 0))
    units = {"element_unit": "ohm", "e_unit": "v/am", "h_unit": "a/m/a"}
    return Stated(
        place,
        rows.assign(
            good=~rows.flagged, length=rows.own_length, level=not stations.voltage, **units
        ),
    )


def soundings_of(result: xr.Dataset, *, stronger_only: bool = False) -> pd.DataFrame:
    """A modelled result as soundings, with both modes or only each station's stronger.

    Returns:
        A table like that of `read_soundings`.
    """
    return standardised(parse_result(result, "result", stronger_only), Choices(), checked=False)
