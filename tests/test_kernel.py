"""The compiled solver against scikit-fem's own assembly and SuperLU."""

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

from csamt_skfem import forms
from csamt_skfem.fem.formulation import EX_HX, POTENTIALS
from csamt_skfem.fem.system import System
from csamt_skfem.fem.unknowns import Walls
from csamt_skfem.kernel.factorise import Load
from csamt_skfem.mesh.section import Section

K, ZETA = np.array([0.3, 1, 2, 7]), 2j


def random_system(seed, formulation, order):
    rng = np.random.default_rng(seed)
    mesh = skfem.MeshTri.init_tensor(np.sort(rng.uniform(-2, 2, 6)), [-2, -1, 0, 0.3, 1, 2])
    tags = np.where(mesh.p[1, mesh.t].mean(axis=0) < 0, 0, rng.integers(1, 3, mesh.nelements))
    section = Section(mesh.p.T, mesh.t.T, tags)
    system = System(section, formulation, order, Walls.around(section, seed % 2 == 0, False), False)
    sigma = np.vstack([np.zeros(3), rng.uniform(0.1, 5, (2, 3))]) + 0j
    return system, formulation.in_cells(K, ZETA, sigma, tags), sigma[tags], rng


def assembled(system, sigma, k):
    """The public form through scikit-fem's Basis, in the system's numbering."""
    element = skfem.ElementComposite(*system.reference.elements)
    basis = skfem.Basis(system.section.to_skfem(), element, intorder=2 * element.maxdeg)
    names = ("sigma", "sigma_y", "sigma_z")
    values = {n: s[:, None] + 0 * basis.dx for n, s in zip(names, sigma.T, strict=True)}
    matrix = forms.helmholtz_pair.assemble(basis, k=k, zeta=ZETA, **values)
    field, place, owner, rank = system.reference.labels.T
    dofs = basis.element_dofs[np.argsort(np.lexsort([rank, field, owner, place]))].T
    pairs = np.unique(np.column_stack([dofs.ravel(), system.numbers.ravel()]), axis=0)
    renumber = sparse.csr_array((np.ones(len(pairs)), pairs.T), (basis.N, system.unknowns + 1))
    return (renumber.T @ matrix @ renumber)[:-1, :-1].tocsc()


@pytest.mark.parametrize("order", [1, 2, 4])
def test_it_solves_what_scikit_fem_assembles(order):
    system, operator, sigma, rng = random_system(order, EX_HX, order)
    right = rng.normal(size=(system.unknowns + 1, 1, 4)) + 0j
    got = system.factorise(operator).solve(Load(np.arange(len(right)), right))
    for lane, k in enumerate(K):
        want = spsolve(assembled(system, sigma, k), right[:-1, 0, lane])
        np.testing.assert_allclose(got[:-1, 0, lane], want, atol=1e-8 * np.abs(want).max())


@given(
    st.integers(0, 999),
    st.sampled_from([EX_HX, POTENTIALS]),
    st.integers(1, 5),
    st.sampled_from([1, 2, 3, 7, 25]),
)
def test_a_known_solution_comes_back(seed, formulation, order, loads):
    system, operator, _, rng = random_system(seed, formulation, order)
    cells, shape = np.arange(len(system.numbers)), (system.unknowns + 1, loads, 4)
    known = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    known[-1] = 0
    products = system.multiply(operator, cells, known[system.numbers])
    right = system.load(cells, products)
    np.testing.assert_allclose(system.factorise(operator).solve(right), known, atol=1e-3)


def test_factors_kept_for_some_cells_give_the_same_answer_there():
    system, operator, _, _ = random_system(0, POTENTIALS, 3)
    cells = np.flatnonzero(system.section.tags > 0)[[0, -1]]
    right = Load(own := system.numbers[cells[0]], np.ones((len(own), 1, 4)))
    few, whole = system.factorise(operator, cells), system.factorise(operator).solve(right)
    assert few.kept.mean() < 0.5
    own, other = system.numbers[cells], np.flatnonzero(system.section.tags == 0)[:3]
    np.testing.assert_allclose(few.solve(right, own), whole[own], rtol=1e-12)
    with pytest.raises(LookupError):
        few.solve(right, system.numbers[other])
    more, own = few.extended(operator, system.fronts(other)), system.numbers[other]
    np.testing.assert_allclose(more.solve(right, own), whole[own], rtol=1e-12)


@pytest.mark.parametrize("loads", [1, 7, 50])
@pytest.mark.parametrize("size", [1e-60, 1e60])
def test_single_precision_agrees_at_any_size_of_load(loads, size):
    system, operator, _, rng = random_system(1, POTENTIALS, 2)
    right = Load(np.arange(0, 90, 3), size * rng.normal(size=(30, loads, 4)))
    double = system.factorise(operator)
    want = double.solve(right)
    for single in (double.in_single(), system.factorise(operator, single=True)):
        assert 0 < np.abs(single.solve(right) - want).max() < 1e-4 * np.abs(want).max()
    # The processor's mode is as it was.
    assert np.float32(1e-38) / np.float32(100) > 0
