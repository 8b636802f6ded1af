"""Terrain models, holes, stations, meshes and jobs as other programs and people write them."""

import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio
from numpy.testing import assert_allclose as close

import csamt_skfem as cs
from csamt_skfem.data.job import frame_of, place_job
from csamt_skfem.errors import withheld_warnings
from csamt_skfem.inversion.objective.logs import _offsets
from csamt_skfem.io import text
from csamt_skfem.io.formats.emdata import parse_emdata
from csamt_skfem.io.formats.geotiff import read_raster
from csamt_skfem.io.geology import read_boreholes, read_probes
from csamt_skfem.io.lines import find_lines
from csamt_skfem.io.model_file import read_keys

from .helpers import ROOT, cli, rules_broken_in

INPUTS = ROOT / "tests/inputs"
JOBS, HOLES, STATIONS = INPUTS / "jobs", INPUTS / "holes", INPUTS / "stations"
QUICK = ["--dimension", "1", "--max-iterations", "0", "--no-plots"]
pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")


def said(function, *arguments, **options):
    """What a call gives, and its warnings as one text."""
    with withheld_warnings() as notes:
        return function(*arguments, **options), "\n".join(notes)


def rho_of(table):
    return cs.cagniard(table.impedance, table.frequency)


@pytest.mark.parametrize("path", sorted(INPUTS.glob("elevations/*/*.tif")), ids=lambda p: p.stem)
def test_a_terrain_model_gives_its_plane(path):
    data = cs.read_soundings(path.with_name("line.csv"), crs="EPSG:32611")
    y, z = np.transpose(cs.read_topography(path, along=data))
    close(-np.interp(data.y, y, z), 600 + 0.05 * (data.map_x - 5e5), atol=0.6)


def test_only_the_pixels_near_a_line_are_read(tmp_path, monkeypatch):
    transform = rasterio.Affine(1, 0, 5e5, 0, -1, 42e5)
    keys = {"dtype": "int16", "tiled": True, "sparse_ok": True}
    with rasterio.open(
        path := tmp_path / "a.tif", "w", "GTiff", 20000, 20000, 1, "EPSG:32611", transform, **keys
    ) as file:
        file.write(np.full((9, 9), 700, "int16"), 1, window=((9996, 10005), (9996, 10005)))
    terrain, sizes = read_raster(path), []
    window = type(terrain)._window

    def counted(self, file, start, stop):
        sizes.append(np.prod(stop - start))
        return window(self, file, start, stop)

    monkeypatch.setattr(type(terrain), "_window", counted)
    along = np.linspace(0, 20000, 401)
    heights = terrain.elevations(np.column_stack([5e5 + along, 42e5 - along]), "EPSG:32611")
    assert (heights[200], heights.sum()) == (700, 700)
    assert sum(sizes) < 0.02 * 20000**2


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((f"las_wrong_curve/{name}", [50, 60, 70]) for name in ("fluid", "mud", "two_runs")),
        *((f"las_cyrillic_units/{name}", [50, 60, 70]) for name in ("curve", "depth")),
        *((f"{name}/hole", [50, 60, 70]) for name in ("las_empty_first_curve", "las3_commas")),
        ("las_overflow_stars/hole", [50, 70]),
    ],
)
def test_a_log_is_the_rocks_deepest_curve(name, values):
    (hole,) = read_boreholes(HOLES / f"{name}.las", y=0)
    close(np.array(hole.log)[:, 2], values)
    close(hole.log[0][:2], [9.5, 10.5])


def test_a_log_of_the_fluid_alone_is_refused():
    with pytest.raises(cs.InputError, match="no curve of the rock"):
        read_boreholes(HOLES / "las_wrong_curve/only_fluid.las", y=0)


def test_depths_count_from_the_stated_datum(tmp_path):
    from_kb = (HOLES / "las_depth_datum/from_kb.las").read_text()
    (tmp_path / "a.las").write_text(
        from_kb.replace("LMF. KB :", "").replace("EKB.m 206", "EKB.m 9")
    )
    paths = [*sorted((HOLES / "las_depth_datum").iterdir()), tmp_path / "a.las"]
    assert [read_boreholes(path, y=0)[0].elevation for path in paths] == [200, 206, 206]


@pytest.mark.parametrize(
    ("name", "angles"),
    [
        ("las_path_dropped/dip.las", [30, 30, 30]),
        ("las_path_dropped/v3.las", [30, 30]),
        ("hole_dip_sign/turns_up.csv", [70, 70, 85, 100]),
        ("hole_dip_sign/negative.csv", []),
    ],
)
def test_a_holes_angles_count_from_the_vertical(name, angles):
    (hole,) = read_boreholes(HOLES / name, y=0)
    assert [one[1:] for one in hole.survey] == [(angle, 90) for angle in angles]


