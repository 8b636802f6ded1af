"""The `csamt-skfem` command. Each subcommand loads the library only when it runs."""

import atexit
import gc
import sys
import warnings

import typer

from .._version import __version__
from ..errors import CsamtError
from .apparent import apparent
from .common import say
from .converge import converge
from .convert import convert
from .invert import invert
from .run import run
from .view import view

_OBJECTS_PER_COLLECTION = 300_000
# In s: how long a thread that comes back from the solver waits for Python's lock, at most.
_LOCK_WAIT = 2e-4

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (run, converge, apparent, view, invert, convert):
    app.command()(_command)


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """CSAMT and wide-field EM with a real source: 2.5D and 3D modelling and inversion."""
    if version:
        print(__version__)
        raise typer.Exit


def main() -> None:
    """Run the command line, with one-line errors and warnings."""
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    # Loading the libraries makes a million objects that stay, and no garbage worth collecting.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    sys.setswitchinterval(_LOCK_WAIT)
    atexit.register(gc.freeze)
    if not any(word.startswith("--scheduler") for word in sys.argv):
        # xarray would spend half a second on loading these, only because they are installed.
        for name in ("dask", "distributed"):
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]
    try:
        app(prog_name="csamt-skfem")
    except (CsamtError, OSError) as error:
        say(f"error: {error}")
        sys.exit(1)
    except MemoryError:
        say("error: out of memory; use fewer workers, stations or sources")
        sys.exit(1)
