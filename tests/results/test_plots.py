import io
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.genmod import families

import plsim
from plsim._likelihoods.glm import likelihood_of
from plsim._plots.figures import scatter
from plsim._plots.residuals import quantile_residuals


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_the_link_is_drawn_where_asked(any_results):
    figure, ax = pyplot.subplots()
    assert any_results.plot_link(ax, residuals=False) is figure
    drawn = np.vstack([line.get_xydata() for line in ax.lines])
    assert_allclose(drawn, any_results.get_link()[["index", "link"]])


def test_axes_in_a_subfigure_give_the_whole_figure(continuous, survey):
    figure = pyplot.figure()
    surface = plsim.PLMIM.from_formula("y ~ index(x1 + z)", survey, dim=2).fit()
    for results, part in zip((continuous, surface), figure.subfigures(2), strict=True):
        assert results.plot_link(part.subplots()) is figure


def test_the_points_are_partial_residuals(continuous):
    points = continuous.plot_link().axes[0].collections[-1].get_offsets()
    model, order = continuous.model, np.argsort(continuous.index_values.to_numpy())
    partial = model.endog - model.exog_linear @ continuous.linear_params.to_numpy()
    assert_allclose(points[:, 1], partial[order], atol=1e-9)


def test_other_families_get_binned_residuals(binary):
    (ax,) = binary.plot_link().axes
    assert "binned" in ax.texts[0].get_text()
    assert len(ax.lines[-1].get_xdata()) == 25


def test_diagnostics_of_a_true_model_look_normal(binary, counted):
    for results in (binary, counted):
        tails = results.plot_diagnostics().axes[2]
        assert tails.get_ylabel() == "quantile residual"
        shown = np.asarray(tails.collections[0].get_offsets())[:, 1]
        assert stats.kstest(shown, "norm").pvalue > 0.01


def test_quantile_residuals_with_weights():
    rng = np.random.default_rng(1)
    mean, weights = rng.uniform(0.1, 0.9, 5000), rng.integers(1, 5, 5000) * 1.0
    for family, counts in [
        (families.Binomial(), rng.binomial(weights.astype(int), mean)),
        (families.Poisson(), rng.poisson(weights * mean)),
        (
            families.NegativeBinomial(alpha=2.0),
            rng.poisson(rng.gamma(weights / 2, 2 * mean)),
        ),
    ]:
        likelihood = likelihood_of(family, counts / weights, weights)
        residuals = quantile_residuals(likelihood, mean, weights)
        assert stats.kstest(residuals, "norm").pvalue > 0.01
        assert quantile_residuals(replace(likelihood, y=mean), mean, weights) is None


def test_dots_mark_the_bandwidths(any_results):
    lines = any_results.plot_bandwidth().axes[0].lines
    marked = [line.get_xdata()[line.get_markevery()[0]] for line in lines]
    assert_allclose(marked[::2], any_results.bandwidth)
    assert_allclose(marked[1::2], any_results.link_bandwidth)


def test_names_stay_text(hostile):
    figures = hostile.plot_link(), hostile.plot_bandwidth(), hostile.plot_diagnostics()
    for figure in figures:
        # Unescaped, these names are broken mathematics, and drawing them fails.
        figure.savefig(io.BytesIO(), format="png", dpi=20)
    labels = [text.get_text() for text in figures[0].axes[0].get_legend().get_texts()]
    assert len(labels) == 3
    assert r"\$5-\$10" in labels


def test_a_region_is_drawn(continuous):
    (ax,) = continuous.conf_region(["x2", "z"]).plot().axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x2", "z")


def test_thinning_keeps_outliers():
    x, y = np.random.default_rng(0).normal(size=(2, 100_000))
    ax = pyplot.subplots()[1]
    scatter(ax, x, y)
    points = ax.collections[0].get_offsets()
    assert len(points) < 6000
    assert_allclose(points.max(axis=0), [x.max(), y.max()])


def test_mistakes(continuous, monkeypatch):
    with pytest.raises(TypeError, match="one matplotlib Axes"):
        continuous.plot_link(pyplot.subplots(2)[1])
    with pytest.raises(ValueError, match="fit_regularized"):
        continuous.plot_path()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"plsim\[plot\]"):
        continuous.plot_link()


def test_far_rows_leave_the_axis_to_the_others(survey):
    survey.loc[:2, "x1"] = 30
    results = plsim.PLSIM.from_formula("y ~ z + index(x1 + x2 + x3)", survey).fit()
    (ax,) = results.plot_link().axes
    assert ax.get_xlim()[1] < 4
    assert "3 of 400 rows lie beyond" in " ".join(ax.texts[0].get_text().split())
    assert results.plot_link(xlim=(-3, 25)).axes[0].lines[0].get_xdata().max() > 15


def test_groups_differ_in_grey_and_take_styles(grouped):
    lines = grouped.plot_link(c="k", lw=[1, 2, 3], straight=True).axes[0].lines[:3]
    assert len({line.get_linestyle() for line in lines}) == 3
    assert [(x.get_color(), x.get_linewidth()) for x in lines] == [
        ("k", w) for w in (1, 2, 3)
    ]
    with pytest.raises(TypeError, match="'colour' is no option"):
        grouped.plot_link(colour="k")


def test_the_scale_of_the_mean(binary, survey):
    index, mean = binary.plot_link(scale="response").axes[0].lines[0].get_data()
    link = binary.get_link(index).link + binary.params["z"] * survey.z.mean()
    assert_allclose(mean, 1 / (1 + np.exp(-link)))


@pytest.mark.filterwarnings("ignore:The index of .* rows is outside")
def test_an_effect_is_drawn_from_mean_predictions(counted, continuous, survey):
    x, mean = counted.plot_effect("x1", by="g").axes[0].lines[1].get_data()
    rows = survey[survey.g == "b"]
    assert mean[7] == pytest.approx(counted.predict(rows.assign(x1=x[7])).mean())
    (ax,) = continuous.plot_effect("g").axes
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["a", "b", "c"]


def test_the_region_of_a_two_column_index_is_an_arc(survey):
    results = plsim.PLSIM.from_formula("y ~ z + index(x1 + x2)", survey).fit()
    region = results.conf_region(["x2", "x1"])
    arc = region.plot().axes[0].lines[0].get_xydata()
    assert_allclose(np.hypot(*arc.T), 1)
    assert_allclose([arc[:, 0].min(), arc[:, 0].max()], results.conf_int().loc["x2"])
    assert region.contains(results.params)
    assert not region.contains({"x1": 1, "x2": 0})
