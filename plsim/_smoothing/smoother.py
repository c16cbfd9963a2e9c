"""The weighted local-linear smoother ``S``."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from plsim import _kernels, _passes
from plsim._arrays import quantiles
from plsim._smoothing.curve import Curve
from plsim._smoothing.grid import Band, Grid
from plsim._threads import map_blocks
from plsim._typing import Array, IntArray

_MOST_ENTRIES, _LEAST_KNOTS = 500_000, 5


def binned_squares(mass: Array, overlap: Array, heights: Array) -> Array:
    """Return ``B' W B heights``, where ``B`` interpolates the knots to the rows."""
    flow = overlap[:-1, None] * np.diff(heights, axis=0)
    sums = mass[:, None] * heights
    sums[:-1] += flow
    sums[1:] -= flow
    return sums


class Smoother:
    """Weighted straight lines, fitted in the window at each knot of a grid.

    ``value`` and ``slope`` map the weighted sums of any column at the knots to the
    height and slope of those lines. Between knots, both are interpolated. A *table*
    has a row for each knot. With fixed effects it goes on with one for each level.
    """

    def __init__(self, grid: Grid, weights: Array) -> None:
        self.grid, self.weights = grid, weights
        self.mass, self.overlap = grid.masses(weights)
        first, starts = grid.kernel.first, grid.kernel.starts
        value, slope = _kernels.local_linear_weights(
            grid.knots, self.mass, self.overlap, first, starts, grid.kernel.entries
        )
        self.value, self.slope = Band(first, starts, value), Band(first, starts, slope)

    def curve(self, response: Array) -> Curve:
        """Fit a curve to one column."""
        sums = self.grid.sums(response, self.weights)
        value, slope = self.value.times(sums), self.slope.times(sums)
        return Curve(self.grid.knots, self.grid.bounds, value, slope)

    def fit(self, response: Array) -> tuple[Curve, Array | None]:
        """Fit the curve to one column, with any fixed effects."""
        return self.curve(response), None

    def sums(self, columns: Array) -> Array:
        """Return the table of the columns' weighted sums at the knots."""
        return self.grid.sums(columns, self.weights)

    def solve(self, sums: Array, transpose: bool = False, rough: bool = False) -> Array:
        """Turn a table of sums into one of heights. ``rough`` suits a Jacobian."""
        return self.value.times(sums, transpose)

    def completed(self, heights: Array) -> Array:
        """Return the table after adding heights to the lines, with effects refitted."""
        return heights

    def of_effects(self, table: Array) -> Array | float:
        """Return the weighted sums at the knots of a table's fixed effects."""
        return 0.0

    def at_rows(self, table: Array) -> Array:
        """Return what a table of heights fits to the rows."""
        return self.grid.at_rows(table)

    def squares(self, heights: Array) -> Array:
        """Return the weighted sums at the knots of some heights' fitted values."""
        return binned_squares(self.mass, self.overlap, heights)

    def trend(self, columns: Array) -> Array:
        """Return the table of the smoothed columns."""
        return self.solve(self.sums(columns))

    def detrend(self, columns: Array) -> Array:
        """Return ``(I - S) columns``."""
        smoothed = self.at_rows(self.trend(columns))
        return np.subtract(columns, smoothed, out=smoothed)

    def detrend_adjoint(self, columns: Array) -> Array:
        """Return the columns ``a`` for which ``a' W y = columns' W (I - S) y``."""
        return columns - self.at_rows(self.solve(self.sums(columns), transpose=True))

    def leverage(self) -> Array:
        """Return the diagonal of ``S``."""
        return self.link_leverage()

    def effects_leverage(self) -> Array | float:
        """Return what any fixed effects add to the `link_leverage`."""
        return 0.0

    def exact_leverage(self, rows: IntArray) -> Array:
        """Return the `leverage` of a few rows, with no approximation."""
        return self.link_leverage()[rows]

    def link_leverage(self) -> Array:
        """Return the part of the `leverage` that the local lines have."""
        main, bulge = self._diagonals
        grid, diagonal = self.grid, self.grid.at_rows(main)

        def finish(rows: slice) -> None:
            share = grid.share[rows]
            diagonal[rows] += share * (1 - share) * bulge[grid.slot[rows]]
            diagonal[rows] *= self.weights[rows]

        map_blocks(finish, len(diagonal), width=6)
        return diagonal

    def edf(self) -> float:
        """Return the trace of ``S``, the curve's effective degrees of freedom."""
        main, bulge = self._diagonals
        return float(main @ self.mass + bulge @ self.overlap[:-1])

    def linear_spline(self, counts: Array) -> Array:
        """Return a linear spline's columns, with as many degrees of freedom as ``S``.

        For a straight curve the two fit the same. With very many rows it is coarser,
        since fine bends then hardly affect anything else.
        """
        grid, leverage, columns = self.grid, self.link_leverage(), []
        index = grid.at_rows(grid.knots)
        most = max(_MOST_ENTRIES // len(index), _LEAST_KNOTS)
        for low, high in pairwise(grid.bounds):
            rows: IntArray | slice = slice(None)
            if high - low < len(grid.knots):
                rows = np.flatnonzero((low <= grid.slot) & (grid.slot < high))
            shares = np.linspace(0, 1, np.clip(round(leverage[rows].sum()), 2, most))
            knots = np.unique(quantiles(index[rows], counts[rows], shares))
            columns.append(spline := np.zeros((len(index), len(knots))))
            if len(knots) == 1:
                spline[rows] = 1
                continue
            ends = np.array([0, len(knots)], np.intp)
            slot, share, _ = _passes.place(knots, ends, index[rows], None)
            spline[rows] = _passes.interpolate(slot, share, np.eye(len(knots)))
        return columns[0] if len(columns) == 1 else np.hstack(columns)

    def terms(self, response: Array, weights: Array) -> tuple[float, float]:
        """Return a response's residual sum of squares, and the largest of some traces.

        Each row of ``weights`` gives a trace: the sum of the leverages, each times that
        row's ratio to the first. The first is the smoother's own weights.
        """
        return _kernels.smooth_terms(*self._hat, response, weights)

    def trace_with(self, covariance: Array) -> float:
        """Return the trace of ``S inv(W) covariance``, for rows sorted by the index."""
        return _kernels.band_trace(*self._hat, covariance)

    @property
    def _hat(self) -> tuple[IntArray, IntArray, Array, IntArray, Array]:
        """``S``, as the compiled loops take it."""
        band, grid = self.value, self.grid
        return band.first, band.starts, band.entries, grid.slot, grid.share

    @cached_property
    def _diagonals(self) -> tuple[Array, Array]:
        """The leverage per unit weight at each knot, and its quadratic term between."""
        band = self.value
        main, beside = _kernels.band_diagonals(band.first, band.starts, band.entries)
        return main, beside[:-1] - main[:-1] - main[1:]
