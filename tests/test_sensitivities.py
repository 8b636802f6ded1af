"""The Jacobian against finite differences and against its own transpose."""

import numpy as np
import pytest
import shapely

import csamt_skfem as cs
from csamt_skfem.data.observations import PARTS, part_of
from csamt_skfem.fem.system import System
from csamt_skfem.forward.readings import Readings
from csamt_skfem.inversion import ForwardOperator, ParameterMesh, ParameterVolume
from csamt_skfem.inversion.sensitivities import adjoint_3d

from .helpers import small_model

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


# Stations in the air, down a hole and on the ground, with their own axes, and their responses.
LAYOUTS = {
    "drone": (
        cs.Loop(points=[(0, -900), (300, -900), (100, -600)]),
        {"depth": -40, "dip": 10},
        ["hx", "hy", "hz", "tzy", "h_major", "h_minor"],
    ),
    "borehole": (
        cs.MagneticDipole(position=(50, -500, -60), dip=40),
        {"depth": [60, 300], "length": 20, "roll": 30},
        ["ex", "ey", "ez", "hz", "e_major"],
    ),
    "voltage": (
        cs.Dipole(position=(0, -700, 90), dip=30, azimuth=50),
        {"length": 60, "voltage": True, "rotation": 20},
        ["ex", "ey", "zyx", "e_minor"],
    ),
    "turned": (
        cs.PlaneWave(),
        {"rotation": [15, -40]},
        ["zxx", "zxy", "zyx", "zyy", "tzx", "tzy", "rho_yx", "phase_yx"],
    ),
}
VOLUMES = {
    "3D wire": ("wire", ["ex", "hz", "zyx"]),
    "3D plane-wave": ("plane-wave", ["zxx", "zxy", "tzx"]),
}


@pytest.fixture(scope="module", params=[*SOURCES, *LAYOUTS, *VOLUMES])
def operator(request):
    if request.param in VOLUMES:
        source, responses = VOLUMES[request.param]
        model = model_with(SOURCES[source]).with_solver(order=1)
        section = ParameterMesh.under(model, width=300, depth=300)
        operator = ForwardOperator(model, responses, ParameterVolume(section, (-300, -100, 150)))
        operator.start = operator.start + np.random.default_rng(0).normal(size=len(operator.start))
        return operator
    if request.param in LAYOUTS:
        source, keys, responses = LAYOUTS[request.param]
        model = model_with(source)
        survey = model.survey.replace(stations=model.survey.stations.replace(**keys))
        return ForwardOperator(model.replace(survey=survey), responses)
    model = model_with(SOURCES[request.param], length=40 * (request.param == "dipole"))
    responses = ["ex", "hz", "zxy", "tzy", "rho_xy", "phase_xy"]
    responses += ["zyx"] * (request.param != "line")
    cells = ParameterMesh.under(model, width=300, depth=400) if request.param != "wire" else None
    return ForwardOperator(model, responses, cells)


def test_taylor_remainder_is_second_order(operator):
    direction = np.random.default_rng(1).normal(size=len(operator.start))
    values, jacobian = operator.linearise(operator.start)
    remainders = [
        np.linalg.norm(
            (operator.predict(operator.start + h * direction) - values - h * jacobian @ direction)
            / values
        )
        for h in (0.02, 0.005)
    ]
    assert np.log(remainders[0] / remainders[1]) / np.log(4) == pytest.approx(2, abs=0.05)


def test_tangent_and_adjoint_solves_are_transposes(operator):
    rng, linear = np.random.default_rng(2), operator.linear_operator(operator.start)
    values, jacobian = operator.linearise(operator.start)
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


@pytest.mark.parametrize("part", PARTS)
def test_each_part_of_a_datum_has_the_right_slope(part):
    rng, parts, frequency = np.random.default_rng(3), np.full(5, part), np.full(5, 8.0)
    values, change = rng.normal(size=(2, 5, 2)) @ [1, 1j]
    ahead, behind = (part_of(values + h * change, parts, frequency)[0] for h in (1e-6, -1e-6))
    slope = (part_of(values, parts, frequency)[1] * change).real
    np.testing.assert_allclose((ahead - behind) / 2e-6, slope, rtol=1e-6)


def test_a_remote_reference_has_the_right_slopes():
    for rotation in (0, 30):
        stations = cs.Stations(y=[0, 500], rotation=rotation)
        model = model_with(cs.PlaneWave()).replace(
            survey={"frequencies": [1], "stations": stations}
        )
        zero = np.zeros(3, int)
        places = {"source": zero, "frequency": zero, "station": zero, "reference": zero + 1}
        readings = Readings(model, ["zxy", "zyx", "tzy"], **places)
        shape = (2, len(readings.entries.station), 2)
        fields, change = np.random.default_rng(4).normal(size=shape) @ [1, 1j]
        ahead, behind = (readings.of(fields + h * change)[0] for h in (1e-6, -1e-6))
        np.testing.assert_allclose(
            (ahead - behind) / 2e-6, readings.of(fields)[1] @ change, rtol=1e-6
        )
        assert set(readings.entries.station[readings.entries.component == 4]) == {1}


def test_the_axes_of_an_ellipse_are_its_extremes():
    model = model_with(SOURCES["wire"])
    ex, ey, major, minor = (
        ForwardOperator(model, ["ex", "ey", "e_major", "e_minor"]).predict().reshape(4, -1)
    )
    turn = np.exp(1j * np.linspace(0, np.pi, 20001))[:, None]
    size = np.hypot((ex * turn).real, (ey * turn).real)
    np.testing.assert_allclose([major, minor], [size.max(axis=0), size.min(axis=0)], rtol=1e-3)


def test_factors_that_last_from_step_to_step_change_no_value(monkeypatch):
    model = model_with(SOURCES["wire"]).with_solver(order=1)
    cells = ParameterVolume(ParameterMesh.under(model, width=300, depth=300), (-300, -100, 150))
    made, factorise, found = [], System.factorise, []
    monkeypatch.setattr(System, "factorise", lambda *given: made.append(1) or factorise(*given))
    for share in (0, 1):
        monkeypatch.setattr(adjoint_3d, "_LASTING", share)
        operator = ForwardOperator(model, "ex", cells)
        first, second = operator.start + np.random.default_rng(0).normal(size=(2, len(cells.sizes)))
        operator.predict(first)
        made.clear()
        found.append(operator.predict(second))
        assert bool(made) != bool(share)
    np.testing.assert_allclose(*found, rtol=1e-7)


def test_a_volume_of_cells_agrees_with_a_body():
    block = cs.Body(resistivity=10, polygon=shapely.box(-100, 100, 100, 200), strike=(-100, 100))
    model = small_model(bodies=[block], x=[0, 150], y=[0, 60], tolerance=0.01)
    section = ParameterMesh(
        [shapely.box(y, z, y + 50, z + 50) for y in range(-100, 100, 50) for z in (100, 150)]
    )
    operator = ForwardOperator(
        model, "ex", ParameterVolume(section, (-200, -100, -80, 0, 80, 100, 200))
    )
    operator.order = 3
    expected = cs.simulate(model).ex.values.ravel()
    np.testing.assert_allclose(operator.predict(), expected, rtol=0.015)
    assert np.abs(operator.predict(0 * operator.start + np.log(100)) / expected - 1).max() > 0.15
    with pytest.raises(cs.InputError, match="needs dimension 3"):
        ForwardOperator(model, "ex")
