"""csamt-skfem report, review and compare"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .common import Out, say
from .reading import DATA_HELP, Reading, reads_data

Folder = Annotated[Path, typer.Argument(metavar="FOLDER", help="One that invert wrote.")]
StyleFile = Annotated[
    Path | None, typer.Option("--style", metavar="STYLE.toml", help="Colours, scale and titles.")
]
Colours = Annotated[
    str | None, typer.Option("--colours", "--cmap", help="A colour map of Matplotlib or Crameri.")
]
Range = Annotated[
    tuple[float, float] | None,
    typer.Option("--range", metavar="LOW HIGH", help="The colour scale in ohm·m."),
]


def report(
    folder: Folder,
    out: Out,
    style: StyleFile = None,
    colours: Colours = None,
    limits: Range = None,
    levels: Annotated[
        str | None, typer.Option(metavar="10,30,100", help="The contours in ohm·m.")
    ] = None,
    exaggeration: Annotated[float | None, typer.Option(help="The vertical one.")] = None,
    paper: Annotated[str | None, typer.Option(help="A4 to A0; by default A3.")] = None,
    scale: Annotated[float | None, typer.Option(metavar="N", help="1:N along the line.")] = None,
    depth: Annotated[
        float | None, typer.Option(help="How far down the plate reaches, in m.")
    ] = None,
    title: str | None = None,
    project: str | None = None,
    client: str | None = None,
    author: str | None = None,
    date: str | None = None,
) -> None:
    """Redraw an inversion's report and pictures, and add section.pdf and section.svg.

    Options override the style file.
    """
    from ..desk.reopen import redraw

    try:
        contours = levels and [float(level) for level in levels.split(",")]
    except ValueError:
        raise InputError("--levels", "must be numbers with commas between them") from None
    titles = {"title": title, "project": project, "client": client, "author": author, "date": date}
    sizes = {"exaggeration": exaggeration, "paper": paper, "scale": scale, "depth": depth}
    redraw(
        folder,
        out,
        _style(style, colours=colours, range=limits, levels=contours, **sizes, **titles),
    )
    print(f"Wrote {out}.")


def _style(path: Path | None, **options: Any) -> Any:
    from ..view.style import Style

    style = Style.read(path) if path else Style()
    return style.replace(**{name: value for name, value in options.items() if value is not None})


@reads_data
def review(
    data: Annotated[
        Path,
        typer.Argument(
            metavar="DATA_OR_FOLDER", help=f"A folder that invert wrote, or data: {DATA_HELP}"
        ),
    ],
    *,
    out: Annotated[
        Path, typer.Option("--out", metavar="FILE.html|DIR", help="Where to write.")
    ] = Path("review.html"),
    reading: Reading,
) -> None:
    """Write one page on which to look at the data and any fit, and to save a drop table."""
    import pandas as pd

    from ..desk.reopen import load_inversion
    from ..desk.review import write_review
    from ..folders import named_file
    from ..io.inversion_store import holds_an_inversion
    from ..io.lines import find_lines
    from ..io.read_data import read_observations
    from ..surveys.result import INDEX

    shown: Any
    if holds_an_inversion(data) or (data / INDEX).exists():
        for name in (name for name, value in reading.items() if value):
            raise InputError(
                f"--{name.replace('_', '-')}", "is for data, and a folder of results is given"
            )
        shown = load_inversion(data)
    else:
        lines = find_lines(data, reading)
        names = [line.name for line in lines]
        tables = [
            read_observations(line.path, **reading | {"line": line.within}, lines=names)
            for line in lines
        ]
        named = (table.assign(line=name) for table, name in zip(tables, names, strict=True))
        shown = pd.concat(named, ignore_index=True) if len(lines) > 1 else tables[0]
    page = out if out.suffix.lower() in (".html", ".htm") else out / "review.html"
    with named_file(page):
        write_review(shown, page, title=f"Review of {data.resolve().name}")
    print(f"Wrote {page}.")


def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="A folder that invert wrote.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another, of the same ground.")],
    out: Out,
    style: StyleFile = None,
    colours: Colours = None,
    limits: Range = None,
) -> None:
    """Show two inversions on one scale, with their ratio, their fits and their targets.

    Of two surveys, each line that both have gets a folder.
    """
    from ..desk import comparison
    from ..desk.comparison_report import write_comparison
    from ..desk.reopen import load_inversion
    from ..surveys.result import SurveyResult

    look, first, second = (
        _style(style, colours=colours, range=limits),
        load_inversion(a),
        load_inversion(b),
    )
    pairs: dict[Path, Any] = {out: (first, second)}
    if isinstance(first, SurveyResult) and isinstance(second, SurveyResult):
        both = [
            one
            for one in first.lines
            if one.section and one.name in {s.name for s in second.sections}
        ]
        pairs = {
            out / one.folder: (first.inversion(one.name), second.inversion(one.name))
            for one in both
        }
        pairs |= {out: (first.volume, second.volume)} if first.volume and second.volume else {}
        if not pairs:
            raise InputError(
                "the two surveys", "are of different ground: they share no line's name"
            )
    compared = {folder: comparison.compare(*pair) for folder, pair in pairs.items()}
    for folder, one in compared.items():
        write_comparison(one, folder, (str(a), str(b)), look)
        for sentence in one.findings:
            say(f"{folder.name}: " * (len(pairs) > 1) + sentence)
    print(f"Wrote {out}.")
