"""Errors of the link, of predictions and of effects against numerical derivatives."""

from dataclasses import replace

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose
from scipy import stats
from twins import THETA, X

from plsim._inference.margins import Change
from plsim._results.averaging import Averaging
from plsim._results.link import _link_at
from plsim.exceptions import PlsimWarning

GRID = np.linspace(-1.3, 1.3, 7)


def link(results):
    """The corrected curve, whose noise is the part of the error that is no bias."""
    analysis, grid = results._analysis, GRID + THETA.sum()
    index, _, _, functional = _link_at(analysis, 0, 0, grid, False)
    error = analysis.uncertainty
    values = error.curve(index)[0] + results._regression.fitted.shift(0)
    functional = replace(functional, by_curve=functional.by_curve.toarray())
    return values, error.covariance(functional, None).diagonal() ** 0.5


def effects(results):
    request = Averaging(results._analysis, {}, None, None)
    (margins,) = request.margins(request.rows)
    averages = [margins.slope(Change({j: 1.0})) for j in range(4)]
    averages += [margins.mean(Change({j: 1.5}, (j,))) for j in (0, 4)]
    values, bias = np.transpose([[each.value, each.bias] for each in averages])
    cov = replace(request.errors(averages), sampled=False).covariance()
    return values - bias, np.sqrt(cov.diagonal() - bias**2)


def quantities(results):
    """Return a row of values and a row of their standard errors."""
    return np.hstack([part(results) for part in (link, effects)])


@pytest.mark.filterwarnings("ignore::plsim.exceptions.FewClustersWarning")
@pytest.mark.parametrize("family", ["gaussian", "count"])
def test_errors_are_the_spread_of_numerical_derivatives(family):
    data = twins.quiet_sample(family)
    data[X] += 1  # away from the origin, the coefficients' error moves the link
    data["z2"] = 1.0 * (data.z2 > 0)
    groups = np.arange(len(data)) % 10

    def refit(frame):
        return twins.model(frame, family).fit(
            bandwidth=0.3,
            start_params=THETA,
            tol=1e-7,
            cov_type="cluster",
            cov_kwds={"groups": groups, "use_correction": False},
        )

    results = refit(data)
    numerical = twins.cluster_errors(
        lambda frame: quantities(refit(frame))[0],
        data,
        twins.equation_residuals(results),
        groups,
        step=0.02,
    )
    assert_allclose(quantities(results)[1], numerical, rtol=0.1)


@pytest.fixture(scope="module")
def curve():
    """The fit of one column alone, and the exact twice-smoothing matrix on a grid."""
    data, grid = twins.sample(400, theta=np.eye(3)[0]), np.linspace(-1.5, 1.5, 60)
    model = twins.model(data, formula="y ~ index(x1)")
    index = data.x1.to_numpy()
    at_rows, at_grid = (twins.local_linear(index, 0.6, at=at) for at in (index, grid))
    twice = 2 * at_grid[0] - at_grid[0] @ at_rows[0]
    results = model.fit(bandwidth=0.6, cov_type="nonrobust", use_t=False)
    return results, grid, data.y.to_numpy(), at_grid, twice


def test_a_pointwise_band_counts_the_noise_and_the_bias(curve):
    results, grid, y, (height, slope), twice = curve
    band = results.get_link(grid, alpha=0.01)
    squares = results.scale * (twice**2).sum(axis=1) + ((twice - height) @ y) ** 2
    assert_allclose(band.link, height @ y, atol=0.01)
    assert_allclose(band.slope, slope @ y, atol=0.04)
    assert np.mean(band.se**2) == pytest.approx(squares.mean(), rel=0.05)  # smoothed
    assert_allclose(band.upper - band.link, stats.norm.isf(0.005) * band.se)
    assert_allclose(band.link - band.lower, band.upper - band.link)


def test_a_band_does_not_bulge():
    model = twins.model(twins.sample(400))
    chosen = model.fit()
    narrow, wide = (
        np.diff(np.log(results.get_link(shape_only=True).se), 2)
        for results in (chosen, model.fit(bandwidth=chosen.bandwidth))
    )
    assert np.abs(wide).max() < 0.05
    # The link's own window is narrower, and its band flares at the very end.
    assert np.abs(narrow[1:]).max() < 0.05


def test_simultaneous_band_covers_the_simulated_maximum(curve):
    results, grid, y, _, twice = curve
    band = results.get_link(grid, simultaneous=True)
    critical = np.median((band.upper - band.lower) / 2 / band.se)
    noise = np.random.default_rng(0).normal(size=(len(y), 4000))
    standardised = twice @ noise / np.linalg.norm(twice, axis=1)[:, None]
    assert 0.94 < np.mean(np.abs(standardised).max(axis=0) < critical) < 0.975


def test_average_effects_recover_the_true_ones():
    data = twins.sample(5000)
    slope = np.mean(1.5 * np.cos(1.5 * data[X] @ THETA) + 0.5)
    found = twins.model(data).fit().get_margeff()
    truth = np.concatenate([slope * THETA, twins.BETA])
    assert (np.abs(found.margeff - truth) < 3 * found.margeff_se).all()


@pytest.mark.filterwarnings("ignore::plsim.exceptions.FewClustersWarning")
def test_a_negative_variance_gives_no_interval():
    data, rng = twins.sample(300), np.random.default_rng(7)
    groups = np.column_stack([rng.integers(k, size=300) for k in (10, 5)])
    results = twins.model(data).fit()
    two_way = results.get_robustcov_results("cluster", groups=groups)
    with pytest.warns(PlsimWarning, match="negative") as caught:
        errors = two_way.get_prediction().se_mean
    assert str(caught[0].message).startswith(f"{np.isnan(errors).sum()} of 300")
    with pytest.warns(PlsimWarning, match="negative"):
        band = two_way.get_link(simultaneous=True, shape_only=True)
    assert band.lower.isna().equals(band.se.isna())


def test_a_negative_variance_of_a_coefficient_warns():
    results = twins.model(twins.sample(300), formula="y ~ z1 + index(x1)").fit()
    with pytest.warns(PlsimWarning, match="negative variance"):
        uniform = results.get_robustcov_results("HAC", maxlags=80, kernel="uniform")
    assert uniform.bse.z1 == 0
    assert "negative variance" in uniform.summary().extra_txt
    assert results.get_robustcov_results("HAC", maxlags=80).bse.z1 > 0
