"""Matplotlib figures of an inversion: what it found, and how that fits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..constants import Array
from ..inversion.appraise.extent import extent, seen_within
from ..inversion.appraise.result import Inversion
from ..inversion.parameters.properties import CHARGEABILITY
from ..inversion.parameters.volume import ParameterVolume
from .figures import colour_bar, new_axes
from .fonts import set_title
from .geology import hatch
from .pseudosections import pseudosections_figure
from .section import (
    FAINTEST,
    against_elevation,
    colour_limits,
    plot_inversion,
    plot_values,
    scale_for,
    section_colours,
    strongest_change,
)

# In inches: the width of a section's figure, and its margins to the left, right, bottom and top.
_PAGE, _MARGINS = 13.0, (0.85, 1.25, 0.55, 0.85)
# A section is at most this share as high as it is wide.
_HIGHEST = 0.55
BAND = "The 90 % band"
# The ends of the colour scale of its width.
_BAND_FACTORS = (1.0, 100.0)
_MOST_SLICES, _MOST_PANELS, _WORST_COLOUR = 6, 12, 4.0


def plot_depth_slice(
    found: Inversion, z: float, *, clim: tuple[float, float] | None = None, ax: Axes | None = None
) -> Axes:
    """A map of a volume at the level `z` in m, faded where the data say nothing.

    Returns:
        The axes that were drawn on.
    """
    cells, ax, box = found.cells, new_axes(ax), extent(found)
    assert isinstance(cells, ParameterVolume)
    y = np.linspace(box[1, 0], box[1, 1], 400)
    middles = (y[1:] + y[:-1]) / 2
    index = (
        cells.section.locate(middles, 0 * middles + z)
        + cells.shape[1] * np.arange(cells.shape[0])[:, None]
    )
    opacity: Any = np.maximum(found.visibility[index], FAINTEST) * (
        z >= found.model.ground_z(middles)
    )
    norm = colors.LogNorm(*(clim or colour_limits(found)))
    image = ax.pcolormesh(
        y,
        cells.slabs,
        found.resistivity[index],
        norm=norm,
        cmap=section_colours(),
        alpha=opacity,
        rasterized=True,
    )
    slab, column = np.nonzero(found.hatched[index] & (opacity > 0))
    hatch(ax, shapely.box(y[column], cells.slabs[slab], y[column + 1], cells.slabs[slab + 1]))
    stations = found.observations[["y", "x"]].drop_duplicates()
    ax.plot(stations.y, stations.x, "k.", markersize=1)
    ax.set(
        xlim=box[1],
        ylim=box[0],
        aspect=1,
        xlabel="y (m)",
        ylabel="x (m)",
        title=f"{z - found.model.ground[0, 1]:.0f} m under the ground"
        if found.on_terrain
        else f"z = {z:.0f} m",
    )
    colour_bar(ax, image, "Resistivity (ohm·m)")
    return ax


def slice_levels(found: Inversion) -> Array:
    """A few z in m through the part that the data see, closer together near the top."""
    top, bottom = np.median(found.model.ground_z(found.observations.y)), extent(found)[2, 1]
    levels = top + (bottom - top) * np.linspace(0.22, 0.88, _MOST_SLICES) ** 2
    chief = found.cells.centres[strongest_change(found), -1]
    levels[np.argmin(np.abs(levels - chief))] = chief
    return np.asarray(levels)


def _panels(count: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(11, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def section_figure(found: Inversion) -> Figure:
    """`plot_inversion` by itself."""
    figure = Figure(figsize=(_PAGE, _PAGE))
    ax = plot_inversion(found, ax=figure.add_subplot(), vertical="elevation")
    # The figure is made as high as the section needs at the page's full width.
    left, right, below, above = _MARGINS
    width, stretch = _PAGE - left - right, float(ax.get_aspect())
    height = width * stretch * np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim())
    if height > _HIGHEST * width:
        ax.set_aspect(stretch := stretch * _HIGHEST * width / height)
        ax.set_xlabel(f"y (m); vertical exaggeration {stretch:.2g}×")
        height = _HIGHEST * width
    figure.set_figheight(whole := height + below + above)
    ax.set_position((left / _PAGE, below / whole, width / _PAGE, height / whole))
    return figure


def band_figure(found: Inversion) -> Figure:
    """The two ends of the band on one scale, and the factor between them."""
    figure, axes = _panels(3, 1, 3.3)
    low, high = found.resistivity_low, found.resistivity_high
    seen = seen_within(found, extent(found)[1])[1]
    clim = scale_for(np.append(low[seen], high[seen]), found.cells.solid)
    for ax, values, title in zip(axes, (low, high), ("At least", "At most"), strict=False):
        against_elevation(plot_values(found, values, None, ax, clim=clim)).set(
            title=title, xlabel=""
        )
    style = {"clim": _BAND_FACTORS, "colours": "magma_r", "label": "Most over least"}
    against_elevation(plot_values(found, high / low, None, axes[2], **style)).set_title(
        "Width of the band"
    )
    return figure


def property_figure(found: Inversion, name: str) -> Figure:
    """One of the `properties`, faded like the section."""
    (figure, (ax,)), values = _panels(1, 1, 4.0), found.properties[name]
    style: dict[str, Any] = {"clim": colour_limits(found)}
    if name == CHARGEABILITY:
        style = {"log": False, "label": "Chargeability", "colours": "RdGy_r"}
    plot_values(found, values, None, ax, opacity=np.maximum(found.visibility, FAINTEST), **style)
    against_elevation(ax)
    return figure


def slices_figure(found: Inversion) -> Figure:
    """`plot_depth_slice` at each of `slice_levels`."""
    figure, axes = _panels(_MOST_SLICES, 3, 3.1)
    for z, ax in zip(slice_levels(found), axes, strict=True):
        plot_depth_slice(found, z, ax=ax)
    return figure


def _rms(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    squares = (rows.residual**2).groupby([rows[key] for key in keys])
    return np.sqrt(squares.mean()).rename("rms").reset_index()


def _scatter(ax: Axes, across: Any, up: Any, rms: Any, most: float) -> None:
    size = float(np.clip(6e4 / np.size(rms), 8, 90))
    colour_bar(
        ax,
        ax.scatter(across, up, size, rms, marker="s", cmap="magma_r", vmin=0, vmax=most, lw=0),
        "RMS",
    )


def misfit_figure(found: Inversion) -> Figure:
    """The misfit by station and frequency, for each transmitter; the last panel takes the rest."""
    rows = found.observations
    names = list(rows.source.unique())
    panel = np.minimum(rows.source.map(names.index), _MOST_PANELS - 1)
    along = max("yxz", key=lambda axis: np.ptp(rows[axis]) * (3 if axis == "y" else 1))
    figure, axes = _panels(panel.nunique(), 2, 3.0)
    for (n, own), ax in zip(rows.groupby(panel), axes, strict=True):
        table = _rms(own, [along, "frequency"])
        _scatter(ax, table[along], table.frequency, table.rms, max(_WORST_COLOUR, 2 * found.rms))
        ax.set(yscale="log", xlabel=f"{along} (m)", ylabel="Frequency (Hz)")
        set_title(ax, names[n] if own.source.nunique() == 1 else "Other transmitters")
    return figure


def beside_figure(found: Inversion) -> Figure:
    """The factor that was taken out of each value, for its commonest component."""
    (figure, axes), rows = _panels(2, 2, 3.4), found.observations
    rows = rows[rows.component == rows.component.mode()[0]]
    shown = {
        "Change in amplitude (%)": 100 * (np.abs(rows.beside) - 1),
        "Change in phase (degrees)": np.angle(rows.beside, deg=True),
    }
    for (label, values), ax in zip(shown.items(), axes, strict=True):
        norm = colors.CenteredNorm(0, max(np.abs(values).max(), 1))
        colour_bar(
            ax,
            ax.scatter(rows.y, rows.frequency, 70, values, marker="s", cmap="RdBu_r", norm=norm),
            label,
        )
        ax.set(
            yscale="log",
            xlabel="y (m)",
            ylabel="Frequency (Hz)",
            title=rows.component.iloc[0].capitalize(),
        )
    return figure


def _along_a_line(found: Inversion) -> bool:
    return bool(np.ptp(found.observations.y) >= np.ptp(found.observations.z))


def misfit_maps_figure(found: Inversion) -> Figure:
    """The misfit of each station on the map, in bands of frequency."""
    rows = found.observations
    bands = np.array_split(np.unique(rows.frequency), min(_MOST_SLICES, rows.frequency.nunique()))
    figure, axes = _panels(len(bands), 3, 3.1)
    for band, ax in zip(bands, axes, strict=True):
        table = _rms(rows[rows.frequency.isin(band)], ["x", "y"])
        _scatter(ax, table.y, table.x, table.rms, max(_WORST_COLOUR, 2 * found.rms))
        title = " to ".join(dict.fromkeys(f"{f:g}" for f in band[[0, -1]]))
        ax.set(xlabel="y (m)", ylabel="x (m)", title=f"{title} Hz")
    return figure


def convergence_figure(found: Inversion) -> Figure:
    """The misfit, the trade-off and the roughness of each iteration."""
    history, (figure, axes) = found.history, _panels(3, 3, 3.0)
    for ax, name, label in zip(
        axes, ("rms", "weight", "roughness"), ("RMS", "Trade-off", "Roughness"), strict=True
    ):
        ax.plot(
            history.iteration,
            history[name].where((history[name] > 0) | (name != "weight")),
            "o-",
            markersize=4,
        )
        ax.set(
            xlabel="Iteration",
            ylabel=label,
            yscale="log" if name == "weight" and len(history) > 1 else "linear",
        )
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes[0].axhline(found.settings.target_rms or 1, color="grey", linestyle="--")
    axes[0].set_ylim(bottom=0)
    return figure


def figures_of(found: Inversion) -> Iterator[tuple[str, Figure]]:
    """Each figure of a report, under its heading."""
    solid = found.cells.solid
    yield "Section", section_figure(found)
    if len(found.resistivity_low):
        yield BAND, band_figure(found)
    for name in found.properties:
        yield name.replace("_", " along ").capitalize(), property_figure(found, name)
    if solid:
        yield "Depth slices", slices_figure(found)
        yield "Maps of the misfit", misfit_maps_figure(found)
    if "beside" in found.observations:
        yield "What the ground beside the line does", beside_figure(found)
    if _along_a_line(found):
        yield "Observed and predicted", pseudosections_figure(found)
    yield "Misfit by station and frequency", misfit_figure(found)
    yield "Convergence", convergence_figure(found)
