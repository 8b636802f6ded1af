"""How the error falls with element size, for three element orders."""

import matplotlib.pyplot as plt

import csamt_skfem as cs

# Layers have an exact answer, and a study puts them through the finite elements all the same.
model = cs.Model(
    earth=cs.Earth(resistivity=[100, 30], thickness=[400]),
    sources=[cs.Line(y=-1500)],
    survey=cs.Survey(frequencies=[4], stations=cs.Stations(y=range(-500, 501, 37))),
    solver=cs.Solver(padding=300),
)
exact = cs.simulate(model)

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
for order, ax in zip((1, 2, 3), axes, strict=True):
    study = cs.converge(model.with_solver(order=order), "subdivisions", reference=exact)
    print(study.table)
    cs.view.plot_convergence(study, ax=ax).set_title(f"Elements of order {order}")
figure.savefig("convergence.png", dpi=110)
