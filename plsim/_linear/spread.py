"""The centres and correlations of the columns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from plsim import _passes
from plsim._arrays import quantiles, sum_of_squares
from plsim._typing import Array

# Values beyond this many robust standard deviations are winsorised for whitening.
_FAR = 6.0
_VERY_FAR = 1e4  # and beyond this many, they keep their column out of it
# Large samples have some by chance, so skip that below this share of the variance.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Spread:
    """The centre, standard deviations and correlations of some columns."""

    centre: Array
    deviation: Array
    correlation: Array

    @classmethod
    def of(cls, exog: Array, counts: Array, low: Array, high: Array) -> Spread:
        """Measure the columns, clipped to the range from ``low`` to ``high``."""
        # Dividing by the range first keeps the squares of any units in range.
        origin, span = np.clip(exog[len(exog) // 2], low, high), high - low
        gram = _passes.clipped_gram(exog, counts, low, high, origin)
        mean = gram[0, 1:] / gram[0, 0]
        covariance = gram[1:, 1:] / gram[0, 0] - np.outer(mean, mean)
        deviation = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(deviation, deviation)
        return cls(origin + mean * span, deviation * span, correlation)

    def without_outliers(
        self, exog: Array, counts: Array, low: Array, high: Array
    ) -> Spread:
        """Measure again with any outliers winsorised.

        Whitening would spread a very far value over the other columns, and drown their
        digits. So a column with one counts as uncorrelated.
        """
        reach = np.maximum(high - self.centre, self.centre - low) / self.deviation
        inner_low, inner_high = low.copy(), high.copy()
        for j in np.flatnonzero(reach > _FAR):
            if self._far_share(exog[:, j], counts, j) < _NEGLIGIBLE:
                continue
            bottom, middle, top = quantiles(exog[:, j], counts, [0.1, 0.5, 0.9])
            if top > bottom:
                # Where most values are tied, the deciles can be next to each other.
                gaps = np.abs(exog[:, j] - middle)
                (usual,) = quantiles(gaps[gaps > 0], counts[gaps > 0], [0.25])
                limit = _FAR * max((top - bottom) / 2.56, usual)
                inner_low[j] = max(low[j], middle - limit)
                inner_high[j] = min(high[j], middle + limit)
        if np.array_equal(inner_low, low) and np.array_equal(inner_high, high):
            return self
        inner = Spread.of(exog, counts, inner_low, inner_high)
        mixed = high - low < _VERY_FAR * inner.deviation
        kept = np.outer(mixed, mixed) | np.eye(len(mixed), dtype=bool)
        return replace(inner, correlation=inner.correlation * kept)

    def _far_share(self, column: Array, counts: Array, j: np.intp) -> float:
        """Return the share of a column's variance that its far values make up."""
        centre, deviation = self.centre[j], self.deviation[j]
        limit = _FAR * deviation
        far = (column > centre + limit) | (column < centre - limit)
        scores = (column[far] - centre) / deviation
        return sum_of_squares(scores, counts[far]) / float(counts.sum())
