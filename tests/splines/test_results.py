"""Each method of the results means what it says, with several curves."""

import io
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from splines.samples import (
    DATA,
    FAMILIES,
    FORMULA,
    GIVEN,
    LABELS,
    assert_same,
    fit,
    model,
)
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.multitest import multipletests

import plsim

pytestmark = pytest.mark.filterwarnings("ignore::plsim.exceptions.ExtrapolationWarning")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def counts():
    formula = "visits ~ z + w * smooth(x) + index(a + b) + index(c + e) + smooth(a)"
    return model(formula, family=FAMILIES["visits"]).fit()


@pytest.fixture(scope="module")
def hostile():
    levels = DATA.g.map({"p": "$5-$10", "q": "<b>x</b>"})
    data = DATA.assign(**{"<i>$x^{$": DATA.x, "g": levels, "50% w_": DATA.w})
    formula = (
        "grouped ~ z + index(a + b, name='<u>$^{$ & #') + index(c + e) "
        "+ smooth(Q('<i>$x^{$'), by=g) + Q('50% w_'):smooth(idle)"
    )
    return fit(formula, data)


def mean(results, **changes):
    return results.predict(DATA.assign(**changes)).mean()


def slope(results, name, data=DATA, step=1e-5):
    low, high = (data.assign(**{name: data[name] + h}) for h in (-step, step))
    return (results.predict(high) - results.predict(low)) / (2 * step)


def test_the_summary_has_the_layout_of_ols_and_each_curve(any_curves):
    tables, notes = any_curves.summary().as_text().split("\n\nNotes:")
    assert {len(line) for line in tables.split("\n")} == {78}
    assert max(map(len, notes.split("\n"))) <= 78
    assert "nan" not in tables
    for label, edf in any_curves.curves["edf"].items():
        assert re.search(rf"^{re.escape(label)} +{edf:.2f} ", tables, re.MULTILINE)
    for name, value in any_curves.params.items():
        assert re.search(rf"^{name} +{value:.4f} ", tables, re.MULTILINE)


def test_hostile_names_stay_text(hostile):
    page = ElementTree.fromstring(f"<div>{hostile._repr_html_()}</div>")
    cells = {"".join(cell.itertext()) for cell in page.iter("th")}
    assert set(hostile.curves.index) <= cells
    assert all(re.fullmatch(r"[$\\]|[^$\\]*", run) for run in page.itertext())
    bare = re.sub(r"\\[\\&%$#_{}]", "", hostile.summary().as_latex())
    assert not set(bare) & set("%$#_^<>|~")
    assert bare.count("{") == bare.count("}")
    hostile.plot_link().savefig(io.BytesIO(), format="svg")


def test_the_table_of_curves(several):
    curves = several.curves
    assert list(curves.index) == LABELS
    assert curves["pvalue"].isna().tolist() == [True, True, False]
    # Beside the curves there are a constant, two turns and two linear coefficients.
    assert several.edf == pytest.approx(curves["edf"].sum() + 5)
    curves["edf"] = 0.0
    assert several.curves["edf"].all()


def test_a_smooth_is_tested_for_what_it_alone_holds():
    data = DATA.assign(y=DATA.y + DATA.idle)
    whole, bend = (
        fit(f"{FORMULA} + smooth(idle){more}", data) for more in ("", "+ idle")
    )
    assert whole.curves["pvalue"].iloc[-1] < 1e-20
    assert (p := bend.curves["pvalue"].iloc[-1]) > 0.05
    assert whole.linearity_test(term=-1).pvalue == pytest.approx(p, rel=1e-3)
    assert bend.index_test(term=-1).pvalue == pytest.approx(p)


def test_a_curve_is_found_by_label_name_or_position(by_group):
    expected = by_group.get_link(term=2)
    for term in ("smooth(x, by=g)", "smooth( x )", -1, np.int64(2)):
        pd.testing.assert_frame_equal(by_group.get_link(term=term), expected)
    named = fit("y ~ index(a + b, name='diet') + w:smooth(x, name='age')")
    assert list(named.curves.index) == ["diet", "w:age"]
    assert named.get_link(term="w:age").equals(named.get_link(term=1))


@pytest.mark.parametrize("term", [None, 3, -4, True, 1.0, "smooth(z)"])
def test_an_unknown_curve_is_refused_with_the_choices(several, term):
    for method in (several.get_link, several.index_test):
        with pytest.raises(ValueError, match=r"term=.*'index\(c \+ e\)'"):
            method(term=term)


