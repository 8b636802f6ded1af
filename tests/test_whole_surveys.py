"""Many lines in one command: their folders, their report, and the exports on the map."""

import json
import re
import shutil
import struct
import zlib

import discretize
import numpy as np
import omf
import pandas as pd
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

import csamt_skfem as cs
from csamt_skfem.inversion import Settings
from csamt_skfem.surveys import driver, one_line
from csamt_skfem.surveys.folder_names import folder_names

from .helpers import chromium, cli

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
EAST, NORTH, HEIGHT = 500_000, 5_200_000, 300
HOSTILE = "../<b>=1"
STEPS = np.arange(-300, 301, 100)
LINES = {"L1": (STEPS, -200), "L2": (STEPS, 0), HOSTILE: (STEPS, 200), "Tie": (150, STEPS)}
QUICK = {"dimension": 1, "static_shifts": False, "forward": "plane-wave"}
OPTIONS = ["--dimension", 1, "--no-static-shifts", "--forward", "plane-wave"]
close = np.testing.assert_allclose


def true_resistivity(east, north):
    """A half-space under each station, which layers get exactly: conductive to the northeast."""
    return np.where((east > 50) & (north > -100), 10.0, 300.0)


def survey_table():
    parts = []
    for name, places in LINES.items():
        east, north = np.broadcast_arrays(*places)
        stations = pd.DataFrame({"line": name, "station": range(7), "mode": "yx", "phase": 45.0})
        stations = stations.assign(easting=EAST + east, northing=NORTH + north, elevation=HEIGHT)
        stations = stations.assign(rho=true_resistivity(east, north), error=0.02)
        parts.append(stations.merge(pd.DataFrame({"frequency": 4.0 ** np.arange(4, 8)}), "cross"))
    return pd.concat(parts)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    broken = survey_table()[:9].assign(line="bad", rho="plenty")
    pd.concat([broken, survey_table()]).to_csv(folder / "survey.csv", index=False)
    arguments = [folder / "survey.csv", "--out", folder / "out", "--crs", "EPSG:32632", *OPTIONS]
    return folder / "out", cli("invert", *arguments, "--workers", 2, expect=1)


def test_a_bad_line_is_reported_and_the_others_get_their_folders(done):
    out, said = done
    assert "4 of 5 lines" in said.stdout
    assert re.search("line bad failed: .*line 2, column rho: 'plenty'", said.stderr)
    survey = cs.load_survey(out)
    assert list(survey.failed) == ["bad"]
    assert {p.name for p in out.parent.iterdir()} == {"out", "survey.csv"}
    for line in survey.lines[1:]:
        cells = pd.read_csv(out / line.folder / "model.csv")
        east, north = np.broadcast_arrays(*LINES[line.name])
        close(np.unique(cells.easting.round()), np.unique(EAST + east), atol=1)
        close(np.unique(cells.northing.round()), np.unique(NORTH + north), atol=1)


def test_crossings_say_how_well_the_sections_agree(done):
    survey = cs.load_survey(done[0])
    crossings = survey.crossings
    close(crossings[["easting", "northing"]] - [EAST, NORTH], [[150, -200], [150, 0], [150, 200]])
    assert crossings.factor.max() < 1.5
    survey.sections[-1].values["resistivity"][:] *= 10
    assert survey.crossings.factor.min() > 6


def test_gdal_reads_the_slices_and_the_grids(done):
    out = done[0]
    with rasterio.open(out / "slices/depth_0030m.tif") as file:
        places = np.array([(250, 100), (-200, 100), (250, -200), (-370, 370)])
        values = np.ravel(list(file.sample(places + np.array([EAST, NORTH]))))
        assert file.crs.to_epsg() == 32632
    close(np.log10(values[:3]), np.log10(true_resistivity(*places[:3].T)), atol=0.15)
    assert np.isnan(values[3])
    with rasterio.open(out / "L2/section.grd") as file:
        values = np.ravel(list(file.sample([(100, HEIGHT - 30), (550, HEIGHT - 30)])))
        bottom = file.read(1, masked=True)[-2]
    close(np.log10(values), np.log10([300, 10]), atol=0.15)
    # The lowest frequency sees about 150 m into the conductor, and far into the resistor.
    assert bottom.mask[-5] and not bottom.mask[5]
    track = pd.read_csv(out / "L2/section_track.csv")
    close(track.easting - track.y, EAST - 300, atol=0.02)


