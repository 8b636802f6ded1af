"""MARE2DEM's data and response files, as they are written and as observations."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...constants import COMPONENTS
from ...data.frame import Frame
from ...data.observations import AXES, REFERENCE, SENSOR, TESLA, transmitter_text
from ...data.stated import Stated, doubt, refuse
from ...errors import InputError
from ...model.sources import Dipole, MagneticDipole, PlaneWave, Source, Wire
from ..numbers import tidy
from ..table import MAX_ROWS


def _codes() -> dict[int, tuple[str, str]]:
    codes: dict[int, tuple[str, str]] = {}
    for n, name in enumerate(COMPONENTS):
        first, axis = 10 * (n // 3), n % 3
        codes |= {first + 2 * axis + 1: (name, "real"), first + 2 * axis + 2: (name, "imag")}
        codes |= {
            first + 2 * axis + 21: (name, "amplitude"),
            first + 2 * axis + 22: (name, "phase"),
        }
        codes[first + axis + 27] = name, "log_amplitude"
    codes |= {41 + n: (name, "amplitude") for n, name in enumerate(AXES)}
    for shift, name in ((0, "zxy"), (2, "zyx")):
        parts = {103: "rho", 104: "phase", 123: "log_rho", 113: "real", 114: "imag"}
        codes |= {code + shift: (name, part) for code, part in parts.items()}
    tipper = enumerate(("real", "imag", "amplitude", "phase"), start=133)
    return codes | {code: ("tzy", part) for code, part in tipper}


# The component and the part that each data type holds. Those from this one up are MT.
CODES, FIRST_MT = _codes(), 100
NATURAL = "mt"
_RECEIVER = ["x", "y", "z", "rotation", "dip", "roll", "length"]
# The numbers in a row of each block. Older files end before `length`.
BLOCKS = {
    "csem frequencies": ["frequency"],
    "transmitters": ["x", "y", "z", "azimuth", "dip", "length"],
    "csem receivers": _RECEIVER,
    "mt frequencies": ["frequency"],
    "mt receivers": [*_RECEIVER, "static"],
    "data": ["type", "frequency", "transmitter", "receiver", "value", "error", "response"],
}
_ORIGIN = "utm of x,y origin"
_TYPES = ("edipole", "bdipole")


@dataclass
class EmData:
    """A file's `blocks`, each indexed by line number, and what its header says."""

    blocks: dict[str, pd.DataFrame]
    frame: Frame = field(default_factory=Frame)
    lag: bool = True
    reciprocity: str = ""
    place: str = "data"


def looks_like_emdata(text: str) -> bool:
    """Whether some text has the header of a data or a response file."""
    return bool(re.search(r"(?im)^\s*format\s*:\s*em(data|resp)", text[:20000]))


def content_lines(text: str, marks: str = "!%") -> list[tuple[int, str]]:
    """The number and the text of each line that holds more than a comment."""
    comment = re.compile(f"[{marks}].*")
    lines = (comment.sub("", line.replace("(%)", "")).strip() for line in text.split("\n"))
    return [(number, line) for number, line in enumerate(lines, start=1) if line]


def numbers(words: list[str], place: str) -> list[float]:
    """Fortran's numbers."""
    try:
        return [float(word) for word in words]
    except ValueError:
        pass
    for word in words:
        if not _is_number(word):
            raise InputError(place, f"'{word[:40]}' is not a number")
    return [float(tidy(word)) for word in words]


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)", tidy(word)))


