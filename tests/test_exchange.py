"""MARE2DEM's files and projects, csemx bundles, and conversions between formats."""

import os
from pathlib import Path

import csemx
import empymod
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import csamt_skfem as cs
from csamt_skfem.io.formats.emdata import parse_emdata
from csamt_skfem.io.model_file import toml_text

from .helpers import ROOT, cli, small_model

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
MU0 = 4e-7 * np.pi
SHARED = Path(os.environ.get("CSAMT_PUBLIC_FILES", "absent"))
HEAD = """Format: EMData_2.2
UTM of x,y origin (UTM zone, N, E, 2D strike): 33 N 5600000 400000 30
Phase Convention: {convention}
# CSEM Frequencies: 2
8
64
# Transmitters: 3
! X Y Z Azimuth Dip Length Type Name
0 -1500 0.1 10 0 400 edipole wire
100 -1200 50 70 20 0 edipole deep
0 1400 -30 0 90 0 bdipole loop
# CSEM Receivers: 3
20 0 0.1 0 0 0 0 a
0 200 150 30 10 -20 0 b
0 300 -60 0 0 0 0 c
# MT Frequencies: 1
16
# MT Receivers: 2
0 0 0.1 0 0 0 0 0 m
0 900 0.1 25 0 0 0 0 n
"""
POLY = """8 2 0 0
1 -1e5 -1e5
2 1e5 -1e5
3 1e5 0
4 1e5 100
5 1e5 1e5
6 -1e5 1e5
7 -1e5 100
8 -1e5 0
10 1
1 1 2 1
2 2 3 1
3 3 4 1
4 4 5 1
5 5 6 1
6 6 7 1
7 7 8 1
8 8 1 1
9 8 3 1
10 7 4 1
0
3
1 0 -50 1 -1
2 0 50 2 -1
3 0 500 3 -1
"""
REGIONS = {
    "isotropic": ("1e13 0", "100 1", "30 2"),
    "tiz": ("1e13 1e13 0 0", "100 100 0 0", "90 30 0 0"),
    "isotropic_ip": ("1e13 0 0 0 0 0 0 0", "100 0 0 0 0 0 0 0", "30 0.3 0.01 0.5 0 0 0 0"),
}


def emdata(rows, convention="lag"):
    lines = [" ".join(map(str, row)) for row in rows]
    return HEAD.format(convention=convention) + f"# Data: {len(rows)}\n" + "\n".join(lines) + "\n"


def project(folder, rows, kind="isotropic", convention="lag", more=""):
    regions = "".join(f"{n} {row}\n" for n, row in enumerate(REGIONS[kind], start=1))
    (folder / "p.0.resistivity").write_text(
        "Format: mare2dem_1.1 ! input\nModel File: p.poly\nData File: P.emdata\n"
        f"Settings File: p.settings\nAnisotropy: {kind}\nNumber of regions: 3\n{regions}"
    )
    (folder / "p.poly").write_text(POLY)
    (folder / "p.emdata").write_text(emdata(rows, convention))
    (folder / "p.settings").write_text(f"Tolerance (%): 0.5 ! aim\nPrint adaptive: yes\n{more}")
    return folder / "p.0.resistivity"


def responses(path):
    return parse_emdata(path.read_text(), "resp").blocks["data"].response.to_numpy()


