import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

from plsim import _kernels
from plsim._smoothing.anchors import LocalMoments
from plsim._smoothing.surface import SurfaceSmoother, covering_rows


def sample(n, dim):
    rng = np.random.default_rng(dim)
    return rng.normal(size=(n, dim)), rng.uniform(0.5, 2, n)


def exact_smoother(points, weights, radii):
    rows = []
    for point, radius in zip(points, radii, strict=True):
        design = np.column_stack([np.ones(len(points)), points - point])
        kernel = np.maximum(1 - ((points - point) ** 2).sum(axis=1) / radius**2, 0)
        weighted = design.T * kernel * weights
        rows.append(np.linalg.solve(weighted @ design, weighted)[0])
    return np.array(rows)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_is_exact_where_every_row_is_an_anchor(dim):
    points, weights = sample(60, dim)
    smoother = SurfaceSmoother(points, weights, np.arange(60))
    expected = exact_smoother(points, weights, np.maximum(1.0, smoother.floor))
    assert_allclose(np.eye(60) - smoother.detrend(np.eye(60), 1.0), expected, atol=1e-6)


def test_leverage_is_the_diagonal_with_few_anchors():
    points, weights = sample(80, 2)
    smoother = SurfaceSmoother(points, weights, np.arange(15))
    leverage = smoother.leverage(smoother.planes(points, 1.2)[1], 1.2)
    assert_allclose(leverage, 1 - smoother.detrend(np.eye(80), 1.2).diagonal())


def test_a_plane_is_reproduced_everywhere():
    points, weights = sample(200, 2)
    smoother = SurfaceSmoother(points, weights, np.arange(20))
    surface = smoother.surface(3 + points @ [1, -2], 0.5)
    assert_allclose(surface(10 * points), 3 + points @ [10, -20], atol=1e-5)
    assert_allclose(smoother.blend.gradients(surface.planes), [[1, -2]] * 200, 1e-6)


def test_a_wavy_surface_gets_a_narrower_window():
    points, weights = sample(400, 2)
    smoother = SurfaceSmoother(points, weights, np.arange(200))
    noise = 0.2 * np.random.default_rng(9).normal(size=400)
    assert smoother.choose_width(np.sin(3 * points[:, 0]) + noise, 2.0) < 1
    assert smoother.choose_width(points[:, 0] + noise, 6.0) > 2
    assert smoother.choose_width(points[:, 0] + noise, 6.0, widest=1.1) == 1.1


def test_extra_anchors_fill_the_widest_gaps_and_never_repeat():
    points = np.array([[0.0], [1], [1], [4], [10]])
    assert covering_rows(points, np.array([0]), 9).tolist() == [0, 4, 3, 1]


def test_mave_steps_lower_the_average_variance_to_the_true_span():
    columns, weights = sample(500, 5)
    x = np.ascontiguousarray(columns[:, :4])
    columns = np.column_stack([columns, x[:, 0] * x[:, 1] + 2 * columns[:, 4]])
    gram = _kernels.anchor_moments(x, x[:100], np.full(100, 2.0), columns, weights)
    moments = LocalMoments.from_gram(gram, gram[:, 0, 0], 4)
    estimates = [(np.linalg.qr(np.eye(4, 2) + 0.4)[0], np.zeros(1))]
    for _ in range(6):
        estimates.append(moments.mave_step(*estimates[-1]))
    variances = [moments.average_variance(*estimate) for estimate in estimates]
    assert (np.diff(variances) < 1e-12).all()
    assert subspace_angles(estimates[-1][0], np.eye(4, 2)).max() < 0.1
    assert_allclose(estimates[-1][1], 2, atol=0.05)


def test_a_mave_step_is_the_papers_two_regressions():
    """(2.5) and (2.6) of Xia and Härdle, with a row for each row and anchor."""
    rng = np.random.default_rng(0)
    x, z, weights = rng.normal(size=(60, 3)), rng.normal(size=60), rng.random(60) + 0.5
    y = np.sin(x[:, 0] + x[:, 1]) + z + 0.1 * rng.normal(size=60)
    anchors, theta, beta = x[:8], np.array([0.6, 0.0, 0.8]), 0.7
    near = weights * np.maximum(1 - ((x - anchors[:, None]) ** 2).sum(axis=2) / 9, 0)
    roots = np.sqrt(near / near.sum(axis=1, keepdims=True))
    slopes = [np.polyfit(x @ theta, y - beta * z, 1, w=root)[0] for root in roots]
    design = np.vstack(
        [
            root[:, None] * np.column_stack([slope * x, z, np.tile(own, (60, 1))])
            for root, slope, own in zip(roots, slopes, np.eye(8), strict=True)
        ]
    )
    expected = np.linalg.lstsq(design, (roots * y).ravel(), rcond=None)[0]

    columns = np.column_stack([x, z, y])
    gram = _kernels.anchor_moments(x, anchors, np.full(8, 3.0), columns, weights)
    moments = LocalMoments.from_gram(gram, np.ones(8), 3)
    direction, new_beta = moments.mave_step(theta[:, None], np.array([beta]))
    assert_allclose(direction[:, 0], expected[:3] / np.linalg.norm(expected[:3]), 1e-5)
    assert_allclose(new_beta, expected[3], 1e-5)


@pytest.mark.parametrize("place", [0.0, 0.7, 1e9])
def test_a_ball_of_tied_rows_has_no_slope(place):
    rng = np.random.default_rng(0)
    x = np.full((7, 2), [place, place / 3])
    columns = np.column_stack([x, 5 + rng.normal(size=7)])
    gram = _kernels.anchor_moments(x, x[:1], np.ones(1), columns, rng.random(7))
    moments = LocalMoments.from_gram(gram, np.ones(1), 2)
    assert_allclose(moments.slopes(np.eye(2), np.zeros(0)), 0, atol=0.01)
