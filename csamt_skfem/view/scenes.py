"""3D scenes. `bounds` is (x min, x max, y min, y max, z min, z max) in m; by default it holds the
survey and leaves out the padding. `exaggeration` stretches z, and the scene says so. `clim` is the
range of the colours, and `Look` lists the other options. Each returns its `pyvista.Plotter`.
"""

from collections.abc import Sequence
from typing import Any, Unpack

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
from .stage import Look, Stage

Limits = tuple[float, float] | None
_RESISTIVITY = Style("Resistivity", "Resistivity (ohm·m)", True, RESISTIVITY_COLOURS)
_UNITS = {"E": "V/m", "H": "A/m", "J": "A/m²"}
_SOFT: dict[str, Any] = {"ambient": 0.55, "diffuse": 0.55}
_RELIEF: dict[str, Any] = {"ambient": 0.3, "diffuse": 0.8}
_FACE_ON = (-1.0, 0.0, 0.0)


def plot_block(
    model: Model,
    *,
    bounds: Bounds | None = None,
    exaggeration: float = 1.0,
    clim: Limits = None,
    plotter: pv.Plotter | None = None,
    **look: Unpack[Look],
) -> pv.Plotter:
    """A block diagram of the geology, with the sources and the stations on its ground.

    Returns:
        The `Plotter`, to show or to give to `save_scene`.
    """
    stage, bounds = Stage(plotter, exaggeration, look), bounds_of(model, bounds)
    block = block_dataset(model, bounds)
    colouring = stage.colouring("resistivity", _RESISTIVITY, block["resistivity"], clim) | _SOFT
    x, y, z = model.station_centres.T
    if model.terrain:
        layers = block.extract_cells(block["region"] <= len(model.regions) - len(model.bodies))
        see_through = model.bodies or np.any(z > model.ground_at(x, y))
        stage.add(layers, **colouring | _RELIEF, opacity=0.45 if see_through else 1)
        stage.add_contours(model, bounds)
        for body in _bodies(model, block):
            stage.add(body, **colouring)
    elif model.finite_bodies or np.any(
        model.arms.start[:, 2] > model.ground_z(model.arms.start[:, 1])
    ):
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
    clim: Limits = None,
    bounds: Bounds | None = None,
    exaggeration: float = 1.0,
    plotter: pv.Plotter | None = None,
    **look: Unpack[Look],
) -> pv.Plotter:
    """The earth's triangles at a frequency in Hz, by "resistivity" or by their share of "error".

    The second solves that frequency, and shows the mesh as refined.

    Returns:
        The `Plotter`, to show or to give to `save_scene`.
    """
    if colour not in ("resistivity", "error"):
        raise InputError("colour", "must be 'resistivity' or 'error'")
    stage, bounds = Stage(plotter, exaggeration, look), bounds_of(model, bounds)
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
    stage.add(grid, **stage.colouring(colour, style, grid[colour], clim), lighting=False)
    return stage.finish((x, x, *bounds[2:]), eye=_FACE_ON)


def plot_fields(
    solution: Solution,
    x: float | Sequence[float] = 0.0,
    field: str = "E",
    *,
    part: str = "total",
    phase: bool = False,
    bounds: Bounds | None = None,
    exaggeration: float = 1.0,
    clim: Limits = None,
    plotter: pv.Plotter | None = None,
    **look: Unpack[Look],
) -> pv.Plotter:
    """The amplitude of "E", "H" or "J" on a section at `x` in m, or on several as a fence diagram.

    `field` may be a component such as "Ex", and then its `phase` may be shown instead.
    `part` is "total", "primary" or "secondary". The colours span at most four decades.

    Returns:
        The `Plotter`, to show or to give to `save_scene`.
    """
    stage, model, xs = Stage(plotter, exaggeration, look), solution.model, np.atleast_1d(x)
    bounds = bounds_of(model, bounds)
    sections = [field_section(solution, position, part, bounds) for position in xs]
    colouring = _field_colouring(stage, solution, field, part, sections, clim, phase)
    for position, section in zip(xs, sections, strict=True):
        # Neighbours are tiled differently, so lines close the pinholes between them.
        stage.add(section, **colouring, lighting=False)
        stage.add(section, **colouring, lighting=False, style="wireframe")
        stage.add(outlines(model, position, bounds), color="white", line_width=1.5)
    if len(xs) == 1:
        return stage.finish((xs[0], xs[0], *bounds[2:]), eye=_FACE_ON)
    stage.add_survey(model, bounds)
    return stage.finish((xs.min(), xs.max(), *bounds[2:]), eye=(-1, 0.9, -0.7))


