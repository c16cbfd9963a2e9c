"""The local-linear smoother with fixed effects."""

from functools import cached_property

import numpy as np

from plsim._inference.cluster_leverage import orthonormal
from plsim._linear.absorbed import Absorbed
from plsim._linear.backfitting import LOOSE, TIGHT, Backfitting
from plsim._local_linear.influence import joint_leverage
from plsim._local_linear.problem import Problem
from plsim._smoothing.curve import Curve
from plsim._smoothing.grid import Grid
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray

_MANY_ROWS, _MOST_EXACT = 20_000, 50


class AbsorbingSmoother(Smoother):
    """Local lines, with the fixed effects that leave them the least squares."""

    def __init__(
        self, grid: Grid, weights: Array, absorbed: Absorbed, counts: Array
    ) -> None:
        super().__init__(grid, weights)
        self.absorbed, self._counts = absorbed, counts
        # Passing self would make a reference cycle, and delay the release of memory.
        lines = object.__new__(Smoother)
        vars(lines).update(vars(self))
        self.backfitting = Backfitting(absorbed, weights, lines)

    def fit(self, response: Array) -> tuple[Curve, Array]:
        """Fit the curve to one column, with effects that average zero in each set."""
        sums, k = self.sums(response), len(self.mass)
        effects = self.normalised(self.backfitting.solve(sums))[k:]
        rest = sums[:k] - self.backfitting.at_knots(effects)
        value, slope = self.value.times(rest), self.slope.times(rest)
        return Curve(self.grid.knots, self.grid.bounds, value, slope), effects

    def sums(self, columns: Array) -> Array:
        parts = super().sums(columns), self.absorbed.sums(columns, self.weights)
        return np.concatenate(parts)

    def solve(self, sums: Array, transpose: bool = False, rough: bool = False) -> Array:
        k, tol = len(self.mass), LOOSE if rough else TIGHT
        if transpose:
            of_levels = np.concatenate([0 * sums[:k], sums[k:]])
            return self.backfitting.solve(
                of_levels, self.value.times(sums[:k], True), tol
            )
        table = self.backfitting.solve(sums, tol=tol)
        table[:k] = self.value.times(sums[:k] - self.of_effects(table))
        return table

    def completed(self, heights: Array) -> Array:
        nothing = np.zeros((len(heights) + self.absorbed.n_levels, heights.shape[1]))
        table = self.backfitting.solve(nothing, heights, LOOSE)
        table[: len(heights)] = heights - self.value.times(self.of_effects(table))
        return table

    def of_effects(self, table: Array) -> Array:
        return self.backfitting.at_knots(table[len(self.mass) :])

    def at_rows(self, table: Array) -> Array:
        k = len(self.mass)
        return self.absorbed.add(table[k:], self.grid.at_rows(table[:k]))

    def leverage(self) -> Array:
        """Return the diagonal of ``S``, approximately."""
        return joint_leverage(
            self.link_leverage(), self.effects_leverage(), self._counts
        )

    def effects_leverage(self) -> Array:
        """Return the leverage that dummies would have in what the lines leave.

        It is exact for the highest rows. For the others the lines are stood in for by a
        `linear_spline`, or with many rows taken to be unrelated to the effects.
        """
        own = self.absorbed.kept(Absorbed.leverage, self.weights, self._counts)
        if len(own) > _MANY_ROWS:
            return own * (1 - self.link_leverage() / self._counts)
        own, spline, k = own.copy(), self.linear_spline(self._counts), len(self.mass)
        for sign, absorbed in (1, self.absorbed), (-1, None):
            own += sign * (orthonormal(spline, self.weights, absorbed) ** 2).sum(axis=1)
        shares = (own + self.link_leverage()) / self._counts
        highest = np.argsort(-shares, kind="stable")[:_MOST_EXACT]
        if len(rows := highest[shares[highest] > 0.55]):
            table = self.solve(
                (reading := self._reading(rows)) * self.weights[rows], True
            )
            table[:k] = -self.value.times(self.of_effects(table))
            own[rows] = (reading * table).sum(axis=0)
        return np.maximum(own, 0)

    def exact_leverage(self, rows: IntArray) -> Array:
        if len(rows) > _MOST_EXACT or len(self.weights) > _MANY_ROWS:
            return self.leverage()[rows]
        reading = self._reading(rows)
        return (reading * self.solve(reading * self.weights[rows])).sum(axis=0)

    def _reading(self, rows: IntArray) -> Array:
        """Return the weights of a table's entries in some rows, a column for each."""
        parts = self.grid.take(rows).matrix(), self.absorbed.take(rows).dummies
        return np.vstack([part.toarray().T for part in parts])

    def normalised(self, table: Array, transpose: bool = False) -> Array:
        """Move the mean of each set of effects into the curve."""
        table, k = table.copy(), len(self.mass)
        effects = table[k:]
        for levels, knots in self._means:
            shares = self.backfitting.mass[levels]
            shares = shares / (shares.sum() + 1e-300)
            if transpose:
                gap = table[knots].sum(axis=0) - effects[levels].sum(axis=0)
                effects[levels] += np.multiply.outer(shares, gap)
            else:
                mean = shares @ effects[levels]
                effects[levels] -= mean
                table[knots] += mean
        return table

    @cached_property
    def _means(self) -> list[tuple[IntArray | slice, slice]]:
        """For each mean that `normalised` moves, its levels and the receiving knots."""
        bounds, carriers = self.grid.bounds, self.absorbed.carriers
        means: list[tuple[IntArray | slice, slice]] = [
            (levels, slice(bounds[g], bounds[g + 1]))
            for g, levels in enumerate(carriers)
        ]
        return means + [
            (span, slice(bounds[-1]))
            for span in self.absorbed.intercept_spans
            if not (carriers and span.start <= carriers[0][0] < span.stop)
        ]


def smoother_of(problem: Problem, grid: Grid, weights: Array) -> Smoother:
    """Return the smoother on a grid, which also fits any fixed effects."""
    if problem.absorbed is None:
        return Smoother(grid, weights)
    return AbsorbingSmoother(grid, weights, problem.absorbed, problem.counts)
