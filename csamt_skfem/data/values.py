"""From the ways in which files give a measurement to one: Z in ohm, and fields per ampere."""

import math

import numpy as np
import pandas as pd

from ..constants import MU0
from ..errors import InputError
from ..forward.responses import cagniard
from .columns import NOTHING, impedance_size
from .stated import Choices, doubt, given, has, refuse
from .units import ANGLE, FIELD_UNIT, NOT_PER_AMPERE, unstated

# Two statements of a resistivity that differ by more than this are not just rounded differently.
DISAGREEMENT = 0.05
# A unit is settled when it brings the two statements within this factor; wrong ones miss by 1,000.
SETTLED = 3.0
# E/H has more digits than the file's |Z| in most AVG files, so it is used while they agree so well.
_ROUNDING = 1e-3
# No survey's median is as high as this in ohm·m, and field units read as ohm nearly always are.
_IMPLAUSIBLE_RESISTIVITY = 1e6
_IMPEDANCE_UNITS = {"ohm": 1.0, "mV/km/nT": FIELD_UNIT, "m/s": MU0}
_FIELD_PHASES = ("e_phase", "h_phase", "hz_phase")


def measurements(rows: pd.DataFrame, place: str, choices: Choices) -> pd.DataFrame:
    """Converted rows with `frequency`, `impedance`, `has_phase`, the errors and the fields."""
    rows = rows.assign(frequency=given(rows, "frequency", 1 / given(rows, "period")))
    refuse(rows, ~rows.frequency.between(1e-6, 1e7), place, "the frequency must be 1e-6 to 1e7 Hz")
    if (np.abs(rows.frequency * given(rows, "period") - 1) > DISAGREEMENT).any():
        doubt(place, "the period is not 1 over the frequency; the frequency is used")
    refuse(rows, given(rows, "rho") < 0, place, "the resistivity is negative")
    rows["rho_file"] = given(rows, "rho_file", given(rows, "rho"))
    _settle_phase_unit(rows, place)
    _to_leading_phases(rows, given(rows, "lag", False).astype(bool) | choices.lag)
    _per_ampere(rows, place, choices.square_wave)
    if not has(rows, "voltage"):
        _settle_impedance_unit(rows, place)
        _impedance(rows, place)
    _errors(rows, place)
    return rows


def _settle_phase_unit(rows: pd.DataFrame, place: str) -> None:
    bare = unstated(rows, "phase")
    if not bare.any() or has(rows, "impedance"):
        return
    largest = rows.phase[bare].abs().max()
    unit = "mrad" if largest > 360 else "rad" if 0 < largest <= math.pi else "deg"
    if unit != "deg":
        doubt(place, f"phases reach {largest:.4g}, so are taken as {unit}; see --unit phase=deg")
        for name in ("phase", "phase_error"):
            rows[name] = given(rows, name) * np.where(unstated(rows, name), ANGLE[unit], 1)


def _to_leading_phases(rows: pd.DataFrame, lag: pd.Series) -> None:
    for name in ("impedance", "element", "diagonal", "tipper"):
        values = given(rows, name, NOTHING).to_numpy(complex)
        # Writers put 0 for an element that was not measured.
        rows[name] = np.where(values == 0, NOTHING, np.where(lag, values.conj(), values))
    for name in ("phase", *_FIELD_PHASES):
        rows[name] = given(rows, name) * np.where(lag, -1, 1)


def _per_ampere(rows: pd.DataFrame, place: str, square_wave: bool) -> None:
    current = given(rows, "current")
    refuse(rows, current < 0, place, "the current is negative")
    unit = given(rows, "e_unit", "")
    absolute = (
        (unit.isin(NOT_PER_AMPERE) | (unit == "")) & ~(current > 0) & rows.get("e", current).notna()
    )
    rows["per_ampere"] = given(rows, "per_ampere", True).astype(bool) & ~absolute
    for name in ("e", "h", "hz"):
        raw = given(rows, f"{name}_unit", "").isin(NOT_PER_AMPERE) & (current > 0)
        rows[name] = given(rows, name) / current.where(raw, 1)
    if has(rows, "voltage"):
        volts = rows.voltage.abs() * np.where(unstated(rows, "voltage"), 1e-3, 1)
        rows["e"] = volts / rows.length / current.where(current > 0)
    if square_wave:
        rows[["e", "h", "hz"]] /= 4 / math.pi


