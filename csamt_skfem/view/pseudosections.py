"""Observed and predicted data side by side, with what was not fitted marked."""

from itertools import compress

import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure

from ..data.observations import log_rho_of
from ..inversion.appraise.result import Inversion
from .figures import colour_bar, draw_tiles
from .fonts import set_title
from .geology import hatch
from .rows import limits
from .section import name_stations, section_colours

_UNITS = {"e": "V/m", "h": "A/m", "z": "ohm", "t": ""}
_MOST_ROWS = 6
# This share of the observed values lie beyond each end of a colour scale.
_EXTREME = 0.02


def for_the_eye(found: Inversion) -> pd.DataFrame:
    """All rows that have a prediction, in rising frequency, each with a `label`. Impedances become
    resistivities and first-quadrant phases, and a reversed sensor is turned round."""
    rows = pd.concat([found.observations, found.set_aside], ignore_index=True)
    rows = rows[np.isfinite(rows.predicted)].sort_values("frequency", kind="stable")
    of_z = rows.component.str.startswith("z") & (rows.part == "log_amplitude")
    of_phase = rows.part == "phase"
    phases = (rows.predicted + 180 * (rows.component == "zyx"))[of_phase]
    unsigned = (phases + 45) % 180 - 45
    phases = ((phases + 180) % 360 - 180).where(
        rows.signed | ~rows.component.str.match("z"), unsigned
    )
    curves = [rows[name] for name in ("line", "station", "source", "component")]
    unwrapped = phases.groupby(curves).transform(lambda own: np.unwrap(own, period=360))
    turn = (unwrapped - rows.predicted).fillna(0)
    values = {
        name: rows[name].mask(of_z, log_rho_of(rows[name], rows.frequency)) + turn
        for name in ("value", "predicted")
    }
    part = rows.part.mask(of_z, "log_rho")
    unit = rows.component.str[0].map(_UNITS)
    unit = unit.mask(part.str.endswith("rho"), "ohm·m").mask(of_phase, "degrees")
    label = rows.component.str.capitalize() + ", " + part.str.replace("log_", "log10 ")
    label += (" (" + unit + ")").where(unit != "", "")
    return rows.assign(
        **values, part=part, error=rows.error.mask(of_z, 2 * rows.error), label=label
    )


def pseudosections_figure(found: Inversion) -> Figure:
    """A row of two panels for each of the first quantities, along the longest line."""
    rows = for_the_eye(found)
    for keys in (["line"], ["x"]) if found.settings.dimension == 3 else (["line"],):
        rows = max((own for _, own in rows.groupby(keys)), key=len)
    groups = list(rows.groupby(["source", "component", "part"]))[:_MOST_ROWS]
    figure = Figure(figsize=(13, 3.5 * len(groups)), layout="constrained")
    for ((source, _, part), own), pair in zip(
        groups, figure.subplots(len(groups), 2, squeeze=False, sharey="row"), strict=True
    ):
        log, label = part.startswith("log"), own.label.iloc[0].replace("log10 ", "")
        shown = {name: 10 ** own[name] if log else own[name] for name in ("value", "predicted")}
        clim = limits(np.quantile(shown["value"], [_EXTREME, 1 - _EXTREME]), log)
        colours = section_colours() if part.endswith("rho") else "viridis"
        for ax, (name, title) in zip(
            pair, (("value", "Observed"), ("predicted", "Predicted")), strict=True
        ):
            image = draw_tiles(ax, own.y, own.frequency, shown[name], clim, log, colours)
            marked = own.unexplained.eq(True).groupby([own.y, own.frequency]).any()
            hatch(
                ax, [shapely.Polygon(one.vertices) for one in compress(image.get_paths(), marked)]
            )
            ax.set_xlabel("y (m)")
            name_stations(ax, own, 9)
            set_title(ax, title + f": {source[:60]}" * (rows.source.nunique() > 1))
        for marked, marker, name in (
            (own[own.cause != ""], "x", "set aside"),
            (own[own.outlier.eq(True)], "o", "outlier"),
        ):
            if len(marked):
                style = {"markersize": 4, "markerfacecolor": "none", "markeredgewidth": 0.8}
                pair[0].plot(marked.y, marked.frequency, "k" + marker, label=name, **style)
        if pair[0].lines:
            pair[0].legend(loc=(0, -0.2), ncols=2, fontsize="small", frameon=False)
        pair[1].set_ylabel("")
        colour_bar(pair[1], image, label, extend="both")
    return figure
