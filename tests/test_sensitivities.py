"""The Jacobian against finite differences and against its own transpose."""

import numpy as np
import pytest
import shapely

import csamt_skfem as cs
from csamt_skfem.inversion import ForwardOperator, ParameterMesh

SOURCES = {
    "wire": cs.Wire(points=[(-1500, -900), (-1300, -700)]),
    "dipole": cs.Dipole(position=(300, -1500), azimuth=20),
    "line": cs.Line(y=-1500),
    "plane-wave": cs.PlaneWave(),
}


def model_with(source, length=0):
    return cs.Model(
        earth=cs.Earth(
            resistivity=[100, cs.Anisotropic(x=30, y=40, z=90)],
            thickness=[250],
            topography=[(-300, 0), (400, -40)],
        ),
        bodies=[cs.Body(name="ore", resistivity=10, polygon=shapely.box(-150, 80, 150, 200))],
        sources=[source],
        survey={"frequencies": [20], "stations": {"y": [-100, 220], "length": length}},
        solver={"order": 2, "tolerance": 0.1, "mesh_scale": 2},
    )


@pytest.fixture(scope="module", params=SOURCES)
def operator(request):
    model = model_with(SOURCES[request.param], length=40 * (request.param == "dipole"))
    responses = ["ex", "hz", "zxy", "tzy", "rho_xy", "phase_xy"] + ["zyx"] * (
        request.param != "line"
    )
    cells = ParameterMesh.under(model, width=300, depth=400) if request.param != "wire" else None
    return ForwardOperator(model, responses, cells)


def test_taylor_remainder_is_second_order(operator):
    direction = np.random.default_rng(1).normal(size=len(operator.start))
    values, jacobian = operator.linearise()
    remainders = [
        np.linalg.norm(
            (operator.predict(operator.start + h * direction) - values - h * jacobian @ direction)
            / values
        )
        for h in (0.02, 0.005)
    ]
    assert np.log(remainders[0] / remainders[1]) / np.log(4) == pytest.approx(2, abs=0.05)


def test_tangent_and_adjoint_solves_are_transposes(operator):
    rng, linear = np.random.default_rng(2), operator.linear_operator()
    values, jacobian = operator.linearise()
    v, w = (
        rng.normal(size=linear.shape[1]),
        rng.normal(size=linear.shape[0]) / np.tile(np.abs(values), 2),
    )
    forwards = w @ linear.matvec(v)
    assert forwards == pytest.approx(v @ linear.rmatvec(w), rel=1e-7)
    assert forwards == pytest.approx(w @ np.vstack([jacobian.real, jacobian.imag]) @ v, rel=1e-7)


def test_operator_agrees_with_simulate_and_holds_fixed_regions():
    model = model_with(cs.PlaneWave()).replace(solver={})
    operator = ForwardOperator(model, "rho_yx", fixed=["ore"])
    rho, jacobian = operator.linearise()
    np.testing.assert_allclose(rho, cs.simulate(model).rho_yx.values.ravel(), rtol=0.01)
    assert operator.free.tolist() == [True, True, False]
    assert not jacobian[:, 2].any()
    assert jacobian[:, 0].min() > 0
