import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

import plsim

pytestmark = pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
FORMULA, M = "y ~ z + index(a + b + c)", 4


@pytest.fixture(scope="module")
def frames():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 6)), columns=list("abcdez"))
    signal = np.tanh(data.a + data.b) + data.z / 2 + data.d
    data = data.assign(y=5 + signal + rng.normal(size=200) / 2, g=np.arange(200) % 12)
    lost = rng.random((200, 2)) < 0.2
    return [
        data.assign(**data[["b", "z"]].mask(lost, rng.normal(size=(200, 2))))
        for _ in range(M)
    ]


def fit_all(frames, formula=FORMULA, **options):
    return [plsim.PLSIM.from_formula(formula, x).fit(**options) for x in frames]


@pytest.fixture(scope="module")
def fits(frames):
    return fit_all(frames, cov_type="nonrobust")


def by_hand(values, errors, complete):
    values, errors = np.array(values), np.array(errors)
    between = (1 + 1 / M) * values.var(axis=0, ddof=1)
    total = (errors**2).mean(axis=0) + between
    share = between / total
    df = (M - 1) / share**2
    if complete is not None:
        observed = (complete + 1) / (complete + 3) * complete * (1 - share)
        df = df * observed / (df + observed)
    increase = share / (1 - share)
    fmi = (increase + 2 / (df + 3)) / (1 + increase)
    return values.mean(axis=0), np.sqrt(total), df, fmi


def test_results_follow_the_rules(fits):
    pooled, complete = plsim.pool(fits), np.mean([x.df_resid for x in fits])
    mean, se, df, fmi = by_hand(
        [x.params for x in fits], [x.bse for x in fits], complete
    )
    assert_allclose(
        [pooled.params, pooled.bse, pooled.df, pooled.fmi], [mean, se, df, fmi]
    )
    assert_allclose(pooled.pvalues, 2 * stats.t.sf(abs(mean / se), df))
    assert_allclose(pooled.conf_int(0.1)[1], mean + stats.t.isf(0.05, df) * se)
    assert_allclose(np.diag(pooled.cov_params()), se**2)
    copied = plsim.pool(pickle.loads(pickle.dumps(fits)))
    assert str(pickle.loads(pickle.dumps(copied))) == str(pooled)
    assert "z" in str(summary_col([pooled, fits[0]]))


def test_ratios_are_pooled_on_the_log_scale(frames):
    tables = [x.get_contrast({"z": 0}, {"z": 1}, ratio=True) for x in fit_all(frames)]
    logs, errors = zip(
        *((np.log(x.params), x.bse / x.params) for x in tables), strict=True
    )
    (mean, se, df, _), pooled = by_hand(logs, errors, None), plsim.pool(tables)
    assert_allclose(pooled.params, np.exp(mean))
    assert_allclose(pooled.pvalues, 2 * stats.t.sf(abs(mean / se), df))
    assert_allclose(pooled.conf_int()[0], np.exp(mean - stats.t.isf(0.025, df) * se))


def test_quantiles_may_differ_between_the_tables(fits):
    assert "In the first data set" in str(plsim.pool(x.joint_effect() for x in fits))


def test_few_clusters_set_the_complete_degrees_of_freedom(frames, fits):
    fits = [x.get_robustcov_results("cluster", groups=frames[0].g) for x in fits]
    for tables in fits, [x.get_effects() for x in fits]:
        assert plsim.pool(tables).df.max() < 11
        same = plsim.pool([tables[0]] * 2)
        widths = [np.ptp(x.conf_int().loc["z"]) for x in (same, tables[0])]
        assert 1 < widths[0] / widths[1] < 1.06


def test_each_index_is_aligned(frames):
    # The sign of e, which is noise, sets that of the second index.
    frames = [frames[0], frames[0].assign(e=-frames[0].e)]
    fits = fit_all(frames, "y ~ z + index(a + b) + index(e + d)")
    assert fits[0].params["d"] * fits[1].params["d"] < 0
    kept = ["a", "b", "d", "z"]
    assert_allclose(plsim.pool(fits).params[kept], fits[0].params[kept], atol=1e-3)
    with pytest.raises(ValueError, match="opposite directions"):
        plsim.pool(fit_all(frames, "y ~ index(e + d)", normalize="e"))


def test_a_fixed_coefficient_has_no_test(frames):
    table = plsim.pool(fit_all(frames, normalize="a")).summary_frame()
    assert table.loc["a"].iloc[0] == 1
    assert table.loc["a"].iloc[1:].isna().all()
    assert table.drop("a").notna().all(axis=None)


def test_unlike_tables_are_refused(frames, fits):
    first, data = fits[0], frames[1]
    fewer = fit_all([data], "y ~ index(a + b + c)", cov_type="nonrobust")[0]
    gamma = sm.families.Gamma(sm.families.links.Log())
    for pair in [
        (first, fewer),
        (first, fit_all([data], cov_type="nonrobust", normalize="a")[0]),
        (first, plsim.GPLSIM.from_formula(FORMULA, data, family=gamma).fit()),
        (first, first.get_effects()),
        (first.joint_effect(), fewer.joint_effect()),
        [first.get_contrast({x: 0}, {x: 1}) for x in "ab"],
    ]:
        with pytest.raises(ValueError, match="different models"):
            plsim.pool(pair)
    for few in [], [first], first:
        with pytest.raises(ValueError, match="at least two"):
            plsim.pool(few)
    with pytest.raises(TypeError, match="not a Series"):
        plsim.pool([x.params for x in fits])


def test_eform_gives_the_odds_ratios_of_the_linear_part(frames, fits):
    formula, family = "I(y > 5) ~ z + index(a + b)", sm.families.Binomial()
    logits = [
        plsim.GPLSIM.from_formula(formula, x, family=family).fit(bandwidth=np.inf)
        for x in frames[:2]
    ]
    pooled = plsim.pool(logits)
    index, linear, _ = (x.data for x in pooled.summary(eform=True, full=True).tables)
    assert index[1:] == pooled.summary().tables[0].data[1:3]
    assert linear[0][1] == "Odds Ratio"
    expected = np.exp([pooled.params["z"], *pooled.conf_int().loc["z"]])
    assert_allclose([float(linear[1][j]) for j in (1, 5, 6)], expected, atol=1e-3)
    for tables in fits, [x.get_effects() for x in logits]:
        with pytest.raises(ValueError, match="eform=True needs"):
            plsim.pool(tables).summary(eform=True)
