"""Other open solvers on the same models, on one core. Needs the `peers` extra.

They run in this process, with no start-up or output, and we run as a whole command.
Each gets a plain tensor mesh that honours the geometry; an expert could do better with either.
"""

import importlib.util
import logging
import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import csamt_skfem as cs
from csamt_skfem.mesh.geometry import tags_at
from tests.oracle import CASES, FIELDS, case_error

from .measure import command, yardstick

FREQUENCY = 16.0


def axis(start, stop, step, before, after, growth):
    """Nodes: even from start to stop, with growing cells on both sides."""
    padding = step * np.cumsum(growth ** np.arange(1, 1 + max(before, after)))
    return np.concatenate(
        [
            start - padding[:before][::-1],
            np.arange(start, stop + step / 2, step),
            stop + padding[:after],
        ]
    )


def emg3d_prism(model):
    nodes = [
        axis(-600, 600, 100, 10, 10, 1.55),
        axis(-3200, 1200, 50, 12, 12, 1.5),
        axis(-700, 0, 25, 18, 18, 1.37),
    ]
    return emg3d_fields(model, nodes)


def emg3d_block(model):
    nodes = [
        axis(-3200, 800, 50, 8, 8, 1.8),
        axis(-1100, 1100, 50, 10, 10, 1.6),
        axis(-700, 0, 25, 18, 18, 1.37),
    ]
    return emg3d_fields(model, nodes)


def emg3d_fields(model, nodes):
    import emg3d

    # emg3d has z up. Its horizontal fields then match ours, and its Hz is negated.
    grid = emg3d.TensorMesh([np.diff(n) for n in nodes], [n[0] for n in nodes])
    x, y, z = np.meshgrid(*((n[1:] + n[:-1]) / 2 for n in nodes), indexing="ij")
    earth = emg3d.Model(grid, np.array([1e8, *model.materials])[tags_at(model, y, -z, x)])
    source = emg3d.TxElectricDipole((*model.sources[0].path.T.ravel(), 0, 0))
    electric = emg3d.solve_source(earth, source, FREQUENCY, verb=0)
    magnetic = emg3d.get_magnetic_field(earth, electric)
    x, y = model.survey.stations.positions
    readings = [
        (electric, 0, 0, 1),
        (electric, 90, 0, 1),
        (magnetic, 0, 0, 1),
        (magnetic, 90, 0, 1),
        (magnetic, 0, 90, -1),
    ]
    fields = [
        sign * np.asarray(f.get_receiver((x, y, 0 * x, a, dip))) for f, a, dip, sign in readings
    ]
    return pd.DataFrame(
        {"frequency": FREQUENCY, "x": x, "y": y, **dict(zip(FIELDS, fields, strict=True))}
    )


def simpeg_commemi(model):
    from discretize import TensorMesh
    from simpeg.electromagnetics import natural_source as mt

    depth = np.concatenate([np.arange(0, 400, 12.5), axis(400, 2250, 50, 0, 30, 1.25)])
    y = np.unique(
        np.concatenate([np.arange(-800, 800, 12.5), axis(-4800, 17_000, 100, 30, 25, 1.25)])
    )
    height = np.concatenate([-depth[::-1], 12.5 * np.cumsum(1.3 ** np.arange(32))])
    mesh = TensorMesh([np.diff(y), np.diff(height)], [y[0], height[0]])
    across, up = mesh.cell_centers.T
    sigma = np.select(
        [up > 0, (np.abs(across) < 500) & (up < -250) & (up > -2250)], [1e-8, 2], 0.01
    )
    stations = np.column_stack(model.survey.stations.positions[::-1])
    table = pd.read_csv(CASES / "commemi-2d1.csv").astype(float)
    # SimPEG's x runs along the section and its z up, so its xy is our yx. It has no 2D tipper.
    modes = (
        ("xy", "zyx", mt.simulation.Simulation2DElectricField),
        ("yx", "zxy", mt.simulation.Simulation2DMagneticField),
    )
    for orientation, ours, simulation in modes:
        sources = [
            mt.sources.Planewave(
                [
                    mt.receivers.Impedance(stations, orientation=orientation, component=c)
                    for c in ("real", "imag")
                ],
                f,
            )
            for f in model.survey.frequencies
        ]
        data = (
            simulation(mesh, survey=mt.Survey(sources), sigma=sigma)
            .dpred()
            .reshape(len(sources), 2, -1)
        )
        table[ours] = (data[:, 0] + 1j * data[:, 1]).ravel()
    return table


def ours(model):
    """The cost of the whole command, and its table."""
    with tempfile.TemporaryDirectory() as folder:
        cs.save_model(model, path := Path(folder) / "model.toml")
        cost = command("run", path, "--out", folder, "--workers", 1)
        return cost, pd.read_csv(Path(folder) / "responses.csv")


def main():
    os.environ["NUMBA_NUM_THREADS"] = "1"
    logging.disable(logging.INFO)
    prism, block = (
        model.replace(survey=model.survey.replace(frequencies=[FREQUENCY]))
        for name in ("prism-equatorial", "block-broadside")
        for model in [cs.load_model(CASES / f"{name}.toml")]
    )
    # Compiling belongs to neither's time.
    ours(cs.load_model(CASES / "hill-mt.toml"))
    contests = [
        ("emg3d", emg3d_block, "block-broadside", block),
        ("emg3d", emg3d_prism, "prism-equatorial", prism),
        ("simpeg", simpeg_commemi, "commemi-2d1", cs.load_model(CASES / "commemi-2d1.toml")),
    ]
    for package, peer, case, model in contests:
        if importlib.util.find_spec(package) is None:
            print(f"{package} is not installed: pip install '.[peers]'")
            continue
        if package == "emg3d":
            emg3d_fields(model, [axis(-4000, 4000, 1000, 4, 4, 1.5)] * 3)
        unit, started = yardstick(), time.perf_counter()
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            theirs = peer(model)
        rows = [(package, (time.perf_counter() - started) / unit, theirs)]
        own, answer = ours(model)
        for name, cost, table in [*rows, ("csamt-skfem", own.yardsticks, answer)]:
            print(f"{case:18} {name:12} error {case_error(table, case):.2%}  {cost:.1f} yardsticks")
