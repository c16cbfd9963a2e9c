"""How many independent observations the rows are worth, for learning the link."""

from __future__ import annotations

import numpy as np

from plsim import _passes
from plsim._engine.problem import Problem
from plsim._smoothing.dependence import CovarianceOfSums, Dependence
from plsim._typing import Array, IntArray

# Independent rows give estimates scattered around one, which should change nothing.
_NEGLIGIBLE = 1.5


def find_ties(problem: Problem) -> IntArray | None:
    """Label the rows whose index columns are equal, or return None if none repeats."""
    ties = _equal_rows(problem.columns, problem.n_index)
    repeated = problem.nobs > len(problem.y)
    return np.arange(len(problem.y)) if ties is None and repeated else ties


def find_dependence(
    problem: Problem, covariance: CovarianceOfSums | None
) -> Dependence:
    """Find the ties, and measure their design effect and that of any clusters or lags.

    That is the factor by which they raise the variance of the scores of the GLM's
    index columns, on average (Rao and Scott 1981).
    """
    ties = find_ties(problem)
    if problem.wide or (ties is None and covariance is None):
        return Dependence(ties, covariance)

    residual, weights = problem.working(problem.nested.predictor)
    scores = residual * weights
    x = problem.varying_columns[:, : problem.n_index]
    lengths = np.einsum("ij,ij->i", x, x)
    alone, *tied = (
        float(np.einsum("i,i", lengths, variance)) + 1e-300
        for variance in Dependence(ties).variances(scores, problem.counts)
    )
    effect = 1.0
    if tied:
        # The GLM's lack of fit also looks like dependence among ties. But only rows
        # that are equal in every value can be copies.
        whole = np.column_stack(
            [problem.columns, (problem.y - problem.y.mean()) / problem.y.std()]
        )
        copies = _equal_rows(whole, whole.shape[1])
        distinct = len(problem.y) if copies is None else copies.max() + 1
        effect = min(tied[0] / alone, problem.nobs / distinct)
    if covariance is not None:
        effect = max(effect, covariance(x, scores).trace() / alone)
    return Dependence(ties, covariance, float(effect) if effect > _NEGLIGIBLE else 1.0)


def _equal_rows(columns: Array, n_columns: int) -> IntArray | None:
    """Label the rows whose first columns are equal. None means that no two are."""
    # Transcendental weights keep rows of whole numbers apart.
    key = _passes.combine(columns, 0, np.cos(np.arange(1.0, n_columns + 1)))
    key *= 2.0**40
    np.rint(key, out=key)  # equal rows may have been rounded differently
    ordered = np.sort(key)
    if (ordered[1:] != ordered[:-1]).all():
        return None
    return np.unique(key, return_inverse=True)[1]
