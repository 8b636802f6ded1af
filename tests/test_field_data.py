"""Readers and writers, on files as people save them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import csamt_skfem as cs
from csamt_skfem import sounding

from .helpers import cli, small_model

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
# A folder with the public K1 and K2 files of pyCSAMT, which are not part of the project.
FIELD = os.environ.get("CSAMT_ZONGE_FILES")
LEGACY = """\\ AMTAVG 7.76
$ ASPACE=  40.0m
skp Station Freq  Comp Amps  Emag     Ephz   Hmag     Hphz  Resistivity  Phase  %Rho
\\-++------++----+
 2   100.0   .125 ExHy 5.00  2.5e+2   900.0  10.0     114.6   1.0e+3    785.4   4.0
 1   100.0     20 ExHy 5.00  1.0e+2   *      1.0      *       1.0e+2    *       *
 2   140.0     20 EyHx 5.00  1.0e+2   0.0    1.0      2356.2  1.0e+2  -2356.2   1.0
"""
MODERN = """$Unit.Phase=deg
\\$ Tx.Center=5000,4000,0
$Tx.Length=1 km
$Tx.HPR=90,0,0
$Rx.Stn=25
$Rx.Length=50 m
$Rx.Cmp=ExHy
Z.mwgt,Freq, E.mag, B.mag, Z.phz, ARes.mag
1, 20,\t100, 1, 45, 100, 7
$Rx.Stn=75
Z.mwgt,Freq, E.mag, B.mag, Z.phz, ARes.mag
0, 5, 100, 1, 30, 400, 7
"""


@pytest.fixture(scope="module")
def wide_field():
    wire = cs.Wire(points=[(500_000, 3_000_000), (500_800, 3_000_600)], current=1)
    x, y = [497_000.5, 497_080.5], [3_004_000.25, 3_004_060.25]
    stations = {"x": x, "y": y, "length": 100, "azimuth": np.degrees(np.arctan2(6, 8))}
    survey = {"frequencies": [0.75, 24, 2048], "stations": stations}
    rows = cs.responses_table(
        cs.simulate(cs.Model(earth=cs.Earth(resistivity=[100]), sources=[wire], survey=survey))
    )
    current = 60 / (1 + rows.frequency**0.3)
    voltage = (0.8 * rows.ex + 0.6 * rows.ey).abs() * 100 * 1e3 * current
    ends = dict(zip(("ax", "ay", "bx", "by"), wire.path.ravel(), strict=True))
    electrodes = {"mx": rows.x - 40, "my": rows.y - 30, "nx": rows.x + 40, "ny": rows.y + 30}
    measured = {
        "station": ["P1", "P2"] * 3,
        "frequency": rows.frequency,
        "current": current,
        "voltage_mv": voltage,
    }
    return pd.DataFrame(measured | ends | electrodes)


CHINESE = {
    "station": "测点",
    "frequency": "频率(Hz)",
    "current": "电流（A）",
    "voltage_mv": "电位差/mV",
}
SAVED = {
    "clean": lambda t: t.to_csv(index=False).encode(),
    "mark and CRLF": lambda t: t.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"),
    "UTF-16 tabs": lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
    "decimal commas": lambda t: t.to_csv(index=False, sep=";", decimal=",").encode(),
    "total row": lambda t: (t.to_csv(index=False) + "Total" + ",1" * 11).encode(),
    "GBK": lambda t: t.rename(columns=CHINESE).to_csv(index=False).encode("gbk"),
    "title and blanks": lambda t: (
        "Línea 7\n\n" + t.to_csv(index=False).upper() + ",,,\n\n"
    ).encode("cp1252"),
    "microvolts": lambda t: (
        t.assign(voltage_mv=t.voltage_mv * 1e3)
        .rename(columns={"voltage_mv": "Voltage (µV)"})
        .to_csv(index=False)
        .encode()
    ),
}


@pytest.mark.parametrize("form", [*SAVED, "Excel", "mapped"])
def test_wide_field_tables(tmp_path, wide_field, form):
    path, columns = tmp_path / ("t.xlsx" if form == "Excel" else "t.csv"), None
    if form == "Excel":
        wide_field.to_excel(path, index=False, startrow=2)
    elif form == "mapped":
        wide_field.rename(columns={"current": "Strom"}).to_csv(path, index=False)
        columns = {"current": "Strom"}
    else:
        path.write_bytes(SAVED[form](wide_field))
    table = sounding.apparent_table(cs.read_soundings(path, columns=columns))
    assert table.station.tolist() == ["P1", "P2"] * 3
    np.testing.assert_allclose(table.rho_e, 100, rtol=1e-5)


def test_the_command_keeps_text_as_text_and_gaps_as_gaps(tmp_path, wide_field):
    wide_field.assign(station="=1+1", voltage_mv=["*", -9999, *wide_field.voltage_mv[2:]]).to_csv(
        tmp_path / "t.csv", index=False
    )
    cli("apparent", tmp_path / "t.csv", "--out", tmp_path)
    table = pd.read_csv(tmp_path / "apparent.csv")
    assert set(table.station) == {"'=1+1"}
    np.testing.assert_allclose(table.rho_e, [np.nan] * 2 + [100] * 4, rtol=1e-5)
    assert (tmp_path / "pseudosection.png").exists()
    assert (tmp_path / "soundings.png").exists()
    np.testing.assert_allclose(
        sounding.apparent_table(cs.read_soundings(tmp_path / "apparent.csv")).rho_e, table.rho_e
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,frequency,rho\n1,2,abc\n", "line 2, column rho: 'abc' is not a number"),
        ("station;frequency;rho\n1;1,024;30\n", "line 2, column frequency: '1,024' is ambiguous"),
        ("station,frequency,rho\n1,2,5,30\n", "line 2: has 4 cells"),
        ("station,frequency,rho\n1,-2,30\n", "line 2: the frequency"),
        ("station,frequency (rpm),rho\n1,2,30\n", "unknown unit 'rpm'"),
        ("station,frequency,current,voltage_mv\n1,2,3,4\n", "no column for mx, my, nx, ny"),
        ("station,frequency,rho\n", "no data"),
        ("1,2,3\n", "no header row"),
        (LEGACY.replace("  114.6", ""), "line 5: has 11 values"),
        (">HEAD\n>FREQ //3\n1 2\n", "has 2 values, not 3"),
    ],
    ids=range(10),
)
def test_bad_files_name_the_place_and_the_cause(tmp_path, text, message):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(cs.InputError, match=message):
        cs.read_soundings(tmp_path / "bad.txt")


def test_legacy_avg(tmp_path):
    (tmp_path / "a.avg").write_text(LEGACY)
    with pytest.warns(cs.DataWarning, match="lack the position of the transmitter"):
        table = sounding.apparent_table(cs.read_soundings(tmp_path / "a.avg"))
    np.testing.assert_allclose(table.rho_cagniard, [1000, 100, 100])
    np.testing.assert_allclose(table.phase, [45, np.nan, 45], rtol=1e-4)
    assert table[["mode", "good", "length"]].values.tolist() == [
        ["yx", True, 40],
        ["yx", False, 40],
        ["xy", True, 40],
    ]
    square = cs.read_soundings(tmp_path / "a.avg", square_wave=True)
    assert square.e[0] == pytest.approx(250e-9 * np.pi / 4)


def test_keyword_avg_with_stations_between_the_pegs(tmp_path):
    (tmp_path / "b.AVG").write_text(MODERN)
    (tmp_path / "b.stn").write_text(
        '"""dot""","""e""","""n""","""h"""\n0,5000,9000,10\n50,5050,9000,20\n100,5100,9000,40\n'
    )
    table = cs.read_soundings(tmp_path / "b.AVG")
    assert table[["map_x", "y", "z", "azimuth"]].values.tolist() == [
        [5025, 25, -15, 0],
        [5075, 75, -30, 0],
    ]
    np.testing.assert_allclose(table[["ax", "ay", "bx", "by"]].iloc[0], [4500, 4000, 5500, 4000])
    np.testing.assert_allclose(
        sounding.apparent_table(table)[["rho_cagniard", "phase"]], [[100, 45], [400, 30]]
    )


def test_100_ohm_metres_survive_edi(tmp_path):
    table = cs.soundings_of(cs.simulate(small_model(cs.PlaneWave(), [1, 50, 900], bodies=[]))).iloc[
        1:
    ]
    paths = cs.write_edi(table, tmp_path)
    back = sounding.apparent_table(cs.read_soundings(tmp_path)).dropna(subset="rho_cagniard")
    assert (len(back), set(back.y)) == (len(table), {-200, 0, 230})
    np.testing.assert_allclose(back[["rho_cagniard", "phase"]], [[100, 45]] * len(back), rtol=1e-8)
    # The format's own rule is ρ = 0.2 |Z|²/f, with Zyx in the third quadrant.
    real = float(paths[1].read_text().split(">ZYXR")[1].split()[2])
    assert real == pytest.approx(-np.sqrt(100 * 900 / 0.2 / 2))


@pytest.mark.skipif(not FIELD, reason="CSAMT_ZONGE_FILES is not set")
@pytest.mark.parametrize(("name", "rows"), [("K1.AVG", 47 * 17), ("K2.AVG", 28 * 27)])
def test_zonge_files_give_back_their_own_resistivity(name, rows):
    table = sounding.apparent_table(cs.read_soundings(Path(FIELD) / name))
    assert len(table) == rows
    np.testing.assert_allclose(table.rho_cagniard, table.rho_file, rtol=2e-4)
