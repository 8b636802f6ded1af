"""Bodies that end: limits, invariances, reciprocity and reference answers."""

import numpy as np
import pandas as pd
import pytest

import csamt_skfem as cs
from benchmarks.accuracy import judge_3d
from csamt_skfem import sounding, structures, view
from csamt_skfem.fem import coarsening, mode_factors, scattering
from csamt_skfem.fem.modes import StrikeModes
from csamt_skfem.fem.system import System

from .helpers import BLOCK, SMALL_TOML, cli, small_model
from .oracle import CASES, case_error, field_error, fields_of

SHORT = BLOCK.replace(strike=(-150, 150))


def solved(bodies=(SHORT,), tolerance=0.02, **keys):
    return cs.simulate(small_model(bodies=bodies, tolerance=tolerance, **keys))


@pytest.fixture(scope="module")
def short():
    return solved(x=[-120, 120, 0, 40], y=[60, 60, 0, 300])


def test_strike_modes_are_the_cosines_of_an_interval():
    modes = StrikeModes(np.array([0, 0.01, 0.3, 0.6, 1.0]), np.full(4, 6))
    np.testing.assert_allclose(np.unique(modes.k)[:3], np.pi * np.arange(3), atol=1e-6)


def test_a_block_under_a_ridge_matches_its_reference():
    result = cs.simulate(cs.load_model(CASES / "block-hill.toml"))
    assert case_error(cs.responses_table(result), "block-hill") < 0.005


@pytest.mark.parametrize("source", [None, cs.Line(y=-1500), cs.PlaneWave()], ids=str)
def test_a_very_long_body_is_endless(source):
    keys = {"frequencies": [300]} | ({"source": source} if source else {})
    endless = fields_of(solved([BLOCK], 0.005, **keys))
    for strike in [(-2e4, 2e4), (-2e4, np.inf)]:
        assert (
            field_error(fields_of(solved([BLOCK.replace(strike=strike)], **keys)), endless).max()
            < 0.01
        )
    assert field_error(fields_of(solved(**keys)), endless).max() > 0.05


def test_a_body_like_its_host_changes_nothing():
    layers = fields_of(solved([]))
    assert (
        field_error(fields_of(solved([SHORT.replace(resistivity=100)], 0.005)), layers).max()
        < 0.005
    )


def test_flat_layers_give_the_background_that_the_elements_would(short):
    by_elements = cs.simulate(cs.model_of(short).with_solver(formulation="edge"))
    assert short.wavenumbers.max() < by_elements.wavenumbers.min()
    assert field_error(fields_of(short), fields_of(by_elements)).max() < 0.01


def test_weak_fields_at_sea_need_more_steps_and_no_high_order():
    sea = {"resistivity": [0.3, 1, 20, 1], "thickness": [600, 500, 200]}
    stations = cs.Stations(x=[0, 0, 1500, 0], y=[1000, 3000, 4000, 6000], z=600)
    layers = cs.Model(
        earth=sea,
        sources=[cs.Dipole(position=(0, 0, 550), azimuth=90)],
        survey=cs.Survey(frequencies=[1], stations=stations),
        solver=cs.Solver(tolerance=0.02),
    )
    slab = structures.box((-2e4, 2e4), (-2e4, 2e4), (1100, 1300), 20)
    found = cs.simulate(
        layers.replace(earth={"resistivity": [0.3, 1], "thickness": [600]}, bodies=[slab])
    )
    exact = cs.simulate(layers)
    assert abs(exact.ey).max() > 1e3 * abs(exact.ey).min()
    assert field_error(fields_of(found), fields_of(exact)).max() < 0.02
    assert found.order_3d.max() <= 4


def test_a_later_body_cuts_an_earlier_one_short(short):
    ends = [BLOCK.replace(resistivity=100, strike=s) for s in ((-np.inf, -150), (150, np.inf))]
    cut = solved([BLOCK, *ends], x=short.x.values, y=short.y.values)
    assert field_error(fields_of(cut), fields_of(short)).max() < 0.02


@pytest.mark.parametrize("change", [0, 1e-6])
def test_cutting_a_body_in_two_changes_nothing(short, change):
    halves = [
        SHORT.replace(strike=(-150, 30)),
        SHORT.replace(strike=(30, 150), resistivity=5 + change),
    ]
    two = solved(halves, x=short.x.values, y=short.y.values)
    assert field_error(fields_of(two), fields_of(short)).max() < 0.005


