"""Survey design, against the physics of a lens and against rehearsals."""

import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import sync_playwright

import csamt_skfem as cs
from benchmarks.design import trial
from csamt_skfem.planner.design import job_of
from csamt_skfem.planner.findings import findings
from csamt_skfem.planner.wires import candidates

from .helpers import ROOT, cli

CHROMIUM = shutil.which("chromium")
NAME = "<i>lens</i>"
PLAN = f"""
frame = {{ origin = [500000, 5200000], bearing = 90, crs = "EPSG:32633" }}
earth = {{ resistivity = [30, 800], thickness = [40] }}
design = {{ offsets = [4000], mains = 50 }}
[survey]
frequencies = [16, 100, 1024]
stations = {{ y = {{ start = -750, stop = 750, step = 100 }} }}
[[source]]
type = "wire"
name = "mine"
points = [[-4000, -750], [-4000, 750]]
current = 3
[[body]]
name = "{NAME}"
resistivity = 5
polygon = [[-150, 400], [150, 400], [150, 480], [-150, 480]]
"""


def keys_of(resistivity=5, **design):
    return {
        "earth": {"resistivity": [300]},
        "body": [
            {"name": "ore", "resistivity": resistivity, "polygon": shapely.box(-90, 200, 90, 300)}
        ],
        "survey": {"frequencies": [64, 512], "stations": {"y": range(-400, 401, 100)}},
        "design": {"offsets": [4000], **design},
    }


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    (folder / "plan.toml").write_text(PLAN)
    return folder / "out", cli(
        "design", folder / "plan.toml", "--target", NAME, "--out", folder / "out"
    ).stderr


def test_a_deep_lens_needs_te(planned):
    out, said = planned
    layouts = pd.read_csv(out / "design.csv")
    usual = layouts.query("direction == 'along' and side in ('left', 'right')")
    assert "zxy" in layouts.components[0] and layouts.rise[0] > 10 * usual.rise.max()
    assert np.ptp(usual.rise) < 0.02 * usual.rise.max()
    assert (layouts.rise <= layouts.undistorted * 1.01).all() and (
        layouts.undistorted < layouts.raw
    ).all()
    assert "Broadside TM is worse" in said and "source 'mine' ranks" in said
    assert "hours: 8 (default)" in said and "mains: 50 Hz\n" in said


def test_the_plan_gives_the_synthetic_data(planned):
    model, data = (
        cs.load_model(planned[0] / "survey.toml"),
        cs.read_observations(planned[0] / "synthetic.csv"),
    )
    assert model.survey.frequencies == (16, 106, 1024)
    result = cs.responses_table(cs.simulate(model)).set_index(["frequency", "y"])
    phases = data.query("part == 'phase'")
    true = [
        np.angle(result.loc[(row.frequency, row.y), row.component], deg=True)
        for row in phases.itertuples()
    ]
    miss = (phases.value - true + 180) % 360 - 180
    assert 0.6 < np.sqrt(np.mean((miss / phases.error) ** 2)) < 1.4
    assert cs.anomaly_by_offset is cs.sounding.anomaly_by_offset


def test_waypoints_are_on_the_map(planned):
    wire = cs.load_model(planned[0] / "survey.toml").sources[0].path
    to_map = pyproj.Transformer.from_crs(4326, 32633, always_xy=True).transform
    points = {
        one[0].text: one.attrib for one in ElementTree.parse(planned[0] / "survey.gpx").getroot()
    }
    assert to_map(points["1"]["lon"], points["1"]["lat"]) == pytest.approx(
        (499_250, 5_200_000), abs=0.01
    )
    line = json.loads((planned[0] / "survey.geojson").read_text())["features"][-1]["geometry"][
        "coordinates"
    ]
    assert np.allclose(
        np.transpose(to_map(*np.transpose(line))) - [5e5, 5.2e6], wire[:, ::-1], atol=0.01
    )


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_the_page_in_a_browser(planned):
    with sync_playwright() as driver:
        page, asked = driver.chromium.launch(executable_path=CHROMIUM).new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((planned[0] / "design.html").as_uri())
        assert page.inner_text("h1") == f"A survey for {NAME}" and not page.locator("i").count()
        assert [
            one.evaluate("one => one.naturalWidth > 1000") for one in page.locator("img").all()
        ] == [True] * 3
        assert page.locator("tr").count() > 10
        assert all(url.startswith(("file:", "data:")) for url in asked)


def test_a_faint_target_is_said_to_be_out_of_reach():
    design = cs.design_survey(keys_of(280, components=["zyx"]), "ore")
    first, *rest = findings(design)
    assert first.startswith("No layout can see 'ore'") and design.best.rise < 2
    assert any("larger or of more contrast" in one for one in rest)


@given(st.floats(0.1, 1e4), st.sampled_from([16.7, 50, 60]))
def test_frequencies_keep_off_the_mains(frequency, mains):
    (found,) = cs.CrewLimits(mains=mains).off_the_mains([frequency])
    assert np.abs(found - mains * np.arange(1, 700)).min() > 0.119 * mains
    assert abs(found - frequency) < 0.121 * mains


def test_wires_keep_to_their_ground():
    field, lake = shapely.box(2000, 1000, 5000, 4000), shapely.box(2000, 1000, 3000, 2500)
    areas = {"allowed": [field.exterior.coords[:]], "forbidden": [lake.exterior.coords[:]]}
    wires = [
        shapely.LineString(one.source.path) for one in candidates(*job_of(keys_of(**areas), "ore"))
    ]
    assert len(wires) > 3 and all(field.covers(one) and one.disjoint(lake) for one in wires)


@pytest.mark.parametrize(
    ("target", "design", "words"),
    [
        ("or", {}, "did you mean 'ore'"),
        ("ore", {"allowed": [[(900, 0), (950, 0), (900, 50)]]}, "leaves no place"),
        ("ore", {"current": 1e-4, "components": ["zyx"]}, "above the noise"),
        ("ore", {"current": [[9, 1], [2, 1]]}, "design.current: must be pairs"),
        ("ore", {"hour": 3}, "design.hour: unknown key"),
    ],
)
def test_what_cannot_be_designed_is_refused(target, design, words):
    with pytest.raises(cs.InputError, match=words):
        cs.design_survey(keys_of(**design), target)


@pytest.mark.slow
def test_the_lens_is_found_where_it_was_forecast(tmp_path):
    cli("design", ROOT / "examples/lens_plan.toml", "--target", "lens", "--out", tmp_path)
    cli("invert", tmp_path / "synthetic.csv", "--out", tmp_path / "section", "--no-plots")
    (found,) = pd.read_csv(tmp_path / "section/anomalies.csv").query("required").itertuples()
    assert found.kind == "conductor" and abs(found.y) < 100 and abs(found.z - 440) < 130


@pytest.mark.slow
def test_a_forecast_agrees_with_its_rehearsal():
    assert len(set(trial(100))) == 1
