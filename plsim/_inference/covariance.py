"""Sandwich covariances of anything whose error is ``influence.T @ residual``.

The bread is inside the influence, so each type is only its middle. Small-sample
corrections are those of statsmodels.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from plsim._arrays import cross, equilibrated
from plsim._inference.scores import Errors, Matrix, Scores, cluster_totals, gram
from plsim._smoothing.dependence import CovarianceOfSums, FewClusters
from plsim._typing import Array, IntArray

_ENOUGH_ROWS, _ENOUGH_CLUSTERS = 10_000, 500
_CORRECTIONS = "use_correction", "df_correction"
_LAGS = "maxlags", "kernel", "weights_func"


@dataclass(frozen=True)
class Covariance(ABC):
    """A type of covariance. ``groups`` has a row of labels for each way of clustering.

    ``kind`` is its ``cov_type``, and ``keywords`` lists the ``cov_kwds`` that it takes.
    """

    kind: str
    groups: IntArray | None = None
    use_correction: bool | str = False
    df_correction: bool = True

    keywords: ClassVar[tuple[str, ...]] = ()
    robust: ClassVar[bool] = True
    leverage_power: ClassVar[float] = 0.5  # of inv(I - H): CR2 here, and CR3 at one

    def __call__(
        self, influence: Matrix, errors: Errors, sampling: Array | None = None
    ) -> Matrix:
        """Return the covariance of the sum of some `Scores`."""
        return self.middle(Scores(influence, errors, sampling))

    @abstractmethod
    def middle(self, scores: Scores) -> Matrix:
        """Return the covariance of the sum of the scores."""

    @abstractmethod
    def description(self) -> str:
        """Say what the standard errors allow for."""

    def settings(self) -> dict[str, Any]:
        """Return the ``keywords`` that have a value, with labels numbered from zero."""
        return {key: getattr(self, key) for key in self.keywords if hasattr(self, key)}

    @cached_property
    def n_groups(self) -> list[int]:
        """The number of clusters each way."""
        return [] if self.groups is None else (self.groups.max(axis=1) + 1).tolist()

    @property
    def n_independent(self) -> int | None:
        """The number of clusters, units or periods that sets the degrees of freedom."""
        return min(self.n_groups, default=None)

    @property
    def rank_limits(self) -> list[int]:
        """What bounds the rank: the clusters each way, or a survey's df plus one."""
        return self.n_groups

    @cached_property
    def clusterings(self) -> list[tuple[int, IntArray]]:
        """Each clustering with its sign: two ways add up, less their intersection."""
        if self.groups is None:
            return []
        ways = [(1, labels) for labels in self.groups]
        if len(ways) == 2:
            cells = self.groups[0] * self.n_groups[1] + self.groups[1]
            ways.append((-1, np.unique(cells, return_inverse=True)[1]))
        return ways

    @property
    def is_corrected(self) -> bool:
        """Whether tests allow for the bias and the noise that few clusters cause."""
        return bool(self.use_correction and self.df_correction and self.clusterings)

    def of_totals(self, totals: Array) -> Array:
        """Return the covariance of the sum of clusters' totals that have no bias."""
        return gram(totals)

    @property
    def df_share(self) -> float:
        """The share of the clusters' degrees of freedom that `of_totals` keeps."""
        return 1.0

    @property
    def can_be_negative(self) -> bool:
        """Whether a variance can come out below zero, not being a sum of squares."""
        return len(self.n_groups) == 2

    @property
    def of_sums(self) -> CovarianceOfSums | None:
        """The covariance as a function for bandwidth rules, if rows are dependent."""
        return self._of_sums if self.n_independent else None

    def without_leverage(self) -> Covariance:
        """Return the covariance of the same dependence, with no correction."""
        return replace(self, use_correction=False)

    def row_variances(self, errors: Errors) -> Array | None:
        """Return the variance of each row's residual, if rows are independent."""
        return None

    def blocks(self, n_rows: int) -> IntArray | None:
        """Label the rows that must be resampled together, a row for each way."""
        return self.groups

    def _of_sums(self, matrix: Matrix, scores: Array) -> Matrix:
        def of(part: Covariance, rows: Any) -> Matrix:
            ones = np.ones(len(own := scores[rows]))
            return part(matrix[rows], Errors(own, ones, ones, 0 * ones, 1.0, len(own)))

        parts = [(1.0, self.without_leverage(), slice(None))]
        if len(scores) >= 2 * _ENOUGH_ROWS:
            parts = self._thinned(len(scores)) or parts
        return sum(factor * of(part, rows) for factor, part, rows in parts)

    def _thinned(self, n_rows: int) -> list[tuple[float, Covariance, Any]]:
        """Approximate the covariance by a sum of (factor, covariance, rows) terms.

        A bandwidth rule needs only an average over the clusters or lags, so with very
        many rows a subsample will do. An empty list means that all rows are needed.
        """
        return []