def test_mirror_symmetry(short):
    left, right = fields_of(short)[0, 0, :2]
    assert field_error(left * [1, -1, -1, 1, 1], right) < 0.002
    assert abs(right[1] / right[0]) > 0.02


def test_reciprocity_with_topography_anisotropy_and_polarisation():
    rho = cs.ColeCole(
        rho0=cs.Anisotropic(x=5, y=9, z=20), chargeability=0.4, tau=0.01, exponent=0.5
    )
    keys = {
        "bodies": [SHORT.replace(resistivity=rho, strike=(-60, 240))],
        "earth": cs.Earth(
            resistivity=[100, 30], thickness=[200], topography=[(400, 0), (900, -80)]
        ),
    }
    a, b = (-400, -250), (100, 60)
    there = solved(source=cs.Dipole(position=a, azimuth=0), x=b[0], y=[b[1]], **keys)
    back = solved(source=cs.Dipole(position=b, azimuth=90), x=a[0], y=[a[1]], **keys)
    assert there.ey.item() == pytest.approx(back.ex.item(), rel=0.01)


def test_an_mn_dipole_is_the_mean_of_points():
    along = np.linspace(100, 200, 21)
    points = solved(x=(along[1:] + along[:-1]) / 2, y=[40])
    model = small_model(bodies=[SHORT], x=150, y=[40], tolerance=0.02)
    survey = model.survey.replace(stations=model.survey.stations.replace(length=100))
    assert cs.simulate(model.replace(survey=survey)).ex.item() == pytest.approx(
        points.ex.mean().item(), rel=0.005
    )


def test_a_plane_wave_gives_a_full_tensor_that_edi_keeps(tmp_path):
    result = solved(source=cs.PlaneWave(), x=[170, 0], y=[170, 170]).squeeze()
    corner, side = (result.isel(station=n) for n in range(2))
    # A cube looks the same with x and y exchanged, which also mirrors it.
    for a, b in (("zxx", -corner.zyy), ("zxy", -corner.zyx), ("tzx", corner.tzy)):
        assert corner[a].item() == pytest.approx(b.item(), rel=0.03)
    assert abs(corner.zxx) > 0.05 * abs(corner.zxy) > 20 * abs(side.zxx)
    table = cs.soundings_of(result.expand_dims(["source", "frequency"]))
    cs.write_edi(table, tmp_path)
    back = cs.read_soundings(tmp_path)
    np.testing.assert_allclose(back.diagonal[:2], [corner.zxx, corner.zyy], rtol=1e-8)
    np.testing.assert_allclose(back.tipper[:2], [corner.tzy, corner.tzx], rtol=1e-8)


def test_an_iteration_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(scattering, "MOST_STEPS", 1)
    model = small_model(bodies=[SHORT], tolerance=0.02).with_solver(max_refinements=0)
    with pytest.warns(cs.AccuracyWarning, match="did not converge"):
        assert not cs.simulate(model).converged.any()


@pytest.mark.filterwarnings("ignore::csamt_skfem.AccuracyWarning")
def test_little_memory_keeps_fewer_factors_or_is_refused(short, monkeypatch):
    model, counts = cs.model_of(short).with_solver(tolerance=0.2, max_refinements=0), []
    factorise = System.factorise
    monkeypatch.setattr(System, "factorise", lambda *a: counts.append(1) or factorise(*a))
    whole, ample = cs.simulate(model), len(counts)
    tight = cs.simulate(model.with_solver(max_memory=0.02))
    assert len(counts) > 1.5 * ample
    assert field_error(fields_of(tight), fields_of(whole)).max() < 1e-6
    with pytest.raises(cs.InputError, match=r"max_memory: .* needs about .* GB"):
        cs.simulate(model.with_solver(max_memory=0.01))


@pytest.mark.filterwarnings("ignore::csamt_skfem.AccuracyWarning")
@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (coarsening, "_FALL_PER_ORDER", np.inf),
        (coarsening, "_DIED_OUT", 14),
        (mode_factors, "_LARGE_FACTORS", 0),
    ],
)
def test_the_shortcuts_for_short_modes_and_large_factors_leave_the_fields(
    module, name, value, monkeypatch
):
    model = small_model(bodies=[SHORT], frequencies=[64]).with_solver(max_refinements=0)
    usual = cs.simulate(model)
    monkeypatch.setattr(module, name, value)
    change = field_error(fields_of(cs.simulate(model)), fields_of(usual)).max()
    assert 0 < change < 0.1 * model.solver.tolerance


