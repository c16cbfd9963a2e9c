"""The mean of a censored response, as it is observed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from plsim._inference.margins import Population
from plsim._likelihoods.censored import limits_of
from plsim._typing import Array

# In standard deviations. A limit is never reached from the first, and from beyond the
# second the chance of being seen would underflow.
_NEVER, _FARTHEST = 40.0, 30.0


@dataclass(frozen=True)
class ClippedNormal:
    """A normal variable that is clipped to limits, as a function of its own mean."""

    sigma: float
    left: Any
    right: Any

    def derivatives(self, latent: Array) -> tuple[Array, Array, Array]:
        """Return the clipped mean, and two derivatives. The first is a probability."""
        a, b = self._standardised(latent)
        mean = np.clip(latent, self.left, self.right)
        mean += self.sigma * (_overshoot(a) - _overshoot(b))
        sign = np.where(a > 0, -1, 1)  # so that small chances are subtracted
        seen = sign * (special.ndtr(sign * b) - special.ndtr(sign * a))
        return mean, seen, (_density(a) - _density(b)) / self.sigma

    def by_log_sigma(self, latent: Array) -> tuple[Array, Array]:
        """Return the derivatives in log sigma of the mean, and of its slope."""
        a, b = self._standardised(latent)
        at_a, at_b = _density(a), _density(b)
        return self.sigma * (at_a - at_b), a * at_a - b * at_b

    def _standardised(self, latent: Array) -> tuple[Array, Array]:
        return (
            np.clip((self.left - latent) / self.sigma, -_NEVER, _FARTHEST),
            np.clip((self.right - latent) / self.sigma, -_FARTHEST, _NEVER),
        )


@dataclass(frozen=True)
class ObservedMean:
    """The `Quantity`, with limits from the rows or else the ``settings``.

    All the rows' limits lie within ``ends``.
    """

    sigma: float
    settings: Mapping[str, Any]
    ends: tuple[float, float]

    def derivatives(
        self, predictor: Array, rows: Population
    ) -> tuple[Array, Array, Array]:
        """Return the mean, and two derivatives in the predictor."""
        return self._of(rows).derivatives(predictor)

    def by_nuisance(
        self, predictor: Array, rows: Population, by_value: Array, by_first: Array
    ) -> Array:
        """Return the derivative in log sigma of some sums of means and slopes."""
        of_mean, of_slope = self._of(rows).by_log_sigma(predictor)
        return np.array([by_value @ of_mean + by_first @ of_slope])

    def limits(self, mean: Array, margin: Array) -> tuple[Array, Array]:
        """Return ``mean -+ margin``, cut at the `ends`."""
        return np.clip(mean - margin, *self.ends), np.clip(mean + margin, *self.ends)

    def _of(self, rows: Population) -> ClippedNormal:
        return ClippedNormal(self.sigma, *limits_of(rows.extras, self.settings))


def _density(t: Array) -> Array:
    return np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)


def _overshoot(t: Array) -> Array:
    """Return the mean amount by which a standard normal exceeds ``abs(t)``."""
    return _density(t) - np.abs(t) * special.ndtr(-np.abs(t))
