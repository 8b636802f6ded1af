"""One set of data inverted twice: as a plane wave, and with the wire that produced it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import csamt_skfem as cs
from csamt_skfem.inversion import Settings, invert

cases = Path(__file__).parents[1] / "tests/cases"
truth = cs.load_model(cases / "prism-equatorial.toml")
data = cs.read_soundings(cases / "prism-equatorial.csv")
data["impedance"] *= 1 + np.random.default_rng(0).normal(0, 0.03, (len(data), 2)) @ [1, 1j]

figure, axes = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
for forward, title, ax in zip(
    ("plane-wave", "true"), ("As a plane wave", "With the wire"), axes, strict=True
):
    found = invert(truth.replace(bodies=[]), data, Settings(forward=forward))
    cs.view.plot_cells(found.cells, found.resistivity, clim=(1, 1e4), ax=ax)
    ax.plot(*truth.bodies[0].shape.exterior.xy, "w--")
    ax.set(title=f"{title}: RMS {found.rms:.2f}", xlim=(-1300, 1300), ylim=(1500, 0))
figure.savefig("inversion.png", dpi=100)
