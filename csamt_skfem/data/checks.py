"""Look over a finished table for values that no survey gives."""

import numpy as np
import pandas as pd

from ..forward.responses import cagniard
from ..sounding.apparent import by_transmitter
from ..sounding.definitions import from_e
from .stated import doubt
from .values import DISAGREEMENT, SETTLED

# Rocks and sea water lie within these, in ohm·m, even with the rise of the near zone.
_PLAUSIBLE_RESISTIVITY = (1e-3, 1e7)
# A relative error above this leaves nothing of the measurement.
_ABSURD_ERROR = 1.0
# The share of phases in the fourth quadrant that suggests the opposite sign convention.
_MOSTLY = 0.9
# Full-zone resistivities computed to check a file's own.
_SAMPLE = 40
# A voltage without a unit was read as mV; these factors make it another.
_VOLTAGE_UNITS = {"mV": 1.0, "µV": 1e-3, "V": 1e3}


def report_oddities(table: pd.DataFrame, place: str) -> None:
    """Warn of absurd errors and resistivities, and of phases that suggest a wrong sign."""
    good = table[table.good]
    if (absurd := good.error > _ABSURD_ERROR).any():
        doubt(
            place,
            f"{absurd.sum()} of {len(good)} rows have errors above 100 %, up to "
            f"{100 * good.error.max():.0f} %" + "; see --unit error=%" * bool(absurd.mean() > 0.5),
        )
    rho = cagniard(good.impedance, good.frequency).dropna()
    if len(rho) and not _PLAUSIBLE_RESISTIVITY[0] < rho.median() < _PLAUSIBLE_RESISTIVITY[1]:
        doubt(place, f"the median resistivity is {rho.median():.3g} ohm·m; see --unit")
    phased = table[table.has_phase & table.impedance.notna()]
    phase = pd.Series(np.angle(phased.impedance.to_numpy(), deg=True), phased.index)
    curves = [phased.line, phased.station, phased["mode"]]
    reversed_ = np.cos(np.radians(phase - 22.5)).groupby(curves, sort=False).median().lt(-0.5)
    if reversed_.any():
        _, station, mode = reversed_.idxmax()
        doubt(
            place,
            f"the phase is about 180° off in {reversed_.sum()} curve(s), first in mode {mode} at "
            f"station {station}; a coil or dipole may have been reversed",
        )
    if phase.between(-85, -5).mean() > _MOSTLY:
        doubt(place, "nearly all phases are negative; if they are for exp(−iωt), give --lag")


def with_voltage_checked(table: pd.DataFrame, place: str, bare: bool) -> pd.DataFrame:
    """Compare voltages with the file's own resistivity, which also settles a `bare` unit."""
    usable = table[table.good & (table.e > 0) & (table.rho_file > 0)]
    sample = usable.iloc[:: max(1, len(usable) // _SAMPLE)]
    ratios = {
        unit: _median_ratio(sample, factor)
        for unit, factor in _VOLTAGE_UNITS.items()
        if bare or factor == 1
    }
    agreeing = [unit for unit, ratio in ratios.items() if 1 / SETTLED < ratio < SETTLED]
    if bare and not agreeing:
        doubt(place, "the voltage has no unit, so is taken as mV; see --unit voltage=uV")
    unit = agreeing[0] if agreeing else "mV"
    if abs(ratios[unit] - 1) > DISAGREEMENT:
        doubt(
            place,
            f"the voltages give {ratios[unit]:.3g} times the file's own resistivity; see "
            "--square-wave and --unit voltage=UNIT",
        )
    return table.assign(e=table.e * _VOLTAGE_UNITS[unit])


def _median_ratio(rows: pd.DataFrame, factor: float) -> float:
    """The wide-field resistivity of `factor` times E, over the file's."""
    ratios = []
    for wire, own in by_transmitter(rows):
        part = {name: values.to_numpy() for name, values in rows.iloc[own].items()}
        estimate = from_e(
            field=factor * part["e"],
            source=wire,
            frequency=part["frequency"],
            x=part["map_x"],
            y=part["map_y"],
            azimuth=part["azimuth"],
            length=part["length"],
            guess=part["rho_file"],
        )
        ratios += list(estimate.rho / part["rho_file"])
    finite = [ratio for ratio in ratios if np.isfinite(ratio)]
    return float(np.median(finite)) if finite else np.nan
