"""The compiled solver beside a dense product and other sparse solvers, on one core."""

import importlib.util
import time

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import csamt_skfem as cs
from csamt_skfem.forward.discretise import Discretisation
from csamt_skfem.kernel.lanes import LANES
from tests.oracle import CASES

FREQUENCY, ORDER = 128.0, 4


def least_time(work, repeats=5):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def assembled(system, operator):
    """The matrix of the first lane."""
    (count, functions), size = system.numbers.shape, system.unknowns + 1
    identity = np.eye(functions, dtype=complex)[None, :, :, None]
    values = np.broadcast_to(identity, (count, functions, functions, LANES))
    blocks = system.multiply(operator, np.arange(count), values)[..., 0]
    rows, columns = np.broadcast_arrays(system.numbers[:, :, None], system.numbers[:, None])
    whole = sparse.csc_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size))
    return whole[:-1, :-1]


def superlu(matrix):
    options = {"SymmetricMode": True}
    return lambda: splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def pardiso(matrix):
    """Complex symmetric, with the analysis done beforehand."""
    from sparse_dot_mkl import solvers

    upper, right = sparse.csr_matrix(sparse.triu(matrix)), np.ones(matrix.shape[0], complex)
    state, settings = solvers.pardisoinit(6)
    solvers.pardiso(upper, right, state, 6, settings, phase=11)
    return lambda: solvers.pardiso(upper, right, state, 6, settings, phase=22)


def compare(case):
    model = cs.load_model(CASES / f"{case}.toml")
    section = cs.make_mesh(model, FREQUENCY)
    layout = Discretisation(model, model.sources, FREQUENCY, "edge", section, ORDER)
    problem, k = layout.problem(ORDER), layout.first_transform().k[LANES : 2 * LANES]
    system, operator, factors = problem.system, problem.operator(k), problem.factorise(k)
    ours = least_time(lambda: system.factorise(operator, None, factors)) / LANES
    print(f"{case}: {system.unknowns:,} unknowns, {system.plan.flops / ours / 1e9:.0f} Gflop/s")
    peers = [superlu] + [pardiso] * bool(importlib.util.find_spec("sparse_dot_mkl"))
    for peer in peers:
        work = peer(assembled(system, operator))
        with threadpool_limits(1):
            print(f"  {peer.__name__} takes {least_time(work, 3) / ours:.1f} times as long")


def main():
    with threadpool_limits(1):
        dense = np.full((600, 600), 1 + 1j)
        rate = 8 * len(dense) ** 3 / least_time(lambda: dense @ dense) / 1e9
        print(f"a dense complex product: {rate:.0f} Gflop/s")
        for case in ("prism-broadside", "line-broadside"):
            compare(case)