def test_each_index_has_a_column(several, additive):
    p = several.params
    expected = np.c_[DATA[["a", "b"]] @ p[:2], DATA[["c", "e"]] @ p[2:4]]
    for found in (several.index_values, several.predict(DATA, which="index")):
        assert list(found) == LABELS[:2]
        assert_allclose(found, expected, atol=1e-12)
    with pytest.raises(ValueError, match="no index"):
        additive.predict(which="index")


def test_the_links_add_up_to_the_prediction(several, modified):
    for results, factors in (several, [1, 1, 1]), (modified, [1, DATA.w]):
        arguments = [*results.index_values.to_numpy().T, DATA.x]
        links = [
            results.get_link(arguments[k], term=k)["link"] for k in range(len(factors))
        ]
        total = sum(map(np.multiply, links, factors))
        total += DATA[["z", "w"]] @ results.linear_params
        assert_allclose(total, results.fittedvalues, atol=1e-10)
        # A plain index is centred where its knots were placed, a short turn away.
        assert_allclose(np.mean(links[1:], axis=1), 0, atol=1e-3)


def test_a_link_has_its_own_slope_and_is_straight_beyond_the_rows(several):
    grid = np.array([-9, -5, -1, 0.3, 5, 9])
    for term in range(3):
        low, link, high = (
            several.get_link(grid + h, term=term) for h in (-1e-5, 0, 1e-5)
        )
        assert_allclose(link.slope, (high.link - low.link) / 2e-5, 1e-6)
        assert_allclose(link.slope[[0, 5]], link.slope[[1, 4]])


def test_the_band_of_the_only_link_is_that_of_a_prediction():
    results, grid = fit("y ~ z + smooth(x)"), np.linspace(-1.5, 1.5, 5)
    expected = results.get_prediction({"x": grid, "z": 0 * grid})
    assert_allclose(results.get_link(grid)["se"], expected.se_mean)


def test_a_simultaneous_band_is_wider_and_holds_the_truth(several):
    each, whole = (several.get_link(term=2, simultaneous=x) for x in (False, True))
    assert_allclose(each.upper - each.link, stats.norm.isf(0.025) * each.se)
    ratio = (whole.upper - whole.link) / whole.se
    assert 2.4 < ratio.min() <= ratio.max() < stats.norm.isf(0.025 / 100)
    truth = (np.cos(2 * whole["index"]) - np.cos(2 * DATA.x).mean()) / 2
    assert truth.between(whole.lower, whole.upper).all()


def test_a_difference_of_links_is_a_contrast(by_group):
    found = by_group.get_link_difference("p", "q", grid=[-1, 0.5])
    for row in found.itertuples(index=False):
        low, high = ({"g": g, "x": row[0]} for g in "pq")
        expected = by_group.get_contrast(low, high)
        assert row.difference == pytest.approx(expected.params.item())
        assert row.se == pytest.approx(expected.bse.item())
    with pytest.raises(ValueError, match="by="):
        by_group.get_link_difference("p", "q", term=0)


def test_effects_are_differences_of_predictions(any_curves):
    effects = any_curves.get_effects()
    assert (effects.bse > 0).all()
    for name, value in effects.params.items():
        if name == "w":
            expected = mean(any_curves, w=1) - mean(any_curves, w=0)
        elif name.startswith("g"):
            expected = mean(any_curves, g="q") - mean(any_curves, g="p")
        else:
            expected = slope(any_curves, name).mean()
        assert value == pytest.approx(expected, abs=1e-6), name


def test_effects_on_a_count(counts):
    slopes = slope(counts, "a")
    by_group = counts.get_effects("a", by="g").params
    assert_allclose(by_group, slopes.groupby(DATA.g).mean(), 1e-6)
    elasticity = counts.get_effects("a", method="eydx").params.item()
    assert elasticity == pytest.approx((slopes / counts.fittedvalues).mean(), 1e-6)
    at = counts.get_effects("x", at={"w": [0, 1]}).params
    assert_allclose(
        at, [slope(counts, "x", DATA.assign(w=w)).mean() for w in (0, 1)], 1e-5
    )


