"""Dependence among the rows, as the choice of a bandwidth needs to know it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from plsim._typing import Array, IntArray

# Takes a dense or sparse matrix and each row's score; returns the covariance of
# ``matrix.T @ scores``.
CovarianceOfSums = Callable[[Any, Array], Any]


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
        if covariance is not None:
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


def _of_some_rows(
    covariance: CovarianceOfSums, picks: Any, matrix: Any, scores: Array
) -> Any:
    return covariance(picks @ matrix, picks @ scores)
