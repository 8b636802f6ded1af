"""Source-effect corrections and the decoupled method, each against the true answer.

The publication shows its models only as figures, so the sizes here are our own.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import shapely

import csamt_skfem as cs
from csamt_skfem import sounding, structures

warnings.filterwarnings("ignore", "the decoupled method")
STRUCTURES = {
    "Conductive depression": structures.basin(0, 1600, 250, 20, level=400),
    "Resistive uplift": structures.uplift(0, 1600, 150, 500, level=400),
    "Conductive block": cs.Body(resistivity=2, polygon=shapely.box(-300, 80, 300, 280)),
}
earth = cs.Earth(resistivity=[100, 20, 500], thickness=[200, 200])
survey = cs.Survey(frequencies=[1, 8, 64, 512], stations=cs.Stations(y=range(-1500, 1501, 125)))
line, dipole, wave = cs.Line(y=-4000), cs.Dipole(name="dipole", position=(0, -4000)), cs.PlaneWave()

figure, axes = plt.subplots(2, 3, figsize=(13, 7), sharex=True, layout="constrained")
print("Worst error in Cagniard resistivity (%) at", *survey.frequencies, "Hz")
for (title, body), column in zip(STRUCTURES.items(), axes.T, strict=True):
    model = cs.Model(earth=earth, bodies=[body], sources=[wave, line, dipole], survey=survey)
    true = cs.simulate(model)
    estimates = {
        (old.name, new.name, kind): sounding.correct_source(
            true, new, source=old.name, equivalent=kind
        ).rho
        for old, new in ((wave, line), (line, dipole), (dipole, wave))
        for kind in ("column", "path")
    }
    decoupled = cs.simulate(model.replace(sources=[dipole]).with_solver(formulation="decoupled"))
    estimates["decoupled", "dipole", ""] = decoupled.rho_xy.squeeze()
    estimates["mt", "dipole", "none"] = true.rho_xy.sel(source="mt")
    for (old, new, kind), rho in estimates.items():
        error = 100 * abs(rho / true.rho_xy.sel(source=new) - 1).max("station")
        print(f"{title:22} {old:9} -> {new:6} {kind:6}", np.round(error.values, 1))
    for (old, new), ax in zip((("mt", "line"), ("line", "dipole")), column, strict=True):
        ax.plot(true.y, true.rho_xy.sel(source=new, frequency=8), "k", label=f"True, {new} source")
        ax.plot(true.y, true.rho_xy.sel(source=old, frequency=8), ":", label=f"Uncorrected ({old})")
        for kind, style in (("column", "--"), ("path", "-.")):
            ax.plot(
                true.y,
                estimates[old, new, kind].sel(frequency=8),
                style,
                label=f"Corrected, {kind}",
            )
        ax.set_title(f"{title}, 8 Hz")
for ax in axes[:, 0]:
    ax.legend(fontsize="small")
figure.supxlabel("y (m); the source is at y = −4000 m")
figure.supylabel("Cagniard resistivity (ohm·m)")
figure.savefig("paper_source_effect.png", dpi=95)
