"""The ordered probit and logit."""

import io
import json
import pickle
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import plsim
from plsim import OrderedPLSIM
from plsim._likelihoods.ordered import Ordered
from plsim.exceptions import ExtrapolationWarning, SeparationWarning

FOLDER = Path(__file__).parent.parent / "fixtures" / "ordered"
DATA = pd.read_csv(FOLDER / "data.csv")
POLR = json.loads((FOLDER / "polr.json").read_text())
FORMULA, COLUMNS = "y ~ z + index(x1 + x2)", ["x1", "x2", "z"]
LAWS = {"probit": stats.norm, "logit": stats.logistic}
WORDS = ["poor", "fair", "good", "best"]
TEXT = DATA.y.map(dict(enumerate(WORDS, 1)))
both_laws = pytest.mark.parametrize("distr", LAWS)


def straight(data=DATA, formula=FORMULA, fit=None, **options):
    model = OrderedPLSIM.from_formula(formula, data, **options)
    return model.fit(bandwidth=np.inf, **(fit or {"cov_type": "nonrobust"}))


def delta_method(function, r, cov):
    """Return a function of polr's coefficients and thresholds, and its errors."""
    point = np.r_[r["coef"], r["zeta"]]
    steps = 1e-6 * np.eye(len(point))
    slopes = np.array([function(point + h) - function(point - h) for h in steps]) / 2e-6
    return function(point), np.sqrt(np.einsum("i...,ij,j...->...", slopes, cov, slopes))


def chances(point, distr, data=DATA):
    gaps = point[3:] - (data[COLUMNS].to_numpy() @ point[:3])[:, None]
    return np.diff(LAWS[distr].cdf(gaps), prepend=0, append=1)


@both_laws
@pytest.mark.parametrize("case", ["plain", "weighted"])
def test_straight_curves_give_polr(distr, case):
    r, weighted = POLR[distr][case], case == "weighted"
    options = {"offset": "o", "freq_weights": "w"} if weighted else {}
    res = straight(distr=distr, **options)
    effects = res.get_effects(COLUMNS, which="linear")
    assert_allclose(effects.params, r["coef"], 1e-5)
    assert_allclose(effects.bse, np.sqrt(np.diag(r["cov"]))[:3], 1e-5)
    assert_allclose([res.llf, res.aic], [r["llf"], r["aic"]], 1e-8)
    assert_allclose(res.predict(DATA[:5]), r["probs"], atol=1e-5)
    means = np.average(DATA[COLUMNS], 0, DATA.w if weighted else None)
    values, errors = delta_method(lambda p: p[3:] - means @ p[:3], r, r["cov"])
    assert list(res.ancillary.index) == ["1/2", "2/3", "3/4"]
    assert_allclose(res.ancillary["Coef."], values, atol=1e-5)
    assert_allclose(res.ancillary["Std.Err."], errors, 1e-5)


@both_laws
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_probabilities_and_effects_have_the_delta_methods_errors(distr, cov_type):
    r = POLR[distr]["plain"]
    cov = POLR[distr].get(cov_type, r["cov"])
    kwds = {"groups": "firm", "use_correction": False} if cov_type == "cluster" else {}
    res = straight(distr=distr, fit={"cov_type": cov_type, "cov_kwds": kwds})
    assert_allclose(res.bse["z"], cov[2][2] ** 0.5, 1e-4)

    def check(found, errors, function):
        expected = delta_method(function, r, cov)
        assert_allclose(found, expected[0], atol=1e-5)
        assert_allclose(errors, expected[1], 5e-4)

    single, summed = res.get_prediction(), res.get_prediction(which="cumprob")
    check(single.predicted, single.se, lambda p: chances(p, distr))
    check(summed.predicted, summed.se, lambda p: chances(p, distr).cumsum(1)[:, :-1])
    assert ((single.conf_int() > 0) & (single.conf_int() < 1)).all()

    rows = DATA[:50]

    def means(p, **values):
        return chances(p, distr, rows.assign(**values)).mean(axis=0)

    def slopes(p):
        return (means(p, x1=rows.x1 + 1e-3) - means(p, x1=rows.x1 - 1e-3)) / 2e-3

    def log_slopes(p):
        ends = [chances(p, distr, rows.assign(x1=rows.x1 + h)) for h in (1e-3, -1e-3)]
        return np.log(ends[0] / ends[1]).mean(axis=0) / 2e-3

    for table, function in [
        (res.get_effects("x1", data=rows), slopes),
        (res.get_effects("x1", data=rows, method="eydx"), log_slopes),
        (
            res.get_effects("x1", data=rows, which="cumprob"),
            lambda p: slopes(p).cumsum()[:-1],
        ),
        (res.get_effects("z", data=rows), lambda p: means(p, z=1) - means(p, z=0)),
        (
            res.get_contrast({"x2": 1}, {"x2": 2}, ratio=True, data=rows),
            lambda p: means(p, x2=2) / means(p, x2=1),
        ),
    ]:
        check(table.params, table.bse, function)