def _field_colouring(
    stage: Stage,
    solution: Solution,
    field: str,
    part: str,
    planes: Sequence[Any],
    clim: Limits,
    phase: bool,
) -> dict[str, Any]:
    """This adds a component's amplitude or phase to the planes."""
    kind, axis, name = field[:1], field[1:], f"phase of {field}" if phase else field
    if kind not in _UNITS or axis not in ("", "x", "y", "z"):
        raise InputError("field", "must be 'E', 'H' or 'J', or a component such as 'Ex'")
    if phase and not axis:
        raise InputError("field", f"must be a component, such as '{kind}x', to have a phase")
    for plane in planes if axis else ():
        own = (plane[f"{kind}_re"] + 1j * plane[f"{kind}_im"])[:, "xyz".index(axis)]
        if not phase:
            plane[name] = np.abs(own)
        else:
            # Between points, a phase that passes 180° would run through every colour.
            mean = pv.UnstructuredGrid(plane).point_data_to_cell_data()
            own = (mean[f"{kind}_re"] + 1j * mean[f"{kind}_im"])[:, "xyz".index(axis)]
            plane.cell_data[name] = np.angle(own, deg=True)
    at = f"at {solution.frequency:g} Hz"
    if phase:
        style = Style(name, f"Phase of the {part} {field} (degrees) {at}", False, "twilight")
        return stage.colouring(name, style, None, clim or (-180, 180))
    values = np.concatenate([plane[name] for plane in planes])
    values = values[values > 0]
    values = np.maximum(values, 1e-4 * values.max(initial=0))
    label = f"{part.capitalize()} |{field}| ({_UNITS[kind]}) {at}"
    return stage.colouring(name, Style(field, label, True, "magma"), values, clim)


def plot_slice(
    solution: Solution,
    normal: Any,
    origin: Sequence[float],
    field: str = "J",
    *,
    part: str = "total",
    phase: bool = False,
    bounds: Bounds | None = None,
    exaggeration: float = 1.0,
    clim: Limits = None,
    plotter: pv.Plotter | None = None,
    **look: Unpack[Look],
) -> pv.Plotter:
    """The amplitude of "E", "H" or "J" on any plane, with arrows for its in-phase direction.

    `field`, `part` and `phase` are those of `plot_fields`.

    Returns:
        The `Plotter`, to show or to give to `save_scene`.
    """
    stage, bounds = Stage(plotter, exaggeration, look), bounds_of(solution.model, bounds)
    plane = field_slice(solution, normal, origin, part, bounds)
    stage.add(
        plane,
        **_field_colouring(stage, solution, field, part, [plane], clim, phase),
        lighting=False,
    )
    plane["flow"] = np.nan_to_num(plane[f"{field[0]}_re"] / (plane[field[0]][:, None] + 1e-300))
    size = max(bounds[1] - bounds[0], bounds[3] - bounds[2])
    arrows = stage.stretched(plane).glyph(
        orient="flow", scale="flow", factor=size / 35, tolerance=0.03
    )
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
    **look: Unpack[Look],
) -> pv.Plotter:
    """A quantity over a grid of stations, at the frequency nearest to one in Hz.

    Returns:
        The `Plotter`, to show or to give to `save_scene`.
    """
    stage = Stage(plotter, exaggeration, look)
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
    clim: Limits = None,
    bounds: Bounds | None = None,
    exaggeration: float = 1.0,
    plotter: pv.Plotter | None = None,
    **look: Unpack[Look],
) -> pv.Plotter:
    """The in-phase current from electrode to electrode, in front of the geology.

    Returns:
        The `Plotter`, to show or to give to `save_scene`.
    """
    stage, model = Stage(plotter, exaggeration, look), solution.model
    bounds = bounds_of(model, bounds)
    lines = streamlines(solution, count, bounds)
    if lines.n_points:
        style = Style("J", f"|J| (A/m²) at {solution.frequency:g} Hz", True, "magma")
        tubes = stage.stretched(lines).tube(radius=(bounds[3] - bounds[2]) / 600)
        stage.plotter.add_mesh(
            tubes, **stage.colouring("J", style, lines["J"][lines["J"] > 0], clim), **_SOFT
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
    **look: Unpack[Look],
) -> pv.Plotter:
    """Pseudosections hung under every line, against "frequency" or "bostick" depth.

    A `slider` picks a frequency, which is traced on the curtains and colours the stations.

    Returns:
        The `Plotter`, to show or to give to `save_scene`.
    """
    stage = Stage(plotter, exaggeration, look)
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
