"""The table of observations: one row per real number, with its own sensor and transmitter.

Soundings hold what one station of a line shows at a glance. Observations hold any survey, and are
what an inversion fits.
"""

import json
from typing import Any

import numpy as np
import pandas as pd

from ..constants import COMPONENTS, MU0, Array
from ..errors import InputError
from ..forward.responses import cagniard
from ..model.sources import FiniteSource, Source, as_source
from .columns import SITE, impedance_size, marked_like, with_defaults
from .frame import FRAME, Frame
from .maps import map_system, name_a_scale_error
from .standardise import on_line
from .stated import Choices, Stated, doubt, given, refuse

SENSOR = ["x", "y", "z", "length", "rotation", "dip", "roll"]
# The sensor that gives H for a ratio, where it is not the station's own.
REFERENCE = [f"reference_{name}" for name in SENSOR if name != "length"]
# Column: value where the file gives none. docs/field-data.md describes each.
DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(("line", "source", "station", "channel"), ""),
    **{"frequency": np.nan, "component": "", "part": "", "value": np.nan, "error": np.nan},
    **{"good": True, "signed": True, "per_ampere": True, "weight": 1.0},
    **{"x": 0.0, "y": np.nan, "z": np.nan, "length": 0.0, "rotation": 0.0, "dip": 0.0, "roll": 0.0},
    "level": False,
    **dict.fromkeys(REFERENCE, np.nan),
    **{"transmitter": "", **FRAME, "lag": False, "response": np.nan},
    "solve_static": False,
}
IMPEDANCES, TIPPERS = ("zxx", "zxy", "zyx", "zyy"), ("tzx", "tzy")
AXES = ("e_major", "e_minor", "h_major", "h_minor")
KNOWN = (*COMPONENTS, *IMPEDANCES, *TIPPERS, *AXES)
PARTS = ("real", "imag", "amplitude", "log_amplitude", "phase", "rho", "log_rho")
# What names one complex value, of which a row holds a part.
VALUE = [*SITE, "channel", "frequency", "component", *SENSOR]
# Parts that give a size, and the power of it that each is proportional to, or is the log of.
POWERS = {"amplitude": 1, "log_amplitude": 1, "rho": 2, "log_rho": 2}
_ABSURD_IN_A_PART = 1e3
# Frequencies that differ by less than this share are the same.
_SAME_FREQUENCY = 0.04
TESLA = 1 / MU0
LN10 = np.log(10)


def is_long(table: pd.DataFrame) -> bool:
    """Whether a table holds observations, and not soundings."""
    return {"component", "part", "value"} <= set(table)


def completed(rows: pd.DataFrame) -> pd.DataFrame:
    """A copy with every column."""
    return with_defaults(rows, DEFAULTS)


def standardised(stated: Stated, choices: Choices, checked: bool = True) -> pd.DataFrame:
    """The table of a file's rows, each of which may give a `factor` to SI per ampere."""
    rows, place = completed(stated.rows), stated.place
    if rows.empty:
        raise InputError(place, "holds no data")
    for name, known in (("component", KNOWN), ("part", PARTS)):
        refuse(rows, ~rows[name].isin(known), place, f"{name} must be one of {', '.join(known)}")
    of_rho = rows.part.str.endswith("rho")
    refuse(rows, of_rho & ~rows.component.isin(IMPEDANCES), place, "only Z has a resistivity")
    refuse(rows, ~rows.frequency.between(1e-6, 1e7), place, "the frequency must be 1e-6 to 1e7 Hz")
    refuse(rows, rows.error < 0, place, "the error is negative")
    rows = on_line(rows, choices.line, place)
    conjugate = given(rows, "conjugate", rows.lag).astype(bool) | choices.lag
    scale, offset = conversion(rows.assign(lag=conjugate))
    rows = rows.assign(
        value=scale * rows.value + offset,
        response=scale * rows.response + offset,
        error=np.abs(scale) * rows.error,
        crs=choices.crs or rows.crs,
    )
    rows = marked_like(rows[list(DEFAULTS)], rows).reset_index(drop=True)
    if choices.crs:
        map_system(choices.crs)
    if checked:
        frame = Frame.of(rows).eastwards()
        name_a_scale_error(frame.crs, frame.to_map(rows[["x", "y"]].median().to_numpy()), place)
        _report_oddities(rows, place)
    return rows


