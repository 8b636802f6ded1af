"""Whole surveys: any data from their own files, and what the user is handed."""

import json
import os
import shutil
import signal
import subprocess
import threading

import discretize
import numpy as np
import pandas as pd
import pytest
import pyvista
import shapely

import csamt_skfem as cs
from csamt_skfem import structures
from csamt_skfem.data.frame import Frame
from csamt_skfem.data.ground import ground_through
from csamt_skfem.inversion import ParameterMesh, ParameterVolume, Settings, invert
from csamt_skfem.inversion.sensitivities.fields import _interpolation
from csamt_skfem.io.formats.emdata import parse_emdata
from csamt_skfem.io.inversion_files import NO_VALUE, write_ubc

from .helpers import (
    BLOCK,
    COMMAND,
    WIRE,
    chromium,
    cli,
    observed,
    problem_of,
    rules_broken_in,
    small_model,
)

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
EARTH, HOSTILE = cs.Earth(resistivity=[100]), "</script><img src=x onerror=alert(1)>$x$"
COARSE = "[inversion]\ncell_width = 75\ndepth = 500\n"
SETTINGS = Settings(cell_width=75, depth=500, targets=False)


@pytest.fixture(scope="module")
def survey():
    """Two wires, one of them slanting, and MT beside them."""
    slanting = cs.Wire(name="north", points=[(-500, 1200), (500, 1300)])
    sources = [WIRE, slanting, cs.PlaneWave()]
    model = small_model(
        frequencies=[16, 256], y=range(-450, 451, 150), sources=sources, tolerance=0.01
    )
    rows = observed(model, ["ex", "hz", "zyx", "tzy"])
    return rows.assign(**Frame.geographic("EPSG:32633", 4e5, 56e5, 30)._asdict())


