"""How many observations the rows are worth, for choosing the penalties."""

import numpy as np

from plsim._inference.covariance import Covariance
from plsim._splines.penalised import Penalised, invert
from plsim._typing import Array


def design_effect(
    fit: Penalised, covariance: Covariance, sampling_weights: Array | float
) -> float:
    """Return how many observations are worth one independent one, for the curves.

    It is the mean factor by which sampling weights, clusters or lags raise the variance
    of the scores of the curves' slopes (Rao and Scott 1981).
    """
    if covariance.of_sums is None and np.ndim(sampling_weights) == 0:
        return 1.0
    sample, model = fit.sample, fit.model
    x = np.hstack(
        [
            sample.columns[:, b.axis.part] * np.reshape(b.modifier(sample), (-1, 1))
            for b in model.bases
        ]
    )
    linear = np.zeros_like(fit.gram)
    own = slice(model.n_turns, model.n_turns + model.n_linear + 1)
    linear[own, own] = invert(fit.gram[own, own])
    x = fit.point.jacobian.residuals(x, linear)
    x /= np.sqrt(fit.weights @ x**2) + 1e-300
    lengths, scores = np.einsum("ij,ij->i", x, x), fit.residual * fit.weights
    effect = np.average(
        np.broadcast_to(sampling_weights, len(x)),
        weights=fit.weights * lengths + 1e-300,
    )
    if covariance.of_sums is not None:
        effect *= covariance.of_sums(x, scores).trace() / (
            lengths @ (scores**2 / sample.counts) + 1e-300
        )
    return max(float(effect), 1.0)
