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

# About how far into the rock each curve reaches, in inches. The first of equals is preferred.
_REACH = {
    name: inches
    for names, inches in {
        "rt rd resd rdep ild lld rild rlld hlld idph rla5 cild": 90,
        "ln n64 r64 rln res64n rla4 fe1": 64,
        "res resistivity rho cond conductivity bk": 40,
        "ilm rilm rla3 lls hlls": 30,
        "sn n16 r16 res16n sflu rla2 rla1": 16,
    }.items()
    for name in names.split()
}
_REACH_IN_WORDS = {"deep": 90, "long": 64, "medium": 30, "short": 16, "shallow": 16, "micro": 2}
# Curves of the mud, the water or the flushed zone, by their names and by their descriptions.
_OF_A_FLUID = re.compile(r"r(m|mf|mc|w|wa|xo|fl)$|a[ht]?mf$|resfl$|.*(fluid|mud|water|fres)")
_FLUID_IN_WORDS = re.compile(r"(?i)(?<!for )\b(fluid|mud|water|filtrate|flushed)\b(?!.corr)")
_LENGTHS = {**LENGTH, "f": LENGTH["ft"], "cm": 0.01, "см": 0.01, "1in": 0.00254}
# The names that a header may have for the collar, and that curves may have for the path.
_COLLAR = {
    "x": "x xcoord xwell xloc",
    "y": "y ycoord ywell yloc",
    "easting": "easting east utme",
    "northing": "northing north utmn",
    "latitude": "lati lat latitude",
    "longitude": "long lon longitude",
}
_PATH = {"inclination": "inc incl devi dev tilt", "dip": "dip", "bearing": "azi azim hazi azimuth"}
# The elevations of what depths may count from, by how a header names that.
_DATUMS = {r"k\W*b|kelly": "ekb kb", r"d\W*f|floor": "edf df", r"g\W*l|ground": "egl gl elev"}


def is_las(text: str) -> bool:
    """Whether a file's text starts like one."""
    return bool(re.search(r"(?mi)^\s*~[VW]", text[:5000]))


def parse_las(text: str, path: Path, curve: str | None) -> tuple[str, pd.DataFrame]:
    """The hole's name and its rows, from the `curve` of that name or else the likeliest."""
    las, place = _opened(_as_version_2(text, "log"), str(path)), str(path)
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
    rows = rows.assign(depth=depth, **_angles(las, place))
    if re.search(r"(?im)^\s*~inclinometry_data", text):
        survey = _opened(_as_version_2(text, "inclinometry"), place)
        to_metres = _LENGTHS[checked(survey.curves[0].unit or unit or "m", _LENGTHS, place)]
        turns = {"depth": _numbers(survey.curves[0], place) * to_metres} | _angles(survey, place)
        rows = pd.concat([rows, pd.DataFrame(turns)], ignore_index=True)
    rows["elevation"] = _elevation(header, place)
    for name, aliases in _COLLAR.items():
        for one in _first(header, aliases):
            rows[name] = _coordinate(one, name, header.get("null"), place)
    return str(header["well"].value).strip() if "well" in header else path.stem, rows


def _as_version_2(text: str, kind: str) -> str:
    """One `kind` of the tables of a LAS 3 file, parted by spaces. Stars, an overflow, are gaps."""
    _, *pieces = re.split(r"(?m)^[ \t]*~(?=[A-Za-z])", text)
    null = re.search(r"(?im)^\s*null\s*\.\S*\s+(-?[\d.]+)", text)
    commas = re.search(r"(?im)^\s*dlm\s*\.\s*comma", text)
    gap, sections = null[1] if null else "nan", []
    for title, _, body in (piece.partition("\n") for piece in pieces):
        parts = re.match(r"(?i)([a-z]+)_(definition|data|parameter)", title)
        own = parts[1].lower() if parts else "log"
        letter = title[0].upper()
        if parts:
            letter = {"definition": "C", "data": "A", "parameter": "P"}[parts[2].lower()]
        if letter == "V":
            body = re.sub(r"(?im)^(\s*vers\s*\.\s*)3\.\d*", r"\g<1>2.0", body)
            body = re.sub(r"(?im)^\s*dlm\s*\..*\n", "", body)
        elif letter == "A":
            body = re.sub(r"\*+", f" {gap} ", body)
            if commas:
                body = re.sub(r"(?m),(?=[ \t]*(,|$))", f",{gap}", body).replace(",", " ")
        if letter in "VW" or own == kind:
            sections.append(f"~{letter}\n{body}\n")
    return "".join(sections)


