"""The bootstrap tests of the single index and of a straight link."""

import numpy as np
import pandas as pd
import pytest
import twins
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.spatial.distance import cdist
from twins import X, Z

from plsim._inference.resampling import largest_standardised

STATISTICS = ["cvm", "sup", "projection", "kernel"]
N, BANDWIDTH = 200, 0.6


@pytest.fixture(scope="module")
def data():
    return twins.sample(N)


@pytest.fixture(scope="module")
def results(data):
    return twins.model(data).fit(bandwidth=BANDWIDTH)


@pytest.fixture(scope="module")
def exact(data, results):
    return twins.Exact(data, results.params, BANDWIDTH)


def cumulated(data, residual):
    """Return the process ``S`` of Xia, Li, Tong and Zhang at every row."""
    points = data[X + Z].to_numpy()
    return (points[None, :] <= points[:, None]).all(axis=2) @ residual / np.sqrt(N)


@pytest.mark.parametrize("region", [None, (-1.0, 0.5)])
@pytest.mark.parametrize(
    ("statistic", "reduce"),
    [("cvm", lambda s: np.mean(s**2)), ("sup", lambda s: np.abs(s).max())],
)
def test_statistic_is_its_plain_definition(data, results, statistic, reduce, region):
    inside = results.index_values.between(*region or (-np.inf, np.inf))
    test = results.spec_test(
        statistic, reps=9, seed=0, bias_correction=False, region=region
    )
    expected = reduce(cumulated(data, (results.resid * inside).to_numpy()))
    assert test.statistic == pytest.approx(expected, rel=1e-3)


def test_bias_correction_removes_the_bootstrap_bias_of_the_link(data, results, exact):
    # The paper's B: the mean refit to responses drawn around the fit, less the fit.
    height = exact.lines[0]
    corrected = exact.residual + exact.smoother @ height - height
    corrected -= exact.jacobian @ np.linalg.pinv(exact.jacobian) @ corrected
    expected = np.mean(cumulated(data, corrected) ** 2)
    assert results.spec_test("cvm", reps=9, seed=0).statistic == pytest.approx(
        expected, rel=0.03
    )


def test_kernel_statistic_averages_to_bierens_double_sum(data, results):
    z = data[Z].to_numpy()
    white = np.hstack([data[X], z @ np.linalg.cholesky(np.linalg.inv(z.T @ z / N))])
    near = np.exp(-cdist(white, white, "sqeuclidean") / white.shape[1])
    statistics = [
        results.spec_test("kernel", reps=1, seed=seed, bias_correction=False).statistic
        for seed in range(10)
    ]
    expected = results.resid @ near @ results.resid / N
    assert np.mean(statistics) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_projection_statistic_cumulates_along_the_best_direction(data, seed):
    # With white columns, the directions can be drawn in the data's own units.
    data = data.assign(y=data.y + 0.3 * data.x3 * (data.x1 + data.x2))
    z = data[Z].to_numpy()
    data[Z] = z @ np.linalg.inv(linalg.sqrtm(z.T @ z / N))
    results = twins.model(data).fit(bandwidth=BANDWIDTH)
    residual = results.resid.to_numpy()

    def slice_sums(direction):
        slices = pd.qcut(data[X + Z].to_numpy() @ direction, 12, labels=False)
        return np.bincount(slices, residual)

    directions = [*np.eye(5), *np.random.default_rng(seed).normal(size=(5, 60)).T]
    best = max(map(slice_sums, directions), key=lambda sums: sums @ sums)
    test = results.spec_test("projection", reps=1, seed=seed, bias_correction=False)
    assert test.statistic == pytest.approx(np.mean(best.cumsum() ** 2) / N, rel=1e-3)


def test_draws_are_those_of_a_plain_wild_bootstrap(data, results, exact):
    projection = exact.jacobian @ np.linalg.pinv(exact.jacobian)
    leverage = (exact.smoother + projection).diagonal()
    signs = np.random.default_rng(0).choice([-1, 1], (N, 2000))
    responses = signs * (exact.residual / np.sqrt(1 - leverage))[:, None]
    residuals = exact.detrend(exact.lines[0][:, None] + responses)
    expected = np.mean(cumulated(data, residuals - projection @ residuals) ** 2, axis=0)
    test = results.spec_test("cvm", reps=2000, seed=0, bias_correction=False)
    levels = [0.25, 0.5, 0.9]
    assert_allclose(
        np.quantile(test.draws, levels), np.quantile(expected, levels), rtol=0.08
    )
    assert test.pvalue == (1 + np.sum(test.draws >= test.statistic)) / 2001


