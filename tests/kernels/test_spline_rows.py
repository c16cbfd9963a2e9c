"""The passes over a predictor of splines, against scipy's natural cubic splines."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from plsim import _kernels, _passes
from plsim._threads import FEWEST_TO_SPLIT, threads

FACTS = "first width is_index modifier stride n_groups knot n_knots start"
N_INDEX, N_DENSE, N_LEVELS = 5, 7, 9
# The columns are two indices, two linear ones, a smooth's, and a modifier.
CURVES = [
    SimpleNamespace(part=slice(0, 3), modifier=-1, stride=1, n_groups=3, n_knots=7),
    SimpleNamespace(part=slice(3, 5), modifier=8, stride=1, n_groups=1, n_knots=4),
    SimpleNamespace(part=slice(7, 8), modifier=8, stride=3, n_groups=2, n_knots=5),
    SimpleNamespace(part=slice(7, 8), modifier=-1, stride=1, n_groups=1, n_knots=2),
]


def natural(knots, heights, argument, order):
    """Return a derivative of the natural spline, which is straight beyond its ends."""
    spline = CubicSpline(knots, heights, bc_type="natural")
    inside = np.clip(argument, knots[0], knots[-1])
    beyond = (argument - inside)[:, None] * spline(inside, 1)
    return spline(inside, order) + beyond * (order == 0)


def problem(n, order=0):
    """Return the kernels' arguments, and a dense Jacobian in the splines' heights.

    The kernels take second derivatives beside the heights, and ``to_raw`` adds them.
    """
    rng = np.random.default_rng(0)
    columns, groups = rng.normal(size=(n, 9)), rng.integers(6, size=n, dtype=np.intp)
    columns[:, [1, 5, 8]] *= rng.random((n, 3)) < 0.7  # zeros are skipped
    direction = np.append(rng.normal(0, 0.7, N_INDEX), np.ones(4))
    all_knots = [np.sort(rng.uniform(-1.5, 1.5, c.n_knots)) for c in CURVES]
    columns[:5, 7] = all_knots[2][:n]  # rows that lie on the knots
    dense = np.column_stack([columns[:, :N_DENSE], np.ones(n), np.zeros(n)])
    facts, blocks, maps, values = [], [dense], [np.eye(N_DENSE + 2)], []
    first, start = 0, N_DENSE + 2
    for c, knots in zip(CURVES, all_knots, strict=True):
        is_index, unit = c.part.stop <= N_INDEX, np.eye(c.n_knots)
        argument = columns[:, c.part] @ direction[c.part]
        factor = columns[:, c.modifier] if c.modifier >= 0 else np.ones(n)
        with_second = np.stack([unit, natural(knots, unit, knots, 2)], axis=1)
        slope = np.zeros(n)
        for g in range(c.n_groups):
            own = factor * (groups // c.stride % c.n_groups == g)
            heights = rng.normal(size=c.n_knots)
            slope += own * (natural(knots, unit, argument, 1) @ heights)
            blocks.append(own[:, None] * natural(knots, unit, argument, order))
            maps.append(with_second.reshape(-1, c.n_knots))
            values.append(maps[-1] @ heights)
        if is_index:
            dense[:, c.part] *= slope[:, None]
        place = c.part.start, c.part.stop - c.part.start, is_index, c.modifier
        facts.append((*place, c.stride, c.n_groups, first, c.n_knots, start))
        first, start = first + c.n_knots, start + 2 * c.n_knots * c.n_groups
    raw = np.concatenate([rng.normal(size=N_DENSE + 2), *values])
    curves = np.array(facts, np.intp), direction, np.concatenate(all_knots), raw
    to_raw = block_diag(*maps)
    return SimpleNamespace(
        columns=columns,
        groups=groups,
        curves=(*curves, N_INDEX, N_DENSE, order),
        weights=rng.uniform(0.5, 2, n),
        residual=rng.normal(size=n),
        levels=rng.integers([0, 4], [4, N_LEVELS], (n, 2), dtype=np.intp),
        others=rng.normal(size=(n, 3)),
        mixtures=(mixtures := rng.normal(size=(to_raw.shape[1], 3))),
        matrix=to_raw @ mixtures,
        square=to_raw @ mixtures @ mixtures.T @ to_raw.T,
        to_raw=to_raw,
        jacobian=np.hstack(blocks),
    )


INPUTS = {
    "spline_gram": ["weights", "residual"],
    "spline_times": ["matrix"],
    "spline_sums": ["others"],
    "spline_level_sums": ["weights", "residual", "levels", "n_levels"],
    "spline_forms": ["square"],
}
KERNELS = list(INPUTS)


def call(module, name, p, **changes):
    given = vars(p) | {"n_levels": N_LEVELS} | changes
    keys = ["columns", "groups", *INPUTS[name], "curves"]
    return getattr(module, name)(*(given[key] for key in keys))


def found_and_expected(name, p, result):
    if name == "spline_times":
        return result, p.jacobian @ p.mixtures
    if name == "spline_forms":
        return result, ((p.jacobian @ p.mixtures) ** 2).sum(axis=1)
    if name == "spline_sums":
        return result @ p.to_raw, p.others.T @ p.jacobian
    rows = p.jacobian.copy()
    rows[:, N_DENSE + 1] = p.residual
    if name == "spline_level_sums":
        members = np.eye(N_LEVELS)[p.levels].sum(axis=1)
        return result @ p.to_raw, members.T * p.weights @ rows
    whole = np.triu(result) + np.triu(result, 1).T
    return p.to_raw.T @ whole @ p.to_raw, rows.T * p.weights @ rows


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_equals_its_dense_twin(name, order):
    p = problem(300, order)
    found, expected = found_and_expected(name, p, call(_kernels, name, p))
    assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.fixture(scope="module")
def many_rows():
    return problem(FEWEST_TO_SPLIT + 30_001)


@pytest.mark.parametrize("name", KERNELS)
def test_threads_change_no_digit(many_rows, name):
    with threads(1):
        alone = call(_passes, name, many_rows)
    with threads(3):
        assert_array_equal(call(_passes, name, many_rows), alone)
    assert_allclose(*found_and_expected(name, many_rows, alone), rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("name", KERNELS)
def test_no_rows_give_zeros_or_nothing(name):
    assert not call(_kernels, name, problem(0)).any()


def test_a_product_with_no_columns_is_empty():
    p = problem(5)
    assert call(_kernels, "spline_times", p, matrix=p.matrix[:, :0]).shape == (5, 0)


@pytest.mark.parametrize(
    ("name", "key"),
    [
        (name, key)
        for name in KERNELS
        for key in ["groups", *INPUTS[name]]
        if key != "n_levels"
    ],
)
def test_an_array_of_the_wrong_length_is_refused(name, key):
    p = problem(6)
    with pytest.raises(ValueError, match="do not match"):
        call(_kernels, name, p, **{key: getattr(p, key)[:-1]})


def test_missing_groups_and_an_output_of_the_wrong_shape_are_refused():
    p = problem(6)
    with pytest.raises(ValueError, match="do not match"):
        call(_kernels, "spline_sums", p, groups=None)
    for out in np.empty((5, 3)), np.empty((6, 2)):
        with pytest.raises(ValueError, match="do not match"):
            _kernels.spline_times(p.columns, p.groups, p.matrix, p.curves, out)


@pytest.mark.parametrize(
    ("fact", "value"),
    [
        ("first", -1),
        ("first", 4),
        ("width", 3),
        ("modifier", 9),
        ("stride", 0),
        ("n_groups", 2),
        ("knot", -1),
        ("knot", 15),
        ("n_knots", 1),
        ("start", 9),
    ],
)
def test_a_curve_that_reaches_outside_its_arrays_is_refused(fact, value):
    p = problem(6)
    p.curves[0][1, FACTS.split().index(fact)] = value
    for name in KERNELS:
        with pytest.raises(ValueError, match="do not match"):
            call(_kernels, name, p)


@pytest.mark.parametrize("place", range(6))
def test_a_part_of_the_curves_that_is_too_small_is_refused(place):
    p = problem(6)
    curves = list(p.curves)
    curves[place] = curves[place][:-1] if place < 4 else curves[place] - 1
    with pytest.raises(ValueError, match="do not match"):
        call(_kernels, "spline_sums", p, curves=tuple(curves))