@pytest.fixture(scope="module")
def out(survey, tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    cs.write_csv(survey, folder / "data.csv")
    cs.convert(folder / "data.csv", folder / "data.emdata")
    (folder / "start.toml").write_text("[earth]\nresistivity = [100]\n" + COARSE)
    cli("invert", folder / "start.toml", folder / "data.emdata", "--out", folder)
    return folder


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_data_file_and_an_earth_are_enough(survey, out):
    summary, cells = summary_of(out), pd.read_csv(out / "model.csv")
    assert summary["data_count"] == len(survey)
    assert summary["rms"] < 1.1 < 4 < summary["history"][0]["rms"]
    assert summary["settings"]["error_floor"] == 0
    assert set(summary["rms_by_transmitter"]) == {"tx", "north", "mt"}
    for name in ("component", "transmitter", "frequency"):
        groups = pd.DataFrame(summary[f"rms_by_{name}"]).T
        assert np.average(groups.rms**2, weights=groups["count"]) == pytest.approx(
            summary["rms"] ** 2
        )
    best = cells.loc[cells.resistivity.idxmin()]
    assert BLOCK.shape.contains(shapely.Point(best.y, best.z))
    assert (best.easting, best.northing) == pytest.approx(
        (4e5 + best.y * 3**0.5 / 2, 56e5 - best.y / 2)
    )
    assert best.visibility > 0.9
    assert pyvista.read(out / "model.vtu").n_cells == len(cells)


@pytest.mark.slow
def test_the_exported_project_gives_its_own_responses_and_can_be_a_start(out, tmp_path):
    project = out / "mare2dem/model.0.resistivity"
    assert not rules_broken_in(project.parent)
    assert "; 0 flagged" in cli("run", project, "--out", tmp_path, "--no-plots").stdout
    ours, again = (
        parse_emdata((folder / "model.0.resp").read_text(), "").blocks["data"]
        for folder in (project.parent, tmp_path)
    )
    residual = (ours.value - ours.response) / ours.error
    assert np.sqrt(np.mean(residual**2)) == pytest.approx(summary_of(out)["rms"], rel=1e-4)
    change = ((ours.response - again.response + 180) % 360 - 180) / ours.error
    assert np.sqrt(np.mean(change**2)) < 0.2
    cli(
        "invert",
        project,
        out / "data.emdata",
        "--out",
        tmp_path,
        "--max-iterations",
        0,
        "--no-plots",
    )
    assert summary_of(tmp_path)["rms"] == pytest.approx(summary_of(out)["rms"], rel=0.04)
    assert summary_of(tmp_path)["iterations"] == 0


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_model(out, tmp_path):
    words = ["invert", out / "start.toml", out / "data.emdata", "--out", tmp_path, "--no-plots"]
    with subprocess.Popen([*COMMAND, *words], stderr=subprocess.PIPE, text=True) as running:
        next(line for line in running.stderr if line.startswith("iteration 2"))
        running.kill()
    assert "iteration 1:" not in cli(*words).stderr
    first, second = (pd.read_csv(folder / "model.csv").resistivity for folder in (out, tmp_path))
    np.testing.assert_allclose(second, first, rtol=1e-4)


def test_scoring_the_true_model_and_choosing_what_to_fit(survey):
    truth, scored = {"earth": EARTH, "bodies": [BLOCK]}, SETTINGS.replace(max_iterations=0)
    assert invert(truth, survey, scored).rms == pytest.approx(1, abs=0.12)
    found = invert(truth, survey, scored.replace(fit="e,hz", error_floor=0.04, min_frequency=20))
    assert set(found.observations.component) == {"ex", "hz"}
    assert found.rms == pytest.approx(0.5, abs=0.12)
    assert found.left_out == {"outside the band": len(found.observations)}
    with pytest.raises(cs.InputError, match="the data hold no ez"):
        invert(truth, survey, Settings(fit="ez"))
    with pytest.raises(cs.InputError, match="max_memory"):
        invert(truth, survey, Settings(max_memory=0.1))
    with pytest.raises(cs.InputError, match=r"solver.max_memory: .* GB"):
        invert(truth | {"solver": {"max_memory": 0.01}}, survey, Settings(dimension=3))


def test_outliers_and_static_shifts_of_e_alone(survey):
    rows = survey[survey.component == "ex"].reset_index(drop=True)
    rows.loc[(rows.y == -450) & (rows.part != "phase"), "value"] += np.log10(1.3)
    rows.loc[[3, 40], "value"] += 40 * rows.error
    found = invert(EARTH, rows, SETTINGS.replace(robust=True, static_shifts=True))
    fitted = found.observations
    assert found.converged
    assert found.rms == pytest.approx(np.sqrt(np.mean(fitted.residual**2)))
    assert fitted.residual[[3, 40]].min() > 30
    assert fitted.static_shift[fitted.y == -450].mean() == pytest.approx(1.3, rel=0.08)


@pytest.mark.slow
def test_a_blocky_model_has_fewer_and_larger_jumps(survey):
    def concentration(norm):
        found = invert(EARTH, survey[survey.source != "mt"], SETTINGS.replace(norm=norm))
        assert found.converged
        jumps = np.abs(np.diff(np.log(found.resistivity)[np.array(found.cells.sides[:2])], axis=0))
        return np.sqrt(np.mean(jumps**2)) / np.mean(jumps)

    assert concentration("blocky") > 1.1 * concentration("smooth")


@pytest.mark.slow
def test_a_cluster_gives_the_same_section_and_survives_the_loss_of_a_worker(survey):
    from distributed import Client

    rows, settings = survey[survey.source != "north"], SETTINGS.replace(max_iterations=2)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, **options) as client:
        first = client.run(os.getpid)

        def lose_one(iteration, _):
            if iteration == 1:
                threading.Timer(0.3, os.kill, (min(first.values()), signal.SIGKILL)).start()

        remote = invert(EARTH, rows, settings, executor=client, progress=lose_one)
        assert min(first.values()) not in client.run(os.getpid).values()
    here = invert(EARTH, rows, settings)
    np.testing.assert_allclose(remote.resistivity, here.resistivity, rtol=1e-4)
    np.testing.assert_allclose(remote.resistivity_low, here.resistivity_low, rtol=1e-3)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_report_works_offline_and_names_stay_text(survey, tmp_path):
    rows = survey[survey.source == "tx"].assign(
        source=HOSTILE, station=lambda t: t.station + HOSTILE
    )
    rows.loc[0, "good"] = False
    with pytest.warns(cs.DataWarning, match="1 rejected"):
        found = invert({"earth": EARTH, "title": HOSTILE}, rows, SETTINGS.replace(max_iterations=1))
    cs.view.write_report(found, tmp_path / "report.html")
    page = chromium(tmp_path / "report.html", "--dump-dom")
    assert "<img src=x" not in page
    assert page.count("&lt;/script&gt;") >= 7 + 3
    assert page.count("<option") == 7
    # The rejected value is drawn too, hollow.
    assert (page.count("<circle"), page.count('fill="white"')) == (8, 1)
    assert page.count('src="data:image/png') == 5
    assert "1 rejected by the file" in page


