"""The block model of Werthmüller and others (2021), by emg3d on ever finer nested grids, and by us.

python -m benchmarks.landscape MODEL [PUBLISHED.csv] [DIVISIONS ...]

Each grid also solves the layers alone, and its error over those is taken out.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import csamt_skfem as cs
from csamt_skfem.mesh.geometry import tags_at

from .measure import yardstick
from .peers import axis
from .peers import ours as run_ours

# Stations nearer to the source than this, in m, tell of the grid round the source alone.
NEAREST = 1500


def nodes(divisions):
    """Along our x and y, and upwards. Every face of the model lies on the coarsest grid."""
    depths = [0, 250, 450, 550, 600, 700, 850, 1050, 1325, 1600, 1725, 1850, 2100, 2500, 2900, 3150]
    up = np.concatenate(
        [
            -3150 - axis(0, 0, 300, 0, 8, 1.9)[:0:-1],
            -np.array(depths[::-1]),
            axis(0, 0, 200, 0, 9, 1.9)[1:],
        ]
    )
    coarsest = axis(-4000, 4000, 500, 8, 8, 1.7), axis(-8000, 8000, 500, 8, 8, 1.7), up
    return [
        np.interp(np.arange(0, len(n) - 0.99, 1 / divisions), range(len(n)), n) for n in coarsest
    ]


def by_emg3d(model, divisions):
    import emg3d

    lines = nodes(divisions)
    grid = emg3d.TensorMesh([np.diff(n) for n in lines], [n[0] for n in lines])
    x, y, z = np.meshgrid(*((n[1:] + n[:-1]) / 2 for n in lines), indexing="ij")
    sigma = model.conductivities(1.0).real.clip(1e-8)[tags_at(model, y, -z, x)]
    earth = emg3d.Model(grid, 1 / sigma[..., 0], property_z=1 / sigma[..., 2])
    wire = model.sources[0]
    source = emg3d.TxElectricDipole((*wire.path.T.ravel(), *-wire.levels), wire.current)
    field = emg3d.solve_source(earth, source, model.survey.frequencies[0], verb=0, tol=1e-7)
    x, y, z = model.station_centres.T
    return np.asarray(field.get_receiver((x, y, -z, 90, 0)))


def main(path, *rest):
    warnings.simplefilter("ignore")
    model = cs.load_model(path)
    x, y = model.survey.stations.positions
    kept = (np.hypot(x, y) > NEAREST) & (np.abs(y) <= 8000)
    layers, (own, table) = model.replace(bodies=[]), run_ours(model)
    ours = (table.ey_re + 1j * table.ey_im).to_numpy()
    print(f"csamt-skfem: {own.yardsticks:.1f} yardsticks, {own.megabytes:.0f} MB", flush=True)
    exact, others = cs.simulate(layers).ey.values.ravel(), {}
    for name in (one for one in rest if one.endswith(".csv")):
        table = pd.DataFrame({"x": x, "y": y}).merge(pd.read_csv(name).astype(float), "left")
        others = {
            c[:-3]: (table[c] + 1j * table[c[:-2] + "im"]).to_numpy()
            for c in table
            if c.endswith("_re")
        }

    def compare(title, values):
        gaps = {
            name: np.nanmedian(np.abs(values / one - 1)[kept])
            for name, one in ({"ours": ours} | others).items()
        }
        print(title, "; ".join(f"{gap:.2%} from {name}" for name, gap in gaps.items()), flush=True)

    compare("csamt-skfem:", ours)
    divisions, found = [int(one) for one in rest if one.isdigit()] or [1, 2, 3], []
    for n in divisions:
        unit, started = yardstick(), time.perf_counter()
        whole = by_emg3d(model, n)
        cost = (time.perf_counter() - started) / unit
        print(f"emg3d took {cost:.0f} yardsticks", flush=True)
        found.append(whole * exact / by_emg3d(layers, n))
        compare(f"  with {500 / n:.0f} m cells:", found[-1])
    for order in (1, 4 / 3, 2):
        gain = (divisions[-1] / divisions[-2]) ** order - 1
        compare(f"extrapolated at order {order:.2f}:", found[-1] + (found[-1] - found[-2]) / gain)


if __name__ == "__main__":
    main(*sys.argv[1:])
