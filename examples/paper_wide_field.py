"""Wide-field E-Eφ curves over A, Q, K and H layers, with the zones of the source's field."""

import matplotlib.pyplot as plt
import numpy as np

import csamt_skfem as cs
from csamt_skfem import sounding, view

EARTHS = {
    "A": cs.Earth(resistivity=[1, 10, 100], thickness=[50, 500]),
    "Q": cs.Earth(resistivity=[100, 10, 1], thickness=[150, 500]),
    "K": cs.Earth(resistivity=[5, 200, 5], thickness=[100, 50]),
    "H": cs.Earth(resistivity=[100, 10, 100], thickness=[200, 50]),
}
wire = cs.Wire(points=[(-500, 0), (500, 0)], current=10)
frequency = np.sort(np.outer(2.0 ** np.arange(-6, 14), [0.75, 1]), axis=None)
survey = cs.Survey(frequencies=frequency, stations=cs.Stations(y=4000))

figure, axes = plt.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
for (name, earth), ax in zip(EARTHS.items(), axes.flat, strict=True):
    result = sounding.add_apparent(
        cs.simulate(cs.Model(earth=earth, sources=[wire], survey=survey))
    )
    # On the wire's equator, Eφ is Ex.
    limits = sounding.wide_field(result.ex.values, frequency[:, None], wire, 0, 4000)
    ax.plot(frequency, limits.near.ravel(), "k:", label="Near-zone formula")
    ax.plot(frequency, limits.far.ravel(), "k--", label="Far-zone formula")
    view.plot_sounding(result, 0, ["rho_ephi", "rho_cagniard"], ax=ax)
    ax.set_title(f"Type {name}: {'/'.join(f'{rho:g}' for rho in earth.resistivity)} ohm·m")
figure.savefig("paper_wide_field.png", dpi=100)
