"""Separated rows are found exactly, and leave the fit to the other rows as it is."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from statsmodels.genmod.families import (
    Binomial,
    Gaussian,
    NegativeBinomial,
    Poisson,
    Tweedie,
    links,
)

import plsim
from plsim._linear.absorbed import Absorbed
from plsim._linear.least_squares import least_squares
from plsim._linear.separated_rows import cannot_separate, separated_rows
from plsim.exceptions import BoundaryWarning, SeparationWarning

METHODS = pytest.mark.parametrize("method", ["profile", "spline"])


@pytest.fixture
def data():
    """The 15 rows that were offered something, and did not pay, have no events."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=["a", "b", "z"])
    data["unit"], data["t"] = np.divmod(data.index, 20)
    data["offered"] = ((data.unit >= 10) | (data.unit < 5)) * 1
    data["paid"] = data.offered * ((data.unit >= 10) | (data.t >= 3))
    data["left"] = data.offered == data.paid
    predictor = np.tanh(data.a + data.b / 2) + 0.3 * data.z
    data["y"] = rng.poisson(np.exp(1 + predictor)) * data.left
    data["won"] = (predictor + rng.logistic(size=400) > 0) * data.left * 1
    data["wins"] = rng.binomial(4, 1 / (1 + np.exp(-predictor))) * data.left
    return data.assign(losses=4 - data.wins)


def fit(formula, data, family=None, method="profile", **options):
    """Return a fit, with the text of any warning of separation."""
    model = plsim.GPLSIM.from_formula(formula, data, family=family or Poisson())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = model.fit(method, **{"bandwidth": np.inf} | options)
    assert all(issubclass(w.category, plsim.exceptions.PlsimWarning) for w in caught)
    said = [str(w.message) for w in caught if w.category is SeparationWarning]
    return results, "".join(said)


def by_linear_programme(sides, columns):
    ends, width = sides != 0, columns.shape[1]
    m = ends.sum()
    solution = optimize.linprog(
        np.repeat([0, -1], [width, m]),
        np.hstack([-(sides[:, None] * columns)[ends], np.eye(m)]),
        np.zeros(m),
        np.pad(columns[~ends], ((0, 0), (0, m))),
        np.zeros(len(sides) - m),
        [(None, None)] * width + [(0, 1)] * m,
    )
    return np.flatnonzero(ends)[solution.x[width:] > 0.5]


@pytest.mark.parametrize("n_sets", [0, 1, 2, 3])
@pytest.mark.parametrize("binary", [False, True])
def test_the_rows_are_those_of_a_linear_programme(n_sets, binary):
    rng = np.random.default_rng(n_sets)
    for _ in range(8):
        x = np.column_stack([rng.normal(size=80), rng.poisson(0.2, (80, 2))])
        codes = rng.integers([14, 10, 3], size=(80, 3))[:, :n_sets]
        absorbed = Absorbed.of(codes, [14, 10, 3][:n_sets], None) if n_sets else None
        sides = np.sign(x @ [2, -3, 3] - 2 + rng.logistic(size=80))
        sides = sides if binary else np.minimum(sides, 0)

        def project(response, weights, x=x, absorbed=absorbed):
            return least_squares(x, None, absorbed, weights).fit(response)[1]

        dummies = [np.eye(14)[own] for own in codes.T]
        right = by_linear_programme(sides, np.column_stack([np.ones(80), x, *dummies]))
        assert_array_equal(np.flatnonzero(separated_rows(sides, project)), right)
        assert not (len(right) and cannot_separate(sides, project, rng.random(80)))


@METHODS
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", Poisson()),
        ("y", NegativeBinomial(alpha=0.5)),
        ("y", Tweedie(var_power=1.5)),
        ("y", Gaussian(links.Log())),
        ("won", Binomial()),
        ("won", Binomial(links.Probit())),
        ("wins + losses", Binomial(links.CLogLog())),
    ],
    ids=["Poisson", "NB", "Tweedie", "Gaussian", "logit", "probit", "trials"],
)
def test_other_coefficients_are_those_of_the_other_rows(data, response, family, method):
    formula = f"{response} ~ z + offered + paid + index(a + b)"
    results, said = fit(formula, data, family, method, cov_type="nonrobust")
    assert "15 of 400 rows" in said
    assert "offered, paid." in said
    assert list(results.bse.index[np.isinf(results.bse)]) == ["offered", "paid"]
    rest = data[data.left]
    right = smf.glm(f"{response} ~ z + paid + a + b", rest, family=family).fit()
    assert results.params["z"] == pytest.approx(right.params["z"], rel=1e-4)
    assert results.bse["z"] == pytest.approx(right.bse["z"], rel=1e-4)
    both = results.t_test("offered + paid = 0")
    assert_allclose(both.effect, right.params["paid"], atol=1e-4)
    assert_allclose(both.sd, right.bse["paid"], rtol=1e-3)
    with pytest.raises(ValueError, match="Separation leaves 'paid'"):
        results.wald_test("paid = 0")


