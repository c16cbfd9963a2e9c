"""Control functions."""

import io
import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Poisson
from statsmodels.iolib.summary2 import summary_col
from twins import HUGE

import plsim
from plsim.exceptions import WeakInstrumentWarning

FORMULA = "biased ~ z + index(x1 + x2) + absorb(firm + year)"


def model(data, formula=FORMULA, first_stage="x1 ~ near", **options):
    kind = plsim.GPLSIM if "family" in options else plsim.PLSIM
    return kind.from_formula(formula, data, first_stage=first_stage, **options)


def test_the_control_removes_the_bias(panel):
    naive = plsim.PLSIM.from_formula(FORMULA, panel).fit(normalize="x1")
    results = model(panel).fit(normalize="x1")
    assert naive.conf_int().loc["x2", 1] < 1
    assert np.diff(np.sign(results.conf_int().loc["x2"] - 1)) == 2
    assert results.endogeneity_test().pvalue < 1e-6
    assert model(panel, "y" + FORMULA[6:]).fit().endogeneity_test().pvalue > 0.05


def test_the_first_stage_is_ols_on_the_exogenous_terms(panel):
    formula = "biased ~ z + x1:z + g + index(x1 + I(x1**2) + x2)"
    stage = model(panel, formula, "x1 ~ near + w").fit().first_stage["x1"]
    ols = smf.ols("x1 ~ x2 + z + g + near + w", panel).fit(cov_type="HC3")
    assert_allclose(stage.params, ols.params[stage.params.index])
    assert_allclose(stage.bse, ols.bse[stage.params.index])
    assert stage.fvalue == pytest.approx(ols.f_test("near, w").fvalue)
    assert f"{stage.fvalue:.2f}" in str(stage)


def test_two_endogenous_variables_give_two_stage_least_squares(panel):
    panel["far"] = panel.z + np.cos(panel.index)
    two = model(panel, "biased ~ z + index(x1 + x2)", ["x1 ~ near", "z ~ far"])
    effects = two.fit(bandwidth=HUGE, tol=1e-7, cov_type="HC0").get_effects()
    x, w = (
        panel[names].assign(one=1).to_numpy()
        for names in (["x1", "x2", "z"], ["near", "x2", "far"])
    )
    influence = np.linalg.solve(w.T @ x, w.T)
    slopes = influence @ panel.biased.to_numpy()
    errors = np.linalg.norm(influence * (panel.biased.to_numpy() - x @ slopes), axis=1)
    assert_allclose(effects.params, slopes[:3], rtol=1e-5)
    assert_allclose(effects.bse, errors[:3], rtol=1e-4)


@pytest.mark.parametrize(
    ("left", "options"),
    [
        ("biased", {}),
        ("shifted", {"control": "index"}),
        ("count", {"family": Poisson()}),
    ],
)
def test_errors_allow_for_the_first_stage(panel, left, options):
    formula = f"{left} ~ z + index(x1 + x2)"
    results = model(panel, formula, **options).fit()
    for kind in "pairs", "wild":
        assert_allclose(
            results.bootstrap(100, kind=kind, seed=0).bse, results.bse, rtol=0.3
        )
    assert ("resid(x1)" in results.index_params) == ("control" in options)


def test_effects_hold_each_rows_control(panel):
    results = model(panel).fit(cov_type="cluster", cov_kwds={"groups": "firm"})
    assert_allclose(results.predict(panel), results.fittedvalues, atol=1e-7)
    # Moving the instrument along with x1 leaves the control as it is.
    step = 0.01 / results.first_stage["x1"].params["near"]
    moved = results.predict(
        panel.assign(x1=0.99 * panel.x1, near=panel.near - step * panel.x1)
    )
    contrast = results.get_contrast({}, {"x1": lambda d: 0.99 * d.x1}).params.item()
    assert contrast == pytest.approx((moved - results.fittedvalues).mean(), rel=1e-4)
    assert list(results.get_effects().params.index) == ["x1", "x2", "z"]
    assert results.spec_test(reps=99, seed=0).pvalue > 0.05
    results.save(file := io.BytesIO())
    assert plsim.load(file).summary().as_text() == results.summary().as_text()
    assert_allclose(pickle.loads(pickle.dumps(results.model)).exog, results.model.exog)


