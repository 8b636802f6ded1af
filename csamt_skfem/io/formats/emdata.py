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
from ..text import MAX_LINES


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
# The numbers in a row of each block. Versions 2.0 and 2.1 have no `length`.
BLOCKS = {
    "csem frequencies": ["frequency"],
    "transmitters": ["x", "y", "z", "azimuth", "dip", "length"],
    "csem receivers": _RECEIVER,
    "mt frequencies": ["frequency"],
    "mt receivers": [*_RECEIVER, "static"],
    "data": ["type", "frequency", "transmitter", "receiver", "value", "error", "response"],
}
_VERSIONS = ("2.0", "2.1", "2.2", "2.3")
# Other spellings of keys.
_KEYS = {"csem transmitters": "transmitters", "phase": "phase convention", "ndata": "data"}
_KEYS |= {"reciprocity": "reciprocity used", "origin": "utm"}
# Data types from this one up are DC.
_FIRST_DC = 200
# SolveStatic asks for a shift of these components.
STATICS = {0: (), 1: ("zxy", "zyx"), 2: ("zxy",), 3: ("zyx",)}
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
    if text.count("\n") > MAX_LINES:
        raise InputError(place, f"has more lines than the limit of {MAX_LINES:,}")
    lines, found, position = content_lines(text), EmData({}, place=place), 0
    if not looks_like_emdata(text):
        raise InputError(place, "has no line 'Format: EMData_2.2' or 'Format: EMResp_2.2'")
    version = re.search(r"(?i)format\s*:\s*em(?:data|resp)_?([\d.]*)", text)
    if version and version[1] not in _VERSIONS:
        raise InputError(place, f"has format version '{version[1]}'; 2.0 to 2.3 are read")
    assert version is not None
    while position < len(lines):
        (number, line), position = lines[position], position + 1
        key, colon, value = (part.strip() for part in line.partition(":"))
        key, where = " ".join(key.lower().lstrip("#").split()), f"{place}, line {number}"
        key = _KEYS.get(key, key)
        if not colon and _is_number(line.replace(",", " ").split()[0]):
            raise InputError(where, "is not 'Key: value'; is the count of the block above too low?")
        if key.endswith("receiver names"):
            table = found.blocks.get(key.replace(" names", "s"))
            if table is None or position + len(table) > len(lines):
                raise InputError(where, "needs its receivers above it, and a name for each")
            table["name"] = [name for _, name in lines[position : position + len(table)]]
            position += len(table)
        elif key in BLOCKS or (key.startswith("dc ") and value.isdecimal()):
            if key in found.blocks or not value.isdecimal():
                raise InputError(where, f"'{key}' must come once, with the number of its rows")
            rows = _rows_of(key, lines[position : position + int(value)], int(value), where)
            position += len(rows)
            if key in BLOCKS:
                found.blocks[key] = _block(key, rows, version[1], place)
        else:
            _read_header(found, key, value, where)
    found.blocks = {key: found.blocks.get(key, _block(key, [], "2.2", place)) for key in BLOCKS}
    _check_indices(found)
    return found


def _rows_of(
    key: str, rows: list[tuple[int, str]], count: int, place: str
) -> list[tuple[int, str]]:
    if key.endswith("frequencies"):
        rows = [row for row in rows if ":" not in row[1]]
    if len(rows) < count or any(text.startswith("#") for _, text in rows):
        raise InputError(place, f"announces {count} rows of {key}, but fewer follow")
    return rows


def _read_header(found: EmData, key: str, value: str, place: str) -> None:
    if key.startswith("utm"):
        found.frame = _origin(value, place) if value else Frame()
    elif key == "phase convention":
        if value.lower() not in ("lag", "lead", ""):
            raise InputError(place, "the phase convention must be lag or lead")
        found.lag = value.lower() != "lead"
    elif key == "reciprocity used":
        found.reciprocity = value
        if value.lower() not in ("yes", "no", ""):
            doubt(place, f"reciprocity '{value[:40]}' is neither yes nor no, and is taken as no")
    elif key != "format":
        doubt(place, f"'{key[:60]}' is not known, and is skipped")


def _origin(value: str, place: str) -> Frame:
    origin = re.fullmatch(r"(\d+)\s*([A-Za-z]?)[\s,]+(.*)", value)
    if not origin or len(words := origin[3].replace(",", " ").split()) != 3:
        raise InputError(place, "must give a zone, N or S, northing, easting and strike")
    (northing, easting, strike), zone, letter = (
        numbers(words, place),
        int(origin[1]),
        origin[2].upper(),
    )
    # Any other letter is a band of latitude, and those from N on are northern.
    base = 32600 if letter >= "N" and letter != "S" else 32700
    crs = f"EPSG:{base + zone}" if letter and 1 <= zone <= 60 else ""
    if zone and not crs:
        doubt(place, f"'{origin[1]} {letter}' is no zone with its hemisphere; see --crs")
    anywhere = crs or northing or easting or strike
    return Frame.geographic(crs, easting, northing, strike) if anywhere else Frame()


