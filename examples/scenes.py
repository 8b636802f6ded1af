"""A model, its mesh and its responses in 3D."""

import matplotlib.pyplot as plt

import csamt_skfem as cs
from csamt_skfem import structures, view

model = cs.Model(
    earth=cs.Earth(resistivity=[300], topography=[(-950, 0), (-150, -160), (150, -160), (950, 0)]),
    bodies=[
        structures.horizon([(-600, 500), (900, 750)], 2000),
        structures.ellipse(-250, 230, 520, 200, 3, dip=20, sides=14),
        structures.basin(1100, 900, 160, 30, level=-20),
    ],
    sources=[cs.Wire(points=[(-2400, -500), (-2400, 500)], current=10)],
    survey=cs.Survey(
        frequencies={"start": 16, "stop": 4096, "count": 9},
        stations=cs.Stations(x=[-600, 0, 600], y={"start": -900, "stop": 600, "step": 100}),
    ),
    solver=cs.Solver(tolerance=0.05),
)
view.save_scene(view.plot_block(model, exaggeration=1.5), "block.png")
near = (0, 1, -1400, 1400, -160, 1100)
view.save_scene(view.plot_mesh(model, 256, colour="error", bounds=near), "mesh_error.png")

result = cs.sounding.add_apparent(cs.simulate(model))
view.save_scene(view.plot_curtains(result, "rho_e", slider=True), "curtains.png")

figure, axes = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
view.plot_sounding(result, "0/-300", ax=axes[0])
view.plot_profile(result, "rho_e", [16, 256, 4096], line=1, ax=axes[1])
view.plot_pseudosection(result, "rho_e", line=1, ax=axes[2])
figure.savefig("curves.png", dpi=100)
