"""One frame for a job: stations, wires, ground and bodies from different files."""

import warnings

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st

import csamt_skfem as cs
from csamt_skfem.data.frame import Frame
from csamt_skfem.data.job import place_job
from csamt_skfem.data.observations import transmitters
from csamt_skfem.inversion import Settings, invert
from csamt_skfem.io.model_file import read_keys, toml_text

from .helpers import ROOT, cli

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
INPUTS = ROOT / "tests/inputs"
FRAMES = INPUTS / "frames"
PIN = "\n[frame]\norigin = [500000, 4200000]\nbearing = 36.8699\n"
SURVEY = "\n[survey]\nfrequencies = [16]\nstations = { y = [0, 500, 1000] }\n"
close = np.testing.assert_allclose


def scored(model, data, settings=(), **reading):
    keys = read_keys(FRAMES / model) if isinstance(model, str) else model
    data = cs.read_soundings(FRAMES / data, **reading)
    return invert(keys, data, Settings(max_iterations=0, **dict(settings)))


def written(path, text):
    path.write_text(text)
    return path


def test_topography_on_a_map_lies_under_the_stations(tmp_path):
    assert scored("hill_dem.toml", "hill_noelev.csv").rms < 0.1
    text = (FRAMES / "hill_dem.toml").read_text().replace("hill_dem.csv", "ground.csv")
    (tmp_path / "ground.csv").write_text((FRAMES / "hill_dem.csv").read_text())
    model = cs.load_model(written(tmp_path / "m.toml", text + SURVEY))
    assert (model.ground[0, 0], model.frame.origin) == (0, (499500, 4200000))
    assert scored(model, "hill_noelev.csv").rms < 0.1


@pytest.mark.parametrize("name", ["stations", "enz", "xyz"])
def test_heights_give_one_ground_whichever_file_they_are_in(tmp_path, name):
    pegs = FRAMES / f"round_hill_{name}.csv"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = scored("start_mt.toml", "round_hill_curves.csv", stations=pegs)
    assert found.rms < 0.7
    assert any("Z as a height" in str(w.message) for w in caught) == (name != "stations")
    curves = pd.read_csv(FRAMES / "round_hill_curves.csv")
    curves.merge(pd.read_csv(pegs)).to_csv(table := tmp_path / "with.csv", index=False)
    curves.merge(pd.read_csv(pegs).iloc[:, :3]).to_csv(bare := tmp_path / "bare.csv", index=False)
    close(scored("start_mt.toml", table).model.ground, found.model.ground)
    close(cs.read_topography(pegs, along=cs.read_soundings(bare)), found.model.ground)


@pytest.mark.slow
def test_the_origin_is_printed_and_can_be_pinned(tmp_path):
    options = ["--max-iterations", 0, "--no-plots", "--out", tmp_path]
    done = cli("invert", FRAMES / "known.toml", FRAMES / "line_dropped.csv", *options)
    assert "origin = [500060.0, 4200080.0], bearing = 36.870" in done.stderr
    keys = read_keys(written(tmp_path / "m.toml", (FRAMES / "known.toml").read_text() + PIN))
    pinned, whole = scored(keys, "line_dropped.csv"), scored("known.toml", "line.csv")
    assert max(pinned.rms, whole.rms) < 0.5
    assert pinned.data.y.min() == pytest.approx(100, abs=0.01)
    again = cs.load_model(written(tmp_path / "again.toml", toml_text(pinned.model)))
    assert again.frame == pinned.model.frame


def test_a_pin_that_reverses_the_line_mirrors_the_model():
    keys = {
        "earth": {"resistivity": [100]},
        "body": [{"resistivity": 10, "polygon": [[500, 60], [300, 60], [300, 200], [500, 200]]}],
        "source": [{"type": "wire", "points": [[3000, 900], [3000, -100]]}],
        "frame": {"origin": [500480, 4200640], "bearing": 216.8699},
    }
    assert scored(keys, "line.csv").rms < 0.5


