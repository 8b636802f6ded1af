"""J-files, EMTF XML and ModEM; and quirks of the formats that crews hand in."""

import numpy as np
import pytest

import csamt_skfem as cs

from .helpers import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
INPUTS = ROOT / "tests/inputs"
close = np.testing.assert_allclose


def rho(table):
    return cs.cagniard(table.impedance, table.frequency)


def changed(tmp_path, name, *pairs):
    text = (INPUTS / name).read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (path := tmp_path / name.rpartition("/")[2]).write_text(text)
    return path


@pytest.mark.parametrize("name", ["j", "xml", "modem.dat"])
def test_one_line_in_three_formats(name):
    table = cs.read_soundings(INPUTS / "mt" / name)
    assert (len(table), set(table.station), set(table.frequency)) == (8, {"s0", "s1"}, {1, 100})
    close(rho(table), np.where(table["mode"] == "xy", 100, 400), rtol=1e-5)
    close(np.angle(table.impedance, deg=True), 45, atol=1e-4)
    close(table.error, 0.02, rtol=1e-3)
    close(table[["tipper", "tipper_error"]][table["mode"] == "xy"], [[0.1 + 0.05j, 0.01]] * 4)
    close([np.ptp(table.y), *table.z.unique()], [1000, -250], atol=0.5)
    assert table.crs[0] == "EPSG:32632"


def test_a_j_file_whose_resistivity_shows_its_unit(tmp_path):
    text = "b1\nZXY S.I.\n1\n1.0 15.811 15.811 0.4\nRXY\n2\n1.0 100 45 104 96 46 44 1 1\n"
    (tmp_path / "a.txt").write_text(text + "2.0 -70 45 104 96 46 44 1 1\n")
    close(rho(cs.read_soundings(tmp_path / "a.txt")), [100], rtol=1e-3)


def test_modem_in_2d_and_as_curves(tmp_path):
    head = "> {}\n> exp(+i\\omega t)\n> [V/m]/[T]\n> 0\n> 0 0\n> 1 2\n"
    rows = "".join(f"1 s{y} 0 0 0 {y} 0 TE 15811 15811 400\n" for y in (500, 700))
    curves = "1 s500 0 0 0 500 0 RHOYX 30 3\n1 s500 0 0 0 500 0 PHSYX 50 1\n"
    text = head.format("TE_Impedance") + rows + head.format("Off_Diagonal_Rho_Phase") + curves
    (tmp_path / "a.dat").write_text(text)
    table = cs.read_soundings(tmp_path / "a.dat")
    close(np.column_stack([table.y, rho(table)]), [[500, 100], [500, 30], [700, 100]], rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("j/s0.j", "TZY\n2", "TZY\n3", "fewer rows than the 3"),
        ("j/s0.j", "TZY\n2", "TZY\n1", "belongs to no block"),
        ("xml/s0.xml", "</Data>", "", "not valid XML"),
        ("xml/s0.xml", "<EM_TF>", '<!DOCTYPE a [<!ENTITY b "c">]><EM_TF>', "entities"),
        ("xml/s0.xml", "0.1 0.05", "0.1", "tzy has 1 numbers"),
        ("xml/s0.xml", "[mV/km]/[nT]", "furlongs", "unknown unit"),
        ("modem.dat", " 1.0E-02\n", "\n", "line 25: has 10 values"),
        ("modem.dat", "> 2 2\n", "", "needs 6 lines"),
    ],
)
def test_damage_is_named(tmp_path, name, old, new, message):
    with pytest.raises(cs.InputError, match=message):
        cs.read_soundings(changed(tmp_path, f"mt/{name}", old, new))


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.TBL", b"\0\1\2" * 9, "Phoenix"),
        ("a.zmm", b"TRANSFER FUNCTIONS\n", "Z-file"),
        ("a.h5", b"\x89HDF" + bytes(99), "MTH5"),
        ("a.dat", b"FORMAT: OCCAM2MTDATA_1.0\n", "Occam"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(tmp_path, name, content, kind):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(cs.InputError, match=kind):
        cs.read_soundings(tmp_path / name)


def test_cagniard_in_chinese():
    close(rho(cs.read_soundings(INPUTS / "tables/cagniard_chinese.csv")), 100)


def test_zonges_static_correction_is_named_and_can_be_chosen():
    with pytest.warns(cs.DataWarning, match="--column rho=SRes"):
        assert rho(cs.read_soundings(INPUTS / "weights/sres.avg")).max() > 399
    close(rho(cs.read_soundings(INPUTS / "weights/sres.avg", columns={"rho": "SRes"})), 100, 1e-4)
    with pytest.raises(cs.InputError, match="no column 'SRes'"):
        cs.read_soundings(INPUTS / "avg/feet.avg", columns={"rho": "sres"})


def test_a_users_headers_reach_the_station_file(tmp_path):
    (tmp_path / "d.csv").write_text("station,Hertz,rho\n1,8,100\n2,8,100\n")
    (tmp_path / "s.csv").write_text("Peg,Rechts,Hoch,NN\n1,4e5,5e6,10\n2,400030,5000040,12\n")
    names = {"station": "Peg", "easting": "Rechts", "northing": "Hoch", "elevation": "NN"}
    table = cs.read_soundings(
        tmp_path / "d.csv", stations=tmp_path / "s.csv", columns=names | {"frequency": "Hertz"}
    )
    close(table[["y", "z"]], [[0, -10], [50, -12]])


def test_an_edi_comment_over_two_lines(tmp_path):
    path = changed(
        tmp_path, "edi/feet.edi", ">ZXYR", ">! a remark that\n runs on, 2 lines !\n>ZXYR"
    )
    close(rho(cs.read_soundings(path)), rho(cs.read_soundings(INPUTS / "edi/feet.edi")))


def test_stray_html_before_a_quoted_header(tmp_path):
    header = '<table class="a"><tr><td>"Station","Easting","Northing","Elevation"\n'
    (tmp_path / "a.stn").write_text(header + "0,4e5,5e6,10\n50,400030,5000040,12\n")
    close(cs.read_topography(tmp_path / "a.stn"), [[0, -10], [50, -12]])


def test_a_tensor_station_with_two_centres_is_no_line(tmp_path):
    blocks = [
        f"$Rx.Stn=1\n$Rx.Cmp={name}\n$Rx.HPR=0,0,0\n$Rx.Center={centre}:100\n"
        f"Freq,ARes.mag,Z.phz\n8,{value},785\n"
        for name, centre, value in (("Zxy", "400000:5000025", 100), ("Zyx", "400025:5000000", 400))
    ]
    (tmp_path / "a.avg").write_text("".join(blocks))
    table = cs.read_soundings(tmp_path / "a.avg", ex_along="strike")
    close(rho(table), [100, 400])
    close(table.x_azimuth, 90)
