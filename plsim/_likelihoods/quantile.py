"""The check loss of a quantile, smoothed by a logistic kernel.

See Fernandes, Guerre and Horta (2021). Every width is a multiple of the *sparsity*, the
reciprocal of the residuals' density at their quantile, and so is free of units.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from plsim._arrays import quantiles
from plsim._likelihoods.outcomes import Evaluation, OutcomeLikelihood
from plsim._typing import Array, IntArray

# Spreads of the response. Beyond them only a row's side matters to the fit, and its
# size would take the digits of the loss.
_FARTHEST = 1e7
_LEAST_OF_RESPONSE, _LEAST_OF_RESIDUALS = 1e-6, 0.05  # the sparsity, over their spreads
_FLAT = 300.0  # widths, beyond which the kernel would underflow


@dataclass(frozen=True, kw_only=True)
class Quantile(OutcomeLikelihood):
    """Twice the check loss at ``q``, smoothed over a ``width``, stands for a deviance.

    The working weights are the ``density``. A fit takes one for all rows, so that its
    dispersion measures the scores' variance anywhere. Each row's own density is then
    ``relative`` times that. A ``tilt`` is added to the slope of each row's loss.
    """

    q: float
    width: Array | float
    density: Array | float
    relative: Array | None = None
    tilt: Array | float = 0.0

    name, mean_name = "quantile regression", "Quantile"
    default_scale, has_steady_residuals = "X2", False

    @classmethod
    def of(cls, y: Array, extras: Mapping[str, Array], **settings: Any) -> Quantile:
        centre, spread = _centre_and_spread(y)
        y = np.clip(y, centre - _FARTHEST * spread, centre + _FARTHEST * spread)
        return cls(
            y, **{"q": 0.5, "width": spread / 4, "density": 1 / spread, **settings}
        )

    @property
    def settings(self) -> dict[str, Any]:
        """What `of` needs to build it again."""
        return {
            key: getattr(self, key) for key in ("q", "width", "density", "relative")
        }

    def evaluate(self, predictor: Array, weights: Array) -> Evaluation:
        gaps = self.y - predictor
        tails = np.exp(-np.minimum(np.abs(gaps) / self.width, _FLAT))
        slope = self.tilt + self.q - 0.5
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
        return np.broadcast_to(self.q * (1 - self.q) / self.density**2, self.y.shape)

    def take(self, rows: IntArray, repeats: Array | float = 1.0) -> Quantile:
        by_row = ("y", "width", "density", "relative", "tilt")
        own = {key: getattr(self, key) for key in by_row}
        return replace(self, **{k: x[rows] for k, x in own.items() if np.ndim(x)})

    def sparsity(self, residuals: Array, weights: Array, nobs: float) -> float:
        """Return the slope of the residuals' quantile function (Siddiqui 1960).

        It stays positive where they are heaped, or where the fit is exact.
        """
        reach = self.reach(nobs)
        shares = [
            max(self.q - reach, self.q / 4),
            min(self.q + reach, 0.75 + self.q / 4),
        ]
        low, high, first, third = quantiles(residuals, weights, [*shares, 0.25, 0.75])
        return max(
            float(high - low) / (shares[1] - shares[0]),
            _LEAST_OF_RESIDUALS * float(third - first),
            _LEAST_OF_RESPONSE * _centre_and_spread(self.y)[1],
        )

    def reach(self, nobs: float) -> float:
        """Return Hall and Sheather's (1988) bandwidth, as a share of the rows."""
        z = special.ndtri(self.q)
        shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
        return float(np.cbrt(1.96**2 * shape / nobs))


def check_loss(residuals: Array, weights: Array, q: float) -> float:
    """Return the sum of the check loss itself."""
    return float(weights @ (residuals * (q - (residuals < 0))))


def _centre_and_spread(y: Array) -> tuple[float, float]:
    """Return the median, and the median distance from it of the other values."""
    gaps = np.abs(y - (centre := float(np.median(y))))
    return centre, float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
