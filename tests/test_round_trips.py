"""The same physics comes back from any format, unit, rotation and map."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

import csamt_skfem as cs
from csamt_skfem import sounding

from .helpers import ROOT, cli, small_model

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
INPUTS = ROOT / "tests/inputs"
FIELD_UNIT = 4e-4 * np.pi
FREQUENCIES = np.array([512.0, 8.0])


@st.composite
def lines(draw):
    """Three stations with random tensors in the section's axes, somewhere on the globe."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = (3, 2, 2, 2)
    z = rng.uniform(0.05, 0.5, shape) * np.exp(1j * rng.uniform(0.3, 1.2, shape))
    bearing, y = rng.uniform(0, 360), np.array([0, 1, 2.5]) * rng.uniform(30, 300)
    start = np.full((2, 3), [[rng.uniform(-179, 179)], [rng.uniform(-70, 70)]])
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(*start, np.full(3, bearing), y)
    return SimpleNamespace(
        z=z * [[0.2, 1], [-1, 0.2]],
        tipper=rng.normal(0, 0.2, (3, 2, 2)) * np.exp(0.4j),
        height=rng.uniform(100, 3000, 3),
        turn=rng.uniform(-180, 180),
        **{"bearing": bearing, "y": y, "latitude": latitude, "longitude": longitude},
    )


def in_file_axes(line, turn):
    c, s = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    rotation = np.array([[c, s], [-s, c]])
    return rotation @ line.z @ rotation.T, line.tipper @ rotation.T


def assert_same_physics(table, line, tensor):
    table = table.sort_values(["station", "frequency", "mode"], ascending=[True, False, True])
    want = np.stack([line.z[..., 0, 1], -line.z[..., 1, 0]], axis=-1)
    np.testing.assert_allclose(table.impedance, want.ravel(), atol=5e-4)
    np.testing.assert_allclose(table.y, np.repeat(line.y, 4), rtol=2e-3, atol=0.01)
    np.testing.assert_allclose(table.z, -np.repeat(line.height, 4))
    if tensor:
        np.testing.assert_allclose(table.diagonal, line.z[..., [0, 1], [0, 1]].ravel(), atol=5e-4)
        np.testing.assert_allclose(table.tipper, line.tipper[..., ::-1].ravel(), atol=5e-4)


@given(lines(), st.sampled_from(["M", "FT"]), st.booleans(), st.booleans())
def test_edi(line, unit, by_sensors, lag):
    z, tipper = (a.conj() if lag else a for a in in_file_axes(line, line.turn))
    x_bearing = line.bearing - 90 + line.turn
    with tempfile.TemporaryDirectory() as folder:
        for n in range(3):
            blocks = {"FREQ": FREQUENCIES} | ({} if by_sensors else {"ZROT": [x_bearing] * 2})
            for i, a in enumerate("XY"):
                blocks |= {f"T{a}R.EXP": tipper[n, :, i].real, f"T{a}I.EXP": tipper[n, :, i].imag}
                for j, b in enumerate("XY"):
                    value = z[n, :, i, j] / FIELD_UNIT
                    blocks |= {f"Z{a}{b}R": value.real, f"Z{a}{b}I": value.imag}
            text = f">HEAD\nDATAID=S{n} LAT={line.latitude[n]} LONG={line.longitude[n]}\n"
            text += f"ELEV={line.height[n] / (0.3048 if unit == 'FT' else 1)} UNITS={unit}\n"
            text += f">INFO\nSIGNCONVENTION=exp({'-' if lag else '+'}iwt)\n>=DEFINEMEAS\n"
            text += f">HMEAS ID=1 CHTYPE=HX AZM={x_bearing if by_sensors else 0}\n>=MTSECT\n"
            text += "".join(f">{name} //2\n{v[0]} {v[1]}\n" for name, v in blocks.items())
            Path(folder, f"{n}.edi").write_text(text + ">END\n")
        table = cs.read_soundings(folder)
        assert_same_physics(table, line, tensor=True)
        cs.write_edi(table, Path(folder, "again"))
        assert_same_physics(cs.read_soundings(Path(folder, "again")), line, tensor=True)


@given(
    lines(),
    st.sampled_from([("nV/Am", 1e-9), ("uV/m", 1e-6), ("mV/km", 1e-6)]),
    st.sampled_from([("pT/A", 1e-12), ("nT", 1e-9)]),
    st.sampled_from([("mrad", 1e-3), ("deg", np.pi / 180)]),
    st.sampled_from([("m", 1), ("ft", 0.3048)]),
    st.booleans(),
)
def test_avg(line, e_unit, b_unit, phase_unit, length_unit, tensor):
    turn = line.turn if tensor else 90
    z, tipper = in_file_axes(line, turn)
    text = f"$Unit.E={e_unit[0]}\n$Unit.B={b_unit[0]}\n$Unit.Phase={phase_unit[0]}\n"
    text += f"$Unit.Length={length_unit[0]}\n$Rx.HPR={line.bearing - 90 + turn},0,0\n"
    heading = np.radians(line.bearing)
    for n in range(3):
        centre = [
            4e5 + line.y[n] * np.sin(heading),
            5e6 + line.y[n] * np.cos(heading),
            line.height[n],
        ]
        text += f"$Rx.Stn={n}\n$Rx.Center={','.join(str(c / length_unit[1]) for c in centre)}\n"
        for i, j in [(0, 1), (1, 0)] + [(0, 0), (1, 1), (2, 0), (2, 1)] * tensor:
            values = tipper[n, :, j] if i == 2 else z[n, :, i, j]
            text += f"$Rx.Cmp={['Zx', 'Zy', 'Tz'][i]}{'xy'[j]}\nFreq,E.mag,B.mag,Z.mag,Z.phz\n"
            for f, value in zip(FREQUENCIES, values, strict=True):
                size = "*" if i + j == 1 else abs(value) / (1 if i == 2 else FIELD_UNIT)
                fields = f"{abs(value) / e_unit[1]},{4e-7 * np.pi / b_unit[1]}"
                text += f"{f},{fields},{size},{np.angle(value) / phase_unit[1]}\n"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "t.avg").write_text(text)
        assert_same_physics(cs.read_soundings(Path(folder, "t.avg")), line, tensor)


