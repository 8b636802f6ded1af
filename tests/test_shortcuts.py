"""The short ways that an inversion takes must not spoil its answer."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose as close

import csamt_skfem as cs
from csamt_skfem.inversion import ForwardOperator, ParameterMesh, Settings, invert
from csamt_skfem.inversion.parameters.tiling import Parameters
from csamt_skfem.inversion.search import jacobian
from csamt_skfem.inversion.search.linearised import Linearised
from csamt_skfem.inversion.sensitivities import adjoint, forward
from csamt_skfem.inversion.sensitivities.far_zone import with_plane_waves
from csamt_skfem.inversion.sensitivities.jobs import CHEAP

from .helpers import observed, problem_of, small_model


@pytest.mark.parametrize("component", ["zxy", "zyx"])
def test_one_mode_of_a_plane_wave_is_as_with_both(component):
    model = small_model(cs.PlaneWave(), y=np.linspace(-300, 300, 7)).with_solver(order=2)
    cells = ParameterMesh.under(model, width=150, depth=400)
    one, both = (
        ForwardOperator(model, names, cells).linearise()
        for names in ([component], [component, "zxy", "zyx"])
    )
    for alone, together in zip(one, both, strict=True):
        close(alone, together[: len(alone)], atol=1e-6 * np.abs(alone).max())


def far_frequencies(earth):
    wire = cs.Wire(points=[(-4000, -300), (-4000, 300)])
    model = small_model(wire, 4.0 ** np.arange(1, 7), earth=earth, bodies=[])
    data = cs.soundings_of(cs.simulate(model), stronger_only=True)
    problem = problem_of(model, data, Settings(cell_width=200, depth=600))
    parameters = Parameters(problem.laid.model, problem.cells, fixed=(), uniform=False)
    laid = with_plane_waves(problem.laid, problem.rows, parameters, parameters.start)
    far = problem.rows.frequency[laid.places["source"] == 1].unique()
    waves = model.replace(sources=[cs.PlaneWave()])
    ratio = cs.simulate(model).zyx.values / cs.simulate(waves).zyx.values
    return np.isin(model.survey.frequencies, far), np.abs(ratio - 1).max(axis=(0, 2))


@pytest.mark.parametrize("basement", [20, 5000])
def test_a_plane_wave_stands_for_the_wire_only_where_they_agree(basement):
    far, difference = far_frequencies(cs.Earth(resistivity=[20, basement], thickness=[150]))
    assert far[-2:].all()
    assert difference[far].max() < 0.05 < difference.max()


def test_no_step_outlives_the_search():
    model = small_model(cs.PlaneWave(), [16, 256], tolerance=0.05)
    data, settings = observed(model, ["zyx"]), Settings(cell_width=150, max_iterations=3)
    gc.collect()
    gc.disable()
    try:
        invert(cs.Earth(resistivity=[100]), data, settings)
        kept = [one for one in gc.get_objects() if type(one) is Linearised]
    finally:
        gc.enable()
    assert not kept


def test_the_final_check_holds_for_a_slanting_wire():
    wire = cs.Wire(points=[(-900, -840), (900, -780)])
    model = small_model(wire, [64], bodies=[], tolerance=0.02)
    data = observed(model, ["ex", "hy", "hz"])
    problem = problem_of(model, data, Settings(cell_width=200, depth=400))
    layered = cs.simulate(model).isel(source=0, frequency=0)
    rows = problem.rows.itertuples()
    exact = [layered[row.component].values[int(row.station[2:]) - 1] for row in rows]
    close(problem.forward.accurate(problem.forward.start, 1), exact, rtol=0.01)


@pytest.mark.parametrize("large", [0, np.inf])
def test_an_updated_jacobian_multiplies_like_its_matrix(large, monkeypatch):
    monkeypatch.setattr(jacobian, "_LARGE", large)
    rng = np.random.default_rng(0)
    whole, vector, weights = rng.normal(size=(90, 20)), rng.normal(size=20), rng.normal(size=90)
    first = found = jacobian.Jacobian(whole.astype(np.float32), threads=2)
    before = first.there_and_back(vector)
    for column, row in zip(rng.normal(size=(2, 90)), rng.normal(size=(2, 20)), strict=True):
        whole, found = whole + np.outer(column, row), found.plus(column, row)
    close(found.forwards(vector), whole @ vector, atol=1e-4)
    close(found.backwards(weights), weights @ whole, atol=1e-4)
    close(found.there_and_back(vector), whole.T @ whole @ vector, atol=1e-2)
    close(found.normal(), whole.T @ whole, atol=1e-3)
    close(first.there_and_back(vector), before, rtol=0)


@pytest.mark.parametrize("data", [1, 3, 8, 37])
def test_a_large_wide_jacobian_is_rounded_once_and_then_multiplies_exactly(data, monkeypatch):
    monkeypatch.setattr(jacobian, "_LARGE", 0)
    rng = np.random.default_rng(data)
    whole = rng.normal(size=(data, 70)) * np.exp(rng.normal(size=70) * 3)
    found = jacobian.Jacobian(whole.astype(np.float32), threads=2)
    assert 1e-4 < np.abs(found.matrix / whole - 1).max() < 0.004
    (column, weights), (row, vector) = rng.normal(size=(2, data)), rng.normal(size=(2, 70))
    whole, found = found.matrix + np.outer(column, row), found.plus(column, row)
    for ours, exact in (
        (found.forwards(vector), whole @ vector),
        (found.backwards(weights), weights @ whole),
        (found.there_and_back(vector), whole.T @ whole @ vector),
        (found.normal(), whole.T @ whole),
    ):
        assert np.linalg.norm(ours - exact) < 1e-5 * np.linalg.norm(exact)


@pytest.mark.parametrize(("allowed", "count"), [(0.2, 4), (0.001, None)])
@pytest.mark.parametrize(
    ("points", "components"),
    [([(-900, -900), (900, -900)], ["ex", "hy"]), ([(-6000, -300), (-6000, 300)], ["ey", "hx"])],
)
def test_expensive_work_takes_few_wavenumbers_if_they_agree_and_is_checked_as_well(
    points, components, allowed, count, monkeypatch
):
    for name, value in {"_MANY_VALUES": 0, "_SMALL": 0, "_ROUGH_ERROR": allowed}.items():
        monkeypatch.setattr(forward, name, value)
    model = small_model(cs.Wire(points=points), [512], bodies=[], tolerance=0.02)
    data = observed(model, components)
    problem = problem_of(model, data, Settings(cell_width=200, depth=400))
    found, rows = problem.forward, problem.rows.itertuples()
    assert found._rough.wavenumbers == count
    layered = cs.simulate(model).isel(source=0, frequency=0)
    exact = [layered[row.component].values[int(row.station[2:]) - 1] for row in rows]
    close(found.accurate(found.start, 1), exact, rtol=0.01)


@pytest.mark.parametrize("allowed", [0.01, 0])
def test_single_precision_gives_way_if_it_disagrees(allowed, monkeypatch):
    monkeypatch.setattr(adjoint, "_SINGLE_SERVES", allowed)
    model = small_model(y=np.linspace(-300, 300, 41), tolerance=0.05)
    found = problem_of(model, observed(model, ["ex", "hy"]), Settings(cell_width=150)).forward
    fields = found._true.fields
    job, wanted, _ = fields.requests(CHEAP)[0]
    one = adjoint.Sensitivities(job, CHEAP, wanted, fields.parameters.scaling(found.start, 1))
    exact = one.jacobian().astype(np.complex64)
    miss = np.linalg.norm(one.rough_jacobian() - exact, axis=1) / np.linalg.norm(exact, axis=1)
    assert miss.max() <= allowed
    assert miss.any() == bool(allowed)
