"""Graded, magnetic and tilted rock, and forms of the user's own, against what is independent."""

import empymod
import numpy as np
import pandas as pd
import pytest
import shapely
import skfem
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import csamt_skfem as cs
from csamt_skfem.constants import MU0
from csamt_skfem.inversion import Settings, invert

from .helpers import observed, small_model

RAMP = xr.DataArray([[20.0, 400], [60, 100]], {"y": [-100, 100], "z": [100, 300]})
ROCKS = {
    "magnetic": {"resistivity": 100, "permeability": 4},
    "tilted": {"resistivity": cs.Anisotropic(x=20, y=10, z=200, dip=35)},
    "graded": {"resistivity": RAMP},
}
BOX = shapely.box(-150, 60, 150, 300)


def relative(a, b):
    return float(np.abs(a - b).max() / np.abs(b).max())


def test_a_tilted_magnetic_half_space_has_its_closed_form():
    rock = cs.Anisotropic(x=40, y=10, z=200, dip=30)
    earth = cs.Earth(resistivity=[rock], permeability=[3])
    result = cs.simulate(small_model(cs.PlaneWave(), earth=earth, bodies=[]))
    # No current crosses the ground, so Ey sees the resistivity along y.
    for name, rho in (("zxy", 40), ("zyx", 10 * 0.75 + 200 * 0.25)):
        assert np.allclose(np.abs(result[name]), np.sqrt(2 * np.pi * 16 * 3 * MU0 * rho), rtol=3e-3)


def test_buried_sensors_in_magnetic_rock_match_empymod():
    source = cs.Dipole(position=(-700, -300, 20), azimuth=30)
    stations = cs.Stations(y=[0, 200], z=[50, 200])
    earth = cs.Earth(resistivity=[100, 30], thickness=[100], permeability=[1, 5])
    result = cs.simulate(
        cs.Model(earth=earth, sources=[source], survey={"frequencies": [100], "stations": stations})
    )
    keys = {
        "depth": [0, 100],
        "res": [2e14, 100, 30],
        "mpermH": [1, 1, 5],
        "epermH": [0] * 3,
        "verb": 0,
    }
    for n, (y, z) in enumerate([(0, 50), (200, 200)]):
        for field in "eh":
            true = [
                empymod.bipole(
                    [-700, -300, 20, 30, 0],
                    [0, y, z, turn, 0],
                    freqtime=100,
                    mrec=field == "h",
                    **keys,
                )
                for turn in (0, 90)
            ]
            assert (
                relative(
                    np.array([result[field + axis].values.ravel()[n] for axis in "xy"]),
                    np.array(true),
                )
                < 0.005
            )


def test_reciprocity_over_tilted_and_magnetic_rock():
    bodies = [
        cs.Body(polygon=BOX, **ROCKS["tilted"]),
        cs.Body(polygon=shapely.box(200, -9, 500, 150), **ROCKS["magnetic"]),
    ]
    a, b = ((-500, -400), 20, 300), ((100, 350), 75, 120)

    def voltage(wire, dipole):
        half = np.array([np.cos(turn := np.radians(wire[1])), np.sin(turn)]) * wire[2] / 2
        stations = cs.Stations(x=dipole[0][0], y=dipole[0][1], rotation=dipole[1], length=dipole[2])
        model = small_model(
            cs.Wire(points=[wire[0] - half, wire[0] + half]), [200], y=[1000], bodies=bodies
        )
        return (
            cs.simulate(model.replace(survey=model.survey.replace(stations=stations))).ex.item()
            * dipole[2]
        )

    assert voltage(a, b) == pytest.approx(voltage(b, a), rel=0.005)


