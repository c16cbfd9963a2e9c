"""Columns and terms that fit, but may not be what the user takes them for."""

import io
import pickle

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Binomial, Tweedie

import plsim
from plsim.exceptions import LevelWarning, TermWarning

INDEX = "index(x1 + x2 + x3)"
DAYS = pd.Timestamp("2020") + pd.to_timedelta(np.arange(20) * 37, unit="D")


def fit(terms, data, **options):
    return plsim.PLSIM.from_formula(f"y ~ {terms} + {INDEX}", data, **options).fit()


def reloaded(results):
    results.save(file := io.BytesIO())
    return plsim.load(file)


def with_levels(data, levels):
    return data.assign(
        v=pd.Series(levels).iloc[np.arange(len(data)) % len(levels)].array
    )


@pytest.mark.parametrize("term", ["v", "C(v)", "I(v == 'yes')"])
@pytest.mark.parametrize(
    "other",
    [
        *[".", "?", "--", "n.a.", " NA", "N/A", "#DIV/0!", ".a"],
        *["Yes", "yes.", "\uff59es", "yes\x1a"],
    ],
)
def test_marks_and_slips_among_the_levels(survey, term, other):
    with pytest.warns(LevelWarning, match="v.* (looks like a mark|only in case)"):
        results = fit(term, with_levels(survey, ["yes", "no", other]))
    assert "Warning: " in reloaded(results).summary().extra_txt


@pytest.mark.parametrize(
    ("levels", "kind"),
    [
        *(
            (DAYS.strftime(f), "dates")
            for f in ["%d%b%Y", "%b %d, %Y", "%Y-%m", "%m/%Y"]
        ),
        (DAYS.to_period("Q").astype(str).unique(), "dates"),
        *(
            ([f % k for k in range(9)], "amounts")
            for f in ["%d years", "CHF %d", "%dkg"]
        ),
        (pd.Categorical(range(12)), "numbers"),
        (pd.Categorical([1, 2, 3, 4, 5, "refused"]), "numbers"),
    ],
)
def test_quantities_are_no_silent_dummies(survey, levels, kind):
    with pytest.warns(LevelWarning, match=f"'v' .* levels are {kind}"):
        bare = fit("v", with_levels(survey, levels))
    assert_allclose(fit("C(v)", with_levels(survey, levels)).params, bare.params)


@pytest.mark.parametrize(
    "levels",
    [
        ["none", "some"],
        ["None", "Some"],
        ["+", "-"],
        ["EU", "NA", "APAC"],
        ["Na", "K"],
        ["N.D.", "N.Y.", "S.C.", "Ohio"],
        ["A+", "A-", "B"],
        ["May", "June"],
        pd.Categorical(range(1, 6)),
        [f"firm {k}" for k in range(20)],
        [f"{k}-{k + 4} years" for k in range(20, 70, 5)],
        [f"{k}th" for k in range(4, 14)],
        [f"market{k}" for k in range(12)],
    ],
)
def test_ordinary_levels_raise_no_alarm(survey, levels):
    assert "Warning" not in fit("v", with_levels(survey, levels)).summary().extra_txt


def test_listed_levels_are_meant(survey):
    data = with_levels(survey, ["AA", "Aa", "aa"])
    assert len(fit("C(v, levels=['AA', 'Aa', 'aa'])", data).linear_params) == 2


def test_groups_and_clusters_are_checked_too(survey):
    data = with_levels(survey, ["a", "b", "."])
    with pytest.warns(LevelWarning, match="mark"):
        fit("absorb(v)", data)
    labels = np.where(survey.firm, survey.firm.astype(str), "?")
    with pytest.warns(LevelWarning, match="groups has the level '\\?'"):
        fit("z", data).get_robustcov_results("cluster", groups=labels)


def test_the_cure_for_a_response_keeps_its_successes(survey):
    with pytest.raises(ValueError, match="only in case") as error:
        plsim.GPLSIM.from_formula(
            f"v ~ {INDEX}", with_levels(survey, ["yes", "no", "Yes"]), family=Binomial()
        )
    assert "I(y ==" not in str(error.value)


def test_a_rare_reference_level(survey):
    survey.loc[0, "g"] = "*a"
    with pytest.warns(LevelWarning, match="level of g, '\\*a', has only one row"):
        fit("g", survey)
    assert len(fit("C(g, Treatment('b'))", survey).linear_params) == 3


@pytest.mark.parametrize(
    "term",
    [
        "I(z - z.agg('median'))",
        "z.rank()",
        "z.cumsum():w",
        "z.groupby(firm).transform('mean')",
        "g.astype('category').cat.codes",
    ],
)
def test_a_term_that_depends_on_the_other_rows(survey, term):
    results = fit(term, survey)
    assert_allclose(results.predict(survey), results.fittedvalues)
    for each in results, reloaded(results):
        with pytest.warns(TermWarning, match="depends on the other rows"):
            each.predict(survey[:20])


def test_a_function_that_has_changed(survey):
    def bend(x):
        return np.tanh(x) * factor

    factor, formula = 1, f"y ~ bend(z) + {INDEX}"
    results = plsim.PLSIM.from_formula(formula, survey).fit()
    assert_allclose(reloaded(results).predict(survey[:9]), results.fittedvalues[:9])
    factor = 2
    for use in (lambda: results.predict(survey), results.get_effects):
        with pytest.warns(TermWarning, match="bend.* has changed"):
            use()
    bend = np.tanh  # noqa: F811
    results = reloaded(plsim.PLSIM.from_formula(formula, survey).fit())
    bend = np.exp  # noqa: F841
    with pytest.warns(TermWarning, match="bend was numpy.tanh"):
        assert_allclose(results.predict(survey), results.fittedvalues)