def _angles(las: Any, place: str) -> dict[str, Array]:
    """The curves of the hole's path. A dipmeter's are those of the beds."""
    curves = {
        one.mnemonic.lower(): one
        for one in las.curves[1:]
        if not re.search(r"(?i)\b(beds?|bedding|formation|structural|fracture)\b", one.descr)
    }
    return {n: _numbers(one, place) for n, known in _PATH.items() for one in _first(curves, known)}


def _elevation(header: dict[str, Any], place: str) -> float:
    """That of depth 0, in m."""

    def stated(aliases: str) -> list[float]:
        items = (header[name] for name in aliases.split() if name in header)
        values = (_coordinate(one, "elevation", header.get("null"), place) for one in items)
        return [value for value in values if np.isfinite(value)]

    datum = "".join(str(one.value) for one in _first(header, "lmf dref dmf")).lower()
    named = [z for words, own in _DATUMS.items() if re.search(words, datum) for z in stated(own)]
    above = [z + height for z in stated("epd") for height in stated("apd")]
    if sure := [*stated("eref"), *named, *above]:
        return sure[0]
    others = stated("ekb kb edf df epd elev egl gl")
    if len(set(others)) > 1:
        doubt(place, f"does not say what depths count from, so depth 0 is put at {others[0]:g} m")
    return next(iter(others), np.nan)


def _opened(text: str, place: str) -> Any:
    import lasio

    # It logs whatever it finds odd, and nobody has asked to see that.
    logging.getLogger("lasio").addHandler(logging.NullHandler())
    warnings.filterwarnings("ignore", module="lasio")
    try:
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
    fitting = [name for name, one in curves.items() if _is_of_the_rock(one)]
    fitting.sort(key=lambda name: _rank(curves[name]))
    if not fitting:
        raise InputError(
            place, f"has no curve of the rock's resistivity or conductivity among {names}"
        )
    if len(fitting) > 1:
        listed = ", ".join(fitting[:10]).upper()
        doubt(place, f"of {listed}, the first is taken; `curve` in a model file picks another")
    return curves[fitting[0]]


def _plain_name(curve: Any) -> str:
    return re.sub(r"[\W_]", "", curve.original_mnemonic.lower())


def _is_of_the_rock(curve: Any) -> bool:
    """Whether a curve has values of a resistivity or a conductivity, and not those of a fluid."""
    name, unit = _plain_name(curve), unit_key(curve.unit)
    units = RESISTIVITIES.keys() | CONDUCTIVITIES.keys()
    # Plain ohms are a single point's resistance.
    electric = unit in (units | {""} if name in _REACH else units - {"ohm", "ohms"})
    fluid = _OF_A_FLUID.match(name) or _FLUID_IN_WORDS.search(curve.descr)
    filled = curve.data.dtype.kind != "f" or np.isfinite(curve.data).any()
    return bool(electric and filled and not fluid)


def _rank(curve: Any) -> tuple[float, int]:
    """Least for the curve that reaches furthest."""
    name, words = _plain_name(curve), curve.descr.lower()
    inches = re.fullmatch(r"a[a-z]{1,2}(\d\d)", name) or re.search(
        r"(\d+)[ -]?(in\b|inch|\")", words
    )
    said = [reach for word, reach in _REACH_IN_WORDS.items() if word in words]
    reach = _REACH.get(name) or (int(inches[1]) if inches else max(said, default=20))
    return -reach, [*_REACH, name].index(name)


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
