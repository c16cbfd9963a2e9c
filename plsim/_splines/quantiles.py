"""What a fit of quantiles needs beyond a likelihood's. Other fits pass unchanged.

The search smooths the check loss widely, which leaves few local optima. The estimate is
then `sharpened`, so that no smoothing bias is left. Tests run on its expansion.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from plsim._arrays import quantiles, weighted_mean
from plsim._inference.noise import Noise
from plsim._likelihoods.quantile import Expanded, Quantile
from plsim._linear.least_squares import LeastSquares
from plsim._linear.sample import Sample
from plsim._splines.criterion import tuned
from plsim._splines.penalised import Penalised
from plsim._typing import Array

# Widths are in units of q (1 - q) times the sparsity. At this one the estimate differs
# from that of the check loss by about sqrt(0.39 * _NARROW) standard errors.
_NARROW = 0.01
_RATE = 0.4  # at which the search's width shrinks (He, Pan, Tan and Zhou 2023)
_MOST_MATCHES, _MATCHED = 12, 0.2  # the second is a change in logarithms


def rescaled(fit: Penalised, descend: Callable[[Penalised], Penalised]) -> Penalised:
    """Refit until the loss has the width and the density that suit its residuals."""
    for _ in range(_MOST_MATCHES):
        if not isinstance(loss := fit.sample.likelihood, Quantile):
            break
        residuals = fit.sample.y - fit.predictor + _pulls(fit)
        sparsity = max(_sparsity(fit, residuals), _bulk(fit, residuals))
        width = _wide(fit, sparsity)
        changes = np.log([width / loss.width, sparsity * loss.density])
        if np.abs(changes).max() < _MATCHED:
            break
        new = replace(loss, width=width, density=1 / sparsity, relative=None)
        fit = descend(tuned(_under(fit, new)))
    return fit


def scaled_like(sample: Sample, other: Sample) -> Sample:
    """Give a sample's loss the width and the density that suited other rows."""
    loss, known = sample.likelihood, other.likelihood
    if not (isinstance(loss, Quantile) and isinstance(known, Quantile)):
        return sample
    width = known.width * (other.nobs / sample.nobs) ** _RATE
    return replace(sample, likelihood=replace(loss, width=width, density=known.density))


def sharpened(fit: Penalised) -> Penalised:
    """Return the same parameters and penalties, under all but the check loss itself."""
    loss = _loss(fit)
    narrow = _NARROW * loss.q * (1 - loss.q) * _sparsity(fit, loss.y - fit.predictor)
    return _under(fit, replace(loss, width=min(narrow, loss.width)))


def with_densities(fit: Penalised) -> Penalised:
    """Estimate each row's density at its quantile, by Powell's (1991) kernel.

    The kernel's width follows the rows' spreads. Where few rows lie within it for each
    parameter, its values are drawn towards what those spreads imply.
    """
    loss, sample = _loss(fit), fit.sample
    gaps, pulls = sample.y - fit.predictor, _pulls(fit)
    spreads = _spreads(fit, gaps + pulls)
    residuals = gaps / spreads + pulls
    sparsity, reach = _sparsity(fit, residuals), loss.reach(sample.nobs)
    above = special.expit(-np.abs(residuals) / (reach * sparsity))
    kernel = above * (1 - above) + 1e-300
    size = fit.edf.sum()
    share = size / (size + reach * sample.nobs)
    kernel *= (1 - share) / weighted_mean(kernel, sample.weights)
    densities = (kernel + share) / (sparsity * spreads)
    density = weighted_mean(densities, sample.weights)
    return _under(fit, replace(loss, density=density, relative=densities / density))


