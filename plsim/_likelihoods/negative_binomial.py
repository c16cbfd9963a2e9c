"""The negative binomial whose variance is ``mean + alpha * mean**2``.

Its logarithm is split into minus half the deviance, and the peak that a count has at
its own mean. The peak is needed only for each distinct count. Both are written so that
they lose no digits as ``alpha`` tends to zero, where they are Poisson's.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import special
from statsmodels.genmod import families

from plsim._likelihoods.glm import Poisson
from plsim._likelihoods.nuisance import Parameters
from plsim._likelihoods.outcomes import Evaluation, OutcomeLikelihood
from plsim._typing import Array, BoolArray, IntArray

_LARGEST_ALPHA = 1e8  # reached only by a resample without events
_MOST_STEPS, _SETTLED = 100, 1e-9  # the second is in standard errors
# Below this, a series stands for (x - log(1 + x) - x**2 / 2) / x**3.
_SMALL, _LOG_SERIES = 0.01, np.array([(-1) ** k / k for k in range(3, 10)])
# The error of Stirling's formula for log gamma(z), in powers of 1 / z.
_STIRLING = np.array([0, 1 / 12, 0, -1 / 360, 0, 1 / 1260, 0, -1 / 1680, 0, 1 / 1188])
_STIRLING_SERIES = np.array([np.pad(polyder(_STIRLING, k), (0, k)) for k in range(3)]).T


@dataclass(frozen=True)
class NegativeBinomial2(OutcomeLikelihood):
    """Counts with the log link. ``alpha`` is estimated, unless it is held at zero.

    Where it is zero there is no nuisance parameter, so that the fit is Poisson's.
    """

    held_at_zero: bool = False

    name, ancillary = "the negative binomial model", ("alpha",)
    supports = frozenset({"spline", "absorb", "first_stage"})

    @classmethod
    def of(
        cls, y: Array, extras: Mapping[str, Array], **settings: Any
    ) -> NegativeBinomial2:
        return cls(y, Poisson.of(families.Poisson(), y, np.ones(1)).mean_function)

    def evaluate(self, predictor: Array, weights: Array) -> Evaluation:
        function = self.mean_function
        mean = np.exp(safe := function.safe(predictor))
        profile = _Profile(self.y, mean, weights, *self._distinct)
        alpha, nuisance = 0.0, None
        if not self.held_at_zero:
            alpha, nuisance = profile.best()
        residual = self.y / mean - 1
        # Under separation the predictor would diverge, so stop it at its bound.
        if safe is not predictor:
            residual[safe == np.where(residual < 0, function.low, function.high)] = 0
        working = weights * mean / (1 + alpha * mean)
        return Evaluation(residual, working, profile.deviance(alpha), nuisance)

    def alpha(self, predictor: Array, weights: Array) -> float:
        """Return the best ``alpha`` at a predictor."""
        found = self.nuisance(predictor, weights)
        return float(found.values[0]) if isinstance(found, Parameters) else 0.0

    def observed_information(
        self, predictor: Array, residual: Array, weights: Array
    ) -> Array | None:
        if not (alpha := self.alpha(predictor, weights)):
            return None
        mean = self.mean_function.safe_mean(predictor)
        return (1 + alpha * self.y) / (1 + alpha * mean)

    def first_guess(self, weights: Array) -> Array:
        return self._poisson.first_guess(weights)

    def ends(self) -> list[BoolArray]:
        return self._poisson.ends()

    def exact_predictor(self) -> Array:
        return self._poisson.exact_predictor()

    @property
    def _poisson(self) -> Poisson:
        return Poisson(self.y, self.mean_function)

    @cached_property
    def _distinct(self) -> tuple[Array, IntArray]:
        return np.unique(self.y, return_inverse=True)


def unit_deviances(y: Array, mean: Array, alpha: float) -> Array:
    """Return each count's deviance at a given ``alpha``."""
    gap = y - mean
    own = special.xlog1py(y, gap / (mean * (1 + alpha * y)))
    if not alpha:
        return 2 * (own - gap)
    x = alpha * gap / (1 + alpha * mean)
    logs = np.log((1 + alpha * y) / (1 + alpha * mean))
    near = np.flatnonzero(np.abs(x) < _SMALL)
    logs[near] = np.log1p(x[near])
    return 2 * (own - logs / alpha)