@pytest.mark.parametrize(("kind", "convention"), [("tiz", "lag"), ("isotropic_ip", "lead")])
def test_a_project_runs_in_its_own_units_and_convention(tmp_path, kind, convention):
    # Type, transmitter, receiver, and the direction of that component as azimuth and dip.
    cases = [(1, 1, 1, (0, 0)), (3, 2, 1, (90, 0)), (15, 1, 3, (0, 90)), (1, 3, 2, (30, 10))]
    rows = [(code + n, 2, tx, rx, 0, 0) for code, tx, rx, _ in cases for n in (0, 1)]
    done = cli(
        "run",
        project(tmp_path, [*rows, (109, 1, 1, 1, 0, 0)], kind, convention, "Max # refinements: 3"),
        *("--out", tmp_path / "out", "--no-plots"),
    )
    assert "max # refinements" in done.stderr
    assert "types 109" in done.stderr
    found = responses(tmp_path / "out/p.0.resp")
    assert np.isnan(found[-1])
    half = 200 * np.array([np.cos(np.radians(10)), np.sin(np.radians(10))])
    sources = {
        1: [-half[0], half[0], -1500 - half[1], -1500 + half[1], 0.1, 0.1],
        2: [100, -1200, 50, 70, 20],
        3: [0, 1400, -30, 0, 90],
    }
    places, zeta = {1: (20, 0, 0.1), 2: (0, 200, 150), 3: (0, 300, -60)}, 2j * np.pi * 64 * MU0
    base = 30 * (1 - 0.3 * (kind != "tiz") * (1 - 1 / (1 + (2j * np.pi * 64 * 0.01) ** 0.5)))

    def dispersive(_, known):
        for eta in (known["etaH"], known["etaV"]):
            eta[:, 2] *= 30 / base
        return known["etaH"], known["etaV"]

    for (code, tx, rx, direction), value in zip(cases, found[:-1].reshape(-1, 2), strict=True):
        expected = empymod.bipole(
            sources[tx],
            [*places[rx], *direction],
            [0, 100],
            {"res": [2e14, 100, 30], "func_eta": dispersive},
            64,
            aniso=[1, 1, 3**0.5 if kind == "tiz" else 1],
            epermH=[0] * 3,
            epermV=[0] * 3,
            msrc=tx == 3,
            mrec=code > 10,
            srcpts=9,
            verb=0,
        )
        expected = expected * (MU0 if code > 10 else 1) * (zeta if tx == 3 else 1)
        expected = expected.conj() if convention == "lag" else expected
        assert value @ [1, 1j] == pytest.approx(complex(expected), rel=0.003, abs=0)


def test_mt_codes_with_turned_and_remote_sensors(tmp_path):
    codes = [103, 104, 105, 106, 123, 113, 116, 133]
    rows = [(code, 1, tx, rx, 0, 0) for tx, rx in ((1, 1), (0, 2), (2, 1)) for code in codes]
    cli("run", project(tmp_path, rows), "--out", tmp_path, "--no-plots")
    zeta = 2j * np.pi * 16 * MU0
    top, base, turn = np.sqrt(zeta * 100), np.sqrt(zeta * 30), np.tanh(np.sqrt(zeta / 100) * 100)
    z = top * (base + top * turn) / (top + base * turn)
    rho, phase = abs(z) ** 2 / abs(zeta), np.angle(z, deg=True)
    own, turned, remote = responses(tmp_path / "p.0.resp").reshape(3, -1)
    expected = [rho, phase, rho, phase, np.log10(rho), z.real, -z.imag, 0]
    np.testing.assert_allclose([own, turned], [expected] * 2, rtol=0.003, atol=1e-9)
    assert remote[0] == pytest.approx(rho * np.cos(np.radians(25)) ** 2, rel=0.003)


