"""A borehole's resistivity log from a LAS file."""

import io
import logging
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...constants import Array
from ...data.stated import doubt
from ...data.units import LENGTH, checked, unit_key
from ...errors import InputError
from ..numbers import Notation, parse_degrees
from .logs import CONDUCTIVITIES, RESISTIVITIES, intervals_round

# Curves of the rock itself, those that reach furthest from the hole first.
_OF_THE_ROCK = "rt rd resd rdep ild lld rild rlld at90 aht90 rla5 cild ln n64 r64 rln fe1 res "
_OF_THE_ROCK += "resistivity rho cond conductivity ilm lls sn n16 r16"
# Curves of the mud, the water or the flushed zone.
_OF_A_FLUID = re.compile(r"r(m|mf|mc|w|wa|xo|fl)$|.*(fluid|mud|water|fres)")
_LENGTHS = {**LENGTH, "f": LENGTH["ft"], "cm": 0.01, "1in": 0.00254}
# The names that a header may have for the collar, and that curves may have for the path.
_COLLAR = {
    "x": "x xcoord xwell xloc",
    "y": "y ycoord ywell yloc",
    "easting": "easting east utme",
    "northing": "northing north utmn",
    "latitude": "lati lat latitude",
    "longitude": "long lon longitude",
    "elevation": "eref epd ekb kb edf elev egl gl",
}
_PATH = {"inclination": "inc incl devi dev tilt", "bearing": "azi azim hazi azimuth"}


def is_las(text: str) -> bool:
    """Whether a file's text starts like one."""
    return bool(re.search(r"(?mi)^\s*~[VW]", text[:5000]))


def parse_las(text: str, path: Path, curve: str | None) -> tuple[str, pd.DataFrame]:
    """The hole's name and its rows, from the `curve` of that name or else the likeliest."""
    las, place = _opened(text, str(path)), str(path)
    curves = {one.mnemonic.lower(): one for one in las.curves[1:]}
    header = {
        one.mnemonic.lower(): one for one in [*las.params, *las.well] if str(one.value).strip()
    }
    unit = las.curves[0].unit or getattr(header.get("strt"), "unit", "")
    if not unit:
        doubt(place, "its depths have no unit, and are taken in m")
    depth = _numbers(las.curves[0], place) * _LENGTHS[checked(unit or "m", _LENGTHS, place)]
    if np.nanmax(depth, initial=-1) <= 0:
        doubt(place, "its depths are negative, and are taken as lying below the collar")
        depth = -depth
    if "stop" in header and _is_cut_short(header, las.curves[0].data):
        doubt(place, f"its readings end before the depth {header['stop'].value}; is it cut short?")
    rows = pd.DataFrame(np.transpose(intervals_round(depth)), columns=["depth_from", "depth_to"])
    rows["resistivity"] = _in_ohm_metres(_chosen(curves, curve, place), place)
    for name, aliases in _PATH.items():
        for one in _first(curves, aliases):
            rows[name] = _numbers(one, place)
    for name, aliases in _COLLAR.items():
        for one in _first(header, aliases):
            rows[name] = _coordinate(one, name, header.get("null"), place)
    return str(header["well"].value).strip() if "well" in header else path.stem, rows


def _opened(text: str, place: str) -> Any:
    import lasio

    # It logs whatever it finds odd, and nobody has asked to see that.
    logging.getLogger("lasio").addHandler(logging.NullHandler())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            las = lasio.read(io.StringIO(text), ignore_header_errors=True)
    except Exception as error:  # lasio lets through whatever its parsers raise.
        cause = str(error).strip().rpartition("\n")[2][:120]
        raise InputError(place, f"is not a readable LAS file ({cause})") from None
    if len(las.curves) < 2 or not len(las.curves[0].data):
        raise InputError(place, "has no curve against depth")
    return las


def _is_cut_short(header: dict[str, Any], depth: Array) -> bool:
    stop = header["stop"].value
    usual = np.ptp(depth) / max(1, len(depth) - 1)
    return not isinstance(stop, str) and stop > 0 and abs(stop - depth[-1]) > 1.5 * usual


def _first(items: dict[str, Any], aliases: str) -> Iterable[Any]:
    return [items[name] for name in aliases.split() if name in items][:1]


def _numbers(curve: Any, place: str) -> Array:
    if curve.data.dtype.kind != "f":
        raise InputError(place, f"the curve {curve.mnemonic} holds text that is no number")
    return np.asarray(curve.data)


def _chosen(curves: dict[str, Any], wanted: str | None, place: str) -> Any:
    names = ", ".join(list(curves)[:20]).upper()
    if wanted is not None:
        if wanted.lower() not in curves:
            raise InputError(place, f"has no curve '{wanted}', only {names}")
        return curves[wanted.lower()]
    units, likeliest = RESISTIVITIES | CONDUCTIVITIES, _OF_THE_ROCK.split()
    fitting = [name for name in likeliest if name in curves] + [
        name
        for name, one in curves.items()
        # Plain ohms are a single point's resistance.
        if unit_key(one.unit) in units.keys() - {"ohm", "ohms"}
        and name not in likeliest
        and not _OF_A_FLUID.match(f"{name}")
    ]
    fitting = [name for name in fitting if unit_key(curves[name].unit) in {*units, ""}]
    if not fitting:
        raise InputError(place, f"has no curve of resistivity or conductivity among {names}")
    if len(fitting) > 1:
        listed = ", ".join(fitting[:10]).upper()
        doubt(place, f"of {listed}, the first is taken; `curve` in a model file picks another")
    return curves[fitting[0]]


def _in_ohm_metres(curve: Any, place: str) -> Array:
    values, unit = _numbers(curve, place), curve.unit
    if not unit:
        unit = "mS/m" if curve.mnemonic.lower().startswith("c") else "ohm·m"
        doubt(place, f"the curve {curve.mnemonic} has no unit, and is taken in {unit}")
    unit = checked(unit, RESISTIVITIES | CONDUCTIVITIES, f"{place}, curve {curve.mnemonic}")
    with np.errstate(divide="ignore"):
        return (
            values * RESISTIVITIES[unit]
            if unit in RESISTIVITIES
            else 1 / (values * CONDUCTIVITIES[unit])
        )


def _coordinate(item: Any, name: str, null: Any, place: str) -> float:
    if null is not None and item.value == null.value:
        return np.nan
    try:
        if name in ("latitude", "longitude"):
            return parse_degrees(str(item.value))
        return Notation([]).parse(str(item.value)) * _LENGTHS.get(unit_key(item.unit), 1.0)
    except ValueError as error:
        doubt(f"{place}, {item.mnemonic}", f"{error}, so it is not used")
        return np.nan