def test_a_models_wire_may_be_on_the_map():
    keys = read_keys(FRAMES / "known.toml")
    ends = Frame.geographic("", 5e5, 42e5, 36.8699 - 90).to_map(
        np.array(keys["source"][0]["points"])
    )
    keys["source"][0]["points"] = ends.tolist()
    with pytest.warns(cs.DataWarning, match="in the map's coordinates"):
        assert scored(keys, "line.csv").rms < 0.5


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"origin": [4200000, 500000], "bearing": 0}, "frame.origin: lies 5233 km"),
        ({"origin": [0, 0]}, "frame.bearing: is missing"),
        ({"origin": [0, 0], "bearing": 0, "crs": "EPSG:4326"}, "frame.crs"),
        (3, "must be a table"),
    ],
)
def test_a_bad_pin_is_named(frame, message):
    with pytest.raises(cs.InputError, match=message):
        place_job({"frame": frame}, cs.read_soundings(FRAMES / "line.csv"))


@given(st.floats(-180, 180), st.floats(-3000, 3000), st.booleans())
def test_a_pin_moves_nothing_on_the_map(bearing, shift, long):
    read = cs.read_observations if long else cs.read_soundings
    data = read(FRAMES / "bowed_fields.csv", transmitter=(500500, 4197000, 501500, 4197000))
    pin = {"frame": {"origin": [5e5 + shift, 42e5 - shift], "bearing": bearing}}

    def on_map(keys):
        rows = place_job(keys, data).data
        rows = rows if long else cs.data.reshape.observations_of(rows)
        frame, (wire,) = Frame.of(rows), transmitters(rows).values()
        axis = np.exp(2j * np.radians(frame.x_azimuth - rows.rotation.to_numpy()))
        return frame.to_map(rows[["x", "y"]].to_numpy()), frame.to_map(wire.path), axis

    for pinned, own in zip(on_map(pin), on_map({}), strict=True):
        close(pinned, own, atol=0.005, rtol=0)


def test_a_pin_puts_data_without_a_map_on_one():
    data = cs.read_soundings(FRAMES / "round_hill_curves.csv")
    job = place_job({"frame": {"origin": [5e5, 42e5], "bearing": 90}}, data)
    close(job.data.y, data.y)
    close(job.frame.to_map(np.array([0, 100])), [500100, 42e5])


def test_a_crooked_line_keeps_its_places():
    wire = (500500, 4197000, 501500, 4197000)
    assert scored("start.toml", "bowed_fields.csv", {"fit": "e"}, transmitter=wire).rms < 0.05


def test_a_lone_zero_is_missing_and_a_coast_is_not(tmp_path):
    with pytest.warns(cs.DataWarning, match="elevation 0 of station s3"):
        assert scored("start_mt.toml", "zero_elevation").rms < 0.05
    rows = "".join(f"{n},{100 * n},{h}\n" for n, h in enumerate([0, 8, 300, 310, 0, 330, 320, 325]))
    pegs = written(tmp_path / "pegs.csv", "station,y,elevation\n" + rows)
    with pytest.warns(cs.DataWarning, match="elevation 0 of line 6 is"):
        close(np.array(cs.read_topography(pegs))[[0, 4], 1], [0, -320])


def test_a_projections_scale_is_corrected_and_the_wire_goes_along():
    mercator = pyproj.Transformer.from_crs(4326, 3857, always_xy=True)
    wire = np.transpose(mercator.transform([10, 10.013948], [49.955, 49.955])).ravel()
    with pytest.warns(cs.DataWarning, match="scale of EPSG:3857 is 1.55"):
        data = cs.read_soundings(FRAMES / "latlon.csv", crs="EPSG:3857", transmitter=wire)
    close(np.ptp(data.y), 1000, atol=1)
    close(np.hypot(data.ax - data.map_x, data.ay - data.map_y)[0], 5004, atol=5)


