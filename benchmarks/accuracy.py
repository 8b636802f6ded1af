"""How often the default tolerance holds on seeded random models.

    python -m benchmarks.accuracy [FIRST_SEED] [COUNT] [3d]

Even seeds are layers given as bodies, judged by empymod. Odd seeds have bodies and often
topography, which is rough in every other one, mostly with MN dipoles. They are judged by a run with
smaller, higher-order elements and more wavenumbers. With `3d`, the models have one or two bodies
that end, and the judge is a run of order 5 with finer elements along strike.
"""

import sys
import warnings

import numpy as np

import csamt_skfem as cs
from csamt_skfem import structures
from tests.oracle import as_bodies, empymod_result, field_error, fields_of


def _structure(rng, rho):
    y, top, width = rng.uniform(-600, 600), 10 ** rng.uniform(0.7, 2.6), 10 ** rng.uniform(1.5, 3)
    builders = [
        lambda: structures.fault(y, rng.uniform(25, 155), rho),
        lambda: structures.dyke(
            y, width / 10, rho, dip=rng.uniform(30, 150), top=top, bottom=top + 800
        ),
        lambda: structures.ellipse(
            y, top + width / 2, width, width / 3, rho, dip=rng.uniform(0, 180), sides=10
        ),
        lambda: structures.basin(y, 2 * width, top, rho),
        lambda: structures.horizon([(y - width, top), (y + width, top + width / 2)], rho),
    ]
    return builders[rng.integers(len(builders))]()


def _rough_line(rng, survey, spread):
    """A height at each of 17 pegs, and dipoles from peg to peg, dipoles between them, or points."""
    pegs, step = np.linspace(-spread / 2, spread / 2, 17, retstep=True)
    heights = np.cumsum(rng.normal(0, rng.uniform(0.05, 0.3) * step, len(pegs)))
    shift, length = [(0, step), (0, step), (0.3 * step, step), (0, 0)][rng.integers(4)]
    stations = cs.Stations(y=pegs[1:] - step / 2 + shift, length=length)
    return np.column_stack([pegs, heights - heights.max()]), survey.replace(stations=stations)


def random_model(seed):
    """A model, and the layers that it amounts to, if any."""
    rng = np.random.default_rng(seed)
    rho = 10 ** rng.uniform(0, 4, 4)
    if seed % 3 == 0:
        rho[:2] = rng.permutation([1, 1e4])
    offset, bearing, heading = 500 * 30 ** rng.uniform(), *rng.uniform(0, 2 * np.pi, 2)
    centre = offset * np.array([np.cos(bearing), np.sin(bearing)])
    half = min(500, offset / 4) * np.array([np.cos(heading), np.sin(heading)])
    spread = min(1000, offset / 2)
    survey = {
        "sources": [cs.Wire(points=[centre - half, centre + half])],
        "survey": cs.Survey(
            frequencies=10 ** rng.uniform([-1, 1.5], [1.5, 4]),
            stations=cs.Stations(y=np.sort(rng.uniform(-spread, spread, 9))),
        ),
    }
    if seed % 2 == 0:
        count = rng.integers(2, 5)
        earth = cs.Earth(resistivity=rho[:count], thickness=10 ** rng.uniform(1, 3, count - 1))
        return cs.Model(**as_bodies(earth), **survey), earth
    relief = np.column_stack([np.linspace(-1200, 1200, 5), rng.uniform(-150, 0, 5)])
    relief = relief if rng.uniform() < 0.6 else ()
    if seed % 4 == 3:
        relief, survey["survey"] = _rough_line(rng, survey["survey"], spread)
    earth = cs.Earth(resistivity=rho[:1], topography=relief)
    bodies = [_structure(rng, value) for value in rho[1 : 1 + rng.integers(1, 3)]]
    return cs.Model(earth=earth, bodies=bodies, **survey), None


def reference(model, layers):
    if layers is not None:
        return empymod_result(layers, model)
    finer = {"tolerance": 5e-4, "order": 6, "mesh_scale": 0.7, "max_refinements": 0}
    return fields_of(
        cs.simulate(model.with_solver(formulation="edge", max_unknowns=10**6, **finer))
    )


