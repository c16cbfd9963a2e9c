"""Untidy input gives the tidy frame's result, or an error that names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod import families

from plsim import GPLSIM, PLSIM

FORMULA = "y ~ z + g + index(x1 + x2 + x3)"


def fit(data, formula=FORMULA, **options):
    return PLSIM.from_formula(formula, data, **options).fit()


def assert_same(results, expected, rtol=1e-8):
    for name in ("params", "bse", "fittedvalues"):
        values, wanted = getattr(results, name), getattr(expected, name)
        assert_allclose(values.to_numpy(), wanted.to_numpy(), rtol=rtol, atol=rtol)


FORMS = {
    "nullable": lambda df: df.convert_dtypes(),
    "arrow-backed": lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
    "float32": lambda df: df.astype(dict.fromkeys(["y", "x1", "z"], "float32")),
    "polars": lambda df: pl.DataFrame(df.to_dict("list")),
    "lazy": lambda df: pl.LazyFrame(df.to_dict("list")),
    "arrow": lambda df: pa.table(df.to_dict("list")),
    "dict": lambda df: {name: df[name].to_numpy() for name in df},
    "objects": lambda df: df.astype(object),
    "unused level": lambda df: df.assign(g=pd.Categorical(df.g, list("0abcd"))),
    "stray spaces": lambda df: df.assign(g=df.g.where(df.w > 1, df.g + " ")),
    "duplicate labels": lambda df: df.set_axis(df.firm.to_numpy()),
    "unsorted labels": lambda df: df.set_axis(df.index[::-1]),
    "multi-index": lambda df: df.set_index(["firm", "time"]),
    "shadowing": lambda df: df.assign(index=1.0, linear=2.0, C=3.0),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_frame(survey, continuous, form):
    data = FORMS[form](survey)
    results = fit(data)
    assert_same(results, continuous)
    predicted = results.predict(data)
    assert_allclose(predicted, continuous.fittedvalues, atol=1e-8)
    if isinstance(data, pd.DataFrame):
        assert predicted.index.equals(data.index)
        assert results.resid.index.equals(data.index)


def test_awkward_names(survey, continuous):
    names = {"x1": "index", "x2": "linear", "x3": "größe in cm", "z": "C"}
    data = survey.rename(columns=names)
    results = fit(data, "y ~ C + C(g) + index(index + linear + Q('größe in cm'))")
    assert_same(results, continuous)
    assert results.t_test("Q('größe in cm') = 0").pvalue < 1e-6


def test_missing_values_drop_together(survey):
    data = survey.convert_dtypes()
    data.loc[6, "g"] = "only in a dropped row"
    for row, name in enumerate(["y", "x1", "z", "g", "w", "firm", "x2"]):
        data.loc[row, name] = pd.NA
    formula = "y ~ g + I(z > 1) + index(center(x1) + standardize(x2) + x3)"
    found, expected = (
        PLSIM.from_formula(formula, frame, weights="w").fit(
            cov_type="cluster", cov_kwds={"groups": "firm"}
        )
        for frame in (data, survey[7:])
    )
    assert_same(found, expected)
    assert "7 rows were dropped" in found.summary().as_text()


def test_a_missing_exposure_drops_its_row(survey):
    time = survey.time.where(survey.index > 2)
    formula, family = "visits ~ z + index(x1 + x2)", families.Poisson()
    found = GPLSIM.from_formula(formula, survey, family=family, exposure=time)
    expected = GPLSIM.from_formula(formula, survey[3:], family=family, exposure="time")
    assert_same(found.fit(), expected.fit())


def test_the_second_level_is_a_success(survey, binary):
    data = survey.assign(won=np.where(survey.won, "yes", "no"))
    model = GPLSIM.from_formula(binary.model.formula, data, family=families.Binomial())
    results = model.fit()
    assert_same(results, binary)
    assert "A success is won = yes" in results.summary().as_text()
    assert "A success is won = True" in binary.summary().as_text()


@pytest.mark.parametrize(("unit", "origin"), [(1e9, 0), (1e-9, 0), (1, 1e9)])
def test_extreme_units(survey, continuous, unit, origin):
    data = survey.assign(x2=survey.x2 * unit + origin, z=survey.z / unit + origin)
    results = fit(data)
    assert_allclose(results.predict(data), continuous.fittedvalues, atol=1e-5)
    assert_allclose(results.tvalues["z"], continuous.tvalues["z"], rtol=1e-5)
    effects = results.get_margeff().tvalues
    assert_allclose(effects, continuous.get_margeff().tvalues, rtol=1e-4, atol=1e-4)


def test_a_far_outlier_spoils_nothing(survey, continuous):
    survey.loc[0, "x1"] = 1e6
    results = fit(survey)
    assert (abs(results.params - continuous.params) < continuous.bse).all()
    assert np.isfinite(results.get_link().to_numpy()).all()


@pytest.mark.parametrize("method", ["profile", "spline"])
@pytest.mark.parametrize("odd", ["coded", "rare"])
def test_a_linear_column_with_a_narrow_bulk_costs_no_digits(odd, method):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 4)), columns=[*"abwe"]).eval("y=a+b+w+e")
    data["coded"] = np.append(1e10, rng.normal(size=199))
    data["rare"] = np.maximum(np.linspace(-8.9, 1.1, 200), 0) ** 9
    right = smf.ols(f"y ~ a + b + w + standardize({odd})", data).fit()
    model = PLSIM.from_formula(f"y ~ {odd} + w + index(a + b)", data)
    results = model.fit(method, bandwidth=np.inf, cov_type="nonrobust")
    assert results.params["w"] == pytest.approx(right.params["w"], rel=1e-7)
    assert results.bse["w"] == pytest.approx(right.bse["w"], rel=1e-7)


def test_an_index_value_beyond_all_precision_is_named():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 5)), columns=[*"abzwe"]).eval("y=a+b+w+e")
    data.loc[0, "a"] = 1e10
    with pytest.raises(ValueError, match=r"A value in index\(a \+ b\) lies so far"):
        PLSIM.from_formula("y ~ z + w + index(a + b)", data).fit("spline")


def test_few_distinct_index_values(survey):
    results = fit(survey.assign(x1=survey.x1.round()), "y ~ z + g + x2 + index(x1)")
    assert abs(results.params["z"] - 0.5) < 3 * results.bse["z"]
    assert np.isfinite(results.get_link().to_numpy()).all()


def test_arrays_equal_the_formula(survey):
    x, z = survey[["x1", "x2", "x3"]].to_numpy(), survey.z.to_numpy()
    results = PLSIM(survey.y.to_numpy(), x, z).fit()
    assert_same(results, fit(survey, "y ~ z + index(x1 + x2 + x3)"))
    assert_allclose(results.predict((x, z)), results.fittedvalues, atol=1e-10)


def spoiled(column, value):
    return lambda df: df.assign(**{column: [value, *df[column][1:]]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *[(spoiled("x1", text), "x1.*number") for text in ("1,5", ".", "n/a", "12%")],
        (lambda df: df.assign(z=pd.date_range("2020", periods=400)), "'z'.*date"),
        (spoiled("x2", np.inf), "x2.*infinite"),
        (spoiled("y", -np.inf), "y.*infinite"),
        (lambda df: df.assign(z=np.nan), "No rows are left"),
        (lambda df: df[:4], "too few rows"),
        (lambda df: df[:7], "too few rows"),
        (lambda df: df.assign(x2=3.0), "x2 is constant"),
        (lambda df: df.assign(y=3.0), "y is constant"),
        (lambda df: df.assign(x3=df.x1 - 2 * df.x2), "collinear: x1, x2, x3"),
        (lambda df: df.assign(z=df.x1 + 1), "collinear: x1, z"),
        (lambda df: df.rename(columns={"x3": "X3"}), "Did you mean 'X3'"),
        (lambda df: pd.concat([df] * 3).assign(g=[f"k{i}" for i in range(1200)]), "g"),
    ],
)
def test_bad_data(survey, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(change(survey))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x1 + x2", "index"),
        ("z + index()", "index"),
        ("index(x1 + x2) + index(x2 + x3)", "index"),
        ("index(x1, x2)", r"\+"),
        ("index(x1):index(z)", "index"),
        ("np.log(index(x1))", "index"),
        ("index(x1 + x2) - x1", "x1"),
        ("x1 + index(x1 + x2)", "x1.*both"),
        ("I(g == 'a') + index(x1 + x2, by=g)", "collinear.*groups of g"),
        ("index(x1 + x2, by=firm)", "too few rows where firm"),
        ("index(" + "(" * 500 + "x1" + ")" * 500 + ")", "deep|nest"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_formulas(survey, right, message):
    with pytest.raises(ValueError, match=message):
        fit(survey, f"y ~ {right}")


@pytest.mark.parametrize(
    ("response", "options", "message"),
    [
        ("visits", {"family": families.Binomial()}, "between 0 and 1.*visits"),
        ("y", {"family": families.Poisson()}, "not negative.*y runs"),
        ("visits", {"family": families.Gamma(families.links.Log())}, "positive"),
        ("won", {"family": families.Binomial(), "exposure": "time"}, "log link"),
        ("won", {"family": families.Binomial}, "with its brackets"),
        ("won", {"family": "binomial"}, "instance"),
        ("cost", {"family": families.Poisson(), "var_weights": "z"}, "negative"),
        ("cost", {"family": families.Poisson(), "weights": "w"}, "weights"),
    ],
)
def test_bad_families(survey, response, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GPLSIM.from_formula(f"{response} ~ index(x1 + x2)", survey, **options)


def test_missing_cluster_labels_can_be_refused(survey):
    groups = survey.firm.where(survey.index > 1)
    for model in (
        PLSIM.from_formula("y ~ index(x1 + x2)", survey, missing="raise"),
        PLSIM(survey.y, survey[["x1", "x2"]], missing="raise"),
    ):
        with pytest.raises(ValueError, match=r"groups has missing values \(2 of"):
            model.fit(cov_type="cluster", cov_kwds={"groups": groups})