class ModelBased(Covariance):
    """The information times the dispersion, if the family's variance is right."""

    robust = False

    def middle(self, scores: Scores) -> Matrix:
        return scores.model_based(self.row_variances(scores.errors))

    def description(self) -> str:
        return "Standard errors assume that the variance is correctly specified."

    def row_variances(self, errors: Errors) -> Array:
        if errors.variances is not None:
            return errors.variances / errors.counts
        return errors.scale / errors.weights


class Independent(Covariance):
    """HC0 to HC3, for independent rows of any variance (MacKinnon and White 1985)."""

    def middle(self, scores: Scores) -> Matrix:
        errors = scores.errors
        if errors.variances is not None:
            return scores.model_based(self.row_variances(errors))
        return scores.squares(self._residual(errors)) * self._factor(errors)

    def description(self) -> str:
        return f"Standard errors are robust to heteroscedasticity ({self.kind})."

    def without_leverage(self) -> Covariance:
        return Independent("HC0")

    def row_variances(self, errors: Errors) -> Array:
        return self._factor(errors) * self._residual(errors) ** 2 / errors.counts

    def _factor(self, errors: Errors) -> float:
        return errors.nobs / errors.df_resid if self.kind == "HC1" else 1.0

    def _residual(self, errors: Errors) -> Array:
        own = errors.residual if errors.variances is None else errors.variances**0.5
        if power := {"HC2": 0.5, "HC3": 1}.get(self.kind):
            return own / errors.leverage_complement**power
        return own


