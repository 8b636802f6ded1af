"""An inversion's report, as one HTML file that needs no network."""

import base64
import hashlib
import html
import io
import json
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._version import __version__
from ..files import PathLike, write_texts
from ..inversion.appraise.result import Inversion
from ..inversion.appraise.significance import SEEN
from ..io.inversion_files import summary_of
from .inversion_figures import figures_of
from .pseudosections import for_the_eye

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1500px; margin: 1em auto; padding: 0 1em; }
h1, li, td, p { overflow-wrap: anywhere; }
h2 { border-bottom: 1px solid #ccc; margin-top: 1.6em; }
img { max-width: 100%; }
img.wide { width: 100%; }
.guess { background: #fff3cd; padding: 0.4em 0.8em; }
table { border-collapse: collapse; margin: 0 2em 1em 0; }
table { display: inline-table; vertical-align: top; }
td, th { padding: 1px 10px; text-align: left; border-bottom: 1px solid #eee; }
select { max-width: 70%; font: inherit; }
#curves svg { width: 352px; height: 240px; font-size: 11px; }
#legend span { margin-right: 1em; }
"""
_FADING = (
    "Conductors are red, and resistors blue. Colours fade where the data say nothing. They are "
    "half faded at the dashed depth of investigation: where changing the resistivity by a factor "
    f"e, in a body half as large as its distance from the stations, moves the data by {SEEN:g} "
    "errors in all (a root sum of squares). The picture ends there, or at half the line's length."
)
_MARKS = "Crosses were set aside, and circles weighted down. Predictions include static shifts."
_STEPS = {
    "frame": "The frame",
    "data": "The data",
    "source": "The source",
    "start": "The start",
    "fit": "The fit",
}
# These figures fill the page's width, and have a caption.
_WIDE = {"Section": _FADING, "Observed and predicted": _MARKS}


def write_report(found: Inversion, path: PathLike) -> None:
    """Write the model, the fit at each station, the misfit, the settings and every warning."""
    summary, title = summary_of(found), html.escape(found.model.title or "Inversion report")
    script = resources.files(__package__).joinpath("report.js").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # Nothing may load, and only our own script may run.
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    pictures = [_picture(heading, figure) for heading, figure in figures_of(found)]
    guesses = (f"The transmitter is a guess: {s.wire}." for s in found.sources if s.wire)
    parts = [
        f"<h1>{title}</h1>",
        *(f'<p class="guess">{html.escape(guess)}</p>' for guess in guesses),
        pictures[0],
        f"<p><b>{found.verdict}</b>, over {summary['data_count']:,} data after "
        f"{summary['iterations']} iterations, with {summary['cells']:,} cells. The last two "
        f"forward models differ by {100 * found.forward_error:.2g} %.</p>",
        *(_listed(_STEPS[step], sentences) for step, sentences in found.steps.items()),
        _listed("Warnings", found.warnings or ["None."]),
        *pictures[1:],
        _not_fitted(found),
    ]
    parts += [
        "<h2>Fit at each station</h2>",
        '<p><button id="previous">Previous</button> <select id="station" aria-label="Station">'
        '</select> <button id="next">Next</button> Points are data, hollow if not fitted, and '
        "lines the model.</p>",
        '<p id="legend"></p><div id="curves"></div>',
        "<h2>Misfit by component, transmitter and frequency</h2>",
        *(
            _breakdown(name, summary[f"rms_by_{name}"])
            for name in ("component", "transmitter", "frequency")
        ),
        "<h2>Settings</h2>",
        _table(["Key", "Value"], ((k, _shown(v)) for k, v in summary["settings"].items())),
        f"<p>csamt-skfem {__version__}</p>",
        '<script type="application/json" id="data">',
        _inert(_stations(for_the_eye(found))) + "</script>",
        f"<script>{script}</script>",
    ]
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    head += f"<title>{title}</title><style>{_STYLE}</style>"
    page = f'<!doctype html>\n<html lang="en"><head>{head}'
    write_texts({Path(path): page + "</head><body>\n" + "\n".join(parts) + "\n</body></html>\n"})


def _picture(heading: str, figure: Figure) -> str:
    picture, caption = io.BytesIO(), _WIDE.get(heading)
    figure.savefig(picture, format="png", dpi=130 if caption else 100)
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    image = f'<h2>{heading}</h2><img alt="{heading}" src="{source}"'
    return f'{image} class="wide"><p>{caption}</p>' if caption else f"{image}>"


def _listed(heading: str, sentences: Iterable[str]) -> str:
    items = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in sentences)
    return f"<h2>{heading}</h2><ul>{items}</ul>"


def _not_fitted(found: Inversion) -> str:
    """The frequencies of each station that were set aside or weighted down, by cause."""
    outliers = found.observations[found.observations.outlier].assign(cause="outliers")
    rows = pd.concat([found.set_aside, outliers])
    if rows.empty:
        return ""
    groups = rows.groupby(["cause", "station"], sort=False).frequency.unique()
    lines = ((*key, ", ".join(f"{f:g}" for f in np.sort(own))) for key, own in groups.items())
    table = _table(["Values", "Station", "Frequencies (Hz)"], lines)
    return f"<h2>Not fitted</h2><details><summary>{len(rows):,} values</summary>{table}</details>"


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(str, value[:30])) + " …" * (len(value) > 30) or "default"
    return "default" if value is None else str(value)


def _table(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = ["".join(f"<th>{name}</th>" for name in header)]
    lines += ["".join(f"<td>{html.escape(str(cell))}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _breakdown(name: str, groups: dict[str, dict[str, float]]) -> str:
    rows = ((key, row["count"], f"{row['rms']:.2f}") for key, row in groups.items())
    return _table([name.title() + " (Hz)" * (name == "frequency"), "Data", "RMS"], rows)


def _inert(value: Any) -> str:
    """JSON in which no name can close the element that holds it."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c").replace("&", "\\u0026")


def _stations(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """For each station, its panels; in each, [frequency, value, error, predicted, whether it was
    fitted] by source."""
    rows, stations = rows.assign(fitted=1.0 * ((rows.cause == "") & ~rows.outlier.eq(True))), []
    numbers = rows[["frequency", "value", "error", "predicted", "fitted"]].fillna(0)
    rows["numbers"] = numbers.map(lambda value: float(f"{value:.5g}")).to_numpy().tolist()
    for (line, name), own in rows.sort_values(["x", "y"], kind="stable").groupby(
        ["line", "station"], sort=False
    ):
        panels: dict[str, dict[str, list[Any]]] = {}
        for label, source, point in zip(own.label, own.source, own.numbers, strict=True):
            panels.setdefault(label, {}).setdefault(source, []).append(point)
        place = f"x = {own.x.iloc[0]:.0f}, y = {own.y.iloc[0]:.0f} m"
        rms = np.sqrt(np.mean(own.residual**2))
        listed = [(label, list(curves.items())) for label, curves in sorted(panels.items())]
        stations.append(
            {"name": f"{line} {name} ({place}): RMS {rms:.2f}".strip(), "panels": listed}
        )
    return stations
