"""The forecast of a design against its rehearsal, over seeded geologies.

python -m benchmarks.design SEED COUNT
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import csamt_skfem as cs


def geology(seed):
    """A body under cover, on a line of 24 dipoles; a quarter of the crews can measure only TM."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))).round(1))

    host, cover = spread(150, 1500), spread(20, 200)
    y, top = rng.uniform(-350, 350), spread(110, 600)
    width, height = spread(110, 450), spread(90, 320)
    rho = host * spread(5, 30) if rng.random() < 0.15 else host / spread(8, 130)
    lean = height * rng.uniform(-0.6, 0.6)
    corners = [
        (y - width / 2, top),
        (y + width / 2, top),
        (y + width / 2 + lean, top + height),
        (y - width / 2 + lean, top + height),
    ]
    return {
        "earth": {"resistivity": [cover, host], "thickness": [spread(15, 60)]},
        "body": [{"name": "target", "resistivity": rho, "polygon": np.round(corners)}],
        "survey": {
            "frequencies": np.geomspace(2, 4096, 9).round(),
            "stations": {"y": np.arange(-920, 921, 80)},
        },
        "design": {
            "offsets": [spread(4000, 6000)],
            **({"components": ["zyx"]} if rng.random() < 0.25 else {}),
        },
    }


def trial(seed):
    warnings.simplefilter("ignore")
    started, keys = time.perf_counter(), geology(seed)
    design = cs.design_survey(keys, "target", workers=1)
    rehearsal, body = cs.rehearse(design, workers=1), design.bodies[0]
    found = rehearsal.targets[["verdict", "misfit_rise"]].round().to_numpy().tolist()
    print(
        f"{seed}: {body.resistivity:.3g} in {design.survey.earth.resistivity[1]:.0f} ohm·m at "
        f"{np.round(body.shape.bounds).tolist()}; {design.best.components} "
        f"{design.best.side}; rise "
        f"{design.best.rise:.0f}, {design.best.verdict}; rehearsal {found}; "
        f"{time.perf_counter() - started:.0f} s",
        flush=True,
    )
    return design.seen, rehearsal.seen


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        forecast, seen = np.transpose(list(pool.map(trial, range(first, first + count))))
    print(
        f"{seen.sum()} of {count} are seen, and the forecast agrees in {(forecast == seen).sum()}."
    )
