"""Layers, a contact and a prism under a wire across strike, beside magnetotellurics."""

import matplotlib.pyplot as plt
import numpy as np
import shapely

import csamt_skfem as cs
from csamt_skfem import structures

wire = cs.Wire(points=[(-3000, -500), (-3000, 500)])
survey = cs.Survey(frequencies=2.0 ** np.arange(14), stations=cs.Stations(y=[-1000, 200, 1000]))
host = cs.Model(earth=cs.Earth(resistivity=[100]), sources=[wire], survey=survey)
layers = cs.Earth(resistivity=[100, 1, 10], thickness=[500, 500])
as_bodies = [structures.horizon([(0, 500)], 1), structures.horizon([(0, 1000)], 10)]

figure, axes = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
for title, earth, bodies in (("half-space", host.earth, []), ("three layers", layers, as_bodies)):
    exact = cs.simulate(host.replace(earth=earth))
    meshed = cs.simulate(host.replace(bodies=bodies).with_solver(formulation="edge"))
    names = ("rho_xy", "rho_yx", "phase_xy", "phase_yx")
    errors = {
        name: 100 * float(np.sqrt(((meshed[name] / exact[name] - 1) ** 2).mean())) for name in names
    }
    print(f"RMS error (%), {title}:", ", ".join(f"{name} {e:.3f}" for name, e in errors.items()))
plane_wave = cs.simulate(host.replace(earth=layers, sources=[cs.PlaneWave()]))
for name, ax in zip(("rho_yx", "phase_yx"), axes[:, 0], strict=True):
    for result, style, label in (
        (exact, "k", "Exact"),
        (meshed, "o", "Elements"),
        (plane_wave, ":", "MT"),
    ):
        ax.semilogx(result.frequency, result[name][0, :, 1], style, label=label)
    ax.set(title="Three layers, yx", xlabel="Frequency (Hz)", xlim=(1e4, 0.8))

profile = cs.Survey(frequencies=[8, 512], stations=cs.Stations(y=range(-950, 951, 100)))
capped = cs.Earth(resistivity=[1000, 100], thickness=[300])
sections = {
    "Contact": (host.earth, structures.contact(0, 1)),
    "Prism": (capped, cs.Body(resistivity=1, polygon=shapely.box(-200, 300, 200, 600))),
}
for (title, (earth, body)), column in zip(sections.items(), axes.T[1:], strict=True):
    model = cs.Model(earth=earth, bodies=[body], sources=[wire, cs.PlaneWave()], survey=profile)
    result = cs.simulate(model.with_solver(tolerance=0.02))
    for name, ax in zip(("rho", "phase"), column, strict=True):
        for frequency, colour in zip(profile.frequencies, ("C0", "C1"), strict=True):
            for source, mode, style, label in (
                ("tx", "yx", "-", "Wire yx"),
                ("mt", "yx", ":", "MT TM"),
                ("mt", "xy", "--", "MT TE"),
            ):
                values = result[f"{name}_{mode}"].sel(source=source, frequency=frequency)
                values = values - 180 * (name == "phase" and mode == "xy")
                ax.plot(result.y, values, style, color=colour, label=f"{label}, {frequency:g} Hz")
        ax.set(title=title, xlabel="y (m)")
for ax in axes[0]:
    ax.set(yscale="log", ylabel="Cagniard resistivity (ohm·m)")
    ax.legend(fontsize="x-small")
for ax in axes[1]:
    ax.set_ylabel("Phase (degrees; TE less 180)")
figure.savefig("paper_finite_elements.png", dpi=95)
