"""Does a shallow block hide a deep one? A conductor over a resistor, and the reverse.

The model is figure 11 of the paper on Ex and Hz; docs/gallery.md compares the results.
"""

import matplotlib.pyplot as plt

import csamt_skfem as cs
from csamt_skfem import sounding, structures, view

PAIRS = {"Conductor over resistor": (-200, 10, 1000), "Resistor over conductor": (200, 1000, 10)}
shallow, deep = (
    [structures.box((x - 100, x + 100), (-200, 200), z, rho[n]) for x, *rho in PAIRS.values()]
    for n, z in enumerate([(200, 300), (550, 850)])
)
model = cs.Model(
    earth=cs.Earth(resistivity=[100]),
    sources=[cs.Wire(points=[(-5000, -500), (-5000, 500)])],
    survey=cs.Survey(
        frequencies=[4, 16, 64, 256, 1024],
        stations=cs.Stations(x=[-200, 200], y=range(-900, 901, 75), grid=True),
    ),
    solver=cs.Solver(tolerance=0.01),
)
whole, without_deep = (
    sounding.add_apparent(cs.simulate(model.replace(bodies=bodies)))
    for bodies in (shallow + deep, shallow)
)

figure, axes = plt.subplots(2, 2, figsize=(11, 6.5), layout="constrained")
for line, (title, row) in enumerate(zip(PAIRS, axes, strict=True)):
    for name, ax in zip(("rho_e", "rho_hz"), row, strict=True):
        view.plot_pseudosection(whole, name, line=line, clim=(75, 125), ax=ax).set_title(title)
        own = whole.x == PAIRS[title][0]
        both, deep_alone = (
            float(abs(whole[name] / other - 1).where(own).max())
            for other in (100, without_deep[name])
        )
        print(
            f"{title}, {name}: anomaly {both:.1%}, of which the deep blocks make {deep_alone:.1%}"
        )
figure.savefig("paper_masking.png", dpi=85)
