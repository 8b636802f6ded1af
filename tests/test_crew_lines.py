"""A crew's raw line with nothing else given: each step, and then the whole command."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import csamt_skfem as cs
from benchmarks.geologies import clean_table, crew_files, true_fields
from csamt_skfem.data.frame import Frame
from csamt_skfem.inversion import Settings, find_sources, fit_start, invert_line, judge_data
from csamt_skfem.inversion.prepare.plan import Plan
from csamt_skfem.inversion.problem import Problem

from .helpers import chromium, cli

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
PEGS = 50.0 * np.arange(25)
WIRE = cs.Wire(points=[(-5000, -100), (-5000, 1300)])
EARTH = cs.Earth(
    resistivity=[200, 20, 500],
    thickness=[60, 120],
    topography=[(y, -900) for y in PEGS],
    follow_ground=True,
)


def layered(source=WIRE):
    stations = cs.Stations(y=PEGS[1:] - 25, length=50)
    survey = cs.Survey(frequencies=2.0 ** np.arange(1, 14), stations=stations)
    return cs.Model(earth=EARTH, sources=[source], survey=survey)


def handed_in(folder, model, seed=0):
    avg, stn, faults = crew_files(model, true_fields(model), seed, spread=4)
    (folder / "line.avg").write_text(avg)
    (folder / "line.stn").write_text(stn)
    return folder / "line.avg", faults


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return handed_in(tmp_path_factory.mktemp("line"), layered())


@pytest.fixture(scope="module")
def fields():
    return true_fields(layered())


@pytest.mark.parametrize(
    ("points", "mode"),
    [([(-3000, -2500), (-3000, -1500)], "yx"), ([(-500, -5000), (500, -5000)], "xy")],
)
def test_a_made_up_file_has_every_dipole_along_the_wire(points, mode, tmp_path):
    """Even so far off broadside that the field across is the stronger."""
    model = layered(cs.Wire(points=points))
    model = model.replace(survey=model.survey.replace(frequencies=[16, 512]))
    table, true = cs.read_soundings(handed_in(tmp_path, model)[0]), cs.simulate(model)[f"z{mode}"]
    assert set(table["mode"]) == {mode}
    true = true.isel(source=0).values.T.ravel()
    ratio = table.sort_values(["y", "frequency"]).impedance.to_numpy() / true
    assert np.median(np.abs(np.angle(ratio**2))) < 0.3


def clean(fields, seed=0, **keys):
    table = clean_table(fields, seed, **keys)
    size = np.sqrt(table.rho / cs.cagniard(1.0, table.frequency))
    impedance = size * np.exp(1j * np.radians(table.phase))
    return fields.assign(impedance=impedance, error=table.error, e=np.nan, h=np.nan)


def unstated(table):
    return table.assign(ax=np.nan, ay=np.nan, bx=np.nan, by=np.nan)


def test_the_faults_of_a_crews_file_are_found(line):
    path, faults = line
    data = cs.read_soundings(path)
    for station, frequency, factor in ((3, 512, 1.6), (13, 1024, np.exp(0.5j))):
        data.loc[(data.y // 50 == station) & (data.frequency == frequency), "impedance"] *= factor
        faults["spikes"][station, int(np.log2(frequency)) - 1] = True
    rows, coils, _, notes = judge_data(data)
    assert rows.station[rows.cause == "of dead dipoles"].unique().tolist() == [
        f"{faults['dead']:g}"
    ]
    spikes = rows[rows.cause == "spikes"].drop_duplicates(["station", "frequency"])
    true = faults["spikes"][(spikes.y // 50).astype(int), np.log2(spikes.frequency).astype(int) - 1]
    assert len(spikes) >= 2
    assert np.all(true | (spikes.frequency == 64))
    assert rows.groupby("coil").station.nunique().tolist() == [4] * 6
    np.testing.assert_allclose(rows.reference_y, 200 * rows.coil + 75, atol=0.2)
    assert len(coils) == 6 * 13 * 2
    assert "raised to the scatter" in notes[0]


@settings(max_examples=6)
@given(st.floats(0.02, 0.1), st.integers(0, 1000))
def test_the_scatter_is_the_noise_whatever_the_static_shifts(fields, noise, seed):
    data = clean(fields, seed, noise=noise, shifts=0.8)
    honest, modest = (judge_data(data.assign(error=error)).rows for error in (noise, noise / 20))
    assert modest.scatter.median() == pytest.approx(noise, rel=0.25)
    np.testing.assert_allclose(modest.error[::2] * np.log(10), modest.scatter[::2])
    assert np.mean(np.isclose(honest.error[::2] * np.log(10), noise)) > 0.65
    assert (honest.cause == "").all()


def test_an_anomaly_under_one_station_is_no_outlier(fields):
    data = clean(fields, noise=0.01)
    own = data.y == 575
    data.loc[own, "impedance"] *= 1 - 0.8 / (1 + 1j * data.frequency[own] / 200) ** 0.7
    assert (judge_data(data).rows.cause == "").all()


@pytest.mark.slow
def test_lossy_electrodes_are_not_taken_for_geology(fields, line):
    data = cs.read_soundings(line[0])
    spoiled = data.assign(impedance=data.impedance / (1 + 1j * data.frequency / 4000) ** 1.3)
    assert "poor contact" not in str(judge_data(data).notes)
    found, naive = (
        invert_line(spoiled, Settings(dimension=1, judge=judge), known={"sources": [WIRE]})
        for judge in (True, False)
    )
    assert "poor contact" in str(found.steps["data"])

    def error(result):
        y, z = np.meshgrid(PEGS[1:] - 25, np.geomspace(3, 400, 30) - 900)
        true = np.array(EARTH.resistivity)[EARTH.layer_at(y, z)]
        return np.sqrt(np.mean(np.log10(result.resistivity[result.cells.locate(y, z)] / true) ** 2))

    assert error(found) < 0.75 * error(naive)


@pytest.mark.parametrize(
    "ends",
    [
        [(-3000, -100), (-3000, 1300)],
        [(9000, 0), (9000, 1800)],
        [(0, -8000), (0, -6500)],
    ],
)
def test_a_missing_wire_is_found_from_e_and_h(tmp_path, ends):
    (found,) = find_sources(
        cs.read_soundings(handed_in(tmp_path, layered(cs.Wire(points=ends)))[0])
    )
    true = np.hypot(*(np.mean(ends, axis=0) - [0, 600]))
    assert (found.kind, found.wire.from_h, found.wire.broadside) == (
        "guessed",
        True,
        ends[0][0] != 0,
    )
    assert found.wire.distance == pytest.approx(true, rel=0.15)
    assert found.wire.distance_range[0] < true < found.wire.distance_range[1]


@pytest.mark.slow
def test_natural_fields_are_recognised_with_or_without_h(fields, line):
    wave = cs.soundings_of(cs.simulate(layered(cs.PlaneWave())))
    wave = clean(wave[wave["mode"] == "yx"].reset_index(drop=True))
    spectrum = np.random.default_rng(0).lognormal(0, 0.7, len(wave)) / wave.frequency**0.5
    for h in (np.nan, 1.0, spectrum):
        assert find_sources(wave.assign(source="", h=h))[0].kind == "natural"
    assert find_sources(unstated(clean(fields)))[0].kind == "guessed"


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda ends: ends[:, ::-1], "coordinates are swapped"),
        (lambda ends: ends / 0.3048, "in feet"),
        (lambda ends: ends.T, "AX BX AY BY"),
    ],
)
def test_a_slip_in_a_stated_wire_is_named(line, slip, words):
    frame = Frame.of(cs.read_observations(line[0]))
    ends = frame.to_map(WIRE.path)
    with pytest.raises(cs.InputError, match=words) as caught:
        find_sources(cs.read_soundings(line[0], transmitter=slip(ends).ravel()))
    np.testing.assert_allclose(
        list(map(float, str(caught.value).split()[-4:])), ends.ravel(), atol=1
    )


def test_a_wire_in_reach_is_used_but_checked(line):
    data = cs.read_soundings(line[0])
    assert "Nothing in the data" in find_sources(data, known={"sources": [WIRE]})[0].note
    for points, words in ((WIRE.path / 0.3048, "in feet"), (WIRE.path[:, ::-1], "swapped")):
        with pytest.warns(cs.DataWarning, match=words):
            (found,) = find_sources(data, known={"sources": [wrong := cs.Wire(points=points)]})
        assert (found.kind, found.source) == ("stated", wrong)


def test_the_start_is_the_layers_under_the_ground(fields):
    earth = fit_start(clean(fields))
    at = earth.layer_at(np.zeros(3), -900 + np.array([20, 120, 1500]))
    np.testing.assert_allclose(
        np.log10(earth.resistivity)[at], np.log10(EARTH.resistivity), atol=0.2
    )


def test_layers_that_follow_the_ground_are_bodies_of_its_shape():
    ground = [(-200, -500), (100, -560), (300, -520)]
    draped = cs.Earth(resistivity=[30, 300], thickness=[40], topography=ground, follow_ground=True)
    base = [(-np.inf, -460), *((y, z + 40) for y, z in ground), (np.inf, -480)]
    rock = cs.Body(resistivity=300, polygon=[*base, (np.inf, np.inf), (-np.inf, np.inf)])
    survey = cs.Survey(frequencies=[512], stations=cs.Stations(y=[-50, 200]))
    results = [
        cs.simulate(cs.Model(**keys, sources=[cs.PlaneWave()], survey=survey)).zyx
        for keys in (
            {"earth": draped},
            {"earth": cs.Earth(resistivity=[30], topography=ground), "bodies": [rock]},
        )
    ]
    np.testing.assert_allclose(*results, rtol=0.005)
    at_zero = layered().replace(earth=EARTH.replace(topography=(), follow_ground=False))
    np.testing.assert_allclose(cs.simulate(layered()).zyx, cs.simulate(at_zero).zyx, rtol=1e-6)


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_jacobian_holds_with_every_shared_error(line, dimension):
    chosen = Settings(dimension=dimension, refine_wire=True, cell_width=200, max_frequency=300)
    problem = Problem(Plan.from_data({}, cs.read_soundings(line[0]), chosen), None, (1, None))
    forward, misfit, start = problem.forward, problem.misfit, problem.first_model
    assert {"static shifts", "mixing", "coil noise", "overprint", "wire "} <= set(misfit.shared)
    misfit = misfit.reweighed(misfit.fit((prediction := forward.predict(start)).values))
    fit = misfit.fit(prediction.values)
    jacobian = misfit.without_shared(fit, forward.jacobian(prediction, misfit.row_factors(fit)))
    step = 1e-3 * np.random.default_rng(0).normal(size=len(start))
    change = misfit.terms(fit) - misfit.terms(misfit.fit(forward.predict(start + step).values))
    assert np.linalg.norm(change - jacobian @ step) < 0.05 * np.linalg.norm(change)


def test_a_target_out_of_reach_is_not_chased(fields):
    def roughness(error):
        data, chosen = clean(fields).assign(error=error), Settings(dimension=1, error_floor=0)
        found = cs.inversion.invert(
            cs.Earth(resistivity=[100]), data, chosen.replace(static_shifts=True)
        )
        return found.converged, found.history.roughness.iloc[-1]

    # The true noise is 2.5 %.
    honest, low, absurd = map(roughness, (0.025, 0.008, 0.0008))
    assert (honest[0], low[0], absurd[0]) == (True, False, False)
    assert absurd[1] == pytest.approx(low[1], rel=0.3)


@pytest.fixture(scope="module")
def out(line):
    done = cli("invert", line[0], "--out", line[0].parent / "out", "--dimension", 1)
    assert "A wire is guessed" in done.stderr
    return line[0].parent / "out"


def test_the_command_alone_finds_the_layers_and_says_what_it_guessed(out):
    cells, rows = pd.read_csv(out / "model.csv"), pd.read_csv(out / "residuals.csv")
    for low, high, true in ((0, 40, 200), (80, 160, 20), (500, 1500, 500)):
        found = cells.resistivity[(cells.z + 900).between(low, high)].median()
        assert abs(np.log10(found / true)) < 0.2
    assert len(rows) == 24 * 13 * 2
    assert rows.predicted.notna().all()
    assert set(rows.source) == {"(guessed)"}
    # That format has no impedance of a wire, so the guess cannot pass for a measurement there.
    assert "Transmitters" not in (out / "mare2dem/model.emdata").read_text()
    assert json.loads((out / "summary.json").read_text())["sources"][0]["kind"] == "guessed"


def test_each_guess_can_be_overridden(out, line, tmp_path):
    start, wire = tmp_path / "known.toml", f"[[source]]\ntype='wire'\npoints={WIRE.path.tolist()}"
    start.write_text((out / "fitted_start.toml").read_text() + wire)
    shutil.copytree(out, tmp_path / "out")
    options = ["--start", start, "--no-judge", "--no-robust", "--no-static-shifts", "--no-plots"]
    cli(
        "invert",
        line[0],
        "--out",
        tmp_path / "out",
        "--dimension",
        1,
        "--max-iterations",
        0,
        *options,
    )
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (list(summary["steps"]), summary["sources"][0]["kind"]) == (
        ["frame", "source", "fit"],
        "stated",
    )
    assert summary["left_out"] == {}
    assert not (tmp_path / "out/fitted_start.toml").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["m.toml"], "give the data after it"),
        (["m.toml", "line.avg", "--start", "m.toml"], "--start"),
        (["line.avg", "--judge", "--no-judge"], "contradicts"),
        (["line.avg", "--fit", "e"], "give --transmitter"),
    ],
)
def test_bad_commands_get_one_line(line, tmp_path, words, cause):
    done = cli("invert", *words, "--out", tmp_path, expect=1, cwd=line[0].parent)
    assert cause in done.stderr.splitlines()[-1]


@pytest.mark.slow
def test_a_killed_run_resumes_with_its_wire_where_it_had_moved(line, tmp_path):
    data, chosen = cs.read_soundings(line[0]), Settings(dimension=1, refine_wire=True)
    plan = Plan.from_data({}, data, chosen)
    (first,) = plan.sources
    far = first.wire.moved(0.4)

    def run(**keys):
        with pytest.MonkeyPatch.context() as patch:
            moved = first._replace(wire=far, source=far.source)
            patch.setattr("csamt_skfem.inversion.prepare.plan.settle_sources", lambda *_: [moved])
            return invert_line(data, chosen.replace(**keys), checkpoints=tmp_path if keys else None)

    whole = run()
    assert whole.sources[0].wire.distance == pytest.approx(5000, rel=0.1)
    run(max_iterations=2)
    np.testing.assert_allclose(run(max_iterations=20).resistivity, whole.resistivity, rtol=1e-4)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_a_browser_the_section_fills_the_page(out, tmp_path):
    from matplotlib.image import imread

    shutil.copy(out / "report.html", page := tmp_path / "report.html")
    dom = chromium(page, "--dump-dom")
    assert all(text in dom for text in ("is a guess", "Not fitted", "Observed and predicted"))
    assert dom.count("<option") == 24
    chromium(page, f"--screenshot={tmp_path / 'page.png'}")
    pixels = imread(tmp_path / "page.png")[250:, :, :3]
    coloured = (np.ptp(pixels, axis=2) > 0.15).mean(axis=1)
    assert coloured.max() > 0.75
    # The conductor is warm, and lies over a cold resistor.
    warmth = (pixels[..., 0] - pixels[..., 2]).mean(axis=1)
    assert warmth.max() > 0.25 > -0.25 > warmth[np.argmax(warmth) :].min()
