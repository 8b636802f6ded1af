"""A form of your own: a dipping sheet of graphite, too thin to mesh, given by its conductance."""

import matplotlib.pyplot as plt
import skfem

import csamt_skfem as cs


@skfem.BilinearForm(dtype=complex)
def sheet(at, ax, phi, ft, fx, psi, w):
    """The sheet's current is its conductance times E along it."""
    e, f = cs.forms.electric(at, ax, phi, w.k), cs.forms.electric(ft, fx, psi, w.k)
    down_dip_e, down_dip_f = (w.n[1] * one[1] - w.n[0] * one[2] for one in (e, f))
    return w.zeta * w.conductance * (e[0] * f[0] + down_dip_e * down_dip_f)


model = cs.Model(
    earth=cs.Earth(resistivity=[300]),
    curves=[cs.Curve(name="graphite", points=[(-100, 60), (200, 400)])],
    forms=[cs.AddedForm(form=sheet, on="graphite", keywords={"conductance": 10})],
    sources=[cs.Wire(points=[(-500, -4000), (500, -4000)])],
    survey=cs.Survey(frequencies=[16, 128, 1024], stations=cs.Stations(y=range(-600, 601, 50))),
)
cs.view.plot_profile(cs.simulate(model), "rho_cagniard")
plt.savefig("thin_sheet.png", dpi=90)
