"""Each compiled routine against dense NumPy."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.genmod.families import Binomial

from plsim import _kernels, _passes
from plsim._arrays import ridged, unit
from plsim._linear.absorbed import Absorbed
from plsim._local_linear.jacobian import Jacobian, SparseJacobian
from plsim._smoothing.grid import KERNELS, Bins

N = 300  # more than two blocks of rows, and not a whole number of them
SPACING = np.array([0.05, 0.11])


def close(actual, desired, atol=1e-10):
    assert_allclose(actual, desired, rtol=1e-9, atol=atol)


def dense(first, starts, entries):
    matrix = np.zeros((len(first), len(first)))
    for row, begin, run in zip(
        matrix, first, np.split(entries, starts[1:-1]), strict=True
    ):
        row[begin : begin + len(run)] = run
    return matrix


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def rows(rng):
    """Rows in two groups. ``tents`` holds each row's share of each knot."""
    index, groups = rng.normal(size=N), rng.integers(2, size=N, dtype=np.intp)
    knots, bounds, slot, share = _passes.locate(index, SPACING, groups)
    knot_groups = np.repeat([0, 1], np.diff(bounds))
    tents = np.zeros((N, len(knots)))
    for k, g in enumerate(knot_groups):
        own = knot_groups == g
        peak = np.arange(len(knots))[own] == k
        tents[groups == g, k] = np.interp(index[groups == g], knots[own], peak)
    return SimpleNamespace(
        index=index,
        groups=groups,
        knots=knots,
        bounds=bounds,
        bins=(slot, share),
        tents=tents,
        same_group=knot_groups[:, None] == knot_groups,
        weights=rng.uniform(0.2, 2, N),
        columns=rng.normal(size=(N, 4)),
        factor=rng.normal(size=N),
    )


@pytest.fixture
def band(rows, rng):
    widths = rng.uniform(0.01, 0.8, (2, len(rows.knots)))
    first, starts, entries = _kernels.kernel_windows(rows.knots, rows.bounds, widths, 0)
    return first, starts, rng.normal(size=len(entries))


def gradient(rows, slope, n_index):
    return rows.columns * np.where(
        np.arange(rows.columns.shape[1]) < n_index, rows.tents @ slope[:, None], 1
    )


def test_locate_puts_knots_at_both_ends_of_occupied_cells(rows):
    for g, knots in enumerate(np.split(rows.knots, rows.bounds[1:-1])):
        cells = np.floor(rows.index[rows.groups == g] / SPACING[g])
        close(knots, np.union1d(cells, cells + 1) * SPACING[g])
    slot, share = rows.bins
    close((1 - share) * rows.knots[slot] + share * rows.knots[slot + 1], rows.index)


def test_place(rows):
    points, groups = 3 * rows.factor, rows.groups
    slot, share, beyond = _kernels.place(rows.knots, rows.bounds, points, groups)
    low, high = rows.knots[rows.bounds[groups]], rows.knots[rows.bounds[groups + 1] - 1]
    close(beyond, points - np.clip(points, low, high))
    close(
        (1 - share) * rows.knots[slot] + share * rows.knots[slot + 1], points - beyond
    )
    assert ((rows.bounds[groups] <= slot) & (slot + 1 < rows.bounds[groups + 1])).all()
    assert (np.abs(share - 0.5) <= 0.5).all()


def test_bin_weights(rows):
    mass, overlap = _kernels.bin_weights(*rows.bins, rows.weights, len(rows.knots))
    close(mass, rows.weights @ rows.tents)
    close(overlap, rows.weights @ (rows.tents * np.roll(rows.tents, -1, axis=1)))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n_columns", [0, 1, 2, 4])
def test_bin_columns(rows, n_columns, weighted):
    columns, weights = rows.columns[:, :n_columns].copy(), rows.weights
    sums = _kernels.bin_columns(
        *rows.bins, weights if weighted else None, columns, len(rows.knots)
    )
    close(sums, rows.tents.T * weights**weighted @ columns)


@pytest.mark.parametrize("first", range(5))
def test_bin_columns_from_some_column_on(rows, first):
    sums = _kernels.bin_columns(*rows.bins, None, rows.columns, len(rows.knots), first)
    close(sums, rows.tents.T @ rows.columns[:, first:])


@pytest.mark.parametrize("n_index", [1, 3, 4])
def test_bin_gradient(rows, rng, n_index):
    slope = rng.normal(size=len(rows.knots))
    sums = _kernels.bin_gradient(*rows.bins, rows.columns, n_index, slope, rows.weights)
    close(sums, rows.tents.T * rows.weights @ gradient(rows, slope, n_index))


