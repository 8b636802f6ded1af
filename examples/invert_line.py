"""From a field file to a report. The file is made here first, with two wires, E and Hz."""

import numpy as np

import csamt_skfem as cs
from csamt_skfem import inversion, structures, view

truth = cs.Model(
    earth=cs.Earth(resistivity=[100]),
    bodies=[structures.box((-np.inf, np.inf), (-100, 200), (100, 250), 10)],
    sources=[cs.Wire(name=f"at {y}", points=[(-400, y), (400, y)]) for y in (-1500, 1500)],
    survey=cs.Survey(frequencies=[8, 64, 512], stations=cs.Stations(y=range(-600, 601, 100))),
    solver=cs.Solver(tolerance=0.01),
)
cs.save_result(cs.simulate(truth), "made.nc")
made = cs.read_observations("made.nc").query("component in ('ex', 'hz')")
made["error"] = np.where(made.part == "phase", 1.0, 0.008)
made["value"] += np.random.default_rng(0).normal(0, made.error)
cs.write_csv(made.assign(z=0.0), "line.csv")

# The file states its transmitters, so an earth is all that the inversion needs.
data = cs.read_observations("line.csv")
found = inversion.invert(cs.Earth(resistivity=[100]), data)
print(found.rms_by("component"))
view.write_report(found, "report.html")
ax = view.plot_inversion(found)
ax.plot(*truth.bodies[0].shape.exterior.xy, "w--")
ax.figure.savefig("invert_line.png", dpi=100)
