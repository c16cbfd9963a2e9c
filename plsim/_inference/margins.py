"""Average marginal effects, with delta-method errors that hold the columns fixed."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from plsim import _kernels
from plsim._inference.fitted import Fitted
from plsim._inference.link_error import Functional, LinkError
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Population:
    """The rows, in the user's columns, over which effects are averaged."""

    exog: Array
    offset: Array | float
    groups: IntArray | None
    shares: Array


class Margins:
    """Effects on the mean, or on its logarithm, of the columns in turn.

    They are read from the bias-corrected curve. Its difference quotient stands for
    the slope, since the local lines' slopes stay biased even on average.
    """

    def __init__(
        self, fitted: Fitted, error: LinkError, population: Population, logged: bool
    ) -> None:
        self.fitted, self.error, self.logged = fitted, error, logged
        self.n_impossible = 0  # linear predictors met that have no mean
        self.population, maps = population, fitted.coordinates
        self.columns = maps.whiten(population.exog)
        self.knot_values = np.concatenate([error.curve.value, error.curve.slope])

        groups, width = population.groups, error.fit.width
        index, self.reading, predictor = self._predict(self.columns)
        step = np.minimum(width[0 if groups is None else groups] / 6, 0.25)
        ahead, behind = (error.reading(index + s * step, groups) for s in (1, -1))
        self.quotient = (
            (ahead - behind).multiply(np.reshape(0.5 / step, (-1, 1))).tocsr()
        )
        self.slope = self.quotient @ self.knot_values
        ahead, behind = (error.curve(index + s * step, groups)[1] for s in (1, -1))
        self.bend = (ahead - behind) * 0.5 / step
        _, self.first, self.second = self._response(predictor)

    def derivative(self, column: int, times_column: bool) -> tuple[float, Functional]:
        """Return the mean derivative in a column, or in its logarithm."""
        maps, estimate = self.fitted.coordinates, self.fitted.estimate
        weights, p = self.population.shares, maps.n_index
        if times_column:
            weights = weights * self.population.exog[:, column]
        direct = np.zeros(self.columns.shape[1])
        by_slope: Array
        if column < p:
            direct[: len(estimate.theta)] = maps.index_map[column]
            rate, by_slope = self.slope, weights * self.first
        else:
            direct[len(estimate.theta) :] = maps.linear_map[column - p]
            rate, by_slope = np.ones_like(self.slope), 0 * weights
        coefficient = direct @ np.concatenate([estimate.theta, estimate.beta])
        average = float((weights * self.first * rate).sum())
        by_height = weights * self.second * rate
        by_curve = self.reading.T @ by_height + self.quotient.T @ by_slope
        by_index = by_height * self.slope + by_slope * self.bend
        by_coefficient = self._chain(self.columns, by_index, by_height)
        return coefficient * average, _one(
            coefficient * by_curve, coefficient * by_coefficient + average * direct
        )

    def change(self, column: int, siblings: list[int]) -> tuple[float, Functional]:
        """Return the mean change as a dummy goes from the reference level to one."""
        effect, by_curve, by_coefficient = 0.0, np.zeros(1), np.zeros(1)
        exog = np.array(self.population.exog)
        exog[:, siblings] = 0
        for value, sign in ((0, -1), (1, 1)):
            exog[:, column] = value
            columns = self.fitted.coordinates.whiten(exog)
            index, reading, predictor = self._predict(columns)
            response, first, _ = self._response(predictor)
            weights = sign * self.population.shares
            slope = self.error.curve(index, self.population.groups)[1]
            effect += float((weights * response).sum())
            by_curve = by_curve + reading.T @ (weights * first)
            by_coefficient = by_coefficient + self._chain(
                columns, weights * first * slope, weights * first
            )
        return effect, _one(by_curve, by_coefficient)

    def _predict(self, columns: Array) -> tuple[Array, sparse.csr_array, Array]:
        theta, beta = self.fitted.estimate.theta, self.fitted.estimate.beta
        index = _kernels.combine(columns, 0, theta)
        reading = self.error.reading(index, self.population.groups)
        linear = _kernels.combine(columns, len(theta), beta) + self.population.offset
        return index, reading, reading @ self.knot_values + linear

    def _response(self, predictor: Array) -> tuple[Array, Array, Array]:
        """Return the mean or its logarithm, and two derivatives."""
        mean, first, second = self.fitted.problem.likelihood.derivatives(predictor)
        self.n_impossible += int(
            self.fitted.problem.likelihood.impossible(predictor).sum()
        )
        if not self.logged:
            return mean, first, second
        if (mean <= 0).any():
            raise ValueError(
                "An effect on the logarithm of the mean needs positive fitted means. "
                "Use method='dydx' or 'dyex'."
            )
        return np.log(mean), first / mean, second / mean - (first / mean) ** 2

    def _chain(self, columns: Array, by_index: Array, by_linear: Array) -> Array:
        p = len(self.fitted.estimate.theta)
        return np.concatenate(
            [
                _kernels.column_sums(columns, by_index)[:p],
                _kernels.column_sums(columns, by_linear)[p:],
            ]
        )


def _one(by_curve: Array, by_coefficient: Array) -> Functional:
    return Functional(sparse.csr_array(by_curve[None]), by_coefficient[None])
