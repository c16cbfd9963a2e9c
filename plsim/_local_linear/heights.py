"""The curve and its derivatives at some rows, for average effects."""

import numpy as np

from plsim._smoothing.curve import Curve
from plsim._typing import Array, IntArray


class LinkHeights:
    """The fitted curve and the bias-corrected one, at each row's index."""

    def __init__(
        self, fitted: Curve, corrected: Curve, index: Array, groups: IntArray | None
    ) -> None:
        self._curve = corrected
        self.value, self.rise = fitted.with_derivative(*fitted.place(index, groups))
        self.bins, self.beyond = corrected.place(index, groups)
        self.corrected = corrected.with_derivative(self.bins, self.beyond)
        self.out = np.flatnonzero(self.beyond)

    def bend(self) -> Array:
        """Return the second derivative, as the difference quotient of local slopes."""
        bend = self._curve.rises(self._curve.slope)[self.bins.slot]
        bend[self.out] = 0
        return bend

    def by_curve(self, by_height: Array, by_rise: Array | None = None) -> Array:
        """Turn derivatives in each row's height and rise into those at the knots."""
        bins, out, k = self.bins, self.out, len(self.bins.knots)
        ends = bins.slot[out] + (self.beyond[out] > 0)
        heights, outer = bins.totals(by_height), by_height[out] * self.beyond[out]
        if by_rise is not None:
            cells = np.bincount(bins.slot, by_rise, k - 1)
            cells -= np.bincount(bins.slot[out], by_rise[out], k - 1)
            gaps = np.diff(bins.knots)
            heights -= np.diff(cells / np.where(gaps, gaps, 1.0), prepend=0, append=0)
            outer += by_rise[out]
        return np.concatenate([heights, np.bincount(ends, outer, k)])
