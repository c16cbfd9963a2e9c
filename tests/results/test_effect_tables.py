"""Tables and plots of effects: their scale, their labels, their warnings and memory."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Binomial, Gamma, Poisson, links

import plsim
from plsim import _arrays
from plsim.exceptions import (
    DerivedColumnWarning,
    ExtrapolationWarning,
    PlsimWarning,
    SeparationWarning,
)


@pytest.fixture(params=["profile", "spline"])
def fit(request):
    def fit(formula, data, family=None, model=None, **options):
        kind = plsim.PLSIM if family is None else plsim.GPLSIM
        model = (model or {}) | ({} if family is None else {"family": family})
        return kind.from_formula(formula, data, **model).fit(request.param, **options)

    yield fit
    pyplot.close("all")


def notes(table):
    return " ".join(str(table.summary()).split())


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "cluster"])
def test_ratios_are_on_the_log_scale(fit, survey, cov_type):
    kwds = {"groups": "firm"} if cov_type == "cluster" else None
    formula = "won ~ w + index(x1 + x2)"
    results = fit(formula, survey, Binomial(), cov_type=cov_type, cov_kwds=kwds)
    ends = {"x2": 0}, {"x2": 0.5}
    up, down = (
        results.get_contrast(*x, by="g", ratio=True) for x in (ends, ends[::-1])
    )
    assert_allclose(up.tvalues, -down.tvalues)
    assert_allclose(up.conf_int(0.2), 1 / down.conf_int(0.2).to_numpy()[:, ::-1])
    assert_allclose(up.tvalues, np.log(up.params) * up.params / up.bse)
    for table in up, down, pickle.loads(pickle.dumps(up)):
        assert_allclose(table.wald_test("ratio (g=b) = 1").pvalue, up.pvalues.iloc[1])
    same = "ratio (g=a) = ratio (g=b), ratio (g=c) = 1"
    assert_allclose(up.wald_test(same).pvalue, down.wald_test(same).pvalue)
    limit = up.conf_int().iloc[0, 1]
    assert_allclose(up.wald_test(([[1, 0, 0]], [limit])).pvalue, 0.05)
    assert up.wald_test("ratio (g=a) = 0").pvalue < 1e-6


@pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")
@pytest.mark.parametrize("family", [Binomial(), Poisson()], ids=["risk", "count"])
def test_bands_stay_within_the_range_of_the_mean(fit, survey, family):
    risk = 1 / (1 + np.exp(-4 * survey.x1))
    survey["event"] = (np.random.default_rng(0).random(400) < risk) * 1
    results = fit("event ~ g + index(x1)", survey[:100], family)
    band = results.plot_effect("x1", alpha=0.001).axes[0].collections[0]
    heights = band.get_paths()[0].vertices[:, 1]
    assert heights.min() >= 0
    assert heights.max() <= 1 or isinstance(family, Poisson)


def test_the_band_of_one_row_is_its_interval(fit, survey):
    results = fit("cost ~ g + index(x1 + x2)", survey, Gamma(links.Log()))
    if results.method == "profile":  # whose predictions smooth their errors
        results = fit("cost ~ g + index(x1)", survey, Gamma(links.Log()), bandwidth=1e9)
    bars = results.plot_effect("g", data=survey[:1]).axes[0].collections[0]
    rows = survey.iloc[[0, 0, 0]].assign(g=list("abc"))
    expected = results.get_prediction(rows).conf_int()
    assert_allclose(np.array(bars.get_segments())[:, :, 1], expected, rtol=1e-3)


@pytest.mark.parametrize(
    "family",
    [Poisson(), Binomial(), Binomial(links.CLogLog())],
    ids=["log", "logit", "cloglog"],
)
def test_separation_is_noted_and_spares_other_effects(fit, survey, family):
    survey["never"] = (np.arange(400) < 3) * 1
    survey["won"] *= 1 - survey.never
    with pytest.warns(SeparationWarning):
        results = fit(
            "won ~ never + z + index(x1 + x2)", survey, family, cov_type="nonrobust"
        )
    # Lowering the predictor further stands for an iteration that went on for longer.
    request = {"at": {"never": 3}, "method": "eydx"}
    with pytest.warns(ExtrapolationWarning):
        far = results.get_effects("z", **request)
    assert far.bse["z"] == pytest.approx(results.bse["z"], rel=0.01)
    for table in (
        results.get_effects("z"),
        results.get_contrast({"z": 0}, {"z": 1}),
        results.joint_effect(),
        results.get_margeff(),
    ):
        assert "Warning: Separation" in notes(table)


@pytest.fixture
def selected():
    """Only rows with a high ``x`` are treated."""
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.uniform(-2, 2, (600, 3)), columns=["x", "z", "e"])
    data["fair"] = rng.integers(0, 2, 600)
    data["t"], data["tails"] = data.fair * (data.x > 0), data.fair * (data.x**2 > 1)
    data["dose"] = data.t * rng.uniform(1, 2, 600)
    return data.assign(y=data.x**2 + data.x * (3 + data.fair) + data.e / 4)


@pytest.mark.parametrize(
    "call",
    [
        lambda r, **k: r.get_effects("t", **k),
        lambda r, **k: r.get_effects("x", at={"t": 1}, **k),
        lambda r, **k: r.get_contrast({}, {"t": 1}, **k),
        lambda r, **k: r.plot_effect("t", **k),
    ],
)
def test_a_treatment_without_overlap_warns(fit, selected, call):
    results = fit("y ~ index(x, by=t)", selected)
    with pytest.warns(ExtrapolationWarning, match=r"No overlap: 4\d%") as caught:
        call(results)
    assert len(caught) == 1
    call(results, data=selected[selected.x > 0])


@pytest.mark.parametrize("name", ["t", "tails", "dose"])
def test_a_modifier_without_overlap_warns(selected, name):
    selected["y"] += selected[name] * selected.x
    results = plsim.PLSIM.from_formula(f"y ~ {name} * smooth(x)", selected).fit()
    with pytest.warns(ExtrapolationWarning, match=f"value of {name}"):
        assert "Warning: No overlap" in notes(results.get_effects(name))
    results.get_effects("x")


def test_a_randomised_treatment_does_not_warn(fit, selected):
    results = fit("y ~ index(x, by=fair)", selected)
    assert "Warning" not in notes(results.get_effects(by=selected.z > 0))


def test_other_data_never_lose_weights_in_silence(fit, survey):
    formula, fewer = "y ~ index(x1 + x2)", survey[:200]
    named = fit(formula, survey, model={"sampling_weights": "w"})
    named.get_effects(data=fewer)
    with pytest.warns(PlsimWarning, match="give data a column 'w'"):
        assert "sampling_weights" in notes(named.joint_effect(data=fewer[["x1", "x2"]]))
    unnamed = fit(formula, survey, model={"weights": survey.w})
    unnamed.get_effects(data=survey)
    with pytest.warns(PlsimWarning, match="name of a column"):
        unnamed.plot_effect("x1", data=fewer)
    counted = fit("visits + time ~ index(x1 + x2)", survey, Binomial())
    with pytest.warns(PlsimWarning, match="by their trials"):
        counted.get_effects(data=fewer[["x1", "x2"]])


@pytest.mark.parametrize(
    "labels",
    [
        [0.3, 0.1 + 0.2],
        [4e12, 4e12 + 1],
        [2**60, 2**60 + 1],
        pd.Categorical([1, "1"]),
    ],
    ids=["rounding", "floats", "integers", "types"],
)
def test_groups_that_print_alike_stay_apart(continuous, survey, labels):
    side = (survey.x1 > 0).astype(int)
    by = pd.Series(labels).take(side).reset_index(drop=True)
    effects = continuous.get_effects("x1", by=by).params
    assert effects.index.is_unique
    assert_allclose(effects, continuous.get_effects("x1", by=side).params)
    assert len(continuous.plot_effect("x1", by=by).axes[0].lines) == 2
    pyplot.close("all")


def test_values_that_print_alike_stay_apart(continuous):
    effects = continuous.get_effects("x1", at={"z": [1.0, 1 + 1e-12]})
    assert list(effects.params.index) == ["x1 (z=1.0)", "x1 (z=1.000000000001)"]


@pytest.mark.parametrize(
    ("term", "order"),
    [("C(g, Treatment('c'))", "abc"), ("C(g, Sum, levels=['c', 'a', 'b'])", "cab")],
)
def test_a_plot_keeps_the_order_and_says_whom_it_averages(fit, survey, term, order):
    results = fit(f"y ~ {term} + index(x1 + x2)", survey)
    (ax,) = results.plot_effect("g").axes
    assert "".join(x.get_text() for x in ax.get_xticklabels()) == order
    means = [results.predict(survey.assign(g=level)).mean() for level in order]
    assert_allclose(ax.lines[0].get_ydata(), means)
    assert "own rows" not in ax.texts[0].get_text()
    (ax,) = results.plot_effect("g", by="won").axes
    assert "own rows" in " ".join(ax.texts[0].get_text().split())


@pytest.mark.parametrize("response", ["np.log(cost)", "I(100 * np.log1p(cost))"])
def test_a_relative_effect_on_a_logarithm_warns(fit, survey, response):
    results = fit(f"{response} ~ w + index(x1 + x2)", survey)
    for call in (
        lambda: results.get_effects("w", method="eyex"),
        lambda: results.get_effects(method={"w": "eydx"}),
        lambda: results.get_margeff(method="eydx"),
        lambda: results.get_contrast({"w": 1}, {"w": 1.5}, ratio=True),
    ):
        with pytest.warns(DerivedColumnWarning, match="change in a logarithm"):
            assert "change in a logarithm" in notes(call())
    results.get_effects("w", method="dyex")


def test_each_variable_can_have_its_method(fit, survey):
    results = fit("visits ~ w + g + index(x1 + x2)", survey, Poisson())
    mixed = results.get_effects(method={"w": "eyex", "g": "eydx"})
    for name, method in ("w", "eyex"), ("g", "eydx"), ("x1", "dydx"):
        alone = results.get_effects(name, method=method).summary_frame()
        assert_allclose(mixed.summary_frame().loc[alone.index], alone)
    for words in "dy/dx for x1, x2:", "d(lny)/d(lnx) for w:", "d(lny)/dx for g:":
        assert words in notes(mixed)
    for method, message in (
        ({"x11": "eydx"}, "Did you mean 'x1'"),
        ({"w": "eyx"}, r"method\['w'\]"),
        ({"g": "eyex"}, "categorical"),
    ):
        with pytest.raises(ValueError, match=message):
            results.get_effects(method=method)


@pytest.mark.parametrize("extra", ["", " + absorb(firm)"])
def test_blocks_give_the_whole_covariance(fit, survey, monkeypatch, extra):
    cov = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}
    results = fit("y ~ z + index(x1 + x2)" + extra, survey, **cov)
    whole = results.get_effects(by="time")
    shares = survey.time.value_counts(normalize=True).sort_index()
    assert_allclose(
        shares @ whole.params.to_numpy()[:4], results.get_effects().params.x1
    )
    monkeypatch.setattr(_arrays, "_BLOCK_SIZE", 0)
    monkeypatch.setattr(_arrays, "_LEAST_BLOCK", 5)
    blocks, null = results.get_effects(by="time"), "x1 (time=1) = z (time=4)"
    assert_allclose(blocks.bse, whole.bse)
    assert_allclose(blocks.wald_test(null).statistic, whole.wald_test(null).statistic)
    for table in pickle.loads(pickle.dumps(blocks)), blocks:
        assert_allclose(table.cov_params(), whole.cov_params(), atol=1e-12)


def test_memory_does_not_grow_with_the_groups(fit, monkeypatch):
    monkeypatch.setattr(_arrays, "_BLOCK_SIZE", 0)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(20_000, 2)), columns=["x", "y"])
    results = fit("I(y + np.sin(x)) ~ index(x)", data)
    results.get_effects()
    peaks = []
    for count in 16, 96:
        tracemalloc.start()
        results.get_effects(by=data.index % count).cov_params()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
