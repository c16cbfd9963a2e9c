"""Harrell's concordance."""

import numpy as np

from plsim import _kernels
from plsim._likelihoods.risk_sets import RiskSets
from plsim._typing import Array

_TIED = 1e-12  # the gap between two log hazards that rounding can make


def concordance(sets: RiskSets, predictor: Array, weights: Array) -> float:
    """Return the share of pairs in which the row of higher hazard ends first.

    Each event is paired with the rows that are at risk then and outlive it. Equal
    hazards count a half, and a pair has the product of its weights.
    """
    order, ranks = np.argsort(predictor), np.empty(len(predictor), np.intp)
    ranks[order] = np.append(0, np.cumsum(np.diff(predictor[order]) > _TIED))
    rows = np.flatnonzero(sets.last > sets.before)
    last, dies = sets.last[rows], np.isin(rows, sets.events)
    first = sets.strata.searchsorted(sets.strata[last])
    leaves = np.maximum(sets.before[rows], first - 1)
    # Go back through the times. At each, rows leave and the censored join; then the
    # events look at those who are there; and then they join too.
    steps = np.concatenate([3 * leaves + 2, 3 * last + 2 * ~dies, 3 * last[dies] + 1])
    order = np.argsort(-steps)
    own = np.concatenate([rows, rows, sets.events])[order]
    signs = np.repeat([-1.0, 1.0, 0.0], [len(rows), len(rows), dies.sum()])[order]
    changes, looks = signs * weights[own], weights[own] * (signs == 0)
    lower, equal = looks @ _kernels.earlier_weights(ranks[own], changes, len(ranks))
    pairs = looks @ np.cumsum(changes)
    return float((lower + equal / 2) / pairs) if pairs > 0 else np.nan
