"""Estimates, flags, refinement and convergence studies."""

import numpy as np
import pytest

import csamt_skfem as cs
from benchmarks.accuracy import judge

from .helpers import small_model
from .oracle import field_error, fields_of

LAYERS = {"earth": cs.Earth(resistivity=[100, 30], thickness=[400]), "bodies": []}


@pytest.mark.parametrize(
    "handicap",
    [{"order": 1}, {"order": 2, "mesh_scale": 2}, {"padding": 1}, {"wavenumbers": 5}],
    ids=str,
)
def test_each_kind_of_error_is_flagged(handicap):
    model = small_model(cs.Wire(points=[(-2000, -300), (-2000, 300)]), [1], **LAYERS)
    with pytest.warns(cs.AccuracyWarning, match="flagged"):
        result = cs.simulate(model.with_solver(formulation="edge", max_refinements=0, **handicap))
    error = field_error(fields_of(result), fields_of(cs.simulate(model)))
    assert error.max() > 0.005
    assert result.flagged.values[error > 0.005].all()


def test_a_narrow_domain_is_flagged_under_a_plane_wave():
    model = small_model(cs.PlaneWave(), [1.6], bodies=[cs.structures.contact(100, 1)])
    with pytest.warns(cs.AccuracyWarning):
        narrow = cs.simulate(model.with_solver(padding=1))
    wrong = (abs(narrow.zxy / cs.simulate(model).zxy - 1) > 0.005).values
    assert wrong.any()
    assert narrow.flagged.values[wrong].all()


def test_refinement_rescues_a_coarse_mesh_of_low_order():
    model = small_model(cs.Line(y=-1500), tolerance=0.01, **LAYERS)
    result = cs.simulate(
        model.with_solver(formulation="edge", order=3, mesh_scale=3, max_refinements=10)
    )
    assert result.refinements.item() > 0
    assert field_error(fields_of(result), fields_of(cs.simulate(model))).max() < 0.01


def test_a_point_station_on_a_contact_is_flagged_and_a_dipole_is_not():
    model = small_model(cs.PlaneWave(), y=[-200, 0], bodies=[cs.structures.contact(0, 10)])
    with pytest.warns(cs.AccuracyWarning, match="MN length"):
        assert cs.simulate(model).flagged.values.ravel().tolist() == [False, True]
    survey = model.survey.replace(stations=model.survey.stations.replace(length=50))
    assert not cs.simulate(model.replace(survey=survey)).flagged.any()


def test_a_station_just_beside_a_kink_is_within_tolerance():
    ridge = cs.Earth(resistivity=[100], topography=[(-600, 0), (0, -100), (600, 0)])
    # At some of these, Gmsh spans the whole ridge with one triangle.
    model = small_model(cs.PlaneWave(), [4, 64, 256], [-1.5, 0.2, 300], earth=ridge, bodies=[])
    finer = model.with_solver(tolerance=1e-4, mesh_scale=0.5)
    np.testing.assert_allclose(cs.simulate(model).zyx, cs.simulate(finer).zyx, rtol=0.002)


def test_the_decoupled_method_is_flagged_and_close_in_the_far_zone():
    model = small_model(frequencies=[2000])
    with pytest.warns(cs.AccuracyWarning, match="approximation"):
        quick = cs.simulate(model.with_solver(formulation="decoupled"))
    assert quick.flagged.all()
    np.testing.assert_allclose(quick.rho_xy, cs.simulate(model).rho_xy, rtol=0.03)


def test_an_unsound_formulation_is_refused():
    hill = cs.Earth(resistivity=[100], topography=[(0, 0), (500, -50)])
    for keys, cause in (
        ({"earth": hill}, "flat ground"),
        ({"bodies": [cs.structures.contact(-2000, 1)]}, "unsound"),
    ):
        with pytest.raises(cs.InputError, match=cause):
            cs.simulate(small_model(**keys).with_solver(formulation="ex-hx"))


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_study_shows_the_order_of_the_elements(order):
    model = small_model(cs.Line(y=-1500), [4], range(-500, 501, 37), **LAYERS).with_solver(
        padding=300
    )
    study = cs.converge(
        model.with_solver(order=order), "subdivisions", reference=cs.simulate(model)
    )
    # H is a derivative of the solution, so it converges as h^order.
    assert study.table.observed_order.iloc[-1] == pytest.approx(order, abs=0.35)
    assert study.table.unknowns.is_monotonic_increasing


def test_richardson_extrapolation_beats_the_widest_domain():
    model = small_model(cs.Line(y=-1500), [1], **LAYERS).with_solver(order=6)
    study = cs.converge(model, "domain", [4, 8, 16], reference=cs.simulate(model))
    last = study.table.iloc[-1]
    assert last.extrapolated_error < 0.5 * last.error
    assert study.extrapolated.ex.shape == (1, 1, 3)


@pytest.mark.slow
def test_random_models_meet_the_tolerance():
    error, flagged = np.hstack([judge(seed)[:2] for seed in range(32)])
    assert np.mean(error <= 1) >= 0.95
    assert error[flagged == 0].max() < 3
