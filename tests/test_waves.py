"""Displacement currents: in the air over any earth, and in the earth itself."""

import warnings

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special
from scipy.sparse.linalg import splu

import csamt_skfem as cs
from csamt_skfem import sounding
from csamt_skfem.constants import LIGHT_SPEED, MU0
from csamt_skfem.inversion import ForwardOperator, Settings, invert, invert_line
from csamt_skfem.io.model_file import toml_text
from csamt_skfem.layered.surface import SurfaceResponse

from .helpers import cli
from .oracle import CASES, as_bodies, case_error, field_error, fields_of

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
EPSILON0 = 1 / (MU0 * LIGHT_SPEED**2)
DIPOLE, WIRE = cs.Dipole(position=(0, 0)), cs.Wire(points=[(-500, 0), (500, 0)])
HALF_SPACE = cs.Earth(resistivity=[100])
close = np.testing.assert_allclose


def model_with(waves, source=DIPOLE, earth=HALF_SPACE, frequencies=(8192,), bodies=(), **stations):
    return cs.Model(
        earth=earth,
        bodies=bodies,
        sources=[source],
        survey=cs.Survey(frequencies=frequencies, stations=cs.Stations(**stations)),
        solver=cs.Solver(displacement_currents=waves),
    )


def quietly(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.AccuracyWarning)
        return cs.simulate(model)


@pytest.mark.parametrize(("name", "limit"), [("waves-layers", 2e-4), ("waves-bodies", 0.005)])
def test_the_reference_cases(name, limit):
    result = cs.simulate(cs.load_model(CASES / f"{name}.toml"))
    assert case_error(cs.responses_table(result), name) < limit


@given(st.floats(2, 4.3), st.floats(3.3, 4.6), st.floats(0, 2 * np.pi))
def test_a_good_conductor_against_the_far_field(log_f, log_r, angle):
    earth, r, f = cs.Earth(resistivity=[0.01]), 10**log_r, 10**log_f
    result = cs.simulate(
        model_with(True, DIPOLE, earth, [f], x=r * np.cos(angle), y=[r * np.sin(angle)])
    )
    s = 2j * np.pi * f * r / LIGHT_SPEED
    along, across = np.cos(angle) * (1 + s + s**2), 2 * np.sin(angle) * (1 + s)
    want = (
        0.01
        / (2 * np.pi * r**3)
        * np.exp(-s)
        * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        @ [along, across]
    )
    assert np.linalg.norm(fields_of(result).ravel()[:2] - want) < 2e-3 * np.linalg.norm(want)


@given(st.floats(2, 5), st.floats(1, 4.2), st.floats(1, 6), st.floats(1, 30))
def test_hz_over_any_half_space_against_its_closed_form(log_f, log_r, log_rho, permittivity):
    r, f = 10**log_r, 10**log_f
    earth = cs.Earth(resistivity=[10**log_rho], permittivity=permittivity)
    omega = 2 * np.pi * f
    sigma = np.array([0, 10**-log_rho]) + 1j * omega * EPSILON0 * np.array([1, permittivity])
    g = r * np.sqrt(1j * omega * MU0 * sigma)
    want = -np.diff((3 + 3 * g + g**2) * np.exp(-g)) / np.diff(g**2) / (2 * np.pi * r**2)
    close(cs.simulate(model_with(True, DIPOLE, earth, [f], y=[r])).hz.item(), want, rtol=2e-4)


