"""The choice of tests, against the same choice made with the whole covariance matrix."""

import numpy as np
import pytest
from scipy import sparse

from calib.advice.teaching import Doubt, choose


@pytest.fixture
def problem():
    rng = np.random.default_rng(1)
    own, shared = rng.uniform(0.02, 0.2, 30), rng.normal(0, 0.1, (30, 4))
    before, seen = np.diag(own**2) + shared @ shared.T, rng.normal(size=(3, 30))
    root = np.linalg.cholesky(seen @ before @ seen.T + 0.01 * np.eye(3))
    learnt = np.linalg.solve(root, seen @ before).T
    rows = rng.normal(size=(50, 30)) * (rng.random((50, 30)) < 0.2)
    return rows, rng.uniform(0.001, 0.1, 50), Doubt(own, shared, learnt), rng.uniform(1, 9, 30)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_each_choice_is_the_best_after_those_before_it(problem, form):
    rows, noise, doubt, weights = problem
    covariance = np.diag(doubt.own_sd**2) + doubt.shared @ doubt.shared.T
    covariance -= doubt.learnt @ doubt.learnt.T
    total, left = weights @ np.diag(covariance), list(range(len(rows)))
    chosen, gains = choose(form(rows), noise, doubt, weights)
    assert len(chosen) == 10
    for row, gain in zip(chosen, gains, strict=True):
        precision = np.linalg.inv(covariance)
        after = {i: np.linalg.inv(precision + np.outer(rows[i], rows[i]) / noise[i]) for i in left}
        assert row == min(left, key=lambda i: weights @ np.diag(after[i]))
        assert gain == pytest.approx(100 * weights @ np.diag(covariance - after[row]) / total)
        covariance = after[row]
        left.remove(row)


def test_a_group_gives_one_test(problem):
    chosen, _ = choose(*problem, groups=np.arange(50) % 4)
    assert sorted(chosen % 4) == [0, 1, 2, 3]


def test_a_test_that_teaches_nothing_is_not_advised(problem):
    rows, *rest = problem
    rows[2:] = 0
    assert sorted(choose(rows, *rest)[0]) == [0, 1]
