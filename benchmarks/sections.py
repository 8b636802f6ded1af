"""How near an inversion comes to the true section, on synthetic production lines.

python -m benchmarks.sections FIRST_SEED COUNT [smooth|blocky]

The data have 3 % noise and static shifts of 10 %, and the start is the true layers. All measures
are in decades of resistivity, over the 1,200 m under the stations:

- error: the RMS difference from the truth, with depth sampled evenly in its square root;
- bodies: the mean of found less true inside the bodies, so 0 is a full recovery;
- false: how far the worst place more than 200 m from any body falls below the truth.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import shapely

import csamt_skfem as cs
from csamt_skfem.inversion import Settings, invert
from csamt_skfem.mesh.geometry import tags_at

from .lines import production_line


def with_noise(data, rng, noise=0.03, shifts=0.0):
    """Soundings with noise in each part of Z, and a static shift at each station."""
    station = pd.factorize(data.station)[0]
    factor = 1 + rng.normal(0, noise, (len(data), 2)) @ [1, 1j]
    factor *= np.exp(rng.normal(0, shifts, station.max() + 1))[station]
    return data.assign(impedance=data.impedance * factor)


def synthetic_line(seed):
    """The true model and its data. Odd seeds have the wire along strike, beyond the line's end."""
    truth = production_line(seed, 60).with_solver(tolerance=0.01)
    if seed % 2:
        truth = truth.replace(sources=[cs.Wire(points=[(-700, -7000), (700, -7000)])])
    data = cs.soundings_of(cs.simulate(truth), stronger_only=True).assign(good=True)
    return truth, with_noise(data, np.random.default_rng(seed), shifts=0.1)


def score(truth, found):
    stations = truth.survey.stations.y
    y, depth = np.meshgrid(
        np.linspace(stations[0], stations[-1], 150), 1200 * np.linspace(0.04, 1, 80) ** 2
    )
    z = truth.ground_z(y) + depth
    tags = tags_at(truth, y, z)
    true = np.array([np.nan, *truth.materials])[tags]
    miss = np.log10(found.resistivity[found.cells.locate(y, z)] / true)
    bodies = shapely.union_all([body.shape for body in truth.bodies])
    away = shapely.distance(bodies, shapely.points(y, z)) > 200
    # A cell that an interface crosses has one value, so it is judged at its centre.
    away &= tags == tags_at(truth, *found.cells.centres.T)[found.cells.locate(y, z)]
    return {
        "rms": found.rms,
        "error": np.sqrt(np.mean(miss**2)),
        "bodies": miss[tags > len(truth.earth.resistivity)].mean(),
        "false": -miss[away].min(),
    }


def main(first, count, norm="smooth"):
    rows = {}
    for seed in range(int(first), int(first) + int(count)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            truth, data = synthetic_line(seed)
            found = invert(truth.replace(bodies=[]), data, Settings(static_shifts=True, norm=norm))
        rows[seed] = score(truth, found)
    table = pd.DataFrame(rows).T
    print(pd.concat([table, table.mean().to_frame("mean").T]).round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
