import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles
from statsmodels.iolib.summary2 import summary_col

import plsim
from plsim import PLMIM, exceptions

FORMULA = "y ~ z + index(a + b + c + d)"
X = list("abcd")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 5)), columns=[*X, "z"])
    frame["z"] += frame.a / 2 + 3
    rest = frame.z + 0.3 * rng.normal(size=300)
    u, v = frame.a + frame.b, frame.a - frame.c
    return frame.assign(y=u * (v / 2 + 2) + rest, single=np.sin(u) + rest) + 1


@pytest.fixture(scope="module")
def result(data):
    return PLMIM.from_formula(FORMULA, data).fit()


@pytest.fixture(scope="module")
def single(data):
    return PLMIM(data.single, data[X], data[["z"]]).fit()


def test_finds_two_indices(data, result):
    truth = np.array([[1, 1, 0, 0], [1, 0, -1, 0]]).T
    directions = result.directions.to_numpy()
    assert subspace_angles(directions, truth).max() < 0.1
    assert list(result.selection_path["selected"]) == [False, True, False]
    assert_allclose(directions.T @ directions, np.eye(2), atol=1e-12)
    assert (directions[0] > 0).all()
    assert result.importance.is_monotonic_decreasing
    assert abs(result.params["z"] - 1) < 3 * result.bse["z"] < 0.08
    assert_allclose(result.index_values, data[X] @ directions)
    assert result.rsquared == pytest.approx(1 - result.resid.var() / data.y.var(), 1e-3)


