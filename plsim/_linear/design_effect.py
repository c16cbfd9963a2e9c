"""The design effect: how dependence reduces the effective sample size of the curve."""

import numpy as np

from plsim import _passes
from plsim._linear.sample import Sample
from plsim._smoothing.dependence import CovarianceOfSums, Dependence
from plsim._typing import Array, IntArray

# Independent rows give estimates scattered around one, which should change nothing.
_NEGLIGIBLE = 1.5
_RESOLUTION = 2.0**-40  # equal rows may have been rounded differently when whitened


def find_ties(sample: Sample) -> IntArray | None:
    """Label the rows whose index columns are equal, or return None if none repeats."""
    keys = _keys(sample.columns, sample.n_index)
    # Among millions of rows a few share a key by chance, well within this bound.
    if _repeats(keys) > 4 * _RESOLUTION * len(keys) ** 2:
        return np.unique(keys, return_inverse=True)[1]
    return np.arange(len(keys)) if sample.nobs > len(keys) else None


def find_dependence(sample: Sample, covariance: CovarianceOfSums | None) -> Dependence:
    """Find the ties, and measure their design effect and that of any clusters or lags.

    That is the factor by which they raise the variance of the scores of the GLM's
    index columns, on average (Rao and Scott 1981).
    """
    ties = find_ties(sample)
    if sample.wide or (ties is None and covariance is None):
        return Dependence(ties, covariance)

    residual, weights = sample.working(sample.nested.predictor)
    scores = residual * weights
    x = _net_of_linear(sample)
    lengths = np.einsum("ij,ij->i", x, x)
    alone, *tied = (
        float(np.einsum("i,i", lengths, variance)) + 1e-300
        for variance in Dependence(ties).variances(scores, sample.counts)
    )
    effect = 1.0
    if tied and tied[0] / alone > _NEGLIGIBLE:
        # The GLM's lack of fit also looks like dependence among ties. But only rows
        # that are equal in every value can be copies.
        effect = min(tied[0] / alone, sample.nobs / distinct_rows(sample))
    if covariance is not None:
        effect = max(effect, covariance(x, scores).trace() / alone)
    return Dependence(ties, covariance, float(effect) if effect > _NEGLIGIBLE else 1.0)


def _net_of_linear(sample: Sample) -> Array:
    """Return what the linear columns and any fixed effects leave of the index's."""
    if sample.absorbed is None:
        return sample.linear_regression.residuals(sample.x.copy())
    within, p = sample.regression(sample.weights), sample.n_index
    slopes = np.linalg.solve(within.gram[p:, p:], within.gram[p:, :p])
    return within.centred() @ np.vstack([np.eye(p), -slopes])


def distinct_rows(sample: Sample) -> int:
    """Count the rows that differ in some column or in the response."""
    response = (sample.y - sample.y.mean()) / sample.y.std()
    keys = _keys(sample.columns, sample.columns.shape[1], response)
    return len(keys) - _repeats(keys)


def _keys(columns: Array, n_columns: int, also: Array | None = None) -> Array:
    """Return a number shared by rows that agree in the first columns and ``also``."""
    # With transcendental weights, distinct rows of integers get distinct keys.
    weights = np.cos(np.arange(1.0, n_columns + 2))
    keys = _passes.combine(columns, 0, weights[:-1])
    if also is not None:
        keys += weights[-1] * also
    keys /= _RESOLUTION
    return np.rint(keys, out=keys)


def _repeats(keys: Array) -> int:
    """Count the keys that equal an earlier one."""
    ordered = np.sort(keys)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))
