"""Ordered categories, which cut a latent response at thresholds that are profiled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from plsim._likelihoods.latent import ENDLESS, LAWS, Interval, Law
from plsim._likelihoods.nuisance import Parameters
from plsim._likelihoods.outcomes import Evaluation, OutcomeLikelihood
from plsim._typing import Array, BoolArray, IntArray

_LEAST_WEIGHT = 1e-30
_NEGLIGIBLE = 1e-16  # a gain in log-likelihood, or information, for a unit of weight
_MOST_STEPS, _FIRST_RADIUS = 60, 4.0
_FEW_ROWS = 3000  # more are first pooled in bins of the predictor
_BIN, _N_BINS = 0.02, 2000


def with_ends(thresholds: Array) -> Array:
    """Return the edges of all categories, from the lowest one's lower edge."""
    return np.concatenate([[-ENDLESS], thresholds, [ENDLESS]])


@dataclass(frozen=True)
class _Rows:
    """Rows with a known predictor. Their ``codes`` leave out no category."""

    law: Law
    codes: IntArray
    predictor: Array
    weights: Array

    def best(self) -> tuple[Array, Interval]:
        """Return the thresholds of most likelihood, by Newton's steps."""
        if len(self.codes) <= _FEW_ROWS:
            return self._climb(self._guess())
        pooled = self._pooled()
        return self._climb(pooled._climb(pooled._guess())[0])

    def information(self, found: Interval) -> Array:
        """Return the thresholds' information. One in a wide gap has all but none."""
        length = self._sums(found.rates[0] * found.rates[1])
        low, high = (self._sums(own) + length for own in found.weights)
        diagonal = (high[:-1] + low[1:]) * (
            1 + 1e-14
        ) + _NEGLIGIBLE * self.weights.sum()
        matrix, inner = np.diag(diagonal), np.arange(len(diagonal) - 1)
        matrix[inner, inner + 1] = matrix[inner + 1, inner] = -length[1:-1]
        return matrix

    def by_threshold(self, of_low: Array, of_high: Array) -> Array:
        """Put two weighted values of each row in the columns of its thresholds."""
        table = np.zeros((self.codes.max() + 2, len(self.codes)))
        rows = np.arange(len(self.codes))
        table[self.codes, rows] = self.weights * of_low
        table[self.codes + 1, rows] = self.weights * of_high
        return table[1:-1].T

    def _guess(self) -> Array:
        """Add the quantiles of the predictor and of the error."""
        shares = np.cumsum(self._sums(1.0))[:-1] / self.weights.sum()
        order = np.argsort(self.predictor)
        passed = np.cumsum(self.weights[order]) / self.weights.sum()
        own = np.interp(shares, passed, self.predictor[order])
        return own + self.law.quantile(np.log(np.minimum(shares, 1 - 1e-16)))

    def _pooled(self) -> _Rows:
        centre = np.median(self.predictor[:: len(self.codes) // 500])
        bins = np.clip((self.predictor - centre) / _BIN + _N_BINS / 2, 0, _N_BINS - 1)
        cells = self.codes * _N_BINS + bins.astype(np.intp)
        mass = np.asarray(np.bincount(cells, self.weights), float)
        used = np.flatnonzero(mass)
        means = np.bincount(cells, self.weights * self.predictor)[used] / mass[used]
        return _Rows(self.law, used // _N_BINS, means, mass[used])

    def _climb(self, thresholds: Array) -> tuple[Array, Interval]:
        """Take steps within a radius, since logistic tails have no curvature."""
        found, radius = self._at(thresholds), _FIRST_RADIUS
        for _ in range(_MOST_STEPS):
            low, high = map(self._sums, found.rates)
            score, height = high[:-1] - low[1:], self.weights @ found.log_chance
            step = np.linalg.solve(self.information(found), score)
            if not step @ score > _NEGLIGIBLE * self.weights.sum():
                break
            # No category loses more than nine tenths of its width.
            shrinking = np.max(
                -np.diff(step) / (np.diff(thresholds) + 1e-100), initial=0
            )
            step /= max(1, np.abs(step).max() / radius, shrinking / 0.9)
            new = self._at(thresholds + step)
            if self.weights @ new.log_chance >= height * (1 + 1e-13):
                thresholds, found, radius = thresholds + step, new, 2 * radius
            else:
                radius = np.abs(step).max() / 4
        return thresholds, found

    def _at(self, thresholds: Array) -> Interval:
        edges = with_ends(thresholds)
        low, high = edges[:-1][self.codes], edges[1:][self.codes]
        return self.law.interval(low - self.predictor, high - self.predictor)

    def _sums(self, values: Array | float) -> Array:
        return np.asarray(np.bincount(self.codes, self.weights * values), float)


@dataclass(frozen=True, kw_only=True)
class Ordered(OutcomeLikelihood):
    """Positions ``y`` among some ``categories``, each of which occurs."""

    distr: str
    categories: tuple[Any, ...]

    name = "an ordered response"
    supports = frozenset({"spline", "first_stage"})
    holds_level, has_steady_residuals = True, False

    @classmethod
    def of(cls, y: Array, extras: Mapping[str, Array], **settings: Any) -> Ordered:
        return cls(y, fixed_scale=1.0, **settings)

    @property
    def law(self) -> Law:
        """The distribution of the latent response around the predictor."""
        return LAWS[self.distr]

    @cached_property
    def codes(self) -> IntArray:
        """The response as integers."""
        return self.y.astype(np.intp)

    @property
    def ancillary(self) -> tuple[str, ...]:
        return tuple(f"{low}/{high}" for low, high in pairwise(self.categories))

    def evaluate(self, predictor: Array, weights: Array) -> Evaluation:
        rows = _Rows(self.law, self.codes, predictor, weights)
        thresholds, found = rows.best()
        (below, above), (low, high) = found.rates, found.weights
        own = weights * np.maximum(low + high, _LEAST_WEIGHT)
        nuisance = Parameters(
            thresholds,
            rows.by_threshold(-below, above),
            rows.by_threshold(-low, -high),
            rows.information(found),
        )
        # What is left of the thresholds' scores would swamp those of a coefficient that
        # runs away, so the rows' scores are taken one step further.
        step = nuisance.solve(nuisance.by_row.sum(axis=0))
        scores = weights * (below - above) - nuisance.spread(step)
        deviance = -2 * float(weights @ found.log_chance)
        return Evaluation(scores / own, own, deviance, nuisance)

    def first_guess(self, weights: Array) -> Array:
        return np.zeros(len(self.y))

    def ends(self) -> list[BoolArray]:
        return [self.y == 0, self.y == len(self.categories) - 1]

    def is_separated_by(self, predictor: Array) -> bool:
        own = (predictor[self.codes == k] for k in range(len(self.categories)))
        return all(low.max() < high.min() for low, high in pairwise(own))

    def take(self, rows: IntArray, repeats: Array | float = 1.0) -> Ordered:
        """Leave out any category that the rows lack, with one of its thresholds."""
        present, codes = np.unique(self.codes[rows], return_inverse=True)
        categories = tuple(self.categories[k] for k in present)
        return replace(self, y=codes.astype(float), categories=categories)
