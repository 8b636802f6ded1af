"""Use Gmsh, which has one global state, without disturbing a caller who also uses it."""

import contextlib
import threading
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import CsamtError

_LOCK = threading.RLock()


def import_gmsh() -> Any:
    """The Gmsh module, or an error that names the system packages it lacks."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise CsamtError(
            f"Gmsh cannot load ({error}). On Debian or Ubuntu: apt-get install libglu1-mesa "
            "libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from None
    return gmsh


@contextlib.contextmanager
def gmsh_model(options: Mapping[str, float]) -> Iterator[Any]:
    """An empty Gmsh model under `options`. The caller's model and options come back afterwards."""
    gmsh = import_gmsh()
    options = {"General.Terminal": 0, **options}
    with _LOCK, contextlib.ExitStack() as restore:
        if not gmsh.isInitialized():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            restore.callback(gmsh.finalize)
        for name, value in options.items():
            restore.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        restore.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        gmsh.model.add("csamt_skfem")
        restore.callback(gmsh.model.remove)
        yield gmsh
