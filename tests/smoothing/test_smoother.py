"""The binned smoother against the exact n-by-n one."""

import numpy as np
import pytest
import twins
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from scipy import integrate

from plsim._smoothing.grid import KERNELS, Windows
from plsim._smoothing.smoother import Smoother

N, WIDTH = 300, 0.5
_rng = np.random.default_rng(1)
INDEX, WEIGHTS = _rng.uniform(-2, 2, N), _rng.uniform(0.3, 3, N)
RESPONSE = twins.wave(INDEX) + 0.3 * _rng.normal(size=N)
COLUMNS = _rng.normal(size=(N, 3))

every_kernel = pytest.mark.parametrize("kernel", twins.KERNELS)


def smoother(index=INDEX, width=WIDTH, weights=WEIGHTS, kernel="epanechnikov", **how):
    windows = Windows(KERNELS[kernel], np.ones((len(index), 1)), **how)
    return Smoother(windows.grid(index, np.atleast_1d(width)), weights)


def exact(kernel, at=None):
    bandwidth = WIDTH * KERNELS[kernel].factor
    return twins.local_linear(INDEX, bandwidth, WEIGHTS, kernel, at)


def matrix(smoother):
    identity = np.eye(len(smoother.weights))
    return identity - smoother.detrend(identity)


@every_kernel
@pytest.mark.parametrize(
    "at", [INDEX, np.linspace(-1.98, 1.98, 57)], ids=["rows", "grid"]
)
def test_curve_is_within_a_fraction_of_its_error_of_the_exact_one(kernel, at):
    curve = smoother(kernel=kernel).curve(RESPONSE)
    for binned, weights in zip(curve(at), exact(kernel, at), strict=True):
        error = 0.3 * np.linalg.norm(weights, axis=1)
        assert (np.abs(binned - weights @ RESPONSE) < 0.15 * error).all()


@every_kernel
def test_finer_knots_converge_to_the_exact_smoother(kernel):
    fine = smoother(kernel=kernel, knots_per_width=2000)
    value, slope = exact(kernel)
    assert_allclose(matrix(fine), value, atol=2e-5)
    assert_allclose(fine.curve(RESPONSE)(INDEX)[1], slope @ RESPONSE, atol=1e-4)


@every_kernel
def test_leverage_and_edf_are_the_diagonal_and_trace(kernel):
    binned = smoother(kernel=kernel)
    assert_allclose(binned.leverage(), matrix(binned).diagonal(), rtol=1e-9)
    assert binned.edf() == pytest.approx(matrix(binned).trace(), rel=1e-9)
    assert_allclose(binned.leverage(), exact(kernel)[0].diagonal(), rtol=0.05)
    assert binned.edf() == pytest.approx(exact(kernel)[0].trace(), rel=0.01)


@every_kernel
def test_adjoint_is_the_weighted_transpose(kernel):
    binned, weighted = smoother(kernel=kernel), COLUMNS * WEIGHTS[:, None]
    expected = COLUMNS - matrix(binned).T @ weighted / WEIGHTS[:, None]
    assert_allclose(binned.detrend_adjoint(COLUMNS), expected, atol=1e-12)


def test_many_columns_are_smoothed_as_each_alone():
    alone = [smoother().detrend(column) for column in COLUMNS.T]
    assert_allclose(smoother().detrend(COLUMNS).T, alone, atol=1e-12)


def test_each_group_is_smoothed_alone_at_its_own_width():
    groups, widths = np.arange(N, dtype=np.intp) % 3, [0.3, 2.0, 0.7]
    together = smoother(width=widths, groups=groups, n_groups=3)
    values = np.array(together.curve(RESPONSE)(INDEX, groups))
    for g, width in enumerate(widths):
        rows = groups == g
        alone = smoother(INDEX[rows], width, WEIGHTS[rows])
        assert_allclose(values[:, rows], alone.curve(RESPONSE[rows])(INDEX[rows]))
        assert_allclose(together.leverage()[rows], alone.leverage())


@every_kernel
@pytest.mark.parametrize("width", [1e-6, 0.05, 1.0, 1e9])
def test_a_line_is_reproduced_everywhere(kernel, width):
    index = np.concatenate([INDEX[:100], np.zeros(50), [40.0, -1e4]])
    curve = smoother(index, width, WEIGHTS[:152], kernel).curve(3 - 2 * index)
    at = np.concatenate([index, [-2e4, 0.123, 20.0, 100.0]])
    value, slope = curve(at)
    assert_allclose(value, 3 - 2 * at, rtol=1e-6, atol=1e-6)
    assert_allclose(slope, -2, rtol=1e-6)


@every_kernel
def test_a_huge_width_gives_the_weighted_regression_line(kernel):
    line = np.polyfit(INDEX, RESPONSE, 1, w=WEIGHTS**0.5)
    binned = smoother(width=1e8, kernel=kernel)
    assert_allclose(
        binned.curve(RESPONSE)(INDEX)[0], np.polyval(line, INDEX), atol=1e-9
    )
    assert binned.edf() == pytest.approx(2)


@every_kernel
def test_the_factor_is_the_ratio_of_canonical_bandwidths(kernel):
    def canonical(name):
        u = np.linspace(-8, 8, 160_001)
        density = twins.KERNELS[name](u) / integrate.trapezoid(
            twins.KERNELS[name](u), u
        )
        roughness, variance = integrate.trapezoid([density**2, u**2 * density], u)
        return (roughness / variance**2) ** 0.2

    expected = canonical(kernel) / canonical("epanechnikov")
    assert KERNELS[kernel].factor == pytest.approx(expected, rel=1e-6)


def test_a_window_widens_until_it_holds_both_outcomes():
    success = INDEX > 1
    windows = Windows(
        KERNELS["epanechnikov"], np.column_stack([success, ~success]) * 1.0
    )
    grid = windows.grid(INDEX, np.array([0.1]))
    gaps, (below, above) = INDEX - grid.knots[:, None], grid.widths[:, :, None]
    inside = (-below < gaps) & (gaps < above)
    assert inside[:, success].any(axis=1).all()
    assert inside[:, ~success].any(axis=1).all()


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    arrays(
        float,
        st.integers(1, 40),
        elements=st.floats(-3, 3) | st.sampled_from([0.0, 1.0, 1e3, -1e8]),
    ),
    st.floats(-9, 12),
    st.sampled_from(list(twins.KERNELS)),
)
def test_ties_outliers_and_any_width_leave_a_sound_smoother(index, power, kernel):
    n = len(index)
    binned = smoother(index, 10.0**power, WEIGHTS[:n], kernel)
    assert np.isfinite(binned.curve(RESPONSE[:n])(index)).all()
    assert_allclose(binned.detrend(np.ones(n)), 0, atol=1e-5)
    assert_allclose(binned.leverage(), matrix(binned).diagonal(), atol=1e-5)
    assert 1 - 1e-5 <= binned.edf() <= n + 1e-5
