"""An inversion's report, as one HTML file that needs no network."""

import html
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..errors import InputError
from ..files import PathLike
from ..inversion.appraise.account import in_words
from ..inversion.appraise.extent import extent
from ..inversion.appraise.result import Inversion
from ..inversion.appraise.significance import SEEN
from ..io.inversion_files import summary_of
from .inversion_figures import BAND, figures_of
from .page import allowing, inert, listed, picture, png_of, table, write_document
from .pseudosections import for_the_eye
from .style import current_style

_FADING = (
    "Colours fade where the data say nothing. They are "
    "half faded at the dashed depth of investigation: where changing the resistivity by a factor "
    f"e, in a body half as large as its distance from the stations, moves the data by {SEEN:g} "
    "errors in all (a root sum of squares). The picture ends there, or at half the line's length."
)
_FADING += " Targets have a solid outline if the data require them, and otherwise a dotted one."
_FADING += " Where it is hatched, the section does not explain the data, and may be quite wrong."
_BAND = (
    "On made-up ground, the true resistivity lay between these two at nine points in ten. That "
    "covers noise, blurred contacts, static shifts and a guessed wire. It leaves out bodies beside "
    "the line, anisotropy, and bodies too small to change the data."
)
# A station's profile has so many depths.
_DEPTHS = 40
_MARKS = "Crosses were set aside, and circles weighted down. Predictions include static shifts."
_STEPS = {
    "frame": "The frame",
    "physics": "The physics",
    "sea": "The sea",
    "terrain": "The terrain",
    "data": "The data",
    "source": "The source",
    "start": "The start",
    "fit": "The fit",
    "holes": "The boreholes",
    "targets": "Targets",
    "probes": "Your own bodies",
}
# These figures fill the page's width, and have a caption.
_WIDE = {"Section": _FADING, BAND: _BAND, "Observed and predicted": _MARKS}


def write_report(found: Inversion, path: PathLike) -> None:
    """Write the model, the fit at each station, the misfit, the settings and every warning."""
    if Path(path).suffix.lower() not in ("", ".html", ".htm"):
        raise InputError(str(path), "must end in .html; a browser can print that as a PDF")
    write_report_with(found, path, drawings_of(found))


def drawings_of(found: Inversion) -> dict[str, bytes]:
    """The report's figures as PNG, by heading."""
    return {name: png_of(one, 130 if name in _WIDE else 100) for name, one in figures_of(found)}


def write_report_with(found: Inversion, path: PathLike, drawn: dict[str, bytes]) -> None:
    """`write_report`, with its figures already `drawn`."""
    summary = summary_of(found)
    script = resources.files(__package__).joinpath("report.js").read_text(encoding="utf-8")
    pictures = [picture(heading, png, _WIDE.get(heading)) for heading, png in drawn.items()]
    guesses = (f"The transmitter is a guess: {s.wire}." for s in found.sources if s.wire)
    parts = [
        *(f'<p class="guess">{html.escape(guess)}</p>' for guess in guesses),
        pictures[0],
        f"<p><b>{found.verdict}</b>. That is over {summary['data_count']:,} data, after "
        f"{summary['iterations']} iterations, with {summary['cells']:,} cells. The last two "
        f"forward models differ by {100 * found.forward_error:.2g} %.</p>",
        *(listed(_STEPS[step], sentences) for step, sentences in found.steps.items()),
        listed("Warnings", found.warnings or ["None."]),
        *pictures[1:],
        _unexplained(found),
        _not_fitted(found),
    ]
    parts += [
        "<h2>Fit at each station</h2>",
        '<p><button id="previous">Previous</button> <select id="station" aria-label="Station">'
        '</select> <button id="next">Next</button> Points are data, hollow if not fitted, and '
        "lines the model. The last panel is the ground under the station, with its band.</p>",
        '<p id="legend"></p><div id="curves"></div><div id="profile"></div>',
        "<h2>Misfit by component, transmitter and frequency</h2>",
        *(
            _breakdown(name, summary[f"rms_by_{name}"])
            for name in ("component", "transmitter", "frequency")
        ),
        "<h2>Settings</h2>",
        table(["Key", "Value"], ((k, _shown(v)) for k, v in summary["settings"].items())),
        f"<p>csamt-skfem {__version__}</p>",
        '<script type="application/json" id="data">',
        inert(_stations(found)) + "</script>",
        f"<script>{script}</script>",
    ]
    write_document(
        path,
        current_style().title or found.model.title or "Inversion report",
        parts,
        allowing(script),
    )


