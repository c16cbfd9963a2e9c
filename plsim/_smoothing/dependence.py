"""Dependence among the rows, as the choice of a bandwidth needs to know it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from plsim import _kernels
from plsim._smoothing.grid import Bins
from plsim._typing import Array, BoolArray, IntArray

# Takes a dense or sparse matrix and each row's score; returns the covariance of
# ``matrix.T @ scores``.
CovarianceOfSums = Callable[[Any, Array], Any]


@dataclass(frozen=True)
class FewClusters:
    """The `CovarianceOfSums` for clusters so few that their totals can be dense."""

    labels: IntArray
    count: int

    def __call__(self, matrix: Any, scores: Array) -> Any:
        """Return the sum of the outer products of the clusters' totals."""
        parts = scores, self.labels, np.arange(len(scores) + 1)
        totals = sparse.csc_array(parts, shape=(self.count, len(scores))) @ matrix
        return totals.T @ totals

    def totals(self, bins: Bins, scores: Array) -> Array:
        """Return the sums of the scores at the knots, a column for each cluster."""
        labels = np.ascontiguousarray(self.labels[:, None], np.intp)
        rows = labels, bins.slot, bins.share, scores
        return _kernels.level_bins(*rows, self.count, len(bins.knots)).T


@dataclass(frozen=True)
class Dependence:
    """Which rows may share their errors.

    ``ties`` labels the rows with equal index columns, which may be copies. Clusters or
    lags come as a ``covariance``. ``design_effect`` is the number of observations that
    are worth one independent one.
    """

    ties: IntArray | None = None
    covariance: CovarianceOfSums | None = None
    design_effect: float = 1.0

    def among(self, rows: IntArray | slice, n_rows: int) -> Dependence:
        """Return the dependence among some of ``n_rows`` rows."""
        covariance = self.covariance
        if isinstance(covariance, FewClusters):
            covariance = replace(covariance, labels=covariance.labels[rows])
        elif covariance is not None:
            picks = sparse.csr_array(sparse.identity(n_rows, format="csr")[rows].T)
            covariance = partial(_of_some_rows, covariance, picks)
        ties = None if self.ties is None else self.ties[rows]
        return replace(self, ties=ties, covariance=covariance)

    def thinned(self, share: float) -> Dependence:
        """Return the design effect of a subsample, whose clusters are smaller."""
        return Dependence(design_effect=1 + (self.design_effect - 1) * share)

    def variances(self, scores: Array, counts: Array) -> list[Array]:
        """Return each row's variance if rows are independent, and if ties are not."""
        alone = np.square(scores)
        alone /= counts
        if self.ties is None:
            return [alone]
        return [alone, scores * np.bincount(self.ties, scores)[self.ties]]

    def at_knots(self, bins: Bins, held: BoolArray, scores: Array) -> Array | None:
        """Return any covariance of the scores' sums at the ``held`` knots."""
        if self.covariance is None:
            return None
        if isinstance(self.covariance, FewClusters):
            totals = self.covariance.totals(bins, scores)[held]
            return totals @ totals.T
        whole = self.covariance(bins.matrix(), scores)
        return whole[held][:, held].toarray(order="C")


def _of_some_rows(
    covariance: CovarianceOfSums, picks: Any, matrix: Any, scores: Array
) -> Any:
    return covariance(picks @ matrix, picks @ scores)
