"""The residuals of proportional hazards. Each is that of a single observation."""

import numpy as np
from scipy import special

from plsim._likelihoods.cox import Baseline
from plsim._typing import Array


def martingale(baseline: Baseline) -> Array:
    """Return the number of events, less the hazard that each row has met."""
    return baseline.scores(np.ones((len(baseline.jumps), 1)))[:, 0] / baseline.weights


def deviance(baseline: Baseline) -> Array:
    """Return the martingale residuals on a scale that makes them more symmetric."""
    residual, status = martingale(baseline), np.zeros(len(baseline.weights))
    status[baseline.sets.events] = 1
    squares = -2 * (residual + special.xlogy(status, status - residual))
    return np.sign(residual) * np.sqrt(np.maximum(squares, 0))


def schoenfeld(baseline: Baseline, columns: Array) -> Array:
    """Return each event's columns, less their means at risk. Other rows are NaN."""
    sets, columns = baseline.sets, columns - columns.mean(axis=0)
    expected = sets.at_events(np.ones(len(columns)), baseline.means(columns))
    residuals = np.full(columns.shape, np.nan)
    residuals[sets.events] = (columns - expected)[sets.events]
    return residuals


def score(baseline: Baseline, columns: Array) -> Array:
    """Return each row's share in the partial likelihood's scores of some columns."""
    columns, ones = columns - columns.mean(axis=0), np.ones(len(baseline.jumps))
    return baseline.timed(baseline.scores, columns, ones) / baseline.weights[:, None]
