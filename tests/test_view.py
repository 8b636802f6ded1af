"""The data behind the pictures."""

import numpy as np
import pytest
import pyvista as pv
from matplotlib.figure import Figure

import csamt_skfem as cs
from csamt_skfem import view

from .helpers import BLOCK, WIRE, small_model
from .oracle import as_bodies, empymod_fields, field_error, fields_of

BOX = (-500, 500, -600, 600, 0, 500)


def probed(grid, points):
    sample = pv.PolyData(np.array(points, float)).sample(grid, tolerance=1e-2)
    e, h = (sample[f"{kind}_re"] + 1j * sample[f"{kind}_im"] for kind in "EH")
    return np.column_stack([e[:, :2], h])


def test_a_section_meets_the_stations_at_the_surface():
    model = small_model(x=250)
    solution = cs.solve_fields(model, 16, resolution=400)
    stations = [(250, y, 0.05) for y in model.survey.stations.y]
    total, primary, secondary = (
        probed(view.field_section(solution, 250, part, BOX), stations)
        for part in ("total", "primary", "secondary")
    )
    assert field_error(total, fields_of(cs.simulate(model))[0, 0]).max() < 0.005
    assert field_error(primary + secondary, total).max() < 0.005
    assert field_error(primary, total).max() > 0.1


def test_a_section_matches_empymod_at_depth():
    earth = cs.Earth(resistivity=[100, 20], thickness=[200])
    solution, y = (
        cs.solve_fields(small_model(**as_bodies(earth)), 16, resolution=400),
        np.array([-400.0, 50, 500]),
    )
    section = view.field_section(solution, 300, bounds=BOX)
    for depth, rho in ((120.0, 100), (350.0, 20)):
        want = empymod_fields(earth, WIRE, 16, np.full(3, 300), y, depth)
        assert field_error(probed(section, [(300, v, depth) for v in y]), want).max() < 0.005
        direct = solution.fields(300, y, depth)
        assert field_error(fields_of(direct), want).max() < 0.005
        np.testing.assert_allclose(direct.jx * rho, direct.ex)
    undefined = solution.fields([0, 0], [0, -2000], [-50, 1])
    assert undefined.ex.isnull().all()
    assert undefined.flagged.all()


def test_streamlines_join_the_electrodes():
    model = small_model(cs.Wire(points=[(0, -300), (0, 300)]), [0.01], x=900, bodies=[])
    lines = view.streamlines(cs.solve_fields(model, 0.01), 30, (-900, 900, -900, 900, 0, 900))
    ends = np.array([lines.get_cell(n).points[-1] for n in range(lines.n_cells)])
    for electrode in ((0, -300, 0), (0, 300, 0)):
        assert np.sum(np.linalg.norm(ends - electrode, axis=1) < 80) >= 12


def test_the_block_has_true_volumes_and_no_padding():
    model = small_model(
        earth=cs.Earth(resistivity=[100], topography=[(-100, 0), (0, -40), (100, 0)])
    )
    block = view.block_dataset(model, BOX).compute_cell_sizes()
    assert block.bounds == pytest.approx((-500, 500, -600, 600, -40, 500))
    assert block["Volume"][np.isclose(block["resistivity"], 5)].sum() == pytest.approx(
        1000 * BLOCK.shape.area
    )
    assert view.survey_dataset(model)["stations"].points[:, 2].tolist() == [0, -40, 0]


@pytest.fixture(scope="module")
def lines():
    survey = {
        "frequencies": [1, 10, 100],
        "stations": {"x": [0, 300], "y": [0, 100, 200], "grid": True},
    }
    return cs.simulate(
        cs.Model(earth=cs.Earth(resistivity=[100]), sources=[cs.PlaneWave()], survey=survey)
    )


def test_curtains_hang_at_the_bostick_depth(lines):
    curtains = view.curtain_dataset(lines, vertical="bostick")
    assert [curtain.bounds[0] for curtain in curtains] == [0, 300]
    np.testing.assert_allclose(
        curtains[1].points[:, 2], 355.88 * np.sqrt(100 / curtains[1]["frequency"]), rtol=1e-4
    )


def test_flagged_values_are_masked(lines):
    flagged = lines.assign(flagged=lines.flagged | ((lines.frequency == 10) & (lines.station == 1)))
    ax = Figure().subplots()
    assert view.plot_pseudosection(flagged, ax=ax) is ax
    assert (
        np.isnan(np.ma.filled(ax.collections[0].get_array(), np.nan)).tolist()
        == [False] * 4 + [True] + [False] * 4
    )
    assert np.isnan(view.curtain_dataset(flagged)[0]["rho_cagniard"]).sum() == 1


def test_scenes_use_the_callers_plotter_with_depth_down_and_a_working_slider(lines):
    plotter = pv.Plotter(off_screen=True)
    assert view.plot_curtains(lines, slider=True, exaggeration=2, plotter=plotter) is plotter
    assert plotter.camera.up[2] < 0
    middle = plotter.actors["trace 0"].bounds[4]
    slider = plotter.widgets.slider_widgets[0]
    slider.GetRepresentation().SetValue(0)
    slider.InvokeEvent("InteractionEvent")
    assert plotter.actors["trace 0"].bounds[4] == pytest.approx(2 * middle)
    plotter.close()
