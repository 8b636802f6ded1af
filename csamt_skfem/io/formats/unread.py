"""Formats that users hold and that are not read, so that an error can name them."""

import re
from pathlib import Path

_PROCESS, _EXPORT = "process it to EDI or AVG first", "export it as EDI or a table"
# The format, what to do about it, its suffixes, and a pattern near its start.
_FORMATS = (
    ("a Phoenix time series or table", _PROCESS, "tbl ts2 ts3 ts4 ts5 tsh tsl td_150 td_24k", b""),
    ("a Phoenix file of cross-powers", _EXPORT, "mth mtl emt mmt", b""),
    ("a Metronix time series", _PROCESS, "ats atss", b""),
    ("a Zonge raw or time-series file", _PROCESS, "z3d cac raw fld", b"GPS Brd339|^HEADER.TYPE,"),
    ("a Zonge SCS2D or MT2D file", "give the AVG file that it came from", "mtd mtm scs", b""),
    ("an EMTF Z-file", _EXPORT, "zmm zrr zss", rb"IMPEDANCE IN MEASUREMENT COORDINATES"),
    ("an MTH5 or other HDF5 file", _EXPORT, "h5 mth5 hdf5", b""),
    ("a SEG-Y file", "it holds traces, and no soundings", "sgy segy", b""),
    ("a miniSEED time series", _PROCESS, "mseed miniseed", b""),
    ("a WSINV3DMT data file", _EXPORT, "", rb"Station_Location: ?N-S"),
    ("an Occam data file", _EXPORT, "", rb"FORMAT:\s*OCCAM2MTDATA"),
    ("a UBC-GIF data file", _EXPORT, "obs", rb"^\s*(N_TRX|DATATYPE\s+MT)"),
    ("a Stratagem EH4 file", _EXPORT, "", b""),
    ("a Universal Sounding Format file", _EXPORT, "usf", rb"^//USF"),
    ("a Geosoft database or grid", _EXPORT, "gdb", b""),
    ("a MATLAB file", _EXPORT, "mat", rb"^MATLAB \d"),
    ("a terrain model or a picture", "give it as the model's topography", "tif tiff", b""),
    ("a borehole log", "give it with --borehole", "las", rb"^~V"),
)
_STRATAGEM = re.compile(r"[XYZ]\w+\.\d{3}")


def unread_format(path: Path) -> str:
    """What a file seems to be and what to do about it, or "" if that is not known."""
    try:
        with path.open("rb") as file:
            start = file.read(4000)
    except OSError:
        return ""
    for name, advice, suffixes, pattern in _FORMATS:
        named = path.suffix.lower()[1:] in suffixes.split() or (
            "Stratagem" in name and _STRATAGEM.fullmatch(path.name)
        )
        if named or (pattern and re.search(pattern, start, re.M)):
            return f"seems to be {name}, which is not read as data; {advice}"
    return ""
