"""Small models, and the command line as a user runs it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import shapely

import csamt_skfem as cs
from csamt_skfem.data.observations import part_of
from csamt_skfem.inversion.prepare.plan import Plan
from csamt_skfem.inversion.problem import Problem
from csamt_skfem.io.formats.project_rules import objections
from csamt_skfem.io.projects import blank_observations

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "csamt_skfem"]
WIRE = cs.Wire(points=[(-300, -2000), (300, -2000)])
BLOCK = cs.Body(name="block", resistivity=5, polygon=shapely.box(-150, 100, 150, 300))
SMALL_TOML = """
[earth]
resistivity = [100.5]

[[body]]
name = "block"
resistivity = 5
polygon = [[-150, 100], [150, 100], [150, 300], [-150, 300]]

[[source]]
name = "tx"
type = "wire"
points = [[-300, -2000], [300, -2000]]

[survey]
frequencies = [8, 128]
stations = { x = 0, y = [-200, 0, 200] }

[solver]
tolerance = 0.05
"""


def small_model(source=WIRE, frequencies=(16,), y=(-200, 0, 230), x=0, tolerance=0.005, **keys):
    return cs.Model(
        **{"earth": cs.Earth(resistivity=[100]), "bodies": [BLOCK], "sources": [source], **keys},
        survey=cs.Survey(frequencies=frequencies, stations=cs.Stations(x=x, y=y)),
        solver=cs.Solver(tolerance=tolerance),
    )


def cli(*arguments, expect=0, prefix=(), **options):
    done = subprocess.run(
        [*prefix, *COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=900,
        **options,
    )
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr
    return done


def chromium(page, *options):
    """What headless Chromium prints for a page, with no network."""
    flags = "--headless --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync"
    flags += " --use-angle=swiftshader --enable-unsafe-swiftshader"
    flags += " --virtual-time-budget=8000 --window-size=900,600"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    offline, profile = (
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={page.parent}/profile",
    )
    command = ["chromium", *flags.split(), offline, profile, *options, page.as_uri()]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=200).stdout


def rules_broken_in(folder):
    """Why MARE2DEM would stop on the files in a folder."""
    texts = {path: path.read_text("utf-8") for path in Path(folder).iterdir() if path.is_file()}
    return [objection for _, objection in objections(texts)]


def problem_of(model, data, settings, cells=None):
    """An inversion that is set up, and not run."""
    return Problem(Plan.from_model(dict(model), data, settings), cells, (None, None))


def observed(model, components, noise=0.02):
    rows, result = blank_observations(model), cs.simulate(model)
    rows = rows[rows.component.isin(components)].reset_index(drop=True)
    at = zip(rows.component, rows.source, rows.frequency, rows.station, strict=True)
    values = [result[c].sel(source=s, frequency=f).values[int(n[2:]) - 1] for c, s, f, n in at]
    value = part_of(np.array(values), rows.part.to_numpy(), rows.frequency.to_numpy())[0]
    units = {"phase": np.degrees(1), "log_amplitude": 1 / np.log(10), "log_rho": 2 / np.log(10)}
    error = noise * rows.part.map(units).fillna(1)
    return rows.assign(value=value + np.random.default_rng(0).normal(0, error), error=error)