def test_subtract_curve(rows, rng):
    heights, values = rng.normal(size=len(rows.knots)), rows.factor.copy()
    _kernels.subtract_curve(*rows.bins, heights, values)
    close(values, rows.factor - rows.tents @ heights)


@pytest.mark.parametrize("n_columns", [1, 3])
def test_interpolate(rows, rng, n_columns):
    table = rng.normal(size=(len(rows.knots), n_columns))
    close(_kernels.interpolate(*rows.bins, table), rows.tents @ table)


def test_slice_sums(rows):
    sums = _kernels.slice_sums(rows.columns, rows.factor, rows.weights, 7, 1.5)
    for column, own in zip(rows.columns.T, sums, strict=True):
        labels = np.digitize(column, np.linspace(-1.5, 1.5, 8)[1:-1])
        close(own[:, 0], np.bincount(labels, rows.weights, 7))
        close(own[:, 1], np.bincount(labels, rows.weights * rows.factor, 7))


@pytest.mark.parametrize("share", [0.05, 0.5, 1.0])
def test_quartile_gap(rng, share):
    knots = np.sort(rng.normal(size=60))
    counts = rng.exponential(size=60) * (rng.random(60) < share)
    passed = counts.cumsum()
    ends = np.interp(passed[-1] * np.array([0.25, 0.75]), passed - counts / 2, knots)
    close(_kernels.quartile_gap(knots, counts), ends[1] - ends[0])


@pytest.mark.parametrize("shape", [(0,), (5,), (5, 0), (5, 3), (40, 40)])
def test_solve_ridged(rng, shape):
    matrix, right = rng.normal(size=(shape[0],) * 2), rng.normal(size=shape)
    matrix[:1] = matrix[:, :1] = 0
    expected = np.linalg.solve(ridged(matrix, 0.1), right)
    close(_kernels.solve_ridged(matrix, right, 0.1), expected)


def test_tangents(rng):
    parts = [slice(0, 3), slice(3, 4), slice(4, 9)]
    normals = np.zeros((3, 11))
    for normal, part in zip(normals, parts, strict=True):
        normal[part] = unit(rng.normal(size=part.stop - part.start))
    basis = _kernels.tangents(normals.sum(axis=0)[:9], parts, 2)
    whole = np.column_stack([basis, normals.T])
    assert_allclose(whole.T @ whole, np.eye(11), atol=1e-14)
    assert_allclose(basis[9:, -2:], np.eye(2))


@pytest.mark.parametrize("m", range(1, 15))
def test_each_unrolled_copy_of_a_loop(rows, rng, m):
    n, size = len(rows.weights), len(rows.knots)
    columns, table = rng.normal(size=(n, 2 * m)), rng.normal(size=(size, 2 * m))
    slope, signed = table[:, 0].copy(), rows.weights * np.sign(rows.factor)
    gradient = columns.copy()
    gradient[:, :m] *= (rows.tents @ slope)[:, None]
    jacobian = gradient - rows.tents @ table
    terms = *rows.bins, columns, m, slope
    close(_kernels.jacobian_rows(*terms, table, None), jacobian)
    close(_kernels.bin_gradient(*terms, signed), rows.tents.T * signed @ gradient)
    x, coef = columns[:, :m].copy(), table[0, :m].copy()
    close(_kernels.gram(x, signed), x.T * signed @ x)
    close(_kernels.column_sums(x, signed), signed @ x)
    close(_kernels.combine(columns, m, coef), columns[:, m:] @ coef)
    own = *rows.bins, x, m, slope, table[:, :m].copy(), None
    squares = signed * (jacobian[:, :m] ** 2).sum(axis=1)
    close(_kernels.jacobian_leverage(*own, np.eye(m), signed), squares)


def width_to_hold(distances, masses, needed):
    """Walk outwards through many equal crumbs of mass, and average two fifths."""
    order = np.argsort(distances)
    crumbs = (np.arange(5000) + 0.5) / 5000 * needed
    holder = np.searchsorted(np.cumsum(masses[order]), crumbs).clip(max=len(order) - 1)
    _, near, _, _, far = distances[order][holder].reshape(5, -1).mean(axis=1)
    return far + max((far - near) / 2, far / 100)


