"""Untidy input gives the tidy result, or an error or warning that names the cure."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from splines.samples import (
    CURVES,
    DATA,
    FAMILIES,
    FORMULA,
    assert_same,
    fit,
    model,
    sample,
)

import plsim
from plsim import exceptions

WIDE = "modified ~ z + w + index(a + b) + w:index(c + e) + smooth(x, by=g)"


@pytest.fixture(scope="module")
def wide():
    return fit(WIDE)


def heard(formula, data, **options):
    """Return a fit, and the classes of its warnings, which must be plsim's own."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", exceptions.PlsimWarning)
        results = model(formula, data, **options).fit("spline")
    return results, {w.category for w in caught}


FORMS = {
    "nullable": lambda df: df.convert_dtypes(),
    "arrow-backed": lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
    "float32": lambda df: df.astype(dict.fromkeys("axw", "float32")),
    "polars": lambda df: pl.DataFrame(df.to_dict("list")),
    "arrow": lambda df: pa.table(df.to_dict("list")),
    "dict": lambda df: {name: df[name].to_numpy() for name in df},
    "objects": lambda df: df.astype(object),
    "unused level": lambda df: df.assign(g=pd.Categorical(df.g, list("opqr"))),
    "duplicate labels": lambda df: df.set_axis(df.firm.to_numpy()),
    "multi-index": lambda df: df.set_index(["firm", "year"]),
    "shadowing": lambda df: df.assign(smooth=1.0, index=2.0),
    "boolean modifier": lambda df: df.assign(w=df.w == 1),
    "text modifier": lambda df: df.assign(w=np.where(df.w, "treated", "control")),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_frame(wide, form):
    results = fit(WIDE, data := FORMS[form](DATA))
    assert_same(results, wide)
    assert_allclose(results.predict(data), wide.fittedvalues, atol=1e-8)


def test_awkward_names(wide):
    data = DATA.rename(columns={"x": "smooth", "w": "größe in cm", "c": "df"})
    w = "Q('größe in cm')"
    curves = f"index(a + b) + {w}:index(df + e) + smooth(smooth, by=g)"
    assert_same(fit(f"modified ~ z + {w} + {curves}", data), wide)


def test_missing_values_drop_together():
    data = DATA.convert_dtypes()
    data.loc[0, "g"] = "only in a dropped row"
    for row, name in enumerate(["x", "w", "c", "g", "weight", "firm", "a"]):
        data.loc[row, name] = pd.NA
    formula = "modified ~ index(a + b) + w:index(c + e) + smooth(center(x), by=g)"
    found, expected = (
        model(formula, frame, weights="weight").fit(
            cov_type="cluster", cov_kwds={"groups": "firm"}
        )
        for frame in (data, DATA[7:])
    )
    assert_same(found, expected)
    assert "7 rows were dropped" in found.summary().as_text()
    with pytest.raises(ValueError, match="missing"):
        model(formula, data, missing="raise")


@pytest.mark.parametrize("name", ["a", "c", "x", "w", "g"])
def test_a_missing_value_gives_a_missing_prediction(wide, name):
    new = DATA[:3].assign(**{name: DATA[name][:3].mask(lambda x: x.index == 1)})
    expected = wide.get_prediction().summary_frame()[:3]
    expected.iloc[1] = np.nan
    assert_allclose(wide.get_prediction(new).summary_frame(), expected)


def test_one_row_and_an_unseen_level(wide):
    assert wide.predict(DATA[5:6]).item() == pytest.approx(wide.fittedvalues[5])
    with pytest.raises(ValueError, match="'new'"):
        wide.predict(DATA[:1].assign(g="new"))


def test_a_prediction_beyond_a_smooth_names_it(several):
    with pytest.warns(exceptions.ExtrapolationWarning, match=r"smooth\(x\)"):
        found = several.predict(DATA.iloc[[0] * 3].assign(x=[3, 4, 5]))
    assert np.diff(found, 2) == pytest.approx(0, abs=1e-12)


def test_a_smooth_of_a_transform_has_its_effect_through_it(several):
    data = DATA.assign(dose=np.exp(DATA.x))
    results = fit(FORMULA.replace("(x)", "(np.log(dose))"), data)
    assert_same(results, several)
    found = results.get_effects("dose", method="dyex").params.item()
    assert found == pytest.approx(several.get_effects("x").params.item(), abs=1e-6)


def test_a_function_of_the_users_called_smooth_keeps_its_meaning():
    def smooth(x):
        return np.cos(2 * x)

    results = plsim.PLSIM.from_formula("y ~ smooth(x) + index(a + b)", DATA).fit()
    expected = model("y ~ np.cos(2 * x) + index(a + b)").fit()
    assert results.method == "profile"
    assert_same(results, expected)
    results.save(file := io.BytesIO())
    loaded = plsim.load(io.BytesIO(file.getvalue()))
    assert_allclose(loaded.predict(DATA), expected.fittedvalues)


def test_a_variable_called_smooth_is_no_function(additive):
    smooth = 0.5  # noqa: F841
    assert_same(plsim.PLSIM.from_formula(additive.model.formula, DATA).fit(), additive)


@pytest.mark.parametrize("term", ["s(x)", "ns(x, 3)", "s(x, k=9)"])
def test_the_curves_of_r_point_to_smooth(term):
    for formula in (f"y ~ {term}", f"y ~ {term} + index(a + b)"):
        with pytest.raises(ValueError, match=r"smooth\("):
            model(formula)


@pytest.mark.parametrize("term", ["te(x)", "te(x, z)"])
def test_a_tensor_product_of_plain_columns_points_to_smooth(term):
    with pytest.raises(ValueError, match=r"smooth\("):
        model(f"y ~ {term}")
    # Beside an index, patsy's te() has always given the product of the columns.
    with pytest.warns(plsim.exceptions.TermWarning, match=r"smooth\("):
        model(f"y ~ {term} + index(a + b)").fit()


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("index(a + b) + index(b + c)", r"b is in two indices.*index\(b \+ c\).*Keep"),
        ("smooth(w)", r"two values.*smooth\(w\).*linear"),
        ("C(year):smooth(x)", r"C\(year\) has several columns.*by="),
        ("smooth(x) + smooth(I(2 * x))", r"collinear: x, I\(2 \* x\)"),
        ("smooth(year) + C(year)", r"collinear: C\(year\).*, year"),
        ("smooth(year) + absorb(year)", "absorb year"),
        ("smooth(g)", r"smooth\(g\)"),
        ("smooth(one)", r"one.*constant"),
        ("one:smooth(x)", r"one.*(constant|never varies)"),
        ("one * index(a + b)", r"one.*(constant|never varies)"),
        ("smooth(x) + smooth(x, df=3)", "both curves in x.*Keep"),
        ("index(x) + smooth(x)", "both curves in x.*Keep"),
        ("index(a + b) + index(e + total)", "collinear"),
        ("w:index(a + b) + w:a", "w:a is both"),
        ("smooth(a + b)", r"one column.*index\(a \+ b\)"),
        ("smooth(a, b)", "one column"),
        ("smooth()", "one column"),
        ("smooth(a):smooth(b)", "cannot be multiplied"),
        ("index(a + smooth(b))", "stand alone"),
        ("np.log(smooth(a))", "stand alone"),
        ("smooth(x, k=5)", "'k'"),
        ("smooth(x, df=0.5)", "df="),
        ("smooth(x, df='4')", "df="),
        ("smooth(x, df=1e9)", "df="),
        ("smooth(x, name=3)", "name="),
        ("smooth(x, name='u') + smooth(a, name='u')", "named 'u'"),
        ("smooth(xx)", "xx"),
        ("smooth(y)", "both the response"),
        ("smooth(day)", "day"),
        ("smooth(endless)", "endless"),
        ("w:smooth(x, by=w)", r"w:smooth\(x, by=w\)"),
        ("smooth(x, by=row)", "row"),
    ],
)
def test_a_formula_that_cannot_work_is_refused(terms, words):
    data = DATA.assign(one=1.0, total=DATA.a - DATA.e, row=DATA.index)
    data["day"] = pd.date_range("2020", periods=len(data))
    data["endless"] = data.x.mask(data.index == 3, np.inf)
    with pytest.raises((TypeError, ValueError), match=words):
        fit(f"y ~ {terms}", data)


