"""Few clusters, two ways of them, their dummies, and panels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import twins
from numpy.testing import assert_allclose
from twins import HUGE, LINEAR_FORMULA, Z

from plsim.exceptions import RowOrderWarning

N = 360
FIRM, YEAR = np.divmod(np.arange(N), 9)


@pytest.fixture(scope="module")
def data():
    return twins.sample(N, link=lambda u: u).assign(firm=FIRM, year=YEAR)


def straight(data, cov_type, formula=twins.FORMULA, **keywords):
    model = twins.model(data, formula=formula)
    return model.fit(bandwidth=HUGE, tol=1e-7, cov_type=cov_type, cov_kwds=keywords)


@pytest.mark.parametrize("cov_type", ["cluster-crv3", "cluster-jk"])
def test_leaving_out_clusters_is_the_jackknife_of_ols(data, cov_type):
    fits = [smf.ols(LINEAR_FORMULA, data[data.firm != g]).fit() for g in range(40)]
    draws = np.array([fit.params[Z] for fit in fits])
    centre = smf.ols(LINEAR_FORMULA, data).fit().params[Z].to_numpy()
    draws -= draws.mean(axis=0) if cov_type == "cluster-jk" else centre
    errors = np.sqrt(39 / 40 * (draws**2).sum(axis=0))
    assert_allclose(straight(data, cov_type, groups="firm").bse[Z], errors, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:There are only 9 periods")
@pytest.mark.parametrize(
    ("cov_type", "keywords"),
    [
        ("hac-panel", {"groups": FIRM}),
        ("hac-panel", {"time": YEAR, "use_correction": "cluster"}),
        ("hac-groupsum", {"time": YEAR}),
        ("hac-groupsum", {"time": YEAR, "use_correction": False}),
    ],
)
def test_panel_covariances_are_those_of_statsmodels(data, cov_type, keywords):
    keywords = keywords | {"maxlags": 2}
    ols = smf.ols(LINEAR_FORMULA, data).fit(cov_type=cov_type, cov_kwds=keywords)
    assert_allclose(straight(data, cov_type, **keywords).bse[Z], ols.bse[Z], rtol=1e-5)


def test_many_restrictions_on_few_clusters_keep_their_level():
    firm, names = np.arange(240) % 30, [f"z{j}" for j in range(7)]
    formula, pvalues = f"y ~ {' + '.join(names)} + index(x1 + x2)", []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        values = rng.normal(size=(240, 10)) + rng.normal(size=(30, 10))[firm]
        frame = pd.DataFrame(values, columns=["y", "x1", "x2", *names])
        frame["y"] += 2 * (frame.x1 + frame.x2)
        results = straight(frame, "cluster", formula, groups=firm)
        tests = results.wald_test, results.score_test, results.qlr_test
        pvalues.append([test(", ".join(names)).pvalue for test in tests])
    assert ((np.array(pvalues) < 0.05).mean(axis=0) < 0.12).all()


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
def test_resampling_keeps_both_ways_of_clustering():
    firm, year = np.divmod(np.arange(40 * 30), 30)
    pvalues = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        values = rng.normal(size=(1200, 3)) + 2 * rng.normal(size=(40, 3))[firm]
        frame = pd.DataFrame(values, columns=["y", "x1", "x2"])
        frame["y"] += frame.x1 + frame.x2
        groups = [firm, year] if seed % 2 else [year, firm]
        results = straight(frame, "cluster", "y ~ index(x1 + x2)", groups=groups)
        pvalues.append(results.linearity_test(reps=99, seed=0).pvalue)
    assert np.median(pvalues) > 0.2


def test_the_dummies_of_the_clusters_are_not_tested(data):
    formula = "y ~ z1 + C(firm) + index(x1 + x2 + x3)"
    results = straight(data, "cluster", formula, groups="firm")
    assert results.pvalues.filter(like="firm").isna().all()
    assert results.pvalues["z1"] < 0.01
    with pytest.raises(ValueError, match="singles out one cluster"):
        results.qlr_test("C(firm)")
    for kind in "cluster", "wild":
        draws = results.bootstrap(60, kind=kind, seed=0)
        assert draws.n_failed == 0
        assert draws.bse["z1"] == pytest.approx(results.bse["z1"], rel=0.35)


def test_hac_warns_of_dates_out_of_order(data):
    dated = data.assign(day=pd.date_range("2020", periods=N))
    straight(dated, "HAC")
    with pytest.warns(RowOrderWarning, match="day"):
        straight(dated.sample(frac=1, random_state=0), "HAC")