@dataclass(frozen=True)
class Clustered(Covariance):
    """Clusters, one way or two. ``n_nested`` counts the fixed effects within them."""

    n_nested: int = 0

    keywords = ("groups", *_CORRECTIONS)

    def middle(self, scores: Scores) -> Matrix:
        return sum(
            sign * self._one_way(scores, labels) for sign, labels in self.clusterings
        )

    def description(self) -> str:
        sizes = " and ".join(f"{count:,}" for count in self.n_groups)
        return f"Standard errors are robust to correlation within {sizes} clusters."

    def settings(self) -> dict[str, Any]:
        """Return the settings, with a column of labels for each way."""
        return super().settings() | {"groups": np.array(self.groups).T.squeeze()}

    @property
    def of_sums(self) -> CovarianceOfSums | None:
        if len(self.n_groups) == 1 and self.n_groups[0] <= _ENOUGH_CLUSTERS:
            return FewClusters(self.clusterings[0][1], self.n_groups[0])
        return super().of_sums

    def without_leverage(self) -> Covariance:
        return Clustered("cluster", self.groups)

    def _one_way(self, scores: Scores, labels: IntArray) -> Matrix:
        count = int(labels.max()) + 1
        factor = cluster_correction(count, scores.errors, self.n_nested)
        return gram(scores.totals(labels)) * (factor if self.use_correction else 1)

    def _thinned(self, n_rows: int) -> list[tuple[float, Covariance, Any]]:
        return self._some_clusters

    @cached_property
    def _some_clusters(self) -> list[tuple[float, Covariance, Any]]:
        parts: list[tuple[float, Covariance, Any]] = []
        for sign, labels in self.clusterings:
            by_clusters = int(labels.max()) // _ENOUGH_CLUSTERS + 1
            stride = min(len(labels) // _ENOUGH_ROWS, by_clusters)
            rows = np.flatnonzero(labels % stride == 0)
            part = Clustered("cluster", labels[None, rows] // stride)
            parts.append((sign * len(labels) / len(rows), part, rows))
        return parts


class Jackknife(Clustered):
    """Leaves out each cluster, to first order (MacKinnon, Nielsen and Webb 2023)."""

    leverage_power = 1.0

    def description(self) -> str:
        return super().description()[:-1] + ", by leaving out each in turn."

    def _one_way(self, scores: Scores, labels: IntArray) -> Matrix:
        count = labels.max() + 1
        changes = scores.totals(labels, scores.errors.enlarged(labels, 1.0))
        middle = gram(changes)
        if self.kind == "cluster-jk":  # about the mean of the changes
            total = sparse.csr_array(np.ones((1, count))) @ changes
            middle = middle - gram(total, np.array([1 / count]))
        return middle * ((count - 1) / count if self.use_correction else 1)


@dataclass(frozen=True, kw_only=True)
class Survey(Covariance):
    """Primary units, the ``groups``, each in one of the ``strata``.

    A stratum has ``sampled`` units, with or without rows, which are ``fractions`` of
    all.
    """

    groups: IntArray
    strata: IntArray
    sampled: IntArray
    fractions: Array

    keywords = ("strata", "psu", "fpc")

    def middle(self, scores: Scores) -> Matrix:
        """Sum the variances of the units' totals within the strata.

        A stratum's only unit is centred at the grand mean, which is zero.
        """
        totals, sizes = scores.totals(self.groups[0]), self.sampled
        factors = (1 - self.fractions) * sizes / np.maximum(sizes - 1, 1)
        by_stratum = cluster_totals(totals, np.ones(len(self.strata)), self.strata)
        means = gram(by_stratum, factors / sizes * (sizes > 1))
        return gram(totals, factors[self.strata]) - means

    def description(self) -> str:
        units, strata = self.sampled.sum(), len(self.sampled)
        finite = ", and a finite-population correction" * bool(self.fractions.any())
        return (
            f"Standard errors follow the survey's design: {units:,} primary units in "
            f"{strata:,} {'stratum' if strata == 1 else 'strata'}, "
            f"{self.n_independent - 1:,} degrees of freedom{finite}."
        )

    def settings(self) -> dict[str, Any]:
        """Return each fitted row's place in the design."""
        psu, strata = self.groups[0].copy(), self.strata[self.groups[0]]
        return {"psu": psu, "strata": strata, "fpc": self.fractions[strata]}

    @property
    def n_independent(self) -> int:
        """One more than the design's degrees of freedom."""
        return max(len(self.strata) - int(self.strata.max()), 2)

    @property
    def rank_limits(self) -> list[int]:
        return [self.n_independent]


@dataclass(frozen=True)
class Autocorrelated(Covariance):
    """Rows in time order, correlated up to ``maxlags`` apart (Newey and West 1987)."""

    maxlags: int = 0
    kernel: str = "bartlett"

    keywords: ClassVar[tuple[str, ...]] = (*_LAGS, *_CORRECTIONS)

    def middle(self, scores: Scores) -> Matrix:
        errors = scores.errors
        rows, middle = scores.rows(errors.residual), scores.squares(errors.residual)
        for lag in range(1, self.maxlags + 1):
            middle = middle + self._weight(lag) * _both_orders(rows[lag:], rows[:-lag])
        return middle * (errors.nobs / errors.df_resid if self.use_correction else 1.0)

    def description(self) -> str:
        return (
            "Standard errors are robust to heteroscedasticity and autocorrelation "
            f"(HAC), with {self.maxlags} lags and the rows in their given order."
        )

    @property
    def can_be_negative(self) -> bool:
        return self.kernel == "uniform"

    @property
    def of_sums(self) -> CovarianceOfSums | None:
        return self._of_sums if self.n_independent or self.maxlags else None

    def blocks(self, n_rows: int) -> IntArray | None:
        return np.arange(n_rows)[None] // (self.maxlags + 1) if self.maxlags else None

    def _weight(self, lag: int) -> float:
        return 1 - lag / (self.maxlags + 1) if self.kernel == "bartlett" else 1.0

    def _thinned(self, n_rows: int) -> list[tuple[float, Covariance, Any]]:
        runs = np.arange(n_rows) // (100 * self.maxlags)
        rows = np.flatnonzero(runs % (n_rows // _ENOUGH_ROWS) == 0)
        return [(n_rows / len(rows), self.without_leverage(), rows)]


@dataclass(frozen=True, kw_only=True)
class DriscollKraay(Autocorrelated):
    """Newey and West's covariance of the periods' totals (Driscoll and Kraay 1998).

    ``use_correction`` may be "hac" or "cluster".
    """

    periods: IntArray

    keywords: ClassVar[tuple[str, ...]] = ("time", *Autocorrelated.keywords)

    def middle(self, scores: Scores) -> Matrix:
        times, cells = np.unique(self._times(), return_inverse=True)
        middle, errors = self._lagged(scores.totals(cells), times), scores.errors
        if self.use_correction == "cluster":
            return middle * cluster_correction(self.n_independent, errors)
        return middle * (errors.nobs / errors.df_resid if self.use_correction else 1.0)

    def description(self) -> str:
        return (
            "Standard errors (Driscoll-Kraay) are robust to correlation within each of "
            f"{self.n_independent:,} periods, and over {self.maxlags} lags."
        )

    def settings(self) -> dict[str, Any]:
        return {"time": self.periods.copy()} | super().settings()

    @property
    def n_independent(self) -> int:
        return int(self.periods.max()) + 1

    @cached_property
    def clusterings(self) -> list[tuple[int, IntArray]]:
        return [(1, self.periods)]

    @property
    def is_corrected(self) -> bool:
        """Uniform weights get no correction, since their variance can be negative."""
        return super().is_corrected and not self.can_be_negative

    def of_totals(self, totals: Array) -> Array:
        """Undo also the bias that the lags have, since the totals add up to zero."""
        return self._lagged(totals, np.arange(len(totals))) / self._moments[0]

    @property
    def df_share(self) -> float:
        return float(self._moments[0] ** 2 / self._moments[1])

    def blocks(self, n_rows: int) -> IntArray:
        return self.periods[None] // (self.maxlags + 1)

    def _lagged(self, totals: Matrix, times: IntArray) -> Matrix:
        middle = gram(totals)
        for lag in range(1, self.maxlags + 1):
            _, later, earlier = np.intersect1d(times, times + lag, True, True)
            products = _both_orders(totals[later], totals[earlier])
            middle = middle + self._weight(lag) * products
        return middle

    @cached_property
    def _moments(self) -> tuple[float, float]:
        """The mean and the mean square of the centred kernel's eigenvalues.

        With independent periods, they give the variance estimate's mean and variance.
        A scaled t that matches both is close to Kiefer and Vogelsang's (2005) fixed-b
        distribution.
        """
        count = self.n_independent
        lags = np.abs(np.r_[-self.maxlags : self.maxlags + 1])
        kernel = np.array([self._weight(lag) for lag in lags])
        sums = np.convolve(np.ones(count), kernel)[self.maxlags :][:count]
        trace = count - sums.mean()
        squares = (count - lags) @ kernel**2 - 2 * np.mean(sums**2) + sums.mean() ** 2
        return max(trace, 1e-8) / (count - 1), max(squares, 1e-8) / (count - 1)

    def _times(self) -> IntArray:
        return self.periods

    def _thinned(self, n_rows: int) -> list[tuple[float, Covariance, Any]]:
        return []


@dataclass(frozen=True, kw_only=True)
class Panel(DriscollKraay):
    """Newey and West's covariance within each of the ``units``."""

    units: IntArray

    keywords = ("groups", *DriscollKraay.keywords)

    def description(self) -> str:
        return (
            f"Standard errors are robust to correlation over {self.maxlags} lags "
            f"within each of {self.n_independent:,} units."
        )

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"groups": self.units.copy()}

    @property
    def n_independent(self) -> int:
        return int(self.units.max()) + 1

    @cached_property
    def clusterings(self) -> list[tuple[int, IntArray]]:
        return []

    def blocks(self, n_rows: int) -> IntArray:
        """Label runs of periods within each unit."""
        runs = self.units * n_rows + super().blocks(n_rows)[0]
        return np.unique(runs, return_inverse=True)[1][None]

    def _times(self) -> IntArray:
        """Put all units on one time axis, more than ``maxlags`` apart."""
        return self.periods + self.units * (self.periods.max() + self.maxlags + 1)


COVARIANCES: dict[str, type[Covariance]] = {
    "nonrobust": ModelBased,
    **dict.fromkeys(("HC0", "HC1", "HC2", "HC3"), Independent),
    "cluster": Clustered,
    **dict.fromkeys(("cluster-crv3", "cluster-jk"), Jackknife),
    "survey": Survey,
    "HAC": Autocorrelated,
    "hac-panel": Panel,
    "hac-groupsum": DriscollKraay,
}


def cluster_correction(count: int, errors: Errors, n_nested: int = 0) -> float:
    """Return statsmodels' factor on a clustered covariance, which makes it CR1."""
    return count / (count - 1) * (errors.nobs - 1) / (errors.df_resid + n_nested)


def default_maxlags(nobs: float) -> int:
    """Return Newey and West's rule of thumb."""
    return int(4 * (nobs / 100) ** (2 / 9))


def _both_orders(later: Matrix, earlier: Matrix) -> Matrix:
    product = later.T @ earlier if sparse.issparse(later) else cross(later, earlier)
    return product + product.T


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
