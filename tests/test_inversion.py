"""Inversions of synthetic data."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely

import csamt_skfem as cs
from csamt_skfem.inversion import ParameterMesh, Settings, invert

from .helpers import BLOCK, SMALL_TOML, WIRE, cli, problem_of, small_model
from .oracle import CASES

COARSE = {"cell_width": 200, "depth": 600}


def synthetic(source, frequencies=(8, 64, 512)):
    model = small_model(source, frequencies, range(-500, 501, 200), tolerance=0.01)
    table = cs.soundings_of(cs.simulate(model))
    noise = np.random.default_rng(0).normal(0, 0.02, (len(table), 2)) @ [1, 1j]
    return model.replace(bodies=[]), table.assign(impedance=table.impedance * (1 + noise))


def conductor_distance(y, z, resistivity, shape):
    best = np.argmin(resistivity)
    return shape.distance(shapely.Point(y[best], z[best]))


def test_a_conductor_is_found_and_a_restart_changes_nothing(tmp_path):
    start, data = synthetic(cs.Line(y=-2000))
    whole = invert(start, data, Settings(**COARSE))
    assert whole.converged
    assert conductor_distance(*whole.cells.centres.T, whole.resistivity, BLOCK.shape) < 60
    invert(start, data, Settings(max_iterations=2, **COARSE), checkpoints=tmp_path)
    seen = []
    resumed = invert(
        start, data, Settings(**COARSE), checkpoints=tmp_path, progress=lambda n, _: seen.append(n)
    )
    assert seen[0] == 2
    np.testing.assert_allclose(resumed.resistivity, whole.resistivity, rtol=1e-6)


def test_bounds_fixed_regions_gaps_and_static_shifts():
    start, data = synthetic(cs.PlaneWave())
    shifted = (data.y == 300) & (data["mode"] == "xy")
    data.loc[shifted, "impedance"] *= 1.6
    data.loc[[1, 7], "impedance"] = np.nan
    start = start.replace(earth=cs.Earth(resistivity=[100, 100], thickness=[450]))
    settings = Settings(bounds=(8, 150), fixed=["layer 2"], static_shifts=True, **COARSE)
    found = invert(start, data, settings)
    assert found.rms < 1.3
    assert len(found.data) == len(data) - 2
    assert 8 * (1 - 1e-9) <= found.resistivity.min() < found.resistivity.max() <= 150 * (1 + 1e-9)
    np.testing.assert_allclose(found.resistivity[found.cells.centres[:, 1] > 450], 100)
    assert found.data.static_shift.max() == pytest.approx(1.6, rel=0.08)


def test_the_corrected_forward_model_and_its_jacobian():
    model = small_model(frequencies=[4], bodies=[])
    data = cs.soundings_of(cs.simulate(model), stronger_only=True)
    problem = problem_of(model, data, Settings(forward="correction", **COARSE))
    forward, misfit = problem.forward, problem.misfit
    np.testing.assert_allclose(forward.accurate(forward.start, 2)[::2], data.impedance, rtol=0.005)
    fit = misfit.fit((prediction := forward.predict(forward.start)).values)
    jacobian = forward.jacobian(prediction, misfit.row_factors(fit))
    step = 1e-3 * np.random.default_rng(0).normal(size=len(forward.start))
    moved = misfit.fit(forward.predict(forward.start + step).values)
    np.testing.assert_allclose(fit.residual - moved.residual, jacobian @ step, rtol=0.02)


def test_wide_field_amplitudes_are_fitted_and_a_misplaced_wire_is_pointed_out():
    model = small_model(
        WIRE.replace(current=20), [8, 64, 512, 4096], earth=cs.Earth(resistivity=[60]), bodies=[]
    )
    data = cs.soundings_of(cs.simulate(model), stronger_only=True).assign(impedance=np.nan)
    start = model.replace(earth=cs.Earth(resistivity=[100]))
    # At an RMS of 1, no one of twelve values can be more than 3.5 errors off.
    found = invert(start, data, Settings(error_floor=0.02, **COARSE))
    assert found.converged
    np.testing.assert_allclose(found.data.e_predicted, data.e, rtol=0.07)
    # From the true earth nothing is left to fit, so the current was taken out once.
    assert invert(model, data, Settings(max_iterations=0, **COARSE)).rms < 0.2
    moved = start.replace(sources=[WIRE.replace(points=WIRE.path * 1.2)])
    with pytest.warns(cs.DataWarning, match=r"wire at \[\[-300.0, -2000.0\]"):
        problem_of(moved, data, Settings(**COARSE))


def test_cells_follow_the_ground_and_roughness_is_the_gradient():
    hill = small_model(
        earth=cs.Earth(resistivity=[100], topography=[(-300, 0), (10, -80), (300, 0)])
    )
    cells = ParameterMesh.under(hill, width=50, depth=400)
    assert shapely.union_all(cells.polygons).area == pytest.approx(cells.areas.sum())
    assert cells.centres[:, 1].min() < -50
    squares = ParameterMesh(
        [shapely.box(y, z, y + 10, z + 20) for y in (0, 10, 20) for z in (0, 20)]
    )
    assert np.sum((squares.roughness() @ squares.centres[:, 0]) ** 2) == pytest.approx(
        20 * 40, rel=1e-3
    )


def test_the_command_with_a_wire(tmp_path):
    (tmp_path / "true.toml").write_text(SMALL_TOML)
    start = (
        SMALL_TOML.split("[[body]]")[0]
        + "[[source]]"
        + SMALL_TOML.split("[[source]]")[1].split("[survey]")[0]
    )
    (tmp_path / "start.toml").write_text(start + "[inversion]\ncell_width = 200\ndepth = 400\n")
    cli("run", tmp_path / "true.toml", "--out", tmp_path, "--no-plots")
    cli(
        "invert",
        tmp_path / "start.toml",
        tmp_path / "responses.csv",
        "--out",
        tmp_path,
        "--error-floor",
        0.08,
    )
    summary, cells = (
        json.loads((tmp_path / "summary.json").read_text()),
        pd.read_csv(tmp_path / "model.csv"),
    )
    assert summary["rms"] < 1.1 < summary["history"][0]["rms"]
    assert conductor_distance(cells.y, cells.z, cells.resistivity, BLOCK.shape) < 100
    assert all(
        (tmp_path / name).exists()
        for name in ("model.vtu", "predicted.csv", "section.png", "fit.png")
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["prism-equatorial", "prism-broadside"])
def test_the_prism_from_another_solvers_data(name):
    from benchmarks.inversion import noisy_case

    found = invert(*noisy_case(name))
    prism = cs.load_model(CASES / f"{name}.toml").bodies[0].shape
    assert found.rms <= 1.1
    assert conductor_distance(*found.cells.centres.T, found.resistivity, prism) <= 100
