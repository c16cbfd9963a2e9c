"""Tobin's likelihood of a normal response that is censored at known limits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from plsim._arrays import weighted_mean
from plsim._likelihoods.nuisance import Nuisance, Parameters
from plsim._likelihoods.outcomes import Evaluation, OutcomeLikelihood
from plsim._typing import Array, BoolArray, IntArray

NO_LIMITS = {"left": -np.inf, "right": np.inf}
_FARTHEST = 12.0  # standard deviations beyond its limit, where a row keeps some weight
_MOST_STEPS, _SETTLED = 100, 1e-11  # the second is a share of sigma


def limits_of(
    extras: Mapping[str, Array], settings: Mapping[str, Any]
) -> tuple[Any, Any]:
    """Return the left and the right limit, each as a column or as one number."""
    left, right = (extras.get(k, settings.get(k, x)) for k, x in NO_LIMITS.items())
    return left, right


def is_at(y: Array, limit: Any) -> BoolArray:
    """Mark the responses at their limit, as far as single precision can tell."""
    slack = np.minimum(np.finfo(np.float32).eps * np.abs(limit), 1e-6 * np.ptp(y))
    return np.abs(y - limit) <= slack


@dataclass(frozen=True, kw_only=True)
class Censored(OutcomeLikelihood):
    """A row's ``side`` is -1 at its left limit, 1 at its right, and otherwise zero.

    The nuisance parameter is the logarithm of sigma, which an exact fit leaves at
    ``least_sigma``. The working weights are the observed ones.
    """

    side: Array
    least_sigma: float

    name, mean_name, ancillary = "a censored response", "Latent mean", ("sigma",)
    supports = frozenset({"spline", "first_stage"})
    ancillary_logged, has_steady_residuals = True, False

    @classmethod
    def of(cls, y: Array, extras: Mapping[str, Array], **settings: Any) -> Censored:
        left, right = limits_of(extras, settings)
        side = np.where(is_at(y, left), -1.0, is_at(y, right))
        least = max(1e-8 * y.std(), 1e-14 * np.abs(y).max())
        return cls(y, fixed_scale=1.0, side=side, least_sigma=float(least))

    def evaluate(self, predictor: Array, weights: Array) -> Evaluation:
        rows, residual = self._censored, self.y - predictor
        side, seen = self.side[rows], np.where(self.side == 0, weights, 0.0)
        beyond, own = -side * residual[rows], weights[rows]
        n_seen, squares = seen.sum(), float(seen @ residual**2)
        sigma = max(_best_sigma(n_seen, squares, beyond, own), self.least_sigma)
        z, u = residual / sigma, np.minimum(beyond / sigma, _FARTHEST)
        ratio, excess = mills_ratio(u)
        deviance = n_seen * np.log(2 * np.pi * sigma**2) + squares / sigma**2
        deviance -= 2 * own @ special.log_ndtr(u)

        working = weights / sigma**2
        working[rows] *= ratio * excess
        residual[rows] = side * sigma / excess
        scores, between, shared = z**2 - 1, 2 * z, ratio * (1 - u * excess)
        scores[rows], between[rows] = -ratio * u, side * shared
        information = 2 * squares / sigma**2 - own @ (u * shared)
        nuisance = Parameters(
            np.log([sigma]),
            (weights * scores)[:, None],
            (weights * between / sigma)[:, None],
            np.array([[information]]),
        )
        if sigma == self.least_sigma:  # it no longer follows the predictor
            known = np.array([[2 * weights.sum()]])
            nuisance = replace(nuisance, between=None, information=known)
        return Evaluation(residual, working, float(deviance), nuisance)

    def why_unbounded(self, nuisance: Nuisance | None) -> str | None:
        if nuisance is None or not nuisance.is_orthogonal:
            return None
        return (
            "the uncensored rows are fitted exactly, so sigma tends to zero, and the "
            "errors and the log-likelihood mean nothing. Use fewer columns, and check "
            "that none is made from the response."
        )

    def first_guess(self, weights: Array) -> Array:
        return np.full(len(self.y), weighted_mean(self.y, weights))

    def n_informative(self, counts: Array) -> float:
        return float(counts @ (self.side == 0))

    def sides(self) -> Array:
        return self.side

    def take(self, rows: IntArray, repeats: Array | float = 1.0) -> Censored:
        return replace(self, y=self.y[rows], side=self.side[rows])

    @cached_property
    def _censored(self) -> IntArray:
        return np.flatnonzero(self.side)


def mills_ratio(u: Array) -> tuple[Array, Array]:
    """Return the normal density over its distribution function, and that plus ``u``."""
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-u / np.sqrt(2))
    excess, far = ratio + u, np.flatnonzero(u < -1e3)
    excess[far] = 2 / u[far] ** 3 - 1 / u[far]
    return ratio, excess


def _best_sigma(n_seen: float, squares: float, beyond: Array, weights: Array) -> float:
    """Maximise in ``1 / sigma``, in which the log-likelihood is concave (Olsen 1978).

    ``beyond`` is how far the censored rows' predictors lie beyond their limits. Each
    step solves the equation in which only those rows' part is linearised.
    """
    total = squares + weights @ np.minimum(beyond, 0) ** 2
    if not total > 0:
        return 0.0
    n_seen = max(n_seen, 1e-8 * weights.sum())  # a resample may have no such row
    sigma = float(np.sqrt(total / n_seen))
    for _ in range(_MOST_STEPS):
        u = np.minimum(beyond / sigma, _FARTHEST)
        ratio, excess = mills_ratio(u)
        pulls = weights * ratio * u
        curvature = pulls @ (u * excess)
        a, b = squares / sigma**2 + curvature, pulls.sum() + curvature
        factor = (b + np.sqrt(b**2 + 4 * a * n_seen)) / (2 * a)
        sigma /= factor
        if abs(factor - 1) ** 2 < _SETTLED:
            break
    return sigma