@pytest.mark.parametrize("rock", ROCKS)
@pytest.mark.parametrize(
    "source",
    [
        pytest.param(cs.PlaneWave(), marks=pytest.mark.slow),
        cs.Wire(points=[(-200, -900), (200, -700)]),
    ],
    ids=["wave", "wire"],
)
def test_a_long_body_agrees_with_its_section(rock, source):
    body = cs.Body(polygon=BOX, **ROCKS[rock])
    long = body.replace(strike=(-4000, 4000))
    section, solid, bare = (
        cs.simulate(small_model(source, [300], y=[-100, 200], bodies=bodies, tolerance=tolerance))
        for bodies, tolerance in (([body], 0.003), ([long], 0.015), ([], 0.03))
    )
    for pair in (["ex", "ey"], ["hx", "hy"]):
        assert relative(solid[pair].to_array(), section[pair].to_array()) < 0.01
    assert relative(bare.zxy, section.zxy) > 0.1


def test_a_function_a_table_and_an_array_are_one_rock():
    def rho(y, z):
        return 20 * np.exp(np.clip(z, 0, 400) / 125)

    table = pd.DataFrame({"y": 0, "z": [0, 400], "resistivity": rho(0, np.array([0, 400]))})
    forms = rho, table, xr.DataArray(table.resistivity, {"z": [0, 400]})
    results = [
        cs.simulate(small_model(cs.PlaneWave(), earth={"resistivity": [one]}, bodies=[]))
        for one in forms
    ]
    middles = np.arange(2, 400, 4.0)
    thin = cs.Earth(resistivity=[*rho(0, middles), rho(0, 400)], thickness=[4] * 100)
    true = cs.simulate(small_model(cs.PlaneWave(), earth=thin, bodies=[]))
    assert all(relative(one.zyx, true.zyx) < 0.002 for one in results)
    assert cs.model_of(results[0]).earth.resistivity[0].at(5, 125) == pytest.approx(
        20 * np.e, rel=2e-3
    )


@pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
def test_a_section_becomes_a_model_and_a_start():
    truth = small_model(cs.PlaneWave(), [16, 256], range(-400, 401, 100), tolerance=0.02)
    data, settings = observed(truth, ["zxy", "zyx"]), Settings(depth=500, targets=False, band=False)
    found = invert(cs.Earth(resistivity=[100]), data, settings)
    graded = truth.replace(earth={"resistivity": [found.as_grid()]}, bodies=[])
    assert relative(cs.simulate(graded).zyx, cs.simulate(truth).zyx) < 0.08
    again = invert(graded.earth, data, settings.replace(max_iterations=0))
    assert again.rms < 2.5
    assert np.abs(np.log(again.resistivity / found.resistivity)).mean() < 0.1


@given(st.floats(-180, 180), st.floats(0.1, 1e4), st.floats(0.1, 1e4))
def test_a_tilt_only_turns_the_tensor(dip, along, across):
    model = small_model(earth={"resistivity": [{"x": 1, "y": along, "z": across, "dip": dip}]})
    (_, yy, zz), yz = model.conductivities(1)[1].real, model.crossed(1)[1].real
    axis = np.array([np.cos(np.radians(dip)), np.sin(np.radians(dip))])
    assert np.allclose(np.array([[yy, yz], [yz, zz]]) @ axis, axis / along, atol=1e-9)


@skfem.BilinearForm(dtype=complex)
def sheet(at, ax, phi, ft, fx, psi, w):
    e, f = cs.forms.electric(at, ax, phi, w.k), cs.forms.electric(ft, fx, psi, w.k)
    along_e, along_f = (w.n[1] * one[1] - w.n[0] * one[2] for one in (e, f))
    return w.zeta * w.conductance * (e[0] * f[0] + along_e * along_f)


def with_sheet(points, **keys):
    form = cs.AddedForm(form=sheet, on="sheet", keywords={"conductance": 5})
    return small_model(
        bodies=[], curves=[cs.Curve(name="sheet", points=points)], forms=[form], **keys
    )


