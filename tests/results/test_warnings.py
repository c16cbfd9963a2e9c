"""Each warning has its own class, and is repeated under the summary."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families

from plsim import GPLSIM, PLSIM, datasets, exceptions


def warned(category, fit, **options):
    """Return the text of the one warning of this class that a fit gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", exceptions.PlsimWarning)
        results = fit(**options)
    (warning,) = [each for each in caught if each.category is category]
    assert warning.filename == __file__
    assert str(warning.message) in " ".join(results.summary().as_text().split())
    return str(warning.message)


def test_no_convergence(continuous):
    options = {"maxiter": 1, "start_params": [1, 0, 0], "tol": 1e-9}
    text = warned(exceptions.ConvergenceWarning, continuous.model.fit, **options)
    assert "maxiter" in text


@pytest.mark.parametrize(
    "right",
    [
        "index(age + education_num + workclass)",
        "workclass + index(age + education_num)",
    ],
)
def test_separation_names_the_level(right):
    adult = datasets.load("adult")
    adult = adult[(adult.index % 8 == 0) | (adult.workclass == "Without-pay")]
    adult = adult[adult.workclass != "Never-worked"]
    adult.loc[adult.workclass == "Without-pay", "income"] = adult.income.min()
    model = GPLSIM.from_formula(f"income ~ {right}", adult, family=families.Binomial())
    text = warned(exceptions.SeparationWarning, model.fit)
    assert "Without-pay" in text
    assert "Private" not in text


@pytest.mark.parametrize(
    ("right", "level", "name"),
    [
        ("g + index(x1 + x2)", "c", "g[T.c]"),
        ("g + index(x1 + x2)", "a", "the reference level of g"),
        ("index(x1 + x2, by=g)", "b", "g[b]"),
    ],
)
def test_a_level_without_events(survey, right, level, name):
    survey.loc[survey.g == level, "visits"] = 0
    model = GPLSIM.from_formula(f"visits ~ {right}", survey, family=families.Poisson())
    assert name in warned(exceptions.SeparationWarning, model.fit)


def test_separation_by_a_combination(survey):
    formula = "I(x1 + x2 > 0) ~ index(x1 + x2)"
    model = GPLSIM.from_formula(formula, survey, family=families.Binomial())
    assert "combination of x1, x2" in warned(exceptions.SeparationWarning, model.fit)


def test_discrete_index(survey):
    model = PLSIM.from_formula("y ~ z + index(np.round(x1) + I(x2 > 0))", survey)
    assert "continuous" in warned(exceptions.DiscreteIndexWarning, model.fit)


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
def test_few_rows_are_not_taken_for_few_values(survey):
    results = PLSIM.from_formula("y ~ index(x1 + x2)", survey[:9]).fit()
    assert "discrete" not in results.summary().as_text()


def test_flat_link(survey):
    model = PLSIM.from_formula("w ~ z + index(x1 + x2 + x3)", survey)
    assert "flat" in warned(exceptions.FlatLinkWarning, model.fit)


def test_the_luck_of_a_wide_search_does_not_pass_for_a_link(recwarn):
    warnings.simplefilter("always")
    for seed in range(15):
        rng = np.random.default_rng([seed, 2])
        PLSIM(rng.normal(size=1000), rng.normal(size=(1000, 15))).fit()
    assert sum(w.category is exceptions.FlatLinkWarning for w in recwarn) >= 13


@pytest.mark.parametrize(("normalize", "what"), [(None, "sign"), ("w", "scale")])
def test_normalisation_by_noise(survey, normalize, what):
    model = PLSIM.from_formula("y ~ z + g + index(w + x1 + x2 + x3)", survey)
    text = warned(exceptions.NormalizationWarning, model.fit, normalize=normalize)
    assert f"The {what} of the index is fixed by the coefficient of w" in text


def test_rival_optimum(survey):
    # With each row mirrored, the sum and the difference fit a product equally well.
    data = pd.concat([survey[:200], survey[:200].assign(x2=-survey.x2)])
    model = PLSIM.from_formula("I(x1 * x2) ~ index(x1 + x2)", data)
    assert "start_params" in warned(exceptions.RivalOptimumWarning, model.fit)


def test_few_clusters(continuous):
    groups, category = np.arange(400) % 8, exceptions.FewClustersWarning
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    assert "only 8" in warned(category, continuous.model.fit, **options)
    switch = continuous.get_robustcov_results
    assert "only 8" in warned(category, switch, cov_type="cluster", groups=groups)


def test_as_many_columns_as_rows():
    x = np.random.default_rng(0).normal(size=(30, 40))
    model = PLSIM(x[:, 0] + x[:, 1], x)
    text = warned(exceptions.WideDesignWarning, model.fit, method="efm")
    assert "no standard errors" in text


@pytest.mark.parametrize(
    ("name", "formula", "family"),
    [
        ("boston", "np.log(medv) ~ chas + index(lstat + rm + crim + nox + dis)", None),
        ("airquality", "np.cbrt(ozone) ~ index(temp + wind + solar_r)", None),
        ("wage1", "lwage ~ female + married + index(educ + exper + tenure)", None),
        ("mroz", "inlf ~ kidslt6 + index(educ + exper + age)", families.Binomial()),
        ("kyphosis", "kyphosis ~ number + index(start + age)", families.Binomial()),
        ("la_pollution", "cmort ~ year + index(tempr + co)", families.Poisson()),
    ],
)
def test_ordinary_data_raise_no_alarm(name, formula, family):
    data = datasets.load(name)
    if family is None:
        results = PLSIM.from_formula(formula, data).fit()
    else:
        results = GPLSIM.from_formula(formula, data, family=family).fit()
    results.predict(data)
    assert "Warning" not in results.summary().as_text()


def test_an_index_that_follows_each_value_of_one_column():
    rng = np.random.default_rng(0)
    years, other, noise = rng.integers(12, size=2000), *rng.normal(size=(2, 2000))
    y = years + 2.0 * (years % 2) + noise / 3
    model = PLSIM(y, pd.DataFrame({"years": years, "other": other}))
    assert "Put C(years)" in warned(exceptions.DiscreteIndexWarning, model.fit)
