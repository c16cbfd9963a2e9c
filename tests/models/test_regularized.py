import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.linear_model import Lasso

import plsim
from plsim import exceptions
from plsim._local_linear.estimators.penalties import PENALTIES, Quadratic

FULL = "y ~ v + w + z + index(a + b + c + d + e + f)"
ACTIVE = ["b", "d", "e", "z"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(300, 9)), columns=list("abcdefvwz"))
    signal = 2 * np.sin((frame.b - frame.d + frame.e) / 1.7) + frame.z
    return frame.assign(y=signal + 0.5 * rng.normal(size=300))


@pytest.fixture(scope="module")
def model(data):
    return plsim.PLSIM.from_formula(FULL, data)


@pytest.fixture(scope="module")
def result(model):
    return model.fit_regularized()


def active(result):
    return list(result.params.index[result.params != 0])


@pytest.mark.parametrize("size", [1e-4, 1, 1e4])
@pytest.mark.parametrize("alpha", [0.003, 0.1, 50])
def test_lasso_matches_scikit_learn(alpha, size):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 15)) + rng.normal(size=(80, 1))
    y, weights = x[:, :3].sum(axis=1) + rng.normal(size=80), rng.uniform(1, 2, 15)
    reference = Lasso(alpha, fit_intercept=False, tol=1e-13, max_iter=100_000)
    expected = reference.fit(x / weights, y).coef_ / weights
    loss = Quadratic(x.T @ x / 80, size * x.T @ y / 80, np.ones(15, bool))
    found = loss.lasso(size * alpha * weights) / size
    assert_allclose(found, expected, atol=1e-7)
    assert_array_equal(found == 0, expected == 0)


@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        ("lasso", [0.5, 0, -0.5, 2, 4]),
        ("adaptive_lasso", [0.5, 0, -1.5 + 1 / 1.5, 3 - 1 / 3, 5 - 1 / 5]),
        ("scad", [0.5, 0, -0.5, (2.7 * 3 - 3.7) / 1.7, 5]),
    ],
)
def test_thresholds_on_uncorrelated_columns(penalty, expected):
    loss = Quadratic(np.eye(5), np.array([0.5, 0.9, -1.5, 3, 5]), np.arange(5) > 0)
    assert_allclose(PENALTIES[penalty](loss, 1.0), expected, atol=0.02)
    assert not PENALTIES[penalty](loss, loss.largest_alpha())[1:].any()


@pytest.mark.parametrize("penalty", PENALTIES)
def test_finds_the_true_columns(model, penalty):
    assert active(model.fit_regularized(penalty)) == ACTIVE
    by_cv = model.fit_regularized(penalty, "cv")
    assert set(ACTIVE) <= set(active(by_cv))
    path = by_cv.selection_path
    assert path["cv"][path["selected"]].item() == pytest.approx(0.25, rel=0.3)


def test_is_the_plain_fit_of_the_chosen_columns(data, result):
    direct = plsim.PLSIM.from_formula("y ~ z + index(b + d + e)", data).fit()
    assert_allclose(result.params[ACTIVE], direct.params)
    assert_allclose(result.bse[ACTIVE], direct.bse)
    assert result.bse.drop(ACTIVE).isna().all()
    assert_allclose(result.predict(data), direct.fittedvalues)
    for answer in (
        lambda fit: fit.wald_test("b = e").pvalue,
        lambda fit: fit.qlr_test("b = e").statistic,
        lambda fit: fit.linearity_test(reps=19, seed=0).statistic,
        lambda fit: fit.get_prediction(data[:5]).summary_frame(),
        lambda fit: fit.get_margeff().summary_frame().loc[ACTIVE],
        lambda fit: fit.bootstrap(5, seed=0).bse[ACTIVE],
    ):
        assert_allclose(answer(result), answer(direct), rtol=1e-4)
    assert result.spec_test(reps=99, seed=0).pvalue > 0.01
    assert "ignore this selection" in " ".join(str(result.summary()).split())


