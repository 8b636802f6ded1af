"""Ground that varies in both directions, against sections, closed forms and reciprocity."""

import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import csamt_skfem as cs
from csamt_skfem.inversion import Settings, invert
from csamt_skfem.io.formats.geotiff import write_raster
from csamt_skfem.terrain.smoothing import Smoothed

from .helpers import cli

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
AXIS = np.arange(-3000, 3001, 50.0)


def hill(x, y):
    return 200 * np.exp(-((x - 100) ** 2 + (y + 50) ** 2) / 600**2)


def gridded(function, x=AXIS, y=AXIS):
    return xr.DataArray(function(x[:, None], y) + np.zeros((len(x), len(y))), {"x": x, "y": y})


def model_on(terrain, source, frequencies=(30,), tolerance=0.03, earth=None, bodies=(), **stations):
    return cs.Model(
        earth={"resistivity": [100], "terrain": terrain} | (earth or {}),
        bodies=bodies,
        sources=[source],
        survey={"frequencies": frequencies, "stations": stations or {"y": [0]}},
        solver={"tolerance": tolerance},
    )


def apart(a, b, names):
    a, b = (np.array([one[name].values for name in names]) for one in (a, b))
    return np.nanmax(np.linalg.norm(a - b, axis=0) / np.linalg.norm(b, axis=0))


WIRE = cs.Wire(points=[(-300, -1500), (200, -1200)])
LEVEL = {"resistivity": [100, 20], "thickness": [150]}
BODY = cs.Body(resistivity=10, polygon=shapely.box(-200, -60, 150, 40))
LONG = pytest.mark.slow


@pytest.mark.parametrize(
    ("source", "keys", "tolerance"),
    [
        (cs.PlaneWave(), {}, 0.02),
        pytest.param(cs.PlaneWave(), {}, 0.005, marks=LONG),
        (WIRE, {"length": 100}, 0.03),
        pytest.param(WIRE, {"length": 100}, 0.002, marks=LONG),
        pytest.param(WIRE, {"length": 100}, 0.005, marks=LONG),
        pytest.param(cs.Line(y=-900), {"earth": LEVEL | {"follow_ground": True}}, 0.01, marks=LONG),
        pytest.param(cs.PlaneWave(), {"earth": LEVEL, "bodies": [BODY]}, 0.01, marks=LONG),
        pytest.param(
            cs.MagneticDipole(position=(100, -700, -200), dip=40),
            {"z": [-300, 50, -60]},
            0.01,
            marks=LONG,
        ),
        pytest.param(
            cs.Dipole(position=(200, -500, 30), azimuth=60, dip=30),
            {"rotation": 25, "dip": 10},
            0.01,
            marks=LONG,
        ),
    ],
)
def test_a_long_ridge_is_its_profile(source, keys, tolerance):
    def ridge(x, y):
        return 150 * np.exp(-((y / 500) ** 2))

    y = (
        np.arange(-1997.5, 2001, 5.0)
        if isinstance(source, cs.PlaneWave)
        else np.arange(-2000, 2001, 20.0)
    )
    model = model_on(
        gridded(ridge, np.zeros(1), y),
        source,
        tolerance=tolerance,
        y=[-310, 30, 450],
        voltage=True,
        **keys,
    )
    earth = model.earth.replace(terrain=None, topography=np.column_stack([y, -ridge(0, y)]))
    solid = cs.simulate(model)
    section = cs.simulate(
        model.replace(earth=earth).with_solver(tolerance=min(0.003, tolerance / 2))
    )
    # A plane wave's own strength is arbitrary.
    wave = isinstance(source, cs.PlaneWave)
    for names in (["zxy"], ["zyx"]) if wave else (["ex", "ey"], ["hx", "hy", "hz"]):
        assert apart(solid, section, names) < tolerance
    assert np.allclose(solid.z, section.z)


@pytest.mark.parametrize("tolerance", [0.03, pytest.param(0.005, marks=LONG)])
def test_a_tilted_plane_has_its_closed_form(tolerance):
    slope, far = np.array([0.25, -0.15]), np.array([-3e4, 3e4])
    plane = gridded(lambda x, y: slope[0] * x + slope[1] * y, far, far)
    ends, places = np.array([[-400, -300], [-350, 100.0]]), np.array([[100, 200], [300, -250.0]])
    result = cs.simulate(
        model_on(plane, cs.Wire(points=ends), [1e-3], tolerance, x=places[:, 0], y=places[:, 1])
    )
    rays = [np.column_stack([one, -one @ slope]) for one in (places - ends[1], places - ends[0])]
    true = np.subtract(
        *(100 / (2 * np.pi) * r / np.linalg.norm(r, axis=1, keepdims=True) ** 3 for r in rays)
    )
    found = np.column_stack([result.ex.values.ravel(), result.ey.values.ravel()])
    assert np.all(
        np.linalg.norm(found - true[:, :2], axis=1) < tolerance / 2 * np.linalg.norm(true, axis=1)
    )