@METHODS
@pytest.mark.parametrize("units", ["absorb(unit)", "C(unit)"])
def test_separation_with_fixed_effects_is_as_with_dummies(data, units, method):
    formula = f"y ~ z + paid + index(a + b) + {units}"
    results, said = fit(formula, data, method=method, cov_type="HC0")
    assert "15 of 400 rows" in said
    assert ("the fixed effects of unit" in said) == (units == "absorb(unit)")
    right = smf.poisson("y ~ z + a + b + C(unit)", data[data.left])
    right = right.fit(cov_type="HC0", disp=False)
    results.save(file := io.BytesIO())
    for each in results, plsim.load(io.BytesIO(file.getvalue())):
        assert each.bse["paid"] == each.cov_params().paid["paid"] == np.inf
        assert np.isnan(each.pvalues["paid"])
        assert_array_equal(np.isfinite(each.get_prediction(data).se_mean), data.left)
        assert each.bse["z"] == pytest.approx(right.bse["z"], rel=1e-4)
        effects = each.get_effects(["z", "paid"])
        mean = right.params["z"] * data.y.mean()
        assert effects.params["z"] == pytest.approx(mean, rel=1e-4)
        assert list(np.isfinite(effects.bse)) == [True, False]
        assert np.isnan(effects.pvalues["paid"])
        assert np.isnan(each.get_effects("z", at={"paid": 1}).bse).all()
        assert np.isnan(
            each.get_contrast({"paid": 0}, {"paid": 1}, ratio=True).bse
        ).all()


@METHODS
def test_two_sets_of_effects_separate_by_themselves(data, method):
    # Only rows without events link the early units' periods to the late units'.
    data = data[data.left & ((data.unit >= 10) | (data.t < 10))]
    data = data.assign(y=data.y * ((data.unit < 10) | (data.t >= 10)))
    formula = "y ~ z + index(a + b) + absorb(unit + t)"
    results, said = fit(formula, data, method=method, cov_type="HC0")
    assert (
        "100 of 285 rows follow perfectly from the fixed effects of unit and t" in said
    )
    rest = data[(data.unit < 10) | (data.t >= 10)]
    right, said = fit(formula, rest, method=method, cov_type="HC0")
    assert not said
    assert_allclose(results.bse, right.bse, rtol=1e-3)


@METHODS
def test_a_separating_column_leaves_an_index_without_a_length(data, method):
    formula = "y ~ z + index(a + b + offered + paid)"
    results, said = fit(formula, data, method=method)
    assert "normalize=" in said
    assert "score test" not in str(results.summary())
    assert list(results.bse.index[np.isfinite(results.bse)]) == ["z"]
    results = fit(formula, data, method=method, normalize="a")[0]
    right = fit("y ~ z + index(a + b + paid)", data[data.left], normalize="a")[0]
    assert_allclose(results.bse[["b", "z"]], right.bse[["b", "z"]], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::plsim.exceptions.BootstrapWarning")
def test_the_bootstrap_gives_no_error_either(data):
    results = fit("y ~ z + offered + paid + index(a)", data)[0]
    errors = results.bootstrap(reps=20, seed=0).bse
    assert list(errors.index[np.isfinite(errors)]) == ["z"]


def test_a_group_without_events_has_no_effects(data):
    formula = "y ~ z + index(a + b, by=left)"
    results, said = fit(formula, data)
    assert "from left[False]." in said
    assert np.isfinite(results.bse).all()
    assert list(np.isfinite(results.get_effects("a", by="left").bse)) == [False, True]
    assert list(np.isfinite(results.get_effects(["a", "left"]).bse)) == [True, False]


def test_a_modified_curve_separates_only_where_it_acts(data):
    data["w"] = 1 - data.left
    results, said = fit("y ~ z + w + index(a + b) + w:smooth(t)", data, method="spline")
    assert "15 of 400" in said
    assert list(results.bse.index[np.isinf(results.bse)]) == ["w"]


@METHODS
def test_complete_separation_leaves_no_errors(data, method):
    formula = "I(a + z > 0) ~ z + index(a + b)"
    results, said = fit(formula, data, Binomial(), method, bandwidth="auto")
    assert "all 400 rows" in said
    assert not np.isfinite(results.bse).any()
    assert results.pvalues.isna().all()
    assert "Separation" in str(results.summary())
    assert results.get_effects().bse.isna().all()


def test_one_event_or_one_far_value_is_no_separation(data):
    data.loc[0, "y"] = 1
    assert not fit("y ~ z + offered + paid + index(a + b)", data)[1]
    data.loc[1, "z"] = -1e8
    assert not fit("y ~ z + index(a + b)", data)[1]


def test_a_few_separated_rows_are_found_among_many():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"a": rng.normal(size=50_000)})
    data["rare"] = (data.index == 77) * 1
    data["y"] = rng.poisson(np.exp(data.a / 2)) * (1 - data.rare)
    assert "1 of 50,000 rows" in fit("y ~ rare + index(a)", data)[1]


def test_an_end_at_a_finite_predictor_is_a_boundary(data):
    family = Poisson(links.Identity(), check_link=False)
    model = plsim.GPLSIM.from_formula("y ~ left + index(a)", data, family=family)
    with pytest.warns(plsim.exceptions.PlsimWarning) as caught:
        model.fit(bandwidth=np.inf)
    assert BoundaryWarning in {w.category for w in caught}
    assert SeparationWarning not in {w.category for w in caught}
