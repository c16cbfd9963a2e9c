"""The link in sparse tails, at mass points, at far rows and beyond the data."""

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose

import plsim
from plsim.exceptions import ExtrapolationWarning


@pytest.mark.parametrize("seed", range(5))
def test_a_skewed_index_has_no_ragged_tail(seed):
    rng = np.random.default_rng(seed)
    index = rng.lognormal(0, 1.2, 1000)
    results = plsim.PLSIM(np.log1p(index) + rng.normal(size=1000), index).fit()
    tail = np.linspace(*np.quantile(index, [0.97, 0.997]), 50)
    assert_allclose(results.predict(tail[:, None]), np.log1p(tail), atol=0.8)


@pytest.mark.parametrize("far", [-500, -20, 20, 500])
@pytest.mark.parametrize("method", ["profile", "mave", "backfit"])
def test_a_far_row_is_fitted_near_its_own_value(far, method):
    data = twins.sample(600, link=np.tanh)
    data.loc[0] = [np.sign(far), far, 0, 0, 0, 0]
    results = twins.model(data).fit(method)
    assert results.fittedvalues[0] == pytest.approx(np.sign(far), abs=0.75)
    assert results.index_params @ twins.THETA > 0.99


def test_a_mass_point_keeps_the_slope_of_the_link():
    rng = np.random.default_rng(0)
    index = np.where(rng.random(2000) < 0.9, 0.0, rng.exponential(size=2000))
    results = plsim.PLSIM(np.tanh(index) + 0.5 * rng.normal(size=2000), index).fit()
    assert results.get_link([0.0]).slope[0] == pytest.approx(0.8, abs=0.5)


@pytest.mark.parametrize("seed", range(8))
def test_noise_at_the_end_is_not_extrapolated(seed):
    rng = np.random.default_rng(seed)
    index = rng.normal(size=400)
    results = plsim.PLSIM(np.tanh(2 * index) + 0.3 * rng.normal(size=400), index).fit()
    with pytest.warns(ExtrapolationWarning):
        low, high = results.predict(np.array([[-10.0], [10.0]]))
    assert -4 < low < 0 < high < 4


def test_a_clear_slope_at_the_end_continues():
    rng = np.random.default_rng(0)
    index = rng.uniform(-2, 2, 1000)
    results = plsim.PLSIM(np.abs(index) + 0.05 * rng.normal(size=1000), index).fit()
    with pytest.warns(ExtrapolationWarning):
        assert_allclose(results.predict(np.array([[-4.0], [4.0]])), 4, rtol=0.2)


@pytest.mark.parametrize("family", ["binary", "count"])
@pytest.mark.parametrize("bandwidth", ["auto", "gcv", 1.5])
@pytest.mark.parametrize("method", ["profile", "mave", "backfit"])
def test_fitted_means_add_up_in_each_group(family, bandwidth, method):
    data = twins.sample(600, family).assign(g=np.arange(600) % 2)
    formula = "y ~ z1 + z2 + index(x1 + x2 + x3, by=g)"
    results = twins.model(data, family, formula).fit(method, bandwidth=bandwidth)
    totals = [column.groupby(data.g).sum() for column in (results.fittedvalues, data.y)]
    assert_allclose(*totals, rtol=1e-4)