def test_emdata_become_si_per_ampere_on_the_map(tmp_path):
    rows = [(27, 1, 1, 1, -9, 0.02), (22, 1, 1, 1, 30, 2), (15, 2, 3, 3, 1e-15, 1e-16)]
    (tmp_path / "a.txt").write_text(emdata([*rows, (16, 2, 3, 3, 2e-15, 1e-16)]))
    table = cs.read_observations(tmp_path / "a.txt")
    expected = [np.log10(4e-7), -30, 1e-15 / MU0, -2e-15 / MU0]
    np.testing.assert_allclose(table.value, expected)
    np.testing.assert_allclose(table.error, [0.02, 2, 1e-16 / MU0, 1e-16 / MU0])
    row = cs.read_soundings(tmp_path / "a.txt").iloc[0]
    assert (row.crs, row.e, row.e_phase) == ("EPSG:32633", pytest.approx(4e-7), -30)
    assert (row.map_x, row.map_y) == pytest.approx((400010, 5600000 + 10 * 3**0.5), abs=1e-6)
    assert np.hypot(row.bx - row.ax, row.by - row.ay) == pytest.approx(400)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("27 1 1 1", "27 1 9 1", r"line 22: its Tx# is not among"),
        ("# Data: 1", "# Data: 2", "line 21: announces 2 rows"),
        ("-9 ", "nine ", "line 22: 'nine' is not a number"),
        ("bdipole", "coil", "line 11: the type must be"),
        ("Receivers: 3", "Receivers: 2", "line 15: is not 'Key: value'"),
        (": lag", ": late", "line 3: the phase convention"),
        ("_2.2", "_3.0", "version '3.0'"),
    ],
)
def test_a_bad_data_file_names_the_line(tmp_path, old, new, message):
    (tmp_path / "a.emdata").write_text(emdata([(27, 1, 1, 1, -9, 0.02)]).replace(old, new))
    with pytest.raises(cs.InputError, match=message):
        cs.read_observations(tmp_path / "a.emdata")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("p.poly", "10 7 4", "10 7 40", "p.poly, line 20: joins a point"),
        ("p.poly", "3 0 500 3", "3 0 60 3", "has no region"),
        ("p.poly", "8 2 0 0", "800000000 2 0 0", "the limit is"),
        ("p.0.resistivity", "30 2", "-30 2", "region 3: its resistivity must be positive"),
        ("p.0.resistivity", "1e13", "5", "needs air"),
        ("p.0.resistivity", ": isotropic", ": wavy", "anisotropy 'wavy'"),
    ],
)
def test_a_bad_project_names_the_place(tmp_path, name, old, new, message):
    path = project(tmp_path, [(27, 1, 1, 1, 0, 0)])
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(cs.InputError, match=message):
        cs.load_model(path)


def test_a_model_goes_to_a_project_and_back(tmp_path):
    hill = cs.Earth(
        resistivity=[100, (30, 40, 90)], thickness=[200], topography=[(-90, 0), (150, -40)]
    )
    model = small_model(earth=hill, tolerance=0.01).replace(title='Ünï "quoted" \\ 线')
    model = model.replace(sources=[*model.sources, cs.PlaneWave()])
    (tmp_path / "a.toml").write_text(toml_text(model), encoding="utf-8")
    assert cs.load_model(tmp_path / "a.toml") == model
    cs.convert(tmp_path / "a.toml", tmp_path / "b.0.resistivity")
    cli("convert", tmp_path / "b.0.resistivity", tmp_path / "c.toml")
    before, after = (cs.simulate(m) for m in (model, cs.load_model(tmp_path / "c.toml")))
    np.testing.assert_allclose(after.zxy, before.zxy, rtol=0.02)
    np.testing.assert_allclose(after.ex[0], before.ex[0], rtol=0.02)


def test_what_a_target_cannot_hold_is_named(tmp_path):
    with pytest.warns(cs.DataWarning, match="cannot hold the ends of 1 bodies"):
        cs.convert(ROOT / "tests/cases/block-mt.toml", tmp_path / "a.0.resistivity")
    (tmp_path / "a.emdata").write_text(emdata([(27, 1, 1, 1, -9, 0.02), (123, 1, 1, 1, 2, 0.1)]))
    with pytest.warns(cs.DataWarning, match="cannot hold 1 rows"):
        cs.convert(tmp_path / "a.emdata", tmp_path / "b.edi")
    for target, cause in (("c.csemx", "can hold none"), ("c.toml", "to hold data")):
        assert cause in cli("convert", tmp_path / "a.emdata", tmp_path / target, expect=1).stderr
        assert not (tmp_path / target).exists()


