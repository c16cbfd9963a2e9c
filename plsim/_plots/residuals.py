"""Residuals in the forms that plots need."""

import numpy as np
from scipy import stats

from plsim._arrays import weighted_mean
from plsim._likelihoods.base import Likelihood
from plsim._typing import Array

# Not a seed that users pick, or the jitter would repeat their own simulated draws.
_SEED = 0x5D1E_77A3


def quantile_residuals(
    likelihood: Likelihood, mean: Array, weights: Array
) -> Array | None:
    """Return Dunn and Smyth's (1996) residuals, or None unless ``y`` is a count.

    They are standard normal under the model, where Pearson's fall on a few curves.
    The random part is seeded, so that a plot is the same each time.
    """
    y = likelihood.y
    counts = np.round(y * weights)
    if not np.allclose(counts, y * weights, rtol=0, atol=1e-6):
        return None
    if (law := likelihood.count_distribution(mean, weights)) is None:
        return None
    share, mass = np.random.default_rng(_SEED).random(len(y)), law.pmf(counts)
    below = law.cdf(counts - 1) + share * mass
    above = law.sf(counts) + (1 - share) * mass
    # Working from the nearer tail keeps the digits of an outlier.
    size = stats.norm.isf(np.maximum(np.minimum(below, above), 1e-300))
    return np.where(below < above, -size, size)


def binned_means(x: Array, y: Array, weights: Array, most: int) -> Array:
    """Return the means of ``x`` and ``y`` in runs of equal weight along ``x``."""
    order = np.argsort(x)
    passed = np.cumsum(weights[order])
    count = int(np.clip(len(x) // 10, 1, most))
    ends = np.searchsorted(passed, passed[-1] * np.arange(1, count) / count)
    runs = [run for run in np.split(order, ends) if len(run)]
    return np.array(
        [
            [weighted_mean(values[run], weights[run]) for run in runs]
            for values in (x, y)
        ]
    )