def for_tests(fit: Penalised) -> Penalised:
    """Return the fit under the loss's expansion, whose weights are the densities.

    Projections need those weights if the spread varies. Each row keeps its score.
    """
    loss = fit.sample.likelihood
    if not isinstance(loss, Quantile) or loss.relative is None:
        return fit
    y = fit.predictor + fit.residual / loss.relative
    own = Expanded(y, q=loss.q, densities=loss.density * loss.relative)
    return _under(fit, replace(own, fixed_scale=loss.fixed_scale))


@dataclass(frozen=True)
class QuantileNoise(Noise):
    """The errors of independent rows, each below its quantile by chance ``q``."""

    @property
    def deviations(self) -> Array:
        """The standard deviation of each row's draws."""
        return np.sqrt(self._loss.residual_variances() / self.sample.counts)

    @property
    def _loss(self) -> Expanded:
        assert isinstance(self.sample.likelihood, Expanded)
        return self.sample.likelihood

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return working errors, a column for each replication."""
        loss, counts = self._loss, self.sample.counts[:, None]
        shape = len(counts), size
        below: Array
        if counts.max() > 1:
            below = rng.binomial(counts.astype(np.int64), loss.q, shape) / counts
        else:
            below = 1.0 * (rng.random(shape) < loss.q)
        return (loss.q - below) / loss.densities[:, None]


def _loss(fit: Penalised) -> Quantile:
    loss = fit.sample.likelihood
    assert isinstance(loss, Quantile)
    return loss


def _under(fit: Penalised, loss: Quantile | Expanded) -> Penalised:
    return fit.on(replace(fit.sample, likelihood=loss))


def _sparsity(fit: Penalised, residuals: Array) -> float:
    return _loss(fit).sparsity(residuals, fit.sample.weights, fit.sample.nobs)


def _bulk(fit: Penalised, residuals: Array) -> float:
    """Return the size of the larger residuals, beside any heap at the median response.

    A heap, or some quiet rows, can raise the mean density without limit. Penalties that
    were chosen for that density would let the curves follow the other rows' noise.
    """
    y, weights = fit.sample.y, fit.sample.weights
    rows = y != quantiles(y, weights, 0.5)
    if not rows.any():
        return 0.0
    return 1.25 * float(quantiles(np.abs(residuals[rows]), weights[rows], 2 / 3))


def _wide(fit: Penalised, sparsity: float) -> float:
    """Return the search's width."""
    q, nobs = _loss(fit).q, fit.sample.nobs
    return float(
        q * (1 - q) * sparsity * ((fit.edf.sum() + np.log(nobs)) / nobs) ** _RATE
    )


def _pulls(fit: Penalised) -> Array:
    """Return how far each row has drawn the fit towards itself, to first order.

    Unless that is undone, the rows that the fit passes through look like density.
    """
    counts = fit.sample.counts
    leverage = fit.point.jacobian.leverage(fit.inverse, counts) / counts
    return leverage * fit.residual


def _spreads(fit: Penalised, residuals: Array) -> Array:
    """Return each row's rough scale, with a harmonic mean of one.

    Its logarithm is linear in the columns, and quadratic in the fitted quantile. It is
    shrunk by what chance would explain.
    """
    sample, weights = fit.sample, fit.sample.weights
    sizes = np.abs(residuals)
    typical = quantiles(sizes, weights, 0.5) + _loss(fit).width
    logs = np.log(np.clip(sizes / typical, 0.01, 100.0))
    low, middle, high = quantiles(fit.predictor, weights, [0.02, 0.5, 0.98])
    own = (np.clip(fit.predictor, low, high) - middle) / (high - low + typical)
    columns = np.column_stack([np.clip(sample.columns, -3, 3), own, own**2])
    logs -= weighted_mean(logs, weights)
    fitted = LeastSquares(columns, None, weights).fit(logs)[1]
    chance = columns.shape[1] * weighted_mean((logs - fitted) ** 2, weights)
    spreads = np.exp(fitted * max(1 - chance / (weights @ fitted**2 + 1e-300), 0.0))
    return spreads * weighted_mean(1 / spreads, weights)