def test_a_lag_across_the_gaps_of_a_subset(survey):
    with pytest.warns(TermWarning, match="within subset="):
        fit("z.shift(1)", survey, subset=survey.index % 2 == 1)
    assert fit("z.groupby(g).shift(1)", survey, subset=survey.g != "a").converged
    assert fit("z.shift(1)", survey, subset=survey.index > 50).converged


def test_category_codes_are_those_of_the_fit(survey):
    results = fit("g.cat.codes", survey.astype({"g": "category"}))
    for new in (some := survey[survey.g != "a"]), some.astype({"g": "category"}):
        assert_allclose(results.predict(new), results.fittedvalues[new.index])
    with pytest.raises(ValueError, match="did not see"):
        results.predict(survey.assign(g="d"))


def fourth(x):
    return x**4


def digits(x):
    return x.astype(str).str.len()


@pytest.mark.parametrize(
    "term",
    [
        "np.power(k, 4)",
        "k.pow(4)",
        "np.square(np.square(k))",
        "fourth(k)",
        "k.apply(fourth)",
    ],
)
def test_whole_numbers_do_not_wrap_round(survey, term):
    survey["k"] = 20_000 + 3000 * survey.firm
    model = plsim.PLSIM.from_formula(f"y ~ {term} + digits(k) + {INDEX}", survey)
    assert_allclose(
        model.exog_linear.T, [survey.k.astype(float) ** 4, digits(survey.k)]
    )


@pytest.mark.parametrize(
    "layout",
    [
        lambda x: pa.array(x, pa.string_view()),
        lambda x: pc.run_end_encode(pa.array(x)),
        lambda x: pa.DictionaryArray.from_arrays(
            pd.factorize(x, sort=True)[0], pa.array(list("abc"), pa.string_view())
        ),
    ],
)
def test_arrow_layouts(survey, continuous, layout):
    table = pa.table(
        {**survey[["y", "z", "x1", "x2", "x3"]], "g": layout(survey.g.to_numpy(object))}
    )
    assert fit("z + g", table).params.equals(continuous.params)


def test_a_polars_categorical_of_digits(survey):
    frame = pl.DataFrame(
        {name: survey[name].to_numpy() for name in ["y", "x1", "x2", "x3", "time"]}
    )
    frame = frame.with_columns(pl.col("time").cast(pl.String).cast(pl.Categorical))
    assert_allclose(fit("time", frame).params, fit("C(time)", survey).params)


def test_patsy_matrices_keep_their_names(survey):
    model = plsim.PLSIM(*patsy.dmatrices("cost ~ 0 + x2 + x1", survey))
    assert (model.endog_names, model.exog_names) == ("cost", ["x2", "x1"])


@pytest.mark.parametrize("size", [1e-300, 1e-40, 1e-29, 1e29, 1e300])
def test_the_scale_of_the_weights_is_immaterial(survey, size):
    plain, scaled = (fit("z", survey, weights=survey.w * s) for s in (1, size))
    for name in "params", "bse", "pvalues", "rsquared", "llf", "resid_pearson":
        assert_allclose(getattr(scaled, name), getattr(plain, name), rtol=1e-4)
    assert_allclose([scaled.scale / size, scaled.ssr / size], [plain.scale, plain.ssr])
    assert_allclose(*(x.get_prediction().se_obs for x in (scaled, plain)), rtol=1e-4)


def test_splines(survey):
    knots = np.linspace(-1, 1, 100_000)  # noqa: F841
    for term in "bs(z, knots=knots)", "cr(z, None, knots)", "bs(z, 1500) + bs(w, 1500)":
        with pytest.raises(ValueError, match="the limit is 2,500"):
            plsim.PLSIM.from_formula(f"y ~ {term} + {INDEX}", survey)
    with pytest.raises(ValueError, match='constraints="center"'):
        fit("cr(z, df=4)", survey)


@pytest.mark.parametrize("power", [1, 1.5])
def test_tweedie_with_zeros_leaks_no_warning(survey, power):
    model = plsim.GPLSIM.from_formula(
        f"visits ~ {INDEX}", survey, family=Tweedie(var_power=power)
    )
    results = model.fit()
    assert "Tweedie" in str(results.summary())
    assert np.isfinite([*results.resid_deviance, results.null_deviance]).all()


def test_a_pickled_model_clusters_by_name(survey):
    model = plsim.PLSIM.from_formula(f"y ~ {INDEX}", survey, subset=survey.z > -1)
    options = {"cov_type": "survey", "cov_kwds": {"psu": "firm", "strata": "g"}}
    assert (
        pickle.loads(pickle.dumps(model))
        .fit(**options)
        .bse.equals(model.fit(**options).bse)
    )


@pytest.fixture
def panel(survey):
    rows = np.arange(len(survey))
    return survey.assign(
        unit=rows // 5, t=rows % 5, odd=rows % 2, name=[f"{i // 5}u" for i in rows]
    )


@pytest.mark.parametrize(
    "term", ["(1 | unit)", "(t | unit)", "odd | unit", "absorb(1 | unit)", "C(odd^t)"]
)
def test_rs_bar_and_caret_still_fit_but_warn(panel, term):
    with pytest.warns(TermWarning, match=r"bits.*absorb\("):
        fit(term, panel)


@pytest.mark.parametrize(
    "term", ["(1 | name)", "(1 + x1 | unit)", "(t || unit)", "x1 | t", "(1 | odd)"]
)
def test_a_bar_that_cannot_be_computed_points_to_what_works(panel, term):
    with pytest.raises(ValueError, match=r"absorb\(g\).*cluster"):
        fit(term, panel)


def test_a_logical_or_is_left_alone(panel):
    fit("(odd | (t > 3)) + I(t | unit)", panel)