def test_the_ground_comes_from_stations_on_it_despite_scatter():
    rng, y = np.random.default_rng(0), np.arange(0, 3000, 25.0)
    true, none = -500 + 40 * np.sin(y / 300), np.zeros((0, 2))
    measured = np.column_stack([y, true + rng.normal(0, 2.5, len(y))])
    ground = ground_through(measured[::2], measured[1::2], none)
    assert np.abs(np.interp(y, *ground.T) - true).max() < 4
    assert np.abs(np.diff(ground[:, 1]) / np.diff(ground[:, 0])).max() < 0.17
    with pytest.warns(cs.DataWarning, match="in the air"):
        ground = ground_through(none, measured - [0, 60], measured[[5, 100]])
    assert np.all(np.interp(y, *ground.T) - (measured[:, 1] - 60) > 15)


def test_each_sensor_keeps_its_place_direction_and_length():
    hill = cs.Earth(resistivity=[100], topography=[(-200, 0), (200, -120)])
    keys = {
        "depth": [0, 150, -50],
        "length": [80, 0, 0],
        "rotation": [25, 0, 70],
        "roll": [0, 20, 0],
    }
    stations = cs.Stations(x=[0, 60, -90], y=[-50, 20, 120], voltage=True, **keys)
    model = small_model(earth=hill, bodies=[]).replace(
        survey={"frequencies": [64], "stations": stations}
    )
    rows = observed(model, ["ey", "hy", "hz"], noise=0.003)
    rows = rows[(rows.z != rows.z[0]) | (rows.component == "ey")]
    with pytest.warns(cs.DataWarning, match="up to 150 m under the ground"):
        found = invert({"earth": hill}, rows, SETTINGS.replace(max_iterations=0))
    assert found.rms < 1.5


def test_frequencies_are_interpolated_only_where_they_are_dense():
    sparse, dense = np.array([1.0, 4, 16, 64, 256]), np.geomspace(1, 1000, 31)
    np.testing.assert_array_equal(_interpolation(sparse, 2.3), np.eye(5))
    weights, field = _interpolation(dense, 2.3), np.exp(-np.sqrt(0.01j * dense))
    assert weights.any(axis=0).sum() == 11
    np.testing.assert_allclose(weights @ field, field, atol=0.01)


def test_cells_are_as_fine_as_the_stations():
    model = small_model(y=np.arange(2000) * 20.0, frequencies=[1, 4096], source=cs.PlaneWave())
    cells = ParameterMesh.under(model)
    assert 15_000 < len(cells.polygons) <= 25_000
    assert len(set(cells.locate(np.array(model.survey.stations.y), np.ones(2000)))) == 2000


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    folder, block = (
        tmp_path_factory.mktemp("volume"),
        structures.box((0, 200), (-200, 0), (60, 200), 10),
    )
    stations = cs.Stations(x=range(-300, 301, 200), y=range(-300, 301, 100), grid=True)
    model = small_model(bodies=[block], tolerance=0.02)
    model = model.replace(survey={"frequencies": [32, 512], "stations": stations})
    cs.write_csv(observed(model, ["ex"]), folder / "data.csv")
    (folder / "start.toml").write_text(
        "[earth]\nresistivity = [100]\n[inversion]\ndepth = 400\ntargets = false\n"
    )
    done = cli(
        "invert", folder / "start.toml", folder / "data.csv", "--out", folder, "--dimension", 3
    )
    assert "GB" in done.stderr.split("iteration 0")[0]
    return folder