@pytest.mark.parametrize(
    ("source", "code", "z"),
    [
        (cs.Dipole(position=(0, 0, 20)), 1, 30),
        (cs.Dipole(position=(0, 0)), 1, 30),
        (cs.MagneticDipole(position=(0, 0, -40), dip=0), 4, 30),
        (cs.MagneticDipole(position=(0, 0, -40)), 6, 30),
    ],
)
def test_layers_against_empymod(source, code, z):
    import empymod

    earth = cs.Earth(resistivity=[3000, 300], thickness=[80], permittivity=[9, 20])
    x, y, f = np.array([900.0, 2500]), np.array([1200.0, 400]), 30_000
    result = cs.simulate(model_with(True, source, earth, [f], x=x, y=y, z=[z, z]))
    want = [
        empymod.dipole(
            [0, 0, (*source.position, 1e-4)[2]], [x, y, z], [0, 80], [1e20, 3000, 300], f,
            ab=10 * receiver + code, epermH=[1, 9, 20], epermV=[1, 9, 20], verb=0, ht="qwe",
            htarg={"nquad": 2001, "maxint": 80, "rtol": 1e-9, "pts_per_dec": 0},
        )
        for receiver in (1, 2, 4, 5, 6)
    ]  # fmt: skip
    # empymod's magnetic sources have the moment 1/(iωμ0).
    want = np.transpose(want) * (2j * np.pi * f * MU0 if code > 3 else 1)
    plain = cs.simulate(model_with(False, source, earth, [f], x=x, y=y, z=[z, z]))
    assert (
        field_error(fields_of(result), want).max()
        < 0.01
        < field_error(fields_of(plain), want).max() / 10
    )


@pytest.mark.parametrize("source", [WIRE, cs.Line(y=0)])
def test_the_fast_surface_fields_and_their_derivatives(source):
    earth, f = cs.Earth(resistivity=[2000, 50], thickness=[120]), np.array([30.0, 20_000])
    result = cs.simulate(model_with(True, source, earth, f, x=5000, y=[6000]))
    response = SurfaceResponse(source, 5000, 6000, 0, waves=f.max())
    sigma, thickness = 1 / np.array(earth.resistivity), np.array(earth.thickness)
    e, h, de, dh = (one[0] for one in response.fields(sigma, thickness, f))
    close([e, h], [result.ex.values.ravel(), result.hy.values.ravel()], rtol=1e-4)
    nudged = response.fields(sigma * [1.0001, 1], thickness, f)
    close([de[:, 0], dh[:, 0]], [(nudged.e[0] - e) / 1e-4, (nudged.h[0] - h) / 1e-4], rtol=2e-3)


def test_resistive_layers_given_as_bodies_up_to_40_khz():
    earth = cs.Earth(resistivity=[8000, 2000, 20_000], thickness=[60, 200], permittivity=8)
    where = {"frequencies": [40_000], "x": [6000, 0, 4000], "y": [1000, 5000, 3000]}
    exact = cs.simulate(model_with(True, WIRE, earth, **where))
    keys = as_bodies(earth)
    top, bodies = (
        keys["earth"].replace(permittivity=8),
        [b.replace(permittivity=8) for b in keys["bodies"]],
    )
    meshed = quietly(model_with(True, WIRE, top, bodies=bodies, **where))
    assert field_error(fields_of(meshed), fields_of(exact)).max() < 0.005


def by_finite_differences(conductor, stations, frequency, waves):
    """Ex and Hy of a line current at the origin, with the outer cells stretched to absorb."""
    outer = 25 * 1.35 ** np.arange(1, 30)
    widths = [
        np.diff(
            np.unique(
                [
                    *np.geomspace(3, 5000, 40),
                    0,
                    *(1e4 - np.geomspace(300, 5000, 25)),
                    *np.arange(9700, 10301, 10.0),
                ]
            )
        ),
        np.full(30, 5.0),
    ]
    y, z = (
        np.concatenate([lead[::-1], own, trail])
        for own, lead, trail in zip(
            widths, (outer / 8, outer / 10), (outer / 2, outer[:8] / 4), strict=True
        )
    )
    edges = [np.cumsum([0, *h]) - h[:29].sum() for h in (y, z)]
    middles = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
    sigma = np.where(shapely.contains_xy(conductor, *middles), 0.2, 0.01) * (middles[1] > 0)
    sigma = sigma + waves * 2j * np.pi * frequency * EPSILON0
    y, z = (
        h * np.where(np.abs(e[1:]) > 1.3e4, 1 - 1j, 1) for h, e in zip((y, z), edges, strict=True)
    )
    steps = [
        sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(len(h), len(h) - 1)) for h in (y, z)
    ]
    stiff = [d.T @ sparse.diags_array(1 / h) @ d for d, h in zip(steps, (y, z), strict=True)]
    means = [abs(d).T @ sparse.diags_array(h / 2) for d, h in zip(steps, (y, z), strict=True)]
    mass = [sparse.diags_array(m.sum(axis=1)) for m in means]
    conduction = sparse.diags_array((means[0] @ sigma @ means[1].T).ravel())
    matrix = sparse.kron(stiff[0], mass[1]) + sparse.kron(mass[0], stiff[1])
    load = np.zeros((len(y) - 1, len(z) - 1), complex)
    load[28, 28] = 1
    e = splu(sparse.csc_array(matrix + 2j * np.pi * frequency * MU0 * conduction)).solve(
        load.ravel()
    )
    e = e.reshape(load.shape)[np.abs(edges[0][1:-1, None] - stations).argmin(axis=0)]
    return np.array([e[:, 28], e[:, 27] - e[:, 28]])


