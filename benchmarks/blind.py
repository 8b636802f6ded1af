"""How near `invert DATA` comes to geology that it never saw, on all cores.

python -m benchmarks.blind clean|crew FIRST_SEED COUNT [OPTIONS OF invert]

`clean` lines state their wire and their noise, and `crew` lines are raw AVG files. The section is
read under the stations, down to a quarter of the line's length or 900 m, evenly in the root of the
depth. Both measures are in decades of resistivity:

- error: the RMS difference from the truth;
- invented: how far the section leaves the range of the true values nearby, at the worst 1 % of the
  points. Nearby is within 50 m plus a third of the depth.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import griddata

from csamt_skfem.mesh.geometry import tags_at

from .geologies import KINDS, clean_table, crew_files, made_up_line, true_fields
from .measure import command


def score(truth, cells):
    """Of a table of cells with `y`, `z` and `resistivity`."""
    stations, logs = truth.survey.stations.y, np.log10([np.nan, *truth.materials])
    bottom = min((stations[-1] - stations[0]) / 4, 900)
    y, depth = np.meshgrid(
        np.linspace(stations[0], stations[-1], 160), bottom * np.linspace(0.1, 1, 70) ** 2
    )
    z, ring, near = truth.ground_z(y) + depth, np.exp(2j * np.pi * np.arange(12) / 12), []
    for offset in [0, *np.outer([1, 2 / 3, 1 / 3], ring).ravel()]:
        there = y + 1j * z + offset * (50 + depth / 3)
        under = np.maximum(there.imag, truth.ground_z(there.real) + 1)
        near.append(logs[tags_at(truth, there.real, under)])
    step = stations[1] - stations[0]
    centres = cells.y / step, np.sqrt(np.maximum(cells.z - truth.ground_z(cells.y), 0))
    linear, nearest = (
        griddata(centres, np.log10(cells.resistivity), (y / step, np.sqrt(depth)), method)
        for method in ("linear", "nearest")
    )
    found = np.where(np.isnan(linear), nearest, linear)
    beyond = np.abs(found - np.clip(found, np.min(near, 0), np.max(near, 0)))
    return {
        "error": np.sqrt(np.mean((found - near[0]) ** 2)),
        "invented": np.quantile(beyond, 0.99),
    }


def run(kind, seed, options):
    truth = made_up_line(seed)
    fields, wire = true_fields(truth), truth.sources[0]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        if kind == "clean":
            clean_table(fields, seed).to_csv(data := out / "line.csv", index=False)
            options = [*options, "--transmitter", *wire.path.ravel()]
        else:
            avg, stn, _ = crew_files(truth, fields, seed)
            (data := out / "line.avg").write_text(avg)
            (out / "line.stn").write_text(stn)
        cost = command("invert", data, "--out", out, *options)
        summary, cells = (
            json.loads((out / "summary.json").read_text()),
            pd.read_csv(out / "model.csv"),
        )
    true = np.hypot(*(wire.path.mean(axis=0) - [0, np.mean(truth.survey.stations.y)]))
    return score(truth, cells) | {
        "rms": summary["rms"],
        "distance": summary["sources"][0].get("distance", np.nan) / true,
        "yardsticks": cost.yardsticks,
    }


def main(kind, first, count, *options):
    rows = {}
    for seed in range(int(first), int(first) + int(count)):
        name = f"{seed} {KINDS[seed % len(KINDS)].__name__[1:]}"
        rows[name] = run(kind, seed, options)
        print(name, {key: round(float(value), 2) for key, value in rows[name].items()}, flush=True)
    print("mean", pd.DataFrame(rows).mean(axis=1).round(2).to_dict())


if __name__ == "__main__":
    main(*sys.argv[1:])
