"""Matplotlib figures of soundings, profiles, pseudosections, cells and convergence."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import cm, colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..constants import Array
from ..errors import InputError
from ..mesh.geometry import resistivity_at
from ..model.model import Model
from .fonts import set_title
from .rows import RESISTIVITY_COLOURS, Data, limits, rows_of, style_of, survey_lines, values_of

if TYPE_CHECKING:
    from ..inversion.parameters.cells import ParameterMesh
    from ..study.convergence import Study

_CURVES = (
    "rho_cagniard",
    "rho_e",
    "rho_hz",
    "rho_ephi",
    "rho_impedance",
    "rho_plane_wave",
    "rho_predicted",
)
_ZONE_SHADES = {"near": "0.82", "transition": "0.93", "wave": "lightcyan"}
_SWEEP_LABELS = {
    "mesh": "Element size (relative)",
    "subdivisions": "Element size (relative)",
    "order": "Element order",
    "domain": "Padding (survey sizes)",
    "strike": "Element size along strike (relative)",
    "wavenumbers": "Wavenumbers",
}


def new_axes(ax: Axes | None) -> Axes:
    """These axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")[1]


def _edges(centres: Array, lone: float) -> Array:
    if len(centres) == 1:
        return np.asarray(centres + np.array([-lone, lone]))
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _plain_log_ticks(axis: Any) -> None:
    """Resistivities read better as 20, 50, 100 than as powers of ten."""
    low, high = sorted(axis.get_view_interval())
    if high < 3 * low:
        axis.set_major_locator(ticker.MaxNLocator(5))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())


def colour_bar(ax: Any, image: Any, label: str, **options: Any) -> None:
    """The bar of an image beside one or more axes, in full colour even if the image is faded."""
    bar = np.ravel(ax)[0].figure.colorbar(
        cm.ScalarMappable(image.norm, image.cmap), ax=ax, label=label, **options
    )
    if isinstance(image.norm, colors.LogNorm):
        _plain_log_ticks(bar.ax.yaxis)


