"""Full-zone resistivities, corrections, static shift and survey design."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csamt_skfem as cs
from csamt_skfem import sounding

from .helpers import BLOCK, WIRE, small_model

MU0 = 4e-7 * np.pi
DIPOLE = cs.Dipole(position=(0, 0))
DEFINITIONS = ("rho_e", "rho_hz", "rho_ephi", "rho_impedance")


def layered(earth, source, frequencies, **stations):
    survey = {"frequencies": frequencies, "stations": stations}
    return sounding.add_apparent(
        cs.simulate(cs.Model(earth=earth, sources=[source], survey=survey))
    )


@pytest.mark.parametrize(
    ("middle", "name", "offset", "published"),
    [
        (500, "rho_e", 1e3, 119.3),
        (500, "rho_e", 1e4, 106.8),
        (500, "rho_hz", 10, 104.2),
        (500, "rho_hz", 5e3, 108.1),
        (500, "rho_xy", 1e4, 106.7),
        (20, "rho_e", 5e3, 74.5),
        (20, "rho_hz", 5e3, 71.4),
    ],
)
def test_published_extremes(middle, name, offset, published):
    earth = cs.Earth(resistivity=[100, middle, 100], thickness=[300, 50])
    result = layered(earth, DIPOLE, np.geomspace(1, 1e4, 161), y=offset)
    curve = result[name].where(result.zone == "far") if name == "rho_xy" else result[name]
    assert float(curve.max() if middle > 100 else curve.min()) == pytest.approx(published, abs=0.2)


@given(
    st.floats(0, 4),
    st.floats(0, 360),
    st.floats(2.8, 4.2),
    st.booleans(),
    st.sampled_from([0, 100]),
)
def test_a_half_space_gives_back_its_resistivity(log_rho, bearing, log_r, wire, length):
    source = cs.Wire(points=[(-400, 0), (0, 90), (400, 50)], current=5) if wire else DIPOLE
    point = 10**log_r * np.exp(1j * np.radians(bearing + np.array([0, 47, 101])))
    earth = cs.Earth(resistivity=[10**log_rho])
    result = layered(
        earth, source, np.geomspace(0.01, 1e4, 9), x=point.real, y=point.imag, length=length
    )
    for name in DEFINITIONS:
        unique = result[name].values[result[f"{name}_status"] == "unique"]
        assert name == "rho_hz" or unique.size
        np.testing.assert_allclose(unique, 10**log_rho, rtol=1e-4)


def dipole_ex(rho, frequency, r, phi):
    g = r * np.sqrt(2j * np.pi * frequency * MU0 / rho)
    return rho / (2 * np.pi * r**3) * (3 * np.cos(phi) ** 2 - 2 + (1 + g) * np.exp(-g))


def test_the_window_from_28_to_36_degrees_is_flagged():
    degrees, frequency = np.arange(5, 86, 0.5), np.geomspace(0.1, 1e4, 400)[:, None]
    phi = np.radians(degrees)
    found = sounding.from_e(
        dipole_ex(100, frequency, 3000, phi),
        frequency,
        DIPOLE,
        3000 * np.cos(phi),
        3000 * np.sin(phi),
    )
    window = degrees[(found.status == "ambiguous").any(axis=0)]
    assert (window.min(), window.max()) == pytest.approx((28, 36), abs=1)
    assert np.isnan(found.rho[found.status == "ambiguous"]).all()
    np.testing.assert_allclose(found.rho[found.status == "unique"], 100, rtol=1e-6)


def test_no_root_insensitive_and_missing_values():
    direct = 1 / (4 * np.pi * 1000**2)
    found = sounding.from_hz(
        [1.01 * direct, 0.9999 * direct, 0.001 * direct, np.nan, 0], 1, DIPOLE, 0, 1000
    )
    assert found.status.tolist() == ["no root", "insensitive", "unique", "", "no root"]
    assert np.isnan(found.rho).tolist() == [True, False, False, True, True]
    assert found.sensitivity[2] == pytest.approx(1, abs=1e-3)
    assert sounding.from_hz(1e-12, 1, DIPOLE, 1000, 0).status == "insensitive"


def test_wide_field_limits_and_zones():
    frequency, phi, r = np.array([1e-3, 10, 1e4]), np.radians(40), 4000
    g = r * np.sqrt(2j * np.pi * frequency * MU0 / 50)
    field = 50 * np.sin(phi) / (2 * np.pi * r**3) * (2 - (1 + g) * np.exp(-g))
    found = sounding.wide_field(field, frequency, DIPOLE, r * np.cos(phi), r * np.sin(phi))
    assert [*found.rho, found.near[0], found.far[2]] == pytest.approx([50] * 5, rel=1e-4)
    assert (found.coefficient[0], found.correction[0]) == pytest.approx(
        (2 * np.pi * r**3, 1 / np.sin(phi))
    )
    assert sounding.zone(found.rho, frequency, r).tolist() == ["near", "transition", "far"]


def test_corrections_are_exact_over_layers_and_help_over_a_body():
    earth, line = cs.Earth(resistivity=[100, 500], thickness=[400]), cs.Line(y=-2000)
    for bodies, share in (([], 1e-8), ([BLOCK.replace(resistivity=50)], 0.75)):
        result = cs.simulate(
            small_model(
                frequencies=[8],
                earth=earth,
                bodies=bodies,
                sources=[cs.PlaneWave(), line, WIRE],
                tolerance=0.02,
            )
        )
        for old, new in (("mt", line), ("line", WIRE), ("tx", cs.PlaneWave())):
            true = result.rho_xy.sel(source=new.name)
            before = abs(result.rho_xy.sel(source=old) / true - 1).max()
            after = abs(sounding.correct_source(result, new, source=old).rho / true - 1).max()
            assert after < share * before


def test_equivalent_earths():
    model = small_model(earth=cs.Earth(resistivity=[100], topography=[(0, -20)]))
    assert sounding.equivalent_earth(model, 0) == cs.Earth(
        resistivity=[100, 5, 100], thickness=[120, 200]
    )
    path = sounding.equivalent_earth(model, 150, cs.Line(y=-450))
    assert path.resistivity == pytest.approx((100, np.sqrt(500), 100))


def test_measured_data_go_back_to_a_plane_wave():
    earth, frequency = cs.Earth(resistivity=[30, 300], thickness=[150]), np.geomspace(2, 4096, 12)
    table = cs.soundings_of(layered(earth, WIRE, frequency, y=1000), stronger_only=True)
    corrected = sounding.plane_wave_equivalent(table, error_floor=0.005)
    true = layered(earth, cs.PlaneWave(), frequency, y=0).rho_xy.values.ravel()
    assert (cs.cagniard(table.impedance, frequency) / true).max() > 3
    np.testing.assert_allclose(corrected.rho_plane_wave, true, rtol=0.15)
    jagged = table.assign(impedance=table.impedance * np.tile([1, 2], 6))
    with pytest.warns(cs.DataWarning, match="no layers explain 1 station"):
        sounding.plane_wave_equivalent(jagged)


def test_static_shift_estimates():
    y, shift = np.arange(9) * 50.0, np.array([1, 1, 0.5, 1, 1, 1, 1.8, 1, 1])
    result = layered(
        cs.Earth(resistivity=[100, 20], thickness=[100]), WIRE, [1000, 4000], y=y + 3000
    ).squeeze()
    found = sounding.shift_from_hz(result.rho_e * shift, result.rho_hz, result.zone == "far")
    np.testing.assert_allclose(found, shift, rtol=0.01)
    np.testing.assert_allclose(
        sounding.shift_from_neighbours(y, result.rho_xy * shift**2), shift, rtol=0.01
    )


def test_anomaly_by_offset_equals_separate_runs():
    target, plain = (
        cs.Earth(resistivity=[100, 20, 100], thickness=[300, 50]),
        cs.Earth(resistivity=[100]),
    )
    design = sounding.anomaly_by_offset(
        small_model(y=[0], earth=target, bodies=[]), [1000, 5000], background=plain
    )
    moved = WIRE.replace(points=[(-300, -5000), (300, -5000)])
    with_target, without = (layered(earth, moved, [16], y=0).hz.item() for earth in (target, plain))
    assert design.anomaly.sel(component="hz", offset=5000).item() == pytest.approx(
        abs(with_target / without - 1)
    )