def test_magnetic_north_is_turned_to_the_maps(tmp_path):
    for path in (INPUTS / "edi/rotated").iterdir():
        head = '>HEAD\n COORDINATE_SYSTEM="Geomagnetic North"\n DECLINATION=12.5'
        (tmp_path / path.name).write_text(path.read_text().replace(">HEAD", head))
    with pytest.warns(cs.DataWarning, match="turned by 12.5°"):
        turned = cs.read_soundings(tmp_path)
    plain = cs.read_soundings(INPUTS / "edi/rotated")
    close(turned.rotation, plain.rotation + 12.5)


def test_gauss_krueger_has_x_to_the_north(tmp_path):
    text = "station,X,Y,frequency,rho\n1,3400000,38500000,8,100\n2,3400000,38500100,8,100\n"
    data = cs.read_soundings(written(tmp_path / "a.csv", text))
    close(data[["map_x", "map_y", "y"]].iloc[1], [38500100, 3400000, 38500100])


def hill(east, north):
    return 600 + 80 * np.exp(-((east - 500400) ** 2 + (north - 4200300) ** 2) / 400**2)


def terrain_model(path, crs="EPSG:32611", **options):
    """As GDAL writes it."""
    to_utm = pyproj.Transformer.from_crs(crs, 32611, always_xy=True)
    west, top = to_utm.transform(498500, 4202500, direction="INVERSE")
    step = 2e-4 if crs == "EPSG:4326" else 20.0
    transform, centres = rasterio.Affine(step, 0, west, 0, -step, top), step * np.arange(0.5, 200)
    heights = hill(*to_utm.transform(*np.meshgrid(west + centres, top - centres)))
    heights[:5, :5] = -9999
    options = {"dtype": "float32", "nodata": -9999} | options
    with rasterio.open(path, "w", "GTiff", 200, 200, 1, crs, transform, **options) as file:
        file.write(
            heights.round(2 if "float" in options["dtype"] else 0).astype(options["dtype"]), 1
        )
    return path


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compress": "lzw", "dtype": "int16"},
        {"compress": "deflate", "predictor": 3, "tiled": True},
        {"crs": "EPSG:4326"},
        {"crs": "EPSG:3857", "dtype": "float64"},
        "cloud",
    ],
)
def test_a_terrain_model_is_cut_along_the_stations(tmp_path, options):
    if options == "cloud":
        east, north = np.random.default_rng(0).uniform(-500, 1500, (2, 9000)) + np.c_[[5e5, 42e5]]
        cloud = pd.DataFrame({"X": east, "Y": north, "Z": hill(east, north)})
        cloud.to_csv(path := tmp_path / "dem.csv", index=False)
    else:
        path = terrain_model(tmp_path / "dem.tif", **options)
    data = cs.read_soundings(FRAMES / "line_dropped.csv", crs="EPSG:32611")
    y, z = np.transpose(cs.read_topography(path, along=data))
    inside = (y > -200) & (y < 900)
    close(-z[inside], hill(500060 + 0.6 * y, 4200080 + 0.8 * y)[inside], atol=0.6)
    assert np.abs(y[:, None] - data.y.unique()).min() > 10


def test_a_forward_model_on_a_terrain_model_needs_its_frame(tmp_path):
    path = terrain_model(tmp_path / "dem.tif")
    text = (FRAMES / "hill_dem.toml").read_text().replace("hill_dem.csv", "dem.tif") + SURVEY
    with pytest.raises(cs.InputError, match=r"needs a \[frame\]"):
        cs.load_model(written(tmp_path / "m.toml", text))
    model = cs.load_model(written(tmp_path / "m.toml", text + PIN))
    close(-model.ground_z(500), hill(500300, 4200400), atol=2)
    with pytest.raises(cs.InputError, match="on the same map"):
        cs.load_model(written(tmp_path / "m.toml", text + PIN.replace("4200000", "4300000")))
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(cs.InputError, match="not a readable GeoTIFF"):
        cs.load_model(written(tmp_path / "m.toml", text + PIN))
