"""3D scenes. `bounds` is (x min, x max, y min, y max, z min, z max) in m; by default it holds the
survey and leaves out the padding. `exaggeration` stretches z, and the scene says so.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyvista as pv

from ..errors import InputError
from ..forward.interior import Solution
from ..forward.meshes import error_indicator, make_mesh
from ..mesh.section import AIR
from ..model.model import Model
from .datasets import (
    Bounds,
    block_dataset,
    bounds_of,
    cropped,
    curtain_dataset,
    map_dataset,
    mesh_dataset,
    outlines,
    section_dataset,
)
from .field_datasets import field_section, field_slice, streamlines
from .rows import RESISTIVITY_COLOURS, Data, Style, style_of
from .stage import Stage

Limits = tuple[float, float] | None
_RESISTIVITY = Style("Resistivity", "Resistivity (ohm·m)", True, RESISTIVITY_COLOURS)
_UNITS = {"E": "V/m", "H": "A/m", "J": "A/m²"}
_SOFT: dict[str, Any] = {"ambient": 0.55, "diffuse": 0.55}
_FACE_ON = (-1.0, 0.0, 0.0)


def plot_block(
    model: Model,
    *,
    bounds: Bounds | None = None,
    exaggeration: float = 1.0,
    clim: Limits = None,
    plotter: pv.Plotter | None = None,
) -> pv.Plotter:
    """A block diagram of the geology, with the sources and the stations on its ground."""
    stage, bounds = Stage(plotter, exaggeration), bounds_of(model, bounds)
    block = block_dataset(model, bounds)
    colouring = stage.colouring("resistivity", _RESISTIVITY, block["resistivity"], clim) | _SOFT
    buried = np.any(model.arms.start[:, 2] > model.ground_z(model.arms.start[:, 1]))
    if model.finite_bodies or buried:
        # What lies inside shows through the rest.
        for body in _bodies(model, block):
            stage.add(body, **colouring)
            stage.add(body.extract_feature_edges(20), color="black")
        for x in bounds[:2]:
            stage.add(section_dataset(model, x, bounds), **colouring, opacity=0.25)
        stage.add(pv.Box(bounds).outline(), color="grey")
    else:
        stage.add(block, **colouring)
    for x in bounds[:2]:
        stage.add(outlines(model, x, bounds), color="black", line_width=1.5)
    stage.add_survey(model, bounds)
    return stage.finish(bounds)


def _bodies(model: Model, block: pv.UnstructuredGrid) -> list[pv.PolyData]:
    """The surface of each body in a block."""
    tags = np.unique(block["region"][block["region"] > len(model.regions) - len(model.bodies)])
    return [
        block.extract_cells(np.flatnonzero(block["region"] == tag))
        .clean()
        .extract_surface(algorithm="dataset_surface")
        for tag in tags
    ]


def _add_finite_outlines(stage: Stage, model: Model, bounds: Bounds, colour: str) -> None:
    for body in _bodies(model, block_dataset(model, bounds)) if model.finite_bodies else ():
        stage.add(body.extract_feature_edges(20), color=colour, line_width=2)


def plot_mesh(
    model: Model,
    frequency: float | None = None,
    *,
    source: str | None = None,
    colour: str = "resistivity",
    bounds: Bounds | None = None,
    exaggeration: float = 1.0,
    plotter: pv.Plotter | None = None,
) -> pv.Plotter:
    """The earth's triangles at a frequency in Hz, by "resistivity" or by their share of "error".

    The second solves that frequency, and shows the mesh as refined.
    """
    if colour not in ("resistivity", "error"):
        raise InputError("colour", "must be 'resistivity' or 'error'")
    stage, bounds = Stage(plotter, exaggeration), bounds_of(model, bounds)
    mesh, shares = (
        error_indicator(model, frequency, source)
        if colour == "error"
        else (make_mesh(model, frequency, source), None)
    )
    grid, style, x = mesh_dataset(mesh, model, bounds[1]), _RESISTIVITY, bounds[1]
    if shares is not None:
        grid.cell_data["error"] = np.maximum(shares, 1e-5 * shares.max() + 1e-300)
        style = Style("Error", "Share of the error at the stations", True, "magma")
    grid = grid.extract_cells(np.flatnonzero(mesh.tags != AIR))
    # Cropping cuts triangles anew, so the edges are taken first.
    edges = cropped(grid.extract_all_edges(), bounds).translate(
        (-1e-3 * (bounds[3] - bounds[2]), 0, 0)
    )
    stage.add(edges, color="lightgrey", line_width=1, lighting=False)
    grid = cropped(grid, bounds)
    stage.add(grid, **stage.colouring(colour, style, grid[colour], None), lighting=False)
    return stage.finish((x, x, *bounds[2:]), eye=_FACE_ON)


def plot_fields(
    solution: Solution,
    x: float | Sequence[float] = 0.0,
    field: str = "E",
    *,
    part: str = "total",
    bounds: Bounds | None = None,
    exaggeration: float = 1.0,
    clim: Limits = None,
    plotter: pv.Plotter | None = None,
) -> pv.Plotter:
    """The amplitude of "E", "H" or "J" on a section at `x` in m, or on several as a fence diagram.

    `part` is "total", "primary" or "secondary". The colours span at most four decades.
    """
    stage, model, xs = Stage(plotter, exaggeration), solution.model, np.atleast_1d(x)
    bounds = bounds_of(model, bounds)
    sections = [field_section(solution, position, part, bounds) for position in xs]
    colouring = _field_colouring(stage, solution, field, part, sections, clim)
    for position, section in zip(xs, sections, strict=True):
        stage.add(section, **colouring, lighting=False)
        stage.add(outlines(model, position, bounds), color="white", line_width=1.5)
    if len(xs) == 1:
        return stage.finish((xs[0], xs[0], *bounds[2:]), eye=_FACE_ON)
    stage.add_survey(model, bounds)
    return stage.finish((xs.min(), xs.max(), *bounds[2:]), eye=(-1, 0.9, -0.7))


def _field_colouring(
    stage: Stage, solution: Solution, field: str, part: str, planes: Sequence[Any], clim: Limits
) -> dict[str, Any]:
    if field not in _UNITS:
        raise InputError("field", "must be 'E', 'H' or 'J'")
    values = np.concatenate([plane[field] for plane in planes])
    values = values[values > 0]
    values = np.maximum(values, 1e-4 * values.max(initial=0))
    label = f"{part.capitalize()} |{field}| ({_UNITS[field]}) at {solution.frequency:g} Hz"
    return stage.colouring(field, Style(field, label, True, "magma"), values, clim)


def plot_slice(
    solution: Solution,
    normal: Any,
    origin: Sequence[float],
    field: str = "J",
    *,
    part: str = "total",
    bounds: Bounds | None = None,
    exaggeration: float = 1.0,
    clim: Limits = None,
    plotter: pv.Plotter | None = None,
) -> pv.Plotter:
    """The amplitude of "E", "H" or "J" on any plane, with arrows for its in-phase direction."""
    stage, bounds = Stage(plotter, exaggeration), bounds_of(solution.model, bounds)
    plane = field_slice(solution, normal, origin, part, bounds)
    stage.add(
        plane, **_field_colouring(stage, solution, field, part, [plane], clim), lighting=False
    )
    plane["flow"] = np.nan_to_num(plane[f"{field}_re"] / (plane[field][:, None] + 1e-300))
    size = max(bounds[1] - bounds[0], bounds[3] - bounds[2])
    arrows = stage.stretched(plane).glyph("flow", "flow", size / 35, tolerance=0.03)
    stage.plotter.add_mesh(arrows, color="white")
    _add_finite_outlines(stage, solution.model, bounds, "cyan")
    stage.add_survey(solution.model, bounds)
    return stage.finish(bounds, eye=(-1, 0.55, -0.9))


def plot_map(
    data: Data,
    frequency: float,
    quantity: str = "rho_cagniard",
    *,
    source: str | None = None,
    mode: str | None = None,
    exaggeration: float = 1.0,
    clim: Limits = None,
    plotter: pv.Plotter | None = None,
) -> pv.Plotter:
    """A quantity over a grid of stations, at the frequency nearest to one in Hz."""
    stage = Stage(plotter, exaggeration)
    surface = map_dataset(data, frequency, quantity, source=source, mode=mode)
    style = style_of(quantity)
    style = style._replace(label=f"{style.label} at {surface.field_data['frequency'][0]:g} Hz")
    stage.add(surface, **stage.colouring(quantity, style, surface[quantity], clim), lighting=False)
    stage.add(pv.PolyData(surface.points), color="black", point_size=3)
    return stage.finish(surface.bounds, eye=(-0.05, 0, -1))


def plot_streamlines(
    solution: Solution,
    *,
    count: int = 60,
    bounds: Bounds | None = None,
    exaggeration: float = 1.0,
    plotter: pv.Plotter | None = None,
) -> pv.Plotter:
    """The in-phase current from electrode to electrode, in front of the geology."""
    stage, model = Stage(plotter, exaggeration), solution.model
    bounds = bounds_of(model, bounds)
    lines = streamlines(solution, count, bounds)
    if lines.n_points:
        style = Style("J", f"|J| (A/m²) at {solution.frequency:g} Hz", True, "magma")
        tubes = stage.stretched(lines).tube(radius=(bounds[3] - bounds[2]) / 600)
        stage.plotter.add_mesh(
            tubes, **stage.colouring("J", style, lines["J"][lines["J"] > 0], None), **_SOFT
        )
    stage.add(section_dataset(model, bounds[1], bounds), color="whitesmoke", lighting=False)
    stage.add(outlines(model, bounds[1], bounds), color="black")
    for body in _bodies(model, block_dataset(model, bounds)):
        stage.add(body, color="steelblue", opacity=0.25)
    stage.add(pv.Box(bounds).outline(), color="grey")
    stage.add_survey(model, bounds)
    return stage.finish(bounds)


def plot_curtains(
    data: Data,
    quantity: str = "rho_cagniard",
    *,
    source: str | None = None,
    mode: str | None = None,
    vertical: str = "frequency",
    slider: bool = False,
    exaggeration: float = 1.0,
    clim: Limits = None,
    plotter: pv.Plotter | None = None,
) -> pv.Plotter:
    """Pseudosections hung under every line, against "frequency" or "bostick" depth.

    A `slider` picks a frequency, which is traced on the curtains and colours the stations.
    """
    stage = Stage(plotter, exaggeration)
    curtains = curtain_dataset(data, quantity, source=source, mode=mode, vertical=vertical)
    colouring = stage.colouring(
        quantity, style_of(quantity), np.concatenate([c[quantity] for c in curtains]), clim
    )
    for curtain in curtains:
        stage.add(curtain, **colouring, lighting=False, line_width=8, point_size=10)
    frequencies, first = np.unique(curtains[0]["frequency"], return_index=True)

    def show_frequency(position: float) -> None:
        frequency = frequencies[round(position)]
        for n, curtain in enumerate(curtains):
            chosen, top = (curtain["frequency"] == f for f in (frequency, frequencies[-1]))
            stations = pv.PolyData(curtain.points[top])
            stations[quantity] = curtain[quantity][chosen]
            stage.add(
                stations,
                name=f"stations {n}",
                **colouring,
                point_size=14,
                render_points_as_spheres=True,
                reset_camera=False,
            )
            if chosen.sum() > 1:
                stage.add(
                    pv.lines_from_points(curtain.points[chosen]),
                    name=f"trace {n}",
                    color="red",
                    line_width=3,
                    reset_camera=False,
                )
        stage.plotter.add_text(
            f"{frequency:g} Hz",
            position="upper_left",
            name="frequency",
            font_size=11,
            color="black",
        )

    if slider and len(frequencies) > 1:
        last = len(frequencies) - 1
        widget = stage.plotter.add_slider_widget(
            show_frequency,
            (0, last),
            value=last // 2,
            pointa=(0.14, 0.97),
            pointb=(0.45, 0.97),
            interaction_event="always",
            style=None,
            slider_width=0.02,
            tube_width=0.005,
            color="grey",
        )
        widget.GetRepresentation().ShowSliderLabelOff()
    ticks = slice(None, None, -(-len(frequencies) // 5))
    axis = ("f (Hz)", curtains[0].points[first, 2][ticks], [f"{f:.4g}" for f in frequencies[ticks]])
    eye = (
        (-0.55, 1, -0.5)
        if np.ptp(curtains[0].points[:, 0]) > np.ptp(curtains[0].points[:, 1])
        else (-1, 0.8, -0.6)
    )
    return stage.finish(curtains.bounds, axis if vertical == "frequency" else None, eye)
