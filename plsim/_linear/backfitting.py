"""Fitting fixed effects, alone or together with the local lines.

With lines, the effects ``a`` minimise the squares of ``(I - S) (y - D a)``, as the
coefficients of dummies would. That is backfitting with the symmetric smoother
``K = S + S' - S' S``, for which ``I - K = (I - S)' (I - S)``.

Where few unknowns are left once the largest set is eliminated, they are solved for
directly. Otherwise, conjugate gradients are preconditioned by a sparse factorisation.
They work on tables of the weights between levels and knots, and never pass over the
rows, so they are also used wherever the levels have many rows each.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from plsim import _passes
from plsim._linear.absorbed import Absorbed
from plsim._linear.krylov import conjugate_gradients
from plsim._smoothing.grid import as_columns
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray

# Tolerances, relative to the fitted values. Residuals need the first. The second does
# for a Jacobian, since its error is nearly orthogonal to the residuals.
TIGHT, LOOSE = 1e-10, 1e-6
_RIDGE = 1e-11  # two sets share a constant, so the equations are singular
_KRYLOV_COST = 300  # operations for each row, to compare with the cost of an LU
_CROWDED = 20  # rows for each level, from which tables are quicker than passes


class Backfitting:
    """The weighted fit of fixed effects, and of any local ``lines``."""

    def __init__(
        self, absorbed: Absorbed, weights: Array, lines: Smoother | None = None
    ) -> None:
        self.absorbed, self.weights, self._lines = absorbed, weights, lines
        self.mass = absorbed.kept(Absorbed.masses, weights)
        self._inverse = np.divide(1, self.mass, out=0 * self.mass, where=self.mass > 0)
        self._k = 0 if lines is None else len(lines.mass)
        self._rest = self._k + absorbed.spans[absorbed.order[-1]].start

    def solve(
        self, sums: Array, heights: Array | None = None, tol: float = TIGHT
    ) -> Array:
        """Turn a table of sums into the fit. ``heights`` are added to that of ``K``."""
        given = as_columns(sums)
        added = 0.0 if heights is None else as_columns(heights)
        if self._is_direct:
            return self._directly(given, added).reshape(sums.shape)
        return self._iteratively(given, added, tol).reshape(sums.shape)

    def at_knots(self, effects: Array) -> Array:
        """Return the weighted sums of some effects' fitted values at the knots."""
        if not self._is_direct:
            return self._cross[1] @ effects
        table = np.pad(as_columns(effects), ((self._k, 0), (0, 0)))
        return self._fitted_sums(table)[: self._k].reshape(-1, *effects.shape[1:])

    @cached_property
    def _is_direct(self) -> bool:
        """Whether forming and factoring the matrix is cheaper than iterating."""
        rest, (n, n_sets) = self._rest, self.absorbed.levels.shape
        budget = _KRYLOV_COST * (n + 3000) - rest**3 / 20
        if budget < 0 or self.absorbed.slopes is not None:
            return False
        if rest and n > _CROWDED * (self.absorbed.n_levels + 2000):
            return False
        runs = self.absorbed.by_largest[0]
        entries = np.minimum((runs[:, 1] - runs[:, 0]) * (n_sets + 1), rest)
        return bool(entries @ entries / 2 < budget)

    def _directly(self, sums: Array, heights: Array | float) -> Array:
        k, rest = self._k, self._rest
        table, inverse = np.zeros(sums.shape), self._inverse[rest - k :, None]
        table[rest:] = sums[rest:] * inverse
        if rest:
            targets = self._alone(sums[:rest] - self._fitted_sums(table))
            targets[:k] += heights
            # SciPy writes to the pivots as it solves, and threads may share them.
            factors = self._factors[0], self._factors[1].copy()
            table[:rest] = linalg.lu_solve(factors, targets, check_finite=False)
            table[rest:] -= self._fitted_sums(table, at_last=True)[rest:] * inverse
        return table

    def _fitted_sums(self, table: Array, at_last: bool = False) -> Array:
        """Sum a table's fitted values by level: of the largest set, or of the rest."""
        size = len(table) if at_last else self._rest
        return _passes.fitted_sums(*self._rows, table, self._k, at_last, size)

    @cached_property
    def _factors(self) -> Any:
        runs, order = self.absorbed.by_largest
        gram = _passes.reduced_gram(runs, order, *self._rows, self._k, self._rest)
        matrix = self._alone(gram)
        diagonal = np.einsum("ii->i", matrix)
        diagonal += _RIDGE + (np.arange(self._rest) < self._k)
        return linalg.lu_factor(matrix, check_finite=False)

    @property
    def _rows(self) -> tuple[IntArray | None, Array | None, IntArray, Array]:
        """Each row's bin, levels and weight, as the compiled loops take them."""
        levels, lines = self.absorbed.levels, self._lines
        if lines is None:
            return None, None, levels, self.weights
        return lines.grid.slot, lines.grid.share, levels, self.weights

    def _alone(self, sums: Array) -> Array:
        """Fit the lines and each set but the largest, as if there were no other."""
        of_levels = sums[self._k :] * self._inverse[: self._rest - self._k, None]
        return np.vstack([self._smoothed(sums[: self._k]), of_levels])

    def _smoothed(self, sums: Array) -> Array:
        """Return the heights that ``K`` gives. They are centred by group."""
        if (lines := self._lines) is None:
            return sums
        once, starts = lines.value.times(sums), lines.grid.bounds[:-1]
        totals = np.add.reduceat(lines.mass, starts)[:, None] + 1e-300
        means = lines.grid.by_knot(np.add.reduceat(sums, starts) / totals)
        return once + lines.value.times(sums - lines.squares(once), True) - means

    def _iteratively(self, sums: Array, heights: Array | float, tol: float) -> Array:
        gram, elimination = self.absorbed.factored(self.weights)
        if self._lines is None:
            return conjugate_gradients(gram.dot, elimination.solve, sums, tol)

        cross = self._cross[0]

        def product(effects: Array) -> Array:
            return gram @ effects - cross @ self._smoothed(self.at_knots(effects))

        alone = self._smoothed(sums[: self._k]) + heights
        targets = sums[self._k :] - cross @ alone
        effects = conjugate_gradients(product, elimination.solve, targets, tol)
        return np.vstack([alone - self._smoothed(self.at_knots(effects)), effects])

    @cached_property
    def _cross(self) -> tuple[Any, Any]:
        """The weight that each level has at each knot, and its transpose."""
        assert self._lines is not None
        table = self.absorbed.at_knots(self._lines.grid, self.weights)
        return table, table.T


def within(absorbed: Absorbed | None, values: Array, weights: Array) -> Array:
    """Return what any fixed effects leave of a column, or of several."""
    if absorbed is None:
        return values
    table = Backfitting(absorbed, weights).solve(absorbed.sums(values, weights))
    return absorbed.add(table, np.array(values, order="C"), -1.0)
