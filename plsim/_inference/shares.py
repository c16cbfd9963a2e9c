"""A column's share of an index: its weight over the sum of the absolute weights.

The share is ``t / (|t| + spread)``. Here ``t`` is the weight over the length of the
others, which has the limits of an index's row. ``spread`` is the others' absolute sum
over their length. Noise in weights near zero inflates it, so a limit that lies away
from zero takes it without that bias.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from plsim._inference.binding import FeasibleRow
from plsim._typing import Array

_DOUBT = 1.5  # a weight may be this many errors nearer to zero than it looks


@dataclass(frozen=True)
class ShareRow:
    """The test and limits of one share, from its ``row`` in an index of length one.

    ``weights`` are that index without any constraints, and ``cov`` their covariance.
    """

    row: FeasibleRow
    column: int
    estimate: float
    weights: Array
    cov: Array

    @property
    def statistic(self) -> float:
        """The signed statistic of the test of zero."""
        return self.row.statistic

    @property
    def pvalue(self) -> float:
        """That test's p-value."""
        return self.row.pvalue

    def limits(self, alpha: float) -> tuple[float, float]:
        """Return limits that have the signs of the row's."""
        low, high = self.row.limits(alpha)
        low, high = self._limit(low, -1, alpha), self._limit(high, 1, alpha)
        return min(low, self.estimate), max(high, self.estimate)

    def _limit(self, sine: float, side: int, alpha: float) -> float:
        if not 0 < abs(sine) < 1:
            return sine
        own = np.arange(len(self.weights)) == self.column
        others, weight = self.weights * ~own, self.weights[self.column]
        total, length = np.abs(others).sum(), np.linalg.norm(others)
        ratio, outward = sine / np.sqrt(1 - sine**2), np.sign(side * sine)
        of_spread = np.sign(others) / total - others / length**2
        of_ratio = np.sign(sine) * (own - weight * others / length**2)
        gradients = np.array([of_ratio, of_spread])
        cov = gradients @ self.cov @ gradients.T
        # The two relative margins add up as errors do, and the first is taken already.
        first = abs(1 - weight / length / ratio)
        second = -special.ndtri(alpha / 2) * np.sqrt(abs(cov[1, 1]))
        correlation = cov[0, 1] / (np.sqrt(abs(cov[0, 0] * cov[1, 1])) + 1e-300)
        both = np.sqrt(abs(first**2 + second**2 - 2 * correlation * first * second))
        if outward > 0:
            errors = np.sqrt(np.abs(self.cov.diagonal())) + 1e-100
            sizes = np.maximum(np.abs(others) / errors - _DOUBT, 0)
            bias = 2 * errors * (stats.norm.pdf(sizes) - sizes * special.ndtr(-sizes))
            total -= bias[~own].sum()
        spread = total / length * np.exp(-outward * max(both - first, 0))
        return float(ratio / (abs(ratio) + max(spread, 1.0)))
