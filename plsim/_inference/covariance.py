"""Sandwich covariances of anything whose error is ``influence.T @ residual``.

The bread is inside the influence, so each type is only its middle. The influence may
be sparse. Small-sample corrections are those of statsmodels.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from plsim._arrays import cross, equilibrated
from plsim._inference.scores import Errors, Matrix, Scores, cluster_totals, gram
from plsim._smoothing.dependence import CovarianceOfSums
from plsim._typing import Array, IntArray

_ENOUGH_ROWS, _ENOUGH_CLUSTERS = 10_000, 500
CLUSTERED = ("cluster", "cluster-crv3", "cluster-jk")


@dataclass(frozen=True)
class Covariance:
    """A type of covariance with its settings.

    ``groups`` has a row for each way of clustering. For the panel types, ``periods``
    and ``units`` number each row's, and ``use_correction`` may name its kind. In a
    survey the groups are the primary units, and ``strata`` has the stratum of each. A
    stratum has ``sampled`` units, with or without rows, which are ``fractions`` of all.
    """

    kind: str
    groups: IntArray | None = None
    maxlags: int = 0
    kernel: str = "bartlett"
    use_correction: bool | str = False
    periods: IntArray | None = None
    units: IntArray | None = None
    df_correction: bool = True
    n_nested: int = 0  # the degrees of freedom of fixed effects within the clusters
    strata: IntArray | None = None
    sampled: IntArray | None = None
    fractions: Array | None = None

    def __call__(
        self, influence: Matrix, errors: Errors, sampling: Array | None = None
    ) -> Matrix:
        """Return the covariance of the sum of some `Scores`."""
        return COVARIANCES[self.kind](self, Scores(influence, errors, sampling))

    @cached_property
    def n_groups(self) -> list[int]:
        """The number of clusters each way."""
        return [] if self.groups is None else (self.groups.max(axis=1) + 1).tolist()

    @property
    def n_independent(self) -> int | None:
        """The number of clusters, units or periods that sets the degrees of freedom."""
        if self.strata is not None:
            return max(len(self.strata) - int(self.strata.max()), 2)
        if self.periods is not None:
            return int((self.periods if self.units is None else self.units).max()) + 1
        return min(self.n_groups, default=None)

    @property
    def rank_limits(self) -> list[int]:
        """The numbers of clusters each way, or what a survey's units are worth."""
        return self.n_groups if self.strata is None else [self.n_independent or 0]

    @cached_property
    def clusterings(self) -> list[tuple[int, IntArray]]:
        """Each way's labels with its sign. Two ways add up, less their intersection."""
        assert self.groups is not None
        ways = [(1, labels) for labels in self.groups]
        if len(ways) == 2:
            cells = self.groups[0] * self.n_groups[1] + self.groups[1]
            ways.append((-1, np.unique(cells, return_inverse=True)[1]))
        return ways

    @property
    def can_be_negative(self) -> bool:
        """Whether a variance can come out below zero, not being a sum of squares."""
        return len(self.n_groups) == 2 or self.kernel == "uniform"

    @property
    def of_sums(self) -> CovarianceOfSums | None:
        """The covariance as the bandwidth rule takes it, if it allows dependence."""
        return self._of_sums if self.n_independent or self.maxlags else None

    def _of_sums(self, matrix: Matrix, scores: Array) -> Matrix:
        return sum(
            factor * part(matrix[rows], _plain_errors(scores[rows]))
            for factor, part, rows in self._rough_parts(len(scores))
        )

    def _rough_parts(self, n_rows: int) -> list[tuple[float, "Covariance", Any]]:
        """Return factors, covariances and their rows, which add up to about this.

        The rule needs only an average over the clusters or lags, so of very many a
        share will do.
        """
        plain, stride = self.without_leverage(), n_rows // _ENOUGH_ROWS
        if stride < 2 or plain.kind not in ("cluster", "HAC"):
            return [(1.0, plain, slice(None))]
        if plain.kind == "cluster":
            return self._some_clusters
        rows = np.flatnonzero(np.arange(n_rows) // (100 * self.maxlags) % stride == 0)
        return [(n_rows / len(rows), plain, rows)]

    @cached_property
    def _some_clusters(self) -> list[tuple[float, "Covariance", Any]]:
        parts = []
        for sign, labels in self.clusterings:
            stride = min(
                len(labels) // _ENOUGH_ROWS, int(labels.max()) // _ENOUGH_CLUSTERS + 1
            )
            rows = np.flatnonzero(labels % stride == 0)
            part = Covariance("cluster", labels[None, rows] // stride)
            parts.append((sign * len(labels) / len(rows), part, rows))
        return parts

    def without_leverage(self) -> "Covariance":
        """Return the covariance of the same dependence, with no correction."""
        kind = "HC0" if self.kind[:2] == "HC" else self.kind
        kind = "cluster" if kind in CLUSTERED else kind
        return replace(self, kind=kind, use_correction=False)

    def row_variances(self, errors: Errors) -> Array | None:
        """Return the variance of each row's residual, if rows are independent."""
        if errors.first_stage is not None:
            return None
        if self.kind == "nonrobust":
            return errors.scale / errors.weights
        if self.kind[:2] != "HC":
            return None
        factor = errors.nobs / errors.df_resid if self.kind == "HC1" else 1.0
        return factor * _adjusted(self.kind, errors) ** 2 / errors.counts

    def blocks(self, n_rows: int) -> IntArray | None:
        """Label the rows that must be resampled together, a row for each way."""
        if self.groups is not None or not (self.maxlags or self.n_independent):
            return self.groups
        periods = np.arange(n_rows) if self.periods is None else self.periods
        runs = periods // (self.maxlags + 1)
        if self.units is not None:
            runs = np.unique(self.units * n_rows + runs, return_inverse=True)[1]
        return runs[None]


def _plain_errors(scores: Array) -> Errors:
    ones = np.ones(len(scores))
    return Errors(scores, ones, ones, 0 * ones, 1.0, len(scores))


def default_maxlags(nobs: float) -> int:
    """Return Newey and West's rule of thumb."""
    return int(4 * (nobs / 100) ** (2 / 9))


def _nonrobust(spec: Covariance, scores: Scores) -> Matrix:
    return scores.model_based()


def _independent(spec: Covariance, scores: Scores) -> Matrix:
    errors = scores.errors
    middle = scores.squares(_adjusted(spec.kind, errors))
    return middle * (errors.nobs / errors.df_resid if spec.kind == "HC1" else 1.0)


def _adjusted(kind: str, errors: Errors) -> Array:
    power = {"HC2": 0.5, "HC3": 1}.get(kind)
    return errors.residual / errors.shrinkage**power if power else errors.residual


def _cluster_correction(spec: Covariance, count: int, errors: Errors) -> float:
    return count / (count - 1) * (errors.nobs - 1) / (errors.df_resid + spec.n_nested)


def _cluster(spec: Covariance, scores: Scores) -> Matrix:
    def one_way(labels: IntArray) -> Matrix:
        factor = _cluster_correction(spec, int(labels.max()) + 1, scores.errors)
        return gram(scores.totals(labels)) * (factor if spec.use_correction else 1)

    return sum(sign * one_way(labels) for sign, labels in spec.clusterings)


def _jackknife(centred: bool, spec: Covariance, scores: Scores) -> Matrix:
    """Leave out each cluster, to first order (MacKinnon, Nielsen and Webb 2023)."""

    def one_way(labels: IntArray) -> Matrix:
        count = labels.max() + 1
        changes = scores.totals(labels, 1.0)
        middle = gram(changes)
        if centred:
            total = sparse.csr_array(np.ones((1, count))) @ changes
            middle = middle - gram(total, np.array([1 / count]))
        return middle * ((count - 1) / count if spec.use_correction else 1)

    return sum(sign * one_way(labels) for sign, labels in spec.clusterings)


def _survey(spec: Covariance, scores: Scores) -> Matrix:
    """Measure the spread of the units' totals within each stratum.

    The only unit of a stratum is set against the mean of all, which is zero.
    """
    assert spec.groups is not None and spec.strata is not None
    assert spec.sampled is not None and spec.fractions is not None
    totals, sizes = scores.totals(spec.groups[0]), spec.sampled
    factors = (1 - spec.fractions) * sizes / np.maximum(sizes - 1, 1)
    by_stratum = cluster_totals(totals, np.ones(len(spec.strata)), spec.strata)
    means = gram(by_stratum, factors / sizes * (sizes > 1))
    return gram(totals, factors[spec.strata]) - means


def _lag_weight(spec: Covariance, lag: int) -> float:
    return 1 - lag / (spec.maxlags + 1) if spec.kernel == "bartlett" else 1.0


def _both_orders(later: Matrix, earlier: Matrix) -> Matrix:
    product = later.T @ earlier if sparse.issparse(later) else cross(later, earlier)
    return product + product.T


def _hac(spec: Covariance, scores: Scores) -> Matrix:
    """Add the products of rows up to ``maxlags`` apart (Newey and West 1987)."""
    errors = scores.errors
    rows, middle = scores.rows(errors.residual), scores.squares(errors.residual)
    for lag in range(1, spec.maxlags + 1):
        products = _both_orders(rows[lag:], rows[:-lag])
        middle = middle + _lag_weight(spec, lag) * products
    return middle * (errors.nobs / errors.df_resid if spec.use_correction else 1.0)


def _panel(spec: Covariance, scores: Scores) -> Matrix:
    """Apply Newey and West within each unit, or to the totals of the periods.

    The second is the covariance of Driscoll and Kraay (1998).
    """
    assert spec.periods is not None and spec.n_independent is not None
    times = spec.periods
    if spec.units is not None:  # lay the units end to end, out of each other's reach
        times = times + spec.units * (times.max() + spec.maxlags + 1)
    times, cells = np.unique(times, return_inverse=True)
    totals, errors = scores.totals(cells), scores.errors
    middle = gram(totals)
    for lag in range(1, spec.maxlags + 1):
        _, later, earlier = np.intersect1d(times, times + lag, True, True)
        products = _both_orders(totals[later], totals[earlier])
        middle = middle + _lag_weight(spec, lag) * products
    if spec.use_correction == "cluster":
        return middle * _cluster_correction(spec, spec.n_independent, errors)
    return middle * (errors.nobs / errors.df_resid if spec.use_correction else 1.0)


COVARIANCES: dict[str, Callable[[Covariance, Scores], Matrix]] = {
    "nonrobust": _nonrobust,
    **dict.fromkeys(("HC0", "HC1", "HC2", "HC3"), _independent),
    "cluster": _cluster,
    "cluster-crv3": partial(_jackknife, False),
    "cluster-jk": partial(_jackknife, True),
    "survey": _survey,
    "HAC": _hac,
    "hac-panel": _panel,
    "hac-groupsum": _panel,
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
