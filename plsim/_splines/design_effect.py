"""How many observations the rows are worth, for choosing the penalties."""

from dataclasses import replace

import numpy as np

from plsim._arrays import sum_of_squares
from plsim._inference.covariance import Covariance
from plsim._linear.design_effect import distinct_rows, find_ties
from plsim._linear.sample import Sample
from plsim._smoothing.dependence import Dependence
from plsim._splines.penalised import Penalised, invert
from plsim._typing import Array, IntArray


def design_effect(
    fit: Penalised, covariance: Covariance, sampling_weights: Array | float
) -> float:
    """Return how many observations are worth one independent one, for the curves.

    It is the mean factor by which sampling weights, clusters, lags or copies of rows
    raise the variance of the scores of the curves' slopes (Rao and Scott 1981).
    """
    sample, model = fit.sample, fit.model
    x = np.hstack([sample.columns[:, basis.axis.part] for basis in model.bases])
    copies = _copies(fit, replace(sample, columns=x, n_index=x.shape[1]))
    if covariance.of_sums is None and np.ndim(sampling_weights) == 0 and copies is None:
        return 1.0
    ends = np.cumsum(
        [basis.axis.part.stop - basis.axis.part.start for basis in model.bases]
    )
    for own, basis in zip(np.split(x, ends[:-1], axis=1), model.bases, strict=True):
        own *= np.reshape(basis.modifier(sample), (-1, 1))
    linear = np.zeros_like(fit.gram)
    part = slice(model.n_turns, model.n_turns + model.n_linear + 1)
    linear[part, part] = invert(fit.gram[part, part])
    x = fit.point.jacobian.residuals(x, linear)
    x /= np.sqrt(fit.weights @ x**2) + 1e-300
    lengths, scores = np.einsum("ij,ij->i", x, x), fit.residual * fit.weights
    ties, most = copies or (None, 1.0)
    alone, *totals = (
        lengths @ own + 1e-300
        for own in Dependence(ties).variances(scores, sample.counts)
    )
    totals = [min(total, most * alone) for total in totals]
    if covariance.of_sums is not None:
        totals.append(covariance.of_sums(x, scores).trace())
    uneven = np.average(
        np.broadcast_to(sampling_weights, len(x)),
        weights=fit.weights * lengths + 1e-300,
    )
    return max(float(uneven * max(totals, default=alone) / alone), 1.0)


def _copies(fit: Penalised, arguments: Sample) -> tuple[IntArray, float] | None:
    """Label the rows with equal arguments, if they share most of their residuals.

    Lack of fit also looks like that. So with the labels comes a limit on their effect:
    the mean number of rows that are equal in the response too.
    """
    if (ties := find_ties(arguments)) is None:
        return None
    sums = np.bincount(ties, fit.weights * fit.residual)
    masses = np.bincount(ties, fit.weights) + 1e-300
    total = sum_of_squares(fit.residual, fit.weights)
    within = total - (sums**2 / masses).sum()
    if within / (arguments.nobs - len(sums)) > total / arguments.nobs / 2:
        return None
    return ties, arguments.nobs / distinct_rows(arguments)
