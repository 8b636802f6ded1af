"""What holds from release to release, and wherever the package is installed or started."""

import json
import multiprocessing
import os
import re
import subprocess
import sys
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import csamt_skfem as cs
from csamt_skfem.view import fonts

from .api import describe
from .helpers import ROOT, SMALL_TOML, small_model
from .oracle import case_error


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0"])
def test_programs_written_for_a_release_still_fit(release):
    released, today = (
        json.loads((ROOT / f"tests/stored/api-{release}.json").read_text()),
        describe(),
    )
    assert set(released) <= set(today)
    for name, old in released.items():
        new = today[name]
        positional = [parameter for parameter in old if parameter[1].startswith("POSITIONAL")]
        assert [p[:2] for p in new[: len(positional)]] == [p[:2] for p in positional], name
        defaults = {parameter[0]: parameter[2] for parameter in new}
        for key, _, default in old:
            assert key in defaults, name
            assert default is None or defaults[key] == default, (name, key)
        required = {key for key, kind, default in new if default is None and "VAR" not in kind}
        assert required <= {parameter[0] for parameter in old}, name


@pytest.mark.parametrize("command", [["csamt-skfem"], [sys.executable, "-m", "csamt_skfem"]])
def test_a_users_own_modules_are_not_imported(tmp_path, command):
    for name in ("signal", "random", "numpy"):
        (tmp_path / f"{name}.py").write_text("open('imported', 'w'); raise SystemExit(3)")
    (tmp_path / "m.toml").write_text(SMALL_TOML)
    path = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    arguments = ["run", "m.toml", "--out", "out", "--workers", "3"]
    subprocess.run(
        [*command, *arguments], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True
    )
    assert not (tmp_path / "imported").exists()
    assert (tmp_path / "out/section.png").exists()


def simulate_with_workers(model):
    return cs.simulate(model, workers=3).rho_xy.values


def test_simulate_runs_inside_a_callers_pool():
    model = small_model(cs.PlaneWave(), [1, 10], tolerance=0.05)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        got = pool.apply(simulate_with_workers, [model])
    np.testing.assert_allclose(got, cs.simulate(model, workers=1).rho_xy)


def draw_title(text):
    figure = Figure()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fonts.set_title(figure.subplots(), text)
        figure.savefig(os.devnull, format="png")
    return figure.axes[0].get_title(), [str(warning.message) for warning in caught]


def test_chinese_names_get_a_font_or_one_word_of_advice(monkeypatch):
    if fonts._family_with(frozenset("测点")):
        assert draw_title("测点 7") == ("测点 7", [])
    monkeypatch.setattr(fonts, "_family_with", lambda _: None)
    fonts._ask_for_a_font.cache_clear()
    title, (advice,) = draw_title("测点 7")
    assert (title, "install Noto" in advice) == ("?? 7", True)
    assert draw_title("测线")[1] == []


@pytest.mark.slow
def test_every_lower_bound_installs_and_runs(tmp_path):
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pins = [re.sub(r">=([^,]+).*", r"==\1", requirement) for requirement in wanted]
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    subprocess.run([tmp_path / "env/bin/pip", "install", "-q", *pins, ROOT], check=True)
    for job in (
        ["run", ROOT / "tests/cases/hill-equatorial.toml", "--out", "out"],
        ["run", ROOT / "meshes/dyke.toml", "--out", "dyke"],
        ["apparent", ROOT / "tests/inputs/edi/rotated", "--out", "edi", "--edi"],
        ["apparent", ROOT / "tests/inputs/avg/two_transmitters.avg", "--out", "avg"],
        ["apparent", "out/responses.csv", "--out", "table"],
    ):
        subprocess.run([tmp_path / "env/bin/csamt-skfem", *job], cwd=tmp_path, check=True)
    assert case_error(pd.read_csv(tmp_path / "out/responses.csv"), "hill-equatorial") < 0.005
    assert {"section.png", "pseudosection.png", "mesh.vtu"} <= set(os.listdir(tmp_path / "out"))