class _Profile:
    """The likelihood of ``alpha`` at given means. ``y`` is ``counts[places]``."""

    def __init__(
        self, y: Array, mean: Array, weights: Array, counts: Array, places: IntArray
    ) -> None:
        self.y, self.mean, self.weights, self.gap = y, mean, weights, y - mean
        self.counts, self.places = counts, places
        self.masses = np.bincount(places, weights)

    def deviance(self, alpha: float) -> float:
        """Return minus twice the log-likelihood."""
        counts = self.counts
        poisson = special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)
        peaks = self.masses @ (poisson + _peak(counts, alpha)[0])
        own = self.weights @ unit_deviances(self.y, self.mean, alpha)
        return float(own - 2 * peaks)

    def best(self) -> tuple[float, Parameters | None]:
        """Return the maximum, with its scores and information unless it is zero."""
        excess = self.weights * (self.gap**2 - self.y)
        rises = excess.sum() > 0  # at zero
        # A few large counts can put a lesser peak at zero, so start from moments that
        # limit their say.
        damping = (1 + self.mean) ** -2
        alpha = float(excess @ damping / (self.weights @ (self.mean**2 * damping)))
        if alpha <= 0 and not rises:
            return 0.0, None
        alpha, low, high = float(np.clip(alpha, 1e-3, 100)), 0.0, _LARGEST_ALPHA
        for _ in range(_MOST_STEPS):
            by_row, by_count, information = self._derivatives(alpha)
            score = float(self.weights @ by_row + self.masses @ by_count)
            low, high = (alpha, high) if score > 0 else (low, alpha)
            if score**2 < _SETTLED**2 * information or high - low < 1e-12 * high:
                break
            new = alpha + score / information if information > 0 else np.inf
            if not low < new < min(high, 4 * alpha):
                new = min((low + high) / 2, 4 * alpha) if low else high / 8
            if new * self.counts[-1] < 1e-6 and not rises:
                return 0.0, None
            alpha = new
        if not rises and self.deviance(0.0) <= self.deviance(alpha):
            return 0.0, None
        scores = self.weights * (by_row + by_count[self.places])
        return alpha, Parameters(
            np.array([alpha]), scores[:, None], None, np.array([[abs(information)]])
        )

    def _derivatives(self, alpha: float) -> tuple[Array, Array, float]:
        """Return the rows' and the counts' parts of the scores, and the information."""
        inverse, above = 1 / (1 + alpha * self.mean), 1 + alpha * self.y
        shrunk = self.gap * inverse
        x, squares = alpha * shrunk, shrunk**2
        by_row = (x - np.log(above * inverse)) / alpha**2
        third = (by_row - squares / 2) / alpha
        near = np.flatnonzero(np.abs(x) < _SMALL)
        third[near] = squares[near] * shrunk[near] * polyval(x[near], _LOG_SERIES)
        by_row[near] = squares[near] / 2 + alpha * third[near]
        _, by_count, second = _peak(self.counts, alpha)
        own = self.weights @ (squares * self.y / above + 2 * third)
        return by_row, by_count, float(own - self.masses @ second)


def _peak(counts: Array, alpha: float) -> tuple[Array, Array, Array]:
    """Return what ``alpha`` adds to the counts' peaks, and two derivatives in it."""
    inverse = 1 / (1 + alpha * np.append(counts, 0.0))
    value, first, second = _stirling_error(alpha * inverse)
    second = second * inverse**4
    second[:-1] -= 2 * (first * inverse**3)[:-1] * counts
    first, shrunk = first * inverse**2, counts * inverse[:-1]
    return (
        value[:-1] - value[-1] - np.log1p(alpha * counts) / 2,
        first[:-1] - first[-1] - shrunk / 2,
        second[:-1] - second[-1] + shrunk**2 / 2,
    )


def _stirling_error(t: Array) -> Array:
    """Return the error of Stirling's log gamma at ``1 / t``, and two derivatives."""
    parts = polyval(t, _STIRLING_SERIES)
    z = 1 / t[exact := t > 1 / 16]
    value = special.gammaln(z) - (z - 0.5) * np.log(z) + z - np.log(2 * np.pi) / 2
    first = special.digamma(z) - np.log(z) + 0.5 / z
    second = special.zeta(2, z) - 1 / z - 0.5 / z**2
    parts[:, exact] = value, -first * z**2, second * z**4 + 2 * first * z**3
    return parts
