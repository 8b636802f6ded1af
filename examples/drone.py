"""A drone reads the magnetic field of a grounded wire, 50 m above a hill with a conductor in it."""

import matplotlib.pyplot as plt
import numpy as np

import csamt_skfem as cs
from csamt_skfem import structures, view

y = np.arange(-600, 1201, 40)
model = cs.Model(
    earth=cs.Earth(resistivity=[300], topography=[(-200, 0), (300, -80), (900, 0)]),
    bodies=[structures.dyke(350, 80, 5, dip=70, top=20, bottom=350)],
    sources=[cs.Wire(points=[(-600, -1000), (600, -1000)], current=20)],
    survey=cs.Survey(frequencies=[32, 256, 2048], stations=cs.Stations(y=y, depth=-50)),
    solver=cs.Solver(tolerance=0.01),
)
result, barren = cs.simulate_many([model, model.replace(bodies=[])])

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for name, ax in zip(("hy", "hz"), axes, strict=True):
    view.plot_profile(result, name, ax=ax)
    ax.plot(y, abs(barren[name].squeeze().T), ":", color="grey")
    ax.set_title("Dotted: without the conductor")
figure.savefig("drone.png", dpi=100)
view.save_scene(view.plot_block(model), "drone_survey.png")
