"""The whole of an inversion as inversion.zip, from which its folder is reopened."""

import dataclasses
from pathlib import Path
from typing import get_args

from ..errors import InputError
from ..inversion.appraise.result import Inversion, _Earth
from ..inversion.objective.knowledge import Knowledge
from ..inversion.objective.logs import PlacedLog
from ..inversion.parameters.cells import ColumnMesh, ParameterMesh
from ..inversion.parameters.constraints import ConstrainedMesh, Constraint, Ratio
from ..inversion.parameters.tiling import Tiling
from ..inversion.parameters.volume import ParameterVolume
from ..inversion.prepare.source import FoundSource
from ..inversion.prepare.trail import Trail
from ..inversion.prepare.wire import GuessedWire
from ..inversion.settings import Settings
from ..mesh.section import Section
from ..model.earth import Body, Curve, Earth
from ..model.grids import Graded, Terrain
from ..model.map_frame import MapFrame
from ..model.materials import Anisotropic, ColeCole, ConstantPhase
from ..model.model import Model
from ..model.solver import Solver
from ..model.sources import Source
from ..model.survey import Stations, Survey
from ..model.tagged import TaggedMesh
from .archive import read_archive, write_archive
from .old_inversions import from_tables

STORE, FORMAT_VERSION = "inversion.zip", 1
# The names of these classes and of their fields are the format; tests/stored holds a file of it.
_KINDS: dict[str, type] = {
    kind.__name__.lstrip("_"): kind
    for kind in (
        *(Inversion, _Earth, Trail, Knowledge, PlacedLog, Tiling, Section, Settings),
        *(ParameterMesh, ColumnMesh, ConstrainedMesh, Constraint, Ratio, ParameterVolume),
        *(FoundSource, GuessedWire, Model, Earth, Body, TaggedMesh, MapFrame, Solver),
        *(Graded, Terrain, Curve),
        *(Survey, Stations, Anisotropic, ColeCole, ConstantPhase, *get_args(Source)),
    )
}


def write_store(found: Inversion, path: Path) -> None:
    """All of it, exactly."""
    write_archive(path, found, _KINDS, FORMAT_VERSION)


def holds_an_inversion(folder: Path) -> bool:
    """Whether a folder is that of a line or of a volume, of any release."""
    return (folder / STORE).exists() or (folder / "summary.json").exists()


def read_inversion(folder: Path) -> Inversion:
    """That of a folder's own store, or else of the tables that an earlier release wrote."""
    if not holds_an_inversion(folder):
        cause = "is no folder" if not folder.is_dir() else f"holds no {STORE} or summary.json"
        raise InputError(str(folder), f"{cause}; give the one that invert wrote")
    if not (folder / STORE).exists():
        return from_tables(folder, STORE)
    found = read_archive(folder / STORE, _KINDS, FORMAT_VERSION)
    if not isinstance(found, Inversion):
        raise InputError(str(folder / STORE), "holds no inversion")
    if found._trail:
        found = dataclasses.replace(found, _trail=found._trail._replace(cells=found.cells))
    return found