@pytest.mark.parametrize("box", [(9900, 20, 10100, 80), (9950, 5, 10010, 140)])
def test_a_body_against_finite_differences_that_mesh_the_waves(box):
    conductor, y = shapely.box(*box), np.array([9800, 9900, 9960, 10000, 10050, 10120])
    body, line = cs.Body(resistivity=5, polygon=conductor), cs.Line(y=0)
    whole, plain = (quietly(model_with(w, line, bodies=[body], y=y)) for w in (True, False))
    ours = np.array([(whole[name] / plain[name]).values.ravel() for name in ("ex", "hy")])
    with_body, without = (
        np.divide(*(by_finite_differences(shape, y, 8192, waves) for waves in (True, False)))
        for shape in (conductor, shapely.box(0, -9, 1, -8))
    )
    # The grid's own error in the wave is shared by both, and the half-space has a closed form.
    s = 2j * np.pi * 8192 * y / LIGHT_SPEED
    miss = np.abs(ours / (with_body / without * s * special.kv(1, s)) - 1).max(axis=0)
    assert miss.max() < min(0.002, whole.error.max())


def test_reciprocity_over_a_body():
    body = cs.Body(resistivity=10, polygon=shapely.box(7900, 30, 8400, 150))
    a, b = (0, 0), (3000, 8000)
    there = quietly(model_with(True, cs.Dipole(position=a), bodies=[body], x=b[0], y=[b[1]]))
    back = quietly(
        model_with(True, cs.Dipole(position=b, azimuth=90), bodies=[body], x=a[0], y=[a[1]])
    )
    assert abs(there.ey.item() / back.ex.item() - 1) < 0.01


def test_full_zone_resistivities_recover_the_half_space():
    x, y = 15_000 * np.array([[0, 0.6, 0.97], [1, 0.8, 0.243]])
    result = sounding.add_apparent(
        cs.simulate(model_with(True, WIRE, frequencies=[16, 8192], x=x, y=y))
    )
    for name in ("rho_ephi", "rho_e", "rho_hz", "rho_impedance"):
        close(result[name], 100, rtol=1e-3)
    assert result.zone.values[0, :, 0].tolist() == ["far", "wave"]
    field = result.ex.values[0, 1, 0]
    close(
        sounding.wide_field(field, 8192, WIRE, 0, 15_000, displacement_currents=True).rho, 100, 1e-3
    )
    with pytest.warns(cs.PhysicsWarning, match="by up to 176 %"):
        close(sounding.wide_field(field, 8192, WIRE, 0, 15_000).rho, 276, rtol=0.01)