def plot_sounding(
    data: Data,
    station: int | str = 0,
    quantities: Sequence[str] | None = None,
    *,
    source: str | None = None,
    mode: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Curves against frequency at a station (its position in the survey, or its name).

    By default every apparent resistivity that the data hold is drawn, over the shaded near,
    transition and wave zones. Flagged, ambiguous and insensitive values are small crosses.

    Returns:
        The axes that were drawn on.
    """
    rows, ax = rows_of(data, source, mode), new_axes(ax)
    names = list(rows.station.unique())
    if station not in names and not (
        isinstance(station, int | np.integer) and -len(names) <= station < len(names)
    ):
        raise InputError("station", f"must be a name such as '{names[0]}', or below {len(names)}")
    name = station if isinstance(station, str) else names[station]
    rows = survey_lines(rows[rows.station == name])[0][1].sort_values("frequency")
    quantities = (
        quantities or [q for q in _CURVES if q in rows and rows[q].notna().any()] or _CURVES[:1]
    )
    for quantity, marker in zip(quantities, "osD^v<>" * len(quantities), strict=False):
        sure, every = values_of(rows, quantity), values_of(rows, quantity, mask_flagged=False)
        (line,) = ax.plot(
            rows.frequency, sure, marker=marker, markersize=3.5, label=style_of(quantity).name
        )
        ax.plot(rows.frequency, every.where(sure.isna()), "x", color=line.get_color(), markersize=3)
    curve = rows.drop_duplicates("frequency")
    edges = np.exp(_edges(np.log(curve.frequency.to_numpy()), 0.3))
    for zone, shade in _ZONE_SHADES.items():
        for n, index in enumerate(np.flatnonzero(curve.get("zone", pd.Series()) == zone)):
            ax.axvspan(
                *edges[index : index + 2],
                color=shade,
                lw=0,
                zorder=0,
                label=None if n else f"{zone} zone",
            )
    style = style_of(quantities[0])
    label = "Apparent resistivity (ohm·m)" if quantities[0].startswith("rho") else style.label
    ax.set(xscale="log", xlim=(edges[-1], edges[0]), xlabel="Frequency (Hz)", ylabel=label)
    _value_axis(ax, style.log)
    set_title(ax, f"Station {name}")
    ax.legend(fontsize="small")
    return ax


def _value_axis(ax: Axes, log: bool) -> None:
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    if log and np.isfinite(values).any():
        low, high = limits(values, True)
        margin = (high / low) ** 0.05
        ax.set(yscale="log", ylim=(low / margin, high * margin))
        _plain_log_ticks(ax.yaxis)


def _line(data: Data, source: str | None, mode: str | None, line: int) -> tuple[str, pd.DataFrame]:
    """The label of the coordinate along a line, and its rows with that coordinate as `position`."""
    rows = rows_of(data, source, mode)
    if rows.y.isna().any():
        return "Station (in order)", rows.assign(position=pd.factorize(rows.station)[0])
    lines = survey_lines(rows)
    if not 0 <= line < len(lines):
        raise InputError("line", f"must be from 0 to {len(lines) - 1}")
    along, rows = lines[line]
    return f"{along} (m)", rows.assign(position=rows[along])


def plot_profile(
    data: Data,
    quantity: str = "rho_cagniard",
    frequencies: Sequence[float] | None = None,
    *,
    source: str | None = None,
    mode: str | None = None,
    line: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """A quantity along a line at the measured frequencies nearest to `frequencies` in Hz.

    Returns:
        The axes that were drawn on.
    """
    (label, rows), ax = _line(data, source, mode, line), new_axes(ax)
    known = np.unique(rows.frequency)
    wanted = np.geomspace(known[0], known[-1], 5) if frequencies is None else np.array(frequencies)
    for frequency in np.unique(known[np.abs(np.log(known / wanted[:, None])).argmin(axis=1)]):
        own = rows[rows.frequency == frequency].sort_values("position")
        ax.plot(own.position, values_of(own, quantity), marker=".", label=f"{frequency:g} Hz")
    ax.set(xlabel=label, ylabel=style_of(quantity).label)
    _value_axis(ax, style_of(quantity).log)
    ax.legend(fontsize="small")
    return ax


def draw_tiles(
    ax: Axes,
    position: pd.Series,
    frequency: pd.Series,
    values: pd.Series,
    clim: tuple[float, float] | None,
    log: bool,
    colours: Any,
) -> PolyCollection:
    """Values against position and frequency in Hz, on a grey ground."""
    curves = values.groupby([position, frequency]).mean()
    positions = curves.index.unique(0).to_numpy(float)
    across, tiles = _edges(positions, 1.0), []
    # Each station gets its own column of tiles, since its frequencies may differ from the others'.
    for n, place in enumerate(positions):
        left, right = across[n : n + 2]
        up = np.exp(_edges(np.log(curves.loc[place].index.to_numpy()), 0.3))
        tiles += [[(left, a), (right, a), (right, b), (left, b)] for a, b in itertools.pairwise(up)]
    norm = (colors.LogNorm if log else colors.Normalize)(*(clim or limits(curves.to_numpy(), log)))
    image = PolyCollection(
        tiles, array=curves.to_numpy(), cmap=colours, norm=norm, edgecolors="face", linewidths=0.3
    )
    ax.add_collection(image)
    heights = np.array(tiles)[..., 1]
    ax.set(yscale="log", xlim=across[[0, -1]], ylim=(heights.min(), heights.max()), facecolor="0.8")
    ax.set_ylabel("Frequency (Hz)")
    return image


def plot_pseudosection(
    data: Data,
    quantity: str = "rho_cagniard",
    *,
    source: str | None = None,
    mode: str | None = None,
    line: int = 0,
    clim: tuple[float, float] | None = None,
    mask_flagged: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """A quantity against position and frequency, the high frequencies on top. Gaps are grey.

    Returns:
        The axes that were drawn on.
    """
    (label, rows), ax, style = _line(data, source, mode, line), new_axes(ax), style_of(quantity)
    values = values_of(rows, quantity, mask_flagged)
    image = draw_tiles(ax, rows.position, rows.frequency, values, clim, style.log, style.colours)
    ax.set_xlabel(label)
    by_mode = quantity in ("rho_cagniard", "phase")
    colour_bar(
        ax,
        image,
        style.label.replace(" (", f" {rows['mode'].iloc[0]} (") if by_mode else style.label,
    )
    return ax


def plot_cells(
    cells: "ParameterMesh",
    values: Any,
    *,
    label: str = "Resistivity (ohm·m)",
    log: bool = True,
    clim: tuple[float, float] | None = None,
    exaggeration: float = 1.0,
    opacity: Any = None,
    colours: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """One value per cell, such as resistivity, or with `log=False` a signed sensitivity.

    `opacity`, from 0 to 1 for each cell, fades its colour to white. `colours` is a colour map.

    Returns:
        The axes that were drawn on.
    """
    ax, values = new_axes(ax), np.asarray(values, float)
    if values.shape != (len(cells.polygons),):
        raise InputError("values", f"needs one for each of the {len(cells.polygons)} cells")
    low, high = clim or limits(values, log)
    norm = colors.LogNorm(low, high) if log else colors.CenteredNorm(0, max(abs(low), abs(high)))
    rings = [np.array(polygon.exterior.coords) for polygon in cells.polygons]
    image = PolyCollection(
        rings,
        array=values,
        norm=norm,
        cmap=colours or (RESISTIVITY_COLOURS if log else "RdBu_r"),
        edgecolors="face",
        linewidths=0.3,
    )
    if opacity is not None:
        # Mixed with white, so that the cells' overlapping edges do not show.
        mixed = 1 - np.asarray(opacity)[:, None] * (1 - image.to_rgba(values))
        image.set(array=None, facecolor=mixed)
    ax.add_collection(image)
    (left, top), (right, bottom) = np.vstack(rings).min(axis=0), np.vstack(rings).max(axis=0)
    note = "" if exaggeration == 1 else f"; vertical exaggeration {exaggeration:g}×"
    ax.set(
        xlim=(left, right),
        ylim=(bottom, top),
        aspect=exaggeration,
        xlabel=f"y (m){note}",
        ylabel="z (m)",
    )
    beyond = "both" if np.any((values < low) | (values > high)) else "neither"
    colour_bar(ax, image, label, cax=ax.inset_axes((1.015, 0, 0.02, 1)), extend=beyond)
    return ax


def plot_geology(
    model: Model,
    *,
    box: Any = None,
    clim: tuple[float, float] | None = None,
    colours: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """A model's resistivity under its stations, within a `box` ((y0, y1), (z0, z1)) in m.

    Returns:
        The axes, with y and z in m.
    """
    ax, (x, y) = new_axes(ax), model.survey.stations.positions
    if box is None:
        size = np.ptp(y) or 2 * max([100.0, *(model.earth.interfaces if model.earth else ())])
        top = model.ground_z(y).min()
        box = (y.min() - size / 12, y.max() + size / 12), (top - size / 50, top + size / 2)
    across, down = np.linspace(box[0][0], box[0][1], 500), np.linspace(box[1][0], box[1][1], 250)
    rho = resistivity_at(model.profile_at(), np.median(x), *np.meshgrid(across, down))
    norm = colors.LogNorm(*(clim or limits(rho, True)))
    image = ax.pcolormesh(
        across, down, rho, norm=norm, cmap=colours or RESISTIVITY_COLOURS, rasterized=True
    )
    ax.plot(y, model.station_centres[:, 2], "kv", markersize=3)
    ax.set(xlim=box[0], ylim=box[1][::-1], xlabel="y (m)", ylabel="z (m)")
    colour_bar(ax, image, "Resistivity (ohm·m)")
    return ax


def plot_convergence(study: "Study", *, against: str = "setting", ax: Axes | None = None) -> Axes:
    """A study's errors on log-log axes, with their fitted slope beside the theory's.

    They are drawn `against` the swept "setting", such as the element size, or the "unknowns".

    Returns:
        The axes, whose errors are in %.
    """
    if against not in ("setting", "unknowns"):
        raise InputError("against", "must be 'setting' or 'unknowns'")
    ax, table = new_axes(ax), study.table
    setting = 2.0 ** -table.iloc[:, 0] if study.sweep == "subdivisions" else table.iloc[:, 0]
    x = (setting if against == "setting" else table.unknowns).to_numpy(float)
    error, known = 100 * table.error.to_numpy(), (table.error > 0).to_numpy()
    (line,) = ax.plot(x, error, "o", label="Error")
    ax.plot(x, 100 * table.estimate, "s", fillstyle="none", label="Solver's estimate")
    if table.extrapolated_error.notna().any():
        ax.plot(x, 100 * table.extrapolated_error, "^", label="After extrapolation")
    if len(set(x[known])) > 1:
        slope, level = np.polyfit(np.log(x[known]), np.log(error[known]), 1)
        ax.plot(
            x, np.exp(level) * x**slope, color=line.get_color(), label=f"Fitted slope {slope:.2f}"
        )
        if np.isfinite(study.theory):
            # In a plane, the unknowns grow as the inverse square of the elements' size.
            power = 1 if against == "setting" else -1 if study.sweep == "strike" else -0.5
            slope, start = power * study.theory, np.exp(level) * x[0] ** slope / 2
            ax.plot(
                x, start * (x / x[0]) ** slope, "k--", lw=1, label=f"Theory's slope {slope:.2f}"
            )
    label = _SWEEP_LABELS[study.sweep] if against == "setting" else "Unknowns"
    ax.set(xscale="log", yscale="log", xlabel=label, ylabel="Worst relative error (%)")
    ax.set_xticks(x, [f"{value:g}" for value in x])
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    if np.divide(*ax.get_ylim()) > 1 / 300:
        _plain_log_ticks(ax.yaxis)
    ax.margins(x=0.12)
    ax.grid(alpha=0.3)
    ax.legend(
        fontsize="small",
        title=study.limit.split(":")[0].split(",")[0].rstrip("."),
        title_fontsize="small",
    )
    return ax
