"""Which parts of a section are listed as targets."""

import numpy as np
import pytest

from benchmarks.blind import run
from csamt_skfem.inversion.appraise.anomalies import Samples, find_anomalies

Y, DEPTH = np.linspace(0, 3000, 120), 900 * np.linspace(0.02, 1, 70) ** 2
THIN = np.outer((DEPTH > 260) & (DEPTH < 350), abs(Y - 1600) < 220)


def listed(rho):
    cell = np.arange(rho.size).reshape(1, *rho.shape)
    samples = Samples(np.zeros(1), Y, 0 * Y, DEPTH, cell)
    return find_anomalies(samples, np.log(rho).ravel(), np.ones(rho.size, bool))


def test_a_thin_body_that_is_unlike_any_layer_is_listed():
    (found,) = listed(np.where(THIN, 10.0, 150.0))
    assert found.sign == -1
    assert (found.core[0] == THIN).all()


def test_a_contact_that_lies_a_little_higher_is_not():
    assert not listed(np.where(THIN | (DEPTH >= 350)[:, None], 10.0, 150.0))


@pytest.mark.slow
def test_a_pod_under_conductive_cover_with_e_along_strike(tmp_path):
    # Elements of order 1 feel a third of a pattern in this line's top cells.
    score = run("clean", 5019, ["--workers", 1], tmp_path)
    assert score["rms"] < 1
    assert (score["required"], score["found"]) == (1, 1)
