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


def test_a_scene_takes_a_look_and_saves_as_vectors(tmp_path):
    model = small_model()
    plotter = view.plot_block(model, cmap="Reds", labels=("Along", "", "Down"), camera=(90, 20))
    assert np.allclose(
        plotter.camera.direction, [0, -np.cos(np.radians(20)), np.sin(np.radians(20))], atol=1e-6
    )
    for suffix in ("svg", "pdf"):
        view.save_scene(plotter, tmp_path / f"block.{suffix}")
    assert ">Along<" in (tmp_path / "block.svg").read_text()
    assert (tmp_path / "block.pdf").read_bytes().startswith(b"%PDF")
    for keys in ({"camera": 3}, {"labels": "xyz"}, {"clim": (0, 1)}, {"cmap": "no such"}):
        with pytest.raises(cs.InputError):
            view.plot_block(model, **keys)


def test_a_component_and_its_phase_fill_the_section():
    solution = cs.solve_fields(small_model(cs.PlaneWave(), bodies=[]), 16)
    plotter = view.plot_fields(
        solution, field="Ex", phase=True, cmap="autumn", bounds=(-1, 1, -900, 900, 0, 1000)
    )
    (cells, *_) = (one for one in plotter.meshes if "phase of Ex" in one.cell_data)
    turn = cells["phase of Ex"] + np.degrees(cells.cell_centers().points[:, 2] / 1258.2)
    assert np.ptp(turn) < 0.5
    plotter.off_screen = True
    picture = plotter.screenshot()
    assert picture[250:500, 400:1000, 2].max() < 30


def test_a_graded_rock_is_drawn_graded():
    model = small_model(earth={"resistivity": [lambda y, z: 10 + np.clip(z, 0, 500)]}, bodies=[])
    section = view.section_dataset(model)
    assert np.allclose(
        section["resistivity"], 10 + section.cell_centers().points[:, 2].clip(0, 500), rtol=0.01
    )
    assert np.ptp(section["resistivity"]) > 300


def test_things_show_themselves_in_a_notebook():
    model = small_model(cs.Line(y=-900)).replace(title="<b>")
    study = cs.converge(model.with_solver(order=3), "subdivisions", [0, 1, 2])
    assert study.theory < 2 and "corner at y" in study.limit
    for thing in (model, cs.make_mesh(model), study):
        assert "image/png" in thing._repr_html_() and "<b>" not in thing._repr_html_()


@pytest.mark.parametrize(
    ("solver", "cause"), [({"padding": 1.5}, "domain"), ({"wavenumbers": 5}, "wavenumbers")]
)
def test_a_study_names_what_limits_it(solver, cause):
    model = small_model()
    study = cs.converge(model.with_solver(**solver), "order", [3, 4], reference=cs.simulate(model))
    assert study.limit.startswith(f"Limited by the {cause}")


def test_phases_come_from_soundings():
    result = cs.simulate(small_model(cs.PlaneWave(), bodies=[]))
    for mode in ("xy", "yx"):
        ax = view.plot_sounding(
            cs.soundings_of(result), quantities=["phase"], mode=mode, ax=Figure().subplots()
        )
        assert np.allclose(ax.lines[0].get_ydata(), 45)
