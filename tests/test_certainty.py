"""How sure a section is: its band, its tested targets, and what a geologist adds."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose as close
from scipy import sparse

import csamt_skfem as cs
from csamt_skfem.data.frame import Frame
from csamt_skfem.inversion import Borehole, Fault, Region, Settings, invert
from csamt_skfem.inversion.appraise.band import deviations
from csamt_skfem.inversion.objective.objective import Penalty
from csamt_skfem.inversion.search.jacobian import Jacobian
from csamt_skfem.io.geology import read_probes

from .helpers import BLOCK, ROOT, chromium, cli, observed, problem_of, small_model

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
EARTH, SETTINGS = cs.Earth(resistivity=[100]), Settings(cell_width=75, depth=500, targets=False)
LOGS, HOSTILE = ROOT / "tests/inputs/logs", "=<img src=x>$x$"
TRUE_LOG = [(0, 100, 100), (100, 300, 5), (300, 450, 100)]


@pytest.fixture(scope="module")
def data():
    model = small_model(cs.PlaneWave(), [8, 64, 512, 4096], range(-450, 451, 75), tolerance=0.01)
    frame = Frame.geographic("EPSG:32633", 4e5, 56e5, 30)
    return observed(model, ["zxy", "zyx"]).assign(**frame._asdict())


@pytest.fixture(scope="module")
def plain(data):
    return invert(EARTH, data, SETTINGS)


def truth(cells):
    return np.where(shapely.contains_xy(BLOCK.shape, *cells.centres.T), 5.0, 100.0)


def test_deviations_are_those_of_the_dense_posterior():
    rng = np.random.default_rng(0)
    jacobian = (rng.normal(size=(30, 60)) * 0.9 ** np.arange(60)).astype(np.float32)
    root = sparse.csr_array(np.vstack([np.diff(np.eye(60), axis=0), 0.3 * np.eye(60)]))
    penalty = Penalty(sparse.csc_array(root.T @ root), np.zeros(60), root)
    exact = np.diag(np.linalg.inv(jacobian.T @ jacobian + 2 * penalty.matrix)) ** 0.5
    close(deviations(Jacobian(jacobian), penalty, 2, 3), 3 * exact, rtol=0.15)


def test_the_band_holds_the_truth_and_widens_with_depth(plain):
    low, high, (y, z) = plain.resistivity_low, plain.resistivity_high, plain.cells.centres.T
    true, seen = truth(plain.cells), (np.abs(y) < 450) & (z < 450)
    assert np.all((low <= plain.resistivity) & (plain.resistivity <= high))
    assert np.mean(((low <= true) & (true <= high))[seen]) > 0.85
    assert np.median((high / low)[seen & (z < 50)]) < min(3, np.median((high / low)[z > 300]))


@pytest.fixture(scope="module")
def out(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sure")
    cs.write_csv(data, folder / "data.csv")
    shutil.copy(LOGS / "feet.las", folder)
    (folder / "start.toml").write_text(
        "[earth]\nresistivity = [100]\n[inversion]\ncell_width = 75\ndepth = 500\n"
        f'[[borehole]]\nfile = "feet.las"\ny = -400\nname = "{HOSTILE}"\n'
    )
    boxes = {"shallow": (250, 30, 400, 120), "under": (-30, 380, 30, 420)}
    rows = [(n, *p) for n, box in boxes.items() for p in shapely.box(*box).exterior.coords]
    pd.DataFrame(rows, columns=["name", "y", "z"]).to_csv(folder / "mine.csv", index=False)
    words = ["--probe", folder / "mine.csv", "--borehole", f"{folder}/feet.las@9000"]
    cli("invert", folder / "start.toml", folder / "data.csv", "--out", folder, *words)
    return folder


def test_the_block_is_a_required_target_and_nothing_else_is(out):
    table = pd.read_csv(out / "anomalies.csv")
    (one,) = table[table.required].itertuples()
    assert (one.kind, one.verdict, "odd and even" in one.reason) == ("conductor", "required", True)
    assert table.required.equals(table.verdict == "required")
    assert BLOCK.shape.contains(shapely.Point(one.y, one.z))
    assert one.depth_to_top_low <= 100 <= one.depth_to_top_high < 250
    close([one.conductance, one.depth_to_top], [40, 100], rtol=0.4)
    close([one.easting, one.northing], [4e5 + one.y * 3**0.5 / 2, 56e5 - one.y / 2])


def test_a_probe_is_ruled_out_or_could_have_been_missed(out):
    table = pd.read_csv(out / "probes.csv").set_index("name")
    assert table.excluded.to_dict() == {"shallow": True, "under": False}


def test_what_is_written_and_said(out):
    summary = json.loads((out / "summary.json").read_text())
    assert {"resistivity_low", "resistivity_high"} < set(pd.read_csv(out / "model.csv"))
    assert all((out / name).exists() for name in ("band.png", "section_low.grd"))
    assert summary["settings"]["boreholes"] == [HOSTILE, "DH-1"]
    assert "agrees with the data" in summary["steps"]["holes"][0]
    assert any("8550 m from the nearest station" in one for one in summary["warnings"])


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_report_has_a_profile_and_names_stay_text(out):
    page = chromium(out / "report.html", "--dump-dom")
    assert "<polygon" in re.search(r'id="profile">(.*?)</div>', page, re.S)[1]
    assert "It is required" in page
    assert "<img src=x" not in page


def test_they_can_be_turned_off_and_leave_no_file(out, tmp_path):
    shutil.copytree(out, tmp_path, dirs_exist_ok=True)
    words = ["--no-band", "--no-targets", "--max-iterations", 1, "--no-plots"]
    cli("invert", out / "start.toml", out / "data.csv", "--out", tmp_path, *words)
    assert "resistivity_low" not in pd.read_csv(tmp_path / "model.csv")
    assert not [
        *tmp_path.glob("section_low.*"),
        *tmp_path.glob("anomalies.*"),
        *tmp_path.glob("probes.*"),
    ]


def test_a_hole_improves_the_section_and_narrows_the_band(data, plain):
    found = invert(EARTH, data, SETTINGS.replace(boreholes=[Borehole(y=10, log=TRUE_LOG)]))
    y, z = np.mgrid[-115:120:10, 105:450:10].reshape(2, -1)
    true, errors, widths = np.where(z < 300, 5, 100), [], []
    for one in (found, plain):
        near = one.cells.locate(y, z)
        errors.append(np.log(one.resistivity[near] / true).std())
        widths.append(np.log(one.resistivity_high / one.resistivity_low)[near].mean())
    assert found.converged
    assert errors[0] < 0.7 * errors[1]
    assert widths[0] < 0.7 * widths[1]
    assert "agrees with the data" in found.steps["holes"][0]


def test_a_run_with_a_hole_resumes_to_the_same_section(data, tmp_path):
    settings = SETTINGS.replace(boreholes=[Borehole(y=10, log=TRUE_LOG)], max_iterations=4)
    whole, seen = invert(EARTH, data, settings), []

    def interrupt(iteration, rms):
        if iteration == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        invert(EARTH, data, settings, checkpoints=tmp_path, progress=interrupt)
    resumed = invert(
        EARTH, data, settings, checkpoints=tmp_path, progress=lambda n, _: seen.append(n)
    )
    assert seen[0] == 3
    close(resumed.resistivity, whole.resistivity, rtol=1e-6)


def test_cells_are_halved_only_near_a_logged_contact(data, plain):
    def cells_with(log):
        settings = SETTINGS.replace(boreholes=[Borehole(y=-400, log=log)])
        return problem_of({"earth": EARTH}, data, settings).cells

    cells = cells_with([(0, 150, 100), (150, 450, 5)])
    y, z = np.array([-400, -400, -400, 400]), np.array([150, 20, 400, 150])
    shares = cells.areas[cells.locate(y, z)] / plain.cells.areas[plain.cells.locate(y, z)]
    close(shares, [0.5, 1, 1, 1])
    close(cells.areas.sum(), plain.cells.areas.sum())
    assert len(cells_with([(0, 450, 100)]).areas) == len(plain.cells.areas)


def test_a_log_does_not_pull_across_a_contact_that_the_section_shows(data):
    settings = SETTINGS.replace(boreholes=[Borehole(y=-100, log=[(0, 450, 100)])])
    problem = problem_of({"earth": EARTH}, data, settings)
    (log,), y = problem.knowledge.logs, problem.cells.centres[:, 0]
    guided = log.guided_by(np.log(np.where(y < 0, 40, 5)))
    close(guided.precision[y < 0], log.precision[y < 0])
    assert guided.precision[y > 0].max() < 0.01 * log.precision[y > 0].max()


def test_far_from_a_hole_its_contacts_count_for_less_than_its_beds(data):
    holes = [Borehole(y=-400, log=[(0, 200, 100), (200, 450, 5)])]
    problem = problem_of({"earth": EARTH}, data, SETTINGS.replace(boreholes=holes))
    cells = problem.cells.locate(np.array([-400, -400, -200, -200]), np.array([195, 100] * 2))
    on, on_the_bed, beside, beside_the_bed = problem.knowledge.logs[0].precision[cells]
    close(on, on_the_bed, rtol=0.05)
    assert beside < 0.3 * beside_the_bed


def test_a_hole_that_disagrees_is_named(data):
    holes = [
        Borehole(name="good", y=-380, log=[(0, 80, 100)]),
        Borehole(name="bad", y=340, log=[(20, 150, 3)]),
    ]
    with pytest.warns(cs.DataWarning, match="hole 'bad': disagrees .* they ask for more"):
        found = invert(EARTH, data, SETTINGS.replace(boreholes=holes, max_iterations=6))
    assert "'good' agrees" in found.steps["holes"][0]


def test_regions_and_faults(data, plain):
    top, deep = shapely.box(-600, 0, -250, 60), shapely.box(300, 350, 600, 600)
    regions = [
        Region(polygon=top.exterior.coords, bounds=(110, 300)),
        Region(polygon=deep.exterior.coords, preferred=400, spread=1.05),
    ]
    fault = Fault(points=BLOCK.shape.exterior.coords)
    with pytest.warns(cs.DataWarning, match="start outside 110 to 300"):
        found = invert(EARTH, data, SETTINGS.replace(regions=regions, faults=[fault]))
    first, second, block = (
        shapely.contains_xy(one, *found.cells.centres.T) for one in (top, deep, BLOCK.shape)
    )
    assert found.resistivity_low[first].min() >= 110 - 1e-6
    close(found.resistivity[second], 400, rtol=0.15)
    assert np.log(found.resistivity[block]).std() < np.log(plain.resistivity[block]).std()
    with pytest.raises(cs.InputError, match=r"region\[0\].name: 'layer 2' is unknown"):
        invert(EARTH, data, SETTINGS.replace(regions=[Region(name="layer 2", preferred=5)]))


def test_logs_are_averaged_as_conductivities_along_a_deviated_hole(data):
    beds = [(top, top + 1, 10 if top % 2 else 1000) for top in range(400)]
    hole = Borehole(easting=4e5, northing=56e5, log=beds, survey=[(0, 30, 120)])
    (log,) = problem_of({"earth": EARTH}, data, SETTINGS.replace(boreholes=[hole])).knowledge.logs
    close(log.points[-1], [0, 200, 200 * 3**0.5], atol=1)
    close(np.median(np.exp(log.log_rho[log.cells])), 1 / np.mean([1 / 10, 1 / 1000]), rtol=0.05)


def test_a_las_log_in_feet_and_millisiemens_with_a_gap():
    (hole,) = cs.read_boreholes(LOGS / "feet.las", y=0)
    top, base, rho = np.transpose(hole.log)
    close(np.sum(base - top), 0.3048 * 225)
    close(rho, 100, rtol=0.12)
    with pytest.raises(cs.InputError, match=r"does not say where hole 'DH-1' is; give feet.las@Y"):
        cs.read_boreholes(LOGS / "feet.las")
    with pytest.raises(cs.InputError, match="has no curve 'RT', only GR, CILD"):
        cs.read_boreholes(LOGS / "feet.las", curve="RT", y=0)


def test_a_table_of_holes(tmp_path):
    first, second = cs.read_boreholes(LOGS / "holes.csv")
    assert (first.name, first.easting, first.log[1]) == ("A", 400100, (40, 90, 12.5))
    assert second.survey[0][1:] == (30, 120)
    (tmp_path / "a.csv").write_text("hole,y,from (ft),to (ft),rho\nA,10,0,100,5\nA,20,100,50,5")
    with pytest.raises(cs.InputError, match="line 3: depth_to must be below"):
        cs.read_boreholes(tmp_path / "a.csv")


@given(st.floats(-0.9, 0.9), st.floats(-500, 500))
def test_a_hole_whose_place_changes_by_row(tmp_path_factory, sine, collar):
    path, top = tmp_path_factory.mktemp("hole") / "a.csv", np.arange(0, 200, 50)
    rows = {"y": collar + sine * (top + 25), "depth_from": top, "depth_to": top + 50}
    pd.DataFrame(rows).assign(hole="A", resistivity=5).to_csv(path, index=False)
    (hole,) = cs.read_boreholes(path)
    _, inclination, bearing = np.radians([*hole.survey, (0, 0, 0)][0])
    close([hole.y, np.sin(inclination) * np.sin(bearing)], [collar, sine], atol=1e-6)


def test_a_misspelt_probe_is_named(tmp_path):
    (path := tmp_path / "p.csv").write_text("name,y,z\nLens,0,9\nlens,9,9\nlens,9,20\nlens,0,20\n")
    with pytest.raises(cs.InputError, match=r"probe 'Lens'.*polygon"):
        read_probes(path)
