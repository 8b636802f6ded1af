"""Write soundings as SEG EDI files, in the axes in which they were measured."""

import datetime
import re
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd

from ..._version import __version__
from ...constants import Array
from ...data.axes import turned
from ...data.columns import SITE, completed
from ...data.maps import to_degrees
from ...data.stated import doubt
from ...data.units import FIELD_UNIT
from ...errors import InputError
from ...files import PathLike, replacing
from ...forward.responses import cagniard
from .edi import OWN_NUMBERS, OWN_TEXTS, OWN_TURN

_EMPTY = 1e32
_CHANNELS = {"HX": "1.001", "HY": "2.001", "HZ": "3.001", "EX": "4.001", "EY": "5.001"}


def write_edi(soundings: pd.DataFrame, directory: PathLike) -> list[Path]:
    """Write the good impedances of a table, a file per line, source and station.

    Measured data go back to their file's axes. Modelled data have x along strike.

    Returns:
        The files that were written.
    """
    rows = completed(soundings)
    rows = rows[rows.good & rows.impedance.notna()]
    if rows.duplicated([*SITE, "mode", "frequency"]).any():
        raise InputError(
            "soundings", "repeat a frequency at a station; average them before writing EDI"
        )
    if ((rows.crs == "") & (rows.map_y != rows.y) & rows.map_y.notna()).any():
        doubt(directory, "the map's system is unknown, so no latitudes are written; see --crs")
    turn = rows.turn.to_numpy(float)
    rows, undone = turned(rows, -turn, -turn)
    rows = rows.assign(turn=-undone, rotation=rows.rotation.fillna(0) + turn + undone)
    texts = {}
    for number, ((*_, name), site) in enumerate(rows.groupby(SITE, sort=False), start=1):
        # The standard allows few characters in a name, so >INFO keeps the true one.
        label = re.sub(r"[^0-9A-Za-z.-]+", "_", str(name))[:60]
        texts[Path(directory) / f"{number:04d}_{label}.edi"] = _site_text(label, site)
    for path, text in texts.items():
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="ascii")
    return list(texts)


def _site_text(label: str, rows: pd.DataFrame) -> str:
    first, today = rows.iloc[0], f"{datetime.date.today():%m/%d/%y}"
    position = {"ELEV": f"{0.0 - first.z:.12g}"} if np.isfinite(first.z) else {}
    if first.crs and np.isfinite(first.map_x + first.map_y):
        longitude, latitude = map(float, to_degrees(first.crs, first.map_x, first.map_y))
        position = {"LAT": _sexagesimal(latitude), "LONG": _sexagesimal(longitude), **position}
    head = {
        **{"DATAID": f'"{label}"', "ACQBY": '"unknown"', "FILEBY": '"csamt-skfem"'},
        **{"ACQDATE": today, "FILEDATE": today, **position, "UNITS": "M"},
        **{"STDVERS": '"SEG 1.0"', "PROGVERS": f'"{__version__}"', "PROGDATE": today},
        "EMPTY": f"{_EMPTY:.1E}",
    }
    info = {
        "SIGNCONVENTION": "exp(+iwt)",
        **{key: quote(str(first[n]), safe="") for n, key in OWN_TEXTS.items() if first[n]},
        **{key: f"{first[n]:.15g}" for n, key in OWN_NUMBERS.items() if np.isfinite(first[n])},
    }
    origin = {f"REF{key}": position.get(key, "0") for key in ("LAT", "LONG")}
    origin |= {"REFELEV": position["ELEV"]} if "ELEV" in position else {}
    blocks = _data_blocks(rows)
    lines = [
        *_options("HEAD", head),
        *_options("INFO", info),
        *_options("=DEFINEMEAS", {"MAXCHAN": "5", "UNITS": "M", "REFTYPE": "CART", **origin}),
        *_sensors(rows),
        *_options(
            "=MTSECT", {"SECTID": head["DATAID"], "NFREQ": str(len(blocks["FREQ"])), **_CHANNELS}
        ),
    ]
    for title, values in blocks.items():
        cells = [f"{value:18.10E}" for value in np.nan_to_num(values, nan=_EMPTY)]
        lines += [f">{title} //{len(cells)}"]
        lines += ["".join(cells[start : start + 4]) for start in range(0, len(cells), 4)]
    return "\n".join([*lines, ">END", ""])


