"""Specification tests from sums of residuals (the marks) times functions of columns.

Under a true model every such sum is near zero. Each statistic uses a capped, seeded set
of functions, evaluated a block of rows at a time, so memory is linear in n. The groups
of ``by=`` count as columns, or errors of opposite sign would cancel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from plsim import _kernels
from plsim._arrays import add_over_rows
from plsim._directions.inverse_regression import standardize
from plsim._inference.resampling import largest_standardised
from plsim._linear.sample import Sample
from plsim._typing import Array, IntArray

_CORNERS, _FREQUENCIES, _DIRECTIONS, _SLICES = 300, 200, 60, 12
_FEW_COLUMNS, _MOST_FACTORS = 3, 30
_RARE = 0.1  # the share of rows in which a linear column is not zero


def _as_they_are(observed: Array, draws: Array) -> tuple[float, Array]:
    return float(observed[0]), draws


@dataclass(frozen=True)
class Statistic:
    """``reduce`` of the sums ``features(points).T @ marks``, over the root of n.

    ``combine`` takes its values for the sample and for the draws, and returns one
    number for each.
    """

    points: Array
    features: Callable[[Array], Array]
    reduce: Callable[[Array], Array]
    nobs: float
    combine: Callable[[Array, Array], tuple[float, Array]] = _as_they_are

    def __call__(self, marks: Array) -> Array:
        """Return the statistic, or a row of its parts, for each column of marks."""
        return self.reduce(self.sums(marks) / np.sqrt(self.nobs))

    def of_rows(self, rows: slice | IntArray) -> Array:
        """Return the features of some rows."""
        return self.features(self.points[rows])

    def sums(self, marks: Array) -> Array:
        """Return the sums of each feature with each column of marks."""
        return add_over_rows(
            lambda rows: self.of_rows(rows).T @ marks[rows], len(marks)
        )


def _with_groups(columns: Array, sample: Sample, whiten: bool) -> Array:
    """Add a dummy for each group after the first."""
    groups, count = sample.groups, sample.n_groups
    if groups is None or count == 1:
        return columns
    dummies: Array = np.eye(count)[:, 1:][groups]
    if whiten:
        dummies = standardize(dummies, sample.counts)[0]
    return np.hstack([columns, dummies])


def _orthants(
    reduce: Callable[[Array], Array],
    sample: Sample,
    exog: Array,
    rng: np.random.Generator,
) -> Statistic:
    """Sum over the rows at or below an observation in each of the user's columns."""
    points = np.ascontiguousarray(_with_groups(exog, sample, whiten=False))
    n = len(points)
    if sample.nobs <= _CORNERS:
        rows = np.repeat(np.arange(n), sample.counts.astype(np.intp))
    else:
        shares = sample.counts / sample.nobs
        rows = rng.choice(n, _CORNERS, replace=sample.nobs > n, p=shares)
    below = partial(_kernels.below_corners, corners=points[rows])
    return Statistic(points, below, reduce, sample.nobs)


def _mean_square(sums: Array) -> Array:
    return (sums**2).mean(axis=0)


def _supremum(sums: Array) -> Array:
    return np.abs(sums).max(axis=0)


def _kernel(sample: Sample, exog: Array, rng: np.random.Generator) -> Statistic:
    """Weigh pairs of residuals by a Gaussian kernel of their distance (Bierens 1982).

    The kernel is the mean of ``cos(w'(a - b))`` over normal frequencies ``w``. Its
    variance, half the number of columns, keeps typical pairs within its reach.
    """
    points = _with_groups(sample.columns, sample, whiten=True)
    k = points.shape[1]
    frequencies = rng.normal(scale=np.sqrt(2 / k), size=(k, _FREQUENCIES))
    waves = partial(_waves, frequencies=frequencies)
    return Statistic(points, waves, _mean_square, sample.nobs)


def _waves(points: Array, frequencies: Array) -> Array:
    phase = (points @ frequencies).astype(np.float32)
    return np.sqrt(2) * np.hstack([np.cos(phase), np.sin(phase)], dtype=float)