@both_laws
def test_two_categories_give_the_binary_model(distr):
    data, options = DATA.assign(y=DATA.y > 2), {"cov_type": "HC0"}
    family = sm.families.Binomial(getattr(sm.families.links, distr.title())())
    theirs = plsim.GPLSIM.from_formula(FORMULA, data, family=family)
    theirs = theirs.fit("spline", bandwidth=np.inf, tol=1e-7, **options)
    ours = straight(data, distr=distr, fit=options | {"tol": 1e-7})
    assert_allclose([*ours.params, *ours.bse], [*theirs.params, *theirs.bse], 1e-5)
    assert_allclose([ours.llf, ours.prsquared], [theirs.llf, theirs.prsquared])
    assert_allclose(ours.pred_table(), theirs.pred_table())
    assert_allclose(ours.resid, theirs.resid, atol=1e-6)
    table = ours.get_prediction().summary_frame().xs(True, axis=1, level="category")
    assert_allclose(table, theirs.get_prediction().summary_frame(), atol=1e-5)
    assert_allclose(ours.get_effects().bse[1::2], theirs.get_effects().bse, 1e-4)


@both_laws
@pytest.mark.parametrize("n_rows", [200, 5000])
def test_the_likelihood_keeps_its_digits_in_the_tails(distr, n_rows):
    rng = np.random.default_rng(0)
    predictor, weights = rng.normal(size=n_rows), np.ones(n_rows)
    y = np.digitize(predictor + rng.normal(size=n_rows), [-1, 0, 1]).astype(float)
    predictor[:8], y[:8] = np.repeat([-40, 40], 4), np.tile(np.arange(4), 2)
    likelihood = Ordered.of(y, {}, distr=distr, categories=tuple(WORDS))
    found = likelihood.evaluate(predictor, weights)
    assert (found.weights > 0).all()
    assert_allclose(found.nuisance.by_row.sum(axis=0), 0, atol=1e-4)
    for row in range(9):
        step = 1e-2 * (np.arange(n_rows) == row)
        up, down = (likelihood.evaluate(predictor + h, weights) for h in (step, -step))
        slope = (down.deviance - up.deviance) / 4e-2
        assert_allclose(found.residual[row] * found.weights[row], slope, atol=1e-4)


def test_far_and_incomplete_rows_are_predicted():
    new = pd.DataFrame({"x1": [-300, 20, np.nan], "x2": 2, "z": 0}, list("abc"))
    res = straight()
    with pytest.warns(ExtrapolationWarning):
        table = res.get_prediction(new).summary_frame()
    assert table.loc["c"].isna().all()
    known = table[:2]
    assert np.isfinite(known).all(axis=None)
    assert_allclose(known["mean"], [[1, 0, 0, 0], [0, 0, 0, 1]], atol=1e-12)
    assert 0 < known["mean_ci_lower"].loc["b", 3] < known["mean_ci_upper"].loc["b", 3]
    assert res.predict(new[2:], "cumprob").isna().all(axis=None)


def test_every_ordered_kind_of_column_gives_one_fit():
    pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    ordered = DATA.assign(y=pd.Categorical(TEXT, WORDS, ordered=True))
    columns = {name: DATA[name].to_numpy() for name in COLUMNS}
    words = pa.array(WORDS, pa.string_view())
    views = pa.DictionaryArray.from_arrays(pa.array(DATA.y - 1), words, ordered=True)
    listed = FORMULA.replace("y", f"C(y, levels={WORDS})")
    expected = straight().predict().to_numpy()
    for res in [
        straight(ordered),
        straight(pa.table(ordered)),
        straight(pa.table(columns | {"y": views})),
        straight(
            pl.DataFrame(columns | {"y": pl.Series(list(TEXT), dtype=pl.Enum(WORDS))})
        ),
        straight(DATA.assign(y=TEXT), listed),
    ]:
        assert list(res.predict().columns) == res.model.labels == WORDS
        assert_allclose(res.predict(), expected)
    assert straight(DATA.assign(y=10.0 * DATA.y)).model.labels == [10, 20, 30, 40]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (TEXT, "y is text.*ordered=True"),
        (pd.Categorical(TEXT, WORDS), "y is an unordered categorical"),
        (pd.Categorical(TEXT, [*WORDS, "top"], True), "y has an empty category.*'top'"),
        (3, "y is 3 in every row"),
        (DATA.o + DATA.x1, "distinct values.*use PLSIM"),
    ],
)
def test_a_response_without_ordered_categories_is_refused(y, message):
    with pytest.raises(ValueError, match=message):
        straight(DATA.assign(y=y))


def test_a_category_that_dropped_rows_leave_empty_is_refused():
    data, fair = DATA.assign(y=pd.Categorical(TEXT, WORDS, ordered=True)), DATA.y == 2
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.firm.mask(fair)}}
    for options in [
        {"data": data.assign(x1=data.x1.mask(fair))},
        {"subset": ~fair},
        {"freq_weights": 1 - fair},
        {"fit": clusters},
    ]:
        with pytest.raises(ValueError, match=r"y has an empty category.*'fair'"):
            straight(**{"data": data} | options)


