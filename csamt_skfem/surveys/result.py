"""What came of a survey's lines, and their place on one map."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.maps import MAP_SIZED
from ..data.terrain import Raster
from ..equality import same
from ..errors import InputError, withheld_warnings
from ..files import PathLike, write_texts
from ..inversion import Inversion
from ..inversion.appraise.placed import PlacedSection, Slices, crossings
from ..io.formats.geotiff import read_raster
from ..io.inversion_store import holds_an_inversion, read_inversion
from ..io.section_file import load_section
from ..model.base import suggestion
from .one_line import SECTION

FORMAT_VERSION = 1
INDEX, GROUND = "survey.json", "ground.tif"


class LineResult(NamedTuple):
    """A line's `section` with its `verdict` and `warnings`; or else the `error` that stopped it."""

    name: str
    folder: str
    error: str = ""
    section: PlacedSection | None = None
    verdict: str = ""
    rms: float | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(cls, name: str, folder: Path) -> "LineResult":
        """That of a line that was inverted into a folder."""
        section, notes = load_section(folder / SECTION)
        return cls(
            name, folder.name, "", section, notes["verdict"], notes["rms"], tuple(notes["warnings"])
        )


@dataclass(frozen=True, eq=False)
class SurveyResult:
    """The `lines` of a survey, the `ground` over them, and any `volume` that started from them.

    The lines' whole inversions stay in its `folder`, and `inversion` reads one.
    """

    lines: tuple[LineResult, ...]
    ground: Raster | None = None
    volume: Inversion | None = None
    folder: Path | None = field(default=None, compare=False)

    def __eq__(self, other: object) -> bool:
        return same(self, other)

    def inversion(self, name: str) -> Inversion:
        """That of one line."""
        folders = {line.name: line.folder for line in self.lines if line.section}
        if name not in folders or self.folder is None:
            raise InputError("line", f"'{name}' has no section; {suggestion(name, folders)}")
        return read_inversion(self.folder / folders[name])

    @property
    def failed(self) -> dict[str, str]:
        """Why each line that has no section has none."""
        return {line.name: line.error for line in self.lines if line.error}

    @property
    def sections(self) -> list[PlacedSection]:
        """Those of all other lines."""
        return [line.section for line in self.lines if line.section]

    @property
    def on_the_map(self) -> list[PlacedSection]:
        """The sections whose places are known among the others."""
        located = [section for section in self.sections if section.located]
        national = [s for s in located if np.abs(s.track[0, :2]).max() > MAP_SIZED]
        # On a local grid, one line may well lie at x = 0.
        return national or (self.sections if len(self.sections) - len(located) == 1 else located)

    @property
    def crossings(self) -> pd.DataFrame:
        """Where a `line` crosses an `other`, the `factor` between them down to a `depth`."""
        return crossings(self.on_the_map)

    @property
    def slices(self) -> Slices:
        """Maps at some depths, filled in between the lines."""
        return Slices.of_sections(self.on_the_map)

    def write_index(self, out: Path) -> None:
        """survey.json, from which `load_survey` finds the rest."""
        keys = ("name", "folder", "error", "rms", "warnings")
        index: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "lines": [{key: getattr(line, key) for key in keys} for line in self.lines],
            "crossings": self.crossings.to_dict("records"),
        }
        write_texts({out / INDEX: json.dumps(index, indent=2)})


def load_survey(folder: PathLike) -> SurveyResult:
    """The sections, the ground and any volume that `invert_survey` wrote.

    Returns:
        The `SurveyResult`.
    """
    out = Path(folder)
    try:
        index = json.loads((out / INDEX).read_text("utf-8"))
        entries = [(one["name"], Path(one["folder"]).name, one["error"]) for one in index["lines"]]
        newer = index["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(str(out / INDEX), "is missing, or is not that of a survey") from None
    if newer:
        raise InputError(str(out / INDEX), "is of a later format; upgrade csamt-skfem to read it")
    lines = [
        LineResult(name, own, error) if error else LineResult.read(name, out / own)
        for name, own, error in entries
    ]
    volume = read_inversion(out) if holds_an_inversion(out) else None
    return SurveyResult(tuple(lines), stored_ground(out), volume, out)


def stored_ground(out: Path) -> Raster | None:
    """That of a survey's folder, if it has one."""
    # It is on the survey's own map, named or not.
    with withheld_warnings():
        return read_raster(out / GROUND).whole() if (out / GROUND).exists() else None
