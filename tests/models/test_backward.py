import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import plsim
from plsim import exceptions

FULL = "y ~ z + idle + C(g) + C(h) + index(a + b + c + d)"
TRUE = "y ~ z + C(g) + index(a + b)"


@pytest.fixture
def data():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.normal(size=(300, 6)), columns=[*"abcdz", "idle"])
    frame["g"], frame["h"] = rng.choice(list("pqr"), (2, 300))
    signal = 2 * np.sin((frame.a + frame.b) / 1.4) + frame.z + (frame.g == "r")
    return frame.assign(y=signal + 0.5 * rng.normal(size=300))


def select(data, formula=FULL, **options):
    model = plsim.PLSIM.from_formula(formula, data)
    return plsim.backward_select(model, **{"alpha": 0.01} | options)


def test_ends_at_the_plain_fit_of_the_true_terms(data):
    result, direct = select(data), plsim.PLSIM.from_formula(TRUE, data).fit()
    pd.testing.assert_series_equal(result.params, direct.params)
    pd.testing.assert_series_equal(result.bse, direct.bse)
    path = result.selection_path.set_index("dropped")
    assert path["df"].to_dict() == {"c": 1, "d": 1, "idle": 1, "C(h)": 2}
    assert (path["pvalue"] > 0.01).all()
    assert "ignore this selection" in " ".join(str(result.summary()).split())


def test_a_linear_term_gets_the_usual_wald_test(data):
    formula = TRUE + " + C(h)"
    expected = plsim.PLSIM.from_formula(formula, data).fit().wald_test_terms().table
    step = select(data, formula).selection_path.iloc[0]
    assert_allclose(step["pvalue"], expected.loc["C(h)", "pvalue"])


def test_units_do_not_change_the_path(data):
    rescaled = data.assign(c=data.c * 1e-6, d=data.d * 1e6, z=data.z * 1e3)
    paths = select(data).selection_path, select(rescaled).selection_path
    pd.testing.assert_frame_equal(*paths, rtol=1e-4, atol=1e-6)


def test_rows_stay_those_of_the_full_model(data):
    data.loc[:19, "idle"] = np.nan
    data["firm"] = np.where(data.index < 290, data.index // 5, np.nan)
    result = select(data, cov_type="cluster", cov_kwds={"groups": "firm"})
    assert "idle" not in result.params
    assert (result.nobs, result.cov_type) == (270, "cluster")


def test_kept_and_normalising_terms_stay(data):
    with pytest.warns(exceptions.NormalizationWarning) as caught:
        result = select(data, keep=["C(h)", "idle"], normalize="c")
    assert list(result.selection_path["dropped"]) == ["d"]
    assert result.params["c"] == 1
    assert len(caught) == 1


def test_earlier_models_give_no_warnings(data):
    formula = "y ~ z + C(g) + index(c + a + b)"
    with pytest.warns(exceptions.NormalizationWarning):
        plsim.PLSIM.from_formula(formula, data).fit()
    assert list(select(data, formula).index_params.index) == ["a", "b"]


def test_one_index_term_stays(data):
    assert len(select(data, "y ~ z + index(c + d)", alpha=1e-9).index_params) == 1


def test_a_main_effect_stays_with_its_interaction(data):
    data["y"] += data.idle * data.c
    result = select(data, TRUE + " + idle * c")
    assert {"idle", "c", "idle:c"} <= set(result.params.index)


def test_start_params_are_for_the_full_model(data):
    result = select(data, start_params=[1, 1, 0, 0])
    assert_allclose(result.params, select(data).params, atol=0.01)


def test_counts_from_arrays(data):
    counts = np.random.default_rng(0).poisson(np.exp(np.sin(data.a + data.b) + 1))
    model = plsim.GPLSIM(counts, data[list("abcd")], family=sm.families.Poisson())
    assert list(plsim.backward_select(model, alpha=0.001).params.index) == ["a", "b"]


@pytest.mark.parametrize("formula", [FULL, TRUE])
def test_saved_results_keep_the_path_and_need_no_dropped_column(
    data, formula, tmp_path
):
    result = select(data, formula)
    result.save(tmp_path / "fit")
    loaded = plsim.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.selection_path, result.selection_path)
    assert_allclose(loaded.predict(data[list("abzg")]), result.fittedvalues)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"alpha": 5}, ValueError, "below 1"),
        ({"keep": "idel"}, ValueError, "Did you mean 'idle'"),
        ({"keep": 3}, TypeError, "list of names"),
        ({"bandwith": 1}, TypeError, "Did you mean 'bandwidth'"),
    ],
)
def test_bad_options(data, options, error, message):
    with pytest.raises(error, match=message):
        select(data, **options)


def test_results_are_not_a_model(data):
    with pytest.raises(TypeError, match=r"results\.model"):
        plsim.backward_select(plsim.PLSIM.from_formula(TRUE, data).fit())


def test_the_last_formula_is_the_last_model(data):
    # Beside g:z, patsy gives h:z no column for the first level of h.
    data["y"] += data.z * (2 * (data.h == "q") - 1)
    result = select(data, "y ~ g + g:z + h:z + index(a + b)")
    again = plsim.PLSIM.from_formula(result.model.formula, data).fit()
    pd.testing.assert_series_equal(result.params, again.params)


def test_a_term_needs_more_clusters_than_columns():
    rng = np.random.default_rng(0)
    data = {name: rng.normal(size=200) for name in ("x1", "x2", "y")}
    data["y"] += data["x1"] + data["x2"]
    data["g"], data["firm"] = rng.choice(list("abcde"), 200), np.arange(200) % 4
    model = plsim.PLSIM.from_formula("y ~ g + index(x1 + x2)", data)
    with pytest.raises(ValueError, match="The term g cannot be tested"):
        plsim.backward_select(model, cov_type="cluster", cov_kwds={"groups": "firm"})
