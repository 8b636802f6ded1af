"""The `csamt-skfem` command. Each subcommand loads the library only when it runs."""

import atexit
import functools
import gc
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Any

import typer

from .._version import __version__
from ..errors import CsamtError
from ..folders import job
from .apparent import apparent
from .common import say
from .converge import converge
from .convert import convert
from .design import design
from .desk import compare, report, review
from .fit import fit
from .invert import invert
from .run import run
from .view import view

_OBJECTS_PER_COLLECTION = 300_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _as_a_job(command: Callable[..., None]) -> Callable[..., None]:
    """Its inputs are safe from its writers, and it fails if any file could not be written."""

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        with job() as own:
            command(**values)
        if own.unwritten:
            raise CsamtError(f"could not write {', '.join(own.unwritten)}")

    return wrapper


for _command in (
    run,
    converge,
    apparent,
    view,
    invert,
    report,
    review,
    compare,
    fit,
    design,
    convert,
):
    app.command()(_as_a_job(_command))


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
    atexit.register(gc.freeze)
    # A request to stop unwinds like Ctrl-C, so that temporary files and workers go too.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="csamt-skfem")
    except (CsamtError, OSError) as error:
        say(f"error: {error}")
        sys.exit(1)
    except MemoryError:
        say("error: out of memory; use fewer workers, stations or sources")
        sys.exit(1)