def _unexplained(found: Inversion) -> str:
    lines = [
        (
            f"{one.first_station} to {one.last_station}",
            f"{one.min_frequency:g} to {one.max_frequency:g}",
            in_words(one.miss_percent, one.miss_degrees),
        )
        for one in found.unexplained.itertuples()
    ]
    shown = table(["Stations", "Frequencies (Hz)", "Median miss"], lines)
    return f"<h2>Not explained</h2>{shown}" if lines else ""


def _not_fitted(found: Inversion) -> str:
    """The frequencies of each station that were set aside or weighted down, by cause."""
    outliers = found.observations[found.observations.outlier].assign(cause="outliers")
    rows = pd.concat([found.set_aside, outliers])
    if rows.empty:
        return ""
    groups = rows.groupby(["cause", "station"], sort=False).frequency.unique()
    lines = ((*key, ", ".join(f"{f:g}" for f in np.sort(own))) for key, own in groups.items())
    shown = table(["Values", "Station", "Frequencies (Hz)"], lines)
    return f"<h2>Not fitted</h2><details><summary>{len(rows):,} values</summary>{shown}</details>"


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(str, value[:30])) + " …" * (len(value) > 30) or "default"
    return "default" if value is None else str(value)


def _breakdown(name: str, groups: dict[str, dict[str, float]]) -> str:
    rows = ((key, row["count"], f"{row['rms']:.2f}") for key, row in groups.items())
    return table([name.title() + " (Hz)" * (name == "frequency"), "Data", "RMS"], rows)


def _profiles(found: Inversion, places: pd.DataFrame) -> list[list[list[float]]]:
    """[depth, log₁₀ ρ, that of the least, that of the most] down from the ground at each place."""
    x, y = places[["x", "y"]].to_numpy().T[:, :, None]
    ground = found.model.ground_z(y)
    depth = (extent(found)[2, 1] - ground.mean()) * np.linspace(0.03, 1, _DEPTHS) ** 2
    points = np.broadcast_arrays(x, y, ground + depth)[-found.cells.centres.shape[1] :]
    cell = found.cells.locate(*map(np.ravel, points)).reshape(len(places), -1)
    ends = [one for one in (found.resistivity_low, found.resistivity_high) if len(one)]
    logs = [np.log10(one[cell]) for one in (found.resistivity, *(ends or [found.resistivity] * 2))]
    return np.round(np.stack([0 * cell + depth, *logs], axis=-1), 2).tolist()  # type: ignore[no-any-return]


def _stations(found: Inversion) -> list[dict[str, Any]]:
    """For each station, its panels; in each, [frequency, value, error, predicted, whether it was
    fitted] by source. And the profile under it."""
    rows = for_the_eye(found)
    rows, stations = rows.assign(fitted=1.0 * ((rows.cause == "") & ~rows.outlier.eq(True))), []
    numbers = rows[["frequency", "value", "error", "predicted", "fitted"]].fillna(0)
    rows["numbers"] = numbers.map(lambda value: float(f"{value:.5g}")).to_numpy().tolist()
    groups = rows.sort_values(["x", "y"], kind="stable").groupby(["line", "station"], sort=False)
    for ((line, name), own), profile in zip(groups, _profiles(found, groups.head(1)), strict=True):
        panels: dict[str, dict[str, list[Any]]] = {}
        for label, source, point in zip(own.label, own.source, own.numbers, strict=True):
            panels.setdefault(label, {}).setdefault(source, []).append(point)
        place = f"x = {own.x.iloc[0]:.0f}, y = {own.y.iloc[0]:.0f} m"
        rms = np.sqrt(np.mean(own.residual**2))
        curves = [(label, list(one.items())) for label, one in sorted(panels.items())]
        stations.append(
            {
                "name": f"{line} {name} ({place}): RMS {rms:.2f}".strip(),
                "panels": curves,
                "profile": profile,
            }
        )
    return stations