def test_contrasts_and_joint_effects(counts):
    low, high = {"a": -1, "x": 0, "w": 0}, {"c": 1, "x": 1}
    ratio = counts.get_contrast(low, high, ratio=True).params.item()
    assert ratio == pytest.approx(mean(counts, **high) / mean(counts, **low))
    low, high = (DATA[[*"abce"]].quantile(q).to_dict() for q in (0.25, 0.75))
    expected = mean(counts, **high) - mean(counts, **low)
    assert counts.joint_effect().params.item() == pytest.approx(expected)


def test_marginal_effects_are_the_effects_given_the_rows(any_curves, counts):
    for results in (any_curves, counts):
        found = results.get_margeff().summary_frame()
        names = [name for name in found.index if name in DATA]
        assert set(names) >= {"a", "z", "w"}
        expected = results.get_effects(names, data=GIVEN)
        assert_allclose(found.loc[names].iloc[:, 0], expected.params, 1e-6)
        assert_allclose(found.loc[names].iloc[:, 1], expected.bse, 1e-5)


def test_marginal_effects_at_the_means(counts):
    found = counts.get_margeff(at="mean", dummy=False).summary_frame().iloc[:, 0]
    row = DATA[list(found.index)].mean().to_frame().T
    assert_allclose(found, [slope(counts, name, row).item() for name in row], 1e-5)


@pytest.mark.parametrize(
    "null", ["a = 0.8", "b - c = 0.03", "a + e = 0, z = 0.5", "w = 0.45"]
)
def test_three_tests_of_a_near_null_agree(several, null):
    wald, score, ratio = (
        test(null) for test in (several.wald_test, several.score_test, several.qlr_test)
    )
    assert wald.statistic > 0.1
    assert score.statistic == pytest.approx(wald.statistic, rel=0.15)
    assert ratio.statistic == pytest.approx(wald.statistic, rel=0.15)


def test_a_restriction_across_two_indices_uses_their_covariance(several):
    row = np.array([0, 1, -1, 0, 0, 0])
    expected = (row @ several.params) ** 2 / (row @ several.cov_params() @ row)
    assert several.wald_test("b = c").statistic == pytest.approx(expected)
    for test in (several.wald_test, several.score_test, several.qlr_test):
        assert test("b = 0, e = 0").pvalue < 1e-10


def test_an_interval_ends_where_the_score_test_rejects(modified):
    for name in ("b", "w:e"):
        for limit in modified.conf_int().loc[name]:
            row = (modified.params.index == name) * 1.0
            z = modified.score_test((row, limit)).statistic ** 0.5
            assert z == pytest.approx(stats.norm.isf(0.025), rel=0.02)


def test_each_term_has_a_wald_test(modified):
    table = modified.wald_test_terms().table
    assert set(table.index) >= set(modified.params.index)
    assert table.loc["z", "pvalue"] == pytest.approx(modified.pvalues["z"])


def test_a_smaller_model_is_compared_as_a_restriction(several):
    larger = fit(FORMULA.replace("c + e", "c + e + idle") + " + weight")
    expected = larger.qlr_test("idle = 0, weight = 0")
    found = larger.compare_lr_test(several)
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-3)
    assert found.df == 2
    with pytest.raises(ValueError, match="not nested"):
        several.compare_lr_test(larger)
    with pytest.raises(ValueError, match="index_test"):
        several.compare_lr_test(fit("y ~ z + w + index(a + b) + index(c + e)"))
    with pytest.raises(ValueError, match="not nested"):
        larger.compare_lr_test(
            fit("y ~ z + w + index(a + c) + index(b + e) + smooth(x)")
        )


def test_a_region_across_two_indices_is_what_the_wald_test_accepts(several):
    b, c = several.conf_region(["b", "c"]).boundary().iloc[7]
    assert several.wald_test(f"b = {b}, c = {c}").pvalue == pytest.approx(0.05)
    arc = several.conf_region(["c", "e"]).boundary()
    assert_allclose(np.hypot(arc.c, arc.e), 1)
    assert_allclose([arc.c.min(), arc.c.max()], several.conf_int().loc["c"], 1e-3)


@pytest.mark.parametrize("statistic", ["auto", "cvm", "sup", "projection", "kernel"])
def test_the_specification_test_accepts_the_truth(several, statistic):
    assert several.spec_test(statistic, reps=99, seed=0).pvalue > 0.05


