"""Matplotlib figures of a survey: its map, its sections on one scale, and its depth slices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import cm, colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data.terrain import Raster
from ..inversion.appraise.placed import PlacedSection, Slices
from .figures import colour_bar
from .fonts import as_written
from .geology import HATCH
from .section import FAINTEST, name_stations, scale_for, section_colours

_LABEL = "Resistivity (ohm·m)"
_LONGEST_NAME = 24


def common_scale(sections: Sequence[PlacedSection]) -> tuple[float, float]:
    """One range of resistivity for some sections. A body lies under only a few of the lines."""
    values = np.concatenate([section.seen().ravel() for section in sections])
    if np.isnan(values).all():
        values = np.concatenate([section.values["resistivity"].ravel() for section in sections])
    return scale_for(values[np.isfinite(values)], solid=len(sections) > 2)


def _as_a_map(ax: Axes) -> None:
    ax.set(aspect=1, xlabel="Easting (m)", ylabel="Northing (m)")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=4)


def map_figure(sections: Sequence[PlacedSection], ground: Raster | None) -> Figure:
    """The lines with their names, the stated wires, and the contours of the ground."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    ax = figure.add_subplot()
    if ground is not None and np.nanmax(ground.heights) > np.nanmin(ground.heights):
        east, north, height = np.moveaxis(ground.points(200), -1, 0)
        colour_bar(
            ax, ax.contourf(east, north, height, 14, cmap="Greys_r", alpha=0.5), "Elevation (m)"
        )
    for section in sections:
        ax.plot(section.stations.easting, section.stations.northing, ".", markersize=4)
        text, style = as_written(section.name[:_LONGEST_NAME])
        ax.annotate(
            text,
            tuple(section.track[0, :2]),
            (-3, 0),
            textcoords="offset points",
            ha="right",
            **style,
        )
        for wire in section.wires:
            ax.plot(*wire[:, :2].T, "r*-")
    _as_a_map(ax)
    ax.margins(0.08)
    return figure


def placed_section_figure(section: PlacedSection, clim: tuple[float, float]) -> Figure:
    """One section against y and elevation, faded where the data say nothing."""
    figure = Figure(figsize=(13, 4), layout="constrained")
    ax, step = figure.add_subplot(), section.y[1] - section.y[0]
    edges = np.append(section.y, section.y[-1] + step) - step / 2
    elevation, norm = section.corners[..., 2], colors.LogNorm(*clim)
    opacity = np.maximum(section.values["visibility"], FAINTEST)[..., None]
    mixed = 1 - opacity * (1 - section_colours()(norm(section.values["resistivity"])))
    ax.pcolormesh(edges + 0 * elevation, elevation, mixed)
    if (marked := section.values.get("unexplained", np.zeros(0))).any():
        middles = (section.depth[1:, None] + section.depth[:-1, None]) / 2
        grid = np.broadcast_arrays(section.y, section.track[:, 2] - middles, marked)
        ax.contourf(*grid, [0.5, 2], colors="none", hatches=[HATCH])
    ax.plot(section.y, section.track[:, 2], "k", linewidth=0.8)
    ax.plot(section.stations.y, section.stations.elevation, "kv", markersize=3, clip_on=False)
    ends = " to ".join(f"E {east:.0f}, N {north:.0f}" for east, north, _ in section.track[[0, -1]])
    ax.set(xlabel="y (m)" + f", from {ends}" * section.located, ylabel="Elevation (m)")
    name_stations(ax, section.stations)
    colour_bar(ax, cm.ScalarMappable(norm, section_colours()), _LABEL, extend="both")
    return figure


def map_slices_figure(
    slices: Slices, sections: Sequence[PlacedSection], clim: tuple[float, float]
) -> Figure:
    """A map for each depth, with the lines on it."""
    columns = min(4, len(slices.depths))
    rows, shape = -(-len(slices.depths) // columns), len(slices.north) / len(slices.east)
    height = 0.7 + np.clip(11 / columns * shape, 1, 5)
    figure = Figure(figsize=(13, 0.4 + height * rows), layout="constrained")
    axes: Any = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    style: dict[str, Any] = {"norm": colors.LogNorm(*clim), "cmap": section_colours()}
    for depth, values, ax in zip(slices.depths, slices.resistivity, axes, strict=False):
        image = ax.pcolormesh(slices.east, slices.north, values, rasterized=True, **style)
        for section in sections:
            ax.plot(*section.track[:, :2].T, "k", linewidth=0.4)
        _as_a_map(ax)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(3))
        ax.set_title(f"{depth:g} m under the ground")
        ax.label_outer()
    for ax in axes[len(slices.depths) :]:
        ax.remove()
    colour_bar(axes[: len(slices.depths)], image, _LABEL, extend="both", shrink=0.7)
    return figure
