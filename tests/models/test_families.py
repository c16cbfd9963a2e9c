"""Families and links mean what they mean in statsmodels, or are refused."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links, varfuncs

from plsim import GPLSIM
from plsim._likelihoods.glm import Exponential, likelihood_of


def with_variance(family, variance):
    family.variance = variance
    return family


def fit(survey, response, family, **options):
    formula = f"{response} ~ z + index(x1 + x2)"
    return GPLSIM.from_formula(formula, survey, family=family).fit(**options)


def test_a_quasi_likelihood_with_a_straight_link_is_the_glm(survey):
    family = with_variance(families.Poisson(), varfuncs.mu_squared)
    found = fit(survey, "cost", family, bandwidth=1e6, tol=1e-7)
    expected = sm.GLM.from_formula("cost ~ z + x1 + x2", survey, family=family).fit()
    assert_allclose(found.params["z"], expected.params["z"], rtol=1e-4)


def test_least_squares_does_not_ignore_a_variance_function(survey):
    family = with_variance(families.Gaussian(), varfuncs.mu)
    with pytest.raises(ValueError, match="would ignore its variance function"):
        fit(survey, "cost", family)


def test_the_default_cdf_link_is_saved(survey):
    results = fit(survey, "won", families.Binomial(links.CDFLink()))
    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.predict(survey), results.fittedvalues)


@pytest.mark.parametrize(
    ("response", "family", "message"),
    [
        ("won", families.Binomial(links.Probit(stats.logistic)), r"Probit\(logistic"),
        ("won", families.Binomial(links.CDFLink(stats.t(9))), r"CDFLink\(t\)"),
        ("won", families.Binomial(links.CDFLink(stats.norm(0, 2))), r"CDFLink\(norm"),
        ("cost", with_variance(families.Poisson(), varfuncs.mu_squared), "variance"),
    ],
)
def test_what_would_load_as_another_family_is_not_saved(
    survey, response, family, message
):
    results = fit(survey, response, family)
    with pytest.raises(ValueError, match=message):
        pickle.dumps(results)


@pytest.mark.parametrize("kind", [families.Poisson, families.Gamma])
def test_the_log_link_has_the_general_working_values_and_deviance(kind):
    rng = np.random.default_rng(0)
    y, weights = 1.0 * rng.poisson(2, 50), rng.uniform(0.5, 2, 50)
    predictor = np.r_[-40, 40, rng.normal(size=48)]
    quick = likelihood_of(kind(links.Log()), y, weights)
    general = Exponential.of(kind(links.Log()), y, weights)
    assert type(quick).__name__ == f"Log{kind.__name__}"
    for name in "working", "deviance":
        both = (getattr(each, name)(predictor, weights) for each in (quick, general))
        assert_allclose(*both, rtol=1e-12)