def test_a_missing_product_is_found_and_named():
    data = DATA.assign(y=DATA.y + DATA.z * DATA.x / 4)
    wrong, mended = fit(FORMULA, data), fit(f"{FORMULA} + z:x", data)
    for refit in (False, True):
        test = wrong.spec_test(reps=39, seed=0, refit=refit)
        assert test.pvalue < 0.05
        assert mended.spec_test(reps=39, seed=0, refit=refit).pvalue > 0.05
    assert "lack_of_fit" in str(test)
    table = wrong.lack_of_fit()
    assert table.index[0] == "z:x"
    assert table["pvalue"].iloc[0] < 1e-6
    assert table["pvalue"].is_monotonic_increasing
    assert "z:x" not in mended.lack_of_fit().index
    assert mended.lack_of_fit()["pvalue"].min() > 0.05


@pytest.mark.parametrize("method", ["profile", "spline"])
def test_a_missing_smooth_is_named(method):
    data = DATA.eval("y = sin(a + b) + z ** 2 / 3 + noise")
    table = model("y ~ z + w + index(a + b)", data).fit(method).lack_of_fit()
    assert table.index[0] == "smooth(z)"
    assert "smooth(w)" not in table.index


def test_lack_of_fit_has_the_score_tests_of_least_squares_and_holms_rule():
    results = fit("y ~ z + w + index(a + b)", bandwidth=np.inf, cov_type="HC0")
    table, ols = results.lack_of_fit(), smf.ols("y ~ z + w + a + b", DATA).fit()
    for name in ("a:b", "z:w", "a:z"):
        column = DATA.eval(name.replace(":", "*"))
        scores = (
            ols.resid
            * smf.ols("column ~ z + w + a + b", DATA.assign(column=column)).fit().resid
        )
        assert table.loc[name, "statistic"] == pytest.approx(
            scores.sum() ** 2 / (scores**2).sum()
        )
    plain = stats.chi2.sf(table["statistic"], table["df"])
    assert_allclose(table["pvalue"], multipletests(plain, method="holm")[1])


def test_tests_of_single_curves():
    data = DATA.eval("y = sin(1.5 * (a + b)) + c - e + w + noise")
    formula = "y ~ w + index(a + b) + index(c + e) + w:index(x + z) + smooth(idle)"
    with pytest.warns(plsim.exceptions.FlatLinkWarning, match=r"w:index"):
        results = fit(formula, data)

    def rejected(test):
        return [test(term=k, reps=99, seed=0).pvalue < 0.02 for k in range(4)]

    assert rejected(results.index_test) == [True, True, False, False]
    assert rejected(results.linearity_test) == [True, False, False, False]
    assert results.linearity_test(reps=99, seed=0).pvalue < 0.02
    assert results.index_test(term=3).pvalue == results.curves["pvalue"].iloc[3]


def test_a_changing_effect_is_detected(modified):
    for test in (modified.index_test, modified.linearity_test):
        assert test(term="w:index(c + e)", reps=99, seed=0).pvalue < 0.02


def test_straight_curves_pass_the_linearity_test_together():
    data = DATA.eval("y = a + b + c - e + x + noise")
    assert fit(data=data).linearity_test(reps=99, seed=0).pvalue > 0.05


@pytest.mark.parametrize("kind", ["wild", "pairs", "cluster", "block", "survey"])
def test_the_bootstrap_agrees_with_the_sandwich(modified, kind):
    options = {"groups": "firm"} if kind == "cluster" else {}
    if kind == "survey":
        modified = modified.model.fit(cov_type="survey", cov_kwds={"psu": "firm"})
    draws = modified.bootstrap(60, kind=kind, seed=0, **options)
    assert not draws.n_failed
    assert_allclose(draws.bse, modified.bse, 0.35)
    assert (abs(np.mean(draws.draws, axis=0) - modified.params) < modified.bse).all()


def test_workers_change_no_draw(modified):
    for name, options in {
        "bootstrap": {},
        "spec_test": {"refit": True},
        "linearity_test": {},
    }.items():
        one, two = (
            getattr(modified, name)(reps=19, seed=0, n_jobs=n, **options).draws
            for n in (1, 2)
        )
        assert_array_equal(one, two)


