"""Every example, and every code block of the README and the tutorial."""

import re
import runpy
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import pyplot
from matplotlib.image import imread

import csamt_skfem as cs
from benchmarks.scores import section_score as score
from csamt_skfem.io.model_file import read_keys

from .helpers import ROOT, cli

LONG = {
    "crew_line.py",
    "fit_dyke.py",
    "inversion.py",
    "invert_3d.py",
    "invert_line.py",
    "paper_finite_elements.py",
    "paper_masking.py",
    "paper_source_effect.py",
    "paper_static_shift.py",
    "strike_length.py",
    "survey.py",
}


def pictures_of(script):
    return re.findall(r'"(\w+\.png)"', script.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(p, id=p.name, marks=[pytest.mark.slow] * (p.name in LONG))
        for p in sorted(ROOT.glob("examples/*.py"))
    ],
)
def test_example(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(script), run_name="__main__")
    pyplot.close("all")
    for picture in pictures_of(script):
        assert imread(picture).std() > 0.05
    if script.name == "own_basis.py":
        assert names["error"] < 0.005
    if script.name == "survey.py":
        slices = names["survey"].slices
        level, row, column = np.unravel_index(
            np.nanargmin(slices.resistivity), slices.resistivity.shape
        )
        place = slices.east[column] - 500_000, slices.north[row] - 5_200_000, slices.depths[level]
        assert np.all(np.abs(np.subtract(place, (150, 250, 155))) < (150, 150, 70))
    if script.name == "own_term.py":
        assert names["errors"]["with the term"] < 0.8 * names["errors"]["usual"]
    if script.name == "invert_line.py":
        assert names["found"].converged
    if script.name == "paper_static_shift.py":
        assert names["shift"]["rho_hz"] < 0.1 * names["shift"]["rho_e"]
    if script.name == "paper_finite_elements.py":
        published = {"rho_xy": 3.56, "rho_yx": 5.83, "phase_xy": 1.1, "phase_yx": 0.70}
        assert all(names["errors"][key] < value / 5 for key, value in published.items())


def test_the_gallery_comes_from_the_examples():
    made = {name for script in ROOT.glob("examples/*.py") for name in pictures_of(script)}
    assert {path.name for path in ROOT.glob("docs/gallery/*.png")} == made
    assert (
        set(re.findall(r"gallery/(\w+\.png)", (ROOT / "docs/gallery.md").read_text("utf-8")))
        == made
    )


@pytest.mark.parametrize(
    ("page", "part"),
    [
        ("README.md", 0),
        ("docs/tutorial.md", 0),
        pytest.param("docs/tutorial.md", 1, marks=pytest.mark.slow),
    ],
)
def test_code_blocks(page, part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    text = (ROOT / page).read_text("utf-8").split("## A crew's line, from")[part]
    blocks = re.findall(r"```(\w*)\n(.*?)```", text, re.S)
    assert blocks
    names = {}
    for language, code in blocks:
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language in ("toml", "csv"):
            (tmp_path / code.split()[1]).write_text(code)
        else:
            run_shell(code)
    pyplot.close("all")
    if part:
        assert len(pd.read_csv("compared/targets.csv").query("both")) == 1
        fitted = pd.read_csv("lens/parameters.csv").set_index("name").value
        lens = cs.load_model("examples/crew_truth.toml").bodies[0].shape
        assert lens.contains(shapely.Point(fitted["lens.y"], fitted["lens.z"]))
        return
    assert not names["result"].flagged.any()
    if page == "README.md":
        truth = cs.load_model("examples/crew_truth.toml")
        cells, keys = pd.read_csv("out/crew/model.csv"), read_keys("out/crew/fitted_start.toml")
        start = cs.Earth(**keys["earth"], topography=truth.ground)
        layers = np.array(start.resistivity)[start.layer_at(cells.y, cells.z)]
        found, first = (score(truth, one) for one in (cells, cells.assign(resistivity=layers)))
        assert found["error"] < 0.8 * first["error"]
        (lens,) = pd.read_csv("out/crew/anomalies.csv").query("required").itertuples()
        assert truth.bodies[0].shape.contains(shapely.Point(lens.y, lens.z))


def run_shell(code):
    for words in (shlex.split(line, comments=True) for line in code.splitlines()):
        if words == ["bash", "examples/quickstart.sh"]:
            # Its setup is that of the script which is running these tests.
            run_shell((ROOT / words[1]).read_text().split('setup ""\n')[1])
        elif words != ["bash", "tests/run.sh"]:
            assert words[0] == "csamt-skfem"
            cli(*words[1:])
