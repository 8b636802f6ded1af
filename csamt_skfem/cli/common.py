"""Options, messages, progress and pictures that the subcommands share."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import CsamtError, InputError
from ..files import replacing

ModelFile = Annotated[
    Path, typer.Argument(metavar="MODEL.toml", help="The model file, or a MARE2DEM .resistivity.")
]
DataFile = Annotated[
    Path,
    typer.Argument(
        metavar="DATA",
        help="AVG, EDI (or a folder of them), CSV, Excel, .emdata, csemx or result.nc.",
    ),
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write.")]
Workers = Annotated[int | None, typer.Option(help="Processes; by default one per core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
NoPlots = Annotated[bool, typer.Option("--no-plots", help="Write no pictures.")]
Encoding = Annotated[
    str | None, typer.Option(help="Text encoding, such as gbk, if the guess is wrong.")
]
StationFile = Annotated[
    Path | None, typer.Option(help="Positions by station: a .stn file or a table.")
]
Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="NAME=HEADER", help="A table's own header for a column."),
]
ExAlong = Annotated[
    str | None, typer.Option(metavar="line|strike", help="Direction of the file's Ex.")
]
LineName = Annotated[
    str | None, typer.Option("--line", metavar="NAME", help="The one line to read, of several.")
]
Crs = Annotated[str | None, typer.Option(metavar="EPSG:CODE", help="The map's coordinate system.")]
Units = Annotated[
    list[str] | None,
    typer.Option(
        "--unit", metavar="NAME=UNIT", help="A quantity's unit, as in impedance=mV/km/nT."
    ),
]
Transmitter = Annotated[
    tuple[float, float, float, float] | None,
    typer.Option(
        metavar="AX AY BX BY", help="The wire's ends in m, in the stations' map coordinates."
    ),
]
SquareWave = Annotated[
    bool,
    typer.Option("--square-wave", help="Amperes are a square wave's height, not its fundamental."),
]
Lag = Annotated[bool, typer.Option("--lag", help="The file's phases are for exp(-iwt).")]


def say(message: str) -> None:
    """Print one line on standard error. Control characters from a file never reach the terminal."""
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr)


def by_name(pairs: list[str] | None, option: str) -> dict[str, str]:
    """Repeated NAME=VALUE options as a dictionary."""
    if not all("=" in pair for pair in pairs or ()):
        raise InputError(option, "must look like NAME=VALUE")
    return {name.strip().lower(): value for name, value in (p.split("=", 1) for p in pairs or ())}


@contextlib.contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """A callback that takes the finished and the total count."""
    from rich import console, progress

    columns = (
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    bar = progress.Progress(*columns, console=console.Console(stderr=True), refresh_per_second=2)
    task = bar.add_task(what, total=None)

    def update(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A Dask client, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise CsamtError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError, TypeError) as error:
        raise InputError("--scheduler", f"cannot reach {address} ({error})") from None
    with client:
        yield client


@contextlib.contextmanager
def optional(path: Path) -> Iterator[Path]:
    """Make a file that is not a result: a failure is only a warning, and leaves no stale file."""
    try:
        yield path
    except Exception as error:
        with contextlib.suppress(OSError):
            path.unlink(missing_ok=True)
        say(f"warning: {path.name} was not written: {error}")


def write_figure(path: Path, rows: int, columns: int, draw: Callable[[Any], object]) -> None:
    """Let `draw` fill an array of axes of shape (rows, columns), and save the figure."""
    with optional(path):
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4 * columns, 3.8 * rows), layout="constrained")
        draw(figure.subplots(rows, columns, squeeze=False))
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=130)
