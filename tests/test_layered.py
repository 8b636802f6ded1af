"""The analytic primaries against empymod and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import csamt_skfem as cs
from csamt_skfem.layered.kernel import Layers
from csamt_skfem.layered.space import source_fields
from csamt_skfem.layered.strike import DipoleRow, StrikePrimary
from csamt_skfem.layered.surface import SurfaceResponse

from .oracle import empymod_fields, empymod_result, field_error, fields_of

MU0 = 4e-7 * np.pi
THREE = cs.Earth(resistivity=[100, 5, 300], thickness=[100, 200])


def random_earth(rng):
    count = rng.integers(1, 6)
    return cs.Earth(
        resistivity=10 ** rng.uniform(0, 4, count), thickness=10 ** rng.uniform(0.7, 3, count - 1)
    )


def layered(earth, source, frequencies, **stations):
    return cs.Model(
        earth=earth, sources=[source], survey={"frequencies": frequencies, "stations": stations}
    )


@pytest.mark.parametrize("seed", range(12))
def test_dipoles_agree_with_empymod_from_10_m_to_20_km(seed):
    rng = np.random.default_rng(seed)
    earth, r, angle = random_earth(rng), np.geomspace(10, 2e4, 9), rng.uniform(0, 2 * np.pi, 9)
    source = cs.Dipole(position=(0, 0), azimuth=rng.uniform(0, 360), moment=3)
    model = layered(
        earth, source, np.geomspace(0.01, 1e4, 7), x=r * np.cos(angle), y=r * np.sin(angle)
    )
    result = cs.simulate(model)
    assert (result.formulation == "layered").all()
    assert field_error(fields_of(result), empymod_result(earth, model)).max() < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_bent_wires_agree_with_empymod(seed):
    earth = random_earth(np.random.default_rng(seed))
    wire = cs.Wire(points=[(-400, -100), (0, 60), (300, -200)], current=7)
    model = layered(earth, wire, [0.01, 10, 1e4], x=[50, -3000, 14000], y=[200, 900, 14000])
    assert field_error(fields_of(cs.simulate(model)), empymod_result(earth, model, 31)).max() < 1e-4


@pytest.mark.parametrize("depth", [20.0, 150.0, 700.0])
def test_fields_at_depth_agree_with_empymod(depth):
    earth = THREE.replace(resistivity=[100, cs.Anisotropic(x=5, y=5, z=20), 300])
    x, y = np.array([[300.0, -2000, 10], [400, 500, 3000]])
    for source in (cs.Dipole(position=(0, 0), azimuth=30), cs.Wire(points=[(-50, 0), (80, 40)])):
        ours = source_fields(Layers.of(earth, 30), source, x, y, np.full(3, depth))
        assert (
            field_error(
                ours[:, [0, 1, 3, 4, 5]], empymod_fields(earth, source, 30, x, y, depth)
            ).max()
            < 1e-4
        )


def test_strike_spectrum_transforms_back_to_the_field_in_space():
    layers, y, depth = Layers.of(THREE, 10), np.array([400.0, -900]), np.array([50.0, 350])
    rows = [DipoleRow(along, np.zeros(1), np.ones(1)) for along in (True, False)]
    primary, x = StrikePrimary(layers, rows, y, depth), 250.0
    nodes, weights = np.polynomial.legendre.leggauss(150)
    k, dk = 0.07 * ((nodes + 1) / 2) ** 2, 0.07 * weights * (nodes + 1) / 2
    spectra = np.moveaxis(primary.electric(k, slice(None)), -1, 0)
    even, odd = (
        np.tensordot(dk * wave / np.pi, spectra, 1) for wave in (np.cos(k * x), 1j * np.sin(k * x))
    )
    for row, azimuth in enumerate((0, 90)):
        want = source_fields(
            layers, cs.Dipole(position=(0, 0), azimuth=azimuth), np.full(2, x), y, depth
        )
        got = np.where((np.arange(3) == 0) == (row == 0), even[..., row], odd[..., row])
        np.testing.assert_allclose(got, want[:, :3], rtol=2e-4)


@given(st.floats(0, 4), st.floats(-2, 4), st.floats(1, 4.3))
def test_line_source_matches_the_closed_form(log_rho, log_f, log_y):
    rho, f, y = 10**log_rho, 10**log_f, 10**log_y
    result = cs.simulate(layered(cs.Earth(resistivity=[rho]), cs.Line(y=0, current=2), [f], y=[y]))
    g = y * np.sqrt(2j * np.pi * f * MU0 / rho)
    assert result.ex.item() == pytest.approx(
        -2 * rho / (np.pi * y**2) * (1 - g * special.kv(1, g)), rel=1e-4, abs=0
    )


def test_plane_wave_has_the_stated_phases():
    result = cs.simulate(layered(cs.Earth(resistivity=[40]), cs.PlaneWave(), [3], y=[0]))
    got = [result[name].item() for name in ("rho_xy", "rho_yx", "phase_xy", "phase_yx")]
    assert got == pytest.approx([40, 40, 45, -135])


def test_mn_dipoles_measure_the_potential_difference():
    wire = cs.Wire(points=[(0, -100), (0, 100)])
    result = cs.simulate(layered(cs.Earth(resistivity=[50]), wire, [1e-4], y=[200], length=120))
    potential = [50 / (2 * np.pi) * (1 / (y - 100) - 1 / (y + 100)) for y in (140, 260)]
    assert result.ey.item() == pytest.approx((potential[0] - potential[1]) / 120, rel=1e-5)


def test_two_wires_give_the_plane_wave_tensor_far_away():
    wires = [
        cs.Wire(name=n, points=[(0, -3e4), end])
        for n, end in (("a", (900, -3e4)), ("b", (300, -2.9e4)))
    ]
    model = layered(THREE, cs.PlaneWave(), [2000], x=[500], y=[0])
    result, wave = cs.simulate(model.replace(sources=wires)), cs.simulate(model)
    assert result.tensor_zxy.item() == pytest.approx(wave.zxy.item(), rel=1e-3)
    assert result.tensor_zyx.item() == pytest.approx(wave.zyx.item(), rel=1e-3)
    assert abs(result.tensor_zxx.item()) < 1e-3 * abs(wave.zxy.item())


@pytest.mark.parametrize(
    "source", [cs.Wire(points=[(-500, 0), (500, 100)]), cs.Line(y=0), cs.PlaneWave()]
)
def test_surface_response_and_its_derivative(source):
    frequency, sigma, thickness = (
        np.geomspace(0.1, 8000, 6),
        1 / np.array([100, 5, 300]),
        np.array([100.0, 200]),
    )
    response = SurfaceResponse(source, 700, 3000, 0)
    impedance, slopes = response.impedance(sigma, thickness, frequency)
    result = cs.simulate(layered(THREE, source, frequency, x=700, y=3000))
    np.testing.assert_allclose(impedance, result.zxy.values.ravel(), rtol=1e-6)
    for layer, step in enumerate(np.exp(1e-4 * np.eye(3))):
        up, down = (
            response.impedance(s, thickness, frequency)[0] for s in (sigma * step, sigma / step)
        )
        np.testing.assert_allclose(slopes[:, layer], np.log(up / down) / 2e-4, atol=1e-5)
