"""A known value's colour, read back from each kind of picture."""

import dataclasses
import functools

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import csamt_skfem as cs
from csamt_skfem import view
from csamt_skfem.constants import MU0
from csamt_skfem.inversion.appraise.placed import PlacedSection, Slices
from csamt_skfem.view import survey_figures

RHO, SCALE, HERTZ = 988.0, (10, 3000), 0.01
BOUNDS = (-300, 300, -300, 300, 0, 300)
pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")


def uniform(x=(-100, 0, 100), frequencies=(64, 512)):
    return cs.Model(
        earth=cs.Earth(resistivity=[RHO]),
        sources=[cs.PlaneWave()],
        survey=cs.Survey(
            frequencies=frequencies, stations=cs.Stations(x=x, y=[-100, 0, 100], grid=True)
        ),
    )


@functools.cache
def unmoved(dimension):
    """An inversion that stays at the truth, and is drawn as if all of it were seen."""
    model = uniform((-100, 100) if dimension == 3 else (0,))
    settings = cs.inversion.Settings(dimension=dimension, max_iterations=0, targets=False)
    found = cs.inversion.invert(model, cs.soundings_of(cs.simulate(model)), settings)
    return dataclasses.replace(found, significance=np.full(len(found.resistivity), 1e9))


def value_shown(image, colours, scale):
    """That on a logarithmic bar whose hue most pixels have. Light and shade change no hue."""
    pixels = image[..., :3].reshape(-1, 3)[::7] / 255
    pixels = pixels[np.ptp(pixels, axis=1) > 0.08]

    def hue(rgb):
        return (rgb - rgb.min(axis=1, keepdims=True)) / np.ptp(rgb, axis=1, keepdims=True).clip(
            1e-9
        )

    gaps = np.linalg.norm(hue(pixels)[:, None] - hue(colours[:, :3]), axis=2)
    on_the_bar = gaps.argmin(axis=1)[gaps.min(axis=1) < 0.15]
    return np.geomspace(*scale, len(colours))[np.bincount(on_the_bar).argmax()]


def in_a_scene(plotter):
    table = next(iter(plotter.scalar_bars.values())).GetLookupTable()
    assert table.log_scale
    plotter.remove_scalar_bar()
    plotter.off_screen = True
    image = plotter.screenshot(return_img=True, window_size=(500, 350))
    plotter.close()
    return value_shown(image, table.values / 255, table.scalar_range)


def in_a_figure(figure):
    (bar,) = {ax._colorbar for ax in figure.findobj(lambda one: hasattr(one, "_colorbar"))}
    assert "log" in (bar.ax.get_yscale(), bar.ax.get_xscale())
    (canvas := FigureCanvasAgg(figure)).draw()
    colours = colormaps.get_cmap(bar.cmap)(np.linspace(0, 1, 256))
    return value_shown(np.asarray(canvas.buffer_rgba()), colours, (bar.vmin, bar.vmax))


def placed():
    return PlacedSection.of(unmoved(2), "line")


SCENES = {
    "block": lambda: view.plot_block(uniform(), clim=SCALE),
    "mesh": lambda: view.plot_mesh(uniform(), 64),
    "map": lambda: view.plot_map(cs.simulate(uniform()), 64, clim=SCALE),
    "curtains": lambda: view.plot_curtains(cs.simulate(uniform()), clim=SCALE),
    "section": lambda: view.plot_volume(unmoved(2), clim=SCALE),
    "volume": lambda: view.plot_volume(unmoved(3), clim=SCALE),
    "fences": lambda: view.plot_fences([placed()], clim=SCALE),
}
FIGURES = {
    "pseudosection": lambda ax: view.plot_pseudosection(cs.simulate(uniform()), clim=SCALE, ax=ax),
    "cells": lambda ax: view.plot_cells(
        unmoved(2).cells, unmoved(2).resistivity, clim=SCALE, ax=ax
    ),
    "section": lambda ax: view.plot_inversion(unmoved(2), clim=SCALE, ax=ax),
    "slab": lambda ax: view.plot_inversion(unmoved(3), clim=SCALE, ax=ax),
    "depth slice": lambda ax: view.plot_depth_slice(unmoved(3), 50, clim=SCALE, ax=ax),
    "placed": lambda _: survey_figures.placed_section_figure(placed(), SCALE),
    "map slices": lambda _: survey_figures.map_slices_figure(
        Slices.of_volume(unmoved(3)), [], SCALE
    ),
}


@pytest.mark.parametrize("name", SCENES)
def test_a_scene_shows_its_resistivity(name):
    assert in_a_scene(SCENES[name]()) == pytest.approx(RHO, rel=0.2)


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_shows_its_resistivity(name):
    drawn = FIGURES[name](Figure().subplots())
    assert in_a_figure(drawn.figure) == pytest.approx(RHO, rel=0.2)


@pytest.mark.parametrize("name", ["fields", "slice"])
def test_a_scene_shows_its_field(name):
    # Each of the two polarisations has an H of 1 A/m.
    solution, size = (
        cs.solve_fields(uniform(frequencies=[HERTZ]), HERTZ),
        np.sqrt(2) * np.sqrt(2 * np.pi * HERTZ * MU0 * RHO),
    )
    options = {"field": "E", "bounds": BOUNDS, "clim": (size / 100, 3 * size)}
    plotter = (
        view.plot_fields(solution, **options)
        if name == "fields"
        else view.plot_slice(solution, "x", (0, 0, 0), **options)
    )
    assert in_a_scene(plotter) == pytest.approx(size, rel=0.2)