def conversion(rows: pd.DataFrame) -> tuple[Array, Array]:
    """The scale and the offset that take each row's value from its file to the table."""
    factor, part = given(rows, "factor", 1.0).to_numpy(float), rows.part.to_numpy()
    lag = given(rows, "lag", False).to_numpy(bool) & np.isin(part, ["imag", "phase"])
    linear = np.isin(part, ["real", "imag", "amplitude"])
    offset = np.where(part == "log_amplitude", np.log10(np.abs(factor)), 0)
    offset += np.where(part == "phase", given(rows, "phase_offset", 0.0), 0)
    return np.where(linear, factor, 1) * np.where(lag, -1, 1), offset


def _report_oddities(rows: pd.DataFrame, place: str) -> None:
    # One part of a complex value may well be lost in its error, but hardly the whole by far.
    limit = np.where(rows.part.isin(PARTS[:2]), _ABSURD_IN_A_PART, 1)
    if (absurd := rows.good & (relative_errors(rows) > limit)).any():
        doubt(place, f"{absurd.sum()} of {len(rows)} errors exceed 100 %")


def part_of(values: Array, part: Array, frequency: Array) -> tuple[Array, Array]:
    """Parts of complex `values`, and factors c such that each changes by Re(c·its value's change).

    The part "complex" is the value itself.
    """
    size, rho = np.abs(values), cagniard(values, frequency)
    with np.errstate(divide="ignore", invalid="ignore"):
        table = {
            "real": (values.real, 1),
            "imag": (values.imag, -1j),
            "amplitude": (size, size / values),
            "log_amplitude": (np.log10(size), 1 / LN10 / values),
            "phase": (np.angle(values, deg=True), -180j / np.pi / values),
            "rho": (rho, 2 * rho / values),
            "log_rho": (np.log10(rho), 2 / LN10 / values),
            **({"complex": (values, 1)} if np.any(part == "complex") else {}),
        }
    masks = [part == name for name in table]
    found, factors = (np.select(masks, column) for column in zip(*table.values(), strict=True))
    return found, factors


def unit_errors(rows: pd.DataFrame) -> Array:
    """The change in each row's value that counts as 100 %, or as one radian."""
    power, part = rows.part.map(POWERS).to_numpy(float), rows.part
    polar = np.select(
        [part == "phase", part.str.startswith("log")],
        [np.degrees(1), power / LN10],
        power * rows.value.abs(),
    )
    if not (parts := rows.value.where(part.isin(PARTS[:2]))).notna().any():
        return polar
    modulus = np.sqrt((parts**2).groupby(value_numbers(rows)).transform("sum"))
    # The diagonal of Z and the tipper may vanish, so they are judged by what they go with.
    size = modulus.where(part.isin(PARTS[:2]), sizes(rows)).where(rows.component.isin(IMPEDANCES))
    largest = size.groupby([rows[name] for name in (*SITE, "frequency")]).transform("max")
    modulus = modulus.mask(rows.component.isin(["zxx", "zyy"]), largest)
    modulus = modulus.mask(rows.component.isin(TIPPERS), 1.0)
    return np.where(part.isin(PARTS[:2]), modulus, polar)


def relative_errors(rows: pd.DataFrame) -> pd.Series:
    """Each row's error as a fraction of the size, or in radians."""
    return rows.error / unit_errors(rows)


def sizes(rows: pd.DataFrame) -> pd.Series:
    """The modulus that each row gives by itself, or NaN."""
    with np.errstate(over="ignore"):
        plain = rows.value.where(~rows.part.str.startswith("log"), 10**rows.value)
    size = plain.where(~rows.part.str.endswith("rho"), impedance_size(plain, rows.frequency))
    return size.where(rows.part.isin(POWERS))


