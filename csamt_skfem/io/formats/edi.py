"""SEG EDI files: sections of impedances, of resistivities and phases, or of spectra."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ...constants import TRANSMITTER, Array
from ...data.stated import Stated, doubt
from ...data.units import FIELD_UNIT, IMPEDANCE, LENGTH, unit_key
from ...errors import InputError, withheld_warnings
from ...files import PathLike
from ..numbers import parse_degrees
from ..text import read_text
from .edi_blocks import Block, split_blocks
from .edi_spectra import transfer_functions

# What our own files keep in >INFO, because the standard has no place for it.
OWN_TEXTS = {"station": "CS_STATION", "source": "CS_SOURCE", "line": "CS_LINE", "crs": "CS_CRS"}
OWN_NUMBERS = {
    "x": "LINE_X",
    "y": "LINE_Y",
    **{
        name: f"CS_{name.upper()}"
        for name in ("map_x", "map_y", "x_azimuth", "y_azimuth", *TRANSMITTER, "az", "bz")
    },
}
OWN_TURN = "TURN.EXP"
# The E and H sensors of one axis are taken as parallel within this many degrees.
_PARALLEL = 5.0


def looks_like_edi(text: str) -> bool:
    """Whether some text has the opening block of an EDI file."""
    return bool(re.search(r"(?im)^\s*>\s*head\b", text[:20000]))


def parse_edi(paths: Sequence[PathLike], place: str, encoding: str | None) -> Stated:
    """The soundings in some files, whose common `place` is a folder or the one file."""
    with withheld_warnings() as notes:
        sites = [site for path in paths for site in _sites(read_text(path, encoding), str(path))]
        names = _station_names(sites)
        tables = [rows for s, name in zip(sites, names, strict=True) for rows in s.modes(name)]
    _once_for_all_files(notes)
    if not tables:
        raise InputError(place, "holds no Zxy or Zyx")
    rows = pd.concat(tables)
    if rows.latitude.isna().all() and rows.y.isna().all():
        # With no origin on the globe, the sensors' offsets are a local map.
        rows = rows.assign(easting=rows.east_offset, northing=rows.north_offset)
        rows = rows.assign(easting_unit=rows.length_unit, northing_unit=rows.length_unit)
    return Stated(place, rows, "strike")


def _once_for_all_files(messages: list[str]) -> None:
    places: dict[str, list[str]] = {}
    for message in dict.fromkeys(messages):
        place, _, cause = message.partition(": ")
        places.setdefault(cause, []).append(place)
    for cause, (first, *others) in places.items():
        doubt(f"{first} and {len(others)} more" if others else first, cause)


def _station_names(sites: list["_Site"]) -> list[str]:
    """The first kind of name that tells the stations apart; DATAID may name a whole survey."""
    if all(own := [site.own_text("station") for site in sites]):
        return own
    candidates = [
        [site.head.options.get("DATAID", "") for site in sites],
        [site.section.options.get("SECTID", "") for site in sites],
        [Path(site.path).stem for site in sites],
    ]
    if all(site.wrote_it_ourselves for site in sites):
        return candidates[0]
    unique = (names for names in candidates if all(names) and len(set(names)) == len(sites))
    return next(unique, [f"{name}-{n}" for n, name in enumerate(candidates[2], start=1)])


def _sites(text: str, path: str) -> list["_Site"]:
    """A site for each section. Spectra count only in a file that has no impedances."""
    blocks = split_blocks(text, path)
    sections: list[list[Block]] = [[Block(path, "=MTSECT", {}, [], None)]]
    for block in blocks:
        if block.name.startswith("=") and block.name.endswith("SECT"):
            sections.append([])
        sections[-1].append(block)
    if sum(block.name == "HEAD" for block in blocks) > 1:
        raise InputError(path, "has two >HEAD blocks; keep each EDI file on its own")
    for marker in ("FREQ", "SPECTRA"):
        if own := [part for part in sections if any(block.name == marker for block in part)]:
            return [_Site(path, blocks, part, alone=len(own) == 1) for part in own]
    raise InputError(path, "has neither a >FREQ block nor >SPECTRA blocks")


class _Site:
    """One `section` of a file, with the blocks that describe the whole file."""

    def __init__(self, path: str, blocks: list[Block], section: list[Block], alone: bool) -> None:
        self.path, self.section, self._alone = path, section[0], alone
        self.head, self._info, self._layout = (
            next((b for b in blocks if b.name == name), Block(path, name, {}, [], None))
            for name in ("HEAD", "INFO", "=DEFINEMEAS")
        )
        self.wrote_it_ourselves = self.head.options.get("FILEBY") == "csamt-skfem"
        self._empty = self.head.number("EMPTY")
        self._sensors = [block for block in blocks if block.name in ("EMEAS", "HMEAS")]
        self._blocks: dict[str, Block] = {}
        for block in section:
            if block.name in self._blocks and block.name.startswith(("Z", "FREQ")):
                raise InputError(path, f"has two >{block.name} blocks in one section")
            self._blocks[block.name] = block
        self._spectra = [b for b in section if b.name == "SPECTRA" and "FREQ" not in self._blocks]
        self._derived: dict[str, Array] = {}
        if self._spectra:
            self._frequency = np.array([block.number("FREQ") for block in self._spectra])
            self._derived = transfer_functions(self._spectra, self._channels(), self._empty, path)
        else:
            self._frequency = self._blocks["FREQ"].values(self._empty)

    def own_text(self, column: str) -> str:
        """A text that our writer kept."""
        return unquote(self._info.options.get(OWN_TEXTS[column], ""))

    def _channels(self) -> list[str]:
        types = [sensor.options.get("CHTYPE", "").upper() for sensor in self._sensors]
        named = [_same_id(self._sensors, cell) for cell in self.section.cells]
        if not named or None in named:
            return types
        return [sensor.options.get("CHTYPE", "").upper() for sensor in named if sensor]

    def _sensor(self, channel: str) -> Block | None:
        typed = (s for s in self._sensors if s.options.get("CHTYPE", "").upper() == channel)
        return _same_id(self._sensors, self.section.options.get(channel, "")) or next(typed, None)

    def _dipole(self, channel: str) -> tuple[complex, complex]:
        """An E sensor's centre and the step between its electrodes, as north + i·east."""
        if (sensor := self._sensor(channel)) is None:
            return 0j, 0j
        start, end = (
            complex(np.nan_to_num(complex(sensor.number(x), sensor.number(y))))
            for x, y in (("X", "Y"), ("X2", "Y2"))
        )
        return (start + end) / 2, end - start

    def _sensor_bearing(self) -> float:
        """Degrees from north of the x sensors. The coil's wins, unless it is a bare 0."""
        coil, step = self._sensor("HX"), self._dipole("EX")[1]
        magnetic = coil.number("AZM") if coil else np.nan
        electric = float(np.angle(step, deg=True)) if step else np.nan
        bearing = float(np.nan_to_num(magnetic) or np.nan_to_num(electric))
        if abs((magnetic - electric + 90) % 180 - 90) > _PARALLEL:
            doubt(self.path, "the sensors Ex and Hx are not parallel; see --ex-along")
        return bearing

    def _values(self, *names: str) -> Array:
        count = len(self._frequency)
        for name in names:
            if name in self._derived:
                return self._derived[name]
            if name in self._blocks:
                return self._blocks[name].values(self._empty, count)
        return np.full(count, np.nan)

    def _complex(self, name: str) -> Array:
        if name in self._derived:
            return self._derived[name]
        real, imaginary = (self._values(name + part, f"{name}{part}.EXP") for part in "RI")
        return np.asarray(real + 1j * imaginary)

    def _rotation(self, data: str, usual: str) -> Array:
        """Degrees from north of the x axis of a block of data, at each frequency."""
        if self._spectra:
            # ROTSPEC=0 is also what writers put for spectra that were never rotated.
            angles = np.array([block.number("ROTSPEC") or np.nan for block in self._spectra])
        else:
            named = self._blocks[data].options.get("ROT", usual) if data in self._blocks else usual
            if named.upper() == "NORTH":
                return np.zeros(len(self._frequency))
            angles = self._values(named.upper(), f"{named.upper()}.EXP")
        if np.isnan(angles).any():
            angles = np.where(np.isnan(angles), self._sensor_bearing(), angles)
        return angles + self._declination()

    def _declination(self) -> float:
        """Degrees from true north to the north that the file's bearings count from."""
        options = self._info.options | self._layout.options | self.head.options
        if "magnetic" not in options.get("COORDINATE_SYSTEM", "").lower():
            return 0.0
        try:
            degrees = parse_degrees(options.get("DECLINATION", ""))
        except ValueError:
            degrees = np.nan
        if not abs(degrees) <= 180:
            doubt(
                self.path, "counts from magnetic north with no DECLINATION, so that is taken as 0"
            )
            return 0.0
        if degrees:
            doubt(
                self.path, f"counts from magnetic north, so its bearings are turned by {degrees:g}°"
            )
        return degrees

    def _length_units(self) -> tuple[str, str]:
        """Those of >HEAD and of >=DEFINEMEAS. Some writers put the impedance's unit in >HEAD."""
        head, layout = (unit_key(b.options.get("UNITS", "")) for b in (self.head, self._layout))
        if IMPEDANCE.get(head, FIELD_UNIT) != FIELD_UNIT:
            doubt(self.path, f"says UNITS={head}, but Z is read as mV/km/nT; see --unit impedance=")
        if layout not in (*LENGTH, "", "none") and head not in LENGTH:
            doubt(self.path, f"UNITS={layout[:40]} is no unit of length, so lengths are taken as m")
        known = [unit for unit in (head, layout) if unit in LENGTH] or ["m"]
        return known[0], known[-1]

    def _position(self) -> dict[str, Any]:
        """The station's own position, or else the origin of the sensors with their offset."""
        head_unit, layout_unit = self._length_units()
        candidates = [
            (self.head.number("LAT"), self.head.number("LONG", "LON"), 0j),
            (self._info.number("LATITUDE", "LAT"), self._info.number("LONGITUDE", "LONG"), 0j),
            (
                self._layout.number("REFLAT"),
                self._layout.number("REFLONG", "REFLON"),
                offset := self._dipole("EX")[0] or self._dipole("EY")[0],
            ),
        ]
        if not self._alone:
            candidates = [candidates[2], *((a, b, offset) for a, b, _ in candidates[:2])]
        known = (c for c in candidates if np.isfinite(c[0] + c[1]) and (c[0] or c[1]))
        # A station at 0°, 0° was never located.
        latitude, longitude, offset = next(known, (np.nan, np.nan, offset))
        heights = [
            (self.head.number("ELEV"), head_unit),
            (self._layout.number("REFELEV"), layout_unit),
            (self._info.number("ELEVATION"), head_unit),
        ]
        elevation, elevation_unit = next((h for h in heights if np.isfinite(h[0])), heights[0])
        return {
            **{"latitude": latitude, "longitude": longitude},
            **{"elevation": elevation, "elevation_unit": elevation_unit},
            **{"north_offset": offset.real, "east_offset": offset.imag},
            **dict.fromkeys(("north_offset_unit", "east_offset_unit", "length_unit"), layout_unit),
            **{name: self._info.number(key) for name, key in OWN_NUMBERS.items()},
        }

    def _tippers(self, rotation: Array) -> dict[str, tuple[Array, Array]]:
        """Tzx and Tzy with their errors, in the axes of the impedance."""
        x, y = self._complex("TX"), self._complex("TY")
        errors = [np.sqrt(np.abs(self._values(f"T{a}.VAR", f"T{a}VAR.EXP"))) for a in "XY"]
        if {"TROT", "TROT.EXP"} & set(self._blocks):
            turn = np.radians(rotation - self._rotation("TXR.EXP", "TROT"))
            c, s = np.cos(turn), np.sin(turn)
            x, y = np.where(turn == 0, [x, y], [c * x + s * y, c * y - s * x])
        return {"x": (x, errors[0]), "y": (y, errors[1])}

    def modes(self, station: str) -> Iterator[pd.DataFrame]:
        """The rows of each mode that the section holds."""
        common = self._position() | {name: self.own_text(name) for name in OWN_TEXTS}
        convention = self._info.options.get("SIGNCONVENTION", "")
        common |= {
            "station": station,
            "frequency": self._frequency,
            "lag": bool(re.search(r"exp\s*\(\s*-|^-$", convention, re.I)),
            **{f"{name}_unit": "mv/km/nt" for name in ("element", "diagonal")},
            **{f"{name}_error_unit": "mv/km/nt" for name in ("element", "diagonal")},
            **{"phase_unit": "deg", "rho_error_unit": "ohmm"},
        }
        for e, h in ("XY", "YX"):
            element, rho = self._complex(f"Z{e}{h}"), self._values(f"RHO{e}{h}")
            if not np.nansum(np.abs([element, rho])):
                continue
            curves = (
                self._rotation(f"RHO{e}{h}", "RHOROT" if "RHOROT" in self._blocks else "ZROT")
                if np.nansum(rho)
                else np.nan
            )
            measured = np.nan_to_num(element) != 0
            rotation = self._rotation(f"Z{e}{h}R", "ZROT") if measured.any() else curves
            rotation = np.where(measured | np.isnan(curves), rotation, curves)
            # Curves in other axes than the impedance's say nothing about it.
            same = np.where(np.isclose(rotation, curves, atol=0.1), 1, np.nan)
            tipper, tipper_error = self._tippers(rotation)[h.lower()]
            length = abs(self._dipole(f"E{e}")[1])
            columns = {
                "mode": (e + h).lower(),
                "element": element,
                "element_error": np.sqrt(np.abs(self._values(f"Z{e}{h}.VAR"))),
                "diagonal": self._complex(f"Z{e}{e}"),
                "diagonal_error": np.sqrt(np.abs(self._values(f"Z{e}{e}.VAR"))),
                "rho": np.where(rho > 0, rho, np.nan) * same,
                "rho_error": self._values(f"RHO{e}{h}.ERR") * same,
                "phase": self._values(f"PHS{e}{h}") * same,
                "phase_error": self._values(f"PHS{e}{h}.ERR") * (same if np.nansum(rho) else 1),
                "tipper": tipper,
                "tipper_error": tipper_error,
                "rotation": rotation,
                "turn": self._values(OWN_TURN) if OWN_TURN in self._blocks else self._old_turn(),
                # Release 0.1.0 wrote 1 m for a point station.
                "length": 0.0 if self._old_turn() == 0 and length == 1 else length,
            }
            yield pd.DataFrame(common | columns, index=[f"{self.path}, >FREQ"] * len(rho))

    def _old_turn(self) -> float:
        """Our files without a record of their turn have x along strike."""
        return 0.0 if self.wrote_it_ourselves and OWN_TURN not in self._blocks else np.nan


def _same_id(sensors: list[Block], wanted: str) -> Block | None:
    """The sensor with an ID, which writers pad with zeros as they like."""

    def bare(text: str) -> str:
        return text.lstrip("0").rstrip("0").rstrip(".") if "." in text else text.lstrip("0")

    found = (s for s in sensors if wanted and bare(s.options.get("ID", "?")) == bare(wanted))
    return next(found, None)
