"""Inversions as a MARE2DEM project asks for them; anisotropy, chargeability, the sea and wells."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose as close

import csamt_skfem as cs
from csamt_skfem.inversion import ParameterMesh, Settings, invert, invert_line
from csamt_skfem.io.formats.project import read_project
from csamt_skfem.io.project_cells import inversion_of
from csamt_skfem.io.project_export import write_as_project

from .helpers import BLOCK, cli, observed, problem_of, rules_broken_in, small_model

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
EARTH, QUICK = cs.Earth(resistivity=[100]), Settings(band=False, targets=False)
IN_LINE = [cs.Wire(name=f"t{y}", points=[(0, y - 50), (0, y + 50)]) for y in (-700, 700)]
EDGES, LEVELS = np.arange(-400, 401, 100), [0, 50, 100, 200, 300, 500]
BOXES = [shapely.box(y, a, y + 100, b) for a, b in itertools.pairwise(LEVELS) for y in EDGES[:-1]]
IN_BLOCK = np.array([box.centroid.within(shapely.box(-200, 100, 200, 300)) for box in BOXES])


@pytest.mark.parametrize(
    "keys", [{"anisotropy": "triaxial"}, {"anisotropy": "tiz", "chargeability": True}]
)
def test_the_derivatives_by_every_property(keys):
    model = small_model(IN_LINE[0], x=150, tolerance=0.05)
    rows, cells = observed(model, ["ex", "ey", "hz"]), ParameterMesh(BOXES[2::5])
    forward = problem_of(model, rows, Settings(**keys), cells).forward
    rng = np.random.default_rng(0)
    start, change = forward.start + rng.uniform(0, 1, 24), 1e-4 * rng.normal(size=24)
    now = forward.predict(start)
    for turn in (1, 1j):
        slope = forward.jacobian(now, turn / now.values) @ change
        ends = [forward.predict(start + sign * change).values for sign in (1, -1)]
        close(slope, (turn * (ends[0] - ends[1]) / 2 / now.values).real, atol=1e-8, rtol=1e-3)


@pytest.mark.slow
def test_a_chargeable_body_is_recovered(tmp_path):
    ore = cs.ColeCole(rho0=100, chargeability=0.5, tau=0.01, exponent=0.5)
    body = cs.Body(resistivity=ore, polygon=shapely.box(-200, 100, 200, 300))
    model = small_model(
        frequencies=[2, 16, 128], y=range(-350, 351, 100), sources=IN_LINE, bodies=[body]
    )
    rows = observed(model, ["ey"], 0.003)
    found = invert(EARTH, rows, QUICK.replace(chargeability=True), cells=ParameterMesh(BOXES))
    charge = found.properties["chargeability"]
    assert found.converged
    assert IN_BLOCK[charge.argmax()]
    assert charge[IN_BLOCK].mean() > 0.25 > 0.08 > charge[~IN_BLOCK].mean()
    write_as_project(found, tmp_path / "a.0.resistivity")
    settings, cells = inversion_of(read_project(tmp_path / "a.0.resistivity"), None)
    assert settings["chargeability"]
    assert all(one.number.all() for one in cells.constraints.values())
    assert not rules_broken_in(tmp_path)


def test_anisotropic_layers_are_recovered(tmp_path):
    earth = cs.Earth(resistivity=[100, {"x": 50, "y": 50, "z": 300}], thickness=[100])
    sources = [*IN_LINE, cs.PlaneWave()]
    model = small_model(
        frequencies=[16, 128, 1024],
        y=range(-350, 351, 100),
        sources=sources,
        earth=earth,
        bodies=[],
    )
    rows = observed(model, ["zxy", "ey"], 0.01)
    found = invert(EARTH, rows, QUICK.replace(anisotropy="tiz"), cells=ParameterMesh(BOXES))
    z, level, down = found.cells.centres[:, 1], found.resistivity, found.properties["resistivity_z"]
    assert found.converged
    close([np.median(level[z > 100]), np.median(down[z > 100])], [50, 300], rtol=0.25)
    assert np.median((down / level)[z < 50]) < 2
    write_as_project(found, tmp_path / "a.0.resistivity")
    assert inversion_of(read_project(tmp_path / "a.0.resistivity"), None)[0]["anisotropy"] == "tiz"
    assert not rules_broken_in(tmp_path)
    with pytest.raises(cs.InputError, match="anisotropy: is solved for only in a section"):
        Settings(anisotropy="tiz", dimension=3)


@pytest.mark.slow
def test_a_projects_bounds_prejudice_shared_parameters_cuts_and_statics(tmp_path):
    truth = small_model(cs.PlaneWave(), [8, 64, 512], range(-350, 351, 100))
    rows = observed(truth, ["zxy", "zyx"]).assign(solve_static=lambda r: r.y == -350)
    rows.loc[rows.solve_static & (rows.part == "log_rho"), "value"] += np.log10(4)
    fault = cs.inversion.Fault(points=[(-200, 100), (200, 100)])
    scored = QUICK.replace(max_iterations=0, faults=[fault], static_shifts=False)
    write_as_project(
        invert(EARTH, rows, scored, cells=ParameterMesh(BOXES)),
        path := tmp_path / "a.0.resistivity",
    )
    project = read_project(path)
    cells = inversion_of(project, None)[1]
    cut = cells.centres[np.array(cells.sides[:2])[:, cells.ties < 1]]
    assert np.abs(cut[..., 0]).max() == 150
    assert set(cut[..., 1].ravel()) == {75, 150}

    head, table = path.read_text().split("ratios\n")
    table = np.array([line.split() for line in table.splitlines()], float)
    chosen = cells.locate(*np.array([[50.0, -350, 50, 250], [150, 400, 25, 75]]))
    bounded, wished, *twins = (table[:, 2] == project.rows[cell, 1] for cell in chosen)
    table[bounded, 3:5], table[wished, 5:7] = (40, 500), (900, 30)
    table[twins[0], 2] = table[twins[1], 2]
    path.write_text(head + "\n" + "\n".join(" ".join(f"{v:g}" for v in row) for row in table))
    cli("invert", path, tmp_path / "a.emdata", "--out", tmp_path, "--no-plots", "--no-targets")
    found = pd.read_csv(tmp_path / "model.csv").resistivity.to_numpy()
    close(found[chosen[:2]], [40, 900], rtol=0.05)
    assert found[chosen[2]] == found[chosen[3]] != 100
    assert found.min() < 10
    shifts = pd.read_csv(tmp_path / "residuals.csv").groupby("y").static_shift.mean()
    close(shifts, [2, *[1] * 7], rtol=0.15)
    assert (shifts.iloc[1:] == 1).all()
    assert not rules_broken_in(tmp_path / "mare2dem")


def test_a_sea_is_recognised_held_and_left_without_cells():
    earth = cs.Earth(resistivity=[0.3, 1], thickness=[800])
    body = cs.Body(resistivity=30, polygon=shapely.box(-1500, 1400, 1500, 1600))
    sources = [
        cs.Dipole(name=f"t{y}", position=(0, y, 750), azimuth=90) for y in (-3500, -500, 2500)
    ]
    survey = cs.Survey(
        frequencies=[0.5], stations=cs.Stations(y=range(-3000, 3001, 1000), depth=799.9)
    )
    model = cs.Model(
        earth=earth, bodies=[body], sources=sources, survey=survey, solver={"tolerance": 0.02}
    )
    rows = observed(model, ["ey"], 0.03)
    found = invert_line(rows, QUICK.replace(static_shifts=False, judge=False))
    assert "towed" in found.steps["sea"][0]
    assert found.settings.fixed == ("sea",)
    close(shapely.total_bounds(found.cells.polygons)[1], 800)
    assert found.rms < 1.2 < 3 < found.history.rms[0]
    y, z = found.cells.centres[found.resistivity.argmax()]
    assert abs(y) < 1500 and 1100 < z < 2000
    given = problem_of({"earth": earth}, rows, QUICK)
    assert given.settings.fixed == ("layer 1",)
    close(shapely.total_bounds(given.cells.polygons)[1], 800)


def test_cells_are_fine_between_wells():
    depths = np.arange(500.0, 701, 20)
    sources = [cs.MagneticDipole(name=f"t{z}", position=(0, 0, z)) for z in depths]
    stations = cs.Stations(y=200 + 0 * depths, z=depths)
    model = cs.Model(
        earth=EARTH, sources=sources, survey=cs.Survey(frequencies=[500], stations=stations)
    )
    cells = ParameterMesh.under(model)
    between = cells.locate(*np.reshape(np.meshgrid(np.arange(5.0, 200, 10), depths), (2, -1)))
    assert np.sqrt(cells.areas[between]).max() < 30
    assert len(cells.polygons) < 1500


def test_a_model_file_frees_them_too(tmp_path):
    cs.write_csv(observed(small_model(bodies=[BLOCK]), ["ex"]), tmp_path / "data.csv")
    keys = 'anisotropy = "tiz"\nchargeability = true\nmax_iterations = 1\ncell_width = 200'
    (tmp_path / "a.toml").write_text(f"[earth]\nresistivity = [100]\n[inversion]\n{keys}")
    cli("invert", tmp_path / "a.toml", tmp_path / "data.csv", "--out", tmp_path, "--no-plots")
    assert {"resistivity_z", "chargeability"} < set(pd.read_csv(tmp_path / "model.csv"))
    assert "Chargeability" in (tmp_path / "report.html").read_text("utf-8")
    assert "cannot hold IP" in str(json.loads((tmp_path / "summary.json").read_text())["warnings"])