def assert_same(first, second, rtol=1e-7):
    keys = ["source", "station", "frequency", "component", "part"]
    first, second = (t.sort_values(keys).reset_index(drop=True) for t in (first, second))
    pd.testing.assert_frame_equal(first[keys], second[keys])
    np.testing.assert_allclose(second[["value", "error"]], first[["value", "error"]], rtol=rtol)
    np.testing.assert_allclose(second[["x", "y", "z"]], first[["x", "y", "z"]], atol=1e-3)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    convention=st.sampled_from(["lag", "lead"]),
    route=st.permutations(["csv", "csemx", "emdata", "csemx.zip"]),
)
def test_fields_survive_any_route(tmp_path_factory, seed, convention, route):
    rng, folder, rows = np.random.default_rng(seed), tmp_path_factory.mktemp("route"), []
    for tx, rx, codes in ((1, 1, (27, 22)), (2, 1, (3, 4)), (3, 3, (35, 36)), (1, 3, (38, 34))):
        for code in codes:
            value = {27: -9, 38: -14, 22: 170, 34: -100, 36: 40}.get(code, 1e-12)
            rows.append((code, 2, tx, rx, value * rng.uniform(0.9, 1.1), abs(value) / 500))
    path = folder / "start.emdata"
    path.write_text(emdata(rows, convention))
    original = cs.read_observations(path)
    for suffix in route:
        cs.convert(path, path := folder / f"next.{suffix}")
        if "csemx" in suffix:
            assert not csemx.validate(path)[0]
        assert_same(original, cs.read_observations(path), rtol=1e-5)


def bundle(folder, **changes):
    files = {
        "manifest.yaml": 'format:\n  name: csemx\n  version: "0.1"\ndomain: frequency\n'
        'coordinate_system:\n  epsg_horizontal: 32612\nsign:\n  time_dependence: "exp(-iwt)"\n',
        "tx.csv": "tx_station_id,tx_component_id,geometry_type\nT,E1,wire\n",
        "tx_vertices.csv": "tx_station_id,tx_component_id,vertex_index,easting,northing,elev\n"
        "T,E1,1,498000,3600400,10\nT,E1,0,498000,3600000,10\n",
        "rx.csv": "rx_station_id,rx_component_id,geometry_type,azimuth_deg,dip_deg\n"
        "A,E,wire,,\nB,B,point,90,0\nB,L,loop,,\n",
        "rx_vertices.csv": "rx_station_id,rx_component_id,vertex_index,easting,northing,elev\n"
        "A,E,0,499960,3600000,10\nA,E,1,500040,3600000,70\nB,B,0,500300,3600000,10\n"
        "B,L,0,500295,3600005,10\nB,L,1,500305,3600005,10\nB,L,2,500305,3599995,10\n"
        "B,L,3,500295,3599995,10\n",
        "data.csv": "tx_station_id,tx_component_id,rx_station_id,rx_component_id,frequency,real,"
        "imag,err_real,err_imag\nT,E1,A,E,4,1e-6,2e-7,1e-8,1e-8\nT,E1,B,B,4,1e-12,0,1e-14,1e-14\n"
        "T,E1,B,L,4,0,1e-9,1e-11,2e-11\n",
    }
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(
            text.replace(*changes.get(name.split(".")[0], ("", ""))), "utf-8"
        )
    return folder


def test_a_bundle_gives_fields_in_the_section(tmp_path):
    table = cs.read_observations(
        bundle(tmp_path / "a.csemx", data=("tx_station", "\ufeffTX_station"))
    )
    assert table.component.tolist() == ["ey", "ey", "hy", "hy", "hz", "hz"]
    flux = 1e-9 / (8 * np.pi * MU0 * 100)
    np.testing.assert_allclose(table.value, [1e-8, -2e-9, 1e-12 / MU0, 0, flux, 0], atol=1e-18)
    first = table.iloc[0]
    assert (first.length, first.z, first.roll) == pytest.approx((100, -40, -36.87), abs=0.01)
    assert table.error[4] == pytest.approx(0.02 * flux)
    assert '"points": [[0.0, -2000.0, -10.0], [400.0, -2000.0, -10.0]]' in first.transmitter


