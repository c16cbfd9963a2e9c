"""Checks that enough distinct responses lie around a fitted quantile."""

from collections.abc import Iterator

import numpy as np

from plsim import exceptions
from plsim._inference.fitted import Fitted
from plsim._inputs import Design
from plsim._likelihoods.quantile import Quantile

_FEWEST_BEYOND = 10  # observations
_HEAP = 1 / 3  # of the observations near the quantile


def about_quantile(design: Design, fitted: Fitted) -> Iterator[exceptions.PlsimWarning]:
    """Warn of a quantile that is too extreme, or that lies on a heap of ties."""
    sample = fitted.sample
    if not isinstance(loss := sample.likelihood, Quantile):
        return
    name, size = design.endog_name, float(fitted.leverage.sum())
    beyond = min(loss.q, 1 - loss.q) * sample.nobs
    if beyond < max(size, _FEWEST_BEYOND):
        yield exceptions.QuantileWarning(
            f"Only about {beyond:.1f} observations lie beyond the {loss.q:g} quantile "
            f"of {name}, for {size:.0f} parameters. So the fit is biased towards the "
            "middle, and its errors are rough. Use more rows, fewer terms, or a q "
            "nearer to 0.5."
        )
        return
    near = np.abs(sample.y - fitted.predictor) < loss.reach(sample.nobs) / loss.density
    values, labels = np.unique(sample.y[near], return_inverse=True)
    counts = np.bincount(labels, sample.counts[near], 1)
    # The fit passes through a row for each parameter, with any copies of that row.
    tied = np.bincount(labels, minlength=1)[j := counts.argmax()]
    if tied > size and counts[j] > _HEAP * counts.sum():
        yield exceptions.QuantileWarning(
            f"{name} is heaped at {values[j]:.6g}, the value of many observations that "
            f"lie near their fitted {loss.q:g} quantile. Standard "
            "errors and tests need a continuous response there, and do not hold. Try "
            "another q, or CensoredPLSIM for a limit, or OrderedPLSIM for a few values."
        )
