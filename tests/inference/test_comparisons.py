import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import plsim

pytestmark = pytest.mark.filterwarnings("ignore::plsim.exceptions.PlsimWarning")


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 400
    frame = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcdz"))
    g, u = rng.integers(3, size=n), frame.a + frame.b
    same = np.tanh(u) + g + frame.z / 2 + rng.normal(size=n) / 2
    return frame.assign(g=g, firm=np.arange(n) % 40, same=same, y=same + u * (g == 1))


def fit(formula, data, *args, **options):
    return plsim.PLSIM.from_formula(formula, data).fit(*args, **options)


@pytest.mark.parametrize("method", ["profile", "spline"])
def test_straight_links_give_the_f_test(data, method):
    result = fit(
        "same ~ z + index(a, by=g)",
        data,
        method,
        bandwidth=np.inf,
        cov_type="nonrobust",
    )
    whole, null = (smf.ols(f"same ~ z + a {x} C(g)", data).fit() for x in "*+")
    assert_allclose(
        result.equal_links_test().pvalue, whole.compare_f_test(null)[1], 1e-5
    )


@pytest.mark.parametrize(
    "terms",
    [
        "z + index(a + b, by=g)",
        "z + index(a + b, by=g) + absorb(firm)",
        "smooth(z) + index(a + b, by=g, shape='increasing')",
    ],
)
def test_a_shift_is_no_difference(data, terms):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data.firm}}
    same, other = (fit(f"{y} ~ {terms}", data, **options) for y in ("same", "y"))
    test = other.equal_links_test()
    assert test.pvalue < 0.01 < same.equal_links_test().pvalue
    assert_allclose(
        pickle.loads(pickle.dumps(other)).equal_links_test().pvalue, test.pvalue, 1e-4
    )


@pytest.mark.parametrize(
    ("model", "response", "options"),
    [
        (plsim.GPLSIM, "I(y > g)", {"family": sm.families.Binomial()}),
        (plsim.CoxPLSIM, "np.exp(y)", {"status": np.ones(400)}),
        (plsim.OrderedPLSIM, "np.clip(np.round(y), -1, 3)", {}),
        (plsim.CensoredPLSIM, "np.maximum(y, 0)", {"left": 0}),
        (plsim.QuantilePLSIM, "y", {}),
    ],
)
def test_other_outcomes(data, model, response, options):
    formula = f"{response} ~ z + index(a + b, by=g)"
    result = model.from_formula(formula, data, **options).fit()
    assert result.equal_links_test().pvalue < 0.05
    assert_allclose(result.get_weights().params, 0.5, atol=0.1)


def test_links_that_cannot_be_compared(data):
    with pytest.raises(ValueError, match="has none"):
        fit("y ~ index(a + b)", data).equal_links_test()
    with pytest.raises(ValueError, match="do not overlap"):
        fit("y ~ index(a, by=g)", data.assign(g=data.a > 0)).equal_links_test()


def test_weights_have_the_tests_of_the_index_in_any_units(data):
    formula = "y ~ z + C(g) + index(a + b + c + d)"
    result = fit(formula, data)
    weights, own = result.get_weights(), result.index_params * data[list("abcd")].std()
    assert_allclose(weights.params, own / own.abs().sum())
    assert_allclose(weights.pvalues, result.pvalues[own.index], 1e-6)
    for alpha in weights.pvalues["c"] * np.array([0.99, 1.01]):
        assert_array_equal(
            weights.conf_int(alpha).prod(axis=1) > 0, weights.pvalues < alpha
        )
    other = fit(formula, data.assign(c=data.c * 1e-6), normalize="b").get_weights()
    assert_allclose(other.conf_int(), weights.conf_int(), atol=2e-3)
    assert str(pickle.loads(pickle.dumps(weights))) == str(weights)
    assert result.plot_weights().axes[0].get_xlabel() == "share"


def test_a_weight_at_zero_has_an_upper_limit_also_when_pooled(data):
    frames = [data.assign(y=data.y - x * data.c) for x in (0.1, 0.12)]
    fits = [fit("y ~ z + C(g) + index(a + b + c, signs='+')", x) for x in frames]
    for table in fits[0].get_weights(), plsim.pool(fits):
        low, high = table.conf_int().loc["c"]
        assert table.params["c"] == low == 0 < high
    assert fits[0].get_weights().pvalues["c"] == pytest.approx(fits[0].pvalues["c"])