def test_a_thin_sheet_matches_empymods_thin_layer():
    result = cs.simulate(with_sheet([(-np.inf, 120), (np.inf, 120)], frequencies=[4, 256], x=300))
    keys = {
        "depth": [0, 119.99, 120.01],
        "res": [2e14, 100, 0.004, 100],
        "epermH": [0] * 4,
        "verb": 0,
    }
    for name, turn in (("ex", 0), ("ey", 90), ("hy", 90)):
        receivers = [np.full(3, 300), np.array([-200, 0, 230]), 1e-3, turn, 0]
        true = empymod.bipole(
            [-300, 300, -2000, -2000, 1e-3, 1e-3],
            receivers,
            freqtime=[4, 256],
            mrec=name[0] == "h",
            srcpts=11,
            strength=1,
            **keys,
        )
        assert np.abs(result[name].values[0] / true - 1).max() < 0.01
    with pytest.raises(cs.InputError, match="not stored"):
        cs.simulate(cs.model_of(result))


def test_a_dipping_sheet_that_ends_is_a_thin_body_and_converges():
    line, keys = [(-100, 80), (150, 260)], {"source": cs.PlaneWave(), "frequencies": [300]}
    body = cs.Body(resistivity=0.1, polygon=shapely.LineString(line).buffer(0.25, cap_style="flat"))
    model = with_sheet(line, **keys)
    thin, solid = cs.simulate(model), cs.simulate(small_model(bodies=[body], **keys))
    assert all(relative(thin[name], solid[name]) < 0.01 for name in ("zxy", "zyx"))
    assert np.all(np.diff(cs.converge(model, "order", [1, 2, 3], reference=thin).table.error) < 0)


def test_a_form_on_a_region_is_that_rock():
    @skfem.BilinearForm(dtype=complex)
    def more(at, ax, phi, ft, fx, psi, w):
        pairs = zip(
            cs.forms.electric(at, ax, phi, w.k), cs.forms.electric(ft, fx, psi, w.k), strict=True
        )
        return w.zeta * 0.1 * sum(e * f for e, f in pairs)

    half = cs.Body(name="block", resistivity=10, polygon=shapely.box(-150, 100, 150, 300))
    added = cs.simulate(small_model(bodies=[half], forms=[cs.AddedForm(form=more, on="block")]))
    assert relative(added.ex, cs.simulate(small_model()).ex) < 0.005


@pytest.mark.parametrize(
    ("form", "words"),
    [
        (lambda at, ax, phi, ft, fx, psi, w: ax * psi, "symmetric"),
        (lambda at, ax, phi, ft, fx, psi, w: ax * fx * w.k**4, "quadratic"),
        (lambda u, v, w: u * v, "arguments of forms.curl_curl"),
    ],
)
def test_a_form_that_cannot_be_solved_is_named(form, words):
    with pytest.raises(cs.InputError, match=f"on 'block': .*{words}"):
        cs.simulate(small_model(forms=[cs.AddedForm(form=skfem.BilinearForm(form), on="block")]))


def test_the_mesh_has_named_parts():
    mesh = cs.make_mesh(
        with_sheet([(-90, 50), (90, 50)]).replace(bodies=small_model().bodies)
    ).to_skfem()
    one, element = skfem.Functional(lambda w: 1 + 0 * w.x[0]), skfem.ElementTriP1()
    assert one.assemble(skfem.Basis(mesh, element, elements="block")) == pytest.approx(300 * 200)
    for name, length in (("sheet", 180), ("outline of block", 1000), ("ground", np.ptp(mesh.p[0]))):
        assert one.assemble(skfem.FacetBasis(mesh, element, facets=name)) == pytest.approx(length)
    assert {"air", "layer 1"} < mesh.subdomains.keys()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"earth": {"resistivity": [1], "permeability": [0]}},
            r"permeability\[0\]: must be positive",
        ),
        ({"earth": {"resistivity": [RAMP.where(RAMP > 30)]}}, "gap at y = -100, z = 100"),
        (
            {"earth": {"resistivity": [lambda y, z: 100 - z]}},
            "earth.resistivity: the function gives",
        ),
        (
            {"forms": [cs.AddedForm(form=sheet, on="blok")]},
            r"forms\[0\].on: .*did you mean 'block'",
        ),
    ],
)
def test_bad_rock_is_named(keys, words):
    with pytest.raises(cs.InputError, match=words):
        small_model(**keys)
