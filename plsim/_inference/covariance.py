"""Sandwich covariances of anything whose error is ``influence.T @ residual``.

The bread is inside the influence, so each type is only its middle. The influence may
be sparse. Small-sample corrections are those of statsmodels.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from plsim import _kernels
from plsim._arrays import cross, equilibrated
from plsim._smoothing.dependence import CovarianceOfSums
from plsim._typing import Array, IntArray

Matrix = Any  # an array, or a SciPy sparse array


@dataclass(frozen=True)
class Errors:
    """Working residuals, with what is needed to judge their variance."""

    residual: Array
    weights: Array
    counts: Array
    leverage: Array
    scale: float
    df_resid: float

    @property
    def nobs(self) -> float:
        """The number of observations."""
        return float(self.counts.sum())

    @property
    def shrinkage(self) -> Array:
        """One less the leverage of each single observation."""
        return np.clip(1 - self.leverage / self.counts, 1e-8, 1.0)


@dataclass(frozen=True)
class Covariance:
    """A type of covariance with its settings. ``groups`` has a row for each way."""

    kind: str
    groups: IntArray | None = None
    maxlags: int = 0
    kernel: str = "bartlett"
    use_correction: bool = False

    def __call__(self, influence: Matrix, errors: Errors) -> Matrix:
        """Return the covariance of ``influence.T @ residual``."""
        return COVARIANCES[self.kind](self, influence, errors)

    @property
    def n_groups(self) -> list[int]:
        """The number of clusters each way."""
        return [] if self.groups is None else (self.groups.max(axis=1) + 1).tolist()

    @property
    def can_be_negative(self) -> bool:
        """Whether a variance can come out below zero, not being a sum of squares."""
        return len(self.n_groups) == 2 or self.kernel == "uniform"

    @property
    def of_sums(self) -> CovarianceOfSums | None:
        """The covariance as the bandwidth rule takes it, if it allows dependence."""
        return self._of_sums if self.n_groups or self.maxlags else None

    def _of_sums(self, matrix: Matrix, scores: Array) -> Matrix:
        ones = np.ones(len(scores))
        errors = Errors(scores, ones, ones, 0 * ones, 1.0, len(scores))
        return replace(self, use_correction=False)(matrix, errors)

    def blocks(self, n_rows: int) -> IntArray | None:
        """Label the sets of rows that must be resampled together, if any."""
        if self.groups is not None:
            return self.groups[np.argmin(self.n_groups)]
        if self.maxlags:
            return np.arange(n_rows) // (self.maxlags + 1)
        return None


def default_maxlags(nobs: float) -> int:
    """Return Newey and West's rule of thumb."""
    return int(4 * (nobs / 100) ** (2 / 9))


def _gram(influence: Matrix, weights: Array) -> Matrix:
    if sparse.issparse(influence):
        return influence.T @ influence.multiply(weights[:, None]).tocsr()
    return _kernels.gram(influence, weights)


def _nonrobust(spec: Covariance, influence: Matrix, errors: Errors) -> Matrix:
    return _gram(influence, errors.scale / errors.weights)


def _hc0(spec: Covariance, influence: Matrix, errors: Errors) -> Matrix:
    return _gram(influence, errors.residual**2 / errors.counts)


def _hc1(spec: Covariance, influence: Matrix, errors: Errors) -> Matrix:
    return _hc0(spec, influence, errors) * (errors.nobs / errors.df_resid)


def _hc2(spec: Covariance, influence: Matrix, errors: Errors) -> Matrix:
    return _gram(influence, errors.residual**2 / errors.shrinkage / errors.counts)


def _hc3(spec: Covariance, influence: Matrix, errors: Errors) -> Matrix:
    return _gram(influence, (errors.residual / errors.shrinkage) ** 2 / errors.counts)


def _cluster(spec: Covariance, influence: Matrix, errors: Errors) -> Matrix:
    """Sum within clusters. Two ways add up, less their intersection."""

    def one_way(labels: IntArray) -> Matrix:
        count = labels.max() + 1
        totals = sparse.csr_array((errors.residual, (labels, np.arange(len(labels)))))
        middle = _gram(totals @ influence, np.ones(count))
        if spec.use_correction:
            middle *= count / (count - 1) * (errors.nobs - 1) / errors.df_resid
        return middle

    assert spec.groups is not None
    if len(spec.groups) == 1:
        return one_way(spec.groups[0])
    first, second = spec.groups
    both = np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]
    return one_way(first) + one_way(second) - one_way(both)


def _hac(spec: Covariance, influence: Matrix, errors: Errors) -> Matrix:
    """Add the products of rows up to ``maxlags`` apart (Newey and West 1987)."""
    is_sparse = sparse.issparse(influence)
    residual = errors.residual[:, None]
    scores = influence.multiply(residual).tocsr() if is_sparse else influence * residual
    middle = _hc0(spec, influence, errors)
    for lag in range(1, spec.maxlags + 1):
        later, earlier = scores[lag:], scores[:-lag]
        product = later.T @ earlier if is_sparse else cross(later, earlier)
        weight = 1 - lag / (spec.maxlags + 1) if spec.kernel == "bartlett" else 1.0
        middle = middle + weight * (product + product.T)
    return middle * (errors.nobs / errors.df_resid if spec.use_correction else 1.0)


COVARIANCES: dict[str, Callable[[Covariance, Matrix, Errors], Matrix]] = {
    "nonrobust": _nonrobust,
    "HC0": _hc0,
    "HC1": _hc1,
    "HC2": _hc2,
    "HC3": _hc3,
    "cluster": _cluster,
    "HAC": _hac,
}


def is_indefinite(matrix: Array) -> bool:
    """Say whether a symmetric matrix has an eigenvalue below zero, beyond rounding."""
    if not np.isfinite(matrix).all():
        return False
    values = np.linalg.eigvalsh(equilibrated(matrix)[0])
    return bool(values.min(initial=0.0) < -1e-10 * values.max(initial=0.0))


def nearest_covariance(matrix: Array) -> Array:
    """Zero any negative eigenvalues."""
    if not is_indefinite(matrix):
        return matrix
    correlation, scales = equilibrated(matrix)
    values, vectors = np.linalg.eigh(correlation)
    vectors *= scales[:, None]
    return (vectors * np.maximum(values, 0)) @ vectors.T
