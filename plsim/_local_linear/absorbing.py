"""The local-linear smoother with fixed effects."""

from functools import cached_property

import numpy as np

from plsim._inference.cluster_leverage import orthonormal
from plsim._linear.absorbed import Absorbed
from plsim._linear.backfitting import LOOSE, TIGHT, Backfitting
from plsim._local_linear.problem import Problem
from plsim._smoothing.curve import Curve
from plsim._smoothing.grid import Grid
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray

_MANY_ROWS = 20_000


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
        """Return the diagonal of ``S``.

        What the lines and the effects share is measured on a `linear_spline`, which is
        exact for a straight link. With many rows, the two are taken to be unrelated.
        """
        own, of_link = (
            self.absorbed.leverage(self.weights, self._counts),
            self.link_leverage(),
        )
        if len(own) > _MANY_ROWS:
            return own + of_link * (1 - own / self._counts)
        spline = self.linear_spline(self._counts)
        alone, beside = (
            (orthonormal(spline, self.weights, x) ** 2).sum(axis=1)
            for x in (None, self.absorbed)
        )
        return np.maximum(own + beside + of_link - alone, np.maximum(own, of_link))

    def normalised(self, table: Array, transpose: bool = False) -> Array:
        """Move the mean of each set of effects into the link."""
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
