"""The front end of the tests of dimension."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from plsim._directions.inverse_regression import slice_labels
from plsim._inference.dimension import save_test, sir_test
from plsim._inference.resampling import Replications
from plsim._inputs import caller_namespace, design_from_formula
from plsim._linear.coordinates import Coordinates
from plsim._models.base import Model
from plsim._options import check_choice, check_count
from plsim._threads import in_threads
from plsim._typing import Array, Seed

_REPS = 999
_MOST_SLICES = {"sir": 10, "save": 5}  # a covariance needs more rows than a mean


@in_threads
def dimension_test(
    formula: str,
    data: Any,
    method: str = "sir",
    *,
    slices: int | None = None,
    reps: int = _REPS,
    seed: Seed = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Test how many indices of the columns the response depends on.

    Read the rows from the top: the first that is not rejected is the estimate. Both
    tests count an index that moves only the variance, and both are made for roughly
    normal columns and independent rows. Rows with a missing value are dropped.

    Parameters
    ----------
    formula : str
        ``"y ~ x1 + x2"`` or ``"y ~ index(x1 + x2)"``. With a linear part, as in
        ``"y ~ z + index(x1 + x2)"``, the response and the index's columns are first
        replaced by their least-squares residuals on it. What is left of the columns
        must then be independent of the linear part.
    data : DataFrame
        As in `PLSIM.from_formula`.
    method : {"sir", "save"}
        The chi-squared test of sliced inverse regression, which cannot see an index
        whose curve is symmetric; or the permutation test of the sliced average
        variance estimate, which can, but has less power against a monotone curve.
    slices : int, optional
        The number of slices of the response; tied values share one. By default 10 for
        "sir" and 5 for "save", or as many as hold 20 rows each.
    reps, seed, n_jobs
        For "save" only: the number of permutations, their seed, and the number of
        joblib workers.

    Returns
    -------
    DataFrame
        ``statistic`` and ``pvalue``, and for "sir" also ``df``. Row ``d`` tests that
        ``d`` indices are enough. "sir" has at most one row fewer than slices.

    Examples
    --------
    >>> import plsim
    >>> df = plsim.datasets.load("boston")
    >>> tests = plsim.dimension_test("np.log(medv) ~ lstat + rm + nox", df)
    >>> list(tests.index), bool(tests["pvalue"][0] < 0.05)
    ([0, 1, 2], True)
    """
    check_choice("method", method, _MOST_SLICES)
    replications = Replications.checked(reps, seed, n_jobs, None)
    if method == "sir" and (reps != _REPS or seed is not None or n_jobs is not None):
        raise ValueError(
            "method='sir' is a chi-squared test and draws nothing. Leave out reps, "
            "seed and n_jobs, or use method='save'."
        )
    design = design_from_formula(
        formula, data, env=caller_namespace(), extras={}, bare_index=True
    )
    design.require_single_index("dimension_test", "Put all columns in one index().")
    if design.group_name:
        raise ValueError(
            f"dimension_test takes no by=. Test each level of {design.group_name} on "
            "its own rows."
        )
    if design.fixed_effects is not None:
        raise ValueError("dimension_test takes no absorb(). Use dummies, as C(g).")
    x, y = _without_linear_part(Model()._setup(design))
    labels = slice_labels(y, np.ones(len(y)), _n_slices(slices, method, len(y)))
    tests = (
        sir_test(x, labels) if method == "sir" else save_test(x, labels, replications)
    )
    return pd.DataFrame(tests).rename_axis("dim")


def _without_linear_part(model: Model) -> tuple[Array, Array]:
    """Return the index's columns and the response, in an order set by their values."""
    n, k = model.exog.shape
    if model._wide:
        raise ValueError(
            f"There are too few rows: {n} for {k} columns. Use fewer columns."
        )
    design = model._design
    coordinates = Coordinates.of(model._spread, design.curves, design.n_linear)
    sample = model._sample(coordinates)
    x, y = np.ascontiguousarray(sample.x), sample.y
    if sample.z.shape[1]:
        regression = sample.regression(sample.weights, sample.n_index)
        x, y = regression.residuals(x), y - regression.fit(y)[1]
    order = np.lexsort([*model.exog.T, model.endog])
    return x[order], y[order]


def _n_slices(slices: int | None, method: str, n_rows: int) -> int:
    if slices is None:
        return max(2, min(_MOST_SLICES[method], n_rows // 20))
    if check_count("slices", slices, 2) > n_rows // 2:
        raise ValueError(
            f"slices can be at most {n_rows // 2}, so that each holds two rows."
        )
    return slices
