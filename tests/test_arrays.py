"""The small array tools, against their obvious forms."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from plsim._arrays import rows_at_ranks

SHAPES = {
    "normal": lambda values: values,
    "tied": np.round,
    "constant": np.ones_like,
    "with outliers": lambda values: np.where(abs(values) > 3, 1e18 * values, values),
    "with a long tail": lambda values: np.exp(10 * values),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("n", [50, 20_000])
@pytest.mark.parametrize("most", [1, 4])
def test_rows_at_ranks_are_those_of_a_full_sort(shape, n, most):
    rng = np.random.default_rng(0)
    values, counts = SHAPES[shape](rng.normal(size=n)), rng.integers(most, size=n) + 1
    places = np.linspace(0, counts.sum() - 1, 70).astype(int)
    rows = rows_at_ranks(values, counts * 1.0, places + 0.5)
    assert_array_equal(values[rows], np.sort(np.repeat(values, counts))[places])
