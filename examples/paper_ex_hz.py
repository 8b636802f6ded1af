"""Apparent resistivity from Ex and from Hz: offset curves, static shift and masking.

The published shift and masking models are 3D; these are sections through them.
"""

import matplotlib.pyplot as plt
import numpy as np
import shapely

import csamt_skfem as cs
from csamt_skfem import sounding, view

DEFINITIONS = {"rho_cagniard": "Cagniard", "rho_e": "From E", "rho_hz": "From Hz"}

figure, axes = plt.subplots(2, 3, figsize=(12, 6), sharex=True, layout="constrained")
offsets = [10, 1000, 5000, 10_000]
for middle, row in zip((500, 20), axes, strict=True):
    layers = cs.Model(
        earth=cs.Earth(resistivity=[100, middle, 100], thickness=[300, 50]),
        sources=[cs.Dipole(position=(0, 0))],
        survey=cs.Survey(frequencies=np.geomspace(1, 1e4, 60), stations=cs.Stations(y=offsets)),
    )
    curves = sounding.add_apparent(cs.simulate(layers)).squeeze()
    for name, title, ax in zip(
        ("rho_xy", "rho_e", "rho_hz"), DEFINITIONS.values(), row, strict=True
    ):
        ax.semilogx(curves.frequency, curves[name], label=[f"{r} m" for r in offsets])
        ax.set(title=f"{title}, 100/{middle}/100 ohm·m", xlim=(1e4, 1))
        ax.set_ylim((90, 125) if middle > 100 else (55, 115))
axes[0, 0].legend(title="Offset")
figure.supxlabel("Frequency (Hz)")
figure.supylabel("Apparent resistivity (ohm·m)")
figure.savefig("paper_offsets.png", dpi=100)


def block(rho, y, width, top, bottom):
    return cs.Body(resistivity=rho, polygon=shapely.box(y - width / 2, top, y + width / 2, bottom))


sections = {
    "Static shift": [
        block(10, 0, 600, 200, 500),
        *(block(10, y, 20, 5, 10) for y in range(-200, 201, 100)),
    ],
    "Conductor over resistor": [block(10, 0, 400, 200, 300), block(1000, 0, 400, 550, 850)],
    "Resistor over conductor": [block(1000, 0, 400, 200, 300), block(10, 0, 400, 550, 850)],
}
survey = cs.Survey(
    frequencies={"start": 8, "stop": 8192, "count": 6},
    stations=cs.Stations(x=0, y=range(-600, 601, 50)),
)
wire = cs.Wire(points=[(-10_000, -500), (-10_000, 500)])
figure, axes = plt.subplots(3, 3, figsize=(14, 9), layout="constrained")
for (title, bodies), row in zip(sections.items(), axes, strict=True):
    model = cs.Model(
        earth=cs.Earth(resistivity=[100]), bodies=bodies, sources=[wire], survey=survey
    )
    result = sounding.add_apparent(cs.simulate(model.with_solver(tolerance=0.06, mesh_scale=1.3)))
    for name, ax in zip(DEFINITIONS, row, strict=True):
        view.plot_pseudosection(result, name, clim=(30, 200), ax=ax).set_title(title)
        values = result["rho_yx" if name == "rho_cagniard" else name]
        print(f"{title}, {name}: {values.min():.0f} to {values.max():.0f} ohm·m")
figure.savefig("paper_static_shift.png", dpi=85)
