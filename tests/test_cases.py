"""The reference cases. The quick run takes a few frequencies of the long ones."""

import pytest

import csamt_skfem as cs

from .oracle import CASES, case_error

QUICK = {
    "layers-broadside": [1, 512],
    "layers-equatorial": [2, 4096],
    "prism-equatorial": [1, 64, 8192],
    "prism-broadside": [1, 8192],
    "hill-equatorial": [16],
    "contact-broadside": [1, 256],
    "prism-line": None,
    "commemi-2d1": None,
    "hill-mt": None,
}
FLAT = [name for name in QUICK if name.startswith(("layers", "prism", "commemi"))]


def solved(name, frequencies=None, **solver):
    model = cs.load_model(CASES / f"{name}.toml").with_solver(**solver)
    if frequencies:
        model = model.replace(survey=model.survey.replace(frequencies=frequencies))
    result = cs.simulate(model)
    assert (result.unknowns > 0).all()
    return result, case_error(cs.responses_table(result), name)


@pytest.mark.parametrize("name", QUICK)
def test_default_settings(name):
    assert solved(name, QUICK[name])[1] < 0.005


@pytest.mark.parametrize("name", FLAT)
def test_secondary_field_alone(name):
    result, error = solved(name, QUICK[name] and [64], formulation="ex-hx")
    assert (result.formulation == "ex-hx").all()
    assert error < 0.005


@pytest.mark.parametrize("name", ["rocks-magnetic", "rocks-graded", "rocks-section"])
def test_any_rock(name):
    assert solved(name)[1] < 0.005


def test_a_tighter_tolerance_is_met():
    assert solved("commemi-2d1", tolerance=0.001)[1] < 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "solver", "limit"),
    [(name, {}, 0.005) for name in QUICK]
    + [("static-broadside", {}, 0.01)]
    + [(name, {"formulation": "ex-hx"}, 0.005) for name in FLAT]
    + [(name, {"tolerance": 0.001}, 0.001) for name in FLAT[:2]],
    ids=str,
)
def test_every_frequency(name, solver, limit):
    assert solved(name, **solver)[1] < limit