def value_numbers(rows: pd.DataFrame) -> Array:
    """A number for each row, shared by the parts of one complex value."""
    keys = rows[VALUE].assign(repeat=rows.groupby([*VALUE, "part"], dropna=False).cumcount())
    return np.asarray(keys.groupby(list(keys), dropna=False, sort=False).ngroup())


def bands(rows: pd.DataFrame) -> Array:
    """A rising number for each row's frequency, shared by those that differ only slightly."""
    logs, index = np.unique(np.log(rows.frequency), return_inverse=True)
    return np.asarray(np.cumsum(np.diff(logs, prepend=logs[:1]) > _SAME_FREQUENCY)[index])


def paired(rows: pd.DataFrame) -> pd.DataFrame:
    """A row per complex value: its `modulus` and `phase`, a relative `error` and a `phase_error`.

    `PART` and `PART_error` hold each part as it was given.
    """
    number, rows = value_numbers(rows), rows.assign(relative=relative_errors(rows))
    groups = rows.assign(modulus=sizes(rows)).groupby(number)
    table = groups.first().assign(good=groups.good.all())
    for part in PARTS:
        own = rows[rows.part == part].set_index(number[rows.part == part])
        table[part], table[f"{part}_error"] = own.value, own.error
    value = table.real + 1j * table.imag
    spread = np.sqrt((table.real_error**2 + table.imag_error**2) / 2) / value.abs()
    of_size = rows.relative.where(rows.part.isin(POWERS)).groupby(number).first()
    return table.assign(
        modulus=table.modulus.fillna(value.abs()),
        error=of_size.fillna(spread),
        phase=table.phase.fillna(pd.Series(np.angle(value, deg=True), table.index)),
        phase_error=table.phase_error.fillna(np.degrees(spread)),
    ).drop(columns=["part", "value", "relative", "response"])


def log_rho_of(log_size: pd.Series, frequency: pd.Series) -> pd.Series:
    """The part `log_rho` of an impedance from its `log_amplitude`."""
    return 2 * log_size + np.log10(cagniard(1.0, frequency))


def reference_sensors(rows: pd.DataFrame) -> pd.DataFrame:
    """The sensors that give H to other stations' rows, under the names of `SENSOR`."""
    named = rows[REFERENCE].rename(columns=lambda name: name.removeprefix("reference_"))
    return named[named.y.notna()].assign(length=0.0)


def held_rows(rows: pd.DataFrame, losses: dict[str, pd.Series], place: str) -> pd.DataFrame:
    """The rows that a file can hold, with a warning for each cause whose mask takes some out."""
    for cause, lost in losses.items():
        if (count := lost.loc[rows.index].sum()) > 0:
            doubt(place, f"cannot hold {count} {cause}")
            rows = rows[~lost.loc[rows.index]]
    if rows.empty:
        raise InputError(place, "can hold none of these data")
    return rows


def corners_beside(source: FiniteSource, rows: pd.DataFrame) -> Array:
    """A source's corners (n, 3); those on the ground get the z of the station nearest in y."""
    nearest = np.abs(source.path[:, 1:] - rows.y.to_numpy()).argmin(axis=1)
    levels = np.where(np.isnan(source.levels), rows.z.to_numpy()[nearest], source.levels)
    return np.column_stack([source.path, levels])


def transmitter_text(source: Source) -> str:
    """A source as an entry of the column `transmitter`."""
    keys = source.model_dump(exclude={"name", "current", "moment", "frequencies", "stations"})
    return json.dumps(keys)


def transmitters(rows: pd.DataFrame) -> dict[str, Source]:
    """The source of each name whose rows state one."""
    found: dict[str, Source] = {}
    stated = rows[rows.transmitter != ""].drop_duplicates(["source", "transmitter"])
    for name, text in zip(stated.source, stated.transmitter, strict=True):
        place = f"transmitter '{name}'"
        if name in found:
            raise InputError(place, "lies in two places; give each its own name")
        try:
            found[name] = as_source(json.loads(text) | {"name": name or "tx"})
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(place, f"is not a valid source ({error})") from None
    return found
