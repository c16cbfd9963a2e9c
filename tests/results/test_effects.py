"""Effects and contrasts of variables, against differences of predictions."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from stargazer.stargazer import Stargazer
from statsmodels.genmod.families import Binomial, Poisson
from statsmodels.iolib.summary2 import summary_col
from twins import HUGE

import plsim
from plsim.exceptions import DerivedColumnWarning, ExtrapolationWarning

FORMULAS = [
    "y ~ z + g + index(x1 + x2 + x3)",
    "y ~ bs(z, df=4) + C(g, Treatment('b')) + index(x1 + I(x1**2) + x2 + x3)",
    "y ~ g:z + np.log(w) + index(x1 + center(x2) + x2:x3 + x3)",
    "y ~ z + C(g, Sum):w + index(x1 + x2 + standardize(x3) + g, standardize=True)",
    "y ~ z + z.shift(1) + index(x1 + x2 + x3, by=g)",
]
pytestmark = pytest.mark.filterwarnings("ignore:The index of .* rows is outside")


def slope(results, data, name):
    """Differentiate the mean prediction, staying within the range of a spline."""
    x = data[name]
    up, down = (np.clip(x + step, x.min(), x.max()) for step in (1e-6, -1e-6))
    rise = results.predict(data.assign(**{name: up}))
    return (rise - results.predict(data.assign(**{name: down}))) / (up - down)


def change(results, data, **values):
    return results.predict(data.assign(**values)).mean()


@pytest.mark.parametrize("number", range(len(FORMULAS)))
@pytest.mark.parametrize("family", [None, Poisson()], ids=["gaussian", "counts"])
def test_effects_are_differences_of_predictions(survey, number, family):
    formula = FORMULAS[number]
    survey.loc[5, "x1"] = np.nan
    if family is None:
        results = plsim.PLSIM.from_formula(formula, survey).fit()
    else:
        results = plsim.GPLSIM.from_formula(
            "visits" + formula[1:], survey, family=family, exposure="time"
        ).fit()
    effects = results.get_effects()
    for name in "x1", "x2", "x3", "z":
        expected = slope(results, survey, name).mean()
        assert effects.params[name] == pytest.approx(expected, rel=5e-3, abs=1e-4)
    reference = "b" if number == 1 else "a"
    gap = change(results, survey, g="c") - change(results, survey, g=reference)
    assert effects.params.filter(like="[T.c]").item() == pytest.approx(gap)
    results.save(file := io.BytesIO())
    assert_allclose(
        plsim.load(file).get_effects().summary_frame(), effects.summary_frame()
    )
    assert_allclose(results.get_effects(data=survey).bse, effects.bse)


@pytest.mark.parametrize("cov_type", ["HC0", "HC3", "nonrobust"])
def test_with_a_straight_link_they_are_those_of_ols(survey, cov_type):
    model = plsim.PLSIM.from_formula("y ~ z + C(g) + index(x1 + x2 + x3)", survey)
    ours = model.fit(bandwidth=HUGE, tol=1e-7, cov_type=cov_type).get_effects()
    ols = smf.ols("y ~ z + C(g) + x1 + x2 + x3", survey).fit(cov_type=cov_type)
    names = ours.params.index
    assert_allclose(ours.params, ols.params[names], rtol=1e-5)
    assert_allclose(ours.cov_params(), ols.cov_params().loc[names, names], rtol=1e-3)
    theirs = ols.wald_test("x1 = x2, z = 0.5", scalar=True)
    assert ours.wald_test("x1 = x2, z = 0.5").pvalue == pytest.approx(
        theirs.pvalue, rel=1e-3
    )


def test_errors_allow_for_the_sampling_of_the_rows(survey):
    """With a square and no noise, the rows are all that is uncertain."""
    survey["y"] = survey.x1 + survey.z**2
    model = plsim.PLSIM.from_formula("y ~ z + I(z**2) + index(x1)", survey)
    results = model.fit(cov_type="HC0")
    expected = 2 * survey.z.std(ddof=0) / np.sqrt(len(survey))
    assert results.get_effects("z").bse.item() == pytest.approx(expected, rel=1e-4)
    assert not results.get_effects("z", data=survey[:100]).bse.item() > 1e-6


def test_at_by_and_other_data(survey, counted):
    effects = counted.get_effects("x1", at={"z": [0, 1], "time": 2}, by="g")
    assert len(effects.params) == 6
    rows = survey[survey.g == "b"].assign(z=1, time=2)
    expected = slope(counted, rows, "x1").mean()
    assert effects.params["x1 (z=1, g=b)"] == pytest.approx(expected, rel=1e-4)
    assert counted.get_effects("x1", data=rows).params.item() == pytest.approx(
        expected, rel=1e-4
    )


def test_contrasts(survey, counted):
    more = {"x1": lambda d: d.x1 + 0.2, "z": lambda d: d.x1 / 2}
    before, after = counted.fittedvalues.mean(), change(counted, survey, **more)
    assert counted.get_contrast({}, more).params.item() == pytest.approx(after - before)
    ratio = counted.get_contrast({"z": 0}, {"z": 1}, ratio=True)
    assert ratio.params.item() == pytest.approx(np.exp(counted.params["z"]))
    assert ratio.bse.item() == pytest.approx(ratio.params.item() * counted.bse["z"])
    low, high = (dict(survey[["x1", "x2", "x3"]].quantile(q)) for q in (0.25, 0.75))
    joint = counted.joint_effect().summary_frame()
    assert_allclose(joint, counted.get_contrast(low, high).summary_frame())


def test_rows_count_alike_however_their_weights_are_spelled(survey):
    rng = np.random.default_rng(0)
    survey["n"] = np.where(survey.x1 > 0, 40, 4)
    survey["wins"] = rng.binomial(survey.n, 1 / (1 + np.exp(-survey.y)))
    right, options = "~ z + index(x1 + x2 + x3)", {"family": Binomial()}
    fits = [
        plsim.GPLSIM.from_formula("wins + I(n - wins)" + right, survey, **options),
        plsim.GPLSIM.from_formula(
            "I(wins / n)" + right, survey, var_weights="n", **options
        ),
    ]
    for results in (model.fit() for model in fits):
        for rows in survey, survey[:99]:
            expected = np.average(slope(results, rows, "z"), weights=rows.n)
            found = results.get_effects("z", data=rows).params.item()
            assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("term", ["center(w)", "np.log(w)", "w + I(w**2)"])
def test_an_elasticity_is_that_of_the_variable(survey, term):
    formula = f"visits ~ {term} + index(x1 + x2 + x3)"
    results = plsim.GPLSIM.from_formula(formula, survey, family=Poisson()).fit()
    ratios = results.predict(survey.assign(w=survey.w * 1.00001)) / results.fittedvalues
    found = results.get_effects("w", method="eyex").params.item()
    assert found == pytest.approx(np.log(ratios).mean() / 1e-5, rel=1e-3)
    with pytest.warns(DerivedColumnWarning, match="get_effects"):
        results.get_margeff()


def test_steps_are_changes_or_are_named(survey):
    formula = "y ~ I(w > 1) + z + I(1 * (z > 0)) + won + index(x1 + x2)"
    results = plsim.PLSIM.from_formula(formula, survey).fit()
    with pytest.warns(DerivedColumnWarning, match="slope of z leaves out the jumps"):
        effects = results.get_effects().params
    for name in "I(w > 1)[T.True]", "z", "won[T.True]":
        assert effects[name] == pytest.approx(results.params[name])


def test_a_model_from_arrays(survey):
    index, linear = survey[["x1", "x2", "x3"]], survey[["z", "won"]]
    results = plsim.PLSIM(survey.y, index.to_numpy(), linear.to_numpy(float)).fit()
    assert_allclose(results.get_effects().params, results.get_margeff().margeff)
    assert results.get_contrast({"z1": 0}, {"z1": 2}).params.item() == pytest.approx(
        2 * results.params["z1"]
    )
    rows = np.hstack([index, linear])[:50].astype(float)
    assert results.get_effects("z2", data=rows).params.item() == pytest.approx(
        results.params["z2"]
    )


def test_an_old_file_asks_for_what_it_lacks():
    from fixtures.make_fixtures import sample

    folder = Path(__file__).parents[1] / "fixtures" / "format1"
    counts, grouped = (plsim.load(folder / f"{n}.plsim") for n in ("gplsim", "plsim"))
    data = sample()
    assert_allclose(counts.get_effects().bse, counts.get_effects(data=data).bse)
    assert len(grouped.get_effects(["x2", "g"]).params) == 2
    with pytest.raises(ValueError, match="data="):
        grouped.get_effects()
    expected = np.average(slope(grouped, data, "z")[:-1], weights=data.time[:-1])
    assert grouped.get_effects(data=data).params["z"] == pytest.approx(
        expected, rel=1e-3
    )


def test_effects_go_into_tables(survey, binary):
    effects = pickle.loads(pickle.dumps(binary.get_effects()))
    survey["won"] *= 1
    logit = smf.logit("won ~ z + x1 + x2 + x3", survey).fit(disp=False).get_margeff()
    columns = [smf.ols("won ~ z + x1", survey).fit(), plsim.as_effects(logit), effects]
    row = summary_col(columns, float_format="%.3f").tables[0].loc["x1"]
    assert list(row)[1:] == [f"{logit.margeff[1]:.3f}", f"{effects.params['x1']:.3f}"]
    assert f"({effects.bse['x2']:.3f})" in Stargazer(columns).render_latex()


def test_the_gap_between_two_links(grouped):
    gap = grouped.get_link_difference("a", "b")
    links = grouped.get_link(gap["index"]).set_index("group")["link"]
    assert_allclose(gap.difference, links["b"].to_numpy() - links["a"].to_numpy())
    wider = grouped.get_link_difference("a", "b", simultaneous=True)
    assert (wider.upper > gap.upper).all()


def test_the_simultaneous_band_of_a_gap_covers():
    rng, hits = np.random.default_rng(0), []
    for _ in range(60):
        data = pd.DataFrame(rng.uniform(-1.7, 1.7, (300, 3)), columns=["x1", "x2", "e"])
        data["g"] = np.arange(300) % 2
        data["y"] = np.sin(data.x1 + data.x2) + data.g / 2 + data.e / 4
        results = plsim.PLSIM.from_formula("y ~ index(x1 + x2, by=g)", data).fit()
        band = results.get_link_difference(0, 1, simultaneous=True)
        hits.append(((band.lower < 0.5) & (band.upper > 0.5)).all())
    assert sum(hits) >= 53


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.get_effects("x11"), "Did you mean 'x1'"),
        (lambda r: r.get_effects("g[T.b]"), "It is a term"),
        (lambda r: r.get_effects(at={"g": "d"}), "level that the fit did not see"),
        (lambda r: r.get_effects("g", method="dyex"), "categorical"),
        (lambda r: r.get_effects("z", method="dyex"), "through zero"),
        (lambda r: r.get_effects(method="eydx"), "mean reaches zero"),
        (lambda r: r.get_contrast({"z": np.nan}, {}), "must not be missing"),
        (lambda r: r.get_contrast({"z": "high"}, {}), "must hold numbers"),
        (lambda r: r.joint_effect(variables="g"), "no quantiles"),
        (lambda r: r.get_effects(by="y"), "Cut a continuous column"),
        (lambda r: r.get_link_difference("a", "b"), "one curve for all rows"),
    ],
)
def test_mistakes(continuous, call, message):
    with pytest.raises(ValueError, match=message):
        call(continuous)


def test_far_values_warn(continuous, survey):
    with pytest.warns(ExtrapolationWarning, match="values of z lie far outside"):
        continuous.get_effects("x1", at={"z": 9})
    with pytest.warns(ExtrapolationWarning, match="values of x2"):
        continuous.get_effects(data=survey.assign(x2=survey.x2 + 5))


def test_groups_of_one_name_are_all_kept(continuous, survey):
    effects = continuous.get_effects("x1", by=[survey.z > -1, survey.z > 1])
    assert len(effects.params) == 3


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # within pyfixest
def test_a_fit_of_pyfixest_goes_into_a_table(survey):
    pf = pytest.importorskip("pyfixest")
    fit = pf.feols("y ~ x1 + z | g", survey, vcov="hetero")
    table = plsim.as_effects(fit)
    assert_allclose(table.conf_int(), fit.confint())
    assert summary_col([table]).tables[0].loc["z", "y"] == f"{fit.coef()['z']:.4f}"