@pytest.mark.parametrize("family", twins.FAMILIES)
def test_full_refits_agree_with_the_linearised_draws(family):
    results = twins.model(twins.sample(300, family), family).fit()
    quick, full = (
        results.spec_test("cvm", reps=100, seed=0, refit=on) for on in (False, True)
    )
    assert full.statistic == quick.statistic
    assert not np.allclose(full.draws, quick.draws)
    assert np.median(full.draws) == pytest.approx(np.median(quick.draws), rel=0.25)


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_second_index_is_rejected_and_the_true_model_is_not(data, results, statistic):
    wrong = twins.model(data.assign(y=data.y + 0.6 * data.x3 * (data.x1 + data.x2)))
    assert wrong.fit().spec_test(statistic, reps=199, seed=0).pvalue <= 0.02
    assert results.spec_test(statistic, reps=199, seed=0).pvalue > 0.05


@pytest.mark.parametrize("statistic", STATISTICS)
def test_groups_that_differ_beyond_their_links_are_rejected(statistic):
    # Over both groups together, the residuals have no pattern in any column.
    data = twins.sample(400).assign(g=np.arange(400) % 2)
    formula = "y ~ z1 + z2 + index(x1 + x2 + x3, by=g)"
    true, wrong = (
        twins.model(frame, formula=formula).fit().spec_test(statistic, reps=199, seed=0)
        for frame in (data, data.assign(y=data.y + (data.g - 0.5) * data.z1))
    )
    assert wrong.pvalue <= 0.02
    assert true.pvalue > 0.05


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_frequency_weight_repeats_its_row(statistic):
    data = twins.sample(100, "count")
    copies = np.where(data.x1 > 0, 3, 1)
    weighted, repeated = (
        model.fit(bandwidth=1.2).spec_test(statistic, reps=1, seed=0).statistic
        for model in (
            twins.model(data, "count", freq_weights=copies),
            twins.model(data.loc[data.index.repeat(copies)], "count"),
        )
    )
    assert weighted == pytest.approx(repeated, rel=1e-3)


@pytest.mark.parametrize("test", ["spec_test", "linearity_test"])
def test_clustered_results_are_resampled_by_cluster(test):
    # Copies of a row add no evidence, but a test that ignores clusters thinks they do.
    data = twins.sample(100, link=lambda u: u)
    firm = data.index.repeat(8)
    results = twins.model(data.iloc[firm]).fit(bandwidth=1.0)
    clustered = results.get_robustcov_results("cluster", groups=firm.to_numpy())
    assert getattr(results, test)(reps=99, seed=0).pvalue <= 0.02
    assert getattr(clustered, test)(reps=99, seed=0).pvalue > 0.05


@pytest.mark.parametrize("family", twins.FAMILIES)
@pytest.mark.parametrize(
    "link",
    [lambda u: 2 * np.tanh(3 * u), lambda u: 1 - u**2],
    ids=["step", "symmetric"],
)
def test_linearity_is_rejected_for_a_link_that_bends(family, link):
    results = twins.model(twins.sample(600, family, link=link), family).fit()
    assert results.linearity_test(reps=99, seed=0).pvalue <= 0.02


@pytest.mark.parametrize("family", twins.FAMILIES)
def test_pvalues_of_true_models_are_spread_evenly(family):
    pvalues = []
    for seed in range(20):
        frame = twins.sample(300, family, link=lambda u: 1.2 * u, seed=seed)
        results = twins.model(frame, family).fit(
            bandwidth=1.5, start_params=twins.THETA
        )
        tests = results.linearity_test, results.spec_test
        pvalues.append([test(reps=39, seed=seed).pvalue for test in tests])
    # Three standard errors of the mean of twenty uniform numbers.
    assert_allclose(np.mean(pvalues, axis=0), 0.5, atol=0.2)


def test_a_standardised_statistic_is_measured_against_the_draws_alone():
    draws = np.random.default_rng(0).normal(size=(19, 2)) * [1, 5]
    statistic, others = largest_standardised(np.array([40.0, 0.0]), draws)
    assert statistic == pytest.approx((40 - draws[:, 0].mean()) / draws[:, 0].std())
    assert others.max() < statistic
