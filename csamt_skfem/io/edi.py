"""SEG EDI files, one station each. Impedances in them are in mV/km/nT."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from .._version import __version__
from ..constants import MU0, Array
from ..errors import InputError
from ..files import PathLike, replacing
from ..forward.responses import cagniard
from .numbers import Notation
from .soundings import impedance_size, soundings_table
from .stations import line_direction
from .text import read_text

_OHMS = 1e3 * MU0
_EMPTY = 1e32
_METRES_PER_DEGREE = 111_195.0
_KEYWORD = re.compile(r'([A-Za-z_]\w*)[ \t]*=[ \t]*("[^"\n]*"|[^\n]*?(?=[ \t]+\w+[ \t]*=|$))', re.M)


def looks_like_edi(text: str) -> bool:
    """Whether some text has the opening block of an EDI file."""
    return bool(re.search(r"(?im)^\s*>\s*head\b", text[:20000]))


class _Site:
    """One file: its `keywords`, and its data blocks on demand."""

    def __init__(self, path: PathLike, encoding: str | None) -> None:
        self.path = path
        text = re.sub(r"(?m)^\s*>!.*$", "", read_text(path, encoding))
        self._blocks: dict[str, tuple[str, str]] = {}
        self.keywords: dict[str, str] = {}
        for block in re.split(r"(?m)^\s*>", text)[1:]:
            title, _, body = block.partition("\n")
            name = re.split(r"[\s/]", title.strip().upper())[0]
            if name in self._blocks and name.startswith(("Z", "FREQ")):
                raise InputError(str(path), f"has two >{name} blocks; keep one station per file")
            self._blocks[name] = title, body
            if name in ("HEAD", "INFO", "=DEFINEMEAS", "=MTSECT"):
                for key, value in _KEYWORD.findall(body):
                    self.keywords.setdefault(key.upper(), value.strip(' \t"'))
        if "FREQ" not in self._blocks:
            raise InputError(str(path), "has no >FREQ block; spectra sections are not read")
        self.frequency = self.block("FREQ", None)

    def number(self, *keys: str) -> float:
        """The first of some keywords that is present, which may be degrees:minutes:seconds."""
        for key in (key for key in keys if self.keywords.get(key)):
            text = self.keywords[key].replace(",", ".")
            try:
                parts = [abs(Notation([]).parse(part)) for part in text.split(":")]
            except ValueError as error:
                raise InputError(f"{self.path}, {key}", str(error)) from None
            return (-1 if text[0] in "-−" else 1) * sum(p / 60**n for n, p in enumerate(parts))
        return np.nan

    def block(self, name: str, count: int | None) -> Array:
        """A block's values, NaN where missing."""
        if name not in self._blocks:
            return np.full(count or 0, np.nan)
        title, body = self._blocks[name]
        cells = [cell.rstrip(",;") for cell in re.sub(r"(?<=\d)(?=-[\d.])", " ", body).split()]
        notation, stated = Notation(cells), re.search(r"//\s*(\d+)", title)
        try:
            values = np.array([notation.parse(cell) for cell in cells])
        except ValueError as error:
            raise InputError(f"{self.path}, >{name}", str(error)) from None
        expected = count or (int(stated[1]) if stated else len(values))
        if len(values) != expected:
            raise InputError(f"{self.path}, >{name}", f"has {len(values)} values, not {expected}")
        return np.where(values == self.number("EMPTY"), np.nan, values)

    def impedance(self, mode: str) -> tuple[Array, Array, Array]:
        """Z in ohm (+45° over a half-space), whether it has a phase, and its error."""
        name, count = mode.upper(), len(self.frequency)
        z = (self.block(f"Z{name}R", count) + 1j * self.block(f"Z{name}I", count)) * _OHMS
        z = z if mode == "xy" else -z
        phase = np.radians(self.block(f"PHS{name}", count))
        if mode == "yx" and np.nansum(np.cos(phase - np.pi / 4)) < 0:
            phase += np.pi
        size = impedance_size(self.block(f"RHO{name}", count), self.frequency)
        known = ~np.isnan(z) & (z != 0)
        z = np.where(known, z, size * np.exp(1j * np.nan_to_num(phase)))
        if re.search(r"exp\s*\(\s*-", self.keywords.get("SIGNCONVENTION", ""), re.I):
            z = z.conj()
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.sqrt(self.block(f"Z{name}.VAR", count)) * _OHMS / np.abs(z)
        return z, known | ~np.isnan(phase), error


def read_edi(paths: Sequence[PathLike], ex_along: str | None, encoding: str | None) -> pd.DataFrame:
    """The soundings of one line, a file per station."""
    sites = [_Site(path, encoding) for path in paths]
    x, y, line = _positions(sites)
    tables = []
    for site, across, along in zip(sites, x, y, strict=True):
        rotation = np.radians(np.nan_to_num(site.block("ZROT", len(site.frequency))))
        parallel = (
            line is not None and np.abs(line @ [np.cos(rotation), np.sin(rotation)]).mean() > 0.71
        )
        turned = ex_along == "line" or (ex_along is None and parallel)
        name = site.keywords.get("DATAID") or site.keywords.get("SECTID") or Path(site.path).stem
        for mode in ("xy", "yx"):
            impedance, has_phase, error = site.impedance(mode)
            if np.nansum(np.abs(impedance)) > 0:
                columns = {
                    "station": name,
                    "frequency": site.frequency,
                    "mode": mode[::-1] if turned else mode,
                    "x": across,
                    "y": along,
                    "z": -site.number("ELEV", "REFELEV", "ELEVATION") + 0.0,
                    "impedance": impedance,
                    "has_phase": has_phase,
                    "error": error,
                }
                tables.append(soundings_table(columns, f"{site.path}, >FREQ"))
    if not tables:
        raise InputError(str(paths[0]), "holds no Zxy or Zyx")
    return pd.concat(tables, ignore_index=True)