def omf_elements(path):
    """By the format's own description, and without its library."""
    content = path.read_bytes()
    assert content[:4] == b"\x84\x83\x82\x81"
    objects = json.loads(content[struct.unpack("<Q", content[52:60])[0] :])

    def resolved(value):
        if isinstance(value, dict) and "dtype" in value:
            packed = content[value["start"] :][: value["length"]]
            return np.frombuffer(zlib.decompress(packed), value["dtype"])
        if isinstance(value, dict):
            return {key: resolved(one) for key, one in value.items()}
        if isinstance(value, list):
            return list(map(resolved, value))
        return resolved(objects[value]) if isinstance(value, str) and value in objects else value

    (project,) = (one for one in objects.values() if one["__class__"] == "Project")
    return {one["name"]: one for one in resolved(project)["elements"]}


def test_the_mining_file_has_sections_and_stations_in_their_places(done):
    elements = omf_elements(done[0] / "model.omf")
    assert set(elements) == {*LINES, "stations"}
    stations = elements["stations"]["geometry"]["vertices"]["array"].reshape(-1, 3)
    close(stations, survey_table()[::4][["easting", "northing", "elevation"]], atol=0.01, rtol=0)
    shape, data = elements["Tie"]["geometry"], elements["Tie"]["data"][0]
    corners = shape["vertices"]["array"].reshape(-1, 3)[shape["triangles"]["array"].reshape(-1, 3)]
    east, north, up = (corners.mean(axis=1) - [EAST, NORTH, HEIGHT]).T
    plain = (up > -60) & (np.abs(north + 100) > 160)
    wrong = np.log10(data["array"]["array"] / true_resistivity(east, north))
    assert np.abs(wrong[plain]).max() < 0.2
    assert up[north > 100].min() > up[north < -200].min()


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_report_in_a_browser(done, tmp_path):
    page = tmp_path / "report.html"
    shutil.copy(done[0] / "report.html", page)
    text = page.read_text("utf-8")
    assert "<b>=1" not in text and text.count("<img") == 2 + len(LINES)
    # Alone at the top, the frame shows whether the page's policy lets its viewer run.
    frame = re.search("<iframe.*?</iframe>", text, re.S)[0]
    page.write_text(text[: text.index("<h1>")] + frame, "utf-8")
    chromium(page, f"--screenshot={tmp_path / 'page.png'}")
    red, _, blue = np.moveaxis(imread(tmp_path / "page.png")[:, 100:700, :3], -1, 0)
    assert min((red > blue + 0.2).mean(), (blue > red + 0.2).mean()) > 0.01


def test_view_opens_the_same_scene(done, tmp_path):
    cli("view", done[0], "--out", tmp_path / "fences.png")
    close(imread(tmp_path / "fences.png"), imread(done[0] / "fences.png"), atol=0.02)


@pytest.mark.slow
def test_a_survey_is_printed_reviewed_continued_and_compared(done, tmp_path):
    survey = cs.load_inversion(done[0])
    cs.redraw(done[0], tmp_path / "report")
    assert len(
        re.findall(rb"/Type /Page\b", (tmp_path / "report/section.pdf").read_bytes())
    ) == len(LINES)
    cli("review", done[0], "--out", tmp_path / "review.html")
    survey_table().to_csv(tmp_path / "survey.csv", index=False)
    cli(
        "invert",
        tmp_path / "survey.csv",
        "--from",
        done[0],
        "--out",
        tmp_path / "on",
        "--crs",
        "EPSG:32632",
        "--no-plots",
    )
    assert (
        cs.compare(survey.inversion("L1"), cs.load_inversion(tmp_path / "on").inversion("L1")).apart
        < 0.05
    )
    cli("compare", done[0], tmp_path / "on", "--out", tmp_path / "compared")
    assert len(list((tmp_path / "compared").rglob("cells.csv"))) == len(LINES)


