"""What a user waits for: whole inversions, and how they grow with the survey."""

import os
import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import csamt_skfem as cs
from csamt_skfem import structures
from csamt_skfem.io.formats.project import read_project
from csamt_skfem.io.model_file import toml_text
from csamt_skfem.mesh.geometry import tags_at
from csamt_skfem.model.materials import nominal_resistivity

from . import inversion
from .geologies import clean_table, made_up_line, true_fields
from .measure import command

PUBLIC = Path(os.environ.get("CSAMT_PUBLIC_FILES", "absent"))
# MARE2DEM's own inversions, and the bottom in m of the box in which they are scored.
EXAMPLES = {"invert-mt-cut": 6000, "invert-csem": 4500}


def show(name, cost):
    print(
        f"{name}: {cost.yardsticks:.0f} yardsticks, {cost.seconds:.0f} s, {cost.megabytes:.0f} MB"
    )


def inversions():
    with tempfile.TemporaryDirectory() as folder:
        out, truth = Path(folder), made_up_line(600)
        clean_table(true_fields(truth), 600).to_csv(out / "line.csv", index=False)
        words = ["invert", out / "line.csv", "--transmitter", *truth.sources[0].path.ravel()]
        two, one = (command(*words, "--out", out / f"{n}", "--workers", n) for n in (2, 1))
        show("a line with no model, its band and targets", two)
        print(f"two workers are {one.seconds / two.seconds:.2f} times as fast as one")
        project = out / "2/mare2dem/model.0.resistivity"
        show("its exported section, run forward", command("run", project, "--out", out))
    inversion.main(["line-broadside", *["L07"] * inversion.FIELD.is_dir()])


def cube_files(folder, seed=0):
    """A start and noisy data for PETGEM's inversion benchmark im1, with its x as our y."""
    across = np.arange(-200, 201, 20)
    start = cs.Model(
        earth={"resistivity": [100]},
        sources=[cs.Dipole(position=(-4000, 0), azimuth=90)],
        survey=cs.Survey(
            frequencies=[1, 10, 50, 100, 300, 800, 1500],
            stations=cs.Stations(x=across, y=across, grid=True),
        ),
    )
    truth = start.replace(bodies=[structures.box((-100, 100), (-100, 100), (100, 300), 10)])
    rows = cs.simulate(truth).ey.to_dataframe().reset_index()
    more = {"component": "ey", "error": 0.01 * rows.ey.abs(), "e": rows.ey}
    rows = rows[["frequency", "x", "y"]].assign(station=rows.groupby(["x", "y"]).ngroup(), **more)
    rows = pd.concat(rows.assign(part=p, value=getattr(np, p)(rows.e)) for p in ("real", "imag"))
    rows["value"] += rows.error * np.random.default_rng(seed).normal(size=len(rows))
    rows.drop(columns="e").to_csv(folder / "cube.csv", index=False)
    (folder / "start.toml").write_text(toml_text(start))
    return folder / "start.toml", folder / "cube.csv"


def cube():
    with tempfile.TemporaryDirectory() as folder:
        out = Path(os.environ.get("CSAMT_KEEP", folder))
        words = ["--dimension", 3, "--workers", 2, "--out", out / "cube"]
        show("a cube under 441 stations", command("invert", *cube_files(out), *words))
        found = cs.load_inversion(out / "cube")
    inside = (np.abs(found.cells.centres - [0, 0, 200]) < 100).all(axis=1)
    print(f"  RMS {found.rms:.2f}; least in the cube {found.resistivity[inside].min():.1f} ohm·m")


def _layered_line(stations, frequencies):
    step = 1200 / stations
    survey = cs.Survey(
        frequencies=np.geomspace(4, 8192, frequencies),
        stations=cs.Stations(y=step * (np.arange(stations) + 0.5), length=step),
    )
    earth = cs.Earth(resistivity=[200, 20, 500], thickness=[60, 120])
    return cs.Model(
        earth=earth, sources=[cs.Wire(points=[(-5000, 0), (-5000, 1200)])], survey=survey
    )


def growth():
    """Three iterations from a half-space, on one worker."""

    def cost(stations=12, frequencies=6):
        model = _layered_line(stations, frequencies)
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder)
            (out / "a.toml").write_text(toml_text(model.replace(earth={"resistivity": [100]})))
            clean_table(true_fields(model), 0, shifts=0).to_csv(out / "a.csv", index=False)
            words = ["--out", out, "--max-iterations", 3, "--workers", 1]
            return command("invert", out / "a.toml", out / "a.csv", *words)

    base = cost()
    for name, more in (("stations", cost(stations=120)), ("frequencies", cost(frequencies=60))):
        print(
            f"an inversion of ten times the {name}: {more.seconds / base.seconds:.1f} times the "
            f"time, {more.megabytes / base.megabytes:.1f} times the memory"
        )


def surveys():
    """Small lines side by side, on two workers."""
    fields, costs = true_fields(_layered_line(10, 5)), []
    for count in (2, 20):
        with tempfile.TemporaryDirectory() as folder:
            lines = [clean_table(fields, n).assign(line=f"L{n}", x=10.0 * n) for n in range(count)]
            pd.concat(lines).to_csv(data := Path(folder) / "a.csv", index=False)
            wire = ["--transmitter", -5000, 0, -5000, 1200]
            costs.append(
                command("invert", data, *wire, "--out", Path(folder) / "o", "--workers", 2)
            )
    few, many = costs
    print(
        f"20 lines against 2: {many.seconds / few.seconds / 10:.2f} times the time for each, "
        f"{many.megabytes / few.megabytes:.2f} times the memory"
    )


def _logs(path, y, z):
    keys = read_project(path).keys
    survey = {"frequencies": [1], "stations": {"y": [0]}}
    model = cs.Model(**keys, sources=[cs.PlaneWave()], survey=survey)
    return np.log10([np.nan, *map(nominal_resistivity, model.materials)])[tags_at(model, y, z)]


def examples():
    """The RMS error in decades, under the sea floor, of its final model and of ours."""
    for name, bottom in EXAMPLES.items() if PUBLIC.is_dir() else ():
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            with tarfile.open(PUBLIC / f"formats/mare2dem/{name}.tar.xz") as archive:
                archive.extractall(folder, filter="data")
            home, out = (
                Path(folder) / name,
                Path(os.environ.get("CSAMT_KEEP", folder)) / f"{name}.out",
            )
            start, (data,) = home / "Demo.0.resistivity", home.glob("*.emdata")
            show(name, command("invert", start, data, "--out", out))
            y, z = np.meshgrid(np.linspace(1000, 25000, 203), np.linspace(900, bottom, 97))
            true = _logs(home / "truth/Demo.0.resistivity", y, z)
            for whose in (home / "theirs.resistivity", out / "mare2dem/model.0.resistivity"):
                miss = (_logs(whose, y, z) - true)[true > np.log10(0.35)]
                print(f"  {whose.name}: {np.sqrt(np.mean(miss**2)):.3f}")
            print(f"  RMS {np.sqrt(np.mean(pd.read_csv(out / 'residuals.csv').residual ** 2)):.3f}")