def _projection(sample: Sample, exog: Array, rng: np.random.Generator) -> Statistic:
    """Section 3.4 of Xia, Li, Tong and Zhang: cumulate along a second index.

    That index is the one of a set of directions whose slice means fit the residuals
    best. Every replication chooses it afresh.
    """
    points = _with_groups(sample.columns, sample, whiten=True)
    k = points.shape[1]
    directions = np.hstack([np.eye(k), rng.normal(size=(k, _DIRECTIONS))])
    directions = directions[:, -2 * _DIRECTIONS :]  # bounds the cost of many columns
    rows, counts = sample.spread_rows(2000)
    some = points[np.repeat(rows, counts.astype(np.intp))] @ directions
    edges = np.quantile(some, np.arange(1, _SLICES + 1) / _SLICES, axis=0)
    edges[-1] = np.inf
    steps = partial(_steps, directions=directions, edges=edges)
    return Statistic(points, steps, _along_best_direction, sample.nobs)


def _steps(points: Array, directions: Array, edges: Array) -> Array:
    below = (points @ directions)[:, None, :] <= edges
    return below.reshape(len(points), -1).astype(float)


def _along_best_direction(sums: Array) -> Array:
    cumulated = sums.reshape(_SLICES, -1, sums.shape[1])
    best = (np.diff(cumulated, axis=0, prepend=0.0) ** 2).sum(axis=0).argmax(axis=0)
    return _mean_square(cumulated[:, best, np.arange(len(best))])


def _omnibus(sample: Sample, exog: Array, rng: np.random.Generator) -> Statistic:
    """Sum against each product of two columns, and the kernel's Fourier features.

    A statistic of all columns at once loses power as they grow in number. So each
    product is tested alone, and rare dummies, such as those of units, are left out.
    """
    shares = np.average(exog != 0, axis=0, weights=sample.counts)
    kept = (shares > _RARE) | (np.arange(len(shares)) < sample.n_index)
    columns = _with_groups(exog[:, kept], sample, whiten=False)
    columns = columns - np.average(columns, axis=0, weights=sample.counts)
    columns /= np.abs(columns).max(axis=0)
    columns /= np.sqrt(np.average(columns**2, axis=0, weights=sample.counts))
    k = columns.shape[1]
    frequencies = rng.normal(scale=np.sqrt(2 / k), size=(k, _FREQUENCIES // 2))
    features = partial(_products_and_waves, frequencies=frequencies)
    p = min(sample.n_index, _MOST_FACTORS)
    combine = partial(_largest_part, p * (p + 1) // 2)
    points = np.clip(columns, -3, 3)
    return Statistic(points, features, _with_mean_square, sample.nobs, combine)


def _products_and_waves(points: Array, frequencies: Array) -> Array:
    first, second = np.tril_indices(min(points.shape[1], _MOST_FACTORS))
    products = points[:, first] * points[:, second]
    return np.hstack([_waves(points, frequencies), products])


def _with_mean_square(sums: Array) -> Array:
    """Return the Fourier sums' root mean square, and then the sum for each product."""
    waves, products = np.split(sums, [_FREQUENCIES])
    return np.column_stack([np.sqrt(_mean_square(waves)), products.T])


def _largest_part(n_within: int, observed: Array, draws: Array) -> tuple[float, Array]:
    """Combine the kernel statistic with two summaries of the products' z values.

    Their maximum detects one omitted interaction. The norm of the first ``n_within``,
    the products of index columns, detects a second index.
    """
    pooled = np.vstack([observed, draws])
    sizes = np.sqrt(_mean_square(pooled[:, 1:]))
    # A product that the model already fits, such as a dummy's square, sums to zero.
    z = np.abs(pooled[:, 1:]) / np.maximum(sizes, 1e-4 * sizes.max() + 1e-300)
    within = np.linalg.norm(z[:, :n_within], axis=1)
    parts = np.column_stack([pooled[:, 0], z.max(axis=1), within])
    return largest_standardised(parts[:1], parts[1:])


def default_statistic(sample: Sample) -> str:
    """Choose the paper's statistic for a few columns, where it has power."""
    few = sample.columns.shape[1] + sample.n_groups - 1 <= _FEW_COLUMNS
    return "cvm" if few else "omnibus"


STATISTICS: dict[str, Callable[[Sample, Array, np.random.Generator], Statistic]] = {
    "cvm": partial(_orthants, _mean_square),
    "sup": partial(_orthants, _supremum),
    "projection": _projection,
    "kernel": _kernel,
    "omnibus": _omnibus,
}
