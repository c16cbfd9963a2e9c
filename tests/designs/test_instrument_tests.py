"""Hansen's test, and Anderson and Rubin's intervals."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.genmod.families import Binomial, Poisson

import plsim
from plsim.exceptions import PlsimWarning, WeakInstrumentWarning

pytestmark = pytest.mark.filterwarnings("ignore:The instruments of .* are weak")
METHODS = pytest.mark.parametrize("method", ["profile", "spline"])
FORMULA, FIRST = "y ~ d + index(a + b)", "d ~ p + q + r"
COVARIANCES = {
    "nonrobust": {},
    "HC0": {},
    "HC3": {},
    "HAC": {"maxlags": 3},
    "cluster": {"groups": np.arange(400) // 8, "use_correction": False},
}


def sample(strength=0.5, seed=0):
    """The coefficient of d is 0.5, and e is a second endogenous variable."""
    rng, firm = np.random.default_rng(seed), np.arange(400) // 8
    a, b, p, q, r, u, v, noise = rng.normal(size=(8, 400))
    p += a**2 / 2
    d, e = strength * (p + q / 2) + a / 2 + v, r - q / 2 + u
    mean = 2 * np.tanh((a + b) / 1.5) + d / 2 + v / 2
    data = pd.DataFrame({"a": a, "b": b, "d": d, "e": e, "p": p, "q": q, "r": r})
    return data.assign(
        y=mean + noise * (1 + np.abs(q)) / 3,
        counts=rng.poisson(np.exp(mean / 2)),
        binary=1 * (mean + rng.logistic(size=400) > 0),
        firm=firm,
        w=rng.uniform(1, 3, 400),
    )


def model(data, formula=FORMULA, first_stage=FIRST, **options):
    kind = plsim.GPLSIM if "family" in options else plsim.PLSIM
    return kind.from_formula(formula, data, first_stage=first_stage, **options)


def straight(model, method, cov_type):
    options = {"cov_type": cov_type, "cov_kwds": COVARIANCES[cov_type]}
    return model.fit(method, bandwidth=np.inf, tol=1e-8, **options)


@METHODS
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
@pytest.mark.parametrize("absorb", [False, True])
def test_straight_curves_give_sargans_and_hansens_tests(method, cov_type, absorb):
    data = sample()
    formula = "y ~ e + index(a + b + d)" + " + absorb(firm)" * absorb
    results = straight(
        model(data, formula, [FIRST, "e ~ r"], weights="w"), method, cov_type
    )

    root = np.sqrt(data[["w"]].to_numpy())
    if absorb:
        sums = data.mul(data.w, axis=0).groupby(data.firm).transform("sum")
        data = data - sums.div(data.groupby("firm").w.transform("sum"), axis=0)
    y, x, z = (
        root
        * data.assign(one=1)[
            [*names, *["one"] * (names != "y" and not absorb)]
        ].to_numpy()
        for names in ("y", "abde", "abpqr")
    )

    def gmm(covariance):
        weighted = x.T @ z @ np.linalg.solve(covariance, z.T)
        return y - x @ np.linalg.solve(weighted @ x, weighted @ y)

    residual = gmm(z.T @ z)
    totals = (z * residual).reshape(-1, 8 if cov_type == "cluster" else 1, len(z.T))
    covariance = totals.sum(axis=1).T @ totals.sum(axis=1)
    if cov_type == "nonrobust":
        covariance = z.T @ z * (residual**2).sum() / results.df_resid
    moments = z.T @ gmm(covariance)[:, 0]
    test = results.overid_test()
    assert test.df == 1
    assert_allclose(
        test.statistic, moments @ np.linalg.solve(covariance, moments), 1e-5
    )


@METHODS
@pytest.mark.parametrize("cov_type", COVARIANCES)
def test_the_limits_are_where_the_instruments_become_significant(method, cov_type):
    data, options = sample(), {"cov_type": cov_type, "cov_kwds": COVARIANCES[cov_type]}
    results = straight(model(data, weights="w"), method, cov_type)
    for limit in results.anderson_rubin("d", alpha=0.1):
        rest = data.assign(y=data.y - limit * data.d)
        wls = smf.wls("y ~ a + b + p + q + r", rest, weights=data.w).fit(**options)
        assert wls.wald_test("p, q, r", scalar=True).pvalue == pytest.approx(0.1, 1e-4)


@METHODS
@pytest.mark.parametrize("right", ["e + index(a + b)", "index(a + b + e)"])
def test_another_endogenous_variable_takes_its_best_value(method, right):
    data = sample()
    both = model(data, f"y ~ d + {right}", [FIRST, "e ~ r"])

    def statistic(other, own):
        rest = data.assign(y=data.y - own * data.d - other * data.e)
        ols = smf.ols("y ~ a + b + p + q + r", rest).fit(cov_type="HC0")
        return ols.wald_test("p, q, r", scalar=True).statistic

    for limit in straight(both, method, "HC0").anderson_rubin("d"):
        least = optimize.minimize_scalar(statistic, args=(limit,), tol=1e-3).fun
        assert least == pytest.approx(stats.chi2.isf(0.05, 2), 1e-4)


@METHODS
@pytest.mark.parametrize(
    ("left", "options", "truth"),
    [
        ("y", {}, 0.5),
        ("counts", {"family": Poisson()}, 0.25),
        ("binary", {"family": Binomial()}, 0.5),
    ],
)
def test_bent_links(method, left, options, truth):
    data, formula = sample(1.0), left + FORMULA[1:]
    results = model(data, formula, "d ~ I(p + q / 2)", **options).fit(method)
    low, high = results.anderson_rubin("d")
    assert low < truth < high
    # Wald's interval also draws on the bend, so it may be somewhat shorter.
    assert 0.9 < (high - low) / np.ptp(results.conf_int().loc["d"]) < 1.3
    assert model(data, formula, **options).fit(method).overid_test().pvalue > 0.05
    invalid = data.assign(r=data.r + data[left] / data[left].std())
    assert model(invalid, formula, **options).fit(method).overid_test().pvalue < 0.01


@METHODS
def test_absorbed_effects_and_saved_results_give_the_same(method):
    data, options = sample(), {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    absorbed, dummies = (
        model(data, f"{FORMULA} + {x}(firm)").fit(
            method, bandwidth=np.inf, cov_type="HC1"
        )
        for x in ("absorb", "C")
    )
    bent = model(data, FORMULA + " + absorb(firm)").fit(method, **options)
    bent.save(file := io.BytesIO())
    for one, other in (absorbed, dummies), (bent, plsim.load(file)):
        assert_allclose(one.anderson_rubin("d"), other.anderson_rubin("d"), 1e-4)
        assert_allclose(one.overid_test().pvalue, other.overid_test().pvalue, 1e-4)


def test_units_and_origins_do_not_matter():
    data = sample()
    moved = data.assign(d=1e8 * data.d + 1e10, p=data.p / 1e7, y=data.y / 1e5)
    one, other = (model(x).fit().anderson_rubin("d") for x in (data, moved))
    assert_allclose(one, 1e13 * np.array(other), 1e-5)


def test_sets_that_are_no_bounded_interval():
    data = sample(0.0)
    with pytest.warns(WeakInstrumentWarning, match=r"anderson_rubin\('d'\)"):
        results = model(data, first_stage="d ~ r").fit()
    assert results.anderson_rubin("d") == (-np.inf, np.inf)
    direct = model(data.assign(y=data.y + data.r), first_stage="d ~ r")
    with pytest.warns(
        WeakInstrumentWarning, match="from -inf to .* and from .* to inf"
    ):
        assert direct.fit(bandwidth=np.inf).anderson_rubin("d") == (-np.inf, np.inf)
    data = sample()
    with pytest.warns(PlsimWarning, match="empty"):
        limits = model(data.assign(y=data.y + data.r)).fit().anderson_rubin("d")
    assert np.isnan(limits).all()


@pytest.mark.parametrize(
    ("right", "variable", "message"),
    [
        ("index(a + b + d)", "d", r"d is in index\(a \+ b \+ d\)"),
        ("d + smooth(d) + index(a + b)", "d", r"d is in smooth\(d\)"),
        ("d + d:a + index(a + b)", "d", "d is in d:a"),
        ("np.exp(d / 9) + index(a + b)", "d", "d is in np.exp"),
        ("d + e + index(a + b)", "e", "'e' is not endogenous"),
    ],
)
def test_a_variable_needs_one_linear_coefficient(right, variable, message):
    results = model(sample(), f"y ~ {right}").fit(bandwidth=np.inf)
    with pytest.raises(ValueError, match=message):
        results.anderson_rubin(variable)


@pytest.mark.filterwarnings("ignore::plsim.exceptions.FewClustersWarning")
def test_an_instrument_that_singles_out_one_cluster_is_refused():
    data = sample().assign(one=lambda x: 1.0 * (x.firm == 0))
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    results = model(data, first_stage="d ~ p + one").fit(**options)
    with pytest.raises(ValueError, match=r"instrument one .* one cluster"):
        results.anderson_rubin("d")


def test_refusals():
    exact, plain = (model(sample(), first_stage=x).fit() for x in ("d ~ p", None))
    with pytest.raises(ValueError, match="exactly identified"):
        exact.overid_test()
    with pytest.raises(ValueError, match="alpha"):
        exact.anderson_rubin("d", 95)
    for refused in plain.overid_test, lambda: plain.anderson_rubin("d"):
        with pytest.raises(ValueError, match="first_stage="):
            refused()
