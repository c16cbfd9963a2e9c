"""A fitted curve, which can be evaluated anywhere."""

from dataclasses import dataclass

import numpy as np

from plsim import _passes
from plsim._smoothing.grid import Bins
from plsim._typing import Array, IntArray


@dataclass(frozen=True)
class Curve:
    """Heights and slopes at knots, for each group in turn.

    ``outer_slopes`` has a row for each group: the slopes with which its curve continues
    below and above the knots. By default they are those at the outer knots.
    """

    knots: Array
    bounds: IntArray
    value: Array
    slope: Array
    outer_slopes: Array | None = None

    def place(self, index: Array, groups: IntArray | None) -> tuple[Bins, Array]:
        """Return the points' bins, and how far each lies beyond the outer knots."""
        slot, share, beyond = _passes.place(self.knots, self.bounds, index, groups)
        return Bins(self.knots, self.bounds, slot, share), beyond

    def __call__(
        self, index: Array, groups: IntArray | None = None
    ) -> tuple[Array, Array]:
        """Return height and slope. Beyond the ends, the curve is straight."""
        bins, beyond = self.place(index, groups)
        return self._continued(bins, beyond, bins.at_rows(self.slope))

    def with_derivative(self, bins: Bins, beyond: Array) -> tuple[Array, Array]:
        """Return the height at some `place`, and its exact derivative.

        That is the slope of the linear interpolant, and not that of the local lines.
        """
        return self._continued(bins, beyond, self.rises(self.value)[bins.slot])

    def rises(self, values: Array) -> Array:
        """Return the difference quotients of some values between successive knots."""
        gaps = np.diff(self.knots)
        return np.diff(values) / np.where(gaps, gaps, 1.0)

    def _continued(
        self, bins: Bins, beyond: Array, slope: Array
    ) -> tuple[Array, Array]:
        height, out = bins.at_rows(self.value), np.flatnonzero(beyond)
        slot, above = bins.slot[out], (beyond[out] > 0).astype(np.intp)
        if self.outer_slopes is None:
            slope[out] = self.slope[slot + above]
        else:
            group = np.searchsorted(self.bounds, slot, "right") - 1
            slope[out] = self.outer_slopes[group, above]
        height[out] += slope[out] * beyond[out]
        return height, slope
