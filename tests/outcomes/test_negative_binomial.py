"""The negative binomial model, against R's glm.nb and against Poisson."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import plsim
from plsim import GPLSIM, NegativeBinomialPLSIM, exceptions
from plsim._likelihoods.negative_binomial import NegativeBinomial2, _Profile

FOLDER = Path(__file__).parents[1] / "fixtures" / "negative_binomial"
GLM_NB = json.loads((FOLDER / "glm_nb.json").read_text())
FORMULA, STRAIGHT = "y ~ z + index(a + b)", {"bandwidth": np.inf, "tol": 1e-8}
CASES = {"plain": {}, "exposure": {"exposure": "t"}, "weights": {"freq_weights": "w"}}


@pytest.fixture
def data():
    return pd.read_csv(FOLDER / "data.csv")


def straight(data, formula=FORMULA, cov_type="nonrobust", cov_kwds=None, **given):
    model = NegativeBinomialPLSIM.from_formula(formula, data, **given)
    return model.fit(cov_type=cov_type, cov_kwds=cov_kwds, **STRAIGHT)


def check_against(res, theirs):
    slopes = np.array(theirs["coef"])
    slopes[:2] /= np.linalg.norm(slopes[:2])
    assert_allclose(res.params, slopes, 1e-6)
    assert_allclose(res.bse["z"], theirs["se"][2], 1e-6)
    ours = {"llf": res.llf, "aic": res.aic, "theta": 1 / res.alpha}
    ours |= {"deviance": res.deviance, "pearson": res.pearson_chi2}
    for name, value in ours.items():
        assert_allclose(value, theirs[name], 1e-6, err_msg=name)
    # theta.ml takes its information one step before the last.
    error = res.ancillary.loc["alpha", "Std.Err."] / res.alpha**2
    assert_allclose(error, theirs["theta_se"], 2e-4)
    gain = 2 * (theirs["llf"][0] - theirs["poisson_llf"][0])
    test = res.poisson_test()
    assert_allclose(
        [test.statistic, test.pvalue], [gain, stats.chi2.sf(gain, 1) / 2], 1e-4
    )


@pytest.mark.parametrize("case", CASES)
def test_straight_curves_equal_glm_nb(data, case):
    res, theirs = straight(data, **CASES[case]), GLM_NB[case]
    check_against(res, theirs)
    means = res.get_prediction(data.head(6))
    assert_allclose(
        [means.predicted, means.se], [theirs["mean"], theirs["mean_se"]], 1e-6
    )
    counts = data.w if case == "weights" else 1
    assert_allclose((counts * res.resid_deviance**2).sum(), res.deviance)
    assert_allclose((counts * res.resid_pearson**2).sum(), res.pearson_chi2)
    assert_allclose((counts * res.get_distribution().logpmf(data.y)).sum(), res.llf)


def test_absorbed_effects_equal_dummies(data):
    with pytest.warns(exceptions.IncidentalParameterWarning):
        check_against(straight(data, FORMULA + " + absorb(g)"), GLM_NB["dummies"])


@pytest.mark.filterwarnings("ignore::plsim.exceptions.IncidentalParameterWarning")
def test_units_without_events_are_dropped_but_averaged_over(data):
    data.loc[data.g < 3, "y"] = 0
    res, rest = (
        straight(x, FORMULA + " + absorb(g)") for x in (data, data[data.g > 2])
    )
    assert res.nobs == 216 and res.alpha == pytest.approx(rest.alpha)
    effects = [x.get_effects().summary_frame().iloc[:, 0] for x in (res, rest)]
    assert_allclose(effects[0], 0.9 * effects[1], 1e-6)


def test_the_sandwich_has_the_observed_information(data):
    res = straight(data, cov_type="HC0")
    family = sm.families.NegativeBinomial(alpha=res.alpha)
    glm = sm.GLM.from_formula("y ~ a + b + z", data, family=family)
    assert_allclose(res.bse["z"], glm.fit(cov_type="HC0", tol=1e-13).bse["z"], 1e-6)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_counts_that_are_not_overdispersed_give_the_poisson_fit(data, cov_type):
    rng = np.random.default_rng(0)
    data["y"] = rng.binomial(
        8, stats.norm.cdf(np.sin(1.5 * data.a + data.b) + data.z / 4)
    )
    res = NegativeBinomialPLSIM.from_formula(FORMULA, data).fit(cov_type=cov_type)
    poisson = GPLSIM.from_formula(FORMULA, data, family=sm.families.Poisson())
    poisson = poisson.fit("spline", cov_type=cov_type)
    assert res.link_edf > 3
    # Early steps see some dispersion, so the two agree to the fits' own tolerance.
    for name in "params", "bse", "tvalues", "llf", "aic", "df_resid", "deviance":
        assert_allclose(getattr(res, name), getattr(poisson, name), 1e-4, err_msg=name)
    assert_allclose(res.ancillary.loc["alpha"], [0, np.nan, np.nan, np.nan])
    assert "this is the Poisson fit" in " ".join(str(res.summary()).split())
    assert tuple(res.poisson_test()) == (0, 1, 1)
    assert res.get_distribution().dist.name == "poisson"


@pytest.mark.parametrize("alpha", [1e-13, 1e-7, 1e-3, 0.06, 0.07, 1, 300])
def test_the_profile_is_exact_however_small_alpha_is(data, alpha):
    y, mean = data.y.to_numpy(float), np.exp(1 + data.a.to_numpy())
    profile = _Profile(y, mean, np.ones(len(y)), *np.unique(y, return_inverse=True))

    def loglike(alpha):  # it takes a complex step
        sums = np.append(0, np.log(1 + alpha * np.arange(y.max())).cumsum())
        x = alpha * mean
        series = sum((-x) ** k / (k + 1) for k in range(12))
        ratio = np.where(np.abs(x) < 0.05, series, np.log(1 + x) / x)
        own = sums[y.astype(int)] - (y * x + mean) * ratio
        return own + stats.poisson.logpmf(y, mean) + mean

    def scores(alpha):
        return loglike(alpha + 1e-30j).imag * 1e30

    by_row, by_count, information = profile._derivatives(alpha)
    assert_allclose(profile.deviance(alpha), -2 * loglike(alpha).sum(), 1e-11)
    assert_allclose(by_row + by_count[profile.places], scores(alpha), 1e-8, 1e-9)
    step = 1e-5 * (alpha + 1e-2)
    slope = (scores(alpha + step) - scores(alpha - step)).sum() / (2 * step)
    assert_allclose(information, -slope, 1e-6)


def test_a_large_count_that_is_fitted_exactly_does_not_hide_the_dispersion(data):
    y, mean = np.append(data.y, 1e6), np.append(np.full(len(data), data.y.mean()), 1e6)
    assert NegativeBinomial2.of(y, {}).alpha(np.log(mean), np.ones(len(y))) > 1


def test_a_slight_dispersion_has_limits_from_zero(data):
    data["y"] = np.random.default_rng(0).poisson(np.exp(1 + (data.a + data.b) / 3))
    value, error, lower, upper = straight(data).ancillary.loc["alpha"]
    assert 0 == lower < value < error and upper < value + 2.3 * error


def test_clusters_correct_the_test_against_poisson(data):
    plain = straight(data)
    res = plain.get_robustcov_results("cluster", groups="g")
    test, errors = res.poisson_test(), [x.ancillary.iloc[0, 1] for x in (plain, res)]
    assert test.plain_statistic == plain.poisson_test().statistic
    assert_allclose(test.statistic, test.plain_statistic * (errors[0] / errors[1]) ** 2)


def test_a_column_without_events_is_separation(data):
    data["rare"] = 1 * ((data.y == 0) & (data.g < 6))
    with pytest.warns(exceptions.SeparationWarning, match="from rare"):
        res = straight(data, FORMULA + " + rare")
    rest = straight(data[data.rare == 0])
    assert np.isinf(res.bse["rare"])
    assert_allclose(res.bse.drop("rare"), rest.bse, 1e-4)
    assert_allclose(res.ancillary, rest.ancillary, 2e-3)


def test_a_first_stage_agrees_with_the_bootstrap():
    rng, n = np.random.default_rng(0), 1000
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["a", "b", "iv", "v"])
    data["z"] = data.iv / 2 + data.v
    mean = np.exp(1 + (data.a + data.b) / 3 - data.z / 2 + data.v)
    data["y"] = rng.poisson(mean * rng.gamma(4, 1 / 4, n))
    res = straight(data, cov_type="HC3", first_stage="z ~ iv")
    assert abs(res.params["z"] + 0.5) < 3 * res.bse["z"]
    assert_allclose(res.bootstrap(150, seed=0).bse, res.bse, 0.15)


def test_saved_and_pickled_results_agree(data):
    model = NegativeBinomialPLSIM.from_formula(
        FORMULA + " + smooth(t)", data, exposure="t"
    )
    res = model.fit()
    res.save(file := io.BytesIO())
    file.seek(0)
    for again in plsim.load(file), pickle.loads(pickle.dumps(res)):
        for name in "summary", "get_effects", "poisson_test":
            assert str(getattr(again, name)()) == str(getattr(res, name)())


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda x: x.y - 1, "not negative, but y runs from -1"),
        (lambda x: x.y / 2, "whole number, but y is not .* exposure="),
        (0, "y is 0 in all rows"),
    ],
)
def test_what_is_no_count_is_refused(data, change, message):
    with pytest.raises(ValueError, match=message):
        NegativeBinomialPLSIM.from_formula(FORMULA, data.assign(y=change))
