"""Fitting fixed effects, alone or together with the local lines.

The largest set of effects is eliminated exactly. The remaining unknowns solve the
fixed-point equations of alternating projections: by LU if they are few, and otherwise
by a Krylov method.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from plsim import _passes
from plsim._linear.absorbed import Absorbed
from plsim._linear.krylov import conjugate_residuals
from plsim._smoothing.grid import as_columns
from plsim._smoothing.smoother import Smoother
from plsim._typing import Array, IntArray

# Tolerances, relative to the fitted values. Residuals need the first. The second does
# for a Jacobian, since its error is nearly orthogonal to the residuals.
TIGHT, LOOSE = 1e-9, 1e-5
_RIDGE = 1e-11  # two sets share a constant, so the equations are singular
_KRYLOV_COST = 300  # operations for each row, to compare with the cost of an LU


class Backfitting:
    """The weighted fit of fixed effects, and of any local ``lines``."""

    def __init__(
        self, absorbed: Absorbed, weights: Array, lines: Smoother | None = None
    ) -> None:
        self.absorbed, self.weights, self._lines = absorbed, weights, lines
        self.mass = absorbed.masses(weights)
        self._inverse = np.divide(1, self.mass, out=0 * self.mass, where=self.mass > 0)
        self._k = 0 if lines is None else len(lines.mass)
        self._rest = self._k + absorbed.spans[absorbed.order[-1]].start
        self._factors: dict[bool, Any] = {}

    def solve(
        self,
        sums: Array,
        transpose: bool = False,
        heights: Array | None = None,
        tol: float = TIGHT,
    ) -> Array:
        """Turn a table of sums into the fit. ``heights`` are added to the lines."""
        given, k, rest = as_columns(sums), self._k, self._rest
        table, inverse = np.zeros(given.shape), self._inverse[rest - k :, None]
        table[rest:] = given[rest:] * inverse
        if rest:
            targets = self._alone(given[:rest] - self.fitted_sums(table), transpose)
            if heights is not None:
                targets[:k] += as_columns(heights)
            if self._is_direct:
                factors = self._factored(transpose)
                table[:rest] = linalg.lu_solve(factors, targets, check_finite=False)
            else:
                table[:rest] = self._iterated(targets, table[rest:], transpose, tol)
            table[rest:] -= self.fitted_sums(table, at_last=True)[rest:] * inverse
        return table.reshape(sums.shape)

    def fitted_sums(self, table: Array, at_last: bool = False) -> Array:
        """Sum a table's fitted values by level: of the largest set, or of the rest."""
        size = len(table) if at_last else self._rest
        return _passes.fitted_sums(*self._rows, table, self._k, at_last, size)

    @cached_property
    def _is_direct(self) -> bool:
        """Whether forming and factoring the matrix is cheaper than iterating."""
        rest, (n, n_sets) = self._rest, self.absorbed.levels.shape
        budget = _KRYLOV_COST * (n + 3000) - rest**3 / 20
        if budget < 0:
            return False
        runs = self.absorbed.by_largest[0]
        entries = np.minimum((runs[:, 1] - runs[:, 0]) * (n_sets + 1), rest)
        return bool(entries @ entries / 2 < budget)

    def _factored(self, transpose: bool) -> Any:
        if transpose not in self._factors:
            matrix = self._alone(self._gram, transpose)
            diagonal = np.einsum("ii->i", matrix)
            diagonal += _RIDGE + (np.arange(self._rest) < self._k)
            self._factors[transpose] = linalg.lu_factor(matrix, check_finite=False)
        return self._factors[transpose]

    @cached_property
    def _gram(self) -> Array:
        runs, order = self.absorbed.by_largest
        return _passes.reduced_gram(runs, order, *self._rows, self._k, self._rest)

    @property
    def _rows(self) -> tuple[IntArray | None, Array | None, IntArray, Array]:
        """Each row's bin, levels and weight, as the compiled loops take them."""
        levels, lines = self.absorbed.levels, self._lines
        if lines is None:
            return None, None, levels, self.weights
        return lines.grid.slot, lines.grid.share, levels, self.weights

    @cached_property
    def _scales(self) -> Array:
        mass = self.mass
        if (lines := self._lines) is not None:
            mass = np.concatenate([lines.mass + lines.mass.mean() / 100, mass])
        return np.sqrt(mass)[:, None] + 1e-150

    def _iterated(
        self, targets: Array, largest: Array, transpose: bool, tol: float
    ) -> Array:
        scales, of_largest = np.split(self._scales, [self._rest])
        sizes = np.linalg.norm(targets * scales, axis=0)
        sizes += np.linalg.norm(largest * of_largest, axis=0)
        product = partial(self._product, transpose=transpose)
        return conjugate_residuals(product, targets * scales, tol * sizes) / scales

    def _product(self, scaled: Array, transpose: bool) -> Array:
        k, rest, scales = self._k, self._rest, self._scales[: self._rest]
        table = np.zeros((len(self._scales), scaled.shape[1]))
        table[:rest] = scaled / scales
        last = self.fitted_sums(table, at_last=True)[rest:]
        np.multiply(last, -self._inverse[rest - k :, None], out=table[rest:])
        sums = self.fitted_sums(table)
        if self._lines is not None:  # the lines fit what the effects leave
            sums[:k] -= self._lines.squares(table[:k])
        product = self._alone(sums, transpose)
        product[:k] += table[:k]
        return product * scales

    def _alone(self, sums: Array, transpose: bool) -> Array:
        """Fit each set as if there were no other. The lines are centred by group."""
        k, lines = self._k, self._lines
        table = np.empty_like(sums)
        table[k:] = sums[k:] * self._inverse[: self._rest - k, None]
        if lines is not None:
            grid, mass, starts = lines.grid, lines.mass[:, None], lines.grid.bounds[:-1]
            totals = np.add.reduceat(mass, starts) + 1e-300

            def means(weighted: Array) -> Array:
                return grid.by_knot(np.add.reduceat(weighted, starts) / totals)

            if transpose:
                table[:k] = lines.value.times(sums[:k] - mass * means(sums[:k]), True)
            else:
                table[:k] = lines.value.times(sums[:k])
                table[:k] -= means(mass * table[:k])
        return table
