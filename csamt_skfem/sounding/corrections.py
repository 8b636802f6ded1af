"""Source-effect corrections: carry a 2D impedance from one kind of source to another.

All rest on Z_new(2D) ≈ Z_old(2D) × Z_new(1D)/Z_old(1D), for a layered stand-in of the section.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..constants import Array, has_waves
from ..errors import DataWarning, InputError, warn
from ..forward.responses import cagniard, model_of
from ..layered.kernel import Layers
from ..layered.space import source_fields
from ..model.base import unit_vector
from ..model.earth import Earth
from ..model.sources import PlaneWave, Source
from .apparent import by_transmitter, curve_numbers, plain_layout
from .equivalent import equivalent_earth, fit_layers

_POOR_FIT = 2.0


def source_factor(
    earth: Earth,
    source: Source,
    frequency: Any,
    x: Any,
    y: Any,
    *,
    azimuth: float = 0.0,
    displacement_currents: bool = False,
) -> Array:
    """The source's impedance over a plane wave's, on layers; shape (frequencies, stations).

    `frequency` is in Hz and `x`, `y` in m. E is along `azimuth`, in degrees from x towards y.
    The factor is 1 in the far zone and NaN on a null of H.

    Returns:
        The complex factors.
    """
    x, y = (a.astype(float).ravel() for a in np.broadcast_arrays(x, y))
    factors = []
    for f in np.atleast_1d(frequency):
        layers = Layers.of(earth, f, waves=displacement_currents)
        fields = source_fields(layers, source, x, y, 0 * x)
        e, h = fields[:, :2] @ unit_vector(azimuth), fields[:, 3:5] @ unit_vector(azimuth + 90)
        null = np.abs(h) <= 1e-6 * np.linalg.norm(fields[:, 3:5], axis=1)
        with np.errstate(invalid="ignore"):
            factors.append(
                e
                / np.where(null, np.nan, h)
                / layers.without_air.kernel(np.zeros(1), np.zeros(1)).e_te[0, 0]
            )
    return np.array(factors)


def correct_source(
    result: xr.Dataset,
    to: Source,
    *,
    source: str | None = None,
    mode: str = "xy",
    equivalent: str = "column",
) -> xr.Dataset:
    """Estimate what source `to` would have measured, from a result for another source.

    Returns `impedance` (ohm), `rho` (ohm·m) and `phase` (degrees) over (frequency, station). This
    is an approximation with no error estimate; docs/corrections.md measures it.

    Args:
        result: From `simulate`.
        to: A Line or a Wire to go forwards from a plane wave, or PlaneWave() to go backwards.
        source: The name of the result's source, if it has several.
        mode: "xy" for E along strike, "yx" for E along the section.
        equivalent: "column" under each station, or the "path" average towards the source.

    Returns:
        A Dataset of the corrected responses.
    """
    model = model_of(result)
    named = {s.name: s for s in model.sources}
    source = model.sources[0].name if source is None and len(named) == 1 else source
    if source not in named:
        raise InputError("source", f"must be one of {', '.join(named)}")
    if mode not in ("xy", "yx") or equivalent not in ("column", "path"):
        raise InputError("mode", "must be 'xy' or 'yx', and equivalent 'column' or 'path'")
    if not all(plain_layout(model, s).all() for s in (named[source], to)):
        raise InputError("result", "must have level stations and its sources on the ground")
    old, impedance = named[source], result[f"z{mode}"].sel(source=source, drop=True).copy()
    towards = None if equivalent == "column" else old if isinstance(to, PlaneWave) else to
    earths: dict[Earth, list[int]] = {}
    for station, (x, y) in enumerate(zip(result.x.values, result.y.values, strict=True)):
        earths.setdefault(equivalent_earth(model, y, towards, x), []).append(station)
    for earth, stations in earths.items():
        where = result.frequency.values, result.x.values[stations], result.y.values[stations]
        new, given = (
            source_factor(
                earth,
                s,
                *where,
                azimuth=90.0 * (mode == "yx"),
                displacement_currents=model.solver.displacement_currents,
            )
            for s in (to, old)
        )
        with np.errstate(invalid="ignore"):
            impedance[{"station": stations}] *= new / given
    return xr.Dataset(
        {
            "impedance": impedance,
            "rho": cagniard(impedance, impedance.frequency).assign_attrs(units="ohm m"),
            "phase": impedance.copy(data=np.angle(impedance.values, deg=True)).assign_attrs(
                units="degree"
            ),
        }
    )


def _curves(soundings: pd.DataFrame, rows: Array) -> Iterable[Array]:
    curve = curve_numbers(soundings)[rows]
    return (rows[curve == number] for number in np.unique(curve))


def plane_wave_equivalent(
    soundings: pd.DataFrame, *, error_floor: float = 0.03, displacement_currents: bool | None = None
) -> pd.DataFrame:
    """Measured soundings with `rho_plane_wave` (ohm·m), `phase_plane_wave` and `fit_rms` added.

    Each station's correction comes from smooth layers fitted to it with its transmitter. Where
    `fit_rms` is well above 1 no layers explain the data, and the correction is not to be trusted.
    `displacement_currents` is as for `apparent_table`.

    Returns:
        A new table.
    """
    waves = has_waves(soundings) if displacement_currents is None else displacement_currents
    corrected, misfit = (
        np.full(len(soundings), complex(np.nan, np.nan)),
        np.full(len(soundings), np.nan),
    )
    transmitters = list(by_transmitter(soundings))
    if not transmitters:
        raise InputError("transmitter", "is unknown, and the correction needs it")
    for wire, own in transmitters:
        for rows in _curves(soundings, own):
            curve = soundings.iloc[rows]
            impedance, (x, y, azimuth) = (
                curve.impedance.to_numpy(),
                curve[["map_x", "map_y", "azimuth"]].iloc[0],
            )
            if (curve.good & curve.impedance.notna()).sum() < 3 or np.isnan(x + y):
                continue
            earth, misfit[rows] = fit_layers(
                np.where(curve.good, impedance, np.nan),
                curve.frequency,
                wire,
                x,
                y,
                azimuth=azimuth,
                error=np.fmax(curve.error, error_floor),
                use_phase=curve.has_phase,
                displacement_currents=waves,
            )
            corrected[rows] = (
                impedance
                / source_factor(
                    earth, wire, curve.frequency, x, y, azimuth=azimuth, displacement_currents=waves
                )[:, 0]
            )
    if poor := soundings.station[misfit > _POOR_FIT].nunique():
        warn(
            f"no layers explain {poor} station(s), so their correction is doubtful; see fit_rms",
            DataWarning,
            stacklevel=2,
        )
    return soundings.assign(
        rho_plane_wave=cagniard(corrected, soundings.frequency.to_numpy()),
        phase_plane_wave=np.where(soundings.has_phase, np.angle(corrected, deg=True), np.nan),
        fit_rms=misfit,
    )