def test_what_touches_a_finite_body_is_refused_or_flagged():
    outcrop = structures.box((-100, 100), (-2100, -1900), (-5, 50), 10)
    with pytest.raises(cs.InputError, match="lies 0 m from body 'box'"):
        small_model(bodies=[outcrop])
    with pytest.warns(cs.AccuracyWarning):
        result = solved(
            [structures.box((0, 200), (-99, 99), (-5, 80), 30)], 0.05, x=[0, 400], y=[0, 99]
        )
    assert result.flagged.values.ravel().tolist() == [True, False]


def test_builders_keep_the_volume():
    def volume(bodies):
        return sum(body.shape.area * np.diff(body.strike)[0] for body in bodies)

    assert volume(structures.ellipsoid((0, 0, 500), (600, 300, 200), 1)) == pytest.approx(
        np.pi * 6e6
    )
    slab = structures.slab((0, 0, 500), (600, 300, 20), 1, dip=60, plunge=45, slices=3)
    assert volume(slab) == pytest.approx(3.6e6)
    np.testing.assert_allclose([body.shape.centroid.y for body in slab], [300, 500, 700])


def test_fields_inside_agree_with_stations_and_show_the_true_extent(short):
    model = cs.model_of(short)
    solution = cs.solve_fields(model, 16)
    assert (
        field_error(fields_of(solution.fields(short.x, short.y, 0)), fields_of(short)[0, 0]).max()
        < 0.02
    )
    # The current is continuous through an end face, where E jumps twenty times.
    ends = solution.fields([149.9, 150.1], 20, 190)
    assert (ends.jx[0] / ends.jx[1]).item() == pytest.approx(1, abs=0.1)
    plane = view.field_slice(solution, "z", (0, 0, 200), bounds=(-400, 400, -400, 400, 0, 400))
    assert np.abs(plane.points[np.argmax(plane["J"])]).max() <= 200
    block = view.block_dataset(model)
    assert block.extract_cells(block["region"] == 2).bounds == (-150, 150, -150, 150, 100, 300)


def test_resistivities_and_corrections_see_where_a_body_ends():
    result = sounding.add_apparent(solved(frequencies=[200], x=[0, 900], y=[0, 0]))
    above, beyond = result.rho_e.values.ravel()
    assert above < 70 and beyond == pytest.approx(100, rel=0.03)
    plane_wave = sounding.correct_source(result, cs.PlaneWave())
    assert plane_wave.rho.values[0, 1] == pytest.approx(100, rel=0.05)


@pytest.mark.slow
def test_the_commands(tmp_path):
    text = SMALL_TOML.replace("polygon", "strike = [-150, 150]\npolygon").replace("[8, 128]", "[8]")
    (tmp_path / "m.toml").write_text(text.replace("x = 0,", "x = [0, 300], grid = true,"))
    cli("run", tmp_path / "m.toml", "--out", tmp_path)
    cli("view", tmp_path, "--scene", "map", "--out", tmp_path / "map.png")
    assert cs.load_result(tmp_path / "result.nc").iterations.item() > 1
    cli(
        "converge",
        tmp_path / "m.toml",
        "--out",
        tmp_path,
        "--sweep",
        "strike",
        "--values",
        "4,1,0.3",
    )
    errors = pd.read_csv(tmp_path / "convergence.csv").error
    assert errors[1] < errors[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "limit"), [("broadside", 1), ("masking", 1), ("static", 2), ("mt", 2)]
)
def test_reference_blocks(name, limit):
    result = cs.simulate(cs.load_model(CASES / f"block-{name}.toml"))
    assert case_error(cs.responses_table(result), f"block-{name}") < limit / 100


@pytest.mark.slow
def test_random_models_meet_the_tolerance():
    error, flagged = np.hstack([judge_3d(seed)[:2] for seed in range(6)])
    assert np.mean((error <= 1) | (flagged > 0)) >= 0.95
    assert flagged.mean() <= 0.05
