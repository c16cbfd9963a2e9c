"""``J = (I - S) [slope * x, z]``, the derivative of a fit as its curve adapts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from plsim import _passes
from plsim._arrays import row_blocks
from plsim._smoothing.grid import Bins
from plsim._smoothing.smoother import binned_squares
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Jacobian:
    """The matrix ``J``, which need never be held whole.

    ``slope`` is given at the knots. ``trend`` is the table of ``S [slope * x, z]``, and
    goes on with the fixed effects if the rows have ``levels``.
    """

    bins: Bins
    columns: Array
    n_index: int
    slope: Array
    trend: Array
    levels: IntArray | None

    def rows(self) -> Array:
        """Return ``J``."""
        return _passes.jacobian_rows(*self._terms(self.trend))

    def gram(self, residual: Array, weights: Array) -> Array:
        """Return the weighted Gram matrix of ``[J, residual]``."""
        return _passes.jacobian_gram(*self._terms(self.trend), residual, weights)

    def times(self, matrix: Array, weights: Array) -> Array:
        """Return ``W J matrix``."""
        return _passes.jacobian_times(*self._terms(self.trend), matrix, weights)

    def leverage(self, bread: Array, weights: Array) -> Array:
        """Return the diagonal of ``W J bread J'``."""
        return _passes.jacobian_leverage(*self._terms(self.trend), bread, weights)

    def _terms(
        self, trend: Array, rows: slice = slice(None)
    ) -> tuple[IntArray, Array, Array, int, Array, Array, Any]:
        own = self.bins.slot[rows], self.bins.share[rows], self.columns[rows]
        levels = None if self.levels is None else self.levels[rows]
        return *own, self.n_index, self.slope, trend, levels


class SparseJacobian(Jacobian):
    """The same for columns that are mostly zeros, without fixed effects.

    Subtracting the trend would fill the zeros in. So the columns are multiplied as they
    are, and the trend's part of each product is taken at the knots.
    """

    def gram(self, residual: Array, weights: Array) -> Array:
        bins, terms = self.bins, self._terms(0 * self.trend)
        sums = _passes.bin_gradient(*terms[:5], weights, None, 0)
        sums = np.column_stack([sums, bins.sums(residual, weights)])
        trend = np.pad(self.trend, ((0, 0), (0, 1)))
        mass, overlap = bins.masses(weights)
        squares = binned_squares(mass, overlap, trend)
        mixed = trend.T @ (sums - squares / 2)
        return _passes.jacobian_gram(*terms, residual, weights) - mixed - mixed.T

    def times(self, matrix: Array, weights: Array) -> Array:
        product = np.empty((len(weights), matrix.shape[1]))
        for rows, part in self._products(matrix, weights):
            product[rows] = part
        return product

    def leverage(self, bread: Array, weights: Array) -> Array:
        diagonal = np.empty(len(weights))
        for rows, part in self._products(bread, weights):
            own = _passes.jacobian_rows(*self._terms(self.trend, rows))
            diagonal[rows] = np.einsum("ij,ij->i", part, own)
        return diagonal

    def _products(self, matrix: Array, weights: Array) -> Any:
        """Yield blocks of rows, each with its part of ``W J matrix``."""
        none, table = 0 * self.trend, self.trend @ matrix
        for rows in row_blocks(len(weights), 8):
            terms = self._terms(none, rows)
            part = _passes.jacobian_times(*terms, matrix, weights[rows])
            part -= _passes.interpolate(*terms[:2], table) * weights[rows, None]
            yield rows, part


@dataclass(frozen=True)
class DenseJacobian:
    """The same, held whole, for fixed effects with slopes. The kernels have none."""

    values: Array

    def rows(self) -> Array:
        """Return ``J``."""
        return self.values

    def gram(self, residual: Array, weights: Array) -> Array:
        """Return the weighted Gram matrix of ``[J, residual]``."""
        return _passes.gram(np.column_stack([self.values, residual]), weights)

    def times(self, matrix: Array, weights: Array) -> Array:
        """Return ``W J matrix``."""
        return self.values @ matrix * weights[:, None]

    def leverage(self, bread: Array, weights: Array) -> Array:
        """Return the diagonal of ``W J bread J'``."""
        return np.einsum("ij,ij->i", self.times(bread, weights), self.values)
