"""The quasi-likelihood ratio against restricted fits found by brute force."""

import numpy as np
import pytest
import twins
from scipy import stats
from twins import on_sphere

THETA = np.array([0.8, -0.6, 0.0])
BANDWIDTH = 0.6


@pytest.fixture(scope="module")
def data():
    return twins.sample(300, theta=THETA, seed=4)


@pytest.fixture(scope="module")
def results(data):
    return twins.model(data).fit(bandwidth=BANDWIDTH, cov_type="nonrobust")


@pytest.mark.parametrize(
    ("constraints", "start", "place"),
    [
        ("x3 = 0", [-0.6, 0.5, -0.4], lambda v: np.insert(v, 1, 0)),
        ("x2 = -0.63", [0.01, 0.5, -0.4], lambda v: np.insert(v, 0, -0.63)),
        ("z1 = 0.45", [-0.6, 0.01, -0.4], lambda v: np.insert(v, 2, 0.45)),
        ("x3 = 0.03, z1 + z2 = 0", [-0.6, 0.5], lambda v: [v[0], 0.03, v[1], -v[1]]),
        (
            "x2 + z1 = -0.05",
            [-0.6, 0.01, -0.4],
            lambda v: np.insert(v, 2, -0.05 - v[0]),
        ),
    ],
)
def test_qlr_is_the_rise_in_the_least_deviance(
    data, results, constraints, start, place
):
    free = twins.least_deviance(data, results.params.to_numpy()[1:], BANDWIDTH)
    held = twins.least_deviance(
        data, start, BANDWIDTH, place=lambda v: on_sphere(np.array(place(v)))
    )
    test = results.qlr_test(constraints)
    expected = (held.deviance - free.deviance) / results.scale
    # The root of the statistic is a distance in standard errors.
    assert test.statistic**0.5 == pytest.approx(expected**0.5, abs=0.1)
    assert test.df == 4 - len(start)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, test.df))


def test_qlr_of_the_estimate_itself_is_zero(results):
    test = results.qlr_test((np.eye(5)[2:], results.params.to_numpy()[2:]))
    assert test.statistic == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"trim": 0.1}, {"method": "mave", "method_kwds": {"variance_weight": True}}],
)
def test_qlr_agrees_with_wald_when_rows_are_reweighted(options):
    results = twins.model(twins.unequal_sample()[0]).fit(bandwidth=0.4, **options)
    two_errors_away = f"z1 = {results.params.z1 + 2 * results.bse.z1}"
    assert results.qlr_test(two_errors_away).statistic ** 0.5 == pytest.approx(
        2, abs=0.25
    )


def test_qlr_does_not_depend_on_units_or_normalisation(data):
    usual = twins.model(data).fit().qlr_test("x3 = 0")
    other = twins.model(data * [1e3, 1, 1e-6, 1e6, 1, 1]).fit(normalize="x2")
    assert other.qlr_test("x3 = 0").statistic == pytest.approx(
        usual.statistic, rel=1e-3
    )


@pytest.mark.parametrize(
    ("formula", "constraints"),
    [
        ("y ~ z1 + z2 + index(x1 + x2)", "x3 = 0"),
        ("y ~ z1 + index(x2 + x1)", "x3 = 0, z2 = 0"),
        ("y ~ index(x1 + x2 + x3)", "z1 = 0, z2 = 0"),
        ("y ~ z1 + z2 + index(I(4 * x1 - 3 * x2))", "x3 = 0, 3 * x1 + 4 * x2 = 0"),
    ],
)
def test_compare_lr_test_is_the_qlr_of_what_was_left_out(data, formula, constraints):
    full = twins.model(data).fit()
    statistic, pvalue, df = full.compare_lr_test(
        twins.model(data, formula=formula).fit()
    )
    expected = full.qlr_test(constraints)
    assert (statistic, df) == pytest.approx((expected.statistic, expected.df), rel=1e-3)
    assert pvalue == pytest.approx(expected.pvalue, abs=1e-3)


@pytest.mark.parametrize("test", ["qlr_test", "wald_test"])
@pytest.mark.parametrize(
    ("normalize", "constraints"),
    [
        (None, "x1 = 0, x2 = 0, x3 = 0"),
        (None, "x2 = 1.5"),
        (None, "x1 = -0.5"),
        ("x1", "x1 = 1"),
        ("x1", "x1 = 0, z1 = 0"),
    ],
)
def test_what_the_normalisation_decides_is_refused(data, test, normalize, constraints):
    results = twins.model(data).fit(normalize=normalize)
    with pytest.raises(ValueError, match="normalisation"):
        getattr(results, test)(constraints)


@pytest.mark.parametrize(
    ("formula", "keywords", "reason"),
    [
        (twins.FORMULA, {}, "not nested"),
        ("y ~ z1 + x3 + index(x1 + x2)", {}, "not nested"),
        ("y ~ z1 + index(x1 + x2 + I(x3**2))", {}, "not nested"),
        ("y ~ z1 + index(x1 + x2)", {"weights": np.linspace(1, 2, 300)}, "weights"),
        ("y ~ z1 + index(x1 + x2)", {"subset": np.arange(300) > 0}, "same rows"),
        ("I(2 * y) ~ z1 + index(x1 + x2)", {}, "same rows and response"),
    ],
)
def test_models_that_cannot_be_compared(data, results, formula, keywords, reason):
    other = twins.model(data, formula=formula, **keywords).fit()
    with pytest.raises(ValueError, match=reason):
        results.compare_lr_test(other)


def test_a_clustered_ratio_states_the_reference_of_its_pvalue(results):
    clustered = results.get_robustcov_results("cluster", groups=np.arange(300) % 40)
    null = "z1 = 0.5, z2 = -0.4"
    test = clustered.qlr_test(null)
    assert test.pvalue == pytest.approx(stats.f.sf(test.fvalue, 2, test.df_denom))
    assert test.fvalue == pytest.approx(clustered.f_test(null).fvalue, rel=0.1)
    assert f"{test.statistic:.4g}, referred to {test.multiple:.4g} * F(2, " in str(test)
    assert test.statistic == pytest.approx(test.multiple * test.fvalue)
    assert test.df_denom == clustered.f_test(null).df_denom <= 40 - 2
