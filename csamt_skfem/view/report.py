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

from .._version import __version__
from ..data.observations import log_rho_of
from ..files import PathLike, write_texts
from ..inversion.appraise.result import Inversion
from ..inversion.objective.prior import SEEN
from ..io.inversion_files import summary_of
from .inversion_figures import figures_of

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em; }
h1, li, td { overflow-wrap: anywhere; }
h2 { border-bottom: 1px solid #ccc; margin-top: 1.6em; }
img { max-width: 100%; }
table { border-collapse: collapse; margin: 0 2em 1em 0; }
table { display: inline-table; vertical-align: top; }
td, th { padding: 1px 10px; text-align: left; border-bottom: 1px solid #eee; }
select { max-width: 70%; font: inherit; }
#curves svg { width: 352px; height: 240px; font-size: 11px; }
#legend span { margin-right: 1em; }
"""
_FADING = (
    "Colours fade where the data say nothing. They are half faded at the depth of investigation: "
    "where changing the resistivity by a factor e, in a body half as large as its distance from "
    f"the stations, moves the data by {SEEN:g} errors in all (a root sum of squares)."
)
_UNITS = {"e": "V/m", "h": "A/m", "z": "ohm", "t": ""}


def write_report(found: Inversion, path: PathLike) -> None:
    """Write the model, the fit at each station, the misfit, the settings and every warning."""
    summary, title = summary_of(found), html.escape(found.model.title or "Inversion report")
    script = resources.files(__package__).joinpath("report.js").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # Nothing may load, and only our own script may run.
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    verdict = "reached" if found.converged else "did not reach"
    parts = [
        f"<h1>{title}</h1>",
        f"<p>RMS <b>{found.rms:.3f}</b> over {summary['data_count']:,} data after "
        f"{summary['iterations']} iterations, with {summary['cells']:,} cells. The fit "
        f"{verdict} its target of {found.settings.target_rms:g}. The last two element "
        f"orders differ by {100 * found.forward_error:.2g} %.</p>",
        "<h2>Warnings</h2>",
        "<ul>"
        + "".join(f"<li>{html.escape(w)}</li>" for w in found.warnings or ["None."])
        + "</ul>",
    ]
    for heading, figure in figures_of(found):
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=100, bbox_inches="tight")
        source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
        parts += [f'<h2>{heading}</h2><img alt="{heading}" src="{source}">']
        parts += [f"<p>{_FADING}</p>"] * (heading == "Section")
    parts += [
        "<h2>Fit at each station</h2>",
        '<p><button id="previous">Previous</button> <select id="station" aria-label="Station">'
        '</select> <button id="next">Next</button> Points are data, and lines the model.</p>',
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
        _inert(_stations(found.observations)) + "</script>",
        f"<script>{script}</script>",
    ]
    head = f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    head += f"<title>{title}</title><style>{_STYLE}</style>"
    page = f'<!doctype html>\n<html lang="en"><head>{head}'
    write_texts({Path(path): page + "</head><body>\n" + "\n".join(parts) + "\n</body></html>\n"})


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


def _stations(observations: pd.DataFrame) -> list[dict[str, Any]]:
    """For each station, its panels; in each, [frequency, value, error, predicted] by source."""
    rows, stations = _for_the_eye(observations.sort_values("frequency", kind="stable")), []
    numbers = rows[["frequency", "value", "error", "predicted"]].map(lambda v: float(f"{v:.5g}"))
    rows["numbers"] = numbers.to_numpy().tolist()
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


def _for_the_eye(rows: pd.DataFrame) -> pd.DataFrame:
    """Impedances as resistivities and first-quadrant phases, each row with a `label`."""
    of_z = rows.component.str.startswith("z") & (rows.part == "log_amplitude")
    turn = 180 * ((rows.component == "zyx") & (rows.part == "phase"))
    phases = (rows.value + turn + 180)[rows.part == "phase"] % 360 - 180
    curves = [rows[name] for name in ("line", "station", "source", "component")]
    unwrapped = phases.groupby(curves).transform(lambda own: np.unwrap(own, period=360))
    turn = (unwrapped - rows.value).fillna(0)
    values = {
        name: rows[name].mask(of_z, log_rho_of(rows[name], rows.frequency)) + turn
        for name in ("value", "predicted")
    }
    part = rows.part.mask(of_z, "log_rho")
    unit = (
        rows.component.str[0]
        .map(_UNITS)
        .mask(part.str.endswith("rho"), "ohm·m")
        .mask(part == "phase", "degrees")
    )
    label = (
        rows.component.str.capitalize()
        + ", "
        + part.str.replace("log_", "log10 ")
        + (" (" + unit + ")").where(unit != "", "")
    )
    return rows.assign(**values, error=rows.error.mask(of_z, 2 * rows.error), label=label)
