"""The passes over the rows of a predictor that is made of cubic splines."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from plsim import _passes
from plsim._linear.absorbed import Absorbed
from plsim._smoothing.grid import as_columns
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class SplineRows:
    """The derivative ``J`` of each row's predictor in its *raw* parameters.

    Those are ``theta``, ``beta``, a constant, a place for the residual, and each
    curve's height and second derivative at its knots, group after group. ``curves`` is
    what the kernels take: a row of facts for each curve, the columns' weights in the
    arguments, the knots, the raw parameters, the numbers of index and of all linear
    columns, and the order of the curves' derivative.
    """

    columns: Array
    groups: IntArray | None
    curves: tuple[Any, ...]

    @classmethod
    def along(
        cls,
        knots: Array,
        argument: Array,
        groups: IntArray | None,
        n_groups: int,
        order: int = 0,
    ) -> SplineRows:
        """Return the rows of one curve, or of a derivative. Its values start at two."""
        facts = np.array([[0, 1, 0, -1, 1, n_groups, 0, len(knots), 2]], np.intp)
        values = np.zeros(2 + 2 * len(knots) * n_groups)
        return cls(
            as_columns(argument),
            groups,
            (facts, np.ones(1), knots, values, 0, 0, order),
        )

    def take(self, rows: slice | IntArray) -> SplineRows:
        """Return some of the rows."""
        groups = None if self.groups is None else self.groups[rows]
        return SplineRows(self.columns[rows], groups, self.curves)

    def gram(self, weights: Array, residual: Array) -> Array:
        """Return ``J' W J``, with the residual in its place."""
        upper = np.triu(
            _passes.spline_gram(
                self.columns, self.groups, weights, residual, self.curves
            )
        )
        return upper + np.triu(upper, 1).T

    def times(self, matrix: Array) -> Array:
        """Return ``J @ matrix``, for one column or several."""
        product = _passes.spline_times(
            self.columns, self.groups, as_columns(matrix), self.curves
        )
        return product if matrix.ndim == 2 else product[:, 0]

    def forms(self, matrix: Array) -> Array:
        """Return the diagonal of ``J @ matrix @ J.T``, for a symmetric matrix."""
        return _passes.spline_forms(self.columns, self.groups, matrix, self.curves)

    def sums(self, others: Array) -> Array:
        """Return ``J.T @ others``, for one column or several."""
        sums = _passes.spline_sums(
            self.columns, self.groups, as_columns(others), self.curves
        )
        return sums.T if others.ndim == 2 else sums[0]

    def sums_by(self, labels: IntArray, weights: Array, n_labels: int) -> Array:
        """Return the weighted sums of the rows with each label."""
        rows = (
            self.columns,
            self.groups,
            weights,
            np.zeros(len(labels)),
            labels[:, None],
        )
        return _passes.spline_level_sums(*rows, n_labels, self.curves)

    def level_sums(self, weights: Array, residual: Array, absorbed: Absorbed) -> Array:
        """Return each level's weighted sum of the rows, with the residual."""

        def sums(weights: Array, levels: IntArray) -> Array:
            rows = self.columns, self.groups, weights, residual, levels
            return _passes.spline_level_sums(*rows, absorbed.n_levels, self.curves)

        if absorbed.multipliers is None:
            return sums(weights, absorbed.levels)
        sets = zip(absorbed.multipliers.T, absorbed.levels.T, strict=True)
        return reduce(add, (sums(weights * x, own[:, None].copy()) for x, own in sets))


@dataclass(frozen=True)
class Spline:
    """A natural cubic spline for each group, which is straight beyond its knots."""

    knots: Array
    values: Array  # the height and the second derivative at each knot

    def __call__(
        self, argument: Array, groups: IntArray | None, order: int = 0
    ) -> Array:
        """Return the height, or a derivative."""
        return self.rows(argument, groups, order).times(np.append([0, 0], self.values))

    def sums(
        self, argument: Array, groups: IntArray | None, by_row: Array, order: int = 0
    ) -> Array:
        """Return the derivative in the ``values`` of weighted sums of the above."""
        return self.rows(argument, groups, order).sums(by_row)[2:]

    def rows(
        self, argument: Array, groups: IntArray | None, order: int = 0
    ) -> SplineRows:
        """Return the rows' weights of the values."""
        n_groups = len(self.values) // (2 * len(self.knots))
        return SplineRows.along(self.knots, argument, groups, n_groups, order)
