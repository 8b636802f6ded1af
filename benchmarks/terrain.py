"""Inversions under hills, and the cost of a larger terrain.

python -m benchmarks.terrain MODEL [line] [volume] [conductor] [area]

MODEL is a file with a terrain, a wire, and lines of stations at several x.
"""

import subprocess
import sys
import time
import warnings

import numpy as np
import shapely

import csamt_skfem as cs
from csamt_skfem.inversion import Settings, invert_line

RHO, NOISE, FREQUENCIES = 100.0, 0.02, [8, 32, 128, 512, 2048]


def measured(model, lines, frequencies, bodies=()):
    """Noisy Zyx along some lines, over uniform rock and any bodies."""
    y = np.unique(model.survey.stations.positions[1])
    # A target needs a crew's usual dipoles, end to end.
    y = np.arange(y[0], y[-1] + 1, np.median(model.survey.stations.length)) if bodies else y
    stations = model.survey.stations.replace(x=lines, y=y, grid=True)
    earth = cs.Earth(resistivity=[RHO], terrain=model.terrain)
    truth = model.replace(
        earth=earth, bodies=bodies, survey={"frequencies": frequencies, "stations": stations}
    )
    data = cs.soundings_of(cs.simulate(truth.with_solver(tolerance=0.02, max_refinements=1))).query(
        "mode == 'yx'"
    )
    noise = NOISE * np.random.default_rng(1).normal(size=(len(data), 2)) @ [1, 1j]
    return data.assign(impedance=data.impedance * (1 + noise))


def judge(title, data, model, ground, **settings):
    started = time.perf_counter()
    known = {"earth": ground, "sources": model.sources}
    found = invert_line(data, Settings(**settings), known=known)
    centres, rows = found.cells.centres, found.observations
    under = (
        (found.visibility > 0.5)
        & (centres[:, -2] >= rows.y.min())
        & (centres[:, -2] <= rows.y.max())
    )
    if found.cells.solid:
        under &= (centres[:, 0] >= rows.x.min()) & (centres[:, 0] <= rows.x.max())
    rho = found.resistivity[under]
    print(
        f"{title}: {rho.min():.0f} to {rho.max():.0f} ohm·m under the stations, RMS "
        f"{found.rms_stated:.2f}, {time.perf_counter() - started:.0f} s"
    )
    print(
        found.anomalies[["kind", "x", "y", "z", "resistivity", "verdict"]].round().to_string(),
        flush=True,
    )


def area(path):
    """The job and its hills mirrored in x and in y, so that there is four times as much of both."""
    code = """
import resource, sys, time, numpy as np, csamt_skfem as cs
model, n = cs.load_model(sys.argv[1]), int(sys.argv[2])
(x, y, height), (sx, sy) = model.terrain.arrays, model.survey.stations.positions
if n > 1:
    terrain = cs.Terrain(
        x=x[0] * 2 + np.diff(x)[0] * np.arange(2 * len(x) - 1),
        y=y[0] * 2 + np.diff(y)[0] * np.arange(2 * len(y) - 1),
        elevation=np.pad(height, [(len(a) // 2, (len(a) - 1) // 2) for a in (x, y)], "reflect"),
    )
    lines = [np.unique(one) for one in (sx, sy)]
    sx, sy = (np.arange(2 * a[0], 2 * a[-1] + 1, np.diff(a)[0]) for a in lines)
    stations = model.survey.stations.replace(x=sx, y=sy, grid=True)
    model = model.replace(
        earth=model.earth.replace(terrain=terrain), survey=model.survey.replace(stations=stations)
    )
started = time.perf_counter()
cs.simulate(model.with_solver(tolerance=0.01), workers=1)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(f"{n * n} times the area: {time.perf_counter() - started:.0f} s, {peak:.2f} GB")
"""
    for n in "12":
        subprocess.run([sys.executable, "-c", code, path, n], check=True)


def main(path, *parts):
    parts = parts or ("area", "line", "volume", "conductor")
    warnings.simplefilter("ignore")
    model = cs.load_model(path)
    lines = np.unique(model.survey.stations.positions[0])
    middle, true = lines[len(lines) // 2], {"terrain": model.terrain}
    # A child inherits its parent's peak memory, so this goes first.
    if "area" in parts:
        area(path)
    if "line" in parts:
        data = measured(model, [middle], FREQUENCIES)
        judge("Line, on the terrain", data, model, true)
        judge("Line, on its profile", data, model, {"topography": model.ground})
    if "volume" in parts:
        judge("Volume", measured(model, lines, FREQUENCIES[::2]), model, true, dimension=3)
    if "conductor" in parts:
        y = model.survey.stations.positions[1]
        summit = y[model.ground_z(y).argmin()]
        top = float(model.ground_z(summit)) + 150
        body = cs.Body(
            resistivity=10, polygon=shapely.box(summit - 150, top, summit + 150, top + 150)
        )
        body = body.replace(strike=(middle - 400, middle + 400))
        print("The conductor's y and z:", np.round(body.shape.bounds))
        judge("Conductor", measured(model, [middle], FREQUENCIES, [body]), model, true)


if __name__ == "__main__":
    main(*sys.argv[1:])
