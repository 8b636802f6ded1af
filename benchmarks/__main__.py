"""Speed, memory and score.

python -m benchmarks [cases] [kernel] [lines] [projects] [scaling] [bisection] [peers]
    [inversions] [cube] [growth] [surveys] [examples]

All run by default. `projects`, `examples` and one of the `inversions` need CSAMT_PUBLIC_FILES, a
folder with formats/mare2dem and field in it.
"""

import cProfile
import itertools
import os
import pstats
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import csamt_skfem as cs
from csamt_skfem.forward.planning import plan
from csamt_skfem.forward.task import Task, run_task
from csamt_skfem.io.model_file import toml_text
from csamt_skfem.mesh import design
from tests.oracle import CASES, case_error

from . import kernel, peers, waiting
from .lines import production_line
from .measure import command, yardstick

# Stage: the functions that make it up, as (file, name).
STAGES = {
    "mesh": [("design.py", "of"), ("design.py", "graded")],
    "set-up": [("discretise.py", "problem")],
    "factorise": [("problem.py", "factorise")],
    "loads and solves": [
        ("problem.py", "load"),
        ("secondary.py", "load"),
        ("problem.py", "read"),
    ],
    "transform": [("wavenumbers.py", "__init__"), ("estimate.py", "_evaluate")],
}


def run(path, workers=1):
    with tempfile.TemporaryDirectory() as out:
        cost = command("run", path, "--out", out, "--workers", workers)
        return cost, pd.read_csv(Path(out) / "responses.csv")


def cost_of(text):
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "m.toml").write_text(text)
        return run(Path(folder) / "m.toml")[0]


def where_the_time_goes(model):
    frequencies = model.survey.frequencies
    if model.finite_bodies:
        return ""
    design._design.cache_clear()
    # The profiler sees only this thread, so the tasks are run in it.
    with cProfile.Profile() as profile:
        for group, frequency in itertools.product(plan(model), frequencies[1::5] or frequencies):
            run_task(Task(model, group, frequency))
    stats = pstats.Stats(profile)
    spent = [((Path(file).name, name), row[3]) for (file, _, name), row in stats.stats.items()]
    shares = {
        stage: sum(t for key, t in spent if key in keys) / stats.total_tt
        for stage, keys in STAGES.items()
    }
    return ", ".join(f"{stage} {share:.0%}" for stage, share in shares.items())


def cases():
    cs.simulate(cs.load_model(CASES / "prism-line.toml"), workers=1)  # Loads the libraries.
    for path in sorted(CASES.glob("*.toml")):
        cost, table = run(path)
        print(
            f"{path.stem:18} error {case_error(table, path.stem):.2%}  "
            f"{cost.yardsticks:5.1f} yardsticks  {cost.seconds:5.1f} s  {cost.megabytes:4.0f} MB  "
            f"{where_the_time_goes(cs.load_model(path))}"
        )


def lines():
    seconds = [[run(CASES / "line-broadside.toml", n)[0].seconds for n in (1, 2)] for _ in range(3)]
    one, two = np.median(seconds, axis=0)
    print(f"line-broadside on two workers: {one / two:.2f} times as fast as on one")
    for name, keys in {
        "120 dipoles": {},
        "120 point stations": {"points": True},
        "120 dipoles, a slanting wire": {"azimuth": 55},
        "1,200 dipoles": {"stations": 1200},
    }.items():
        cost = cost_of(toml_text(production_line(101, **keys)))
        print(f"{name:30} {cost.yardsticks:5.1f} yardsticks  {cost.megabytes:4.0f} MB")


def projects():
    folder = Path(os.environ.get("CSAMT_PUBLIC_FILES", "absent"))
    for path in sorted(folder.glob("formats/mare2dem/*/*.resistivity")):
        cost = run(path)[0]
        print(f"{path.name:20} {cost.yardsticks:5.1f} yardsticks  {cost.megabytes:4.0f} MB")


def scaling():
    head = (CASES / "prism-broadside.toml").read_text().split("[[source]]")[0]

    def cost(sources=1, step=50, frequencies=7):
        wires = "".join(
            f'[[source]]\nname = "tx{n}"\ntype = "wire"\n'
            f"points = [[{-3000 - 200 * n}, {-500 + 70 * n}], "
            f"[{-3000 - 200 * n}, {500 + 70 * n}]]\n"
            for n in range(sources)
        )
        survey = (
            f"[survey]\nfrequencies = {{ start = 1, stop = 8192, count = {frequencies} }}\n"
            f"stations = {{ x = 0, y = {{ start = -1000, stop = 1000, step = {step} }} }}\n"
        )
        return cost_of(head + wires + survey)

    base = cost()
    for name, change in (
        ("stations", {"step": 5}),
        ("sources", {"sources": 10}),
        ("frequencies", {"frequencies": 70}),
    ):
        more = cost(**change)
        print(
            f"ten times the {name}: {more.seconds / base.seconds:.1f} times the time, "
            f"{more.megabytes / base.megabytes:.2f} times the memory"
        )


def bisection():
    rng, count = np.random.default_rng(0), 10**6
    field, frequency = 10 ** rng.uniform(-12, -8, count), 10 ** rng.uniform(-2, 4, count)
    x, y = rng.uniform(-5000, 5000, count), rng.uniform(1000, 5000, count)
    unit, started = yardstick(), time.perf_counter()
    cs.sounding.from_e(field, frequency, cs.Dipole(position=(0, 0)), x, y)
    print(f"a million bisections: {(time.perf_counter() - started) / unit:.1f} yardsticks")


if __name__ == "__main__":
    parts = {
        "cases": cases,
        "kernel": kernel.main,
        "lines": lines,
        "projects": projects,
        "scaling": scaling,
        "bisection": bisection,
        "peers": peers.main,
        **{
            name: getattr(waiting, name)
            for name in ("inversions", "cube", "growth", "surveys", "examples")
        },
    }
    if not set(sys.argv[1:]) <= set(parts):
        raise SystemExit(__doc__)
    warnings.simplefilter("ignore", cs.PhysicsWarning)
    sys.stdout.reconfigure(line_buffering=True)
    print(f"one yardstick is {yardstick():.2f} s")
    for part in sys.argv[1:] or parts:
        parts[part]()
