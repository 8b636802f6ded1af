"""The pictures of a design."""

import numpy as np
import shapely
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..inversion.appraise.extent import extent
from ..model.sources import FiniteSource
from ..view.figures import colour_bar, plot_geology
from ..view.section import colour_limits, plot_inversion, section_colours
from .design import SEEN, Design
from .findings import FAR_ZONE, NEAR_ZONE
from .rehearsal import Rehearsal
from .wires import areas_of

_RISE = "Rise in the squared misfit"


def map_figure(design: Design) -> Figure:
    """Every wire by its rise, seen from above, beside the geology."""
    figure = Figure(figsize=(12, 5.6), layout="constrained")
    ax, section = figure.subplots(1, 2, width_ratios=(1.15, 1))
    rises = design.layouts.groupby("source").rise.max().sort_values()
    rises = rises[[isinstance(design.sources[name], FiniteSource) for name in rises.index]]
    paths = [design.sources[name].path[:, ::-1] for name in rises.index]  # type: ignore[union-attr]
    norm = colors.LogNorm(min(SEEN / 30, max(rises.max(), 1) / 30), max(SEEN, rises.max()))
    wires = LineCollection(
        paths, array=rises.clip(lower=1e-3), norm=norm, cmap="viridis_r", linewidths=3
    )
    ax.add_collection(wires)
    if rises.index[-1:].tolist() == [design.best.source]:
        ax.plot(*paths[-1].T, "r-o", linewidth=4, label="The best wire")
    x, y = design.survey.survey.stations.positions
    ax.plot(y, x, "k.", markersize=3, label="Stations")
    shades = {"Allowed": "tab:green", "Forbidden": "tab:red"}
    for areas, (label, shade) in zip(
        areas_of(design.survey, design.limits), shades.items(), strict=True
    ):
        for n, area in enumerate(shapely.get_parts(areas)):
            ax.fill(
                *np.array(area.exterior.coords).T[::-1],
                color=shade,
                alpha=0.15,
                label=None if n else label,
            )
    frame = design.survey.frame
    bearing = f", at a bearing of {frame.bearing:g}°" if frame else ""
    ax.set(xlabel=f"y (m), along the line{bearing}", ylabel="x (m)")
    ax.set_aspect(1, "datalim")
    ax.autoscale_view()
    ax.legend(fontsize="small")
    colour_bar(ax, wires, _RISE)
    plot_geology(design.survey, ax=section, colours=section_colours()).set(
        aspect=1, title="The expected geology"
    )
    return figure


def signal_figure(design: Design) -> Figure:
    """The best layout's fields and the target's signal, each against its noise."""
    figure = Figure(figsize=(12, 4), layout="constrained")
    axes, values = figure.subplots(1, 3, sharex=True), design.values
    for n, (component, own) in enumerate(values.groupby("component")):
        curves, style = (
            own.groupby("frequency"),
            {"marker": "os"[n], "markersize": 4, "color": f"C{n}"},
        )
        usual = curves[["e", "b", "noise", "noise_e", "noise_b"]].median()
        current = design.limits.at("current", usual.index.to_numpy())
        for ax, field, unit in zip(axes, "eb", (1e9, 1e12), strict=False):
            ax.loglog(
                usual.index, unit * current * usual[field], label=f"Field, for {component}", **style
            )
            ax.loglog(
                usual.index,
                unit * current * usual[f"noise_{field}"],
                "k--",
                label=None if n else "Noise",
            )
        axes[2].loglog(
            usual.index, 100 * curves.left.max(), label=f"Target, in {component}", **style
        )
        axes[2].loglog(
            usual.index, 100 * usual.noise, "--", color=f"C{n}", label=f"Noise in {component}"
        )
    labels = (
        "E (nV/m), median of the line",
        "B (pT), median of the line",
        "Greatest signal that nothing absorbs (%)",
    )
    for ax, label in zip(axes, labels, strict=True):
        ax.set(xlabel="Frequency (Hz)", ylabel=label, xlim=ax.get_xlim())
        _shade_zones(design, ax)
        ax.legend(fontsize="small")
    return figure


def _shade_zones(design: Design, ax: Axes) -> None:
    if not design.best.side:
        return
    skins = np.log(design.best.offset / design.skin_depths)
    near, far = np.exp(
        np.interp(np.log([NEAR_ZONE, FAR_ZONE]), skins, np.log(skins.index), -20, 20)
    )
    ax.axvspan(1e-9, near, color="0.82", zorder=0, label="Near zone")
    ax.axvspan(near, far, color="0.93", zorder=0, label="Transition")


def reach_figure(design: Design) -> Figure:
    """The best layout's rise against the target's depth, and against the dipoles' spacing."""
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    tables = {
        "Depth to the target's top (m)": design.by_depth,
        "Spacing of the dipoles (m)": design.by_spacing,
    }
    for ax, (label, table) in zip(figure.subplots(1, 2, sharey=True), tables.items(), strict=True):
        ax.semilogy(table.iloc[:, 0], table.rise.clip(lower=0.1), "o-")
        ax.axhline(SEEN, color="k", linestyle="--", label="Needed")
        ax.set(xlabel=label, ylabel=_RISE)
        ax.legend()
    return figure


def rehearsal_figure(design: Design, rehearsal: Rehearsal) -> Figure:
    """The section beside the truth, on one scale."""
    figure, found = Figure(figsize=(13, 4.2), layout="constrained"), rehearsal.found
    (left, right), clim = figure.subplots(1, 2), colour_limits(found)
    plot_inversion(found, clim=clim, ax=right)
    plot_geology(
        design.survey, box=extent(found)[1:], clim=clim, colours=section_colours(), ax=left
    )
    for body in design.bodies:
        right.plot(
            *shapely.get_coordinates(body.shape.exterior).T,
            "w",
            linewidth=1.5,
            scalex=False,
            scaley=False,
        )
    left.set(title="The truth", aspect=right.get_aspect(), ylim=right.get_ylim())
    return figure
