"""Control functions: columns that are the residuals of a first stage."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from plsim._arrays import cross
from plsim._linear.absorbed import Absorbed
from plsim._linear.least_squares import LeastSquares, least_squares
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Controls:
    """Whitened instruments, and the weighted regression's ``residuals`` on them.

    ``loadings`` says how each residual, a row, enters the model's whitened columns.
    """

    instruments: Array
    groups: IntArray | None
    absorbed: Absorbed | None
    weights: Array
    residuals: Array
    loadings: Array

    @cached_property
    def regression(self) -> LeastSquares:
        """The first stage."""
        return least_squares(self.instruments, self.groups, self.absorbed, self.weights)

    def fitted(self, responses: Array) -> Array:
        """Return the first stage's fit to any responses."""
        responses = np.ascontiguousarray(responses)
        return responses - self.regression.residuals(responses)

    def take(self, rows: IntArray, repeats: Array) -> Controls:
        """Return the controls of some rows, each with its weight multiplied."""
        return replace(
            self,
            instruments=self.instruments[rows],
            groups=None if self.groups is None else self.groups[rows],
            absorbed=self.absorbed and self.absorbed.take(rows),
            weights=self.weights[rows] * repeats,
            residuals=self.residuals[rows],
        )

    def slopes(self, theta: Array, beta: Array) -> tuple[Array, Array]:
        """Return the derivatives of the index and the linear part in each control."""
        on_index, on_linear, _ = np.hsplit(
            self.loadings, [len(theta), len(theta) + len(beta)]
        )
        return on_index @ theta, on_linear @ beta

    def error(self, theta: Array, beta: Array, slope: Array | float) -> FirstStageError:
        """Return what the first stage does to a fit whose link has a given slope."""
        on_index, on_linear = self.slopes(theta, beta)
        slope = np.broadcast_to(slope, self.weights.shape)
        return FirstStageError(self, np.outer(slope, on_index) + on_linear)


@dataclass(frozen=True)
class FirstStageError:
    """The first stage's error, as it passes into the residuals of the second.

    ``rates`` holds the derivative of each row's linear predictor in each control. The
    estimated controls lack what the instruments fit of the true ones by chance, and
    that part stays in the residuals.
    """

    controls: Controls
    rates: Array

    def scores(self, influence: Array) -> Array:
        """Return what each row adds through the first stage to some quantities."""
        parts = self._influences(influence), self.controls.residuals.T
        return reduce(add, (own * v[:, None] for own, v in zip(*parts, strict=True)))

    def model_based(self, influence: Array, df_resid: float) -> Array:
        """Return the covariance of those `scores` under an even variance."""
        weights, residuals = self.controls.weights[:, None], self.controls.residuals
        spread = cross(residuals * weights, residuals) / df_resid
        parts = self._influences(influence)
        return reduce(
            add,
            (
                spread[s, t] * cross(first / weights, second)
                for s, first in enumerate(parts)
                for t, second in enumerate(parts)
            ),
        )

    def drawn(self, signs: Array) -> Array:
        """Return what changes of the controls' signs add to the working errors."""
        pairs = zip(self.rates.T, self.controls.residuals.T, strict=True)
        return reduce(
            add,
            (
                rate[:, None] * self.controls.fitted(signs * residual[:, None])
                for rate, residual in pairs
            ),
        )

    def _influences(self, influence: Array) -> list[Array]:
        weights = self.controls.weights[:, None]
        return [
            weights * self.controls.fitted(influence * (rate[:, None] / weights))
            for rate in self.rates.T
        ]
