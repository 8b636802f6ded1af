"""Options, messages, progress and pictures that the subcommands share."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import CsamtError, InputError
from ..files import optional, replacing

ModelFile = Annotated[
    Path, typer.Argument(metavar="MODEL.toml", help="The model file, or a MARE2DEM .resistivity.")
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write.")]
Workers = Annotated[int | None, typer.Option(help="Processes; by default one per core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
NoPlots = Annotated[bool, typer.Option("--no-plots", help="Write no pictures.")]
Waves = Annotated[
    bool | None,
    typer.Option(
        "--displacement-currents/--no-displacement-currents", help="Let the air carry waves."
    ),
]
Encoding = Annotated[
    str | None, typer.Option(help="Text encoding, such as gbk, if the guess is wrong.")
]


def say(message: str) -> None:
    """Print one line on standard error. Control characters from a file never reach the terminal."""
    print("".join(c if c.isprintable() else " " for c in message), file=sys.stderr)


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


def write_figure(path: Path, rows: int, columns: int, draw: Callable[[Any], object]) -> None:
    """Let `draw` fill an array of axes of shape (rows, columns), and save the figure."""
    with optional(path):
        from matplotlib.figure import Figure

        figure = Figure(figsize=(6.4 * columns, 3.8 * rows), layout="constrained")
        draw(figure.subplots(rows, columns, squeeze=False))
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=130)
