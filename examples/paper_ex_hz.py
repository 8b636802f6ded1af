"""Apparent resistivity from Ex and from Hz beside Cagniard's, at four offsets over layers."""

import matplotlib.pyplot as plt
import numpy as np

import csamt_skfem as cs
from csamt_skfem import sounding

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
