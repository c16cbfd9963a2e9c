"""Tobin's model, against R's survreg and against its formulas written out."""

import io
import json
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import plsim
from plsim import CensoredPLSIM, exceptions
from plsim._likelihoods.censored import mills_ratio

FOLDER = Path(__file__).parents[1] / "fixtures" / "censored"
SURVREG = json.loads((FOLDER / "survreg.json").read_text())
FORMULA, LIMITS = "y ~ z + index(a + b)", {"left": "lod", "right": 2}
STRAIGHT = {"bandwidth": np.inf, "tol": 1e-8}
CLUSTERS = {"groups": "g", "use_correction": False}
CASES = {
    "plain": ({}, {"cov_type": "nonrobust"}),
    "robust": ({}, {"cov_type": "HC0"}),
    "cluster": ({}, {"cov_type": "cluster", "cov_kwds": CLUSTERS}),
    "counts": ({"freq_weights": "w"}, {"cov_type": "nonrobust"}),
    "sampling": ({"sampling_weights": "w"}, {"cov_type": "HC0"}),
    "right": ({"left": None}, {"cov_type": "nonrobust"}),
}


@pytest.fixture
def data():
    return pd.read_csv(FOLDER / "data.csv")


def straight(data, case="plain"):
    """Return our fit, and survreg's parameters with their covariance."""
    (given, options), theirs = CASES[case], SURVREG[case]
    model = CensoredPLSIM.from_formula(FORMULA, data, **LIMITS | given)
    params = np.append(theirs["coef"], np.log(theirs["sigma"]))
    return model.fit(**STRAIGHT, **options), params, np.reshape(theirs["cov"], (5, 5))


def bent(n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["a", "b", "z", "e"])
    latent = 2 * np.sin(1.2 * data.a + 0.9 * data.b) + data.z / 2 + data.e
    return data.assign(y=latent.clip(0), latent=latent, d=rng.integers(2, size=n))


def clipped_mean(params, rows):
    """The textbook's formula, with a far number for an infinite limit."""
    mean = params[0] + rows[["a", "b", "z"]].to_numpy() @ params[1:4]
    sigma, left = np.exp(params[4]), rows.lod.clip(-50).to_numpy()
    a, b = (left - mean) / sigma, (2 - mean) / sigma
    ends = left * stats.norm.cdf(a) + 2 * stats.norm.sf(b)
    inside = mean * (stats.norm.cdf(b) - stats.norm.cdf(a))
    return ends + inside + sigma * (stats.norm.pdf(a) - stats.norm.pdf(b))


def by_delta(function, params, cov):
    gradient = np.atleast_2d(approx_fprime(params, function, 1e-4, centered=True))
    return function(params), np.sqrt((gradient @ cov * gradient).sum(axis=1))


@pytest.mark.parametrize("case", CASES)
def test_straight_curves_equal_survreg(data, case):
    res, params, cov = straight(data, case)
    effects = res.get_effects(["a", "b", "z"]).summary_frame()
    assert_allclose(effects.iloc[:, 0], params[1:4], 1e-7)
    assert_allclose(effects.iloc[:, 1], np.sqrt(cov.diagonal()[1:4]), 1e-7)
    assert_allclose(res.bse["z"], np.sqrt(cov[3, 3]), 1e-7)
    sigma = np.exp(params[4])
    assert_allclose(res.ancillary.iloc[0, :2], [sigma, sigma * cov[4, 4] ** 0.5], 1e-7)
    assert_allclose([res.sigma, res.scale], [sigma, sigma**2], 1e-7)
    means = res.get_prediction(data.head(6))
    assert_allclose(means.predicted, SURVREG[case]["mean"], 1e-6)
    assert_allclose(means.se, SURVREG[case]["mean_se"], 1e-7)
    if case != "sampling":  # whose weights are scaled to average one
        assert_allclose(
            [[res.llf], [res.aic]], [SURVREG[case][k] for k in ("llf", "aic")]
        )


@pytest.mark.parametrize("cov_type", ["cluster-crv3", "cluster-jk"])
def test_the_jackknife_is_near_that_of_refits(data, cov_type):
    res = straight(data)[0].get_robustcov_results(cov_type, groups="g")
    refits = (straight(data[data.g != g])[0] for g in range(30))
    errors = np.std([[*x.params, x.sigma] for x in refits], axis=0) * 29**0.5
    assert_allclose([*res.bse, res.ancillary.iloc[0, 1]], errors, 0.04)


def test_influence_and_residuals_allow_for_the_censoring(data):
    res = straight(data)[0]
    found = res.get_influence()
    linear = found.dfbeta[:, 2] * (1 - found.hat_matrix_diag)
    assert_allclose(linear[:6], SURVREG["plain"]["dfbeta_z"], 1e-6)
    top, mean = data.y == 2, res.fittedvalues
    expected = stats.truncnorm.mean((2 - mean[top]) / res.sigma, np.inf) * res.sigma
    assert_allclose(res.resid_generalized[top], expected, 1e-7)
    assert abs(res.resid_generalized.mean()) < 1e-8


