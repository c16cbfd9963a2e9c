"""When the default bends its link, and the errors of the link that it reports."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod import families

import plsim

pytestmark = pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")


def columns(n, p, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, p)) + rng.normal(size=(n, 1)) / 2, rng


@pytest.mark.parametrize("family", [families.Gaussian(), families.Binomial()])
def test_a_search_among_many_weak_columns_finds_no_bend(family):
    n_bent = 0
    for seed in range(8):
        x, rng = columns(600, 14, seed)
        y = x[:, :2].sum(axis=1) / 6 + rng.logistic(size=600)
        y = y > 0 if isinstance(family, families.Binomial) else y
        n_bent += plsim.GPLSIM(y, x, family=family).fit().link_edf > 2.01
    assert n_bent <= 1


def test_a_clear_bend_among_them_is_found():
    x, rng = columns(600, 14, 0)
    results = plsim.PLSIM(x[:, 0] ** 2 / 3 + rng.normal(size=600), x).fit()
    assert results.link_edf > 3
    assert abs(results.params.iloc[0]) > 0.9


def test_a_link_that_stays_straight_is_the_linear_fit_and_says_so():
    x, rng = columns(400, 3, 1)
    model = plsim.PLSIM(x @ [1, 0.5, 0] + rng.normal(size=400), x)
    results = model.fit()
    assert_allclose(results.params, model.fit(bandwidth=np.inf).params, 1e-6)
    assert results.link_edf == pytest.approx(2)
    assert "do not show a bend" in " ".join(results.summary().as_text().split())


def test_the_coefficients_see_any_bend_that_the_link_has():
    for seed in range(12):
        x, rng = columns(500, 2, seed)
        index = x @ [0.8, 0.6]
        y = index + 0.25 * np.sin(2.5 * index) + rng.normal(size=500)
        results = plsim.PLSIM(y, x).fit()
        assert results.bandwidth < max(2.01 * results.link_bandwidth, 2)


@pytest.mark.parametrize("bend", [0, 0.5])
def test_the_chosen_bandwidth_as_a_number_gives_the_same_errors(bend):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"a": rng.uniform(-2, 2, 1500)})
    data["y"] = data.a + bend * np.sin(2 * data.a) + rng.normal(size=1500)
    model = plsim.PLSIM.from_formula("y ~ index(a)", data)
    chosen = model.fit()
    given = model.fit(bandwidth=chosen.link_bandwidth)
    assert_allclose(given.get_link().se, chosen.get_link().se, 0.03)
    assert_allclose(given.get_effects().bse, chosen.get_effects().bse, 0.03)


def test_a_straight_link_has_errors_a_little_above_the_linear_fits():
    ratios = []
    for seed in range(10):
        x, rng = columns(500, 2, seed)
        model = plsim.PLSIM(x @ [1, 0.5] + rng.normal(size=500), x)
        chosen, linear = (
            model.fit(bandwidth=width).get_prediction().se_mean
            for width in ("auto", np.inf)
        )
        ratios.append(np.median(chosen / linear))
    assert 1 < np.median(ratios) < 1.2


def test_wild_outliers_leave_every_prediction_an_error():
    for seed in range(20):
        x, rng = columns(300, 2, seed)
        x[:, 0] = np.exp(x[:, 0] / 2)
        model = plsim.PLSIM(x[:, 0] + rng.lognormal(0, 1.2, 300), x)
        errors = model.fit(bandwidth=0.5).get_prediction().se_mean
        assert errors.min() > np.median(errors) / 20


def test_the_tail_of_a_skewed_index_is_smooth():
    rng = np.random.default_rng(3)
    x = rng.pareto(1.3, (1000, 1)) + 0.05
    results = plsim.PLSIM(np.log(x[:, 0]) + rng.normal(0, 0.5, 1000), x).fit()
    assert results.link_edf < 25
    assert np.std(results.fittedvalues - np.log(x[:, 0])) < 0.2


@pytest.mark.parametrize("method", ["profile", "spline"])
def test_a_search_does_not_follow_the_noisiest_rows(method):
    n_wavy = 0
    for seed in range(12):
        x, rng = columns(500, 12, seed)
        y = 0.3 * x[:, 0] + np.exp(0.4 * x[:, 1]) * rng.normal(size=500)
        n_wavy += plsim.PLSIM(y, x).fit(method).link_edf > 4
    assert n_wavy <= 1


def test_a_straight_fit_to_a_bent_truth_shows_its_bias_in_the_band():
    ratios = []
    for seed in range(12):
        x, rng = columns(500, 8, seed)
        model = plsim.PLSIM(np.tanh(x[:, 0]) + 1.2 * rng.normal(size=500), x)
        if (chosen := model.fit()).link_edf < 2.01:
            linear = model.fit(bandwidth=np.inf)
            ratios.append(np.median(chosen.get_link().se / linear.get_link().se))
    assert len(ratios) >= 3
    assert np.median(ratios) > 1.3
