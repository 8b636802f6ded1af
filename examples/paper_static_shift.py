"""Five small shallow blocks over a deep one: static shift in E, and none in Hz.

The model is figure 9 of the paper on Ex and Hz; docs/gallery.md compares the results.
"""

import matplotlib.pyplot as plt

import csamt_skfem as cs
from csamt_skfem import sounding, structures, view

deep = structures.box((-300, 300), (-300, 300), (200, 500), 10)
shallow = [structures.box((-10, 10), (y - 10, y + 10), (5, 10), 10) for y in range(-200, 201, 100)]
model = cs.Model(
    earth=cs.Earth(resistivity=[100]),
    sources=[cs.Wire(points=[(-10_000, -500), (-10_000, 500)])],
    survey=cs.Survey(
        frequencies=[2, 8, 32, 128, 512, 2048], stations=cs.Stations(y=range(-600, 601, 50))
    ),
    solver=cs.Solver(tolerance=0.05),
)
results = [
    sounding.add_apparent(cs.simulate(model.replace(bodies=bodies)))
    for bodies in ([deep], [deep, *shallow])
]

figure, axes = plt.subplots(2, 2, figsize=(11, 6.5), layout="constrained")
shift = {}
for name, column in zip(("rho_e", "rho_hz"), axes.T, strict=True):
    for title, result, ax in zip(
        ("Deep block", "With the shallow ones"), results, column, strict=True
    ):
        view.plot_pseudosection(result, name, clim=(30, 150), ax=ax).set_title(title)
    shift[name] = float(abs(results[1][name] / results[0][name] - 1).max())
    print(f"The shallow blocks change {name} by up to {shift[name]:.1%}")
figure.savefig("paper_static_shift.png", dpi=85)