@pytest.mark.parametrize("case", ["plain", "cluster"])
def test_observed_means_and_effects_follow_the_delta_method(data, case):
    res, params, cov = straight(data, case)
    rows = data.head(40)

    def mean(p, **values):
        return clipped_mean(p, rows.assign(**values))

    def slopes(p, of=np.asarray):
        return (of(mean(p, a=rows.a + 1e-4)) - of(mean(p, a=rows.a - 1e-4))) / 2e-4

    found = res.get_prediction(rows, which="observed")
    assert_allclose([found.predicted, found.se], by_delta(mean, params, cov), 1e-6)
    assert_allclose(res.predict(rows, "observed"), found.predicted)
    lower, upper = found.conf_int().T
    assert (rows.lod < lower).all() and (upper < 2).all()

    def check(effects, function):
        expected = np.hstack(by_delta(function, params, cov))
        assert_allclose(effects.summary_frame().iloc[0, :2], expected, 1e-5)

    on = {"which": "observed", "data": rows}
    check(res.get_effects("a", **on), lambda p: slopes(p).mean())
    check(
        res.get_contrast({"z": 0}, {"z": 1}, **on),
        lambda p: (mean(p, z=1) - mean(p, z=0)).mean(),
    )
    on["data"] = rows = rows.assign(lod=0.25)
    check(res.get_effects("a", method="eydx", **on), lambda p: slopes(p, np.log).mean())


def test_limits_are_read_again_from_new_data(data):
    res = straight(data)[0]
    higher = data.assign(lod=data.lod + 1)
    assert_allclose(
        res.predict(higher, "observed"), res.predict(which="observed", left=higher.lod)
    )
    effects = [
        res.get_effects("z", which="observed", data=x).summary_frame().iloc[0, 0]
        for x in (None, data, higher)
    ]
    assert effects[0] == effects[1] < effects[2] < 0
    free = res.predict(data, "observed", left=-np.inf, right=np.inf)
    assert_allclose(free, res.predict(data))

    gaps = data.head(3).assign(lod=[0, np.nan, 0], a=[0, 0, np.nan])
    frame = res.get_prediction(gaps, "observed").summary_frame()
    assert frame.isna().sum(axis=1).tolist() == [0, 4, 4]
    with pytest.raises(ValueError, match="missing limit"):
        res.get_effects(which="observed", data=gaps)
    with pytest.raises(ValueError, match="column 'lod'"):
        res.predict(data.drop(columns="lod"), "observed")
    with pytest.raises(ValueError, match="for which='observed'"):
        res.predict(data, left=0)


def test_a_missing_limit_drops_its_row(data):
    gaps = data.assign(lod=data.lod.where(data.index > 9))
    assert_allclose(straight(gaps)[0].params, straight(data[10:])[0].params)
    with pytest.raises(ValueError, match="lod"):
        CensoredPLSIM.from_formula(FORMULA, gaps, **LIMITS, missing="raise")


def test_single_precision_still_meets_its_limit():
    data = bent()
    for limit in 0.1, 0.7:  # one rounds up, and one down
        single = data.assign(y=data.latent.clip(limit).astype("float32"))
        res = CensoredPLSIM.from_formula(FORMULA, single, left=limit).fit(**STRAIGHT)
        assert res.n_censored.tolist() == [(data.latent < limit).sum(), 0]


@pytest.mark.parametrize("unit, origin", [(1e-9, 0), (1e9, 0), (1, 1e9), (-1, 0)])
def test_the_units_of_the_response_do_not_matter(unit, origin):
    def numbers(unit, origin):
        data = bent().assign(y=lambda x: x.y * unit + origin)
        limit = {"left" if unit > 0 else "right": origin}
        res = CensoredPLSIM.from_formula(FORMULA, data, **limit).fit()
        effects = res.get_effects(which="observed").summary_frame()
        sizes = [*effects.iloc[:, :2].to_numpy().ravel(), *res.ancillary.iloc[0]]
        return [res.edf, *res.tvalues.abs(), *np.abs(sizes) / abs(unit)]

    assert_allclose(numbers(unit, origin), numbers(1, 0), 1e-4)


def test_mills_ratio_is_stable_in_both_tails():
    u = np.array([-1e12, -1e6, -1001, -999, -30, 0, 12])
    ratio, excess = mills_ratio(u)
    assert_allclose(
        ratio[3:], np.exp((stats.norm.logpdf(u) - stats.norm.logcdf(u))[3:])
    )
    assert_allclose(ratio[:4] * excess[:4], 1 - 1 / u[:4] ** 2, 1e-8)


def test_an_exact_fit_warns(data):
    exact = data.assign(y=(data.a + data.b - data.z).clip(0))
    with pytest.warns(exceptions.SeparationWarning, match="sigma tends to zero"):
        res = CensoredPLSIM.from_formula(FORMULA, exact, left=0).fit()
    assert_allclose(res.params, [0.5**0.5, 0.5**0.5, -1], 1e-6)
    assert "sigma tends to zero" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("which", ["latent", "observed"])
