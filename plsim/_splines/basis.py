"""The functions of which one curve is made, and their penalty."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from plsim import _passes
from plsim._arrays import block_diagonal, quantiles, solve_ridged
from plsim._linear.coordinates import Axis
from plsim._linear.sample import Sample
from plsim._splines.rows import SplineRows
from plsim._typing import Array, IntArray

_TIED = 1e-9  # whitened values this close differ by rounding alone


@dataclass(frozen=True)
class Basis:
    """A curve's parameters: some levels, some slopes, and each group's bend.

    The columns of ``levels`` and ``slopes`` are those mixtures of the groups' own that
    no other term of the model holds. A bend is orthogonal to its group's straight
    lines, and its penalty is its sum of squares. ``to_values`` maps all of them to a
    `Spline`. A ``centred`` curve is kept at a mean of zero while its index moves.
    """

    axis: Axis
    levels: Array
    slopes: Array
    centred: bool
    knots: Array
    to_values: Array

    @classmethod
    def of_lines(
        cls, axis: Axis, levels: Array, slopes: Array, centred: bool = False
    ) -> Basis:
        """Return the basis of straight lines."""
        lines = (
            np.kron(levels, [[1], [0], [1], [0]]),
            np.kron(slopes, [[0], [0], [1], [0]]),
        )
        return cls(
            axis, levels, slopes, centred, np.array([0.0, 1.0]), np.hstack(lines)
        )

    def placed(self, sample: Sample, theta: Array, n_knots: int) -> Basis:
        """Return the basis with new knots, along the rows' present argument."""
        argument, term = self.argument(sample, theta), self.axis.term
        knots = place_knots(argument, sample.counts, n_knots)
        groups = term.own_groups(sample.groups)
        return self.with_knots(knots, argument, groups, sample.weights)

    def with_knots(
        self, knots: Array, argument: Array, groups: IntArray | None, weights: Array
    ) -> Basis:
        """Return the basis whose bends are orthogonal to lines over some rows."""
        term = self.axis.term
        rows = SplineRows.along(knots, argument, groups, term.n_groups)
        gram, size = rows.gram(weights, argument)[2:, 2:], 2 * len(knots)
        one, bends = np.tile([1.0, 0.0], len(knots)), unit_bends(knots)
        slopes, blocks = [], []
        for g in range(term.n_groups):
            own = gram[g * size :, g * size :][:size, :size]
            line = one * np.repeat(knots, 2)
            line -= one * (one @ own @ line) / (one @ own @ one + 1e-300)
            lines = np.column_stack([one, line])
            slopes.append(line[:, None])
            blocks.append(
                bends
                - lines @ solve_ridged(lines.T @ own @ lines, lines.T @ own @ bends)
            )
        parts = (
            np.kron(self.levels, one[:, None]),
            block_diagonal(*slopes) @ self.slopes,
        )
        return replace(
            self, knots=knots, to_values=np.hstack([*parts, block_diagonal(*blocks)])
        )

    def argument(self, sample: Sample, theta: Array) -> Array:
        """Return each row's whitened argument."""
        return _passes.combine(
            sample.columns, self.axis.part.start, self.axis.direction(theta)
        )

    def modifier(self, sample: Sample) -> Array | float:
        """Return what multiplies the curve in each row."""
        return (
            1.0 if self.axis.modifier is None else sample.columns[:, self.axis.modifier]
        )

    @property
    def n_bends(self) -> int:
        """The number of parameters in each group's bend."""
        return len(self.knots) - 2


def place_knots(values: Array, counts: Array, n_knots: int) -> Array:
    """Put knots midway between the quantiles of the rows and of their distinct values.

    The first follow the information, and the second keep knots off a mass point.
    """
    ordered, shares = np.sort(values), np.linspace(0, 1, n_knots)
    distinct = ordered[np.append(True, np.diff(ordered) > _TIED)]
    if len(distinct) <= n_knots:
        return distinct if len(distinct) > 1 else distinct + np.arange(2.0)
    spaced = np.interp(shares * (len(distinct) - 1), np.arange(len(distinct)), distinct)
    return (spaced + quantiles(values, counts, shares)) / 2


def unit_bends(knots: Array) -> Array:
    """Return natural splines whose penalties are one, and add up when they are mixed.

    The penalty is the integral of ``w g'' ** 2``, where ``w`` is the local spacing of
    the knots. So a curve is stiffer where the rows are sparse.
    """
    gaps = np.diff(knots)

    def products(lengths: Array) -> Array:
        """Integrate the products of the inner knots' hat functions."""
        beside = np.diag(lengths[1:-1] / 6, 1)
        size = len(lengths) - 1
        return (
            np.diag((lengths[:-1] + lengths[1:]) / 3)
            + (beside + beside.T)[:size, :size]
        )

    second = np.linalg.inv(np.linalg.cholesky(products(gaps**2))).T
    # Integrate twice, from the middle, so that a far end costs no digits elsewhere.
    slopes = np.cumsum(np.pad(products(gaps) @ second, ((1, 0), (0, 0))), axis=0)
    rises = (slopes - slopes[len(gaps) // 2]) * gaps[:, None]
    heights = np.cumsum(np.pad(rises, ((1, 0), (0, 0))), axis=0)
    values = np.zeros((2 * len(knots), len(second)))
    values[::2], values[3:-1:2] = heights - heights[len(gaps) // 2], second
    return values
