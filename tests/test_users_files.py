"""No input is changed, and no file is lost that a job did not write."""

import os
import shutil
import signal
import subprocess
import threading
import time
import warnings

import pandas as pd
import pytest

import csamt_skfem as cs
from csamt_skfem import errors, files, folders

from .helpers import COMMAND, ROOT, SMALL_TOML, cli

QUICK = ["--dimension", "1", "--max-iterations", "0", "--no-plots"]


@pytest.fixture
def home(tmp_path):
    return shutil.copytree(ROOT / "tests/inputs/jobs/own_files", tmp_path / "home")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("job", "name"),
    [
        (["model.csv"], "model.csv"),
        (["d.csv", "--probe", "probes.csv"], "probes.csv"),
        (["s.csv", "--start", "known.toml"], "ground.tif"),
    ],
)
def test_an_input_is_refused_as_an_output_before_the_work(home, job, name):
    before = contents(home)
    done = cli("invert", *job, "--out", ".", *QUICK, cwd=home, expect=1)
    assert f"{name}: is an input" in done.stderr
    assert "iteration" not in done.stderr
    assert contents(home) == before


def test_a_second_run_replaces_and_removes_only_its_own(home):
    cli("invert", "d.csv", "--out", "out", "--probe", "probes.csv", *QUICK, cwd=home)
    own = [home / "out/volume.png", home / "out/mare2dem/model.7.resistivity"]
    for path in own:
        path.write_text("mine")
    (home / "out/fitted_start.toml").write_text("edited")
    cli("invert", "d.csv", "--out", "out", *QUICK, cwd=home)
    assert [path.read_text() for path in own] == ["mine", "mine"]
    assert not (home / "out/probes.csv").exists()
    assert (home / "out/earlier/1/fitted_start.toml").read_text() == "edited"


def write_results(folder, *names):
    with folders.results_in(folder, names, ["old.csv"]):
        for name in names:
            files.write_bytes(folder / name, b"new")


@pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
def test_a_folder_of_an_earlier_release_loses_nothing(tmp_path):
    earlier = {
        "summary.json": '{"format_version": 1, "files": ["old.csv"]}',
        "model.csv": "1",
        "old.csv": "2",
        "a": "3",
    }
    for name, text in earlier.items():
        (tmp_path / name).write_text(text)
    write_results(tmp_path, "summary.json", "model.csv")
    assert (tmp_path / "model.csv").read_text() == "new"
    assert not (tmp_path / "old.csv").exists()
    assert {text.encode() for text in earlier.values()} <= set(contents(tmp_path).values())


def test_a_file_of_the_users_own_is_not_replaced(tmp_path):
    (tmp_path / "model.csv").write_text("mine")
    with pytest.raises(cs.InputError, match="was not written by csamt-skfem"):
        write_results(tmp_path, "summary.json", "model.csv")
    assert contents(tmp_path) == {tmp_path / "model.csv": b"mine"}


@pytest.mark.slow
def test_a_failed_line_keeps_no_result_and_fails_the_command(home):
    cli("invert", "s.csv", "--out", "out", *QUICK, cwd=home)
    assert (home / "out/B/model.csv").exists()
    table = pd.read_csv(home / "s.csv")
    table.assign(rho=table.rho.mask(table.line == "B", -1.0)).to_csv(home / "s.csv", index=False)
    done = cli("invert", "s.csv", "--out", "out", *QUICK, cwd=home, expect=1)
    assert "no section for line(s) B" in done.stderr
    assert not [path for path in contents(home / "out/B") if "checkpoints" not in path.parts]
    assert (home / "out/A/model.csv").exists()


def test_a_report_that_fails_fails_the_command(home):
    (home / "out/report.html").mkdir(parents=True)
    done = cli("invert", "d.csv", "--out", "out", *QUICK, cwd=home, expect=1)
    assert "could not write report.html" in done.stderr
    assert (home / "out/model.csv").exists()


def test_a_report_is_not_written_under_another_formats_name(tmp_path):
    with pytest.raises(cs.InputError, match=r"must end in \.html"):
        cs.view.write_report(None, tmp_path / "report.pdf")
    assert not contents(tmp_path)


def test_a_kill_leaves_no_litter(tmp_path):
    (tmp_path / "m.toml").write_text(SMALL_TOML)
    out, env = tmp_path / "out", os.environ | {"TMPDIR": str(tmp_path)}
    job = subprocess.Popen([*COMMAND, "run", "m.toml", "--out", out], cwd=tmp_path, env=env)
    while job.poll() is None and not (out / "result.nc").exists():
        time.sleep(0.002)
    job.send_signal(signal.SIGKILL)
    assert job.wait() == -signal.SIGKILL
    assert not list(out.rglob(".partial-*"))
    (out / ".partial-0123456789ab.csv").touch()
    cli("run", "m.toml", "--out", out, "--no-plots", cwd=tmp_path)
    assert not list(out.rglob(".partial-*"))


def test_each_thread_records_its_own_warnings():
    both_listen, heard = threading.Barrier(2), {}

    def job(name):
        with errors.withheld_warnings() as heard[name]:
            both_listen.wait()
            errors.warn(name, cs.DataWarning)
            both_listen.wait()

    threads = [threading.Thread(target=job, args=[name]) for name in "ab"]
    with warnings.catch_warnings(action="error"):
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert heard == {"a": ["a"], "b": ["b"]}