def _options(name: str, options: dict[str, str]) -> list[str]:
    return [f">{name}", *(f"  {key}={value}" for key, value in options.items()), ""]


def _sexagesimal(degrees: float) -> str:
    # Some readers lose the sign of "-0:30:00".
    if -1 < degrees < 0:
        return f"{degrees:.9f}"
    minutes, seconds = divmod(round(abs(degrees) * 3600, 5), 60)
    return f"{'-' * int(degrees < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:08.5f}"


def _sensors(rows: pd.DataFrame) -> list[str]:
    bearing = rows.rotation.iloc[0]
    lines = [
        f">HMEAS ID={_CHANNELS[name]} CHTYPE={name} X=0 Y=0 Z=0 AZM={azimuth % 360:.9g}"
        for name, azimuth in (("HX", bearing), ("HY", bearing + 90), ("HZ", 0))
    ]
    for name, mode, azimuth in (("EX", "xy", bearing), ("EY", "yx", bearing + 90)):
        length = np.nan_to_num(rows.length[rows["mode"] == mode].max())
        end = length / 2 * np.exp(1j * np.radians(azimuth))
        lines.append(
            f">EMEAS ID={_CHANNELS[name]} CHTYPE={name} X={-end.real:z.5f} Y={-end.imag:z.5f} Z=0 "
            f"X2={end.real:z.5f} Y2={end.imag:z.5f} Z2=0"
        )
    return [*lines, ""]


def _data_blocks(rows: pd.DataFrame) -> dict[str, Array]:
    frequency = np.unique(rows.frequency)[::-1]
    axes = rows.groupby("frequency")[["rotation", "turn"]].first().reindex(frequency)
    blocks = {"FREQ": frequency, "ZROT": axes.rotation.to_numpy()}
    curves, tippers = {}, {}
    for e, h in ("XY", "YX"):
        own = rows[rows["mode"] == (e + h).lower()].set_index("frequency").reindex(frequency)
        z, phased = own.impedance.to_numpy(complex), own.has_phase.eq(True).to_numpy()
        element = np.where(phased, z if e == "X" else -z, complex(np.nan, np.nan))
        elements = {
            e + e: (own.diagonal.to_numpy(complex), own.diagonal_error.to_numpy(float)),
            e + h: (element, own.error.to_numpy(float) * np.abs(z)),
        }
        for name, (value, error) in sorted(elements.items()):
            blocks[f"Z{name}R ROT=ZROT"] = value.real / FIELD_UNIT
            blocks[f"Z{name}I ROT=ZROT"] = value.imag / FIELD_UNIT
            blocks[f"Z{name}.VAR ROT=ZROT"] = (error / FIELD_UNIT) ** 2
        if np.any(~phased & ~np.isnan(z)) or own.phase_error.notna().any():
            curves[f"RHO{e}{h} ROT=ZROT"] = cagniard(z, frequency)
            curves[f"PHS{e}{h} ROT=ZROT"] = np.angle(element, deg=True)
            curves[f"PHS{e}{h}.ERR ROT=ZROT"] = own.phase_error.to_numpy(float)
        if rows.tipper.notna().any():
            tipper = own.tipper.to_numpy(complex)
            tippers[f"T{h}R.EXP ROT=ZROT"], tippers[f"T{h}I.EXP ROT=ZROT"] = (
                tipper.real,
                tipper.imag,
            )
            tippers[f"T{h}VAR.EXP ROT=ZROT"] = own.tipper_error.to_numpy(float) ** 2
    return blocks | curves | dict(sorted(tippers.items())) | {OWN_TURN: axes.turn.to_numpy()}
