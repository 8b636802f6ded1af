"""One line of a survey, from its data to its folder. This is what a worker does."""

import hashlib
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import folders
from .._version import __version__
from ..data.frame import Frame
from ..data.job import frame_of, in_frame, place_job
from ..data.maps import line_direction
from ..errors import CsamtError, InputError, withheld_warnings
from ..inversion import Inversion, Settings, invert_from, invert_line
from ..inversion.appraise.placed import PlacedSection
from ..inversion.prepare.plan import lacks_layers
from ..io.section_file import load_section, save_section
from ..view.inversion_output import FILES, files_for, write_all

SECTION = "section.nc"
LINE_FILES = (SECTION, *FILES)
# A line that runs at more than this sine from y gets a frame of its own.
_ASKEW = 0.1


class LineJob(NamedTuple):
    """All that a line needs, with the warnings of its reading in `notes`.

    It replaces none of the survey's `inputs`. Without a `folder`, the files come back as bytes:
    a cluster may share no disk. It may go on from an `earlier` inversion.
    """

    name: str
    data: pd.DataFrame
    known: Mapping[str, Any]
    settings: Settings
    notes: tuple[str, ...]
    pictures: bool
    inputs: frozenset[Path] = frozenset()
    folder: Path | None = None
    workers: int = 1
    earlier: Inversion | None = None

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
            self.earlier and self.earlier.resistivity,
        ]
        with np.printoptions(threshold=10**7, precision=12):
            text = repr([*parts, self.settings.model_dump_json()])
        return hashlib.sha256(text.encode(errors="replace")).hexdigest()

    @property
    def files(self) -> list[str]:
        """Those that it is to write."""
        return [SECTION, *files_for(self.settings, self.pictures, lacks_layers(self.known))]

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


class Outcome(NamedTuple):
    """Why a line failed, or ""; the files that it could not write; and those with no folder."""

    error: str = ""
    unwritten: tuple[str, ...] = ()
    files: Mapping[str, bytes] = {}


def run_line(job: LineJob) -> Outcome:
    """Invert a line, and write its files."""
    try:
        if job.folder is not None:
            return Outcome("", _invert_into(job, job.folder))
        with tempfile.TemporaryDirectory() as name:
            unwritten = _invert_into(job, folder := Path(name))
            paths = (p for p in folder.rglob("*") if p.is_file() and p.name != folders.LIST)
            last = sorted(paths, key=lambda p: p.name == SECTION)
            files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in last}
            return Outcome("", unwritten, files)
    except (CsamtError, OSError) as error:
        return Outcome(str(error))
    except Exception as error:  # Whatever one line does, the others go on.
        return Outcome(f"failed unexpectedly ({type(error).__name__}: {error})")


def _invert_into(job: LineJob, folder: Path) -> tuple[str, ...]:
    with (
        withheld_warnings() as notes,
        folders.job(job.inputs) as own,
        folders.results_in(folder, job.files, LINE_FILES),
    ):
        notes += job.notes
        run: dict[str, Any] = {"workers": job.workers, "checkpoints": folder / folders.CHECKPOINTS}
        inverted = partial(invert_from, job.earlier) if job.earlier else invert_line
        found = inverted(job.data, job.settings, known=job.known, **run)
        section = PlacedSection.of(found, job.name)
        # If the writing is cut short, an earlier section must not vouch for the folder.
        folders.remove_results(folder, [SECTION])
        write_all(found, folder, notes, job.pictures, [section])
        facts = {"verdict": found.verdict, "rms": found.rms}
        facts["fingerprint"] = "" if own.unwritten else job.fingerprint
        guesses = [f"The transmitter is a guess: {s.wire}." for s in found.sources if s.wire]
        save_section(section, folder / SECTION, facts | {"warnings": [*guesses, *notes]})
    return tuple(own.unwritten)
