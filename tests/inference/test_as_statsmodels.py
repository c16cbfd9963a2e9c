"""With a huge bandwidth, inference is that of statsmodels' linear models."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
import twins
from numpy.testing import assert_allclose
from twins import HUGE, LINEAR_FORMULA, X, Z

N = 360
FIRM, YEAR = np.arange(N) // 9, np.arange(N) % 31
COVARIANCES = [
    *((name, {}) for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3")),
    ("cluster", {"groups": FIRM}),
    ("cluster", {"groups": FIRM, "use_correction": False}),
    ("cluster", {"groups": np.column_stack([FIRM, YEAR])}),
    ("HAC", {"maxlags": 4}),
    ("HAC", {"maxlags": 2, "kernel": "uniform", "use_correction": True}),
]


def sample(family="gaussian"):
    data = twins.sample(N, family, link=lambda u: u + 1)
    return data.assign(z2=1.0 * (data.z2 > 0)) + np.array([0, 4, 5, 6, 7, 0])


def straight(data, family="gaussian", **options):
    return twins.model(data, family).fit(bandwidth=HUGE, tol=1e-7, **options)


def glm(data, family, formula=LINEAR_FORMULA, **options):
    return smf.glm(formula, data, family=twins.FAMILIES[family]).fit(
        tol=1e-13, **options
    )


def assert_same_errors(results, linear, keywords):
    slopes = linear.params[X].to_numpy()
    length = np.linalg.norm(slopes)
    derivative = (np.eye(3) - np.outer(slopes, slopes) / length**2) / length
    cov = derivative @ linear.cov_params().loc[X, X].to_numpy() @ derivative.T
    assert_allclose(results.params, [*slopes / length, *linear.params[Z]], rtol=1e-5)
    assert_allclose(results.cov_params().loc[X, X], cov, rtol=1e-4)
    assert_allclose(results.bse[Z], linear.bse[Z], rtol=1e-5)
    if results.cov_type == "cluster":  # statsmodels' reference must be asked for
        results = results.get_robustcov_results("cluster", False, **keywords)
    assert_allclose(results.conf_int().loc[Z], linear.conf_int().loc[Z], rtol=1e-5)


@pytest.mark.parametrize("weights", [None, np.linspace(0.2, 3, N)], ids=["ols", "wls"])
@pytest.mark.parametrize(("cov_type", "keywords"), COVARIANCES)
def test_covariances_of_least_squares(cov_type, keywords, weights):
    data, options = sample(), {"cov_type": cov_type, "cov_kwds": keywords}
    results = twins.model(data, weights=weights).fit(bandwidth=HUGE, **options)
    linear = smf.wls(LINEAR_FORMULA, data, weights=1.0 if weights is None else weights)
    linear = linear.fit(**options)
    assert_same_errors(results, linear, keywords)
    for name in ("rsquared", "rsquared_adj", "llf", "aic", "bic", "scale", "df_resid"):
        assert getattr(results, name) == pytest.approx(getattr(linear, name), rel=1e-7)
    ours, theirs = (fit.f_test("z1 = 0.5, z2 = -0.4") for fit in (results, linear))
    assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-5)
    if cov_type == "cluster" and keywords.get("use_correction", True):
        assert ours.pvalue > theirs.pvalue  # the reference allows for few clusters
    else:
        assert ours.pvalue == pytest.approx(theirs.pvalue, rel=1e-5)


@pytest.mark.parametrize("family", ["binary", "count"])
@pytest.mark.parametrize(("cov_type", "keywords"), COVARIANCES[:2] + COVARIANCES[5:])
def test_covariances_of_a_glm(family, cov_type, keywords):
    data = sample(family)
    results = straight(data, family).get_robustcov_results(cov_type, **keywords)
    linear = glm(data, family, cov_type=cov_type, cov_kwds=keywords)
    assert_same_errors(results, linear, keywords)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("family", twins.FAMILIES)
def test_get_prediction(family, cov_type):
    data = sample(family)
    new = data.groupby(FIRM).mean()
    linear = (
        smf.ols(LINEAR_FORMULA, data).fit(cov_type=cov_type)
        if family == "gaussian"
        else glm(data, family, cov_type=cov_type)
    )
    ours, theirs = (
        fit.get_prediction(new).summary_frame(alpha=0.1)
        for fit in (straight(data, family, cov_type=cov_type), linear)
    )
    assert list(ours) == list(theirs)
    assert_allclose(ours, theirs, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("at", "method", "dummy"),
    [
        *((at, "dydx", at != "median") for at in ("overall", "mean", "median")),
        *(("overall", method, False) for method in ("dydx", "eyex", "dyex", "eydx")),
    ],
)
@pytest.mark.parametrize(
    ("family", "build"), [("binary", smf.logit), ("count", smf.poisson)]
)
def test_get_margeff(family, build, at, method, dummy):
    data = sample(family)
    ours, theirs = (
        fit.get_margeff(at=at, method=method, dummy=dummy).summary_frame()
        for fit in (
            straight(data, family, cov_type="nonrobust"),
            build(LINEAR_FORMULA, data).fit(disp=False),
        )
    )
    assert list(ours) == list(theirs)
    assert_allclose(ours.iloc[:, :2], theirs.iloc[:, :2], rtol=1e-4)


@pytest.mark.parametrize("family", twins.FAMILIES)
@pytest.mark.parametrize(
    ("constraints", "smaller"),
    [
        ("x3 = 0", "x1 + x2 + z1 + z2"),
        ("x3 = 0, z2 = 0", "x1 + x2 + z1"),
        ("x1 + x2 = 0", "I(x1 - x2) + x3 + z1 + z2"),
        ("z1 + z2 = 0", "x1 + x2 + x3 + I(z1 - z2)"),
    ],
)
def test_qlr_is_the_likelihood_ratio(family, constraints, smaller):
    data = sample(family)
    full, restricted = glm(data, family), glm(data, family, f"y ~ {smaller}")
    test = straight(data, family, cov_type="nonrobust").qlr_test(constraints)
    expected = (restricted.deviance - full.deviance) / full.scale
    assert test.statistic == pytest.approx(expected, rel=1e-4, abs=1e-4)
    assert test.plain_statistic == pytest.approx(test.statistic)
    assert test.df == full.df_model - restricted.df_model


@pytest.mark.parametrize(("cov_type", "keywords"), [COVARIANCES[j] for j in (4, 5, 8)])
def test_corrected_qlr_is_the_robust_wald_statistic(cov_type, keywords):
    data, options = sample(), {"cov_type": cov_type, "cov_kwds": keywords}
    null = "z1 = 0.5, z2 = -0.4"
    wald = smf.ols(LINEAR_FORMULA, data).fit(**options).wald_test(null, scalar=True)
    test = straight(data, **options).qlr_test(null)
    assert test.statistic == pytest.approx(wald.statistic, rel=1e-4)


@pytest.mark.parametrize("use_t", [True, False])
@pytest.mark.parametrize(("cov_type", "keywords"), [COVARIANCES[j] for j in (2, 5)])
def test_another_covariance_keeps_the_choice_of_t(cov_type, keywords, use_t):
    data = sample()
    ours, theirs = (
        fit.get_robustcov_results(cov_type, **keywords)
        for fit in (
            straight(data, use_t=use_t),
            smf.ols(LINEAR_FORMULA, data).fit(use_t=use_t),
        )
    )
    assert ours.use_t is theirs.use_t is use_t
    assert_allclose(ours.conf_int().loc[Z], theirs.conf_int()[-2:], rtol=1e-5)


@pytest.mark.parametrize("scale", [None, 5.0])
def test_the_variance_has_an_interval_from_the_residuals(scale):
    data = sample()
    linear = smf.ols(LINEAR_FORMULA, data).fit()
    error = np.std(linear.resid**2) / np.sqrt(N)
    expected = linear.scale + 1.96 * error * np.array([-1, 1])
    assert_allclose(straight(data, scale=scale).scale_conf_int(), expected, rtol=0.02)
