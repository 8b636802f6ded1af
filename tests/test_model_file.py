"""Model files, good and bad, and topography tables."""

import pytest

import csamt_skfem as cs

from .helpers import SMALL_TOML

BAD = [
    (
        "resistivity = [100.5]",
        "resistivty = [100]",
        r"earth.resistivty: unknown key; did you mean 'resistivity'",
    ),
    ("[100.5]", "[-3]", r"earth.resistivity\[0\]: must be positive"),
    ("resistivity = 5", "resistivity = nan", r"body\[0\].resistivity: .*NaN"),
    ("resistivity = 5", 'resistivity = "5"', r"body\[0\].resistivity: must be a number"),
    ("[100.5]", "[100, 10]", r"earth.thickness: needs 1"),
    ("[150, 100], [150, 300]", "[150, 300], [150, 100]", r"body\[0\].polygon: crosses"),
    ("[300, -2000]]", "[-300, -2000]]", r"source\[0\].points\[1\]: .*no length"),
    ("y = [-200,", "y = [-2000,", r"survey.stations: .*lies on source 'tx'"),
    ("[8, 128]", "[]", r"survey.frequencies: is empty"),
    (
        "[-200, 0, 200]",
        "{ start = 0, stop = 1e7, step = 1e-6 }",
        r"survey.stations.y.step: .*limit",
    ),
    ('"wire"', '"wires"', r"source\[0\].type: .*did you mean 'wire'"),
    ("[earth]", "[earth", r"not valid TOML.*line 2"),
    ("0.05", "5", r"solver.tolerance: must be between"),
]


@pytest.mark.parametrize(("old", "new", "message"), BAD, ids=[case[1][:25] for case in BAD])
def test_bad_input_names_the_key(tmp_path, old, new, message):
    (tmp_path / "m.toml").write_text(SMALL_TOML.replace(old, new))
    with pytest.raises(cs.InputError, match=f"m.toml: .*{message}"):
        cs.load_model(tmp_path / "m.toml")


@pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "gbk"])
def test_encodings_line_ends_and_case(tmp_path, encoding):
    text = 'title = "测线"\n' + SMALL_TOML
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    (tmp_path / "b.toml").write_bytes(
        text.replace("[earth]", "[Earth]").replace("\n", "\r\n").encode(encoding)
    )
    assert cs.load_model(tmp_path / "b.toml") == cs.load_model(tmp_path / "a.toml")


@pytest.mark.parametrize(
    "table",
    [
        "y,z\n0,-1.5\n1000,-20\n",
        "Line 4\n\nDistance (km);Elevation [m]\r\n1,0;20\r\n\r\n0;1,5\r\n",
        "Y  Z\n 0 -1.5\n1e3\t-20",
    ],
)
def test_topography_tables(tmp_path, table):
    (tmp_path / "ground.csv").write_text(table)
    (tmp_path / "m.toml").write_text(
        SMALL_TOML.replace("[earth]", '[earth]\ntopography = "ground.csv"')
    )
    assert cs.load_model(tmp_path / "m.toml").earth.topography == ((0, -1.5), (1000, -20))


def test_every_public_name_exists():
    for module in (cs, cs.forms, cs.structures, cs.sounding, cs.inversion, cs.view):
        assert all(getattr(module, name) is not None for name in module.__all__)