def test_a_hole_bends_along_an_arc():
    (hole,) = read_boreholes(HOLES / "hole_sparse_survey/hole.csv")
    depth, radius = np.array([0, 150, 600.0]), 600 / np.radians(60)
    arc = radius * np.array([1 - np.cos(depth / radius), 0 * depth, np.sin(depth / radius)])
    close(_offsets(hole, depth, 0), arc.T, atol=1e-3)
    close(arc[0, -1], 286.5, atol=0.05)


def test_holes_are_told_apart_by_any_usual_header():
    assert [hole.y for hole in read_boreholes(JOBS / "holes_merged/holes.csv")] == [260, 660]


@pytest.mark.parametrize(
    ("name", "stations"),
    [("j_nul_header/T01.j", 1), ("j_folder_dat/line", 3), ("xml_elevation_unit/T01.xml", 1)],
)
def test_odd_headers_of_stations_do_not_hide_their_values(name, stations):
    table = cs.read_soundings(STATIONS / name)
    close(rho_of(table), 100, rtol=1e-4)
    assert table.station.nunique() == stations


def test_text_before_a_quoted_header_is_skipped_and_named():
    table, notes = said(cs.read_soundings, STATIONS / "stray_header/line.avg")
    close(table.map_x.unique()[:2], [512012, 512036], atol=0.1)
    assert "skipped the text before the header" in notes


def test_a_rejected_resistivity_takes_its_impedance_with_it():
    assert set(cs.read_soundings(STATIONS / "j_rejected_rho/s0.j").frequency) == {100}


def test_a_complex_variance_is_shared_by_both_parts():
    close(cs.read_soundings(STATIONS / "emtf_variance/site.xml").error, 0.1, rtol=1e-5)


def test_modems_azimuths_turn_the_tensor(tmp_path):
    content = (STATIONS / "modem_azimuth_columns/data.dat").read_text()
    (tmp_path / "a.dat").write_text(content.replace("> Full", "+ MT\n> Full"))
    table = cs.read_soundings(tmp_path / "a.dat")
    close(rho_of(table[table["mode"] == "yx"]), 100, rtol=1e-4)
    close(rho_of(table[table["mode"] == "xy"]), 10, rtol=1e-4)


def test_modems_logarithms_are_known_by_their_phases():
    table, notes = said(cs.read_soundings, STATIONS / "modem_log_rho/response.dat")
    close(rho_of(table), 200 * (table.frequency / 10**0.5) ** (-1 / 3), rtol=1e-4)
    assert "natural logarithms" in notes


def test_gmsh_reads_its_own_ways_to_save():
    meshes = [
        cs.import_mesh(path, {"rock": 100})
        for path in sorted((INPUTS / "meshes/msh_save_options").iterdir())
    ]
    assert len(meshes[0].triangles) == len(meshes[1].triangles) > 20
    close(meshes[0].points, meshes[1].points)


def test_electrodes_are_checked_against_the_map():
    table, notes = said(cs.read_soundings, JOBS / "mountain/crew.csv", crs="EPSG:32611")
    frame = frame_of(table)
    close(frame.eastwards().to_map(table[["x", "y"]].to_numpy()[0]), [5e5, 4199400], atol=0.01)
    assert (round(frame.bearing), "X as the easting" in notes) == (0, True)
    assert "--crs checks" in said(cs.read_soundings, JOBS / "mountain/crew.csv")[1]


def test_swapped_axes_are_named(tmp_path):
    table = pd.read_csv(JOBS / "halfspace_plane_wave/d.csv")
    swapped = table.rename(columns={"easting": "northing", "northing": "easting"})
    swapped.to_csv(path := tmp_path / "a.csv", index=False)
    assert "only if swapped" in said(cs.read_soundings, path, crs="EPSG:32633")[1]
    table.to_csv(path, index=False)
    assert "swapped" not in said(cs.read_soundings, path, crs="EPSG:32633")[1]


def test_heights_that_a_profile_changes_are_named():
    notes = said(cs.load_model, JOBS / "mountain/m2.toml")[1]
    assert "the height of stations" in notes and "the height of source 'tx'" in notes


@pytest.mark.parametrize("name", ["lines_by_case", "line_named_once"])
def test_two_lines_stay_two(name):
    lines = find_lines(JOBS / name / "d.csv", {})
    tables = [cs.read_soundings(line.path, line=line.within) for line in lines]
    assert [(len(table), table.map_y.nunique()) for table in tables] == [(24, 1), (24, 1)]
    assert tables[0].map_y[0] != tables[1].map_y[0]


def test_one_line_in_two_spellings_stays_one(tmp_path):
    table = pd.read_csv(JOBS / "own_files/d.csv")
    table.assign(line=np.resize(["L1", "l1", "L1"], len(table))).to_csv(
        tmp_path / "a.csv", index=False
    )
    read, notes = said(cs.read_soundings, tmp_path / "a.csv")
    assert (set(read.line), "taken as one line" in notes) == ({"L1"}, True)


