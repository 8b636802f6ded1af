"""Files with the quirks of real ones are read right, or the doubt is named."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import csamt_skfem as cs
from csamt_skfem import inversion, sounding

from .helpers import ROOT, cli, problem_of, small_model

INPUTS = ROOT / "tests/inputs"
pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")


def read(name, **options):
    return sounding.apparent_table(cs.read_soundings(INPUTS / name, **options))


def doubts(name, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cs.read_soundings(INPUTS / name, **options)
    return [str(warning.message) for warning in caught]


def close(got, want, rtol=2e-3, atol=0):
    np.testing.assert_allclose(got, want, rtol=rtol, atol=atol)


def written(tmp_path, text, name="t.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize(
    "name",
    [
        *(f"tables/{n}.csv" for n in ("field_units", "header_units", "period", "yx_phase")),
        *(f"avg/{n}.avg" for n in ("tensor", "microvolts", "remote", "feet", "rx_center")),
        *(f"avg/{n}.avg" for n in ("glued_header", "junk_in_stn", "bare_stn")),
        *(f"edi/{n}.edi" for n in ("spectra", "options_over_two_lines", "empty_block")),
    ],
)
def test_100_ohm_metres_at_45_degrees(name):
    table = read(name)
    close(table[["rho_cagniard", "phase"]], [[100, 45]] * len(table))


@pytest.mark.parametrize("name", ["bare_comment", "infinite_variance"])
def test_both_modes_of_untidy_edi(name):
    close(read(f"edi/{name}.edi").rho_cagniard, [100, 100, 400, 400])


def test_an_infinite_variance_rejects_its_value():
    assert read("edi/infinite_variance.edi").good.tolist() == [True, True, True, False]


def test_units_in_tables():
    close(read("tables/percent_error.csv").error, [0.04, 0.06])
    close(read("tables/period.csv").frequency, [1000, 10])
    close(read("tables/thousands.csv")[["frequency", "ax"]], [[2048, -7000], [0.75, -7000]])
    assert not any("unit" in message for message in doubts("tables/field_units.csv"))


def test_a_wide_field_export_keeps_heights_and_errors():
    table = read("tables/wide_field_export.csv")
    close(table[["rho_e", "rho_file", "error"]], [[100, 100, 0.015]] * 4)
    close(table.z, [-334.5, -334.5, -343.5, -343.5])
    close(table[["az", "bz", "length"]].iloc[0], [-210, -215, 50])
    assert set(table.line) == {"3"}


def test_its_own_resistivity_settles_or_disputes_a_voltage(tmp_path):
    rows = pd.read_csv(INPUTS / "tables/wide_field_export.csv", encoding="gbk")
    header = rows.columns[7]
    rows.assign(**{header: rows[header] * 1e3}).rename(columns={header: "voltage"}).to_csv(
        tmp_path / "t.csv", index=False
    )
    close(read(tmp_path / "t.csv").rho_e, 100)
    (unread,) = doubts(tmp_path / "t.csv")
    assert "not known, and not read: '仪器号'" in unread
    assert "times the file's own" in doubts(tmp_path / "t.csv", square_wave=True)[1]


@pytest.mark.parametrize(
    ("text", "message", "column", "value", "unit"),
    [
        (
            "zxy_re,zxy_im\n0,0,1000,500,500",
            "--unit impedance",
            "rho_cagniard",
            100,
            "impedance=ohm",
        ),
        ("rho,phase\n0,0,1000,100,785.4", "--unit phase", "phase", 45, "phase=deg"),
        ("rho,error\n0,0,1000,100,4", "--unit error", "error", 0.04, "error=fraction"),
        ("rho,rho_err\n0,0,1000,50,4", "--unit rho_error", "error", 0.04, "rho_error=%"),
    ],
)
def test_a_guessed_unit_is_said_once_and_can_be_overridden(
    tmp_path, text, message, column, value, unit
):
    path = written(tmp_path, "x,y,frequency," + text)
    assert sum(message in doubt for doubt in doubts(path)) == 1
    close(read(path)[column], value)
    assert abs(read(path, units=dict([unit.split("=")]))[column][0] / value - 1) > 0.2


def test_disagreements_and_absurd_values_are_reported(tmp_path):
    assert any("E/H disagrees" in message for message in doubts("avg/tensor.avg"))
    header = "y,frequency,zxy_re (ohm),zxy_im (ohm),rho_xy,error (%)\n"
    said = doubts(written(tmp_path, header + "0,1000,0.628,0.628,150,400"))
    assert ["resistivity disagrees" in said[0], "up to 400 %" in said[1]] == [True, True]
    lagging = written(tmp_path, "y,frequency,mode,rho,phase\n0,10,xy,100,-45")
    assert "--lag" in doubts(lagging)[0]
    close(read(lagging, lag=True).phase, 45)


def test_feet_are_converted_once(tmp_path):
    table = read("avg/feet.avg")
    close(table[["y", "z"]], [[0, -304.8], [304.8, -335.28]])
    close(cs.read_topography(INPUTS / "avg/feet.stn"), table[["y", "z"]])
    close(read("edi/feet.edi").z, -914.4)
    # Here only the AVG file says so.
    shutil.copy(INPUTS / "avg/feet.avg", tmp_path)
    bare = written(tmp_path, (INPUTS / "avg/feet.stn").read_text().replace(" (ft)", ""), "feet.stn")
    close(read(tmp_path / "feet.avg")[["y", "z"]], table[["y", "z"]])
    close(cs.read_topography(bare), table[["y", "z"]])


def test_lines_stay_apart(tmp_path):
    table = read("tables/two_lines.csv")
    close(table.groupby("line").rho_cagniard.mean(), [100, 900])
    cli("apparent", INPUTS / "tables/two_lines.csv", "--out", tmp_path, "--line", "2", "--no-plots")
    close(pd.read_csv(tmp_path / "apparent.csv").rho_cagniard, [900] * 4)
    with pytest.raises(cs.InputError, match="choose one with --line"):
        inversion.invert(small_model(cs.PlaneWave()), table)
    with pytest.raises(cs.InputError, match="its lines are 1, 2"):
        read("tables/two_lines.csv", line="7")


def test_parallel_lines_share_a_frame(tmp_path):
    pegs = "line,station,east,north\n1,0,5000,900\n1,50,5050,900\n2,0,5010,1100\n2,50,5060,1100"
    table = read("tables/two_lines.csv", stations=written(tmp_path, pegs))
    # With y to the east and z down, x points north.
    close(table[["x", "y"]].drop_duplicates(), [[0, 0], [0, 50], [200, 10], [200, 60]])


def test_hz_belongs_to_its_transmitter_and_to_good_rows(tmp_path):
    close(read("avg/two_transmitters.avg").hz, [7.96e-7, 7.16e-6])
    text = (INPUTS / "avg/two_transmitters.avg").read_text() + "0,0,100,10,223.6,785,70,0,*,*,*,*,*"
    close(read(written(tmp_path, text, "t.avg")).hz, [7.96e-7, 7.16e-6])


def test_a_phase_error_weighs_the_phase_in_an_inversion():
    table = read("avg/phase_error.avg")
    close(np.radians(table.phase_error), 0.56)
    misfit = problem_of(small_model(cs.PlaneWave()), table, inversion.Settings()).misfit
    zyx = -table.impedance.to_numpy() * np.exp(-0.03 - 0.56j)
    close(misfit.fit(np.repeat(zyx, 2)).residual, [1, 1])


def test_positions_that_the_files_state():
    close(read("avg/rx_center.avg")[["y", "z"]], [[0, -611], [60, -612], [120, -613]])
    table = read("edi/rounded_reference")
    close(table.y.unique(), [0, 40, 80, 120])
    assert set(table.crs) == {"EPSG:32632"}
    assert read("edi/shared_dataid").station.unique().tolist() == ["S0", "S1", "S2"]
    for name in ("glued_header", "junk_in_stn", "bare_stn"):
        table = read(f"avg/{name}.avg")
        assert table[["station", "y"]].values.tolist() == [["30", 30], ["90", 90]]
    close(table.z, [-611, -613.5])


@pytest.mark.parametrize(
    "pegs",
    [
        "station,y,elevation\ne1,70,12\ne0,0,10",
        "name;easting;northing;elev\nE0;400000;5200000;10\nE1;400070;5200000;12",
        "site,lat,lon,height\ne0,0:00:01N,21,10\ne1,0:00:01N,21.000629,12",
    ],
)
def test_a_station_file_places_any_format(tmp_path, pegs):
    assert read("edi/no_positions").y.isna().all()
    table = read("edi/no_positions", stations=written(tmp_path, pegs))
    close(table[["y", "z"]].drop_duplicates(), [[0, -10], [70, -12]])
    with pytest.raises(cs.InputError, match="has no station 'S0'"):
        read("edi/shared_dataid", stations=tmp_path / "t.csv")


def test_a_transmitter_may_be_given_in_the_section_or_on_the_map():
    table = read("edi/rotated", transmitter=(-500, -4000, 500, -4000))
    ends = table[["ax", "ay", "bx", "by"]].iloc[0]
    close(ends.iloc[[0, 2]].mean() - table.map_x[0], -4000)
    close(read("edi/rotated", transmitter=ends.tolist()).rho_impedance, table.rho_impedance)


def test_topography_on_a_map():
    ground = [(0, -610), (100, -655), (200, -620)]
    close(cs.read_topography(INPUTS / "topography/easting_northing.csv"), ground)
    close(cs.read_topography(INPUTS / "topography/ruler.stn"), [(0, -610), (60, -612)])
    with pytest.warns(cs.DataWarning, match="look like map coordinates"):
        close(cs.read_topography(INPUTS / "topography/map_xyz.csv"), ground)


@pytest.mark.parametrize("name", ["sensor_azimuths", "rhorot"])
def test_axes_that_point_along_the_line(name):
    table = read(f"edi/{name}")
    assert set(table["mode"][np.isclose(table.rho_cagniard, 100, rtol=1e-3)]) == {"yx"}
    close(table.phase, 45)


def test_errors_of_curves_and_lengths_of_dipoles():
    close(read("edi/rhorot")[["error", "phase_error"]], [[0.1, 5.7]] * 8)
    close(read("edi/sensor_azimuths").length, 50)


def test_oblique_axes_get_one_choice_and_a_warning():
    table = read("edi/oblique_axes")
    assert table[table.rho_cagniard < 200]["mode"].nunique() == 1
    assert any("cannot be rotated" in message for message in doubts("edi/oblique_axes"))


def test_a_reversed_mode_is_named():
    assert any("180° off" in m and "mode yx" in m for m in doubts("edi/one_mode_reversed.edi"))


def test_spectra_give_the_tipper_and_an_error():
    table = read("edi/spectra.edi")
    close(table.tipper, 0.01, atol=1e-5)
    assert table.error.between(1e-4, 1e-2).all()


def test_a_legacy_code_page_is_said_once(tmp_path):
    text = "\\ 测线一\n" + (INPUTS / "avg/remote.avg").read_text()
    (tmp_path / "t.avg").write_bytes(text.encode("gbk"))
    assert sum("gb18030" in message for message in doubts(tmp_path / "t.avg")) == 1
    for path in (INPUTS / "edi/rotated").iterdir():
        (tmp_path / path.name).write_bytes(
            path.read_text().replace(">INFO", ">INFO\n测线").encode("gbk")
        )
    assert sum("gb18030" in message for message in doubts(tmp_path)) == 1


@pytest.mark.parametrize(
    "unit",
    [
        "millivolts_per_kilometer_per_nanotesla",
        "milliVolt per kilometer per nanoTesla",
        "[mV/km]/[nT]",
        "None",
    ],
)
def test_the_unit_in_an_edi_head_may_be_that_of_the_impedance(tmp_path, unit):
    text = (INPUTS / "edi/units_in_head.edi").read_text()
    text = text.replace("millivolts_per_kilometer_per_nanotesla", unit)
    table = read(written(tmp_path, text, "a.edi"))
    close(table[["rho_cagniard", "length", "z"]], [[100, 50, -1400]] * 6)
    in_feet = read(written(tmp_path, text.replace("UNITS=M\n", "UNITS=FT\n"), "b.edi"))
    close(in_feet[["length", "z"]], 0.3048 * table[["length", "z"]])


def test_an_edi_head_that_says_ohm_is_pointed_out(tmp_path):
    text = (INPUTS / "edi/units_in_head.edi").read_text()
    path = written(tmp_path, text.replace("millivolts_per_kilometer_per_nanotesla", "ohm"), "a.edi")
    assert any("UNITS=ohm" in doubt for doubt in doubts(path))
