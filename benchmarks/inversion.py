"""Invert reference tables with noise, and the public surveys, from the command line on all cores.

python -m benchmarks.inversion [CASE...]

The cases L07 and Ball need CSAMT_PUBLIC_FILES, a folder whose field/ holds those surveys.
"""

import json
import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import csamt_skfem as cs
from csamt_skfem.io.model_file import toml_text
from tests.oracle import CASES

from .measure import command

FIELD = Path(os.environ.get("CSAMT_PUBLIC_FILES", "absent")) / "field"
KEYS = ["frequency", "x", "y", "mode"]
OPTIONS = {
    "prism-equatorial": "",
    "prism-broadside": "",
    "line-broadside": "--static-shifts",
    "block-broadside": "--dimension 3",
    "block-masking": "--dimension 3 --fit e --error-floor 0.01 --norm compact",
    "L07": "",
    "Ball": "--static-shifts",
}


def with_noise(data, rng, noise=0.03, shifts=0.0):
    """Soundings with noise in each part of Z, and a static shift at each station."""
    station = pd.factorize(data.station)[0]
    factor = 1 + rng.normal(0, noise, (len(data), 2)) @ [1, 1j]
    factor *= np.exp(rng.normal(0, shifts, station.max() + 1))[station]
    return data.assign(impedance=data.impedance * factor)


def noisy_case(name, seed=0):
    """The layers without the bodies, and data with 3 % noise in each part, or 1 % for E."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.DataWarning)
        data, rng = cs.read_soundings(CASES / f"{name}.csv"), np.random.default_rng(seed)
    if "--fit e" in OPTIONS[name]:
        noise = 1 + rng.normal(0, 0.01, (len(data), 2)) @ [1, 1j]
        data = data.assign(e=data.e * abs(noise), e_phase=data.e_phase + np.angle(noise, deg=True))
    else:
        data = with_noise(data, rng, shifts=0.1 * ("--static-shifts" in OPTIONS[name]))
    return cs.load_model(CASES / f"{name}.toml").replace(bodies=[]), data


def prepare(name, out):
    """Write the starting model, and return the path of the data."""
    if (CASES / f"{name}.toml").exists():
        start, data = noisy_case(name)
        (out / "start.toml").write_text(toml_text(start))
        cs.write_csv(data, out / "data.csv")
        return out / "data.csv"
    ground = FIELD / f"{name}_ground.csv"
    topography = f"topography = {json.dumps(str(ground))}" * ground.exists()
    (out / "start.toml").write_text(f"[earth]\nresistivity = [200]\n{topography}\n")
    return FIELD / f"{name}.emdata"


def distances(body, cells):
    across = shapely.distance(body.shape, shapely.points(cells.y, cells.z))
    x = cells.get("x", 0 * cells.y)
    return np.hypot(across, x - np.clip(x, *body.strike))


def describe(name, cells):
    """What the model holds at each true body, and where it is most conductive."""
    best = cells.resistivity.idxmin()
    print(f"  least {cells.resistivity[best]:.3g} ohm·m", end="; ")
    print(f"below z = 900 m, least {cells.resistivity[cells.z > 900].min():.3g}")
    for body in cs.load_model(CASES / f"{name}.toml").bodies:
        gaps = distances(body, cells)
        inside = cells.resistivity[gaps == gaps.min()]
        print(
            f"  {body.name} of {body.resistivity:g}: {inside.min():.3g} to {inside.max():.3g}, "
            f"median {inside.median():.3g}; {gaps[best]:.0f} m from the least"
        )


def without_the_deep_conductor(name):
    """The misfit of the true model, and of that with no deep conductor and nothing refitted."""
    truth, data = cs.load_model(CASES / f"{name}.toml"), noisy_case(name)[1].sort_values(KEYS)
    conductors = [body for body in truth.bodies if body.resistivity < truth.earth.resistivity[0]]
    deep = max(conductors, key=lambda body: body.shape.bounds[1])
    for label, bodies in (
        ("the truth", truth.bodies),
        ("without the deep conductor", [b for b in truth.bodies if b is not deep]),
    ):
        fields = cs.soundings_of(cs.simulate(truth.replace(bodies=bodies)), stronger_only=True)
        both = data.merge(fields, on=KEYS, suffixes=("", "_model"))
        turn = np.radians((both.e_phase - both.e_phase_model + 90) % 180 - 90)
        miss = np.append(np.log(both.e / both.e_model), turn) / 0.01
        print(f"  {label}: RMS {np.sqrt(np.mean(miss**2)):.3f} of {len(miss):,} data")


def main(names):
    for name in names or [n for n in OPTIONS if FIELD.is_dir() or "-" in n]:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(os.environ.get("CSAMT_KEEP", folder)) / name
            out.mkdir(parents=True)
            data = prepare(name, out)
            cost = command("invert", out / "start.toml", data, "--out", out, *OPTIONS[name].split())
            summary = json.loads((out / "summary.json").read_text())
            cells = pd.read_csv(out / "model.csv")
        print(
            f"{name}: RMS {summary['rms']:.2f} of {summary['data_count']:,} data after "
            f"{summary['iterations']} iterations, {len(cells):,} cells; {cost.yardsticks:.0f} "
            f"yardsticks ({cost.seconds:.0f} s), {cost.megabytes:.0f} MB"
        )
        if "-" in name:
            describe(name, cells)
        if name == "block-masking":
            without_the_deep_conductor(name)
        sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1:])
