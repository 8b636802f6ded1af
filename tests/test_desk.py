"""Reopen an inversion, go on from it, compare it, and print it."""

import json
import re
import shutil
import subprocess
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csamt_skfem as cs
from csamt_skfem.data.frame import Frame
from csamt_skfem.equality import same
from csamt_skfem.inversion import Borehole, Settings, invert, invert_from
from csamt_skfem.io.archive import read_archive, write_archive
from csamt_skfem.view.contours import SmoothSection, round_levels

from .helpers import ROOT, cli, observed, small_model

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
EARTH, HOSTILE = cs.Earth(resistivity=[100]), "=<b>$x_1$</b> & 铜"
HOLE = Borehole(name="孔 $1$", y=10, log=[(0, 100, 100), (100, 300, 5)])
SETTINGS = Settings(cell_width=110, depth=500, static_shifts=True)


@pytest.fixture(scope="module")
def data():
    model = small_model(cs.PlaneWave(), [8, 128, 2048], range(-440, 441, 110), tolerance=0.02)
    rows = observed(model, ["zxy", "zyx"])
    rows["station"] = rows.station.replace(rows.station[0], HOSTILE)
    return rows.assign(**Frame.geographic("EPSG:32633", 4e5, 56e5, 30)._asdict())


@pytest.fixture(scope="module")
def found(data):
    return invert(EARTH, data, SETTINGS.replace(boreholes=[HOLE]))


@pytest.fixture(scope="module")
def folder(found, tmp_path_factory):
    cs.save_inversion(found, out := tmp_path_factory.mktemp("first"), pictures=False)
    return out


def test_a_loaded_inversion_equals_the_returned_one(found, folder):
    loaded = cs.load_inversion(folder)
    assert loaded == found
    assert same(loaded._trail.values, found._trail.values)
    assert loaded.asked == found.asked
    assert loaded.as_model() == found.as_model()
    assert loaded.anomalies.required.any()
    loaded.resistivity[0] *= 1 + 1e-12
    assert loaded != found
    with zipfile.ZipFile(folder / "inversion.zip") as archive:
        assert {name.rpartition(".")[2] for name in archive.namelist()} == {"json", "npy"}


@pytest.mark.parametrize("dimension", [1, 3])
def test_layers_and_volumes_are_reopened_and_printed(data, dimension, tmp_path):
    settings = Settings(dimension=dimension, cell_width=220, depth=400, max_iterations=0)
    found = invert(EARTH, data[data.frequency == 128], settings)
    cs.save_inversion(found, tmp_path, pictures=False)
    assert cs.load_inversion(tmp_path) == found
    cs.view.write_plate(found, tmp_path / "plate.svg")
    assert "Elevation (m)" in (tmp_path / "plate.svg").read_text("utf-8")


@given(st.lists(st.tuples(st.text(max_size=6), st.floats(), st.booleans()), max_size=5))
def test_any_table_comes_back(tmp_path_factory, rows):
    table = pd.DataFrame(rows, columns=["name", "value", "good"]).assign(z=1j)
    path = tmp_path_factory.mktemp("archive") / "a.zip"
    write_archive(path, {"table": table}, {}, 1)
    assert same(read_archive(path, {}, 1)["table"], table)


