"""2.5D controlled-source electromagnetics with scikit-fem, Gmsh and PyVista.

The public API is the names listed here and in the `__all__` of `csamt_skfem.forms`, `.structures`,
`.sounding`, `.inversion` and `.view`. Each loads on first use, which keeps the import quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .errors import AccuracyWarning, CsamtError, DataWarning, InputError
from .lazy import public_attribute

if TYPE_CHECKING:
    from . import forms, inversion, sounding, structures, view
    from .forward.interior import Solution, solve_fields
    from .forward.meshes import make_mesh
    from .forward.responses import cagniard, impedance_tensor, model_of
    from .forward.simulation import simulate, simulate_many
    from .io.edi import write_edi
    from .io.field_data import read_soundings
    from .io.model_file import load_model, read_topography
    from .io.results import load_result, responses_table, save_result, write_csv
    from .io.soundings import soundings_of
    from .mesh.importing import import_mesh
    from .model.earth import Body, Earth
    from .model.materials import Anisotropic, ColeCole
    from .model.model import Model
    from .model.solver import Solver
    from .model.sources import Dipole, Line, PlaneWave, Wire
    from .model.survey import Stations, Survey
    from .study.convergence import Study, converge

__all__ = [
    "AccuracyWarning",
    "Anisotropic",
    "Body",
    "ColeCole",
    "CsamtError",
    "DataWarning",
    "Dipole",
    "Earth",
    "InputError",
    "Line",
    "Model",
    "PlaneWave",
    "Solution",
    "Solver",
    "Stations",
    "Study",
    "Survey",
    "Wire",
    "__version__",
    "cagniard",
    "converge",
    "forms",
    "impedance_tensor",
    "import_mesh",
    "inversion",
    "load_model",
    "load_result",
    "make_mesh",
    "model_of",
    "read_soundings",
    "read_topography",
    "responses_table",
    "save_result",
    "simulate",
    "simulate_many",
    "solve_fields",
    "sounding",
    "soundings_of",
    "structures",
    "view",
    "write_csv",
    "write_edi",
]

_HOMES = {
    "forward.interior": "Solution solve_fields",
    "forward.meshes": "make_mesh",
    "forward.responses": "cagniard impedance_tensor model_of",
    "forward.simulation": "simulate simulate_many",
    "io.edi": "write_edi",
    "io.field_data": "read_soundings",
    "io.model_file": "load_model read_topography",
    "io.results": "load_result responses_table save_result write_csv",
    "io.soundings": "soundings_of",
    "mesh.importing": "import_mesh",
    "model.earth": "Body Earth",
    "model.materials": "Anisotropic ColeCole",
    "model.model": "Model",
    "model.solver": "Solver",
    "model.sources": "Dipole Line PlaneWave Wire",
    "model.survey": "Stations Survey",
    "study.convergence": "Study converge",
}


def __getattr__(name: str) -> Any:
    if name in ("forms", "inversion", "sounding", "structures", "view"):
        return importlib.import_module(f".{name}", __name__)
    return public_attribute(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return list(__all__)
