"""At its own knots and penalties, a fit is that of the dense twin."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from splines.dense import Term, Twin, derivative
from splines.samples import CURVES, DATA, FAMILIES, GIVEN, model

from plsim._splines.criterion import criterion
from plsim._splines.descent import descend

A, B, X = Term("a b"), Term("c e"), Term("x")
# The response, the curves, their twins, and the column of any weights.
CASES = {
    "gaussian": ("y", CURVES, [A, B, X], None),
    "weighted": ("y", CURVES, [A, B, X], "weight"),
    "binomial": ("won", CURVES, [A, B, X], None),
    "poisson": ("visits", CURVES, [A, B, X], None),
    "gamma": ("cost", CURVES, [A, B, X], "weight"),
    "smooths": ("y", "smooth(a) + smooth(x)", [Term("a"), X], None),
    "modifier": (
        "modified",
        "index(a + b) + w:index(c + e)",
        [A, Term("c e", "w")],
        "weight",
    ),
    "groups": (
        "grouped",
        "index(a + b) + smooth(x, by=g)",
        [A, Term("x", by="g")],
        None,
    ),
    "bend": (
        "y",
        "index(a + b) + index(c + e + x) + smooth(x)",
        [A, Term("c e x"), Term("x", bend_only=True)],
        "weight",
    ),
}
NEW = DATA[:6].assign(a=[-1, -0.5, 0, 0.5, 1, 4], x=[3, 1, 0.4, 0, -1, -1.5])


@pytest.fixture(scope="module", params=CASES)
def pair(request):
    response, curves, terms, weights = CASES[request.param]
    family = FAMILIES.get(response, FAMILIES["y"])
    own = model(f"{response} ~ z + w + {curves}", family=family, var_weights=weights)
    results = own.fit(tol=1e-8)
    # The penalties are in the fit's own unit of weight.
    prior = DATA[weights].to_numpy() if weights else np.ones(len(DATA))
    prior = prior * results._regression.fitted.sample.weights[0] / prior[0]
    twin = Twin(results, DATA, response, family, ["z", "w"], terms, prior)
    # A bend of less freedom has a wider prior in the covariance.
    assert min(twin.fit.edf[bend].sum() for _, bend in twin.fit.model.bends) > 1
    return results, twin


def test_the_fit(pair):
    results, twin = pair
    assert_allclose(results.params, twin.coefficients(twin.params), atol=1e-7)
    predictor = twin.linearised(twin.params, DATA)[0]
    assert_allclose(results.predict(which="linear"), predictor, atol=1e-6)


def test_the_degrees_of_freedom(pair):
    results, twin = pair
    assert_allclose(results.get_influence().hat_matrix_diag, twin.leverage, rtol=1e-5)
    assert results.edf == pytest.approx(twin.leverage.sum(), rel=1e-7)
    spent = iter((twin.inverse * own).sum() for own in twin.matrices)
    penalties = iter(twin.penalties)
    edf = [
        curve.size
        + 1
        - len(curve.levels)
        - sum(next(spent) * next(penalties) for _ in curve.levels)
        for curve in twin.curves
    ]
    assert_allclose(results.curves["edf"], edf, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::plsim.exceptions.ExtrapolationWarning")
@pytest.mark.parametrize("kind", ["nonrobust", "HC0", "HC3"])
def test_the_covariance(pair, kind):
    results, twin = pair
    results, cov = results.get_robustcov_results(kind), twin.covariance(kind)
    assert twin.fit.dispersion == pytest.approx(twin.dispersion, rel=1e-3)
    gradient = derivative(twin.coefficients, twin.params)
    expected = gradient @ cov @ gradient.T
    assert_allclose(results.cov_params(), expected, 1e-5, 1e-5 * expected.max())
    predictor, gradient = twin.linearised(twin.params, NEW)
    gradient *= twin.family.link.inverse_deriv(predictor)[:, None]
    found = results.get_prediction(NEW)
    assert_allclose(found.predicted_mean, twin.family.fitted(predictor), atol=1e-5)
    assert_allclose(found.se_mean**2, (gradient @ cov * gradient).sum(axis=1), 1e-4)


def test_the_error_of_an_average_contrast(pair):
    results, twin = pair
    low, high = {"a": -1, "w": 0}, {"a": 0.5, "w": 1}
    if "smooth(x" in results.model.formula:
        high["x"] = 1
    gradient = 0
    for sign, values in (-1, low), (1, high):
        predictor, x = twin.linearised(twin.params, DATA.assign(**values))
        slopes = twin.family.link.inverse_deriv(predictor)
        gradient += sign * np.average(slopes[:, None] * x, 0, twin.prior)
    found = results.get_contrast(low, high, data=GIVEN).bse.item()
    assert found**2 == pytest.approx(gradient @ twin.covariance("HC3") @ gradient, 1e-4)


def test_the_penalties_minimise_the_criterion(pair):
    twin = pair[1]

    def value(logs):
        return twin.criterion(np.exp(logs), twin.dispersion)

    chosen = np.log(twin.penalties)
    best = optimize.minimize(value, chosen + 1, options={"eps": 1e-5, "gtol": 1e-3})
    assert_allclose(chosen, best.x, atol=0.05)


def test_the_criterion_compares_fits_as_the_twin_does(additive):
    terms, ones = CASES["smooths"][2], np.ones(len(DATA))
    twin = Twin(additive, DATA, "y", FAMILIES["y"], ["z", "w"], terms, ones)
    gaps = []
    for penalties in twin.penalties * np.array([[1, 1], [30, 1], [0.1, 0.01]]):
        fit = descend(replace(twin.fit, penalties=penalties), 1e-8, 5, tune=False).fit
        gaps.append(criterion(fit, 0.7) - twin.criterion(penalties, 0.7))
    assert np.ptp(gaps) < 1e-6


def test_the_curvature_is_the_second_derivative_of_the_predictor(pair):
    point = pair[1].fit.point
    size, n = point.model.size, point.model.n_turns
    scores, curvature = point.residual * point.weights, point.curvature()
    rng, step = np.random.default_rng(0), 1e-4
    for _ in range(4):
        change = rng.normal(size=size) * np.where(np.arange(size) < n, 1, 0.3)
        ahead, behind = (point.moved(change, h).predictor for h in (step, -step))
        expected = scores @ (ahead + behind - 2 * point.predictor) / step**2
        assert change @ curvature @ change == pytest.approx(expected, 1e-3, 1e-3)
