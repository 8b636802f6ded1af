"""A few numbers, fitted to data of a known truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csamt_skfem as cs
from csamt_skfem.inversion import Settings
from csamt_skfem.io.guesses import guesses_in, resolved
from csamt_skfem.mesh.morph import Morph, outlines_of

from .helpers import cli, small_model

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
WIRE = {"type": "wire", "points": [(-3000, -500), (-3000, 500)], "current": 7}
TRUTH = [100.0, 10.0, 1000.0, 150.0, 100.0]


def guess(value, factor=30):
    return {"guess": value, "bounds": [value / factor, value * factor]}


def soundings(earth, **more):
    survey = {"frequencies": 4.0 ** np.arange(7), "stations": {"y": range(-200, 201, 100)}}
    return cs.soundings_of(
        cs.simulate(cs.Model(earth=earth, sources=[WIRE], survey=survey, **more))
    )


def noisy(data, seed, shifts=0.1):
    rng = np.random.default_rng(seed)
    shift = rng.normal(0, shifts, 5)[data.groupby("y").ngroup()]
    noise = rng.normal(0, 0.03, (len(data), 2)) @ [1, 1j]
    return data.assign(impedance=data.impedance * np.exp(shift + noise), error=0.03)


def layers(values):
    return {"resistivity": values[:3], "thickness": values[3:]}


@pytest.mark.parametrize("trials", [3, pytest.param(40, marks=pytest.mark.slow)])
def test_intervals_hold_the_truth_nine_times_in_ten(trials):
    data, held = soundings(layers(TRUTH)), []
    start = [guess(value * 2 ** (-1) ** n) for n, value in enumerate(TRUTH)]
    for seed in range(trials):
        fitted = cs.fit({"earth": layers(start), "source": [WIRE]}, noisy(data, seed))
        held.append((fitted.parameters.low <= TRUTH) & (fitted.parameters.high >= TRUTH))
        assert 0.7 < fitted.rms < 1.25
    assert 0.8 <= np.mean(held) <= 0.97 if trials > 3 else np.mean(held) > 0.6
    assert fitted.model.sources[0].current == 7


def test_it_says_what_trades_and_what_is_not_fixed():
    data = noisy(soundings({"resistivity": [300, 2, 300], "thickness": [200, 8]}), 0)
    earth = {"resistivity": [300, guess(3), 300, guess(100)], "thickness": [200, guess(6), 1e5]}
    fitted = cs.fit({"earth": earth, "source": [WIRE]}, data)
    sheet, deep, thickness = fitted.parameters.itertuples()
    assert thickness.value / sheet.value == pytest.approx(4, rel=0.1)
    assert sheet.trades_with == thickness.name == "earth.thickness[1]"
    assert not deep.fixed_by_data
    assert any("trade against each other" in words for words in fitted.findings)


DYKE = """
[earth]
resistivity = [100]
[[body]]
name = "ore"
type = "dyke"
y = 20
width = 60
bottom = 400
top = {{ guess = {}, bounds = [10, 300] }}
dip = {{ guess = {}, bounds = [20, 160] }}
resistivity = {{ guess = {}, bounds = [0.5, 50] }}
[[source]]
type = "plane-wave"
[survey]
frequencies = [16, 256, 4096]
stations = {{ y = [-200, -100, 0, 100, 200] }}
"""


def test_the_command_finds_a_dyke(tmp_path):
    for name, numbers in (("true", (50, 70, 4)), ("guess", (100, 35, 8))):
        (tmp_path / f"{name}.toml").write_text(DYKE.format(*numbers))
    cs.save_result(cs.simulate(cs.load_model(tmp_path / "true.toml")), tmp_path / "data.nc")
    cli(
        "fit",
        tmp_path / "guess.toml",
        tmp_path / "data.nc",
        "--out",
        tmp_path,
        "--fit",
        "impedance",
    )
    table = pd.read_csv(tmp_path / "parameters.csv")
    assert list(table)[:4] == ["name", "value", "low", "high"]
    assert list(table.name) == ["ore.top", "ore.dip", "ore.resistivity"]
    assert np.allclose(table.value, [50, 70, 4], rtol=0.02)
    assert cs.load_model(tmp_path / "fitted.toml").bodies[0].polygon[0][1] == pytest.approx(
        table.value[0]
    )


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (
            {"type": "dyke", "y": 0, "width": 9, "resistivity": {"guess": 1, "bounds": [2, 9]}},
            "outside",
        ),
        ({"type": "dyke", "y": 0, "width": 9, "resistivity": {"guess": 1}}, "bounds: is missing"),
        ({"type": "dike"}, "did you mean 'dyke'"),
        ({"type": "dyke", "y": 0, "resistivity": 1}, "width: is missing"),
        ({"type": "dyke", "y": 0, "width": 9, "resistivity": 1, "dipp": 3}, "did you mean 'dip'"),
        ({"type": "dyke", "y": 0, "width": 9, "resistivity": 1, "bottom": "x"}, "takes a number"),
        ({"resistivity": 1, "polygon": [(0, 1), (1, 1), (1, 2)]}, "needs 1 to 30 numbers"),
    ],
)
def test_bad_guesses_are_named(body, words):
    with pytest.raises(cs.InputError, match=words):
        cs.fit({"earth": {"resistivity": [9]}, "body": [body]}, pd.DataFrame(), Settings())


def test_guesses_of_one_name_are_one_number():
    top = {"guess": 5, "bounds": [1, 9], "name": "top"}
    keys = {"body": [{"resistivity": 1, "polygon": [[0, top], [9, top], [9, 20]]}]}
    assert list(guesses_in(keys)) == ["top"]
    assert resolved(keys, {"top": 7})["body"][0]["polygon"] == [[0, 7], [9, 7], [9, 20]]


def dyke_in_layers(dip, top, cover):
    body = cs.structures.dyke(0, 80, 5, dip=dip, top=top, bottom=400)
    return small_model(earth=cs.Earth(resistivity=[30, 300], thickness=[cover]), bodies=[body])


@pytest.fixture(scope="module")
def morph():
    model = dyke_in_layers(60, 60, 150)
    return Morph(cs.make_mesh(model), outlines_of(model))


@given(st.floats(58, 62), st.floats(56, 64), st.floats(144, 156))
def test_a_moved_mesh_holds_the_moved_geology(morph, dip, top, cover):
    model = dyke_in_layers(dip, top, cover)
    section = morph.moved(outlines_of(model))
    area = np.abs(section.determinants[section.tags == 3]).sum() / 2
    assert area == pytest.approx(model.bodies[0].shape.area, rel=1e-4)
    assert section.points[section.cells[section.tags == 2], 1].min() == pytest.approx(
        cover, abs=0.01
    )
    assert np.abs(section.ground.z).max() < 1e-3
    assert morph.moved(outlines_of(dyke_in_layers(150, top, cover))) is None