@given(
    lines(),
    st.sampled_from([(" (ohm)", 1), (" [mV/km/nT]", FIELD_UNIT), ("", FIELD_UNIT), ("", 1)]),
    st.booleans(),
    st.booleans(),
)
def test_csv(line, unit, in_degrees, ex_along_line):
    z = in_file_axes(line, 90 * ex_along_line)[0].reshape(6, 2, 2)
    rows = pd.DataFrame({"site": np.repeat(list("ABC"), 2), "period": np.tile(1 / FREQUENCIES, 3)})
    heading = np.radians(line.bearing)
    position = (
        {"lat": line.latitude, "lon": line.longitude}
        if in_degrees
        else {"east (km)": line.y * np.sin(heading) / 1e3, "north": line.y * np.cos(heading)}
    )
    for name, values in (position | {"elev": line.height}).items():
        rows[name] = np.repeat(values, 2)
    for name, values in (("xy", z[:, 0, 1]), ("yx", z[:, 1, 0])):
        rows[f"Z{name}_re{unit[0]}"] = values.real / unit[1]
        rows[f"Z{name}_im{unit[0]}"] = values.imag / unit[1]
        rows[f"rho_{name}"] = cs.cagniard(values, 1 / rows.period)
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(Path(folder, "t.csv"), index=False)
        table = cs.read_soundings(Path(folder, "t.csv"), ex_along="line" if ex_along_line else None)
        assert_same_physics(table, line, tensor=False)
        cs.write_csv(table, Path(folder, "own.csv"))
        back = cs.read_soundings(Path(folder, "own.csv"))
        pd.testing.assert_frame_equal(back, table, rtol=1e-9, atol=1e-9)


def test_our_edi_keeps_sources_names_and_lengths(tmp_path):
    wires = [cs.Wire(name=n, points=[(-300, y), (300, y)]) for n, y in (("东 1", -2e3), ("b", 3e3))]
    model = small_model(sources=wires, bodies=[])
    stations = model.survey.stations.replace(length=40)
    table = cs.soundings_of(
        cs.simulate(model.replace(survey=model.survey.replace(stations=stations))),
        stronger_only=True,
    )
    table["station"] = '点>"!' + table.station + "!"
    paths = cs.write_edi(table, tmp_path)
    kept = ["source", "station", "mode", "x", "y", "length", "ax", "ay", "bx", "by"]
    pd.testing.assert_frame_equal(cs.read_soundings(tmp_path)[kept], table[kept], rtol=1e-9)
    np.testing.assert_allclose(cs.read_soundings(tmp_path).impedance, table.impedance, rtol=1e-9)
    text = paths[0].read_text("ascii")
    assert all(
        re.search(rf"{key}=\S", text) for key in ("ACQBY", "ACQDATE", "FILEDATE", "PROGDATE")
    )
    assert re.search(r'DATAID="[\w.-]+"\n', text)


def test_tables_and_edi_of_the_first_release_still_open():
    stored = ROOT / "tests/stored"
    want = pd.read_csv(stored / "format-1-apparent.csv")
    got = sounding.apparent_table(cs.read_soundings(stored / "format-1-apparent.csv"))
    for name in ("rho_cagniard", "phase", "rho_e", "rho_hz", "y", "azimuth", "length", "ax"):
        np.testing.assert_allclose(got[name], want[name], rtol=1e-6)
    edi = cs.read_soundings(stored / "format-1.edi")
    np.testing.assert_allclose(edi.impedance, got.impedance[got.y == edi.y[0]], rtol=1e-7)
    assert (set(edi["mode"]), set(edi.length)) == ({"xy"}, {0})


OPEN_WITH_MT_METADATA = """
import json, sys
from mt_metadata.transfer_functions.io.edi import EDI
edi = EDI(sys.argv[1])
z = edi.z[0]
print(json.dumps([edi.lat, edi.lon, edi.elev, edi.rotation_angle[0], z[0, 1].real, z[1, 0].imag]))
"""


@pytest.mark.slow
def test_mt_metadata_opens_our_edi(tmp_path):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    subprocess.run([tmp_path / "env/bin/pip", "install", "-q", "mt-metadata"], check=True)
    for name, want in (
        ("rotated", [47.2, 8.502, 300, 15]),
        ("line_along_x", [47.201, 8.5, 300, 0]),
    ):
        cli("apparent", INPUTS / "edi" / name, "--out", tmp_path / name, "--edi", "--no-plots")
        second = sorted((tmp_path / name / "edi").iterdir())[1]
        command = [tmp_path / "env/bin/python", "-c", OPEN_WITH_MT_METADATA, second]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        got = json.loads(output.splitlines()[-1])
        np.testing.assert_allclose(got, [*want, 500, -1000], atol=1e-6)