def test_what_has_no_meaning_is_refused():
    res = straight()
    for call, message in [
        (lambda: straight(formula=FORMULA + " + absorb(firm)"), r"absorb.*C\(group\)"),
        (lambda: straight(distr="cloglog"), "distr"),
        (lambda: res.wild_test("z = 0"), "wild_test is not offered"),
        (lambda: res.predict(which="class"), "which"),
        (lambda: res.get_effects(which="linear", method="eydx"), "no natural zero"),
        (lambda: res.get_contrast({}, {"z": 1}, which="linear", ratio=True), "zero"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_resample_may_lose_a_category():
    data = DATA.copy()
    data.loc[[0, 1], "y"] = [0, 5]
    draws = straight(data).bootstrap(20, seed=0)
    assert draws.n_failed == 0


@both_laws
def test_separation_leaves_the_other_effects(distr):
    data = DATA.assign(top=1 * ((DATA.y == 4) & (DATA.firm < 10)))
    with pytest.warns(SeparationWarning, match="from top"):
        res = straight(data, FORMULA + " + top", distr=distr)
    rest = straight(data[data.top == 0], distr=distr)
    assert_allclose(res.bse[COLUMNS], rest.bse[COLUMNS], 1e-3)
    assert_allclose(
        res.get_prediction(data[data.top == 0]).se, rest.get_prediction().se, 1e-3
    )
    effects = res.get_effects(["x1", "top"]).params
    assert_allclose(
        effects[:4], rest.get_effects("x1").params * (1 - data.top.mean()), 1e-3
    )
    assert effects[4:].isna().all()


@both_laws
@pytest.mark.parametrize("y", [DATA.z + (DATA.y > 2), 2 * DATA.z + (DATA.y > 2)])
def test_a_column_that_splits_the_categories_warns(distr, y):
    with pytest.warns(SeparationWarning, match="no maximum.*'z'"):
        res = OrderedPLSIM.from_formula(FORMULA, DATA.assign(y=y), distr=distr).fit()
    assert list(np.isfinite(res.bse)) == [True, True, False]
    assert res.ancillary["Std.Err."].isna().all()
    with pytest.raises(ValueError, match="level of the latent mean"):
        res.get_prediction(which="linear")


@both_laws
def test_a_perfect_order_leaves_no_errors(distr):
    data = DATA.assign(y=np.digitize(DATA.x1 + DATA.x2, [1, 2, 3]))
    with pytest.warns(SeparationWarning, match="all 300 rows"):
        res = straight(data, distr=distr)
    assert not np.isfinite(res.bse).any()


def test_a_first_stage_has_the_bootstraps_errors():
    rng = np.random.default_rng(0)
    shared, w = rng.normal(size=(2, len(DATA)))
    data = DATA.assign(w=w, z=w + shared)
    latent = data.x1 + data.z / 2 + 2 * shared + rng.normal(size=len(DATA))
    data["y"] = np.digitize(latent, [-2, 0, 2])
    res = straight(data, first_stage="z ~ w", fit={"cov_type": "HC0"})
    assert_allclose(res.bse["z"], res.bootstrap(100, seed=0).bse["z"], 0.2)
    assert_allclose(res.predict(data), res.fittedvalues)
    with pytest.raises(ValueError, match=r"first stage.*get_contrast"):
        res.get_prediction()


def test_a_bent_fit_survives_saving():
    rng = np.random.default_rng(0)
    index = DATA.x1 - DATA.x2 + 2
    codes = np.digitize(
        2 * np.sin(index) + DATA.z + rng.normal(size=len(DATA)), [-1, 0.5, 2]
    )
    data = DATA.assign(y=pd.Categorical.from_codes(codes, WORDS, ordered=True))
    res = OrderedPLSIM.from_formula(FORMULA, data).fit()
    assert (abs(res.params - [0.707, -0.707, 1]) < 3 * res.bse).all()
    assert res.linearity_test(reps=99, seed=0).pvalue < 0.02
    assert "poor/fair" in str(res.summary())
    res.save(file := io.BytesIO())
    file.seek(0)
    for other in plsim.load(file), pickle.loads(pickle.dumps(res)):
        assert str(other.summary()) == str(res.summary())
        for table in (
            lambda x: x.get_prediction(data[:5]),
            lambda x: x.joint_effect(),
        ):
            pd.testing.assert_frame_equal(
                table(other).summary_frame(), table(res).summary_frame()
            )
    matplotlib.use("Agg")
    legend = res.plot_effect("x1").axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == [f"y={x}" for x in WORDS]
    plt.close("all")


def test_a_joint_test_of_effects_leaves_out_any_one_category():
    effects = straight().get_effects("z")
    each = np.eye(len(effects.params))
    with pytest.raises(ValueError, match="effects on all categories add up to zero"):
        effects.wald_test(each)
    tests = [effects.wald_test(rows) for rows in (each[1:], each[:-1])]
    assert tests[0].statistic == pytest.approx(tests[1].statistic)
