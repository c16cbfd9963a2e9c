"""Cox's model, against R's survival package and against itself."""

import io
import json
import pickle
from functools import cache
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plsim
from plsim import CoxPLSIM
from plsim.exceptions import (
    ExtrapolationWarning,
    FewClustersWarning,
    PlsimWarning,
    SeparationWarning,
)

matplotlib.use("Agg")
FOLDER = Path(__file__).parent.parent / "fixtures" / "cox"
DATA = pd.read_csv(FOLDER / "data.csv")
R = json.loads((FOLDER / "coxph.json").read_text())
FORMULA = "time ~ index(a + b) + g + z"
CASES = {
    "efron": {},
    "breslow": {"ties": "breslow"},
    "strata": {"strata": "site"},
    "entry": {"strata": "site", "entry": "start"},
    "offset": {"offset": "o"},
    "counts": {"weights": "count"},
    "weights": {"strata": "site", "entry": "start", "weights": "w"},
}


def model(data=DATA, formula=FORMULA, **options):
    return CoxPLSIM.from_formula(formula, data, **{"status": "event"} | options)


def straight(*arguments, cov_type="HC0", **options):
    built = model(*arguments, **options)
    return built.fit(bandwidth=np.inf, cov_type=cov_type, tol=1e-8)


@cache
def case(name):
    cov_type = "HC0" if name == "weights" else "nonrobust"
    return straight(cov_type=cov_type, **CASES[name])


@cache
def bent():
    formula = "time ~ index(a + b, df=3) + smooth(o, df=2) + z"
    return model(formula=formula, strata="site", entry="start").fit(cov_type="HC0")


def close(ours, theirs, tolerance=1e-6):
    assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance / 10)


@pytest.mark.parametrize("name", CASES)
def test_straight_curves_give_coxph(name):
    res, r = case(name), R[name]
    close([res.llf, res.bic], [r["llf"], r["bic"]])
    close(res.concordance, r["concordance"])
    clusters = {"groups": "id", "use_correction": False}
    for kind, keywords in ("nonrobust", {}), ("HC0", {}), ("cluster", clusters):
        if (name, kind) != ("weights", "nonrobust"):
            other = res.get_robustcov_results(kind, **keywords)
            close(other.bse.iloc[2:], r[kind][2:])
            effects = other.get_effects()
            close(effects.params, r["coef"])
            close(effects.bse, r[kind])


@pytest.mark.parametrize("name", CASES)
def test_residuals_are_those_of_coxph(name):
    res, r = case(name), R[name]
    close(res.resid[:10], r["martingale"])
    close(res.resid_deviance[:10], r["deviance"])
    close(res.resid_score["z"][:10], r["score"])
    close(res.resid_schoenfeld.abs().sum(), r["schoenfeld"])
    close(np.linalg.norm(res.resid_dfbeta["z"]), r["HC0"][-1])


@pytest.mark.parametrize("name", CASES)
def test_curves_are_those_of_survfit(name):
    ours = case(name).get_survival(DATA[99:102], [1, 4.5, 12], conf_type="log")
    assert list(ours) == ["row", "time", "survival", "lower", "upper"]
    assert ours["row"].tolist() == [99] * 3 + [100] * 3 + [101] * 3
    for column in ours.columns[2 : 3 if name == "weights" else 5]:
        close(ours[column], np.ravel([x[column] for x in R[name]["curves"]]))


