"""The generalized linear model that the single-index model nests."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from plsim import _passes
from plsim._arrays import cross, ridged, sum_of_squares, weighted_mean
from plsim._likelihoods.base import Likelihood
from plsim._linear.absorbed import Absorbed
from plsim._linear.backfitting import Backfitting
from plsim._typing import Array, IntArray


class LeastSquares:
    """Weighted regression on some columns, with an intercept for each group.

    Only the columns from ``first`` on take part. They are whitened already, so the
    normal equations are safe.
    """

    absorbed: Absorbed | None = None

    def __init__(
        self, columns: Array, groups: IntArray | None, weights: Array, first: int = 0
    ) -> None:
        self.columns, self.groups = columns, groups
        self.weights, self.first = weights, first
        if groups is None:
            self.mass = weights.sum(keepdims=True)
        else:
            self.mass = np.bincount(groups, weights).clip(1e-300)
        sums = self._group_sums(columns)
        self.means: Array = sums[:, first:] / self.mass[:, None]
        gram = _passes.gram(self.columns[:, first:], weights)
        self.gram = ridged(gram - self.means.T @ sums[:, first:], 1e-14)

    def fit(self, response: Array) -> tuple[Array, Array]:
        """Return the slopes and the fitted values."""
        if self.groups is None:
            level = np.array([weighted_mean(response, self.weights)])
        else:
            level = np.bincount(self.groups, self.weights * response) / self.mass
        weighted = response - self._by_row(level)
        weighted *= self.weights
        products = _passes.column_sums(self.columns, weighted)[self.first :]
        slopes = np.linalg.solve(self.gram, products)
        fitted = _passes.combine(self.columns, self.first, slopes)
        fitted += self._by_row(level - self.means @ slopes)
        return slopes, fitted

    def residuals(self, responses: Array) -> Array:
        """Return the residuals of several responses."""
        weighted = responses * self.weights[:, None]
        sums, centred = self._group_sums(responses), self.centred()
        slopes = np.linalg.solve(self.gram, cross(centred, weighted))
        return responses - self._by_row(sums / self.mass[:, None]) - centred @ slopes

    def fitted(self, responses: Array) -> Array:
        """Return the fitted values of several responses."""
        return responses - self.residuals(responses)

    def centred(self) -> Array:
        """Return the columns, less what the intercepts fit of them."""
        return self.columns[:, self.first :] - self._by_row(self.means)

    def regressors(self) -> Array:
        """Return the intercepts and the columns."""
        intercepts = self._by_row(np.eye(len(self.mass)))
        intercepts = np.broadcast_to(intercepts, (len(self.columns), len(self.mass)))
        return np.hstack([intercepts, self.columns[:, self.first :]])

    def leverage(self) -> Array:
        """Return the diagonal of the hat matrix."""
        centred = self.centred()
        spread = np.einsum("ij,ij->i", centred @ np.linalg.inv(self.gram), centred)
        return self.weights * (spread + 1 / self._by_row(self.mass))

    def _group_sums(self, columns: Array) -> Array:
        groups, weights = self.groups, self.weights
        if groups is None:
            return _passes.column_sums(columns, weights)[None]
        return np.transpose([np.bincount(groups, weights * c) for c in columns.T])

    def _by_row(self, by_group: Array) -> Array:
        return by_group if self.groups is None else by_group[self.groups]


class WithinLeastSquares(LeastSquares):
    """The same regression with fixed effects, which take the intercepts' place."""

    absorbed: Absorbed

    def __init__(
        self, columns: Array, absorbed: Absorbed, weights: Array, first: int = 0
    ) -> None:
        self.absorbed, self.weights, self.first = absorbed, weights, first
        self._backfitting = Backfitting(absorbed, weights)
        own = np.array(columns[:, first:], order="C")
        self.means = self.effects(own)
        self.columns = absorbed.add(self.means, own, -1.0)  # less their effects
        self.gram = ridged(_passes.gram(self.columns, weights), 1e-14)

    def effects(self, responses: Array) -> Array:
        """Return the table of the effects that fit some responses alone."""
        return self._backfitting.solve(self.absorbed.sums(responses, self.weights))

    def fit(self, response: Array) -> tuple[Array, Array]:
        centred = response - (level := weighted_mean(response, self.weights))
        means = self.absorbed.add(self.effects(centred), np.zeros(len(response)))
        products = _passes.column_sums(self.columns, (centred - means) * self.weights)
        slopes = np.linalg.solve(self.gram, products)
        return slopes, level + means + _passes.combine(self.columns, 0, slopes)

    def residuals(self, responses: Array) -> Array:
        rest = np.array(responses, order="C")
        self.absorbed.add(self.effects(responses), rest, -1.0)
        rest -= self._of_columns(rest)
        return rest

    def fitted(self, responses: Array) -> Array:
        return self.absorbed.add(self.effects(responses), self._of_columns(responses))

    def _of_columns(self, responses: Array) -> Array:
        if not len(self.gram):
            return np.zeros(responses.shape)
        products = (self.columns.T * self.weights) @ responses
        return self.columns.dot(np.linalg.solve(self.gram, products))

    def centred(self) -> Array:
        return self.columns

    def regressors(self) -> Array:
        """Return a constant, and the columns less their effects."""
        return np.column_stack([np.ones(len(self.columns)), self.columns])

    def leverage(self) -> Array:
        solved = self.columns @ np.linalg.inv(self.gram)
        own = self.weights * np.einsum("ij,ij->i", solved, self.columns)
        return own + self.absorbed.leverage(self.weights)


