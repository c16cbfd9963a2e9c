"""Small array tools: blocks of rows, weighted sums and quantiles, Gram matrices."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import combinations
from operator import iadd

import numpy as np
from numpy.typing import ArrayLike

from plsim import _kernels
from plsim._threads import map_blocks
from plsim._typing import Array, BoolArray, IntArray

_REDUNDANT = 1e-5  # the least share of a column's spread that must be its own
# A block of columns has about this many numbers, and room for at least so many columns.
_BLOCK_SIZE, _LEAST_BLOCK = 1_000_000, 8


def row_blocks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Cut the rows into blocks that stay in the cache."""
    size = max(256, 16_384 // max(n_columns, 1))
    return (slice(start, start + size) for start in range(0, n_rows, size))


def column_blocks(n_rows: int, n_columns: int) -> list[slice]:
    """Cut columns into even blocks, of which a few can be held at once."""
    count = max(-(-n_columns // max(_BLOCK_SIZE // n_rows, _LEAST_BLOCK)), 1)
    return [
        slice(n_columns * j // count, n_columns * (j + 1) // count)
        for j in range(count)
    ]


def by_pairs(of: Callable[[Sequence[int]], Array], sizes: Sequence[int]) -> Array:
    """Put together a matrix, or a stack of them, from those ``of`` pairs of blocks."""
    if len(sizes) == 1:
        return of([0])
    places = np.split(np.arange(total := sum(sizes)), np.cumsum(sizes)[:-1])
    for k, pair in enumerate(combinations(range(len(sizes)), 2)):
        part, both = of(pair), np.concatenate([places[j] for j in pair])
        if not k:
            matrix = np.empty((*part.shape[:-2], total, total))
        matrix[..., both[:, None], both] = part
    return matrix


def for_row_blocks(
    action: Callable[[slice], None], n_rows: int, n_columns: int
) -> None:
    """Act on blocks of rows that stay in the cache, in several threads."""

    def part(rows: slice) -> None:
        for block in _within(rows, max(256, 65_536 // n_columns)):
            action(block)

    map_blocks(part, n_rows)


def add_over_rows(function: Callable[[slice], Array], n_rows: int) -> Array:
    """Add up a function of small blocks of rows, in several threads."""
    parts = map_blocks(
        lambda rows: reduce(iadd, map(function, _within(rows, 1024))), n_rows
    )
    return reduce(iadd, parts)


def _within(rows: slice, size: int) -> Iterator[slice]:
    starts = range(rows.start, rows.stop, size)
    return (slice(start, min(start + size, rows.stop)) for start in starts)


def cross(left: Array, right: Array) -> Array:
    """Return ``left.T @ right`` for two matrices with many rows."""
    total = np.zeros((left.shape[1], right.shape[1]))
    for start in range(0, len(left), 256):
        total += left[start : start + 256].T @ right[start : start + 256]
    return total


def column_ranges(columns: Array) -> tuple[Array, Array]:
    """Return the least and the greatest value of each column."""
    ends = map_blocks(
        lambda rows: (columns[rows].min(axis=0), columns[rows].max(axis=0)),
        len(columns),
    )
    low, high = np.swapaxes(ends, 0, 1)
    return low.min(axis=0), high.max(axis=0)


def sum_of_squares(values: Array, weights: Array) -> float:
    """Return the weighted sum of squares."""
    return _kernels.sum_of_squares(values, weights)


def weighted_mean(values: Array, weights: Array) -> float:
    """Return the weighted mean."""
    total, mass = _kernels.weighted_total(values, weights)
    return float(total / mass)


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
    low, cells = values.min(), np.empty(len(values), np.intp)
    n_cells = min(len(values) / 4, 64 * len(ranks) + 2000)
    scale = n_cells / (np.log1p(values.max() - low) or 1.0)

    def place(rows: slice) -> None:
        cells[rows] = np.log(values[rows] - low + 1) * scale

    map_blocks(place, len(values))
    mass = np.bincount(cells, counts)
    own = np.searchsorted(np.cumsum(mass), ranks)
    wanted = np.zeros(len(mass), bool)
    wanted[own] = True
    rows = np.flatnonzero(wanted[cells])
    order = rows[np.argsort(values[rows])]
    skipped = np.cumsum(mass * ~wanted)[own]
    return order[np.searchsorted(np.cumsum(counts[order]), ranks - skipped)]


def independent_columns(x: Array) -> BoolArray:
    """Mark the columns that are no linear function of a constant and earlier ones."""
    span = np.ptp(x, axis=0)
    scaled = (x - x[0]) / np.where(span > 0, span, 1.0)
    scaled -= scaled.mean(axis=0)
    gram = scaled.T @ scaled
    least, keep = _REDUNDANT**2 * gram.diagonal(), np.zeros(len(gram), bool)
    for j in range(len(gram)):
        keep[j] = gram[j, j] > least[j]
        if keep[j]:
            gram[j:, j:] -= np.outer(gram[j:, j], gram[j, j:] / gram[j, j])
    return keep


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
    diagonal, raised = np.abs(gram.diagonal()), gram.copy()
    raised.flat[:: len(gram) + 1] += np.where(diagonal > 1e-290, share * diagonal, 1.0)
    return raised


def solve_ridged(gram: Array, right: Array, share: float = 1e-12) -> Array:
    """Solve the equations of a `ridged` matrix."""
    return _kernels.solve_ridged(gram, right, share)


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


def block_diagonal(*blocks: Array) -> Array:
    """Return the block-diagonal matrix, far quicker than SciPy's general one."""
    matrix = np.zeros([sum(block.shape[k] for block in blocks) for k in (0, 1)])
    i = j = 0
    for block in blocks:
        matrix[i : (i := i + len(block)), j : (j := j + block.shape[1])] = block
    return matrix
