"""A term of your own in the regularisation: drilling has shown that the basement is uniform."""

import numpy as np

import csamt_skfem as cs
from csamt_skfem import inversion

truth = cs.Model(
    earth=cs.Earth(resistivity=[30, 1000], thickness=[150]),
    sources=[cs.PlaneWave()],
    survey=cs.Survey(frequencies=[16, 64, 256, 1024], stations=cs.Stations(y=range(0, 501, 100))),
)
data = cs.soundings_of(cs.simulate(truth)).assign(error=0.02)


def with_a_uniform_basement(usual, cells):
    """Each cell under 150 m keeps within 5 % of their mean. To replace `usual`, leave it out."""
    deep = np.eye(len(cells.sizes))[cells.centres[:, -1] > 150]
    return usual + inversion.Squares((deep - deep.mean(axis=0)) / 0.05)


start = truth.replace(earth=cs.Earth(resistivity=[100]))
settings, errors = inversion.Settings(dimension=1, depth=600, targets=False), {}
for name, rule in {"usual": None, "with the term": with_a_uniform_basement}.items():
    found = inversion.invert(start, data, settings, regularisation=rule)
    true = np.where(found.cells.centres[:, 1] > 150, 1000, 30)
    errors[name] = np.sqrt(np.mean(np.log10(found.resistivity / true) ** 2))
    print(f"{name}: {errors[name]:.2f} decades from the truth; {found.verdict}")
