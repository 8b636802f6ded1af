"""Laws that any 2.5D solution obeys, and layers that go through the finite elements."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import csamt_skfem as cs

from .helpers import BLOCK, WIRE, small_model
from .oracle import as_bodies, empymod_result, field_error, fields_of

OBLIQUE = cs.Wire(points=[(-2300, -1500), (-1700, -2100)], current=3)
MATERIALS = {
    "plain": 10,
    "anisotropic": cs.Anisotropic(x=10, y=10, z=60),
    "cole-cole": cs.ColeCole(rho0=20, chargeability=0.5, tau=0.01, exponent=0.6),
}


@pytest.mark.parametrize(
    ("material", "formulation"), [(m, "auto") for m in MATERIALS] + [("anisotropic", "ex-hx")]
)
def test_oblique_wire_over_layers_as_bodies(material, formulation):
    earth = cs.Earth(resistivity=[100, MATERIALS[material], 300], thickness=[200, 300])
    model = small_model(OBLIQUE, **as_bodies(earth)).with_solver(formulation=formulation)
    result = cs.simulate(model)
    assert result.unknowns.item() > 0
    assert field_error(fields_of(result), empymod_result(earth, model)).max() < 0.005


def test_three_different_axes_match_the_direct_current_closed_form():
    rho = np.array([30.0, 120, 60])
    wire = cs.Wire(points=[(-200, -900), (100, -600)])
    result = cs.simulate(
        small_model(wire, [1e-4], x=400, earth=cs.Earth(resistivity=[rho]), bodies=[])
    )
    rays = np.column_stack([result.x, result.y]) - wire.path[:, None]
    poles = (
        np.sqrt(rho.prod()) / (2 * np.pi) * rays * rho[:2] / ((rays**2 @ rho[:2]) ** 1.5)[..., None]
    )
    got, want = fields_of(result)[0, 0, :, :2], poles[1] - poles[0]
    assert (np.linalg.norm(got - want, axis=1) / np.linalg.norm(want, axis=1)).max() < 0.005


def test_reciprocity_over_a_body():
    ends = (-900, -700), (600, 400)
    there, back = (
        cs.simulate(
            small_model(
                x=b[0],
                y=[b[1]],
                sources=[cs.Dipole(name=str(n), position=a, azimuth=n) for n in (0, 90)],
            )
        )
        for a, b in (ends, ends[::-1])
    )
    forwards, backwards = (fields_of(r)[:, 0, 0, :2] for r in (there, back))
    assert np.abs(forwards - backwards.T).max() < 0.005 * np.abs(forwards).max()
    assert np.abs(forwards - forwards.T).max() > 0.02 * np.abs(forwards).max()


def test_reversing_the_wire_negates_the_fields_and_keeps_the_resistivity():
    reverse = OBLIQUE.replace(name="reverse", points=OBLIQUE.points[::-1])
    result = cs.simulate(small_model(sources=[OBLIQUE, reverse], tolerance=0.05))
    np.testing.assert_allclose(fields_of(result)[0], -fields_of(result)[1], rtol=1e-6)
    np.testing.assert_allclose(*result.rho_xy, rtol=1e-6)
    assert result.tensor_zxy.isnull().all()


@settings(max_examples=3)
@given(st.floats(-1, 3), st.floats(0.3, 3))
def test_scaling_lengths_and_frequency_together_changes_nothing(log_f, scale):
    def wave(factor):
        body = BLOCK.replace(polygon=np.array(BLOCK.polygon) * factor)
        return cs.simulate(
            small_model(
                cs.PlaneWave(),
                [10**log_f / factor**2],
                np.array([-200, 0, 200]) * factor,
                bodies=[body],
            )
        )

    plain, scaled = wave(1), wave(scale)
    for name in ("rho_xy", "rho_yx"):
        np.testing.assert_allclose(plain[name].values, scaled[name].values, rtol=0.01)
        np.testing.assert_allclose(plain[name].values, plain[name].values[..., ::-1], rtol=0.01)


def test_a_station_in_line_with_an_electrode_is_right():
    earth = cs.Earth(resistivity=[100, 10], thickness=[300])
    model = small_model(
        cs.Wire(points=[(-3000, -500), (-3000, 500)]), [2], [-500, 499, 500], **as_bodies(earth)
    )
    assert field_error(fields_of(cs.simulate(model)), empymod_result(earth, model)).max() < 0.005


def test_mn_dipoles_on_the_mesh_match_the_analytic_ones():
    model = small_model(earth=cs.Earth(resistivity=[100, 10], thickness=[200]), bodies=[], x=500)
    model = model.replace(
        survey=model.survey.replace(stations=model.survey.stations.replace(length=600, azimuth=60))
    )
    exact, meshed = (
        fields_of(cs.simulate(model.with_solver(formulation=f))) for f in ("auto", "edge")
    )
    assert field_error(meshed, exact).max() < 0.005


def test_both_formulations_agree_over_an_outcrop():
    model = small_model(bodies=[cs.structures.basin(0, 600, 80, 20)], y=[-400, 30, 200], x=300)
    first, second = (
        fields_of(cs.simulate(model.with_solver(formulation=f))) for f in ("ex-hx", "edge")
    )
    assert field_error(first, second).max() < 0.005


def test_utm_coordinates_change_nothing():
    shift = np.array([500_000, 4_300_000])
    moved = small_model(
        WIRE.replace(points=WIRE.path + shift),
        x=shift[0],
        y=np.array([-200, 0, 230]) + shift[1],
        bodies=[BLOCK.replace(polygon=np.array(BLOCK.polygon) + np.array([shift[1], 0]))],
    )
    assert (
        field_error(fields_of(cs.simulate(moved)), fields_of(cs.simulate(small_model()))).max()
        < 0.005
    )
