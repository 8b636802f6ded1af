"""A short conductor under a grid of lines, inverted line by line in 2D and then in 3D."""

import matplotlib.pyplot as plt
import numpy as np

import csamt_skfem as cs
from csamt_skfem import structures, view
from csamt_skfem.inversion import Settings, invert

block = structures.box((-150, 150), (-150, 150), (100, 250), 5)
stations = cs.Stations(x=range(-450, 451, 225), y=range(-500, 501, 100), grid=True)
truth = cs.Model(
    earth=cs.Earth(resistivity=[100]),
    bodies=[block],
    sources=[cs.Wire(points=[(-500, -4000), (500, -4000)])],
    survey=cs.Survey(frequencies=[8, 64, 512, 2048], stations=stations),
    solver=cs.Solver(tolerance=0.02),
)
data = cs.soundings_of(cs.simulate(truth), stronger_only=True)
data["impedance"] *= 1 + np.random.default_rng(0).normal(0, 0.02, (len(data), 2)) @ [1, 1j]

start, settings = truth.replace(bodies=[]), Settings(error_floor=0.02, depth=700)
volume = invert(start, data, settings.replace(dimension=3))
figure, axes = plt.subplots(3, 2, figsize=(11, 9), layout="constrained")
for x, row in zip((0, 225, 450), axes, strict=True):
    section = invert(start, data[data.x == x], settings)
    for found, name, ax in zip((section, volume), ("2D", "3D"), row, strict=True):
        view.plot_inversion(found, x=x, clim=(10, 400), ax=ax)
        ax.plot(*block.shape.exterior.xy, "w--" if x < 150 else "w:")
        ax.set(title=f"{name}, x = {x} m: RMS {found.rms:.2f}", ylim=(650, -20))
figure.savefig("invert_3d.png", dpi=85)
view.save_scene(view.plot_volume(volume, y=[0], z=[300], isosurfaces=[30]), "invert_3d_volume.png")
