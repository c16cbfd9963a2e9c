"""The chance that a normal or logistic error lies in an interval, also far out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import special

from plsim._typing import Array

ENDLESS = 1e100  # an open end, which unlike infinity can be multiplied by zero


class Interval(NamedTuple):
    """The logarithm of a chance, and its derivatives in the ``(low, high)`` ends.

    The first derivatives are ``(-rates[0], rates[1])``. The information is ``weights``
    on the diagonal, plus the product of the rates on the interval's length.
    """

    log_chance: Array
    rates: tuple[Array, Array]
    weights: tuple[Array, Array]


class Law(ABC):
    """A distribution that is symmetric around zero."""

    @abstractmethod
    def log_cdf(self, x: Array) -> Array:
        """Return the logarithm of the chance to lie below ``x``."""

    @abstractmethod
    def quantile(self, log_chance: Array) -> Array:
        """Undo `log_cdf`."""

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """Return the logarithm of the density."""

    @abstractmethod
    def slope(self, x: Array) -> Array:
        """Return the derivative of `log_density`."""

    @abstractmethod
    def interval(self, low: Array, high: Array) -> Interval:
        """Return the chance to lie between two ends, with its derivatives."""

    def log_chance(self, low: Array, high: Array) -> Array:
        """Return the logarithm of that chance, from the tail that keeps its digits."""
        outer = self.log_cdf(np.minimum(low, -high))
        inner = self.log_cdf(np.minimum(high, -low))
        with np.errstate(invalid="ignore"):  # NumPy 1 warns of a missing row
            return inner + np.log(np.maximum(-np.expm1(outer - inner), 1e-300))


class _Normal(Law):
    def log_cdf(self, x: Array) -> Array:
        return special.log_ndtr(x)

    def quantile(self, log_chance: Array) -> Array:
        return special.ndtri_exp(log_chance)

    def log_density(self, x: Array) -> Array:
        return -(x * x + np.log(2 * np.pi)) / 2

    def slope(self, x: Array) -> Array:
        return -x

    def interval(self, low: Array, high: Array) -> Interval:
        log_chance = self.log_chance(low, high)
        # The bounds are reached only by rounding, thousands of deviations out.
        below, above = (
            np.exp(np.minimum(self.log_density(x) - log_chance, 50))
            for x in (low, high)
        )
        mean = below - above
        weights = (
            np.clip(below * (mean - low), 0, 1),
            np.clip(above * (high - mean), 0, 1),
        )
        return Interval(log_chance, (below, above), weights)


class _Logistic(Law):
    def log_cdf(self, x: Array) -> Array:
        return np.minimum(x, 0) - np.log1p(np.exp(-np.abs(x)))

    def quantile(self, log_chance: Array) -> Array:
        return log_chance - np.log(-np.expm1(log_chance))

    def log_density(self, x: Array) -> Array:
        return self.log_cdf(x) + self.log_cdf(-x)

    def slope(self, x: Array) -> Array:
        return -np.tanh(x / 2)

    def interval(self, low: Array, high: Array) -> Interval:
        share = np.maximum(-np.expm1(low - high), 1e-100)
        narrow = np.exp(low - high) / share
        below, above = special.expit(low), special.expit(-high)
        return Interval(
            self.log_cdf(high) + self.log_cdf(-low) + np.log(share),
            (below + narrow, above + narrow),
            (below * special.expit(-low), above * special.expit(high)),
        )


LAWS: dict[str, Law] = {"probit": _Normal(), "logit": _Logistic()}
