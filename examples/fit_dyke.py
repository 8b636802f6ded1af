"""Find a dipping dyke from guesses that are off twofold, through noise and static shifts."""

from pathlib import Path

import numpy as np

import csamt_skfem as cs

truth = cs.Model(
    earth=cs.Earth(resistivity=[500]),
    bodies=[cs.structures.dyke(y=0, width=40, resistivity=5, dip=60, top=80, bottom=600)],
    sources=[cs.Wire(points=[(-5000, -750), (-5000, 750)])],
    survey=cs.Survey(
        frequencies=2.0 ** np.arange(2, 14),
        stations=cs.Stations(y=range(-475, 476, 50), length=50),
    ),
)
data, rng = cs.soundings_of(cs.simulate(truth)), np.random.default_rng(1)
shifts = rng.normal(0, 0.15, 20)[data.groupby("y").ngroup()]
noise = rng.normal(0, 0.02, (len(data), 2)) @ [1, 1j]
data = data.assign(impedance=data.impedance * np.exp(shifts + noise), error=0.02)

settings = cs.inversion.Settings(error_floor=0.02)
fitted = cs.fit(Path(__file__).with_name("dyke_guess.toml"), data, settings)
print(*fitted.findings, f"RMS {fitted.rms:.2f}", sep="\n")
cs.write_fit(fitted, "out/fit_dyke")
