"""Invert the two prism tables with 3 % noise, from the command line on all cores.

python -m benchmarks.inversion [CASE...]
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import csamt_skfem as cs
from tests.oracle import CASES

from .measure import command


def noisy_case(name):
    """The layers without the prism, and impedances with 3 % noise in each of their two parts."""
    data = cs.read_soundings(CASES / f"{name}.csv")
    data["impedance"] *= 1 + np.random.default_rng(0).normal(0, 0.03, (len(data), 2)) @ [1, 1j]
    return cs.load_model(CASES / f"{name}.toml").replace(bodies=[]), data


def main(names):
    for name in names or ("prism-equatorial", "prism-broadside"):
        text = (CASES / f"{name}.toml").read_text()
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder)
            (out / "start.toml").write_text(
                text[: text.index("[[body]]")] + text[text.index("[[source]]") :]
            )
            cs.write_csv(noisy_case(name)[1], out / "data.csv")
            cost = command("invert", out / "start.toml", out / "data.csv", "--out", out)
            summary, cells = (
                json.loads((out / "summary.json").read_text()),
                pd.read_csv(out / "model.csv"),
            )
        best = cells.loc[cells.resistivity.idxmin()]
        miss = (
            cs.load_model(CASES / f"{name}.toml")
            .bodies[0]
            .shape.distance(shapely.Point(best.y, best.z))
        )
        print(
            f"{name}: RMS {summary['rms']:.2f} after {summary['iterations']} iterations; "
            f"{best.resistivity:.2g} ohm·m at {miss:.0f} m from the prism; "
            f"{cost.yardsticks:.0f} yardsticks, {cost.megabytes:.0f} MB in the largest process",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
