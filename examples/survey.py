"""Five lines and a tie line over a short conductor, taken to one report and the exports."""

import shutil

import numpy as np
import pandas as pd

import csamt_skfem as cs
from csamt_skfem import structures, view

along = np.arange(-700, 701, 100)
lines = {f"L{n + 1}": (x + 0 * along, along) for n, x in enumerate(range(-500, 501, 250))}
lines["Tie"] = (along, 150 + 0 * along)
x, y = np.hstack(list(lines.values()))
truth = cs.Model(
    earth=cs.Earth(resistivity=[200], topography=[(-1050, -400), (-250, -460), (950, -410)]),
    bodies=[structures.box((100, 400), (0, 300), (-360, -220), 10)],
    sources=[
        cs.Wire(points=[(-5000, -700), (-5000, 700)]),
        cs.Wire(name="b", points=[(-700, -5000), (700, -5000)]),
    ],
    survey=cs.Survey(frequencies=2.0 ** np.arange(4, 14, 1.5), stations=cs.Stations(x=x, y=y)),
    solver=cs.Solver(tolerance=0.02),
)
fields = cs.soundings_of(cs.simulate(truth), stronger_only=True)

# The crew's table: x is north, each line has the wire that is parallel to it, and Z has noise.
tables = []
for name, places in lines.items():
    own = pd.DataFrame(np.transpose(places), columns=["x", "y"]).merge(fields)
    tables.append(own[own.source == ("b" if name == "Tie" else "tx")].assign(line=name))
data = pd.concat(tables)
z = data.impedance * (1 + np.random.default_rng(0).normal(0, 0.02, (len(data), 2)) @ [1, 1j])
table = data[["line", "station", "frequency"]].assign(
    **{east: 500_000 + data[y] for east, y in (("easting", "y"), ("ax", "ay"), ("bx", "by"))},
    **{north: 5_200_000 + data[x] for north, x in (("northing", "x"), ("ay", "ax"), ("by", "bx"))},
    elevation=-data.z,
    mode="yx",
    rho=cs.cagniard(z, data.frequency),
    phase=np.angle(z, deg=True),
    error=0.02,
)
table.to_csv("survey.csv", index=False)

survey = cs.invert_survey("survey.csv", "survey", reading={"crs": "EPSG:32632"}, explain=print)
shutil.copy("survey/slices.png", "survey_slices.png")
view.save_scene(view.plot_fences(survey.sections, survey.ground), "survey_fences.png")