@pytest.mark.parametrize("name", [name for name in CASES if name != "weights"])
def test_proportionality_is_that_of_cox_zph(name):
    for transform, statistics in R[name]["zph"].items():
        table = case(name).proportionality_test(transform).drop("index(a + b)")
        close(table["statistic"], statistics)
    assert table["df"].to_dict() == {"a": 1, "b": 1, "g": 2, "z": 1, "GLOBAL": 5}


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "cluster", "survey"])
def test_a_fading_effect_is_named(cov_type):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 2)), columns=["a", "b"])
    data["z"] = rng.integers(2, size=500)
    hazard = rng.exponential(size=500) / np.exp(data["a"] - data["b"] / 2)
    data["time"], data["event"] = hazard ** (1 + data["z"]), True
    keywords = {"groups": data.index // 10} if cov_type == "cluster" else None
    res = model(data, "time ~ index(a + b) + z").fit(
        cov_type=cov_type, cov_kwds=keywords
    )
    pvalues = res.proportionality_test()["pvalue"]
    assert pvalues[["z", "GLOBAL"]].max() < 1e-4
    assert pvalues.drop("GLOBAL").idxmin() == "z"


def test_ratios_are_exponentials_of_contrasts():
    res, ends = bent(), ({"a": -1}, {"a": 1})
    plain, ratio = res.get_contrast(*ends), res.get_contrast(*ends, ratio=True)
    close(ratio.params.item(), np.exp(plain.params.item()))
    close(ratio.conf_int(), np.exp(plain.conf_int()))
    close(np.log(res.predict()).mean(), 0)
    assert "mean of time" not in str(plain.summary()) + str(res.get_effects().summary())
    with pytest.raises(ValueError, match="log hazard already"):
        res.get_effects("a", method="eydx")


def test_averages_of_survival_are_those_of_the_rows():
    res = bent()

    def mean(**values):
        return res.get_survival(DATA.assign(**values), 5)["survival"].mean()

    close(res.get_contrast({"z": 0}, {"z": 1}, time=5).params, mean(z=1) - mean(z=0))
    ratio = res.get_contrast({"site": "north"}, {"site": "south"}, time=5, ratio=True)
    close(ratio.params, mean(site="south") / mean(site="north"))
    curves = res.get_average_survival("z", times=[0, 5])
    close(curves["survival"], [1, mean(z=0), 1, mean(z=1)])
    one = res.get_average_survival(times=5, data=DATA[100:101])
    close(one.iloc[:, 1:], res.get_survival(DATA[100:101], 5).iloc[:, 1:])
    slope = res.get_effects("b", time=5)
    step = res.get_contrast({}, {"b": lambda x: x["b"] + 1e-6}, time=5)
    close([slope.params, slope.bse], [step.params * 1e6, step.bse * 1e6], 1e-4)


def test_robust_errors_of_survival_follow_from_the_rows_influence():
    data, ends = DATA[:90].assign(w=1.0), ({"z": 0}, {"z": 1})
    clusters = {"groups": data.index % 6, "use_correction": False}

    def fit(weights):
        return straight(data.assign(w=weights), "time ~ index(a + b) + z", weights="w")

    with pytest.warns(FewClustersWarning):
        contrast = fit(1.0).get_robustcov_results("cluster", use_t=False, **clusters)
    contrast = contrast.get_contrast(*ends, time=5)
    moved = [
        fit(1 + 1e-5 * (clusters["groups"] == g)).get_contrast(*ends, time=5).params
        for g in range(6)
    ]
    close(
        contrast.bse,
        np.linalg.norm(np.array(moved) - contrast.params.item()) * 1e5,
        1e-3,
    )


def test_nothing_is_extrapolated_beyond_the_follow_up():
    with pytest.warns(ExtrapolationWarning, match="beyond the follow-up"):
        curve = bent().get_survival(DATA[:1], [0, 5, 99])
    assert curve["survival"].isna().tolist() == [False, False, True]
    assert curve.iloc[0, 2:].tolist() == [1, 1, 1]
    with pytest.raises(ValueError, match="beyond the follow-up"):
        bent().get_contrast({"z": 0}, {"z": 1}, time=99)


def test_split_rows_and_repeated_rows_change_nothing():
    middle = DATA["time"] * 0.1 * 3
    early = DATA.assign(start=0.0, time=middle, event=0)
    late = DATA.assign(start=DATA["time"] * 0.3)  # the same, but for rounding
    pairs = [
        (case("efron"), straight(pd.concat([early, late]), entry="start")),
        (
            straight(freq_weights="count"),
            straight(DATA.loc[DATA.index.repeat(DATA["count"])]),
        ),
    ]
    for one, other in pairs:
        close(one.params, other.params)
        close([one.bic, one.concordance], [other.bic, other.concordance])
    close(one.proportionality_test(), other.proportionality_test())


def test_the_scale_of_weights_does_not_matter():
    fits = [model(weights=DATA["w"] * x).fit() for x in (1, 1000)]
    for res in *fits[1:], model(sampling_weights="w").fit():
        close([res.params, res.bse], [fits[0].params, fits[0].bse], 1e-4)
    with pytest.raises(ValueError, match="not whole numbers"):
        case("weights").get_robustcov_results("nonrobust")


def test_a_status_of_one_and_two_is_read_as_in_r():
    data = DATA.assign(event=DATA["event"] + 1)
    res = straight(data)
    close(res.llf, R["efron"]["llf"])
    assert "2 is an event" in str(res.summary())
    close(straight(status=DATA["event"][::-1] == 1).llf, res.llf)
    with pytest.raises(ValueError, match="no events"):
        model(data, subset=data["event"] == 1)
    assert straight(status=None).n_events == len(DATA)


def test_strata_are_matched_by_label():
    data = DATA.assign(
        day=pd.to_datetime("2020-01-01") + pd.to_timedelta(DATA["z"], "D")
    )
    data.loc[0, "site"] = None
    formula, cells = "time ~ index(a + b)", data["site"] + data["z"].astype(str)
    res = straight(data, formula, strata=["site", "day"])
    assert res.nobs == len(data) - 1
    close(res.llf, straight(data, formula, strata=cells).llf)
    curves = res.get_survival(data[5::-1], 3)["survival"]
    close(curves[:5], res.get_survival(None, 3)["survival"][4::-1])
    assert np.isnan(curves[5])
    with pytest.raises(ValueError, match="did not see: 'east'"):
        res.get_survival(data.assign(site="east"), 3)


def test_a_variable_of_the_strata_has_no_effect_on_the_hazard():
    res = straight(formula="time ~ index(a + b) + z:site", strata="site")
    assert list(res.get_effects().params.index) == ["a", "b", "z"]
    with pytest.raises(ValueError, match="site is in strata"):
        res.get_contrast({"site": "north"}, {"site": "south"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DATA.assign(event=0)}, "status='event' marks no events"),
        ({"status": "count"}, "status='count' holds 1, 2, 3"),
        ({"status": 2 * DATA["event"]}, "status holds 0, 2"),
        ({"status": "site"}, "status='site' must hold numbers"),
        ({"data": DATA.assign(time=DATA["time"] - 2)}, "time is negative"),
        ({"entry": "count"}, "entry='count' is not before the exit"),
        ({"strata": "z"}, "^z is constant within the strata of z"),
        ({"strata": "g"}, r"g\[T.q\], g\[T.r\] is constant within"),
        ({"formula": "time ~ index(a + b, by=g)", "strata": "g"}, "by=g is constant"),
        ({"formula": "time ~ index(a + b) + absorb(g)"}, "strata="),
        ({"first_stage": "a ~ o"}, "control function is not valid"),
        ({"weights": -DATA["w"]}, "^weights must not be negative"),
        ({"ties": "exact"}, "ties"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        model(**options)


@pytest.mark.parametrize("rule", ["event == 0 and id < 20", "time <= 1"])
def test_a_coefficient_without_a_maximum_has_no_error(rule):
    data = DATA.assign(rare=DATA.eval(rule).astype(int))
    with pytest.warns(SeparationWarning):
        res = model(data, FORMULA + " + rare").fit()
    assert np.isinf(res.bse["rare"])
    assert np.isfinite(res.bse.drop("rare")).all()
    assert np.isfinite(res.get_effects("z").bse).all()
    assert not np.isfinite(res.get_effects("rare").bse).any()


def test_a_column_made_from_the_time_leaves_no_maximum():
    with pytest.warns(PlsimWarning) as caught:
        res = model(formula="time ~ index(a + b) + I(-time)").fit(maxiter=20)
    assert any("exact order" in str(x.message) for x in caught)
    assert np.isinf(res.bse).all()
    assert res.pvalues.isna().all()


def test_other_events_are_not_nested():
    data = DATA.assign(event=DATA["event"] * (DATA["id"] > 1))
    with pytest.raises(ValueError, match="differ in their status"):
        case("efron").compare_lr_test(straight(data, "time ~ index(a + b)"))


@pytest.mark.parametrize("cov_type", ["HC3", "cluster", "cluster-jk"])
def test_what_the_strata_absorb_is_no_leverage(cov_type):
    keywords = {} if cov_type == "HC3" else {"groups": "id"}
    limits = [
        straight(
            DATA.assign(z=DATA["z"] + shift * (DATA["site"] == "north")), strata="site"
        )
        .get_robustcov_results(cov_type, **keywords)
        .conf_int()
        for shift in (0, 30)
    ]
    close(*limits, 1e-4)


def test_saved_results_give_the_same():
    res, file = bent(), io.BytesIO()
    res.save(file)
    file.seek(0)
    for other in plsim.load(file), pickle.loads(pickle.dumps(res)):
        assert str(other.summary()) == str(res.summary())
        close(other.get_survival(DATA[:5], 4), res.get_survival(DATA[:5], 4))
        close(other.proportionality_test(), res.proportionality_test())
        close(*(x.get_average_survival("site", times=3)["upper"] for x in (other, res)))


def test_plots_name_their_scales():
    res = bent()
    figures = res.plot_link(), res.plot_effect("a"), res.plot_survival("z", [0, 1])
    assert [figure.axes[0].get_ylabel() for figure in figures] == [
        "Log hazard ratio",
        "Log hazard, relative to the average row",
        "Survival",
    ]
    plt.close("all")


def test_times_from_a_distant_origin_are_not_taken_for_ties():
    shifted = DATA.assign(time=DATA["time"] + 1e10, start=DATA["start"] + 1e10)
    found, expected = (straight(x, entry="start") for x in (shifted, DATA))
    assert_allclose(found.params, expected.params, 1e-6)
    assert found.llf == pytest.approx(expected.llf)


@pytest.mark.parametrize("error", [-2e-13, 2e-13])  # as between dates in years
def test_a_time_that_is_asked_for_is_tied_with_those_that_round_to_it(error):
    years = np.ceil(DATA["time"]).clip(1, 3)
    fits = [straight(DATA.assign(time=x)) for x in (years + error, years)]
    assert_allclose(*(x.get_survival(DATA[:2], [2, 3]) for x in fits))
    contrasts = (x.get_contrast({"z": 0}, {"z": 1}, time=3) for x in fits)
    assert_allclose(*(x.summary_frame() for x in contrasts))


@pytest.mark.parametrize("by", ["site", ["g", "half"]])
def test_saved_results_average_by_their_strata(by):
    data = DATA.assign(half=DATA.index % 2 == 0, a=DATA["a"].where(DATA.index > 5))
    res = straight(data.set_axis(DATA.index % 7), strata=["site", "half"])
    res.save(file := io.BytesIO())
    file.seek(0)
    tables = (
        x.get_contrast({"z": 0}, {"z": 1}, time=1, by=by).summary_frame()
        for x in (res, plsim.load(file))
    )
    pd.testing.assert_frame_equal(*tables)
