"""The local-linear smoother with fixed effects."""

from functools import cached_property

import numpy as np

from plsim._linear.absorbed import Absorbed
from plsim._linear.backfitting import LOOSE, TIGHT, Backfitting
from plsim._local_linear.problem import Problem
from plsim._smoothing.curve import Curve
from plsim._smoothing.grid import Grid
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray


class AbsorbingSmoother(Smoother):
    """Local lines and fixed effects, fitted jointly by backfitting."""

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
        table = self.normalised(self.solve(sums))
        only_effects = np.concatenate([np.zeros(k), table[k:]])[:, None]
        rest = sums[:k] - self.backfitting.fitted_sums(only_effects)[:k, 0]
        grid, slope = self.grid, self.slope.times(rest)
        return Curve(grid.knots, grid.bounds, table[:k], slope), table[k:]

    def sums(self, columns: Array) -> Array:
        parts = super().sums(columns), self.absorbed.sums(columns, self.weights)
        return np.concatenate(parts)

    def solve(self, sums: Array, transpose: bool = False, rough: bool = False) -> Array:
        return self.backfitting.solve(sums, transpose, tol=LOOSE if rough else TIGHT)

    def completed(self, heights: Array) -> Array:
        nothing = np.zeros((len(heights) + self.absorbed.n_levels, heights.shape[1]))
        return self.backfitting.solve(nothing, True, heights, LOOSE)

    def at_rows(self, table: Array) -> Array:
        k = len(self.mass)
        return self.absorbed.add(table[k:], self.grid.at_rows(table[:k]))

    def leverage(self) -> Array:
        """Return the diagonal of ``S``, approximately."""
        own = self.absorbed.leverage(self.weights, self._counts)
        return own + self.link_leverage() * (1 - own / self._counts)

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
            for span in self.absorbed.spans
            if not (carriers and span.start <= carriers[0][0] < span.stop)
        ]


def smoother_of(problem: Problem, grid: Grid, weights: Array) -> Smoother:
    """Return the smoother on a grid, which also fits any fixed effects."""
    if problem.absorbed is None:
        return Smoother(grid, weights)
    return AbsorbingSmoother(grid, weights, problem.absorbed, problem.counts)