def least_squares(
    columns: Array,
    groups: IntArray | None,
    absorbed: Absorbed | None,
    weights: Array,
    first: int = 0,
) -> LeastSquares:
    """Return the regression with the groups' intercepts, and any fixed effects."""
    if absorbed is None:
        return LeastSquares(columns, groups, weights, first)
    return WithinLeastSquares(columns, absorbed, weights, first)


@dataclass(frozen=True)
class LinearFit:
    """Slopes, with their linear predictor and its deviance."""

    slopes: Array
    predictor: Array
    deviance: float


def fit_glm(
    likelihood: Likelihood,
    weights: Array,
    nobs: float,
    offset: Array | None,
    regression: Callable[[Array], LeastSquares],
    tol: float,
    start: LinearFit | None = None,
) -> LinearFit:
    """Fit a GLM to ``tol`` standard errors, given its regression at any weights.

    ``start`` is a rougher fit of the same model.
    """

    def regress(response: Array, weights: Array) -> tuple[Array, Array]:
        if offset is None:
            return regression(weights).fit(response)
        slopes, fitted = regression(weights).fit(response - offset)
        return slopes, fitted + offset

    if likelihood.is_least_squares:
        if start is not None:
            return start
        slopes, predictor = regress(likelihood.y, weights)
        return LinearFit(slopes, predictor, likelihood.deviance(predictor, weights))

    start = start or LinearFit(np.zeros(1), likelihood.first_guess(weights), np.inf)
    slopes, predictor, deviance = start.slopes, start.predictor, start.deviance
    for _ in range(50):
        residual, working_weights = likelihood.working(predictor, weights)
        new_slopes, new = regress(predictor + residual, working_weights)
        for _ in range(20):
            new_deviance = likelihood.deviance(new, weights)
            if new_deviance <= deviance + 1e-10 * abs(deviance):
                break
            new_slopes, new = (new_slopes + slopes) / 2, (new + predictor) / 2
        new = likelihood.mean_function.safe(new)
        moved = sum_of_squares(new - predictor, working_weights)
        slopes, predictor, deviance = new_slopes, new, new_deviance
        if moved <= tol**2 * (likelihood.fixed_scale or abs(deviance) / nobs):
            break
    return LinearFit(slopes, predictor, deviance)
