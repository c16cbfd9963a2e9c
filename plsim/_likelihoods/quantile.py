"""The check loss of a quantile, smoothed by a logistic kernel.

See Fernandes, Guerre and Horta (2021). Every width is a multiple of the *sparsity*, the
reciprocal of the residuals' density at their quantile, and so is free of units.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from plsim._arrays import quantiles, sum_of_squares
from plsim._likelihoods.base import Likelihood
from plsim._likelihoods.outcomes import Evaluation, OutcomeLikelihood
from plsim._typing import Array, IntArray

# Spreads of the response. Beyond them only a row's side matters to the fit, and its
# size would take the digits of the loss.
_FARTHEST = 1e7
_LEAST_OF_RESPONSE, _LEAST_OF_RESIDUALS = 1e-6, 0.05  # the sparsity, over their spreads
_FEWEST = 10  # observations on a side of the quantile, that measure its density
_FLAT = 300.0  # widths, beyond which the kernel would underflow


@dataclass(frozen=True, kw_only=True)
class Quantile(OutcomeLikelihood):
    """Twice the check loss at ``q``, smoothed over a ``width``, stands for a deviance.

    The working weights are the rows' mean ``density``, so that the dispersion measures
    the scores' variance anywhere. Each row's own is ``relative`` times that.
    """

    q: float
    width: float
    density: float
    spread: float  # of the response
    relative: Array | None = None

    name, mean_name = "quantile regression", "Quantile"
    default_scale, has_steady_residuals, has_kink = "X2", False, True

    def __post_init__(self) -> None:
        scale = self.q * (1 - self.q) / self.density
        object.__setattr__(self, "fixed_scale", scale)

    @classmethod
    def of(cls, y: Array, extras: Mapping[str, Array], **settings: Any) -> Quantile:
        centre, spread = _centre_and_spread(y)
        y = np.clip(y, centre - _FARTHEST * spread, centre + _FARTHEST * spread)
        first: dict[str, Any] = {"q": 0.5, "width": spread / 4, "density": 1 / spread}
        return cls(y, spread=spread, **first | settings)

    @property
    def settings(self) -> dict[str, Any]:
        """What `of` needs to build it again."""
        return {
            key: getattr(self, key) for key in ("q", "width", "density", "relative")
        }

    def evaluate(self, predictor: Array, weights: Array) -> Evaluation:
        gaps = self.y - predictor
        tails = np.exp(-np.minimum(np.abs(gaps) / self.width, _FLAT))
        slope = self.q - 0.5
        losses = slope * gaps + np.abs(gaps) / 2 + self.width * np.log1p(tails)
        scores = slope + np.copysign(1 / (1 + tails) - 0.5, gaps)
        return Evaluation(
            scores / self.density, weights * self.density, 2 * float(weights @ losses)
        )

    def first_guess(self, weights: Array) -> Array:
        return np.full(len(self.y), quantiles(self.y, weights, self.q))

    def observed_information(
        self, predictor: Array, residual: Array, weights: Array
    ) -> Array | None:
        return self.relative

    def residual_variances(self) -> Array:
        return np.full(len(self.y), self.q * (1 - self.q) / self.density**2)

    def n_informative(self, counts: Array) -> float:
        return 4 * self.q * (1 - self.q) * float(counts.sum())

    def take(self, rows: IntArray, repeats: Array | float = 1.0) -> Quantile:
        relative = None if self.relative is None else self.relative[rows]
        return replace(self, y=self.y[rows], relative=relative)

    def sparsity(self, residuals: Array, weights: Array, nobs: float) -> float:
        """Return the slope of the residuals' quantile function (Siddiqui 1960).

        It is taken against normal scores, which leaves little bias in the tails. It
        stays positive where the residuals are heaped, or where the fit is exact.
        """
        reach = self.reach(nobs)
        shares = [
            max(self.q - reach, self.q / 4),
            min(self.q + reach, (3 + self.q) / 4),
        ]
        low, high, first, third = quantiles(residuals, weights, [*shares, 0.25, 0.75])
        lower, upper, middle = special.ndtri([*shares, self.q])
        return max(
            float((high - low) / (upper - lower) / stats.norm.pdf(middle)),
            _LEAST_OF_RESIDUALS * float(third - first),
            _LEAST_OF_RESPONSE * self.spread,
        )

    def reach(self, nobs: float) -> float:
        """Return Hall and Sheather's (1988) bandwidth, as a share of the rows."""
        z = special.ndtri(self.q)
        shape = 1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1)
        return max(float(np.cbrt(1.96**2 * shape / nobs)), min(_FEWEST / nobs, 0.4))


@dataclass(frozen=True, kw_only=True)
class Expanded(Likelihood):
    """The check loss to second order: least squares, weighted by the ``densities``."""

    q: float
    densities: Array

    name = Quantile.name

    def working(self, predictor: Array, weights: Array) -> tuple[Array, Array]:
        return self.y - predictor, weights * self.densities

    def deviance(self, predictor: Array, weights: Array) -> float:
        return sum_of_squares(*self.working(predictor, weights))

    def first_guess(self, weights: Array) -> Array:
        return self.y

    def residual_variances(self) -> Array:
        return self.q * (1 - self.q) / self.densities**2

    def take(self, rows: IntArray, repeats: Array | float = 1.0) -> Expanded:
        return replace(self, y=self.y[rows], densities=self.densities[rows])


def check_loss(residuals: Array, weights: Array, q: float) -> float:
    """Return the sum of the check loss itself."""
    return float(weights @ (residuals * (q - (residuals < 0))))


def _centre_and_spread(y: Array) -> tuple[float, float]:
    """Return the median, and the median distance from it of the other values."""
    gaps = np.abs(y - (centre := float(np.median(y))))
    return centre, float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
