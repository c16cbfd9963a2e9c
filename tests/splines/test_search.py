"""The search finds what is there, and no more."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from splines.samples import (
    CURVES,
    DATA,
    FORMULA,
    GIVEN,
    LABELS,
    TRUTH,
    fit,
    model,
    sample,
)
from statsmodels.genmod import families

from plsim import exceptions


def assert_near(results, truth):
    assert results.converged
    gaps = (results.params - truth) / results.bse
    assert (gaps[truth.index].abs() < 3.5).all(), gaps


def test_two_indices_and_a_smooth_are_found(several):
    assert several.method == "spline"
    assert_near(several, TRUTH)
    assert several.bse.max() < 0.04
    assert np.std(several.fittedvalues - DATA.signal) < 0.08


@pytest.mark.parametrize("seed", range(4))
def test_symmetric_links_are_found(seed):
    data = sample(seed=seed).eval("u = 0.8 * a + 0.6 * b\nv = 0.6 * c - 0.8 * e")
    data["y"] = data.u**2 / 2 + np.cos(2 * data.v) + data.noise
    results = fit("y ~ index(a + b + x) + index(c + e + z)", data)
    assert_near(results, pd.Series({**TRUTH[:4], "x": 0, "z": 0}))
    assert results.bse.max() < 0.04


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
@pytest.mark.parametrize("slope", [0, 1])
def test_noise_is_not_bent(slope):
    edf = []
    for seed in range(10):
        data = sample(200, seed)
        data["y"] = slope * (data.a + data.b + data.x) + data.noise
        edf.append(fit("y ~ index(a + b + c + e) + smooth(x)", data).curves["edf"])
    index, smooth = np.transpose(edf)
    assert (index < 1.01).sum() >= 8
    assert smooth.mean() < 1.6


def test_an_idle_index_is_named():
    with pytest.warns(exceptions.FlatLinkWarning, match=r"index\(idle \+ weight\)"):
        fit(f"y ~ z + w + {CURVES} + index(idle + weight)")


def test_a_rival_is_reported_with_its_start():
    half = sample(200).eval("y = a ** 2 + b ** 2 + noise")
    data = pd.concat([half, half.assign(a=half.b, b=half.a)])
    data["y"] = np.cos(3 * data.a) + np.cos(3 * data.b) + data.x + data.noise
    formula = "y ~ index(a + b) + smooth(x)"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = fit(formula, data)
        (said,) = [w for w in caught if w.category is exceptions.RivalOptimumWarning]
        start = str(said.message).partition("[")[2].partition("]")[0].split(",")
        rival = fit(formula, data, start_params=np.array(start, float))
    assert abs(rival.params @ results.params) < 0.3
    assert rival.llf == pytest.approx(results.llf, abs=0.1)


@pytest.mark.parametrize("counts", [False, True])
def test_a_basis_grows_for_fourteen_yearly_cycles(counts):
    rng, day = np.random.default_rng(0), np.arange(5114)
    truth, heat = np.cos(2 * np.pi * day / 365.25) / 10, rng.normal(size=len(day))
    data = {"day": day, "heat": heat, "y": truth + rng.normal(0, 0.1, len(day))}
    options = {}
    if counts:
        data["y"] = rng.poisson(100 * np.exp(truth))
        options["family"] = families.Poisson()
    results = model("y ~ smooth(day) + smooth(heat)", data, **options).fit()
    assert results.curves["edf"].iloc[0] > 50
    assert results.curves["edf"].iloc[1] < 3
    assert np.std(results.predict(which="linear") - truth) < 0.02


def test_a_basis_that_is_mostly_unused_does_not_grow():
    family = families.Poisson()
    results = model("visits ~ z + w + " + CURVES, family=family, freq_weights="copies")
    results = results.fit()
    knots = [len(x.knots) for x in results._regression.fitted.penalised.model.bases]
    assert (knots < 6 * results.curves["edf"]).all()


@pytest.mark.parametrize("df", [1, 2.5, 6, 20])
def test_df_fixes_the_flexibility(df):
    formula = f"y ~ z + w + index(a + b, df={df}) + index(c + e) + smooth(x, df={df})"
    edf = fit(formula).curves["edf"]
    assert_allclose(edf.iloc[[0, 2]], df, atol=0.02)


def test_df_is_for_each_group_and_counts_only_what_the_curve_itself_holds():
    results = fit("grouped ~ a + smooth(a, df=4) + smooth(x, by=g, df=3)")
    assert_allclose(results.curves["edf"], [4, 6], atol=0.02)


def test_one_degree_of_freedom_is_least_squares():
    results = fit("y ~ z + smooth(a, df=1) + smooth(x, df=1)")
    ols = sm.OLS.from_formula("y ~ z + a + x", DATA).fit(cov_type="HC3")
    assert_allclose(results.get_prediction().se_mean, ols.get_prediction().se_mean)
    assert_allclose(results.fittedvalues, ols.fittedvalues, atol=1e-9)


def test_normalize_takes_a_column_of_each_index(several):
    results = several.model.fit(normalize=["e", "b"])
    p = several.params
    assert_allclose(results.params, [p.a / p.b, 1, p.c / p.e, 1, p.z, p.w], 1e-9)
    assert results.bse.isna().tolist() == [False, True, False, True, False, False]
    assert_allclose(results.predict(DATA), several.fittedvalues, atol=1e-9)
    one = several.model.fit(normalize="e").params
    assert_allclose(one, [p.a, p.b, p.c / p.e, 1, p.z, p.w], 1e-9)


def test_standardize_rescales_one_index(several):
    formula = several.model.formula.replace("c + e", "c + e, standardize=True")
    found = fit(formula, DATA.assign(c=DATA.c * 100))
    second = several.params[["c", "e"]] * DATA[["c", "e"]].std()
    assert_allclose(found.params[2:4], second / np.linalg.norm(second), 1e-6)
    assert_allclose(found.params[:2], several.params[:2], 1e-6)


@pytest.mark.parametrize(
    "start", [[1, 1, 1, -1], [-8, -6, 1e-9, -1e-9, 0, 0], dict(TRUTH[3::-1])]
)
def test_a_near_start_gives_the_same_optimum(several, start):
    found = several.model.fit(start_params=start)
    assert ((found.params - several.params) / several.bse).abs().max() < 0.05


def test_a_start_replaces_the_search():
    data = DATA.assign(y=np.cos(3 * DATA.a) + 0.7 * np.cos(3 * DATA.b) + DATA.noise)
    own = model("y ~ index(b + a) + smooth(x)", data)
    assert abs(own.fit(normalize="a").params["b"]) < 0.1
    assert own.fit(start_params=[1, 0]).params["b"] > 0.99


def test_too_few_steps_are_reported(several):
    with pytest.warns(exceptions.ConvergenceWarning):
        assert not several.model.fit(maxiter=0, tol=1e-9).converged


def test_a_modifier_finds_its_own_index(modified):
    truth = TRUTH[:5].rename({"c": "w:c", "e": "w:e"})
    assert_near(modified, truth)


@pytest.mark.parametrize(
    "curves", ["w * index(c + e)", "w * smooth(c)", "w + w:index(c + e, by=g)"]
)
@pytest.mark.filterwarnings("ignore::plsim.exceptions.FlatLinkWarning")
@pytest.mark.filterwarnings("ignore::plsim.exceptions.NormalizationWarning")
def test_the_coefficient_of_a_modifier_is_its_average_effect(curves):
    formula = f"modified ~ z + index(a + b) + {curves}"
    results = model(formula, weights="weight").fit()
    low, high = (results.predict(DATA.assign(w=w)) for w in (0, 1))
    average = np.average(high - low, weights=DATA.weight)
    assert results.params["w"] == pytest.approx(average, rel=1e-9)
    given_the_rows = results.get_effects("w", data=GIVEN)
    assert results.bse["w"] == pytest.approx(given_the_rows.bse.item(), rel=1e-6)


FAMILIES = {
    "logit": (families.Binomial(), lambda rng, mean: rng.random(len(mean)) < mean),
    "probit": (
        families.Binomial(families.links.Probit()),
        lambda rng, mean: rng.random(len(mean)) < mean,
    ),
    "poisson": (families.Poisson(), lambda rng, mean: rng.poisson(mean)),
    "negative binomial": (
        families.NegativeBinomial(alpha=0.2),
        lambda rng, mean: rng.negative_binomial(5, 5 / (5 + mean)),
    ),
    "gamma": (
        families.Gamma(families.links.Log()),
        lambda rng, mean: rng.gamma(5, mean / 5),
    ),
    "inverse gaussian": (
        families.InverseGaussian(families.links.Log()),
        lambda rng, mean: rng.wald(mean, 30),
    ),
    "tweedie": (
        families.Tweedie(var_power=1.5),
        lambda rng, mean: rng.gamma(rng.poisson(4 * mean**0.5), mean**0.5 / 4),
    ),
    "log gaussian": (
        families.Gaussian(families.links.Log()),
        lambda rng, mean: rng.normal(mean, 0.5),
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_finds_the_truth(name):
    (family, draw), data = FAMILIES[name], sample(1500, 1)
    data["y"] = draw(np.random.default_rng(2), family.link.inverse(data.signal))
    results = model(data=data, family=family).fit()
    assert_near(results, TRUTH)
    assert (results.curves["edf"] > 2).all()
    errors = (results.predict(which="linear") - data.signal) / (
        results.get_prediction().se_mean * abs(family.link.deriv(results.mu))
    )
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.4


def test_a_start_at_the_truth_stays_near_it_under_a_log_link():
    data = sample(1500, 1)
    data["y"] = np.random.default_rng(2).normal(np.exp(data.signal), 0.5)
    own = model(data=data, family=FAMILIES["log gaussian"][0])
    assert own.fit(start_params=TRUTH).scale == pytest.approx(0.25, rel=0.1)


@pytest.mark.filterwarnings("ignore:The InversePower link function")
def test_a_link_with_a_boundary():
    rng = np.random.default_rng(0)
    data = DATA.assign(y=rng.gamma(400, 1 / (4 + DATA.signal) / 400))
    assert_near(model(data=data, family=families.Gamma()).fit(), TRUTH)


def test_successes_and_failures():
    wins = np.random.default_rng(0).binomial(20, 1 / (1 + np.exp(-DATA.signal)))
    data, formula = DATA.assign(s=wins, f=20 - wins), f"s + f ~ z + w + {CURVES}"
    assert_near(model(formula, data, family=families.Binomial()).fit(), TRUTH)


def test_a_first_stage_removes_the_bias_of_an_endogenous_column():
    data, rng = sample(1500), np.random.default_rng(1)
    shock = rng.normal(size=len(data))
    data["y"] += (data.idle + shock - data.z) / 2 + shock
    data["z"] = data.idle + shock
    assert fit(data=data).params["z"] > 0.9
    results = model(data=data, first_stage="z ~ idle").fit()
    assert_near(results, TRUTH)
    assert list(results.curves.index) == LABELS
    assert results.endogeneity_test().pvalue < 1e-10
    assert results.first_stage["z"].params["idle"] == pytest.approx(1, abs=0.1)
    # The residual as a plain column gives the same fit, with errors that are too small.
    first = sm.OLS.from_formula("z ~ idle + w + a + b + c + e + x", data).fit()
    by_hand = fit(f"y ~ z + w + r + {CURVES}", data.assign(r=first.resid))
    assert_allclose(results.params, by_hand.params, 1e-4)
    assert results.bse["z"] > 2 * by_hand.bse["z"]


def test_a_survey_of_whole_clusters_has_their_errors():
    own = model(sampling_weights="weight")
    results = own.fit(cov_type="survey", cov_kwds={"psu": "firm"})
    assert_near(results, TRUTH)
    clustered = results.get_robustcov_results("cluster", groups="firm")
    factor = np.sqrt(results.df_resid / (len(DATA) - 1))
    assert_allclose(results.bse, clustered.bse * factor, 0.01)


@pytest.mark.parametrize("formula", ["y ~ z + smooth(a) + smooth(x)", FORMULA])
def test_repeated_rows_buy_no_flexibility(formula):
    once, repeated = (fit(formula, pd.concat([DATA[:200]] * k)) for k in (1, 5))
    assert_allclose(repeated.curves["edf"], once.curves["edf"], 0.2)


def test_near_copies_within_clusters_buy_no_flexibility():
    data, formula = DATA[:150], "y ~ z + smooth(a) + smooth(x)"
    copies = pd.concat([data] * 8).reset_index(names="row")
    jitter = np.random.default_rng(0).normal(0, 0.02, (len(copies), 4))
    copies[["y", "z", "a", "x"]] += jitter
    once = fit(formula, data).curves["edf"]
    aware = fit(formula, copies, cov_type="cluster", cov_kwds={"groups": "row"})
    assert_allclose(aware.curves["edf"], once, 0.1)
    assert fit(formula, copies).curves["edf"].sum() > 1.3 * once.sum()
