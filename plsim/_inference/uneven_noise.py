"""Guards for a search that may have fitted a few noisy rows, and not the mean."""

import numpy as np
from scipy.special import erf

from plsim._inference.profile import Profile
from plsim._likelihoods.outcomes import OutcomeLikelihood
from plsim._typing import Array

_HUBER = 1.345  # standard deviations, which is 95% efficient for normal errors
_ONE_SIDED = 1.645  # the 5% point of a normal deviate
_HIGHEST_LEVERAGE = 0.9


def noise_at_leverage(fit: Profile, leverage: Array) -> float:
    """Return the errors' variance where a fit is flexible, over their mean variance.

    That is Takeuchi's (1976) factor for the degrees of freedom. It is one unless it is
    significantly more, and leaves out what the sample's design effect holds already.
    """
    sample = fit.sample
    if not sample.likelihood.has_steady_residuals:
        return 1.0
    counts = sample.counts
    own = np.clip(leverage / counts, 0, _HIGHEST_LEVERAGE)
    squares, shares = fit.weights * fit.residual**2, own / (counts @ own)
    mean = squares.sum() / (counts @ (1 - own)) + 1e-300
    ratio = shares @ (squares / (1 - own)) / mean / sample.dependence.design_effect
    error = np.sqrt(2 * counts @ (shares - 1 / sample.nobs) ** 2)
    return float(ratio) if ratio > 1 + _ONE_SIDED * error else 1.0


def huber_share(fit: Profile, simpler: Array) -> float:
    """Return a fit's gain over a ``simpler`` predictor in Huber's loss, as a share.

    The whole is the gain in squares. The share is near one for normal errors, and small
    if the gain comes from a few outliers. Only a GLM with a free dispersion has any.
    """
    sample = fit.sample
    likelihood = sample.likelihood
    if likelihood.fixed_scale is not None or isinstance(likelihood, OutcomeLikelihood):
        return 1.0
    counts = sample.counts
    residuals = np.array([fit.residual + fit.predictor - simpler, fit.residual])
    sizes = np.abs(residuals) * np.sqrt(fit.weights / counts)
    before, after = sizes**2 @ counts
    inner = np.minimum(sizes, _HUBER * np.sqrt(before / sample.nobs))
    gain = np.subtract(*(inner * (2 * sizes - inner)) @ counts) / erf(_HUBER / 2**0.5)
    return float(max(gain, 0) / (before - after)) if before > after else 1.0
