"""What MARE2DEM and csemx allow besides the usual, and what MARE2DEM refuses."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose as close

import csamt_skfem as cs
from csamt_skfem.data.observations import paired
from csamt_skfem.io.formats.emdata import parse_emdata
from csamt_skfem.io.formats.project import read_project
from csamt_skfem.io.project_cells import inversion_of
from csamt_skfem.io.projects import Runnable
from csamt_skfem.mesh.wedges import Outlines, blunted

from .helpers import ROOT, cli, rules_broken_in

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
INPUTS = ROOT / "tests/inputs/exchange"
PLAIN = (INPUTS / "plain.emdata").read_text()


def read(name):
    return cs.read_observations(INPUTS / name)


def from_text(text, folder):
    (folder / "a.emdata").write_text(text)
    return cs.read_observations(folder / "a.emdata")


@pytest.mark.parametrize("name", ["phase_alias", "v23", "tx_alias", "title_line", "negative_error"])
def test_other_spellings_of_one_file(name):
    pd.testing.assert_frame_equal(read(f"{name}.emdata"), read("plain.emdata"))
    assert read("plain.emdata").value[1] == 30


def test_what_is_changed_or_left_out_is_named():
    with pytest.warns(cs.DataWarning, match="1 errors are negative"):
        read("negative_error.emdata")
    with pytest.warns(cs.DataWarning, match="DC resistivity"):
        assert len(read("with_dc.emdata")) == 1
    with pytest.warns(cs.DataWarning, match="1 row.s. at 0 Hz"):
        assert set(read("dc_row.csemx").frequency) == {8}
    with pytest.warns(cs.DataWarning, match="'R1' is bent by 50 m"):
        read("bent_rx.csemx")


@pytest.mark.parametrize(
    ("version", "rest", "names", "length"),
    [
        ("2.1", "{n}", ["1500", "1700"], 0),
        ("2.2", "50 {n}", ["1500", "1700"], 50),
        ("2.3", "50 0 {n}", ["1500", "1700"], 50),
        ("2.3", "50 {n}", ["1500", "1700"], 50),
        ("2.3", "50 s{n}", ["s1500", "s1700"], 50),
        ("2.1", "50 s{n}", ["s1500", "s1700"], 50),
    ],
)
def test_columns_go_by_the_version(version, rest, names, length, tmp_path):
    text = PLAIN.replace("2.2", version).replace("0 A", rest.format(n=1500))
    rows = from_text(text.replace("0 B", rest.format(n=1700)), tmp_path)
    assert (list(rows.station.unique()), set(rows.length)) == (names, {length})


def test_names_zones_and_mt_receivers(tmp_path):
    rows = read("v21_numeric_names.emdata")
    assert (set(rows.station), set(rows.length)) == ({"1500", "1700"}, {0})
    assert read("utm_band.emdata").crs[0] == "EPSG:32633"
    named = PLAIN.replace("# Data", "CSEM Receiver Names:\nnorth\nsouth\nUTM:\n# Data")
    assert list(from_text(named, tmp_path).station.unique()) == ["north", "south"]
    assert from_text(PLAIN + "Origin: 33 H 5e6 3e5 0", tmp_path).crs[0] == "EPSG:32733"
    mt = "Format: EMData_2.1\n# MT Frequencies: 1\n8\n# MT Receivers: 1\n0 0 0 0 0 0 3 1500\n"
    rows = from_text(mt + "# Data: 2\n103 1 0 1 100 5\n105 1 0 1 100 5", tmp_path)
    assert (rows.station[0], rows.length[0], *rows.solve_static) == ("1500", 0, False, True)
    cs.convert(tmp_path / "a.emdata", tmp_path / "a.csv")
    cs.convert(tmp_path / "a.csv", tmp_path / "b.emdata")
    assert list(cs.read_observations(tmp_path / "b.emdata").solve_static) == [False, True]


@pytest.mark.parametrize("kind", ["edipole", "bdipole"])
@pytest.mark.parametrize("convention", ["lag", "lead"])
def test_reciprocity(kind, convention, tmp_path):
    shutil.copytree(INPUTS / "recip", tmp_path, dirs_exist_ok=True)
    responses, result = {}, None
    for used in ("no", "yes"):
        head = (tmp_path / f"recip_{used}.emdata").read_text().split("# Data")[0]
        codes = "".join(f"{code} 1 1 1 1 1\n" for code in (3, 4, 13, 14, 23, 24, 33, 34))
        head = head.replace("edipole", kind).replace("lag", convention)
        (tmp_path / f"recip_{used}.emdata").write_text(f"{head}# Data: 8\n{codes}")
        project = Runnable.read(tmp_path / f"{used}.0.resistivity")
        result = result or cs.simulate(project.layout.model)
        project.write_responses(result, tmp_path / "a.resp")
        data = parse_emdata((tmp_path / "a.resp").read_text(), "").blocks["data"]
        a, b = data.response.to_numpy().reshape(4, 2).T
        responses[used] = np.append(a[:2] + 1j * b[:2], a[2:] * np.exp(1j * np.radians(b[2:])))
    omega = 2 * np.pi * 8
    factor = np.array([1, 1j * omega] if kind == "edipole" else [-1j / omega, 1])
    factor = factor if convention == "lag" else factor.conj()
    close(responses["yes"], np.tile(factor, 2) * responses["no"], rtol=1e-8)


def test_projects_as_mare2dem_takes_them():
    def project(name):
        return read_project(INPUTS / f"project/{name}.0.resistivity")

    assert project("complex").keys["earth"].resistivity[0] == cs.ConstantPhase(real=100, imag=-2)
    assert project("ip_c0").keys["earth"].resistivity == (95, 10)
    assert project("swapped_bounds").inversion["bounds"] == [1, 1000]
    assert project("negative_region").keys["earth"].resistivity == (100, 10)
    settings, cells = inversion_of(project("ip_only_eta_free"), None)
    assert settings["chargeability"]
    assert [list(one.number) for one in cells.constraints.values()] == [[0], [1]]


def test_a_constant_phase_is_a_complex_resistivity(tmp_path):
    earth = cs.Earth(resistivity=[{"real": 100, "imag": -20}])
    survey = cs.Survey(frequencies=[8], stations=cs.Stations(y=[0]))
    model = cs.Model(earth=earth, sources=[cs.PlaneWave()], survey=survey)
    close(cs.simulate(model).zxy.item() ** 2, 2j * np.pi * 8 * 4e-7 * np.pi * (100 - 20j), 1e-6)
    cs.convert(INPUTS / "project/complex.0.resistivity", tmp_path / "a.toml")
    cs.convert(tmp_path / "a.toml", tmp_path / "a.0.resistivity")
    assert cs.load_model(tmp_path / "a.0.resistivity").earth.resistivity[0].imag == -2


@pytest.mark.parametrize(("rise", "size"), [(0.01, 20), (5, 20), (50, 200)])
def test_a_loop_keeps_its_heights_and_its_tilt(rise, size, tmp_path):
    bundle = shutil.copytree(INPUTS / "loop_1cm.csemx", tmp_path / "a.csemx")
    corners = pd.read_csv(bundle / "tx_vertices.csv")
    corners["elev"] = 1830 + rise * (east := corners.easting > 556000)
    corners["easting"] = 556000 + size * east
    corners.to_csv(bundle / "tx_vertices.csv", index=False)
    source = json.loads(cs.read_observations(bundle).transmitter[0])
    if rise < 1:
        level = json.loads(read("loop_level.csemx").transmitter[0])
        assert source["type"] == "loop"
        close(source["points"], level["points"], atol=0.01)
    elif size == 20:
        close(abs(source["dip"]), 90 - np.degrees(np.arctan(rise / size)), atol=0.01)
    else:
        close(np.array(source["points"])[:, 2], -corners.elev[[0, 1, 2, 3, 0]])


@pytest.mark.parametrize(
    ("name", "warning", "broken"),
    [
        ("tiz", None, 0),
        ("valley", "up to 60 m off the ground", 0),
        ("wedge", "sharpest has 14.0°, at y = -200, z = 100", 1),
        ("mt_rotated", "lose their rotation", 0),
    ],
)
def test_models_become_projects_that_it_reads(name, warning, broken, tmp_path, recwarn):
    cs.convert(INPUTS / f"{name}.toml", target := tmp_path / "a.0.resistivity")
    assert not warning or any(warning in str(one.message) for one in recwarn)
    assert len(rules_broken_in(tmp_path)) == broken
    assert len(target.read_text().splitlines()[-1].split()) == (15 if name == "tiz" else 7)


def test_the_checker_finds_each_broken_rule(tmp_path):
    cs.convert(INPUTS / "tiz.toml", target := tmp_path / "a.0.resistivity")
    target.write_text(target.read_text().removesuffix(" 0 0\n"))
    mt = "Format: EMResp_2.2\n# MT Frequencies: 1\n8\n# MT Receivers: 1\n0 0 0 20 0 0 0 0\n"
    (tmp_path / "a.emdata").write_text(mt + "# Data: 1\n103 1 0 1 100 5 100 0")
    found = " ".join(rules_broken_in(tmp_path))
    assert all(words in found for words in ("15 numbers", "EMResp", "are rotated"))


def test_responses_become_a_data_file(tmp_path):
    cli("run", INPUTS / "recip/no.0.resistivity", "--out", tmp_path, "--no-plots")
    cs.convert(tmp_path / "no.0.resp", tmp_path / "b/a.emdata")
    assert (tmp_path / "b/a.emdata").read_text().startswith("Format: EMData")


@given(st.floats(5, 175))
def test_a_rotated_tensor_is_turned_back(tmp_path_factory, rotation):
    folder, (c, s) = (
        tmp_path_factory.mktemp("t"),
        (f(np.radians(rotation)) for f in (np.cos, np.sin)),
    )
    true, turn = np.array([[0, 2 + 1j], [-1 - 3j, 0]]), np.array([[c, s], [-s, c]])
    seen = (turn @ true @ turn.T).ravel()
    rows = pd.DataFrame(
        {"component": ["zxx", "zxy", "zyx", "zyy"] * 2, "part": ["real"] * 4 + ["imag"] * 4}
    )
    rows = rows.assign(value=np.append(seen.real, seen.imag), error=0.1, rotation=rotation)
    rows.assign(station="a", y=0, z=0, frequency=8).to_csv(folder / "a.csv", index=False)
    cs.convert(folder / "a.csv", folder / "b/a.emdata")
    back = paired(cs.read_observations(folder / "b/a.emdata"))
    close(back.modulus * np.exp(1j * np.radians(back.phase)), [2 + 1j, -1 - 3j], rtol=1e-6)
    assert not rules_broken_in(folder / "b")


@given(st.integers(0, 10_000))
def test_blunting_leaves_no_wedge_and_moves_little(seed):
    rng, box = np.random.default_rng(seed), shapely.box(0, 0, 1000, 400)
    lines = [shapely.LineString([(0, a), (1000, b)]) for a, b in rng.uniform(10, 390, (6, 2))]
    lines += [shapely.LineString([(y, 400), (1000, rng.uniform(250, 390))]) for y in (0, 300)]
    noded = shapely.union_all([box.boundary, *lines], grid_size=1e-3)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
    none = np.zeros(len(faces), bool)
    found, own = blunted(faces, 25, 1.0 * none, none, np.array([[500.0, 0]]))
    assert not len(Outlines.of(found).wedges(25)[1])
    close(shapely.area(found).sum(), box.area)
    assert shapely.area(shapely.difference(found, faces[own])).sum() < 0.02 * box.area