def judge(seed):
    """Each value's true error in tolerances, its flag, and the result."""
    model, layers = random_model(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.AccuracyWarning)
        result, truth = cs.simulate(model), reference(model, layers)
    error = field_error(fields_of(result), truth) / model.solver.tolerance
    return error.ravel(), result.flagged.values.ravel(), result


def random_3d_model(seed):
    """Blocks and slabs under a grid of stations, lit by a wire at any azimuth or a plane wave."""
    rng = np.random.default_rng([3, seed])
    host, bodies = 10 ** rng.uniform(1.5, 3), []
    for _ in range(rng.integers(1, 3)):
        size = 10 ** rng.uniform(2, 2.9, 3) * [1, 1, 0.5]
        top = 10 ** rng.uniform(1.5, 2.5)
        centre = (*rng.uniform(-300, 300, 2), top + np.hypot(*size[1:]) / 2)
        rho = host * 10 ** (rng.uniform(0.5, 2) * rng.choice([-1, -1, 1]))
        bodies += structures.slab(centre, size, rho, dip=rng.choice([0, rng.uniform(0, 180)]))
    earth = cs.Earth(resistivity=[host])
    if seed % 3 == 1:
        earth = cs.Earth(
            resistivity=[host, host * 10 ** rng.uniform(-1, 1)], thickness=[rng.uniform(60, 500)]
        )
    if seed % 3 == 2:
        earth = earth.replace(topography=[(-700, 0), (rng.uniform(-300, 300), -100), (700, 0)])
    centre, half = (r * np.exp(2j * np.pi * rng.uniform()) for r in (rng.uniform(2500, 8000), 400))
    wire = cs.Wire(points=[(p.real, p.imag) for p in (centre - half, centre + half)])
    x, y = rng.uniform(-600, 600, 3), rng.uniform(-600, 600, 6)
    return cs.Model(
        earth=earth,
        bodies=bodies,
        sources=[cs.PlaneWave() if seed % 4 == 3 else wire],
        survey=cs.Survey(
            frequencies=[10 ** rng.uniform(0, 3.3)],
            stations=cs.Stations(x=x, y=y, grid=True, length=40 * (seed % 5 == 4)),
        ),
    )


def judge_3d(seed):
    """`judge` for a model with bodies that end."""
    model = random_3d_model(seed)
    finer = {"tolerance": 1.5e-3, "order": 5, "strike_scale": 0.6, "max_refinements": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cs.AccuracyWarning)
        result, truth = cs.simulate(model), cs.simulate(model.with_solver(max_memory=14, **finer))
    error = field_error(fields_of(result), fields_of(truth))
    if "zxx" in result:
        got, want = (
            np.stack([r[f"z{n}"] for n in ("xx", "xy", "yx", "yy")]) for r in (result, truth)
        )
        error = np.abs(got - want).max(axis=0) / np.abs(want).max(axis=0)
    return error.ravel() / model.solver.tolerance, result.flagged.values.ravel(), result


def main(first=0, count=64, in_3d=False):
    errors, flags = [], []
    for seed in range(first, first + count):
        error, flagged, result = (judge_3d if in_3d else judge)(seed)
        errors.append(error)
        flags.append(flagged)
        print(
            f"seed {seed:3d}: worst {error.max():.2f} tolerances, estimated "
            f"{result.error.max() / result.tolerance:.2f}, {flagged.sum()} flagged, "
            f"{int(result.refinements.max())} refinements, {result.seconds.sum():.0f} s",
            flush=True,
        )
    error, flagged = np.concatenate(errors), np.concatenate(flags)
    print(
        f"{len(error)} values: {np.mean(error <= 1):.1%} within tolerance, "
        f"{np.mean((error <= 1) | flagged):.1%} within it or flagged, {flagged.sum()} flagged; "
        f"median {np.median(error):.3f} and worst unflagged {error[~flagged].max():.2f} tolerances"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), in_3d="3d" in sys.argv)