def test_a_missing_value_stays_missing(tmp_path):
    path = bundle(tmp_path / "a.csemx", data=("1e-12,0,1e-14,1e-14", "NaN,NaN,NaN,NaN"))
    cs.convert(path, tmp_path / "b.csemx")
    assert not csemx.validate(tmp_path / "b.csemx")[0]
    assert cs.read_observations(tmp_path / "b.csemx").good.tolist() == [1, 1, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": ("1e-6", "much")}, "data.csv, line 2: real is not a number"),
        ({"data": ("B,L,4", "C,L,4")}, "data.csv, line 4: its rx is not in"),
        ({"rx": ("90,0", ",")}, "rx.csv, line 3: has no direction"),
        ({"manifest": ("domain", "field:\n  content: secondary\ndomain")}, "secondary"),
        ({"manifest": ("32612", "4326")}, "epsg_horizontal"),
    ],
)
def test_a_bad_bundle_names_the_place(tmp_path, changes, message):
    with pytest.raises(cs.InputError, match=message):
        cs.read_observations(bundle(tmp_path / "a.csemx", **changes))


@pytest.mark.parametrize("suffix", ["avg", "edi", "csv", "emdata"])
@pytest.mark.parametrize("name", ["edi/rotated", "avg/rx_center.avg"])
def test_soundings_survive_each_format(tmp_path, name, suffix):
    original = cs.read_soundings(ROOT / "tests/inputs" / name)
    cs.convert(ROOT / "tests/inputs" / name, tmp_path / f"a.{suffix}")
    keys = ["y", "mode", "frequency"]
    first, second = (
        t.sort_values(keys) for t in (original, cs.read_soundings(tmp_path / f"a.{suffix}"))
    )
    assert second["mode"].tolist() == first["mode"].tolist()
    np.testing.assert_allclose(second.impedance, first.impedance, rtol=1e-4)
    np.testing.assert_allclose(np.diff(second.y), np.diff(first.y), atol=0.05)


def test_the_airwave_under_deep_water_is_right_far_below_any_noise():
    sea = cs.Body(
        resistivity=0.3, polygon=[(-np.inf, 0), (np.inf, 0), (np.inf, 1600), (-np.inf, 1600)]
    )
    y = np.array([4000.0, 12000, 22000])
    model = cs.Model(
        earth=cs.Earth(resistivity=[0.7]),
        bodies=[sea],
        sources=[cs.Dipole(position=(0, 0, 1550), azimuth=90)],
        survey={"frequencies": [0.75], "stations": {"y": y, "z": 1599.9}},
        solver={"tolerance": 0.01},
    )
    none = [0] * 3
    expected = empymod.dipole(
        [0, 0, 1550],
        [y, 0 * y, 1599.9],
        [0, 1600],
        [2e14, 0.3, 0.7],
        0.75,
        epermH=none,
        epermV=none,
        verb=0,
    )
    assert abs(expected[-1]) < 1e-18
    np.testing.assert_allclose(cs.simulate(model).ey.values.ravel(), expected, rtol=0.01)


@pytest.mark.skipif(not SHARED.is_dir(), reason="set CSAMT_PUBLIC_FILES to a folder of them")
def test_public_files_survive_a_round_trip(tmp_path):
    files = [*SHARED.glob("field/*.emdata"), *SHARED.glob("formats/csemx/*.csemx")]
    assert files
    for n, path in enumerate(files):
        original = cs.read_observations(path)
        for suffix in ("csv", "emdata", "csemx"):
            cs.convert(path, target := tmp_path / f"{n}.{suffix}")
            # MARE2DEM's files have no mark for a rejected value.
            assert_same(
                original[original.good | (suffix != "emdata")],
                cs.read_observations(target),
                rtol=1e-6,
            )
        assert not csemx.validate(target)[0]