def _settle_impedance_unit(rows: pd.DataFrame, place: str) -> None:
    """Find the unit of a bare Z, or of bare E and H, from the file's own resistivity."""
    fields = unstated(rows, "e") & unstated(rows, "h")
    size = rows.element.abs().where(unstated(rows, "element"))
    size = size.fillna(rows.impedance.abs().where(unstated(rows, "impedance")))
    size = size.fillna((rows.e / rows.h.where(rows.h > 0)).where(fields))
    if size.isna().all():
        return
    rho = cagniard(size, rows.frequency)
    ratio = (rho / rows.rho_file).dropna()
    agreeing = [
        unit
        for unit, factor in _IMPEDANCE_UNITS.items()
        if len(ratio) and 1 / SETTLED < ratio.median() * factor**2 < SETTLED
    ]
    if agreeing:
        unit = agreeing[0]
    else:
        unit = "mV/km/nT" if rho.median() > _IMPLAUSIBLE_RESISTIVITY else "ohm"
        doubt(
            place,
            f"no unit is stated, so Z is taken to be in {unit}; see --unit impedance=UNIT"
            + ", or --unit e=UNIT --unit h=UNIT" * bool(fields.any()),
        )
    for name in ("impedance", "element", "diagonal", "element_error", "diagonal_error"):
        rows[name] = given(rows, name) * np.where(unstated(rows, name), _IMPEDANCE_UNITS[unit], 1)
    if unit != "ohm":
        volts, tesla = (1e-6, 1e-9) if unit == "mV/km/nT" else (1.0, 1.0)
        for name, factor in (("e", volts), ("h", tesla / MU0), ("hz", tesla / MU0)):
            rows[name] *= np.where(fields, factor, 1)


def _impedance(rows: pd.DataFrame, place: str) -> None:
    """Z from the most direct statement of it, compared with the others."""
    across = (rows["mode"] == "yx").to_numpy()
    stated = rows.impedance.fillna(rows.element * np.where(across, -1, 1))
    of_fields = (rows.e / rows.h).where((rows.e > 0) & (rows.h > 0))
    size = stated.abs().fillna(given(rows, "size"))
    _compare(rows, of_fields**2, size**2, place, "E/H", "its |Z|, which is used")
    size = size.where(~(np.abs(of_fields / size - 1) < _ROUNDING) | stated.notna(), of_fields)
    size = size.fillna(of_fields)
    rho = cagniard(size, rows.frequency)
    _compare(rows, rows.rho_file, rho, place, "the resistivity", "its impedance, which is used")
    size = size.fillna(impedance_size(given(rows, "rho"), rows.frequency))

    between_fields = rows.e_phase - rows.h_phase
    if _in_first_quadrant(between_fields[across]):
        # Ey/Hx lies at −135°, so the coil pointed along −x.
        rows["h_phase"] += 180 * across
        between_fields -= 180 * across
    phase = rows.phase + 180 * across * (not _in_first_quadrant(rows.phase[across]))
    phase = phase.fillna(between_fields + 180 * across)
    measured = given(rows, "has_phase", True).astype(bool) & (stated.notna() | phase.notna())
    polar = size.where(size > 0) * np.exp(1j * np.radians(phase.where(measured, 0).fillna(0)))
    rows["impedance"], rows["has_phase"] = stated.fillna(polar), measured
    if rows.impedance.isna().all() and not (has(rows, "e") or has(rows, "hz")):
        raise InputError(place, "holds no measured value")


def _in_first_quadrant(phase: pd.Series) -> bool:
    """Whether phases lie nearer those of Zxy, from 0° in the near zone to 60°, than of Zyx."""
    return bool(np.cos(np.radians(phase - 30)).sum() > 0)


def _compare(
    rows: pd.DataFrame, first: pd.Series, second: pd.Series, place: str, one: str, other: str
) -> None:
    """Report good rows on which two statements, both proportional to ρ, disagree."""
    ratio = (first / second).where(given(rows, "good", True).astype(bool) & (first > 0))
    if (off := np.abs(ratio - 1) > DISAGREEMENT).any():
        doubt(
            place,
            f"{one} disagrees with {other}, in {off.sum()} of {ratio.count()} rows; in resistivity "
            f"their ratio is typically {ratio[off].median():.3g}",
        )


def _errors(rows: pd.DataFrame, place: str) -> None:
    """`error` as a fraction of |Z|, or of E where there is no Z."""
    error = given(rows, "error")
    if (bare := unstated(rows, "error")).any() and error[bare].median() >= 1:
        doubt(place, "most errors exceed 1, so are taken as per cent; see --unit error=fraction")
        error = error.where(~bare, error / 100)
    if unstated(rows, "rho_error").any():
        doubt(place, "the resistivity's error is taken to be in ohm·m; see --unit rho_error=%")
    relative = given(rows, "rho_error_unit", "").isin(["%", "percent"])
    of_rho = given(rows, "rho_error") / rows.rho_file.where(~relative, 1)
    error = error.fillna(given(rows, "element_error") / rows.impedance.abs()).fillna(of_rho / 2)
    # An infinite error is the file's way to reject a value.
    rows["good"] = given(rows, "good", True).astype(bool) & ~np.isinf(error)
    rows["error"] = error
    for name in [str(name) for name in rows if str(name).endswith("error")]:
        rows[name] = rows[name].astype(float).where(np.isfinite(rows[name]) & (rows[name] >= 0))
