"""Awkward input to the compiled routines gives an answer or an error."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from plsim import _kernels, _passes

examples = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def calls(n):
    """Return valid arguments for each routine that runs over ``n`` rows."""
    slot, vector, matrix = np.zeros(n, np.intp), np.ones(n), np.ones((n, 2))
    table, levels = np.ones((2, 2)), np.zeros((n, 1), np.intp)
    jacobian = slot, vector, matrix, 1, np.ones(2), table, None
    opens = np.array([1, 0], np.uint8)
    return {
        "bin_weights": (slot, vector, vector, 2),
        "bin_columns": (slot, vector, vector, matrix, 2),
        "bin_gradient": (slot, vector, matrix, 1, np.ones(2), vector),
        "subtract_curve": (slot, vector, np.ones(2), vector.copy()),
        "interpolate": (slot, vector, table),
        "slice_sums": (matrix, vector, vector, 3, 1.0),
        "gram": (matrix, vector),
        "clipped_gram": (matrix, vector, np.zeros(2), np.ones(2), np.ones(2)),
        "jacobian_rows": jacobian,
        "jacobian_gram": (*jacobian, vector, vector),
        "jacobian_times": (*jacobian, table, vector),
        "jacobian_leverage": (*jacobian, table, vector),
        "sum_of_squares": (vector, vector),
        "logit_working": (vector, vector, vector, -9.0, 9.0),
        "logit_deviance": (vector, vector, vector, -9.0, 9.0),
        "level_sums": (levels, vector, matrix, 1),
        "add_effects": (levels, table, matrix.copy(), 1.0),
        "add_level_dots": (slot, table, matrix, vector.copy()),
        "level_bins": (levels, slot, vector, vector, 1, 2),
        "fitted_sums": (slot, vector, levels, vector, np.ones((3, 2)), 2, True, 3),
        "anchor_moments": (matrix, table, np.ones(2), matrix, vector),
        "column_sums": (matrix, vector),
        "risk_sums": (slot - 1, slot, opens, vector, matrix),
        "while_at_risk": (slot - 1, slot, opens, vector, table),
        "earlier_weights": (slot, vector, 1),
    }


def window_calls(n):
    """Return valid arguments for each routine that runs over ``n`` knots."""
    knots, bounds, ones = np.arange(n * 1.0), np.array([0, n], np.intp), np.ones(n)
    band = _kernels.kernel_windows(knots, bounds, np.full((2, n), 2.0), 0)
    return {
        "window_widths": (knots, bounds, np.ones(1), np.ones((1, n)), 5.0, 2.0),
        "quartile_gap": (knots, ones),
        "kernel_windows": (knots, bounds, np.ones((2, n)), 0),
        "local_linear_weights": (knots, ones, 0 * ones, *band),
        "band_product": (*band, np.ones((n, 2)), False),
        "band_diagonals": band,
    }


@pytest.mark.parametrize("name", [*calls(0), *window_calls(0)])
def test_no_rows_give_zeros_or_nothing(name):
    result = getattr(_kernels, name)(*(calls(0) | window_calls(0))[name])
    assert result is None or not np.any(
        result if np.isscalar(result) else [np.any(part) for part in result]
    )


@pytest.mark.parametrize("name", [*calls(0), *window_calls(0)])
def test_each_array_of_the_wrong_length_is_refused(name):
    right, wrong = ((calls(n) | window_calls(n))[name] for n in (5, 7))
    for j, other in enumerate(wrong):
        if not np.array_equal(right[j], other):
            with pytest.raises(ValueError, match="do not match"):
                getattr(_kernels, name)(*right[:j], other, *right[j + 1 :])


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("combine", (np.ones((3, 2)), 1, np.ones(2))),
        ("combine", (np.ones((3, 2)), -1, np.ones(2))),
        ("combine_parts", (np.ones((3, 2)), np.ones(2), np.ones(1))),
        ("combine_parts", (np.ones((3, 2)), np.ones(0), np.ones(2))),
        ("below_corners", (np.ones((3, 2)), np.ones((3, 3)))),
        ("centred_product", (np.ones((3, 2)), np.ones(2), np.ones((3, 2)))),
        ("row_squares", (np.ones((3, 2)), 3)),
        ("combine", (np.ones((3, 2)), 0, np.ones(2), np.empty(2))),
        (
            "find_cells",
            (np.ones(3), np.ones(0), None, np.zeros(3, np.intp), np.ones(3)),
        ),
        (
            "find_cells",
            (np.ones(3), np.ones(1), None, np.zeros(2, np.intp), np.ones(3)),
        ),
    ],
)
def test_mismatched_columns_are_refused(name, arguments):
    with pytest.raises(ValueError, match="do not match"):
        getattr(_kernels, name)(*arguments)


@pytest.mark.parametrize(
    ("value", "spacing", "group"),
    [(np.nan, 1, 0), (np.inf, 1, 0), (1, 0, 0), (1, -1, 0), (1, 1, 1), (1, 1, -1)],
)
def test_locate_refuses_what_it_cannot_place(value, spacing, group):
    groups = np.array([group], np.intp)
    with pytest.raises(ValueError, match="finite"):
        _passes.locate(np.array([value], float), np.array([spacing], float), groups)


@pytest.mark.parametrize(
    ("name", "matrix"),
    [("times", np.eye(3)), ("times", np.ones((2, 0))), ("leverage", np.eye(3))],
)
def test_the_jacobian_refuses_other_shapes(name, matrix):
    with pytest.raises(ValueError, match="do not match"):
        getattr(_kernels, f"jacobian_{name}")(
            *calls(5)["jacobian_rows"], matrix, np.ones(5)
        )


def test_locate_allows_an_empty_group():
    knots, bounds, *_ = _passes.locate(np.ones(1), np.ones(3), np.ones(1, np.intp))
    assert_array_equal(knots, [1, 2])
    assert_array_equal(bounds, [0, 0, 2, 2])


@examples
@given(
    arrays(float, st.integers(0, 30), elements=st.floats(-1e15, 1e15)),
    st.floats(-12, 6),
)
def test_locate_brackets_every_row_with_few_knots(index, power):
    spacing = 10.0**power
    knots, _, slot, share = _passes.locate(index, np.array([spacing]), None)
    assert len(knots) <= 2 * len(index)
    assert (np.diff(knots) > 0).all()
    assert (np.abs(share - 0.5) <= 0.5 + 1e-9).all()
    restored = _kernels.interpolate(slot, share, knots[:, None])[:, 0]
    assert_allclose(restored, index, rtol=1e-12, atol=1e-12 * spacing)


@examples
@given(st.integers(0, 400), st.integers(0, 40))
def test_gram_of_any_shape(n_rows, n_columns):
    rng = np.random.default_rng(n_rows)
    columns, weights = rng.normal(size=(n_rows, n_columns)), rng.random(n_rows)
    expected = columns.T * weights @ columns
    assert_allclose(_kernels.gram(columns, weights), expected, atol=1e-10)


@examples
@given(arrays(float, (12, 2), elements=st.floats()))
def test_slice_sums_give_any_projection_a_slice(projections):
    sums = _kernels.slice_sums(projections, np.full(12, 2.0), np.ones(12), 5, 2.0)
    assert_allclose(sums.sum(axis=1), [[12, 24]] * 2)
