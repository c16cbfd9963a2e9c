"""Control functions: columns that are the residuals of a first stage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from plsim._arrays import cross
from plsim._linear.absorbed import Absorbed
from plsim._linear.least_squares import LeastSquares, least_squares
from plsim._typing import Array, BoolArray, IntArray

_BLOCK_SIZE = 500_000  # numbers that pass through a first stage at once


@dataclass(frozen=True)
class StageRows:
    """Some rows' whitened instruments, and their ``levels`` among the intercepts."""

    instruments: Array
    levels: Absorbed

    def take(self, rows: slice | BoolArray | IntArray) -> StageRows:
        """Return some of the rows."""
        return StageRows(self.instruments[rows], self.levels.take(rows))

    def effects(self, table: Array) -> Array:
        """Return each row's sum of its own entries in a table of the intercepts."""
        return self.levels.effects(table)


@dataclass(frozen=True)
class Excluded:
    """What the excluded instruments do in the first stages.

    ``slopes`` maps the slopes of all whitened instruments to theirs. Of each
    endogenous column, they have ``explained`` a part beyond the exogenous columns, and
    left the ``residuals``.
    """

    slopes: Array
    explained: Array
    residuals: Array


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

    def rates(self, theta: Array, beta: Array, slope: Array) -> Array:
        """Return each row's derivative in each control, given the curve's slope."""
        on_index, on_linear = self.slopes(theta, beta)
        return np.outer(slope, on_index) + on_linear

    def error(self, theta: Array, beta: Array, slope: Array | float) -> FirstStageError:
        """Return what the first stage does to a fit whose curve has a given slope."""
        slope = np.broadcast_to(slope, self.weights.shape)
        return FirstStageError(self, self.rates(theta, beta, slope))

    def spread(self, df_resid: float) -> Array:
        """Return the covariance of the controls in a row of unit weight."""
        return cross(self.residuals * self.weights[:, None], self.residuals) / df_resid

    def centred(self, rows: StageRows) -> Array:
        """Return some rows' instruments, less what the intercepts fit of them."""
        return rows.instruments - rows.effects(self.regression.means)

    def dummies(self, rows: StageRows) -> Array:
        """Return the columns of some rows' intercepts."""
        return rows.effects(np.eye(len(self.regression.means)))


@dataclass(frozen=True)
class FirstStageError:
    """The first stage's error, as it passes into the residuals of the second.

    ``rates`` holds the derivative of each row's linear predictor in each control. The
    estimated controls lack what the instruments fit of the true ones by chance, and
    that part stays in the residuals. A quantity may also use the rows' controls itself:
    ``direct`` then holds its derivatives in each control, a row for each row.

    With ``slopes_only``, the first stage's intercepts are taken as known.
    """

    controls: Controls
    rates: Array
    slopes_only: bool = False

    def scores(self, influence: Array, direct: Sequence[Array] = ()) -> Array:
        """Return what each row adds through the first stage to some quantities."""
        scores, width = np.zeros(influence.shape), _BLOCK_SIZE // len(influence) + 2
        for start in range(0, influence.shape[1], width):
            some = slice(start, start + width)
            parts = self._influences(influence[:, some], [x[:, some] for x in direct])
            for own, v in zip(parts, self.controls.residuals.T, strict=True):
                scores[:, some] += own * v[:, None]
        return scores

    def model_based(
        self, influence: Array, df_resid: float, direct: Sequence[Array] = ()
    ) -> Array:
        """Return the covariance of those `scores` under an even variance."""
        weights, spread = self.controls.weights[:, None], self.controls.spread(df_resid)
        parts = list(self._influences(influence, direct))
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

    def _influences(self, influence: Array, direct: Sequence[Array]) -> Iterator[Array]:
        controls, weights = self.controls, self.controls.weights[:, None]
        for s, rate in enumerate(self.rates.T):
            total = influence * rate[:, None]
            if direct:
                total -= direct[s]
            if self.slopes_only:
                centred, gram = controls.regression.centred(), controls.regression.gram
                yield weights * (centred @ np.linalg.solve(gram, cross(centred, total)))
            else:
                total /= weights
                yield weights * controls.fitted(total)
