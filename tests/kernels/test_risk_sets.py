"""The sums over risk sets, against matrices of who is at risk when."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose

from plsim import _kernels
from plsim._likelihoods.risk_sets import RiskSets


@pytest.mark.parametrize("efron", [False, True])
def test_sums_over_risk_sets(efron):
    rng, n = np.random.default_rng(0), 80
    time = rng.integers(1, 12, n) * 1.0
    entry, strata = np.floor(time * rng.random(n)), rng.integers(4, size=n)
    status = (rng.random(n) < 0.6) & (strata != 1)
    sets = RiskSets.of(time, status, entry, strata, np.ones(n), efron)
    dense = twins.risk_matrix(time, status, entry, strata, efron)
    weights, columns = rng.random(n), rng.normal(size=(n, 3))
    table = rng.normal(size=(len(dense), 3))
    dense *= weights
    assert_allclose(sets.at_risk(weights, columns), dense @ columns, atol=1e-12)
    assert_allclose(sets.while_at_risk(weights, table), dense.T @ table, atol=1e-12)


@pytest.mark.parametrize("n_ranks", [1, 8, 13])
def test_earlier_weights(n_ranks):
    rng = np.random.default_rng(0)
    ranks, weights = rng.integers(n_ranks, size=60, dtype=np.intp), rng.normal(size=60)
    found = _kernels.earlier_weights(ranks, weights, n_ranks)
    assert_allclose(found, twins.earlier_weights(ranks, weights), atol=1e-12)