@pytest.mark.parametrize(("around", "each_side"), [(1, 0), (5, 0), (5, 2), (1000, 2)])
@pytest.mark.parametrize("occupied", [0.3, 1.0])
def test_window_widths(rows, rng, around, each_side, occupied):
    # Uneven knots leave no ties in distance.
    knots, width = rows.knots + rng.uniform(0, 0.01, len(rows.knots)), 4 * SPACING
    masses = rng.uniform(0.1, 4, (2, len(knots))).clip(max=1)
    masses *= rng.random(masses.shape) < occupied
    expected = np.tile(np.repeat(width, np.diff(rows.bounds)), (2, 1))
    for mass in masses:
        for k, own in enumerate(rows.same_group):
            gaps = knots - knots[k]
            both = width_to_hold(np.abs(gaps[own]), mass[own], around)
            sides = own & (gaps < 0), own & (gaps > 0)
            needed = min(each_side, *(mass[side].sum() / 2 for side in sides))
            for j, side in enumerate(sides):
                one = needed and width_to_hold(np.abs(gaps[side]), mass[side], needed)
                expected[j, k] = max(expected[j, k], both, one)
    widths = _kernels.window_widths(
        knots, rows.bounds, width, masses, around, each_side
    )
    assert_allclose(widths, expected, rtol=2e-3)


@pytest.mark.parametrize("kernel", twins.KERNELS)
def test_kernel_windows(rows, rng, kernel):
    widths = rng.uniform(0.01, 0.8, (2, len(rows.knots)))
    band = _kernels.kernel_windows(
        rows.knots, rows.bounds, widths, KERNELS[kernel].code
    )
    (below, gaps), (above, _) = (
        twins.kernel_weights(rows.knots, rows.knots, side, kernel) for side in widths
    )
    close(dense(*band), np.where(gaps < 0, below, above) * rows.same_group, atol=1e-7)


@pytest.mark.parametrize("kernel", twins.KERNELS)
def test_local_linear_weights_solve_each_windows_two_equations(rows, kernel):
    widths = np.full((2, len(rows.knots)), 1.2)
    band = _kernels.kernel_windows(
        rows.knots, rows.bounds, widths, KERNELS[kernel].code
    )
    masses = _kernels.bin_weights(*rows.bins, rows.weights, len(rows.knots))
    value, slope = (
        dense(*band[:2], entries)
        for entries in _kernels.local_linear_weights(rows.knots, *masses, *band)
    )
    binning = rows.tents.T * rows.weights
    for a, near in enumerate(dense(*band)):
        instruments = np.array([near, near * (rows.knots - rows.knots[a])])
        line = np.column_stack([np.ones(N), rows.index - rows.knots[a]])
        expected = np.linalg.solve(instruments @ binning @ line, instruments)
        close([value[a], slope[a]], expected, atol=1e-8)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("n_columns", [1, 3])
def test_band_product(band, rng, n_columns, transpose):
    table = rng.normal(size=(len(band[0]), n_columns))
    matrix = dense(*band).T if transpose else dense(*band)
    close(_kernels.band_product(*band, table, transpose), matrix @ table)


def test_band_diagonals(band):
    main, beside = _kernels.band_diagonals(*band)
    matrix = dense(*band)
    close(main, matrix.diagonal())
    close(beside, [*(matrix + matrix.T).diagonal(1), 0])


@pytest.mark.parametrize("part", [np.s_[:], np.s_[1:], np.s_[::-2], np.s_[:0]])
def test_gram_of_any_stride(rows, part):
    columns = rows.columns[:, part]
    close(_kernels.gram(columns, rows.factor), columns.T * rows.factor @ columns)


@pytest.mark.parametrize("order", "CF")
def test_clipped_gram(rows, order):
    low, high = np.array([-1.0, -9, 0, -2]), np.array([9.0, 1, 0.5, 2])
    origin, columns = np.arange(4) / 10, np.array(rows.columns, order=order)
    design = np.ones((N, 5))
    design[:, 1:] = (np.clip(columns, low, high) - origin) / (high - low)
    gram = _kernels.clipped_gram(columns, rows.weights, low, high, origin)
    close(gram, design.T * rows.weights @ design)


@pytest.fixture
def effects(rng):
    """Two sets of fixed effects, and their dummies."""
    absorbed = Absorbed.of(rng.integers([5, 40], size=(N, 2)), [5, 40], None)
    return absorbed, np.eye(45)[absorbed.levels].sum(axis=1)


def with_dummies(columns, n_dummies):
    return np.hstack(
        [columns, np.eye(n_dummies + 1)[np.arange(N) % (n_dummies + 1), 1:]]
    )


