"""The score test, and the rows of the index that rest on it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import twins
from numpy.testing import assert_allclose
from scipy import stats
from twins import HUGE, X, Z

import plsim
from plsim._inference import score_test
from plsim.exceptions import RivalOptimumWarning

IDLE = twins.unit(np.array([2.0, -2.0, 0.15]))
BOSTON = "np.log(medv) ~ chas + index(lstat + rm + crim + nox + dis)"


def glm_score_statistic(data, family, tested, cov_type):
    """Wooldridge's robust score test, from statsmodels' restricted GLM."""
    kept = sm.add_constant(data[[c for c in X + Z if c not in tested]]).to_numpy()
    null = sm.GLM(data.y, kept, twins.FAMILIES[family]).fit(tol=1e-12)
    root = np.sqrt(null.family.variance(null.mu))[:, None]
    hat = root * kept @ np.linalg.pinv(root * kept)
    rest = root * data[tested].to_numpy()
    scores = (rest - hat @ rest) * np.asarray(null.resid_pearson)[:, None]
    enlarged = scores / (1 - hat.diagonal()[:, None] * (cov_type == "HC3"))
    total = scores.sum(axis=0)
    return total @ np.linalg.solve(enlarged.T @ enlarged, total)


@pytest.mark.parametrize("cov_type", ["HC0", "HC3"])
@pytest.mark.parametrize("tested", [["x3"], ["z1"], ["x3", "z2"]], ids="+".join)
@pytest.mark.parametrize("family", twins.FAMILIES)
def test_with_a_straight_link_it_is_the_score_test_of_the_glm(family, tested, cov_type):
    data = twins.sample(400, family, link=lambda u: u, theta=IDLE)
    results = twins.model(data, family).fit(bandwidth=HUGE, cov_type=cov_type)
    test = results.score_test(", ".join(f"{name} = 0" for name in tested))
    expected = glm_score_statistic(data, family, tested, cov_type)
    assert test.statistic == pytest.approx(expected, rel=1e-4)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, len(tested)))


def test_the_tests_of_the_index_are_free_of_units_and_normalisation():
    data = plsim.datasets.load("boston")
    usual = plsim.PLSIM.from_formula(BOSTON, data).fit()
    assert usual.tvalues["nox"] == pytest.approx(2.5, abs=0.15)
    model = plsim.PLSIM.from_formula(BOSTON, data.assign(nox=100 * data.nox))
    for other in model.fit(), model.fit(normalize="lstat"):
        assert_allclose(other.tvalues[1:], usual.tvalues[1:], rtol=0.01)
        for null in "nox = 0", "rm = -3 * lstat":
            ours, theirs = (fit.wald_test(null).statistic for fit in (usual, other))
            assert ours == pytest.approx(theirs, rel=1e-3)
    assert np.isnan(other.pvalues["lstat"])


@pytest.mark.parametrize("method", twins.METHODS)
def test_a_limit_is_a_value_that_is_just_rejected(method):
    results = twins.model(twins.sample(300, theta=IDLE)).fit(method, normalize="x1")
    for name in "x2", "x3":
        lower, upper = results.conf_int().loc[name]
        assert lower < results.params[name] < upper
        assert (lower > 0 or upper < 0) == (results.pvalues[name] < 0.05)
        for limit in lower, upper:
            assert 0.04 < results.score_test(f"{name} = {limit:.8f}").pvalue < 0.06


def test_a_ratio_to_an_idle_column_is_unbounded():
    data = twins.sample(300, theta=twins.unit(np.array([2.0, -2.0, 0.0])))
    with pytest.warns(plsim.exceptions.NormalizationWarning):
        results = twins.model(data).fit(normalize="x3")
    assert np.isinf(results.conf_int().loc["x1"]).sum() == 1


@pytest.mark.filterwarnings("ignore::plsim.exceptions.NormalizationWarning")
def test_an_idle_column_in_tiny_units_is_not_significant():
    pvalues = []
    for seed in range(30):
        data = twins.sample(seed=seed, theta=twins.unit(np.array([2.0, -2.0, 0.0])))
        pvalues.append(twins.model(data.assign(x3=data.x3 / 1e4)).fit().pvalues["x3"])
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize("test", ["score_test", "qlr_test"])
def test_a_term_is_tested_by_its_name(continuous, test):
    by_name = getattr(continuous, test)("g")
    assert by_name == getattr(continuous, test)("g[T.b] = 0, g[T.c] = 0")
    assert by_name.df == 2


@pytest.mark.filterwarnings("ignore::plsim.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::plsim.exceptions.NormalizationWarning")
def test_a_restricted_fit_that_is_better_is_a_lost_optimum():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1.7, 1.7, (600, 2))
    y = np.cos(2.5 * x) @ [0.6, 1.0] + 0.2 * rng.normal(size=600)
    local = plsim.PLSIM(y, x).fit(start_params=[1, 0])
    with pytest.warns(RivalOptimumWarning, match="local optimum"):
        assert local.qlr_test("x1 = 0").pvalue < 1


def test_standardized_coefficients_are_those_of_standardized_columns(survey):
    survey["x2"] = 50 * survey.x2 + 7
    ours = twins.model(survey, formula="y ~ z + index(x1 + x2, standardize=True)").fit()
    by_hand = "y ~ z + index(standardize(x1) + standardize(x2))"
    theirs = twins.model(survey, formula=by_hand).fit()
    assert list(ours.params.index) == ["x1", "x2", "z"]
    for name in "params", "bse", "index_values", "fittedvalues":
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)
    assert_allclose(ours.predict(survey[:3]), ours.fittedvalues[:3])


@pytest.mark.parametrize("kind", ["weighted", "binary", "absorbed"])
def test_many_columns_share_one_information_and_keep_their_tests(monkeypatch, kind):
    rng = np.random.default_rng(0)
    names = [f"x{j}" for j in range(32)]
    data = pd.DataFrame(rng.normal(size=(3000, 33)), columns=[*names, "z"])
    index = data[names] @ twins.unit(np.r_[4.0, 1.0, 0.3, 0.0, np.ones(28)])
    mean = 2 * np.sin(index) + index / 2 + data.z
    data = data.assign(y=mean + rng.normal(size=3000), g=np.arange(3000) % 20)
    formula = f"y ~ z + index({' + '.join(names)})"
    if kind == "binary":
        data = data.assign(y=1 * (mean > rng.logistic(size=3000)))
        model = plsim.GPLSIM.from_formula(formula, data, family=sm.families.Binomial())
    elif kind == "weighted":
        model = plsim.PLSIM.from_formula(formula, data, weights=1 + data.g / 10)
    else:
        model = plsim.PLSIM.from_formula(formula + " + absorb(g)", data)
    found, score = [], score_test.SharedInformation.score

    def watched(*arguments):
        found.append(score(*arguments))
        return found[-1]

    def statistics():
        results = model.fit()
        return [results.score_test(f"{x} = 0").statistic ** 0.5 for x in names[:5]]

    monkeypatch.setattr(score_test.SharedInformation, "score", watched)
    shared = statistics()
    assert sum(each is not None for each in found) >= 4
    monkeypatch.setattr(score_test, "MANY_COLUMNS", 33)
    assert_allclose(shared, statistics(), rtol=0.01, atol=0.02)