@pytest.mark.slow
def test_a_folder_of_lines_resumes_and_redoes_what_changed(tmp_path, monkeypatch):
    (folder := tmp_path / "lines").mkdir()
    table = survey_table()
    for name in ("L1", "L2"):
        table[table.line == name].drop(columns="line").to_csv(folder / f"{name}.csv", index=False)
    (folder / "L3.avg").write_text("nothing of use")
    monkeypatch.setattr(driver, "write_together", lambda *_: None)
    inverted, invert_line = [], one_line.invert_line

    def counted(data, *arguments, **options):
        inverted.append(data.map_y.iloc[0] - NORTH)
        if inverted == [-200, 0]:
            raise KeyboardInterrupt
        return invert_line(data, *arguments, **options)

    monkeypatch.setattr(one_line, "invert_line", counted)

    def run():
        return cs.invert_survey(
            folder, tmp_path / "out", Settings(**QUICK), workers=1, pictures=False
        )

    with pytest.raises(KeyboardInterrupt):
        run()
    assert (list(run().failed), inverted) == (["L3"], [-200, 0, 0])
    (folder / "L1.csv").write_text((folder / "L1.csv").read_text().replace("300.0,0.02", "30,0.02"))
    close(np.median(run().sections[0].values["resistivity"]), 30, rtol=0.1)
    assert inverted == [-200, 0, 0, -200]


def test_a_cluster_needs_no_shared_disk(done, tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(driver, "write_together", lambda *_: None)
    survey_table().query("line == 'Tie'").to_csv(tmp_path / "tie.csv", index=False)
    with Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as client:
        survey = cs.invert_survey(
            tmp_path / "tie.csv", tmp_path, Settings(**QUICK), executor=client
        )
    here = cs.load_survey(done[0]).sections[-1]
    close(survey.sections[0].values["resistivity"], here.values["resistivity"], rtol=1e-3)
    assert (tmp_path / "tie/mare2dem/model.poly").exists()


def test_limits_and_what_suits_one_line_are_refused_at_once(tmp_path):
    many = pd.DataFrame({"line": range(501), "station": 1, "frequency": 8, "rho": 100})
    many.to_csv(tmp_path / "many.csv", index=False)
    done = cli("invert", tmp_path / "many.csv", "--out", tmp_path / "out", expect=1)
    assert "501 lines; the limit is 500" in done.stderr
    survey_table().to_csv(tmp_path / "a.csv", index=False)
    for known, message in (
        ({"sources": [cs.Wire(points=[(-5000, 0), (-5000, 900)])]}, "on the map"),
        (cs.Earth(resistivity=[9], topography=[(0, 0), (9, 9)]), "belongs to one line"),
    ):
        with pytest.raises(cs.InputError, match=message):
            cs.invert_survey(tmp_path / "a.csv", tmp_path / "out", known=known)
    assert not (tmp_path / "out").exists()


@given(
    st.lists(
        st.text(max_size=90) | st.sampled_from(["..", "CON", "a", "A", "report.html"]), unique=True
    )
)
def test_any_names_give_safe_and_distinct_folders(names):
    folders = folder_names(names)
    assert len({folder.casefold() for folder in folders}) == len(names)
    for folder in folders:
        assert re.fullmatch(r"[\w+][\w.+-]{0,70}", folder)
        assert folder not in ("CON", "report.html")


@pytest.mark.slow
def test_a_volume_starts_from_the_sections(tmp_path):
    # Each line sees a half-space of its own, which a section gets exactly.
    table = survey_table().query("frequency == 256 and line != 'Tie'")
    table = table.assign(rho=np.where(table.line == "L1", 300, 30))
    table.to_csv(tmp_path / "a.csv", index=False)
    settings = Settings(
        **QUICK | {"dimension": 3, "max_iterations": 0, "cell_width": 150, "depth": 300}
    )
    survey = cs.invert_survey(tmp_path / "a.csv", tmp_path, settings, workers=1, pictures=False)
    element = omf.OMFReader(str(tmp_path / "model.omf")).get_project().elements
    mesh, models = discretize.TensorMesh.from_omf(next(e for e in element if e.name == "volume"))
    places = np.array([(190, 30, -60), (-160, -180, -60), (-160, 30, -60)])
    found = models["resistivity"][mesh.point2index(places + np.array([EAST, NORTH, HEIGHT]))]
    expected = cs.inversion.appraise.placed.between_sections(
        survey.sections, places[:, :2] + np.array([EAST, NORTH]), np.array([60.0])
    )
    close(np.log10(found), expected[0], atol=0.3)
    assert found[0] < found[1] / 3
    with rasterio.open(tmp_path / "slices/depth_0050m.tif") as file:
        sliced = np.ravel(list(file.sample(places[:, :2] + np.array([EAST, NORTH]))))
    close(np.log10(sliced), np.log10(found), atol=0.3)