@pytest.mark.parametrize("n_index", [1, 3, 4])
@pytest.mark.parametrize(
    ("kind", "n_dummies", "n_levels"),
    [(Jacobian, 0, 0), (Jacobian, 50, 0), (Jacobian, 0, 45), (SparseJacobian, 50, 0)],
)
def test_jacobian(rows, rng, effects, n_index, kind, n_dummies, n_levels):
    rows.columns, m = with_dummies(rows.columns, n_dummies), 4 + n_dummies
    slope, bins = (
        rng.normal(size=len(rows.knots)),
        Bins(rows.knots, rows.bounds, *rows.bins),
    )
    trend, bread = rng.normal(size=(len(slope) + n_levels, m)), rng.normal(size=(m, m))
    levels = effects[0].levels if n_levels else None
    jacobian = kind(bins, rows.columns, n_index, slope, trend, levels)
    basis = np.hstack([rows.tents, effects[1][:, :n_levels]])
    plain = gradient(rows, slope, n_index) - basis @ trend
    close(jacobian.rows(), plain)
    both = np.column_stack([plain, rows.index])
    close(jacobian.gram(rows.index, rows.weights), both.T * rows.weights @ both)
    influence = np.diag(rows.weights) @ plain @ bread
    for k in (1, 3, m):
        close(jacobian.times(bread[:, :k], rows.weights), influence[:, :k])
    close(jacobian.leverage(bread, rows.weights), np.diag(influence @ plain.T))
    sums = _kernels.bin_gradient(
        *rows.bins, rows.columns, n_index, slope, rows.weights, levels, n_levels
    )
    close(sums, basis.T * rows.weights @ gradient(rows, slope, n_index))


@pytest.mark.parametrize("m", [1, 4])
def test_add_level_dots(rows, rng, m):
    labels, table = rng.integers(9, size=N), rng.normal(size=(9, m))
    columns, values = rows.columns[:, :m].copy(), rows.index.copy()
    _kernels.add_level_dots(labels, table, columns, values)
    close(values, rows.index + (columns * table[labels]).sum(axis=1))


def test_level_bins(rows, effects):
    (absorbed, dummies), size = effects, len(rows.knots)
    table = _kernels.level_bins(absorbed.levels, *rows.bins, rows.weights, 45, size)
    close(table, dummies.T * rows.weights @ rows.tents)


@pytest.mark.parametrize("with_slopes", [False, True])
def test_cross_table(rows, rng, effects, with_slopes):
    absorbed, weights = effects[0], rows.weights * (rng.random(N) > 0.2)
    if with_slopes:
        multipliers = rng.integers(-1, 2, absorbed.levels.shape) * 1.0
        absorbed = replace(absorbed, multipliers=multipliers)
    dummies = absorbed.dummies.toarray()
    bins = Bins(rows.knots, np.array([0, len(rows.knots)]), *rows.bins)
    close(absorbed.gram(weights).toarray(), dummies.T * weights @ dummies)
    close(absorbed.at_knots(bins, weights).toarray(), dummies.T * weights @ rows.tents)


@pytest.mark.parametrize("m", [1, 4])
def test_level_sums_and_add_effects(rows, rng, effects, m):
    columns = rows.columns[:, :m].copy()
    (absorbed, dummies), table = effects, rng.normal(size=(45, m))
    close(absorbed.sums(columns, rows.weights), dummies.T * rows.weights @ columns)
    close(absorbed.add(table, columns.copy(), -2.0), columns - 2 * dummies @ table)


@pytest.mark.parametrize("n_columns", [1, 3])
@pytest.mark.parametrize("with_knots", [False, True])
def test_fitted_sums_and_reduced_gram(rows, rng, effects, with_knots, n_columns):
    (absorbed, dummies), k = effects, len(rows.knots) * with_knots
    basis, rest = np.hstack([rows.tents[:, :k], dummies]), k + 5
    gram, table = basis.T * rows.weights @ basis, rng.normal(size=(k + 45, n_columns))
    data = *rows.bins, absorbed.levels, rows.weights
    close(_kernels.fitted_sums(*data, table, k, False, rest), gram[:rest] @ table)
    at_last = _kernels.fitted_sums(*data, table, k, True, k + 45)
    close(at_last[rest:], gram[rest:, :rest] @ table[:rest])
    gram[:k, :k] = 0
    fitted = (
        gram[:rest, rest:] @ np.linalg.pinv(gram[rest:, rest:]) @ gram[rest:, :rest]
    )
    close(
        _kernels.reduced_gram(*absorbed.by_largest, *data, k, rest),
        gram[:rest, :rest] - fitted,
    )


