"""How near `invert DATA` comes to geology that it never saw, on all cores.

python -m benchmarks.blind clean|crew|rough|holes FIRST_SEED COUNT [OPTIONS OF invert]

`clean` lines state their wire and their noise, and `crew` lines are raw AVG files. So are `rough`
ones, whose rock varies at random and whose dipoles are distorted. `holes` inverts each clean line
with and without two logs. scores.py defines the measures.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from .geologies import (
    KINDS,
    clean_table,
    crew_files,
    distorted,
    logs_table,
    made_up_line,
    true_fields,
)
from .measure import command
from .scores import felt_bodies, section_score, target_score


def run(kind, seed, options, out):
    truth = made_up_line(seed, rough=kind == "rough")
    fields, wire = true_fields(truth), truth.sources[0]
    if kind in ("crew", "rough"):
        measured = distorted(fields, seed) if kind == "rough" else fields
        avg, stn, _ = crew_files(truth, measured, seed)
        (data := out / "line.avg").write_text(avg)
        (out / "line.stn").write_text(stn)
    else:
        clean_table(fields, seed).to_csv(data := out / "line.csv", index=False)
        options = [*options, "--transmitter", *wire.path.ravel()]
    cost = command("invert", data, "--out", out, *options)
    summary, logs = json.loads((out / "summary.json").read_text()), logs_table(truth, seed)
    score = section_score(truth, pd.read_csv(out / "model.csv"), logs.y.unique())
    before = score.pop("at_holes")
    if (out / "anomalies.csv").exists():
        targets = pd.read_csv(out / "anomalies.csv").astype({"required": bool})
        score |= target_score(truth, targets, felt_bodies(truth, fields))
    if kind == "holes":
        logs.to_csv(out / "logs.csv", index=False)
        command("invert", data, "--out", out, *options, "--borehole", out / "logs.csv")
        after = section_score(truth, pd.read_csv(out / "model.csv"), logs.y.unique())
        score["with_holes"] = after["at_holes"] / before
    true = np.hypot(*(wire.path.mean(axis=0) - [0, np.mean(truth.survey.stations.y)]))
    distance = summary["sources"][0].get("distance", np.nan) / true
    return score | {"rms": summary["rms"], "distance": distance, "yardsticks": cost.yardsticks}


def main(kind, first, count, *options):
    rows = {}
    for seed in range(int(first), int(first) + int(count)):
        name = f"{seed} {kind if kind == 'rough' else KINDS[seed % len(KINDS)].__name__[1:]}"
        with tempfile.TemporaryDirectory() as folder:
            rows[name] = run(kind, seed, options, Path(folder))
        print(name, {key: round(float(value), 2) for key, value in rows[name].items()}, flush=True)
    print("mean", pd.DataFrame(rows).mean(axis=1).round(3).to_dict())


if __name__ == "__main__":
    main(*sys.argv[1:])
