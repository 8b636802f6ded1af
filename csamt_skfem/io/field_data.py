"""Read measured data, whichever format they are in."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..constants import TRANSMITTER
from ..errors import DataWarning, InputError
from ..files import PathLike
from .avg import looks_like_avg, read_avg
from .edi import looks_like_edi, read_edi
from .results import load_result
from .sounding_tables import read_sounding_table
from .soundings import soundings_of
from .text import read_bytes, read_text


def read_soundings(
    path: PathLike,
    *,
    stations: PathLike | None = None,
    transmitter: Sequence[float] | None = None,
    columns: Mapping[str, str] | None = None,
    ex_along: str | None = None,
    square_wave: bool = False,
    encoding: str | None = None,
) -> pd.DataFrame:
    """One row per station, frequency and mode, in SI units, with fields per ampere.

    Args:
        path: A Zonge AVG file, an EDI file or a folder of them, a CSV or Excel table, or a result.
        stations: The .stn file of an AVG file, if it has another name.
        transmitter: (ax, ay, bx, by) in m, in the stations' map coordinates.
        columns: A table's own header for each column, such as {"frequency": "Hertz"}.
        ex_along: "line" or "strike", the direction of an AVG or EDI file's x axis.
        square_wave: The current is the height of a square wave, whose fundamental is 4/π of it.
        encoding: The text encoding, where it cannot be detected.
    """
    if ex_along not in (None, "line", "strike"):
        raise InputError("ex_along", "must be 'line' or 'strike'")
    table = _read(Path(path), stations, columns, ex_along, encoding)
    if transmitter is not None:
        if len(transmitter) != 4 or not np.isfinite(transmitter).all():
            raise InputError("transmitter", "needs four numbers: ax, ay, bx, by")
        table[TRANSMITTER] = np.array(transmitter, float)
    if square_wave:
        table[["e", "hz"]] /= 4 / math.pi
    phased = table[table.has_phase & table.impedance.notna()]
    turn = np.cos(np.angle(phased.impedance.to_numpy()) - np.pi / 8)
    reversed_ = pd.Series(turn, phased.index).groupby(phased.station, sort=False).median().lt(-0.5)
    if reversed_.any():
        warnings.warn(
            f"{path}: the phase is about 180° off at {reversed_.sum()} station(s), first at "
            f"{reversed_.idxmax()}; a coil or dipole may have been reversed",
            DataWarning,
            stacklevel=2,
        )
    return table


def _read(
    path: Path,
    stations: PathLike | None,
    columns: Mapping[str, str] | None,
    ex_along: str | None,
    encoding: str | None,
) -> pd.DataFrame:
    if path.is_dir():
        files = sorted(p for p in path.iterdir() if p.suffix.lower() == ".edi" and p.name[0] != ".")
        if not files:
            raise InputError(str(path), "is a folder with no .edi file")
        return read_edi(files, ex_along, encoding)
    start = read_bytes(path)[:4]
    if start == b"\x89HDF":
        return soundings_of(load_result(path), stronger_only=True)
    if start not in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            text = read_text(path, encoding)
        if looks_like_edi(text) or path.suffix.lower() == ".edi":
            return read_edi([path], ex_along, encoding)
        if looks_like_avg(text) or path.suffix.lower() == ".avg":
            return read_avg(text, path, stations, ex_along, encoding)
    if stations is not None:
        raise InputError("stations", "only goes with an AVG file")
    return read_sounding_table(path, columns, encoding)