@pytest.mark.parametrize(("name", "gone"), [("drop.csv", [8, 32]), ("drop2.csv", [8])])
def test_a_drop_table_takes_ranges_and_periods(name, gone):
    folder = JOBS / "drop_unknown_column"
    table = cs.read_soundings(folder / "d.csv", drop=folder / name)
    assert table[~table.good][["station", "frequency"]].values.tolist() == [["S2", f] for f in gone]


@pytest.mark.slow
def test_a_folders_lines_are_as_those_of_one_table(tmp_path):
    home = shutil.copytree(JOBS / "folder_line_and_drop", tmp_path / "home")
    done = cli("invert", "data", "--drop", "drop.csv", "--out", "all", *QUICK, cwd=home)
    assert "matches none" not in done.stderr
    for line, gone in (("L1", {"S3"}), ("L2", set())):
        rows = pd.read_csv(home / "all" / line / "residuals.csv")
        assert set(rows.station[rows.weight == 0]) == gone
        table, notes = said(cs.read_soundings, home / "data", line=line, drop=home / "drop.csv")
        assert (set(table.station[~table.good]), "matches none" in notes) == (gone, False)


@pytest.mark.parametrize(
    ("read", "content", "header", "nearest"),
    [
        (cs.read_soundings, "station,y,frequency,rho,{}\nA,0,8,100,45", "phaze", "phase"),
        (read_boreholes, "y,from,to,rho,{}\n0,0,9,100,30", "inclinaton", "inclination"),
        (read_probes, "y,z,{}\n0,0,1\n9,0,1\n9,9,1", "resistivty", "resistivity"),
        (cs.read_topography, "y,z,{}\n0,0,1\n9,0,1", "eastng", "easting"),
        (
            lambda path: cs.read_soundings(JOBS / "own_files/d.csv", drop=path),
            "station,{}\nS2,8",
            "frequncy",
            "frequency",
        ),
    ],
)
def test_an_unknown_header_is_named_with_the_nearest(tmp_path, read, content, header, nearest):
    (tmp_path / "a.csv").write_text(content.format(header))
    assert f"'{header}' (nearest: {nearest})" in said(read, tmp_path / "a.csv")[1]


def test_a_table_past_the_limit_is_refused_before_it_is_split(tmp_path):
    (tmp_path / "a.csv").write_text("station,frequency,rho\n" + "1,8,x\n" * text.MAX_LINES)
    with pytest.raises(cs.InputError, match="2,000,001 lines; the limit is 2,000,000"):
        cs.read_soundings(tmp_path / "a.csv")


def test_a_frame_across_the_line_names_the_right_bearing():
    data = cs.read_soundings(JOBS / "frame_across_line/d.csv")
    keys = read_keys(JOBS / "frame_across_line/k.toml")
    assert "has the bearing 90°" in said(place_job, keys, data)[1]
    keys["frame"]["bearing"] = 80
    assert "bearing" not in said(place_job, keys, data)[1]


def test_layers_under_a_terrain_model_export_with_no_wedge(tmp_path):
    folder = JOBS / "mare2dem_wedge_1d"
    cli("invert", folder / "d.csv", "--start", folder / "k.toml", "--out", tmp_path, *QUICK)
    assert rules_broken_in(tmp_path / "mare2dem") == []


def exported(name, tmp_path):
    """The blocks of the data of an input's project, and the warnings."""
    (source,) = (INPUTS / "exchange" / f"mare2dem_{name}").iterdir()
    if source.suffix == ".toml":
        notes = said(cs.convert, source, tmp_path / "model.0.resistivity")[1]
    else:
        notes = cli("invert", source, "--out", tmp_path, *QUICK).stderr
    return parse_emdata(next(tmp_path.rglob("model.emdata")).read_text(), "").blocks, notes


def test_exported_dipoles_have_both_ends_in_the_ground(tmp_path):
    sensors = exported("dipoles_in_air", tmp_path)[0]["mt receivers"]
    half = sensors.length / 2 * np.exp(1j * np.radians(sensors.roll))
    ends = np.array([sensors.y + 1j * sensors.z + side * half for side in (-1, 1)])
    close(ends.imag - np.interp(ends.real, [-500, 500], [0, -30]), 0.1, atol=2e-3)
    assert np.isclose(np.ptp(ends.real, axis=0), 50, atol=0.01).sum() == 2


def test_a_reversed_dipole_is_exported_the_right_way_round(tmp_path):
    data = exported("reversed_phase", tmp_path)[0]["data"]
    close(data.value[data.type.isin([104, 106])], 45, atol=0.01)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("broadside", "will be far off at 1 receiver"),
        ("shared_coil", "six at a time"),
        ("not_written", "six at a time"),
    ],
)
def test_what_mare2dem_gets_wrong_is_named(tmp_path, name, words):
    assert words in exported(name, tmp_path)[1]
