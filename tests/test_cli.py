"""The commands, end to end."""

import os
import shutil
import subprocess
import sys

import meshio
import numpy as np
import pandas as pd
import pytest
import pyvista as pv
from matplotlib.image import imread

import csamt_skfem as cs

from .helpers import ROOT, SMALL_TOML, chromium, cli
from .oracle import CASES, case_error


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    cli("run", CASES / "prism-line.toml", "--out", out)
    return out


def colourful(path):
    """The share of a picture's pixels that are not grey."""
    return np.mean(np.ptp(imread(path)[..., :3], axis=2) > 0.1)


def test_run_writes_everything(run):
    table = pd.read_csv(run / "responses.csv")
    assert case_error(table, "prism-line") < 0.005
    assert list(table)[:7] == ["source", "frequency", "x", "y", "z", "ex_re", "ex_im"]
    assert table.zyx_re.isna().all()
    assert cs.model_of(cs.load_result(run / "result.nc")) == cs.load_model(
        CASES / "prism-line.toml"
    )
    assert set(
        np.nan_to_num(meshio.read(run / "mesh.vtu").cell_data["resistivity"][0]).round(6)
    ) == {0, 1, 100, 1000}
    assert min(colourful(run / "pseudosection.png"), colourful(run / "section.png")) > 0.1


def test_bad_input_is_one_line_and_writes_nothing(tmp_path):
    (tmp_path / "m.toml").write_text(SMALL_TOML.replace("frequencies", "frequncies"))
    done = cli("run", tmp_path / "m.toml", "--out", tmp_path / "out", expect=1)
    assert done.stderr.count("\n") == 1
    assert "survey.frequncies" in done.stderr
    assert not (tmp_path / "out").exists()


def test_converge(tmp_path):
    cli(
        "converge",
        CASES / "commemi-2d1.toml",
        "--out",
        tmp_path,
        "--sweep",
        "order",
        "--values",
        "2,3,4",
    )
    table = pd.read_csv(tmp_path / "convergence.csv")
    assert table.order.tolist() == [2, 3, 4]
    assert table.error[1] < table.error[0]
    assert colourful(tmp_path / "convergence.png") > 0.001


def test_view_writes_data_for_paraview(run, tmp_path):
    cli("view", run, "--out", tmp_path / "a.vtm", "--scene", "curtains")
    cli("view", run, "--out", tmp_path / "a.vtu")
    stored = np.sort(cs.load_result(run / "result.nc").rho_xy.values, axis=None)
    np.testing.assert_allclose(
        np.sort(pv.read(tmp_path / "a.vtm")["curtains"][0]["rho_cagniard"]), stored
    )
    assert set(pv.read(tmp_path / "a.vtu")["region"]) == {1, 2, 3}


def test_without_opengl_the_data_are_still_written(tmp_path):
    broken = os.environ | {"GALLIUM_DRIVER": "absent", "__EGL_VENDOR_LIBRARY_FILENAMES": "absent"}
    done = cli("run", CASES / "hill-mt.toml", "--out", tmp_path, env=broken)
    assert "libosmesa6" in done.stderr
    assert case_error(pd.read_csv(tmp_path / "responses.csv"), "hill-mt") < 0.005
    assert (
        "libosmesa6"
        in cli("view", tmp_path, "--out", tmp_path / "a.png", env=broken, expect=1).stderr
    )
    assert pv.read(tmp_path / "a.vtm")["block"][0].n_cells > 0


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_html_scene_renders_offline(run, tmp_path):
    cli("view", run, "--out", tmp_path / "scene.html")
    chromium(tmp_path / "scene.html", f"--screenshot={tmp_path}/shot.png")
    assert colourful(tmp_path / "shot.png") > 0.1


WINDOW = """
import sys, pyvista
from csamt_skfem.cli import main

def show_then_close(plotter, show=pyvista.Plotter.show, **options):
    def close(_):
        print(plotter.render_window.GetClassName(), plotter.off_screen)
        plotter.screenshot(sys.argv[2] + "/window.png")
        plotter.iren.terminate_app()
    plotter.iren.initialize()
    plotter.add_timer_event(1, 300, close)
    show(plotter, **options)

pyvista.Plotter.show = show_then_close
main()
"""


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs Xvfb")
def test_the_window_opens(run):
    command = [
        "xvfb-run",
        "-a",
        "-s",
        # Or else the server restarts when the probe for OpenGL leaves, and refuses the window.
        "-screen 0 1600x1000x24 -noreset",
        sys.executable,
        "-c",
        WINDOW,
        "view",
        run,
        "--scene",
        "curtains",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert "vtkXOpenGLRenderWindow False" in done.stdout, done.stderr
    assert colourful(run / "window.png") > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("python", ["oldest", "newest"])
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(origin, python):
    done = subprocess.run(
        ["bash", ROOT / ".ci/installed.sh", origin, python], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert ("Python 3.11." in done.stdout) == (python == "oldest")
    assert "0 flagged" in done.stdout
