"""Uneven, repeated and clustered noise must not pass for signal."""

import io
from types import SimpleNamespace

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose

import plsim
from plsim._inference.covariance import Clustered
from plsim._linear.design_effect import find_dependence, find_ties
from plsim._smoothing.scatter import NARROW
from plsim.exceptions import BandwidthWarning

pytestmark = pytest.mark.filterwarnings("ignore::plsim.exceptions.NormalizationWarning")
CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}


def panel(seed, units=70, periods=15):
    """Repeat each unit's columns and error, with a little noise of the row's own."""
    data = twins.sample(units, noise=0.4, seed=seed).assign(unit=np.arange(units))
    data = data.loc[data.index.repeat(periods)].reset_index(drop=True)
    rng = np.random.default_rng(seed)
    data["y"] += 0.2 * rng.normal(size=len(data))
    data[twins.X] += 1e-3 * rng.normal(size=(len(data), 3))
    return data


def test_clusters_with_nearly_constant_columns_keep_their_coverage():
    fits = [twins.model(panel(seed)).fit(**CLUSTERED) for seed in range(20)]
    limits = np.array([fit.conf_int()[:3] for fit in fits])
    covered = (limits[..., 0] <= twins.THETA) & (limits[..., 1] >= twins.THETA)
    assert covered.mean() >= 0.88
    assert max(fit.link_edf for fit in fits) < 12


def test_chance_is_not_taken_for_ties_among_a_million_rows():
    x = np.random.default_rng(0).normal(size=(1_000_000, 1))
    x[2000] = np.nextafter(x[2001], 9)  # chance puts a pair about this close
    problem = SimpleNamespace(columns=x, n_index=1, nobs=len(x))
    assert find_ties(problem) is None
    x[:1000] = x[-1000:]
    ties = find_ties(problem)
    assert np.array_equal(ties[:1000], ties[-1000:])
    assert len(set(ties[:1000])) == 1000


@pytest.mark.filterwarnings("ignore::plsim.exceptions.FewClustersWarning")
def test_a_covariance_given_later_warns_of_the_bandwidth():
    results = twins.model(panel(0)).fit()
    with pytest.warns(BandwidthWarning, match="cov_type='cluster' to fit"):
        later = results.get_robustcov_results("cluster", groups="unit")
    assert later.params.equals(results.params)
    later.save(file := io.BytesIO())
    assert "bandwidth was chosen without" in plsim.load(file).summary().as_text()


def test_clusters_that_change_little_give_no_warning(continuous):
    later = continuous.get_robustcov_results("cluster", groups="firm")
    assert "Warning" not in later.summary().as_text()


def test_lags_widen_the_window_of_a_persistent_series():
    rng, n = np.random.default_rng(0), 1500
    index = np.cumsum(rng.normal(size=n))
    noise = np.convolve(rng.normal(size=n + 39), np.ones(40) / 40**0.5, "valid")
    model = plsim.PLSIM(index / index.std() + noise, index)
    aware = model.fit(cov_type="HAC", cov_kwds={"maxlags": 60})
    assert aware.link_edf < model.fit().link_edf / 2


@pytest.mark.parametrize("as_weights", [False, True])
def test_copies_of_rows_change_neither_the_link_nor_the_estimate(as_weights):
    data = twins.sample()
    once = twins.model(data).fit()
    if as_weights:
        gaussian, tens = twins.FAMILIES["gaussian"], np.full(len(data), 10)
        model = plsim.GPLSIM.from_formula(
            twins.FORMULA, data, family=gaussian, freq_weights=tens
        )
    else:
        model = twins.model(data.loc[data.index.repeat(10)])
    copied = model.fit()
    assert copied.link_edf == pytest.approx(once.link_edf, rel=0.25)
    assert twins.errors_apart(once, copied.params) < 0.5


def test_overdispersion_in_large_counts_leaves_a_line_straight():
    def edf(seed):
        data, rng = twins.sample(800, seed=seed), np.random.default_rng(seed)
        mean = np.exp(10 + 2 * data[twins.X].to_numpy() @ twins.THETA)
        data["y"] = rng.poisson(mean * rng.gamma(3, 1 / 3, 800))
        return twins.model(data, "count").fit().link_edf

    assert np.median([edf(seed) for seed in range(7)]) < 4


@pytest.mark.parametrize("clustered", [False, True])
def test_the_charge_is_takeuchis_trace(clustered):
    rng, n = np.random.default_rng(0), 600
    unit = np.arange(n) // (6 if clustered else 1)
    index = rng.uniform(-1, 1, n)[unit] + 0.01 * rng.normal(size=n)
    index = (index - index.mean()) / index.std()
    y = rng.normal(size=n)[unit] * (0.2 + index**4)
    fit = plsim.PLSIM(y, index).fit(bandwidth=1.0)._regression.fitted.coefficient_fit
    covariance = Clustered("cluster", unit[None]).of_sums if clustered else None
    problem = fit.problem.with_dependence(find_dependence(fit.problem, covariance))
    (scatter,) = fit.refitted(problem).scatters

    residual = y - twins.local_linear(index, NARROW * scatter.pilot_width)[0] @ y
    products = np.outer(residual, residual) * (unit[:, None] == unit)
    expected = (twins.local_linear(index, 1.0)[0] * products).sum() / residual.var()
    assert expected > 1.3 * twins.local_linear(index, 1.0)[0].trace()
    assert_allclose(scatter.criterion.terms(1.0)[1], expected, rtol=0.1)


def test_a_linear_column_does_not_take_over_the_bend():
    def beta(seed):
        data, rng = twins.sample(400, seed=seed), np.random.default_rng([seed, 1])
        index = data[twins.X].to_numpy() @ twins.THETA
        data["z1"] = index**2 + 0.4 * rng.normal(size=400)
        data["y"] = index + index**2 / 4 + rng.normal(size=400)
        results = twins.model(data).fit()
        return results.tvalues["z1"]

    assert abs(np.mean([beta(seed) for seed in range(20)])) < 0.6
