"""One reference for every table, what rests on few clusters, and the wild bootstrap."""

import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.genmod.families import Poisson

import plsim
from plsim import _arrays
from plsim._inference import wild_cluster
from plsim._inference.covariance import DriscollKraay
from plsim._inference.scores import Errors
from plsim.exceptions import FewClustersWarning

pytestmark = pytest.mark.filterwarnings("ignore::plsim.exceptions.FewClustersWarning")
FORMULA = "y ~ D + z + index(a + b) + absorb(unit + t)"
DUMMIES = "y ~ D + z + a + b + C(unit) + C(t)"
UNITS = {"cov_type": "cluster", "cov_kwds": {"groups": "unit"}}
PERIODS = {"cov_type": "hac-groupsum", "cov_kwds": {"time": "t"}}
METHODS = pytest.mark.parametrize("method", ["profile", "spline"])


def panel(units=40, treated=4, periods=8):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(units * periods, 4)), columns=[*"abze"])
    data["unit"], data["t"] = np.divmod(data.index, periods)
    data["D"] = 1 * ((data.unit < treated) & (data.t >= periods // 2))
    mean = np.tanh(data.a + data.b) + 0.3 * data.D
    return data.assign(y=mean + data.e / 2, count=rng.poisson(np.exp(1 + mean)))


def fit(data, method="profile", formula=FORMULA, **options):
    return plsim.PLSIM.from_formula(formula, data).fit(method, **UNITS | options)


def reloaded(results):
    results.save(file := io.BytesIO())
    return plsim.load(io.BytesIO(file.getvalue()))


@METHODS
@pytest.mark.parametrize(
    "cov",
    [
        UNITS,
        {"cov_type": "cluster-crv3"},
        {"cov_kwds": {"groups": ["unit", "t"]}},
        PERIODS,
    ],
    ids=["cluster", "crv3", "two ways", "periods"],
)
def test_one_hypothesis_has_one_p_value(method, cov):
    fresh = fit(panel(), method, **cov)
    p, joint = (fresh.wald_test(x).pvalue for x in ("D", "D, z"))
    for results in fresh, reloaded(fresh):
        effects, terms = results.get_effects(), results.wald_test_terms().table
        contrast = results.get_contrast({"D": 0}, {"D": 1})
        exact = [results.pvalues.D, results.t_test("z, D").pvalue[1], terms.pvalue.D]
        assert_allclose([*exact, results.f_test("D").pvalue], p, rtol=1e-6)
        averages = [effects.pvalues.D, contrast.pvalues.item()]
        assert_allclose([*averages, results.get_margeff().pvalues[2]], p, rtol=0.02)
        for table in results, effects:
            ends = table.conf_int(table.pvalues.D).loc["D"]
            assert ends.abs().min() == pytest.approx(0, abs=1e-8)
    for table in effects, pickle.loads(pickle.dumps(effects)):
        assert table.wald_test("D").pvalue == pytest.approx(effects.pvalues.D)
        assert table.wald_test("D, z").pvalue == pytest.approx(joint, rel=0.02)
    for table in fresh, effects:
        assert "own degrees of freedom" in " ".join(str(table.summary()).split())


@pytest.mark.parametrize(
    ("cov", "use_t"), [(UNITS, True), (UNITS, False), (PERIODS, False)]
)
def test_use_t_gives_the_reference_of_statsmodels(cov, use_t):
    data = panel()
    keywords = {key: data[x].to_numpy() for key, x in cov["cov_kwds"].items()}
    keywords |= {"maxlags": 2} if cov is PERIODS else {}
    options = {"cov_type": cov["cov_type"], "cov_kwds": keywords, "use_t": use_t}
    ours = fit(data, "profile", "y ~ D + z + index(a + b)", bandwidth=np.inf, **options)
    theirs = smf.ols("y ~ D + z + a + b", data).fit(**options)
    assert_allclose(ours.conf_int().loc["D"], theirs.conf_int().loc["D"], rtol=1e-6)
    effects, joint = ours.get_effects(), theirs.wald_test("D, z", scalar=True).pvalue
    for table in ours, effects:
        assert pytest.approx(theirs.pvalues.D) == table.pvalues.D
        assert table.wald_test("D, z").pvalue == pytest.approx(joint)
    asked = ours.get_robustcov_results(cov["cov_type"], **keywords).t_test("D", use_t)
    assert asked.pvalue == pytest.approx(theirs.pvalues.D)


def test_a_table_in_blocks_has_the_same_tests(monkeypatch):
    results, null = fit(panel()), "a (t=1) = b (t=6)"
    whole = results.get_effects(["a", "b"], by="t")
    monkeypatch.setattr(_arrays, "_BLOCK_SIZE", 0)
    monkeypatch.setattr(_arrays, "_LEAST_BLOCK", 3)
    blocks, some = results.get_effects(["a", "b"], by="t"), np.diff(np.eye(16)[:5].T).T
    assert_allclose(blocks.conf_int(), whole.conf_int())
    assert blocks.wald_test(null).pvalue == pytest.approx(whole.wald_test(null).pvalue)
    # Many effects at once keep the corrected statistic, with a cautious freedom.
    for table in blocks, pickle.loads(pickle.dumps(blocks)):
        rough, exact = table.wald_test(some), whole.wald_test(some)
        assert exact.df_denom / 2 < rough.df_denom < exact.df_denom
        assert_allclose(*(x.fvalue * (1 + 3 / x.df_denom) for x in (rough, exact)))


def test_the_residuals_are_enlarged_once(monkeypatch):
    results, calls, enlarged = (
        fit(panel(), formula="y ~ D + index(a)"),
        [],
        Errors.enlarged,
    )
    monkeypatch.setattr(Errors, "enlarged", lambda *x: calls.append(0) or enlarged(*x))
    assert results.bse.D > 0
    assert not calls
    results.summary(), results.get_effects(by="t"), results.wald_test_terms()
    assert len(calls) == 1


def test_bands_and_predictions_take_t():
    data = panel(12)
    results, critical = fit(data), stats.t.isf(0.025, 11)
    link, mean = results.get_link([0.0]), results.get_prediction(data[:1])
    assert_allclose(link.upper - link.link, critical * link.se)
    assert_allclose(mean.conf_int()[:, 1] - mean.predicted, critical * mean.se)


@METHODS
@pytest.mark.parametrize("term", ["D", "I(1 - D)", "I(D + (t > 3))"])
def test_one_treated_cluster_gives_no_p_value(method, term):
    with pytest.warns(FewClustersWarning, match="no p-value for '.*D"):
        results = fit(panel(treated=1), method, FORMULA.replace("D", term))
    effects = results.get_effects(["D", "z"])
    for table, name in (results, term), (effects, "D"):
        assert table.pvalues.isna().tolist() == (table.params.index == name).tolist()
        assert table.conf_int().loc[name].isna().all()
    for test in results.t_test, results.wald_test, results.wild_test:
        with pytest.raises(ValueError, match="singles out one cluster"):
            test(np.eye(4)[2])
    with pytest.raises(ValueError, match="singles out one cluster"):
        effects.wald_test("D = z")


@METHODS
def test_one_treated_cluster_in_an_index_gives_no_p_value(method):
    formula = "count ~ index(a + b + D) + absorb(unit)"
    model = plsim.GPLSIM.from_formula(formula, panel(treated=1), family=Poisson())
    results = model.fit(method, **UNITS)
    for table in results, results.get_effects():
        assert table.pvalues.isna().tolist() == [False, False, True]


def test_two_unequal_treated_clusters_keep_their_p_value():
    data = panel(treated=2, periods=40)
    data = data[(data.unit != 1) | data.t.isin([0, 1, 38, 39])]
    assert 0 < fit(data).pvalues.D < 1


def test_few_treated_clusters_and_few_periods_warn():
    with pytest.warns(FewClustersWarning, match="decide 'D', .* of 40.*wild_test"):
        fit(panel())
    with pytest.warns(FewClustersWarning, match="only 8 periods"):
        fit(panel(), **PERIODS)


def test_an_event_study_has_no_test_across_periods():
    formula = "y ~ z + odd:C(t) + index(a + b) + absorb(unit + t)"
    pvalues = fit(panel().eval("odd = unit % 2"), "profile", formula, **PERIODS).pvalues
    assert pvalues.isna().tolist() == ["C(t)" in name for name in pvalues.index]


@pytest.mark.parametrize("b", [0.1, 0.3])
def test_lags_have_about_the_critical_value_of_kiefer_and_vogelsang(b):
    count = 200
    lags = DriscollKraay("", maxlags=int(b * count) - 1, periods=np.arange(count))
    totals = np.eye(count) - 1 / count
    unbiased = (
        lags.of_totals(totals).trace() / lags._lagged(totals, lags.periods).trace()
    )
    critical = stats.t.isf(0.025, (count - 1) * lags.df_share) * np.sqrt(unbiased)
    fixed_b = np.polyval([-0.5324, 0.4160, 2.9694, 1.96], b)
    assert critical == pytest.approx(fixed_b, rel=0.06)


@METHODS
@pytest.mark.parametrize("null", ["D = 0.1", "D = 0, z = 0.05"])
def test_wild_test_is_that_of_refits(method, null):
    data = panel(8).query("unit % 3 > 0 or t > 1")
    weights = 1 + data.index % 3 / 2
    model = plsim.PLSIM.from_formula(FORMULA, data, weights=weights)
    results = model.fit(method, bandwidth=np.inf, **UNITS)
    test = results.wild_test(null)
    assert test.statistic == pytest.approx(results.wald_test(null).statistic)

    linear, roots = smf.ols(DUMMIES, data), np.sqrt(weights.to_numpy())
    x, y = linear.exog * roots[:, None], linear.endog * roots
    names, values = zip(*(x.split(" = ") for x in null.split(", ")), strict=True)
    places = [linear.exog_names.index(name) for name in names]
    others, y = np.delete(x, places, 1), y - x[:, places] @ np.array(values, float)
    residual, inverse = y - others @ np.linalg.pinv(others) @ y, np.linalg.pinv(x)
    members, draws = np.eye(8)[data.unit], []
    for signs in itertools.product([1, -1], repeat=8):
        slopes = inverse @ (errors := residual * (members @ signs))
        totals = inverse[places] * (errors - x @ slopes) @ members
        draws.append(
            slopes[places] @ np.linalg.solve(totals @ totals.T, slopes[places])
        )
    draws = np.array(draws) / draws[0]
    assert_allclose(np.sort(test.draws) / test.statistic, np.sort(draws), 1e-5, 1e-8)
    assert test.pvalue == np.mean(draws > 1 - 1e-8)


def test_wild_test_of_a_glm_and_of_the_index(monkeypatch):
    formula = FORMULA.replace("y", "count", 1)
    model = plsim.GPLSIM.from_formula(formula, panel(treated=20), family=Poisson())
    results = model.fit(**UNITS)
    for null in "z", "a = b", "D = 0.3, z = 0":
        wild, wald = results.wild_test(null, seed=0), results.wald_test(null)
        assert wild.pvalue == pytest.approx(wald.pvalue, abs=0.05)
    monkeypatch.setattr(wild_cluster, "_MOST_KEPT", 0)
    monkeypatch.setattr(_arrays, "_BLOCK_SIZE", 10_000)
    assert_allclose(reloaded(results).wild_test(null, seed=0).draws, wild.draws, 1e-4)


def test_wild_test_takes_a_term_and_very_few_clusters():
    results = fit(panel(5, 2), formula="y ~ C(t % 3) + index(a + b)")
    test = results.wild_test("C(t % 3)", reps=99, seed=0)
    assert (test.df, "Webb" in test.name) == (2, True)
    assert len(np.unique(test.draws.round(9))) > 2**5


@pytest.mark.parametrize(
    ("cov_type", "keywords", "words"),
    [
        ("HC3", {}, "needs clusters, .*'HC3'"),
        ("hac-groupsum", {"time": "t"}, "'hac-groupsum'"),
        ("cluster", {"groups": ["unit", "t"]}, "two-way"),
        ("survey", {"psu": "unit"}, "'survey'"),
    ],
)
def test_wild_test_refuses_other_covariances(cov_type, keywords, words):
    with pytest.raises(ValueError, match=words):
        fit(panel(), cov_type=cov_type, cov_kwds=keywords).wild_test("D")


def test_wild_test_refuses_a_first_stage():
    data = panel().eval("b = b + z")
    model = plsim.PLSIM.from_formula("y ~ D + index(a + b)", data, first_stage="b ~ z")
    with pytest.raises(ValueError, match="first_stage"):
        model.fit(**UNITS).wild_test("D")


def test_several_indices_have_the_same_tests():
    def fitted(treated):
        formula, data = "y ~ I(1 - D) + index(a + b)", panel(treated=treated)
        return plsim.PLMIM.from_formula(formula, data).fit(**UNITS)

    results = fitted(20)
    assert results.pvalues.item() == pytest.approx(results.wald_test([1]).pvalue)
    wild = results.wild_test("I(1 - D)", seed=0)
    assert wild.pvalue == pytest.approx(results.pvalues.item(), abs=0.05)
    assert fitted(1).pvalues.isna().all()