def test_a_number_is_used_as_alpha(model, result):
    chosen = result.selection_path.query("selected")["alpha"].item()
    again = model.fit_regularized(alpha=chosen)
    assert again.selection_path.query("selected")["alpha"].item() == chosen
    assert active(again) == ACTIVE
    assert len(active(model.fit_regularized(alpha=100))) == 1
    with pytest.warns(exceptions.NormalizationWarning):
        assert len(active(model.fit_regularized(alpha=1e-9))) == 9


@pytest.mark.parametrize("alpha", ["bic", "cv"])
def test_units_and_row_order_do_not_change_the_path(data, model, alpha):
    other = data.assign(a=data.a * 1e6, z=data.z * 1e-6 + 1, y=data.y * 100)[::-1]
    paths = [
        each.fit_regularized(alpha=alpha).selection_path.drop(columns=alpha)
        for each in (model, plsim.PLSIM.from_formula(FULL, other))
    ]
    pd.testing.assert_frame_equal(*paths, rtol=1e-4)


def test_kept_and_normalising_columns_stay(model):
    with pytest.warns(exceptions.NormalizationWarning):
        result = model.fit_regularized(keep="w", normalize="c")
    assert set(active(result)) == {"c", "w", *ACTIVE}
    assert result.params["c"] == 1


def test_nothing_to_penalise(data):
    model = plsim.PLSIM.from_formula("y ~ index(b)", data)
    assert_allclose(model.fit_regularized().fittedvalues, model.fit().fittedvalues)


def test_options_reach_the_refit(model):
    result = model.fit_regularized(
        method="mave", cov_type="HC1", bandwidth=0.8, start_params=[0, 1, 0, -1, 1, 0]
    )
    assert (result.method, result.cov_type, result.bandwidth) == ("mave", "HC1", 0.8)
    assert active(result) == ACTIVE


def test_recovers_from_a_pilot_that_separates_the_outcomes():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 80))
    y = rng.binomial(1, special.expit(2 * (x[:, 0] - x[:, 1] + x[:, 2])))
    model = plsim.GPLSIM(y, x, family=sm.families.Binomial())
    assert active(model.fit_regularized()) == model.exog_names[:3]


def test_saved_results_plot_the_path_with_the_signs_of_params(result, tmp_path):
    result.save(tmp_path / "fit")
    loaded, ax = plsim.load(tmp_path / "fit"), Figure().subplots()
    pd.testing.assert_frame_equal(loaded.selection_path, result.selection_path)
    loaded.plot_path(ax)
    chosen = loaded.selection_path["selected"].argmax()
    effects = [line.get_ydata()[chosen] for line in ax.lines[:9]]
    assert_array_equal(np.sign(effects), np.sign(result.params))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"penalty": "SCAD"}, ValueError, "Did you mean 'scad'"),
        ({"alpha": "aic"}, ValueError, "'bic', 'cv'"),
        ({"alpha": -1}, ValueError, "above 0"),
        ({"keep": ["y"]}, ValueError, "not a term or column"),
        ({"L1_wt": 1}, TypeError, "no option 'L1_wt'"),
    ],
)
def test_bad_options(model, options, error, message):
    with pytest.raises(error, match=message):
        model.fit_regularized(**options)


def test_needs_more_rows_than_columns(data):
    with pytest.raises(ValueError, match="10 rows are too few"):
        plsim.PLSIM.from_formula(FULL, data[:10]).fit_regularized()


@pytest.mark.parametrize("select", [plsim.PLSIM.fit_regularized, plsim.backward_select])
def test_the_linear_part_can_be_kept(data, model, select):
    assert set(active(select(model, keep="linear"))) == {*ACTIVE, "v", "w"}
    assert set(active(select(model, keep=["linear", "f"]))) == {*ACTIVE, *"vwf"}
    formula, renamed = FULL.replace("v", "linear"), data.rename(columns={"v": "linear"})
    named = plsim.PLSIM.from_formula(formula, renamed)
    assert set(active(select(named, keep="linear"))) == {*ACTIVE, "linear"}