@pytest.mark.slow
def test_a_block_is_found_in_3d(volume):
    cells = pd.read_csv(volume / "model.csv")
    best = cells.loc[cells.resistivity.idxmin()]
    assert summary_of(volume)["rms"] < 1.1
    assert (best.x, best.y, best.z) == pytest.approx((100, -100, 130), abs=100)
    grid = pyvista.read(volume / "model.vtu")
    assert grid.compute_cell_sizes()["Volume"].sum() == pytest.approx(cells.volume.sum())
    assert all(text in (volume / "report.html").read_text() for text in ("Depth slices", "Maps of"))
    assert (volume / "volume.png").exists()


@pytest.mark.slow
def test_discretize_finds_each_value_of_the_ubc_files_in_its_place(volume):
    mesh, cells = (
        discretize.TensorMesh.read_UBC(str(volume / "model.msh")),
        pd.read_csv(volume / "model.csv"),
    )
    values = mesh.read_model_UBC(str(volume / "model.mod"))
    index = mesh.point2index(np.column_stack([cells.y, cells.x, cells.elevation]) + 0.01)
    np.testing.assert_allclose(values[index], cells.resistivity, rtol=1e-5)


def test_ubc_files_on_a_turned_map_with_hills(survey, tmp_path):
    hill = cs.Earth(resistivity=[100], topography=[(-400, 0), (400, -150)])
    west = structures.box((0, np.inf), (-np.inf, 0), (-500, 5000), 10)
    rows = survey[survey.source == "mt"].query("frequency == 16").assign(z=np.nan)
    settings = Settings(dimension=3, max_iterations=0, cell_width=300, depth=300, slab_width=300)
    section = ParameterMesh.under(small_model(earth=hill, y=[-300, -100, 100, 300]), depth=300)
    cells = ParameterVolume(section, (-300, 0, 300))
    with pytest.warns(cs.DataWarning, match="one line"):
        found = invert(
            {"earth": hill, "bodies": [west]}, rows.assign(x=100, error=1e3), settings, cells=cells
        )
    write_ubc(found, tmp_path / "a.msh")
    mesh = discretize.TensorMesh.read_UBC(str(tmp_path / "a.msh"))
    values = mesh.read_model_UBC(str(tmp_path / "a.mod"))
    points = np.array([[150, -200, 100], [-150, -200, 100], [150, 200, 0], [150, -350, -120]])
    on_map = Frame.of(rows).to_map(points[:, :2])
    index = mesh.point2index(np.column_stack([on_map, -points[:, 2]]))
    np.testing.assert_allclose(values[index], [10, 100, 100, NO_VALUE], rtol=1e-5)


@pytest.mark.slow
def test_a_section_can_be_the_earth_of_a_volume(survey):
    rows = survey[survey.source == "tx"]
    section = invert(EARTH, rows, SETTINGS)
    settings = Settings(dimension=3, max_iterations=0, slab_width=400)
    problem = problem_of(section.as_model(), rows, settings, section.cells)
    assert problem.cells.section is section.cells
    found = invert(section.as_model(), rows, settings, cells=section.cells)
    assert found.rms == pytest.approx(section.rms, rel=0.05)
    np.testing.assert_allclose(found.resistivity[: len(section.resistivity)], section.resistivity)


@pytest.mark.slow
def test_an_exported_section_can_be_the_earth_of_a_volume(survey, out, tmp_path):
    cs.write_csv(survey[survey.source == "tx"], tmp_path / "data.csv")
    project, options = out / "mare2dem/model.0.resistivity", ["--max-iterations", 0, "--no-plots"]
    cli("invert", project, tmp_path / "data.csv", "--out", tmp_path, "--dimension", 3, *options)
    expected = summary_of(out)["rms_by_transmitter"]["tx"]["rms"]
    assert summary_of(tmp_path)["rms"] == pytest.approx(expected, rel=0.1)
    assert pd.read_csv(tmp_path / "model.csv").z.max() < 3000
