"""The weighted local-linear smoother ``S``."""

from functools import cached_property

import numpy as np

from plsim import _kernels
from plsim._arrays import row_blocks
from plsim._smoothing.curve import Curve
from plsim._smoothing.grid import Band, Grid
from plsim._typing import Array


class Smoother:
    """Weighted straight lines, fitted in the window at each knot of a grid.

    ``value`` and ``slope`` map the weighted sums of any column at the knots to the
    height and slope of those lines. Between knots, both are interpolated.
    """

    def __init__(self, grid: Grid, weights: Array) -> None:
        self.grid, self.weights = grid, weights
        self.mass, self.overlap = _kernels.bin_weights(
            grid.slot, grid.share, weights, len(grid.knots)
        )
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

    def trend(self, columns: Array) -> Array:
        """Return the smoothed columns at the knots."""
        return self.value.times(self.grid.sums(columns, self.weights))

    def detrend(self, columns: Array) -> Array:
        """Return ``(I - S) columns``."""
        smoothed = self.grid.at_rows(self.trend(columns))
        return np.subtract(columns, smoothed, out=smoothed)

    def detrend_adjoint(self, columns: Array) -> Array:
        """Return the columns ``a`` for which ``a' W y = columns' W (I - S) y``."""
        sums = self.grid.sums(columns, self.weights)
        return columns - self.grid.at_rows(self.value.times(sums, transpose=True))

    def leverage(self) -> Array:
        """Return the diagonal of ``S``."""
        main, bulge = self._diagonals
        grid, diagonal = self.grid, self.grid.at_rows(main)
        for rows in row_blocks(len(diagonal), 1):
            share = grid.share[rows]
            diagonal[rows] += share * (1 - share) * bulge[grid.slot[rows]]
        diagonal *= self.weights
        return diagonal

    def edf(self, weights: Array | None = None) -> float:
        """Return the trace of ``S``, the curve's effective degrees of freedom.

        With other ``weights``, each row's leverage counts by their ratio to its own.
        """
        grid, mass, overlap = self.grid, self.mass, self.overlap
        if weights is not None:
            mass, overlap = _kernels.bin_weights(
                grid.slot, grid.share, weights, len(mass)
            )
        main, bulge = self._diagonals
        return float((main * mass).sum() + (bulge * overlap[:-1]).sum())

    def trace_with(self, covariance: Array) -> float:
        """Return the trace of ``S inv(W) covariance``, for a matrix over the rows."""
        at_knots = self.grid.totals(self.grid.totals(covariance).T)
        return float(self.value.times(at_knots).trace())

    @cached_property
    def _diagonals(self) -> tuple[Array, Array]:
        """The leverage of unit weight at each knot, and its bulge between knots."""
        band = self.value
        main, beside = _kernels.band_diagonals(band.first, band.starts, band.entries)
        return main, beside[:-1] - main[:-1] - main[1:]
