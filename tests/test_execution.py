"""Pools, clusters, checkpoints and stored results."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import csamt_skfem as cs
from csamt_skfem.files import replacing
from csamt_skfem.forward.execute import completed

from .helpers import BLOCK, COMMAND, ROOT, SMALL_TOML, cli, small_model

MODEL = small_model(cs.PlaneWave(), [1, 10, 100], tolerance=0.05)


def assert_same(first, second):
    xr.testing.assert_allclose(
        first.drop_vars("seconds"), second.drop_vars("seconds"), rtol=1e-7, atol=1e-9
    )


def test_processes_and_threads_agree_with_one_worker():
    models = [MODEL, MODEL.replace(bodies=[BLOCK.replace(resistivity=900)])]
    alone = [cs.simulate(model, workers=1) for model in models]
    with ThreadPoolExecutor(2) as threads:
        for options in ({"workers": 2}, {"workers": 3}, {"executor": threads}):
            for got, want in zip(cs.simulate_many(models, **options), alone, strict=True):
                assert_same(got, want)


def test_a_dask_cluster_from_python_and_the_command_line(tmp_path):
    from distributed import Client, LocalCluster

    (tmp_path / "m.toml").write_text(SMALL_TOML)
    want = cs.sounding.add_apparent(cs.simulate(cs.load_model(tmp_path / "m.toml")))
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        assert_same(cs.simulate(MODEL, executor=client), cs.simulate(MODEL))
        before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        cli(
            "run",
            tmp_path / "m.toml",
            "--out",
            tmp_path,
            "--no-plots",
            "--scheduler",
            cluster.scheduler_address,
        )
        assert (
            sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
            == before + 2
        )
    np.testing.assert_allclose(cs.load_result(tmp_path / "result.nc").ex, want.ex, rtol=1e-7)


def test_a_dead_worker_is_reported_and_the_pool_recovers():
    with pytest.raises(cs.CsamtError, match="worker died"):
        list(completed(os._exit, [1, 1], 2, None))
    assert dict(completed(abs, [-1, -2], 2, None)) == {0: 1, 1: 2}


def test_checkpoints_are_reused_unless_damaged_or_stale(tmp_path):
    first = cs.simulate(MODEL, checkpoints=tmp_path)
    next(tmp_path.glob("*.npz")).write_bytes(b"PK torn")
    again = cs.simulate(MODEL, checkpoints=tmp_path)
    assert (again.seconds == first.seconds).sum() == 2
    assert_same(again, first)
    changed = MODEL.replace(bodies=[BLOCK.replace(resistivity=5.5)])
    assert_same(cs.simulate(changed, checkpoints=tmp_path), cs.simulate(changed))


@pytest.mark.parametrize(
    ("how", "workers"), [(signal.SIGINT, "2"), (signal.SIGINT, "3"), (signal.SIGKILL, "1")]
)
def test_an_interrupted_command_resumes(tmp_path, how, workers):
    (tmp_path / "m.toml").write_text(
        SMALL_TOML.replace("[8, 128]", "{ start = 1, stop = 1000, count = 9 }")
    )
    arguments = ["run", tmp_path / "m.toml", "--out", tmp_path, "--no-plots", "--workers", workers]

    def finished():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("checkpoints/[!.]*")}

    process = subprocess.Popen(
        [*COMMAND, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while not finished() and process.poll() is None:
        time.sleep(0.01)
    os.killpg(process.pid, how)
    assert "Traceback" not in process.communicate()[1]
    kept = finished()
    assert 0 < len(kept) < 9
    assert not (tmp_path / "responses.csv").exists()
    cli(*arguments)
    assert kept.items() <= finished().items()
    want = cs.simulate(cs.load_model(tmp_path / "m.toml"))
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "responses.csv").ex_re, want.ex.real.values.ravel(), rtol=1e-7
    )


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a.txt") as path:
        path.write_text("half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.txt", "old")]


def test_results_round_trip_with_their_model(tmp_path):
    rho = cs.ColeCole(rho0=cs.Anisotropic(x=3, y=3, z=9), chargeability=0.2, tau=1, exponent=0.5)
    wires = [
        cs.Wire(name=name, points=[(0, -900), end])
        for name, end in (("东", (400, -900)), ("b", (0, -1300)))
    ]
    model = small_model(earth=cs.Earth(resistivity=[rho]), bodies=[], sources=wires)
    result = cs.sounding.add_apparent(cs.simulate(model))
    cs.save_result(result, tmp_path / "r.nc")
    xr.testing.assert_identical(cs.load_result(tmp_path / "r.nc"), result)
    assert cs.model_of(cs.load_result(tmp_path / "r.nc")) == model


def test_format_version_1_opens_and_a_later_one_is_refused(tmp_path):
    stored = cs.load_result(ROOT / "tests/stored/format-1.nc")
    np.testing.assert_allclose(cs.simulate(cs.model_of(stored)).ex, stored.ex, rtol=0.05)
    assert {"rho_e_status", "zone", "flagged", "zxy"} <= set(stored)
    xr.Dataset(attrs={"format_version": 99}).to_netcdf(tmp_path / "r.nc", engine="h5netcdf")
    with pytest.raises(cs.InputError, match="upgrade"):
        cs.load_result(tmp_path / "r.nc")


@pytest.mark.parametrize(
    "arguments", [["-c", "import csamt_skfem"], ["-m", "csamt_skfem", "--help"]]
)
def test_import_and_help_load_neither_vtk_nor_gmsh(arguments):
    log = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    ).stderr
    assert "csamt_skfem" in log
    assert not any(name in log for name in ("vtk", "gmsh", "matplotlib"))