def _positions(sites: list[_Site]) -> tuple[Array, Array, Array | None]:
    """x and y in m, and the line's direction as (north, east) if the files locate it."""
    x, y = np.array([[site.number("LINE_X"), site.number("LINE_Y")] for site in sites]).T
    if not np.isnan(y).any():
        return x, y, None
    degrees = np.array(
        [
            [s.number("LAT", "REFLAT", "LATITUDE"), s.number("LONG", "LON", "REFLONG", "LONGITUDE")]
            for s in sites
        ]
    )
    offsets = (degrees - degrees[0] + 180) % 360 - 180
    points = offsets * [1, np.cos(np.radians(degrees[0, 0]))] * _METRES_PER_DEGREE
    if len(sites) == 1 or np.isnan(points).any() or not points.any():
        return np.zeros(len(sites)), np.full(len(sites), 0.0 if len(sites) == 1 else np.nan), None
    line = line_direction(points)
    return np.zeros(len(sites)), np.round(points @ line, 3), line


def write_edi(soundings: pd.DataFrame, directory: PathLike) -> list[Path]:
    """Write the good impedances of a table, a file per source and station, with x along strike."""
    rows = soundings[soundings.good & soundings.impedance.notna()]
    if rows.duplicated(["source", "station", "mode", "frequency"]).any():
        raise InputError(
            "soundings", "repeat a frequency at a station; average them before writing EDI"
        )
    paths = []
    for number, ((_, name), station) in enumerate(
        rows.groupby(["source", "station"], sort=False), start=1
    ):
        paths.append(
            Path(directory) / f"{number:04d}_{re.sub(r'[^0-9A-Za-z.-]+', '_', str(name))[:60]}.edi"
        )
        with replacing(paths[-1]) as temporary:
            temporary.write_text(_station_text(str(name), station), encoding="utf-8")
    return paths


def _station_text(name: str, rows: pd.DataFrame) -> str:
    frequency, first = np.unique(rows.frequency)[::-1], rows.iloc[0]
    name = re.sub(r'["\s]', lambda match: "'" if match[0] == '"' else " ", name)
    lines = [">HEAD", f'  DATAID="{name}"', '  FILEBY="csamt-skfem"', '  STDVERS="SEG 1.0"']
    lines += [f'  PROGVERS="{__version__}"', f"  EMPTY={_EMPTY:.1E}"]
    lines += [f"  ELEV={0.0 - first.z:.12g}"] * bool(np.isfinite(first.z))
    lines += ["", ">INFO", "  SIGNCONVENTION=exp(+iwt)"]
    lines += [f"  LINE_X={first.x:.12g}", f"  LINE_Y={first.y:.12g}"] * bool(np.isfinite(first.y))
    lines += ["", ">=DEFINEMEAS", "  MAXCHAN=4", "  UNITS=M", "  REFTYPE=CART"]
    half = (first.length or 1.0) / 2
    lines += [">HMEAS ID=1.001 CHTYPE=HX X=0 Y=0 AZM=0", ">HMEAS ID=2.001 CHTYPE=HY X=0 Y=0 AZM=90"]
    lines += [f">EMEAS ID=3.001 CHTYPE=EX X={-half:g} Y=0 X2={half:g} Y2=0"]
    lines += [f">EMEAS ID=4.001 CHTYPE=EY X=0 Y={-half:g} X2=0 Y2={half:g}"]
    lines += ["", ">=MTSECT", f'  SECTID="{name}"', f"  NFREQ={len(frequency)}"]
    lines += [f"  {channel}={n}.001" for n, channel in enumerate(("HX", "HY", "EX", "EY"), start=1)]
    blocks = {"FREQ": frequency, "ZROT": 0 * frequency}
    for mode in ("xx", "xy", "yx", "yy"):
        own = rows[rows["mode"] == mode].set_index("frequency").reindex(frequency)
        z = own.impedance.to_numpy(complex) / _OHMS * (-1 if mode == "yx" else 1)
        phased, label = own.has_phase.eq(True).to_numpy(), mode.upper()
        blocks[f"Z{label}R ROT=ZROT"] = np.where(phased, z.real, np.nan)
        blocks[f"Z{label}I ROT=ZROT"] = np.where(phased, z.imag, np.nan)
        blocks[f"Z{label}.VAR ROT=ZROT"] = (own.error.to_numpy(float) * np.abs(z)) ** 2
        if np.any(~phased & ~np.isnan(z)):
            blocks[f"RHO{label} ROT=ZROT"] = cagniard(z * _OHMS, frequency)
    for title, values in blocks.items():
        cells = [f"{value:17.9E}" for value in np.nan_to_num(values, nan=_EMPTY)]
        lines += ["", f">{title} //{len(cells)}"]
        lines += ["".join(cells[start : start + 4]) for start in range(0, len(cells), 4)]
    return "\n".join([*lines, "", ">END", ""])