def test_one_warning_says_how_much_and_from_where():
    where = {"frequencies": [256, 1024, 2048, 8192], "y": [10_000]}
    with pytest.warns(cs.PhysicsWarning, match="from 2048 Hz; set displacement_currents") as caught:
        plain = cs.simulate(model_with(False, WIRE, **where))
    true = np.abs(cs.simulate(model_with(True, WIRE, **where)).ex / plain.ex - 1).max().item()
    assert len(caught) == 1
    assert float(str(caught[0].message).split("up to ")[1].split()[0]) == pytest.approx(
        100 * true, 0.02
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cs.simulate(model_with(False, WIRE, frequencies=[1024], y=[10_000]))
    rock = cs.Earth(resistivity=[30_000], permittivity=10)
    with pytest.warns(cs.PhysicsWarning, match="from 10000 Hz"):
        cs.simulate(model_with(False, cs.PlaneWave(), rock, [100, 10_000], y=[0]))


def test_whatever_reads_a_result_follows_it(tmp_path):
    (tmp_path / "m.toml").write_text(
        toml_text(model_with(True, WIRE, frequencies=[64, 8192], y=[9000]))
    )
    cli("run", tmp_path / "m.toml", "--out", tmp_path, "--no-plots")
    wire = ["--transmitter", -500, 0, 500, 0, "--no-plots", "--out", tmp_path / "a"]
    done = cli("apparent", tmp_path / "responses.csv", *wire)
    close(pd.read_csv(tmp_path / "a/apparent.csv").rho_e, 100, rtol=1e-3)
    assert "displacement" not in done.stderr
    for name in ("result.nc", "a/apparent.csv"):
        close(sounding.apparent_table(cs.read_soundings(tmp_path / name)).rho_e, 100, rtol=1e-3)
    done = cli("apparent", tmp_path / "responses.csv", *wire, "--no-displacement-currents")
    assert done.stderr.count("displacement currents are left out") == 1


def test_derivatives_leave_the_permittivity_alone():
    earth = cs.Earth(resistivity=[20_000, 3000], thickness=[150], permittivity=12)
    model = model_with(True, WIRE, earth, [20_000], y=[2500])
    operator = ForwardOperator(model.with_solver(order=5, tolerance=0.001), ["ex", "zxy"])
    values, jacobian = operator.linearise()
    close(values, [cs.simulate(model)[name].item() for name in ("ex", "zxy")], rtol=0.005)
    nudge = np.array([1e-4, 0])
    close(jacobian[:, 0], (operator.predict(operator.start + nudge) - values) / 1e-4, rtol=1e-3)
    other = cs.simulate(model.replace(earth=earth.replace(resistivity=[5000, 3000])))
    close(operator.predict(np.log([5000, 3000]))[1], other.zxy.item(), rtol=0.02)


@pytest.mark.parametrize("dimension", [1, 2])
def test_an_inversion_of_fields_turns_them_on(dimension):
    wire = cs.Wire(points=[(-12_000, -500), (-12_000, 500)])
    model = model_with(True, wire, frequencies=4.0 ** np.arange(3, 7.5), y=np.arange(0, 301, 100))
    data = cs.soundings_of(cs.simulate(model), stronger_only=True).drop(
        columns="displacement_currents"
    )
    settings = Settings(fit="e", dimension=dimension, max_iterations=2 - dimension)
    found = invert_line(data, settings)
    assert "Displacement currents are on" in found.steps["physics"][0]
    assert found.rms < 0.3
    close(found.resistivity[found.visibility > 0.5], 100, rtol=0.1)
    with pytest.warns(cs.PhysicsWarning, match="--displacement-currents"):
        assert invert(HALF_SPACE, data, settings.replace(max_iterations=0)).rms > 10


def test_the_field_inside_the_earth_has_them_too():
    earth = cs.Earth(resistivity=[300, 30], thickness=[60])
    model = model_with(True, WIRE, earth, y=[7000], z=[40], x=2000)
    meshed = model.replace(
        **as_bodies(earth), survey=model.survey.replace(stations={"x": 2000, "y": [7000]})
    )
    inside = cs.solve_fields(meshed, 8192, resolution=3000).fields(2000, 7000, 40)
    assert field_error(fields_of(inside), fields_of(cs.simulate(model))[0, 0]).max() < 0.01


def test_too_many_wavelengths_are_refused():
    with pytest.raises(cs.InputError, match="167 wavelengths"):
        cs.simulate(model_with(True, frequencies=[1e6], y=[50_000]))
