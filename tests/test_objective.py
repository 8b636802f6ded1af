"""What an inversion minimises, what it says of its fit, and that it repeats."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose as close

import csamt_skfem as cs
from benchmarks.geologies import true_fields
from csamt_skfem.inversion import Borehole, Settings, Squares, find_sources, invert, invert_line
from csamt_skfem.inversion.appraise.anomalies import Anomaly
from csamt_skfem.inversion.appraise.refit import Refit
from csamt_skfem.inversion.appraise.verdicts import doubts_of, verdict_on
from csamt_skfem.inversion.objective.noise import Noise
from csamt_skfem.inversion.prepare.plan import Plan
from csamt_skfem.inversion.problem import Problem
from csamt_skfem.inversion.search.jacobian import Jacobian
from csamt_skfem.inversion.search.left_out import LeftOut, _stretches
from csamt_skfem.inversion.search.step import step
from csamt_skfem.io.inversion_files import summary_of

from .helpers import ROOT, problem_of

pytestmark = pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
JOBS, QUICK = ROOT / "tests/inputs/jobs", Settings(dimension=1, band=False, targets=False)
EARTH = cs.Earth(resistivity=[200, 20, 500], thickness=[60, 120])


@pytest.fixture(scope="module")
def fields():
    survey = cs.Survey(
        frequencies=2.0 ** np.arange(0, 13, 1.5), stations=cs.Stations(y=range(0, 800, 50))
    )
    wire = cs.Wire(points=[(-3000, -900), (-3000, 100)])
    return true_fields(cs.Model(earth=EARTH, sources=[wire], survey=survey))


def noisy(fields, factor=1.0, noise=0.02, error=0.02):
    draws = np.random.default_rng(0).normal(0, noise, (len(fields), 2)) @ [1, 1j]
    impedance = fields.impedance * factor * np.exp(draws)
    return fields.assign(impedance=impedance, error=error, e=np.nan, h=np.nan, hz=np.nan)


@pytest.fixture(scope="module")
def problem(fields):
    return Problem(Plan.from_data({}, noisy(fields), QUICK), None, (1, None))


def at_the_start(problem, calm=2.0):
    objective = problem.objective(calm)
    point = objective.at(problem.unknowns.change_to(problem.first_parameters))
    return objective, point, Jacobian(objective.jacobian(point))


@given(st.integers(0, 1000), st.floats(0.5, 10))
def test_the_squares_near_a_model_have_its_gradient(problem, seed, calm):
    rng, count = np.random.default_rng(seed), len(problem.first_parameters)
    m, nudge = problem.first_parameters + rng.normal(size=count), 1e-5 * rng.normal(size=count)
    term = problem.regularisation(calm) + 3 * Squares(rng.normal(size=(2, count)), [1, 2])
    changes = [one.value(m + nudge) - one.value(m - nudge) for one in (term, term.near(m))]
    close(*changes, rtol=1e-4)


def test_a_step_lowers_the_objective_and_changes_nothing(problem):
    objective, point, jacobian = at_the_start(problem)
    first, again = (step(objective, point, jacobian) for _ in range(2))
    assert objective.total(first.point) < objective.total(point)
    close(first.point.change, again.point.change, rtol=0)
    assert objective.total(objective.at(point.change)) == objective.total(point)


def test_a_step_that_is_not_worth_a_solve_is_only_foretold(problem):
    objective, point, jacobian = at_the_start(problem)
    taken = step(objective, point, jacobian, tries=1)
    foretold = step(objective, point, jacobian, worth=1.01 * taken.expected)
    assert foretold.point is point and (foretold.gained, foretold.expected) == (0, taken.expected)
    assert step(objective, point, jacobian, worth=0.99 * taken.expected).gained > 0


def test_leaving_out_is_as_fitting_again_without(problem):
    objective, point, jacobian = at_the_start(problem)
    misfit, count = objective.misfit, len(point.change)
    prior = Squares(2 * np.eye(count), 2 * problem.first_parameters)
    misses = LeftOut(objective, point, jacobian).misses(prior)[0]
    # The linear problem in the cells and the amounts together, solved with a stretch taken out.
    by_amounts, rows = misfit.by_amounts(point.fit)[0].toarray(), _stretches(misfit.rows)[4]
    data = np.hstack(
        [problem.forward.jacobian(point.prediction, misfit.row_factors(point.fit)), by_amounts]
    )
    priors = np.block(
        [
            [np.zeros((misfit._prior.shape[0], count)), misfit._prior.toarray()],
            [2 * np.eye(count), np.zeros((count, by_amounts.shape[1]))],
        ]
    )
    whole, right = np.vstack([data, priors]), np.append(misfit.terms(point.fit), np.zeros(count))
    move = np.linalg.lstsq(np.delete(whole, rows, 0), np.delete(right, rows), rcond=None)[0]
    miss, own = (right - whole @ move)[rows], by_amounts[rows]
    own = own * ~np.delete(by_amounts, rows, 0).any(axis=0)
    freed = np.linalg.solve(own.T @ own + np.diag(misfit.precision), own.T @ miss)
    close(misses[rows], miss - own @ freed, atol=0.02)


def test_a_users_regularisation_replaces_the_usual_one_or_is_refused(fields):
    def run(rule):
        return invert_line(noisy(fields), QUICK.replace(max_iterations=6), regularisation=rule)

    found = run(lambda usual, cells: Squares(1e3 * np.eye(len(cells.sizes)), 1e3 * np.log(77)))
    close(found.resistivity, 77, rtol=0.01)
    for rule in (lambda usual, cells: None, lambda usual, cells: usual + Squares(np.eye(3))):
        with pytest.raises(cs.InputError, match="regularisation: must give"):
            run(rule)


def test_each_dipoles_shift_and_mixing_are_found(fields):
    shift, mixing = np.random.default_rng(1).normal(0, [[0.3], [0.3]], (2, 16))
    shift, station = shift - shift.mean(), pd.factorize(fields.y)[0]
    data = noisy(fields, np.exp(shift[station]) * (1 + mixing[station] * fields.across), 0.01, 0.01)
    found, naive = (invert_line(data, QUICK.replace(mixing=one)) for one in (None, False))
    far = mixing * fields.across.to_numpy().reshape(16, -1)[:, -1].real
    assert np.corrcoef(found.dipoles.mixing, far / (1 + far))[0, 1] > 0.8
    assert np.corrcoef(np.log(found.dipoles.static_shift), shift + np.log1p(far))[0, 1] > 0.9
    assert found.rms_stated < 0.8 * naive.rms_stated
    frozen = found.history[found.history.frozen]
    assert len(frozen) and frozen.calm.nunique() == 1


@pytest.mark.parametrize(("error", "reached"), [(0.02, True), (0.002, False)])
def test_only_the_stated_errors_can_reach_the_target(fields, error, reached):
    found = invert_line(noisy(fields, error=error), QUICK)
    assert found.rms < 1.2
    rows = found.observations
    miss = (rows.value - rows.predicted) * np.where(rows.part == "phase", np.pi / 180, np.log(10))
    close(found.rms_stated, np.sqrt(np.mean(miss**2)) / error)
    assert 0.75 < found.rms_stated * error / 0.02 < 1.1
    assert (found.converged, "reached the target" in found.verdict) == (reached, reached)
    summary = summary_of(found)
    assert (summary["rms_stated"], summary["unexplained"]) == (found.rms_stated, [])
    size, phase = miss.abs().groupby(rows.part).median()
    close(list(summary["median_misfit"].values()), [100 * np.expm1(2 * size), np.degrees(phase)])
    assert summary["left_out_misfit"]["degrees"] > summary["median_misfit"]["degrees"]


def test_a_stretch_that_no_earth_explains_is_listed_and_hatched(fields):
    spoiled = fields.y.between(300, 450) & (fields.frequency > 100)
    found = invert_line(noisy(fields, np.where(spoiled, np.exp(1.2j), 1)), QUICK)
    (one,) = found.unexplained.itertuples()
    assert (one.y_from, one.y_to, one.max_frequency) == (300, 450, 4096)
    assert one.miss_degrees > 45
    y, z = found.cells.centres[found.hatched].T
    assert (round(y.min()), round(y.max()), z.max() < 300) == (300, 450, True)
    ax = cs.view.plot_inversion(found, ax=Figure().subplots())
    assert sum(bool(patch.get_hatch()) for patch in ax.patches) == 1


def test_noise_does_not_hide_behind_slightly_different_frequencies(fields):
    rows = Plan.from_data({}, noisy(fields), QUICK).selection.rows
    apart = rows.assign(frequency=rows.frequency * (1 + 1e-5 * rows.y / 50))
    residual = np.random.default_rng(0).standard_t(2, len(rows))
    same, other = (Noise(one, spikes=True, levels=True).weights(residual) for one in (rows, apart))
    close(other, same)


def anomaly(sign=1, contrast=2, prominence=9, cells=(1, 2), top=1):
    core = (np.arange(3) >= top).reshape(1, 3, 1)
    return Anomaly(sign, core, 0, contrast, prominence, np.array(cells), np.array(cells), None)


@pytest.mark.parametrize(
    ("refit", "evidence", "verdict", "words"),
    [
        ((400, 500, True), (anomaly(), [anomaly(-1, 4, cells=[3])], False), "required", "each"),
        ((400, 500, False), (anomaly(), [], False), "possible", "stalled"),
        ((2, 898, True), (anomaly(), [], False), "possible", "every other dipole"),
        ((20, 20, True), (anomaly(), [], False), "possible", "chance"),
        ((400, 500, True), (anomaly(prominence=1), [], False), "possible", "varies nearly as much"),
        ((400, 500, True), (anomaly(), [anomaly(-1, 4)], False), "possible", "overshoot"),
        ((400, 500, True), (anomaly(), [], True), "possible", "does not explain"),
        ((400, 500, True), (anomaly(top=0), [], False), "possible", "crops out"),
        ((400, 500, True), (anomaly(top=0, contrast=3), [], False), "required", "each"),
        ((1, 2, True), (anomaly(), [], False), "not needed", "about as well"),
    ],
)
def test_a_verdict_needs_all_its_evidence(refit, evidence, verdict, words):
    *halves, converged = refit
    found = verdict_on(Refit(sum(halves), np.array(halves), converged), doubts_of(*evidence, 0.3))
    assert (found.verdict, words in found.reason) == (verdict, True)


def test_the_order_of_rows_changes_nothing(tmp_path):
    table = pd.read_csv(JOBS / "row_order_wire/forward.csv")
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "shuffled.csv", index=False)
    paths = [*(JOBS / "row_order_wire").iterdir(), tmp_path / "shuffled.csv"]
    tables = [cs.read_soundings(path) for path in paths]
    first, *others = (invert_line(one, QUICK.replace(max_iterations=2)) for one in tables)
    for found, own in zip(others, tables[1:], strict=True):
        assert found.sources[0].source == first.sources[0].source
        close(found.resistivity, first.resistivity, rtol=1e-9)
        assert found.data.station.tolist() == own.station.tolist()


def test_equal_settings_run_alike_and_floors_do_not_depend_on_the_table():
    path, spelled = JOBS / "own_files/d.csv", Settings(**QUICK.model_dump())
    assert spelled == QUICK == QUICK.replace(error_floor="auto") != QUICK.replace(robust=False)
    plans = [Plan.from_data({}, cs.read_soundings(path), one) for one in (QUICK, spelled)]
    assert plans[0].settings == plans[1].settings and plans[1].target is None
    errors = [
        Plan.from_model({"earth": EARTH}, read(path), QUICK).selection.rows.error
        for read in (cs.read_soundings, cs.read_observations)
    ]
    close(*errors)
    close(errors[1].max(), np.degrees(0.03))


def test_a_used_folder_changes_nothing(fields, tmp_path):
    def run(budget, folder):
        settings = QUICK.replace(max_iterations=budget)
        return invert(cs.Earth(resistivity=[100]), noisy(fields), settings, checkpoints=folder)

    for budget in (4, 0, 2, 3):
        close(run(budget, tmp_path).resistivity, run(budget, None).resistivity, rtol=1e-6)


def test_a_far_station_leaves_the_others_their_cells():
    def sizes(name):
        data = cs.read_soundings(JOBS / "far_station_cells" / name)
        cells = problem_of({"earth": EARTH}, data, Settings(dimension=1)).cells
        return cells.areas[cells.locate(np.arange(0.0, 900, 100), np.full(9, -399.0))]

    close(sizes("far.csv"), sizes("plain.csv"), rtol=1e-6)


def test_a_hole_on_the_edge_of_a_cell_pulls_both_sides():
    data = cs.read_soundings(JOBS / "hole_on_cell_edge/d.csv")
    settings = Settings(boreholes=[Borehole(y=250, log=[(0, 100, 10)])])
    problem = problem_of({"earth": EARTH}, data, settings)
    close(np.unique(problem.cells.centres[problem.knowledge.logs[0].cells, 0].round()), [200, 300])


def test_a_faint_near_field_is_a_wires():
    data = cs.read_soundings(JOBS / "halfspace_plane_wave/d.csv")
    assert find_sources(data)[0].kind == "guessed"
    close(invert_line(data, QUICK).resistivity, 100, rtol=0.1)


def test_rows_of_cells_lose_the_grounds_kinks_with_depth():
    y = np.arange(0, 1001, 50.0)
    earth = cs.Earth(resistivity=[100], topography=np.column_stack([y, 15 * (y % 100 == 0)]))
    survey = cs.Survey(frequencies=[8, 512], stations=cs.Stations(y=y[1:] - 25))
    model = cs.Model(earth=earth, sources=[cs.PlaneWave()], survey=survey)
    cells, along = cs.inversion.ParameterMesh.under(model), np.linspace(300, 700, 81)
    for depth, relief in ((1, 15), (200, 0)):
        polygons = np.array(cells.polygons)[cells.locate(along, model.ground_z(along) + depth)]
        tops = [p.bounds[1] for p in polygons], [p.exterior.coords[0][1] for p in polygons]
        close(np.max(np.subtract(*tops[::-1])), relief, atol=2)