def test_rows_without_an_instrument_or_a_cluster_are_dropped(panel):
    panel.loc[0, "near"] = panel.loc[7, "stratum"] = np.nan
    options = {"cov_type": "survey", "cov_kwds": {"psu": "firm"}}
    assert model(panel, sampling_weights="w").fit(**options).nobs == 479
    options = {
        "cov_type": "cluster",
        "cov_kwds": {"groups": panel.firm + 0 * panel.stratum},
    }
    assert (
        model(panel)
        .fit(**options)
        .params.equals(model(panel.dropna()).fit(**options).params)
    )


@pytest.mark.filterwarnings("ignore::plsim.exceptions.NormalizationWarning")
def test_a_weak_instrument_warns(panel):
    with pytest.warns(WeakInstrumentWarning, match="x1"):
        model(panel, first_stage="x1 ~ w").fit()


@pytest.mark.parametrize(
    ("first_stage", "message"),
    [
        (["x1 ~ near", "z ~ near"], "too few instruments: 1 for 2"),
        ("x1 ~ 1", "too few instruments"),
        ("x1 ~ near + z", "z is also a regressor"),
        ("x1 ~ I(2 * z)", "collinear"),
        ("x1 ~ stratum", "collinear"),
        ("x1 ~ I(x1**2)", "not exogenous"),
        ("w ~ near", "does not use it"),
        ("x1 + z ~ near + w", "list of formulas"),
    ],
)
def test_mistakes(panel, first_stage, message):
    with pytest.raises(ValueError, match=message):
        model(panel, first_stage=first_stage)


def test_a_bend_that_overrules_the_instrument_warns(panel):
    # The link can mimic the square of x2, but only with little weight on x1.
    data = panel.assign(y=2 * panel.x2**2 + panel.x1 + panel.y / 4)
    with pytest.warns(WeakInstrumentWarning, match="go with the instruments of x1"):
        model(data, "y ~ z + index(x2 + x1)").fit()
    cured = model(data, "y ~ z + I(x2**2) + index(x2 + x1)").fit()
    assert cured.get_effects("x1").params.item() == pytest.approx(1.1, abs=0.15)


def test_a_control_that_repeats_another_is_left_out(panel):
    data = panel.assign(rest=panel.w - panel.x1)
    formula, stages = "biased ~ z + index(x1 + rest)", ["x1 ~ near", "rest ~ w"]
    results = model(data, formula, stages).fit(bandwidth=np.inf)
    assert list(results.linear_params.index) == ["z", "resid(x1)"]
    data["first"] = smf.ols("x1 ~ z + near + w", data).fit().fittedvalues
    second = smf.ols("biased ~ z + first + I(w - first)", data).fit()
    effects = results.get_effects(["z", "x1", "rest"])
    assert_allclose(effects.params, second.params.iloc[1:], rtol=1e-4)
    assert_allclose(results.predict(data), results.fittedvalues, atol=1e-7)


def test_a_first_stage_goes_into_a_table(panel):
    stage = model(panel).fit().first_stage["x1"]
    assert (
        summary_col([stage]).tables[0].loc["near", "x1"] == f"{stage.params.near:.4f}"
    )


@pytest.mark.parametrize("method", ["profile", "spline"])
def test_a_prediction_has_one_error_among_few_rows_or_many(panel, method):
    results = model(panel, "shifted ~ z + index(x1 + x2)", control="index").fit(method)
    panel.loc[1, "near"] = np.nan
    few, many, fitted = (
        results.get_prediction(x).summary_frame().mean_se.to_numpy()[:3]
        for x in (panel[:3], panel, None)
    )
    assert_allclose(few, many)
    assert_allclose(few, fitted * [1, np.nan, 1])


def test_many_fixed_effects_cancel_between_the_stages(panel, monkeypatch):
    unfitted = model(panel, "shifted" + FORMULA[6:], control="index")
    fitted = unfitted.fit("spline", cov_type="nonrobust")
    exact = fitted.get_prediction().summary_frame().mean_se
    monkeypatch.setattr("plsim._inference.own_controls._MOST_WORK", 0)
    ratios = fitted.get_prediction().summary_frame().mean_se / exact
    assert ratios.mean() == pytest.approx(1, abs=0.03)
    assert ratios.std() < 0.1