@pytest.mark.parametrize("tolerance", [0.03, pytest.param(0.01, marks=LONG)])
def test_reciprocity_across_a_hill(tolerance):
    a, b = ((-450, -300), 0), ((500, 250), 90)

    def voltage(wire, dipole, ground=hill):
        ends = [
            np.add(one, np.outer([-100, 100], [np.cos(np.radians(turn)), np.sin(np.radians(turn))]))
            for one, turn in (wire, dipole)
        ]
        model = model_on(
            ground,
            cs.Wire(points=ends[0]),
            [100],
            tolerance,
            x=dipole[0][0],
            y=dipole[0][1],
            length=200,
        )
        return cs.simulate(model)["ey" if dipole[1] else "ex"].item() * np.hypot(
            200, np.ptp(hill(*ends[1].T))
        )

    assert voltage(a, b) == pytest.approx(voltage(b, a), rel=tolerance / 2)


@LONG
@pytest.mark.parametrize("top", [-100, -195], ids=["pinned", "cropping out"])
def test_a_body_in_a_hill_is_the_same_on_any_mesh(top):
    body = cs.structures.box((-100, 300), (-250, 150), (top, 50), 20)
    model = model_on(hill, WIRE, [100], 0.02, bodies=[body], y=[-500, 0, 400], length=100)
    usual, finer = (
        cs.simulate(model.with_solver(mesh_scale=s, strike_scale=s, max_refinements=1))
        for s in (1, 0.7)
    )
    assert apart(usual, finer, ["ex", "ey"]) < max(0.02, usual.error.max())
    assert apart(cs.simulate(model.replace(bodies=[])), finer, ["ex", "ey"]) > 0.2


@given(st.floats(-1, 1), st.floats(-1, 1), st.floats(1, 150))
def test_the_filter_keeps_a_plane_and_the_height_of_a_hill(a, b, width):
    ground = Smoothed(cs.Terrain.of(gridded(lambda x, y: a * x + b * y + hill(x, y))))
    z = ground.at(np.array([100.0]), np.array(width), np.array([-50.0]), np.array(width))
    assert -z[0] == pytest.approx(200 + 100 * a - 50 * b, abs=3)


@pytest.mark.parametrize(
    ("terrain", "solver", "words"),
    [
        (
            gridded(hill).where(lambda h: (h.x != 0) | (h.y != -600)),
            {},
            "gap under the job, at x = 0, y = -600",
        ),
        (gridded(lambda x, y: y / 9, AXIS, AXIS[50:]), {}, "covers y from -500 to 3000 m, but"),
        (gridded(lambda x, y: 600 * (y > 20)), {}, "the limit is 60°"),
        (gridded(hill), {"max_memory": 0.02}, "max_memory"),
    ],
)
def test_what_cannot_be_done_is_refused(terrain, solver, words):
    with pytest.raises(cs.InputError, match=words):
        cs.simulate(model_on(terrain, WIRE, y=[-100, 0, 100]).with_solver(**solver))


def test_a_geotiff_gives_the_ground_and_one_profile_of_it_draws_a_warning(tmp_path):
    write_raster(
        tmp_path / "dem.tif", 500 + hill(AXIS[:, None], AXIS), 4e5 + AXIS, 5e6 + AXIS, "EPSG:32633"
    )
    text = """
    [frame]
    origin = [400000, 5000000]
    bearing = 90
    crs = "EPSG:32633"
    [earth]
    resistivity = [100]
    {} = "dem.tif"
    [[source]]
    type = "plane-wave"
    [survey]
    frequencies = [10]
    stations = {{ x = 300, y = [-400, 0, 400] }}
    [solver]
    tolerance = 0.05
    """
    for key in ("terrain", "topography"):
        (tmp_path / f"{key}.toml").write_text(text.format(key))
    with pytest.warns(cs.DataWarning, match="give it as terrain"):
        cs.load_model(tmp_path / "topography.toml")
    assert "heights of its edge" in cli("run", tmp_path / "terrain.toml", "--out", tmp_path).stderr
    result = cs.load_result(tmp_path / "result.nc")
    assert np.allclose(result.z, -500 - hill(300, result.y), atol=1)
    block = cs.view.block_dataset(cs.model_of(result))
    assert block.bounds[4] == pytest.approx(-700, abs=8)


@LONG
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_uniform_earth_under_a_hill_inverts_to_itself(dimension):
    x = [400] if dimension == 2 else [-200, 400]
    truth = model_on(
        hill,
        cs.Wire(points=[(-2500, -400), (-2500, 400)]),
        [8, 64, 512],
        0.02,
        x=x,
        y=range(-700, 701, 200),
        grid=True,
        length=100,
    )
    data, settings = cs.soundings_of(cs.simulate(truth)), Settings(dimension=dimension)
    start = {"earth": {"resistivity": [100], "terrain": truth.terrain}, "sources": truth.sources}
    found = invert(start | {"earth": start["earth"] | {"resistivity": [130]}}, data, settings)
    seen = found.resistivity[(found.visibility > 0.9) & (np.abs(found.cells.centres[:, -2]) < 700)]
    assert np.abs(np.log(seen / 100)).max() < np.log(1.3)
    assert not found.anomalies.required.any()
