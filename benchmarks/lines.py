"""Seeded production lines: a height at every peg, and a station between each two."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

import csamt_skfem as cs
from csamt_skfem import structures


def production_line(seed, stations=120, *, points=False, azimuth=90.0, frequencies=None):
    """MN dipoles from peg to peg, or `points` between them, and a wire along `azimuth`."""
    rng = np.random.default_rng(seed)
    step = rng.choice([25.0, 40.0, 50.0])
    pegs = step * (np.arange(stations + 1) - stations / 2)
    hills, bumps = (gaussian_filter1d(rng.normal(size=len(pegs)), width) for width in (9, 1))
    relief = step * (1.2 * hills / hills.std() + rng.uniform(0.1, 0.3) * bumps)
    half = min(pegs[-1], 2400)
    top, y = relief.max(), rng.uniform(-0.6, 0.6, 2) * half
    bodies = [
        structures.dyke(
            y[0], 100, 10 ** rng.uniform(0.5, 1.3), dip=65, top=top + 80, bottom=top + 500
        ),
        structures.basin(y[1], 0.4 * half, 330 + top, 10 ** rng.uniform(1, 1.7), level=-230),
    ]
    earth = cs.Earth(
        resistivity=10 ** rng.uniform([1.8, 2.5, 1.5], [2.6, 3.3, 2.3]),
        thickness=[top + rng.uniform(40, 200), rng.uniform(400, 900)],
        topography=np.column_stack([pegs, relief]).round(1),
    )
    heading = np.radians(azimuth)
    along = 700 * np.array([np.cos(heading), np.sin(heading)]).round(12)
    centre = np.array([-rng.uniform(5000, 9000), rng.uniform(-500, 500)])
    return cs.Model(
        earth=earth,
        bodies=bodies,
        sources=[cs.Wire(points=[centre - along, centre + along])],
        survey=cs.Survey(
            frequencies=frequencies or [2, 8, 32, 128, 512, 2048, 8192],
            stations=cs.Stations(y=pegs[1:] - step / 2, length=0 if points else step),
        ),
    )