@pytest.mark.parametrize("harm", ["cut", "flipped", "gone", "later", "empty"])
def test_a_damaged_folder_gets_a_short_error(folder, tmp_path, harm):
    store, content = tmp_path / "inversion.zip", (folder / "inversion.zip").read_bytes()
    if harm == "cut":
        store.write_bytes(content[: len(content) // 2])
    elif harm == "flipped":
        store.write_bytes(content[:900] + bytes([content[900] ^ 255]) + content[901:])
    elif harm == "gone":
        shutil.copy(folder / "summary.json", tmp_path)
    elif harm == "later":
        with zipfile.ZipFile(store, "w") as archive:
            archive.writestr("tree.json", json.dumps({"format_version": 99}))
    with pytest.raises(cs.InputError, match=r"damaged|missing|upgrade|holds no") as error:
        cs.load_inversion(tmp_path)
    assert str(tmp_path) in error.value.place
    assert len(error.value.cause) < 200


@pytest.mark.parametrize("release", ["0.3.0", "0.4.0"])
def test_the_folder_of_a_release_opens_with_all_that_it_holds(release, tmp_path):
    shutil.unpack_archive(
        ROOT / f"tests/stored/inversion-{release}.tar.xz", tmp_path, filter="data"
    )
    found, cells = cs.load_inversion(tmp_path), pd.read_csv(tmp_path / "model.csv")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert np.allclose(found.cells.centres, cells[["y", "z"]])
    assert np.allclose(found.resistivity_high, cells.resistivity_high)
    assert found.rms == pytest.approx(np.sqrt(np.mean(found.observations.residual**2)))
    assert found.observations.outlier.sum() == summary["outliers"]
    assert list(found.anomalies.name) == list(pd.read_csv(tmp_path / "anomalies.csv").name)
    assert np.abs(found.sources[0].source.path - summary["sources"][0]["guessed_ends"]).max() < 2
    assert np.abs(found.model.ground_z(found.observations.y) - found.observations.z).max() < 0.01
    places = np.column_stack([0 * cells.y + found.observations.x.median(), cells.y])
    assert np.allclose(
        Frame.of(found.observations).to_map(places), cells[["map_x", "map_y"]], 0, 0.1
    )
    cs.write_review(found, tmp_path / "review.html")


def test_going_on_ends_where_a_run_from_the_start_does(found, folder, data, tmp_path):
    cs.write_csv(data, tmp_path / "data.csv")
    (tmp_path / "drop.csv").write_text(f"station\n{data.station.unique()[6]}\n")
    words = tmp_path / "data.csv", "--drop", tmp_path / "drop.csv", "--no-plots"
    cli("invert", *words, "--from", folder, "--out", tmp_path / "on")
    later = cs.load_inversion(tmp_path / "on")
    fresh = invert(EARTH, cs.read_observations(words[0], drop=words[2]), found.asked)
    assert later.left_out == {"dropped by your edits": 12}
    assert later.settings.boreholes == (HOLE,)
    assert len(later.history) < len(fresh.history) - 2
    assert cs.compare(later, fresh).apart < 0.05
    exact = cs.simulate(later.as_model().with_solver(tolerance=0.01)).rho_xy.sel(frequency=8)
    own = later.observations.query("frequency == 8 and component == 'zxy' and part != 'phase'")
    at = exact.swap_dims(station="y").sel(y=own.y.to_numpy()).values[0]
    assert np.allclose(10**own.predicted / own.static_shift**2, at, rtol=0.02)
    assert (
        "would be lost" in cli("invert", *words, "--from", folder, "--out", folder, expect=1).stderr
    )


def test_comparing(found, data, tmp_path):
    flat = invert(cs.Earth(resistivity=[3000]), data, SETTINGS.replace(max_iterations=1))
    same_again, other = cs.compare(found, found), cs.compare(found, flat)
    assert same_again.apart == 0
    assert not same_again.cells.differ.any()
    assert same_again.targets.both.all()
    assert other.cells.differ.any()
    assert other.fits.rms["B"] > 3 * other.fits.rms["A"]
    assert other.fits["values"]["A"] == len(data)
    cs.write_comparison(other, tmp_path, (HOSTILE, "b"))
    assert "decades apart" in (tmp_path / "compare.html").read_text("utf-8")


@pytest.mark.parametrize("change", [{"origin_x": 4.2e5}, {"value": lambda rows: rows.value + 0.5}])
def test_other_ground_is_refused(found, data, change):
    elsewhere = invert(EARTH, data.assign(**change), SETTINGS.replace(max_iterations=0))
    with pytest.raises(cs.InputError, match="different ground"):
        cs.compare(found, elsewhere)
    with pytest.raises(cs.InputError, match="different ground"):
        invert_from(found, data.assign(origin_x=4.2e5))


def test_the_plate_is_to_scale_and_its_text_is_text(folder, tmp_path):
    (tmp_path / "style.toml").write_text(
        'colours = "viridis"\npaper = "A1"\nlevels = [10, 37, 100]'
    )
    words = ["--style", tmp_path / "style.toml", "--paper", "a4", "--scale", 10_000]
    cli("report", folder, "--out", tmp_path, *words, "--title", HOSTILE, "--exaggeration", 2)
    root = ElementTree.parse(tmp_path / "section.svg").getroot()
    texts = {node.text: node for node in root.iter("{http://www.w3.org/2000/svg}text")}
    assert {HOSTILE, HOLE.name, "37", "C1", HOSTILE[:12]} <= texts.keys()
    assert float(root.get("width")[:-2]) == pytest.approx(297 / 25.4 * 72)
    assert any("1:10,000 along the line, 1:5,000 down" in text for text in texts if text)
    # The labels of 400 m to either side lie 80 mm apart.
    along = [
        float(node.get("x"))
        for node in root.iter(texts["37"].tag)
        if node.text in ("400", "−400") and "middle" in node.get("style")
    ]
    assert np.ptp(along) / 72 * 25.4 == pytest.approx(80, abs=0.1)
    assert {"report.html", "section.png", "fit.png"} <= {path.name for path in tmp_path.iterdir()}
    assert b"/Type3" not in (tmp_path / "section.pdf").read_bytes()
    if shutil.which("pdftotext"):
        printed = subprocess.check_output(["pdftotext", tmp_path / "section.pdf", "-"], text=True)
        assert re.sub(r"\s", "", HOSTILE) in re.sub(r"\s", "", printed)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"colours": "virids"}, "viridis"),
        ({"range": (9, 3)}, "rise"),
        ({"scale": 100}, "does not fit"),
    ],
)
def test_a_bad_style_is_named(found, tmp_path, keys, words):
    with pytest.raises(cs.InputError, match=words):
        cs.redraw(found, tmp_path, cs.view.Style(**keys))
    assert not list(tmp_path.iterdir())


def test_contours_keep_the_values_of_the_cells(found):
    grid = SmoothSection.of(found, np.array([-400, 400]), 450)
    logs = np.log10(found.resistivity)
    assert np.abs(grid.smoothed(logs) - logs[grid.cell]).mean() < 0.1
    assert grid.smoothed(logs).min() < logs[grid.cell].min() + 0.15
    assert np.allclose(grid.smoothed(0 * logs + 2), 2)


@given(st.floats(-3, 6), st.floats(0.05, 8))
def test_levels_rise_between_their_limits(start, decades):
    levels = round_levels(low := 10**start, high := 10 ** (start + decades))
    assert (levels[0], levels[-1]) == (low, high)
    assert len(levels) <= 22
    assert np.all(np.diff(levels) > 0)
