"""The wide-field curve at 12 km, read with and without the air's displacement currents."""

import matplotlib.pyplot as plt
import numpy as np

import csamt_skfem as cs
from csamt_skfem import sounding

wire, frequency = cs.Wire(points=[(-600, 0), (600, 0)]), np.geomspace(1, 16384, 43)
model = cs.Model(
    earth=cs.Earth(resistivity=[300, 30, 1000], thickness=[150, 400]),
    sources=[wire],
    survey=cs.Survey(frequencies=frequency, stations=cs.Stations(y=12_000)),
    solver=cs.Solver(displacement_currents=True),
)
result = sounding.add_apparent(cs.simulate(model)).squeeze()
# On the wire's equator Eφ is Ex. Quasi-static software reads it so, which draws a warning.
usual = sounding.wide_field(result.ex.values, frequency, wire, 0, 12_000)

figure, ax = plt.subplots(figsize=(8, 4.5), layout="constrained")
ax.loglog(frequency, usual.rho, "--", label="Wide-field, quasi-static")
ax.loglog(frequency, result.rho_ephi, label="Wide-field, with displacement currents")
ax.loglog(frequency, result.rho_xy, "k:", label="Cagniard")
ax.axvspan(
    frequency[result.zone == "wave"].min(), frequency[-1], color="lightcyan", label="Wave zone"
)
ax.set(xlabel="Frequency (Hz)", ylabel="Apparent resistivity (ohm·m)", xlim=frequency[[-1, 0]])
ax.set_title("150 m of 300 ohm·m and 400 m of 30, over 1,000")
ax.legend()
figure.savefig("waves.png", dpi=100)
