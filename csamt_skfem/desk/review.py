"""One page that works offline, on which data are looked at, and set aside."""

from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.observations import bands, completed, is_long, log_rho_of, paired
from ..data.reshape import MODE_OF, observations_of
from ..data.units import plain
from ..errors import InputError
from ..files import PathLike
from ..inversion import Inversion
from ..io import drops
from ..surveys.result import SurveyResult
from ..view.page import allowing, inert, write_document

MOST_VALUES = 1_000_000
_YOURS = "dropped by your edits"
_NAMES = {
    "z": ("Apparent resistivity", "ohm·m"),
    "e": ("Amplitude", "V/m per A"),
    "h": ("Amplitude", "A/m per A"),
    "t": ("Amplitude", ""),
}
# The panels of a view come in this order.
_ORDER = "zeht"


def write_review(
    data: pd.DataFrame | Inversion | SurveyResult, path: PathLike, *, title: str = "Review"
) -> None:
    """Write a page with pseudosections and curves, which saves and loads a drop table.

    Args:
        data: Soundings or observations; or an inversion or a survey, whose fit is shown too.
        path: The .html file to write.
        title: The page's heading.
    """
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(str(path), "must end in .html")
    rows = _rows_of(data)
    if len(rows) > MOST_VALUES:
        raise InputError(
            "data", f"hold {len(rows):,} values; a page takes {MOST_VALUES:,}. See --line"
        )
    from plotly.offline import get_plotlyjs

    headers = {
        plain(alias): name for name, one in drops.COLUMNS.items() for alias in (name, *one.aliases)
    }
    content = {
        "views": list(_views(rows)),
        "headers": headers,
        "remarks": list(map(plain, drops.REMARKS)),
        "modes": MODE_OF,
    }
    files = resources.files(__package__)
    scripts = [
        get_plotlyjs(),
        *(files.joinpath(name).read_text("utf-8") for name in ("drops.js", "review.js")),
    ]
    parts = [
        files.joinpath("review.html").read_text("utf-8"),
        f'<script type="application/json" id="data">{inert(content)}</script>',
        *(f"<script>{script}</script>" for script in scripts),
    ]
    write_document(path, title, parts, allowing(*scripts))


def _rows_of(data: Any) -> pd.DataFrame:
    """Observations, each with its `predicted` value or NaN, and its `cause` to be set aside."""
    if isinstance(data, SurveyResult):
        return pd.concat(
            [_rows_of(data.inversion(s.name)).assign(line=s.name) for s in data.sections],
            ignore_index=True,
        )
    if isinstance(data, Inversion):
        fitted = data.observations.assign(
            cause=np.where(data.observations.outlier, "an outlier", "")
        )
        rows = pd.concat([fitted, data.set_aside], ignore_index=True)
        # A model may have renamed the source, and has put each station on its ground.
        rows["source"] = rows.source.str.removesuffix("(guessed)").str.strip()
        more = data.unused if len(data.unused) else data.coils
        if len(more):
            more = more.assign(
                cause="",
                predicted=np.nan,
                source=more.source.str.removesuffix("(guessed)").str.strip(),
            )
            rows = pd.concat(
                [rows, more.assign(source=rows.source[0]) if rows.source.nunique() == 1 else more],
                ignore_index=True,
            )
        return rows
    if not isinstance(data, pd.DataFrame) or data.empty:
        raise InputError("data", "must be a table of data, an Inversion or a SurveyResult")
    rows = completed(data) if is_long(data) else observations_of(data)
    causes = np.select([rows.weight == 0, ~rows.good], [_YOURS, "rejected by the file"], "")
    return rows.assign(predicted=np.nan, cause=causes)


def _views(rows: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Each is one line, source and mode or component; its readings are dropped whole."""
    rows = rows.assign(slack=drops.slack_of(rows), x=rows.x.fillna(0.0))
    for (line, source), own in rows.groupby(["line", "source"], sort=False):
        kind = own.component
        if not own.signed.all() or own.component.str.match("z").any():
            modes = own.component.map(MODE_OF)
            kind = modes.fillna(
                own.component if own.signed.all() or modes.isna().all() else modes.dropna().iloc[0]
            )
        for name, part in own.groupby(kind):
            yield {"line": line, "source": source, "component": name, **_view(part)}


def _view(rows: pd.DataFrame) -> dict[str, Any]:
    along = max("yxz", key=lambda axis: np.ptp(rows[axis].fillna(0)) * (3 if axis == "y" else 1))
    places = rows.groupby("station", sort=False)[along].first().fillna(0).sort_values(kind="stable")
    band = bands(rows)
    if rows.frequency.groupby([rows.station, band]).nunique().max() > 1:
        band = np.unique(rows.frequency, return_inverse=True)[1]
    rows = rows.assign(
        place=rows.station.map({name: n for n, name in enumerate(places.index)}), band=band
    )
    groups = rows.groupby(["place", "band"])
    readings = groups[["frequency", "slack"]].first()
    readings["cause"] = (
        rows.cause.replace("", np.nan).groupby([rows.place, rows.band]).first().fillna("")
    )
    yours = (rows.cause == _YOURS).groupby([rows.place, rows.band]).any()
    components = sorted(rows.component.unique(), key=lambda name: (_ORDER.index(name[0]), name))
    return {
        "stations": list(places.index),
        "places": places.tolist(),
        "frequencies": rows.frequency.groupby(band).median().tolist(),
        "station": readings.index.get_level_values(0).tolist(),
        "band": readings.index.get_level_values(1).tolist(),
        "frequency": readings.frequency.tolist(),
        "slack": _numbers(readings.slack),
        "cause": readings.cause.mask(yours, "").tolist(),
        "dropped": np.flatnonzero(yours).tolist(),
        "panels": [
            one
            for name in components
            for one in _panels(rows[rows.component == name], readings.index)
        ],
    }


def _panels(rows: pd.DataFrame, readings: pd.Index) -> Iterator[dict[str, Any]]:
    """The size and the phase of one component, with a value or None for each reading."""
    component, (name, unit) = rows.component.iloc[0], _NAMES[rows.component.iloc[0][0]]
    seen, fit = (
        paired(rows.assign(value=rows[column])).groupby(["place", "band"]).first().reindex(readings)
        for column in ("value", "predicted")
    )
    with np.errstate(divide="ignore"):
        sizes = [np.log10(one.modulus) for one in (seen, fit)]
    error = seen.error / np.log(10)
    if component[0] == "z":
        sizes, error = [log_rho_of(one, seen.frequency) for one in sizes], 2 * error
    # A sensor of a sounding may have been laid either way round.
    turn = 360 if rows.signed.all() else 180
    first = -180 if turn == 360 else -45 if component[0] == "z" else -90
    phase = (seen.phase + 180 * (component == "zyx") - first) % turn + first
    curves = {
        f"{name} of {component.capitalize()}" + f" ({unit})" * bool(unit): (
            True,
            sizes[0],
            error,
            sizes[1],
        ),
        f"Phase of {component.capitalize()} (degrees)": (
            False,
            phase,
            seen.phase_error,
            phase + fit.phase - seen.phase,
        ),
    }
    for title, (log, *columns) in curves.items():
        if np.isfinite(columns[0]).any():
            value, doubt, predicted = map(_numbers, columns)
            fitted = predicted if np.isfinite(columns[2]).any() else None
            yield {"title": title, "log": log, "value": value, "error": doubt, "predicted": fitted}


def _numbers(values: pd.Series) -> list[float | None]:
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in values]