def _block(key: str, lines: list[tuple[int, str]], version: str, place: str) -> pd.DataFrame:
    names, values, texts = BLOCKS[key], [], []
    least = {"data": 6, "transmitters": 5, "mt receivers": 6}.get(key, min(6, len(names)))
    split = [line.replace(",", " ").split() for _, line in lines]
    most = _numbers_in_a_row(key, split, version, place) if "length" in names else 0
    for (number, _), words in zip(lines, split, strict=True):
        where, count = f"{place}, line {number}", min(most, _leading(words)) if most else len(words)
        if count < least or (key == "data" and count not in (6, 8)) or (least == 1 < count):
            raise InputError(where, f"has {count} numbers where a row of {key} needs {least}")
        row = numbers(words[:count], where)
        if most and any(row[len(names) :]):
            doubt(place, f"SolveCorr of {key} is not honoured")
        if not np.isfinite(row[: 4 if key == "data" else None]).all():
            raise InputError(where, "holds a number that is not finite")
        if key == "mt receivers" and count == len(names) - 1:
            row.insert(-1, 0.0)
        values.append([*row, *[np.nan if key == "data" else 0.0] * len(names)][: len(names)])
        texts.append(words[count:])
    table = pd.DataFrame(values, [number for number, _ in lines], names, dtype=float)
    if key == "transmitters":
        table["type"] = [words.pop(0).lower() if words else "" for words in texts]
        refuse(table, ~table.type.isin(_TYPES), place, "the type must be edipole or bdipole")
    if "length" in names:
        refuse(table, table.length < 0, place, "the length is negative")
        table["name"] = [" ".join(words) for words in texts]
    return table


def _leading(words: list[str]) -> int:
    return next((n for n, word in enumerate(words) if not _is_number(word)), len(words))


def _numbers_in_a_row(key: str, rows: list[list[str]], version: str, place: str) -> int:
    """Before its type or its name, which may be a number too. The version says how many, unless
    the rows cannot be of that version."""
    if key == "transmitters":
        return len(BLOCKS[key]) + 1
    count = len(BLOCKS[key]) - (version < "2.2") + (version == "2.3" and key == "csem receivers")
    if not rows or any(_leading(words) < count for words in rows):
        return count
    last, beyond = ([w[n] for w in rows if _leading(w) > n] for n in (count - 1, count))
    if count > len(BLOCKS[key]) and not set(numbers(last, place)) <= set(STATICS):
        return count - 1
    named = all(len(words) > count + 1 for words in rows)
    flags = key == "csem receivers" and set(numbers(beyond, place)) <= {0, 1}
    no_names = len(beyond) == len(rows) and (named or len(set(beyond)) == 1 < len(rows))
    if no_names and (version < "2.2" or flags):
        doubt(place, f"its {key} have a column more than version {version}, which is read too")
        return count + 1
    return count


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
        wrong &= data.type < _FIRST_DC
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
        codes += " (DC resistivity)" * bool((data.type[~known] >= _FIRST_DC).all())
        doubt(place, f"{(~known).sum()} rows of the types {codes} are not supported, and left out")
    if count := (known & (data.error < 0)).sum():
        doubt(place, f"{count} errors are negative, and their size is taken")
        data = data.assign(error=data.error.abs())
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
        flags = receivers.static.to_numpy()[data.receiver - 1]
        return rows.assign(
            solve_static=[
                c in STATICS.get(n, STATICS[1]) for c, n in zip(rows.component, flags, strict=True)
            ],
            source=NATURAL,
            transmitter=transmitter_text(PlaneWave()),
            lag=False,
            factor=1.0,
            phase_offset=np.where(rows.component == "zyx", -180.0, 0.0),
        )
    sources = [_source(row, f"{found.place}, line {row.Index}") for row in listed.itertuples()]
    moments = listed.length.where((listed.length > 0) & (listed.type == "edipole"), 1.0).to_numpy()
    index = data.transmitter - 1
    rows = rows.assign(
        solve_static=False,
        source=np.array(_unique_names(listed, "tx", (NATURAL,)))[index],
        transmitter=np.array([transmitter_text(source) for source in sources], object)[index],
        lag=found.lag,
        factor=moments[index] * np.where(rows.component.str.startswith("h"), TESLA, 1),
        phase_offset=0.0,
    )
    magnetic = (listed.type == "bdipole").to_numpy()[index]
    return (
        _without_reciprocity(rows, magnetic, found.lag)
        if found.reciprocity.lower() == "yes"
        else rows
    )


def _without_reciprocity(rows: pd.DataFrame, magnetic: Any, lag: bool) -> pd.DataFrame:
    """Sources and sensors changed places, so the file has what the true sensor measured: B from an
    electric source times iω, and E from a `magnetic` one times −i/ω, in exp(−iωt)."""
    # The field is the file's value times (i/ω)^power, in exp(+iωt).
    power = rows.component.str.startswith("h").to_numpy(int) - magnetic
    swapped = rows.part.map({"real": "imag", "imag": "real"}).where(power != 0)
    sign = np.where(swapped.notna(), power * np.where(swapped == "real", -1, 1) * (1 - 2 * lag), 1)
    return rows.assign(
        part=swapped.fillna(rows.part),
        factor=rows.factor * sign * (2 * np.pi * rows.frequency) ** -power,
        phase_offset=90.0 * power,
    )
