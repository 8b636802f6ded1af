"""EMTF XML, the archive format of EarthScope: one station, with its values by period."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...data.stated import doubt
from ...data.units import IMPEDANCE, LENGTH, checked, unit_key
from ...errors import InputError
from .transfer_functions import Value, frequency_of, number

# Each column, by its output and its input.
_COLUMNS = {
    **{(f"e{e}", f"h{h}"): f"z{e}{h}" for e in "xy" for h in "xy"},
    **{("hz", f"h{h}"): f"tz{h}" for h in "xy"},
}
_NAMES = {"tx": "tzx", "ty": "tzy"}
# Sensors are taken as square to each other within this many degrees.
_SQUARE = 5.0
Element = ElementTree.Element


def looks_like_emtf(text: str) -> bool:
    """Whether some text has the format's root element."""
    return bool(re.search(r"(?i)<(\w+:)?EM_TF\b", text[:20000]))


def emtf_values(text: str, path: str) -> list[Value]:
    """The impedances and the tippers of a file."""
    root = _tree(text, path)
    convention = root.findtext(".//signconvention") or ""
    site = _site(root, path) | {"lag": bool(re.search(r"exp\s*\(\s*-", convention))}
    usual = next(
        (kind.get("units", "") for kind in root.iter("datatype") if kind.get("name") == "Z"), ""
    )
    return [one for period in root.iter("period") for one in _period(period, site, usual, path)]


def _tree(text: str, path: str) -> Element:
    """With tags in lower case, and without their namespaces."""
    if re.search(r"<!(ENTITY|DOCTYPE)", text, re.I):
        raise InputError(path, "declares a document type or entities, which EMTF XML has not")
    # Citations in the archive's own files hold bare ampersands.
    text = re.sub(r"&(?!(amp|lt|gt|quot|apos|#\w+);)", "&amp;", text.lstrip())
    try:
        root = ElementTree.fromstring(re.sub(r"\A<\?xml.*?\?>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(path, f"is not valid XML ({error})") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def _site(root: Element, path: str) -> dict[str, Any]:
    site: dict[str, Any] = {"station": (root.findtext("site/id") or "").strip()}
    for name in ("latitude", "longitude", "elevation"):
        site[name] = number(root.findtext(f"site/location/{name}"), f"{path}, {name}")
    if not (site["latitude"] or site["longitude"]):
        site |= {"latitude": np.nan, "longitude": np.nan}
    height = root.find("site/location/elevation")
    unit = "m" if height is None else height.get("units", "m")
    if (unit := unit_key(unit)) not in LENGTH:
        doubt(path, f"'{unit[:40]}' is no unit of elevation, so that is taken in m")
    site["elevation_unit"] = unit if unit in LENGTH else "m"
    return site | {"rotation": _rotation(root, path)}


def _rotation(root: Element, path: str) -> float:
    """Degrees from true north of the data's x."""
    stated = root.find("site/orientation")
    if stated is not None and "sitelayout" not in (stated.text or "").lower():
        return float(np.nan_to_num(number(stated.get("angle_to_geographic_north"), path)))
    bearings = {
        channel.get("name", "").lower(): number(channel.get("orientation"), path)
        for group in (*root.iter("inputchannels"), *root.iter("outputchannels"))
        for channel in group
    }
    first = bearings.get("hx", np.nan)
    turns = [
        bearings.get(name, np.nan) - first - to for name, to in (("ex", 0), ("ey", 90), ("hy", 90))
    ]
    if np.any(np.abs((np.array(turns) + 180) % 360 - 180) > _SQUARE):
        doubt(path, "its sensors are not square to each other, and are taken as if they were")
    return first


def _period(period: Element, site: dict[str, Any], usual: str, path: str) -> Iterator[Value]:
    place = f"{path}, period {period.get('value', '')[:20]}"
    stated = number(period.get("value"), place)
    in_hertz = period.get("units", "").lower() == "hz"
    frequency = stated if in_hertz else frequency_of(stated, place)
    for tag in "zt":
        blocks = {child.tag: child for child in period}
        variances = _by_column(blocks.get(f"{tag}.var"), 1, place)
        for column, (real, imaginary) in _by_column(blocks.get(tag), 2, place).items():
            unit = blocks[tag].get("units", usual) if tag == "z" else ""
            # It is the variance of the complex value, which its two parts share.
            error = np.sqrt(np.abs(variances.get(column, [np.nan])[0]) / 2)
            unit = unit and checked(unit, IMPEDANCE, place)
            yield Value(place, site, frequency, column, complex(real, imaginary), error, unit)


def _by_column(block: Element | None, count: int, place: str) -> dict[str, list[float]]:
    found = {}
    for value in () if block is None else block:
        name, ends = value.get("name", "").lower(), (value.get(k, "") for k in ("output", "input"))
        column = _COLUMNS.get(tuple(map(str.lower, ends)), _NAMES.get(name, name))  # type: ignore[arg-type]
        if column in _COLUMNS.values():
            found[column] = [number(cell, place) for cell in (value.text or "").split()]
            if len(found[column]) != count:
                raise InputError(place, f"{column} has {len(found[column])} numbers, not {count}")
    return found
