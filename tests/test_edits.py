"""The user's own edits of data, and what an inversion does with values that it does not fit."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csamt_skfem as cs
from csamt_skfem.inversion import Settings, invert

from .helpers import ROOT, cli

WEIGHTS = ROOT / "tests/inputs/weights"
HEADER = "station,y,frequency,mode,rho,phase"
ROWS = ["1,0,100,yx,100,45", "1,0,10,yx,9000,5", "2,50,100,yx,100,45", "2,50,10,yx,100,45"]
HALF_SPACE = {"earth": cs.Earth(resistivity=[100]), "sources": [cs.PlaneWave()]}
pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")


def table(folder, column="", cells=("",) * 4):
    lines = [f"{row},{cell}".rstrip(",") for row, cell in zip(ROWS, cells, strict=True)]
    (folder / "t.csv").write_text("\n".join([f"{HEADER},{column}".rstrip(","), *lines]))
    return folder / "t.csv"


def test_a_use_column_is_honoured_and_named():
    with pytest.warns(cs.DataWarning, match="'use' sets 1 of 3 rows aside"):
        assert cs.read_soundings(WEIGHTS / "use_column.csv").good.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("Use", ["yes", "no", "", "TRUE"]),
        ("skip", ["", "x", "", ""]),
        ("skip", ["2", "1", "2", "2"]),
        ("mask", ["0", "1.0", "0", "0"]),
        ("flag", ["ok", "bad", "0", "good"]),
        ("weight", ["1", "0", "0.5", ""]),
    ],
)
def test_each_way_to_mark_a_row(tmp_path, column, cells):
    rows = cs.read_soundings(table(tmp_path, column, cells))
    assert rows.good.tolist() == [True, False, True, True]
    cs.write_csv(cs.read_observations(tmp_path / "t.csv"), tmp_path / "long.csv")
    assert cs.read_observations(tmp_path / "long.csv").weight.tolist() == [
        *np.repeat(rows.weight, 2)
    ]


def test_marks_that_make_no_sense_lose_no_data(tmp_path):
    with pytest.warns(cs.DataWarning, match="every row aside"):
        assert cs.read_soundings(table(tmp_path, "mask", "1111")).good.all()
    with pytest.warns(cs.DataWarning, match="line 3: 'hmm'"):
        assert cs.read_soundings(table(tmp_path, "flag", ["", "hmm", "", ""])).good.all()
    with pytest.warns(cs.DataWarning, match="--column use=mask"):
        cs.read_soundings(path := table(tmp_path, "mask", "1011"))
    assert cs.read_soundings(path, columns={"use": "mask"}).good.sum() == 3


@pytest.mark.parametrize(
    ("listed", "kept"),
    [
        ("station,frequency\n1,10.1\n", [1, 0, 1, 1]),
        ("station\n2.0\n", [1, 1, 0, 0]),
        ("frequency\n10\n", [1, 0, 1, 0]),
        ("Station;Frequency (kHz)\n*;0,1\n1;\n", [0, 0, 0, 1]),
        ("station,min_frequency\n2,50\n", [1, 1, 0, 1]),
    ],
)
def test_a_list_of_what_to_drop(tmp_path, listed, kept):
    (tmp_path / "drop.csv").write_text(listed)
    assert cs.read_soundings(table(tmp_path), drop=tmp_path / "drop.csv").good.tolist() == kept


def test_a_slip_in_the_list_is_named(tmp_path):
    (drop := tmp_path / "drop.csv").write_text("station,frequency\n7,10\n")
    with pytest.warns(cs.DataWarning, match="line 2: matches none"):
        cs.read_soundings(table(tmp_path), drop=drop)
    drop.write_text("station,frequency\n1,ten\n")
    with pytest.raises(cs.InputError, match="line 2"):
        cs.read_soundings(table(tmp_path), drop=drop)


@given(st.lists(st.floats(0, 1), min_size=4, max_size=4).filter(any))
def test_weights_are_read_as_written(tmp_path_factory, weights):
    rows = cs.read_soundings(table(tmp_path_factory.mktemp("w"), "weight", map(repr, weights)))
    assert rows.weight.tolist() == weights
    assert rows.good.tolist() == [weight > 0 for weight in weights]


@pytest.mark.slow
def test_every_value_that_was_read_gets_a_prediction_and_no_file_goes_stale(tmp_path):
    (tmp_path / "m.toml").write_text(
        '[earth]\nresistivity = [100]\n[[source]]\ntype = "plane-wave"'
    )
    (tmp_path / "drop.csv").write_text("station\n1\n")
    (tmp_path / "model.msh").write_text("the user's own")
    words = ["invert", tmp_path / "m.toml", table(tmp_path), "--out", tmp_path]
    cli(*words, "--drop", tmp_path / "drop.csv", "--min-frequency", 50)
    rows = pd.read_csv(tmp_path / "residuals.csv").fillna({"set_aside": ""})
    assert rows.groupby("set_aside").weight.agg(["size", "max"]).to_numpy().tolist() == [
        [2, 1],
        [2, 0],
        [4, 0],
    ]
    sizes = rows[rows.part == "log_amplitude"]
    np.testing.assert_allclose(cs.cagniard(10**sizes.predicted, sizes.frequency), 100, rtol=0.01)
    assert json.loads((tmp_path / "summary.json").read_text())["rms"] < 0.1
    assert (tmp_path / "section.png").exists()
    cli(*words, "--max-iterations", 0, "--no-plots")
    assert not list(tmp_path.glob("*.png"))
    assert (tmp_path / "model.msh").read_text() == "the user's own"


def test_a_start_outside_the_bounds_and_absurd_errors_are_named(tmp_path):
    data = cs.read_soundings(table(tmp_path))
    with pytest.warns(cs.DataWarning, match="start outside 1 to 50"):
        invert(HALF_SPACE, data, Settings(bounds=(1, 50), max_iterations=0))
    parts = pd.DataFrame({"part": ["real", "imag"], "value": 1e-9, "error": 10.0})
    parts.assign(station="a", y=0, frequency=1, component="ex").to_csv(tmp_path / "parts.csv")
    with pytest.warns(cs.DataWarning, match="2 of 2 errors exceed"):
        cs.read_observations(tmp_path / "parts.csv")


@pytest.mark.slow
def test_robust_weights_keep_a_true_conductor_under_one_station(tmp_path):
    files = WEIGHTS / "start_wire.toml", WEIGHTS / "robust_clean.csv"
    done = cli("invert", *files, "--out", tmp_path, "--robust", "--no-plots")
    assert json.loads((tmp_path / "summary.json").read_text())["rms"] < 1.05
    assert pd.read_csv(tmp_path / "model.csv").resistivity.min() < 15
    assert "outlier" not in done.stdout