def test_each_curve_gets_a_panel(several):
    panels = several.plot_link(residuals=False, rug=False).axes
    assert len(panels) == 3
    for k, panel in enumerate(panels):
        expected = several.get_link(term=k)[["index", "link"]]
        assert_allclose(panel.lines[0].get_xydata(), expected)
    figure, ax = pyplot.subplots()
    assert several.plot_link(ax, term=1) is figure
    with pytest.raises(ValueError, match="term="):
        several.plot_link(ax)


def test_a_panel_shows_its_own_partial_residuals(several):
    (ax,) = several.plot_link(term="smooth(x)", straight=True, rug=False).axes
    x, y = np.asarray(ax.collections[-1].get_offsets()).T
    partial = several.get_link(DATA.x, term=2)["link"] + several.resid
    assert_allclose(np.sort(y), np.sort(partial), atol=1e-10)
    grid, line = ax.lines[1].get_data()
    assert_allclose(line, np.polyval(np.polyfit(x, y, 1), grid), atol=1e-8)


def test_the_other_plots(any_curves):
    x, y = any_curves.plot_effect("a").axes[0].lines[0].get_data()
    assert y[10] == pytest.approx(mean(any_curves, a=x[10]))
    assert len(any_curves.plot_diagnostics().axes) >= 4


def test_what_only_local_lines_have_is_refused(several):
    with pytest.raises(AttributeError, match="curves"):
        _ = several.bandwidth
    with pytest.raises((AttributeError, ValueError), match=r"[Ss]plines"):
        several.plot_bandwidth()
    with pytest.raises(ValueError, match="region="):
        several.spec_test(region=(0, 1))


def test_influence_predicts_the_fit_without_a_row():
    formula = "y ~ z + w + index(a + b, df=8) + index(c + e, df=5) + smooth(x, df=6)"
    results = fit(formula)
    influence = results.get_influence()
    for j in (0, 2, 4):
        row = np.abs(influence.dfbetas[:, j]).argmax()
        change = results.params - fit(formula, DATA.drop(row)).params
        assert influence.dfbeta[row, j] == pytest.approx(change.iloc[j], rel=0.05)
    assert len(influence.summary_frame()) == len(results.outlier_test()) == len(DATA)


def test_a_table_beside_ols(any_curves):
    fits = [smf.ols("y ~ z + a", DATA).fit(), any_curves]
    table = summary_col(fits, float_format="%.3f").as_text()
    for name, value in any_curves.params.items():
        assert f"{value:.3f}" in table
        assert f"({any_curves.bse[name]:.3f})" in table


def reloaded(results):
    results.save(file := io.BytesIO())
    return plsim.load(io.BytesIO(file.getvalue()))


def everything(results):
    return [
        results.summary().as_text(),
        results.get_link(term=-1).to_string(),
        results.get_effects().summary().as_text(),
        results.get_prediction(DATA[:3]).summary_frame().to_string(),
        str(results.index_test(term=0, reps=19, seed=0)),
        results.bootstrap(2, seed=0).summary().as_text(),
    ]


def test_saved_results_give_everything_again(any_curves):
    loaded = reloaded(any_curves)
    assert everything(loaded) == everything(any_curves)
    assert_same(loaded.model.fit(), any_curves, 1e-12)


def test_a_saved_panel_keeps_its_effects_and_its_dependence():
    own = model(
        "visits ~ z + index(a + b, df=5, name='first') + w:smooth(x) + absorb(year)",
        family=FAMILIES["visits"],
        sampling_weights="weight",
    )
    results = own.fit(cov_type="cluster", cov_kwds={"groups": "firm"}, normalize="b")
    assert everything(pickle.loads(pickle.dumps(results))) == everything(results)


def test_a_model_pickles(any_curves):
    assert_same(pickle.loads(pickle.dumps(any_curves.model)).fit(), any_curves, 1e-12)


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
def test_an_index_that_stays_straight_has_nearly_the_errors_of_ols():
    ratios = []
    for seed in range(12):
        noise = np.random.default_rng(seed).normal(size=len(DATA))
        data = DATA.assign(y=(DATA.a + DATA.b) / 10 + noise)
        faint = model("y ~ index(a + b + c + e)", data)
        errors = (
            faint.fit("spline", bandwidth=width).get_effects("c").bse.item()
            for width in ("auto", np.inf)
        )
        ratios.append(np.divide(*errors))
    assert 0.95 < np.median(ratios) < 1.1
