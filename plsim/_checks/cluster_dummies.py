"""The coefficients of which clusters cannot estimate the error."""

import numpy as np

from plsim._inference.covariance import Covariance
from plsim._inputs import Design
from plsim._typing import BoolArray


def cluster_dummies(design: Design, covariance: Covariance) -> BoolArray:
    """Mark the linear coefficients that single out one cluster, in any coding.

    Such a column makes its cluster's residuals sum to zero, so they show no error.
    """
    marked, exog = np.zeros(len(design.names), bool), design.exog
    for labels in () if covariance.groups is None else covariance.groups:
        delegates = np.zeros(labels.max() + 1, np.intp)  # one row of each cluster
        delegates[labels] = np.arange(len(labels))
        for j in np.flatnonzero(np.count_nonzero(exog[delegates], axis=0) <= 1):
            marked[j] |= np.ptp(labels[exog[:, j] != 0]) == 0
        for term in design.terms:
            if len(columns := list(term.columns)) >= len(delegates) - 1:
                own = exog[:, columns]
                marked[columns] |= np.array_equal(own, own[delegates[labels]])
    # The linear coefficients come last.
    linear = marked[design.n_index :][: design.n_linear]
    return np.pad(linear, (len(design.coefficient_names) - len(linear), 0))
