"""Quantile regression, against R's rq and against known densities."""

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

import plsim
from plsim import QuantilePLSIM, exceptions

FOLDER = Path(__file__).parents[1] / "fixtures" / "quantile"
DATA = pd.read_csv(FOLDER / "data.csv")
RQ = json.loads((FOLDER / "rq.json").read_text())
BOSTON = json.loads((FOLDER / "boston.json").read_text())
FORMULA = "y ~ z + index(a + b)"


def fit(data, q=0.3, **options):
    return QuantilePLSIM.from_formula(FORMULA, data, **options).fit(q)


def uneven(n, q):
    """Return rows whose spread varies some thirtyfold, and their densities at ``q``."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "z"])
    data["z"] += data.a**2
    spread = np.exp(0.8 * data.a.clip(-2, 2))
    noise = spread * (rng.normal(size=n) - stats.norm.ppf(q))
    densities = stats.norm.pdf(stats.norm.ppf(q)) / spread.to_numpy()
    return data.assign(y=data.a + data.b + data.z + noise), densities


@pytest.fixture(scope="module")
def bent():
    return DATA.assign(y=DATA.y + 2 * np.sin(DATA.a + DATA.b), g=DATA.index // 10)


@pytest.fixture(scope="module")
def res(bent):
    return fit(bent)


@pytest.mark.filterwarnings("ignore::plsim.exceptions.NormalizationWarning")
@pytest.mark.parametrize("case", RQ, ids=lambda x: f"{x['q']}-{x['rows']}")
def test_straight_curves_give_rq(case):
    weights = "w" if case["weighted"] else None
    model = QuantilePLSIM.from_formula(
        FORMULA, DATA[: case["rows"]], freq_weights=weights
    )
    res = model.fit(case["q"], bandwidth=np.inf)
    effects, errors = res.get_effects(["a", "b", "z"]), [case["nid"], case["ker"]]
    assert (abs(effects.params - case["coef"]) < np.min(errors, axis=0) / 3).all()
    # Any estimate of the density is as noisy as the rows beyond the quantile are few.
    slack = 1 + 4 / np.sqrt(case["rows"] * min(case["q"], 1 - case["q"]))
    assert (effects.bse > np.min(errors, axis=0) / slack).all()
    assert (effects.bse < np.max(errors, axis=0) * slack).all()
    assert case["loss"] <= res.check_loss < 1.001 * case["loss"]


@pytest.mark.parametrize("q", BOSTON)
def test_the_boston_index_has_the_least_check_loss(q):
    formula = "medv ~ index(rm + np.log(tax) + ptratio + np.log(lstat))"
    model = QuantilePLSIM.from_formula(formula, plsim.datasets.load("boston"))
    res = model.fit(float(q))
    assert (abs(res.params - BOSTON[q]) < res.bse / 2).all()


@pytest.mark.parametrize("q", [0.05, 0.5])
def test_errors_and_tests_weigh_by_the_density(q):
    data, densities = uneven(10_000, q)
    res = QuantilePLSIM.from_formula(FORMULA, data).fit(q, bandwidth=np.inf)
    x = data[["a", "b", "z"]].assign(one=1).to_numpy()
    bread = np.linalg.inv(x.T * densities @ x)
    errors = np.sqrt(q * (1 - q) * (bread @ x.T @ x @ bread).diagonal())[:3]
    effects = res.get_effects(["a", "b", "z"])
    assert_allclose(effects.bse, errors, rtol=0.2)
    assert (abs(effects.params - 1) < 3 * errors).all()
    assert_allclose((res.resid < 0).mean(), q, atol=1e-3)
    score = res.score_test(f"z = {res.params.z + 2 * res.bse.z}")
    assert_allclose(score.statistic, 4, rtol=0.05)
    assert res.lack_of_fit().pvalue.min() > 0.01
    assert res.linearity_test(seed=0).pvalue > 0.01


def test_a_bend_is_found(res):
    assert res.linearity_test(reps=99, seed=0).pvalue == 0.01
    assert res.index_test(reps=99, seed=0).pvalue == 0.01
    assert res.check_loss < 0.9 * res.model.fit(0.3, bandwidth=np.inf).check_loss


@pytest.mark.parametrize(("unit", "origin"), [(1e9, 0), (1e-9, 0), (1, 1e9), (-1, 0)])
def test_units_and_origin_do_not_matter(bent, res, unit, origin):
    other = fit(bent.assign(y=bent.y * unit + origin), 0.3 if unit > 0 else 0.7)
    assert_allclose(other.params / [1, 1, unit], res.params, rtol=1e-4)
    assert_allclose(other.bse / [1, 1, abs(unit)], res.bse, rtol=1e-3)


def test_only_the_side_of_a_far_response_matters(bent, res):
    far = bent.y.where(res.resid < res.resid.quantile(0.95), 1e15)
    assert (abs(fit(bent.assign(y=far)).params - res.params) < res.bse / 5).all()


def test_frequencies_are_copies_and_an_offset_is_known(bent, res):
    weighted = fit(bent, freq_weights="w")
    copied = fit(bent.loc[bent.index.repeat(bent.w)])
    assert (abs(weighted.params - copied.params) < copied.bse / 20).all()
    assert_allclose(weighted.bse, copied.bse, rtol=0.02)
    shifted = fit(bent.assign(y=bent.y + 50 * bent.w, o=50 * bent.w), offset="o")
    assert (abs(shifted.params - res.params) < res.bse / 10).all()
    assert_allclose(shifted.prsquared, res.prsquared, rtol=1e-2)


@pytest.mark.parametrize("cov_type", ["HC3", "nonrobust", "cluster"])
def test_saved_results_are_the_same(bent, cov_type):
    kwds = {"groups": "g"} if cov_type == "cluster" else None
    model = QuantilePLSIM.from_formula(FORMULA, bent)
    res = model.fit(0.8, cov_type=cov_type, cov_kwds=kwds)
    res.save(file := io.BytesIO())
    file.seek(0)
    for other in plsim.load(file), pickle.loads(pickle.dumps(res)):
        assert other.q == 0.8
        assert str(other.summary()) == str(res.summary())
        assert_allclose(other.get_effects().bse, res.get_effects().bse)
    for used in other.model, pickle.loads(pickle.dumps(res.model)):
        assert_allclose(used.fit().params, model.fit(0.5).params)


def test_the_bootstraps_agree_with_the_sandwich(res):
    draws = res.bootstrap(200, seed=0)
    assert not draws.n_failed
    assert_allclose(draws.bse, res.bse, rtol=0.35)
    clustered = res.model.fit(
        0.3, cov_type="cluster", cov_kwds={"groups": DATA.index // 10}
    )
    null = f"z = {clustered.params.z + 2 * clustered.bse.z}"
    assert 0.01 < clustered.wild_test(null, seed=0).pvalue < 0.15
    assert 0.01 < clustered.score_test(null).pvalue < 0.15


def test_the_words_are_of_a_quantile(res):
    text = str(res.summary())
    assert "Pseudo R-squared" in text
    assert "Likelihood" not in text
    assert "AIC" not in text
    assert "0.3 quantile of y" in str(res.get_effects())
    assert "0.3 quantile" in res.plot_effect("a").axes[0].get_ylabel()
    res.plot_link()
    plt.close("all")


UNDEFINED = ["llf", "aic", "bic", "deviance", "scale", "info_criteria", "get_influence"]


@pytest.mark.parametrize("name", [*UNDEFINED, "qlr_test", "compare_lr_test"])
def test_what_needs_a_likelihood_is_refused(res, name):
    with pytest.raises(ValueError, match=f"{name} is not offered"):
        getattr(res, name)()


@pytest.mark.parametrize(
    "q", [0, 1, -0.1, 50, np.nan, "spline", None, True, [0.1, 0.9]]
)
def test_a_bad_quantile_is_refused(q):
    with pytest.raises((ValueError, TypeError), match=r"q must .* of y, pass q=0.25"):
        fit(DATA, q)


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(ValueError, match=r"absorb is not offered.*C\("):
        QuantilePLSIM.from_formula(FORMULA + " + absorb(w)", DATA)
    with pytest.raises(ValueError, match="first_stage is not offered"):
        fit(DATA, first_stage="z ~ w")
    with pytest.raises(ValueError, match="y has only two values"):
        fit(DATA.assign(y=DATA.y > 0))


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
def test_extremes_and_heaps_warn():
    with pytest.warns(exceptions.QuantileWarning, match="Only about 0.6"):
        fit(DATA, 0.999)
    with pytest.warns(exceptions.QuantileWarning, match="y is heaped at 0"):
        fit(DATA.assign(y=DATA.y.clip(0)), 0.2)


def test_an_exact_fit_converges():
    res = fit(DATA.assign(y=DATA.a + DATA.b + DATA.z / 2))
    assert_allclose(res.params, [0.5**0.5, 0.5**0.5, 0.5], rtol=1e-5)
