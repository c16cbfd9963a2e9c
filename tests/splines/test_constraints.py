"""Shapes hold everywhere and signs exactly, and constraints that hold cost nothing."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.genmod import families

import plsim
from plsim._splines.constraints import least_distance
from plsim.exceptions import ConstraintWarning

pytestmark = pytest.mark.filterwarnings("ignore::plsim.exceptions.ConstraintWarning")
ORDERS = {"increasing": 1, "decreasing": -1, "convex": 2, "concave": -2}


def _sample(n=500):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-2, 2, (n, 5)), columns=[*"abcxz"])
    data["g"], data["firm"] = rng.choice(["p", "q"], n), np.arange(n) % 25
    u, noise = 0.8 * data.a + 0.6 * data.b, rng.normal(0, 0.3, n)
    wavy = u / 2 + np.sin(2.5 * u) / 2 - data.c / 25 + data.z / 2
    return data.assign(
        y=wavy + noise,
        straight=u - data.c / 50 + data.z / 2 + noise,
        rising=u + np.tanh(2 * u) + data.z / 2 + noise,
        both=wavy + np.cos(2 * data.x) + noise,
        noise=noise,
        won=rng.logistic(size=n) < 3 * wavy,
        visits=rng.poisson(rng.gamma(8, np.exp(1 + wavy) / 8)),
        time=rng.exponential(np.exp(-2 * wavy)),
        grade=np.digitize(wavy + noise, [-1, 0, 1]),
        floored=np.maximum(wavy + noise, -0.5),
    )


DATA = _sample()


def fit(formula, data=DATA, **options):
    return plsim.PLSIM.from_formula(formula, data).fit("spline", **options)


def assert_shape(results, shapes, **fixed):
    """Check the linear predictor along a line on which the index rises, and beyond."""
    line = np.linspace(-4, 4, 2001)
    rows = pd.DataFrame({"a": line, "b": line, "g": "p"}).assign(c=0, x=0, z=0, firm=0)
    rows = rows.assign(**fixed)
    with pytest.warns(plsim.exceptions.ExtrapolationWarning):
        curve = np.asarray(results.predict(rows, which="linear"))
    assert np.ptp(curve) > 0.1
    for order in map(ORDERS.get, shapes):
        assert (np.sign(order) * np.diff(curve, abs(order))).min() > -1e-9


@pytest.mark.parametrize(
    "shapes",
    [*zip(ORDERS), ("increasing", "convex"), ("decreasing", "concave")],
    ids="-".join,
)
def test_a_shape_holds_on_a_fine_grid(shapes):
    data = DATA.assign(y=-DATA.y if "decreasing" in shapes else DATA.y)
    results = fit(f"y ~ z + index(a + b + c, shape={shapes})", data)
    assert results.converged
    assert "These constraints bind: the " in str(results.summary())
    assert_shape(results, shapes)


@pytest.mark.parametrize(
    ("kind", "response", "options"),
    [
        ("GPLSIM", "won", {"family": families.Binomial()}),
        ("GPLSIM", "visits", {"family": families.Poisson()}),
        ("NegativeBinomialPLSIM", "visits", {}),
        ("CoxPLSIM", "time", {}),
        ("OrderedPLSIM", "grade", {}),
        ("CensoredPLSIM", "floored", {"left": -0.5}),
        ("QuantilePLSIM", "y", {}),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_constraints_hold_for_every_likelihood(kind, response, options):
    formula = f"{response} ~ z + index(a + b + c, shape='increasing', signs='+')"
    results = getattr(plsim, kind).from_formula(formula, DATA, **options).fit()
    assert results.converged
    assert (results.params[[*"abc"]] >= 0).all()
    assert_allclose(results.params[[*"abc"]], [0.8, 0.6, 0], atol=0.1)
    assert (results.conf_int().loc[[*"abc"]] >= 0).all(axis=None)
    assert_shape(results, ["increasing"])


def test_each_group_has_the_shape_beside_fixed_effects():
    results = fit("y ~ z + index(a + b, by=g, shape='increasing') + absorb(firm)")
    for group in "pq":
        assert_shape(results, ["increasing"], g=group)


def test_each_curve_has_its_own_shape():
    curves = "index(a + b, shape='increasing') + smooth(x, shape='concave')"
    results = fit(f"both ~ z + {curves}")
    assert_shape(results, ["increasing"])
    assert_shape(results, ["concave"], a=0, b=0, x=np.linspace(-4, 4, 2001))


def test_constraints_that_hold_change_nothing():
    free = fit("rising ~ z + index(a + b)")
    held = fit("rising ~ z + index(a + b, shape='increasing', signs='+')")
    assert "No constraint binds." in str(held.summary())
    for name in ("params", "bse", "pvalues", "fittedvalues"):
        assert_allclose(getattr(held, name), getattr(free, name), rtol=1e-9)
    assert_allclose(held.conf_int(), free.conf_int(), rtol=1e-9)


def test_straight_signs_are_bounded_least_squares():
    results = fit("straight ~ z + index(a + b + c, signs='+', df=1)")
    columns = DATA[[*"abcz"]].assign(one=1)
    bounds = [0, 0, 0, -np.inf, -np.inf], np.inf
    right = optimize.lsq_linear(columns, DATA.straight, bounds, "bvls").x
    assert results.params["c"] == right[2] == 0
    assert_allclose(results.fittedvalues, columns @ right, atol=1e-6)


def test_a_coefficient_at_zero_has_an_upper_limit_and_the_free_test():
    results = fit("straight ~ z + index(a + b + c, signs='+', df=1)")
    free = fit("straight ~ z + index(a + b + c, df=1)")
    low, high = results.conf_int().loc["c"]
    assert low == 0
    assert max(free.conf_int().loc["c", 1], 0) < high < 2 * free.bse["c"]
    assert results.pvalues["c"] == pytest.approx(free.pvalues["c"], rel=0.01)
    assert "These constraints bind: the sign of c." in str(results.summary())


def test_an_effect_at_zero_has_the_free_test_in_every_table():
    results = fit("straight ~ z + index(a + b + c, signs='+', df=1)")
    right = smf.ols("straight ~ a + b + c + z", DATA).fit(cov_type="HC3").tvalues["c"]
    effects, margins = results.get_effects(), results.get_margeff()
    assert effects.params["c"] == margins.margeff[2] == 0
    ratio = results.get_contrast({"c": 0, "z": 1}, {"c": 1, "z": 1}, ratio=True)
    assert effects.conf_int().loc["c", 0] == 0 < effects.conf_int().loc["c", 1]
    assert ratio.conf_int().iloc[0, 0] == 1 < ratio.conf_int().iloc[0, 1]
    assert_allclose([effects.tvalues["c"], margins.tvalues[2]], right, rtol=0.02)


def test_an_effect_that_another_constraint_holds_at_zero_keeps_its_side():
    # Without constraints x raises the response. Beside c at zero it would lower it.
    data = DATA.assign(x=DATA.c + DATA.x / 2)
    data["y"] = data.a + data.x / 10 - data.c / 3 + data.noise
    results = fit("y ~ index(a + c + x, signs='+', df=1)", data)
    free = smf.ols("y ~ a + c + x", data).fit().params["x"]
    effects = results.get_effects()
    assert effects.params["x"] == 0 < free
    right = free + 1.96 * effects.bse["x"]
    for table in (effects, plsim.pool([effects, effects])):
        assert_allclose(table.conf_int().loc["x"], [0, right], rtol=0.01)
    low, high = np.ravel(results.t_test("x = 0").conf_int())
    assert low == 0
    assert high == pytest.approx(right, rel=0.1)


def test_constraints_make_no_effect_of_noise():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(400, 13)), columns=[*"abcdefghijkly"])
    terms = " + ".join(data.columns[:-1])
    with pytest.warns(plsim.exceptions.FlatLinkWarning):
        results = fit(f"y ~ index({terms}, signs='+', shape='increasing', df=1)", data)
    rise = np.diff(data.iloc[:, :-1].quantile([0.25, 0.75]), axis=0)
    right = smf.ols(f"y ~ {terms}", data).fit(cov_type="HC1")
    right = right.t_test(np.append(0, rise))
    joint = results.joint_effect()
    assert joint.params.item() > right.effect.item() + right.sd.item()  # the trap
    assert joint.pvalues.item() == pytest.approx(right.pvalue, abs=0.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [("shape='convex'", "convex shape"), ("signs={'a': '+', 'b': '-'}", "sign of b")],
)
def test_a_contradicted_constraint_warns(options, words):
    with pytest.warns(ConstraintWarning, match=words):
        fit(f"rising ~ z + index(a + b, {options})")


def test_a_valley_contradicts_a_rise_though_the_fit_has_no_bend_left():
    with pytest.warns(plsim.exceptions.PlsimWarning) as caught:
        fit("I(a**2 / 8 + noise) ~ index(a + b + c, shape='increasing')")
    assert ConstraintWarning in [x.category for x in caught]


def test_a_curve_that_is_held_flat_blames_its_constraints():
    with pytest.warns(plsim.exceptions.PlsimWarning) as caught:
        results = fit("straight ~ z + index(a + b, shape='decreasing', signs='+')")
    assert any("signs= may be the cause" in str(x.message) for x in caught)
    assert "speaks against" in " ".join(str(results.joint_effect()).split())
    texts = results.plot_weights().findobj(lambda x: hasattr(x, "get_text"))
    assert any("No point: no estimate" in x.get_text() for x in texts)


@pytest.mark.filterwarnings("ignore::plsim.exceptions.FlatLinkWarning")
def test_a_curve_that_is_held_flat_leaves_its_index_without_numbers():
    results = fit("straight ~ z + index(a + b, shape='decreasing', signs='+')")
    right = smf.ols("straight ~ z", DATA).fit().params["z"]
    for copy in (results, pickle.loads(pickle.dumps(results))):
        assert copy.get_weights().summary_frame().isna().all(axis=None)
        assert "has no shares" in " ".join(str(copy.get_weights().summary()).split())
        assert "are arbitrary" in " ".join(str(copy.summary()).split())
    for table in (results, plsim.pool([results, results])):
        assert np.isinf(table.bse[["a", "b"]]).all()
        assert table.conf_int().loc[["a", "b"]].isna().all(axis=None)
        assert table.params["z"] == pytest.approx(right, rel=1e-4)
        assert table.pvalues["z"] < 1e-3


def test_a_coefficient_that_is_left_alone_keeps_its_doubt_when_pooled():
    data = DATA.assign(y=DATA.a / 10 - (DATA.b + DATA.c) / 30 + DATA.noise)
    results = fit("y ~ index(a + b + c, signs='+', df=1)", data)
    assert_allclose(results.params, [1, 0, 0])
    pooled = plsim.pool([results, results])
    assert_allclose(pooled.conf_int().loc["a"], results.conf_int().loc["a"], atol=0.04)
    assert pooled.conf_int().loc["a", 0] < 0.95


def test_pooled_statistics_give_the_p_values_where_signs_bind():
    formula = "straight ~ z + index(a + b + c, signs='+', df=1)"
    fits = [fit(formula, DATA[j::3]) for j in range(3)]
    for pooled in map(plsim.pool, (fits, [x.get_effects() for x in fits])):
        assert_allclose(pooled.pvalues, 2 * stats.t.sf(abs(pooled.tvalues), pooled.df))


@pytest.mark.filterwarnings("ignore::plsim.exceptions.FlatLinkWarning")
def test_no_limit_of_a_share_exceeds_one():
    data = DATA.assign(y=DATA.noise - (DATA.a + DATA.b + DATA.c) / 100)
    for part in range(4):
        results = fit("y ~ index(a + b + c, signs='+', df=1)", data[part::4])
        assert results.conf_int()[1].max() <= 1
        assert results.get_weights().conf_int()[1].max() <= 1


@pytest.mark.filterwarnings("ignore::plsim.exceptions.FlatLinkWarning")
def test_a_fit_converges_where_it_is_a_minimum_only_along_its_boundaries():
    rng = np.random.default_rng(15)
    x = 0.7 * (rng.normal(size=(200, 1)) + rng.normal(size=(200, 4)))
    data = pd.DataFrame(x, columns=[*"abcx"])
    data["y"] = np.sin(3 * x @ [0, 0.8, 0.6, 0]) + rng.normal(0, 0.7, 200)
    assert fit("y ~ index(a + b + c + x, shape='concave')", data, maxiter=20).converged


def test_a_long_label_does_not_widen_the_summary():
    options = "standardize=True, shape=('increasing', 'convex'), signs={'a': '+'}"
    lines = str(fit(f"y ~ z + index(a + b + c, {options})").summary()).splitlines()
    assert max(map(len, lines)) == 78


def test_a_saved_fit_keeps_its_constraints():
    results = fit("y ~ z + index(a + b + c, shape='increasing', signs='+')")
    results.save(file := io.BytesIO())
    for copy in (
        plsim.load(io.BytesIO(file.getvalue())),
        pickle.loads(pickle.dumps(results)),
    ):
        assert "clearly contradict" in str(copy.summary())
        assert_allclose(copy.conf_int(), results.conf_int())
        assert_allclose(copy.get_effects().pvalues, results.get_effects().pvalues)


@pytest.mark.parametrize("method", ["profile", "spline"])
def test_an_increasing_index_takes_its_sign_from_the_curve(method):
    model = plsim.PLSIM.from_formula("I(-rising) ~ z + index(a + b)", DATA)
    usual, results = model.fit(method), model.fit(method, normalize="increasing")
    assert_allclose(results.params, usual.params * [-1, -1, 1])
    assert_allclose(results.fittedvalues, usual.fittedvalues)
    assert_allclose(results.pvalues, usual.pvalues)
    assert_allclose(results.conf_int().loc["a"], -usual.conf_int().loc["a"][::-1])
    assert "its curve rises on average" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize(
    ("curve", "options", "words"),
    [
        ("index(a + b, shape=('convex', 'concave'))", {}, "contradict each other"),
        ("index(a + b, shape='rising')", {}, "shape"),
        ("index(a + b, signs={'q': '+'})", {}, "'q', which is no column"),
        ("index(a + b, signs='positive')", {}, "signs"),
        ("smooth(a, signs='+')", {}, "signs"),
        ("index(a + b, signs='+')", {"method": "profile"}, "'spline'"),
        ("index(a + b, signs='+')", {"normalize": "increasing"}, "fix its sign"),
    ],
)
def test_impossible_requests_are_refused(curve, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        plsim.PLSIM.from_formula(f"y ~ z + {curve}", DATA).fit(**options)


def test_the_shortest_feasible_step_is_that_of_a_general_solver():
    rng = np.random.default_rng(0)
    matrix, bounds = rng.normal(size=(5, 6)), rng.normal(size=5)
    limits = optimize.LinearConstraint(matrix, bounds)
    right = optimize.minimize(lambda x: x @ x, np.zeros(6), constraints=limits).x
    step, binding = least_distance(matrix, bounds)
    assert_allclose(step, right, atol=1e-5)
    assert list(binding) == list(np.isclose(matrix @ step, bounds))