def test_a_column_of_censored_rows_is_separation(which):
    data = bent().assign(rare=lambda x: 1 * ((x.y == 0) & (x.index < 40)))
    formula, rest = FORMULA + " + d", data[data.rare == 0]
    with pytest.warns(exceptions.SeparationWarning, match="from rare"):
        res = CensoredPLSIM.from_formula(formula + "+ rare", data, left=0).fit(
            **STRAIGHT
        )
    others = CensoredPLSIM.from_formula(formula, rest, left=0).fit(**STRAIGHT)
    assert np.isinf(res.bse["rare"])
    assert_allclose(res.bse.drop("rare"), others.bse, 1e-4)
    found = res.get_effects(which=which).summary_frame().iloc[:, :2]
    expected = others.get_effects(which=which).summary_frame().iloc[:, :2]
    share = len(rest) / len(data) if which == "observed" else 1
    assert found.loc["rare"].isna().all()
    assert_allclose(found.drop("rare").iloc[:, 0], expected.iloc[:, 0] * share, 1e-4)
    assert_allclose(found.drop("rare").iloc[:, 1], expected.iloc[:, 1] * share, 0.02)


def test_heavy_censoring_converges_quickly():
    data = bent(800)
    limit = data.latent.quantile(0.8)
    data["y"] = data.latent.clip(limit)
    res = CensoredPLSIM.from_formula(FORMULA, data, left=limit).fit()
    assert res.converged and res.n_iter < 6 and res.link_edf > 3
    assert (np.abs(res.params - [0.8, 0.6, 0.5]) < 3 * res.bse).all()


def test_a_first_stage_gives_the_structural_effects():
    rng, n = np.random.default_rng(0), 1500
    data = pd.DataFrame(rng.normal(size=(n, 5)), columns=["a", "b", "iv", "v", "e"])
    data["z"] = data.iv / 2 + data.v
    mean = data.a + data.b / 2 + data.z / 2
    data["y"] = (mean + data.v + data.e).clip(0)
    model = CensoredPLSIM.from_formula(FORMULA, data, left=0, first_stage="z ~ iv")
    res = model.fit(bandwidth=np.inf)
    effect, error = res.get_effects("z", which="observed").summary_frame().iloc[0, :2]
    assert abs(effect - stats.norm.cdf(mean / 2**0.5).mean() / 2) < 3 * error
    assert abs(res.sigma - 1) < 3 * res.ancillary.iloc[0, 1]
    assert_allclose(res.bootstrap(150, seed=0).bse, res.bse, 0.15)
    assert res.endogeneity_test().pvalue < 1e-6


def test_saved_and_pickled_results_agree(data):
    res = CensoredPLSIM.from_formula(FORMULA + " + smooth(w)", data, **LIMITS).fit()
    res.save(file := io.BytesIO())
    file.seek(0)
    means = pickle.loads(pickle.dumps(res.get_prediction(data, "observed")))
    for again in plsim.load(file), pickle.loads(pickle.dumps(res)):
        assert str(again.summary()) == str(res.summary())
        assert_allclose(
            again.get_prediction(data, "observed").conf_int(), means.conf_int()
        )
        assert str(again.joint_effect(which="observed")) == str(
            res.joint_effect(which="observed")
        )


def test_the_summary_and_plots_say_what_they_show(data):
    res = straight(data)[0]
    text = " ".join(str(res.summary()).split())
    assert f"Left-censored: {(data.y == data.lod).sum()}" in text
    assert f"Right-censored: {(data.y == 2).sum()}" in text
    assert "on the left at lod and on the right at 2." in text
    for which in "latent", "observed":
        label = res.plot_effect("a", which=which).axes[0].get_ylabel()
        assert label == f"{which.title()} mean of y"
    plt.close("all")


def test_models_with_other_limits_are_not_nested(data):
    smaller = CensoredPLSIM.from_formula(
        "y ~ index(a + b)", data.assign(lod=-np.inf), **LIMITS
    )
    with pytest.raises(ValueError, match="censoring"):
        straight(data)[0].compare_lr_test(smaller.fit(**STRAIGHT))


@pytest.mark.parametrize(
    "limits, message",
    [
        ({}, "y has no limit. Give left="),
        ({"left": -np.inf}, "y has no limit"),
        ({"left": 0}, "y is below its limit left=0.0 in .* Set a censored"),
        ({"right": "z"}, "y is above its limit right='z'"),
        ({"left": "lod", "right": 0}, "left='lod' is not below right=0.0 in .* Swap"),
        ({"left": "y"}, "All 240 rows of y are at a limit"),
        ({"left": np.nan}, "left is NaN"),
        ({"left": True}, "left must be a number"),
        ({"left": "lodd"}, "lod"),
        ({"left": [0, 1]}, "left"),
    ],
)
def test_bad_limits_are_refused(data, limits, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CensoredPLSIM.from_formula(FORMULA, data, **limits)


def test_what_does_not_hold_is_refused(data):
    with pytest.raises(ValueError, match=r"absorb is not offered.*C\(group\)"):
        CensoredPLSIM.from_formula(FORMULA + " + absorb(g)", data, **LIMITS)
    with pytest.raises(ValueError, match="wild_test is not offered"):
        straight(data, "cluster")[0].wild_test("z")