def test_band_trace(rows, rng, band):
    order, matrix = np.argsort(rows.bins[0]), rng.normal(size=(N, N))
    matrix += matrix.T
    trace = _kernels.band_trace(*band, *(x[order] for x in rows.bins), matrix)
    close(
        trace, np.trace(dense(*band) @ rows.tents[order].T @ matrix @ rows.tents[order])
    )


def test_capped_masses(rows, rng):
    sums, factor = rng.uniform(0, 2, (len(rows.knots), 3)), np.array([0.3, 2.0])
    masses = _kernels.capped_masses(sums, rows.bounds, factor)
    sums[:, -1] *= np.repeat(factor, np.diff(rows.bounds))
    close(masses, np.minimum(sums.T, 1))


def test_smooth_terms(rows, rng, band):
    weights, unit = (
        rng.uniform(0.2, 2, (3, N)),
        rows.tents @ dense(*band) @ rows.tents.T,
    )
    residual = rows.factor - unit @ (weights[0] * rows.factor)
    expected = weights[0] @ residual**2, (weights @ unit.diagonal()).max()
    close(_kernels.smooth_terms(*band, *rows.bins, rows.factor, weights), expected)


@pytest.mark.parametrize("n_dummies", [0, 9, 50])
@pytest.mark.parametrize("centred", [False, True])
def test_products_of_narrow_wide_and_sparse_rows(rows, rng, n_dummies, centred):
    columns = with_dummies(rows.columns, n_dummies)
    centre, matrix = centred * columns.mean(axis=0), rng.normal(size=(4 + n_dummies, 7))
    product = _kernels.centred_product(np.asfortranarray(columns), centre, matrix)
    columns -= centre
    close(product, columns @ matrix)
    close(_kernels.gram(columns, rows.factor), columns.T * rows.factor @ columns)


@pytest.mark.parametrize("n", [N, N - 1])
def test_sums_of_squares(rows, n):
    close(_kernels.row_squares(rows.columns, 3), (rows.columns[:, :3] ** 2).sum(axis=1))
    values, weights = rows.columns[:n, 1], rows.weights[:n]
    close(_kernels.sum_of_squares(values, weights), weights @ values**2)
    close(_kernels.weighted_total(values, weights), [weights @ values, weights.sum()])


def test_the_logit_is_that_of_statsmodels(rows, rng):
    family, y = Binomial(), rng.choice([0, 0.3, 1], N)
    arguments = y, 3 * rows.index, rows.weights, -5.0, 5.0
    mean = family.fitted(safe := np.clip(3 * rows.index, -5, 5))
    close(_kernels.logit_deviance(*arguments), family.deviance(y, mean, rows.weights))
    residual, weights = _kernels.logit_working(*arguments)
    perfect = (np.abs(safe) == 5) & (y == (safe > 0))
    assert perfect.any()
    close(residual, ~perfect * (y - mean) * family.link.deriv(mean))
    close(weights, rows.weights * family.weights(mean))


def test_anchor_moments(rows, rng):
    points, radius = rng.normal(size=(N, 2)), np.array([1e-9, 0.5, 1.5, 50])
    anchors = rng.normal(size=(4, 2))
    moments = _kernels.anchor_moments(
        points, anchors, radius, rows.columns, rows.weights
    )
    design = np.column_stack([np.ones(N), rows.columns])
    for moment, anchor, reach in zip(moments, anchors, radius, strict=True):
        distance = np.linalg.norm(points - anchor, axis=1) / reach
        weights = rows.weights * twins.KERNELS["epanechnikov"](distance)
        close(moment, design.T * weights @ design)


@pytest.mark.parametrize(("start", "stop"), [(0, 4), (1, 3), (4, 4)])
def test_combine(rows, start, stop):
    coef = rows.factor[start:stop]
    close(
        _kernels.combine(rows.columns, start, coef), rows.columns[:, start:stop] @ coef
    )


@pytest.mark.parametrize("n_index", [1, 2, 3, 4])
def test_combine_parts(rows, n_index):
    theta, beta = np.split(rows.factor[:4], [n_index])
    x, z = np.hsplit(rows.columns, [n_index])
    close(_kernels.combine_parts(rows.columns, theta, beta), [x @ theta, z @ beta])


def test_column_sums(rows):
    close(_kernels.column_sums(rows.columns, rows.weights), rows.weights @ rows.columns)


def test_below_corners_counts_ties_as_below(rows):
    points = np.round(rows.columns)
    expected = (points[:, None] <= points[:20]).all(axis=2)
    assert_array_equal(_kernels.below_corners(points, points[:20]), expected)
