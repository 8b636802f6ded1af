"""The rules by which MARE2DEM's own reader stops. All that is written for it goes through them."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ...constants import PROJECT
from ...data.stated import doubt
from ...errors import InputError, withheld_warnings
from ...files import write_texts
from .emdata import CODES, FIRST_MT, content_lines, parse_emdata
from .penalty import parse_penalty
from .poly import parse_outlines
from .project import ANISOTROPY, row_length

# In degrees, between any two segments.
LEAST_ANGLE = 25.0
# Seen along strike, a receiver is on a wire within this share of their distance along strike.
_ON_THE_WIRE = 0.02


def write_checked(texts: Mapping[Path, str]) -> None:
    """Write some files, with a warning of each rule that they break."""
    for path, objection in objections(texts):
        doubt(path, f"MARE2DEM will stop, since {objection}")
    for path in (path for path in texts if path.suffix.lower() == ".emdata"):
        with withheld_warnings():
            blocks = parse_emdata(texts[path], str(path)).blocks
        for weakness in (*_half_receivers(blocks), *_on_their_wire(blocks)):
            doubt(path, weakness)
    write_texts(texts)


def _half_receivers(blocks: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    data = blocks["data"][blocks["data"].type >= FIRST_MT]
    of_tipper = data.type.map(lambda code: CODES.get(code, ("z",))[0][0] == "t").astype(bool)
    remote = data.transmitter > 0
    electric = set(data.receiver[~of_tipper])
    magnetic = set(data.receiver[of_tipper | ~remote]) | set(data.transmitter[remote])
    if count := len(electric ^ magnetic):
        yield (
            f"MARE2DEM may crash, since it takes MT components six at a time, and {count} "
            "receiver(s) give only E or only H, as where dipoles share a coil"
        )


def _on_their_wire(blocks: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    data = blocks["data"][blocks["data"].type < FIRST_MT]
    pairs = data[["transmitter", "receiver"]].drop_duplicates().to_numpy(int) - 1
    wires, sensors = (
        blocks["transmitters"].iloc[pairs[:, 0]],
        blocks["csem receivers"].iloc[pairs[:, 1]],
    )
    x, y, z = (sensors[list("xyz")].to_numpy(float) - wires[list("xyz")].to_numpy(float)).T
    azimuth, dip = np.radians(wires[["azimuth", "dip"]].to_numpy(float)).T
    # As y + iz, which is all that is seen along strike.
    half = wires.length.to_numpy(float) / 2 * (np.sin(azimuth) * np.cos(dip) + 1j * np.sin(dip))
    along = np.clip(((y + 1j * z) * half.conj()).real / (np.abs(half) ** 2 + 1e-30), -1, 1)
    on_it = np.abs(y + 1j * z - along * half) <= _ON_THE_WIRE * np.abs(x)
    if count := len(np.unique(pairs[on_it, 1])):
        yield (
            f"MARE2DEM will be far off at {count} receiver(s), which lie on their wire as seen "
            "along strike, as in a broadside layout"
        )


def objections(texts: Mapping[Path, str]) -> Iterator[tuple[Path, str]]:
    """Each broken rule, after the file that breaks it."""
    rules = {".poly": _of_geometry, ".emdata": _of_data}
    for path, text in texts.items():
        if path.suffix.lower() == PROJECT:
            yield from ((path, one) for one in _of_regions(text, path, texts))
        elif rule := rules.get(path.suffix.lower()):
            yield from ((path, one) for one in rule(text, str(path)))


def _of_geometry(text: str, place: str) -> Iterator[str]:
    outlines = parse_outlines(text, place)[0]
    wedges, angles = outlines.wedges(LEAST_ANGLE)
    if len(angles):
        y, z = outlines.points[wedges[angles.argmin(), 0]]
        yield (
            f"{len(angles)} wedge(s) are sharper than {LEAST_ANGLE:g}°; the sharpest has "
            f"{angles.min():.1f}°, at y = {y:.0f}, z = {z:.0f} m"
        )


def _of_data(text: str, place: str) -> Iterator[str]:
    if re.search(r"(?im)^\s*format\s*:\s*emresp", text):
        yield "a data file may not say EMResp"
    with withheld_warnings():
        receivers = parse_emdata(text, place).blocks["mt receivers"]
    if count := receivers[["rotation", "dip"]].any(axis=1).sum():
        yield f"{count} MT receiver(s) are rotated, or dip along strike"


def _of_regions(text: str, path: Path, texts: Mapping[Path, str]) -> Iterator[str]:
    lines = [line for _, line in content_lines(text)]
    header = {
        k.strip().lower(): v.strip() for k, colon, v in (x.partition(":") for x in lines) if colon
    }
    rows, width = [x.split() for x in lines if ":" not in x], ANISOTROPY[header["anisotropy"]][1]
    if any(len(row) != 1 + row_length(width) for row in rows):
        yield f"each region needs {1 + row_length(width)} numbers"
        return
    numbers = np.array(rows, float)[:, 1 + width : 1 + 2 * width]
    free = int(np.count_nonzero(numbers))
    if not np.array_equal(numbers[numbers != 0], 1 + np.arange(free)):
        yield "its free parameters must be numbered in order"
    penalty = path.with_name(header.get("penalty file") or "-")
    try:
        if not parse_penalty(texts.get(penalty, ""), str(penalty), free).nnz and free > width:
            yield "its free regions have no penalty"
    except InputError as error:
        yield f"its penalty file {error.cause}"
