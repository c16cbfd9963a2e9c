"""Tests of how many indices the response depends on.

They are those of Li and Nachtsheim's discussion of Xia, Li, Tong and Zhang (2004).
Each returns named columns, with a row for every null dimension from zero.
"""

from functools import partial

import numpy as np
from scipy import stats

from plsim._directions import inverse_regression as sliced
from plsim._inference.resampling import Replications, exceedance
from plsim._typing import Array, IntArray


def sir_test(x: Array, labels: IntArray) -> dict[str, np.ndarray]:
    """Refer the smallest eigenvalues to chi-squared (Li 1991, Theorem 5.1)."""
    (n, p), n_slices, ones = x.shape, labels.max() + 1, np.ones(len(x))
    matrix = sliced.sir_matrix(sliced.standardize(x, ones)[0], labels, ones)
    dims = np.arange(min(p, n_slices - 1))
    statistics, df = n * _tail_sums(matrix)[dims], (p - dims) * (n_slices - dims - 1)
    return {"statistic": statistics, "pvalue": stats.chi2.sf(statistics, df), "df": df}


def save_test(
    x: Array, labels: IntArray, replications: Replications
) -> dict[str, np.ndarray]:
    """Permute the directions that are irrelevant under the null (Cook and Yin 2001)."""
    n, sizes = len(x), np.bincount(labels)
    x = sliced.standardize(x[np.argsort(labels, kind="stable")], np.ones(n))[0]
    matrix = sliced.save_matrix(sliced.slice_moments(x, sizes).covariance, sizes / n)
    x = x @ sliced.principal_axes(matrix)[1]
    statistics = n * _tail_sums(matrix)
    draws = replications.run(partial(_permuted_statistics, x, sizes), 50)
    pvalues = np.array(list(map(exceedance, statistics, draws.T)))
    return {"statistic": statistics, "pvalue": pvalues}


def _permuted_statistics(
    x: Array, sizes: IntArray, rng: np.random.Generator, size: int
) -> Array:
    """Return a row for each permutation, with a column for each null dimension.

    The rows of ``x`` are sorted by slice, and its columns are SAVE's directions.
    """
    (n, p), shares = x.shape, sizes / len(x)
    # The moments of x beside its permutation serve every null dimension.
    moments = [
        sliced.slice_moments(np.hstack([x, rng.permutation(x)]), sizes)
        for _ in range(size)
    ]
    within = np.array([slices.covariance for slices in moments])
    means = np.array([slices.mean for slices in moments])
    squares = within + means[..., None] * means[..., None, :]
    total = np.einsum("h,bhij->bij", shares, squares) + 1e-10 * np.eye(2 * p)
    draws = np.empty((size, p))
    for dim in range(p):
        mixed = np.r_[:dim, p + dim : 2 * p]
        block = ..., mixed[:, None], mixed
        root = np.linalg.inv(np.linalg.cholesky(total[block]))[:, None]
        standard = root @ within[block] @ root.swapaxes(2, 3)
        draws[:, dim] = _tail_sums(sliced.save_matrix(standard, shares))[:, dim]
    return n * draws


def _tail_sums(matrices: Array) -> Array:
    """Return the sum of the eigenvalues from each one on, the largest first."""
    return np.cumsum(np.linalg.eigvalsh(matrices), axis=-1)[..., ::-1]
