"""Small array tools. Sums over rows avoid threaded BLAS, whose order can vary."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from plsim._typing import Array, IntArray


def row_blocks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Cut the rows into blocks that stay in the cache."""
    size = max(256, 16_384 // max(n_columns, 1))
    return (slice(start, start + size) for start in range(0, n_rows, size))


def sum_of_squares(values: Array, weights: Array) -> float:
    """Return the weighted sum of squares."""
    return float(np.einsum("i,i,i", values, values, weights))


def cross(left: Array, right: Array) -> Array:
    """Return ``left.T @ right`` for two matrices with many rows."""
    total = np.zeros((left.shape[1], right.shape[1]))
    for start in range(0, len(left), 256):
        total += left[start : start + 256].T @ right[start : start + 256]
    return total


def weighted_mean(values: Array, weights: Array) -> float:
    """Return the weighted mean."""
    return float(np.einsum("i,i", values, weights) / weights.sum())


def quantiles(values: Array, counts: Array, shares: ArrayLike) -> Array:
    """Return quantiles of values that each occur ``counts`` times."""
    if counts.min() == counts.max():
        ordered, passed = np.sort(values), np.arange(1.0, len(values) + 1)
    else:
        order = np.argsort(values)
        ordered, passed = values[order], np.cumsum(counts[order])
    targets = np.round(np.asarray(shares) * passed[-1], 6)
    below = np.searchsorted(passed[:-1], targets, "left")
    above = np.searchsorted(passed[:-1], targets, "right")
    return (ordered[below] + ordered[above]) / 2


def interpolated_quantiles(values: Array, weights: Array, shares: ArrayLike) -> Array:
    """Return NumPy's usual quantiles of values that each count by their weight."""
    order = np.argsort(values)
    if weights.min() == weights.max() or (weights % 1).any():
        weights = weights / weights.mean()
    passed = np.cumsum(weights[order])
    rank = np.clip(shares, 0, 1) * (passed[-1] - 1)
    below, above = (
        values[order[np.searchsorted(passed[:-1], np.floor(rank) + step, "right")]]
        for step in (1e-6, 1 + 1e-6)
    )
    return below + rank % 1 * (above - below)


def rows_at_ranks(values: Array, counts: Array, ranks: Array) -> IntArray:
    """Return the rows at some ranks among values that each occur ``counts`` times.

    A histogram tells which few of many rows need sorting.
    """
    if len(values) < 20 * len(ranks) + 2000:
        order = np.argsort(values)
        return order[np.searchsorted(np.cumsum(counts[order]), ranks)]
    # On a logarithmic scale, outliers cannot squeeze all other rows into one cell.
    position = values - values.min()
    position += 1
    np.log(position, out=position)
    position *= min(len(values) / 4, 2**17) / (position.max() or 1.0)
    cells = position.astype(np.intp)
    mass = np.bincount(cells, counts)
    own = np.searchsorted(np.cumsum(mass), ranks)
    wanted = np.zeros(len(mass), bool)
    wanted[own] = True
    rows = np.flatnonzero(wanted[cells])
    order = rows[np.argsort(values[rows])]
    skipped = np.cumsum(mass * ~wanted)[own]
    return order[np.searchsorted(np.cumsum(counts[order]), ranks - skipped)]


def unit(vector: Array) -> Array:
    """Scale a vector to length one."""
    return vector / np.sqrt(vector @ vector)


def evenly(ends: Array, count: int) -> Array:
    """Return points from one end to the other."""
    return np.linspace(ends[0], ends[1], count)


def ridged(gram: Array, share: float = 1e-12) -> Array:
    """Raise the diagonal of a Gram matrix just enough to make it invertible.

    Each entry rises by a share of itself, so that no column's unit affects another.
    """
    diagonal = np.abs(gram.diagonal())
    return gram + np.diag(np.where(diagonal > 1e-290, share * diagonal, 1.0))


def equilibrated(gram: Array) -> tuple[Array, Array]:
    """Scale a symmetric matrix to a diagonal of size one; return the scales too."""
    scales = np.sqrt(np.abs(gram.diagonal()))
    scales[scales == 0] = 1.0
    return gram / scales / scales[:, None], scales


def inverse_root(covariance: Array) -> Array:
    """Return the symmetric inverse square root, bounded in degenerate directions."""
    values, vectors = np.linalg.eigh(covariance)
    floor = 1e-14 * values.max(initial=1e-250)
    return (vectors / np.sqrt(np.maximum(values, floor))) @ vectors.T


def standard_axes(tangent: Array, information: Array) -> Array:
    """Return changes along the tangent that are uncorrelated, each one error long."""
    correlation, scales = equilibrated(ridged(tangent.T @ information @ tangent))
    return tangent / scales @ inverse_root(correlation)
