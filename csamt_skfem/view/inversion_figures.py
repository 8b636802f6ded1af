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
from ..inversion.appraise.result import Inversion
from ..inversion.parameters.volume import ParameterVolume, section_of
from ..model import layout
from .figures import colour_bar, new_axes, plot_cells, plot_pseudosection
from .fonts import set_title
from .rows import RESISTIVITY_COLOURS, limits

# The most faded cells keep this much colour.
FAINTEST = 0.08
# A picture reaches down to where this share of the cells that the data see lie above.
_SHOWN = 0.995
_MOST_SLICES, _MOST_PANELS, _WORST_COLOUR = 6, 12, 4.0


def colour_limits(found: Inversion) -> tuple[float, float]:
    """The range of resistivity where the data have a say."""
    seen = found.resistivity[found.visibility >= min(0.5, found.visibility.max())]
    return limits(np.quantile(seen, [0.002, 0.998]), log=True)


def extent(found: Inversion) -> Array:
    """The least and the greatest x, y and z worth showing; shape (3, 2)."""
    model, boxes = found.model, shapely.bounds(section_of(found.cells).polygons)
    points = layout.station_centres(model.survey.stations, model.ground)
    margin = 0.12 * (np.ptp(points, axis=0).max() or np.ptp(boxes[:, 0]))
    box = np.column_stack([points.min(axis=0) - margin, points.max(axis=0) + margin])
    box[1] = np.clip(box[1], boxes[:, 0].min(), boxes[:, 2].max())
    if isinstance(found.cells, ParameterVolume):
        box[0] = np.clip(box[0], found.cells.edges[0], found.cells.edges[-1])
    boxes = boxes[np.arange(len(found.resistivity)) % len(boxes)]
    under = (boxes[:, 2] > box[1, 0]) & (boxes[:, 0] < box[1, 1])
    seen = under & (found.visibility >= min(0.5, found.visibility[under].max()))
    top, bottom = (
        min(boxes[under, 1].min(), points[:, 2].min()),
        np.quantile(boxes[seen, 3], _SHOWN),
    )
    box[2] = top, min(max(top + 1.15 * (bottom - top), points[:, 2].max()), boxes[:, 3].max())
    return box


def plot_inversion(
    found: Inversion,
    *,
    x: float | None = None,
    clim: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The section under the stations, faded where the data say nothing.

    Of a volume it is the slab at `x` in m, by default that with the greatest change.
    """
    section, box, own = section_of(found.cells), extent(found), slice(None)
    if isinstance(found.cells, ParameterVolume):
        x = found.cells.centres[strongest_change(found), 0] if x is None else x
        slab = (
            int(found.cells.locate(*np.array([[x], box[1, :1], box[2, 1:]]))[0])
            // found.cells.shape[1]
        )
        own = slice(slab * found.cells.shape[1], (slab + 1) * found.cells.shape[1])
    exaggeration = float(np.clip(np.round(np.ptp(box[1]) / np.ptp(box[2]) / 3.5), 1, 10))
    ax = plot_cells(
        section,
        found.resistivity[own],
        clim=clim or colour_limits(found),
        exaggeration=exaggeration,
        opacity=np.maximum(found.visibility[own], FAINTEST),
        ax=ax,
    )
    stations = found.observations[["y", "z"]].drop_duplicates()
    ax.plot(stations.y, stations.z, "kv", markersize=2.5, clip_on=False)
    for source in found.model.sources:
        points = layout.resolved(
            layout.source_points(source, found.model.ground), found.model.ground
        )
        ax.plot(*points[:, 1:].T, "r*-", markersize=7)
    where = "" if x is None else f" at x = {x:.0f} m"
    ax.set(xlim=box[1], ylim=(box[2, 1], box[2, 0] - 0.03 * np.ptp(box[2])))
    ax.set_title(f"Section{where}; RMS {found.rms:.2f}")
    return ax


def strongest_change(found: Inversion) -> int:
    """The cell that stands out most from its level, of those that the data see."""
    logs = np.log(found.resistivity).reshape(-1, len(section_of(found.cells).polygons))
    return int(np.argmax(np.abs(logs - np.median(logs, axis=0)).ravel() * found.visibility))


def plot_depth_slice(
    found: Inversion, z: float, *, clim: tuple[float, float] | None = None, ax: Axes | None = None
) -> Axes:
    """A map of a volume at the level `z` in m, faded where the data say nothing."""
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
        cells.edges,
        found.resistivity[index],
        norm=norm,
        cmap=RESISTIVITY_COLOURS,
        alpha=opacity,
        rasterized=True,
    )
    stations = found.observations[["y", "x"]].drop_duplicates()
    ax.plot(stations.y, stations.x, "k.", markersize=1)
    ax.set(
        xlim=box[1], ylim=box[0], aspect=1, xlabel="y (m)", ylabel="x (m)", title=f"z = {z:.0f} m"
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
    figure, (ax,) = _panels(1, 1, 4.6)
    plot_inversion(found, ax=ax)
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


def fit_figure(found: Inversion) -> Figure:
    """Observed and predicted pseudosections where soundings were fitted, else `misfit_figure`."""
    pairs = [("rho_cagniard", "rho_predicted"), ("phase", "phase_predicted"), ("e", "e_predicted")]
    if not (pairs := [pair for pair in pairs if pair[1] in found.data]):
        return misfit_figure(found)
    figure, axes = _panels(2 * len(pairs), 2, 3.6)
    for n, pair in enumerate(pairs):
        clim = limits(found.data[list(pair)].to_numpy(), pair[0] != "phase")
        for ax, name, title in zip(axes[2 * n :], pair, ("Observed", "Predicted"), strict=False):
            plot_pseudosection(found.data, name, clim=clim, ax=ax).set_title(title)
    return figure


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
    """The misfit, the smoothing weight and the roughness of each iteration."""
    history, (figure, axes) = found.history, _panels(3, 3, 3.0)
    for ax, name, label in zip(
        axes, ("rms", "weight", "roughness"), ("RMS", "Smoothing weight", "Roughness"), strict=True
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
    axes[0].axhline(found.settings.target_rms, color="grey", linestyle="--")
    axes[0].set_ylim(bottom=0)
    return figure


def figures_of(found: Inversion) -> Iterator[tuple[str, Figure]]:
    """Each figure of a report, under its heading."""
    solid = isinstance(found.cells, ParameterVolume)
    if solid:
        yield "Depth slices", slices_figure(found)
    yield "Section", section_figure(found)
    if solid:
        yield "Maps of the misfit", misfit_maps_figure(found)
    yield "Misfit by station and frequency", misfit_figure(found)
    yield "Convergence", convergence_figure(found)
