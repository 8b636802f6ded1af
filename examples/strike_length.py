"""How long must a body be before it looks 2D? The answer differs for the two directions of E."""

import matplotlib.pyplot as plt
import numpy as np

import csamt_skfem as cs
from csamt_skfem import structures

LENGTHS = [250, 500, 1000, 2000, 4000, 8000]
model = cs.Model(
    earth=cs.Earth(resistivity=[100]),
    sources=[cs.PlaneWave()],
    survey=cs.Survey(frequencies=[4, 128], stations=cs.Stations(y=[0])),
    solver=cs.Solver(tolerance=0.03),
)
*short, endless = cs.simulate_many(
    model.replace(bodies=[structures.box((-n / 2, n / 2), (-150, 150), (150, 350), 10)])
    for n in [*LENGTHS, np.inf]
)

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for name, title, ax in zip(
    ("rho_xy", "rho_yx"), ("E along strike", "E across strike"), axes, strict=True
):
    ratio = np.array([(result[name] / endless[name]).values.ravel() for result in short])
    ax.semilogx(LENGTHS, ratio, "o-", label=[f"{f:g} Hz" for f in model.survey.frequencies])
    ax.axhspan(0.95, 1.05, color="0.9")
    ax.set(title=title, xlabel="Length along strike (m)")
    ax.set_xticks(LENGTHS, LENGTHS)
    ax.minorticks_off()
    print(title, ratio.T.round(2).tolist())
axes[0].set_ylabel("ρa over that of the endless body")
axes[0].legend()
figure.savefig("strike_length.png", dpi=100)