def parse_emdata(text: str, place: str) -> EmData:
    """The content of a data or a response file."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(place, f"has more lines than the limit of {MAX_ROWS:,}")
    lines, found, position = content_lines(text), EmData({}, place=place), 0
    if not looks_like_emdata(text):
        raise InputError(place, "has no line 'Format: EMData_2.2' or 'Format: EMResp_2.2'")
    version = re.search(r"(?i)format\s*:\s*em(?:data|resp)_?([\d.]*)", text)
    if version and version[1] not in ("2.0", "2.1", "2.2", "2.3"):
        raise InputError(place, f"has format version '{version[1]}'; 2.0 to 2.3 are read")
    while position < len(lines):
        (number, line), position = lines[position], position + 1
        key, colon, value = (part.strip() for part in line.partition(":"))
        key, where = " ".join(key.lower().lstrip("#").split()), f"{place}, line {number}"
        if not colon:
            raise InputError(where, "is not 'Key: value'; is the count of the block above too low?")
        if key not in BLOCKS:
            _read_header(found, key, value, where)
            continue
        if key in found.blocks or not value.isdecimal():
            raise InputError(where, f"'{key}' must come once, with the number of its rows")
        rows = lines[position : position + int(value)]
        if key.endswith("frequencies"):
            rows = [row for row in rows if ":" not in row[1]]
        elif any(text.startswith("#") for _, text in rows):
            rows = []
        if len(rows) < int(value):
            raise InputError(where, f"announces {int(value)} rows of {key}, but fewer follow")
        found.blocks[key], position = _block(key, rows, place), position + len(rows)
    found.blocks = {key: found.blocks.get(key, _block(key, [], place)) for key in BLOCKS}
    _check_indices(found)
    return found


def _read_header(found: EmData, key: str, value: str, place: str) -> None:
    if key.startswith(_ORIGIN):
        origin = re.fullmatch(r"(\d+)\s*([A-Za-z]?)[\s,]+(.*)", value)
        if not origin or len(words := origin[3].replace(",", " ").split()) != 3:
            raise InputError(place, "must give a zone, N or S, northing, easting and strike")
        northing, easting, strike = numbers(words, place)
        base = {"N": 32600, "S": 32700}.get(origin[2].upper())
        crs = f"EPSG:{base + int(origin[1])}" if base and 1 <= int(origin[1]) <= 60 else ""
        if crs or northing or easting or strike:
            found.frame = Frame.geographic(crs, easting, northing, strike)
    elif key == "phase convention":
        if value.lower() not in ("lag", "lead", ""):
            raise InputError(place, "the phase convention must be lag or lead")
        found.lag = value.lower() != "lead"
    elif key == "reciprocity used":
        found.reciprocity = value
    elif key != "format":
        doubt(place, f"'{key[:60]}' is not known, and is skipped")


def _block(key: str, lines: list[tuple[int, str]], place: str) -> pd.DataFrame:
    names, values, texts = BLOCKS[key], [], []
    least = {"data": 6, "transmitters": 5}.get(key, min(6, len(names)))
    for number, line in lines:
        where, words = f"{place}, line {number}", line.replace(",", " ").split()
        count = len(words)
        if key.endswith("receivers") or key == "transmitters":
            count = next((n for n, word in enumerate(words) if not _is_number(word)), count)
            count = min(count, len(names) + (key == "transmitters"))
        if count < least or (key == "data" and count not in (6, 8)) or (least == 1 < count):
            raise InputError(where, f"has {count} numbers where a row of {key} needs {least}")
        row = numbers(words[:count], where)[: len(names)]
        if not np.isfinite(row[: 4 if key == "data" else None]).all():
            raise InputError(where, "holds a number that is not finite")
        if key == "mt receivers" and count == len(names) - 1:
            row.insert(-1, 0.0)
        values.append(row + [np.nan if key == "data" else 0.0] * (len(names) - len(row)))
        texts.append(words[count:])
    table = pd.DataFrame(values, [number for number, _ in lines], names, dtype=float)
    if key == "transmitters":
        table["type"] = [words.pop(0).lower() if words else "" for words in texts]
        refuse(table, ~table.type.isin(_TYPES), place, "the type must be edipole or bdipole")
    if "length" in names:
        refuse(table, table.length < 0, place, "the length is negative")
        table["name"] = [" ".join(words) for words in texts]
    return table


def _check_indices(found: EmData) -> None:
    blocks, data = found.blocks, found.blocks["data"]
    if data.empty:
        raise InputError(found.place, "holds no data")
    natural = data.type >= FIRST_MT
    for column, label, controlled, magnetotelluric in (
        ("frequency", "Freq#", "csem frequencies", "mt frequencies"),
        ("transmitter", "Tx#", "transmitters", "mt receivers"),
        ("receiver", "Rx#", "csem receivers", "mt receivers"),
    ):
        index = data[column]
        most = np.where(natural, len(blocks[magnetotelluric]), len(blocks[controlled]))
        least = np.where(natural & (column == "transmitter"), 0, 1)
        wrong = (index < least) | (index > most) | (index % 1 != 0)
        refuse(data, wrong, found.place, f"its {label} is not among those that the file lists")


def _unique_names(table: pd.DataFrame, stem: str, taken: tuple[str, ...] = ()) -> list[str]:
    names = table.name.str.slice(0, 180)
    clashes = names.duplicated(keep=False)
    if "rotation" in table:
        # Up to three sensors of E and three of H make one station, within a dipole's length.
        groups = table.groupby(names)
        spread = (
            groups[["x", "y", "z"]].transform("max") - groups[["x", "y", "z"]].transform("min")
        ).max(axis=1)
        clashes &= (spread >= groups.length.transform("max")) | (groups.x.transform("size") > 6)
    clashes |= names.isin(("", *taken))
    numbered = zip(names, clashes, range(1, len(names) + 1), strict=True)
    return [f"{name or stem}_{n}" if clash else name for name, clash, n in numbered]


def _source(row: Any, place: str) -> Source:
    keys = {"position": (row.x, row.y, row.z), "azimuth": row.azimuth, "dip": row.dip}
    try:
        if row.type == "bdipole":
            if row.length:
                doubt(place, "a magnetic transmitter is taken as a point, whatever its length")
            return MagneticDipole(**keys)
        if not row.length:
            return Dipole(**keys)
        half = Dipole(**keys).vector * row.length / 2
        return Wire(points=np.array(keys["position"]) + np.outer([-1, 1], half))
    except InputError as error:
        raise error.within(place) from None


def stated_of(found: EmData) -> Stated:
    """The rows of a known type, with the `factor` that makes each per ampere, in SI units."""
    blocks, place = found.blocks, found.place
    data = blocks["data"]
    known = data.type.isin(CODES)
    if not known.all():
        codes = ", ".join(f"{code:g}" for code in data.type[~known].unique())
        doubt(place, f"{(~known).sum()} rows of the types {codes} are not supported, and left out")
    if found.reciprocity.lower() not in ("", "no"):
        doubt(place, "says that reciprocity was used; its transmitters are taken as it lists them")
    data = data[known].astype(dict.fromkeys(("frequency", "transmitter", "receiver"), int))
    parts = [_rows(found, own, bool(mt)) for mt, own in data.groupby(data.type >= FIRST_MT)]
    return Stated(place, pd.concat(parts).sort_index() if parts else pd.DataFrame())


def _rows(found: EmData, data: pd.DataFrame, natural: bool) -> pd.DataFrame:
    kind = "mt" if natural else "csem"
    receivers, listed = found.blocks[f"{kind} receivers"], found.blocks["transmitters"]
    rows = receivers[SENSOR].iloc[data.receiver - 1].set_axis(data.index)
    rows[["component", "part"]] = [CODES[code] for code in data.type]
    rows = rows.assign(
        station=np.array(_unique_names(receivers, "rx"))[data.receiver - 1],
        frequency=found.blocks[f"{kind} frequencies"].frequency.to_numpy()[data.frequency - 1],
        **{name: data[name] for name in ("value", "error", "response")},
        **found.frame._asdict(),
    )
    if natural:
        remote = (data.transmitter > 0) & (data.transmitter != data.receiver)
        others = receivers[[name.removeprefix("reference_") for name in REFERENCE]].to_numpy()
        rows[REFERENCE] = np.where(remote.to_numpy()[:, None], others[data.transmitter - 1], np.nan)
        return rows.assign(
            source=NATURAL,
            transmitter=transmitter_text(PlaneWave()),
            lag=False,
            factor=1.0,
            phase_offset=np.where(rows.component == "zyx", -180.0, 0.0),
        )
    sources = [_source(row, f"{found.place}, line {row.Index}") for row in listed.itertuples()]
    moments = listed.length.where((listed.length > 0) & (listed.type == "edipole"), 1.0).to_numpy()
    index = data.transmitter - 1
    return rows.assign(
        source=np.array(_unique_names(listed, "tx", (NATURAL,)))[index],
        transmitter=np.array([transmitter_text(source) for source in sources], object)[index],
        lag=found.lag,
        factor=moments[index] * np.where(rows.component.str.startswith("h"), TESLA, 1),
        phase_offset=0.0,
    )