@pytest.mark.parametrize(
    "terms",
    [
        "smooth(x) + smooth(np.exp(x))",
        "smooth(x) + smooth(near)",
        "index(a + b) + smooth(np.exp(0.8 * a + 0.6 * b))",
        "smooth(x) + smooth(x, by=g)",
        "smooth(x) + x:smooth(x)",
    ],
)
def test_curves_that_cannot_be_told_apart_are_named(terms):
    data = DATA.assign(near=DATA.x + DATA.idle / 1000, y=DATA.signal + DATA.noise / 9)
    formula = f"y ~ z + w + index(c + e) + {terms}"
    with pytest.raises((ValueError, exceptions.ConcurvityWarning), match=r"smooth\("):
        fit(formula, data)


def test_correlated_columns_can_be_told_apart():
    data = DATA.assign(near=DATA.x + DATA.idle / 3)
    assert not heard(f"{FORMULA} + smooth(near)", data)[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kernel": "gaussian"}, "kernel=.*'profile'"),
        ({"trim": 0.05}, "trim=.*'profile'"),
        ({"bandwidth": 0.5}, "df="),
        ({"bandwidth": "cv"}, "df="),
        ({"method_kwds": {"M": 2}}, "'M'"),
        ({"normalize": ["a", "b"]}, r"index\(a \+ b\)"),
        ({"normalize": "z"}, "linear column"),
        ({"normalize": "x"}, "normalize"),
        ({"start_params": [1, 1]}, "4 values"),
        ({"start_params": [1, 1, 0, 0]}, "not all zero"),
        *(
            ({"method": method}, f"'{method}'.*Use 'spline'")
            for method in ("profile", "mave", "efm", "backfit", "onestep", "twostage")
        ),
    ],
)
def test_an_option_that_cannot_work_is_refused(several, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        several.model.fit(**options)


def test_options_that_contradict_the_formula_are_refused(additive):
    for options in ({"normalize": "a"}, {"start_params": [1]}):
        with pytest.raises(ValueError, match="no index"):
            additive.model.fit(**options)
    fixed = model("y ~ index(a + b, df=4)")
    with pytest.raises(ValueError, match="df="):
        fixed.fit(bandwidth=np.inf)
    with pytest.raises(ValueError, match="'spline'"):
        fixed.fit("profile")
    with pytest.raises(ValueError, match="control='linear'"):
        model(first_stage="a ~ idle", control="index")


@pytest.mark.parametrize(
    "terms",
    [CURVES, "index(a + b) + smooth(x)", "w:index(a + b)", "index(a + b, df=3)"],
)
def test_what_needs_one_plain_index_says_so(terms):
    with pytest.raises(ValueError, match=r"PLMIM.*PLSIM"):
        plsim.PLMIM.from_formula(f"y ~ z + {terms}", DATA, dim=1).fit()
    with pytest.raises(ValueError, match="fit_regularized"):
        model(f"y ~ z + {terms}").fit_regularized()
    with pytest.raises(ValueError, match="backward_select"):
        plsim.backward_select(model(f"y ~ z + {terms}"))


def test_backward_selection_can_use_splines_for_one_index():
    own = model("y ~ z + weight + index(a + b + idle)")
    found = plsim.backward_select(own, method="spline", alpha=0.01)
    assert_same(found, fit("y ~ z + index(a + b)"))
    with pytest.raises(ValueError, match="backward_select"):
        own.fit_regularized(method="spline")


@pytest.mark.parametrize("n", [3, 6, 9])
def test_too_few_rows_are_refused(n):
    with pytest.raises(ValueError, match="too few rows"):
        fit(data=DATA[:n])


@pytest.mark.parametrize("n", [10, 12, 16, 25])
def test_a_tiny_sample_keeps_some_residuals(n):
    for seed in range(6):
        results, _ = heard(FORMULA, sample(n, seed))
        assert results.df_resid > 0.9
        assert results.t_test("z = 0.5", use_t=True).pvalue > 0.001
    assert np.isfinite(results.summary_frame().to_numpy()).all()


@pytest.mark.parametrize("far", [1e3, 1e6])
@pytest.mark.parametrize("name", ["a", "e", "x"])
def test_a_far_outlier_spoils_nothing(several, name, far):
    data = DATA.copy()
    data.loc[0, name] = far
    results, _ = heard(FORMULA, data)
    assert (abs(results.params - several.params) < several.bse).all()
    assert np.std((results.fittedvalues - DATA.signal)[1:]) < 0.1
    assert_allclose(results.bse, several.bse, 0.2)


@pytest.mark.parametrize("values", [3, 4, 6])
def test_a_smooth_of_few_values_reaches_their_means(values):
    data = DATA.assign(k=DATA.firm % values)
    data["y"] = data.z + 10 * (data.k % 2) + data.noise
    results = fit("y ~ z + smooth(k)", data)
    expected = smf.ols("y ~ z + C(k)", data).fit()
    assert results.curves["edf"].item() == pytest.approx(values - 1, abs=0.01)
    assert_allclose(results.fittedvalues, expected.fittedvalues, atol=0.01)


def test_a_mass_point_leaves_knots_for_the_other_rows():
    data = DATA.assign(x=(DATA.x + 1.7) * (DATA.firm < 10))
    truth = np.sin(3 * data.x)
    results = fit("y ~ smooth(x)", data.assign(y=truth + data.noise / 3))
    assert np.std((results.fittedvalues - truth)[data.x > 0]) < 0.06


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_tiny_group_is_refused_or_spoils_no_other(by_group, rows):
    data = DATA.assign(g=DATA.g.mask(DATA.index < rows, "tiny"))
    try:
        results, _ = heard(by_group.model.formula, data)
    except ValueError as error:
        assert "tiny" in str(error)
    else:
        assert (abs(results.params - by_group.params) < by_group.bse).all()
        assert_allclose(results.bse, by_group.bse, 0.1)


def test_an_index_of_discrete_columns_is_named():
    with pytest.warns(exceptions.DiscreteIndexWarning, match=r"index\(w \+ copies\)"):
        fit("I(y + copies + w) ~ z + index(a + b) + index(w + copies)")


@pytest.mark.parametrize("signal", ["a + 2 * b + c - e + x + z", "signal"])
def test_a_response_without_noise(signal):
    results, _ = heard(FORMULA, DATA.assign(y=DATA.eval(signal)))
    assert results.converged
    assert results.resid.std() < (1e-3 if signal == "signal" else 1e-9)
    assert results.bse.max() < 1e-3
    if signal != "signal":
        assert_allclose(results.curves["edf"], 1, atol=0.01)


def test_a_constant_response_is_refused():
    with pytest.raises(ValueError, match="constant"):
        fit(data=DATA.assign(y=2.0))


@pytest.mark.parametrize(
    "won", ["z > 0", "x > 0", "abs(x) > 1", "a + b > 0", "won | w"]
)
def test_separation_is_reported(won):
    data = DATA.assign(won=DATA.assign(w=DATA.w == 1).eval(won))
    _, said = heard(f"won ~ z + w + {CURVES}", data, family=FAMILIES["won"])
    assert exceptions.SeparationWarning in said
