"""A loop on the ground, read down a hole that misses a conductor by 60 m."""

import matplotlib.pyplot as plt
import numpy as np

import csamt_skfem as cs
from csamt_skfem import structures

depth = np.arange(20, 601, 20)
model = cs.Model(
    earth=cs.Earth(resistivity=[1000]),
    bodies=[structures.box((-np.inf, np.inf), (60, 260), (300, 330), 1)],
    sources=[cs.Loop(points=[(-200, -50), (200, -50), (200, 350), (-200, 350)])],
    survey=cs.Survey(frequencies=[30, 300, 3000], stations=cs.Stations(y=0, depth=depth)),
    solver=cs.Solver(tolerance=0.01),
)
result, barren = cs.simulate_many([model, model.replace(bodies=[])])

figure, axes = plt.subplots(1, 2, figsize=(8, 5), sharey=True, layout="constrained")
for name, ax in zip(("hy", "hz"), axes, strict=True):
    anomaly = 100 * ((result[name] - barren[name]) / abs(barren.hz)).real.squeeze().T
    ax.plot(anomaly, depth, label=[f"{f:g} Hz" for f in model.survey.frequencies])
    ax.axhspan(300, 330, color="0.9")
    ax.set(xlabel=f"In-phase anomaly of {name.title()} (% of Hz)", ylim=(600, 0))
axes[0].set_ylabel("Depth (m)")
axes[0].legend()
figure.savefig("borehole.png", dpi=100)
