"""One line of a survey, from its data to its folder. This is what a worker does."""

import hashlib
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._version import __version__
from ..data.frame import Frame
from ..data.job import frame_of, in_frame, place_job
from ..data.maps import line_direction
from ..errors import CsamtError, InputError, withheld_warnings
from ..inversion import Settings, invert_line
from ..inversion.appraise.placed import PlacedSection
from ..io.section_file import load_section, save_section
from ..view.inversion_output import write_all

SECTION = "section.nc"
# A line that runs at more than this sine from y gets a frame of its own.
_ASKEW = 0.1


class LineJob(NamedTuple):
    """All that a line needs, with the warnings of its reading in `notes`.

    Without a `folder`, the files come back as bytes: a cluster may share no disk.
    """

    name: str
    data: pd.DataFrame
    known: Mapping[str, Any]
    settings: Settings
    notes: tuple[str, ...]
    pictures: bool
    folder: Path | None = None
    workers: int = 1

    @property
    def fingerprint(self) -> str:
        """Changes with anything that changes the line's files."""
        parts = [
            __version__,
            self.name,
            self.data.to_csv(),
            self.data.attrs,
            self.known,
            self.pictures,
        ]
        with np.printoptions(threshold=10**7, precision=12):
            text = repr([*parts, self.settings.model_dump_json(exclude_unset=True)])
        return hashlib.sha256(text.encode(errors="replace")).hexdigest()

    def is_done(self, folder: Path) -> bool:
        """Whether a folder holds its result. The section is the last file to be written."""
        try:
            same = load_section(folder / SECTION)[1].get("fingerprint") == self.fingerprint
        except InputError:
            return False
        return same and (folder / "model.csv").exists()


def in_its_own_frame(
    known: Mapping[str, Any], data: pd.DataFrame
) -> tuple[Mapping[str, Any], pd.DataFrame]:
    """The keys and the data of a line, with y along it, and any terrain cut to its ground."""
    points, frame = data[["x", "y"]].dropna().drop_duplicates().to_numpy(float), frame_of(data)
    if len(points) > 1 and abs((direction := line_direction(points))[0]) > _ASKEW:
        (east, north), heading = (
            frame.eastwards().to_map(points[0]),
            direction @ frame.eastwards().axes,
        )
        own = Frame.geographic(frame.crs, east, north, np.degrees(np.arctan2(*heading)) - 90)
        data = in_frame(data, frame, own.on_map_of(frame))
    job = place_job(known, data)
    return {**job.keys, "frame": None}, data


def run_line(job: LineJob) -> tuple[str, dict[str, bytes]]:
    """Why a line failed, or ""; and its files, if they were written to no folder."""
    try:
        if job.folder is not None:
            _invert_into(job, job.folder)
            return "", {}
        with tempfile.TemporaryDirectory() as name:
            _invert_into(job, folder := Path(name))
            files = sorted(
                (p for p in folder.rglob("*") if p.is_file()), key=lambda p: p.name == SECTION
            )
            return "", {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
    except (CsamtError, OSError) as error:
        return str(error), {}
    except Exception as error:  # Whatever one line does, the others go on.
        return f"failed unexpectedly ({type(error).__name__}: {error})", {}


def _invert_into(job: LineJob, folder: Path) -> None:
    with withheld_warnings() as notes:
        notes += job.notes
        run: dict[str, Any] = {"workers": job.workers, "checkpoints": folder / "checkpoints"}
        found = invert_line(job.data, job.settings, known=job.known, **run)
        section = PlacedSection.of(found, job.name)
        (folder / SECTION).unlink(missing_ok=True)
        write_all(found, folder, notes, [], job.pictures, [section])
    facts = {"fingerprint": job.fingerprint, "verdict": found.verdict, "rms": found.rms}
    guesses = [f"The transmitter is a guess: {s.wire}." for s in found.sources if s.wire]
    save_section(section, folder / SECTION, facts | {"warnings": [*guesses, *notes]})