def test_one_index_agrees_with_plsim(data, single):
    expected = plsim.PLSIM(data.single, data[X], data[["z"]]).fit()
    found = np.append(single.directions, single.params)
    assert (np.abs(found - expected.params) < expected.bse).all()
    assert_allclose(single.bse, expected.bse[["z"]], rtol=0.1)


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds"),
    [
        ("nonrobust", None),
        ("HC1", None),
        ("HC3", None),
        ("HAC", {"maxlags": 3}),
        ("cluster", {"groups": np.arange(300) // 6}),
    ],
)
def test_an_endless_window_gives_least_squares(data, cov_type, cov_kwds):
    options = {"cov_type": cov_type, "cov_kwds": cov_kwds}
    exog = sm.add_constant(data[[*X, "z"]])
    expected = sm.OLS(data.y, exog).fit(**options)
    found = PLMIM.from_formula(FORMULA, data, dim=1).fit(bandwidth=1e5, **options)
    assert_allclose(found.params, expected.params[["z"]], rtol=1e-5)
    assert_allclose(found.bse, expected.bse[["z"]], rtol=1e-5)
    assert_allclose(found.fittedvalues, expected.fittedvalues, atol=1e-4)
    assert_allclose([found.aic, found.bic], [expected.aic, expected.bic], rtol=1e-5)


def test_units_and_row_order_change_nothing(data, result):
    other = data.assign(a=data.a * 1e9, b=data.b * 1e-9, z=data.z + 1e4, y=data.y * 10)
    again = PLMIM.from_formula(FORMULA, other.sample(frac=1, random_state=0)).fit()
    assert_allclose(again.fittedvalues.sort_index() / 10, result.fittedvalues, 1e-5)
    assert_allclose(again.bse / 10, result.bse, rtol=1e-5)
    undone = again.directions.to_numpy() * [[1e9], [1e-9], [1], [1]]
    undone /= np.linalg.norm(undone, axis=0)
    assert subspace_angles(undone, result.directions).max() < 1e-5


@pytest.mark.parametrize(("column", "value"), [("a", 1e6), ("d", -300)])
def test_one_far_row_does_not_spoil_the_errors(data, single, column, value):
    x = data[X].copy()
    x.loc[0, column] = value
    found = PLMIM(data.single, x, data[["z"]], dim=1).fit()
    assert_allclose(found.bse, single.bse, rtol=0.3)


def test_predicts_a_row_for_each_row(data, result):
    new = data[10:14].copy()
    new.loc[11, "a"] = new.loc[12, "z"] = np.nan
    expected = result.fittedvalues[10:14].mask(new.isna().any(axis=1))
    pd.testing.assert_series_equal(result.predict(new), expected)
    assert result.predict(new.loc[[11]]).isna().all()
    with pytest.warns(exceptions.ExtrapolationWarning, match="1 of 1"):
        assert np.isfinite(result.predict(data[:1].assign(a=50))).all()


def test_saves_and_pickles(data, result, tmp_path):
    result.save(tmp_path / "fit")
    for copy in plsim.load(tmp_path / "fit"), pickle.loads(pickle.dumps(result)):
        assert str(copy.summary()) == str(result.summary())
        assert_allclose(copy.predict(data), result.fittedvalues)
        assert copy.model.dim == "cv"
        assert copy.get_robustcov_results("HC0").bse["z"] < result.bse["z"]


def test_without_a_linear_part_and_with_every_direction(data):
    found = PLMIM(data.y - data.z, data[["a", "b", "c"]], dim=3).fit()
    assert found.params.empty
    assert found.conf_int().empty
    assert len(pickle.loads(pickle.dumps(found)).summary().tables) == 2
    assert found.rsquared > 0.95
    with pytest.raises(ValueError, match="3 indices cannot be drawn"):
        found.plot_link()


def test_a_perfect_plane_has_one_index(data):
    found = PLMIM(data.a - data.b + 2 * data.z, data[X], data.z).fit()
    assert_allclose(found.directions.T, [[0.5**0.5, -(0.5**0.5), 0, 0]], atol=1e-5)
    assert_allclose(found.params, 2)


def test_the_curve_is_drawn_on_the_users_scales(data, single):
    ax = Figure().subplots()
    single.plot_link(ax)
    drawn = np.interp(single.index_values["index1"], *ax.lines[0].get_data())
    link = single.fittedvalues - single.params["z"] * data.z
    assert_allclose(drawn, link, atol=0.05)


@pytest.mark.parametrize("projection", [None, "3d"])
def test_the_surface_spans_the_fitted_link(data, result, projection):
    ax = Figure().add_subplot(projection=projection)
    assert result.plot_link(ax) is ax.figure
    link = result.fittedvalues - result.params["z"] * data.z
    assert_allclose(ax.collections[0].get_clim(), [link.min(), link.max()], atol=8)


def test_warnings_are_given_and_printed(data):
    with pytest.warns(exceptions.ConvergenceWarning):
        early = PLMIM.from_formula(FORMULA, data, dim=2).fit(maxiter=1, tol=1e-9)
    assert "Warning: The directions" in str(early.summary())
    noise = np.random.default_rng(1).normal(size=300)
    with pytest.warns(exceptions.FlatLinkWarning):
        PLMIM(noise, data[X], dim=1).fit(tol=10)
    with pytest.warns(exceptions.DiscreteIndexWarning):
        PLMIM(data.y, data[X].round(), dim=1).fit()


@pytest.mark.parametrize(
    ("formula", "rows", "dim", "error", "message"),
    [
        (FORMULA, 300, 5, ValueError, "at most 4"),
        (FORMULA, 300, 0, ValueError, "at least 1"),
        (FORMULA, 300, 1.5, TypeError, "whole number"),
        (FORMULA, 300, "bic", ValueError, "'cv'"),
        (FORMULA, 20, 2, ValueError, "too few rows: 20"),
        ("y ~ index(a + b, by=c > 0)", 300, 1, ValueError, "takes no by="),
    ],
)
def test_bad_input(data, formula, rows, dim, error, message):
    with pytest.raises(error, match=message):
        PLMIM.from_formula(formula, data[:rows], dim=dim).fit()


def test_two_stage_takes_two_indices_for_z(data):
    z = data.a * data.c + data.z
    model = plsim.PLSIM(data.single - data.z + z, data[X], z)
    found, expected = model.fit("twostage", method_kwds={"z_dim": 2}), model.fit()
    assert (np.abs(found.params - expected.params) < 2 * expected.bse).all()


def test_results_go_into_summary_col():
    x = np.random.default_rng(0).normal(size=(200, 5))
    results = plsim.PLMIM(
        x[:, 0] * x[:, 1] + x[:, 3] + x[:, 4], x[:, :3], x[:, 3], dim=2
    ).fit()
    table = summary_col([results], float_format="%.3f").as_text()
    assert f"({results.bse['z1']:.3f})" in table
    assert str(results.summary(full=True)) == str(results.summary())
    with pytest.raises(ValueError, match="eform=True is not offered for PLMIM"):
        results.summary(eform=True)


@pytest.mark.parametrize(
    "options", [{"sampling_weights": "numdep"}, {"first_stage": "educ ~ tenure"}]
)
def test_surveys_and_instruments_point_to_plsim(options):
    data = plsim.datasets.load("wage1")
    with pytest.raises(ValueError, match="Use PLSIM"):
        plsim.PLMIM.from_formula("wage ~ index(educ + exper)", data, **options)
    with pytest.raises(ValueError, match="no absorb="):
        plsim.PLMIM(data.wage, data[["educ", "exper"]], absorb=data.numdep)
